"""Judging a finished market by the cross-checks that a request gets."""

import math
from typing import Any, NamedTuple

from app.adapters.markets import checked_market
from app.importing.cells import Cell, any_number, number
from app.importing.forwards import LARGEST_RATE
from app.importing.source import Source
from pricing.market.checks.carry import spot_notices
from pricing.market.checks.cross_check import contradictions
from pricing.market.checks.findings import CODES, SUSPICIOUS_UNITS
from pricing.market.quotes import Market, NormalVols, Weighting
from pricing.notices import Notice
from schemas import market as wire

# A smile is not of its forward if this factor lies between that and its nearest strike.
FAR = 2.0
# A discount from parity that is nearer than this to 1 is rounding.
SLIGHT_DISCOUNT = 1e-3
# An unlabelled number in a title is the spot only if it is this near to the first forward.
NEAR_SPOT = 0.03
# For each field that a check can blame, the parameter that rereads the file, and how.
_CURES = {
    "quote_unit": ("quote_unit", "Check the unit of the quotes, and `quote_type`."),
    "premium": ("premium", "The prices could be in `coin` or in `cash`."),
    "option_types": ("option_codes", "List what marks a call and what a put, as in `P,C`."),
    "shift": ("shift", "The shift should be in decimals."),
}
_OF_STRIKES = (
    "strike_scale",
    "Check `forward`, `spot` and `strike_type`. If the strikes are in other units, give a factor "
    "for "
    "them, or 1 if all is right as it is.",
)


class Judgement(NamedTuple):
    """What the checks hold against a market."""

    doubts: list[tuple[int, Notice]]  # by the smile's place
    fails: bool  # whether most of it makes no sense as it was read
    question: tuple[str, str] | None  # a parameter that could cure that, and why


def judge(source: Source, market: dict[str, Any], levels: list[Cell]) -> Judgement:
    """Check a market. It gains a discount or a spot where its own prices confirm one."""
    smiles = [wire.Smile.model_construct(**smile) for smile in market["smiles"]]
    shared = {name: value for name, value in market.items() if name != "valuation_date"}
    given = wire.Market.model_validate(shared | {"smiles": smiles}, strict=False)
    checked = checked_market(given, Weighting.EQUAL, NormalVols.IF_FORWARD_NEEDS)
    doubts = contradictions(checked)
    doubted = {place for place, _ in doubts}
    far = {
        place: n
        for place in checked.usable()
        if (n := _far_from(market["smiles"][place], checked.forwards[place]))
    }
    doubts += [(place, notice) for place, notice in far.items() if place not in doubted]
    if 2 * len(checked.errors) > len(smiles):
        doubts += [
            (p, Notice(e.code, e.message)) for p, e in checked.errors.items() if p not in doubted
        ]
    if not doubts:
        _complete(source, market, checked, levels)
    refused = {place: error for place, error in checked.errors.items() if error.code in CODES}
    question = None
    if 2 * len(refused) > len(smiles):
        place, error = min(refused.items())
        parameter, cure = _CURES.get(str(error.path[0]) if error.path else "", _OF_STRIKES)
        evidence = error.message.split(". ")[0].rstrip(".")
        if getattr(source.options, parameter) is None:
            question = (
                parameter,
                f"As read, smile {smiles[place].id!r} makes no sense. {evidence}. {cure}",
            )
        elif parameter == "strike_scale" and source.options.strike_scale == 1.0:
            for smile in market["smiles"]:  # or a calibration would doubt them again
                smile["strike_unit"] = "decimal"
    return Judgement(doubts, 2 * len(refused.keys() | far) > len(smiles), question)


def _far_from(smile: dict[str, Any], forward: float) -> Notice | None:
    low, high = smile["strikes"][0], smile["strikes"][-1]
    if not (forward > LARGEST_RATE and low > 0.0 and len(smile["strikes"]) > 2):
        return None
    if low / FAR <= forward <= FAR * high:
        return None
    message = (
        f"Its strikes, from {low:.6g} to {high:.6g}, all lie far from its forward {forward:.6g}. "
        "Check "
        "the parameters `forward`, `spot`, `strike_type` and `strike_scale`."
    )
    return Notice(SUSPICIOUS_UNITS, message)


def _complete(source: Source, market: dict[str, Any], checked: Market, levels: list[Cell]) -> None:
    usable = [
        place for place in checked.usable() if market["smiles"][place]["quote_type"] == "price"
    ]
    if not usable or source.options.exercise == "american":
        return
    for place in usable:
        smile, discount = market["smiles"][place], float(checked.discounts[place])
        if "forward" in smile and "discount" not in smile and abs(discount - 1.0) > SLIGHT_DISCOUNT:
            smile["discount"] = discount
            source.account.note("Discounts are from put-call parity.")
    forwards, expiries = checked.forwards[usable], checked.expiries[usable]
    for cell in levels if "spot" not in market and forwards.min() > 0.0 else ():
        level = found.written if (found := number(cell, source.mark) or any_number(cell)) else 0.0
        is_near = level > 0.0 and abs(math.log(level / forwards[0])) < NEAR_SPOT
        if is_near and not spot_notices(level, expiries, forwards):
            market["spot"] = level
            source.account.note(
                f"The spot {level:g} is from the title, and agrees with the forwards."
            )
            return
