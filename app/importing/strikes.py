"""What a file's strikes are: levels, offsets or moneyness, and in what unit."""

import re
from typing import Literal, NamedTuple

from app.importing.cells import BP, PERCENT, Number, number, typed
from app.importing.forwards import LARGEST_RATE
from app.importing.grids import offset_label
from app.importing.headings import Role
from app.importing.records import Record
from app.importing.source import Source, typical

Kind = Literal["absolute", "offset", "moneyness"]
# Offsets with no unit that reach this far are in bp.
LEAST_BP = 10.0


class Strike(NamedTuple):
    value: Number
    is_offset: bool  # written from ATM, whatever the rest are


class Ladder(NamedTuple):
    kind: Kind
    per_unit: float
    of_spot: bool = False

    def level(self, strike: Strike, forward: float, spot: float | None) -> float:
        value = strike.value.in_decimals(self.per_unit)
        if self.kind == "offset" or (strike.is_offset and not self.of_spot):
            return forward + value
        if self.kind == "absolute":
            return value
        return typed((spot if spot and self.of_spot else forward) * (value + strike.is_offset))


def strike_of(source: Source, record: Record) -> Strike | None:
    if Role.STRIKE not in record.cells:
        contract = source.contract(record)
        return Strike(Number(contract.strike, 1.0), False) if contract else None
    if label := offset_label(record.cells[Role.STRIKE]):
        value = number(label, source.mark)
    else:
        value = source.number(record, Role.STRIKE)
    if value and source.options.strike_scale:
        value = Number(typed(value.written * source.options.strike_scale), 1.0)
    return value and Strike(value, bool(label))


def ladder_of(
    source: Source, strikes: list[Strike], spot: float | None, is_swaption: bool
) -> Ladder:
    heading, options = source.heading(Role.STRIKE), source.options
    numbers = [s.value for s in strikes if not s.is_offset] or [s.value for s in strikes]
    written = sorted({n.written for n in numbers})
    unit = next((n.per_unit for n in numbers if n.per_unit), heading.per_unit)
    forward = typical(n.in_decimals() for n in source.numbers(source.table.records, Role.FORWARD))
    first_given = number((options.forward or "").split(",")[0].rpartition(":")[2], "point")
    level = first_given.in_decimals() if first_given else forward or spot
    kind = options.strike_type or _kind(source, strikes, written, unit, level)
    if kind == "moneyness":
        per_unit = unit or (PERCENT if written[len(written) // 2] > 10.0 else 1.0)
        return Ladder(kind, per_unit, _is_of_spot(source, spot))
    if unit is None and kind == "offset":
        reach = max(-written[0], written[-1])
        is_rates = is_swaption or level is None or abs(level) < min(reach, 25.0)
        if is_rates and reach > LARGEST_RATE:
            unit, name = (BP, "bp") if reach >= LEAST_BP else (PERCENT, "percent")
            source.account.assume("strike_scale", f"Offsets are taken to be in {name}.")
    elif unit is None and written[len(written) // 2] > LARGEST_RATE:
        if is_swaption or (level is not None and abs(level) < LARGEST_RATE < written[-1] / 4.0):
            unit = PERCENT
            source.account.assume("strike_scale", "Strikes are taken to be in percent.")
        else:
            unit = _thousands(source, written[len(written) // 2], level)
    return Ladder(kind, unit or 1.0)


def _kind(
    source: Source,
    strikes: list[Strike],
    written: list[float],
    unit: float | None,
    level: float | None,
) -> Kind:
    heading, middle = source.heading(Role.STRIKE), written[len(written) // 2]
    is_grid = source.table.layout == "grid"
    if re.search(r"offset|spread|rel|atm|(forward|fwd) ?[-+]", heading.text, re.IGNORECASE):
        return "offset"
    if re.search(r"moneyness|k ?/ ?[fs]|% of", heading.text, re.IGNORECASE):
        return "offset" if written[0] < 0.0 and unit == BP else _moneyness(source, written)
    if all(strike.is_offset for strike in strikes):
        return "offset"
    if written[0] < 0.0 < written[-1]:
        is_signed = any(str(cell).startswith("+") for cell in source.cells(Role.STRIKE))
        has_atm = any(strike.is_offset for strike in strikes) and 0.0 not in written
        if is_signed or has_atm or written[0] == -written[-1]:
            return "offset"
        if is_grid:
            source.account.ask(
                "strike_type", "The strikes could be `absolute`, or each an `offset`."
            )
    if unit == PERCENT and middle > PERCENT * LARGEST_RATE:
        return "moneyness"
    if unit is None and level and not written[0] / 1.5 <= level <= 1.5 * written[-1]:
        straddles = any(written[0] < one < written[-1] < 5.0 * one for one in (1.0, PERCENT))
        if straddles and (is_grid or Role.VOL in source.table.headings) and level > LARGEST_RATE:
            what = f"The strikes lie far from {level:g}, and are taken to be moneyness."
            source.account.assume("strike_type", what)
            return "moneyness"
    return "absolute"


def _moneyness(source: Source, written: list[float]) -> Kind:
    if written[0] <= 0.0:
        question = "Moneyness must be a positive multiple of the forward, and these are not."
        source.account.ask("strike_type", question)
    return "moneyness"


def _is_of_spot(source: Source, spot: float | None) -> bool:
    text, wanted = source.heading(Role.STRIKE).text, source.options.moneyness_of
    if wanted is None and re.search("(?i)forward|fwd|k ?/ ?f", text):
        return False
    if wanted == "spot" or (wanted is None and re.search("(?i)spot|k ?/ ?s", text)):
        if spot is None:
            source.account.ask("spot", "The strikes are multiples of a spot that the file lacks.")
        return True
    if wanted is None:
        base = "the spot" if spot else "each forward"
        source.account.assume("moneyness_of", f"Strikes are taken to be multiples of {base}.")
    return wanted is None and spot is not None


def _thousands(source: Source, middle: float, level: float | None) -> float | None:
    """Some vendors store strikes times 1000, which the symbols or the underlying's level show."""
    ratio = typical(
        value.written / contract.strike
        for record in source.table.records[:200]
        if (contract := source.contract(record))
        and contract.strike
        and (value := source.number(record, Role.STRIKE))
    )
    if ratio is not None and abs(ratio - 1000.0) < 1.0:
        source.account.note("Strikes are times 1000, as the contracts' symbols show.")
        return 1000.0
    if ratio is None and level and 300.0 < middle / level < 3000.0:
        source.account.assume("strike_scale", f"Beside {level:g}, strikes look to be times 1000.")
        return 1000.0
    return None
