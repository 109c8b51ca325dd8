"""Payoffs beyond calls and puts."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.common import Level, Request, check_one_each
from schemas.limits import PAYOFF_POINTS, Many

PricedType = Literal["call", "put", "digital_call", "digital_put", "payer", "receiver"]


class Payoff(Request):
    """A payoff at expiry that is linear between its points. A point given twice is a jump."""

    points: Annotated[Many[Level], Field(min_length=1, max_length=PAYOFF_POINTS)]
    """Levels of the underlying, which must not decrease."""
    values: Many[Level]
    """The cash paid at each point."""
    slope_below: Level = 0.0
    """The payoff's slope below the first point, per unit of the underlying."""
    slope_above: Level = 0.0
    """The payoff's slope above the last point, per unit of the underlying."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        check_one_each(self.values, "values", len(self.points), "points")
        if any(later < earlier for earlier, later in pairwise(self.points)):
            raise ValueError("`points` must not decrease")
        return self
