"""Check discounts, the spot and interest rates against the forwards.

A forward is the spot grown at the interest rate less a yield: dividends, borrow or a foreign rate.
Any two of the discount, the spot and the forward leave that yield free, so only one that no market
has is a contradiction.
"""

import math
from dataclasses import replace

import numpy as np

from pricing.compiled import Floats
from pricing.market.checks.findings import (
    CARRY_MISMATCH,
    LARGEST_RATE,
    SPOT_MISMATCH,
    SUSPICIOUS_DISCOUNT,
)
from pricing.market.dividends import SAME_TIME
from pricing.market.quotes import Market
from pricing.notices import Notice, Remedy

# The annuity of one night is larger than the first. Only a rate has one, and no rate is above the
# second even in percent; a discount factor under a half then needs an interest rate below the last.
LEAST_ANNUITY, LARGEST_PERCENT, HIGHEST_INTEREST = 1e-3, 100.0 * LARGEST_RATE, 0.5
# The log of the first forward may be off the spot by the first figure plus the second per year.
# Where later forwards show the carry, the second pair applies to what that carry leaves.
SPOT_GAP, UNEXPLAINED_SPOT_GAP = (0.02, 0.25), (0.04, 0.1)
# Yields outside this range are doubted, once they move the log forward by the slack beyond it.
YIELDS, SLACK = (-0.04, 0.2), 0.01
# A tree's own forward or discount may be off its input's by the first plus the second per year.
TREE_GAP = (0.002, 0.002)


def carry_findings(market: Market, spot: float | None, smiles: list[int]) -> dict[int, Notice]:
    """Doubts of any smile's discount, and of the spot against these smiles."""
    found = {}
    for number in (market.discounts < 0.5).nonzero()[0].tolist():
        terms = market.forwards[number], market.expiries[number], market.discounts[number]
        if notice := _of_discount(*map(float, terms)):
            found[number] = notice
    smiles = [n for n in smiles if market.forwards[n] > 0.0 and n not in found]
    if spot is None or not smiles:
        return found
    expiries, forwards = market.expiries[smiles], market.forwards[smiles]
    for time, amount in market.dividends:  # those that are known are no part of the yield
        forwards = forwards + amount * (expiries * (1.0 + SAME_TIME) >= time)
    if notices := spot_notices(spot, expiries, forwards):
        no_spot = [] if market.dividends else [Remedy("Leave out the spot", market={"spot": None})]
        return found | dict.fromkeys(smiles, replace(notices[0], remedies=no_spot))
    for number, expiry, forward, discount in zip(
        smiles, expiries.tolist(), forwards.tolist(), market.discounts[smiles].tolist(), strict=True
    ):
        if notice := _of_yield(spot, forward, expiry, discount):
            found[number] = notice
    return found


def spot_notices(spot: float, expiries: Floats, forwards: Floats) -> list[Notice]:
    """A warning if the spot is farther from the first of these forwards than carry explains."""
    first = int(expiries.argmin())
    expiry, forward = float(expiries[first]), float(forwards[first])
    if max(spot, forward) <= LARGEST_RATE:
        return []
    growth = math.log(forward) - math.log(spot)
    is_far = abs(growth) > SPOT_GAP[0] + SPOT_GAP[1] * expiry
    later = np.where(expiries >= 1.5 * expiry, expiries, math.inf)
    if later[second := int(later.argmin())] < math.inf:
        carry = (math.log(forwards[second]) - math.log(forward)) / (expiries[second] - expiry)
        unexplained = min(abs(growth), abs(growth - carry * expiry))
        is_far = is_far and abs(growth - carry * expiry) > SPOT_GAP[0]
        is_far |= unexplained > UNEXPLAINED_SPOT_GAP[0] + UNEXPLAINED_SPOT_GAP[1] * expiry
    if not is_far:
        return []
    message = (
        f"The spot is {spot:.6g}, but the forward at {expiry:.6g} years is {forward:.6g}, and no "
        "usual carry explains that. Spot greeks, trees and exotics start from it. Give the `spot` "
        "of the quotes' own time and units, or leave it out."
    )
    return [Notice(SPOT_MISMATCH, message)]


def rate_notices(
    expiries: Floats, *, forwards: Floats, discounts: Floats, grown: Floats, factors: Floats
) -> list[Notice]:
    """A warning if a rate's forwards (`grown`) or discounts (`factors`) are not the input's."""
    allowed = TREE_GAP[0] + TREE_GAP[1] * expiries
    gaps = np.log(grown / forwards)
    if abs(gaps[worst := int((np.abs(gaps) / allowed).argmax())]) > allowed[worst]:
        message = (
            f"With this `rate` the forward at {expiries[worst]:.6g} years is {grown[worst]:.6g}, "
            f"but the input's is {forwards[worst]:.6g}, so the tree does not give its options "
            "their prices. Leave `rate` out to keep the input's forwards, or add "
            f"{gaps[worst] / expiries[worst]:.4g} to `dividend_yield`."
        )
        return [Notice(CARRY_MISMATCH, message)]
    gaps = np.where(discounts == 1.0, 0.0, np.log(factors / discounts))  # 1 is only the default
    if abs(gaps[worst := int((np.abs(gaps) / allowed).argmax())]) > allowed[worst]:
        message = (
            f"With this `rate` the discount at {expiries[worst]:.6g} years is "
            f"{factors[worst]:.6g}, but the input's is {discounts[worst]:.6g}, a rate of "
            f"{-math.log(discounts[worst]) / expiries[worst]:.4g}. Leave `rate` out to keep that."
        )
        return [Notice(CARRY_MISMATCH, message)]
    return []


def is_real_discount(discount: float, forward: float, expiry: float) -> bool:
    """Whether a discount is large enough to be a discount factor, or a rate's annuity."""
    if discount >= 0.5 or -math.log(discount) <= HIGHEST_INTEREST * expiry:
        return True
    return discount >= LEAST_ANNUITY and abs(forward) <= LARGEST_PERCENT


def _of_discount(forward: float, expiry: float, discount: float) -> Notice | None:
    if is_real_discount(discount, forward, expiry):
        return None
    remedies = []
    if abs(discount * forward - 1.0) < 0.2:
        cure = "It is one over the forward: for prices in coin, leave it out and set `premium`."
    elif 1e-3 < discount <= LARGEST_RATE:
        cure = f"If it is the interest rate, give `discount` as {math.exp(-discount * expiry):.6g}."
        factor = {"discount": math.exp(-discount * expiry)}
        remedies.append(Remedy("Read the discount as an interest rate", smile=factor))
    else:
        cure = "Check `discount`: an annuity is per unit of rate, and not per basis point."
    message = (
        f"A discount of {discount:.6g} at {expiry:.6g} years is too small for a discount factor or "
        f"an annuity, and it multiplies every price and greek. {cure}"
    )
    return Notice(SUSPICIOUS_DISCOUNT, message, remedies)


def _of_yield(spot: float, forward: float, expiry: float, discount: float) -> Notice | None:
    if discount == 1.0 or max(spot, forward) <= LARGEST_RATE:  # not given, or perhaps an annuity
        return None
    interest, growth = -math.log(discount), math.log(forward) - math.log(spot)
    if YIELDS[0] * expiry - SLACK <= interest - growth <= YIELDS[1] * expiry + SLACK:
        return None
    message = (
        f"The discount {discount:.6g} is a rate of {interest / expiry:.2%}, but the forward grows "
        f"from the spot at {growth / expiry:.2%} a year, which leaves a yield of "
        f"{(interest - growth) / expiry:.2%}. Unless storage, funding or borrow costs that, check "
        f"`discount`, `forward` and `spot`. With no yield the discount is {spot / forward:.6g}."
    )
    return Notice(CARRY_MISMATCH, message)
