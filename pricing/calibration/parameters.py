"""Which of a model's parameters a fit moves, and within what."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pricing.compiled import Floats, Ints, floats
from pricing.notices import InputError

Interval = tuple[float, float]
Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True, slots=True, kw_only=True)
class Constraints:
    """What the caller asks for. A None in `bounds` keeps the default at that end."""

    fixed: Mapping[str, float] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class ParameterSpace:
    """A model's parameters, with the box that each fit may search.

    `lower` and `upper` have a row for each fit, and a held parameter has equal bounds.
    """

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    initial: Floats  # NaN where the caller gave none, and for held parameters
    fitted: tuple[int, ...]  # the parameters that are not held
    given_bounds: Bounds = field(default_factory=dict)

    def is_callers_bound(self, name: str, value: float) -> bool:
        """Say whether the caller chose this bound, rather than leaving it at its default."""
        return value in self.given_bounds.get(name.rpartition(".")[2], ())

    def searched(self, solved: int | None = None) -> Ints:
        """The fitted parameters, less one that is solved for rather than searched."""
        return np.array([i for i in self.fitted if i != solved], dtype=np.int64)


def parameter_space(
    defaults: Mapping[str, Interval], constraints: Constraints, fits: int = 1
) -> ParameterSpace:
    """Join a model's default bounds with the caller's constraints, for this many fits."""
    intervals = [_interval(name, default, constraints) for name, default in defaults.items()]
    fitted = tuple(i for i, (low, high) in enumerate(intervals) if low < high)
    initial = [constraints.initial.get(name, np.nan) for name in defaults]
    bounds = np.empty((2, fits, len(intervals)))
    bounds[0], bounds[1] = [low for low, _ in intervals], [high for _, high in intervals]
    return ParameterSpace(
        names=tuple(defaults),
        lower=bounds[0],
        upper=bounds[1],
        initial=floats([value if i in fitted else np.nan for i, value in enumerate(initial)]),
        fitted=fitted,
        given_bounds=constraints.bounds,
    )


def _interval(name: str, default: Interval, constraints: Constraints) -> Interval:
    given_low, given_high = constraints.bounds.get(name, (None, None))
    for field_name, values in (("fixed", constraints.fixed), ("initial", constraints.initial)):
        value = values.get(name)
        if value is None:
            continue
        if (given_low is not None and value < given_low) or (
            given_high is not None and value > given_high
        ):
            message = f"`{field_name}.{name}` is {value:g}, outside `bounds.{name}`. Change either."
            raise InputError("conflicting_constraints", message, f"{field_name}.{name}")
    if name in constraints.fixed:
        return constraints.fixed[name], constraints.fixed[name]
    # A default is the edge of where the model is defined: rho within [-1, 1] means all of it.
    low = default[0] if given_low is None else max(given_low, default[0])
    high = default[1] if given_high is None else min(given_high, default[1])
    if low > high:
        message = f"`bounds.{name}` is empty. Give [lower, upper] within {list(default)}."
        raise InputError("conflicting_constraints", message, f"bounds.{name}")
    return low, high
