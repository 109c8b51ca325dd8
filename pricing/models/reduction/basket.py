"""The cumulants of a weighted sum of SABR forwards (Hagan et al. 2016, B.11 and B.14).

They are those of `one_factor` with a vol factor for each forward, and with nothing that depends on
time the equations have closed forms.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from pricing.compiled import Floats
from pricing.models.reduction.recipe import Cumulants
from pricing.notices import InputError


class Legs(NamedTuple):
    """The SABR forwards of a sum X.

    dX = sum of loadings[i] A_i dW_i, dA_i = nus[i] A_i dZ_i, A_i(0) = 1.
    """

    loadings: Floats
    nus: Floats
    forwards: Floats  # the correlations of W_i with W_j
    cross: Floats  # of W_i with Z_j
    vols: Floats  # of Z_i with Z_j

    @property
    def are_possible(self) -> bool:
        """Say whether any random variables have all these correlations."""
        return self._least_eigenvalue() >= -1e-10

    def _least_eigenvalue(self) -> float:
        whole = np.block([[self.forwards, self.cross], [self.cross.T, self.vols]])
        return float(np.linalg.eigvalsh(whole)[0])

    def check(self) -> None:
        """Refuse correlations that are not possible."""
        if not self.are_possible:
            least = self._least_eigenvalue()
            message = (
                f"No random variables have these correlations and the legs' own rhos: their matrix "
                f"has the eigenvalue {least:.3g}. Weaken some, or give only `forwards`."
            )
            raise InputError("invalid_correlations", message, "correlations")


def implied_correlations(forwards: Floats, rhos: Floats) -> tuple[Floats, Floats]:
    """Return `cross` and `vols` where each vol's noise is its forward's plus one of its own."""
    cross = forwards * rhos
    return cross, rhos[:, None] * cross + np.diag(1.0 - rhos**2)


def basket_cumulants(legs: Legs, expiry: float, vol_drifts: Floats | None = None) -> Cumulants:
    """Return the cumulants of the legs' sum at expiry (eq. B.14)."""
    w, nus = legs.loadings, legs.nus
    pairs, noise = np.outer(w, w) * legs.forwards, np.outer(nus, nus) * legs.vols
    f_y, h = 2.0 * pairs.sum(axis=1), nus * (w @ legs.cross)
    r = noise @ f_y + 2.0 * (nus * ((w * h) @ legs.cross) + h * h)
    growth = noise if vol_drifts is None else noise + np.add.outer(vol_drifts, vol_drifts)
    second = float(pairs.sum()) * expiry
    if second < 1e-12 * (w @ w) * expiry:  # the legs cancel, and what is left is rounding
        second = 0.0
    return Cumulants(
        variance=float((pairs * exprel(growth * expiry)).sum()) * expiry,
        second=second,
        third=1.5 * float(f_y @ h) * expiry**2,
        fourth=float(f_y @ r + 4.0 * h @ pairs @ h) * expiry**3,
    )


def cross_rate_cumulants(legs: Legs, expiry: float) -> Cumulants:
    """Return the cumulants of the first rate over the second, whose loading is negative.

    Options on the cross are priced in the second currency, and under its measure both vols drift.
    Eq. B.11 leaves that out, but it is of the same order as the rest.
    """
    return basket_cumulants(legs, expiry, -legs.loadings[1] * legs.nus * legs.cross[1])
