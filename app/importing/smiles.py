"""A table's records as the smiles of a market."""

import math
from collections import Counter
from typing import Any, NamedTuple

from app.importing.account import unreadable
from app.importing.expiries import Group, group_by_expiry
from app.importing.forwards import (
    LARGEST_RATE,
    Terms,
    ask_for_forwards,
    dividends_of,
    spot_of,
    terms_of,
)
from app.importing.headings import Role
from app.importing.prices import forward_in_coin, pairs_of, settle_sides, settle_units
from app.importing.quotes import Quote, per_unit_of, quote_roles, quote_type_of, quotes_of
from app.importing.source import Source, typical
from app.importing.strikes import ladder_of
from app.protocol.problems import too_large
from schemas import limits
from schemas.common import OptionType, QuoteType

# A file is refused if more than this share of its quotes repeat an option.
MOST_REPEATS = 0.2


class _Line(NamedTuple):
    strike: float
    side: OptionType | None
    values: list[float | None]  # the mid, the bid and the ask
    weight: float | None
    row: int


def market_of(source: Source) -> dict[str, Any]:
    account, (groups, valuation) = source.account, group_by_expiry(source)
    roles, is_vols = quote_roles(source)
    found = [(group, quotes) for group in groups if (quotes := quotes_of(source, group, roles))]
    if not found:
        account.stop_if_asking()
        reasons = " ".join(warning["message"] for warning in account.warnings())
        raise unreadable(f"No quote in the file is usable. {reasons}")
    groups, smiles = [group for group, _ in found], [quotes for _, quotes in found]
    if len(groups) > limits.SMILES:
        raise too_large(limits.SMILES, "smiles in a file")
    if sum(map(len, smiles)) > limits.QUOTES:
        raise too_large(limits.QUOTES, "quotes in a file")

    spot, strikes = spot_of(source), [quote.strike for smile in smiles for quote in smile]
    ladder = ladder_of(source, strikes, spot, groups[0].is_swaption)
    highest = max(abs(strike.value.in_decimals(ladder.per_unit)) for strike in strikes)
    is_rates = spot is None and ladder.kind != "moneyness" and highest <= LARGEST_RATE
    kind = quote_type_of(source, smiles, is_vols, is_rates)
    per_unit, has_parity = per_unit_of(source, smiles, kind, is_rates), [False] * len(smiles)
    if kind == "price":
        settle_sides(source, smiles)
        if ladder.kind == "absolute" and not any(strike.is_offset for strike in strikes):
            ladder = ladder._replace(per_unit=settle_units(source, smiles, ladder.per_unit))
            has_parity = [bool(pairs_of(quotes)) for quotes in smiles]
    dividends = dividends_of(source, valuation)
    terms = terms_of(source, groups, spot, is_rates, has_parity, dividends)
    lacking = [
        group
        for group, own, by_parity in zip(groups, terms, has_parity, strict=True)
        if own.forward is None and not by_parity
    ]
    if len(lacking) == len(groups) or (lacking and kind != "price"):
        ask_for_forwards(source, lacking, spot)
    over_atm = kind != "price" and _is_over_atm(source, smiles)
    account.stop_if_asking()

    entries = []
    for group, quotes, own in zip(groups, smiles, terms, strict=True):
        scale = 1.0
        if kind == "price" and source.options.premium == "coin":
            forward = own.forward or forward_in_coin(pairs_of(quotes, ladder.per_unit))
            own, scale = Terms(forward, 1.0, None), forward or math.nan
            account.note("Premiums in coin were multiplied by the forward; the discount is then 1.")
        if group in lacking or math.isnan(scale):
            for quote in quotes:
                account.skip(quote.row, "its expiry has no call and put to imply a `forward`")
            continue
        lines = [
            _Line(
                ladder.level(quote.strike, own.forward or 0.0, spot),
                quote.side,
                [n and scale * n.in_decimals(per_unit) for n in quote.numbers],
                quote.weight,
                quote.row,
            )
            for quote in quotes
        ]
        if over_atm:
            lines = _over_atm(source, lines, quotes)
        entries.append(_smile(source, group, own, kind, lines))
    entries = [entry for entry in entries if entry["strikes"]]
    if not entries or not all(map(math.isfinite, _numbers_in(entries))):
        raise unreadable("No smile could be made: the numbers are too large, or no forward shows.")
    _check_repeats(source, entries)
    extras = {
        "valuation_date": valuation and valuation.date().isoformat(),
        "spot": spot,
        "exercise": source.options.exercise,
        "dividends": dividends,
    }
    return {"smiles": entries, **{name: value for name, value in extras.items() if value}}


def _smile(
    source: Source, group: Group, terms: Terms, kind: QuoteType, lines: list[_Line]
) -> dict[str, Any]:
    if kind != "price" and any(line.side for line in lines):
        lines = _out_of_the_money(lines, terms.forward or 0.0)
        source.account.note(
            "Where a call and a put both have a vol, the out-of-the-money one is kept."
        )
    lines.sort(key=lambda line: (line.strike, line.side or ""))
    smile: dict[str, Any] = {"id": group.id, "expiry": group.years}
    smile |= {name: value for name, value in terms._asdict().items() if value is not None}
    smile |= {"quote_type": kind, "strikes": [line.strike for line in lines]}
    if source.options.quote_unit:
        smile["quote_unit"] = "decimal"
    if kind == "price":
        smile["option_types"] = [line.side for line in lines]
        if source.options.premium == "cash":  # or a calibration might doubt it again
            smile["premium"] = "cash"
    columns = {
        name: [line.values[place] for line in lines]
        for place, name in enumerate(("quotes", "bids", "asks"))
    }
    has_spreads = any(any(columns[name]) for name in ("bids", "asks"))
    wanted = ["quotes"] * (any(columns["quotes"]) or not has_spreads) + [
        "bids",
        "asks",
    ] * has_spreads
    smile |= {name: columns[name] for name in wanted}
    if Role.WEIGHT in source.table.headings:
        smile["weights"] = [line.weight for line in lines]
    return smile


def _out_of_the_money(lines: list[_Line], forward: float) -> list[_Line]:
    def is_out(line: _Line) -> bool:
        return line.side == ("call" if line.strike >= forward else "put")

    covered = {line.strike for line in lines if is_out(line) and any(line.values)}
    inside = {line.strike for line in lines if not is_out(line)} - covered
    return [line for line in lines if is_out(line) != (line.strike in inside)]


def _is_atm(quote: Quote) -> bool:
    return quote.strike.value.written == 0.0


def _is_over_atm(source: Source, smiles: list[list[Quote]]) -> bool:
    """Brokers often give the ATM vol, and at other strikes only the difference from it."""
    if source.options.over_atm is not None:
        return source.options.over_atm
    ratios = []
    for quotes in smiles:
        atm = next((q.numbers[0].written for q in quotes if _is_atm(q) and q.numbers[0]), None)
        others = [q.numbers[0].written for q in quotes if not _is_atm(q) and q.numbers[0]]
        if atm is not None and others:
            ratios.append(min(others) / atm if atm else 0.0)
    if (ratio := typical(ratios)) is not None and ratio < 0.25:
        question = "The vols away from the money look like differences from the ATM vol."
        source.account.ask("over_atm", question)
    return False


def _over_atm(source: Source, lines: list[_Line], quotes: list[Quote]) -> list[_Line]:
    centres = [line for line, quote in zip(lines, quotes, strict=True) if _is_atm(quote)]
    centre = max(centres, key=lambda line: line.values[0] or 0.0, default=None)
    if centre is None or not (atm := centre.values[0]):
        for line in lines:
            source.account.skip(line.row, "it has no ATM vol to add the differences to")
        return []
    return [centre] + [
        line._replace(values=[None if value is None else atm + value for value in line.values])
        for line in lines
        if line not in centres
    ]


def _numbers_in(smiles: list[dict[str, Any]]) -> list[float]:
    fields = [value for smile in smiles for value in smile.values()]
    items = [item for value in fields for item in (value if isinstance(value, list) else [value])]
    return [item for item in items if isinstance(item, float)]


def _check_repeats(source: Source, smiles: list[dict[str, Any]]) -> None:
    options = Counter(
        (smile["id"], strike, side)
        for smile in smiles
        for strike, side in zip(
            smile["strikes"], smile.get("option_types") or smile["strikes"], strict=True
        )
    )
    if not (repeats := options.total() - len(options)):
        return
    (label, strike, _), _ = options.most_common(1)[0]
    facts = f"{repeats} quotes repeat an option, such as strike {strike:g} of {label}."
    if repeats > MOST_REPEATS * options.total():
        raise unreadable(
            f"{facts} The file seems to hold several expiries, days or underlyings in a column "
            "that was not recognised. Name it with the parameter `columns`, as in `expiry:Header`."
        )
    source.account.warn("repeated_quotes", f"{facts} A calibration uses the first of each.")
