"""Implied trees."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Message, Positive, Reply, Request, Valued, Years
from schemas.documents import Dividends
from schemas.limits import TREE_STEPS, Many
from schemas.market import Market, Rate, Rates
from schemas.models import ModelDocument


class TreeOptions(Request):
    """How an implied tree is built."""

    method: Literal["trinomial", "derman_kani", "barle_cakici"] = "trinomial"
    state_space: Literal["term_and_skew", "term", "skew", "regular"] = "term_and_skew"
    """For `trinomial`. `term` gives the steps equal ATM variance, and `skew` spaces the nodes as
    the local vol."""
    option_prices: Literal["black", "crr"] = "black"
    """For `derman_kani`. `crr` prices the input options on Cox-Ross-Rubinstein trees, as their
    paper does; it needs equal steps and no cash dividends."""


class TreeRequest(TreeOptions, Valued):
    """The input and the times of an implied tree."""

    model: ModelDocument | None = None
    market: Market | None = None
    """In place of a model: its vols are interpolated as they stand."""
    expiry: Years | None = None
    """If absent, the last of `times`, or else the document's or the market's last."""
    steps: Annotated[int, Field(ge=1)] | None = None
    """If absent, 50."""
    times: Annotated[Many[Years], Field(min_length=1, max_length=TREE_STEPS)] | None = None
    """The levels after today, in place of `steps`."""
    spot: Positive | None = None
    """If absent, the document's or the market's."""
    rate: Rates | None = None
    """Continuously compounded: one rate, or zero rates with flat forward rates between. With it,
    the forwards come from the spot, the rate and the dividends, and not from the input."""
    dividend_yield: Rate | None = None
    dividends: Dividends = []
    """In cash. If absent, the document's or the market's."""


class Override(Reply):
    level: int
    node: int
    reason: Literal["arbitrage", "spacing", "negligible", "dividend"]


class TreeReply(Reply):
    """Tables have a row for each level, with the lowest node first."""

    times: list[float]
    forwards: list[float]
    discounts: list[float]
    nodes: list[list[float]]
    up_probabilities: list[list[float]]
    down_probabilities: list[list[float]]
    """What is left, in a trinomial tree, is the chance of the middle branch."""
    arrow_debreu: list[list[float]]
    local_vols: list[list[float]]
    overrides: list[Override]
    """The nodes that do not give their option its price. They still have their forward."""
    repricing_error: float
    """The worst miss of an option struck at a last node, as a share of the ATM price."""
    warnings: list[Message]
