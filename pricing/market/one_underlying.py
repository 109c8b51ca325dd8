"""Whether the forwards of several smiles can be those of one underlying."""

import math
from itertools import pairwise

from pricing.notices import InputError, Notice

# From one expiry to the next, the log forward may move by the first figure plus the second per
# year. Past the usual move there is a warning, and past the largest a refusal.
SAME_DAY_MOVE, USUAL_MOVE, LARGEST_MOVE = 0.01, (0.015, 0.25), (0.1, 0.6)


def check_one_underlying(expiries_and_forwards: list[tuple[float, float]]) -> list[Notice]:
    """Refuse forwards that no carry could join, and warn of those that no usual one does."""
    notices = {}
    for (start, first), (end, second) in pairwise(sorted(expiries_and_forwards)):
        move, years = abs(math.log(second / first)), end - start
        facts = f"The forward is {first:.6g} at expiry {start:.6g} and {second:.6g} at {end:.6g}."
        if move > (
            SAME_DAY_MOVE if years < 0.5 / 365 else LARGEST_MOVE[0] + LARGEST_MOVE[1] * years
        ):
            raise not_one_underlying(facts)
        if years == 0.0 and move > 1e-9:
            cure = "The curve takes their mean. Give both smiles the same `forward`."
            notices["forwards_differ"] = f"{facts} {cure}"
        elif move > USUAL_MOVE[0] + USUAL_MOVE[1] * years:
            notices["irregular_forwards"] = (
                f"{facts} No usual carry explains that. If each expiry has its own underlying, as "
                "with VIX options or caplets, a surface means little between expiries: use `sabr`."
            )
    return [Notice(code, message) for code, message in notices.items()]


def not_one_underlying(facts: str) -> InputError:
    """Make the refusal of a market that is not one underlying, for these reasons."""
    return InputError(
        "not_one_underlying",
        f"{facts} A surface model describes one underlying with a positive price, and this market "
        "is not one. Fit each smile with `sabr`, or send one underlying at a time.",
        "smiles",
    )
