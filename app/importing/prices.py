"""What prices themselves reveal: which are calls, and the units of premiums and strikes."""

from typing import NamedTuple

from app.importing.account import few
from app.importing.quotes import Quote, trend
from app.importing.source import Source, typical
from schemas.common import OptionType

# A run of prices is told to be calls or puts if it is this nearly monotonic.
CLEAR_TREND = 0.7
# Call less put falls by the discount for each unit of strike. Below this, the units differ.
LEAST_DISCOUNT = 0.05
# So many pairs nearest the money give the forward of a chain quoted in coin.
NEAREST_PAIRS = 5
_FLAGS: dict[str, OptionType] = {
    "1": "call",
    "true": "call",
    "0": "put",
    "-1": "put",
    "false": "put",
}


class Pair(NamedTuple):
    """A call and a put of one strike."""

    strike: float
    difference: float  # the call less the put


def settle_option_types(source: Source, smiles: list[list[Quote]], are_prices: bool) -> None:
    """Give every price its side, or ask. Vols need one only where codes mark calls and puts."""
    quotes = [quote for smile in smiles for quote in smile]
    codes = sorted({quote.code for quote in quotes if quote.side is None}, key=str)
    are_marked = any(isinstance(code, str) for code in codes)
    flags = {code: _FLAGS.get(str(code).lower()) if are_marked else None for code in codes}
    if any(quote.side for quote in quotes) or len(codes) > 2 or source.options.option_codes:
        sides = flags if not source.options.option_codes else {}
        if not any(quote.side for quote in quotes) and are_marked and are_prices:
            _ask_for_codes(source, codes)
    elif are_prices and (are_marked or not source.options.option_type):
        sides = _by_trend(source, smiles, flags)
    else:
        sides = flags
        if len(codes) == 2 and not all(flags.values()) and not source.options.option_type:
            sides = {}
            if are_marked and any(len({q.strike for q in own}) < len(own) for own in smiles):
                _ask_for_codes(source, codes)
    for smile in smiles:
        for quote in (quote for quote in smile if quote.side is None):
            quote.side = sides.get(quote.code) or (
                source.options.option_type if are_prices else None
            )
            if quote.side is None and are_prices:
                source.account.skip(quote.row, "it does not say whether it is a call or a put")
        smile[:] = [quote for quote in smile if quote.side or not are_prices]


def _by_trend(
    source: Source, smiles: list[list[Quote]], flags: dict[str | int, OptionType | None]
) -> dict[str | int, OptionType | None]:
    """Calls fall with the strike and puts rise, whatever marks them."""
    slopes = {}
    for code in flags:
        own = ([quote for quote in smile if quote.code == code] for smile in smiles)
        slopes[code] = typical(trend(quotes) for quotes in own if len(quotes) > 2) or 0.0
    sides: dict[str | int, OptionType | None] = {
        c: "put" if s > 0.0 else "call" for c, s in slopes.items()
    }
    is_clear = min(map(abs, slopes.values())) >= CLEAR_TREND
    if all(flags.values()) and (sides == flags or not is_clear):
        return flags
    if not is_clear and source.options.option_type:
        return {}
    if not is_clear and len(flags) == 2 and all(isinstance(code, str) for code in flags):
        _ask_for_codes(source, list(flags))
    elif not is_clear:
        question = "The file does not say which prices are of calls and which of puts."
        source.account.ask("option_type", f"{question} If they are vols, use `quote_type`.")
    for code, side in sides.items():
        which, parameter = f"Those marked {code!r}", "option_codes"
        if isinstance(code, int):
            which = (
                "The prices" if len(sides) == 1 else f"Those on the {'right' if code else 'left'}"
            )
            parameter = "option_type"
        what = f"{which} {'rise' if side == 'put' else 'fall'} with the strike, so are of {side}s."
        source.account.assume(parameter, what)
    return sides


def _ask_for_codes(source: Source, codes: list[str | int]) -> None:
    question = f"Calls and puts are marked {few(codes)}. List a call's code and then a put's."
    source.account.ask("option_codes", question)


def paired(quotes: list[Quote], per_unit: float = 1.0) -> list[Pair]:
    """The strikes of a smile at which both sides have a price."""
    calls, puts = (
        {
            q.strike.value.in_decimals(per_unit): q.middle
            for q in quotes
            if q.side == side and q.middle
        }
        for side in ("call", "put")
    )
    return [Pair(strike, calls[strike] - puts[strike]) for strike in sorted(calls.keys() & puts)]


def settle_units(source: Source, smiles: list[list[Quote]], per_unit: float) -> float:
    """The strikes' unit, corrected by parity. Asks if the premiums look to be in coin."""
    lines = [line for quotes in smiles if (line := _parity_line(paired(quotes, per_unit)))]
    slope, level = typical(s for s, _ in lines), typical(c for _, c in lines)
    options, contract = source.options, source.contract(source.table.records[0])
    if options.premium == "coin":
        return per_unit
    if slope is None or level is None:
        in_coin = bool(contract and contract.may_be_in_coin)
    else:
        in_coin = slope < 0.5 and abs(level - 1.0) < 0.1  # a call struck at 0 is worth one coin
    if in_coin and options.premium is None:
        question = "The prices look to be in units of the underlying (`coin`), not in `cash`."
        source.account.ask("premium", question)
    elif slope is not None and slope < LEAST_DISCOUNT and options.strike_scale is None:
        if 3e-4 < slope < 1.2e-3:
            source.account.assume("strike_scale", "By put-call parity, strikes are times 1000.")
            return 1000.0 * per_unit
        question = f"By put-call parity, strikes are some {1.0 / slope:.3g} times too large."
        source.account.ask("strike_scale", question)
    return per_unit


def forward_in_coin(pairs: list[Pair]) -> float | None:
    """The forward of prices in coin, in which call less put is 1 - strike / forward."""
    nearest = sorted(pairs, key=lambda pair: abs(pair.difference))[:NEAREST_PAIRS]
    return typical(strike / (1.0 - gap) for strike, gap in nearest if gap < 1.0 and strike > 0.0)


def _parity_line(pairs: list[Pair]) -> tuple[float, float] | None:
    """Minus the slope of call less put, and its value at a strike of 0."""
    apart = (len(pairs) + 1) // 2
    slope = typical(
        (low.difference - high.difference) / (high.strike - low.strike)
        for low, high in zip(pairs, pairs[apart:], strict=False)
    )
    if slope is None or not slope > 0.0:
        return None
    return slope, typical(gap + slope * strike for strike, gap in pairs) or 0.0
