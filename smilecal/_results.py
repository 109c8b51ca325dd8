"""A book's risk, an exotic's price and a CMS rate, as objects that print and hold tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from smilecal._showing import Shown, Summary

_SMILE_TERMS = ("id", "expiry", "tenor", "forward", "vol_type")


def records_of(rows: Any) -> list[dict[str, Any]]:
    """Turn a table or a list into a request's list of objects, leaving out empty cells."""
    if isinstance(rows, pd.DataFrame):
        rows = rows.astype(object).where(rows.notna(), None).to_dict("records")
    elif hasattr(rows, "to_dicts"):  # polars
        rows = rows.to_dicts()
    elif isinstance(rows, Mapping):
        rows = [rows]
    return [{name: v for name, v in each.items() if v is not None} for each in rows]


class Risk(Shown):
    """A book's value and greeks, as /v1/risk gives them. A number that does not exist is NaN.

    `greeks` has the totals. `positions` and `smiles` have a row for each, and so have
    `quote_sensitivities` and `scenarios`, which are empty unless the request had them. `hedge` is
    the reply's, or None. In a cube, `atm_vegas` has a row for each expiry of the ATM matrix and a
    column for each tenor; it is empty for other models.
    """

    def __init__(self, reply: Mapping[str, Any], held: Sequence[Mapping[str, Any]]) -> None:
        self._reply = reply
        self.value: float = _number(reply["value"])
        self.greeks: pd.Series[float] = pd.Series(reply["greeks"], dtype=float)
        figures = {"value": reply["positions"]["values"], **reply["positions"]["greeks"]}
        self.positions: pd.DataFrame = pd.DataFrame(held).join(pd.DataFrame(figures, dtype=float))
        self.smiles: pd.DataFrame = pd.DataFrame(
            {name: smile[name] for name in _SMILE_TERMS if name in smile}
            | {name: _number(v) for name, v in {"value": smile["value"], **smile["greeks"]}.items()}
            for smile in reply["smiles"]
        )
        by_quote = [
            (smile["id"], strike, _number(value))
            for smile in reply.get("quote_sensitivities", ())
            for strike, value in zip(smile["strikes"], smile["values"], strict=True)
        ]
        self.quote_sensitivities: pd.DataFrame = pd.DataFrame(
            by_quote, columns=["id", "strike", "value"]
        )
        self.scenarios: pd.DataFrame = pd.DataFrame(
            reply.get("scenarios", []), columns=["dynamics", "forward_move", "vol_move", "pnl"]
        ).astype({"pnl": float})
        self.atm_vegas: pd.DataFrame = _by_node(reply, "values")
        self.atm_vegas_spreads_held: pd.DataFrame = _by_node(reply, "spreads_held")
        self.hedge: dict[str, Any] | None = reply.get("hedge")
        self.warnings: list[dict[str, str]] = reply["warnings"]

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return dict(self._reply)

    def _summary(self) -> Summary:
        table = pd.DataFrame({"book": self.greeks})
        if self.hedge:
            table["hedged"] = pd.Series(self.hedge["left"], dtype=float)
        title = f"Book of {len(self.positions):,} positions, worth {self.value:.6g}"
        return Summary(title, table.dropna(how="all"), self.warnings)


class Exotic(Shown):
    """An exotic's `price`, its `std_error` and `bias`, and any `greeks` that were asked for."""

    def __init__(self, reply: Mapping[str, Any]) -> None:
        self._reply = reply
        self.price: float = reply["price"]
        self.std_error: float = reply["std_error"]
        self.bias: float = _number(reply["bias"])
        greeks = {name: v for name, v in reply.get("greeks", {}).items() if name != "vol_type"}
        self.greeks: pd.Series[float] = pd.Series(greeks, dtype=float)
        self.warnings: list[dict[str, str]] = reply["warnings"]

    def __float__(self) -> float:
        return self.price

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return dict(self._reply)

    def _summary(self) -> Summary:
        row = {"price": self.price, "std_error": self.std_error, "bias": self.bias}
        table = pd.DataFrame([row | self.greeks.to_dict()], index=[""])
        return Summary(f"Exotic, priced in {self._reply['steps']} steps", table, self.warnings)


class Cms(Shown):
    """A CMS `rate`, its `adjustment` over the forward, and the share of that from past the quotes.

    `greeks` are the rate's. `options` has a row for each strike, with its price and its greeks.
    """

    def __init__(self, reply: Mapping[str, Any]) -> None:
        self._reply = reply
        self.rate: float = reply["cms"]["rate"]
        self.adjustment: float = reply["cms"]["adjustment"]
        self.share_extrapolated: float = _number(reply["cms"]["share_extrapolated"])
        self.greeks: pd.Series[float] = pd.Series(reply["cms"].get("greeks", {}), dtype=float)
        self.options: pd.DataFrame = pd.DataFrame(
            {"price": reply["prices"], **reply.get("greeks", {})},
            index=pd.Index(reply["strikes"], name="strike"),
            dtype=float,
        )
        self.warnings: list[dict[str, str]] = reply["warnings"]

    def __float__(self) -> float:
        return self.rate

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return dict(self._reply)

    def _summary(self) -> Summary:
        title = f"CMS rate {self.rate:.4%}: the forward and {1e4 * self.adjustment:,.2f} bp"
        if self._reply["cms"]["share_extrapolated"] is not None:
            title += f", of which {self.share_extrapolated:.0%} is from beyond the quotes"
        shown = self.options.filter(["price", "delta", "vega"])
        return Summary(title, shown if len(shown) else self.greeks.to_frame("rate"), self.warnings)


def _by_node(reply: Mapping[str, Any], name: str) -> pd.DataFrame:
    cube: Mapping[str, Any] = next(iter(reply.get("atm_vegas", ())), {})
    if name not in cube:
        return pd.DataFrame()
    index, columns = (
        pd.Index(cube["expiries"], name="expiry"),
        pd.Index(cube["tenors"], name="tenor"),
    )
    return pd.DataFrame(cube[name], index, columns, dtype=float)


def _number(value: float | None) -> float:
    return float("nan") if value is None else value
