"""Sorting the records of one market into smiles, by expiry and tenor."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from functools import cache, partial
from typing import NamedTuple

from app.importing.account import bad_parameter, few
from app.importing.cells import Cell, number, text_of
from app.importing.dates import date_in, expiry_and_tenor, has_time, moment, tenor
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES
from app.importing.layout.records import Record
from app.importing.selection import Selected
from app.importing.source import Source
from app.importing.vocabulary import Role
from schemas.times import LONGEST_EXPIRY, SHORTEST_EXPIRY, years_of_tenor

# An AM-settled option ends at the opening, this long before the close at which quotes are taken.
AM_DAYS = 6.5 / 24.0
USUAL_CLOSE = time(16)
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


class _Calendar(NamedTuple):
    valuation: datetime | None
    day_first: bool
    unit: str  # of expiries that are bare numbers
    close: time | None  # the hour of an expiry that has none


@dataclass(slots=True, kw_only=True)
class Group:
    """The records of one smile, and those of other blocks that give its forward and the like."""

    id: str
    years: float
    tenor: str  # of the swap, if it is a swaption's
    records: list[Record] = field(default_factory=list)
    terms: list[Record] = field(default_factory=list)


def group_by_expiry(selected: Selected) -> list[Group]:
    """Make a group for each smile, in order, and report the records that have none."""
    source, valuation, day_first = selected
    account, roles = source.account, _expiry_roles(source, valuation, day_first)
    calendar = _Calendar(valuation, day_first, _unit(source, roles), _close(selected, roles))
    read = cache(partial(_expiry, source, calendar))
    groups, unread = dict[_Expiry, Group](), dict[Cell, None]()
    for record in source.table.records:
        terms, row = _written(selected, record, roles), record.row.number
        flag, contract = text_of(record.get(Role.AM_SETTLED)).lower(), source.contract(record)
        is_am = flag[:1] in "1tya" if flag else bool(contract and contract.is_am)
        expiry = read(terms, record.get(Role.TENOR) if Role.TENOR not in roles else "", is_am)
        if expiry is None:
            unread |= dict.fromkeys(filter(None, terms))
            account.skip(row, "its expiry cannot be read. The parameter `expiries` can name it")
        elif expiry.years < SHORTEST_EXPIRY:
            account.skip(row, "it has expired, or expires that day", "expired")
        elif expiry.years > LONGEST_EXPIRY:
            account.skip(row, f"its expiry is over {LONGEST_EXPIRY:g} years away")
        else:
            if expiry not in groups:
                name = f"{expiry.label}x{expiry.swap}" if expiry.swap else expiry.label
                groups[expiry] = Group(id=name, years=expiry.years, tenor=expiry.swap)
            groups[expiry].records.append(record)
    is_guess = (
        bool(roles) and source.heading(roles[0]).rank == BY_CONTENTS and not source.options.expiry
    )
    if unread and not groups:
        account.ask(
            "expiries",
            f"These expiries name no day: {few(unread, 12)}. List them as `label:2030-06-28` "
            "pairs.",
        )
    elif is_guess and not groups:
        account.ask("expiry", "The file does not say when the options expire.")
    elif is_guess and (len(groups) == 1 or roles[0] in source.table.header.slots[0].columns):
        account.assume(
            "expiry" if len(groups) == 1 else "columns",
            f"{source.heading(roles[0]).text[:40]!r} is taken to give the expiry.",
        )
    _attach_terms(selected, groups, read)
    order = sorted(groups, key=lambda e: (e.years, years_of_tenor(e.swap) or 0.0, e.label))
    return [groups[expiry] for expiry in order]


def _written(selected: Selected, record: Record, roles: list[Role]) -> tuple[Cell, ...]:
    """The cells that give a record's expiry, the most exact first."""
    source, valuation, _ = selected
    if source.options.expiry:
        return (source.options.expiry,)
    terms, contract = tuple(record.get(role) for role in roles), source.contract(record)
    when = contract and contract.expiry
    if when and (not any(terms) or (has_time(when) and valuation and has_time(valuation))):
        return (when.isoformat(),)
    return (contract.written_expiry,) if contract and not any(terms) else terms


def _attach_terms(
    selected: Selected,
    groups: dict[_Expiry, Group],
    read: Callable[[tuple[Cell, ...], Cell, bool], _Expiry | None],
) -> None:
    """A forward belongs to the smile of just its expiry. Curves are not interpolated."""
    source, valuation, day_first = selected
    by_time = {(round(e.years, 6), years_of_tenor(e.swap)): group for e, group in groups.items()}
    by_name = {group.id: group for group in groups.values()}
    wanted = (source.options.underlying or "").upper()
    for record in source.table.terms:
        when = moment(record.get(Role.VALUATION_DATE), day_first)
        name = text_of(record.own(Role.UNDERLYING)).upper()
        if (when and valuation and when.date() != valuation.date()) or (
            name and wanted and name != wanted
        ):
            continue
        cells = [cell for role in EXPIRY_ROLES if (cell := record.own(role)) != ""]
        swap = record.own(Role.TENOR) if len(cells) > 1 and any(e.swap for e in groups) else ""
        usable = [
            cell
            for cell in cells[: len(cells) - bool(swap)]
            if valuation or not moment(cell, day_first)
        ]
        for expiry in filter(None, (read((cell,), swap, False) for cell in usable)):
            key = (round(expiry.years, 6), years_of_tenor(expiry.swap))
            if group := by_time.get(key) or (not swap and by_name.get(expiry.label)):
                group.terms.append(record)
                break


def _expiry_roles(source: Source, valuation: datetime | None, day_first: bool) -> list[Role]:
    """The columns that give the expiry, the most exact first."""
    present = {role: cells for role in EXPIRY_ROLES if (cells := source.cells(role))}
    dated = [role for role, cells in present.items() if any(moment(c, day_first) for c in cells)]
    others = [role for role in present if role not in dated]
    if Role.TENOR in others and (Role.EXPIRY in present or len(others) > 1):
        others.remove(Role.TENOR)
    elif Role.TENOR in others and dated:  # the swap's, unless it merely names each date
        pairs = {(r.get(dated[0]), r.get(Role.TENOR)) for r in source.table.records}
        if len(pairs) > len(present[dated[0]]):
            others.remove(Role.TENOR)
    others.sort(key=lambda role: role is not Role.TIME_TO_EXPIRY)
    if not (present or source.options.expiry or source.has(Role.SYMBOL)):
        unknown = source.table.header.unknown
        hint = (
            f" If one of the columns {few(unknown, 12)} does, name it as in "
            "`columns=expiry:Header`."
        )
        source.account.ask(
            "expiry", f"The file does not say when the options expire.{hint * bool(unknown)}"
        )
        if valuation is None:
            question = "If that is a date, the date of the quotes is needed too."
            source.account.ask("valuation_date", question)
    return dated + others if valuation else others + dated


def _close(selected: Selected, roles: list[Role]) -> time | None:
    """Hours count where the caller says so, or where an option has only hours to run."""
    source, valuation, day_first = selected
    if text := source.options.expiry_time:
        if valuation is None or not has_time(valuation):
            source.account.ask("valuation_date", "With `expiry_time`, the quotes need a time too.")
        try:
            return time.fromisoformat(text.upper().zfill(5))
        except ValueError:
            raise bad_parameter("expiry_time", "Give a time such as 16:00, or 20:00Z.") from None
    if valuation is None or not has_time(valuation):
        return None
    written = {next(filter(None, _written(selected, r, roles)), "") for r in source.table.records}
    days = {when.date() for c in written if (when := moment(c, day_first)) and not has_time(when)}
    if valuation.date() not in days:
        return None
    if valuation.time() >= USUAL_CLOSE:
        source.account.note("To keep the options that expire on the day, give `expiry_time`.")
        return None
    what = f"Options are taken to expire at {USUAL_CLOSE:%H:%M}, by the clock of the quotes."
    source.account.assume("expiry_time", what)
    return USUAL_CLOSE


def _unit(source: Source, roles: list[Role]) -> str:
    """Of expiries that are bare numbers."""
    if source.options.expiry_unit or source.options.expiry or not roles:
        return source.options.expiry_unit or "years"
    heading = source.heading(roles[0])
    cells = [
        c for c in source.cells(roles[0]) if text_of(c).casefold() not in source.hints.expiries
    ]
    values = [n.written for c in cells if (n := number(c, source.mark)) and not moment(c, False)]
    if 2 * len(values) <= len(cells):
        return "years"
    if min(values) > 365.0 * LONGEST_EXPIRY:  # such as 203004, a contract's month
        return ""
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
    source: Source, calendar: _Calendar, terms: tuple[Cell, ...], swap: Cell, is_am: bool
) -> _Expiry | None:
    cell = next((term for term in terms if term != ""), "")
    given = source.hints.expiries.get(text_of(cell).casefold(), source.options.expiry)
    cell, years_long = given or cell, number(swap, source.mark)
    swap_name = tenor(swap) or (f"{years_long.written:g}Y" if years_long else "")
    name, swap_name = expiry_and_tenor(cell) or (tenor(cell), swap_name)
    if name:
        return _Expiry(years_of_tenor(name) or 0.0, name, swap_name)
    when = moment(cell, calendar.day_first)
    if when is None and (dated := date_in(text_of(cell))):
        when = moment(dated.cell, calendar.day_first)
    if when:
        label = next(filter(None, map(tenor, terms)), when.date().isoformat())
        return _dated(source, calendar, when, is_am, label)._replace(swap=swap_name)
    count, unit = (
        number(cell, "point" if given else source.mark),
        calendar.unit or "years" * bool(given),
    )
    if count is None and given:
        parameter = "expiry" if given == source.options.expiry else "expiries"
        raise bad_parameter(
            parameter, "Give years, a tenor such as 3M, or a date such as 2030-06-28."
        )
    if count is None or not unit:
        return None
    label = f"{count.written:.6g}{'D' if 'days' in unit else unit[0].upper()}"
    return _Expiry(count.written / _PER_YEAR[unit], label, swap_name)


def _dated(source: Source, calendar: _Calendar, when: datetime, is_am: bool, label: str) -> _Expiry:
    valuation, account = calendar.valuation, source.account
    if valuation is None:
        account.ask("valuation_date", "Expiries are dates, but the quotes have none.")
        return _Expiry(1.0, when.isoformat())
    if has_time(when) and has_time(valuation):
        return _Expiry(_years_between(source, valuation, when), label)
    if has_time(when):
        account.note("Expiries count whole days, as `valuation_date` has no time.")
    if is_am:
        account.note("Series marked -AM settle at the opening, 6.5 hours before the close.")
    days = float((when.date() - valuation.date()).days)
    if calendar.close and has_time(valuation):
        end = datetime.combine(
            when.date(), calendar.close, calendar.close.tzinfo or valuation.tzinfo
        )
        days = 365.0 * _years_between(source, valuation, end)
    return _Expiry((days - AM_DAYS * is_am) / 365.0, f"{label}-AM" if is_am else label)


def _years_between(source: Source, start: datetime, end: datetime) -> float:
    if (end.tzinfo is None) != (start.tzinfo is None):
        source.account.assume("valuation_date", "Times are taken to be in one zone.")
        start, end = start.replace(tzinfo=None), end.replace(tzinfo=None)
    return (end - start) / timedelta(365)
