"""A model document, with the calls that price from it."""

import copy
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from app.protocol.parsing import parse
from app.protocol.problems import Problem
from schemas.pricing import DensityRequest
from smilecal._density import Density, Numbers
from smilecal._results import Exotic, Risk, positions_of
from smilecal._service import Service, SmilecalError, read_file, refusal, warn_of
from smilecal._showing import Shown, Summary

Time = float | str | date


@dataclass(frozen=True, repr=False, eq=False)
class Model(Shown):
    """A fitted or saved model. Get one from `Fit.model` or `load`.

    An `expiry` is years, a tenor or a date; a model of one smile has its own. One strike gives a
    float and several give an array, with NaN, and a warning, where a number does not exist. Other
    keywords are the fields of the route that is named.
    """

    _document: Mapping[str, Any]
    _service: Service
    _valuation_date: Time | None = None
    _expiry: float | None = None  # the one meant if none is given

    @property
    def type(self) -> str:
        """The model's type, such as "sabr"."""
        return str(self._document["type"])

    @property
    def params(self) -> pd.DataFrame:
        """The parameters: one row, or one for each slice, or for each point of a local vol."""
        return pd.DataFrame(parameter_rows(self._document))

    @overload
    def vol(
        self, strikes: float, expiry: Time | None = ..., vol_type: str | None = ...
    ) -> float: ...
    @overload
    def vol(
        self, strikes: ArrayLike, expiry: Time | None = ..., vol_type: str | None = ...
    ) -> Numbers: ...
    def vol(
        self, strikes: ArrayLike, expiry: Time | None = None, vol_type: str | None = None
    ) -> float | Numbers:
        """Return implied vols, of the kind that was quoted unless `vol_type` says otherwise."""
        reply = self._priced(strikes, expiry, vol_type=vol_type, include=[])
        vols, shift = reply[f"{reply['vol_type']}_vols"], self._document.get("vol_shift")
        if shift is not None and vol_type is None and reply["vol_type"] == "black":
            vols = self._reshifted(reply, shift)
        self._warn(reply, about_black_vols=reply["vol_type"] == "black")
        return _shaped(vols, strikes)

    @overload
    def price(self, strikes: float, expiry: Time | None = ..., option_type: str = ...) -> float: ...
    @overload
    def price(
        self, strikes: ArrayLike, expiry: Time | None = ..., option_type: str | Sequence[str] = ...
    ) -> Numbers: ...
    def price(
        self,
        strikes: ArrayLike,
        expiry: Time | None = None,
        option_type: str | Sequence[str] = "call",
    ) -> float | Numbers:
        """Return discounted prices of a `call`, `put`, `digital_call` or `digital_put`."""
        reply = self._priced(strikes, expiry, option_type=option_type, include=[])
        self._warn(reply)
        return _shaped(reply["prices"], strikes)

    def greeks(
        self,
        strikes: ArrayLike,
        expiry: Time | None = None,
        option_type: str | Sequence[str] = "call",
        vol_type: str | None = None,
    ) -> pd.DataFrame:
        """Return the price and every greek, with a row for each strike."""
        reply = self._priced(strikes, expiry, option_type=option_type, vol_type=vol_type)
        self._warn(reply)
        index = pd.Index(reply["strikes"], name="strike")
        return pd.DataFrame({"price": reply["prices"], **reply["greeks"]}, index=index, dtype=float)

    @overload
    def strike(self, deltas: float, expiry: Time | None = ..., **fields: Any) -> float: ...
    @overload
    def strike(self, deltas: ArrayLike, expiry: Time | None = ..., **fields: Any) -> Numbers: ...
    def strike(
        self, deltas: ArrayLike, expiry: Time | None = None, **fields: Any
    ) -> float | Numbers:
        """Return the strikes that have these deltas; a negative one is a put's. See /v1/price."""
        reply = self._priced((), expiry, deltas=_flat(deltas, "deltas"), include=[], **fields)
        self._warn(reply)
        return _shaped(reply["strikes"], deltas)

    def density(self, expiry: Time | None = None) -> Density:
        """Return the distribution of the forward at expiry."""
        reply = self._call(lambda client: client.density, **self._when(expiry))
        warn_of(reply["warnings"])
        return Density(reply)

    def surface(
        self, expiries: Sequence[Time], strikes: ArrayLike, *, local: bool = False, **fields: Any
    ) -> pd.DataFrame:
        """Return Black vols, or `local` ones, with a row for each expiry. See /v1/surface."""
        grid = {"expiries": expiries, "strikes": _flat(strikes, "strikes")}
        reply = self._call(lambda client: client.surface, **grid, **fields)
        warn_of(reply["warnings"])
        return pd.DataFrame(
            np.array(reply["local_vols" if local else "implied_vols"], float),
            index=pd.Index(reply["expiries"], name="expiry"),
            columns=pd.Index(reply["strikes"], name="strike"),
        )

    def exotic(self, product: str | Mapping[str, Any], **fields: Any) -> Exotic:
        """Price a barrier, an Asian or an American. See /v1/exotics.

            model.exotic("barrier", strike=100, barrier=120, barrier_type="up_out", expiry="1Y")

        Keywords other than `engine` and `include` are the product's. Either it or the engine may
        be given as just its type.
        """
        request = {name: fields.pop(name) for name in _EXOTIC_FIELDS if name in fields}
        if isinstance(request.get("engine"), str):
            request["engine"] = {"type": request["engine"]}
        terms = {"type": product} if isinstance(product, str) else product
        request["product"] = {"expiry": self._expiry, **terms, **fields}
        reply = self._call(lambda client: client.exotics, **request)
        warn_of(reply["warnings"])
        return Exotic(reply)

    def risk(self, positions: object, **fields: Any) -> Risk:
        """Value a table or list of positions on this model. See /v1/risk."""
        own = {"expiry": self._expiry} if self._expiry else {}
        held = [own | position for position in positions_of(positions)]
        documents = [{"model": self._document}]
        with self._service.client() as client:
            reply = client.risk(held, documents=documents, **self._dated(fields))
        warn_of(reply["warnings"])
        return Risk(reply, held)

    def to_dict(self) -> dict[str, Any]:
        """Return the service's own document, which `load` and every route take."""
        return copy.deepcopy(dict(self._document))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the document as JSON."""
        Path(path).write_text(json.dumps(self._document) + "\n", encoding="utf-8")

    def _priced(self, strikes: ArrayLike, expiry: Time | None, **fields: Any) -> Any:
        fields |= {"strikes": _flat(strikes, "strikes"), **self._when(expiry)}
        return self._call(lambda client: client.price, **fields)

    def _call(self, route: Callable[[Any], Callable[..., Any]], **fields: Any) -> Any:
        with self._service.client() as client:
            return route(client)(self._document, **self._dated(fields))

    def _when(self, expiry: Time | None) -> dict[str, Any]:
        return {"expiry": self._expiry if expiry is None else expiry}

    def _dated(self, fields: dict[str, Any]) -> dict[str, Any]:
        return (
            {"valuation_date": self._valuation_date, **fields} if self._valuation_date else fields
        )

    def _reshifted(self, reply: Any, shift: float) -> Any:
        """/v1/price gives Black vols with the model's shift, and these quotes had another."""
        terms = {name: reply[name] for name in ("expiry", "forward", "strikes")}
        quotes = {
            "quote_type": "normal_vol",
            "quote_unit": "decimal",
            "quotes": reply["normal_vols"],
        }
        with self._service.client() as client:
            converted = client.convert(**terms, **quotes, strike_unit="decimal", shift=shift)
        reply["warnings"] = [w for w in reply["warnings"] if w["code"] != "no_black_vol"]
        reply["warnings"] += converted["warnings"]
        return converted["black_vols"]

    @staticmethod
    def _warn(reply: Any, *, about_black_vols: bool = False) -> None:
        warn_of(w for w in reply["warnings"] if about_black_vols or w["code"] != "no_black_vol")

    def _summary(self) -> Summary:
        return Summary(title_of(self._document), summary_table(self._document))


_EXOTIC_FIELDS = ("engine", "include", "valuation_date")


def load(
    source: Mapping[str, Any] | str | PathLike[str],
    *,
    valuation_date: str | date | None = None,
    url: str | None = None,
    api_key: str | None = None,
) -> Model:
    """Open a model from its document, or from the path of one, whichever release saved it.

    A document's times are years from the day of its fit. Give that day as `valuation_date` to ask
    for expiries as dates.
    """
    try:
        document = source if isinstance(source, Mapping) else json.loads(read_file(source))
        body = json.dumps({"model": document}, default=lambda array: array.tolist())
        parse(DensityRequest, body.encode())
    except Problem as problem:
        raise SmilecalError(problem.details()) from None
    except (ValueError, TypeError, AttributeError) as error:
        detail = f"This is not a model document: {error}. Give what `Model.to_dict` returns."
        raise refusal("invalid_json", detail) from None
    return Model(json.loads(body)["model"], Service(url, api_key), valuation_date)


def title_of(document: Mapping[str, Any]) -> str:
    """Name a document's model, and its method if it has a choice."""
    method = document.get("method")
    return f"{document['type']} ({method})" if method else str(document["type"])


def parameter_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Lay a document's parameters out as the rows of a table."""
    shared = {name: document[name] for name in ("expiry", "forward") if name in document}
    shared |= {name: value for name, value in document["params"].items() if name != "slices"}
    if document.get("shift") is not None:
        shared["shift"] = document["shift"]
    slices = document["params"].get("slices", [{}])
    if "vols" not in slices[0]:
        return [piece | shared for piece in slices]
    return [
        {"expiry": piece["expiry"], "log_moneyness": point, "vol": vol}
        for piece in slices
        for point, vol in zip(piece["log_moneyness"], piece["vols"], strict=True)
    ]


def summary_table(document: Mapping[str, Any]) -> pd.DataFrame:
    """Tabulate a document's parameters, with a local vol's many points cut to a row a slice."""
    table = pd.DataFrame(parameter_rows(document))
    if "log_moneyness" not in table:
        return table
    columns = {"points": "size", "lowest_vol": "min", "highest_vol": "max"}
    return table.groupby("expiry").agg(**{name: ("vol", how) for name, how in columns.items()})


def _flat(numbers: ArrayLike, name: str) -> Numbers:
    try:
        return np.asarray(numbers, float).ravel()
    except (ValueError, TypeError):
        raise refusal(
            "invalid_request", f"Give `{name}` as a number or an array of them."
        ) from None


def _shaped(values: Sequence[float | None], like: ArrayLike) -> float | Numbers:
    shaped = np.array(values, float).reshape(np.shape(like))
    return shaped if shaped.ndim else float(shaped)
