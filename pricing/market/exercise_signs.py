"""Notice American prices in a market that does not say that it has them.

For European options, call less put is a straight line in the strike, whatever the forward and the
discount. Early exercise bends it: down where puts are in the money, up where calls are, and both
ways for a future. The bend is the interest or the yield that exercise earns, so it is measured as a
rate, which tells it from the small, steady biases of mids within their spreads.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from pricing.compiled import Floats, floats
from pricing.market.parity import Pairs, prices_of
from pricing.market.quotes import RawSmile
from pricing.notices import Notice

FEWEST_PAIRS, MOST_EXPIRIES = 5, 8
# A bend shows exercise if it is worth this rate on a deviation of the underlying, and could be the
# pairs' scatter with no more than this chance.
LEAST_RATE, MOST_CHANCE = 0.001, 0.01
# Mids within their spreads are biased alike, so many pairs are no surer than a few. The bend must
# also be as large as one of these: so many half spreads, and so many times the scatter about it.
CLEAR_BENDS = ((1.0, 3.5), (0.5, 5.0), (0.05, 7.0))
# An expiry speaks against exercise only if a bend worth this rate would have been clear.
USUAL_RATE = 0.01
LEAST_ROUNDING = 1e-6  # of the strike, for prices with no spread
# A market is American if this share of the expiries that can tell say so.
MAJORITY = 0.5
# So many prices in a row must stand at their exercise value, where there are no pairs.
PINNED = 3
# With less interest than this to expiry, it hardly matters whether the underlying is a future.
LITTLE_INTEREST = 0.005


class Bend(NamedTuple):
    """How far a smooth curve through one expiry's pairs is from the straight line."""

    kinds: str  # the options that are too dear
    size: float  # the root mean square, in half spreads
    scatter: float  # of the pairs about the curve, in the same terms; raised where many are stale
    rate: float  # what one half spread is worth
    chance: float  # that scatter alone would bend the line so much

    @property
    def least_clear(self) -> float:
        """Return the smallest size that neither biased mids nor scatter would give."""
        return min(max(size, times * self.scatter) for size, times in CLEAR_BENDS)

    @property
    def shows_exercise(self) -> bool:
        """Say whether it is too large and too clear to be anything else."""
        is_large = self.size > self.least_clear and self.size * self.rate > LEAST_RATE
        return is_large and self.chance < MOST_CHANCE

    @property
    def rules_out_exercise(self) -> bool:
        """Say whether the usual bend would have been clear, and there is nothing like it."""
        is_slight = self.size < 0.5 * self.least_clear or self.size * self.rate <= LEAST_RATE
        return is_slight and self.least_clear * self.rate < USUAL_RATE


def dear_options(
    smiles: dict[int, RawSmile], pairs: dict[int, Pairs], spot: float | None
) -> str | None:
    """Name the options whose prices hold early exercise: "puts", "calls", both, or None."""
    usable = [number for number in smiles if pairs[number].strikes.size >= FEWEST_PAIRS]
    usable.sort(key=lambda number: -_reach(smiles[number], pairs[number]))
    bends = [_bend(smiles[number], pairs[number]) for number in usable[:MOST_EXPIRIES]]
    telling = [bend for bend in bends if bend.shows_exercise or bend.rules_out_exercise]
    if telling:
        kinds = [bend.kinds for bend in telling if bend.shows_exercise]
        return (
            max(sorted(kinds), key=kinds.count) if len(kinds) >= MAJORITY * len(telling) else None
        )
    pinned = (_pinned(raw, spot) for raw in smiles.values()) if spot else ()
    return next(filter(None, pinned), None)


def exercise_notice(kinds: str, has_spot: bool) -> Notice:
    """Say that these options look American, and which fields will have that removed."""
    spot = "" if has_spot else " its `spot` (but for options on futures),"
    message = (
        f"In-the-money {kinds} are dearer than European ones can be, so these look like American "
        "options. Their premium for early exercise is being read as vol, which distorts vols and "
        f'densities. To remove it, give the market `"exercise": "american"`,{spot} its `rate`, and '
        "any cash `dividends`."
    )
    return Notice("american_exercise", message)


def futures_notices(smiles: list[tuple[RawSmile, float, float]]) -> list[Notice]:
    """Warn unless American smiles, each with its forward and discount, look to be on futures.

    A call on a future is worth at least the forward less the strike. One on a share need not be.
    """
    if all(abs(math.log(discount)) < LITTLE_INTEREST for _, _, discount in smiles):
        return []
    verdicts = []
    for raw, forward, discount in smiles:
        strikes, is_call, prices, spreads = prices_of(raw)
        slack, intrinsic = np.fmax(0.5 * spreads, 1e-4 * forward), forward - strikes
        # Only where a share's call, which is the put and the discounted forward, would fall short.
        puts = dict(zip(strikes[~is_call].tolist(), prices[~is_call].tolist(), strict=True))
        margins = (1.0 - discount) * intrinsic - np.nan_to_num(
            [puts.get(k, 0.0) for k in strikes.tolist()]
        )
        telling = is_call & (prices > 0.0) & (margins > 2.0 * slack)
        verdicts += (prices >= intrinsic - slack)[telling].tolist()
    if verdicts and np.mean(verdicts) > 0.8:
        return []
    message = (
        "The market has no `spot`, so these were taken to be options on futures, and their prices "
        "do not confirm it. If they are on a share, give its `spot` and any `dividends`."
    )
    return [Notice("futures_assumed", message)]


def _reach(raw: RawSmile, pairs: Pairs) -> float:
    """Roughly, how well an expiry could show a bend."""
    noise = float(np.median(pairs.half_spreads)) + LEAST_ROUNDING * abs(pairs.strikes).max()
    return float(raw.expiry * np.ptp(pairs.strikes) * math.sqrt(pairs.strikes.size) / noise)


def _bend(raw: RawSmile, pairs: Pairs) -> Bend:
    strikes, differences, halves = pairs
    money, (quoted, _, prices, _) = int(np.abs(differences).argmin()), prices_of(raw)
    # The bend is about a deviation wide, and that is 2.5 times the price at the money.
    width = 2.5 * float(np.nanmean(prices[quoted == strikes[money]]))
    doubts = np.maximum(halves, LEAST_ROUNDING * np.abs(strikes).max())
    distances = (strikes - strikes[money]) / width
    root = np.hypot(distances, 1.0)
    shapes = [
        np.ones(strikes.size),
        distances,
        root,
        distances / root,
        1.0 / root,
        distances / root**3,
    ]
    # Each shape needs pairs to spare, or it would follow their scatter.
    scaled = np.array(shapes[: 2 + min((strikes.size - 3) // 2, 4)]).T / doubts[:, None]
    targets, trust = differences / doubts, np.ones(strikes.size)
    if not np.isfinite(scaled.sum() + targets.sum()):
        return Bend("puts", 0.0, math.inf, math.inf, 1.0)
    for _ in range(5):  # stale pairs lose their say
        misses = np.abs(targets - scaled @ _least_squares(scaled, targets, trust))
        # The fit itself takes up the smallest misses, so they are passed over.
        usual = np.sort(misses)[(misses.size + scaled.shape[1]) // 2]
        trust = 1.0 / (1.0 + (misses / max(4.0 * usual, 0.3)) ** 4)
    fits = [_least_squares(scaled[:, :count], targets, trust) for count in (2, 3, scaled.shape[1])]
    line, even, curve = (scaled[:, : found.size] @ found for found in fits)
    added, spare = scaled.shape[1] - 2, trust.sum() - scaled.shape[1]
    bent, left = trust @ (curve - line) ** 2, trust @ (targets - curve) ** 2
    kinds = "puts" if fits[1][2] < 0.0 else "calls"
    return Bend(
        kinds=kinds if trust @ (even - line) ** 2 > 0.2 * bent else "calls and puts",
        size=math.sqrt(bent / trust.sum()),
        scatter=math.sqrt(left / max(spare, 1.0)) / float(trust.mean()) ** 4,
        rate=float(np.mean(doubts**-2.0) ** -0.5 / (width * raw.expiry)),
        chance=float(
            scipy.special.fdtrc(
                added, max(spare, 1.0), bent / added / (left / max(spare, 1.0) + 1e-300)
            )
        ),
    )


def _least_squares(shapes: Floats, targets: Floats, weights: Floats) -> Floats:
    roots = np.sqrt(weights)
    return floats(np.linalg.lstsq(shapes * roots[:, None], targets * roots)[0])


def _pinned(raw: RawSmile, spot: float) -> str | None:
    """The kind whose deepest prices stand at exercise value, well above a European's floor."""
    if raw.forward is None:
        return None
    strikes, is_call, prices, spreads = prices_of(raw)
    slack = np.fmax(0.5 * spreads, 1e-4 * spot)
    for side, kinds in ((-1.0, "puts"), (1.0, "calls")):
        own = np.flatnonzero((is_call == (side > 0.0)) & (prices > 0.0))
        deepest = own[np.argsort(side * strikes[own])[:PINNED]]
        exercised = side * (spot - strikes[deepest])
        floors = (raw.discount or 1.0) * side * (raw.forward - strikes[deepest])
        is_pinned = np.abs(prices[deepest] - exercised) <= slack[deepest]
        is_above = np.minimum(exercised, exercised - floors) > 5.0 * slack[deepest]
        if deepest.size == PINNED and (is_pinned & is_above).all():
            return kinds
    return None
