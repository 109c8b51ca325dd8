"""/v1/fx."""

import math
from functools import partial
from typing import Any

import numpy as np

from app.models.sabr import sabr_document
from app.problems import bad_fields
from app.tasks.market import PER_UNIT, years_to
from app.tasks.plan import Plan, encode
from app.tasks.views import messages
from pricing.compiled import floats
from pricing.fx.conventions import FxTerms
from pricing.fx.strangles import (
    BrokerQuotes,
    market_strangles,
    pillar_smile,
    smile_of_market_strangles,
)
from pricing.notices import InputError, Notice, PricingError
from schemas.common import LARGEST, SMALLEST
from schemas.fx import FxPillar, FxRequest, FxSmile

# With no unit stated, an ATM vol above this is taken for percent. So is a rate above it.
SUSPECT = 1.5


def plan_fx(request: FxRequest) -> Plan:
    seconds = sum(3e-3 * (1 + len(smile.deltas)) for smile in request.smiles)
    return Plan(seconds, [partial(_fx, request)])


def _fx(request: FxRequest) -> bytes:
    smiles, results, errors = [], [], {}
    for number, given in enumerate(request.smiles):
        try:
            smile, result = _convert(request, given)
        except PricingError as error:
            errors[number], result = error, {"error": messages([error])[0]}
        else:
            smiles.append({"id": given.id, **smile})
        results.append({"id": given.id, **result})
    if not smiles:
        raise bad_fields(
            errors[0].code,
            [{"loc": ["smiles", n, *e.path], "msg": e.message} for n, e in errors.items()],
        )
    notices = [
        Notice("smile_skipped", f"Smile {number} was left out. {error.message}")
        for number, error in errors.items()
    ]
    market = {"smiles": smiles, "spot": request.spot}
    return encode({"market": market, "smiles": results, "warnings": messages(notices)})


def _convert(request: FxRequest, given: FxSmile) -> tuple[dict[str, Any], dict[str, Any]]:
    terms, quotes = _terms(request, given), _quotes(request, given)
    discount, count = math.exp(-given.domestic_rate * terms.expiry), quotes.deltas.size
    if request.strangle_type == "market":
        smile = smile_of_market_strangles(terms, quotes)
    else:
        smile = pillar_smile(terms, quotes, quotes.butterflies)
    strikes, vols = smile.strikes.tolist(), smile.vols.tolist()
    pillars: list[FxPillar] = [
        {
            "delta": delta,
            "put_strike": strikes[i],
            "call_strike": strikes[-1 - i],
            "put_vol": vols[i],
            "call_vol": vols[-1 - i],
            "smile_strangle": smile.strangles[i],
        }
        for i, delta in enumerate(quotes.deltas.tolist())
    ]
    if request.strangle_type == "market":
        legs, prices = market_strangles(terms, quotes)
        leg_vols = smile.vols_at(legs)
        for i, pillar in enumerate(pillars):
            pillar["market_strangle"] = {
                "put_strike": legs[i],
                "call_strike": legs[count + i],
                "put_vol": leg_vols[i],
                "call_vol": leg_vols[count + i],
                "price": discount * prices[i],
            }
    pillars.sort(key=lambda pillar: given.deltas.index(pillar["delta"]))
    quoted = {
        "quote_type": "black_vol",
        "quote_unit": "decimal",
        "strikes": strikes,
        "quotes": vols,
    }
    return (
        {"expiry": terms.expiry, "forward": terms.forward, "discount": discount, **quoted},
        {
            "forward": terms.forward,
            "atm_strike": strikes[count],
            "pillars": pillars,
            "model": sabr_document(smile.sabr, "hagan_lognormal", discount),
        },
    )


def _terms(request: FxRequest, given: FxSmile) -> FxTerms:
    expiry = years_to(given.expiry, request.valuation_date)
    if (given.forward is None) == (given.foreign_rate is None):
        raise InputError("missing_field", "Give one of `foreign_rate` and `forward`.", "forward")
    for name in ("domestic_rate", "foreign_rate"):
        rate = getattr(given, name) or 0.0
        if not (abs(rate) <= SUSPECT and abs(rate) * expiry < 15.0):
            raise InputError("out_of_range", f"`{name}` is {rate:g}. Give it in decimals.", name)
    forward = given.forward
    if forward is None:
        forward = request.spot * math.exp(
            (given.domestic_rate - (given.foreign_rate or 0.0)) * expiry
        )
    if not SMALLEST <= forward <= LARGEST:
        raise InputError(
            "out_of_range", f"The forward is {forward:g}. Give a positive one.", "forward"
        )
    foreign_discount = forward / request.spot * math.exp(-given.domestic_rate * expiry)
    return FxTerms(
        forward=forward,
        expiry=expiry,
        delta_factor=foreign_discount
        if (given.delta_type or request.delta_type) == "spot"
        else 1.0,
        premium_adjusted=request.premium_adjusted,
        delta_neutral=(given.atm_type or request.atm_type) == "delta_neutral",
    )


def _quotes(request: FxRequest, given: FxSmile) -> BrokerQuotes:
    deltas, per_unit = floats(given.deltas), PER_UNIT[request.quote_unit] or 1.0
    for name in ("risk_reversals", "butterflies"):
        if (count := len(getattr(given, name))) != deltas.size:
            message = f"`{name}` has {count} entries for {deltas.size} deltas. Give one for each."
            raise InputError("length_mismatch", message, name)
    if not ((deltas >= 1e-4) & (deltas < 0.5)).all() or np.unique(deltas).size < deltas.size:
        message = "Give different `deltas`, each a decimal between 0.0001 and 0.5, such as 0.25."
        raise InputError("out_of_range", message, "deltas")
    if request.quote_unit is None and given.atm > SUSPECT:
        message = f"An ATM vol of {given.atm:g} is not plausible as a decimal. Set `quote_unit`."
        raise InputError("suspicious_units", message, "atm")
    if not 1e-6 <= given.atm / per_unit <= 10.0:
        raise InputError("out_of_range", f"`atm` is {given.atm:g}. Give a positive vol.", "atm")
    order = deltas.argsort()
    risk_reversals, butterflies = floats(given.risk_reversals), floats(given.butterflies)
    return BrokerQuotes(
        given.atm / per_unit,
        deltas[order],
        risk_reversals[order] / per_unit,
        butterflies[order] / per_unit,
    )
