"""/v1/surface."""

from functools import partial

import numpy as np

from app.adapters.registry import MODEL_TYPES
from app.adapters.surface_type import SurfaceType
from app.protocol.problems import blaming, too_large
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.compiled import floats
from pricing.notices import Notice, listing
from pricing.smile.caveats import smile_caveats, strike_caveats
from pricing.smile.dupire import dupire_vols
from schemas import limits
from schemas.pricing import SurfaceReply, SurfaceRequest


def plan_surface(request: SurfaceRequest) -> Plan:
    """Plan a document's implied and local vols on a grid."""
    if len(request.expiries) * len(request.strikes) > limits.GRID_CELLS:
        raise too_large(limits.GRID_CELLS, "expiries times strikes in a grid", "strikes")
    solve = MODEL_TYPES[request.model.type].seconds_to_solve(request.model)
    seconds = len(request.expiries) * (solve + 2e-5 * len(request.strikes))
    return Plan(seconds, [partial(_surface, request)])


def _surface(request: SurfaceRequest) -> bytes:
    kind = MODEL_TYPES[request.model.type]
    assert isinstance(kind, SurfaceType)
    with blaming("model"):
        surface = kind.surface(request.model)
    reply: SurfaceReply = {
        "expiries": request.expiries,
        "forwards": [],
        "strikes": request.strikes,
        "implied_vols": [],
        "local_vols": [],
        "warnings": [],
    }
    notices: dict[tuple[int, str], Notice] = {}
    incomplete = []
    for expiry in request.expiries:
        with blaming("model"):
            smile = surface.smile(expiry)
        strikes = floats(request.strikes) * (
            smile.forward if request.strike_type == "moneyness" else 1.0
        )
        implied, local = smile.vols(strikes, smile.black), smile.local_vols(strikes)
        local = dupire_vols(smile, strikes) if local is None else local
        reply["forwards"].append(smile.forward)
        reply["implied_vols"].append(implied.tolist())
        reply["local_vols"].append(local.tolist())
        # One notice of each kind will do for the whole grid.
        sources = (
            surface.curve.notices(expiry),
            smile_caveats(smile),
            strike_caveats(smile, strikes),
        )
        for source, found in enumerate(sources):
            for notice in found:
                notices.setdefault((source, notice.code), notice)
        if not np.isfinite(implied + local).all():
            incomplete.append(expiry)
    reply["warnings"] = messages(notices.values())
    if incomplete:
        message = (
            f"Some vols at expiry {listing(incomplete)} are null, since the price or the density "
            "there is lost in rounding. Use strikes nearer the forward."
        )
        reply["warnings"].append({"code": "no_vol", "message": message})
    return encode(reply)
