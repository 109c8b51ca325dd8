"""A swap rate that is paid on one date, and options on it."""

from typing import Annotated, NotRequired, Self

from pydantic import Field, model_validator

from schemas.common import (
    Level,
    Positive,
    Reply,
    Request,
    Years,
    check_increasing,
    check_one_each,
)
from schemas.limits import CURVE_POINTS, Many


class CmsSwap(Request):
    """The fixed leg of the swap whose rate is paid. It starts at the model's expiry."""

    times: Annotated[Many[Years], Field(min_length=1, max_length=CURVE_POINTS)]
    """The times of its payments, in years from today."""
    accruals: Many[Positive]
    """The year fraction of each."""
    discounts: Many[Positive]
    """The discount factor to each."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_increasing(self.times, "times")
        check_one_each(self.accruals, "accruals", len(self.times), "times")
        check_one_each(self.discounts, "discounts", len(self.times), "times")
        return self


class Cms(Request):
    """The swap rate is fixed at the model's expiry, and paid once."""

    payment: Years
    """When it is paid, in years from today."""
    discount: Positive = 1.0
    """The discount factor to the payment. It multiplies prices, in place of the model's annuity."""
    mean_reversion: Annotated[float, Field(ge=-1.0, le=10.0)] = 0.0
    """Per year. It sets how the curve moves with the swap rate."""
    swap: CmsSwap
    """The swap whose rate is paid."""
    bounds: tuple[Level | None, Level | None] = (None, None)
    """The strikes at which to cut the integrals off; null leaves that end to the model."""


class CmsRate(Reply):
    """The CMS rate, and how far it can be trusted."""

    rate: float
    """The swap rate's mean when it is paid on that date."""
    adjustment: float
    """The rate less the forward."""
    slope: float
    """The adjustment per unit of the swap rate's variance."""
    share_extrapolated: float | None
    """The share of the adjustment from strikes beyond the quotes; null if the document does not
    say where they ended."""
    bounds: tuple[float, float]
    """The strikes at which the integrals ended."""
    negative_weight_probability: float
    """The chance of a swap rate so remote that the linear model weights it below zero."""
    greeks: NotRequired[dict[str, float | None]]
    """Of the rate, undiscounted, by the names that options' greeks have."""
