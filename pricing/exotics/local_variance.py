"""The local variance that gives any model's vanilla prices, for the backward PDE.

Local vol and CEV have it as their own, and SVI brings a table of it. For a stochastic vol model it
follows from the implied total variance w, at log moneyness y, by Dupire's relation as in Gatheral
(2006), eq. 1.10:

    variance = w_t / ((1 - y w_y / (2 w))^2 - w_y^2 (1 / w + 1 / 4) / 4 + w_yy / 2)

With no barrier, y is the distance from the forward, w is normal, and the term in 1 / 4 falls away.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pricing.compiled import Floats, floats
from pricing.models.local_vol.lattice import cell_variances
from pricing.models.local_vol.model import LocalVolSmile
from pricing.notices import PricingError
from pricing.smile.diffusion import Diffusion, Scheme
from pricing.smile.smile import Move, Smile
from pricing.vanilla.vols import NORMAL

# The implied vols are sampled at about this many times, and out to this many ATM deviations.
SAMPLED_TIMES, REACH = 16, 30.0
_DEVIATIONS = 0.7 * np.sinh(np.linspace(-1.0, 1.0, 161) * math.asinh(REACH / 0.7))
_FINE_DEVIATIONS = 0.7 * np.sinh(np.linspace(-1.0, 1.0, 801) * math.asinh(REACH / 0.7))
# An option this cheap beside the ATM one says nothing that matters, and may be noise.
FAINTEST = 1e-10
# Dupire's local variance is kept within these multiples of the implied one. Only prices that hold
# arbitrage take it there, and the engine then reports that it misses them.
LEAST_MULTIPLE, MOST_MULTIPLE = 1e-4, 400.0

# From times, and a row of levels of the smile's forward for each, to its variance a year.
Variances = Callable[[Floats, Floats], Floats]


class LocalVariance(NamedTuple):
    """A model in one factor. No step of time may span one of the `breaks`."""

    at: Variances
    breaks: tuple[float, ...]
    is_the_model: bool  # or else it only has the model's vanilla prices


def local_variance(smile: Smile) -> LocalVariance:
    """Return the local variance of a smile's model, up to its expiry."""
    diffusion, forward = smile.diffusion(), smile.forward
    breaks = tuple(time for time in diffusion.breaks if time < smile.expiry)
    if diffusion.scheme == Scheme.LOCAL_VOL:
        is_own = isinstance(smile, LocalVolSmile)  # SVI's table is made from its prices
        return LocalVariance(partial(_tabulated, diffusion, forward), breaks, is_own)
    if not diffusion.has_vol_factor:
        return LocalVariance(partial(_backbone, diffusion, forward), breaks, True)
    if smile.local_vols(floats(forward)) is not None:
        return LocalVariance(partial(_effective, smile), breaks, False)
    return LocalVariance(_Dupire(smile, breaks), breaks, False)


def _tabulated(diffusion: Diffusion, forward: float, times: Floats, levels: Floats) -> Floats:
    """Means over the nodes' cells, since a fitted slice may have several kinks in one."""
    slices = diffusion.rows[np.searchsorted(diffusion.breaks, times), :2].astype(np.int64).tolist()
    if all(np.ptp(diffusion.table[1, first:end]) == 0.0 for first, end in {*map(tuple, slices)}):
        flat: Floats = (diffusion.table[1, [first for first, _ in slices], None] * levels) ** 2
        return flat
    logs, variances, nothing = np.log(levels / forward), levels**2, np.empty((0, 0))
    middles = 0.5 * (logs[0, 1:] + logs[0, :-1])
    lows, highs = np.append(logs[0, 0], middles), np.append(middles, logs[0, -1])
    centres, halves = logs + (0.5 * (lows + highs) - logs[0]), 0.5 * (highs - lows)
    for row, (first, end) in enumerate(slices):
        points, vols = diffusion.table[:, first:end].copy()
        variances[row] *= cell_variances(points, vols, centres[row], halves, nothing)
    return variances


def _backbone(diffusion: Diffusion, forward: float, times: Floats, levels: Floats) -> Floats:
    alpha, beta = diffusion.rows[np.searchsorted(diffusion.breaks, times), :2].T[:, :, None]
    alpha = alpha * np.exp(diffusion.vol_growth * times[:, None])
    if diffusion.barrier is None:
        return np.broadcast_to(alpha**2, levels.shape).copy()
    height = forward - diffusion.barrier
    shares = (levels - diffusion.barrier) / height
    return np.where(shares > 0.0, (alpha * height * np.abs(shares) ** beta) ** 2, 0.0)


def _effective(smile: Smile, times: Floats, levels: Floats) -> Floats:
    """For a smile that is itself solved with a local vol."""
    pairs = zip(times.tolist(), levels, strict=True)
    vols = floats([_earlier(smile, time).local_vols(row) for time, row in pairs])
    return (vols * levels) ** 2


def _earlier(smile: Smile, time: float) -> Smile:
    return smile.moved(Move(expiry=time - smile.expiry))


class _Dupire:
    """Splines through implied vols at fixed counts of ATM deviations, in the root of time.

    In those terms a smile changes slowly, and has a limit today.
    """

    def __init__(self, smile: Smile, breaks: tuple[float, ...]) -> None:
        self.smile, self.breaks = smile, breaks
        self.convention = NORMAL if smile.barrier is None else smile.black
        self.splines: list[tuple[CubicSpline, CubicSpline]] = []
        self.reaches: list[tuple[Floats, Floats]] = []
        for start, end in pairwise((0.0, *breaks, smile.expiry)):
            first, last = (np.cbrt(time / smile.expiry) for time in (start, end))
            count = max(math.ceil(SAMPLED_TIMES * (last - first)), 3)
            times = smile.expiry * np.linspace(first, last, count + 1)[start == 0.0 :] ** 3
            atm_vols, shapes, reaches = zip(*map(self._sample, times.tolist()), strict=True)
            across = CubicSpline(_DEVIATIONS, floats(shapes), axis=1)
            table = np.stack([across(_FINE_DEVIATIONS, order) for order in range(3)], axis=1)
            roots = np.sqrt(times)
            self.splines.append((CubicSpline(roots, np.log(atm_vols)), CubicSpline(roots, table)))
            self.reaches.append((roots, floats(reaches)))

    def __call__(self, times: Floats, levels: Floats) -> Floats:
        barrier, forward = self.smile.barrier, self.smile.forward
        if barrier is None:
            places, variances = levels - forward, np.ones(levels.shape)
        else:
            heights = np.maximum(levels - barrier, 1e-300)
            places, variances = np.log(heights / (forward - barrier)), heights**2
        pieces = np.searchsorted(self.breaks, times)
        for piece in np.unique(pieces).tolist():
            rows = np.flatnonzero(pieces == piece)
            for row, points, local in zip(rows, *self._table(piece, times[rows]), strict=True):
                known = ~np.isnan(local)
                variances[row] *= np.interp(places[row], points[known], local[known])
        return variances

    def _sample(self, time: float) -> tuple[float, Floats, tuple[float, float]]:
        """The ATM vol, the log of each vol over it, and the deviations between which those hold."""
        smile, convention = _earlier(self.smile, time), self.convention
        atm_vol, forward = smile.atm_vol(convention), smile.forward
        if not 0.0 < atm_vol < math.inf:
            message = (
                f"The model has no ATM vol at expiry {time:.3g}, so it has no local vol. Check its "
                "parameters, or use the `monte_carlo` engine."
            )
            raise PricingError("no_vol", message, "model")
        places = _DEVIATIONS * atm_vol * math.sqrt(time)
        height = forward + convention.shift
        moves = places if convention.normal else height * np.expm1(np.clip(places, -30.0, 30.0))
        log_prices = smile.log_prices(forward + moves)
        shape = np.log(convention.vols(log_prices, forward + moves, forward, time) / atm_vol)
        middle = places.size // 2
        sizes = (
            log_prices - log_prices[middle] - (0.0 if convention.normal else np.minimum(places, 0))
        )
        sound = np.isfinite(shape) & (sizes > math.log(FAINTEST))
        sound &= convention.normal | (np.abs(places) < 25.0)
        first = middle + 1 - max(int(np.cumprod(sound[middle::-1]).sum()), 2)
        last = middle - 1 + max(int(np.cumprod(sound[middle:]).sum()), 2)
        # Beyond, the wings go on smoothly, since a later or earlier smile may reach farther.
        for end, inner, outside in (
            (first, first + 1, slice(first)),
            (last, last - 1, slice(last, None)),
        ):
            slope = (shape[end] - shape[inner]) / (end - inner)
            shape[outside] = shape[end] + slope * (np.arange(shape.size)[outside] - end)
        return atm_vol, np.nan_to_num(shape), (_DEVIATIONS[first + 1], _DEVIATIONS[last - 1])

    def _table(self, piece: int, times: Floats) -> tuple[Floats, Floats]:
        """Rows of y, and of the local variance there, which is NaN beyond the sampled vols."""
        (log_atm, log_shape), roots, z = self.splines[piece], np.sqrt(times), _FINE_DEVIATIONS
        shape, slope, bend = np.moveaxis(log_shape(roots), 1, 0)
        atm_vols, ratio = np.exp(log_atm(roots))[:, None], np.exp(2.0 * shape)
        deviations = atm_vols * roots[:, None]
        # With w = ratio * deviation^2, these are t w_t / w and the denominator above.
        widening = 1.0 + (roots * log_atm(roots, 1))[:, None]
        rise = widening * (1.0 - z * slope) + roots[:, None] * log_shape(roots, 1)[:, 0]
        convexity = (1.0 - z * slope) ** 2 + ratio * (slope**2 + bend)
        if not self.convention.normal:
            convexity -= (0.5 * ratio * slope * deviations) ** 2
        multiples = np.maximum(rise, 0.0) / np.maximum(convexity, 1e-9)
        local = np.clip(multiples, LEAST_MULTIPLE, MOST_MULTIPLE) * ratio * atm_vols**2
        sampled, reaches = self.reaches[piece]
        lows, highs = (np.interp(roots, sampled, side)[:, None] for side in reaches.T)
        return z * deviations, np.where((z >= lows - 1e-9) & (z <= highs + 1e-9), local, math.nan)
