"""The fair strike of a variance swap, by replication with any smile's options.

If the forward moves without jumps, the expected variance of its logarithm to expiry T is
(2 / T) times the integral of Q(K) / K^2, for undiscounted out-of-the-money prices Q (Demeterfi,
Derman, Kamal and Zou 1999). That of the forward itself, a normal variance, has Q(K) alone.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.notices import Notice
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.caveats import negative_density_notices
from pricing.smile.smile import Smile
from pricing.vanilla.vols import VolConvention

# A wing's remainder is estimated as its last integrand times its distance from the forward. As a
# share of the integral: the wing ends below the first, and the result is doubtful above the second
# and is not given above the third.
NEGLIGIBLE, DOUBTFUL, HOPELESS = 1e-11, 1e-4, 1e-2
# The ends of the panels, in ATM deviations from the forward; they are priced a batch at a time.
_EDGES, _BATCH = np.sinh(np.arange(0.0, 32.0, 0.25)), 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_FARTHEST_LOG = 600.0
# Puts struck below this share of the forward are remote: no market shows them, and a solver's grid
# may end there. A result is doubtful if they give more than the second share of it.
REMOTE_STRIKE, REMOTE_SHARE = 1e-4, 2e-3


class VarianceSwap(NamedTuple):
    """NaN stands for a number that does not exist, and a notice says why."""

    vol: float
    share_extrapolated: float
    notices: list[Notice]


class _Wing(NamedTuple):
    strikes: Floats
    parts: Floats  # of the integral
    remainder: float


def variance_swap(
    smile: Smile, convention: VolConvention, quoted: tuple[float, float] | None
) -> VarianceSwap:
    """Find the fair vol, and the share of its square from outside the `quoted` strikes."""
    atm_price = smile.atm_price()
    if not 1e-9 * abs(smile.forward) < atm_price < math.inf:
        return _none("The model has no ATM price, or none to speak of. Check its parameters.")
    if not (convention.normal or smile.forward + convention.shift > 0.0):
        return _none("The forward has no logarithm. Ask for `vol_type` `normal`.")
    wings = [_wing(smile, convention, side, quoted or ()) for side in (-1.0, 1.0)]
    strikes, parts = (np.concatenate(pair) for pair in zip(*(w[:2] for w in wings), strict=True))
    total, worst = float(parts.sum()), max(wings, key=lambda wing: wing.remainder)
    left_out = worst.remainder / total if total > 0.0 else math.inf
    notices = negative_density_notices(smile, strikes[parts > DOUBTFUL * total])
    if (
        not convention.normal
        and _FARTHEST_LOG * _mass_at_floor(smile, convention) > HOPELESS * total
    ):
        return _none(
            f"The forward may end at or below {0.0 - convention.shift:.6g}, where its logarithm "
            "does not exist, so the variance is infinite. Ask for `vol_type` `normal`, or use a "
            "model that cannot get there."
        )
    if left_out > DOUBTFUL:
        wing = f"The {'put' if worst is wings[0] else 'call'} wing"
        cure = "" if smile.arbitrage_free else f" Try method `{smile.safe_method}`."
        if left_out > HOPELESS:
            return _none(f"{wing} is too heavy to be followed to its end, if it has one.{cure}")
        message = (
            f"{wing} dies away too slowly to be followed to its end, so the variance may be about "
            f"{left_out:.2%} too low.{cure}"
        )
        notices.append(Notice("heavy_wing", message))
    elif not convention.normal:
        notices += _remote_notices(smile, convention, strikes, parts)
    share = math.nan
    if quoted is None:
        message = (
            "`share_extrapolated` is null, since the document does not say where its quotes ended. "
            "Calibrate it again, or give it `quoted_strikes`."
        )
        notices.append(Notice("no_quoted_strikes", message))
    else:
        share = float(parts[(strikes < quoted[0]) | (strikes > quoted[1])].sum()) / total
    return VarianceSwap(math.sqrt(2.0 * total / smile.expiry), share, notices)


def _none(why: str) -> VarianceSwap:
    notice = Notice("no_variance_swap", f"The variance swap is null. {why}")
    return VarianceSwap(math.nan, math.nan, [notice])


def _remote_notices(
    smile: Smile, convention: VolConvention, strikes: Floats, parts: Floats
) -> list[Notice]:
    remote = strikes + convention.shift < REMOTE_STRIKE * (smile.forward + convention.shift)
    if not (share := parts[remote].sum() / parts.sum()) > REMOTE_SHARE:
        return []
    message = (
        f"Puts struck below {REMOTE_STRIKE:g} of the forward give {share:.1%} of the variance. No "
        "market shows their prices, and a PDE's grid may cut them short, so the result may be off "
        "by more than that. Check the model's wing."
    )
    return [Notice("heavy_wing", message)]


def _mass_at_floor(smile: Smile, convention: VolConvention) -> float:
    """The chance of ending where the forward plus the shift is not positive."""
    floor = 0.0 - convention.shift
    if smile.barrier is None or smile.barrier < floor:
        spacing = floats(0.1 * min(smile.atm_price(), floor - (smile.barrier or -math.inf)))
        return float(smile.tails_and_densities(floats(floor), spacing)[0][0])
    return max(smile.absorption(), smile.barrier_mass()) if smile.barrier == floor else 0.0


def _wing(smile: Smile, convention: VolConvention, side: float, kinks: tuple[float, ...]) -> _Wing:
    """Integrate outward, in log strike for Black vols, to where the least is left out.

    That is the first place where it is negligible, for a formula's wing may rise again beyond.
    """
    forward, level = smile.forward, smile.forward + convention.shift
    deviation = SQRT_TWO_PI * smile.atm_price()
    marks = floats(kinks if smile.barrier is None else (*kinks, smile.barrier))
    if convention.normal:
        edges, marks = deviation * _EDGES, side * (marks - forward)
    else:
        # With a shift, a strike near the floor is soon lost in rounding.
        reach = (
            math.log(1e11 * level / convention.shift)
            if convention.shift and side < 0.0
            else _FARTHEST_LOG
        )
        edges = np.minimum(deviation / level * _EDGES, min(reach, _FARTHEST_LOG))
        marks = side * np.log((marks[marks > -convention.shift] + convention.shift) / level)
    edges = np.union1d(edges, marks[(marks > 0.0) & (marks < edges[-1])])
    halves = 0.5 * np.diff(edges)[:, None]
    distances = edges[:-1, None] + halves * (1.0 + _NODES)
    heights = np.ones(distances.shape) if convention.normal else level * np.exp(side * distances)
    strikes = forward + side * distances if convention.normal else heights - convention.shift

    integrand, remainders = np.zeros(strikes.shape), np.full(halves.size, math.inf)
    for first in range(0, halves.size, _BATCH):
        batch = slice(first, first + _BATCH)
        log_prices = smile.log_prices(strikes[batch].ravel()).reshape(-1, _NODES.size)
        integrand[batch] = np.exp(log_prices - np.log(heights[batch]))
        sums = np.cumsum(halves[:, 0] * (integrand @ _WEIGHTS))
        shares = integrand[batch, -1] * np.maximum(edges[1:][batch], edges[4]) / sums[batch]
        remainders[batch] = np.nan_to_num(shares, nan=math.inf)
        if remainders.min() < NEGLIGIBLE or not math.isfinite(sums[-1]):
            break
    last = int(np.maximum(remainders, NEGLIGIBLE).argmin())
    parts = (halves * integrand * _WEIGHTS)[: last + 1].ravel()
    return _Wing(strikes[: last + 1].ravel(), parts, remainders[last] * parts.sum())
