"""Keeping the records of one underlying at one time, before anything is derived from them."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from app.importing.account import bad_parameter, few
from app.importing.cells import Cell, text_of
from app.importing.contracts import underlying_of_root
from app.importing.dates import day_order, has_time, moment
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES
from app.importing.layout.records import Record
from app.importing.layout.tables import MOST_REPEATS
from app.importing.source import Source
from app.importing.vocabulary import Role

# With fewer quotes than this to each time, a file is a stream of ticks and not of snapshots.
FEWEST_IN_SNAPSHOT = 3


class Selected(NamedTuple):
    """The records of one market, and how to read their dates."""

    source: Source
    valuation: datetime | None
    day_first: bool


def select(source: Source) -> Selected:
    """Pick the underlying and the day, or ask which."""
    day_first = _day_first(source)
    source = _narrowed(source, _one_underlying(source))
    records, valuation = _one_time(source, day_first)
    if source.account.asks("underlying", "valuation_date"):
        source.account.stop_if_asking()
    return Selected(_narrowed(source, records), valuation, day_first)


def _narrowed(source: Source, records: list[Record]) -> Source:
    if len(records) == len(source.table.records):
        return source
    return Source(replace(source.table, records=records), source.mark, source.hints, source.account)


def _day_first(source: Source) -> bool:
    if source.options.day_first is not None:
        return source.options.day_first
    cells = [cell for role in (*EXPIRY_ROLES, Role.VALUATION_DATE) for cell in source.cells(role)]
    if not any(map(source.has, EXPIRY_ROLES)) and source.has(Role.SYMBOL):
        cells += {c.written_expiry for r in source.table.records if (c := source.contract(r))}
    order, doubtful = day_order(cells)
    if order is None and doubtful:
        source.account.ask("day_first", f"In {doubtful!r} the day could come first or second.")
    elif order is not None:
        source.account.note(f"Dates have the {'day' if order else 'month'} first.")
    return bool(order)


def _one_underlying(source: Source) -> list[Record]:
    def name_of(record: Record) -> str:
        contract = source.contract(record)
        return (
            contract.underlying
            if contract and contract.underlying
            else underlying_of_root(text_of(record.get(Role.UNDERLYING)))
        )

    records, wanted = source.table.records, source.options.underlying
    is_named = source.has(Role.SYMBOL) or source.has(Role.UNDERLYING)
    known = sorted(set(map(name_of, records)) - {""}) if is_named else []
    if wanted is None:
        if len(known) > 1:
            cure = "If they are one, give `columns=ignore:` and that column's header."
            source.account.ask(
                "underlying", f"The file has several underlyings: {few(known, 20)}. {cure}"
            )
        return records
    if underlying_of_root(wanted) not in known:
        raise bad_parameter(
            "underlying", f"The file has these underlyings: {few(known, 20) or 'none'}."
        )
    source.account.note(f"Only the rows of {wanted} were read.")
    return [record for record in records if name_of(record) == underlying_of_root(wanted)]


def _one_time(source: Source, day_first: bool) -> tuple[list[Record], datetime | None]:
    text, account, records = source.options.valuation_date, source.account, source.table.records
    given = moment(text, False) if text and text[:4].isdigit() else None
    if text and not given:
        raise bad_parameter(
            "valuation_date", "Give a date such as 2030-06-28, or 2030-06-28T16:00Z."
        )
    cells = source.cells(Role.VALUATION_DATE)
    stated = {cell: when for cell in cells if (when := moment(cell, day_first))}
    days = sorted({when.date() for when in stated.values()})
    heading = source.heading(Role.VALUATION_DATE)
    # A timestamp may be that of each option's last trade, and then no option comes twice.
    if len(days) > 1 and re.match("time|datetime", heading.words) and not _repeat(records):
        latest = max(stated, key=lambda cell: stated[cell].replace(tzinfo=None))
        stated, days = {latest: stated[latest]}, days[-1:]
        if given is None:
            account.assume(
                "valuation_date",
                f"The quotes are taken to be of {days[0]}, the last {heading.text!r}.",
            )
    if len(days) > 1:
        if given is None or given.date() not in days:
            account.ask("valuation_date", f"The file has quotes of several days: {few(days)}.")
            return records, given
        account.note(f"Only the rows of {given.date()} were read.")
        stated = {cell: when for cell, when in stated.items() if when.date() == given.date()}
        records = _stamped(records, stated)
    times = sorted({_clock(when) for when in stated.values()})
    if len(times) > 1 and _repeat(records) and not _repeat(records, by_time=True):
        if len(records) < FEWEST_IN_SNAPSHOT * len(times):
            return _latest_ticks(source, records, stated, given)
        if given is None or _clock(given) not in times:
            listed = few(time.isoformat() for time in times)
            account.ask("valuation_date", f"The file has quotes of several times: {listed}.")
            return records, given
        account.note(f"Only the rows of {_clock(given).isoformat()} were read.")
        stated = {cell: when for cell, when in stated.items() if _clock(when) == _clock(given)}
        return _stamped(records, stated), next(iter(stated.values()))
    if given and len(days) == 1 and days[0] != given.date():
        account.note(f"The file is dated {days[0]}, and is valued at {given.date()} as asked.")
    if given or not days:
        return records, given
    return records, _from_the_file(source, next(iter(stated.values())))


def _latest_ticks(
    source: Source, records: list[Record], stated: dict[Cell, datetime], given: datetime | None
) -> tuple[list[Record], datetime]:
    """Each option's last quote, up to the caller's time if there is one."""
    end = given if given and has_time(given) else max(stated.values(), key=_clock)
    if end.tzinfo and (zone := next(iter(stated.values())).tzinfo):
        end = end.astimezone(zone)
    clocks = {cell: _clock(when) for cell, when in stated.items() if _clock(when) <= _clock(end)}
    if not clocks:
        first = min(stated.values(), key=_clock).isoformat()
        raise bad_parameter("valuation_date", f"The file's first quote is later, at {first}.")
    in_order = sorted(_stamped(records, clocks), key=lambda r: clocks[r.get(Role.VALUATION_DATE)])
    what = (
        f"Options are quoted many times, and the last quote of each by {end.isoformat()} is taken."
    )
    source.account.assume("valuation_date", what)
    return list({record.option(): record for record in in_order}.values()), end


def _from_the_file(source: Source, when: datetime) -> datetime:
    contract = source.contract(source.table.records[0])
    if when.weekday() > 4 and contract and contract.expiry and not has_time(contract.expiry):
        friday = when.date() - timedelta(when.weekday() - 4)
        what = f"The file is dated {when.date()}, when the exchange is shut."
        source.account.assume(
            "valuation_date", f"{what} The quotes are taken to be those of {friday}."
        )
        return datetime.fromisoformat(friday.isoformat())
    if source.heading(Role.VALUATION_DATE).rank == BY_CONTENTS:
        source.account.assume(
            "valuation_date", f"{when.date()} is taken to be the day of the quotes."
        )
    else:
        source.account.note(f"The valuation date {when.date()} is from the file.")
    return when


def _clock(when: datetime) -> datetime:
    return when.replace(tzinfo=None)


def _stamped(records: list[Record], stated: dict[Cell, datetime]) -> list[Record]:
    return [record for record in records if record.get(Role.VALUATION_DATE) in stated]


def _repeat(records: list[Record], by_time: bool = False) -> bool:
    options = {hash((r.option(), by_time and r.get(Role.VALUATION_DATE))) for r in records}
    return len(options) < (1.0 - MOST_REPEATS) * len(records)
