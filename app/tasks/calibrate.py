"""/v1/calibrate: fit a model to a market."""

from functools import partial
from typing import NamedTuple

from app.adapters.markets import cleaned_market
from app.adapters.model_type import Fitted
from app.adapters.registry import MODEL_TYPES
from app.adapters.sabr import SabrFamily
from app.adapters.sabr_cube import FittedCube, with_tenors
from app.protocol.problems import bad_field, too_large
from app.tasks.shared.documents import GREEK_SOLVES
from app.tasks.shared.fit_results import (
    Extras,
    failure,
    result_of_cube,
    result_of_surface,
    results_by_smile,
)
from app.tasks.shared.plan import Plan, divisible, encode
from app.tasks.shared.portions import portions
from app.tasks.shared.reply_fields import smile_notices
from pricing.market.quotes import Market, NormalVols, Weighting
from pricing.market.strike_limits import within_limits
from pricing.models.sabr.methods import METHODS
from pricing.notices import InputError, PricingError
from schemas import limits
from schemas import market as wire
from schemas.calibration import CalibrateRequest, Extra, FitOptions, Result
from schemas.cev import CevSpec
from schemas.common import Label
from schemas.models import ModelSpec
from schemas.sabr import SabrSpec
from schemas.sabr_cube import CubeSpec


class Calibration(NamedTuple):
    """A model to fit to a cleaned market, with what the reply needs besides."""

    spec: ModelSpec
    market: Market
    spot: float | None
    ids: list[Label]
    weighting: str
    extras: Extras

    def seconds(self) -> float:
        """A rough estimate of the time to fit and report it."""
        kind, count, include = MODEL_TYPES[self.spec.type], len(self.ids), self.extras.include
        seconds, solve = (
            kind.seconds_to_fit(self.spec, self.market),
            kind.seconds_to_solve(self.spec),
        )
        if "greeks" in include:
            seconds += GREEK_SOLVES * (count * solve + 1e-7 * self.market.strikes.size)
        if "density" in include:
            seconds += count * (3.0 * solve + 6e-5)
        if "error_bars" in include:
            seconds += count * (5.0 * solve + 5e-4)
        return seconds

    def portions(self, seconds: float, workers: int | None) -> list[tuple[int, "Calibration"]]:
        """Cut it into parts for some workers or for this process, given its time in all.

        Each part comes with the number of its first smile. A surface or a cube stays whole.
        """
        ends, market = portions(len(self.ids), seconds, workers), self.market
        if len(ends) == 1 or MODEL_TYPES[self.spec.type].info["fits"] != "each_smile":
            return [(0, self)]
        return [(a, self._replace(market=market.part(a, b), ids=self.ids[a:b])) for a, b in ends]


def plan_calibrate(request: CalibrateRequest) -> Plan:
    """Clean the market now, and plan its fits."""
    calibration = calibration_of(request.model, request.market, request, request.include)
    return divisible(partial(_plan, calibration, calibration.seconds()))


def _plan(calibration: Calibration, seconds: float, workers: int | None) -> Plan:
    some = [portion for _, portion in calibration.portions(seconds, workers)]
    if len(some) == 1:  # its list can stay whole, which saves copying megabytes
        return Plan(seconds, [partial(_whole_results, calibration)], b'{"results":', b"}")
    return Plan(seconds, [partial(_results, portion) for portion in some], b'{"results":[', b"]}")


def calibration_of(
    spec: ModelSpec, given: wire.Market, options: FitOptions, include: list[Extra]
) -> Calibration:
    """The calibration that a request asks for, or a refusal if it is malformed or too large."""
    count = len(given.smiles)
    if MODEL_TYPES[spec.type].info["fits"] == "surface" and count > limits.EXPIRIES:
        raise too_large(limits.EXPIRIES, "smiles in one surface", "market", "smiles")
    if "density" in include and count > limits.SMILES_WITH_DENSITIES:
        what = "smiles when `include` has densities"
        raise too_large(limits.SMILES_WITH_DENSITIES, what, "market", "smiles")
    market = cleaned_market(given, Weighting(options.weighting), _normal_vols(spec))
    market = within_limits(market, options.min_delta, options.max_deviations)
    if isinstance(spec, CubeSpec):
        market = with_tenors(market, given)
    ids, extras = [smile.id for smile in given.smiles], Extras(include, options.error_source)
    return Calibration(spec, market, given.spot, ids, options.weighting, extras)


def _normal_vols(spec: ModelSpec) -> NormalVols:
    """When prices may be read as normal vols: only beta 0 with no shift has no barrier."""
    kind = MODEL_TYPES[spec.type]
    if isinstance(spec, CubeSpec):
        beta = spec.fixed.beta if spec.fixed else None
        has_barrier = beta or spec.shift is not None or METHODS[spec.method].needs_barrier
        return NormalVols.NEVER if has_barrier else NormalVols.IF_ANY_QUOTE_NEEDS
    if not (isinstance(spec, SabrSpec | CevSpec) and isinstance(kind, SabrFamily)):
        return NormalVols.NEVER
    if spec.shift is not None or kind.methods[spec.method].needs_barrier:
        return NormalVols.NEVER
    beta = spec.fixed.beta if spec.fixed else None
    if beta is None and kind.holds_beta and not (spec.bounds and spec.bounds.beta):
        return NormalVols.IF_FORWARD_NEEDS  # the default beta follows the kind of vol
    return NormalVols.IF_ANY_QUOTE_NEEDS if beta == 0.0 else NormalVols.NEVER


def fit_and_report(calibration: Calibration) -> tuple[Fitted | PricingError, list[Result]]:
    """Fit a calibration, and give the fit, or why it failed, with the results of a reply."""
    spec, market, spot, ids, _, extras = calibration
    kind = MODEL_TYPES[spec.type]
    try:
        fitted = kind.fit(spec, market, spot)
    except InputError as error:
        raise bad_field(error.code, error.message, "model", *error.path) from None
    except PricingError as error:  # a surface fails as a whole
        return error, [failure(None, error, [], smile_notices(market, ids))]
    if isinstance(fitted, FittedCube):
        return fitted, [result_of_cube(fitted, ids, extras)]
    if fitted.surface is None:
        return fitted, results_by_smile(fitted, ids, extras)
    result = result_of_surface(fitted, ids, extras)
    kind.annotate(result["fit"], fitted.documents[0])
    return fitted, [result]


def _results(calibration: Calibration) -> bytes:
    """The results, as JSON without the brackets of their list."""
    return _whole_results(calibration)[1:-1]


def _whole_results(calibration: Calibration) -> bytes:
    return encode(fit_and_report(calibration)[1])
