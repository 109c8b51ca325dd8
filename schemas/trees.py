"""Implied trees."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import Positive, Reply, Request, Valued, Warnings, Years
from schemas.documents import Dividends
from schemas.limits import TREE_STEPS, Many
from schemas.market import Market, Rate, Rates
from schemas.models import ModelDocument


class TreeOptions(Request):
    """How an implied tree is built."""

    method: Literal["trinomial", "derman_kani", "barle_cakici"] = "trinomial"
    """The kind of tree: Derman, Kani and Chriss's trinomial, or a binomial centred on the spot
    (`derman_kani`) or on the forward (`barle_cakici`)."""
    state_space: Literal["term_and_skew", "term", "skew", "regular"] = "term_and_skew"
    """For `trinomial`. `term` gives the steps equal ATM variance, and `skew` spaces the nodes as
    the local vol."""
    option_prices: Literal["black", "crr"] = "black"
    """For `derman_kani`. `crr` prices the input options on Cox-Ross-Rubinstein trees, as their
    paper does; it needs equal steps and no cash dividends."""


class TreeRequest(TreeOptions, Valued):
    """The input and the times of an implied tree."""

    model: ModelDocument | None = None
    """The model document whose prices the tree is to have. Give this or `market`."""
    market: Market | None = None
    """In place of a model: its vols are interpolated as they stand."""
    expiry: Years | None = None
    """The tree's last time, in years. If absent, the last of `times`, or else the document's or the
    market's last."""
    steps: Annotated[int, Field(ge=1)] | None = None
    """The number of time steps. If absent, 50."""
    times: Annotated[Many[Years], Field(min_length=1, max_length=TREE_STEPS)] | None = None
    """The times of the levels after today, in years, in place of `steps`."""
    spot: Positive | None = None
    """The underlying's price at the root. If absent, the document's or the market's."""
    rate: Rates | None = None
    """The interest rate, continuously compounded and in decimals: one rate, or zero rates with flat
    forward rates between. With it, the forwards come from the spot, the rate and the dividends, and
    not from the input."""
    dividend_yield: Rate | None = None
    """With `rate`: the underlying's yield, continuously compounded and in decimals."""
    dividends: Dividends = []
    """The share's cash dividends. If absent, the document's or the market's."""


class Override(Reply):
    """A node that does not give its option its price."""

    level: int
    """Its row in the tables, from 0 for today."""
    node: int
    """Its place in that row, from 0 for the lowest."""
    reason: Literal["arbitrage", "spacing", "negligible", "dividend"]
    """`arbitrage`: the price is out of the node's reach. `spacing`: it needs more variance than the
    spacing allows. `negligible`: the node's chance is below 1e-13. `dividend`: the node is too low
    to pay it."""


class TreeReply(Reply):
    """An implied tree.

    Tables have a row for each level, with the lowest node first. Node i leads to nodes i, i + 1
    and, in a trinomial tree, i + 2 of the next level.
    """

    times: list[float]
    """The time of each level, in years, from 0."""
    forwards: list[float]
    """The forward to each level."""
    discounts: list[float]
    """The discount factor to each level."""
    nodes: list[list[float]]
    """The underlying's price at each node."""
    up_probabilities: list[list[float]]
    """The chance of each node's highest branch. The last level has no row."""
    down_probabilities: list[list[float]]
    """The chance of each node's lowest branch. What is left, in a trinomial tree, is that of the
    middle one."""
    arrow_debreu: list[list[float]]
    """Today's price of 1 paid at each node: its chance times the discount factor."""
    local_vols: list[list[float]]
    """The standard deviation of the log move from each node, per root year. The last level has no
    row."""
    overrides: list[Override]
    """The nodes that do not give their option its price. They still have their forward."""
    repricing_error: float
    """The worst miss of an option struck at a last node, as a share of the ATM price."""
    warnings: Warnings
