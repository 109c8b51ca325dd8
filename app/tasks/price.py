"""/v1/price and /v1/density."""

from functools import partial
from typing import cast

import numpy as np

from app.adapters.model_type import Priced
from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field, blaming, too_large
from app.tasks.shared.cms_values import cms_values
from app.tasks.shared.documents import GREEK_SOLVES
from app.tasks.shared.payoff_terms import KINDS, payoff_notices, payoff_terms, with_payoffs
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import (
    black_vol_notices,
    check_length,
    density_view,
    greek_columns,
    greek_notices,
    messages,
)
from app.tasks.shared.swaptions import located
from pricing.book.payoffs import Terms, replicate
from pricing.compiled import Floats, floats
from pricing.fx.deltas import strikes_of_deltas
from pricing.notices import Notice
from pricing.smile.variance import variance_swap
from pricing.vanilla.vols import NORMAL
from schemas import limits
from schemas.pricing import DensityRequest, PriceReply, PriceRequest
from schemas.sabr import SabrDocument

# Finding the strikes of deltas reads the smile this many times.
DELTA_SOLVES = 10
CMS_SOLVES = 4  # and a CMS rate, with its greeks, takes this many times as long as options
VARIANCE_SOLVES = 6  # and a variance swap this many


def plan_price(request: PriceRequest) -> Plan:
    """Plan the prices, vols and greeks of a document."""
    if request.strikes and request.deltas:
        raise bad_field(
            "conflicting_constraints", "Give `strikes` or `deltas`, not both.", "deltas"
        )
    count = len(request.strikes or request.deltas)
    count += sum(len(payoff.points) for payoff in request.payoffs)
    if count == 0 and "variance_swap" not in request.include and request.cms is None:
        raise bad_field(
            "missing_field", "Give at least one strike, or `deltas` or `payoffs`.", "strikes"
        )
    if count > limits.STRIKES:
        raise too_large(limits.STRIKES, "strikes and payoff points", "payoffs")
    if request.cms and count > limits.CMS_STRIKES:
        raise too_large(limits.CMS_STRIKES, "strikes and payoff points with `cms`", "strikes")
    solve = MODEL_TYPES[request.model.type].seconds_to_solve(request.model)
    seconds = (solve + 1e-6 * count) * (GREEK_SOLVES if "greeks" in request.include else 1)
    seconds += (1e-3 + VARIANCE_SOLVES * solve) * ("variance_swap" in request.include)
    seconds += (2e-3 + DELTA_SOLVES * solve) * bool(request.deltas)
    seconds += (2e-3 + CMS_SOLVES * seconds) * bool(request.cms)
    return Plan(seconds, [partial(_price, request)])


def plan_density(request: DensityRequest) -> Plan:
    """Plan the density of a document at one expiry."""
    seconds = MODEL_TYPES[request.model.type].seconds_to_solve(request.model) + 1e-3
    return Plan(seconds, [partial(_density, request)])


def _price(request: PriceRequest) -> bytes:
    where = located(request.model, request.expiry, request)
    priced, with_greeks = where.priced.in_vols(request.vol_type), "greeks" in request.include
    smile, discount, convention = priced.smile, priced.discount, priced.convention
    if request.deltas:
        request = _at_strikes_of_deltas(request, priced)
    strikes, count = floats(request.strikes), len(request.strikes)
    book = replicate(_terms(request, strikes), count + len(request.payoffs), smile)
    cms = None
    if request.cms:
        where, discount = where._replace(priced=priced), request.cms.discount
        cms = cms_values(request.cms, where, book, request.tenor, with_greeks)
    prices = cms.rows[0] if cms else discount * book.values(smile)
    log_prices, black_vols = smile.log_prices(strikes), smile.vols(strikes, smile.black)
    notices = priced.notices + payoff_notices(book, prices, smile)
    notices += black_vol_notices(black_vols, log_prices, strikes, smile.forward, smile.black.shift)
    reply: PriceReply = {
        "expiry": smile.expiry,
        "forward": smile.forward,
        "discount": discount,
        "strikes": request.strikes,
        "prices": prices[:count].tolist(),
        "black_vols": black_vols.tolist(),
        "normal_vols": smile.vols(strikes, NORMAL).tolist(),
        "vol_type": "normal" if convention.normal else "black",
        "warnings": [],
    }
    if request.payoffs:
        reply["payoffs"] = {"prices": prices[count:].tolist()}
    if where.sabr:
        reply["model"] = cast(SabrDocument, where.sabr)
    if cms:
        reply["cms"], notices = cms.rate, notices + cms.notices
    if with_greeks:
        rows = cms.rows[1:] if cms else book.greeks(smile, discount, convention)
        notices += greek_notices(smile, rows, book.first_strikes(), convention)
        reply["greeks"] = greek_columns(rows[:, :count], priced)
        if request.payoffs:
            reply["payoffs"]["greeks"] = greek_columns(rows[:, count:], priced)
    if "variance_swap" in request.include:
        swap = variance_swap(smile, convention, where.quoted_range)
        reply["variance_swap"] = {"vol": swap.vol, "share_extrapolated": swap.share_extrapolated}
        notices += swap.notices + _outside_quoted_expiries(request, smile.expiry)
    reply["warnings"] = messages(notices)
    return encode(reply)


def _outside_quoted_expiries(request: PriceRequest, expiry: float) -> list[Notice]:
    expiries = [each.expiry for each in vars(request.model).get("quoted_strikes") or ()]
    if not expiries or expiries[0] * (1.0 - 1e-9) <= expiry <= expiries[-1] * (1.0 + 1e-9):
        return []
    message = (
        f"The quotes ran from expiry {expiries[0]:.6g} to {expiries[-1]:.6g}, so none supports "
        "this variance swap. `share_extrapolated` counts only strikes beyond the nearest expiry's."
    )
    return [Notice("extrapolated", message)]


def _at_strikes_of_deltas(request: PriceRequest, priced: Priced) -> PriceRequest:
    deltas, types = floats(request.deltas), request.option_type
    if "option_type" not in request.model_fields_set:
        types = ["put" if delta < 0.0 else "call" for delta in request.deltas]
    types = types if isinstance(types, list) else [types] * deltas.size
    check_length(len(types), deltas.size, "option_type")
    factor = 1.0
    if request.delta_type == "spot":
        if priced.forward_per_spot is None:
            message = "Spot deltas need the document's `spot`, and a positive forward. Give them."
            raise bad_field("missing_field", message, "model", "spot")
        factor = priced.discount * priced.forward_per_spot
    strikes = strikes_of_deltas(
        priced.smile,
        np.where([kind.endswith(("put", "receiver")) for kind in types], -np.abs(deltas), deltas),
        delta_factor=factor,
        premium_adjusted=request.premium_adjusted,
        convention=priced.convention,
    )
    return request.model_copy(update={"strikes": strikes.tolist(), "option_type": types})


def _terms(request: PriceRequest, strikes: Floats) -> Terms:
    count, types = strikes.size, request.option_type
    if isinstance(types, list):
        check_length(len(types), count, "option_type")
    kinds = [KINDS[name] for name in types] if isinstance(types, list) else KINDS[types]
    options = Terms(np.arange(count), np.full(count, kinds, np.int64), strikes, np.ones(count))
    if not request.payoffs:
        return options
    rows = [row for i, p in enumerate(request.payoffs) for row in payoff_terms(p, count + i)]
    return with_payoffs(options, rows)


def _density(request: DensityRequest) -> bytes:
    priced = located(request.model, request.expiry, request).priced
    with blaming("model"):
        return encode(density_view(priced.smile, priced.notices)[0])
