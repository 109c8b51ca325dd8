"""A batch of paths on one grid, and the sums of what they pay."""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats, kernel, lean_kernel
from pricing.exotics.product import Product, Underlying, nearest
from pricing.exotics.schemes import heston_path, local_vol_path, sabr_path
from pricing.exotics.step_vols import step_vols
from pricing.numerics.special import normal_cdf
from pricing.smile.diffusion import Scheme

# What is summed, undiscounted: the payoff; the last level, the mean of the fixings and (for Heston)
# their geometric mean; options with the product's strike on the first and last of those; and the
# paths that pay.
PAYOFF, LAST, AVERAGE, GEOMETRIC, VANILLA, GEOMETRIC_OPTION, PAYING, SUMS = range(8)
# Rows of a calendar, which has a column for each time. The edges are the barriers in terms of x.
_SHARE, _CARRY, _WATCHED, _LOWER, _UPPER, _REBATE, _CUT = range(7)
_HESTON, _LOCAL_VOL = Scheme.HESTON.value, Scheme.LOCAL_VOL.value


class Walk(NamedTuple):
    """A model and a product on one grid, in the plain form that the kernel takes."""

    scheme: int
    rows: Floats
    years: Floats
    table: Floats
    variance: float
    absorbs: bool
    origin: float  # the forward is this plus `height` times exp(x), or with no barrier times x
    height: float
    centre: float  # the geometric mean of the forwards to the fixings
    calendar: Floats
    continuous: bool
    side: float
    strike: float
    knocks_in: bool
    rebate: float


def walk_of(underlying: Underlying, product: Product, times: Floats) -> Walk:
    """Lay a product and its underlying out on a grid."""
    diffusion, forward = underlying.smile.diffusion(), underlying.smile.forward
    origin = forward if diffusion.barrier is None else diffusion.barrier
    carry, absorbs = underlying.carry(times), diffusion.barrier is not None
    edges = floats([[product.lower], [product.upper]]) / carry - origin
    if absorbs:  # NaN for a lower edge that is out of reach, so that no comparison holds
        edges = np.log(edges / (forward - origin))
        edges[1, np.isnan(edges[1])] = -math.inf
    watched, paid, cuts = product.watched(times), times.copy(), np.zeros(times.size)
    if product.is_continuous:  # a hit within a step is paid halfway through it
        paid[1:] -= 0.5 * np.diff(times) * watched[:-1]
    discounts = underlying.discount(np.append(paid, product.expiry))
    rebates = product.rebates(discounts)[:-1] / discounts[-1]
    if underlying.pays_cash:
        paid_at = [dividend.time for dividend in underlying.dividends]
        np.add.at(cuts, np.maximum(nearest(paid_at, times), 1), underlying.cuts())
    shares = product.fixing_weights(times)
    rows, table, years = diffusion.coefficients(times), diffusion.table, np.diff(times)
    if diffusion.scheme == Scheme.LOCAL_VOL:
        rows, table = step_vols(rows, table, years)
    return Walk(
        scheme=diffusion.scheme.value,
        rows=rows,
        years=years,
        table=table,
        variance=diffusion.variance,
        absorbs=absorbs,
        origin=origin,
        height=forward - origin if absorbs else 1.0,
        centre=forward * math.exp(shares @ np.log(carry)),
        calendar=np.array([shares, carry, watched, *edges, rebates, cuts]),
        continuous=product.is_continuous,
        side=product.side,
        strike=product.strike,
        knocks_in=product.knocks_in,
        rebate=product.rebate_if_untouched,
    )


@kernel
def add_paths(walk: Walk, brownian: Floats, normals: Floats, sums: Floats) -> None:
    """Add to `sums` what Brownian paths and their mirror images pay. Their grid may be finer."""
    steps = walk.years.size
    stride = (brownian.shape[1] - 1) // steps
    noise, x, spent = np.empty((steps, 2)), np.zeros(steps + 1), np.empty(steps)
    lean = walk.rows[0, 2] * walk.rows[0, 3] if walk.scheme == _HESTON else 0.0
    for number in range(2 * brownian.shape[0]):
        path, sign = number // 2, 1.0 - 2.0 * (number % 2)
        for k in range(steps):
            for factor in range(2):
                end = brownian[path, (k + 1) * stride, factor]
                noise[k, factor] = sign * (end - brownian[path, k * stride, factor])
        if walk.scheme == _HESTON:
            heston_path(walk.rows, walk.years, noise, walk.variance, x, spent)
        elif walk.scheme == _LOCAL_VOL:
            local_vol_path(walk.rows, walk.years, noise, walk.table, walk.calendar[_CUT], x, spent)
        else:
            fate = normal_cdf(sign * normals[path, 0])
            sabr_path(walk.rows, walk.years, noise, walk.absorbs, fate, x, spent)
        average = level = mean_x = 0.0
        for k in range(steps + 1):
            share = walk.calendar[_SHARE, k]
            if share > 0.0 or k == steps:
                level = walk.origin + walk.height * (math.exp(x[k]) if walk.absorbs else x[k])
                average += share * walk.calendar[_CARRY, k] * level
                mean_x += share * x[k]
        if walk.scheme == _HESTON:
            geometric = walk.centre * math.exp(mean_x)
            sums[GEOMETRIC] += geometric
            sums[GEOMETRIC_OPTION] += max(walk.side * (geometric - walk.strike), 0.0)
        untouched, rebates = _survival(walk.calendar, walk.continuous, walk.years, lean, x, spent)
        option = max(walk.side * (average - walk.strike), 0.0)
        option *= 1.0 - untouched if walk.knocks_in else untouched
        payoff = option + rebates + untouched * walk.rebate
        sums[PAYOFF] += payoff
        sums[VANILLA] += max(walk.side * (level - walk.strike), 0.0)
        sums[LAST] += level
        sums[AVERAGE] += average
        sums[PAYING] += payoff != 0.0


@lean_kernel
def _survival(
    calendar: Floats, continuous: bool, years: Floats, lean: float, x: Floats, spent: Floats
) -> tuple[float, float]:
    """The chance that the path touched no barrier, and the rebates that it earns if it did.

    Between two times that chance is a Brownian bridge's (Glasserman 2003, section 6.4). On the way
    to the barrier, the variance per year changes by `lean` times the move.
    """
    untouched, rebates = 1.0, 0.0
    for k in range(x.size):
        if calendar[_WATCHED, k] == 0.0:
            continue
        if x[k] <= calendar[_LOWER, k] or x[k] >= calendar[_UPPER, k]:
            return 0.0, rebates + untouched * calendar[_REBATE, k]
        if continuous and k > 0 and calendar[_WATCHED, k - 1] > 0.0:
            for edge in range(_LOWER, _UPPER + 1):
                before, after = calendar[edge, k - 1] - x[k - 1], calendar[edge, k] - x[k]
                variance = spent[k - 1] + 0.25 * lean * years[k - 1] * (before + after)
                if 0.0 < before * after < 18.0 * variance:
                    touched = untouched * math.exp(-2.0 * before * after / variance)
                    untouched, rebates = (
                        untouched - touched,
                        rebates + touched * calendar[_REBATE, k],
                    )
    return untouched, rebates
