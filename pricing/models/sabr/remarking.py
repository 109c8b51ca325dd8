"""SABR for a new forward, ATM vol or expiry, with no refit; and beta from history."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats
from pricing.models.sabr.base import SabrSmile
from pricing.notices import InputError, needs_shift
from pricing.smile.atm_level import with_atm_vol
from pricing.vanilla.vols import VolConvention


def remarked(
    smile: SabrSmile, forward: float, expiry: float, atm_vol: float, convention: VolConvention
) -> SabrSmile:
    """Move a smile to a new forward, expiry and ATM vol, with no refit.

    Rho and nu are kept, and alpha is solved for (Hagan et al. 2002, section 3.1).
    """
    level = forward + (smile.shift or 0.0)
    if level <= 0.0 and not (smile.barrier is None and convention.normal):
        raise needs_shift(forward, smile.barrier or 0.0)
    # From well below, since a formula's ATM vol also has a false root at large alpha.
    alpha = 0.3 * atm_vol * (1.0 if convention.normal else level) / level**smile.params.beta
    start = replace(
        smile, params=replace(smile.params, alpha=alpha), forward=forward, expiry=expiry
    )
    marked = with_atm_vol(start, atm_vol, convention)
    assert isinstance(marked, SabrSmile)
    return marked


def between(
    early: SabrSmile,
    late: SabrSmile,
    expiry: float,
    forward: float | None,
    atm_vol: float | None,
    convention: VolConvention,
) -> SabrSmile:
    """Interpolate SABR to an expiry between two fitted ones.

    Rho and nu are linear in time (Majmin 2005, section 10.5.2).

    So are the forward and the ATM variance summed to expiry, unless they are given.
    """
    share = (expiry - early.expiry) / (late.expiry - early.expiry)

    def mixed(first: float, second: float) -> float:
        return first + share * (second - first)

    if atm_vol is None:
        variances = (smile.atm_vol(convention) ** 2 * smile.expiry for smile in (early, late))
        atm_vol = math.sqrt(mixed(*variances) / expiry)
    rho, nu = mixed(early.params.rho, late.params.rho), mixed(early.params.nu, late.params.nu)
    shape = replace(early, params=replace(early.params, rho=rho, nu=nu))
    forward = mixed(early.forward, late.forward) if forward is None else forward
    return remarked(shape, forward, expiry, atm_vol, convention)


class Backbone(NamedTuple):
    beta: float
    std_error: float
    alpha: float
    r_squared: float
    autocorrelation: float  # of one residual with the next


def fit_backbone(levels: Floats, vols: Floats, weights: Floats, normal: bool) -> Backbone:
    """Regress log ATM vol on log forward (Hagan et al. 2002, eq. 3.3, less its small last term).

    The weights say what is relevant, not what is precise, so the standard error takes every
    residual to have the same variance.
    """
    weights = weights / weights.sum()
    log_level, log_vol = weights @ np.log(levels), weights @ np.log(vols)
    x, y = np.log(levels) - log_level, np.log(vols) - log_vol
    spread = weights @ x**2
    if not spread > 1e-24:
        message = (
            "The forward does not move, so its history says nothing of beta. Send a longer one."
        )
        raise InputError("too_few_quotes", message, "points")
    slope = weights @ (x * y) / spread
    residuals, leverage = y - slope * x, weights**2 @ x**2 / spread
    unexplained, freedom = weights @ residuals**2, 1.0 - weights @ weights - leverage
    if not freedom > 1e-9:
        message = "Only two points have any weight. Send more, or lengthen `half_life`."
        raise InputError("too_few_quotes", message, "points")
    is_exact = unexplained < 1e-24
    scaled = np.sqrt(weights) * residuals
    return Backbone(
        beta=float(slope if normal else 1.0 + slope),
        std_error=math.sqrt(unexplained / freedom * leverage / spread),
        alpha=float(np.exp(log_vol - slope * log_level)),
        r_squared=1.0 if is_exact else float(1.0 - unexplained / (weights @ y**2)),
        autocorrelation=0.0 if is_exact else float(scaled[1:] @ scaled[:-1] / unexplained),
    )
