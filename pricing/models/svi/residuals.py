"""The residuals of an SVI fit and their exact slopes, compiled.

A slice is searched in coordinates that keep its variance positive wherever they go: the logs of the
lowest variance and of the left and right wings' slopes, then m, then the log of sigma.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    NORMAL_FLAG,
    SCALED_SHIFT,
    vol_and_slope,
)
from pricing.compiled import Floats, Ints, inline_kernel, kernel
from pricing.models.svi.chain_search import WIDTH, Rows
from pricing.models.svi.slices import Raw, density_factor, variance_at
from pricing.vanilla.vols import log_price_of_vol, log_vega

LOG_LOWEST, LOG_LEFT, LOG_RIGHT, CENTRE, LOG_SIGMA = range(WIDTH)
# A fit pushes back once the density is below this share of Black's, or the forward variance below
# this share of the implied one. The room that this leaves also keeps the local vol finite.
DENSITY_MARGIN, CALENDAR_MARGIN = 0.01, 0.01
# A step is told of a wall once the same measures are below this.
_NEAR = 0.15
# Without arbitrage 1 - k w' / (2 w) is positive (Fukasawa 2012), but g has only its square, which
# is flat at zero and rises again. Below this value the wall follows the square's tangent instead.
_LEAST_SKEW = 0.15
_LARGEST_RHO = 1.0 - 1e-15  # at 1 there are no natural parameters
_Slopes = tuple[float, float, float, float, float]


class QuoteTable(NamedTuple):
    """All quotes of a surface, expiry after expiry."""

    pillars: Floats  # side by side, as `pillar_of` gives them
    log_moneyness: Floats
    scales: Floats  # on the vol errors
    owners: Ints
    expiries: Floats  # by slice


class _Coordinates(NamedTuple):
    raw: Raw
    lowest: float
    left: float
    right: float
    lift: float  # of the lowest variance above a


@inline_kernel
def _coordinates(x: Floats, i: int) -> _Coordinates:
    lowest, sigma = math.exp(x[i, LOG_LOWEST]), math.exp(x[i, LOG_SIGMA])
    left, right = math.exp(x[i, LOG_LEFT]), math.exp(x[i, LOG_RIGHT])
    lift, both = sigma * math.sqrt(left * right), left + right
    rho = min(max((right - left) / both, -_LARGEST_RHO), _LARGEST_RHO)
    raw = Raw(lowest - lift, 0.5 * both, rho, x[i, CENTRE], sigma)
    return _Coordinates(raw, lowest, left, right, lift)


@kernel
def raw_of(x: Floats, i: int) -> Raw:
    """Convert row i of the search's coordinates to raw parameters."""
    return _coordinates(x, i).raw


@inline_kernel
def _variance_slopes(own: _Coordinates, k: float, slope: float) -> _Slopes:
    """The derivatives of w by the coordinates, given its `slope` by k."""
    x, square = k - own.raw.m, own.raw.sigma**2
    root = math.sqrt(x * x + square)
    large = 0.5 * (root + abs(x))
    small = 0.25 * square / large
    left, right = (small, large) if x >= 0.0 else (large, small)
    half, by_sigma = 0.5 * own.lift, own.raw.b * square / root - own.lift
    return own.lowest, own.left * left - half, own.right * right - half, -slope, by_sigma


@kernel
def quote_rows(quotes: QuoteTable, x: Floats) -> Rows:
    """Give the scaled error of each quote, in its own kind of vol."""
    pillars, count = quotes.pillars, quotes.owners.size
    values, slopes, own = np.zeros(count), np.zeros((count, WIDTH)), _coordinates(x, 0)
    for row in range(count):
        owner, k, scale = quotes.owners[row], quotes.log_moneyness[row], quotes.scales[row]
        if row > 0 and owner != quotes.owners[row - 1]:
            own = _coordinates(x, owner)
        if scale == 0.0:
            continue
        w, slope, _ = variance_at(own.raw, k)
        expiry = quotes.expiries[owner]
        vol = math.sqrt(w / expiry)
        by_variance = 0.5 * vol / w
        if pillars[NORMAL_FLAG, row] > 0.0 or pillars[SCALED_SHIFT, row] > 0.0:
            strike = pillars[MONEYNESS, row]
            log_price = log_price_of_vol(vol, strike, 1.0, expiry, False, 0.0)
            by_variance *= math.exp(log_vega(vol, strike, 1.0, expiry, False, 0.0) - log_price)
            vol, by_log_price = vol_and_slope(pillars, row, log_price, expiry)
            by_variance *= by_log_price
        values[row] = scale * (vol - pillars[MARKET_VOL, row])
        by_coordinate = _variance_slopes(own, k, slope)
        for i in range(WIDTH):
            slopes[row, i] = scale * by_variance * by_coordinate[i]
    return Rows(quotes.owners, values, slopes, False)


@kernel
def butterfly_rows(grids: Floats, scales: Floats, x: Floats) -> Rows:
    """Give the density factor less its margin, where that is small on each slice's grid of k."""
    factors, count = np.empty(grids.shape), 0
    for owner in range(x.shape[0]):
        raw = _coordinates(x, owner).raw
        for j in range(grids.shape[1]):
            w, slope, bend = variance_at(raw, grids[owner, j])
            short = min(1.0 - 0.5 * grids[owner, j] * slope / w - _LEAST_SKEW, 0.0)
            factors[owner, j] = density_factor(grids[owner, j], w, slope, bend) - short * short
            count += not factors[owner, j] >= _NEAR
    owners, values, slopes = np.empty(count, np.int64), np.empty(count), np.empty((count, WIDTH))
    row = 0
    for owner in range(x.shape[0]):
        own, scale = _coordinates(x, owner), scales[owner]
        for j in range(grids.shape[1]):
            if factors[owner, j] >= _NEAR:
                continue
            k = grids[owner, j]
            w, slope, bend = variance_at(own.raw, k)
            skew = max(1.0 - 0.5 * k * slope / w, _LEAST_SKEW)
            of_w = _variance_slopes(own, k, slope)
            by_w = (skew * k + 0.25 * slope) * slope / (w * w)
            by_slope = -(skew * k + 0.5 * slope) / w - 0.125 * slope
            offset, square = k - own.raw.m, own.raw.sigma**2
            inverse = 1.0 / (offset * offset + square)
            root, share = math.sqrt(inverse), 0.5 * bend / own.raw.b
            of_left, of_right = of_w[1] + 0.5 * own.lift, of_w[2] + 0.5 * own.lift
            of_slope = 0.0, -of_left * root, of_right * root, -bend, -offset * bend
            by_centre, by_sigma = 3.0 * offset * inverse, 2.0 - 3.0 * square * inverse
            of_bend = 0.0, own.left * share, own.right * share, bend * by_centre, bend * by_sigma
            for i in range(WIDTH):
                slopes[row, i] = scale * (by_w * of_w[i] + by_slope * of_slope[i] + of_bend[i] / 2)
            owners[row], values[row] = owner, scale * (factors[owner, j] - DENSITY_MARGIN)
            row += 1
    return Rows(owners, values, slopes, True)


@kernel
def calendar_rows(grids: Floats, scales: Floats, spans: Floats, x: Floats) -> Rows:
    """Give the rise in log variance to the next slice less its margin, where that is small.

    `spans` are the rises in log expiry.
    """
    ratios, count = np.empty((spans.size, grids.shape[1])), 0
    for owner in range(spans.size):
        earlier, later = _coordinates(x, owner).raw, _coordinates(x, owner + 1).raw
        near = math.exp(_NEAR * spans[owner] + 0.02)
        for j in range(grids.shape[1]):
            k = grids[owner, j]
            ratios[owner, j] = variance_at(later, k)[0] / variance_at(earlier, k)[0]
            count += not ratios[owner, j] >= near
    owners, values = np.empty(count, np.int64), np.empty(count)
    slopes, row = np.empty((count, 2 * WIDTH)), 0
    for owner in range(spans.size):
        first, second, scale = _coordinates(x, owner), _coordinates(x, owner + 1), scales[owner]
        near = math.exp(_NEAR * spans[owner] + 0.02)
        for j in range(grids.shape[1]):
            if ratios[owner, j] >= near:
                continue
            k = grids[owner, j]
            w, slope, _ = variance_at(first.raw, k)
            next_w, next_slope, _ = variance_at(second.raw, k)
            of_w, of_next = (
                _variance_slopes(first, k, slope),
                _variance_slopes(second, k, next_slope),
            )
            down, up = scale / w, scale / next_w
            for i in range(WIDTH):
                slopes[row, i], slopes[row, WIDTH + i] = -down * of_w[i], up * of_next[i]
            owners[row] = owner
            values[row] = scale * (math.log(ratios[owner, j]) - CALENDAR_MARGIN * spans[owner])
            row += 1
    return Rows(owners, values, slopes, True)


@kernel
def shapes(x: Floats) -> tuple[Floats, Floats]:
    """Give each slice's shape, and its slopes by the slice's coordinates.

    The shape is the last four coordinates in units of the slice's own ATM deviation, in which it
    changes slowly from one expiry to the next.
    """
    values, slopes = np.empty((x.shape[0], WIDTH - 1)), np.zeros((x.shape[0], WIDTH - 1, WIDTH))
    for owner in range(x.shape[0]):
        own = _coordinates(x, owner)
        w, slope, _ = variance_at(own.raw, 0.0)
        of_w, deviation = _variance_slopes(own, 0.0, slope), math.sqrt(w)
        for j in range(1, WIDTH):
            value, by_own, by_log_deviation = x[owner, j] - math.log(deviation), 1.0, -1.0
            if j == CENTRE:
                value, by_own = x[owner, j] / deviation, 1.0 / deviation
                by_log_deviation = -value
            for i in range(WIDTH):
                slopes[owner, j - 1, i] = by_log_deviation * 0.5 * of_w[i] / w
            values[owner, j - 1] = value
            slopes[owner, j - 1, j] += by_own
    return values, slopes
