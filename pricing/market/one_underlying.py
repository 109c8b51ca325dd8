"""Whether the forwards of several smiles can be those of one underlying."""

import math
from itertools import pairwise

from pricing.market.checks.findings import LARGEST_RATE
from pricing.market.dividends import Dividend, paid_by
from pricing.notices import InputError, Notice

# From one expiry to the next, the log forward may move by the first figure plus the second per
# year. Past the usual move there is a warning, and past the largest a refusal.
SAME_DAY_MOVE, USUAL_MOVE, LARGEST_MOVE = 0.01, (0.015, 0.25), (0.1, 0.6)
# A carry is steady if the forwards keep within this share of it, as a costly borrow's or a weak
# currency's do and VIX futures do not. Forwards of interest rates have none.
BOW, HIGHEST_CARRY = 0.35, 5.0
_DIVIDENDS = " If a dividend goes ex between them, list it in the market's `dividends`."


def check_one_underlying(
    expiries_and_forwards: list[tuple[float, float]],
    dividends: tuple[Dividend, ...] = (),
    spot: float | None = None,
) -> list[Notice]:
    """Refuse forwards that no carry could join, and warn of those that no usual one does.

    Known dividends are no part of a move, and neither is a carry that all the forwards share.
    """
    points, notices = sorted(expiries_and_forwards), {}
    steady = _steady_carry([(0.0, spot), *points] if spot else points, dividends)
    for (start, first), (end, second) in pairwise(points):
        years, signed = end - start, _log_move((start, first), (end, second), dividends)
        move = min(abs(signed), abs(signed - steady * years))
        facts = f"The forward is {first:.6g} at expiry {start:.6g} and {second:.6g} at {end:.6g}."
        if move > (
            SAME_DAY_MOVE if years < 0.5 / 365 else LARGEST_MOVE[0] + LARGEST_MOVE[1] * years
        ):
            raise not_one_underlying(facts + _DIVIDENDS * (signed < 0.0 < years))
        if years == 0.0 and move > 1e-9:
            cure = "The curve takes their mean. Give both smiles the same `forward`."
            notices["forwards_differ"] = f"{facts} {cure}"
        elif move > USUAL_MOVE[0] + USUAL_MOVE[1] * years:
            notices["irregular_forwards"] = (
                f"{facts} No usual carry explains that.{_DIVIDENDS * (signed < 0.0)} If each "
                "expiry has its own underlying, as with VIX options or caplets, a surface means "
                "little between expiries: use `sabr`."
            )
    return [Notice(code, message) for code, message in notices.items()]


def _log_move(
    earlier: tuple[float, float], later: tuple[float, float], dividends: tuple[Dividend, ...]
) -> float:
    paid = sum(each.amount for each in paid_by(dividends, later[0], earlier[0]))
    return math.log((later[1] + paid) / earlier[1])


def _steady_carry(points: list[tuple[float, float]], dividends: tuple[Dividend, ...]) -> float:
    """The carry from the first forward to the last, if those between keep to it; else 0."""
    first, last = points[0], points[-1]
    if len({time for time, _ in points}) < 3 or last[1] <= LARGEST_RATE >= first[1]:
        return 0.0
    carry = _log_move(first, last, dividends) / (last[0] - first[0])
    for point in points[1:-1]:
        expected = carry * (point[0] - first[0])
        if abs(_log_move(first, point, dividends) - expected) > USUAL_MOVE[0] + BOW * abs(expected):
            return 0.0
    return carry if abs(carry) <= HIGHEST_CARRY else 0.0


def not_one_underlying(facts: str) -> InputError:
    """Make the refusal of a market that is not one underlying, for these reasons."""
    return InputError(
        "not_one_underlying",
        f"{facts} A surface model describes one underlying with a positive price, and this market "
        "is not one. Fit each smile with `sabr`, or send one underlying at a time.",
        "smiles",
    )
