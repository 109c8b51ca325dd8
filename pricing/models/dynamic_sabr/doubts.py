"""What makes a set of slices hard to believe, for a fit to weigh against its misses.

The vol never reverts, so an early vol of vol bends every later smile. Left alone, a fit buys the
later skew that it wants with no more bend by taking rho to 1 or -1. Markets do not move so, and the
effective equation is then far from the two-factor model.
"""

import numpy as np

from pricing.compiled import Floats, Ints

# The weights of the doubts; see `pricing.calibration.plausible` for their unit.
EXTREME_RHO, RHO_CHANGE, NU_CHANGE, ALPHA_CHANGE, TOTAL_NOISE = 0.3, 0.5, 0.3, 0.5, 0.6
# Below this, nu times the root of the time is too small for its changes to matter.
_SMALL_NU = 0.1


def doubts(expiries: Floats, firsts: Ints, alphas: Floats, rhos: Floats, nus: Floats) -> Floats:
    """List the doubts about an alpha for each expiry, and a rho and nu from each of `firsts` on."""
    ends = np.append(expiries[firsts[1:] - 1], expiries[-1])
    years = np.diff(ends, prepend=0.0)
    middles = ends - 0.5 * years
    gaps = np.sqrt(np.diff(np.log(middles)) + 0.1)
    angles, sizes = np.arctanh(rhos), np.arcsinh(nus * np.sqrt(middles) / _SMALL_NU)
    return np.concatenate(
        [
            EXTREME_RHO * angles**2 / np.sqrt(rhos.size),
            RHO_CHANGE * np.diff(angles) / gaps,
            NU_CHANGE * np.diff(sizes) / gaps,
            ALPHA_CHANGE * np.diff(np.log(alphas)) / np.sqrt(alphas.size),
            [TOTAL_NOISE * (years @ nus**2)],
        ]
    )
