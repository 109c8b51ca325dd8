"""/v1/price and /v1/density."""

from functools import partial

import numpy as np

from app.models.base import Priced
from app.models.registry import MODEL_TYPES
from app.problems import bad_field
from app.tasks.plan import Plan, encode
from app.tasks.views import (
    at_strikes,
    black_vol_notices,
    call_flags,
    density_view,
    greeks_view,
    messages,
)
from pricing.compiled import floats
from pricing.notices import PricingError
from pricing.vanilla.conversion import option_prices
from pricing.vanilla.vols import NORMAL
from schemas.models import ModelDocument
from schemas.pricing import DensityRequest, PriceReply, PriceRequest

# Greeks price this many moved smiles.
GREEK_SOLVES = 15


def plan_price(request: PriceRequest) -> Plan:
    solve = MODEL_TYPES[request.model.type].seconds_to_solve(request.model)
    seconds = (solve + 1e-6 * len(request.strikes)) * (GREEK_SOLVES if request.include else 1)
    return Plan(seconds, [partial(_price, request)])


def plan_density(request: DensityRequest) -> Plan:
    seconds = MODEL_TYPES[request.model.type].seconds_to_solve(request.model) + 1e-3
    return Plan(seconds, [partial(_density, request)])


def _price(request: PriceRequest) -> bytes:
    smile, discount, notices = _smile(request.model, request.expiry)
    strikes, forward = floats(request.strikes), smile.forward
    is_call = call_flags(request.option_type, strikes.size)
    log_prices, black_vols = smile.log_prices(strikes), smile.vols(strikes, smile.black)
    notices += smile.notices() + smile.strike_notices(strikes)
    if (unpriced := np.isnan(log_prices)).any():
        notices.append(smile.no_price_notice(at_strikes(strikes[unpriced])))
    notices += black_vol_notices(black_vols, log_prices, strikes, forward, smile.black.shift)
    convention = {None: smile.convention, "black": smile.black, "normal": NORMAL}[request.vol_type]
    reply: PriceReply = {
        "strikes": request.strikes,
        "prices": option_prices(log_prices, strikes, forward, discount, is_call).tolist(),
        "black_vols": black_vols.tolist(),
        "normal_vols": smile.vols(strikes, NORMAL).tolist(),
        "vol_type": "normal" if convention.normal else "black",
        "warnings": [],
    }
    if request.include:
        reply["greeks"], caveats = greeks_view(smile, strikes, is_call, discount, convention)
        notices += caveats
    reply["warnings"] = messages(notices)
    return encode(reply)


def _density(request: DensityRequest) -> bytes:
    smile, _, notices = _smile(request.model, request.expiry)
    try:
        return encode(density_view(smile, notices)[0])
    except PricingError as error:
        raise bad_field(error.code, error.message, "model") from None


def _smile(document: ModelDocument, expiry: float | None) -> Priced:
    try:
        return MODEL_TYPES[document.type].smile(document, expiry)
    except PricingError as error:
        raise bad_field(error.code, error.message, "model", *error.path) from None
