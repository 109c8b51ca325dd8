"""Calibrate SABR to each smile of a market, with no starting guess.

An explicit formula is fitted to all smiles in one compiled call. Where that is not the method asked
for, or not in the quotes' own kind of vol, its optimum is the start of a fit that is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from pricing.calibration.eligibility import eligible
from pricing.calibration.parameters import Constraints, Interval, ParameterSpace, parameter_space
from pricing.calibration.report import FitReport, report_fits
from pricing.calibration.search import Optima, empty_optima, record
from pricing.calibration.stages import OneSmile, Stage
from pricing.compiled import Floats, Ints, floats
from pricing.market.atm import atm_vol, atm_vol_slopes
from pricing.market.atm_quotes import vols_at_the_forward
from pricing.market.quotes import Market
from pricing.models.sabr.base import (
    LEAST_TOTAL_NU,
    SabrParams,
    SabrSmile,
    barrier_of,
    check_parameter,
)
from pricing.models.sabr.expansions import LOGNORMAL_2002, NORMAL_2014
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.models.sabr.formula_fit import SKIP, FormulaPlan, fit_formulas
from pricing.models.sabr.formula_search import ALPHA, BETA, NU, SMALLEST_ALPHA
from pricing.models.sabr.formulas import FormulaSmile, formula_convention
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.pde_search import PdeSearch
from pricing.models.sabr.refinement import refine, search_in_turn
from pricing.models.sabr.smile_problem import SmileProblem
from pricing.notices import InputError, Notice, PricingError
from pricing.numerics.least_squares import Stop
from pricing.smile.smile_set import conventions_of, strikes_of, together

# Alpha goes with a power of the forward, which a beta far outside 0 to 1 makes extreme.
SMALLEST_WIDE_ALPHA = 1e-150
# Unless the caller bounds nu, nu sqrt(expiry) stays below this. Steep smiles would run on for ever.
MOST_TOTAL_NU = 6.0


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrOptions:
    """How to fit SABR. `settings` are the method's own fields, such as a cap."""

    method: type[SabrSmile] = PdeSmile
    settings: Mapping[str, Any] = field(default_factory=dict)
    constraints: Constraints = field(default_factory=Constraints)
    shift: float | None = None
    match_atm: bool = False
    in_prices: bool = False
    holds_beta: bool = True  # unless it is bounded


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrFits:
    """The fits of a market's smiles, by number. Those in `market.errors` failed."""

    options: SabrOptions
    market: Market  # the quotes that were used
    model_vols: Floats  # one for each of them
    shifts: list[float | None]
    optima: Optima
    space: ParameterSpace
    _smiles: dict[int, SabrSmile] = field(default_factory=dict, init=False)

    def smile(self, number: int) -> SabrSmile:
        """Return one fitted smile: always the same object, so that its solve is shared."""
        if number not in self._smiles:
            self._smiles[number] = self._smile_of(number, self.optima.values[number])
        return self._smiles[number]

    def reports(self) -> dict[int, FitReport]:
        """Report on each fit that did not fail."""
        market = self.market
        return report_fits(
            market, market.starts, self.model_vols, self.optima, self.space, market.errors
        )

    def stages(self, number: int) -> list[Stage]:
        """Describe one fit, for its quote sensitivities and error bars."""
        quotes, values = self.market.smile(number), self.optima.values[number]
        stage = Stage(
            smiles=[number],
            values=values,
            lower=self.space.lower[number],
            upper=self.space.upper[number],
            scales=parameter_scales(values, quotes.expiry),
            model_of=lambda _, moved: OneSmile(self._smile_of(number, moved)),
            in_prices=self.options.in_prices,
        )
        if not self.options.match_atm:
            return [stage]
        return [
            replace(
                stage,
                constraint=lambda model: model.only.atm_vol(quotes.convention),
                constraint_slopes=atm_vol_slopes(quotes),
            )
        ]

    def _smile_of(self, number: int, values: Floats) -> SabrSmile:
        alpha, beta, rho, nu = values.tolist()
        forward, expiry = self.market.forwards.item(number), self.market.expiries.item(number)
        params = SabrParams(alpha=alpha, beta=beta, rho=rho, nu=nu)
        kind, settings, shift = self.options.method, self.options.settings, self.shifts[number]
        return kind(params=params, forward=forward, expiry=expiry, shift=shift, **settings)


def parameter_scales(values: Floats, expiry: float | Floats) -> Floats:
    """Give the move of each parameter over which prices change, for one smile or a row for each."""
    alpha, beta, rho, nu = values.T
    least_nu = LEAST_TOTAL_NU / np.sqrt(expiry)
    return floats([alpha, np.full_like(beta, 0.3), 1.0 - abs(rho), np.maximum(nu, least_nu)]).T


def default_bounds(method: type[SabrSmile]) -> dict[str, Interval]:
    """Give the range of each parameter within which a method is defined."""
    return {
        "alpha": (SMALLEST_ALPHA if method.betas == (0.0, 1.0) else SMALLEST_WIDE_ALPHA, math.inf),
        "beta": method.betas,
        "rho": (-0.9999, 0.9999),
        "nu": (0.0, math.inf),
    }


def fit_sabr(market: Market, options: SabrOptions) -> SabrFits:
    """Fit each smile of a market. One that fails is entered in the result's `market.errors`."""
    market, kind = market.copy(), options.method
    shifts = market.shifts.copy() if options.shift is None else np.full(len(market), options.shift)
    space = _space(market, options, shifts)
    # With beta free the barrier must not vanish just as beta reaches 0.
    always_shifted = options.shift is not None or BETA in space.fitted
    has_barrier = (space.upper[:, BETA] != 0.0) | (shifts > 0.0)
    has_barrier |= always_shifted or kind.needs_barrier
    market = eligible(market, np.where(has_barrier, -shifts, -np.inf), max(len(space.fitted), 1))

    if issubclass(kind, FormulaSmile):
        formulas = np.full(len(market), kind.formula)
    else:
        formulas = np.where(has_barrier & ~market.is_normal, LOGNORMAL_2002, NORMAL_2014)
    targets = _atm_vols(market) if options.match_atm else np.full(len(market), math.nan)
    plan = FormulaPlan(formulas=formulas, shifts=shifts, atm_vols=targets.copy())
    same_black = ~market.is_normal & (shifts == market.shifts)
    is_foreign = np.where(formulas == LOGNORMAL_2002, ~same_black, ~market.is_normal)
    foreign = is_foreign.nonzero()[0].tolist()
    converted = _in_formula_vols(market, plan, foreign) if foreign else market
    formulas[list(market.errors)] = SKIP

    optima = empty_optima(len(market), 4)
    searched = space.searched(ALPHA if options.match_atm else None)
    fits = SabrFits(
        options=options,
        market=market,
        model_vols=fit_formulas(converted, plan, space, searched, optima),
        shifts=shifts.tolist() if always_shifted else [shift or None for shift in shifts.tolist()],
        optima=optima,
        space=space,
    )
    is_final = issubclass(kind, FormulaSmile) and not options.in_prices
    unfinished = foreign if is_final else range(len(market))
    if numbers := [number for number in unfinished if number not in market.errors]:
        _refine(fits, numbers, targets, searched)
    for number in (optima.stops == Stop.NO_VALID_START.value).nonzero()[0].tolist():
        market.errors[number] = _no_fit(kind, options.match_atm)
    return fits


def _space(market: Market, options: SabrOptions, shifts: Floats) -> ParameterSpace:
    constraints = options.constraints
    if options.match_atm and "alpha" in constraints.fixed:
        message = "`match_atm` sets alpha, so alpha cannot be fixed too. Leave one of them out."
        raise InputError("conflicting_constraints", message, "fixed.alpha")
    _check_constraints(options.method, constraints)
    held = dict.fromkeys(options.method.zero_parameters, 0.0)
    default_beta = options.holds_beta and "beta" not in {*constraints.bounds, *constraints.fixed}
    if default_beta:
        held["beta"] = 0.0
    constraints = replace(constraints, fixed={**constraints.fixed, **held})
    space = parameter_space(default_bounds(options.method), constraints, len(market))
    if default_beta:
        betas = np.where(shifts > 0.0, 0.5, 1.0 - market.is_normal)
        space.lower[:, BETA] = space.upper[:, BETA] = betas
        if "beta" in constraints.initial:
            for number in (betas != constraints.initial["beta"]).nonzero()[0].tolist():
                message = (
                    f"`initial.beta` was not used: beta is held at {betas[number]:g}. Set it in "
                    "`fixed`, or name it in `bounds` to fit it."
                )
                market.warn(number, Notice("initial_ignored", message))
    if NU in space.fitted and constraints.bounds.get("nu", (None, None))[1] is None:
        usual = MOST_TOTAL_NU / np.sqrt(market.expiries)
        space.upper[:, NU] = np.maximum(usual, 2.0 * space.lower[:, NU])
    return space


def _check_constraints(method: type[SabrSmile], constraints: Constraints) -> None:
    for name, value in constraints.fixed.items():
        check_parameter(method, name, value, "fixed")
    for end in constraints.bounds.get("beta", ()):
        if end is not None:
            check_parameter(method, "beta", end, "bounds")
    if "beta" in constraints.initial:
        check_parameter(method, "beta", constraints.initial["beta"], "initial")


def _atm_vols(market: Market) -> Floats:
    vols = vols_at_the_forward(market)
    for number in np.flatnonzero(np.isnan(vols)).tolist():
        if number in market.errors:
            continue
        try:
            vols[number], notices = atm_vol(market.smile(number))
        except PricingError as error:
            market.errors[number] = error
        else:
            for notice in notices:
                market.warn(number, notice)
    return vols


def _in_formula_vols(market: Market, plan: FormulaPlan, numbers: list[int]) -> Market:
    """The market, and in place the plan's ATM vols, with these smiles in their formula's vols."""
    converted = replace(market, table=market.table.copy())
    for number in numbers:
        quotes, span = market.smile(number), market.span(number)
        where = (np.append(quotes.strikes, quotes.forward), quotes.forward, quotes.expiry)
        quoted = np.append(quotes.vols, plan.atm_vols[number])
        convention = formula_convention(plan.formulas.item(number), plan.shifts.item(number))
        vols = convention.vols(quotes.convention.log_prices(quoted, *where), *where)
        plan.atm_vols[number], exists = vols[-1], vols[:-1] > 0.0
        converted.vols[span] = np.where(exists, vols[:-1], 0.0)
        converted.weights[span] *= exists
        if not converted.weights[span].any():
            message = "The quotes are worth more than a barrier so near allows. Raise the `shift`."
            market.errors.setdefault(number, PricingError("needs_shift", message, "shift"))
    return converted


def _refine(fits: SabrFits, numbers: list[int], atm_vols: Floats, searched: Ints) -> None:
    """Replace the formula's fits of these smiles by the method's own."""
    market, options = fits.market, fits.options
    problems = [_problem(fits, number, atm_vols.item(number)) for number in numbers]
    if (
        options.method is PdeSmile
        and not options.in_prices
        and (searched.size or not options.match_atm)
    ):
        pde = PdeSearch(searched, cap=options.settings.get("cap", math.inf))
        optima = refine(problems, initial=fits.space.initial, search=pde.fine, rough=pde.rough)
    else:
        search = partial(search_in_turn, searched=searched, in_prices=options.in_prices)
        optima = refine(problems, initial=fits.space.initial, search=search, rough=None)
    for number, optimum in zip(numbers, optima, strict=True):
        record(fits.optima, number, optimum)
    smiles, strikes = [fits.smile(number) for number in numbers], strikes_of(market, numbers)
    vols = together(smiles).vols(strikes, conventions_of(market, numbers))
    for number, smile, span in zip(numbers, smiles, strikes.spans(), strict=True):
        fits.model_vols[market.span(number)] = vols[span]
        if not vols[span].min() > 0.0:
            fits.optima.stops[number] = Stop.NO_VALID_START.value
        for notice in smile.notices():
            market.warn(number, notice)


def _problem(fits: SabrFits, number: int, atm_vol: float) -> SmileProblem:
    upper, shift = fits.space.upper[number], fits.shifts[number]
    barrier = barrier_of(upper[BETA], shift)
    return SmileProblem(
        quotes=fits.market.smile(number),
        smile_of=partial(fits._smile_of, number),
        start=fits.optima.values[number].copy(),
        lower=fits.space.lower[number],
        upper=upper,
        shift=shift or 0.0,
        barrier=-math.inf if barrier is None else barrier,
        atm_vol=atm_vol,
    )


def _no_fit(kind: type[SabrSmile], match_atm: bool) -> PricingError:
    goal = "match the ATM vol and give" if match_atm else "give"
    message = f"No parameters within the constraints were found that {goal} a vol at every quote."
    if issubclass(kind, ExplicitSmile):
        cure = f"Use method `{kind.safe_method}`, or loosen `fixed` and `bounds`."
        message += f" The explicit formula has broken down there. {cure}"
        return PricingError("formula_breakdown", message)
    return PricingError("no_fit", f"{message} Loosen `fixed` and `bounds`, or raise the `shift`.")
