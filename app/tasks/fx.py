"""/v1/fx: a market of vols at strikes from FX quotes by delta."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from app.adapters.markets import PER_UNIT, years_to
from app.adapters.sabr import sabr_document
from app.protocol.problems import bad_fields
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages, one_of_each_code, smile_name
from pricing.compiled import floats
from pricing.fx.conventions import BrokerQuotes, FxTerms
from pricing.fx.pillars import ROUNDING, PillarSmile, pillar_smile, sabr_through
from pricing.market.arbitrage.call_prices import book_of
from pricing.market.arbitrage.detection import arbitrages_at_mid
from pricing.market.arbitrage.trades import TradeKind
from pricing.market.cleaning import clean
from pricing.market.quotes import QuoteType, RawSmile
from pricing.notices import InputError, Notice, PricingError
from pricing.vanilla.vols import BLACK
from schemas.common import LARGEST, SMALLEST
from schemas.fx import FxPillar, FxRequest, FxSmile

# With no unit stated, an ATM vol above this is taken for percent. So is a rate above it.
SUSPECT = 1.5
# The SABR model may miss a pillar by this share of its vol, which is about half a market's spread.
MOST_MODEL_MISS = 0.02


class _Converted(NamedTuple):
    quoted: dict[str, Any]  # the smile of the reply's market
    result: dict[str, Any]
    notices: list[Notice]


def plan_fx(request: FxRequest) -> Plan:
    """Plan the conversion of all smiles, as one piece of work."""
    return Plan(8e-3 * len(request.smiles), [partial(_fx, request)])


def _fx(request: FxRequest) -> bytes:
    ids = [given.id for given in request.smiles]
    smiles, results, errors, notices = {}, [], {}, []
    for number, given in enumerate(request.smiles):
        try:
            smiles[number], result, caveats = _convert(request, given)
        except PricingError as error:
            errors[number], result = error, {"error": messages([error])[0]}
            caveats = [Notice("smile_skipped", f"It was left out. {error.message}")]
        results.append({"id": given.id, **result})
        notices += [(number, notice) for notice in caveats]
    if not smiles:
        raise bad_fields(
            errors[0].code,
            [{"loc": ["smiles", n, *e.path], "msg": e.message} for n, e in errors.items()],
        )
    notices += _calendar_notices(smiles)
    warnings = one_of_each_code((smile_name(ids, number), notice) for number, notice in notices)
    market = {
        "smiles": [{"id": ids[n], **smile} for n, smile in smiles.items()],
        "spot": request.spot,
    }
    return encode({"market": market, "smiles": results, "warnings": messages(warnings)})


def _convert(request: FxRequest, given: FxSmile) -> _Converted:
    terms, quotes = _terms(request, given), _quotes(request, given)
    discount = math.exp(-given.domestic_rate * terms.expiry)
    try:
        smile = pillar_smile(terms, quotes)
    except PricingError as error:
        raise _negative_wing(request, given) or error from None
    pillars = sorted(_pillars(smile, discount), key=lambda p: given.deltas.index(p["delta"]))
    result: dict[str, Any] = {
        "forward": terms.forward,
        "atm_strike": smile.strikes[quotes.deltas.size],
        "atm_error": smile.errors.atm,
        "pillars": pillars,
    }
    notices = []
    if smile.worst_error > ROUNDING * quotes.atm:
        message = (
            "No smile without arbitrage was found that meets these quotes. The one returned is "
            f"free of it, and misses a quote by {100.0 * smile.worst_error:.2g} vol points; see "
            "its errors. Check `butterflies`, `risk_reversals` and `strangle_type`."
        )
        notices.append(Notice("quotes_not_met", message))
    sabr = sabr_through(terms, smile.strikes, smile.vols)
    misses = np.abs(sabr.vols(smile.strikes, BLACK) - smile.vols) if sabr else floats(math.nan)
    if sabr and np.isfinite(misses).all():
        result["model"] = sabr_document(sabr, "hagan_lognormal", discount) | {"vol_type": "black"}
        result["model_error"] = misses.max()
    if not (misses <= MOST_MODEL_MISS * smile.vols).all():
        by = f" by up to {100.0 * misses.max():.2g} vol points" if "model" in result else ""
        message = (
            f"SABR misses its pillars{by}, so do not price with its `model`. The `market` is "
            "unaffected: calibrate `local_vol` to that."
        )
        notices.append(Notice("model_misses", message))
    quoted = {
        "expiry": terms.expiry,
        "forward": terms.forward,
        "discount": discount,
        "quote_type": "black_vol",
        "quote_unit": "decimal",
        "strikes": smile.strikes.tolist(),
        "quotes": smile.vols.tolist(),
    }
    return _Converted(quoted, result, notices)


def _pillars(smile: PillarSmile, discount: float) -> list[FxPillar]:
    strikes, vols, errors, pillars = smile.strikes, smile.vols, smile.errors, []
    for put, delta in enumerate(errors.deltas.tolist()):
        call = -1 - put
        pillar: FxPillar = {
            "delta": delta,
            "put_strike": strikes[put],
            "call_strike": strikes[call],
            "put_vol": vols[put],
            "call_vol": vols[call],
            "smile_strangle": 0.5 * (vols[put] + vols[call]) - vols[errors.deltas.size],
            "risk_reversal_error": errors.risk_reversals[put],
            "butterfly_error": errors.butterflies[put],
        }
        if smile.market and smile.leg_vols is not None:
            pillar["market_strangle"] = {
                "put_strike": smile.market.strikes[put],
                "call_strike": smile.market.strikes[call],
                "put_vol": smile.leg_vols[put],
                "call_vol": smile.leg_vols[call],
                "price": discount * smile.market.prices[put],
            }
        pillars.append(pillar)
    return pillars


def _negative_wing(request: FxRequest, given: FxSmile) -> PricingError | None:
    """The cause of a failure, in the request's own units, if the quotes add up to no vol."""
    unit = "%" if request.quote_unit == "percent" else ""
    quotes = zip(given.deltas, given.risk_reversals, given.butterflies, strict=True)
    for delta, risk_reversal, butterfly in quotes:
        half = 0.5 * abs(risk_reversal)
        if (vol := given.atm + butterfly - half) <= 0.0:
            field = "butterflies" if -butterfly > half else "risk_reversals"
            sign = "-" if butterfly < 0.0 else "+"
            message = (
                f"The {100.0 * delta:g}-delta {'put' if risk_reversal > 0.0 else 'call'} has ATM + "
                f"butterfly - |risk reversal| / 2 = {given.atm:g} {sign} {abs(butterfly):g} - "
                f"{half:g} = {vol:g}{unit}, which is not a vol. Check "
                f"`{field}`. Give mids, all in one unit: bid sides cannot be combined."
            )
            return PricingError("negative_vol", message, field)
    return None


def _calendar_notices(smiles: dict[int, dict[str, Any]]) -> list[tuple[int, Notice]]:
    """Each smile is free of arbitrage alone, but the quotes may hold it between expiries."""
    if len(smiles) < 2:
        return []
    market = clean(
        [
            RawSmile(
                each["expiry"],
                each["forward"],
                QuoteType.BLACK_VOL,
                each["strikes"],
                each["quotes"],
                per_unit=1.0,
            )
            for each in smiles.values()
        ]
    )
    if market.errors:
        return []
    book, numbers = book_of(market), list(smiles)
    message = (
        "One of its options is dearer than later ones that cover it, which is an arbitrage in "
        "the quotes. Check each `expiry` and `atm`, or `repair` the market with /v1/arbitrage."
    )
    trades = arbitrages_at_mid(book, book.mids)
    return [
        (numbers[market.owner(column)], Notice("calendar_arbitrage", message))
        for column in trades.sold[trades.kinds == TradeKind.CALENDAR].tolist()
    ]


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
        market_strangles=request.strangle_type == "market",
    )


def _quotes(request: FxRequest, given: FxSmile) -> BrokerQuotes:
    deltas, per_unit = floats(given.deltas), PER_UNIT[request.quote_unit] or 1.0
    for name in ("risk_reversals", "butterflies"):
        if (count := len(getattr(given, name))) != deltas.size:
            message = f"`{name}` has {count} entries for {deltas.size} deltas. Give one for each."
            raise InputError("length_mismatch", message, name)
        if not np.isfinite(getattr(given, name)).all():
            raise InputError("out_of_range", f"Give finite `{name}`.", name)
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
