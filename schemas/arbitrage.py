"""Checking quotes for static arbitrage."""

from typing import Literal, NotRequired

from schemas.calibration import DroppedQuote
from schemas.common import Label, Message, Reply, Valued, Warnings
from schemas.market import Market


class ArbitrageRequest(Valued):
    """Quotes to check for static arbitrage, with no model."""

    market: Market
    """The quotes to check."""
    repair: bool = False
    """Also return the nearest quotes that are free of arbitrage."""


class QuoteName(Reply):
    """One quote of the request."""

    smile: int
    """Its smile's place in the request, from 0."""
    id: Label
    """Its smile's `id`."""
    expiry: float
    """Its smile's expiry, in years."""
    index: int
    """Its place in that smile, from 0."""
    strike: float
    """Its strike, absolute and in decimals."""


class Leg(QuoteName):
    """One option of an arbitrage."""

    quantity: float
    """The number to buy, or negative to sell. Across expiries, in units that have the same
    discounted forward."""


class Violation(Reply):
    """A trade that makes money with no risk."""

    type: Literal["call_spread", "butterfly", "calendar"]
    """The kind of trade. `call_spread` includes put spreads."""
    level: Literal["mid", "spread"]
    """`spread` where the trade makes money even selling at the bid and buying at the asks."""
    size: float
    """The profit for one option sold, as a discounted price."""
    quotes: list[Leg]
    """The options to trade. The one that is too dear comes first."""


class CheckedSmile(Reply):
    """What was used of one smile."""

    id: Label
    """The smile's `id`."""
    dropped: list[DroppedQuote]
    """The quotes that were not checked."""
    error: NotRequired[Message]
    """Why the whole smile was left out."""


class Change(QuoteName):
    """A quote that the repair moved."""

    old_vol: float
    """Its vol as quoted, in decimals and in its smile's own kind of vol."""
    new_vol: float
    """Its vol after the repair, in the same unit."""


class ArbitrageReply(Reply):
    """The arbitrages in a market, and its repair."""

    arbitrage_free: bool
    """Whether the mid quotes hold no arbitrage."""
    arbitrage_free_through_spread: bool | None
    """Whether no trade makes money at the bids and asks; null where no quote has a spread."""
    violations: list[Violation]
    """The trades found: those through the spread first, and the largest first."""
    smiles: list[CheckedSmile]
    """One for each smile of the request, in order."""
    repaired: NotRequired[Market | None]
    """With `repair`: a market of vols with no arbitrage, ready to post; null if none was found. It
    keeps the bids, asks and weights, and a spread moves only if its vol had to leave it."""
    changes: NotRequired[list[Change]]
    """With `repair`: the quotes that moved."""
    warnings: Warnings
