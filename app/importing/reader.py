"""The whole import: choose the sheets, find their layout, and give an account of it."""

from typing import Any

from app.importing.account import Account, bad_parameter, unreadable
from app.importing.cells import decimal_mark, text_of
from app.importing.chains import read_chain
from app.importing.grids import read_grid, sheet_role
from app.importing.headings import EXPIRY_ROLES, QUOTE_ROLES, Role, named_columns, side_of
from app.importing.records import Record, Table
from app.importing.sheets import Sheet, read_sheets
from app.importing.smiles import market_of
from app.importing.source import Source, few
from schemas.importing import ImportOptions, Reading


def import_file(content: bytes, options: ImportOptions) -> dict[str, Any]:
    account = Account()
    sheets, table = _chosen(read_sheets(content, account), options, account)
    for row, reason in table.unread:
        account.skip(row, reason)
    cells = (cell for record in table.records for cell in record.cells.values())
    mark = options.decimal or decimal_mark(cells, sheets[0].separator, account)
    account.stop_if_asking()
    market = market_of(Source(table, mark, options, account))
    reading: Reading = {
        "format": "text" if sheets[0].separator else "workbook",
        "encoding": sheets[0].encoding,
        "separator": sheets[0].separator,
        "decimal": mark,
        "sheets": [sheet.name for sheet in sheets if sheet.name],
        "layout": table.layout,
        "header_row": table.header_row,
        "columns": table.columns,
        "quotes": sum(len(smile["strikes"]) for smile in market["smiles"]),
        "skipped": account.skipped(),
        "notes": account.notes,
    }
    return {"market": market, "reading": reading, "warnings": account.warnings()}


def _chosen(
    sheets: list[Sheet], options: ImportOptions, account: Account
) -> tuple[list[Sheet], Table]:
    names = [sheet.name for sheet in sheets]
    if options.sheet is None:
        sheets = [sheet for sheet in sheets if sheet.is_visible]
    elif not (sheets := [s for s in sheets if s.name.casefold() == options.sheet.casefold()]):
        raise bad_parameter(
            "sheet", f"The file's sheets are: {few(filter(None, names)) or 'none'}."
        )
    named = named_columns(options.columns)
    found = [
        (sheet, table)
        for sheet in sheets
        if (table := read_chain(sheet, named) or read_grid(sheet, named, options.rows, account))
    ]
    if not found:
        first = next((sheet.rows[0].cells for sheet in sheets if sheet.rows), None)
        if first is None:
            raise unreadable(
                "The file is empty. Send its bytes, as `curl --data-binary @FILE` does."
            )
        raise unreadable(
            f"No quotes were found in a file that begins: {few(map(text_of, first))}. It needs a "
            "header that names a strike and a price or vol, with rows below it; or a grid of "
            "expiries by strikes. Name other headers with the parameter `columns`, as in "
            "`strike:Basis,bid:Geld`."
        )
    sheets, tables = [sheet for sheet, _ in found], [table for _, table in found]
    parts = {sheet_role(sheet.name) or side_of(sheet.name) for sheet in sheets}
    if len(found) > 1 and (None in parts or len(parts) < len(found)):
        account.ask("sheet", f"Several sheets hold quotes: {few((s.name for s in sheets), 20)}.")
        account.stop_if_asking()
    if len(found) == 1 and tables[0].layout == "grid" and parts & {Role.BID, Role.ASK}:
        for record in tables[0].records:  # one side alone stands for the quote
            for role in {Role.BID, Role.ASK} & parts & record.cells.keys():
                record.cells[Role.PRICE] = record.cells.pop(Role(role))
    return sheets, _merged(tables)


def _merged(tables: list[Table]) -> Table:
    """Sheets of mids, bids and asks, or of calls and puts, as one."""
    first, *others = tables
    if not others:
        if not first.records:
            reasons = "; ".join(dict.fromkeys(reason for _, reason in first.unread))
            raise unreadable(f"No row below the header could be read. {reasons.capitalize()}")
        return first
    merged: dict[tuple[object, ...], Record] = {}
    for table in tables:
        for record in table.records:
            roles = (*EXPIRY_ROLES, Role.STRIKE, Role.OPTION_TYPE, Role.SYMBOL)
            key = tuple(text_of(record.cells.get(role, "")) for role in roles)
            kept = merged.setdefault(key, record)
            for role in record.cells.keys() & set(QUOTE_ROLES):
                kept.cells.setdefault(role, record.cells[role])
    first.records = list(merged.values())
    first.unread += [entry for table in others for entry in table.unread]
    return first
