"""Calibrate Heston to a surface, with an analytic Jacobian and no starting guess.

The search is in rho and the logarithms of the other four parameters. There the valleys along which
kappa theta or sigma / kappa is constant are straight, and so is Feller's condition.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pricing.calibration.parameters import Constraints, ParameterSpace, parameter_space
from pricing.calibration.report import report_fits, too_few_quotes
from pricing.calibration.search import (
    CLEARLY_BETTER,
    Optimum,
    empty_optima,
    optimum_of,
    record,
    residual_scales,
)
from pricing.calibration.stages import Stage
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.vol_errors import (
    MARKET_VOL,
    MONEYNESS,
    QUOTE_WEIGHT,
    pillar_of,
    rough_black_vols,
    vol_and_slope,
)
from pricing.compiled import Floats, Ints, floats, kernel
from pricing.models.heston.contours import WITH_GRADIENT, heston_log_prices
from pricing.models.heston.model import HestonSurface, feller_ratio
from pricing.models.heston.transform import HestonParams
from pricing.notices import USE_LOCAL_VOL, InputError, Notice, PricingError, Remedy
from pricing.numerics.least_squares import Stop, minimise

V0, KAPPA, THETA, SIGMA, RHO = range(5)
DEFAULT_BOUNDS = {
    "v0": (1e-6, 100.0),
    "kappa": (1e-4, 1000.0),
    "theta": (1e-6, 100.0),
    "sigma": (1e-4, 100.0),
    "rho": (-0.999, 0.999),
}
# Of the integrals and of the cost. The integrals come out far better than they are asked to.
FIT_TOLERANCE, COST_TOLERANCE = 1e-7, 1e-8
FIRST_DAMPING = 0.1
# A large market is first fitted on about this many quotes at each of this many expiries.
SAMPLE_QUOTES, SAMPLE_EXPIRIES = 12, 12
# Further starts, as kappa, sigma over the vol, and rho, for a search that ends on a bound.
RESTARTS = ((0.3, 2.0, -0.5), (10.0, 10.0, -0.5), (3.0, 3.0, 0.5))
# A parameter is not determined if its standard error is above this share of it (for rho, of 1).
LOOSE = 0.5
# Smiles up to this expiry are overnight, or over a weekend. They have taken the fit over if,
# without them, kappa or sigma falls by this factor, or a notable error in the other smiles does.
OVERNIGHT, TAKEN_OVER, NOTABLE_ERROR = 4.5 / 365.0, 2.0, 0.01
# log(sigma^2 / (2 kappa theta)) is this row times the search variables, less log 2.
_FELLER_ROW, _FELLER_WEIGHT = floats([0.0, -1.0, -1.0, 2.0, 0.0]), 10.0


def fit_heston(
    quoted: SurfaceMarket, constraints: Constraints, enforce_feller: bool = False
) -> SurfaceFit[HestonSurface]:
    """Fit Heston's five parameters to all the quotes of one underlying."""
    space = parameter_space(DEFAULT_BOUNDS, constraints)
    expiries = quoted.curve.expiries
    pillars = [pillar_of(quoted, i) for i in range(len(expiries))]
    pillars = [np.ascontiguousarray(pillar[:, pillar[QUOTE_WEIGHT] > 0.0]) for pillar in pillars]
    if (usable := sum(pillar.shape[1] for pillar in pillars)) < len(space.fitted):
        raise too_few_quotes(usable, len(space.fitted))
    whole = _Problem(list(zip(expiries, pillars, strict=True)), space)
    sample = whole.sample() if usable > 2 * SAMPLE_QUOTES * SAMPLE_EXPIRIES else whole
    best = _best_of_starts(sample)
    if sample is not whole:
        best = whole.search(best.values)
    notices, unconstrained = list(quoted.notices), best
    feller_binds = enforce_feller and feller_ratio(HestonParams(*best.values.tolist())) < 1.0
    if feller_binds:
        best = _on_feller_boundary(whole, best.values)
        message = (
            "Feller's condition binds, so the fit is worse than it could be. Leave it out to "
            "compare."
        )
        free = Remedy("Drop Feller's condition", model={"enforce_feller": None})
        notices.append(Notice("feller_binds", message, [free]))
    if best.stop == Stop.NO_VALID_START:
        raise PricingError(
            "no_fit",
            "No parameters were found that price every quote. Loosen `fixed` and `bounds`.",
        )

    surface = HestonSurface(params=HestonParams(*best.values.tolist()), curve=quoted.curve)
    model_vols, optima = quoted.model_vols(surface), empty_optima(1, 5)
    record(optima, 0, best)
    report = report_fits(quoted.market, np.array([0, model_vols.size]), model_vols, optima, space)[
        0
    ]
    report.notices.extend(notices + _undetermined(best, space, len(expiries)))
    _warn_of_overnight_smiles(quoted, whole, unconstrained.values)
    stage = Stage(
        smiles=quoted.market.usable(),
        values=best.values,
        lower=space.lower[0],
        upper=space.upper[0],
        scales=np.append(best.values[:RHO], 1.0 - abs(best.values[RHO])),
        model_of=lambda _, values: replace(surface, params=HestonParams(*values.tolist())),
        constraint=(lambda model: feller_ratio(model.params)) if feller_binds else None,
    )
    return SurfaceFit(
        surface=surface,
        market=quoted.market,
        model_vols=model_vols,
        report=report,
        stages=lambda: [stage],
    )


@dataclass(frozen=True, slots=True)
class _Problem:
    pillars: list[tuple[float, Floats]]
    space: ParameterSpace

    def sample(self) -> "_Problem":
        def spaced(count: int, most: int) -> list[int]:
            return sorted({int((i + 0.5) * count / most) for i in range(most)})

        chosen = [self.pillars[i] for i in spaced(len(self.pillars), SAMPLE_EXPIRIES)]
        thinned = []
        for expiry, pillar in chosen:
            kept = np.ascontiguousarray(pillar[:, spaced(pillar.shape[1], SAMPLE_QUOTES)])
            kept[QUOTE_WEIGHT] *= pillar[QUOTE_WEIGHT].sum() / kept[QUOTE_WEIGHT].sum()
            thinned.append((expiry, kept))
        return _Problem(thinned, self.space)

    def relative_error(self, values: Floats) -> float:
        """The weighted root mean square of the vol errors, as a share of the vols."""
        expiries, starts, quotes = self._side_by_side()
        vols = _vols_and_gradients(HestonParams(*values.tolist()), expiries, starts, quotes)[0]
        scales = residual_scales(quotes[MARKET_VOL], quotes[QUOTE_WEIGHT])
        return float(np.linalg.norm((vols - quotes[MARKET_VOL]) * scales))

    def _side_by_side(self) -> tuple[Floats, Ints, Floats]:
        """The expiries, the column at which each one's quotes start, and all the quotes."""
        starts = np.cumsum([0, *(pillar.shape[1] for _, pillar in self.pillars)])
        quotes = np.hstack([pillar for _, pillar in self.pillars])
        return floats([expiry for expiry, _ in self.pillars]), starts, quotes

    def search(self, start: Floats, feller_gap: float | None = None) -> Optimum:
        """With a `feller_gap`, a stiff residual holds the log of Feller's ratio near it."""
        searched, lower, upper = self.space.searched(), self.space.lower[0], self.space.upper[0]
        is_log, values = searched != RHO, np.clip(start, lower, upper)
        expiries, starts, quotes = self._side_by_side()
        market_vols, weights = quotes[MARKET_VOL], quotes[QUOTE_WEIGHT]
        scales, jacobian = residual_scales(market_vols, weights), np.empty(0)

        def coordinates(point: Floats) -> Floats:
            x: Floats = np.log(point[searched], out=point[searched], where=is_log)
            return x

        least, most = coordinates(lower), coordinates(upper)

        def place(x: Floats) -> Floats:
            """Set the values, and return their derivatives by the search variables."""
            inside = np.where(is_log, np.exp(x), x)
            values[searched] = np.where(
                x <= least, lower[searched], np.where(x >= most, upper[searched], inside)
            )
            slopes: Floats = np.where(is_log, inside, 1.0)
            return slopes

        def residuals_at(x: Floats) -> Floats:
            nonlocal jacobian
            stretch, params = place(x), HestonParams(*values.tolist())
            vols = _vols_and_gradients(params, expiries, starts, quotes)
            residuals: Floats = (vols[0] - market_vols) * scales
            jacobian = vols[1 + searched] * scales * stretch[:, None]
            if feller_gap is not None:
                residuals = np.append(
                    residuals, _FELLER_WEIGHT * (feller_gap - math.log(feller_ratio(params)))
                )
                jacobian = np.column_stack([jacobian, _FELLER_WEIGHT * _FELLER_ROW[searched]])
            return residuals

        search = minimise(
            residuals_at,
            lambda *_: np.ascontiguousarray(jacobian),
            coordinates(values),
            least,
            most,
            300,
            COST_TOLERANCE,
            FIRST_DAMPING,
        )
        gradients = np.zeros((5, searched.size))
        gradients[searched, np.arange(searched.size)] = place(search.x)
        return optimum_of(search, values, gradients, scales)


@kernel
def _vols_and_gradients(
    params: HestonParams, expiries: Floats, starts: Ints, quotes: Floats
) -> Floats:
    """A row of vols, and a row of their derivatives by each parameter, for pillars side by side."""
    result = np.empty((WITH_GRADIENT, quotes.shape[1]))
    for number in range(expiries.size):
        first, count = starts[number], starts[number + 1] - starts[number]
        log_strikes = np.empty(count)
        for i in range(count):
            log_strikes[i] = math.log(quotes[MONEYNESS, first + i])
        priced = heston_log_prices(
            params, expiries[number], log_strikes, FIT_TOLERANCE, result.shape[0]
        )
        for i in range(count):
            result[0, first + i], slope = vol_and_slope(
                quotes, first + i, priced[i, 0], expiries[number]
            )
            for row in range(1, WITH_GRADIENT):
                result[row, first + i] = slope * priced[i, row]
    return result


def _best_of_starts(problem: _Problem) -> Optimum:
    space, guess = problem.space, _guess(problem.pillars)
    best = problem.search(guess)
    starts = (
        []
        if np.isnan(space.initial).all()
        else [np.where(np.isnan(space.initial), guess, space.initial)]
    )
    inside = (space.lower[0] < best.values) & (best.values < space.upper[0])
    if best.stop != Stop.CONVERGED or not inside[space.searched()].all():
        vol = math.sqrt(guess[THETA])
        starts += [
            floats([guess[V0], kappa, guess[THETA], ratio * vol, rho])
            for kappa, ratio, rho in RESTARTS
        ]
    for start in starts:
        other = problem.search(start)
        if other.cost < CLEARLY_BETTER * best.cost:
            best = other
    return best


def _guess(pillars: list[tuple[float, Floats]]) -> Floats:
    """The variances from the first and last ATM vols, and rho sigma from the middle skew."""

    def vol_at(pillar: Floats, moneyness: float) -> float:
        return float(np.interp(moneyness, pillar[MONEYNESS], rough_black_vols(pillar)))

    expiry, middle = pillars[len(pillars) // 2]
    vol = vol_at(middle, 1.0)
    reach = 0.5 * vol * math.sqrt(expiry)
    skew = (vol_at(middle, math.exp(reach)) - vol_at(middle, math.exp(-reach))) / (2.0 * reach)
    # To first order the skew is rho sigma / (4 vol), of which mean reversion at this rate leaves
    # 57%.
    kappa, rho_sigma = 2.0 / expiry, 4.0 * vol * skew / 0.57
    sigma = math.hypot(rho_sigma / 0.65, 0.5 * vol / math.sqrt(expiry))
    first, last = vol_at(pillars[0][1], 1.0), vol_at(pillars[-1][1], 1.0)
    return floats([first**2, kappa, 1.1 * last**2, sigma, rho_sigma / sigma])


def _on_feller_boundary(problem: _Problem, values: Floats) -> Optimum:
    """The method of multipliers: move the residual's target until the ratio is just above 1."""
    lower, upper = problem.space.lower[0], problem.space.upper[0]
    if 2.0 * upper[KAPPA] * upper[THETA] <= lower[SIGMA] ** 2:
        message = (
            "`fixed` and `bounds` leave no room for 2 kappa theta to exceed sigma^2. Loosen them."
        )
        raise InputError("conflicting_constraints", message, "enforce_feller")
    gap = margin = 1e-7
    for _ in range(12):
        best = problem.search(values, gap)
        values, reached = best.values, math.log(feller_ratio(HestonParams(*best.values.tolist())))
        if 0.0 <= reached < 10.0 * margin:
            return best
        gap += margin - reached
    raise PricingError(
        "no_fit", "No fit was found that meets Feller's condition. Loosen `fixed` and `bounds`."
    )


def _undetermined(best: Optimum, space: ParameterSpace, expiries: int) -> list[Notice]:
    sizes = np.append(best.values[:RHO], 1.0)
    loose = {i for i in space.fitted if not best.std_errors[i] <= LOOSE * sizes[i]}
    # Each expiry gives one level of variance, however many quotes it has.
    term_structure = {V0, KAPPA, THETA} & set(space.fitted)
    if expiries == 1 and len(term_structure) > 1:
        loose |= term_structure
    if not loose:
        return []
    names = ", ".join(f"`{space.names[i]}`" for i in sorted(loose))
    message = (
        f"The quotes do not determine {names}: quite different values fit about as well. Prices "
        "near the quotes can be trusted, but not other expiries or the greeks that move these "
        "parameters. Add expiries, or hold parameters with `fixed`."
    )
    return [Notice("undetermined_parameters", message)]


def _warn_of_overnight_smiles(quoted: SurfaceMarket, whole: _Problem, values: Floats) -> None:
    """Only a huge vol of variance bends so short a smile, and only v0 can hold an event's vol."""
    later = [(expiry, pillar) for expiry, pillar in whole.pillars if expiry > OVERNIGHT]
    if not 2 <= len(later) < len(whole.pillars):
        return
    rest = _Problem(later, whole.space)
    rest = rest.sample() if len(later) > 2 * SAMPLE_EXPIRIES else rest
    other = rest.search(values).values
    error, least = rest.relative_error(values), rest.relative_error(other)
    is_inflated = (values[[KAPPA, SIGMA]] > TAKEN_OVER * other[[KAPPA, SIGMA]]).any()
    if not (error > max(NOTABLE_ERROR, (1.0 if is_inflated else TAKEN_OVER) * least)):
        return
    changes = ", ".join(
        f"`{name}` {old:.3g} to {new:.3g}"
        for name, old, new in zip(whole.space.names[:RHO], values, other, strict=False)
    )
    message = (
        f"So short an expiry has taken the fit over. Without it the other smiles are missed by "
        f"{least:.1%} of their vols, not {error:.1%}, and the parameters move: {changes}. Leave it "
        "out, or use model `type` `local_vol`."
    )
    for numbers in quoted.smiles_by_expiry[: len(whole.pillars) - len(later)]:
        for number in numbers:
            quotes = quoted.market.indices[quoted.market.span(number)].tolist()
            remedies = [Remedy("Leave out the overnight smiles", leave_out=quotes), USE_LOCAL_VOL]
            quoted.market.warn(number, Notice("short_expiry_dominates", message, remedies))
