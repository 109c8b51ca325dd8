"""Positions and hedge instruments, sorted by the smile that prices them."""

import math
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise, starmap
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from app.protocol.problems import bad_field, too_large
from app.tasks.shared.payoff_terms import KINDS, payoff_terms, terms_of
from app.tasks.shared.swaptions import NO_SWAP, SwapTerms, check_no_swap, point_of
from pricing.book.payoffs import Terms
from pricing.compiled import Ints, floats
from schemas import limits
from schemas.common import Label
from schemas.risk import Instrument, Position

_Smile = tuple[int, float | None, SwapTerms]  # the first three fields of a `Holding`


class Holding(NamedTuple):
    """What is held on one smile. Places count the positions, and then the hedge instruments."""

    source: int  # a smile of the market, or a document
    expiry: float | None  # if it is not that smile's own
    swap: SwapTerms
    places: Ints
    positions: int  # how many of the places are
    terms: Terms  # whose owners count through `places`

    @property
    def outline(self) -> "BookOutline":
        """Leave out the arrays, which would be slow to send back from a worker."""
        return BookOutline(self.source, self.positions, self.places.size)


class BookOutline(NamedTuple):
    """What the totals need to know of a holding."""

    source: int
    positions: int
    places: int  # how many


def holdings_of(
    positions: list[Position],
    instruments: list[Instrument],
    ids: list[Label],
    fits: Sequence[str],
    has_own_expiry: bool,
) -> list[Holding]:
    """Sort positions and instruments into a holding for each smile that has any.

    `fits` says what each source's model type fits. `has_own_expiry` is true for a market's smiles,
    and false for documents.
    """
    items = [*positions, *instruments]
    # A large book's fields are read from their dictionaries, in a fifth of the time.
    fields = list(map(vars, items))
    keys = list(map(itemgetter("smile", "expiry", *SwapTerms._fields), fields))
    finder = _SmileFinder(ids, fits, has_own_expiry, len(positions))
    # In the order of the request, so that its first fault is the one reported.
    first_places = dict(zip(reversed(keys), range(len(keys) - 1, -1, -1), strict=True))
    smiles = {
        key: finder.find(key[0], key[1], SwapTerms._make(key[2:]), first_places[key])
        for key in dict.fromkeys(keys)
    }
    ordered = sorted(
        dict.fromkeys(smiles.values()), key=lambda s: (s[0], s[1] or 0.0, s[2].tenor or 0.0)
    )
    if sum(expiry is not None or swap != NO_SWAP for _, expiry, swap in ordered) > limits.SMILES:
        raise too_large(limits.SMILES, "different expiries or swaps in a book", "positions")
    ranks = {smile: rank for rank, smile in enumerate(ordered)}
    rank_of_key = {key: ranks[smile] for key, smile in smiles.items()}
    groups = np.fromiter(map(rank_of_key.__getitem__, keys), np.int64)

    places = groups.argsort(kind="stable")
    edges = groups[places].searchsorted(np.arange(len(ordered) + 1))
    owners = np.empty(len(items), np.int64)
    owners[places] = np.arange(len(items)) - edges[groups[places]]
    by_place = _terms_by_place(items, fields, len(positions))
    order = groups[by_place.owners].argsort(kind="stable")
    term_places, kinds = by_place.owners[order], by_place.kinds[order]
    strikes, amounts = by_place.strikes[order], by_place.amounts[order]
    term_edges, term_owners = (
        groups[term_places].searchsorted(np.arange(edges.size)),
        owners[term_places],
    )
    counts = np.bincount(groups[: len(positions)], minlength=len(ordered)).tolist()
    spans, term_spans = (starmap(slice, pairwise(each.tolist())) for each in (edges, term_edges))
    terms = [Terms(term_owners[s], kinds[s], strikes[s], amounts[s]) for s in term_spans]
    return [
        Holding(source, expiry, swap, places[span], count, own)
        for (source, expiry, swap), count, span, own in zip(
            ordered, counts, spans, terms, strict=True
        )
    ]


class _SmileFinder:
    """Finds the source, the expiry and the swap that a position's fields mean."""

    def __init__(
        self, ids: list[Label], fits: Sequence[str], has_own_expiry: bool, positions: int
    ) -> None:
        self._ids, self._fits, self._has_own_expiry = ids, fits, has_own_expiry
        self._positions, self._sources = positions, dict[Label, int]()
        for source, label in enumerate(ids):
            self._sources[label] = -1 if label in self._sources else source
        if len(ids) == 1:
            self._sources[None] = 0

    def find(self, label: Label, expiry: float | None, swap: SwapTerms, place: int) -> _Smile:
        source, loc = self._sources.get(label, -2), _loc(place, self._positions)
        is_placed = expiry or (swap.tenor and self._fits[0] == "cube")
        if label is None and is_placed and self._has_own_expiry and self._fits[0] != "each_smile":
            source = 0
        if source < 0:
            raise bad_field(
                "unknown_smile", _no_such_smile(label, self._ids, source), *loc, "smile"
            )
        if self._fits[source] == "cube":
            self._check_swap(label, expiry, swap, loc)
            return source, expiry, swap
        if swap != NO_SWAP:
            check_no_swap(swap, *loc)
        is_surface = self._fits[source] == "surface"
        if expiry is None and is_surface and not self._has_own_expiry:
            message = "A position on a surface's document needs an `expiry`, in years."
            raise bad_field("missing_field", message, *loc, "expiry")
        if expiry is not None and not is_surface:
            message = "This model prices only its smile's own expiry. Leave `expiry` out."
            raise bad_field("wrong_expiry", message, *loc, "expiry")
        return source, expiry, swap

    def _check_swap(
        self, label: Label, expiry: float | None, swap: SwapTerms, loc: tuple[str | int, ...]
    ) -> None:
        is_placed = expiry is not None or swap.tenor is not None
        if self._has_own_expiry and label is not None and is_placed:
            message = "Give either a quoted `smile`, or an `expiry` and a `tenor`."
            raise bad_field("conflicting_constraints", message, *loc, "smile")
        if is_placed or not self._has_own_expiry:
            point_of(expiry, swap, *loc)


def _terms_by_place(items: list[Instrument], fields: list[dict[str, Any]], positions: int) -> Terms:
    """The terms of all that is held, whose owners are places in the request."""
    amounts = [own.get("quantity", 1.0) for own in fields]
    strikes = floats([math.nan if own["payoff"] else own["strike"] for own in fields])
    kinds = np.array([KINDS[own["option_type"]] for own in fields], np.int64)
    options, rows, points = Terms(np.arange(len(items)), kinds, strikes, floats(amounts)), [], 0
    is_payoff = np.isnan(strikes)
    for place in is_payoff.nonzero()[0].tolist():
        item = items[place]
        if not item.payoff or item.strike is not None or "option_type" in item.model_fields_set:
            message = "Give `strike` and `option_type`, or else `payoff`."
            raise bad_field("missing_field", message, *_loc(place, positions), "strike")
        rows += payoff_terms(item.payoff, place, amounts[place])
        points += len(item.payoff.points)
    if points > limits.STRIKES:
        raise too_large(limits.STRIKES, "payoff points in a book", "positions")
    columns: list[Any] = [
        np.append(own[~is_payoff], more) for own, more in zip(options, terms_of(rows), strict=True)
    ]
    return Terms(*columns)


def _loc(place: int, positions: int) -> tuple[str | int, ...]:
    return (
        ("positions", place) if place < positions else ("hedge", "instruments", place - positions)
    )


def _no_such_smile(label: Label, ids: list[Label], source: int) -> str:
    if label is None:
        return "Give the `id` of the smile that it is on."
    if source == -1:
        return f"More than one smile has the id {label!r:.60}. Make the ids differ."
    names = [str(known) for known in ids[:2000] if known is not None]
    nearest = get_close_matches(str(label), names, n=1, cutoff=0.0)
    cure = f"Did you mean {nearest[0]!r:.60}?" if nearest else "Give each smile an `id`."
    return f"No smile has the id {label!r:.60}. {cure}"
