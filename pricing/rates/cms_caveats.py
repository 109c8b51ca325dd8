"""When a CMS value says more about a model's wings than about the market."""

import numpy as np

from pricing.compiled import Floats
from pricing.notices import Notice
from pricing.rates.cms import CmsPricer
from pricing.smile.caveats import negative_density_notices

# The wing decides the answer if over this share of the adjustment comes from strikes that are both
# beyond the quotes and this many ATM deviations out, where a normal law has nothing left.
MOST_REMOTE, REMOTE = 0.1, 8.0
# An integral has not converged if this share of it lies in the last nine tenths of its range.
UNCONVERGED = 0.01
MOST_NEGATIVE_WEIGHT = 0.01
_CONTROL = (
    "Set SABR's `cap` (3 is usual, with method `pde`) and fit again, choosing it to match CMS "
    "quotes; or cut the integrals with `cms.bounds`."
)


def cms_notices(
    pricer: CmsPricer, quoted: tuple[float, float] | None, prices: Floats
) -> list[Notice]:
    """List the caveats on a CMS rate and some options' prices, given where the quotes ended."""
    smile, notices = pricer.smile, _wing_notices(pricer, quoted)
    for wing, bound in zip(pricer.wings, pricer.bounds, strict=True):
        if wing.is_broken:
            message = (
                f"The model's prices end or turn upward beyond strike {bound:.4g}, so the CMS "
                f"integrals stop there. Use method `{smile.safe_method}`, or give `cms.bounds`."
            )
            notices.append(Notice("formula_breakdown", message))
    strikes = np.concatenate([smile.forward + w.sign * w.ends[1:-1] for w in pricer.wings])
    notices += negative_density_notices(
        smile, strikes[smile.prices(strikes) > 1e-4 * smile.atm_price()]
    )
    chance = pricer.negative_weight_probability()
    if chance > MOST_NEGATIVE_WEIGHT or (chance and (prices < -1e-9 * pricer.deviation).any()):
        notices.append(_negative_weight_notice(pricer, chance))
    return notices


def _negative_weight_notice(pricer: CmsPricer, chance: float) -> Notice:
    """Say that the linear model has been taken past where it makes sense."""
    message = (
        f"The smile has a {chance:.2%} chance of ending beyond "
        f"{pricer.smile.forward - 1.0 / pricer.slope:.4g}, where the linear model's weight is "
        "negative. That is kept, for parity, so far options can be worth less than nothing. Give "
        "the model a barrier with `shift`, or a `cap`."
    )
    return Notice("negative_weight", message)


def _wing_notices(pricer: CmsPricer, quoted: tuple[float, float] | None) -> list[Notice]:
    forward, reach, variance = pricer.smile.forward, REMOTE * pricer.deviation, pricer.variance
    low, high = quoted or (forward, forward)
    low, high = min(low, forward - reach), max(high, forward + reach)
    remote = pricer.variance_beyond(low, high)
    tenth = max(0.1 * max(wing.ends[-1] for wing in pricer.wings), reach)
    is_cut = np.isfinite(pricer.highest)
    last = 0.0 if is_cut else pricer.variance_beyond(forward - tenth, forward + tenth)
    if not (remote > MOST_REMOTE * variance or last > UNCONVERGED * variance):
        return []
    within = f"{max(low, pricer.bounds[0]):.3g} to {min(high, pricer.bounds[1]):.3g}"
    message = (
        f"The model's wings decide this answer: the adjustment is {pricer.slope * variance:.4g}, "
        f"but {pricer.slope * (variance - remote):.4g} from strikes {within} alone."
    )
    if last > UNCONVERGED * variance and tenth > reach:
        message += f" It is still growing at strike {pricer.bounds[1]:.3g}, where it was stopped."
    return [Notice("wing_dependent", f"{message} {_CONTROL}")]
