"""JSON as sheets: a sheet for each list of records, however deep it lies."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from app.importing.account import unreadable
from app.importing.cells import Cell
from app.importing.dates import is_expiry_like
from app.importing.files.sheets import Sheet, file_too_large, rows_of
from app.importing.headings import QUOTE_ROLES, heading_of, side_of
from schemas import limits
from schemas.importing import REQUEST_FIELDS

_Fields = dict[str, Cell]
_MOST_INHERITED = 12


def is_json(sample: str) -> bool:
    """Whether a text begins as JSON does, and not as a header in brackets."""
    return bool(re.match(r'\s*(\[\s*)?(\{\s*["}]|\[\s*["\d-])', sample))


def json_sheets(text: str, encoding: str) -> list[Sheet]:
    """Read one document, or one on each line. Rows are numbered as if the keys were row 1."""
    # Parsing takes many times the text's size in memory.
    if text.count(",") + 3 * (text.count("{") + text.count("[")) > limits.JSON_VALUES:
        raise file_too_large(limits.JSON_VALUES, "values in a JSON file, with an object as three")
    lists: dict[str, list[_Fields]] = defaultdict(list)
    try:
        document = _parsed(text)
        if isinstance(document, dict) and REQUEST_FIELDS & document.keys():
            raise unreadable("This JSON is a request or a market. Post it to /v1/calibrate.")
        for path, record in _records(document, "", {}):
            lists[path].append(record)
    except (ValueError, RecursionError) as error:
        raise unreadable(f"The file is not valid JSON: {str(error)[:200]}.") from None
    sheets, cells = [], 0
    for path, records in lists.items():
        keys = list(dict.fromkeys(key for record in records for key in record))
        if (cells := cells + len(keys) * len(records)) > limits.FILE_CELLS:
            raise file_too_large(limits.FILE_CELLS, "cells in a file")
        body = ([record.get(key, "") for key in keys] for record in records)
        rows = rows_of([(1, keys)]) + rows_of(enumerate(body, 2))
        sheets.append(Sheet(path, rows, encoding, has_decimal_point=True))
    return sheets


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in text.split("\n") if line.strip()]


def _records(node: Any, path: str, inherited: _Fields) -> Iterator[tuple[str, _Fields]]:
    """Each innermost record, with what the objects around it say of it, such as its expiry."""
    if isinstance(node, list):
        for item in _as_records(node):
            if isinstance(item, dict) and _is_record(item):
                own = _flat(item)
                yield path, own | {key: cell for key, cell in inherited.items() if key not in own}
            else:
                yield from _records(item, path, inherited)
    elif isinstance(node, dict):
        # The underlying has a bid and an ask too, which must not pass for an option's.
        said = [
            (key, cell)
            for key, cell in _flat(node).items()
            if (heading := heading_of(key)) and heading.role not in QUOTE_ROLES
        ]
        inherited = inherited | dict(said[:_MOST_INHERITED])
        if table := _of_columns(node):
            yield from _records(table, path, inherited)
            return
        for key, value in node.items():
            if side := side_of(key):
                yield from _records(value, path, inherited | {"option type": side})
            elif any(map(str.isdigit, key)):  # a date or a strike, and not the name of a list
                is_record = isinstance(value, dict) and _is_record(value)
                label = (
                    "dated key" if is_expiry_like(key[:40]) else "key"
                )  # its cells tell its role
                yield from _records([value] if is_record else value, path, inherited | {label: key})
            else:
                yield from _records(value, f"{path}.{key[:40]}".lstrip("."), inherited)


def _is_record(node: dict[str, Any]) -> bool:
    is_keyed = all(any(map(str.isdigit, key)) for key in node)
    return not is_keyed and not any(map(_holds_records, node.values()))


def _holds_records(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_records, value.values()))
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def _as_records(items: list[Any]) -> list[Any]:
    """A list of lists has its keys in the first."""
    if items and all(isinstance(item, list) for item in items):
        keys = items[0]
        if all(isinstance(key, str) for key in keys):
            return [dict(zip(keys, item, strict=False)) for item in items[1:]]
    return items


def _of_columns(node: dict[str, Any]) -> list[Any]:
    """A table that is stored by column, or as `columns` and `data`, as pandas can write it."""
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        return [list(map(str, node["columns"])), *node["data"]]
    columns = {
        key: list(value.values()) if isinstance(value, dict) else value
        for key, value in node.items()
        if isinstance(value, list) or (isinstance(value, dict) and all(map(str.isdigit, value)))
    }
    is_table = len(columns) > 1 and len(set(map(len, columns.values()))) == 1
    if not is_table or any(isinstance(v, list | dict) for c in columns.values() for v in c):
        return []
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _flat(record: dict[str, Any], prefix: str = "") -> _Fields:
    """An inner object's fields take its name first, unless they mean something only without it."""
    fields: _Fields = {}
    for key, value in record.items():
        name = f"{prefix} {key[:80]}".strip()
        if isinstance(value, dict):
            fields |= _flat(value, name[-80:])
        elif not isinstance(value, list):
            is_bare = prefix and not heading_of(name) and key not in fields and "under" not in name
            fields[key if is_bare and heading_of(key) else name] = _cell(value)
    return fields


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 1e300 and math.isfinite(value) else ""
    return "" if value is None else str(value).encode(errors="replace").decode()
