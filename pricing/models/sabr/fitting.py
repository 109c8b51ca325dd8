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
from pricing.market.layout import EXPIRY, IS_NORMAL, QUOTE, SHIFT, WEIGHT
from pricing.market.quotes import Market
from pricing.models.sabr.base import SabrParams, SabrSmile, check_parameter
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.models.sabr.formula_fit import ATM_VOL, FORMULA, MODEL_SHIFT, SKIP, fit_formulas
from pricing.models.sabr.formula_search import ALPHA, BETA, NU, SMALLEST_ALPHA
from pricing.models.sabr.formulas import (
    LOGNORMAL_2002,
    NORMAL_2014,
    FormulaSmile,
    formula_convention,
)
from pricing.models.sabr.pde import PdeSmile
from pricing.models.sabr.refinement import refine
from pricing.notices import InputError, Notice, PricingError
from pricing.numerics.least_squares import Stop

# Alpha goes with a power of the forward, which a beta far outside 0 to 1 makes extreme.
SMALLEST_WIDE_ALPHA = 1e-150
# Unless the caller bounds nu, nu sqrt(expiry) stays below this. Steep smiles would run on for ever.
MOST_TOTAL_NU = 6.0


@dataclass(frozen=True, slots=True, kw_only=True)
class SabrOptions:
    """`settings` are the method's own fields, such as a cap."""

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

    def smile(self, number: int) -> SabrSmile:
        return self._smile_of(number, self.optima.values[number])

    def reports(self) -> dict[int, FitReport]:
        market = self.market
        return report_fits(
            market, market.starts, self.model_vols, self.optima, self.space, market.errors
        )

    def stages(self, number: int) -> list[Stage]:
        quotes, values = self.market.smile(number), self.optima.values[number]
        alpha, _, rho, nu = values.tolist()
        stage = Stage(
            smiles=[number],
            values=values,
            lower=self.space.lower[number],
            upper=self.space.upper[number],
            scales=floats([alpha, 0.3, 1.0 - abs(rho), max(nu, 0.1 / math.sqrt(quotes.expiry))]),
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
        forward, expiry = self.market.terms[number, : EXPIRY + 1].tolist()
        params = SabrParams(alpha=alpha, beta=beta, rho=rho, nu=nu)
        kind, settings, shift = self.options.method, self.options.settings, self.shifts[number]
        return kind(params=params, forward=forward, expiry=expiry, shift=shift, **settings)


def default_bounds(method: type[SabrSmile]) -> dict[str, Interval]:
    return {
        "alpha": (SMALLEST_ALPHA if method.betas == (0.0, 1.0) else SMALLEST_WIDE_ALPHA, math.inf),
        "beta": method.betas,
        "rho": (-0.9999, 0.9999),
        "nu": (0.0, math.inf),
    }


def fit_sabr(market: Market, options: SabrOptions) -> SabrFits:
    market, kind = market.copy(), options.method
    shifts = (
        market.terms[:, SHIFT] if options.shift is None else np.full(len(market), options.shift)
    )
    space = _space(market, options, shifts)
    # With beta free the barrier must not vanish just as beta reaches 0.
    always_shifted = options.shift is not None or BETA in space.fitted
    has_barrier = (space.upper[:, BETA] != 0.0) | (shifts > 0.0)
    has_barrier |= always_shifted or kind.needs_barrier
    market = eligible(market, np.where(has_barrier, -shifts, -np.inf), max(len(space.fitted), 1))

    plan = np.empty((len(market), 3))
    plan[:, MODEL_SHIFT], plan[:, ATM_VOL] = shifts, math.nan
    is_normal = market.terms[:, IS_NORMAL] > 0.0
    if issubclass(kind, FormulaSmile):
        plan[:, FORMULA] = kind.formula
    else:
        plan[:, FORMULA] = np.where(has_barrier & ~is_normal, LOGNORMAL_2002, NORMAL_2014)
    targets = _atm_vols(market) if options.match_atm else plan[:, ATM_VOL].copy()
    plan[:, ATM_VOL] = targets
    same_black = ~is_normal & (shifts == market.terms[:, SHIFT])
    foreign = np.where(plan[:, FORMULA] == LOGNORMAL_2002, ~same_black, ~is_normal).nonzero()[0]
    table = _in_formula_vols(market, plan, foreign.tolist()) if foreign.size else market.table
    for number in market.errors:
        plan[number, FORMULA] = SKIP

    optima, searched = (
        empty_optima(len(market), 4),
        space.searched(ALPHA if options.match_atm else None),
    )
    bounds = (space.lower, space.upper, space.initial, searched)
    fits = SabrFits(
        options=options,
        market=market,
        model_vols=fit_formulas(table, market.starts, market.terms, plan, *bounds, optima),
        shifts=shifts.tolist() if always_shifted else [shift or None for shift in shifts.tolist()],
        optima=optima,
        space=space,
    )
    is_final = issubclass(kind, FormulaSmile) and not options.in_prices
    for number in foreign.tolist() if is_final else range(len(market)):
        if number not in market.errors:
            _refine(fits, number, float(targets[number]), searched)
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
        betas = np.where(shifts > 0.0, 0.5, 1.0 - market.terms[:, IS_NORMAL])
        space.lower[:, BETA] = space.upper[:, BETA] = betas
        if "beta" in constraints.initial:
            for number in (betas != constraints.initial["beta"]).nonzero()[0].tolist():
                message = (
                    f"`initial.beta` was not used: beta is held at {betas[number]:g}. Set it in "
                    "`fixed`, or name it in `bounds` to fit it."
                )
                market.warn(number, Notice("initial_ignored", message))
    if NU in space.fitted and constraints.bounds.get("nu", (None, None))[1] is None:
        usual = MOST_TOTAL_NU / np.sqrt(market.terms[:, EXPIRY])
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
    vols = np.full(len(market), math.nan)
    for number in market.usable():
        try:
            vols[number], notices = atm_vol(market.smile(number))
        except PricingError as error:
            market.errors[number] = error
        else:
            for notice in notices:
                market.warn(number, notice)
    return vols


def _in_formula_vols(market: Market, plan: Floats, numbers: list[int]) -> Floats:
    """The table, and in place the plan's ATM vols, with these smiles in their formula's vols."""
    table = market.table.copy()
    for number in numbers:
        quotes, span = market.smile(number), market.span(number)
        formula, shift, target = plan[number].tolist()
        where = (np.append(quotes.strikes, quotes.forward), quotes.forward, quotes.expiry)
        log_prices = quotes.convention.log_prices(np.append(quotes.vols, target), *where)
        vols = formula_convention(int(formula), shift).vols(log_prices, *where)
        plan[number, ATM_VOL], exists = vols[-1], vols[:-1] > 0.0
        table[QUOTE, span] = np.where(exists, vols[:-1], 0.0)
        table[WEIGHT, span] *= exists
        if not table[WEIGHT, span].any():
            message = "The quotes are worth more than a barrier so near allows. Raise the `shift`."
            market.errors.setdefault(number, PricingError("needs_shift", message, "shift"))
    return table


def _refine(fits: SabrFits, number: int, target: float, searched: Ints) -> None:
    market, space, quotes = fits.market, fits.space, fits.market.smile(number)
    start, lower, upper = fits.optima.values[number], space.lower[number], space.upper[number]
    smile_of = partial(fits._smile_of, number)
    level = quotes.forward + (fits.shifts[number] or 0.0)
    box = (space.initial, lower, upper, searched)
    optimum = refine(smile_of, quotes, fits.options.in_prices, level, target, start, *box)
    record(fits.optima, number, optimum)
    smile = fits.smile(number)
    vols = fits.model_vols[market.span(number)] = smile.vols(quotes.strikes, quotes.convention)
    if not np.all(vols > 0.0):
        fits.optima.stops[number] = Stop.NO_VALID_START.value
    for notice in smile.notices():
        market.warn(number, notice)


def _no_fit(kind: type[SabrSmile], match_atm: bool) -> PricingError:
    goal = "match the ATM vol and give" if match_atm else "give"
    message = f"No parameters within the constraints were found that {goal} a vol at every quote."
    if issubclass(kind, ExplicitSmile):
        cure = f"Use method `{kind.safe_method}`, or loosen `fixed` and `bounds`."
        message += f" The explicit formula has broken down there. {cure}"
        return PricingError("formula_breakdown", message)
    return PricingError("no_fit", f"{message} Loosen `fixed` and `bounds`, or raise the `shift`.")
