"""Positions and hedge instruments, sorted by the smile that prices them."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from app.protocol.problems import bad_field, too_large
from app.tasks.shared.payoff_terms import KINDS, payoff_terms, terms_of
from pricing.book.payoffs import Terms
from pricing.compiled import Ints
from schemas import limits
from schemas.common import Label
from schemas.risk import Instrument, Position


class Holding(NamedTuple):
    """What is held on one smile. Places count the positions, and then the hedge instruments."""

    source: int  # a smile of the market, or a document
    expiry: float | None  # if it is not that smile's own
    places: Ints
    positions: int  # how many of the places are
    terms: Terms  # whose owners count through `places`


def holdings_of(
    positions: list[Position],
    instruments: list[Instrument],
    ids: list[Label],
    is_surface: Sequence[bool],
    has_own_expiry: bool,
) -> list[Holding]:
    """`has_own_expiry` is true for a market's smiles, and false for documents."""
    sources: dict[Label, int] = {}
    for source, label in enumerate(ids):
        sources[label] = -1 if label in sources else source
    if len(ids) == 1:
        sources[None] = 0
    groups: dict[tuple[int, float | None], tuple[list[int], list[tuple[int, int, float, float]]]]
    groups, count = {}, 0
    for place, item in enumerate([*positions, *instruments]):
        is_position = place < len(positions)
        loc = (
            ("positions", place)
            if is_position
            else ("hedge", "instruments", place - len(positions))
        )
        source = sources.get(item.smile, -2)
        if item.smile is None and item.expiry and has_own_expiry and is_surface[0]:
            source = 0
        if source < 0:
            raise bad_field("unknown_smile", _no_such_smile(item.smile, ids, source), *loc, "smile")
        if item.expiry is None and is_surface[source] and not has_own_expiry:
            message = "A position on a surface's document needs an `expiry`, in years."
            raise bad_field("missing_field", message, *loc, "expiry")
        if item.expiry is not None and not is_surface[source]:
            message = "This model prices only its smile's own expiry. Leave `expiry` out."
            raise bad_field("wrong_expiry", message, *loc, "expiry")
        places, rows = groups.setdefault((source, item.expiry), ([], []))
        quantity = item.quantity if isinstance(item, Position) else 1.0
        if item.payoff is None and item.strike is not None:
            rows.append((len(places), KINDS[item.option_type], item.strike, quantity))
        elif item.payoff and item.strike is None and "option_type" not in item.model_fields_set:
            rows += payoff_terms(item.payoff, len(places), quantity)
            count += len(item.payoff.points)
        else:
            message = "Give `strike` and `option_type`, or else `payoff`."
            raise bad_field("missing_field", message, *loc, "strike")
        places.append(place)
    if count > limits.STRIKES:
        raise too_large(limits.STRIKES, "payoff points in a book", "positions")
    if sum(expiry is not None for _, expiry in groups) > limits.SMILES:
        raise too_large(limits.SMILES, "different expiries in a book", "positions")
    return [
        Holding(*key, np.array(places), sum(p < len(positions) for p in places), terms_of(rows))
        for key, (places, rows) in sorted(groups.items(), key=lambda g: (g[0][0], g[0][1] or 0.0))
    ]


def _no_such_smile(label: Label, ids: list[Label], source: int) -> str:
    if label is None:
        return "Give the `id` of the smile that it is on."
    if source == -1:
        return f"More than one smile has the id {label!r:.60}. Make the ids differ."
    names = [str(known) for known in ids[:2000] if known is not None]
    nearest = get_close_matches(str(label), names, n=1, cutoff=0.0)
    cure = f"Did you mean {nearest[0]!r:.60}?" if nearest else "Give each smile an `id`."
    return f"No smile has the id {label!r:.60}. {cure}"
