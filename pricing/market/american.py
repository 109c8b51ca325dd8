"""From American quotes to the European ones that every model fits.

Given the spot, the interest rate and the cash dividends, one number is left for each expiry: the
borrow, a yield that also takes up any dividend not listed. It sets the forward,

    F = S exp((r - q) T) - sum of D_i exp((r - q) (T - t_i)),

and the premiums for early exercise depend on it. So it is found as the borrow at which the prices
near the money, less their premiums, keep put-call parity about that same forward.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.market.checks.findings import PARITY_MISMATCH
from pricing.market.dividends import implied_yield, paid_by
from pricing.market.exercise_premium import Premiums, Share, exercise_premiums, step_times
from pricing.market.exercise_signs import futures_notices
from pricing.market.financing import Financing
from pricing.market.parity import no_forward, pairs_of, prices_of
from pricing.market.quotes import EarlyExercise, RawSmile
from pricing.notices import InputError, Notice, PricingError
from pricing.numerics.backward_pde import Steps

# The pairs of calls and puts nearest the money that give the forward.
PAIRS = 8
# A premium is taken to be good to this share of itself, and the interest rate to this much.
PREMIUM_DOUBT, RATE_DOUBT = 0.1, 0.002
LEAST_DOUBT = 0.005  # of a price near the money, as an error in the forward that does not matter
# The forward has settled once a pass moves it by less than this share.
SETTLED, MOST_PASSES = 1e-5, 12
# A spot is stale if the forwards of expiries within this time point to another, this far away.
SOON, STALE = 0.3, 1e-3
# A given forward is contradicted if parity's is this many times a pair's doubt away.
CLEAR_GAP = 2.0


class Unexercised(NamedTuple):
    """A smile of prices with no early exercise left in them, and with its forward and discount."""

    raw: RawSmile
    removed: EarlyExercise
    notices: list[Notice]


def without_early_exercise(
    smiles: dict[int, RawSmile], financing: Financing
) -> dict[int, Unexercised | PricingError]:
    """Turn smiles of American prices into European ones. One that cannot be fails alone.

    Only the quotes that a fit will use are changed, and the rest are left for screening to drop.
    """
    solved = {number: _solved(raw, financing) for number, raw in smiles.items()}
    spot, shared, (gap, scatter) = financing.spot, [], _gap_in_spot(solved)
    if spot is None:
        shared = futures_notices(
            [(smiles[n], s.forward, s.discount) for n, s in _shares(solved).items()]
        )
    elif abs(gap) > max(STALE, 3.0 * scatter):
        for _ in range(2):  # the first forwards had the false borrow's premiums taken out
            spot *= math.exp(_gap_in_spot(solved)[0])
            solved = {
                number: _solved(raw, replace(financing, spot=spot))
                for number, raw in smiles.items()
            }
        message = (
            f"The nearest expiries' forwards point to a spot of {spot:.6g}, not "
            f"{financing.spot:.6g}, and that was used to remove early exercise. Give the `spot` of "
            "the time of the quotes, and any `dividends` that go ex before the first expiry."
        )
        shared = [Notice("stale_spot", message)]
    results: dict[int, Unexercised | PricingError] = {}
    for number, own in solved.items():
        if isinstance(own, PricingError):
            results[number] = own
        else:
            results[number] = _unexercised(smiles[number], own.share, shared + own.notices)
    return results


class _Solved(NamedTuple):
    share: Share  # up to one smile's expiry
    notices: list[Notice]


def _shares(solved: dict[int, _Solved | PricingError]) -> dict[int, Share]:
    return {number: own.share for number, own in solved.items() if isinstance(own, _Solved)}


def _solved(raw: RawSmile, financing: Financing) -> _Solved | PricingError:
    try:
        expiry = _Expiry.of(raw, financing)
        if raw.forward is None:
            return _Solved(expiry.share(_implied_forward(expiry)[0]), [])
        share = expiry.share(raw.forward)
    except PricingError as error:
        return error
    try:
        implied, doubt = _implied_forward(expiry)
    except PricingError:  # so there is nothing to check the given one against
        return _Solved(share, [])
    if abs(implied - raw.forward) <= CLEAR_GAP * doubt:
        return _Solved(share, [])
    message = (
        f"With early exercise removed, call less put gives a forward of {implied:.6g}, not "
        f"{raw.forward:.6g}. The one given was used, which distorts the vols. Correct `forward`, "
        "or leave it to parity."
    )
    return _Solved(share, [Notice(PARITY_MISMATCH, message)])


@dataclass(frozen=True, slots=True, kw_only=True)
class _Expiry:
    """All that is known of one smile before its forward is."""

    raw: RawSmile
    spot: float | None
    times: Floats
    log_discounts: Floats
    cash: Floats  # paid at the end of each step

    @staticmethod
    def of(raw: RawSmile, financing: Financing) -> "_Expiry":
        if raw.discount is None:
            message = (
                "Early exercise is worth what interest makes it. Give the market's `rate`, or each "
                "smile's `discount`."
            )
            raise InputError("missing_field", message, "discount")
        if raw.premium == "coin":
            message = "Prices in coin are of European options. Leave `exercise` out."
            raise InputError("conflicting_constraints", message, "premium")
        if raw.shift or not (raw.forward is None or raw.forward > 0.0):
            message = "American prices need a positive `forward` and no `shift`. Correct those."
            raise InputError("out_of_range", message, "shift" if raw.shift else "forward")
        times, cash = step_times(raw.expiry, paid_by(financing.dividends, raw.expiry))
        logs = financing.log_discounts(times)
        logs += (math.log(raw.discount) - logs[-1]) * times / raw.expiry
        if not abs(logs).max() < 30.0:
            raise InputError("out_of_range", "The discount is absurd. Check `rate`.", "discount")
        return _Expiry(raw=raw, spot=financing.spot, times=times, log_discounts=logs, cash=cash)

    def share(self, forward: float) -> Share:
        """The underlying that has this forward."""
        years, logs = np.diff(self.times), self.log_discounts
        rates = -np.diff(logs) / years
        drifts = rates - self._borrow(forward, self.spot) if self.spot else np.zeros(years.size)
        steps = Steps(years, drifts, rates, np.ones(years.size), self.cash)
        return Share(self.spot or forward, forward, math.exp(logs[-1]), steps)

    def _borrow(self, forward: float, spot: float) -> float:
        amounts = self.cash.copy()
        amounts[-1] += forward
        paid = amounts > 0.0
        worth = np.log(amounts[paid] / spot) + self.log_discounts[1:][paid]
        return implied_yield(self.times[1:][paid], worth)


def _implied_forward(expiry: _Expiry) -> tuple[float, float]:
    """The forward that the pairs near the money give back, once its own premiums are out.

    With it comes the doubt in it of a typical pair.
    """
    raw, discount = expiry.raw, math.exp(expiry.log_discounts[-1])
    pairs = pairs_of(raw)
    pairs = pairs.where(pairs.strikes > 0.0)
    if not pairs.strikes.size:
        raise no_forward()
    crude = pairs.strikes + pairs.differences / discount
    nearest = np.abs(pairs.differences).argsort(kind="stable")
    forward = float(np.median(crude[nearest[:5]]))
    chosen = np.sort(np.abs(pairs.strikes - forward).argsort(kind="stable")[:PAIRS])
    pairs, crude = pairs.where(chosen), crude[chosen]
    strikes, is_call = np.tile(pairs.strikes, 2), np.arange(2 * chosen.size) < chosen.size
    calls = _calls_at(raw, pairs.strikes)
    prices, sides = np.append(calls, calls - pairs.differences), np.where(is_call, 1.0, -1.0)
    found, last, doubt = None, None, 0.0
    for _ in range(MOST_PASSES):
        if not 1e-15 < forward < 1e15:
            break
        share = expiry.share(forward)
        found = exercise_premiums(share, strikes, is_call, prices, found)
        # A price with no vol has the premium of no vol, so that the search goes on smoothly.
        premiums, lost = found.amounts, np.isnan(found.amounts)
        if lost.any():
            intrinsic = discount * np.maximum(sides * (forward - strikes), 0.0)
            premiums = np.where(lost, share.exercise_floors(strikes, sides) - intrinsic, premiums)
        of_calls, of_puts = premiums.reshape(2, -1)
        doubts = np.hypot(
            pairs.half_spreads + RATE_DOUBT * raw.expiry * np.abs(pairs.strikes - forward),
            PREMIUM_DOUBT * (of_calls + of_puts),
        )
        miss = _robust_mean(crude + (of_puts - of_calls) / discount, doubts / discount) - forward
        doubt = float(np.median(doubts + LEAST_DOUBT * np.minimum(calls, prices[calls.size :])))
        slope = (last[1] - miss) / (forward - last[0]) if last else 1.0
        last, forward = (forward, miss), forward + miss / min(max(slope, 0.1), 3.0)
        if abs(miss) < SETTLED * forward:
            break
    if last and abs(last[1]) < 10.0 * SETTLED * forward < 1e12:
        return forward, doubt
    message = (
        "No forward brings these calls and puts to parity as American options. Check the market's "
        "`spot`, `rate` and `dividends`, or give the smile's `forward`."
    )
    raise PricingError("no_forward", message, "forward")


def _calls_at(raw: RawSmile, strikes: Floats) -> Floats:
    """A smile's first usable call price at each of these strikes, which must have one."""
    quoted, is_call, prices, _ = prices_of(raw)
    usable = is_call & (prices > 0.0)
    known, firsts = np.unique(quoted[usable], return_index=True)
    calls: Floats = prices[usable][firsts[known.searchsorted(strikes)]]
    return calls


def _robust_mean(values: Floats, doubts: Floats) -> float:
    """With Cauchy's weights about the median, so that a stale pair loses its say."""
    misses = values - (middle := float(np.median(values)))
    scatter = 3.0 * float(np.median(np.abs(misses)))
    weights = (doubts.min() / doubts) ** 2 / (
        1.0 + (misses / np.maximum(doubts, scatter)) ** 2
    ) ** 2
    return middle + float(weights @ misses / weights.sum())


def _gap_in_spot(solved: dict[int, _Solved | PricingError]) -> tuple[float, float]:
    """The log of the spot that the nearest forwards point to over the one used, and their scatter.

    A stale spot shows as a borrow that explodes as the expiry nears. Over the borrow times the
    expiry it is only an intercept, which is found from the medians of Theil (1950).
    """
    points = sorted(
        (share.steps.years.sum(), _borrow_of(share)) for share in _shares(solved).values()
    )
    times, borrows = floats([point for point in points if point[0] < SOON][:5]).reshape(-1, 2).T
    early, late = np.nonzero(times[:, None] < 0.8 * times)
    if early.size < 3:
        return 0.0, 0.0
    lost = borrows * times
    slope = np.median((lost[late] - lost[early]) / (times[late] - times[early]))
    gaps = slope * times - lost
    gap = float(np.median(gaps))
    return gap, float(np.abs(gaps - gap).max())


def _borrow_of(share: Share) -> float:
    years, drifts, rates = share.steps[:3]
    return float(years @ (rates - drifts) / years.sum())


def _unexercised(raw: RawSmile, share: Share, notices: list[Notice]) -> Unexercised:
    strikes, is_call, mids, _ = prices_of(raw)
    unit = raw.per_unit or 1.0
    given = {"quotes": raw.quotes, "asks": raw.asks, "bids": raw.bids}
    columns = {name: floats(column) for name, column in given.items() if column is not None}
    premiums, without_vol = np.full(strikes.size, math.nan), np.full(strikes.size, False)

    def remove(chosen: Flags) -> None:
        found: Premiums | None = None
        amounts = {}
        for name, column in columns.items():
            prices = column[chosen] / unit
            found = exercise_premiums(share, strikes[chosen], is_call[chosen], prices, found)
            amounts[name] = found.amounts
            column[chosen] = unit * np.where(prices > 0.0, prices - found.amounts, prices)
        own = (
            amounts["quotes"] if "quotes" in amounts else 0.5 * (amounts["bids"] + amounts["asks"])
        )
        premiums[chosen], without_vol[chosen] = own, np.isnan(own)
        for column in columns.values():
            column[without_vol] = math.nan

    is_outside = is_call == (strikes >= share.forward)
    remove(is_outside & (mids > 0.0))
    # Screening keeps an in-the-money quote if the forward was given and the other side is absent.
    offered = np.any(
        [columns[name] > 0.0 for name in ("quotes", "asks") if name in columns], axis=0
    )
    alone = ~is_outside & (mids > 0.0) & ~np.isin(strikes, strikes[is_outside & offered])
    if raw.forward is not None and alone.any():
        remove(alone)
    european = raw._replace(
        forward=share.forward,
        discount=share.discount,
        quotes=columns.get("quotes"),
        bids=columns.get("bids"),
        asks=columns.get("asks"),
    )
    return Unexercised(european, EarlyExercise(_borrow_of(share), premiums, without_vol), notices)
