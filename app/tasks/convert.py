"""/v1/convert."""

from functools import partial

import numpy as np

from app.problems import bad_field
from app.tasks.market import PER_UNIT, years_to
from app.tasks.plan import Plan, encode
from app.tasks.views import at_strikes, black_vol_notices, call_flags, check_length, messages
from pricing.compiled import Flags, Floats, floats
from pricing.market.cleaning import clean
from pricing.market.quotes import RawSmile
from pricing.notices import InputError, Notice, listing
from pricing.vanilla.conversion import intrinsic_values, log_time_values, option_prices
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas.pricing import ConvertRequest, Quoted


def plan_convert(request: ConvertRequest) -> Plan:
    return Plan(2e-6 * len(request.strikes), [partial(_convert, request)])


def _convert(request: ConvertRequest) -> bytes:
    strikes, forward, discount = floats(request.strikes), request.forward, request.discount
    check_length(len(request.quotes), strikes.size, "quotes")
    is_call = call_flags(request.option_type, strikes.size)
    try:
        expiry = years_to(request.expiry, None)
        _check_units(request, expiry)
    except InputError as error:
        raise bad_field(error.code, error.message, *error.path) from None
    quotes = floats(request.quotes) / (PER_UNIT[request.quote_unit] or 1.0)
    quotes[np.isinf(quotes)] = np.nan
    where = (strikes, forward, expiry)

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
    notices = _unusable_notices(request, quotes, np.isnan(log_prices), is_call)
    notices += black_vol_notices(black_vols, log_prices, strikes, forward, black.shift)
    reply: Quoted = {
        "strikes": request.strikes,
        "prices": prices.tolist(),
        "black_vols": black_vols.tolist(),
        "normal_vols": normal_vols.tolist(),
        "warnings": messages(notices),
    }
    return encode(reply)


def _check_units(request: ConvertRequest, expiry: float) -> None:
    if request.quote_unit is None and request.quote_type != "price":
        smile = RawSmile(
            expiry, request.forward, request.quote_type, request.strikes, request.quotes
        )
        error = clean([smile._replace(shift=request.shift)]).errors.get(0)
        if isinstance(error, InputError):
            raise error


def _unusable_notices(
    request: ConvertRequest, quotes: Floats, unusable: Flags, is_call: Flags
) -> list[Notice]:
    strikes, notices = floats(request.strikes), []
    if (missing := np.isnan(quotes)).any():
        message = (
            f"There is no finite quote at {at_strikes(strikes[missing])}. Give one to convert."
        )
        notices.append(Notice("missing_quote", message))
    if not (bad := unusable & ~missing).any():
        return notices
    where = at_strikes(strikes[bad])
    if request.quote_type == "price":
        bounds = request.discount * intrinsic_values(strikes, request.forward, is_call)[bad]
        message = (
            f"The price at {where} is below discounted intrinsic value "
            f"({listing(bounds.tolist())}), so it has no vol. Check `forward`, `discount` and "
            "`option_type`."
        )
        return [*notices, Notice("below_intrinsic", message)]
    message = (
        f"The vol at {where} gives no price. A vol cannot be negative, and a Black vol needs the "
        f"forward and the strike above minus the `shift` ({request.shift:g})."
    )
    return [*notices, Notice("invalid_vol", message)]
