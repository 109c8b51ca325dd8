"""A request's market, brought to years and absolute strikes, and cleaned."""

import math
from datetime import date

from app.adapters.model_type import dividends_of
from app.protocol.problems import bad_field, bad_fields, too_large
from pricing.compiled import floats
from pricing.market.cleaning import clean
from pricing.market.financing import Financing
from pricing.market.quotes import Market, NormalVols, RawSmile, Weighting
from pricing.notices import InputError, Notice, PricingError
from schemas import limits
from schemas import market as wire
from schemas.common import LARGEST, LONGEST_EXPIRY, SHORTEST_EXPIRY, SMALLEST, FieldError
from schemas.times import TimeError, moment_of, years_of

PER_UNIT = {None: None, "decimal": 1.0, "percent": 100.0, "bp": 10_000.0}
# Within this many years of expiry, the hours that whole days leave out move a vol by a few percent.
FEW_DAYS = 5.0 / 365.0
_WHOLE_DAYS = Notice(
    "whole_days",
    "Only one of `expiry` and `valuation_date` has a time of day, so whole days were counted. This "
    "near to expiry the hours matter: give both a time.",
)


def cleaned_market(
    given: wire.Market, weighting: Weighting, normal_vols: NormalVols = NormalVols.NEVER
) -> Market:
    """A request's market, ready to fit, or a refusal if every smile in it is malformed."""
    if sum([len(smile.strikes) for smile in given.smiles]) > limits.QUOTES:
        raise too_large(limits.QUOTES, "quotes in a market", "market", "smiles")
    market = checked_market(given, weighting, normal_vols)
    errors = market.errors
    if len(errors) == len(market) and all(isinstance(e, InputError) for e in errors.values()):
        faults: list[FieldError] = [
            {"loc": ["market", "smiles", number, *fault.path], "msg": fault.message}
            for number, fault in sorted(errors.items())
        ]
        raise bad_fields(errors[0].code, faults)
    return market


def checked_market(given: wire.Market, weighting: Weighting, normal_vols: NormalVols) -> Market:
    """A market cleaned and cross-checked, with every fault in its account and none raised."""
    financing, smiles = financing_of(given), list[RawSmile | PricingError]()
    for smile in given.smiles:
        try:
            raw = _raw_smile(smile, given.valuation_date)
            smiles.append(_discounted(raw, financing) if given.rate is not None else raw)
        except InputError as error:
            smiles.append(error)
    market = clean(smiles, weighting, financing=financing, normal_vols=normal_vols)
    if given.valuation_date is not None:
        for number in (market.expiries < FEW_DAYS).nonzero()[0].tolist():
            if _lacks_a_time(given.smiles[number].expiry, given.valuation_date):
                market.warn(number, _WHOLE_DAYS)
    return market


def financing_of(given: wire.Market) -> Financing:
    """Return what a market says besides its quotes, or refuse what cannot hold together."""
    financing = Financing(
        spot=given.spot,
        zero_rates=zero_rates_of(given.rate),
        dividends=dividends_of(given.dividends),
        is_american=None if given.exercise is None else given.exercise == "american",
    )
    if financing.dividends and given.spot is None:
        message = "`dividends` need a `spot` to be paid from. Give one."
        raise bad_field("missing_field", message, "market", "spot")
    if any(dividend.amount >= (given.spot or 0.0) for dividend in financing.dividends):
        message = "One is worth more than the spot. Give each as cash for one share."
        raise bad_field("out_of_range", message, "market", "dividends")
    priced = (
        [smile for smile in given.smiles if smile.quote_type == "price"]
        if financing.is_american
        else []
    )
    if given.rate is None and priced and all(smile.discount is None for smile in priced):
        message = "Early exercise is worth what interest makes it. Give the `rate`, such as 0.04."
        raise bad_field("missing_field", message, "market", "rate")
    return financing


def zero_rates_of(rate: float | list[wire.ZeroRate] | None) -> tuple[tuple[float, float], ...]:
    """Return a `rate` as expiries and rates, in order."""
    if isinstance(rate, list):
        return tuple(sorted({point.expiry: point.rate for point in rate}.items()))
    return () if rate is None else ((1.0, rate),)


def _discounted(raw: RawSmile, financing: Financing) -> RawSmile:
    if raw.discount is not None:
        return raw
    log_discount = float(financing.log_discounts(floats(raw.expiry))[0])
    if not abs(log_discount) < 30.0:
        message = (
            "The market's `rate` gives an absurd discount at this expiry. Give it in decimals."
        )
        raise InputError("out_of_range", message, "expiry")
    return raw._replace(discount=math.exp(log_discount))


def _lacks_a_time(expiry: float | str, valuation_date: date) -> bool:
    moment = moment_of(expiry) if isinstance(expiry, str) else None
    return moment is not None and type(moment) is not type(valuation_date)


def years_to(expiry: float | str, valuation_date: date | None) -> float:
    """The years to a smile's expiry. It is read after parsing so that a bad one fails alone."""
    if not isinstance(expiry, str) and SHORTEST_EXPIRY <= expiry <= LONGEST_EXPIRY:
        return expiry
    try:
        return years_of(expiry, lambda: valuation_date)
    except TimeError as error:
        message = f"`expiry` is {expiry!r:.40}. {error.message}."
        raise InputError(error.code, message, "expiry") from None


def _raw_smile(smile: wire.Smile, valuation_date: date | None) -> RawSmile:
    forward, strikes = smile.forward, smile.strikes
    discount, shift = smile.discount, smile.shift or 0.0
    if forward is not None and not -LARGEST <= forward <= LARGEST:
        raise _out_of_range("forward", forward, "a finite number")
    if discount is not None and not SMALLEST <= discount <= LARGEST:
        raise _out_of_range("discount", discount, "a positive discount factor or annuity")
    if not 0.0 <= shift <= LARGEST:
        raise _out_of_range("shift", shift, "zero or a positive number")
    if smile.tenor is not None:
        _check_tenor(smile.tenor)
    if strikes_per_unit := PER_UNIT[smile.strike_unit]:
        forward = forward and forward / strikes_per_unit
        strikes = [strike and strike / strikes_per_unit for strike in strikes]
    if forward is None:
        if smile.strike_type != "absolute":
            message = "Strikes relative to the forward need the smile's `forward`. Give it."
            raise InputError("missing_field", message, "forward")
    elif smile.strike_type == "offset":
        strikes = [None if offset is None else forward + offset for offset in strikes]
    elif smile.strike_type == "moneyness":
        if forward <= 0.0:
            raise _out_of_range("forward", forward, "a positive one, or strikes as offsets")
        strikes = [None if ratio is None else forward * ratio for ratio in strikes]
    types = smile.option_types
    return RawSmile(
        years_to(smile.expiry, valuation_date),
        forward,
        smile.quote_type,
        strikes,
        smile.quotes,
        smile.bids,
        smile.asks,
        smile.weights,
        None if types is None else [kind == "call" for kind in types],
        discount,
        shift,
        PER_UNIT[smile.quote_unit],
        strikes_per_unit,
        smile.strike_type,
        smile.premium,
    )


def _check_tenor(tenor: float | str) -> None:
    try:
        years_of(tenor, None)
    except TimeError as error:
        message = f"`tenor` is {tenor!r:.40}. {error.message}."
        raise InputError("out_of_range", message, "tenor") from None


def _out_of_range(field: str, value: float, wanted: str) -> InputError:
    return InputError("out_of_range", f"`{field}` is {value:.6g}. Give {wanted}.", field)
