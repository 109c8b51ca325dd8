"""The nodes and times on which the backward PDE prices an exotic."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.exotics.product import Product, Underlying, counts_at
from pricing.market.dividends import Dividend
from pricing.notices import PricingError
from pricing.numerics.special import SQRT_TWO_PI
from pricing.numerics.time_grid import crowded_before

# The coarsest grid: its steps, and its nodes for each e-fold of distance from a place that matters.
STEPS, NODES_PER_FOLD = 12, 4.0
USUAL_FINENESS = 4  # every price needs this one, and the coarser ones are parts of it
# The grid ends where an option is this cheap beside the ATM one, or at this log of the level.
FAINTEST, FARTHEST = 1e-9, 25.0
_LADDER = np.geomspace(3.0, 300.0, 28)  # in deviations


class Focus(NamedTuple):
    """A place about which nodes crowd. Within `width` of it they are evenly spaced."""

    place: float
    width: float


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Grids of any fineness. Each holds the nodes and times of those that are coarser.

    Places are logs of the level above `origin`, or with no origin the levels themselves. The
    `anchors`, which are the ends, the barriers and the strike, are always nodes.
    """

    origin: float | None
    anchors: Floats  # as levels
    foci: tuple[Focus, ...]
    events: Floats
    restarts: Flags
    jumps: Floats  # the start and end of each segment of the curve that is so steep as to be a step

    @property
    def counts(self) -> tuple[int, int]:
        """Return the cells and the steps of the coarsest grid."""
        return self.nodes(1).size - 1, self.times(1).size - 1

    def times(self, fineness: int) -> Floats:
        """Return the times, from today to the expiry. The fineness is a power of 2."""
        if fineness > USUAL_FINENESS:
            return crowded_before(self.events, self.restarts, STEPS, fineness)
        return self._usual[1][:: USUAL_FINENESS // fineness]

    def nodes(self, fineness: int) -> Floats:
        """Return the levels, from the lowest."""
        if fineness > USUAL_FINENESS:
            return self._nodes(fineness)
        return self._usual[0][:: USUAL_FINENESS // fineness]

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        times = crowded_before(self.events, self.restarts, STEPS, USUAL_FINENESS)
        return self._nodes(USUAL_FINENESS), times

    def _nodes(self, fineness: int) -> Floats:
        """They are evenly spaced in `_folds` from one anchor to the next."""
        anchors = _places(self.anchors, self.origin)
        marks = self._folds(anchors)
        counts = fineness * np.maximum(np.round(NODES_PER_FOLD * np.diff(marks)), 2.0)
        numbers = np.append(0.0, np.cumsum(counts))
        wanted = np.interp(np.arange(numbers[-1] + 1.0), numbers, marks)
        spread = np.sinh(np.linspace(-12.0, 12.0, 97))
        known = np.hstack([anchors, *(place + width * spread for place, width in self.foci)])
        known = np.unique(np.clip(known, anchors[0], anchors[-1]))
        places = np.interp(wanted, self._folds(known), known)
        for _ in range(3):  # Newton's method
            slopes = sum(1.0 / np.hypot(places - place, width) for place, width in self.foci)
            places -= (self._folds(places) - wanted) / slopes
        levels: Floats = places if self.origin is None else self.origin + np.exp(places)
        levels[numbers.astype(np.int64)] = self.anchors
        if not (np.diff(levels) > 0.0).all():
            raise _too_narrow()
        return levels

    def _folds(self, places: Floats) -> Floats:
        centres, widths = floats(self.foci).T[:, :, None]
        folds: Floats = np.arcsinh((places - centres) / widths).sum(axis=0)
        return folds


def grid_for(underlying: Underlying, product: Product, breaks: tuple[float, ...]) -> Grid:
    """Lay out a grid for one product. The local variance jumps at the `breaks`."""
    smile, expiry, spot = underlying.smile, product.expiry, underlying.spot
    height = 1.0 if smile.barrier is None else smile.forward - smile.barrier
    deviation = min(SQRT_TWO_PI * smile.atm_price() / height, 1e150 if smile.barrier is None else 2)
    if not deviation * height > 1e-7 * max(
        abs(smile.forward), height * (smile.barrier is not None)
    ):
        raise _too_narrow()
    jumps = _steps_in_curve(underlying, deviation if smile.barrier is not None else math.inf)
    paid_at = [dividend.time for dividend in underlying.dividends]
    events = product.events(*breaks, *paid_at, *jumps)
    kinks = [expiry, *(product.monitoring or product.window or ())]
    if not product.is_european:
        kinks += [*paid_at, *jumps]
    restarts = counts_at(kinks, events) > 0.0
    restarts[0] = False

    origin, (low, high) = _ends(underlying, events, deviation)
    if product.is_continuous and product.window is None and not product.knocks_in:
        low, high = max(low, product.lower), min(high, product.upper)
    anchors = [low, high]
    barriers = [level for level in (product.lower, product.upper) if low <= level <= high]
    strikes = [product.strike] if product.side and low < product.strike < high else []
    for level in barriers + strikes:
        if min(abs(level - other) for other in anchors) > 1e-7 * deviation * abs(height):
            anchors.append(level)

    def place(level: float) -> float:
        return float(_places(floats(level), origin)[0])

    if len(barriers) == 2:
        deviation = min(deviation, place(product.upper) - place(product.lower))
    # Around the spot, the solution must follow whatever happens first; around a barrier, the jump
    # that each date leaves.
    soonest = max(math.sqrt(events[1] / expiry), 0.03)
    gaps = np.diff(events[restarts], prepend=0.0)
    sharpest = max(math.sqrt(float(np.median(gaps)) / expiry), 0.01)
    foci = [Focus(place(spot), 0.7 * deviation * soonest)]
    foci += [Focus(place(level), 0.5 * deviation) for level in strikes]
    foci += [Focus(place(level), 0.5 * deviation * sharpest) for level in barriers]
    if len(foci) == 1:
        foci.append(Focus(place(spot), deviation))
    return Grid(
        origin=origin,
        anchors=floats(sorted(anchors)),
        foci=tuple(foci),
        events=events,
        restarts=restarts,
        jumps=floats(jumps),
    )


def _places(levels: Floats, origin: float | None) -> Floats:
    return levels if origin is None else np.log(levels - origin)


def _ends(
    underlying: Underlying, events: Floats, deviation: float
) -> tuple[float | None, tuple[float, float]]:
    """The origin, and the levels beyond which the underlying hardly ever goes."""
    smile, expiry = underlying.smile, underlying.smile.expiry
    forward, barrier, ends = smile.forward, smile.barrier, []
    for outward in (-1.0, 1.0):
        places = outward * deviation * _LADDER
        if barrier is None:
            levels, sizes = forward + places, np.zeros(places.size)
        else:
            # Much nearer to a shifted barrier, rounding would merge the nodes.
            places = np.clip(places, -16.0 if barrier else -FARTHEST, FARTHEST)
            levels = barrier + (forward - barrier) * np.exp(places)
            sizes = np.minimum(places, 0.0)  # a put is worth its strike times a chance
        matter = smile.log_prices(levels) - sizes > math.log(FAINTEST * smile.atm_price())
        ends.append(float(levels[max(min(int(np.cumprod(matter).sum()), levels.size - 1), 4)]))
    pillars = [time for time in underlying.pillars if time < expiry]
    carry = underlying.carry(floats([*events[:: 1 + events.size // 50], *pillars, expiry]))
    most = float(carry.max()) + sum(each.amount for each in underlying.dividends) / abs(
        forward or 1
    )
    reached = np.outer(ends, [carry.min(), most])
    origin = None if barrier is None else barrier * most
    return origin, (float(reached.min()), float(reached.max()))


def _steps_in_curve(underlying: Underlying, deviation: float) -> list[float]:
    """Both ends of brief segments over which the forward moves far more than the vol moves it."""
    expiry, steps = underlying.smile.expiry, []
    for start, end in pairwise([0.0, *(time for time in underlying.pillars if time <= expiry)]):
        share = (end - start) / expiry
        if share < 1e-4 and not _pays_between(underlying.dividends, start, end):
            before, after = underlying.carry(floats([start, end]))
            if abs(math.log(after / before)) > deviation * math.sqrt(share):
                steps += [start, end]
    return steps


def _pays_between(dividends: tuple[Dividend, ...], start: float, end: float) -> bool:
    return any(start < dividend.time <= end for dividend in dividends)


def _too_narrow() -> PricingError:
    message = (
        "The model has too little vol, or the barriers are too close, to lay a grid. Check them, "
        "or use the `monte_carlo` engine."
    )
    return PricingError("out_of_range", message, "model")
