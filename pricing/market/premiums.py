"""Complete the smiles that are quoted in prices: in cash, with a forward and a discount."""

from typing import NamedTuple

import numpy as np

from pricing.compiled import floats
from pricing.market.american import Unexercised, without_early_exercise
from pricing.market.exercise_signs import dear_options, exercise_notice
from pricing.market.financing import Financing
from pricing.market.parity import Pairs, imply_forwards, no_forward, pairs_of
from pricing.market.quotes import EarlyExercise, RawSmile
from pricing.notices import Notice, PricingError

# So many pairs nearest the money give the forward of a chain quoted in coin.
NEAREST_PAIRS = 5


class Settled(NamedTuple):
    """A smile of prices, as it was given and as it will be read."""

    given: RawSmile
    raw: RawSmile  # in cash, and with a forward
    pairs: Pairs  # in cash
    notices: list[Notice]
    is_american: bool = False  # whether its pairs hold early exercise
    removed: EarlyExercise | None = None


def settle_premiums(
    smiles: dict[int, RawSmile], financing: Financing
) -> dict[int, Settled | PricingError]:
    """Give each smile whichever of the forward and the discount it lacks, by put-call parity.

    Prices that are said to be American lose their premium for early exercise first.
    """
    if financing.is_american:
        removed = without_early_exercise(smiles, financing)
        return {number: _as_european(smiles[number], own) for number, own in removed.items()}
    results: dict[int, Settled | PricingError] = {}
    pairs = {number: pairs_of(raw) for number, raw in smiles.items()}
    in_cash = {number: raw for number, raw in smiles.items() if raw.premium != "coin"}
    dear = dear_options(in_cash, pairs, financing.spot) if financing.is_american is None else None
    warned = [exercise_notice(dear, financing.spot is not None)] if dear else []
    chains, with_forwards = {}, {}
    for number, raw in smiles.items():
        if number not in in_cash:
            results[number] = _in_cash(raw, pairs[number])
        elif raw.forward is None:
            chains[number] = raw
        else:
            results[number] = Settled(raw, raw, pairs[number], warned, bool(dear))
            if pairs[number].strikes.size > 1:
                with_forwards[number] = raw
    for group in (chains, with_forwards):
        for number, implied in imply_forwards(group, pairs, dear).items():
            given = group[number]
            if isinstance(implied, PricingError):
                results.setdefault(number, implied)
                continue
            forward = implied.forward if given.forward is None else given.forward
            raw = given._replace(forward=forward, discount=given.discount or implied.discount)
            results[number] = Settled(
                given, raw, pairs[number], warned + implied.notices, bool(dear)
            )
    return results


def _as_european(given: RawSmile, own: Unexercised | PricingError) -> Settled | PricingError:
    """It has no pairs left to check, as only one side of each strike has lost its premium."""
    if isinstance(own, PricingError):
        return own
    nothing = np.empty(0)
    return Settled(
        given, own.raw, Pairs(nothing, nothing, nothing), own.notices, removed=own.removed
    )


def _in_cash(given: RawSmile, pairs: Pairs) -> Settled | PricingError:
    """A price in coin is the undiscounted price over the forward, so call less put is 1 - K / F."""
    forward = given.forward
    if forward is None:
        strikes, gaps, _ = pairs.where(np.abs(pairs.differences).argsort()[:NEAREST_PAIRS])
        if not (usable := (gaps < 1.0) & (strikes > 0.0) & (strikes < 1e15)).any():
            return no_forward()
        forward = min(float(np.median(strikes[usable] / (1.0 - gaps[usable]))), 1e15)
    scale = forward * (given.discount or 1.0)
    quotes, bids, asks = (
        None if column is None else scale * floats(column)
        for column in (given.quotes, given.bids, given.asks)
    )
    raw = given._replace(forward=forward, quotes=quotes, bids=bids, asks=asks)
    return Settled(given, raw, pairs_of(raw), [])
