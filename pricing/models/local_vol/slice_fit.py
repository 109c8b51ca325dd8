"""The penalised least-squares problem of one slice, given the solve up to the slice before."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    vol_and_slope,
)
from pricing.compiled import Flags, Floats, kernel
from pricing.models.local_vol.jacobian import log_price_gradients, window_for
from pricing.models.local_vol.lattice import (
    State,
    VolSlice,
    advanced,
    initial_state,
    read,
)
from pricing.models.local_vol.prior import Prior
from pricing.models.local_vol.quotes import SliceQuotes
from pricing.models.local_vol.targets import Targets
from pricing.notices import PricingError
from pricing.numerics.least_squares import FIRST_DAMPING, ITERATIONS, STOP, minimise

# Local vols stay within these multiples of their expiry's ATM implied vol.
LOWEST_MULTIPLE, HIGHEST_MULTIPLE = 0.02, 25.0
# A chain's errors are correlated, so it counts as no more independent quotes than this.
INDEPENDENT_QUOTES = 40
# A ceiling comes into force over this share of its vol. The search would stall at a kink.
CEILING_SOFTNESS = 0.02
# The Jacobian is kept until some log vol has moved by this much.
STALE_AFTER = 0.05
# The first guess is what the penalties make of rough local vols that have this weight.
GUESS_WEIGHT = 100.0


class Effort(NamedTuple):
    """How a search goes about its work."""

    most_iterations: int = 60
    # Any looser, and a refit would not move with the quotes as the optimum does, to within 1%.
    tolerance: float = 1e-3
    damping: float = FIRST_DAMPING
    pieces: int | None = None  # of the step to expiry, in place of the number that it needs


USUAL = Effort()
# The first slice takes many pieces, so it is first brought near with a few.
ROUGH = Effort(most_iterations=3, pieces=6)
# A fit at another noise is far away, along directions in which the cost is flat.
CAUTIOUS = Effort(most_iterations=100, tolerance=1e-5, damping=0.03)


class Misses(NamedTuple):
    """A slice's prices at its targets, and the residuals there with their derivatives."""

    prices: Floats
    residuals: Floats
    by_vols: Floats
    by_log_prices: Floats


class SliceFit(NamedTuple):
    """A fitted slice, with the solves at its two ends and the problem that it answers."""

    vols: VolSlice
    start: State
    end: State
    misfit: float  # the length of its residuals and penalties, as a share of the vols
    iterations: int
    stop: int
    log_vols: Floats
    problem: "SliceProblem"
    noise: float  # as a share of the vols, like all noise here
    probe: "SliceFit | None" = None  # a first fit, whose misfit set the noise of this one
    noise_is_held: bool = False  # at its least, whatever the quotes

    @property
    def at_bound(self) -> bool:
        """Whether the quotes push a vol to a bound. A wing may end on one."""
        lower, upper = self.problem.bounds
        quoted = self.log_vols[self.problem.among_quotes]
        return bool(((quoted <= lower) | (quoted >= upper)).any())


@dataclass(frozen=True, slots=True, kw_only=True)
class SliceProblem:
    """The fit of one slice, whose variables are the logs of its vols."""

    quotes: SliceQuotes
    targets: Targets
    prior: Prior
    memory: float  # the share of its expiry that earlier slices cover
    before: SliceFit | None

    @property
    def bounds(self) -> tuple[float, float]:
        atm_vol = self.quotes.atm_vol
        return math.log(LOWEST_MULTIPLE * atm_vol), math.log(HIGHEST_MULTIPLE * atm_vol)

    @property
    def among_quotes(self) -> Flags:
        """Which points are not in the wings."""
        (low, high), points = self.quotes.quoted_range, self.prior.points
        return (points >= low - 1e-9) & (points <= high + 1e-9)

    def stiffness(self, noise: float) -> float:
        """The factor on the penalties."""
        return noise / math.sqrt(min(self.quotes.weights.size, INDEPENDENT_QUOTES))

    def guess(self) -> Floats:
        """Return log vols from which to start the search."""
        quotes, before, points = self.quotes, self.before, self.prior.points
        atm_vol = quotes.atm_vol
        level = _forward_vol(before.end, quotes.expiry, atm_vol) if before else atm_vol
        # Local vol is about twice as steep as implied vol.
        rise = np.interp(points, quotes.log_strikes, quotes.log_vols) - math.log(atm_vol)
        rough = math.log(level) + 2.0 * rise
        trust, matrix = GUESS_WEIGHT * self.among_quotes, self.prior.matrix
        target = self.prior.target(before.vols if before else None)
        guess: Floats = np.linalg.solve(
            matrix @ matrix.T + np.diag(trust), matrix @ target + trust * rough
        )
        return guess

    def misses(self, end: State) -> Misses:
        """Compare a solve's prices with the targets."""
        pillar, scales, is_ceiling = (
            self.targets.pillar,
            self.targets.scales,
            self.targets.is_ceiling,
        )
        prices = read(end, pillar[MONEYNESS])[0]
        return Misses(prices, *_misses(pillar, prices, end.expiry, scales, is_ceiling))

    def solve(self, guess: Floats, noise: float, effort: Effort = USUAL) -> SliceFit:
        """Fit the slice to quotes with this noise."""
        prior, before, expiry = self.prior, self.before, self.quotes.expiry
        log_strikes, stiffness = self.targets.log_strikes, self.stiffness(noise)
        penalty = stiffness * prior.matrix
        target = stiffness * prior.target(before.vols if before else None)
        latest: list[tuple[VolSlice, State, State, Floats]] = []
        linearised: list[tuple[Floats, Floats]] = []
        accepted: list[tuple[VolSlice, State, State, float]] = []

        def residuals_at(x: Floats) -> Floats:
            vols = VolSlice(expiry, prior.points, np.exp(x))
            start = before.end if before else initial_state(vols, expiry, self.quotes.cuts)
            end = advanced(start, vols, expiry, effort.pieces)
            misses = self.misses(end)
            latest[:] = [(vols, start, end, misses.by_log_prices)]
            return np.concatenate([misses.residuals, x @ penalty - target])

        def jacobian_at(x: Floats, residuals: Floats) -> Floats:
            vols, start, end, slopes = latest[0]
            accepted[:] = [(vols, start, end, math.sqrt(residuals @ residuals))]
            if not linearised or np.abs(x - linearised[0][0]).max() > STALE_AFTER:
                window = window_for(start, vols, log_strikes)
                gradients = log_price_gradients(start, vols, end.pieces, log_strikes, window)
                linearised[:] = [(x.copy(), gradients)]
            return np.concatenate([linearised[0][1] * slopes, penalty], axis=1)

        lower, upper = (np.full(guess.size, bound) for bound in self.bounds)
        limits = (effort.most_iterations, effort.tolerance, effort.damping)
        search = minimise(residuals_at, jacobian_at, guess, lower, upper, *limits)
        if not accepted:
            raise PricingError(
                "no_fit",
                f"No local vol was found that prices the quotes at expiry {expiry:.6g}. Check "
                "them.",
            )
        iterations, stop = int(search.progress[ITERATIONS]), int(search.progress[STOP])
        return SliceFit(*accepted[0], iterations, stop, search.x, self, noise)


@kernel
def _misses(
    pillar: Floats, prices: Floats, expiry: float, scales: Floats, is_ceiling: Flags
) -> tuple[Floats, Floats, Floats]:
    residuals, by_vols, by_logs = (
        np.zeros(prices.size),
        np.zeros(prices.size),
        np.zeros(prices.size),
    )
    for i in range(prices.size):
        vol, slope = vol_and_slope(pillar, i, math.log(prices[i]), expiry)
        error, gain = vol - pillar[MARKET_VOL, i], 1.0
        if is_ceiling[i]:
            if not error > 0.0:
                continue
            share = error / (error + CEILING_SOFTNESS * pillar[MARKET_VOL, i])
            error, gain = error * share, share * (2.0 - share)
        residuals[i], by_vols[i] = error * scales[i], gain * scales[i]
        by_logs[i] = slope * by_vols[i]
    return residuals, by_vols, by_logs


def _forward_vol(state: State, expiry: float, atm_vol: float) -> float:
    """At the money, from the last expiry to this one. It is only a guess, so it is kept sane."""
    atm_price = float(state.value[state.value.size // 2])
    spent = (2.0 * ndtri(0.5 + 0.5 * min(atm_price, 0.999))) ** 2
    variance = (atm_vol**2 * expiry - spent) / (expiry - state.expiry)
    return math.sqrt(min(max(variance, 0.25 * atm_vol**2), 4.0 * atm_vol**2))
