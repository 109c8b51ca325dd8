"""What an implied tree is built from: the underlying's carry, and a surface of Black vols."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from pricing.compiled import Floats, floats
from pricing.market.dividends import SAME_TIME
from pricing.market.quotes import Quotes
from pricing.notices import InputError
from pricing.smile.smile import Smile
from pricing.vanilla.vols import BLACK

Vols = Callable[[float, Floats], Floats]  # at a time and strikes; NaN where there is none
OfTime = Callable[[Floats], Floats]


class Step(NamedTuple):
    """One step of a tree. Over it, a level S has the forward S times `growth`, less `dividend`."""

    start: float
    end: float
    growth: float
    dividend: float
    forward: float  # of the spot, to the end
    discount: float  # from today to the end
    kept: float  # the part of `growth` that is a dividend in proportion to the level, or 1


@dataclass(frozen=True, slots=True, kw_only=True)
class TreeInputs:
    """All that a tree of any kind is built from."""

    spot: float
    growth: OfTime  # the forward over the spot, but for cash dividends
    discount: OfTime
    vols: Vols
    dividends: tuple[tuple[float, float], ...] = ()  # time and amount
    pays_cash: bool = True  # or else each node pays in proportion to its level

    def forwards(self, times: Floats) -> Floats:
        """Return the forward to each time, after any dividend that goes ex just then."""
        paid_at, amounts = floats(self.dividends).reshape(-1, 2).T
        worth = (paid_at <= times[:, None] * (1.0 + SAME_TIME)) @ (amounts / self.growth(paid_at))
        if not worth.max() < self.spot:
            message = "The dividends are worth more than the spot. Check their amounts."
            raise InputError("out_of_range", message, "dividends")
        forwards: Floats = (self.spot - worth) * self.growth(times)
        return forwards

    def steps(self, times: Floats) -> list[Step]:
        """Return the steps between these times.

        A dividend between two levels is paid, with its interest, at the later (Majmin 2005, 3.8).
        """
        forwards, totals = self.forwards(times), self.growth(times)
        growth = totals[1:] / totals[:-1]
        dividends = forwards[:-1] * growth - forwards[1:]
        dividends[dividends < 1e-12 * forwards[1:]] = 0.0
        kept = np.where(self.pays_cash, 1.0, forwards[1:] / (forwards[1:] + dividends))
        terms = growth * kept, dividends * self.pays_cash, forwards[1:], self.discount(times[1:])
        return [Step(*row) for row in np.array([times[:-1], times[1:], *terms, kept]).T.tolist()]

    def time_values(self, step: Step, strikes: Floats) -> Floats:
        """Return the undiscounted out-of-the-money prices that the step's end must have."""
        vols = self.vols(step.end, strikes)
        return np.exp(BLACK.log_prices(vols, strikes, step.forward, step.end))

    def atm_variances(self, times: Floats) -> Floats:
        """Return the ATM variance summed to each of these positive times, made to rise."""
        pairs = zip(times.tolist(), self.forwards(times).tolist(), strict=True)
        variances = floats([self.vols(time, floats(forward))[0] ** 2 for time, forward in pairs])
        if not (variances > 1e-16).all():
            message = (
                "There is no positive Black vol at the forward. Check the model or the quotes."
            )
            raise InputError("no_vol", message)
        rises = np.maximum(np.diff(variances * times, prepend=0.0), 0.0)
        return np.cumsum(rises + 1e-3 * variances * np.diff(times, prepend=0.0))


def model_vols(smile_at: Callable[[float], Smile], forwards: OfTime) -> Vols:
    """Return a model's vols. A smile whose forward is not `forwards` is read at equal moneyness."""

    def vols(time: float, strikes: Floats) -> Floats:
        smile = smile_at(time)
        return smile.vols(strikes * (smile.forward / forwards(floats(time))[0]), BLACK)

    return vols


def quoted_vols(smiles: list[Quotes], forwards: OfTime) -> Vols:
    """Interpolate quoted vols.

    They are a monotone cubic in strike and flat outside; in time, linear in variance at one
    moneyness.
    """
    expiries = floats([quotes.expiry for quotes in smiles])
    pillars, curves = forwards(expiries), [_smile_curve(quotes) for quotes in smiles]

    def vols(time: float, strikes: Floats) -> Floats:
        late = min(int(expiries.searchsorted(time)), expiries.size - 1)
        moneyness = strikes / forwards(floats(time))[0]
        later = curves[late](moneyness * pillars[late])
        if late == 0 or time >= expiries[late]:
            return later
        earlier, (start, end) = (
            curves[late - 1](moneyness * pillars[late - 1]),
            expiries[late - 1 : late + 1],
        )
        total = (end - time) * start * earlier**2 + (time - start) * end * later**2
        between: Floats = np.sqrt(total / ((end - start) * time))
        return between

    return vols


def _smile_curve(quotes: Quotes) -> Callable[[Floats], Floats]:
    terms = (quotes.strikes, quotes.forward, quotes.expiry)
    vols = BLACK.vols(quotes.convention.log_prices(quotes.vols, *terms), *terms)
    usable = (quotes.weights > 0.0) & np.isfinite(vols)
    strikes, firsts = np.unique(quotes.strikes[usable], return_index=True)
    if strikes.size < 2:
        return lambda at: np.full(at.size, vols[usable][0] if strikes.size else math.nan)
    cubic = PchipInterpolator(strikes, vols[usable][firsts])
    return lambda at: floats(cubic(np.clip(at, strikes[0], strikes[-1])))
