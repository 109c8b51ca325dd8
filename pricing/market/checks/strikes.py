"""Catch strikes and forwards that were sent in percent or basis points, or in different units.

A slip of units is a factor of 100 or more. Real quotes can lie 17 standard deviations out, and more
in an option's last hours, so a smile is judged by most of its strikes and not by the farthest, and
is refused only if they would be out of reach even with a year to run.
"""

import math
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.market.checks.findings import LARGEST_RATE, SUSPICIOUS_UNITS, Finding
from pricing.market.layout import (
    DISCOUNT,
    EXPIRY,
    FORWARD,
    IS_NORMAL,
    IS_PRICE,
    QUOTE,
    SHIFT,
    STRIKE,
)
from pricing.market.quotes import RawSmile
from pricing.notices import InputError, Notice

# In standard deviations at a quote's own vol: out of reach over at least a year; doubtful over the
# smile's own expiry; and too close together to be a smile.
UNREACHABLE, REMOTE, BUNCHED = 10.0, 50.0, 0.05
# No interest rate is quoted this far from its forward, unless at a normal vol above the second.
RATE_REACH, RATE_VOL = 0.2, 0.05
# A strike beyond that reach is also suspect at this multiple of the forward, or past the barrier.
MULTIPLE = 5.0
# Prices that cannot be told apart from a slip are below this share of the range of strikes.
SLIGHT_PRICE = 0.05
# Offsets in percent are below the first, and rates in percent below the second.
LARGEST_PERCENT_OFFSET, LARGEST_PERCENT = 4.0, 100.0 * LARGEST_RATE
_UNITS = {100.0: "percent", 10_000.0: "bp"}
_OVERRULE = "If they are right as they are, give them in decimals with `strike_unit` `decimal`."


class _Reach(IntEnum):
    PLAUSIBLE = 0
    OUT_OF_REACH = 1
    ALL_FAR_ABOVE = 2
    REMOTE = 3
    BUNCHED = 4
    NOT_A_RATE = 5


def strike_findings(
    raws: Sequence[RawSmile], table: Floats, starts: Ints, terms: Floats
) -> dict[int, Finding]:
    """The smiles of a raw table whose strikes do not belong with their forward and their quotes."""
    reaches = _reaches(table, starts, terms)
    found: dict[int, Finding] = {
        number: finding
        for number, raw in enumerate(raws)
        if raw.strikes_per_unit in _UNITS and (finding := _of_stated_unit(raw))
    }
    for number in reaches.nonzero()[0].tolist():
        raw, span = raws[number], slice(starts[number], starts[number + 1])
        strikes = table[STRIKE, span][(table[QUOTE, span] > 0.0) & np.isfinite(table[STRIKE, span])]
        if raw.strikes_per_unit != 1.0 and (finding := _of_reach(raw, reaches[number], strikes)):
            found.setdefault(number, finding)
    return found


def _of_stated_unit(raw: RawSmile) -> Finding | None:
    """The unit covers the forward but not the shift, and either is easily forgotten."""
    assert raw.strikes_per_unit
    unit = _UNITS[raw.strikes_per_unit]
    if raw.shift > LARGEST_RATE >= abs(raw.forward or 0.0):
        message = (
            f"`shift` is {raw.shift:.6g}, and is always in decimals, whatever the `strike_unit`. "
            f"If it is in {unit}, give {raw.shift / raw.strikes_per_unit:.6g}."
        )
        return InputError(SUSPICIOUS_UNITS, message, "shift")
    if raw.forward is None or raw.strike_type == "absolute":
        return None
    written = raw.forward * raw.strikes_per_unit
    # A rate of 0.04% is rare, and one of 0.04 bp is not real.
    is_decimal = 0.0 < abs(written) <= (LARGEST_RATE if unit == "bp" else 0.1)
    if not is_decimal and not (raw.strike_type == "moneyness" and raw.forward > LARGEST_RATE):
        return None
    message = (
        f"`strike_unit` covers the forward too, so {written:.6g} {unit} was read as "
        f"{raw.forward:.6g}. If the forward is {written:.6g} in decimals, give `forward` as "
        f"{written * raw.strikes_per_unit:.10g}. {_OVERRULE}"
    )
    if is_decimal and unit == "bp" and raw.quote_type != "normal_vol":
        return InputError(SUSPICIOUS_UNITS, message, "forward")
    return Notice(SUSPICIOUS_UNITS, message)


def _of_reach(raw: RawSmile, reach: int, strikes: Floats) -> Finding | None:
    assert raw.forward is not None
    is_rate = abs(raw.forward) <= LARGEST_RATE
    if reach == _Reach.ALL_FAR_ABOVE and is_rate and raw.strike_type != "moneyness":
        return None  # caps on a rate near zero are quoted so
    low, high = float(strikes.min()), float(strikes.max())
    if raw.strike_type == "offset":
        facts = f"Offsets from {low - raw.forward:.6g} to {high - raw.forward:.6g}"
    elif raw.strike_type == "moneyness":
        facts = f"Strikes of {low / raw.forward:.6g} to {high / raw.forward:.6g} times the forward"
    else:
        facts = f"Strikes from {low:.6g} to {high:.6g}"
    forward = f"the forward {raw.forward:.6g}"
    if reach == _Reach.BUNCHED:
        message = (
            f"{facts} all lie within {BUNCHED:g} standard deviations of {forward}, too close to "
            "show a smile. Check `strike_unit`, `quote_unit`, and that `shift` is in decimals."
        )
        return Notice(SUSPICIOUS_UNITS, f"{message} {_OVERRULE}")
    if reach == _Reach.REMOTE:
        message = (
            f"{facts} lie mostly over {REMOTE:g} standard deviations from {forward}, where options "
            "are worth nothing. Check `strike_unit` and `expiry`."
        )
        return Notice(SUSPICIOUS_UNITS, f"{message} {_OVERRULE}")
    cure, field = _cure(raw, strikes)
    if reach == _Reach.NOT_A_RATE:
        message = (
            f"{facts} and their vols are far too large for a rate, but {forward} looks like one. "
            f"If it is, set `quote_unit` for the vols. {cure} {_OVERRULE}"
        )
        return None if raw.per_unit else Notice(SUSPICIOUS_UNITS, message)
    message = f"{facts} are out of reach of {forward} at these quotes. {cure} {_OVERRULE}"
    return InputError(SUSPICIOUS_UNITS, message, field)


def _cure(raw: RawSmile, strikes: Floats) -> tuple[str, str]:
    """The likeliest slip, as advice, and the field at fault."""
    assert raw.forward is not None
    stated = raw.strikes_per_unit or 1.0
    forward, strikes = raw.forward * stated, strikes * stated  # as they were written
    if raw.strike_type == "moneyness":
        ratio = float(np.median(strikes)) / raw.forward
        if 30.0 < ratio < 300.0:
            return (
                "The moneyness looks to be in percent: divide `strikes` by 100. (`strike_unit` "
                "`percent` would divide the forward too.)"
            ), "strike_unit"
        return "A `moneyness` is near 1. Check `strike_type` and `strike_unit`.", "strike_type"
    if raw.strike_type == "offset":
        size = float(np.median(np.abs(strikes - forward)[strikes != forward]))
        per_unit = 100.0 if size < LARGEST_PERCENT_OFFSET else 10_000.0
    else:
        size = float(np.median(np.abs(strikes)))
        per_unit = 100.0 if size < LARGEST_PERCENT else 10_000.0
        if size <= LARGEST_RATE and size < 0.1 * abs(forward) and stated == 1.0:
            per_unit = 100.0 if abs(forward) < LARGEST_PERCENT else 10_000.0
            return (
                f"If the forward is a rate in {_UNITS[per_unit]}, give `forward` as "
                f"{forward / per_unit:.10g}: it shares the `strike_unit` of the strikes. If they "
                "are relative to it, set `strike_type`."
            ), "forward"
        if abs(forward) > LARGEST_RATE and not 0.2 < size / abs(forward) < 5.0:
            return (
                "Give `strikes` and `forward` in one unit, named by `strike_unit`. If the strikes "
                "are relative to the forward, set `strike_type`, with a moneyness near 1."
            ), "strike_unit"
    unit = _UNITS[per_unit]
    cure = f"They look to be in {unit}: set `strike_unit` to `{unit}`"
    if abs(forward) <= LARGEST_RATE:
        cure += f", and give `forward` in {unit} too, as {forward * per_unit:.10g}"
    elif unit == "bp" and abs(forward) < LARGEST_PERCENT:
        cure += f", and if the forward is in percent give `forward` as {forward * 100.0:.10g}"
    return f"{cure}.", "strike_unit"


@kernel
def _reaches(table: Floats, starts: Ints, terms: Floats) -> Ints:
    reaches = np.empty(starts.size - 1, np.int64)
    for smile in range(reaches.size):
        reaches[smile] = _reach(table, starts[smile], starts[smile + 1], terms, smile).value
    return reaches


@lean_kernel
def _reach(table: Floats, first: int, end: int, terms: Floats, smile: int) -> _Reach:
    forward, root = terms[smile, FORWARD], math.sqrt(terms[smile, EXPIRY])
    level, is_price = forward + terms[smile, SHIFT], terms[smile, IS_PRICE] > 0.0
    is_normal = terms[smile, IS_NORMAL] > 0.0 and not is_price
    count = unreachable = remote = near = above = below = unlike_rates = 0
    highest, widest = 0.0, 0.0
    for i in range(first, end):
        quote, distance = table[QUOTE, i], abs(table[STRIKE, i] - forward)
        if not (0.0 < quote < math.inf and distance < math.inf):
            continue
        highest = max(highest, quote / terms[smile, DISCOUNT])
        if distance == 0.0:
            continue
        count, widest = count + 1, max(widest, distance)
        ratio = (table[STRIKE, i] + terms[smile, SHIFT]) / abs(level)
        # The distance in units of the vol; NaN for a price, or past the barrier.
        vols = math.nan
        if is_normal:
            vols = distance / quote
            is_rate = abs(forward) <= LARGEST_RATE and distance >= RATE_REACH
            is_far = is_rate and quote < RATE_VOL
            unlike_rates += is_rate and forward != 0.0 and quote > LARGEST_RATE
        else:
            if ratio > 0.0 and not is_price:
                vols = abs(math.log(ratio)) / quote
            is_far = distance >= RATE_REACH and not 0.0 < ratio < MULTIPLE
            above += ratio > 2.0 * MULTIPLE
            below += level > 0.0 and ratio < 0.5 / MULTIPLE
        unreachable += is_far or vols > UNREACHABLE * max(root, 1.0)
        remote += vols > REMOTE * root
        near += vols < BUNCHED * root
    if count == 0:
        return _Reach.PLAUSIBLE
    # Large prices show that the underlying, a spread perhaps, really does range so widely.
    if is_price and highest > SLIGHT_PRICE * widest:
        return _Reach.PLAUSIBLE
    if 2 * unreachable > count or below == count:
        return _Reach.OUT_OF_REACH
    if above == count:
        return _Reach.ALL_FAR_ABOVE
    if 2 * unlike_rates > count:
        return _Reach.NOT_A_RATE
    if 2 * remote > count:
        return _Reach.REMOTE
    return _Reach.BUNCHED if near == count >= 3 else _Reach.PLAUSIBLE
