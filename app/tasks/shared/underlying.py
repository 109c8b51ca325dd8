"""A model document as the underlying of an exotic or a tree."""

from functools import partial

import numpy as np

from app.adapters.model_type import curve_to, dividends_of
from app.adapters.registry import MODEL_TYPES
from app.adapters.surface_type import curve_of
from app.protocol.problems import bad_field
from app.tasks.shared.documents import priced_at
from pricing.compiled import Floats
from pricing.exotics.product import Product, Underlying
from pricing.exotics.trees.inputs import TreeInputs, model_vols
from pricing.market.dividends import paid_by
from pricing.notices import Notice
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.caveats import negative_density_notices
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
        curve = curve_to(smile, discount, document.spot, dividends_of(document.dividends))
    underlying = Underlying(
        smile=smile,
        carry=partial(_carry, curve if document.spot else None, smile.forward),
        discount=curve.discounts_at,
        convention=priced.convention,
        pillars=curve.expiries,
        dividends=paid_by(curve.dividends, smile.expiry),
        pays_cash=curve.pays_cash,
    )
    return underlying, notices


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

    def growth(times: Floats) -> Floats:
        return underlying.forwards(times) * underlying.dividend_factors(times) / spot

    pricer = MODEL_TYPES[document.type].pricer(document)
    return TreeInputs(
        spot=spot,
        growth=growth,
        discount=underlying.discount,
        vols=model_vols(smile_at, underlying.forwards),
        dividends=underlying.dividends,
        pays_cash=underlying.pays_cash,
    )


def formula_notices(smile: Smile, product: Product | None = None) -> list[Notice]:
    """Warn if a formula holds arbitrage where a tree or grid that is built on its prices goes."""
    if smile.arbitrage_free:
        return []
    levels = smile.forward + SQRT_TWO_PI * smile.atm_price() * np.linspace(-3.0, 3.0, 25)
    if product:
        levels = np.append(
            levels, [product.lower, product.upper] + [product.strike] * bool(product.side)
        )
    return negative_density_notices(smile, levels[np.isfinite(levels)])


def _carry(curve: Curve | None, forward: float, times: Floats) -> Floats:
    return curve.forwards_at(times) / forward if curve else np.ones(times.size)
