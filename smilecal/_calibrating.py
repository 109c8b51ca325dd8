"""`smilecal.calibrate`: sorting its keywords into a request, and making the call."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, get_args

from schemas.calibration import CalibrateRequest
from schemas.models import ModelSpec
from smilecal._fit import Fit
from smilecal._service import Service, refusal, warn_of
from smilecal._sources import MARKET_FIELDS, fields_taken_by, opened, quotes_of

_MODEL_FIELDS = {name for spec in get_args(get_args(ModelSpec)[0]) for name in spec.model_fields}
_REQUEST_FIELDS = CalibrateRequest.model_fields.keys() - {"model", "market"} - MARKET_FIELDS
_SHIFTED_MODELS = ("sabr", "cev", "sabr_cube")


def calibrate(
    source: object = None,
    model: str | Mapping[str, Any] | None = None,
    *,
    url: str | None = None,
    api_key: str | None = None,
    **fields: Any,
) -> Fit:
    """Fit a model to quotes.

        calibrate(chain, "local_vol", valuation_date="2030-06-28")
        calibrate("cube.xlsx", "sabr", fixed={"beta": 0.5}, sheet="Vols")
        calibrate(strikes=k, quotes=vols, quote_type="black_vol", forward=100, expiry="3M")

    `source` is a pandas or polars DataFrame, a yfinance chain, a list of those, a file's path, or a
    market, a smile or a request as the service takes them. With none, keywords give one smile.
    `model` is a type such as "heston", or the request's whole `model`; the default is "sabr".

    Other keywords are the fields of the model, the request, the market and the import. With a table
    or arrays, `shift` is that of Black quotes as well as the model's. With `url`, a server does the
    work, for this call and for those of its result.

    It raises `SmilecalError` if the request is refused or every smile fails. Any lesser fault is a
    `SmilecalWarning`.
    """
    service, source = Service(url, api_key), opened(source)
    fields = {name: value for name, value in fields.items() if value is not None}
    of_source = fields_taken_by(source)
    _check_names(fields, of_source | _MODEL_FIELDS | _REQUEST_FIELDS)
    with service.client() as client:
        quoted = quotes_of(source, _among(fields, of_source), client)
        spec = _spec(model, quoted.request.get("model"))
        # A surface has no shift of its own, though its quotes may.
        only_of_quotes = {"shift"} & of_source if spec["type"] not in _SHIFTED_MODELS else set()
        spec |= _among(fields, _MODEL_FIELDS - only_of_quotes)
        request = {"include": ["spreads"], **quoted.request, **_among(fields, _REQUEST_FIELDS)}
        request |= {"model": spec, "market": quoted.market}
        reply = client.calibrate(**request)
    fit = Fit(reply, request, service, quoted.warnings, quoted.reading)
    warn_of(fit.warnings)
    return fit


def _spec(model: str | Mapping[str, Any] | None, own: object) -> dict[str, Any]:
    """The model asked for, over that of a saved request if it is of the same type."""
    asked = {"type": model} if isinstance(model, str) else dict(model or {})
    if isinstance(own, Mapping) and own.get("type") == asked.get("type", own.get("type")):
        return {"type": "sabr", **own, **asked}
    return {"type": "sabr", **asked}


def _among(fields: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if name in names}


def _check_names(fields: Mapping[str, Any], known: set[str]) -> None:
    for name in fields.keys() - known:
        nearest = get_close_matches(name, known, n=1, cutoff=0.0)[0]
        detail = (
            f"`{name}` is not a keyword for this kind of quotes. Did you mean `{nearest}`? The "
            f"keywords are: {', '.join(sorted(known))}."
        )
        raise refusal("unknown_field", detail)
