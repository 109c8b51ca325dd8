"""Check a smile's prices against its forward, its discount and each other.

Three things need no model. Call less put is discount (forward - strike). No price is below
discounted intrinsic value. And the slopes of put and call prices by strike are probabilities, which
near the money add up to about 1.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats
from pricing.market.checks.carry import is_real_discount
from pricing.market.checks.findings import (
    BELOW_INTRINSIC,
    LARGEST_RATE,
    PARITY_MISMATCH,
    SUSPICIOUS_DISCOUNT,
    SUSPICIOUS_UNITS,
    Finding,
)
from pricing.market.parity import Pairs, fit_line, prices_of
from pricing.market.premiums import Settled
from pricing.notices import InputError, Notice, Remedy

# In coin, call less put falls by one over the forward. It may miss that by this share.
COIN_TOLERANCE = 0.2
# Read in coin, the deepest option costs less than this many times its intrinsic value.
DEAREST_IN_COIN = 30.0
# No swap's annuity is larger.
LARGEST_ANNUITY = 60.0
# The given terms contradict parity if they miss it by this many times the scatter of the pairs
# about their own line.
SCATTERS = 12.0
# They must also miss by this share of the price nearest the money: about the share by which its vol
# is wrong. The second is for fewer pairs than can show their scatter.
MATERIAL, MATERIAL_FOR_FEW, FEW = 0.01, 0.05, 4
# Exercising early is taken to be worth at most this share of the forward a year. To be the cause
# of a miss, it must bend the line by the second figure as a share of that miss.
EXERCISE_RATE, LEAST_BEND = 0.1, 0.02
# Prices are too steep or too flat if the probabilities that their slopes imply add up to these.
# The last is enough for a warning where they would be right in coin.
STEEPEST, FLATTEST, FLATTEST_IN_COIN = 1.5, 0.015, 0.06
# So many strikes on each side of the money give those slopes.
NEAR_STRIKES = 4


class _Prices(NamedTuple):
    """The usable prices of a smile, undiscounted."""

    strikes: Floats
    is_call: Flags
    mids: Floats
    asks: Floats  # the mid where there is no ask
    forward: float

    @property
    def moneyness(self) -> Floats:
        """The intrinsic value, or minus the distance out of the money."""
        return np.where(self.is_call, 1.0, -1.0) * (self.forward - self.strikes)


def premium_finding(settled: Settled) -> Finding | None:
    """What a smile's prices contradict. Only the first cause is given, as the rest follow."""
    raw = settled.raw
    assert raw.forward is not None
    strikes, is_call, mids, spreads = prices_of(raw)
    usable, discount = mids > 0.0, raw.discount or 1.0
    asks = mids + 0.5 * np.nan_to_num(spreads)
    prices = _Prices(
        strikes[usable],
        is_call[usable],
        mids[usable] / discount,
        asks[usable] / discount,
        raw.forward,
    )
    if not usable.any():
        return None
    return (
        _of_stated_coin(settled, prices)
        or _of_parity_slope(settled)
        or _of_parity(settled, prices)
        or _of_intrinsic_values(settled, prices)
        or _of_steepness(settled, prices)
    )


def _in_coin(evidence: str) -> InputError:
    message = (
        f"{evidence} The prices look to be in units of the underlying. Set `premium` to `coin`, or "
        "to `cash` if they are not."
    )
    error = InputError(SUSPICIOUS_UNITS, message, "premium")
    error.remedies = [Remedy("Read the prices in coin", smile={"premium": "coin"})]
    return error


def _may_be_in_coin(settled: Settled) -> bool:
    """Near a forward of 1 the two readings agree, and below it one over it could be an annuity."""
    forward, expiry = settled.raw.forward or 0.0, settled.raw.expiry
    return settled.given.premium is None and forward > 1.3 and math.log(forward) > 0.25 * expiry


def _of_stated_coin(settled: Settled, prices: _Prices) -> Finding | None:
    most = np.where(prices.is_call, prices.forward, prices.strikes)
    if settled.given.premium != "coin" or np.median(prices.mids - most) < 0.0:
        return None
    message = (
        "Read in coin, most options cost more than they can ever pay. If the prices are in cash, "
        "leave `premium` out. If they are in percent of the underlying, set `quote_unit`."
    )
    return InputError(SUSPICIOUS_UNITS, message, "premium")


def _parity_slope(pairs: Pairs) -> float | None:
    """The fall in call less put per unit of strike, if the pairs roughly agree on one."""
    strikes, differences, halves = pairs
    if strikes.size < 2:
        return None
    apart = (strikes.size + 1) // 2
    falls = differences[:-apart] - differences[apart:]
    slopes = falls / (strikes[apart:] - strikes[:-apart])
    slope = float(np.median(slopes))
    agree = (np.abs(slopes - slope) < 0.5 * abs(slope)) & (np.abs(falls) > halves[apart:])
    return slope if agree.mean() >= 0.75 else None


def _of_parity_slope(settled: Settled) -> Finding | None:
    """Units show in the slope of call less put, which should be the discount."""
    given, raw = settled.given, settled.raw
    assert raw.forward is not None
    if (slope := _parity_slope(settled.pairs)) is None:
        return None
    if given.discount is not None and abs(slope / given.discount - 1.0) < COIN_TOLERANCE:
        return None
    evidence = f"Call less put falls by {slope:.4g} for each unit of strike"
    if _may_be_in_coin(settled) and abs(slope * raw.forward - 1.0) < COIN_TOLERANCE:
        return _in_coin(f"{evidence}, which is one over the forward.")
    if settled.pairs.strikes.size < 3:  # one stale quote could be all that this shows
        return None
    if slope < 0.0:
        message = (
            "Call less put rises with the strike, and it can only fall. Calls and puts look to be "
            "the wrong way round: check `option_types`."
        )
        return InputError(PARITY_MISMATCH, message, "option_types")
    if given.discount is not None:
        return None
    evidence += ", and that should be the discount factor or annuity."
    cure = (
        "Strikes and prices look to be in different units: set `strike_unit` or `quote_unit`, or "
        "rescale `strikes`. If it is the discount, give it as `discount`."
    )
    if not is_real_discount(slope, raw.forward, raw.expiry):
        return InputError(SUSPICIOUS_UNITS, f"{evidence} {cure}", "strike_unit")
    # A rate in percent, with premiums in decimals, shows a hundredth of its annuity.
    is_hundredth = abs(raw.forward) > LARGEST_RATE and not is_real_discount(
        slope, math.inf, raw.expiry
    )
    if is_hundredth or slope > LARGEST_ANNUITY:
        return Notice(SUSPICIOUS_DISCOUNT, f"{evidence} {cure}")
    return None


def _of_parity(settled: Settled, prices: _Prices) -> Finding | None:
    """The given forward and discount, against the line through the pairs."""
    given, raw, pairs = settled.given, settled.raw, settled.pairs
    if not pairs.strikes.size or (given.forward is None and given.discount is None):
        return None
    count, discount = pairs.strikes.size, raw.discount or 1.0
    line = fit_line(pairs, None if count > 2 else discount)
    if not line.discount > 0.0:
        return None
    strikes, differences, halves = pairs
    scatter = np.abs(line.discount * (line.forward - strikes) - differences)
    nearest = np.abs(prices.strikes - prices.forward)
    at_money = discount * float(prices.mids[nearest == nearest.min()].mean())
    noise = max(
        SCATTERS * float(np.median(scatter)),
        float(np.median(halves)),
        at_money * (MATERIAL if count >= FEW else MATERIAL_FOR_FEW),
    )
    if count == 1 and given.discount is None:  # which could then be anything
        noise += abs(float(differences[0]))
    gap = discount * abs(line.forward - prices.forward)
    tilt = abs(line.discount - discount) * float(np.median(np.abs(strikes - line.forward)))
    if max(gap, tilt) > noise and (settled.is_american or _is_bent(pairs, max(gap, tilt))):
        noise += EXERCISE_RATE * raw.expiry * discount * abs(prices.forward)
    faults = []
    if given.forward is not None and gap > noise:
        faults.append(("forward", line.forward, prices.forward))
    if given.discount is not None and tilt > noise:
        faults.append(("discount", line.discount, discount))
    if not faults:
        return None
    facts = " and ".join(f"a {name} of {got:.6g}, not {own:.6g}" for name, got, own in faults)
    fields = " and ".join(f"`{name}`" for name, _, _ in faults)
    cause = "the spot, or of another time" if faults[0][0] == "forward" else "of another curve"
    message = (
        f"Call less put, at {count} strike{'s' * (count > 1)}, gives {facts}. The one given was "
        f"used, which distorts the vols; it may be {cause}. Unless the options are American, "
        f"correct {fields}, or leave it out."
    )
    implied = {name: got for name, got, _ in faults}
    remedy = Remedy(f"Take the {' and '.join(implied)} from put-call parity", smile=implied)
    return Notice(PARITY_MISMATCH, message, [remedy])


def _is_bent(pairs: Pairs, miss: float) -> bool:
    """Whether call less put curves smoothly, as early exercise makes it and a wrong term cannot."""
    strikes, differences, _ = pairs
    if strikes.size < FEW or not np.isfinite(np.ptp(strikes) + np.ptp(differences)):
        return False
    places = (strikes - strikes[0]) / np.ptp(strikes)
    straight, curved = (
        np.ptp(differences - basis @ np.linalg.lstsq(basis, differences)[0])
        for basis in (np.vander(places, 2), np.vander(places, 3 if strikes.size < 8 else 5))
    )
    return bool(straight > max(3.0 * curved, LEAST_BEND * miss))


def _of_intrinsic_values(settled: Settled, prices: _Prices) -> Finding | None:
    """A few stale prices below intrinsic value are only dropped. Many have a common cause."""
    intrinsic = prices.moneyness
    inside = intrinsic > 0.0
    shares = prices.asks[inside] / intrinsic[inside]
    below, far_below = np.count_nonzero(shares < 0.995), np.count_nonzero(shares < 0.5)
    if 2 * far_below <= shares.size and (below < 2 or 5 * below < 2 * shares.size):
        return None
    worst = int(np.flatnonzero(inside)[shares.argmin()])
    discount, kind = settled.raw.discount or 1.0, "call" if prices.is_call[worst] else "put"
    evidence = (
        f"{below} of the {shares.size} in-the-money prices are below discounted intrinsic value: "
        f"the {prices.strikes[worst]:.6g} {kind} is {discount * prices.mids[worst]:.6g} against "
        f"{discount * intrinsic[worst]:.6g}."
    )
    in_coin = shares * prices.forward
    fits_coin = np.median(in_coin) > 0.9 and _are_below_a_coin(prices)
    if _may_be_in_coin(settled) and 2 * far_below > shares.size and fits_coin:
        return _in_coin(evidence) if in_coin.min() < DEAREST_IN_COIN else _flat_prices(evidence)
    message = (
        f"{evidence} If they are not stale, the other vols are wrong too. Check `forward`, "
        "`discount`, `option_types`, and the units: `quote_unit`, `strike_unit` and `premium`."
    )
    return Notice(BELOW_INTRINSIC, message)


def _are_below_a_coin(prices: _Prices) -> bool:
    ceilings = np.where(prices.is_call, 1.0, prices.strikes / prices.forward)
    return bool(np.median(prices.mids / ceilings) < 1.0)


def _flat_prices(evidence: str) -> Notice:
    message = (
        f"{evidence} Strikes and prices look to be in different units. Check `strike_unit`, "
        "`quote_unit`, `premium` and `discount`."
    )
    return Notice(SUSPICIOUS_UNITS, message)


class _Wing(NamedTuple):
    """The first few out-of-the-money prices on one side, by distance from the forward."""

    distances: list[float]
    prices: list[float]

    def slope(self, last: int) -> float:
        """The chance of ending beyond the strikes from the first to this one."""
        return (self.prices[0] - self.prices[last]) / (self.distances[last] - self.distances[0])

    @property
    def is_near_the_money(self) -> bool:
        """Whether it starts near the forward and falls gently. Far out, any unit looks flat."""
        steps = self.distances[0] / (self.distances[1] - self.distances[0])
        kept = self.prices[1] / self.prices[0]
        return kept < 1.0 and ((steps <= 2.0 and kept > 0.3) or (steps <= 1.05 and kept > 0.02))


def _wings(prices: _Prices) -> list[_Wing]:
    wings, distances = [], -prices.moneyness
    for side in (prices.is_call, ~prices.is_call):
        chosen = np.flatnonzero(side & (distances >= 0.0))
        chosen = chosen[distances[chosen].argsort()[:NEAR_STRIKES]]
        near, values = distances[chosen].tolist(), prices.mids[chosen].tolist()
        if len(near) > 1 and near[0] < near[1] and values[0] > values[-1]:
            wings.append(_Wing(near, values))
    return wings


def _of_steepness(settled: Settled, prices: _Prices) -> Finding | None:
    """Out-of-the-money prices alone have no parity, but their slopes still show their units."""
    if settled.pairs.strikes.size > 2 or not (wings := _wings(prices)):
        return None
    evidence = "The slopes of the prices near the money imply probabilities of {:.3g} in all."
    if (total := sum(wing.slope(-1) for wing in wings)) > STEEPEST:
        message = (
            f"{evidence.format(total)} If the prices hold an annuity or a notional, give it as "
            "`discount`. If they are in percent or bp, set `quote_unit`."
        )
        return Notice(SUSPICIOUS_UNITS, message)
    total = 2.0 * max(max(wing.slope(1), wing.slope(-1)) for wing in wings)
    # At a very high vol calls are flat too, but they are then dear.
    is_slight = max(wing.prices[0] for wing in wings) < FLATTEST * abs(prices.forward)
    if total > FLATTEST_IN_COIN or not is_slight or not any(w.is_near_the_money for w in wings):
        return None
    # Prices at the last few ticks are flat too, but soon stop falling.
    falls = sum(near > far for wing in wings for near, far in pairwise(wing.prices))
    fits_coin = 0.1 < total * prices.forward < 2.0 and _are_below_a_coin(prices)
    if _may_be_in_coin(settled) and fits_coin and falls >= NEAR_STRIKES - 1:
        error = _in_coin(evidence.format(total))
        is_plain = total <= FLATTEST and falls > NEAR_STRIKES
        return error if is_plain else Notice(error.code, error.message, error.remedies)
    if total > FLATTEST or settled.given.premium == "cash":
        return None
    return _flat_prices(evidence.format(total))
