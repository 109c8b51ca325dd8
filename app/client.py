"""A small client for the service. It needs only httpx.

    with Client("http://127.0.0.1:8000") as client:
        market = client.import_file("chain.csv", valuation_date="2030-06-28")["market"]
        result = client.calibrate("local_vol", market)["results"][0]
        prices = client.price(result["model"], [95, 100], expiry=0.5)["prices"]

Requests and replies are plain dictionaries, and keywords are the request's own fields.
"""

from __future__ import annotations

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from email.utils import parsedate_to_datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import httpx

if TYPE_CHECKING:
    from schemas.arbitrage import ArbitrageReply
    from schemas.calibration import BatchLine, CalibrateReply
    from schemas.caps import CapsReply
    from schemas.common import FieldError
    from schemas.exotics import CompareReply, ExoticPrice
    from schemas.fx import FxReply
    from schemas.importing import ImportReply
    from schemas.marking import BetaReply, MarkedModel
    from schemas.models import Catalogue
    from schemas.pricing import Density, PriceReply, Quoted, SurfaceReply
    from schemas.reduction import ReduceReply
    from schemas.risk import RiskReply
    from schemas.trees import TreeReply

__all__ = ["Client", "SmilecalError"]
# Years, a tenor such as "3M", or with a `valuation_date` a date or a date and time.
Time = float | str | date | timedelta
_JSON = {"content-type": "application/json"}


class SmilecalError(Exception):
    """A refusal, with the fields of its problem. Failures to connect are httpx's own errors."""

    def __init__(self, problem: Mapping[str, Any], retry_after: float | None = None) -> None:
        super().__init__(problem, retry_after)
        self.status: int = problem["status"]
        self.title: str = problem["title"]
        self.detail: str = problem["detail"]
        self.code: str = problem["code"]
        self.errors: list[FieldError] = problem.get("errors", [])
        self.retry_after = retry_after

    def __str__(self) -> str:
        return f"{self.detail} [{self.status} {self.code}]"


class Client:
    """While the service is busy or starting, a call waits as told, up to `patience` seconds."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        timeout: float = 330.0,
        patience: float = 120.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        headers = {"authorization": f"Bearer {api_key}"} if api_key else {}
        self._http = httpx.Client(
            base_url=url,
            headers=headers,
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10.0)),
            transport=transport,
            # A proxy cannot reach this machine's own loopback.
            trust_env=httpx.URL(url).host not in ("127.0.0.1", "localhost", "::1"),
        )
        self._patience = patience

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def models(self) -> Catalogue:
        return cast("Catalogue", self._json("GET", "models"))

    def import_file(self, file: str | PathLike[str] | bytes, **parameters: object) -> ImportReply:
        content = file if isinstance(file, bytes) else Path(file).read_bytes()
        query = {
            name: _query_text(value) for name, value in parameters.items() if value is not None
        }
        return cast("ImportReply", self._json("POST", "import", content=content, params=query))

    def fx(self, **fields: object) -> FxReply:
        return cast("FxReply", self._post("fx", **fields))

    def caps(
        self, periods: Iterable[object], caps: Iterable[object], **fields: object
    ) -> CapsReply:
        """Strip flat cap vols to a market of caplet smiles. A `model` may be just "sabr"."""
        fields["model"] = _spec(fields.get("model"))
        return cast("CapsReply", self._post("caps", periods=periods, caps=caps, **fields))

    def calibrate(self, model: object, market: object, **fields: object) -> CalibrateReply:
        """`model` may be just a type, such as "sabr"."""
        reply = self._post("calibrate", model=_spec(model), market=market, **fields)
        return cast("CalibrateReply", reply)

    def price(self, model: object, strikes: Iterable[float] = (), **fields: object) -> PriceReply:
        return cast("PriceReply", self._post("price", model=model, strikes=strikes, **fields))

    def density(self, model: object, **fields: object) -> Density:
        return cast("Density", self._post("density", model=model, **fields))

    def surface(
        self, model: object, expiries: Iterable[Time], strikes: Iterable[float], **fields: object
    ) -> SurfaceReply:
        reply = self._post("surface", model=model, expiries=expiries, strikes=strikes, **fields)
        return cast("SurfaceReply", reply)

    def arbitrage(self, market: object, **fields: object) -> ArbitrageReply:
        return cast("ArbitrageReply", self._post("arbitrage", market=market, **fields))

    def convert(self, **fields: object) -> Quoted:
        return cast("Quoted", self._post("convert", **fields))

    def risk(self, positions: Iterable[object], **fields: object) -> RiskReply:
        """With `model` and `market`, or with `documents`."""
        if "model" in fields:
            fields["model"] = _spec(fields["model"])
        return cast("RiskReply", self._post("risk", positions=positions, **fields))

    def remark(self, model: object, **fields: object) -> MarkedModel:
        return cast("MarkedModel", self._post("remark", model=model, **fields))

    def interpolate(self, models: Iterable[object], expiry: Time, **fields: object) -> MarkedModel:
        reply = self._post("interpolate", models=models, expiry=expiry, **fields)
        return cast("MarkedModel", reply)

    def beta(self, points: Iterable[object], **fields: object) -> BetaReply:
        return cast("BetaReply", self._post("beta", points=points, **fields))

    def reduce(self, model: object, expiry: Time, **fields: object) -> ReduceReply:
        return cast("ReduceReply", self._post("reduce", model=model, expiry=expiry, **fields))

    def exotics(self, model: object, product: object, **fields: object) -> ExoticPrice:
        return cast("ExoticPrice", self._post("exotics", model=model, product=product, **fields))

    def compare(self, models: Iterable[object], product: object, **fields: object) -> CompareReply:
        return cast("CompareReply", self._post("compare", models=models, product=product, **fields))

    def trees(self, **fields: object) -> TreeReply:
        """With a `model` or a `market`."""
        return cast("TreeReply", self._post("trees", **fields))

    def batch(self, requests: Iterable[Mapping[str, object] | bytes]) -> Iterator[BatchLine]:
        """Each line's reply as it finishes. A refused line has a `problem`; nothing is raised."""
        # An iterator can be sent only once, so wait for the service with an empty batch first.
        self._send("POST", "batch", content=b"").close()
        lines = ((r.strip() if isinstance(r, bytes) else _encode(r)) + b"\n" for r in requests)
        headers = {"content-type": "application/x-ndjson"}
        with self._http.stream("POST", "v1/batch", content=lines, headers=headers) as reply:
            if not reply.is_success:
                raise _refusal(reply)
            pending = bytearray()
            for piece in reply.iter_bytes():  # iter_lines would also split at U+2028 in a label
                pending += piece
                if b"\n" in piece:
                    *whole, pending = pending.split(b"\n")
                    yield from map(json.loads, whole)

    def _post(self, route: str, **fields: object) -> Any:
        return self._json("POST", route, content=_encode(fields), headers=_JSON)

    def _json(self, method: str, route: str, **request: Any) -> Any:
        return self._send(method, route, **request).json()

    def _send(self, method: str, route: str, **request: Any) -> httpx.Response:
        waited = 0.0
        while not (reply := self._http.request(method, f"v1/{route}", **request)).is_success:
            error = _refusal(reply)
            pause = max(error.retry_after or 0.0, 0.1)
            if error.retry_after is None or waited + pause > self._patience:
                raise error
            time.sleep(pause)
            waited += pause
        return reply


def _refusal(reply: httpx.Response) -> SmilecalError:
    wait = _seconds(reply.headers.get("retry-after")) if reply.status_code in (429, 503) else None
    try:
        return SmilecalError(json.loads(reply.read()), wait)
    except (ValueError, KeyError, TypeError):  # a proxy's page, perhaps
        detail = f"{reply.url.copy_with(query=None, userinfo=b'')} answered {reply.reason_phrase}."
        problem = {"status": reply.status_code, "title": reply.reason_phrase, "detail": detail}
        return SmilecalError(problem | {"code": "http_error"}, wait)


def _seconds(retry_after: str | None) -> float | None:
    if retry_after is None:
        return None
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return None


def _spec(model: object) -> object:
    return {"type": model} if isinstance(model, str) else model


def _query_text(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}:{item}" for name, item in value.items())
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def _encode(request: object) -> bytes:
    return json.dumps(request, default=_plain, separators=(",", ":")).encode()


def _plain(value: Any) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value / timedelta(days=365)
    # numpy's own `tolist` gives bare integers for times that are held in nanoseconds.
    if (kind := getattr(getattr(value, "dtype", None), "kind", None)) in ("M", "m"):
        return value.astype(str if kind == "M" else "timedelta64[us]").tolist()
    if hasattr(value, "tolist"):  # numpy and pandas
        return value.tolist()
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_unset=True)
    return dict(value) if isinstance(value, Mapping) else list(value)
