"""A model document as the underlying of an exotic or a tree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from app.adapters.registry import MODEL_TYPES
from app.adapters.surface_type import curve_of
from app.protocol.problems import bad_field
from app.tasks.shared.documents import priced_at
from pricing.compiled import Floats, floats
from pricing.exotics.product import Underlying
from pricing.exotics.trees.inputs import TreeInputs, model_vols
from pricing.notices import Notice
from pricing.smile.smile import Move, Smile
from pricing.smile.surface import Curve
from schemas.models import ModelDocument
from schemas.sabr import SmileDocument
from schemas.surface_models import SurfaceDocument


def underlying_of(document: ModelDocument, expiry: float | None) -> tuple[Underlying, list[Notice]]:
    """Return what a document's exotics are written on, and what must be said of it."""
    priced = priced_at(document, expiry)
    smile, discount, notices = priced.smile, priced.discount, priced.notices
    if document.spot and smile.forward <= 0.0:
        message = "A spot cannot drift to a forward that is not positive. Leave `spot` out."
        raise bad_field("out_of_range", message, "model", "spot")
    if isinstance(document, SurfaceDocument):
        curve = curve_of(document)
        if not document.spot and len(set(curve.forwards)) > 1:
            message = (
                f"The document has no `spot`, so the underlying is the forward to expiry, "
                f"{smile.forward:.6g}, and has no drift. Give `spot` for it to follow the curve."
            )
            notices = [*notices, Notice("no_spot", message)]
    else:
        forwards = (smile.forward if document.spot else 1.0,)
        curve = Curve(
            expiries=(smile.expiry,), forwards=forwards, discounts=(discount,), spot=document.spot
        )
    carry = partial(_carry, curve if document.spot else None, smile.forward)
    discounts = partial(at_times, curve.discount)
    return Underlying(smile, carry, discounts, priced.convention, curve.expiries), notices


def tree_inputs(document: ModelDocument, underlying: Underlying) -> TreeInputs:
    """Return the carry and the vols from which a document's tree is built."""
    smile, spot = underlying.smile, underlying.spot
    if not spot > 0.0:
        message = "A tree needs a positive underlying. Use the `monte_carlo` engine of /v1/exotics."
        raise bad_field("out_of_range", message, "model", "forward")

    def smile_at(time: float) -> Smile:
        if isinstance(document, SmileDocument):
            return smile.moved(Move(expiry=time - smile.expiry))
        return pricer(time).smile

    pricer = MODEL_TYPES[document.type].pricer(document)
    return TreeInputs(
        spot=spot,
        growth=lambda times: underlying.forwards(times) / spot,
        discount=underlying.discount,
        vols=model_vols(smile_at, underlying.forwards),
    )


def at_times(function: Callable[[float], float], times: Floats) -> Floats:
    """Return a function of one time at many."""
    return floats([function(time) for time in times.tolist()])


def _carry(curve: Curve | None, forward: float, times: Floats) -> Floats:
    return at_times(curve.forward, times) / forward if curve else np.ones(times.size)
