"""Whether the quotes call for the humps that a fitted density has.

A density has one hump if and only if it is a mix of uniform ones that all end at its mode
(Khinchine 1938). Prices are linear in that mix, so non-negative least squares finds the one-humped
density nearest to the quotes. If that one meets them, the other humps are the fit's own doing.
"""

import math

import numpy as np
import scipy

from pricing.calibration.vol_errors import MONEYNESS
from pricing.compiled import Floats
from pricing.models.local_vol.lattice import State
from pricing.models.local_vol.slice_fit import SliceFit
from pricing.notices import Notice, listing
from pricing.vanilla.vols import BLACK

# A hump rises above its surroundings by this share of the highest, and is not within this much
# probability of either end.
PROMINENCE, TAIL = 0.02, 0.01
# A density meets the quotes if its RMS miss is within their noise, or this share of their half
# spread. None is asked to come closer than the second figure, as a share of the vol.
WITHIN_SPREAD, CLOSEST = 0.5, 1e-4
# The uniform densities end at up to about this many places, and this many modes are tried.
ENDS, MODES = 80, 7


def unsupported_humps(fit: SliceFit, noise: float, forward: float) -> list[Notice]:
    """Warn if the slice's density has several humps, though one would meet quotes this noisy."""
    peaks = _peaks(fit.end)
    if peaks.size < 2:
        return []
    allowed = max(noise, WITHIN_SPREAD * fit.problem.quotes.half_spread, CLOSEST)
    modes = [*peaks[:MODES].tolist(), *np.linspace(peaks[0], peaks[-1], MODES)[1:-1].tolist()]
    if not any(_one_humped_miss(fit, mode) <= allowed for mode in modes):
        return []
    message = (
        f"The density has humps at {listing((forward * peaks).tolist())}, but one with a single "
        "hump would meet the quotes within their noise or spread. Do not read the humps as the "
        "market's view; raise `smoothing` to remove them."
    )
    return [Notice("unsupported_humps", message)]


def _peaks(state: State) -> Floats:
    """The moneyness of each hump."""
    nodes, probability = state.lattice.nodes, state.probability
    # Mass that has left the lattice is missing from the sum, and nearly all of it went down.
    above = np.cumsum(probability[::-1])[::-1]
    central = np.flatnonzero((above[1:-1] > TAIL) & (above[1:-1] < 1.0 - TAIL)) + 1
    heights = probability[central] / (nodes[central + 1] - nodes[central - 1])
    tops = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1
    if tops.size > 1:
        drops = [min(_drop(heights[top::-1]), _drop(heights[top:])) for top in tops.tolist()]
        tops = tops[np.array(drops) >= PROMINENCE * heights.max()]
    peaks: Floats = nodes[central[tops]]
    return peaks


def _drop(heights: Floats) -> float:
    """How far they fall from the first before they rise above it."""
    return float(heights[0] - heights[np.maximum.accumulate(heights) <= heights[0]].min())


def _one_humped_miss(fit: SliceFit, mode: float) -> float:
    """The least weighted RMS vol error of a density with this mode, as a share of the vol."""
    quotes, state = fit.problem.quotes, fit.end
    strikes, vols = quotes.pillar[MONEYNESS], np.exp(quotes.log_vols)
    prices, up, down = (
        np.exp(BLACK.log_prices(factor * vols, strikes, 1.0, quotes.expiry))
        for factor in (1.0, 1.001, 0.999)
    )
    # Remote quotes say nothing of humps, and their tiny vegas would spoil the conditioning.
    per_log_vol = np.maximum((up - down) / 0.002, 1e-4 * state.value.max())
    scales = np.sqrt(quotes.weights / quotes.weights.size) * quotes.vols / quotes.level
    scales /= per_log_vol
    ends = state.lattice.nodes[state.probability > 1e-9]
    ends = np.append(ends[:: ends.size // ENDS + 1], [0.0, ends[-1]])
    ends = ends[ends != mode]
    sides = np.where(strikes >= 1.0, 1.0, -1.0)[:, None]
    at_end, at_mode = (np.maximum(sides * (x - strikes[:, None]), 0.0) for x in (ends, mode))
    payoffs = sides * (at_end**2 - at_mode**2) / (2.0 * (ends - mode))
    # Two heavy rows make the probabilities add up to 1, with a mean of 1.
    heavy = 1e2 / state.value.max()
    moments = heavy * np.array([np.ones(ends.size), 0.5 * (ends + mode)])
    matrix = np.vstack([payoffs * scales[:, None], moments])
    try:
        return float(scipy.optimize.nnls(matrix, np.append(prices * scales, [heavy, heavy]))[1])
    except RuntimeError:  # out of iterations, so no such density was found
        return math.inf
