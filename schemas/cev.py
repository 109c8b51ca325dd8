"""CEV: what to fit, and the model document."""

from typing import Literal

from schemas.common import Request
from schemas.sabr import Alpha, AlphaBounds, Beta, BetaBounds, SmileDocument, SmileSpec


class CevParams(Request):
    """dF = alpha (F + shift)^beta dW."""

    alpha: Alpha
    beta: Beta


class CevValues(Request):
    alpha: Alpha | None = None
    beta: Beta | None = None


class CevBounds(Request):
    """Each is `[lower, upper]`; null keeps the default at that end."""

    alpha: AlphaBounds = None
    beta: BetaBounds = None


class CevSettings(Request):
    type: Literal["cev"]
    method: Literal["exact", "ray", "hagan_woodward"] = "exact"


class CevSpec(SmileSpec, CevSettings):
    fixed: CevValues | None = None
    """Parameters to hold. Otherwise both are fitted."""
    initial: CevValues | None = None
    """One more starting point to try. None is needed."""
    bounds: CevBounds | None = None


class CevDocument(SmileDocument, CevSettings):
    params: CevParams
