"""The compiled prices of Hagan's formulas for many smiles, with a strike in each of the lanes."""

import math

from pricing.compiled import Floats, Ints, inline_kernel, lean_kernel
from pricing.models.sabr.coordinates import smile_argument
from pricing.models.sabr.expansions import LOGNORMAL_2002, strike_terms, vol_and_gradient
from pricing.models.sabr.sets import SabrTable
from pricing.numerics.lane_functions import exp, log1p
from pricing.numerics.lanes import (
    WIDTH,
    Lanes,
    column,
    greatest,
    lane,
    load,
    spread,
    store,
    where,
    with_lane,
)
from pricing.smile.smile import DIFFERENCE_STEP
from pricing.vanilla.lane_vols import lane_log_prices


@lean_kernel
def fill_prices(
    formula: int, table: SabrTable, starts: Ints, strikes: Floats, spacing: Floats, result: Floats
) -> None:
    """Fill in a row of log prices; or if the result has three rows, `Smile.distribution`."""
    is_normal, prices, rows = formula != LOGNORMAL_2002, column(3), result.shape[0]
    for row in range(starts.size - 1):
        forward, expiry, end = table.forward[row], table.expiry[row], starts[row + 1]
        for first in range(starts[row], end, WIDTH):
            centres = load(strikes, first, end)
            outward, step = where(centres >= forward, 1.0, -1.0), spread(0.0)
            if rows > 1:
                step = (centres + DIFFERENCE_STEP * load(spacing, first, end)) - centres
            for k in range(rows):
                at = centres + (k - 1.0) * step
                vols = _lane_vols(formula, table, row, at)
                logs = lane_log_prices(vols, at, forward, expiry, is_normal, table.shift[row])
                prices[k] = where(at <= table.barrier[row], -math.inf, logs)
                if rows > 1:
                    prices[k] = exp(prices[k]) + greatest(outward * (forward - at), 0.0)
            store(result[0], first, end, prices[rows // 2])
            if rows > 1:
                below, middle, above = prices[0], prices[1], prices[2]
                store(result[1], first, end, outward * (below - above) / (2.0 * step))
                store(result[2], first, end, (below - 2.0 * middle + above) / step / step)


@inline_kernel
def _lane_vols(formula: int, table: SabrTable, row: int, strikes: Lanes) -> Lanes:
    """NaN where the formula gives no positive vol. The strikes are without the shift."""
    alpha, beta, rho, nu = table.alpha[row], table.beta[row], table.rho[row], table.nu[row]
    forward, heights = table.forward[row] + table.shift[row], strikes + table.shift[row]
    level, distance, curvature, slope = spread(1.0), forward - heights, spread(0.0), spread(0.0)
    for place in range(0 if beta == 0.0 and formula != LOGNORMAL_2002 else WIDTH):
        own = strike_terms(formula, lane(heights, place), forward, beta)
        level, distance = with_lane(level, place, own[0]), with_lane(distance, place, own[1])
        curvature, slope = with_lane(curvature, place, own[2]), with_lane(slope, place, own[3])
    zeta, terms = distance * (nu / alpha), (level, distance, curvature, slope)
    argument, root = smile_argument(zeta, rho)
    smile = where(abs(zeta) < 1e-300, 1.0, abs(zeta) / log1p(argument))
    vol = vol_and_gradient(terms, smile, root, alpha, rho, nu, table.expiry[row])[0]
    positive: Lanes = where((vol > 0.0) & (vol < math.inf), vol, math.nan)
    return positive
