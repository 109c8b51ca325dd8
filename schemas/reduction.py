"""The models of Hagan et al. (2016), appendix B, that can be reduced to SABR at an expiry."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Correlation,
    CorrelationBound,
    Level,
    Message,
    NonNegative,
    Positive,
    Reply,
    Request,
    Valued,
    Years,
)
from schemas.dynamic_sabr import DynamicSabrDocument, UnitBeta
from schemas.heston import HestonDocument, Size
from schemas.hull_white import Rate
from schemas.limits import BASKET_LEGS, Many
from schemas.sabr import CompoundingPeriod, SabrDocument
from schemas.surface_models import Slice, Slices

Matrix = Annotated[
    Many[Annotated[Many[CorrelationBound], Field(max_length=BASKET_LEGS)]],
    Field(max_length=BASKET_LEGS),
]


class OneFactorModel(Request):
    """dF = vol (F + shift)^beta dW, where dW dZ = rho dt for the noise Z of the vol."""

    forward: Level
    discount: Positive = 1.0
    beta: UnitBeta
    shift: NonNegative | None = None


class HestonSlice(Slice):
    """The coefficients of `general_heston` over one span of time."""

    kappa: Size
    theta: NonNegative
    sigma: NonNegative
    rho: Correlation


class GeneralHeston(OneFactorModel):
    """Eq. B.4. The vol is sqrt(v), and dv = kappa (theta - v) dt + sigma sqrt(v) dZ."""

    type: Literal["general_heston"]
    v0: NonNegative
    slices: Slices[HestonSlice]


class RevertingSlice(Slice):
    """The coefficients of `mean_reverting_sabr` over one span of time."""

    kappa: Size
    theta: NonNegative
    nu: Size
    rho: Correlation


class MeanRevertingSabr(OneFactorModel):
    """Eq. B.3. The vol is A, and dA = kappa (theta - A) dt + nu A dZ."""

    type: Literal["mean_reverting_sabr"]
    alpha: Positive
    slices: Slices[RevertingSlice]


class ExponentialSlice(Slice):
    """The coefficients of `exponential_vol` over one span of time."""

    kappa: Size
    theta: Rate
    nu: Size
    rho: Correlation
    skew: Level = 0.0
    curvature: Level = 0.0


class ExponentialVol(OneFactorModel):
    """Eq. B.6. Vol is exp(U) (1 + skew z + curvature z^2); dU = kappa (theta - U) dt + nu dZ.

    z is the integral of dF / (F + shift)^beta from today's forward.
    """

    type: Literal["exponential_vol"]
    u0: Rate
    slices: Slices[ExponentialSlice]


class Zabr(OneFactorModel):
    """Eq. B.17. The vol is A, and dA = nu A^gamma dZ."""

    type: Literal["zabr"]
    alpha: Positive
    rho: Correlation
    nu: NonNegative
    gamma: Annotated[float, Field(ge=0.0, le=2.0)]


class BackwardLooking(OneFactorModel, CompoundingPeriod):
    """SABR for a rate that is compounded from `start` to the `expiry` (Willems 2020).

    Its vol falls to zero through the period. Inside it, `forward` includes the fixings so far.
    """

    type: Literal["backward_looking"]
    alpha: Positive
    """Before any decay: that of a rate that is fixed at the period's start."""
    rho: Correlation
    """The correlation of the rate with its vol."""
    nu: Size
    """The vol of vol."""


class Correlations(Request):
    """Matrices with a row and a column for each leg."""

    forwards: Matrix
    cross: Matrix | None = None
    """Of each row's forward with each column's vol; the diagonal holds the legs' own rhos. If
    absent, a vol is tied to other forwards only through its own."""
    vols: Matrix | None = None
    """If absent, vols are tied to each other only through their forwards. That is
    seldom so for a spread, and the reply warns where it matters."""


class CrossFx(Request):
    """Eq. B.11: the first leg's rate over the second's. Both have beta 1 and the same base."""

    type: Literal["cross_fx"]
    legs: Annotated[Many[SabrDocument], Field(min_length=2, max_length=2)]
    correlations: Correlations
    discount: Positive | None = None
    """In the second leg's currency. If absent, 1."""


class Basket(Request):
    """Eq. B.13: a weighted sum of forwards that have beta 0. A spread has weights 1 and -1."""

    type: Literal["basket"]
    legs: Annotated[Many[SabrDocument], Field(min_length=1, max_length=BASKET_LEGS)]
    weights: Annotated[Many[Level], Field(max_length=BASKET_LEGS)]
    correlations: Correlations
    discount: Positive | None = None
    """If absent, the first leg's."""


OneFactor = GeneralHeston | MeanRevertingSabr | ExponentialVol | Zabr


class ReduceRequest(Valued):
    """A model, and the expiry at which SABR is to match it."""

    model: Annotated[
        HestonDocument | DynamicSabrDocument | OneFactor | CrossFx | Basket | BackwardLooking,
        Field(discriminator="type"),
    ]
    expiry: Years
    method: Literal["pde", "universal", "two_factor"] = "pde"
    """For the SABR document."""


class ReduceReply(Reply):
    """The matching SABR document."""

    model: SabrDocument
    warnings: list[Message]
