"""A second look at each SABR or CEV fit: faults that small misses hide, and what would do better.

A cube's fits take microseconds each, so only the smiles that a quick screen picks are looked at.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from pricing.calibration.parameters import Constraints
from pricing.calibration.report import FitReport
from pricing.calibration.review import missed_atm_quotes
from pricing.compiled import Floats, Ints, floats, kernel
from pricing.market.checks.findings import LARGEST_RATE
from pricing.market.layout import EXPIRY, FORWARD, STRIKE
from pricing.market.quotes import Market, Quotes
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.expansions import LOGNORMAL_2002, formula_vol, strike_terms
from pricing.models.sabr.fitting import SabrFits, SabrOptions, fit_sabr
from pricing.models.sabr.formula_search import ALPHA, BETA, NU, RHO
from pricing.models.sabr.formulas import FormulaSmile
from pricing.notices import USE_LOCAL_VOL, Notice, PricingError, Remedy
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.caveats import absorption_notices, heavy_tail, negative_density_notices
from pricing.vanilla.vols import log_price_of_vol

# A smile of more quotes than this is a listed chain, whose shape no three parameters follow.
MOST_BROKER_QUOTES = 20
# Other settings are tried only for a method whose smile takes no longer than this.
CHEAP_SECONDS = 5e-3
# Another beta is worth naming if it cures the fit, or leaves at most this share of its error.
MUCH_BETTER = 0.5
# A tail that ends within this many deviations gets a warning, and within the second is degenerate.
NOTABLE_EDGE, RUINOUS_EDGE = 4.0, 2.5
# A smile is checked for absorption only if its barrier is within this many deviations.
NEAR_BARRIER = 6.0

_MATCH_ATM = Remedy("Match the ATM vol", model={"match_atm": True, "fixed": {"alpha": None}})
_TAME_RHO = Remedy(
    "Keep rho within -0.9 and 0.9", model={"bounds": {"rho": [-0.9, 0.9]}, "initial": None}
)
_DEFAULT_METHOD = Remedy(
    "Use the arbitrage-free method", model={"method": None, "boundary_correction": None}
)

_Advice = tuple[str, list[Remedy]]
# It yields each trial that it wants, is sent the report of that, and returns its advice.
_Adviser = Generator[tuple[Market, SabrOptions], FitReport | None, _Advice]


def review_fits(fits: SabrFits, quoted: Market) -> dict[int, FitReport]:
    """Report on each fit, with advice where it is poor. `quoted` is the market as it was given."""
    market, reports = fits.market, _judged(fits)
    poor = {n: _advice(fits, quoted, n, report) for n, report in reports.items() if report.is_poor}
    for number, (advice, remedies) in _with_trials(poor).items():
        reports[number].add_to_verdict(advice, *remedies)
    for number, miss in missed_atm_quotes(market, fits.model_vols).items():
        if not reports[number].is_poor:
            cure = "Set the model's `match_atm` to hit it."
            if "alpha" in fits.options.constraints.fixed:
                cure = "Free alpha, and set the model's `match_atm` to hit it."
            market.warn(number, Notice("atm_missed", f"{miss} {cure}", [_MATCH_ATM]))
    warn_of_unsafe_prices(fits)
    return reports


def warn_of_unsafe_prices(fits: SabrFits) -> None:
    """Add to the market's account each fit that leans on its barrier, or holds arbitrage."""
    market = fits.market
    for number in _worth_checking(fits):
        if number not in market.errors:
            smile, strikes = fits.smile(number), market.smile(number).strikes
            for notice in absorption_notices(smile):
                market.warn(number, notice)
            for notice in negative_density_notices(smile, strikes):
                market.warn(number, replace(notice, remedies=[_DEFAULT_METHOD]))


def _judged(fits: SabrFits) -> dict[int, FitReport]:
    reports = fits.reports()
    for number, report in reports.items():
        if report.at_default_bounds:
            _judge_tails(fits.smile(number), report)
    return reports


def _judge_tails(smile: SabrSmile, report: FitReport) -> None:
    """Add to the report what a default bound does to the smile's tails."""
    rho, total_nu = smile.params.rho, smile.params.nu * math.sqrt(smile.expiry)
    if "nu" in report.at_default_bounds and total_nu > 0.0:
        tail = heavy_tail(smile) or "the tails are as heavy as the bound lets them be"
        message = (
            f"With `nu` on its default cap, {tail}. Prices beyond the quotes, and the greeks, "
            "mean little. Try another `fixed.beta`, a `cap`, or a lower `bounds.nu`."
        )
        report.condemn(Notice("degenerate_tail", message))
    # The vol then vanishes 1 / total_nu deviations from the forward.
    elif "rho" in report.at_default_bounds and total_nu * NOTABLE_EDGE > 1.0:
        if (edge := _edge_of_support(smile)) is None:
            return
        side, options, beta = (
            ("below", "puts", "a higher `fixed.beta` with a `shift`")
            if rho > 0.0
            else ("above", "calls", "a lower `fixed.beta`")
        )
        message = (
            f"With `rho` at {rho:+.0f} the vol vanishes at {edge:.4g}, so the forward never goes "
            f"{side} that level and {options} beyond it are worth nothing. No wider bound can "
            f"help. Take the skew from {beta}, or keep `bounds.rho` within -0.9 and 0.9."
        )
        if total_nu * RUINOUS_EDGE > 1.0:
            report.condemn(Notice("degenerate_tail", message, [_TAME_RHO]))
        else:
            report.notices.append(Notice("cut_tail", message, [_TAME_RHO]))


def _edge_of_support(smile: SabrSmile) -> float | None:
    """Where the vol reaches zero if rho is 1 or -1; None if the barrier comes first.

    The vol is then alpha + rho nu z, for z the integral of dF / F^beta.
    """
    params = smile.params
    z, power = -math.copysign(params.alpha / params.nu, params.rho), 1.0 - params.beta
    if smile.barrier is None:
        return smile.forward + z
    if power == 0.0:
        return smile.barrier + smile.height * math.exp(min(z, 700.0))
    base = smile.height**power + power * z
    return smile.barrier + float(np.power(base, 1.0 / power)) if base > 0.0 else None


def _advice(fits: SabrFits, quoted: Market, number: int, report: FitReport) -> _Adviser:
    quotes = fits.market.smile(number)
    local_vol = "To reprice the quotes of one underlying, use model `type` `local_vol`."
    takes_local_vol = quotes.strikes[0] > 0.0 and quotes.forward > 0.0
    if quotes.strikes.size > MOST_BROKER_QUOTES and takes_local_vol:
        advice = f"A listed chain has more shape than this model can follow. {local_vol}"
        return advice, [USE_LOCAL_VOL]
    if fits.options.method.seconds <= CHEAP_SECONDS:
        lesser: tuple[float, str, Remedy] | None = None
        for change, remedy, market, options in _alternatives(fits, quoted, number, report):
            if not (trial := (yield market, options)):
                continue
            error = f"an RMSE of {trial.rmse:.3g} against {report.rmse:.3g} now"
            if "rho" in trial.at_default_bounds:  # the same fault in another guise
                continue
            if not trial.is_poor:
                return f"Tried for you: {change} gives status `ok`, with {error}.", [remedy]
            if trial.rmse < min(MUCH_BETTER * report.rmse, lesser[0] if lesser else math.inf):
                advice = f"Tried for you: {change} is still poor, but has {error}."
                lesser = trial.rmse, advice, remedy
        if lesser:
            return lesser[1], [lesser[2]]
    check = "Check the worst quote, lower its `weights`, or loosen `fixed` and `bounds`."
    # The smiles of a rate are most often a cube's, and so not of one underlying.
    remedies = [USE_LOCAL_VOL] if takes_local_vol and quotes.forward > LARGEST_RATE else []
    return f"{check} {local_vol}" if takes_local_vol else check, remedies


def _alternatives(
    fits: SabrFits, quoted: Market, number: int, report: FitReport
) -> Iterator[tuple[str, Remedy, Market, SabrOptions]]:
    """Changes to the request that may cure one fit, the likeliest first."""
    options, market, smile = fits.options, quoted.part(number, number + 1), fits.smile(number)
    given = options.constraints
    if BETA not in fits.space.fitted and "alpha" not in {*given.fixed, *given.bounds}:
        bounds = {name: ends for name, ends in given.bounds.items() if name != "beta"}
        for beta in (beta for beta in (0.0, 0.5, 1.0) if beta != smile.params.beta):
            held = Constraints(fixed={**given.fixed, "beta": beta}, bounds=bounds)
            change, other = f"`fixed.beta` {beta:g}", replace(options, constraints=held)
            label, patch = f"Hold beta at {beta:g}", dict[str, object](fixed={"beta": beta})
            if smile.barrier is None and (shift := _roomy_shift(fits.market.smile(number), smile)):
                change, other = f"{change} with `shift` {shift:g}", replace(other, shift=shift)
                label, patch["shift"] = f"{label}, with a shift of {shift:g}", shift
            yield change, Remedy(label, model=patch | {"initial": None}), market, other
    if "rho" in report.at_default_bounds:
        within = replace(given, bounds={**given.bounds, "rho": (-0.9, 0.9)}, initial={})
        yield "`bounds.rho` [-0.9, 0.9]", _TAME_RHO, market, replace(options, constraints=within)
    if report.worst_quote is not None and market.indices.size > len(fits.space.fitted) + 2:
        place = int(fits.market.indices[report.worst_quote])
        remedy = Remedy("Leave out the worst quote", leave_out=[place])
        rest = market.without(market.indices == place, "")
        yield f"leaving out quote {place}", remedy, rest, options


def _roomy_shift(quotes: Quotes, smile: SabrSmile) -> float:
    """A round shift that keeps a new barrier well clear of the forward and the quotes, or 0."""
    deviation = SQRT_TWO_PI * smile.atm_price()
    needed = max(3.0 * deviation - quotes.forward, deviation - float(quotes.strikes[0]))
    if not needed > 0.0:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(max(needed, abs(quotes.forward))))
    return float(f"{math.ceil(needed / unit) * unit:.2g}")


def _with_trials(advisers: dict[int, _Adviser]) -> dict[int, _Advice]:
    """Run the advisers in step, so that the trials with the same options are one fit."""
    advice, answers = {}, dict[int, FitReport | None].fromkeys(advisers)
    while answers:
        wanted: dict[str, tuple[SabrOptions, dict[int, Market]]] = {}
        for number, answer in answers.items():
            try:
                market, options = advisers[number].send(answer)
            except StopIteration as finished:
                advice[number] = finished.value
            else:
                wanted.setdefault(repr(options), (options, {}))[1][number] = market
        answers = {
            number: report
            for options, markets in wanted.values()
            for number, report in zip(markets, _tried([*markets.values()], options), strict=True)
        }
    return advice


def _tried(smiles: list[Market], options: SabrOptions) -> list[FitReport | None]:
    """The report of a trial on each of some lone smiles, if it fits every quote that it has."""
    market = Market(
        starts=np.cumsum([0, *(smile.indices.size for smile in smiles)]),
        table=np.concatenate([smile.table for smile in smiles], axis=1),
        indices=np.concatenate([smile.indices for smile in smiles]),
        terms=np.concatenate([smile.terms for smile in smiles]),
    )
    try:
        trial = fit_sabr(market, options)
    except PricingError:
        return [None] * len(smiles)
    reports, is_whole = _judged(trial), (trial.market.counts == market.counts).tolist()
    return [reports.get(number) if is_whole[number] else None for number in range(len(smiles))]


def _worth_checking(fits: SabrFits) -> list[int]:
    """The smiles that may have mass at the barrier, or a negative density among their quotes."""
    kind, market, values = fits.options.method, fits.market, fits.optima.values
    if not kind.arbitrage_free and not issubclass(kind, FormulaSmile):
        return market.usable()
    shifts = floats(fits.shifts)
    barriers = np.where(np.isnan(shifts) & (values[:, BETA] == 0.0), np.inf, np.nan_to_num(shifts))
    power, heights = 1.0 - values[:, BETA], market.forwards + barriers
    # The integral of dF / (alpha F^beta) to the barrier, shrunk by the vol of vol as in eq. 2.17.
    root = np.sqrt(market.expiries)
    with np.errstate(all="ignore"):
        distance = heights**power / (power * values[:, ALPHA] * root)
        zeta = distance * values[:, NU] * root + 1e-9
        doubtful = (power > 0.0) & (distance * np.arcsinh(zeta) / zeta < NEAR_BARRIER)
    if issubclass(kind, FormulaSmile):
        where = (market.table, market.starts, market.terms)
        doubtful |= _has_concave_wing(kind.formula, *where, np.nan_to_num(shifts), values) > 0
    numbers: list[int] = doubtful.nonzero()[0].tolist()
    return numbers


@kernel
def _has_concave_wing(
    formula: int, table: Floats, starts: Ints, terms: Floats, shifts: Floats, values: Floats
) -> Ints:
    """Whether prices slope or bend the wrong way at the two outermost quotes of either wing."""
    result, prices = np.zeros(shifts.size, np.int64), np.empty(3)
    for smile in range(shifts.size):
        first, end, expiry = starts[smile], starts[smile + 1], terms[smile, EXPIRY]
        forward, beta = terms[smile, FORWARD] + shifts[smile], values[smile, BETA]
        alpha, rho, nu = values[smile, ALPHA], values[smile, RHO], values[smile, NU]
        for i in range(first, end):
            strike = table[STRIKE, i] + shifts[smile]
            if first + 2 <= i < end - 2 or strike == forward:
                continue
            step = 0.01 * (strike - forward)  # outward
            if 0.0 < strike < forward:
                step = max(step, -0.01 * strike)
            for k in range(3):
                at = strike + (k - 1) * step
                vol = formula_vol(strike_terms(formula, at, forward, beta), alpha, rho, nu, expiry)
                prices[k] = math.exp(
                    log_price_of_vol(vol, at, forward, expiry, formula != LOGNORMAL_2002, 0.0)
                )
            slope = prices[0] - prices[1]
            if not abs(step) >= slope >= prices[1] - prices[2] >= 0.0:
                result[smile] = 1
    return result
