"""The whole import: find the file's tables, read one, judge it, and give an account of it."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

from app.importing.account import Account, bad_parameter, few, unreadable
from app.importing.cells import decimal_mark, text_of
from app.importing.files.opening import open_file
from app.importing.files.sheets import UNCALCULATED, Sheet
from app.importing.files.workbooks import OpenedFile, too_many_cells
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES
from app.importing.judging import Judgement, judge
from app.importing.layout.blocks import Found, find_blocks
from app.importing.layout.hints import hints_of, within_range
from app.importing.layout.records import Table
from app.importing.layout.tables import tables_of
from app.importing.selection import select
from app.importing.smiles import market_of
from app.importing.source import Source, roles_in
from app.importing.vocabulary import Role
from app.protocol.problems import Problem
from pricing.notices import Notice
from schemas.importing import ImportOptions, Reading

# Open questions are tried each way only if that takes no more readings than this, of so many rows.
MOST_TRIALS, MOST_TRIED_ROWS = 8, 20_000
_ELSEWHERE = "it is in another table, which gave no quotes"
_RECALCULATE = "a formula has no value, and counts as blank. Recalculate the workbook and save it"


class Imported(NamedTuple):
    """The reply to an import, and the cross-checks' doubts of its smiles, by place."""

    reply: dict[str, Any]
    doubts: list[tuple[int, Notice]]


class _Outcome(NamedTuple):
    result: dict[str, Any]  # the `market`, or the `caps`
    reading: Reading
    account: Account
    verdict: Judgement


_Layouts = Callable[[str | None], tuple[Found, list[Table]]]


def import_file(content: bytes, options: ImportOptions) -> Imported:
    """Read a file, or refuse it with the questions that it leaves open."""
    account = Account()
    book = open_file(content, options, account)
    book = book._replace(sheets=[within_range(sheet, options) for sheet in book.sheets])
    read = partial(_read, book, cache(partial(_layout, book, options)))
    may_try = sum(len(sheet.rows) for sheet in book.sheets) <= MOST_TRIED_ROWS
    result, reading, account, verdict = _best(read, options, account, 2 * may_try)
    if verdict.question:
        account.ask(*verdict.question)
        account.stop_if_asking()
    reading["skipped"], reading["notes"] = account.skipped(), account.notes
    return Imported({**result, "reading": reading, "warnings": account.warnings()}, verdict.doubts)


def _best(
    read: Callable[[ImportOptions, Account], _Outcome],
    options: ImportOptions,
    account: Account,
    depth: int,
) -> _Outcome:
    """Where a question has few answers, try each, and take it if all the others fail the checks."""
    first = account.branch()
    try:
        return read(options, first)
    except Problem as question:
        name, answers = next(iter(first.choices.items()), ("", ()))
        if not (depth and question.code == "missing_parameter" and 0 < len(answers) <= MOST_TRIALS):
            raise
        standing: dict[str, _Outcome | None] = {}
        for answer in answers:
            standing[answer] = None  # a reading that needs more answers has not failed
            with suppress(Problem):
                tried = options.model_copy(
                    update={name: int(answer) if name == "table" else answer}
                )
                standing[answer] = outcome = _best(read, tried, account, depth - 1)
                if outcome.verdict.fails:
                    del standing[answer]
        if len(standing) > 1 or not (found := next(iter(standing.values()), None)):
            raise
    what = (
        f"Of {', '.join(answers)}, only `{name}={next(iter(standing))}` passes the "
        "cross-checks, and is taken to be meant."
    )
    found.account.assume(name, what)
    return found


def _layout(
    book: OpenedFile, options: ImportOptions, rows_are: str | None
) -> tuple[Found, list[Table]]:
    found, hints = Found(), hints_of(options.model_copy(update={"rows": rows_are}))
    for sheet in book.sheets:
        find_blocks(sheet, hints, found)
    return found, tables_of(found.blocks)


def _read(
    book: OpenedFile, layouts: _Layouts, options: ImportOptions, account: Account
) -> _Outcome:
    found, tables = layouts(options.rows)
    table = _chosen(book, tables, options, account)
    sheets = [sheet for sheet in book.sheets if sheet.name in table.sheets]
    _report_layout(book, found, table, account)
    roles = roles_in(table.records) - {Role.SYMBOL, Role.OPTION_TYPE, Role.UNDERLYING}
    cells = (record.get(role) for record in table.records for role in roles)
    mark = options.decimal or (
        "point"
        if sheets[0].has_decimal_point
        else decimal_mark(cells, sheets[0].separator, account)
    )
    account.stop_if_asking()
    selected = select(Source(table, mark, hints_of(options), account))
    result = market_of(selected)
    market = result.get("market")
    verdict = judge(selected.source, market, found.levels) if market else Judgement([], False, None)
    reading: Reading = {
        "format": "text" if sheets[0].encoding else "workbook",
        "encoding": sheets[0].encoding,
        "separator": sheets[0].separator,
        "decimal": mark,
        "sheets": [sheet.name for sheet in sheets if sheet.name],
        "layout": table.header.layout,
        "header_row": table.header.row.number,
        "columns": table.columns,
        "quotes": sum(
            len(each["strikes"])
            for each in (market["smiles"] if market else result["caps"]["caps"])
        ),
        "skipped": [],
        "notes": [],
    }
    return _Outcome(result, reading, account, verdict)


def _chosen(
    book: OpenedFile, tables: list[Table], options: ImportOptions, account: Account
) -> Table:
    if not tables:
        raise _no_quotes(book)
    names = list(dict.fromkeys(name for table in tables for name in table.sheets))
    if len({tuple(table.sheets) for table in tables}) > 1 and options.table is None:
        account.ask("sheet", f"Several sheets hold quotes: {few(names, 50)}.")
        account.stop_if_asking()
    listed = [f"{number} ({_whereabouts(table)})" for number, table in enumerate(tables, 1)]
    if options.table is None and len(tables) > 1:
        question = f"The file has several tables that are not one market: {few(listed, 20)}."
        account.ask("table", question, [str(number + 1) for number in range(len(tables))])
        account.stop_if_asking()
    if (options.table or 1) > len(tables):
        raise bad_parameter("table", f"The file's tables are: {few(listed, 20)}.")
    place = (options.table or 1) - 1
    if len(tables) > 1:
        account.note(
            f"These tables were not read: {few(listed[:place] + listed[place + 1 :], 20)}."
        )
    if place and tables[place].inherits_expiry and options.expiry is None:
        account.assume("expiry", "The table is taken to have the expiry of the one before it.")
    return tables[place]


def _whereabouts(table: Table) -> str:
    rows = [record.row.number for record in table.records]
    return f"rows {min(rows)} to {max(rows)}" + (
        f", {table.caption[:40]!r}" if table.caption else ""
    )


def _report_layout(book: OpenedFile, found: Found, table: Table, account: Account) -> None:
    if table.header.either_way:
        account.ask(
            "rows", "The grid's rows could be `expiries` or `strikes`.", ["expiries", "strikes"]
        )
    for heading in table.header.headings:
        if heading.rank == BY_CONTENTS and table.header.layout == "grid":
            account.assume(
                "rows",
                "The rows are taken to be the options' expiries, and not the swaps' `tenors`.",
            )
        elif heading.rank == BY_CONTENTS and heading.role not in (
            *EXPIRY_ROLES,
            Role.VALUATION_DATE,
        ):
            account.assume(
                "columns", f"By its cells, {heading.text[:40]!r} is taken to be the {heading.role}."
            )
    for (name, reason, warns), rows in found.unread.items():
        for row in rows if name in table.sheets else ():
            account.skip(row, reason, "rows_skipped" if warns else None)
    for sheet in (sheet for sheet in book.sheets if sheet.name in table.sheets):
        for row in _uncalculated(sheet):
            account.skip(row, _RECALCULATE, "uncalculated_formula")
    used = {record.row.number for record in table.records} if len(found.blocks) > 1 else set()
    for block in found.blocks if used else ():
        if block.sheets[0] in table.sheets and block.records[0].row.number not in used:
            is_odd = block.header.contents == "terms" and len(block.header.unknown) > 1
            for record in block.records:
                account.skip(record.row.number, _ELSEWHERE, "rows_skipped" if is_odd else None)
    if book.oversized:
        account.note(f"These sheets are too large, and were not read: {few(book.oversized)}.")


def _uncalculated(sheet: Sheet) -> list[int]:
    return [row.number for row in sheet.rows if UNCALCULATED.encode() in row.packed]


def _no_quotes(book: OpenedFile) -> Problem:
    if book.oversized:
        return too_many_cells()
    if any(map(_uncalculated, book.sheets)):
        return unreadable(f"No quotes were found, and {_RECALCULATE}.")
    rows = next((sheet.rows[:20] for sheet in book.sheets if sheet.rows), None)
    if rows is None:
        return unreadable(
            "The file or its `range` is empty. Send its bytes, as `curl --data-binary @FILE` does."
        )
    widest = max(rows, key=lambda row: len(row.filled))
    texts = [text_of(cell) for cell in widest.filled]
    if any(re.search("[\x00-\x08\ufffd]", text) for text in texts):
        return unreadable(
            "No quotes were found, as the file is not text, a workbook or Parquet. If it is text, "
            "give its `encoding`."
        )
    return unreadable(
        f"No quotes were found in a file whose row {widest.number} is: {few(texts, 12)}. It "
        "needs a "
        "header that names a strike and a price or vol, with rows below it; or a grid of expiries "
        "by strikes. Name other headers with the parameter `columns`, as in "
        "`strike:Basis,bid:Geld`, "
        "or by place, as in `strike:@2`. Point to the table with `header_row`, which is 0 if it "
        "has "
        "none, or with `range`."
    )
