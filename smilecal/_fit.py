"""The result of a calibration."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from app.display.cubes import is_cube, where_priced
from app.display.labels import remarks_of
from smilecal._model import Model, parameter_rows, summary_table, title_of
from smilecal._results import Risk, records_of
from smilecal._service import Service, refusal, warn_of
from smilecal._showing import Shown, Summary, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Key = str | int
PLOTTED_SMILES = 4
_QUOTE_COLUMNS = ("strikes", "market_vols", "model_vols", "bid_vols", "ask_vols")
_SMILE_TERMS = ("expiry", "tenor", "forward", "discount", "vol_type")
_STATUSES = ("ok", "poor_fit", "failed")


class Fit(Shown):
    """A model fitted to a market. Get one from `calibrate`.

    Smiles go by their `id`, or by their place from 0 where that is missing or repeated. `status` is
    the worst of the fits': `ok`, `poor_fit` or `failed`. `warnings` are dictionaries of `code` and
    `message`. `market` is what was fitted, and `reading` says how a table was read.
    """

    def __init__(
        self,
        reply: Mapping[str, Any],
        request: Mapping[str, Any],
        service: Service,
        earlier_warnings: Sequence[dict[str, str]],
        reading: dict[str, Any] | None,
    ) -> None:
        self._request, self._service = request, service
        self._results: list[Any] = reply["results"]
        self._fitted = [result for result in self._results if "model" in result]
        remarks = remarks_of(self._results)
        if not self._fitted:
            errors = [remark for remark in remarks if remark.level == "error"]
            raise refusal(errors[0].code, " ".join(error.text for error in errors))
        self.market: dict[str, Any] = request["market"]
        self.reading = reading
        self.status: str = max((result["status"] for result in self._results), key=_STATUSES.index)
        self.warnings: list[dict[str, str]] = [
            *earlier_warnings,
            *({"code": remark.code, "message": remark.text} for remark in remarks),
        ]

    @property
    def model(self) -> Model:
        """The one model, of a surface, a cube or a single smile."""
        if len(self._results) > 1:
            detail = (
                f"Each of the {len(self._results)} smiles has its own model. Pick one, as in "
                f"`fit.models[{next(iter(self.models))!r}]`, or fit a surface such as `local_vol`."
            )
            raise refusal("many_models", detail)
        return Model(self._results[0]["model"], self._service, self._valuation_date)

    @cached_property
    def models(self) -> dict[Key, Model]:
        """A model for each smile that was fitted. It needs no `expiry`, `tenor` or `forward`."""
        return {
            key: Model(
                result["model"],
                self._service,
                self._valuation_date,
                where_priced(result["model"], smile) if self._is_one_model else {},
            )
            for key, (result, smile) in self._smiles.items()
            if "model" in result and smile["strikes"] and "error" not in smile
        }

    @property
    def params(self) -> pd.DataFrame:
        """The parameters: a row for each smile, with its error and status; or the model's."""
        if self._is_one_model:
            return self.model.params
        rows = [
            parameter_rows(result["model"])[0] | {"rmse": result["fit"]["rmse"]}
            if "model" in result
            else {}
            for result in self._results
        ]
        table = pd.DataFrame(rows, index=pd.Index(self._keys, name="id"))
        return table.assign(status=[result["status"] for result in self._results])

    @property
    def quotes(self) -> pd.DataFrame:
        """Each quote that was fitted, with the model's vol and whatever `include` asked for."""
        tables = []
        for key in self.models:
            smile = self._smiles[key][1]
            columns = {name[:-1]: smile[name] for name in _QUOTE_COLUMNS if name in smile}
            columns |= {"error": np.subtract(smile["model_vols"], smile["market_vols"])}
            columns |= smile.get("error_bars", {}) | smile.get("greeks", {})
            terms = {name: smile[name] for name in _SMILE_TERMS if name in smile}
            if removed := smile.get("early_exercise"):
                terms["borrow"], columns["exercise_premium"] = (
                    removed["borrow"],
                    removed["premiums"],
                )
            numbers = {name: np.array(column, float) for name, column in columns.items()}
            tables.append(pd.DataFrame({"id": key, **terms, **numbers}))
        return pd.concat(tables, ignore_index=True)

    @property
    def dropped(self) -> pd.DataFrame:
        """Each quote that was not fitted, with the reason."""
        smiles = self._smiles.items()
        rows = [{"id": key, **quote} for key, (_, smile) in smiles for quote in smile["dropped"]]
        return pd.DataFrame(rows, columns=["id", "index", "strike", "reason"])

    def plot(
        self, path: str | PathLike[str] | None = None, *, smiles: Iterable[Key] | Key | None = None
    ) -> "Figure":
        """Draw quotes, fit, misses and density, and save the figure if there is a `path`.

        It shows the `smiles` that are named, or else a few that are evenly spaced.
        """
        from app.display.figures import draw_fits

        places = None
        if smiles is not None:
            keys = [smiles] if isinstance(smiles, str | int) else list(smiles)
            if not keys or not set(keys) <= self.models.keys():
                known = ", ".join(map(repr, list(self.models)[:8]))
                raise refusal("unknown_smile", f"Give `smiles` from `fit.models`, such as {known}.")
            places = [self._keys.index(key) for key in keys]
        with new_figure(path) as figure, self._service.client() as client:
            draw_fits(figure, client, self._results, places, PLOTTED_SMILES)
        return figure

    def risk(self, positions: object, **fields: Any) -> Risk:
        """Value a table or list of positions, with their exposure to each quote. See /v1/risk."""
        held, smiles = records_of(positions), zip(self._keys, self.market["smiles"], strict=True)
        named = [{**smile, "id": key} for key, smile in smiles]
        if is_cube(self._fitted[0]["model"]):  # a tenor may have been read from the old id
            for smile, fitted in zip(named, self._results[0]["smiles"], strict=True):
                smile["tenor"] = fitted["tenor"]
        market = self.market | {"smiles": named}
        request = {**self._request, "market": market, "include": [], **fields}
        with self._service.client() as client:
            reply = client.risk(held, **request)
        warn_of(reply["warnings"])
        return Risk(reply, held)

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return {"results": copy.deepcopy(self._results)}

    @property
    def _is_one_model(self) -> bool:
        document = self._fitted[0]["model"]
        return "curve" in document or is_cube(document)

    @property
    def _valuation_date(self) -> Any:
        return self.market.get("valuation_date") or self._request.get("valuation_date")

    @cached_property
    def _keys(self) -> list[Key]:
        ids = [
            own["id"]
            for own in (self._results[0]["smiles"] if self._is_one_model else self._results)
        ]
        counts = Counter(ids)
        keys = [place if i is None or counts[i] > 1 else i for place, i in enumerate(ids)]
        return keys if len(set(keys)) == len(keys) else list(range(len(keys)))

    @cached_property
    def _smiles(self) -> dict[Key, tuple[Any, Any]]:
        """Each smile of the reply, with the result that it is in."""
        return {
            self._keys[place + within]: (result, smile)
            for place, result in enumerate(self._results)
            for within, smile in enumerate(result["smiles"])
        }

    def _summary(self) -> Summary:
        quotes, document = self.quotes, self._fitted[0]["model"]
        rmse, count = 1e4 * float(np.sqrt((quotes["error"] ** 2).mean())), len(self.models)
        tally = Counter(result["status"] for result in self._results)
        verdict = self.status
        if len(self._results) > 1:
            verdict = ", ".join(
                f"{tally[status]} {status}" for status in _STATUSES if tally[status]
            )
        title = (
            f"{title_of(document)} on {len(quotes):,} quotes in {count} smile{'s' * (count > 1)}: "
            f"{verdict}; RMSE {rmse:,.2f} bp"
        )
        if "ask_vol" in quotes:
            spreads = quotes.dropna(subset=["bid_vol", "ask_vol"])
            share = spreads["model_vol"].between(spreads["bid_vol"], spreads["ask_vol"]).mean()
            title += f", {share:.1%} within the spread"
        if left_out := len(self.dropped):
            title += f"; {left_out:,} quotes in `dropped`"
        table = summary_table(document) if self._is_one_model else self.params
        return Summary(title, table, self.warnings)
