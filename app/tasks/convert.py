"""/v1/convert: turn prices, Black vols and normal vols into each other."""

from functools import partial

import numpy as np

from app.adapters.markets import PER_UNIT
from app.protocol.problems import bad_field
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import (
    at_strikes,
    black_vol_notices,
    call_flags,
    check_length,
    messages,
)
from pricing.compiled import Flags, Floats, floats
from pricing.market.checks.cross_check import contradictions
from pricing.market.checks.findings import BELOW_INTRINSIC
from pricing.market.cleaning import clean
from pricing.market.quotes import NormalVols, RawSmile, Weighting
from pricing.notices import Notice, listing
from pricing.vanilla.conversion import intrinsic_values, log_time_values, option_prices
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas.pricing import ConvertRequest, Quoted


def plan_convert(request: ConvertRequest) -> Plan:
    """Plan the conversion of one expiry's quotes."""
    return Plan(3e-6 * len(request.strikes), [partial(_convert, request)])


def _convert(request: ConvertRequest) -> bytes:
    per_unit, discount = PER_UNIT[request.strike_unit] or 1.0, request.discount
    strikes, forward = floats(request.strikes) / per_unit, request.forward / per_unit
    check_length(len(request.quotes), strikes.size, "quotes")
    is_call = call_flags(request.option_type, strikes.size)
    doubts = _cross_checked(request, strikes, forward, is_call)
    quotes = floats(request.quotes) / (PER_UNIT[request.quote_unit] or 1.0)
    if request.premium == "coin" and request.quote_type == "price":
        quotes *= forward * discount
    quotes[np.isinf(quotes)] = np.nan
    where = (strikes, forward, request.expiry)

    given = {"normal_vol": NORMAL, "black_vol": VolConvention(False, request.shift), "price": None}[
        request.quote_type
    ]
    if given is None:
        log_prices = log_time_values(quotes, strikes, forward, discount, is_call)
    else:
        log_prices = given.log_prices(quotes, *where)
    # What was given is returned as it came, not through a round trip.
    accepted = np.where(np.isnan(log_prices), np.nan, quotes)
    black = VolConvention(False, request.shift if request.to_shift is None else request.to_shift)
    black_vols = accepted if given == black else black.vols(log_prices, *where)
    normal_vols = accepted if given == NORMAL else NORMAL.vols(log_prices, *where)
    prices = option_prices(log_prices, strikes, forward, discount, is_call) if given else accepted
    bounds = discount * intrinsic_values(strikes, forward, is_call)
    notices = doubts + _unusable_notices(request, strikes, quotes, np.isnan(log_prices), bounds)
    notices += black_vol_notices(black_vols, log_prices, strikes, forward, black.shift)
    reply: Quoted = {
        "strikes": strikes.tolist(),
        "prices": prices.tolist(),
        "black_vols": black_vols.tolist(),
        "normal_vols": normal_vols.tolist(),
        "warnings": messages(notices),
    }
    return encode(reply)


def _cross_checked(
    request: ConvertRequest, strikes: Floats, forward: float, is_call: Flags
) -> list[Notice]:
    """Warnings of what the inputs contradict. Only vols in the wrong unit are refused.

    Any strike has a price, however far out, and a conversion may well be asked for it.
    """
    smile = RawSmile(
        expiry=request.expiry,
        forward=forward,
        quote_type=request.quote_type,
        strikes=strikes,
        quotes=request.quotes,
        is_call=is_call.tolist(),
        discount=request.discount,
        shift=request.shift,
        per_unit=PER_UNIT[request.quote_unit],
        strikes_per_unit=PER_UNIT[request.strike_unit],
        premium=request.premium,
    )
    market = clean([smile], Weighting.EQUAL, normal_vols=NormalVols.IF_FORWARD_NEEDS)
    error = market.errors.get(0)
    if error and (error.field == "quote_unit" or error.code == "out_of_range"):
        raise bad_field(error.code, error.message, *error.path)
    # Each price below intrinsic value has a warning of this route's own.
    return [notice for _, notice in contradictions(market) if notice.code != BELOW_INTRINSIC]


def _unusable_notices(
    request: ConvertRequest, strikes: Floats, quotes: Floats, unusable: Flags, bounds: Floats
) -> list[Notice]:
    notices = []
    if (missing := np.isnan(quotes)).any():
        message = (
            f"There is no finite quote at {at_strikes(strikes[missing])}. Give one to convert."
        )
        notices.append(Notice("missing_quote", message))
    if not (bad := unusable & ~missing).any():
        return notices
    where = at_strikes(strikes[bad])
    if request.quote_type == "price":
        message = (
            f"The price at {where} is below discounted intrinsic value "
            f"({listing(bounds[bad].tolist())}), so it has no vol. Check `forward`, `discount` and "
            "`option_type`."
        )
        return [*notices, Notice(BELOW_INTRINSIC, message)]
    message = (
        f"The vol at {where} gives no price. A vol cannot be negative, and a Black vol needs the "
        f"forward and the strike above minus the `shift` ({request.shift:g})."
    )
    return [*notices, Notice("invalid_vol", message)]
