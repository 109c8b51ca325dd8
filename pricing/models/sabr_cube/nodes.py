"""Sorting a market's smiles into the nodes of a cube, and reading its ATM matrix from them."""

import math
from dataclasses import dataclass, fields

import numpy as np

from pricing.compiled import Floats, floats
from pricing.market.atm import atm_vol
from pricing.market.atm_quotes import vols_at_the_forward
from pricing.market.quotes import Market, Quotes
from pricing.models.sabr_cube.grid import Node, NodeGrid, swaption_name
from pricing.notices import InputError, PricingError
from pricing.vanilla.vols import NORMAL, VolConvention

# Holes are filled one by one, so smiles that are scattered over a vast grid are refused.
MOST_NODES, MOST_LINES = 10_000, 500


@dataclass(frozen=True, slots=True, kw_only=True)
class CubeMarket(Market):
    """A market whose smiles are each on a swap of their own."""

    tenors: Floats  # in years, by smile

    @classmethod
    def of(cls, market: Market, tenors: Floats) -> "CubeMarket":
        """Give a market its smiles' tenors."""
        return cls(**{f.name: getattr(market, f.name) for f in fields(Market)}, tenors=tenors)


@dataclass(frozen=True, slots=True, kw_only=True)
class Nodes:
    """What each usable smile of a market gives the cube. Smiles go by their numbers."""

    convention: VolConvention  # of the cube's ATM vols
    grid: NodeGrid
    atm_vols: Floats  # by smile, in that convention
    atm_sources: dict[Node, int]  # a lone ATM quote where the node has one, and else its smile
    smiles: dict[Node, int]  # those of several quotes


def nodes_of(market: Market, tenors: Floats) -> Nodes:
    """Sort a market's smiles. Those that can have no place are added to its errors."""
    own_vols = _own_atm_vols(market)
    if not (usable := market.usable()):
        first = market.errors[min(market.errors)]
        raise PricingError(first.code, f"No smile is usable. The first: {first.message}")
    convention = _shared_convention(market, usable)
    vols = own_vols.copy()
    differs = (market.is_normal != convention.normal) | (
        ~market.is_normal & (market.shifts != convention.shift)
    )
    for number in usable if differs.any() else ():
        vols[number] = converted_atm_vol(market.smile(number), own_vols[number], convention)
    expiries, lengths = market.expiries[usable], tenors[usable]
    grid = NodeGrid.through(expiries.tolist(), lengths.tolist())
    _check_size(grid)
    lone, smiles = dict[Node, int](), dict[Node, int]()
    counts = market.counts.tolist()
    for number, node in zip(usable, grid.nodes(expiries, lengths), strict=True):
        if (smiles if counts[number] > 1 else lone).setdefault(node, number) != number:
            name = swaption_name(market.expiries[number], tenors[number])
            message = (
                f"An earlier smile is also at {name}. Give each node at most one ATM quote of its "
                "own and one smile."
            )
            market.errors[number] = PricingError("repeated_node", message, "tenor")
    return Nodes(
        convention=convention, grid=grid, atm_vols=vols, atm_sources=smiles | lone, smiles=smiles
    )


def converted_atm_vol(quotes: Quotes, vol: float, convention: VolConvention) -> float:
    """Turn an ATM vol in a smile's own kind of vol into another kind."""
    if quotes.convention == convention:
        return vol
    where = (floats(quotes.forward), quotes.forward, quotes.expiry)
    return float(convention.vols(quotes.convention.log_prices(floats(vol), *where), *where)[0])


def _own_atm_vols(market: Market) -> Floats:
    """Each smile's ATM vol in its own kind of vol, or NaN and an error."""
    vols, lone = vols_at_the_forward(market), np.flatnonzero(market.counts == 1)
    vols[lone[market.weights[market.starts[lone]] == 0.0]] = math.nan
    for number in np.flatnonzero(np.isnan(vols)).tolist():
        if number in market.errors:
            continue
        quotes = market.smile(number)
        if not quotes.weights.any():
            message = "It has no usable quote of positive weight. See what was `dropped`."
            market.errors[number] = PricingError("too_few_quotes", message, "quotes")
            continue
        try:
            vols[number] = atm_vol(quotes)[0]
        except PricingError as error:
            message = (
                f"A node of a cube needs a quote at its forward {quotes.forward:.6g}, or one on "
                "each side of it. For an ATM quote, give strike 0 with `strike_type` `offset`."
            )
            market.errors[number] = PricingError(error.code, message, "strikes")
    return vols


def _shared_convention(market: Market, usable: list[int]) -> VolConvention:
    """The quotes' own kind of vol, or if they differ, one in which all of them exist."""
    if market.is_normal[usable].any():
        return NORMAL
    return VolConvention(False, float(market.shifts[usable].max()))


def _check_size(grid: NodeGrid) -> None:
    rows, columns = grid.shape
    if rows * columns > MOST_NODES or max(rows, columns) > MOST_LINES:
        message = (
            f"The smiles have {rows} expiries and {columns} tenors. A cube has at most "
            f"{MOST_LINES} of either and {MOST_NODES:,} nodes. Give smiles of one row the same "
            "`expiry`, and those of one column the same `tenor`."
        )
        raise InputError("out_of_range", message, "smiles")
