"""What a file's strikes are: levels, offsets, moneyness or deltas, and in what unit."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

from app.importing.cells import BP, PERCENT, Number, any_number, number, typed
from app.importing.expiries import Group
from app.importing.forwards import LARGEST_RATE
from app.importing.headings import VOL_ROLES
from app.importing.labels import PillarKind, offset_label, pillar_in
from app.importing.layout.records import Record
from app.importing.source import Source, typical
from app.importing.vocabulary import Role
from app.importing.wording import CAPS, RATES, kind_in

Kind = Literal["absolute", "offset", "moneyness", "delta"]
# Offsets with no unit that reach this far are in bp.
LEAST_BP = 10.0
LARGEST_PERCENT = PERCENT * LARGEST_RATE


class Strike(NamedTuple):
    """A strike as it is written."""

    value: Number
    is_offset: bool  # written from ATM, whatever the rest are
    pillar: PillarKind | None = None  # where its label names a delta


class Ladder(NamedTuple):
    """What all of a file's strikes are, and in what unit."""

    kind: Kind
    per_unit: float
    of_spot: bool = False

    def level(self, strike: Strike, forward: float, spot: float | None) -> float:
        """The absolute strike, in decimals."""
        value = strike.value.in_decimals(self.per_unit)
        if self.kind == "offset" or (strike.is_offset and not self.of_spot):
            return forward + value
        if self.kind == "absolute":
            return value
        return typed((spot if spot and self.of_spot else forward) * (value + strike.is_offset))


# Many quotes have each strike.
_shared = lru_cache(maxsize=2**12)(Strike)


def strike_of(source: Source, record: Record) -> Strike | None:
    """Read a record's strike, from its cell or its symbol."""
    if (cell := record.get(Role.STRIKE)) == "":
        contract = source.contract(record)
        return Strike(Number(contract.strike, 1.0), False) if contract else None
    if label := offset_label(cell):
        value = number(label, source.mark)
    elif not any_number(cell) and (pillar := pillar_in(cell)):
        return Strike(Number(pillar.delta, None), False, pillar.kind)
    else:
        value = source.number(record, Role.STRIKE)
    if value and source.options.strike_scale:
        value = Number(typed(value.written * source.options.strike_scale), 1.0)
    return value and _shared(value, bool(label))


def ladder_of(
    source: Source, groups: list[Group], strikes: list[Strike], spot: float | None, size: float
) -> Ladder:
    """Settle what the strikes are, once for the file. `size` is that of a typical quote."""
    heading, options = source.heading(Role.STRIKE), source.options
    numbers = [s.value for s in strikes if not s.is_offset] or [s.value for s in strikes]
    written = sorted({n.written for n in numbers})
    middle, is_swaption = written[len(written) // 2], bool(groups[0].tenor)
    unit = next((n.per_unit for n in numbers if n.per_unit), heading.per_unit)
    records = (record for group in groups for record in (*group.records, *group.terms))
    forward = typical(n.in_decimals() for n in source.numbers(records, Role.FORWARD))
    first_given = number((options.forward or "").split(",")[0].rpartition(":")[2], "point")
    level = first_given.in_decimals() if first_given else forward or spot
    kind = options.strike_type or _kind(source, strikes, written, unit, level)
    if kind == "delta":
        return Ladder(kind, 1.0)
    if kind == "moneyness":
        per_unit = unit or (PERCENT if middle > 10.0 else 1.0)
        return Ladder(kind, per_unit, _is_of_spot(source, spot))
    if unit is None and kind == "offset":
        reach = max(-written[0], written[-1])
        is_rates = is_swaption or level is None or abs(level) < min(reach, LARGEST_PERCENT)
        is_rates |= (
            abs(level or 0.0) < LARGEST_PERCENT
            and not first_given
            and _are_rates(source, level, size)
        )
        if is_rates and reach > LARGEST_RATE:
            unit, name = (BP, "bp") if reach >= LEAST_BP else (PERCENT, "percent")
            source.account.assume("strike_scale", f"Offsets are taken to be in {name}.")
    elif unit is None and middle > LARGEST_RATE:
        is_low = level is not None and abs(level) < LARGEST_RATE < written[-1] / 4.0
        may_be = middle < LARGEST_PERCENT and spot is None and (is_low or not first_given)
        if is_swaption or is_low or (may_be and _are_rates(source, level, size)):
            unit, name = (PERCENT, "percent") if middle < LARGEST_PERCENT else (BP, "bp")
            source.account.assume("strike_scale", f"Strikes are taken to be in {name}.")
        else:
            unit = _thousands(source, middle, level)
    return Ladder(kind, unit or 1.0)


def _are_rates(source: Source, level: float | None, size: float) -> bool:
    """Whether the file's words, or normal vols that can only be in bp, show it to be of rates."""
    words = " | ".join([source.table.title, *(source.heading(role).text for role in VOL_ROLES)])
    said, options = kind_in(words), source.options
    in_bp = options.quote_unit == "bp" or said.per_unit == BP
    is_normal = options.quote_type == "normal_vol" or (said.are_normal and not options.quote_type)
    shift = options.shift or typical(
        n.in_decimals() for n in source.numbers(source.table.records, Role.SHIFT)
    )
    if (
        in_bp
        or 0.0 < (shift or 0.0) <= LARGEST_RATE
        or (is_normal and level and size > 3.0 * abs(level))
    ):
        return True
    of_caps = options.cap_vols or CAPS.search(words)
    return bool(RATES.search(words) or of_caps or "swap" in source.heading(Role.FORWARD).words)


def _kind(
    source: Source,
    strikes: list[Strike],
    written: list[float],
    unit: float | None,
    level: float | None,
) -> Kind:
    heading, middle = source.heading(Role.STRIKE), written[len(written) // 2]
    of_caps = bool(source.options.cap_vols or CAPS.search(source.table.title))
    is_grid = source.table.header.layout == "grid"
    says_delta = "delta" in heading.words and max(map(abs, written)) < PERCENT
    if says_delta or any(strike.pillar for strike in strikes):
        return "delta"
    if re.search(r"offset|spread|rel|atm|(forward|fwd) ?[-+]", heading.text, re.IGNORECASE):
        return "offset"
    if re.search(r"moneyness|k ?/ ?[fs]|% of", heading.text, re.IGNORECASE):
        return "offset" if written[0] < 0.0 and unit == BP else _moneyness(source, written)
    if all(strike.is_offset for strike in strikes):
        return "offset"
    percents = {round(value * (PERCENT if written[-1] < 1.0 else 1.0), 6) for value in written}
    if {25, 50, 75} < percents == {100 - percent for percent in percents} and written[0] > 0.0:
        question = "The strikes could be `absolute`, or each a `delta`."
        source.account.ask("strike_type", question, ["absolute", "delta"])
    if written[0] < 0.0 < written[-1]:
        is_signed = any(str(cell).startswith("+") for cell in source.cells(Role.STRIKE))
        has_atm = any(strike.is_offset for strike in strikes) and 0.0 not in written
        # Beside a ladder of rates, most of them positive, ATM is a column of its own.
        is_lopsided = written[-1] > -2.5 * written[0] and not is_signed
        if (is_signed or has_atm or written[0] == -written[-1]) and not (is_lopsided and of_caps):
            return "offset"
        if is_grid and not of_caps:
            source.account.ask(
                "strike_type", "The strikes could be `absolute`, or each an `offset`."
            )
    if unit == PERCENT and middle > PERCENT * LARGEST_RATE:
        return "moneyness"
    if unit is None and level and not written[0] / 1.5 <= level <= 1.5 * written[-1]:
        straddles = any(written[0] < one < written[-1] < 5.0 * one for one in (1.0, PERCENT))
        if straddles and (is_grid or source.has(Role.VOL)) and level > LARGEST_RATE:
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
