"""Lines of a date, a key and a value, as sheets: one for each surface that the keys name.

A key is `INSTRUMENT/QUOTE/name/.../expiry/...`, as the Open Source Risk Engine (ORE) defines it in
its user guide, under Market Data.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from app.importing.account import Account
from app.importing.cells import Cell
from app.importing.dates import is_expiry_like
from app.importing.files.sheets import Sheet, file_too_large, rows_of
from schemas import limits

_LINE = re.compile(
    r"\s*([\d./-]{8,10})[\s,;]+([A-Z_]+/[A-Z_]+/[^\s,;]{1,200})[\s,;]+([^\s,;]+)[\s,;]*"
)
_QUOTES = {
    "RATE_NVOL": "Normal vol",
    "RATE_LNVOL": "Black vol",
    "RATE_SLNVOL": "Shifted Black vol",
    "PRICE": "Price",
}
# The same keys serve for flat vols and for stripped ones.
_TITLES = {"CAPFLOOR": "Caps or caplets", "SWAPTION": "Swaptions"}
_OPTIONS = ("CAPFLOOR", "SWAPTION", "FX_OPTION", "EQUITY_OPTION", "COMMODITY_OPTION")
_TERMS = {
    "FX/RATE": "Spot",
    "EQUITY/PRICE": "Spot",
    "EQUITY_FWD/PRICE": "Forward",
    "COMMODITY_FWD/PRICE": "Forward",
    "SWAPTION/SHIFT": "Shift",
    "CAPFLOOR/SHIFT": "Shift",
}
_COLUMNS = ("Date", "Expiry", "Swap tenor", "Strike", "Option type", "Spot", "Forward", "Shift")


def is_keyed(sample: str) -> bool:
    """Whether most lines of a text are of this form."""
    lines = [line for line in sample.splitlines() if line.strip() and not line.startswith("#")]
    return 2 * sum(bool(_LINE.fullmatch(line[:400])) for line in lines) > len(lines)


def keyed_sheets(lines: Iterable[str], encoding: str, account: Account) -> list[Sheet]:
    """Keep the lines of options, each with any spot, forward and shift that other lines give it."""
    surfaces: dict[str, list[tuple[int, list[str], str, str]]] = defaultdict(list)
    terms: dict[tuple[str, ...], str] = {}
    is_time = cache(is_expiry_like)
    for number, line in enumerate(lines, 1):
        if number > limits.FILE_ROWS:
            raise file_too_large(limits.FILE_ROWS, "rows in a file")
        if not (found := _LINE.fullmatch(line[:400])):
            if line.strip() and not line.startswith("#"):
                account.skip(number, "it is not a date, a key and a value")
            continue
        day, key, value = found.groups()
        instrument, quote, *parts = key.split("/")
        first = next((i for i, part in enumerate(parts) if is_time(part)), len(parts))
        name, rest = "/".join(parts[:first]), parts[first:]
        if term := _TERMS.get(f"{instrument}/{quote}"):
            terms[term, instrument.split("_")[0], name, day, *rest[:1]] = value
        elif instrument in _OPTIONS and quote in _QUOTES and len(rest) > 1:
            index = f"/{rest.pop(1)}" if instrument == "CAPFLOOR" else ""
            surfaces[f"{instrument}/{quote}/{name}{index}"].append((number, rest, day, value))
        else:
            account.skip(number, "its key is not that of an option", None)
    return [
        Sheet(name, rows_of(_table(name, quotes, terms)), encoding, has_decimal_point=True)
        for name, quotes in surfaces.items()
    ]


def _table(
    surface: str, quotes: list[tuple[int, list[str], str, str]], terms: dict[tuple[str, ...], str]
) -> Iterable[tuple[int, list[Cell]]]:
    instrument, quote, name = surface.split("/", 2)
    index = ""
    if instrument == "CAPFLOOR":
        name, _, index = name.rpartition("/")
    of_moneyness = next(
        (rest[2] for _, rest, _, _ in quotes if rest[1:2] == ["MNY"] and rest[2:]), ""
    )
    header: list[Cell] = [*_COLUMNS, _QUOTES[quote]]
    header[_COLUMNS.index("Strike")] = f"{of_moneyness} moneyness" if of_moneyness else "Strike"
    yield 0, [_TITLES.get(instrument, "")]
    yield 0, header
    for number, (expiry, *rest), day, value in quotes:
        tenor = rest.pop(0) if instrument == "SWAPTION" else ""
        side = rest.pop() if len(rest) > 1 and rest[-1] in ("C", "P") else ""
        own = (instrument.split("_")[0], name, day)
        keys = (("Spot", *own), ("Forward", *own, expiry), ("Shift", *own, tenor or index))
        spot, forward, shift = (terms.get(key, "") for key in keys)
        shift = shift if quote == "RATE_SLNVOL" else ""
        yield (
            number,
            [day, expiry, tenor, _strike(instrument, rest), side, spot, forward, shift, value],
        )


def _strike(instrument: str, parts: list[str]) -> str:
    """As a table would label it. What is not understood stays as it is, and so is reported."""
    match parts:
        case ["1", _, _] if instrument == "CAPFLOOR":
            return "ATM"
        case ["0", "0", strike] if instrument == "CAPFLOOR":
            return strike
        case ["Smile", offset] | ["0", "1", offset]:
            return f"ATM{'' if offset.startswith(('-', '+')) else '+'}{offset}"
        case ["MNY", _, ratio]:
            return ratio
        case ["ATM", "AtmFwd", *_]:
            return "ATM"
        case ["DEL", _, side, delta]:
            return f"{delta.lstrip('-')}D {side}"
    return "/".join(parts)
