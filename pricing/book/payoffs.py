"""European payoffs as calls, puts, forwards and cash, so that any smile can price them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints, floats
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.greeks import GREEKS, greeks
from pricing.smile.smile import Smile
from pricing.smile.smile_set import SmileSet, Strikes, together
from pricing.vanilla.conversion import option_prices
from pricing.vanilla.vols import VolConvention

CALL, PUT, DIGITAL_CALL, DIGITAL_PUT, FORWARD, CASH = range(6)
# A digital is a spread this many ATM deviations each way, which is exact to 1e-7 of its payout.
HALF_WIDTH = 1e-3
_DELTAS = np.array([name.startswith("delta") for name in GREEKS])


class Terms(NamedTuple):
    """Several payoffs, as sums of simple terms.

    Each term is an amount of one of the kinds above, and is part of its owner's payoff.
    """

    owners: Ints
    kinds: Ints
    strikes: Floats
    amounts: Floats
    is_plain: bool = False  # known to be just one call or put for each owner, in order


def piecewise_linear(
    points: Sequence[float], values: Sequence[float], slope_below: float, slope_above: float
) -> list[tuple[int, float, float]]:
    """Write a payoff as kinds, strikes and amounts.

    A point given twice is a jump, and pays its first value.
    """
    terms, slope = [(CASH, points[0], values[0]), (PUT, points[0], -slope_below)], 0.0
    for left, right, low, high in zip(points, points[1:], values, values[1:], strict=False):
        if left == right:
            terms.append((DIGITAL_CALL, left, high - low))
        else:
            terms.append((CALL, left, (high - low) / (right - left) - slope))
            slope = (high - low) / (right - left)
    terms.append((CALL, points[-1], slope_above - slope))
    return [term for term in terms if term[2]]


class Replication(NamedTuple):
    """Several payoffs on one smile. Values are undiscounted, and move only with the smile."""

    owners: Ints
    strikes: Floats
    is_call: Flags
    amounts: Floats
    cash: Floats  # this and the next are by owner
    forwards: Floats
    is_plain: bool = False  # as in `Terms`

    def values(self, smile: Smile) -> Floats:
        """Value each payoff on a smile."""
        return self.values_from(smile.log_prices(self.strikes), smile.forward)

    def values_from(self, log_prices: Floats, forward: float) -> Floats:
        """Value each payoff, given its legs' log time values."""
        options = option_prices(log_prices, self.strikes, forward, 1.0, self.is_call)
        return self._by_owner(options) + self.cash + self.forwards * forward

    def greeks(self, smile: Smile, discount: float, convention: VolConvention) -> Floats:
        """Give a row for each of `GREEKS`, discounted."""
        return values_and_greeks([self], together([smile]), floats(discount), [convention])[1:]

    def first_strikes(self) -> Floats:
        """One strike of each payoff, to name it by."""
        strikes = np.zeros(self.cash.size)
        strikes[self.owners[::-1]] = self.strikes[::-1]
        return strikes

    def exposed_strikes(self) -> Floats:
        """Return the strikes whose density matters: the legs', and some between a payoff's."""
        if self.is_plain:
            return self.strikes
        lowest, highest = np.full(self.cash.size, np.inf), np.full(self.cash.size, -np.inf)
        np.minimum.at(lowest, self.owners, self.strikes)
        np.maximum.at(highest, self.owners, self.strikes)
        wide = lowest < highest
        between = np.linspace(lowest[wide], highest[wide], 17)[1:-1]
        return np.append(self.strikes, between)

    def _by_owner(self, figures: Floats) -> Floats:
        return np.bincount(self.owners, self.amounts * figures, self.cash.size).astype(float)


def are_plain(terms: Terms, count: int) -> bool:
    """Say whether each of `count` owners has one term, in order, and that is a call or a put."""
    in_order = np.array_equal(terms.owners, np.arange(count))
    return in_order and bool(terms.kinds.max(initial=CALL) <= PUT)


def replicate(terms: Terms, count: int, smile: Smile) -> Replication:
    """Turn the terms of `count` owners into calls, puts, forwards and cash."""
    owners, kinds, strikes, amounts, is_plain = terms
    if is_plain or are_plain(terms, count):
        nothing = np.zeros(count)
        return Replication(owners, strikes, kinds == CALL, amounts, nothing, nothing, is_plain=True)
    units = np.where(kinds == FORWARD, amounts, 0.0)
    cash, vanilla = np.where(kinds == CASH, amounts, -units * strikes), kinds <= PUT
    legs = [(owners[vanilla], strikes[vanilla], kinds[vanilla] == CALL, amounts[vanilla])]
    if (digital := (kinds == DIGITAL_CALL) | (kinds == DIGITAL_PUT)).any():
        low, high, is_call = _spreads(strikes[digital], smile)
        # The out-of-the-money digital keeps its accuracy, and the other is cash less that.
        is_own = is_call == (kinds[digital] == DIGITAL_CALL)
        cash[digital] = np.where(is_own, 0.0, amounts[digital])
        sold_high = amounts[digital] * np.where(is_own == is_call, 1.0, -1.0) / (high - low)
        legs += [(owners[digital], low, is_call, sold_high)]
        legs += [(owners[digital], high, is_call, -sold_high)]
    leg_owners, leg_strikes, leg_calls, leg_amounts = map(np.concatenate, zip(*legs, strict=True))
    return Replication(
        owners=leg_owners,
        strikes=leg_strikes,
        is_call=leg_calls,
        amounts=leg_amounts,
        cash=np.bincount(owners, cash, count).astype(float),
        forwards=np.bincount(owners, units, count).astype(float),
    )


def values_and_greeks(
    books: Sequence[Replication],
    smiles: SmileSet,
    discounts: Floats,
    conventions: Sequence[VolConvention],
) -> Floats:
    """Value a book on each of some smiles, discounted.

    The result has a row for the value and for each of `GREEKS`, and the books' owners end to end.
    """
    owners, strikes, is_call, amounts, cash, units, _ = zip(*books, strict=True)
    legs, calls, sizes = Strikes.of(strikes), np.concatenate(is_call), [len(own) for own in cash]
    leg_counts, firsts = np.diff(legs.starts), np.cumsum([0, *sizes])
    gains = np.where(calls, 1.0, -1.0) * (smiles.forwards.repeat(leg_counts) - legs.values)
    prices = np.exp(smiles.log_prices(legs)) + np.maximum(gains, 0.0)
    rows = np.vstack([prices, greeks(smiles, legs, calls, discounts, conventions)])
    rows *= np.concatenate(amounts)
    if not all(book.is_plain for book in books):
        places = np.concatenate(owners) + firsts[:-1].repeat(leg_counts)
        rows = floats([np.bincount(places, row, firsts[-1]) for row in rows])
        forwards = np.concatenate(units)
        rows[0] += np.concatenate(cash)
        rows[0] += forwards * smiles.forwards.repeat(sizes)
        rows[1:][_DELTAS] += discounts.repeat(sizes) * forwards
    rows[0] *= discounts.repeat(sizes)
    return rows


def _spreads(strikes: Floats, smile: Smile) -> tuple[Floats, Floats, Flags]:
    """No spread straddles the barrier, whose mass belongs to a digital put struck on it."""
    deviation = SQRT_TWO_PI * np.nan_to_num(smile.atm_price())
    half = np.maximum(HALF_WIDTH * deviation, 1e-12 * np.abs(strikes))
    low, high = strikes - half, strikes + half
    if (barrier := smile.barrier) is not None:
        half = np.minimum(half, HALF_WIDTH * np.abs(strikes - barrier))
        least = 1e-11 * max(smile.forward - barrier, abs(barrier))
        low, high = strikes - half, np.maximum(strikes + half, strikes + least * (half < least))
    return low, high, strikes >= smile.forward
