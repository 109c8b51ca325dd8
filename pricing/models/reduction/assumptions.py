"""How much the correlations that a caller left out drive the reduction of a basket or a cross.

Each missing matrix is tried at a second value that is as plausible as the default, and the two
smiles are compared.
"""

from collections.abc import Callable, Collection

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.reduction.basket import Legs
from pricing.models.reduction.recipe import Cumulants, effective_sabr
from pricing.models.sabr.pde import PdeSmile
from pricing.notices import Notice, PricingError
from pricing.vanilla.vols import NORMAL

# A default drives the answer if another value moves a vol by more than this share of itself.
DRIVING_SHARE = 0.03
# Where the smiles are compared, in deviations from the forward.
_DEVIATIONS = floats([-1.0, 0.0, 1.0])
_DEFAULTS = {
    "vols": "the legs' vols were tied to each other only through their forwards",
    "cross": "each vol was tied to other forwards only through its own",
}


def assumption_notices(
    legs: Legs, assumed: Collection[str], cumulants_of: Callable[[Legs], Cumulants], expiry: float
) -> list[Notice]:
    """Warn of the first `assumed` matrix, `vols` or `cross`, whose default drives the smile.

    The effect of a second would be measured on a smile that is itself in doubt.
    """
    cumulants = cumulants_of(legs)
    strikes = _DEVIATIONS * np.sqrt(cumulants.variance)
    vols = _vols(cumulants, strikes, expiry)
    for name in assumed:
        default, other = getattr(legs, name), _alternative(legs, name)
        changes = _vols(cumulants_of(legs._replace(**{name: other})), strikes, expiry) / vols - 1.0
        worst = int(np.abs(changes).argmax())
        if not abs(changes[worst]) > DRIVING_SHARE:
            continue
        row, column = np.unravel_index(np.abs(other - default).argmax(), other.shape)
        wing = ("low", "", "high")[worst]
        message = (
            f"`correlations.{name}` was not given, so {_DEFAULTS[name]}, and that drives the "
            f"answer. Its entry [{row}][{column}] came to {default[row, column]:.2f}. In a matrix "
            f"as plausible it is {other[row, column]:.2f}, and the ATM vol changes by "
            f"{changes[1]:+.0%} of itself"
            + (f", and the vol one deviation {wing} by {changes[worst]:+.0%}" if wing else "")
            + f". Give `correlations.{name}`."
        )
        return [Notice("default_correlation", message)]
    return []


def _alternative(legs: Legs, name: str) -> Floats:
    """A second value for a matrix, brought toward its default until it is possible."""
    rhos, default = np.diag(legs.cross), getattr(legs, name)
    if name == "vols":  # the vols' own noises are as closely tied as the forwards
        own = np.sqrt(1.0 - rhos**2)
        move = np.outer(own, own) * (np.abs(legs.forwards) - np.eye(rhos.size))
    else:  # each forward is tied to other vols only through its own vol
        move = rhos[:, None] * legs.vols - default
    for share in 0.8 ** np.arange(20):
        if legs._replace(**{name: default + share * move}).are_possible:
            return floats(default + share * move)
    return floats(default)


def _vols(cumulants: Cumulants, strikes: Floats, expiry: float) -> Floats:
    """The normal vols of X. Where no SABR model matches it, its variance stands for them all."""
    try:
        smile = PdeSmile(params=effective_sabr(cumulants, expiry, 0.0), forward=0.0, expiry=expiry)
    except PricingError:
        return np.full(strikes.size, np.sqrt(cumulants.variance / expiry))
    return smile.vols(strikes, NORMAL)
