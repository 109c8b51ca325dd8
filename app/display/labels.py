"""Names and messages that are safe to print, however users spelt their labels."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

# Results with the same kind of warning are named together, up to this many.
MOST_NAMED = 5


class Remark(NamedTuple):
    """A warning or an error, with the names of the smiles that it concerns."""

    level: Literal["warning", "error"]
    code: str
    text: str


def printable(text: object) -> str:
    """Replace the control characters that a terminal would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", "\ufffd", str(text))


def label_of(smile: Mapping[str, Any], number: int) -> str:
    """Name a smile or a result by its id, or else by its place."""
    return printable(smile["id"] if smile["id"] is not None else f"#{number}")


def remarks_of(results: Sequence[Any]) -> list[Remark]:
    """Gather a calibration's errors and warnings, so that a cube has one of each kind."""
    found: dict[tuple[Any, str, int], tuple[str, list[str]]] = {}
    for number, result in enumerate(results):
        errors = [("error", result["error"])] if "error" in result else []
        seen = Counter[str]()  # one result's messages with the same code say different things
        for level, message in errors + [("warning", entry) for entry in result["warnings"]]:
            seen[code := message["code"]] += 1
            _, labels = found.setdefault((level, code, seen[code]), (message["message"], []))
            labels.append(label_of(result, number))
    remarks = []
    for (level, code, _), (text, (first, *others)) in found.items():
        more = f" and {len(others) - MOST_NAMED} more" if len(others) > MOST_NAMED else ""
        likewise = f" (Likewise {', '.join(others[:MOST_NAMED])}{more}.)" if others else ""
        name = f"{first}: " if len(results) > 1 else ""
        remarks.append(Remark(level, code, printable(f"{name}{text}{likewise}")))
    return remarks
