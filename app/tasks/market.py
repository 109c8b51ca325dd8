"""A request's market, brought to years and absolute strikes, and cleaned."""

import re
from datetime import date

from app.problems import bad_fields, too_large
from pricing.market.cleaning import clean
from pricing.market.quotes import Market, RawSmile, Weighting
from pricing.notices import InputError, PricingError
from schemas import limits
from schemas import market as wire
from schemas.common import LARGEST, LONGEST_EXPIRY, SHORTEST_EXPIRY, SMALLEST, FieldError

PER_UNIT = {None: None, "decimal": 1.0, "percent": 100.0, "bp": 10_000.0}
_TENOR_PART = re.compile(r"(\d{1,5}(?:\.\d{1,9})?) ?([DWMY]) ?")
_TENOR = re.compile(f"(?:{_TENOR_PART.pattern}){{1,4}}")
_YEAR_FRACTIONS = {"D": (1, 365), "W": (7, 365), "M": (1, 12), "Y": (1, 1)}


def cleaned_market(given: wire.Market, weighting: Weighting) -> Market:
    """A malformed smile fails alone, but a request with nothing else in it is refused."""
    if sum([len(smile.strikes) for smile in given.smiles]) > limits.QUOTES:
        raise too_large(limits.QUOTES, "quotes in a market", "market", "smiles")
    smiles: list[RawSmile | PricingError] = []
    for smile in given.smiles:
        try:
            smiles.append(_raw_smile(smile, given.valuation_date))
        except InputError as error:
            smiles.append(error)
    market = clean(smiles, weighting)
    errors = market.errors
    if len(errors) == len(market) and all(isinstance(e, InputError) for e in errors.values()):
        faults: list[FieldError] = [
            {"loc": ["market", "smiles", number, *fault.path], "msg": fault.message}
            for number, fault in sorted(errors.items())
        ]
        raise bad_fields(errors[0].code, faults)
    return market


def years_to(expiry: float | str, valuation_date: date | None) -> float:
    years = _years_of_text(expiry, valuation_date) if isinstance(expiry, str) else expiry
    if not SHORTEST_EXPIRY <= years <= LONGEST_EXPIRY:
        message = (
            f"`expiry` comes to {years:.6g} years. Give one in the future, and within "
            f"{LONGEST_EXPIRY:g} years."
        )
        raise InputError("invalid_expiry", message, "expiry")
    return years


def years_of_tenor(text: str) -> float | None:
    if not _TENOR.fullmatch(text):
        return None
    parts = [(float(count), *_YEAR_FRACTIONS[unit]) for count, unit in _TENOR_PART.findall(text)]
    return sum(count * top / bottom for count, top, bottom in parts)


def _years_of_text(expiry: str, valuation_date: date | None) -> float:
    text = expiry.strip().upper()
    if (years := years_of_tenor(text)) is not None:
        return years
    try:
        day = date.fromisoformat(text)
    except ValueError:
        message = (
            f"`expiry` is {expiry!r:.40}. Give a number of years, a tenor such as 3M, or a date "
            "such as 2030-06-28."
        )
        raise InputError("invalid_expiry", message, "expiry") from None
    if valuation_date is None:
        message = "`expiry` is a date, so the market needs a `valuation_date`. Or give years."
        raise InputError("missing_valuation_date", message, "expiry")
    return (day - valuation_date).days / 365.0


def _raw_smile(smile: wire.Smile, valuation_date: date | None) -> RawSmile:
    forward, strikes = smile.forward, smile.strikes
    discount, shift = smile.discount, smile.shift or 0.0
    if forward is not None and not -LARGEST <= forward <= LARGEST:
        raise _out_of_range("forward", forward, "a finite number")
    if discount is not None and not SMALLEST <= discount <= LARGEST:
        raise _out_of_range("discount", discount, "a positive discount factor or annuity")
    if not 0.0 <= shift <= LARGEST:
        raise _out_of_range("shift", shift, "zero or a positive number")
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
    )


def _out_of_range(field: str, value: float, wanted: str) -> InputError:
    return InputError("out_of_range", f"`{field}` is {value:.6g}. Give {wanted}.", field)
