"""What prices themselves reveal: which are calls, and the units of premiums and strikes."""

from typing import NamedTuple

from app.importing.quotes import Quote, trend
from app.importing.source import Source, typical
from schemas.common import OptionType

# A run of prices is told to be calls or puts if it is this nearly monotonic.
CLEAR_TREND = 0.7
# Call less put falls by the discount for each unit of strike. Below this, the units differ.
LEAST_DISCOUNT = 0.05
# So many pairs nearest the money give the forward of a chain quoted in coin.
NEAREST_PAIRS = 5


class Pair(NamedTuple):
    strike: float
    difference: float  # the call less the put


def settle_sides(source: Source, smiles: list[list[Quote]]) -> None:
    """Give every price its side, or ask."""
    if given := source.options.option_type:
        for quote in (quote for smile in smiles for quote in smile):
            quote.side = quote.side or given
    if any(quote.side for smile in smiles for quote in smile):
        for smile in smiles:
            for quote in (quote for quote in smile if quote.side is None):
                source.account.skip(quote.row, "it does not say whether it is a call or a put")
            smile[:] = [quote for quote in smile if quote.side]
        return
    blocks = sorted({quote.block for smile in smiles for quote in smile})
    for block in blocks:
        own = [[quote for quote in smile if quote.block == block] for smile in smiles]
        slope = typical(trend(quotes) for quotes in own if len(quotes) > 2) or 0.0
        if abs(slope) < CLEAR_TREND:
            question = "The file does not say which prices are of calls and which of puts."
            source.account.ask("option_type", f"{question} If they are vols, use `quote_type`.")
        side: OptionType = "put" if slope > 0.0 else "call"
        which = "The prices" if len(blocks) == 1 else f"Those on the {('left', 'right')[block]}"
        what = f"{which} {'rise' if slope > 0.0 else 'fall'} with the strike, so are of {side}s."
        source.account.assume("option_type", what)
        for quote in (quote for quotes in own for quote in quotes):
            quote.side = side


def pairs_of(quotes: list[Quote], per_unit: float = 1.0) -> list[Pair]:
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
    lines = [line for quotes in smiles if (line := _parity_line(pairs_of(quotes, per_unit)))]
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
    """In coin, call less put is 1 - strike / forward."""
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
