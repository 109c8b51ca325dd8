"""/v1/calibrate."""

import math
from functools import partial
from typing import NamedTuple

from app.models.base import Fitted
from app.models.registry import MODEL_TYPES
from app.problems import bad_field, too_large
from app.tasks.market import cleaned_market
from app.tasks.plan import Plan, encode
from app.tasks.price import GREEK_SOLVES
from app.tasks.results import Extras, failure, result_of_surface, results_by_smile
from app.tasks.views import smile_notices
from pricing.market.quotes import Market, Weighting
from pricing.notices import InputError, PricingError
from schemas import limits
from schemas import market as wire
from schemas.calibration import CalibrateRequest, Extra, FitOptions, Result
from schemas.common import Label
from schemas.models import ModelSpec

# A cube is cut into parts of about this long: short enough to share out evenly and to let other
# requests in between, and long enough that the trip to a worker does not count.
PART_SECONDS = 0.08


class Calibration(NamedTuple):
    spec: ModelSpec
    market: Market
    spot: float | None
    ids: list[Label]
    weighting: str
    extras: Extras

    def seconds(self) -> float:
        kind, count, include = MODEL_TYPES[self.spec.type], len(self.ids), self.extras.include
        seconds, solve = (
            kind.seconds_to_fit(self.spec, self.market),
            kind.seconds_to_solve(self.spec),
        )
        if "greeks" in include:
            seconds += GREEK_SOLVES * (count * solve + 1e-6 * self.market.indices.size)
        if "density" in include:
            seconds += count * (solve + 1e-3)
        if "error_bars" in include:
            seconds += count * (5.0 * solve + 5e-4)
        return seconds

    def portions(self, seconds: float) -> list[tuple[int, "Calibration"]]:
        """For work of this length in all. Each comes with the number of its first smile."""
        count, market = len(self.ids), self.market
        size = math.ceil(count * PART_SECONDS / seconds)
        if size >= count or MODEL_TYPES[self.spec.type].info["fits"] == "surface":
            return [(0, self)]
        ends = [(first, min(first + size, count)) for first in range(0, count, size)]
        return [(a, self._replace(market=market.part(a, b), ids=self.ids[a:b])) for a, b in ends]


def plan_calibrate(request: CalibrateRequest) -> Plan:
    calibration = calibration_of(request.model, request.market, request, request.include)
    seconds = calibration.seconds()
    parts = [partial(_results, portion) for _, portion in calibration.portions(seconds)]
    return Plan(seconds, parts, b'{"results":[', b"]}")


def calibration_of(
    spec: ModelSpec, given: wire.Market, options: FitOptions, include: list[Extra]
) -> Calibration:
    count = len(given.smiles)
    if MODEL_TYPES[spec.type].info["fits"] == "surface" and count > limits.EXPIRIES:
        raise too_large(limits.EXPIRIES, "smiles in one surface", "market", "smiles")
    if "density" in include and count > limits.SMILES_WITH_DENSITIES:
        what = "smiles when `include` has densities"
        raise too_large(limits.SMILES_WITH_DENSITIES, what, "market", "smiles")
    market = cleaned_market(given, Weighting(options.weighting))
    ids, extras = [smile.id for smile in given.smiles], Extras(include, options.error_source)
    return Calibration(spec, market, given.spot, ids, options.weighting, extras)


def fit_and_report(calibration: Calibration) -> tuple[Fitted | PricingError, list[Result]]:
    spec, market, spot, ids, _, extras = calibration
    kind = MODEL_TYPES[spec.type]
    try:
        fitted = kind.fit(spec, market, spot)
    except InputError as error:
        raise bad_field(error.code, error.message, "model", *error.path) from None
    except PricingError as error:  # a surface fails as a whole
        return error, [failure(None, error, [], smile_notices(market, ids))]
    if fitted.surface is None:
        return fitted, results_by_smile(fitted, ids, extras)
    result = result_of_surface(fitted, ids, extras)
    kind.annotate(result["fit"], fitted.documents[0])
    return fitted, [result]


def _results(calibration: Calibration) -> bytes:
    """The results, as JSON without the brackets of their list."""
    return encode(fit_and_report(calibration)[1])[1:-1]
