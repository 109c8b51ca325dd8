"""SABR itself, by a forward equation in the forward and its vol.

The effective forward equation is solved beside it, on the same nodes with the same steps. Its
accurate answer is known, so only the ratio of the two decay lengths (see `price_curve`) is taken
from these solves. Most of their error cancels in it, the rest is extrapolated (Richardson), and
whatever the ratio is, the prices are free of arbitrage.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy

from pricing.compiled import Floats, floats
from pricing.models.sabr.coordinates import Scaled
from pricing.models.sabr.effective_equation import coefficients, in_own_time
from pricing.models.sabr.pde import CurveSmile
from pricing.notices import Notice, listing, not_martingale
from pricing.numerics.adi import diffuse
from pricing.numerics.lattice_sums import time_values_at_nodes
from pricing.numerics.price_curve import build_curve, read_curve
from pricing.smile.diffusion import Diffusion

# Of the finer solve, for small vols; the other has half as many.
STEPS, FACTOR_CELLS = 32, 80
# In deviations: the solves' reach, and where the ratio begins to be held and is wholly held.
REACH, TRUSTED, HELD = 10.0, 5.5, 7.5
# A warning is given if extrapolation moves a price near the money by this share of the ATM price.
DOUBTFUL = 5e-3


@dataclass(frozen=True, kw_only=True)
class TwoFactorSmile(CurveSmile):
    """SABR by its own two-factor equation, with a vol that may also grow."""

    description = "The model itself, by a PDE in the forward and its vol."
    seconds = 3e-2

    vol_growth: float = 0.0  # dA = vol_growth A dt + nu A dZ

    def notices(self) -> list[Notice]:
        notices = []
        if (doubt := _solve(self._scaled, self._growth)[1]) > DOUBTFUL:
            message = (
                f"The two-factor grid is coarse for these parameters: prices may be off by up to "
                f"{doubt:.1%} of the ATM price. Check them with /v1/exotics, or lower the vol of "
                "vol."
            )
            notices.append(Notice("pde_accuracy", message))
        if self.params.beta == 1.0 and self.params.rho * self.params.nu > 0.0:
            lost = float(self.prices(floats(1e11 * self.height))[0])
            if lost > 1e-6 * self.atm_price():
                notices += not_martingale(lost, self.height, "With a positive rho and beta 1")
        return notices

    def diffusion(self) -> Diffusion:
        return replace(super().diffusion(), vol_growth=self.vol_growth)

    def strike_notices(self, strikes: Floats) -> list[Notice]:
        log_prices = self.log_prices(strikes)
        far = np.isfinite(log_prices) & (log_prices < np.log(1e-7 * self.atm_price()))
        if not far.any():
            return []
        message = (
            f"Strikes {listing(strikes[far].tolist())} are beyond what the two-factor grid "
            "resolves, so their prices follow the effective equation's tail. Use strikes nearer "
            "the forward."
        )
        return [Notice("extrapolated", message)]

    @property
    def _growth(self) -> float:
        return self.vol_growth * self.expiry

    @cached_property
    def _scaled(self) -> Scaled:
        """With the vol's root mean square, which makes the effective equation a fair yardstick."""
        model = super()._scaled
        return model._replace(
            alpha=model.alpha * math.sqrt(scipy.special.exprel(2.0 * self._growth))
        )

    @cached_property
    def _curve(self) -> Floats:
        return _solve(self._scaled, self._growth)[0]


@lru_cache(maxsize=16)
@np.errstate(divide="ignore", invalid="ignore")  # far tails may turn negative, and are then held
def _solve(model: Scaled, vol_growth: float) -> tuple[Floats, float]:
    """The price curve, and how far extrapolation moved it, as a share of the ATM price."""
    y, levels, diffusion, growth, lengths = coefficients(model)
    rate, middle = in_own_time(model)[1], y.size // 2
    reached = 2 * np.flatnonzero(np.abs(y[::2]) <= REACH)
    if not (reached.size > 4 and reached[0] < middle < reached[-1]):
        raise OverflowError
    nodes = np.arange(reached[0], reached[-1] + 1)
    backbone = (
        model.alpha
        * np.abs(levels) ** model.beta
        / math.sqrt(scipy.special.exprel(2.0 * vol_growth))
    )
    # Not a whole number: the first, tiny step comes in gradually, so that prices can be bumped.
    hardness = math.hypot(1.0, 0.75 * model.nu, 0.75 * model.alpha * model.barrier)
    steps = STEPS * min(hardness, 10.0)

    def log_ratio(stride: int) -> Floats:
        used, origin = nodes[::stride], (middle - int(nodes[0])) // stride
        times = np.append(0.0, (1.0 - np.arange(0.0, steps, stride)[::-1] / steps) ** 2.5)
        factors, grid = _factor_grid(model.nu, FACTOR_CELLS // stride), levels[used]
        start, steady = (origin, factors.size // 2), np.full(used.size, 2.0 * vol_growth)
        true = diffuse(grid, backbone[used], steady, factors, model.nu, model.rho, times, start)
        effective = diffusion[used] / math.sqrt(scipy.special.exprel(rate)), growth[used] + rate
        yardstick = diffuse(grid, *effective, floats(0.0), 0.0, 0.0, times, (origin, 0))
        ratio: Floats = _squared_lengths(grid, true, origin)
        ratio = np.log(ratio / _squared_lengths(grid, yardstick, origin))
        ratio[[0, -1]] = ratio[[1, -2]]
        return 0.5 * ratio

    fine = log_ratio(1)
    gap = np.interp(nodes, nodes[::2], fine[::2] - log_ratio(2))

    def curve_of(ratio: Floats) -> Floats:
        held = _held_in_tails(ratio, gap, y[nodes], middle - int(nodes[0]))
        return build_curve(levels, lengths * np.exp(np.interp(np.arange(y.size), nodes, held)))

    curves = curve_of(fine + gap / 3.0), curve_of(fine)
    probes = np.tile(levels[middle - 30 : middle + 31 : 10], (2, 1, 1))
    for curve, probe in zip(curves, probes, strict=True):
        read_curve(curve, 0, probe.size, probe)
    prices = np.exp(probes[:, 0])
    return curves[0], float(np.abs(prices[0] - prices[1]).max() / prices[0, 3])


def _factor_grid(nu: float, cells: int) -> Floats:
    """Finest at the start, and the more so the sooner the vol forgets it."""
    core, reach = 1.0 / math.hypot(1.2, 0.3 * nu), 1.0 / math.hypot(1.0 / 6.5, nu / 12.0)
    grid: Floats = core * np.sinh(np.linspace(-1.0, 1.0, 2 * cells + 1) * math.asinh(reach / core))
    return grid


def _squared_lengths(levels: Floats, masses: Floats, origin: int) -> Floats:
    """Time value over probability, at each node."""
    squares: Floats = (
        time_values_at_nodes(levels, masses, np.arange(levels.size) <= origin) / masses
    )
    return squares


def _held_in_tails(ratio: Floats, gap: Floats, y: Floats, origin: int) -> Floats:
    """Stop following the ratio, gradually, far out and wherever the two solves part company."""
    depth = np.clip((np.abs(y) - TRUSTED) / (HELD - TRUSTED), 0.0, 1.0)
    trust = np.nan_to_num((1.0 - depth**2 * (3.0 - 2.0 * depth)) / (1.0 + (gap / 0.3) ** 8))
    held = np.full(ratio.size, ratio[origin])
    for outward in (slice(origin, None), slice(origin, None, -1)):
        moves = np.nan_to_num(np.diff(ratio[outward])) * np.minimum.accumulate(trust[outward])[1:]
        held[outward][1:] += np.cumsum(moves)
    return held
