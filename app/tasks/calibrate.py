"""/v1/calibrate."""

import math
from functools import partial

import numpy as np

from app.models.base import Fitted
from app.models.registry import MODEL_TYPES
from app.problems import bad_field, bad_fields
from app.tasks.market import raw_smiles
from app.tasks.plan import Plan, encode
from app.tasks.price import GREEK_SOLVES
from app.tasks.views import density_view, greeks_view, messages
from pricing.calibration.report import FitReport
from pricing.market.cleaning import clean
from pricing.market.layout import IS_NORMAL, QUOTE, STRIKE
from pricing.market.quotes import Market, Weighting
from pricing.notices import InputError, Notice, PricingError
from schemas.calibration import CalibrateRequest, Extra, Fit, FittedSmile, Result
from schemas.common import FieldError, Label
from schemas.models import ModelSpec

# A cube is cut into parts of about this long: short enough to share out evenly and to let other
# requests in between, and long enough that the trip to a worker does not count.
PART_SECONDS = 0.08


def plan_calibrate(request: CalibrateRequest) -> Plan:
    spec, include = request.model, request.include
    kind = MODEL_TYPES[spec.type]
    market = clean(raw_smiles(request.market), Weighting(request.weighting))
    _refuse_if_all_malformed(market)
    ids, count = [smile.id for smile in request.market.smiles], len(market)
    seconds = kind.seconds_to_fit(spec, market)
    if "greeks" in include:
        seconds += GREEK_SOLVES * (count * kind.seconds_to_solve(spec) + 1e-6 * market.indices.size)
    if "density" in include:
        seconds += count * (kind.seconds_to_solve(spec) + 1e-3)
    size = math.ceil(count * PART_SECONDS / seconds)
    parts = [
        partial(_results, spec, _portion(market, first, size), ids[first : first + size], include)
        for first in range(0, count, size)
    ]
    return Plan(seconds, parts, b'{"results":[', b"]}")


def _portion(market: Market, first: int, size: int) -> Market:
    return market if size >= len(market) else market.part(first, min(first + size, len(market)))


def _refuse_if_all_malformed(market: Market) -> None:
    """A malformed smile fails alone, but a request with nothing else in it is refused."""
    errors = market.errors
    if len(errors) == len(market) and all(isinstance(e, InputError) for e in errors.values()):
        faults: list[FieldError] = [
            {"loc": ["market", "smiles", number, *error.path], "msg": error.message}
            for number, error in sorted(errors.items())
        ]
        raise bad_fields(errors[0].code, faults)


def _results(spec: ModelSpec, market: Market, ids: list[Label], include: list[Extra]) -> bytes:
    """The results, as JSON without the brackets of their list."""
    try:
        fitted = MODEL_TYPES[spec.type].fit(spec, market)
    except InputError as error:
        raise bad_field(error.code, error.message, "model", *error.path) from None
    market, results = fitted.market, list[Result]()
    for number, smile in enumerate(_fitted_smiles(fitted, ids)):
        notices = market.notices.get(number, [])
        report = fitted.reports.get(number)
        if report is None:
            results.append(_failure(smile, market.errors[number], notices))
            continue
        notices = report.notices + notices
        if include:
            notices += _add_extras(smile, fitted, number, include)
        results.append(
            {
                "id": smile["id"],
                "status": "poor_fit" if report.is_poor else "ok",
                "model": fitted.documents[number],
                "fit": _fit(report),
                "smiles": [smile],
                "warnings": messages(notices) if notices else [],
            }
        )
    return encode(results)[1:-1]


def _fitted_smiles(fitted: Fitted, ids: list[Label]) -> list[FittedSmile]:
    market = fitted.market
    starts, model_vols = market.starts.tolist(), fitted.model_vols.tolist()
    strikes, vols = market.table[STRIKE].tolist(), market.table[QUOTE].tolist()
    terms = market.terms[:, : IS_NORMAL + 1].tolist()
    smiles: list[FittedSmile] = [
        {
            "id": label,
            "expiry": expiry,
            "forward": forward,
            "discount": discount,
            "vol_type": "normal" if normal else "black",
            "strikes": strikes[first:end],
            "market_vols": vols[first:end],
            "model_vols": model_vols[first:end],
            "dropped": [],
        }
        for label, (forward, expiry, discount, _, normal), first, end in zip(
            ids, terms, starts[:-1], starts[1:], strict=True
        )
    ]
    for number, dropped in market.dropped.items():
        smiles[number]["dropped"] = [
            {"index": place, "strike": strike, "reason": reason}
            for place, strike, reason in dropped
        ]
    return smiles


def _failure(smile: FittedSmile, error: PricingError, notices: list[Notice]) -> Result:
    smile["model_vols"] = [None] * len(smile["strikes"])
    return {
        "id": smile["id"],
        "status": "failed",
        "error": messages([error])[0],
        "smiles": [smile] if smile["strikes"] or smile["dropped"] else [],
        "warnings": messages(notices),
    }


def _fit(report: FitReport) -> Fit:
    return {
        "rmse": report.rmse,
        "max_error": report.max_error,
        "converged": report.converged,
        "iterations": report.iterations,
        "at_bounds": report.at_bounds,
        "within_spread": report.within_spread,
        "std_errors": {**report.std_errors},
    }


def _add_extras(
    view: FittedSmile, fitted: Fitted, number: int, include: list[Extra]
) -> list[Notice]:
    smile, quotes, notices = fitted.smile(number), fitted.market.smile(number), list[Notice]()
    if "density" in include:
        try:
            view["density"], notices = density_view(smile)
        except PricingError as error:
            view["density"], notices = None, [Notice(error.code, error.message)]
    if "greeks" in include:
        calls = np.ones(quotes.strikes.size, np.bool_)
        view["greeks"], caveats = greeks_view(
            smile, quotes.strikes, calls, quotes.discount, quotes.convention
        )
        notices += caveats
    return notices
