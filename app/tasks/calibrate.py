"""/v1/calibrate."""

import math
from functools import partial

from app.models.registry import MODEL_TYPES
from app.problems import bad_field, too_large
from app.tasks.market import cleaned_market
from app.tasks.plan import Plan, encode
from app.tasks.price import GREEK_SOLVES
from app.tasks.results import failure, result_of_surface, results_by_smile
from app.tasks.views import smile_notices
from pricing.market.quotes import Market, Weighting
from pricing.notices import InputError, PricingError
from schemas import limits
from schemas.calibration import CalibrateRequest, Extra
from schemas.common import Label
from schemas.models import ModelSpec

# A cube is cut into parts of about this long: short enough to share out evenly and to let other
# requests in between, and long enough that the trip to a worker does not count.
PART_SECONDS = 0.08


def plan_calibrate(request: CalibrateRequest) -> Plan:
    spec, include = request.model, request.include
    kind = MODEL_TYPES[spec.type]
    by_smile, count = kind.info["fits"] == "each_smile", len(request.market.smiles)
    if not by_smile and count > limits.EXPIRIES:
        raise too_large(limits.EXPIRIES, "smiles in one surface", "market", "smiles")
    if "density" in include and count > limits.SMILES_WITH_DENSITIES:
        raise too_large(
            limits.SMILES_WITH_DENSITIES, "smiles when `include` has densities", "market", "smiles"
        )
    market, spot = cleaned_market(request.market, Weighting(request.weighting)), request.market.spot
    ids = [smile.id for smile in request.market.smiles]
    seconds = kind.seconds_to_fit(spec, market)
    if "greeks" in include:
        seconds += GREEK_SOLVES * (count * kind.seconds_to_solve(spec) + 1e-6 * market.indices.size)
    if "density" in include:
        seconds += count * (kind.seconds_to_solve(spec) + 1e-3)
    size = math.ceil(count * PART_SECONDS / seconds) if by_smile else count
    parts = [
        partial(
            _results, spec, _portion(market, first, size), spot, ids[first : first + size], include
        )
        for first in range(0, count, size)
    ]
    return Plan(seconds, parts, b'{"results":[', b"]}")


def _portion(market: Market, first: int, size: int) -> Market:
    return market if size >= len(market) else market.part(first, min(first + size, len(market)))


def _results(
    spec: ModelSpec, market: Market, spot: float | None, ids: list[Label], include: list[Extra]
) -> bytes:
    """The results, as JSON without the brackets of their list."""
    kind = MODEL_TYPES[spec.type]
    try:
        fitted = kind.fit(spec, market, spot)
    except InputError as error:
        raise bad_field(error.code, error.message, "model", *error.path) from None
    except PricingError as error:  # a surface fails as a whole
        return encode(failure(None, error, [], smile_notices(market)))
    if kind.info["fits"] == "each_smile":
        return encode(results_by_smile(fitted, ids, include))[1:-1]
    result = result_of_surface(fitted, ids, include)
    kind.annotate(result["fit"], fitted.documents[0])
    return encode(result)
