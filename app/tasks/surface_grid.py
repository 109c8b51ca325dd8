"""/v1/surface: a document's implied and local vols on a grid."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from app.adapters.registry import MODEL_TYPES
from app.adapters.surface_type import SurfaceType
from app.protocol.problems import blaming, too_large
from app.tasks.shared.plan import Plan, divisible, encode, plan_joining
from app.tasks.shared.portions import portions
from app.tasks.shared.reply_fields import messages
from pricing.compiled import Floats, floats
from pricing.notices import Notice, listing
from pricing.smile.caveats import smile_caveats, strike_caveats
from pricing.smile.dupire import dupire_vols
from schemas import limits
from schemas.pricing import SurfaceReply, SurfaceRequest


class _Row(NamedTuple):
    """One expiry of a grid."""

    forward: float
    implied_vols: Floats
    local_vols: Floats
    notices: tuple[list[Notice], ...]  # of the curve, the smile and the strikes


def plan_surface(request: SurfaceRequest) -> Plan:
    """Plan a document's implied and local vols on a grid."""
    kind, count = _kind_of(request), len(request.expiries)
    if count * len(request.strikes) > limits.GRID_CELLS:
        raise too_large(limits.GRID_CELLS, "expiries times strikes in a grid", "strikes")
    seconds = count * (kind.seconds_to_solve(request.model) + 2e-5 * len(request.strikes))
    join = partial(_reply, request.expiries, request.strikes)

    def plan_for(workers: int | None) -> Plan:
        ends = portions(count, seconds, workers) if kind.solves_expiries_apart else [(0, count)]
        return plan_joining(seconds, [partial(_rows, request, *each) for each in ends], join)

    return divisible(plan_for)


def _kind_of(request: SurfaceRequest) -> SurfaceType[Any, Any]:
    kind = MODEL_TYPES[request.model.type]
    assert isinstance(kind, SurfaceType)
    return kind


def _rows(request: SurfaceRequest, first: int, end: int) -> list[_Row]:
    with blaming("model"):
        surface = _kind_of(request).surface(request.model)
    rows, is_relative = [], request.strike_type == "moneyness"
    for expiry in request.expiries[first:end]:
        with blaming("model"):
            smile = surface.smile(expiry)
        strikes = floats(request.strikes) * (smile.forward if is_relative else 1.0)
        implied, local = smile.vols(strikes, smile.black), smile.local_vols(strikes)
        local = dupire_vols(smile, strikes) if local is None else local
        notices = (
            surface.curve.notices(expiry),
            smile_caveats(smile),
            strike_caveats(smile, strikes),
        )
        rows.append(_Row(smile.forward, implied, local, notices))
    return rows


def _reply(expiries: list[float], strikes: list[float], parts: Sequence[list[_Row]]) -> bytes:
    rows, notices = list(chain(*parts)), dict[tuple[int, str], Notice]()
    for row in rows:  # one notice of each kind will do for the whole grid
        for source, found in enumerate(row.notices):
            for notice in found:
                notices.setdefault((source, notice.code), notice)
    reply: SurfaceReply = {
        "expiries": expiries,
        "forwards": [row.forward for row in rows],
        "strikes": strikes,
        "implied_vols": [row.implied_vols.tolist() for row in rows],
        "local_vols": [row.local_vols.tolist() for row in rows],
        "warnings": messages(notices.values()),
    }
    incomplete = [
        expiry
        for expiry, row in zip(expiries, rows, strict=True)
        if not np.isfinite(row.implied_vols + row.local_vols).all()
    ]
    if incomplete:
        message = (
            f"Some vols at expiry {listing(incomplete)} are null, since the price or the density "
            "there is lost in rounding. Use strikes nearer the forward."
        )
        reply["warnings"].append({"code": "no_vol", "message": message})
    return encode(reply)
