"""Forwards and discounts from put-call parity: call - put = discount (forward - strike).

The line is fitted by Tukey's biweight in units of each pair's spread, so stale quotes lose their
say. Its slope gives the discount only where the expiry is long enough for a rate to show.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.market.quotes import RawSmile
from pricing.notices import InputError, Notice, PricingError

# An expiry's own rate is used if its standard error is below this.
VISIBLE_RATE = 0.005
# A slope this many standard errors and this share from a borrowed discount is used after all.
CLEAR_SLOPE = (5.0, 0.1)
# Beyond this rate a slope is an annuity or a slip of units, and no use to another expiry.
HIGHEST_RATE = 0.5
# A borrowed rate is taken to be good to the first figure, besides the gap between its lenders, if
# one of them expires within the second, in years. It is worth a warning if that doubt comes to the
# third as a share of the prices, and so of the vols.
BORROWED_RATE_DOUBT, NEAR_EXPIRY, MATERIAL_DOUBT = 0.005, 0.5, 0.005
# A pair is ignored beyond this many robust deviations, though never within its own spread.
BIWEIGHT_CUTOFF = 4.7
# Mids are taken to be good to no less than this share of their half spread.
LEAST_NOISE = 0.1


class Pairs(NamedTuple):
    """The strikes that have two-sided quotes for both a call and a put."""

    strikes: Floats
    differences: Floats
    half_spreads: Floats

    def where(self, chosen: np.ndarray) -> "Pairs":
        """Return those that are chosen, by place or by flag."""
        return Pairs(self.strikes[chosen], self.differences[chosen], self.half_spreads[chosen])


class Line(NamedTuple):
    """The forward and discount of the line through some pairs."""

    forward: float
    discount: float
    discount_error: float  # relative


class Implied(NamedTuple):
    """What parity gives for one smile."""

    forward: float
    discount: float
    notices: list[Notice]


def imply_forwards(
    smiles: dict[int, RawSmile], all_pairs: dict[int, Pairs], dear_options: str | None = None
) -> dict[int, Implied | PricingError]:
    """Each smile's forward and discount, from its pairs of calls and puts.

    The smiles are taken to share a currency, so one that shows no rate borrows from the rest. If
    the `dear_options` are puts or calls, only strikes where those are out of the money are used.
    """
    if not smiles:
        return {}
    pairs = {number: all_pairs[number] for number in smiles if all_pairs[number].strikes.size}
    if sign := {"puts": 1.0, "calls": -1.0}.get(dear_options or ""):
        pairs = {number: _clear_side(found, sign) for number, found in pairs.items()}
    lines = {number: fit_line(pairs[number], smiles[number].discount) for number in pairs}
    visible = {
        number: (smiles[number].expiry, -math.log(line.discount) / smiles[number].expiry)
        for number, line in lines.items()
        if line.discount > 0.0 and line.discount_error <= VISIBLE_RATE * smiles[number].expiry
    }
    lenders = sorted(point for point in visible.values() if abs(point[1]) <= HIGHEST_RATE)
    results: dict[int, Implied | PricingError] = {}
    for number, raw in smiles.items():
        line, notices = lines.get(number), list[Notice]()
        if line is not None and number not in visible:
            discount, doubts = _borrowed_discount(raw.expiry, lenders)
            gap = abs(math.log(line.discount / discount)) if line.discount > 0.0 else 0.0
            if not gap > max(CLEAR_SLOPE[0] * line.discount_error, CLEAR_SLOPE[1]):
                line = fit_line(pairs[number], discount)
                notices += doubts
        if line is None or not (abs(line.forward) < 1e15 and 1e-15 < line.discount < 1e15):
            results[number] = no_forward()
        else:
            results[number] = Implied(line.forward, line.discount, notices)
    return results


def no_forward() -> InputError:
    """The error of a smile whose prices do not give its forward."""
    message = (
        "Put-call parity needs a strike at which both the call and the put have a price, or a bid "
        "and an ask. Add one, or give the smile's `forward`."
    )
    return InputError("no_forward", message, "forward")


def _borrowed_discount(
    expiry: float, lenders: list[tuple[float, float]]
) -> tuple[float, list[Notice]]:
    """From the expiries and rates of other smiles, with a warning if it could be materially off."""
    expiries, rates = floats(lenders or [(math.inf, 0.0)]).T
    rate = float(np.interp(expiry, expiries, rates))
    discount = math.exp(min(max(-rate * expiry, -30.0), 30.0))
    after = int(expiries.searchsorted(expiry))
    doubt = BORROWED_RATE_DOUBT + np.ptp(rates[max(after - 1, 0) : after + 1])
    if np.abs(expiries - expiry).min() <= NEAR_EXPIRY and doubt * expiry <= MATERIAL_DOUBT:
        return discount, []
    source = f"{rate:.2%}, from the nearest expiries that show one" if lenders else "zero"
    message = f"The quotes do not show the interest rate, so it is taken to be {source}."
    return discount, [Notice("discount_assumed", f"{message} Give `discount` to set it.")]


def prices_of(raw: RawSmile) -> tuple[Floats, Flags, Floats, Floats]:
    """A smile's strikes, which are calls, its prices (NaN if unusable) and their spreads."""
    strikes, is_call = floats(raw.strikes), floats(raw.is_call) > 0.0
    blank, unit = np.full(strikes.size, math.nan), raw.per_unit or 1.0
    bids, asks, quotes = (
        blank if column is None else floats(column) / unit
        for column in (raw.bids, raw.asks, raw.quotes)
    )
    spreads = np.where((bids > 0.0) & (asks > 0.0), asks - bids, math.nan)
    if raw.quotes is None:
        quotes = bids + 0.5 * spreads
    usable = (quotes > 0.0) & np.isfinite(quotes + strikes) & ~(spreads < 0.0)
    return strikes, is_call, np.where(usable, quotes, math.nan), spreads


def pairs_of(raw: RawSmile) -> Pairs:
    """The strikes at which a smile prices both the call and the put, in increasing order."""
    if len(set(raw.strikes)) == len(raw.strikes):  # as in a cube, which has many small smiles
        return Pairs(np.empty(0), np.empty(0), np.empty(0))
    strikes, is_call, quotes, spreads = prices_of(raw)
    calls, puts = (
        np.flatnonzero((quotes > 0.0) & is_call),
        np.flatnonzero((quotes > 0.0) & ~is_call),
    )
    shared, i, j = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    calls, puts = calls[i], puts[j]
    halves = 0.5 * (spreads[calls] + spreads[puts])
    known = halves[(halves > 0.0) & np.isfinite(halves)]
    if known.size:
        halves = np.maximum(
            np.where(np.isfinite(halves), halves, known.max()), 0.1 * _median(known)
        )
    else:  # only the residuals can tell how good these are
        halves = np.full(shared.size, 1e-10 * max(np.abs(shared).max(initial=0.0), 1e-6))
    return Pairs(shared, quotes[calls] - quotes[puts], halves)


def fit_line(pairs: Pairs, discount: float | None) -> Line:
    """The robust line through some pairs, with this discount or else its own."""
    strikes, differences, halves = pairs
    count, is_given = strikes.size, discount is not None
    # Start from medians near the money, where quotes are freshest.
    near = pairs.where(np.sort(np.abs(differences).argsort(kind="stable")[: max(count // 2, 5)]))
    if discount is None:
        if count < 2:
            return Line(math.nan, math.nan, math.inf)
        apart = (near.strikes.size + 1) // 2
        rises = near.differences[apart:] - near.differences[:-apart]
        discount = -_median(rises / (near.strikes[apart:] - near.strikes[:-apart]))
    level = _median(near.differences + discount * near.strikes)
    error, narrowest = 0.0, halves.min()
    for _ in range(8):
        misses = (differences + discount * strikes - level) / halves
        noise = max(1.4826 * _median(np.abs(misses)), LEAST_NOISE)
        cutoff = max(BIWEIGHT_CUTOFF * noise, 1.5)
        weights = (np.maximum(1.0 - (misses / cutoff) ** 2, 0.0) * narrowest / halves) ** 2
        total = weights.sum()
        centre, height = float(weights @ strikes / total), float(weights @ differences / total)
        if not is_given:
            leverage = weights @ (strikes - centre) ** 2
            discount = -float(weights @ ((strikes - centre) * (differences - height)) / leverage)
            error = float(noise * narrowest / np.sqrt(leverage) / abs(discount))
        level = height + discount * centre
    return Line(level / discount if discount else math.nan, discount, error)


def _clear_side(pairs: Pairs, sign: float) -> Pairs:
    """The pairs well out of the money for puts (sign 1) or calls, if there are a few."""
    order = (-sign * pairs.differences).argsort(kind="stable")
    count = max(3 * int(np.count_nonzero(sign * pairs.differences > 0.0)) // 4, 3)
    return pairs.where(np.sort(order[:count]))


def _median(values: Floats) -> float:
    """As numpy's, in a quarter of its time on one expiry's strikes."""
    ordered, middle = np.sort(values), values.size // 2
    if not values.size or math.isnan(ordered[-1]):
        return math.nan
    return float(
        ordered[middle] if values.size % 2 else 0.5 * ordered[middle - 1 : middle + 1].sum()
    )
