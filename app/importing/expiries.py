"""Sorting records into smiles: one underlying on one day, by expiry and tenor."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cache, partial
from typing import NamedTuple

from app.importing.account import bad_parameter
from app.importing.cells import Cell, number, text_of
from app.importing.contracts import underlying_of
from app.importing.dates import day_order, expiry_and_tenor, has_time, moment, tenor
from app.importing.headings import EXPIRY_ROLES, Role
from app.importing.records import Record
from app.importing.source import Source, few
from schemas.times import LONGEST_EXPIRY, SHORTEST_EXPIRY, years_of_tenor

# An AM-settled option ends at the opening, this long before the close at which quotes are taken.
AM_DAYS = 6.5 / 24.0
_PER_YEAR = {"years": 1.0, "months": 12.0, "days": 365.0, "business_days": 252.0}
_UNIT_WORDS = {
    "business_days": ("business", "trading"),
    "days": ("day", "dte", "dtm"),
    "months": ("month",),
    "years": ("year", "yr"),
}


class _Expiry(NamedTuple):
    years: float
    label: str
    swap: str = ""


@dataclass(slots=True, kw_only=True)
class Group:
    """The records of one smile."""

    id: str
    years: float
    is_swaption: bool
    records: list[Record] = field(default_factory=list)


def group_by_expiry(source: Source) -> tuple[list[Group], datetime | None]:
    """The smiles in order, and the valuation date."""
    day_first = _day_first(source)
    records, valuation = _one_day(source, _one_underlying(source), day_first)
    roles = _expiry_roles(source, valuation, day_first)
    read = cache(partial(_expiry, source, valuation, day_first, _unit(source, roles)))
    groups: dict[_Expiry, Group] = {}
    for record in records:
        cells, contract = record.cells, source.contract(record)
        terms = [cells.get(role, "") for role in roles]
        when = contract and contract.expiry
        if source.options.expiry:
            terms = [source.options.expiry]
        elif when and (not any(terms) or (has_time(when) and valuation and has_time(valuation))):
            terms = [when.isoformat()]
        flag = text_of(cells.get(Role.AM_SETTLED, "")).lower()
        is_am = flag[:1] in "1tya" if flag else bool(contract and contract.is_am)
        swap = cells.get(Role.TENOR, "") if Role.TENOR not in roles else ""
        expiry = read(tuple(terms), swap, is_am)
        if expiry is None:
            source.account.skip(record.row, "its expiry cannot be read")
        elif expiry.years < SHORTEST_EXPIRY:
            source.account.skip(record.row, "it has expired, or expires that day", "expired")
        elif expiry.years > LONGEST_EXPIRY:
            source.account.skip(record.row, f"its expiry is over {LONGEST_EXPIRY:g} years away")
        else:
            if expiry not in groups:
                name = f"{expiry.label}x{expiry.swap}" if expiry.swap else expiry.label
                groups[expiry] = Group(id=name, years=expiry.years, is_swaption=bool(expiry.swap))
            groups[expiry].records.append(record)
    order = sorted(groups, key=lambda e: (e.years, years_of_tenor(e.swap) or 0.0, e.label))
    return [groups[expiry] for expiry in order], valuation


def _day_first(source: Source) -> bool:
    if source.options.day_first is not None:
        return source.options.day_first
    roles = (*EXPIRY_ROLES, Role.VALUATION_DATE)
    order, doubtful = day_order(cell for role in roles for cell in source.cells(role))
    if order is None and doubtful:
        source.account.ask("day_first", f"In {doubtful!r} the day could come first or second.")
    elif order is not None:
        source.account.note(f"Dates have the {'day' if order else 'month'} first.")
    return bool(order)


def _one_underlying(source: Source) -> list[Record]:
    records, wanted = source.table.records, source.options.underlying
    names = [
        contract.underlying
        if (contract := source.contract(record))
        else underlying_of(text_of(record.cells.get(Role.UNDERLYING, "")))
        for record in records
    ]
    known = sorted(set(names) - {""})
    if wanted is None:
        if len(known) > 1:
            source.account.ask("underlying", f"The file has several underlyings: {few(known)}.")
        return records
    if underlying_of(wanted) not in known:
        raise bad_parameter(
            "underlying", f"The file has these underlyings: {few(known) or 'none'}."
        )
    source.account.note(f"Only the rows of {wanted} were read.")
    return [r for r, name in zip(records, names, strict=True) if name == underlying_of(wanted)]


def _one_day(
    source: Source, records: list[Record], day_first: bool
) -> tuple[list[Record], datetime | None]:
    text, account = source.options.valuation_date, source.account
    given = moment(text, False) if text and text[:4].isdigit() else None
    if text and not given:
        raise bad_parameter(
            "valuation_date", "Give a date such as 2030-06-28, or 2030-06-28T16:00Z."
        )
    stated = {cell: moment(cell, day_first) for cell in source.cells(Role.VALUATION_DATE)}
    day_of = {cell: when.date() for cell, when in stated.items() if when}
    days = sorted(set(day_of.values()))
    if len(days) > 1:
        if given is None or given.date() not in days:
            account.ask("valuation_date", f"The file has quotes of several days: {few(days)}.")
            return records, given
        account.note(f"Only the rows of {given.date()} were read.")
        cells = {cell for cell, day in day_of.items() if day == given.date()}
        return [
            record for record in records if record.cells.get(Role.VALUATION_DATE) in cells
        ], given
    if given or not days:
        if given and days and days[0] != given.date():
            account.note(f"The file is dated {days[0]}, and is valued at {given.date()} as asked.")
        return records, given
    when = next(filter(None, stated.values()))
    contract = source.contract(records[0]) if records else None
    if when.weekday() > 4 and contract and contract.expiry and not has_time(contract.expiry):
        friday = when.date() - timedelta(when.weekday() - 4)
        what = f"The file is dated {when.date()}, when the exchange is shut."
        account.assume("valuation_date", f"{what} The quotes are taken to be those of {friday}.")
        return records, datetime.fromisoformat(friday.isoformat())
    account.note(f"The valuation date {when.date()} is from the file.")
    return records, when


def _expiry_roles(source: Source, valuation: datetime | None, day_first: bool) -> list[Role]:
    """The columns that give the expiry, the most exact first."""
    present = {role: cells for role in EXPIRY_ROLES if (cells := source.cells(role))}
    dated = [role for role, cells in present.items() if any(moment(c, day_first) for c in cells)]
    others = [role for role in present if role not in dated]
    if Role.TENOR in others and (Role.EXPIRY in present or len(others) > 1):
        others.remove(Role.TENOR)
    elif Role.TENOR in others and dated:  # the swap's, unless it merely names each date
        pairs = {(r.cells.get(dated[0]), r.cells.get(Role.TENOR)) for r in source.table.records}
        if len(pairs) > len(present[dated[0]]):
            others.remove(Role.TENOR)
    others.sort(key=lambda role: role is not Role.TIME_TO_EXPIRY)
    if not (present or source.options.expiry or source.cells(Role.SYMBOL)):
        source.account.ask("expiry", "The file does not say when the options expire.")
        if valuation is None:
            question = "If that is a date, the date of the quotes is needed too."
            source.account.ask("valuation_date", question)
    return dated + others if valuation else others + dated


def _unit(source: Source, roles: list[Role]) -> str:
    """Of expiries that are bare numbers."""
    if source.options.expiry_unit or source.options.expiry or not roles:
        return source.options.expiry_unit or "years"
    heading, cells = source.heading(roles[0]), source.cells(roles[0])
    values = [n.written for c in cells if (n := number(c, source.mark)) and not moment(c, False)]
    if 2 * len(values) <= len(cells):
        return "years"
    for unit, words in _UNIT_WORDS.items():
        if any(word in heading.words for word in words):
            source.account.note(f"Expiries are in {unit.replace('_', ' ')}.")
            return unit
    if max(values) > LONGEST_EXPIRY:
        source.account.assume("expiry_unit", "Expiries are taken to be in calendar days.")
        return "days"
    if max(values) <= 50.0 and any(value % 1.0 for value in values):
        source.account.assume("expiry_unit", "Expiries are taken to be in years.")
    else:
        question = f"Expiries such as {max(values):g} could be in {', '.join(_PER_YEAR)}."
        source.account.ask("expiry_unit", question)
    return "years"


def _expiry(
    source: Source,
    valuation: datetime | None,
    day_first: bool,
    unit: str,
    terms: tuple[Cell, ...],
    swap: Cell,
    is_am: bool,
) -> _Expiry | None:
    cell = next((term for term in terms if term != ""), "")
    is_given = source.options.expiry is not None
    years_long = number(swap, source.mark)
    swap_name = tenor(swap) or (f"{years_long.written:g}Y" if years_long else "")
    name, swap_name = expiry_and_tenor(cell) or (tenor(cell), swap_name)
    if name:
        return _Expiry(years_of_tenor(name) or 0.0, name, swap_name)
    if when := moment(cell, day_first):
        if valuation is None:
            source.account.ask("valuation_date", "Expiries are dates, but the quotes have none.")
            return _Expiry(1.0, when.isoformat())
        label = next(filter(None, map(tenor, terms)), when.date().isoformat())
        if has_time(when) and has_time(valuation):
            if (when.tzinfo is None) != (valuation.tzinfo is None):
                source.account.assume("valuation_date", "Times are taken to be in one zone.")
                when, valuation = when.replace(tzinfo=None), valuation.replace(tzinfo=None)
            return _Expiry((when - valuation) / timedelta(365), label, swap_name)
        if has_time(when):
            source.account.note("Expiries count whole days, as `valuation_date` has no time.")
        if is_am:
            source.account.note(
                "Series marked -AM settle at the opening, 6.5 hours before the close."
            )
        days = (when.date() - valuation.date()).days - AM_DAYS * is_am
        return _Expiry(days / 365.0, f"{label}-AM" if is_am else label, swap_name)
    if (count := number(cell, "point" if is_given else source.mark)) is None:
        if is_given:
            raise bad_parameter(
                "expiry", "Give years, a tenor such as 3M, or a date such as 2030-06-28."
            )
        return None
    label = f"{count.written:.6g}{'D' if 'days' in unit else unit[0].upper()}"
    return _Expiry(count.written / _PER_YEAR[unit], label, swap_name)
