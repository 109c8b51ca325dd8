"""The smoothest smile without arbitrage that meets a broker's quotes.

The family of `collocation` has far more parameters than there are quotes. Of its members that meet
them we take the one whose log slopes vary least, as a spline under tension does. So the answer
has lognormal tails, moves smoothly with the quotes, and is flat for flat quotes.

The search minimises slack * roughness + misses^2 by Gauss-Newton steps, while the slack falls to
nothing. With market strangles, the smile's own strangles are unknowns beside the log slopes.
"""

from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.fx.collocation import CELL_WIDTH, CELLS, CollocatedSmile, flat_log_slopes
from pricing.fx.conventions import BrokerQuotes, FxTerms
from pricing.fx.strangles import MarketStrangles, vegas
from pricing.notices import PricingError
from pricing.vanilla.vols import BLACK

# Of the ATM vol: the largest miss of a quote that is met, and the step of a difference.
MET, BUMP = 1e-9, 1e-6
SLACKS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-12, 0.0)
LONGEST_STEP = 1.0
_FIRST, _SECOND = (np.diff(np.eye(CELLS), n, axis=0) / CELL_WIDTH ** (n - 0.5) for n in (1, 2))


class _Effort(NamedTuple):
    roughness: Floats  # a quadratic form in the log slopes
    steps_per_slack: int
    far_off: float  # of the ATM vol: a larger miss is given up on once it stops falling


# With more of the second derivative, the slopes overshoot beyond a steep wing and cut its tail off.
_USUAL = _Effort(_FIRST.T @ _FIRST + 0.1 * _SECOND.T @ _SECOND, 12, 0.01)
# Quotes at the edge of arbitrage need a density with spikes and gaps, which takes longer to find.
_UTMOST = _Effort(0.1 * _FIRST.T @ _FIRST, 60, 0.1)


class SolvedSmile(NamedTuple):
    """A smile with its own strangles, and whether it meets the quotes."""

    smile: CollocatedSmile
    strangles: Floats
    is_exact: bool


class _Point(NamedTuple):
    unknowns: Floats  # the log slopes, then any unknown strangles over the ATM vol
    misses: Floats  # in vols over the ATM vol: at the money, each pillar, each market strangle
    jacobian: Floats

    @property
    def worst(self) -> float:
        return float(np.abs(self.misses).max())


def smoothest_smile(
    terms: FxTerms, quotes: BrokerQuotes, market: MarketStrangles | None
) -> SolvedSmile:
    """Return the smile that meets the quotes, or if none does, a smooth one that comes near."""
    problem = _Problem(terms, quotes, market, _USUAL)
    points = problem.search()
    if not points[-1].worst < MET:
        last = problem._replace(effort=_UTMOST).search()[-1]
        points = [last] if last.worst < MET else points
    # Against arbitrage, a smile gains next to nothing from its last contortions.
    least = min(point.worst for point in points)
    best = next((p for p in points if p.worst <= max(1.2 * least, MET)), points[-1])
    return SolvedSmile(problem.smile(best.unknowns), problem.strangles(best.unknowns), least < MET)


class _Problem(NamedTuple):
    terms: FxTerms
    quotes: BrokerQuotes
    market: MarketStrangles | None
    effort: _Effort

    def search(self) -> list[_Point]:
        """The start, and the point reached at each slack."""
        points = [self.start()]
        for slack in SLACKS:
            points.append(self.descend(points[-1], slack))
            before, worst = points[-2].worst, points[-1].worst
            if worst < MET or (slack < 1e-8 and worst > max(0.9 * before, self.effort.far_off)):
                break
        return points

    def cost(self, point: _Point, slack: float) -> float:
        slopes = point.unknowns[:CELLS] - point.unknowns[0]
        return float(slack * slopes @ self.effort.roughness @ slopes + point.misses @ point.misses)

    def smile(self, unknowns: Floats) -> CollocatedSmile:
        return CollocatedSmile(self.terms.forward, self.terms.expiry, unknowns[:CELLS])

    def strangles(self, unknowns: Floats) -> Floats:
        return self.quotes.atm * unknowns[CELLS:] if self.market else self.quotes.butterflies

    def start(self) -> _Point:
        """A flat smile, high enough to give every pillar a price."""
        terms, quotes = self.terms, self.quotes
        strangles = quotes.butterflies
        if self.market:  # under a steep risk reversal, the quote itself leaves a wing no vol
            strangles = np.maximum(
                strangles, 0.5 * np.abs(quotes.risk_reversals) - 0.4 * quotes.atm
            )
        vol = max(quotes.atm, 0.7 * quotes.wing_vols(strangles).max())
        unknown = strangles / quotes.atm if self.market else np.empty(0)
        return self.at(np.append(flat_log_slopes(vol, terms.expiry), unknown))

    def descend(self, point: _Point, slack: float) -> _Point:
        """Lower the cost at one slack. With none, take the smoothest steps that meet the quotes."""
        size, count = point.unknowns.size, point.misses.size
        # With the misses' multipliers as unknowns, the system stays well posed with no slack.
        system = np.diag(np.append(np.full(size, 1e-9), np.full(count, -slack - 1e-18)))
        system[:CELLS, :CELLS] += self.effort.roughness
        for _ in range(self.effort.steps_per_slack):
            system[size:, :size], system[:size, size:] = point.jacobian, point.jacobian.T
            bends = (
                self.effort.roughness @ (point.unknowns[:CELLS] - point.unknowns[0]) * (slack > 0.0)
            )
            wanted = np.concatenate([bends, np.zeros(size - CELLS), point.misses])
            try:
                step = -np.linalg.solve(system, wanted)[:size]
            except np.linalg.LinAlgError:
                break
            length = np.abs(step).max()
            better = self._downhill(point, step * LONGEST_STEP / max(length, LONGEST_STEP), slack)
            if better is None:
                break
            point = better
            if point.worst < MET or (length < 0.02 and slack > 0.0):
                break
        return point

    def _downhill(self, point: _Point, step: Floats, slack: float) -> _Point | None:
        cost = self.cost(point, slack)
        for share in 0.4 ** np.arange(7):
            try:
                trial = self.at(point.unknowns + share * step)
            except PricingError:  # a wing's vol has left the range in which its delta exists
                continue
            if self.cost(trial, slack) < cost and np.isfinite(trial.jacobian).all():
                return trial
        return None

    def at(self, unknowns: Floats) -> _Point:
        terms, quotes, smile = self.terms, self.quotes, self.smile(unknowns)
        wings, count = quotes.wing_vols(self.strangles(unknowns)), quotes.deltas.size
        # Each pillar twice, the second time with a higher strangle, which moves its strike.
        wanted = np.concatenate([[quotes.atm], wings, wings + BUMP * quotes.atm])
        strikes = terms.strikes(np.tile(quotes.signed_deltas, 2), wanted[1:])
        strikes = np.append(terms.atm_strike(quotes.atm), strikes)
        prices, gradients = smile.valued(
            np.append(strikes, self.market.strikes if self.market else [])
        )
        vols = BLACK.vols(np.log(prices[: strikes.size]), strikes, terms.forward, terms.expiry)
        pillars = slice(1 + 2 * count)
        misses = (vols - wanted) / quotes.atm
        per_vol = quotes.atm * vegas(terms, strikes[pillars], vols[pillars])
        by_slope = gradients[pillars] / per_vol[:, None]
        if not self.market:
            return _Point(unknowns, misses[pillars], by_slope)
        moves = (misses[pillars.stop :] - misses[1 : pillars.stop]) / BUMP
        by_strangle = np.zeros((1 + 3 * count, count))
        by_strangle[1 : pillars.stop] = moves[:, None] * np.vstack(
            [np.eye(count), np.eye(count)[::-1]]
        )
        legs, scales = slice(strikes.size, None), quotes.atm * self.market.vegas
        by_slope = np.vstack([by_slope, self.market.paired(gradients[legs]) / scales[:, None]])
        excess = (self.market.paired(prices[legs]) - self.market.time_values) / scales
        return _Point(
            unknowns, np.append(misses[pillars], excess), np.hstack([by_slope, by_strangle])
        )
