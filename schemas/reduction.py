"""The models of Hagan et al. (2016), appendix B, that can be reduced to SABR at an expiry."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.common import (
    Correlation,
    CorrelationBound,
    Level,
    NonNegative,
    Positive,
    Reply,
    Request,
    Valued,
    Warnings,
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
    """Today's forward F, in decimals."""
    discount: Positive = 1.0
    """The discount factor or annuity for the SABR document."""
    beta: UnitBeta
    """The backbone's exponent, from 0 (normal) to 1 (lognormal)."""
    shift: NonNegative | None = None
    """What is added to the forward, in decimals. With beta 0 and no shift there is no barrier."""


class HestonSlice(Slice):
    """The coefficients of `general_heston` over one span of time."""

    kappa: Size
    """The speed at which the variance reverts, per year."""
    theta: NonNegative
    """The level to which it reverts, in the units of `v0`."""
    sigma: NonNegative
    """The vol of the variance: it multiplies sqrt(v) dZ."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""


class GeneralHeston(OneFactorModel):
    """Heston's model with any beta and coefficients that change with time (Hagan et al. 2016, eq.
    B.4). The vol is sqrt(v), and dv = kappa (theta - v) dt + sigma sqrt(v) dZ."""

    type: Literal["general_heston"]
    v0: NonNegative
    """Today's variance, in units of (F + shift)^(2 - 2 beta) a year."""
    slices: Slices[HestonSlice]
    """The parameters of each period, by increasing expiry."""


class RevertingSlice(Slice):
    """The coefficients of `mean_reverting_sabr` over one span of time."""

    kappa: Size
    """The speed at which the vol reverts, per year."""
    theta: NonNegative
    """The level to which it reverts, in the units of `alpha`."""
    nu: Size
    """The vol of vol, in decimals per root year."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""


class MeanRevertingSabr(OneFactorModel):
    """SABR with a vol that reverts (Hagan et al. 2016, eq. B.3).

    The vol is A, and dA = kappa (theta - A) dt + nu A dZ.
    """

    type: Literal["mean_reverting_sabr"]
    alpha: Positive
    """Today's vol, in units of (F + shift)^(1 - beta) per root year."""
    slices: Slices[RevertingSlice]
    """The parameters of each period, by increasing expiry."""


class ExponentialSlice(Slice):
    """The coefficients of `exponential_vol` over one span of time."""

    kappa: Size
    """The speed at which the log vol U reverts, per year."""
    theta: Rate
    """The level to which U reverts."""
    nu: Size
    """The vol of U, per root year."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""
    skew: Level = 0.0
    """The coefficient of z in the vol, per unit of z."""
    curvature: Level = 0.0
    """The coefficient of z^2 in the vol, per unit of z^2."""


class ExponentialVol(OneFactorModel):
    """A model whose log vol U reverts (Hagan et al. 2016, eq. B.6).

    The vol is exp(U) (1 + skew z + curvature z^2), and dU = kappa (theta - U) dt + nu dZ. z is the
    integral of dF / (F + shift)^beta from today's forward.
    """

    type: Literal["exponential_vol"]
    u0: Rate
    """Today's U: the logarithm of the vol."""
    slices: Slices[ExponentialSlice]
    """The parameters of each period, by increasing expiry."""


class Zabr(OneFactorModel):
    """SABR with a power in its vol of vol (Hagan et al. 2016, eq. B.17).

    The vol is A, and dA = nu A^gamma dZ.
    """

    type: Literal["zabr"]
    alpha: Positive
    """Today's vol, in units of (F + shift)^(1 - beta) per root year."""
    rho: Correlation
    """The correlation of the forward with its vol, between -1 and 1."""
    nu: NonNegative
    """The vol of vol, in units of A^(1 - gamma) per root year."""
    gamma: Annotated[float, Field(ge=0.0, le=2.0)]
    """The power of the vol in its own noise: 1 is SABR."""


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
    """The correlations of the legs' forwards with each other."""
    cross: Matrix | None = None
    """The correlation of each row's forward with each column's vol; the diagonal holds the legs'
    own rhos. If absent, a vol is tied to other forwards only through its own."""
    vols: Matrix | None = None
    """The correlations of the legs' vols. If absent, vols are tied to each other only through their
    forwards. That is seldom so for a spread, and the reply warns where it matters."""


class CrossFx(Request):
    """A cross rate: the first leg's rate over the second's (Hagan et al. 2016, eq. B.11).

    Both have beta 1 and the same base.
    """

    type: Literal["cross_fx"]
    legs: Annotated[Many[SabrDocument], Field(min_length=2, max_length=2)]
    """The SABR documents of the two rates."""
    correlations: Correlations
    """How the legs move together."""
    discount: Positive | None = None
    """The discount factor in the second leg's currency. If absent, 1."""


class Basket(Request):
    """A weighted sum of forwards that have beta 0 (Hagan et al. 2016, eq. B.13).

    A spread has weights 1 and -1.
    """

    type: Literal["basket"]
    legs: Annotated[Many[SabrDocument], Field(min_length=1, max_length=BASKET_LEGS)]
    """The SABR document of each forward."""
    weights: Annotated[Many[Level], Field(max_length=BASKET_LEGS)]
    """The amount of each leg in the sum."""
    correlations: Correlations
    """How the legs move together."""
    discount: Positive | None = None
    """The discount factor or annuity for the SABR document. If absent, the first leg's."""


OneFactor = GeneralHeston | MeanRevertingSabr | ExponentialVol | Zabr


class ReduceRequest(Valued):
    """A model, and the expiry at which SABR is to match it."""

    model: Annotated[
        HestonDocument | DynamicSabrDocument | OneFactor | CrossFx | Basket | BackwardLooking,
        Field(discriminator="type"),
    ]
    """The model to reduce."""
    expiry: Years
    """The expiry at which SABR is to match it, in years."""
    method: Literal["pde", "universal", "two_factor"] = "pde"
    """The pricing method to put in the SABR document."""


class ReduceReply(Reply):
    """The matching SABR document."""

    model: SabrDocument
    """The SABR model with the same smile at that expiry, to second order in the vols."""
    warnings: Warnings
