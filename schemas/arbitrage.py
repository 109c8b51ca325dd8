"""Checking quotes for static arbitrage."""

from typing import Literal, NotRequired

from schemas.calibration import DroppedQuote
from schemas.common import Label, Message, Reply, Valued
from schemas.market import Market


class ArbitrageRequest(Valued):
    market: Market
    repair: bool = False
    """Also return the nearest quotes that are free of arbitrage."""


class QuoteName(Reply):
    smile: int
    """Its smile's place in the request, from 0."""
    id: Label
    expiry: float
    index: int
    """Its place in that smile, from 0."""
    strike: float


class Leg(QuoteName):
    quantity: float
    """Negative to sell. Across expiries, in units that have the same discounted forward."""


class Violation(Reply):
    type: Literal["call_spread", "butterfly", "calendar"]
    level: Literal["mid", "spread"]
    """`spread` where the trade makes money even selling at the bid and buying at the asks."""
    size: float
    """The profit for one option sold, as a discounted price."""
    quotes: list[Leg]
    """The one that is too dear comes first."""


class CheckedSmile(Reply):
    id: Label
    dropped: list[DroppedQuote]
    error: NotRequired[Message]
    """Why it was left out."""


class Change(QuoteName):
    old_vol: float
    new_vol: float


class ArbitrageReply(Reply):
    arbitrage_free: bool
    """At mid."""
    arbitrage_free_through_spread: bool | None
    """Null where no quote has a spread."""
    violations: list[Violation]
    """Those through the spread first, and the largest first."""
    smiles: list[CheckedSmile]
    repaired: NotRequired[Market | None]
    """A market of vols, ready to post."""
    changes: NotRequired[list[Change]]
    warnings: list[Message]
