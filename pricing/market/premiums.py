"""Complete the smiles that are quoted in prices: in cash, with a forward and a discount."""

from typing import NamedTuple

import numpy as np

from pricing.compiled import floats
from pricing.market.parity import Pairs, imply_forwards, no_forward, pairs_of
from pricing.market.quotes import RawSmile
from pricing.notices import Notice, PricingError

# So many pairs nearest the money give the forward of a chain quoted in coin.
NEAREST_PAIRS = 5


class Settled(NamedTuple):
    """A smile of prices, as it was given and as it will be read."""

    given: RawSmile
    raw: RawSmile  # in cash, and with a forward
    pairs: Pairs  # in cash
    notices: list[Notice]
    is_american: bool = False


def settle_premiums(smiles: dict[int, RawSmile]) -> dict[int, Settled | PricingError]:
    """Put-call parity gives each smile whichever of the forward and the discount it lacks."""
    results: dict[int, Settled | PricingError] = {}
    pairs = {number: pairs_of(raw) for number, raw in smiles.items()}
    chains, with_forwards = {}, {}
    for number, raw in smiles.items():
        if raw.premium == "coin":
            results[number] = _in_cash(raw, pairs[number])
        elif raw.forward is None:
            chains[number] = raw
        else:
            results[number] = Settled(raw, raw, pairs[number], [])
            if pairs[number].strikes.size > 1:
                with_forwards[number] = raw
    for number, implied in imply_forwards(chains, pairs).items():
        if isinstance(implied, PricingError):
            results[number] = implied
        else:
            raw = chains[number]._replace(forward=implied.forward, discount=implied.discount)
            results[number] = Settled(
                chains[number], raw, pairs[number], implied.notices, implied.is_american
            )
    for number, implied in imply_forwards(with_forwards, pairs).items():
        if not isinstance(implied, PricingError):
            given = with_forwards[number]
            raw = given._replace(discount=given.discount or implied.discount)
            results[number] = Settled(
                given, raw, pairs[number], implied.notices, implied.is_american
            )
    return results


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
