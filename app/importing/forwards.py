"""Each smile's forward, discount and shift, from the parameters or the file."""

import math
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from app.importing.account import bad_parameter, few
from app.importing.cells import BP, PERCENT, number
from app.importing.dates import moment
from app.importing.expiries import Group
from app.importing.layout.tables import LEVEL_GAP
from app.importing.source import Source, typical
from app.importing.vocabulary import Role
from schemas.common import LARGEST, SMALLEST
from schemas.times import LONGEST_EXPIRY, SHORTEST_EXPIRY, years_of_tenor

# No interest rate or yield written in decimals is larger.
LARGEST_RATE = 0.25


class SmileTerms(NamedTuple):
    """What a smile needs besides its quotes."""

    forward: float | None
    discount: float | None
    shift: float | None


def spot_of(source: Source) -> float | None:
    """The caller's spot, or that of the selected rows."""
    stated = typical(n.written for n in source.numbers(source.table.records, Role.SPOT))
    return source.options.spot or (stated if stated and SMALLEST <= stated <= LARGEST else None)


def given_dividends(source: Source, valuation: datetime | None) -> list[dict[str, float]]:
    """The cash dividends that the caller gave and that are still to come."""
    dividends = []
    for item in source.options.dividends.split(",") if source.options.dividends else ():
        when, _, size = (part.strip() for part in item.rpartition(":"))
        amount, count = number(size, "point"), number(when, "point")
        years = count.written if count else years_of_tenor(when.upper())
        if years is None and when[:4].isdigit() and (day := moment(when, False)):
            if valuation is None:
                source.account.ask("valuation_date", "Dividends have dates, but quotes have none.")
            years = (day.date() - (valuation or day).date()).days / 365.0
        if years is None or years > LONGEST_EXPIRY or not (amount and 0 < amount.written < LARGEST):
            message = f"{item[:40]!r} is not `time:amount`, as in `2030-02-10:0.26` or `4M:0.26`."
            raise bad_parameter("dividends", message)
        if years < SHORTEST_EXPIRY:
            source.account.note(f"The dividend of {when} is past, and was left out.")
        else:
            dividends.append({"time": years, "amount": amount.written})
    if dividends and spot_of(source) is None:
        source.account.ask("spot", "Cash dividends need the spot.")
    return dividends


def smile_terms(
    source: Source,
    groups: list[Group],
    spot: float | None,
    is_rates: bool,
    has_parity: list[bool],
    dividends: list[dict[str, float]],
) -> list[SmileTerms]:
    """Give each smile its terms. Parity is left to give the forward where it can, not a rate."""
    options, given = source.options, _given_forwards(source, groups)
    # Another block is consulted only for a smile that would otherwise lack a forward.
    groups = [
        replace(group, terms=[])
        if by_parity or place in given or (options.spot and options.rate is not None)
        else group
        for place, (group, by_parity) in enumerate(zip(groups, has_parity, strict=True))
    ]
    forwards = _column(source, groups, Role.FORWARD, "forward" if is_rates else None)
    discounts = _column(source, groups, Role.DISCOUNT, None)
    shifts = _column(source, groups, Role.SHIFT, "shift" if is_rates else None)
    rates = _column(source, groups, Role.RATE, "rate") if spot or not is_rates else {}
    yields = _column(source, groups, Role.DIVIDEND_YIELD, "dividend_yield", also=Role.RATE)
    terms = []
    for place, (group, by_parity) in enumerate(zip(groups, has_parity, strict=True)):
        rate = rates.get(place) if options.rate is None else options.rate
        forward, discount = given.get(place, forwards.get(place)), discounts.get(place)
        if discount is None and rate is not None and abs(rate) <= 1.0:
            discount = math.exp(-rate * group.years)
            source.account.note("Discounts are from the rate, compounded continuously.")
        if forward is None and spot and discount and discount > 0.0 and not by_parity:
            income = yields.get(place) if options.dividend_yield is None else options.dividend_yield
            if income is not None and abs(income) > 1.0:
                source.account.ask("dividend_yield", f"A yield of {income:g} is not plausible.")
                income = 0.0
            if income is None and not options.dividends:
                source.account.assume("dividend_yield", "The underlying is taken to pay nothing.")
            growth = math.exp(-(income or 0.0) * group.years) / discount
            forward = spot * growth - sum(
                paid["amount"] * growth ** (1.0 - paid["time"] / group.years)
                for paid in dividends
                if paid["time"] <= group.years
            )
            source.account.note("Forwards are the spot, grown at the rate less the yield.")
        terms.append(
            SmileTerms(
                forward, discount, shifts.get(place) if options.shift is None else options.shift
            )
        )
    if options.exercise == "american" and not any(own.discount for own in terms):
        source.account.ask("rate", "The worth of early exercise depends on the interest rate.")
    return terms


def ask_for_forwards(
    source: Source, lacking: list[Group], spot: float | None, is_rates: bool
) -> None:
    """Ask for the forwards of these smiles."""
    instead = f"for a stock, {'`rate`' if spot else '`spot` and `rate`'} will do instead"
    if is_rates and not lacking[0].tenor:
        instead = "flat vols of whole caps need `cap_vols` instead"
    source.account.ask(
        "forward",
        f"The file has no forward, nor prices of both calls and puts to imply one, for "
        f"{len(lacking)} smiles: {few((group.id for group in lacking), 30)}. List one for each, in "
        f"that order, or as `id:forward` pairs; {instead}.",
    )


def check_one_level(source: Source, groups: list[Group]) -> None:
    """Ask if the rows disagree on the spot, or on one smile's forward: a median would hide that."""
    unknown = source.table.header.unknown
    cure = (
        f" If one of the columns {few(unknown, 12)} tells markets apart, name it as in "
        "`columns=underlying:Header`, or as the `valuation_date`."
    )
    for role in (Role.SPOT, Role.FORWARD):
        if getattr(source.options, role) is not None:
            continue
        levels = [sorted(n.written for n in source.numbers(g.records, role)) for g in groups]
        # Some exchanges give each expiry its own future as the spot.
        gaps = [(own, LEVEL_GAP) for own in levels]
        if role is Role.SPOT:
            gaps.append((sorted(level for own in levels for level in own), 5.0 * LEVEL_GAP))
        for own, gap in gaps:
            low, high = (own[len(own) // 20], own[-1 - len(own) // 20]) if own else (0.0, 0.0)
            if high > (1.0 + gap) * low > 0.0:
                what = f"The rows give a {role} from {low:g} to {high:g}, so are not of one market."
                source.account.ask(role.value, what + cure * bool(unknown))


def _column(
    source: Source, groups: list[Group], role: Role, parameter: str | None, also: Role | None = None
) -> dict[int, float]:
    """By smile. With a `parameter` it is an interest rate, which may well be in percent."""
    numbers = {
        place: source.numbers(group.records, role) or source.numbers(group.terms, role)
        for place, group in enumerate(groups)
    }
    per_unit = source.heading(role).per_unit
    bare = [n for own in numbers.values() for n in own if n.per_unit is None]
    if per_unit is None and parameter and bare and getattr(source.options, parameter) is None:
        peers = source.numbers(source.table.records, also) if also else []
        if max(abs(n.written) for n in bare + peers if n.per_unit is None) > LARGEST_RATE:
            is_bp = (
                role in (Role.FORWARD, Role.SHIFT)
                and max(n.written for n in bare) > PERCENT * LARGEST_RATE
            )
            per_unit, name = (BP, "bp") if is_bp else (PERCENT, "percent")
            source.account.assume(
                parameter, f"{source.heading(role).text!r} is taken to be in {name}."
            )
    values = {p: typical(n.in_decimals(per_unit or 1.0) for n in own) for p, own in numbers.items()}
    return {place: value for place, value in values.items() if value is not None}


def _given_forwards(source: Source, groups: list[Group]) -> dict[int, float]:
    if source.options.forward is None:
        return {}
    places = {group.id.upper(): place for place, group in enumerate(groups)}
    items, forwards = source.options.forward.split(","), {}
    for place, item in enumerate(items):
        name, _, text = item.strip().rpartition(":")
        value = number(text.strip(), "point")
        if value is None or (name and name.upper() not in places):
            raise bad_parameter(
                "forward",
                f"{item[:40]!r} is neither a number nor `id:number`. The ids are "
                f"{few(places, 30)}.",
            )
        forwards[places[name.upper()] if name else place] = value.in_decimals()
    if ":" in source.options.forward or len(items) == len(groups):
        return forwards
    if len(items) > 1:
        message = f"It has {len(items)} entries for {len(groups)} smiles: {few(places, 30)}."
        raise bad_parameter("forward", message)
    message = "Every smile was given the same forward. List one for each if they differ."
    source.account.warn("same_forward", message)
    return dict.fromkeys(range(len(groups)), forwards[0])
