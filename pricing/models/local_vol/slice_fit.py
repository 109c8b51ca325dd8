"""The penalised least-squares problem of one slice, given the solve up to the slice before."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    QUOTE_WEIGHT,
    rough_black_vols,
    vol_and_slope,
)
from pricing.compiled import Floats, kernel
from pricing.market.dividends import Cut
from pricing.market.screening import BLACK_VOLS
from pricing.models.local_vol.lattice import (
    SPACING,
    Slice,
    State,
    advanced,
    initial_state,
    read,
)
from pricing.models.local_vol.sensitivity import log_price_gradients
from pricing.notices import PricingError
from pricing.numerics.least_squares import FIRST_DAMPING, ITERATIONS, STOP, minimise

# A slice has a point at each quote up to this many, and this many for more.
MOST_POINTS = 24
# Local vols stay within these multiples of their expiry's ATM implied vol.
LOWEST_MULTIPLE, HIGHEST_MULTIPLE = 0.02, 25.0
# A chain's errors are correlated, so it counts as no more independent quotes than this.
INDEPENDENT_QUOTES = 40
# The weight of the penalty on curvature. Those on change in level and in slope have weight 1.
CURVATURE = 0.4
# Any looser, and a refit would not move with the quotes as the optimum does, to within 1%.
COST_TOLERANCE, MOST_ITERATIONS = 1e-3, 60
# A table as noisy as this holds arbitrage, and its cost is flat enough to need a finer one.
NOISY, FINE_TOLERANCE = 2e-4, 1e-5
# The first slice takes many pieces, so it is first brought near with these few.
ROUGH_PIECES, ROUGH_ITERATIONS = 6, 3
# The Jacobian is kept until some log vol has moved by this much.
STALE_AFTER = 0.05


class SliceFit(NamedTuple):
    vols: Slice
    start: State
    end: State
    misfit: float  # the length of its `measured` residuals, as a share of the vols
    iterations: int
    stop: int
    at_bound: bool
    log_vols: Floats
    problem: "SliceProblem"
    noise: float
    probe: "Probe | None" = None


class Probe(NamedTuple):
    """A first fit, whose misfit set the noise of the final one."""

    fit: SliceFit
    elasticity: float  # of that noise to that misfit


@dataclass(frozen=True, slots=True, kw_only=True)
class SliceProblem:
    """The variables are the logs of the slice's vols."""

    pillar: Floats
    weights: Floats  # with a mean of 1
    level: float  # the weighted root mean square of the vols
    expiry: float
    before: State | None
    points: Floats
    atm_vol: float
    guess: Floats
    penalty: Floats  # its residuals are the variables times this, less `target`
    target: Floats
    cuts: tuple[Cut, ...] = ()  # the share's cash dividends

    @classmethod
    def of(cls, pillar: Floats, expiry: float, before: SliceFit | None) -> "SliceProblem":
        log_strikes, implied = np.log(pillar[MONEYNESS]), rough_black_vols(pillar)
        atm_vol = min(
            max(float(np.interp(0.0, log_strikes, implied)), BLACK_VOLS[0]), BLACK_VOLS[1]
        )
        # The penalties' scale. Sensitivities leave out its move, so no one quote may set it.
        near = np.abs(log_strikes).argsort()[:MOST_POINTS]
        deviation = max(float(np.exp(np.log(implied[near]).mean())), BLACK_VOLS[0]) * math.sqrt(
            expiry
        )
        points = _points(log_strikes, deviation)
        # Local vol is about twice as steep as implied vol.
        level = _forward_vol(before.end, expiry, atm_vol) if before else atm_vol
        guess = np.log(level * (np.interp(points, log_strikes, implied) / atm_vol) ** 2)
        memory = before.vols.expiry / expiry if before else 0.0
        penalty = _penalties(np.arcsinh(points / deviation), memory)
        weights = pillar[QUOTE_WEIGHT] * (log_strikes.size / pillar[QUOTE_WEIGHT].sum())
        return cls(
            pillar=pillar,
            weights=weights,
            level=math.sqrt(weights @ pillar[MARKET_VOL] ** 2 / weights.size),
            expiry=expiry,
            before=before.end if before else None,
            points=points,
            atm_vol=atm_vol,
            guess=guess,
            penalty=penalty,
            target=_target(points, penalty, before.vols if before else None),
        )

    @property
    def bounds(self) -> tuple[float, float]:
        return math.log(LOWEST_MULTIPLE * self.atm_vol), math.log(HIGHEST_MULTIPLE * self.atm_vol)

    @property
    def is_table(self) -> bool:
        return self.weights.size <= MOST_POINTS

    @property
    def measured(self) -> slice:
        """The residuals that show the noise. A table is interpolated, so its penalties do too."""
        return slice(None if self.is_table else self.weights.size)

    def stiffness(self, noise: float) -> float:
        """The factor on the penalties."""
        return max(noise, 1e-7) / math.sqrt(min(self.weights.size, INDEPENDENT_QUOTES))

    def target_after(self, earlier: Slice | None) -> Floats:
        return _target(self.points, self.penalty, earlier)

    def solve(
        self, guess: Floats, noise: float, rough: bool = False, damping: float = FIRST_DAMPING
    ) -> SliceFit:
        """`noise` is a share of the vols."""
        pillar, expiry, count = self.pillar, self.expiry, self.weights.size
        scales = np.sqrt(self.weights / count) / self.level
        stiffness = self.stiffness(noise)
        penalty, target = stiffness * self.penalty, stiffness * self.target
        moneyness, log_strikes = pillar[MONEYNESS], np.log(pillar[MONEYNESS])
        latest: list[tuple[Slice, State, State, Floats]] = []
        linearised: list[tuple[Floats, Floats]] = []
        accepted: list[tuple[Slice, State, State, float]] = []

        def residuals_at(x: Floats) -> Floats:
            vols = Slice(expiry, self.points, np.exp(x))
            start = self.before or initial_state(vols, expiry, self.cuts)
            end = advanced(start, vols, expiry, ROUGH_PIECES if rough else None)
            residuals, slopes = _residuals(
                pillar, read(end, moneyness)[0], expiry, scales, x, penalty, target
            )
            latest[:] = [(vols, start, end, slopes)]
            return residuals

        def jacobian_at(x: Floats, residuals: Floats) -> Floats:
            vols, start, end, slopes = latest[0]
            accepted[:] = [(vols, start, end, math.hypot(*residuals[self.measured].tolist()))]
            if not linearised or np.abs(x - linearised[0][0]).max() > STALE_AFTER:
                gradients = log_price_gradients(start, vols, min(end.pieces + 3, 20), log_strikes)
                jacobian = np.concatenate([gradients * slopes, penalty], axis=1)
                linearised[:] = [(x.copy(), jacobian)]
            return linearised[0][1]

        lower, upper = (np.full(guess.size, bound) for bound in self.bounds)
        search = minimise(
            residuals_at,
            jacobian_at,
            guess,
            lower,
            upper,
            ROUGH_ITERATIONS if rough else MOST_ITERATIONS,
            FINE_TOLERANCE if self.is_table and noise > NOISY else COST_TOLERANCE,
            damping,
        )
        if not accepted:
            raise PricingError(
                "no_fit",
                f"No local vol was found that prices the quotes at expiry {expiry:.6g}. Check "
                "them.",
            )
        at_bound = bool(((search.x <= lower) | (search.x >= upper)).any())
        iterations, stop = int(search.progress[ITERATIONS]), int(search.progress[STOP])
        return SliceFit(*accepted[0], iterations, stop, at_bound, search.x, self, noise)


@kernel
def _residuals(
    pillar: Floats,
    prices: Floats,
    expiry: float,
    scales: Floats,
    x: Floats,
    penalty: Floats,
    target: Floats,
) -> tuple[Floats, Floats]:
    """Those of the quotes, then of the penalties; and the former's slopes by the log prices."""
    residuals, slopes = np.empty(prices.size + target.size), np.empty(prices.size)
    for i in range(prices.size):
        vol, slope = vol_and_slope(pillar, i, math.log(prices[i]), expiry)
        residuals[i], slopes[i] = (vol - pillar[MARKET_VOL, i]) * scales[i], slope * scales[i]
    for k in range(target.size):
        residuals[prices.size + k] = -target[k]
        for j in range(x.size):
            residuals[prices.size + k] += x[j] * penalty[j, k]
    return residuals, slopes


def _points(log_strikes: Floats, deviation: float) -> Floats:
    """The quotes themselves if they are few, else an even spread, finer near the money."""
    places = np.arcsinh(np.unique(log_strikes) / deviation)
    if places.size > MOST_POINTS:
        count = min(MOST_POINTS, 2 + int((places[-1] - places[0]) / (8.0 * SPACING)))
        return deviation * np.sinh(np.linspace(places[0], places[-1], count))
    kept = [places[0]]
    for place in places[1:].tolist():  # the lattice could not tell closer points apart
        if place - kept[-1] >= 3.0 * SPACING:
            kept.append(place)
    kept[-1] = places[-1]
    return deviation * np.sinh(kept)


def _forward_vol(state: State, expiry: float, atm_vol: float) -> float:
    """At the money, from the last expiry to this one. It is only a guess, so it is kept sane."""
    atm_price = float(state.value[state.value.size // 2])
    spent = (2.0 * ndtri(0.5 + 0.5 * min(atm_price, 0.999))) ** 2
    variance = (atm_vol**2 * expiry - spent) / (expiry - state.expiry)
    return math.sqrt(min(max(variance, 0.25 * atm_vol**2), 4.0 * atm_vol**2))


def _penalties(places: Floats, memory: float) -> Floats:
    """Columns that give the penalties' residuals, each weighted by the length it stands for."""
    identity, gaps = np.eye(places.size), places[1:] - places[:-1]
    slopes = (identity[:, 1:] - identity[:, :-1]) / gaps
    lengths = np.ones(places.size)
    lengths[1:-1] = 0.5 * (gaps[1:] + gaps[:-1])
    lengths[: gaps.size][:1], lengths[1:][-1:] = gaps[:1], gaps[-1:]
    curvatures = (slopes[:, 1:] - slopes[:, :-1]) * (CURVATURE / np.sqrt(lengths[1:-1]))
    changes = (identity * (memory * np.sqrt(lengths)), slopes * (memory * np.sqrt(gaps)))
    return np.concatenate([curvatures, *(changes if memory else ())], axis=1)


def _target(points: Floats, penalty: Floats, earlier: Slice | None) -> Floats:
    """No curvature, and no change from the slice before."""
    if earlier is None:
        return np.zeros(penalty.shape[1])
    target: Floats = np.log(np.interp(points, *earlier[1:])) @ penalty
    target[: max(points.size - 2, 0)] = 0.0
    return target
