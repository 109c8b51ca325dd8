"""Positions and hedge instruments, sorted by the smile that prices them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import pairwise, repeat, starmap
from typing import Any, NamedTuple

import numpy as np

from app.protocol.problems import bad_field, too_large
from app.tasks.shared.payoff_terms import KINDS, payoff_terms, with_payoffs
from app.tasks.shared.swaptions import NO_SWAP, SwapTerms, check_no_swap, point_of
from pricing.book.payoffs import Terms, are_plain
from pricing.compiled import Floats, Ints, floats
from schemas import limits
from schemas.common import Label
from schemas.given_fields import GivenFields
from schemas.risk import Position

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
    positions: list[GivenFields],
    instruments: list[GivenFields],
    ids: list[Label],
    fits: Sequence[str],
    has_own_expiry: bool,
) -> list[Holding]:
    """Sort positions and instruments into a holding for each smile that has any.

    `fits` says what each source's model type fits. `has_own_expiry` is true for a market's smiles,
    and false for documents.
    """
    columns = _Columns([*positions, *instruments])
    finder = _SmileFinder(ids, fits, has_own_expiry, len(positions))
    # Each place is known by the first that names its smile in the same way.
    first_places: dict[object, int] = {}
    alike = map(first_places.setdefault, columns.smile_names(), range(len(columns.items)))
    firsts = np.fromiter(alike, np.int64, len(columns.items))
    # In the order of the request, so that its first fault is the one reported.
    smiles = {place: finder.find(columns.items[place], place) for place in first_places.values()}
    ordered = sorted(
        dict.fromkeys(smiles.values()), key=lambda s: (s[0], s[1] or 0.0, s[2].tenor or 0.0)
    )
    if sum(expiry is not None or swap != NO_SWAP for _, expiry, swap in ordered) > limits.SMILES:
        raise too_large(limits.SMILES, "different expiries or swaps in a book", "positions")
    ranks = {smile: rank for rank, smile in enumerate(ordered)}
    rank_by_first = np.empty_like(firsts)
    rank_by_first[list(smiles)] = [ranks[smile] for smile in smiles.values()]
    groups = rank_by_first[firsts].astype(np.min_scalar_type(len(ordered)))  # for a radix sort

    places = groups.argsort(kind="stable")
    edges = groups[places].searchsorted(np.arange(len(ordered) + 1))
    owners = np.empty_like(firsts)
    owners[places] = np.arange(places.size) - edges[groups[places]]
    by_place = _terms_by_place(columns, len(positions))
    is_plain = are_plain(by_place, places.size)
    order = places if is_plain else groups[by_place.owners].argsort(kind="stable")
    term_places, kinds = by_place.owners[order], by_place.kinds[order]
    strikes, amounts = by_place.strikes[order], by_place.amounts[order]
    term_edges, term_owners = (
        groups[term_places].searchsorted(np.arange(edges.size)),
        owners[term_places],
    )
    counts = np.bincount(groups[: len(positions)], minlength=len(ordered)).tolist()
    spans, term_spans = (starmap(slice, pairwise(each.tolist())) for each in (edges, term_edges))
    terms = [Terms(term_owners[s], kinds[s], strikes[s], amounts[s], is_plain) for s in term_spans]
    return [
        Holding(source, expiry, swap, places[span], count, own)
        for (source, expiry, swap), count, span, own in zip(
            ordered, counts, spans, terms, strict=True
        )
    ]


class _Columns:
    """The fields of all that is held, each read at once. One that nothing gives costs nothing."""

    def __init__(self, items: list[GivenFields]) -> None:
        self.items, self.given = items, set[str]().union(*items)

    def __getitem__(self, name: str) -> Iterable[Any]:
        default = repeat(Position.model_fields[name].default, len(self.items))
        return map(dict.get, self.items, repeat(name), default) if name in self.given else default

    def numbers(self, name: str) -> Floats:
        """A numeric field, with NaN for null."""
        return floats(list(self[name]))

    def smile_names(self) -> Iterable[object]:
        """Values that are equal where two items name their smile in the same way."""
        names = [name for name in ("expiry", *SwapTerms._fields) if name in self.given]
        return (
            zip(self["smile"], *map(self.__getitem__, names), strict=True)
            if names
            else self["smile"]
        )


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

    def find(self, item: GivenFields, place: int) -> _Smile:
        label, expiry = item.get("smile"), item.get("expiry")
        swap = SwapTerms._make(map(item.get, SwapTerms._fields))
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


def _terms_by_place(columns: _Columns, positions: int) -> Terms:
    """The terms of all that is held, whose owners are places in the request."""
    items, strikes, amounts = columns.items, columns.numbers("strike"), columns.numbers("quantity")
    kinds = np.fromiter(map(KINDS.__getitem__, columns["option_type"]), np.int64, len(items))
    is_payoff, rows, points = np.isnan(strikes), [], 0
    if "payoff" in columns.given:
        is_payoff |= np.fromiter(map(bool, columns["payoff"]), np.bool_)
    for place in is_payoff.nonzero()[0].tolist():
        item = items[place]
        payoff = item.get("payoff")
        if not payoff or item.get("strike") is not None or "option_type" in item:
            message = "Give `strike` and `option_type`, or else `payoff`."
            raise bad_field("missing_field", message, *_loc(place, positions), "strike")
        rows += payoff_terms(payoff, place, amounts.item(place))
        points += len(payoff.points)
    if points > limits.STRIKES:
        raise too_large(limits.STRIKES, "payoff points in a book", "positions")
    kept = (~is_payoff).nonzero()[0]
    return with_payoffs(Terms(kept, kinds[kept], strikes[kept], amounts[kept]), rows)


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
