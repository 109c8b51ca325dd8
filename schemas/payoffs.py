"""Payoffs beyond calls and puts."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import Level, Request, check_one_each
from schemas.limits import PAYOFF_POINTS, Many

PricedType = Literal["call", "put", "digital_call", "digital_put", "payer", "receiver"]


class Payoff(Request):
    """Linear between its points. A point given twice is a jump."""

    points: Annotated[Many[Level], Field(min_length=1, max_length=PAYOFF_POINTS)]
    values: Many[Level]
    slope_below: Level = 0.0
    """Below the first point."""
    slope_above: Level = 0.0

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_one_each(self.values, "values", len(self.points), "points")
        if any(later < earlier for earlier, later in pairwise(self.points)):
            raise ValueError("`points` must not decrease")
        return self
