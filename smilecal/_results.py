"""A book's risk and an exotic's price, as objects that print and hold tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from smilecal._showing import Shown, Summary


def positions_of(positions: Any) -> list[dict[str, Any]]:
    """Turn a table or a list of positions into the request's, leaving out empty cells."""
    if isinstance(positions, pd.DataFrame):
        positions = positions.astype(object).where(positions.notna(), None).to_dict("records")
    elif hasattr(positions, "to_dicts"):  # polars
        positions = positions.to_dicts()
    elif isinstance(positions, Mapping):
        positions = [positions]
    return [{name: v for name, v in each.items() if v is not None} for each in positions]


class Risk(Shown):
    """A book's value and greeks, as /v1/risk gives them. A number that does not exist is NaN.

    `greeks` has the totals. `positions` and `smiles` have a row for each, and so have
    `quote_sensitivities` and `scenarios`, which are empty unless the request had them. `hedge` is
    the reply's, or None.
    """

    def __init__(self, reply: Mapping[str, Any], held: Sequence[Mapping[str, Any]]) -> None:
        self._reply = reply
        self.value: float = _number(reply["value"])
        self.greeks: pd.Series[float] = pd.Series(reply["greeks"], dtype=float)
        figures = {"value": reply["positions"]["values"], **reply["positions"]["greeks"]}
        self.positions: pd.DataFrame = pd.DataFrame(held).join(pd.DataFrame(figures, dtype=float))
        self.smiles: pd.DataFrame = pd.DataFrame(
            {name: smile[name] for name in ("id", "expiry", "forward", "vol_type")}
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


def _number(value: float | None) -> float:
    return float("nan") if value is None else value
