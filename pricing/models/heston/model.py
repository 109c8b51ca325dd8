"""Heston's model as a surface of smiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricing.compiled import Floats, Ints, floats
from pricing.models.heston.contours import PRICE_ONLY, WITH_STRIKE_SLOPES, heston_log_prices
from pricing.models.heston.transform import HestonParams, expected_variance
from pricing.numerics.special import exprel
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.smile import Dynamics, Move, Smile
from pricing.smile.smile_set import Moves, SmileSet, Strikes
from pricing.smile.surface import Curve, Surface

PRICE_TOLERANCE = 1e-15


def feller_ratio(params: HestonParams) -> float:
    """Give 2 kappa theta / sigma^2. At 1 or more the variance never reaches zero."""
    return 2.0 * params.kappa * params.theta / params.sigma**2 if params.sigma**2 else math.inf


@dataclass(frozen=True, slots=True, kw_only=True)
class HestonSmile(Smile):
    """Heston's model at one expiry."""

    params: HestonParams
    forward: float
    expiry: float

    @property
    def barrier(self) -> float:
        return 0.0

    @classmethod
    def set_of(cls, smiles: Sequence["HestonSmile"]) -> SmileSet:
        return _HestonSet(smiles)

    def log_prices(self, strikes: Floats) -> Floats:
        order, integrals = self._integrals(strikes, PRICE_ONLY)
        result = np.full(strikes.size, -math.inf)
        result[order] = integrals[0] + math.log(self.forward)
        return result

    def distribution(self, strikes: Floats, spacing: Floats) -> Floats:
        if self.params.sigma < 1e-20 or expected_variance(self.params, self.expiry) == 0.0:
            return Smile.distribution(self, strikes, spacing)
        order, (log_prices, slopes, bends) = self._integrals(strikes, WITH_STRIKE_SLOPES)
        result, at, prices = (
            np.zeros((3, strikes.size)),
            strikes[order],
            np.exp(log_prices) * self.forward,
        )
        result[:, order] = prices, prices * np.abs(slopes) / at, prices * bends / at / at
        return result

    def _integrals(self, strikes: Floats, columns: int) -> tuple[Ints, Floats]:
        """The places of the positive strikes, lowest first, and a row of theirs for each column."""
        order = strikes.argsort()
        order = order[strikes[order] > 0.0]
        log_strikes = np.log(strikes[order] / self.forward)
        return order, heston_log_prices(
            self.params, self.expiry, log_strikes, PRICE_TOLERANCE, columns
        ).T

    @property
    def dynamics(self) -> Dynamics:
        params, expiry = self.params, self.expiry
        mean_variance = expected_variance(params, expiry) / expiry
        # The size of sigma that bends the smile: mean reversion damps its effect.
        typical_sigma = math.sqrt(mean_variance / expiry) * (1.0 + params.kappa * expiry)
        # Likewise only this share of a move in v0 reaches the mean variance. A bump that ignored
        # it would be lost in the integrals' rounding. The 2 is since prices follow the root of
        # the variance, and the cap keeps a bumped v0 positive.
        memory = exprel(-params.kappa * expiry)
        telling_move = 2.0 * mean_variance / memory if memory > 0.0 else math.inf
        return Dynamics(
            level=params.v0,
            level_scale=max(params.v0, min(telling_move, 1e3 * params.v0)),
            correlation_scale=1.0 - abs(params.rho),
            vol_of_vol_scale=max(params.sigma, 0.1 * typical_sigma),
            level_per_forward=params.rho * params.sigma / self.forward,
        )

    def diffusion(self) -> Diffusion:
        rows, v0 = floats([self.params[1:]]), self.params.v0
        return Diffusion(scheme=Scheme.HESTON, rows=rows, variance=v0, exact_vanillas=True)

    def moved(self, move: Move) -> "HestonSmile":
        v0, kappa, theta, sigma, rho = self.params
        sigma, rho = sigma + move.vol_of_vol, rho + move.correlation
        if sigma < 0.0:  # the same model as with both signs turned
            sigma, rho = -sigma, -rho
        params = HestonParams(v0 + move.level, kappa, theta, sigma, rho)
        forward, expiry = self.forward + move.forward, self.expiry + move.expiry
        return replace(self, params=params, forward=forward, expiry=expiry)

    def scaled(self, factor: float) -> "HestonSmile":
        # Mean reversion puts a floor under what v0 alone can do, so once it has halved, the
        # long-run variance falls with it.
        v0, _, theta, _, _ = self.params
        theta *= min(2.0 * factor, 1.0) if v0 else factor
        return replace(self, params=self.params._replace(v0=v0 * factor, theta=theta))


class _HestonSet(SmileSet):
    """Prices scale with the forward, so the moves that differ only in it share their integrals."""

    def moved_log_prices(self, moves: Moves, starts: Ints, strikes: Floats) -> Floats:
        result, others = np.full(strikes.shape, np.nan), np.array(moves[1:]).T
        for number, smile, span in self._with_strikes(Strikes(starts, strikes[0])):
            alike: dict[tuple[float, ...], list[int]] = {}
            for row, move in enumerate(others[number].tolist()):
                if not math.isnan(sum(move) + moves.forward[row, number]):
                    alike.setdefault(tuple(move), []).append(row)
            for move, rows in alike.items():
                moved = smile.moved(Move(**dict(zip(Moves._fields[1:], move, strict=True))))
                growth = 1.0 + moves.forward[rows, number, None] / smile.forward
                log_prices = moved.log_prices((strikes[rows, span] / growth).ravel())
                result[rows, span] = log_prices.reshape(len(rows), -1) + np.log(growth)
        return result


@dataclass(frozen=True, slots=True, kw_only=True)
class HestonSurface(Surface):
    """Heston's model on a curve of forwards."""

    params: HestonParams
    curve: Curve

    def smile(self, expiry: float) -> HestonSmile:
        return HestonSmile(params=self.params, forward=self.curve.forward(expiry), expiry=expiry)
