"""The SABR model that matches another stochastic vol model at one expiry.

Hagan et al. (2016), section 2, show that one exists to second order in the vol of vol. It is the
one that gives X, the integral of dF / C(F), the same variance, skewness and kurtosis.
"""

import math
from typing import NamedTuple

from pricing.models.sabr.base import SabrParams
from pricing.notices import Notice, PricingError

# Beyond this vol of vol over the expiry, vols within 1.5 deviations are off by 3% of themselves.
MOST_TRUSTED = 0.4


class Cumulants(NamedTuple):
    """The cumulants of X at expiry. All but `variance` are to leading order in the vol of vol."""

    variance: float
    second: float
    third: float
    fourth: float


def effective_sabr(cumulants: Cumulants, expiry: float, beta: float) -> SabrParams:
    """Return the SABR parameters that have these cumulants at expiry."""
    variance, second, third, fourth = cumulants
    if not (0.0 < second < math.inf and 0.0 < variance < math.inf):
        raise _no_match("its variance at expiry is not a positive number")
    skewness, kurtosis = third / second / math.sqrt(second), fourth / second / second
    total_nu = kurtosis / 4.0 - skewness**2 / 3.0  # nu^2 times the expiry
    if abs(total_nu) < 1e-14 and skewness**2 < 1e-14:
        return SabrParams(alpha=math.sqrt(variance / expiry), beta=beta, rho=0.0, nu=0.0)
    if not 0.0 < total_nu < 300.0:
        raise _no_match(f"nu squared would be {total_nu / expiry:.3g}")
    rho = skewness / (3.0 * math.sqrt(total_nu))
    if not abs(rho) < 1.0:
        raise _no_match(f"rho would be {rho:.3g}")
    alpha = math.sqrt(variance / expiry * total_nu / math.expm1(total_nu))
    return SabrParams(alpha=alpha, beta=beta, rho=rho, nu=math.sqrt(total_nu / expiry))


def trust_notices(params: SabrParams, expiry: float) -> list[Notice]:
    """Warn if the vol of vol is too large for the expansion."""
    total = params.nu * math.sqrt(expiry)
    if total <= MOST_TRUSTED:
        return []
    message = (
        f"The vol of vol comes to {total:.2f} over this expiry. The reduction is an expansion in "
        f"it, and beyond {MOST_TRUSTED:g} vols may be off by several percent of themselves. Price "
        "with the full model, or fit SABR to its smile."
    )
    return [Notice("large_vol_of_vol", message)]


def _no_match(why: str) -> PricingError:
    message = (
        f"No SABR model matches this one at this expiry: {why}. Try a shorter expiry or a weaker "
        "correlation, or fit SABR to the model's own smile."
    )
    return PricingError("no_effective_sabr", message)
