"""CMS rates, caplets and floorlets, replicated with the swaptions of any smile.

This is the linear terminal swap rate model (Andersen and Piterbarg 2010, section 16.3.2). A smile
is the law of the swap rate S under the annuity's measure. Paying on one date reweights it by
1 + c (S - F), whose mean is 1. So, with undiscounted prices,

    rate     = F + 2 c (the integral of out-of-the-money prices over all strikes)
    caplet   = (1 + c (K - F)) Call(K) + 2 c (the integral of Call from K up)
    floorlet = (1 + c (K - F)) Put(K)  - 2 c (the integral of Put up to K)

Only the out-of-the-money one is integrated and parity gives the other, so parity holds wherever
the integrals are cut off.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from pricing.compiled import Flags, Floats, floats
from pricing.notices import InputError, PricingError
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.greeks import GREEKS, greeks
from pricing.smile.smile import Smile
from pricing.smile.smile_set import Strikes, together
from pricing.vanilla.vols import VolConvention

# Unless the caller cuts them sooner, the integrals run this many ATM deviations from the forward.
FARTHEST = 1e4
# Panels end this many deviations from the forward: a quarter apart near it, and then geometrically.
_EDGES = np.sinh(np.linspace(0.0, math.asinh(FARTHEST), 41))[1:]
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
# A wing ends once its options are worth less than this share of the ATM one.
_NEGLIGIBLE = 1e-30

# Rows of figures, of which the first is the price and any others are `GREEKS`.
_DELTAS = [1 + row for row, name in enumerate(GREEKS) if name.startswith("delta")]
_ROW = {name: 1 + row for row, name in enumerate(GREEKS)}
# Each second derivative by the forward, with the first derivative that it comes from.
_GAMMAS = {"gamma": "delta", "gamma_sticky_strike": "delta_sticky_strike"}


class FixedLeg(NamedTuple):
    """A swap's fixed payments. Times are from the swap rate's fixing."""

    times: Floats
    accruals: Floats
    discounts: Floats


def annuity_slope(leg: FixedLeg, payment: float, forward: float, mean_reversion: float) -> float:
    """Return c, the share by which the payment's bond over the annuity rises with the swap rate.

    `payment` is the time from the fixing. Bonds move as in a one-factor Gaussian model.
    """
    durations = leg.times * exprel(-mean_reversion * leg.times)
    values = leg.accruals * leg.discounts
    annuity = values.sum()
    mean = values @ durations / annuity
    rate_move = leg.discounts[-1] * durations[-1] + annuity * forward * mean
    if not rate_move > 0.0:
        message = "With these discounts and this forward the swap rate does not rise with rates."
        raise InputError("out_of_range", f"{message} Check them.", "swap.discounts")
    return float(annuity * (mean - payment * exprel(-mean_reversion * payment)) / rate_move)


class Wing(NamedTuple):
    """The panels on one side of the forward, by the distances from it at which they end."""

    sign: float
    ends: Floats  # from 0
    is_broken: bool  # it stops early, where a formula's prices end or turn upward


@dataclass(frozen=True, kw_only=True)
class CmsPricer:
    """Options on a swap rate that is paid on one date. Values are undiscounted.

    `slope` is c. The integrals stop at `lowest` and `highest`, which straddle the forward.
    """

    smile: Smile
    slope: float
    lowest: float = -math.inf
    highest: float = math.inf

    @cached_property
    def deviation(self) -> float:
        """The standard deviation of the normal law that has the smile's ATM price."""
        deviation = SQRT_TWO_PI * self.smile.atm_price()
        if not 0.0 < deviation < math.inf:
            notice = self.smile.no_price_notice("the forward")
            raise PricingError(notice.code, notice.message)
        return deviation

    @cached_property
    def wings(self) -> tuple[Wing, Wing]:
        """The puts' and the calls'."""
        forward = self.smile.forward
        return self._wing(-1.0, forward - self.lowest), self._wing(1.0, self.highest - forward)

    @property
    def bounds(self) -> tuple[float, float]:
        """The strikes at which the integrals do end."""
        low, high = (self.smile.forward + wing.sign * float(wing.ends[-1]) for wing in self.wings)
        return low, high

    def variance_beyond(self, low: float, high: float) -> float:
        """Return the part of the swap rate's variance that options outside two strikes make up."""
        forward, (puts, calls) = self.smile.forward, self.wings
        below = self._outward(puts, floats(max(forward - low, 0.0)), self._prices)
        above = self._outward(calls, floats(max(high - forward, 0.0)), self._prices)
        return 2.0 * float(below[0, 0] + above[0, 0])

    @cached_property
    def variance(self) -> float:
        """The swap rate's variance at its fixing."""
        return self.variance_beyond(self.smile.forward, self.smile.forward)

    def negative_weight_probability(self) -> float:
        """Return the chance of a swap rate so far off that the model weights it below zero."""
        smile = self.smile
        distance = 1.0 / abs(self.slope) if self.slope else math.inf
        if distance >= self.wings[self.slope < 0.0].ends[-1]:
            return 0.0
        strike = floats(smile.forward - math.copysign(distance, self.slope))
        return float(smile.tails_and_densities(strike, floats(0.01 * distance))[0][0])

    def figures(
        self, strikes: Floats, is_call: Flags, convention: VolConvention | None = None
    ) -> tuple[Floats, Floats]:
        """Value the CMS rate, and some caplets and floorlets, with a column for each of those.

        The first row is the value. With a `convention`, a row follows for each of `GREEKS`; they
        hold the slope, and so the shape of the curve.
        """
        forward, slope = self.smile.forward, self.slope

        def swaptions(at: Floats) -> Floats:
            if convention is None or not at.size:
                return np.tile(self._prices(at), (1 if convention is None else 1 + len(GREEKS), 1))
            smiles, is_call = together([self.smile]), at >= forward
            found = greeks(smiles, Strikes.of([at]), is_call, floats(1.0), [convention])
            return np.vstack([self.smile.prices(at), found])

        own, sides = swaptions(strikes), np.where(strikes >= forward, 1.0, -1.0)
        options, rate = (1.0 + slope * (strikes - forward)) * own, np.zeros(len(own))
        for wing in self.wings:
            on_it = sides == wing.sign
            distances = np.append(0.0, np.abs(strikes[on_it] - forward))
            integrals = 2.0 * slope * self._outward(wing, distances, swaptions)
            rate += integrals[:, 0]
            options[:, on_it] += wing.sign * integrals[:, 1:]
        rate[0] += forward
        if convention is not None:
            # The weight 1 + c (S - F) has the forward in it too.
            rate[_DELTAS] += 1.0
            options[_DELTAS] -= slope * own[0]
            options[_ROW["vanna_spot"]] -= slope * own[_ROW["vega"]]
            for gamma, delta in _GAMMAS.items():
                rate[_ROW[gamma]] -= 2.0 * slope
                options[_ROW[gamma]] -= 2.0 * slope * own[_ROW[delta]]
        swaps = np.tile(rate[:, None], strikes.size)
        swaps[0] -= strikes
        return rate, options - np.where(is_call != (sides > 0.0), sides * swaps, 0.0)

    def _prices(self, strikes: Floats) -> Floats:
        return self.smile.prices(strikes)[None]

    def _wing(self, sign: float, reach: float) -> Wing:
        smile, ends = self.smile, self.deviation * _EDGES
        if sign < 0.0 and smile.barrier is not None:
            height = smile.forward - smile.barrier
            reach = min(reach, height)
            ends = np.union1d(ends, height * (1.0 - 0.5 ** np.arange(1.0, 9.0)))
        ends = np.concatenate([[0.0], ends[ends < reach], [reach] if reach <= ends[-1] else []])
        prices = smile.prices(smile.forward + sign * ends)
        falls = np.isfinite(prices[1:])
        if not smile.arbitrage_free:
            falls &= prices[1:] <= prices[:-1]
        goes_on = falls & (prices[:-1] > _NEGLIGIBLE * prices[0])
        if goes_on.all():
            return Wing(sign, ends, False)
        last = int(goes_on.argmin())
        return Wing(sign, ends[: last + 1], bool(prices[last] > _NEGLIGIBLE * prices[0]))

    def _outward(
        self, wing: Wing, distances: Floats, figures_at: Callable[[Floats], Floats]
    ) -> Floats:
        """Integrate rows of figures over strike, from each distance to the wing's end.

        The panels are the same whatever is asked, so no price depends on the other strikes.
        """
        ends, panels = wing.ends, wing.ends.size - 1
        distances = np.minimum(distances, ends[-1])
        following = ends.searchsorted(distances)
        starts, stops = np.append(ends[:-1], distances), np.append(ends[1:], ends[following])
        halves = 0.5 * (stops - starts)
        points = (starts + halves)[:, None] + halves[:, None] * _GAUSS_POINTS
        figures = figures_at(self.smile.forward + wing.sign * points.ravel())
        areas = figures.reshape(len(figures), *points.shape) @ _GAUSS_WEIGHTS * halves
        areas[:, halves == 0.0] = 0.0
        beyond = np.zeros((len(figures), panels + 1))
        beyond[:, :-1] = np.cumsum(areas[:, :panels][:, ::-1], axis=1)[:, ::-1]
        result: Floats = areas[:, panels:] + beyond[:, following]
        return result
