"""A table's records as the smiles of a market."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from app.importing.account import bad_parameter, few, unreadable
from app.importing.caps import are_flat_vols, caps_of
from app.importing.deltas import ask_for_conventions, vols_at_strikes
from app.importing.expiries import Group, group_by_expiry
from app.importing.files.sheets import file_too_large
from app.importing.forwards import (
    LARGEST_RATE,
    SmileTerms,
    ask_for_forwards,
    check_one_level,
    given_dividends,
    smile_terms,
    spot_of,
)
from app.importing.layout.tables import MOST_REPEATS
from app.importing.prices import forward_in_coin, paired, settle_option_types, settle_units
from app.importing.quotes import Quote, per_unit_of, quote_roles, quote_type_of, quotes_of
from app.importing.selection import Selected
from app.importing.source import Source, typical
from app.importing.strikes import Ladder, ladder_of
from app.importing.vocabulary import Role
from schemas import limits
from schemas.common import OptionType, QuoteType


class _Units(NamedTuple):
    """What the numbers mean. Each is settled once, for the whole market."""

    ladder: Ladder
    kind: QuoteType
    per_unit: float
    is_rates: bool
    spot: float | None


class _Line(NamedTuple):
    strike: float
    side: OptionType | None
    values: list[float | None]  # the mid, the bid and the ask
    weight: float | None
    row: int


def market_of(selected: Selected) -> dict[str, Any]:
    """Build the reply's `market`, or its `caps` if the quotes are flat vols."""
    source, valuation, _ = selected
    roles, is_vols = quote_roles(source)
    groups, smiles = _quoted(selected, roles)
    check_one_level(source, groups)
    units = _units(source, groups, smiles, is_vols)
    ladder, kind, per_unit, is_rates, spot = units
    is_flat = (
        not groups[0].tenor and kind != "price" and are_flat_vols(source, is_rates)
    ) or source.options.cap_vols == "flat"
    is_paired = kind == "price" and _are_absolute(ladder, smiles)
    has_parity = [is_paired and bool(paired(quotes)) for quotes in smiles]
    dividends = given_dividends(source, valuation)
    terms = smile_terms(source, groups, spot, is_rates, has_parity, dividends)
    found = list(zip(groups, smiles, terms, strict=True))
    if is_flat:
        source.account.stop_if_asking()
        return {"caps": caps_of(source, found, ladder, kind, per_unit)}
    lacking = {
        g.id: g
        for (g, _, own), by_parity in zip(found, has_parity, strict=True)
        if own.forward is None and not by_parity
    }
    if len(lacking) == len(groups) or (lacking and kind != "price"):
        ask_for_forwards(source, list(lacking.values()), spot, is_rates)
    over_atm = kind != "price" and ladder.kind != "delta" and _is_over_atm(source, smiles)
    source.account.stop_if_asking()

    entries = []
    for group, quotes, own in found:
        own, lines = _lines(source, group, quotes, own, units, group.id in lacking)
        if lines and kind != "price":
            lines = _over_atm(source, lines, quotes) if over_atm else _one_atm(lines, quotes, group)
        if lines:
            entries.append(_smile(source, group, own, kind, lines))
        quotes.clear()  # its memory serves the next smile
    if not entries or not all(map(math.isfinite, _numbers_in(entries))):
        reasons = " ".join(
            w["message"] for w in source.account.warnings() if w["code"] == "rows_skipped"
        )
        raise unreadable(f"No smile could be made. {reasons or 'The numbers are too large.'}")
    _check_repeats(source, entries)
    _name_tenors(source, groups, entries)
    extras = {
        "valuation_date": valuation and valuation.date().isoformat(),
        "spot": spot,
        "exercise": source.options.exercise,
        "dividends": dividends,
    }
    return {
        "market": {"smiles": entries, **{name: value for name, value in extras.items() if value}}
    }


def _quoted(
    selected: Selected, roles: tuple[Role | None, ...]
) -> tuple[list[Group], list[list[Quote]]]:
    source, groups, smiles, count = selected.source, [], [], 0
    for group in group_by_expiry(selected):
        if quotes := quotes_of(source, group, roles):
            groups.append(group)
            smiles.append(quotes)
        if (count := count + len(quotes)) > limits.QUOTES:
            raise file_too_large(limits.QUOTES, "quotes in a file")
    if len(groups) > limits.SMILES:
        raise file_too_large(limits.SMILES, "smiles in a file")
    if not groups:
        source.account.stop_if_asking()
        warnings = source.account.warnings()
        cure = (
            " If they had not, give an earlier `valuation_date`, or a time of day and "
            "`expiry_time`."
        )
        reasons = " ".join(w["message"] + cure * (w["code"] == "expired") for w in warnings)
        raise unreadable(f"No quote in the file is usable. {reasons}")
    return groups, smiles


def _units(source: Source, groups: list[Group], smiles: list[list[Quote]], is_vols: bool) -> _Units:
    spot, strikes = spot_of(source), [quote.strike for smile in smiles for quote in smile]
    size = typical(smile[0].middle or 0.0 for smile in smiles) or 0.0
    ladder = ladder_of(source, groups, strikes, spot, size)
    if ladder.kind == "delta":
        if source.options.quote_type not in (None, "black_vol"):
            raise bad_parameter(
                "quote_type",
                "Quotes by delta must be Black vols. If these are at strikes, give `strike_type`.",
            )
        settle_option_types(source, smiles, are_prices=False)
        ask_for_conventions(source, smiles)
        return _Units(
            ladder, "black_vol", per_unit_of(source, smiles, "black_vol", False), False, spot
        )
    highest = max(abs(strike.value.in_decimals(ladder.per_unit)) for strike in strikes)
    is_rates = spot is None and ladder.kind != "moneyness" and highest <= LARGEST_RATE
    kind = quote_type_of(source, smiles, is_vols, is_rates)
    per_unit = per_unit_of(source, smiles, kind, is_rates)
    settle_option_types(source, smiles, are_prices=kind == "price")
    if kind == "price" and _are_absolute(ladder, smiles):
        ladder = ladder._replace(per_unit=settle_units(source, smiles, ladder.per_unit))
    return _Units(ladder, kind, per_unit, is_rates, spot)


def _are_absolute(ladder: Ladder, smiles: list[list[Quote]]) -> bool:
    return ladder.kind == "absolute" and not any(q.strike.is_offset for own in smiles for q in own)


def _lines(
    source: Source,
    group: Group,
    quotes: list[Quote],
    terms: SmileTerms,
    units: _Units,
    lacks_forward: bool,
) -> tuple[SmileTerms, list[_Line]]:
    """A smile's quotes in decimals and in cash, at absolute strikes."""
    ladder, scale = units.ladder, 1.0
    if ladder.kind == "delta":
        found = vols_at_strikes(source, group, quotes, terms, units.spot, units.per_unit)
        return terms, [_Line(strike, None, vols, None, row) for strike, vols, row in found]
    if units.kind == "price" and source.options.premium == "coin":
        forward = terms.forward or forward_in_coin(paired(quotes, ladder.per_unit))
        terms, scale = SmileTerms(forward, 1.0, None), forward or math.nan
        source.account.note(
            "Premiums in coin were multiplied by the forward; the discount is then 1."
        )
    if lacks_forward or math.isnan(scale):
        for quote in quotes:
            source.account.skip(quote.row, "its expiry has no call and put to imply a `forward`")
        return terms, []
    return terms, [
        _Line(
            ladder.level(quote.strike, terms.forward or 0.0, units.spot),
            quote.side,
            [n and scale * n.in_decimals(units.per_unit) for n in quote.numbers],
            quote.weight,
            quote.row,
        )
        for quote in quotes
    ]


def _name_tenors(source: Source, groups: list[Group], smiles: list[dict[str, Any]]) -> None:
    """A market that holds an ATM matrix is for `sabr_cube`, which needs each swap's length."""
    tenors = {group.id: group.tenor for group in groups if group.tenor}
    if any(smile["id"] in tenors and len(smile["strikes"]) == 1 for smile in smiles):
        source.account.note(
            "The file has an ATM matrix of expiry by tenor. Fit it as a `sabr_cube`."
        )
        for smile in (smile for smile in smiles if smile["id"] in tenors):
            smile["tenor"] = tenors[smile["id"]]


def _smile(
    source: Source, group: Group, terms: SmileTerms, kind: QuoteType, lines: list[_Line]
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
        atm = max(
            (q.numbers[0].written for q in quotes if _is_atm(q) and q.numbers[0]), default=None
        )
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


def _one_atm(lines: list[_Line], quotes: list[Quote], group: Group) -> list[_Line]:
    """Where an ATM matrix and a cube both have a swaption's ATM vol, the cube's is kept."""
    if not group.tenor or len(lines) != len(quotes):
        return lines
    centres = [line for line, quote in zip(lines, quotes, strict=True) if _is_atm(quote)]
    is_shared = len(centres) == 2 and len(lines) == len({line.strike for line in lines}) + 1 > 2
    return [line for line in lines if not (is_shared and line is centres[1])]


def _numbers_in(smiles: list[dict[str, Any]]) -> Iterator[float]:
    fields = (value for smile in smiles for value in smile.values())
    items = (item for value in fields for item in (value if isinstance(value, list) else [value]))
    return (item for item in items if isinstance(item, float))


def _check_repeats(source: Source, smiles: list[dict[str, Any]]) -> None:
    repeats, example = 0, ""
    for smile in smiles:
        options = Counter(
            zip(smile["strikes"], smile.get("option_types") or smile["strikes"], strict=True)
        )
        repeats += options.total() - len(options)
        if repeats and not example:
            example = f"strike {options.most_common(1)[0][0][0]:g} of {smile['id']}"
    facts = f"{repeats} quotes repeat an option, such as {example}."
    if repeats > MOST_REPEATS * sum(len(smile["strikes"]) for smile in smiles):
        cure = "Give the `range` of the rows to read."
        if unknown := source.table.header.unknown:
            cure = (
                f"If one of the columns {few(unknown, 12)} tells them apart, name it as in "
                "`columns=expiry:Header`, or as the `option_type`, `valuation_date` or "
                "`underlying`. "
                "Or give the `range` of the rows to read."
            )
        raise unreadable(f"{facts} The file seems to hold several markets. {cure}")
    if repeats:
        source.account.warn("repeated_quotes", f"{facts} A calibration uses the first of each.")
