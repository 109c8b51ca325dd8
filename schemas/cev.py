"""CEV: what to fit, and the model document."""

from typing import Literal

from schemas.common import Request
from schemas.sabr import Alpha, AlphaBounds, Beta, BetaBounds, SmileDocument, SmileSpec


class CevParams(Request):
    """dF = alpha (F + shift)^beta dW."""

    alpha: Alpha
    """The vol, in units of (F + shift)^(1 - beta) per root year."""
    beta: Beta
    """The exponent, from -10 to 4: 0 is a normal model, and 1 a lognormal one."""


class CevValues(Request):
    """Values for any of CEV's parameters."""

    alpha: Alpha | None = None
    """The vol, in units of (F + shift)^(1 - beta) per root year."""
    beta: Beta | None = None
    """The exponent, from -10 to 4: 0 is a normal model, and 1 a lognormal one."""


class CevBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    alpha: AlphaBounds = None
    """The lowest and highest `alpha` to fit, in its own unit."""
    beta: BetaBounds = None
    """The lowest and highest `beta` to fit, in its own unit."""


class CevSettings(Request):
    """What CEV's request and its document share."""

    type: Literal["cev"]
    method: Literal["exact", "ray", "hagan_woodward"] = "exact"
    """How it is priced. `exact` is free of arbitrage; the others are approximations."""


class CevSpec(SmileSpec, CevSettings):
    """A request to fit constant elasticity of variance (CEV) to each smile."""

    fixed: CevValues | None = None
    """Parameters to hold. Otherwise both are fitted."""
    initial: CevValues | None = None
    """One more starting point to try. None is needed."""
    bounds: CevBounds | None = None
    """Limits on the fitted parameters, in place of the defaults that /v1/models lists."""


class CevDocument(SmileDocument, CevSettings):
    """A CEV model of one expiry."""

    params: CevParams
    """The model's parameters."""
