"""How good each fit is, and what its user should be told about it.

A fit covers the columns of a market from one of `starts` to the next: a smile, or a whole surface.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from pricing.calibration.parameters import ParameterSpace
from pricing.calibration.search import Optima
from pricing.compiled import Floats, Ints, kernel
from pricing.market.layout import ASK, BID, EXPIRY, QUOTE, STRIKE, WEIGHT
from pricing.market.quotes import Market
from pricing.notices import Notice, PricingError, Remedy
from pricing.numerics.least_squares import Stop

# A fit is poor beyond either of these: the root mean square and the largest of its misses. A miss
# is the distance from the quote, or from its spread if it has one, as a share of the quoted vol.
POOR_RMS_MISS, POOR_WORST_MISS = 0.03, 0.10

_CONVERGED = Stop.CONVERGED.value
_UNFINISHED = {
    Stop.STALLED: "could not find a way down from a point that is not a minimum",
    Stop.OUT_OF_ITERATIONS: "was still improving at its iteration limit",
}


@dataclass(slots=True, kw_only=True)
class FitReport:
    """How well one fit did. NaN stands for a number that does not exist."""

    rmse: float
    max_error: float
    converged: bool
    iterations: int
    at_bounds: list[str]
    within_spread: float
    std_errors: dict[str, float]
    is_poor: bool
    notices: list[Notice]  # a poor fit's first is its verdict
    worst_quote: int | None  # as a column of the market, where the misses make the fit poor
    at_default_bounds: list[str]
    noise: list[float] | None = None  # by expiry, where the fit measured the quotes' own

    def add_to_verdict(self, sentence: str, *remedies: Remedy) -> None:
        """Say more in the warning that a poor fit opens with."""
        verdict = self.notices[0]
        self.notices[0] = Notice(
            verdict.code, f"{verdict.message} {sentence}", [*verdict.remedies, *remedies]
        )

    def condemn(self, reason: Notice) -> None:
        """Make the fit poor for a reason other than its misses, however small those are."""
        if not self.is_poor:
            message = f"The misses are small, but the fit cannot be trusted: see `{reason.code}`."
            self.notices.insert(0, Notice("poor_fit", message))
        self.is_poor = True
        self.notices.append(reason)


def too_few_quotes(usable: int, needed: int) -> PricingError:
    """Make the error of a fit that has fewer quotes than it needs."""
    return PricingError(
        "too_few_quotes",
        f"The fit needs at least {needed} usable quotes of positive weight and has {usable}. Add "
        "quotes, or hold parameters with `fixed`.",
        "quotes",
    )


def report_fits(
    market: Market,
    starts: Ints,
    model_vols: Floats,
    optima: Optima,
    space: ParameterSpace,
    failed: Container[int] = (),
) -> dict[int, FitReport]:
    """Judge each fit that has not failed, by its misses, its search and its bounds."""
    tallies = _tally(market.table, starts, model_vols).tolist()
    errors, iterations = optima.std_errors.tolist(), optima.iterations.tolist()
    is_plain = _is_plain(optima, space.lower, space.upper).tolist()
    fitted = [(space.names[i], i) for i in space.fitted]
    reports = {}
    for fit, stop in enumerate(optima.stops.tolist()):
        if fit in failed:
            continue
        rmse, max_error, within_spread, rms_miss, worst_miss, worst = tallies[fit]
        own_errors = errors[fit]
        std_errors = {name: own_errors[i] for name, i in fitted}
        at_bounds, at_defaults, notices = (
            ([], [], []) if is_plain[fit] else _caveats(optima, space, fit, std_errors)
        )
        converged = stop == _CONVERGED
        is_poor = not (converged and rms_miss <= POOR_RMS_MISS and worst_miss <= POOR_WORST_MISS)
        if not converged:
            cure = "Hold or bound a parameter, or give `initial` values."
            notices.insert(0, Notice("not_converged", f"The search {_UNFINISHED[stop]}. {cure}"))
        if is_poor:
            notices.insert(0, _poor_fit(market, model_vols, int(worst), rms_miss, at_bounds))
        reports[fit] = FitReport(
            rmse=rmse,
            max_error=max_error,
            converged=converged,
            iterations=iterations[fit],
            at_bounds=at_bounds,
            within_spread=within_spread,
            std_errors=std_errors,
            is_poor=is_poor,
            notices=notices,
            worst_quote=int(worst) if is_poor else None,
            at_default_bounds=at_defaults,
        )
    return reports


def _caveats(
    optima: Optima, space: ParameterSpace, fit: int, std_errors: dict[str, float]
) -> tuple[list[str], list[str], list[Notice]]:
    """The binding bounds, those that are defaults, and notices. Blanks errors that do not exist."""
    at_bounds, at_defaults, notices, unknown = [], [], [], []
    for i in space.fitted:
        name, value = space.names[i], optima.values[fit, i]
        if not space.lower[fit, i] < value < space.upper[fit, i]:
            at_bounds.append(name)
            std_errors[name] = math.nan
            field, remedies = name.rpartition(".")[2], []
            if space.is_callers_bound(name, value):
                cure = f"Widen `bounds.{field}` to see whether the quotes want more."
                widest = {"bounds": {field: [None, None]}}
                remedies.append(Remedy(f"Widen the bounds of {field}", model=widest))
            else:
                at_defaults.append(name)
                cure = (
                    "The quotes ask for more than the model should give. Check them, or hold it "
                    f"at a value of your own with `fixed.{field}`."
                )
            message = f"`{name}` is at its bound {value:.6g}, so it has no standard error. {cure}"
            notices.append(Notice("at_bound", message, remedies))
        elif math.isnan(std_errors[name]):
            unknown.append(f"`{name}`")
    if unknown:
        message = (
            f"There is no standard error for {', '.join(unknown)}: there are no more quotes than "
            "parameters, or the quotes do not tell the parameters apart. Add quotes, or hold a "
            "parameter with `fixed`."
        )
        notices.append(Notice("no_std_errors", message))
    return at_bounds, at_defaults, notices


def _poor_fit(
    market: Market, model_vols: Floats, worst: int, rms_miss: float, at_bounds: list[str]
) -> Notice:
    expiry = market.terms[market.owner(worst), EXPIRY]
    binding = f" Bounds bind on {', '.join(at_bounds)}." if at_bounds else ""
    return Notice(
        "poor_fit",
        f"The model misses the quotes by {rms_miss:.1%} of their vols (root mean square). The "
        f"worst is quote {market.indices[worst]} at strike {market.table[STRIKE, worst]:.6g} and "
        f"expiry {expiry:.6g}: market {market.table[QUOTE, worst]:.6g}, model "
        f"{model_vols[worst]:.6g}.{binding}",
    )


@kernel
def _is_plain(optima: Optima, lower: Floats, upper: Floats) -> Ints:
    """Whether every fitted parameter is inside its bounds and has a standard error."""
    plain = np.ones(lower.shape[0], np.int64)
    for fit in range(plain.size):
        for i in range(lower.shape[1]):
            inside = lower[fit, i] < optima.values[fit, i] < upper[fit, i]
            if lower[fit, i] < upper[fit, i] and not (inside and optima.std_errors[fit, i] >= 0.0):
                plain[fit] = 0
    return plain


@kernel
def _tally(table: Floats, starts: Ints, model: Floats) -> Floats:
    """For each fit: RMSE, largest error, share within spread, RMS and worst miss, worst column."""
    result = np.zeros((starts.size - 1, 6))
    for fit in range(starts.size - 1):
        squares = max_error = miss_squares = worst_miss = weighted = with_spread = inside = 0.0
        farthest, worst = 0.0, starts[fit]
        for i in range(starts[fit], starts[fit + 1]):
            error = miss = abs(model[i] - table[QUOTE, i])
            squares += error * error
            max_error = max(max_error, error)
            bid, ask = table[BID, i], table[ASK, i]
            if bid <= ask:
                miss = min(error, max(bid - model[i], model[i] - ask, 0.0))
                with_spread += 1.0
                inside += bid <= model[i] <= ask
            if table[WEIGHT, i] > 0.0:
                weighted += 1.0
                miss_squares += (miss / table[QUOTE, i]) ** 2
                worst_miss = max(worst_miss, miss / table[QUOTE, i])
                if miss > farthest:
                    farthest, worst = miss, i
        result[fit, 0] = math.sqrt(squares / (starts[fit + 1] - starts[fit]))
        result[fit, 1], result[fit, 2] = max_error, inside / with_spread
        result[fit, 3] = math.sqrt(miss_squares / weighted)
        result[fit, 4], result[fit, 5] = worst_miss, worst
    return result
