"""A model document, with the calls that price from it."""

import copy
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from app.display.cubes import cube_rows, is_cube
from app.protocol.parsing import parse
from app.protocol.problems import Problem
from schemas.pricing import DensityRequest
from smilecal._density import Density, Numbers
from smilecal._results import Cms, Exotic, Risk, records_of
from smilecal._service import Service, SmilecalError, read_file, refusal, warn_of
from smilecal._showing import Shown, Summary

Time = float | str | date


@dataclass(frozen=True, repr=False, eq=False)
class Model(Shown):
    """A fitted or saved model. Get one from `Fit.model` or `load`.

    An `expiry` is years, a tenor or a date; a model of one smile has its own. A cube also takes
    the swap's `tenor` and `forward`, and its annuity as `discount`. One strike gives a float and
    several give an array, with NaN, and a warning, where a number does not exist. Other keywords
    are the fields of the route that is named.
    """

    _document: Mapping[str, Any]
    _service: Service
    _valuation_date: Time | None = None
    _where: Mapping[str, Any] = field(default_factory=dict)  # the smile meant if none is named

    @property
    def type(self) -> str:
        """The model's type, such as "sabr"."""
        return str(self._document["type"])

    @property
    def params(self) -> pd.DataFrame:
        """The parameters: one row, or one for each slice, point of a local vol, or node."""
        return pd.DataFrame(parameter_rows(self._document))

    @overload
    def vol(
        self, strikes: float, expiry: Time | None = ..., vol_type: str | None = ..., **swap: Any
    ) -> float: ...
    @overload
    def vol(
        self, strikes: ArrayLike, expiry: Time | None = ..., vol_type: str | None = ..., **swap: Any
    ) -> Numbers: ...
    def vol(
        self,
        strikes: ArrayLike,
        expiry: Time | None = None,
        vol_type: str | None = None,
        **swap: Any,
    ) -> float | Numbers:
        """Return implied vols, of the kind that was quoted unless `vol_type` says otherwise."""
        reply = self._priced(strikes, expiry, vol_type=vol_type, include=[], **swap)
        vols, shift = reply[f"{reply['vol_type']}_vols"], self._document.get("vol_shift")
        if shift is not None and vol_type is None and reply["vol_type"] == "black":
            vols = self._reshifted(reply, shift)
        self._warn(reply, about_black_vols=reply["vol_type"] == "black")
        return _shaped(vols, strikes)

    @overload
    def price(
        self, strikes: float, expiry: Time | None = ..., option_type: str = ..., **swap: Any
    ) -> float: ...
    @overload
    def price(
        self,
        strikes: ArrayLike,
        expiry: Time | None = ...,
        option_type: str | Sequence[str] = ...,
        **swap: Any,
    ) -> Numbers: ...
    def price(
        self,
        strikes: ArrayLike,
        expiry: Time | None = None,
        option_type: str | Sequence[str] = "call",
        **swap: Any,
    ) -> float | Numbers:
        """Return discounted prices of a `call`, `put`, `digital_call` or `digital_put`."""
        reply = self._priced(strikes, expiry, option_type=option_type, include=[], **swap)
        self._warn(reply)
        return _shaped(reply["prices"], strikes)

    def greeks(
        self,
        strikes: ArrayLike,
        expiry: Time | None = None,
        option_type: str | Sequence[str] = "call",
        vol_type: str | None = None,
        **swap: Any,
    ) -> pd.DataFrame:
        """Return the price and every greek, with a row for each strike."""
        reply = self._priced(strikes, expiry, option_type=option_type, vol_type=vol_type, **swap)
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

    def density(self, expiry: Time | None = None, **swap: Any) -> Density:
        """Return the distribution of the forward at expiry."""
        reply = self._call(lambda client: client.density, **self._when(expiry, swap))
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

    def variance_swap(self, expiry: Time | None = None, **fields: Any) -> "pd.Series[float]":
        """Return the fair `vol` of a variance swap, and its variance's `share_extrapolated`."""
        reply = self._priced((), expiry, include=["variance_swap"], **fields)
        self._warn(reply)
        return pd.Series(reply["variance_swap"], dtype=float)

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
        request["product"] = {"expiry": self._where.get("expiry"), **terms, **fields}
        model = self.at() if is_cube(self._document) and self._where else self
        reply = model._call(lambda client: client.exotics, **request)
        warn_of(reply["warnings"])
        return Exotic(reply)

    def risk(self, positions: object, **fields: Any) -> Risk:
        """Value a table or list of positions on this model. See /v1/risk."""
        held = [self._when(position.get("expiry"), position) for position in records_of(positions)]
        documents = [{"model": self._document}]
        with self._service.client() as client:
            reply = client.risk(held, documents=documents, **self._dated(fields))
        warn_of(reply["warnings"])
        return Risk(reply, held)

    def at(self, expiry: Time | None = None, **swap: Any) -> "Model":
        """Return a cube's SABR model for one swap: `cube.at("3Y", tenor="7Y", forward=0.04)`."""
        if not is_cube(self._document):
            raise refusal("invalid_request", "Only a `sabr_cube` has a model for each swap.")
        forward = self._when(expiry, swap).get("forward", 0.0)
        return self._with(self._priced(forward, expiry, include=[], **swap))

    def remark(self, atm: object = None, **fields: Any) -> "Model":
        """Return a SABR model or a cube at a new market, with rho and nu kept. See /v1/remark.

        A cube takes `atm`: a DataFrame of decimal vols by expiry and tenor, or the request's field.
        """
        if isinstance(atm, pd.DataFrame):
            vols = atm.astype(object).where(atm.notna(), None).to_numpy()
            atm = {"expiries": atm.index, "tenors": atm.columns, "vols": vols}
        return self._with(self._call(lambda client: client.remark, atm=atm, **fields))

    def cms(
        self,
        strikes: ArrayLike = (),
        expiry: Time | None = None,
        option_type: str | Sequence[str] = "call",
        *,
        payment: Time,
        swap: object,
        **fields: Any,
    ) -> Cms:
        """Return the CMS rate that is fixed at the expiry, with any caplets and floorlets on it.

        `swap` is the fixed leg: a dictionary or a DataFrame of `times`, `accruals` and `discounts`.
        `discount` is the factor to the `payment`. See `cms` in /v1/price for the other keywords.
        """
        terms = {name: fields.pop(name) for name in _CMS_FIELDS if name in fields}
        leg = swap.to_dict("list") if isinstance(swap, pd.DataFrame) else swap
        fields["cms"] = {"payment": payment, "swap": leg, **terms}
        reply = self._priced(strikes, expiry, option_type=option_type, **fields)
        reply["warnings"] = [w for w in reply["warnings"] if w["code"] != "no_black_vol"]
        warn_of(reply["warnings"])
        return Cms(reply)

    def compounded(self, start: Time, end: Time, **fields: Any) -> "Model":
        """Return the model of this SABR's rate when it is compounded from `start` to `end`.

        Its parameters must be those of a rate that is fixed in advance. Keywords, such as `forward`
        and `decay`, are those of `backward_looking` in /v1/reduce.
        """
        own = self._document
        if self.type != "sabr" or own.get("compounding") or own.get("cap"):
            detail = "Only a `sabr` model with no `cap`, and not yet compounded, can be compounded."
            raise refusal("invalid_request", detail)
        terms = {name: own[name] for name in ("forward", "discount", "shift") if name in own}
        model = {"type": "backward_looking", **own["params"], **terms, "start": start, **fields}
        with self._service.client() as client:
            reply: Any = client.reduce(model, end, **self._dated({}))
        reply["model"] |= {name: own[name] for name in _KEPT_BY_COMPOUNDING if name in own}
        return self._with(reply)

    def to_dict(self) -> dict[str, Any]:
        """Return the service's own document, which `load` and every route take."""
        return copy.deepcopy(dict(self._document))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the document as JSON."""
        Path(path).write_text(json.dumps(self._document) + "\n", encoding="utf-8")

    def _priced(self, strikes: ArrayLike, expiry: Time | None, **fields: Any) -> Any:
        fields = self._when(expiry, fields) | {"strikes": _flat(strikes, "strikes")}
        return self._call(lambda client: client.price, **fields)

    def _call(self, route: Callable[[Any], Callable[..., Any]], **fields: Any) -> Any:
        with self._service.client() as client:
            return route(client)(self._document, **self._dated(fields))

    def _when(self, expiry: Time | None, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Another expiry or tenor is another swap, to which this one's forward does not belong."""
        if expiry is not None:
            return {**fields, "expiry": expiry}
        if "tenor" in fields and self._where:
            return {"expiry": self._where["expiry"], **fields}
        return {**self._where, **fields}

    def _with(self, reply: Any) -> "Model":
        self._warn(reply)
        return Model(reply["model"], self._service, self._valuation_date)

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


_CMS_FIELDS = ("discount", "mean_reversion", "bounds")
_KEPT_BY_COMPOUNDING = ("method", "boundary_correction", "vol_type", "vol_shift")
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
    if is_cube(document):
        shift = {} if document.get("shift") is None else {"shift": document["shift"]}
        return [row | {"beta": document["beta"], **shift} for row in cube_rows(document)]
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
    if is_cube(document):
        return table.dropna(subset=["rho", "nu"], how="all").reset_index(drop=True)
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
