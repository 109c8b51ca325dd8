"""`smilecal.strip_caps`: caplet smiles from a grid of flat cap vols."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smilecal._calibrating import calibrate
from smilecal._fit import Fit
from smilecal._results import records_of
from smilecal._service import Service, refusal, warn_of
from smilecal._showing import Shown, Summary


class Caps(Shown):
    """A stripped cap grid. Get one from `strip_caps`.

    `market` has a smile for each caplet, and `vols` the same as a table. `quotes` has a row for
    each cap and strike, with its premium and, if a `model` was given, the `miss` of the fitted
    smiles in flat vol. `dropped` lists what was left out, and why.
    """

    def __init__(
        self, reply: Mapping[str, Any], caps: Sequence[Mapping[str, Any]], service: Service
    ) -> None:
        self._reply, self._service = reply, service
        self.market: dict[str, Any] = reply["market"]
        self.warnings: list[dict[str, str]] = reply["warnings"]
        self.dropped = pd.DataFrame(reply["dropped"], columns=["cap", "index", "strike", "reason"])
        self.vols = pd.DataFrame(
            {name: smile[name] for name in ("id", "expiry", "forward")} | {"strike": k, "vol": vol}
            for smile in self.market["smiles"]
            for k, vol in zip(smile["strikes"], smile["quotes"], strict=True)
        )
        self.quotes = pd.DataFrame(
            row for number, cap in enumerate(caps) for row in _rows(reply, number, cap)
        )

    def calibrate(self, model: str | Mapping[str, Any] = "sabr", **fields: Any) -> Fit:
        """Fit a model to the caplet smiles, as `smilecal.calibrate` does."""
        service = self._service
        return calibrate(self.market, model, url=service.url, api_key=service.api_key, **fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the service's reply."""
        return dict(self._reply)

    def _summary(self) -> Summary:
        title = f"{len(self.quotes):,} cap quotes stripped to {len(self.market['smiles'])} caplets"
        if len(self.dropped):
            title += f"; {len(self.dropped):,} in `dropped`"
        if (rmse := self._reply.get("fit", {}).get("rmse")) is not None:
            title += f"; the fitted smiles miss the flat vols by {1e4 * rmse:,.2f} bp RMS"
        return Summary(title, self.quotes, self.warnings)


def strip_caps(
    periods: object,
    caps: object,
    *,
    model: str | Mapping[str, Any] | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **fields: Any,
) -> Caps:
    """Turn flat cap vols into a smile for each caplet.

        strip_caps(periods, grid, quote_type="normal_vol", quote_unit="bp", model="sabr")

    `periods` is a table or a list with `fixing`, `end`, `accrual`, `forward` and `discount`. `caps`
    is the request's list, or a DataFrame with a row for each maturity and a column for each strike,
    of which one may be "ATM". Other keywords are the fields of /v1/caps.
    """
    service, quoted = Service(url, api_key), _caps_of(caps)
    with service.client() as client:
        reply = client.caps(records_of(periods), quoted, model=model, **fields)
    warn_of(reply["warnings"])
    return Caps(reply, quoted, service)


def _caps_of(caps: object) -> list[dict[str, Any]]:
    if not isinstance(caps, pd.DataFrame) or "maturity" in caps:
        return records_of(caps)
    atm = [name for name in caps if str(name).strip().upper() == "ATM"]
    try:
        grid = caps.drop(columns=atm).astype(float)
        strikes = [float(str(name)) for name in grid]
        at_money = caps[atm[0]].astype(float) if atm else np.full(len(caps), np.nan)
    except (ValueError, TypeError):
        detail = "Give a grid of numbers, with maturities as its index and strikes as its columns."
        raise refusal("invalid_request", detail) from None
    return [
        {
            "maturity": maturity,
            "strikes": strikes,
            "quotes": [None if np.isnan(q) else q for q in row],
        }
        | ({} if np.isnan(quote) else {"atm_quote": float(quote)})
        for maturity, row, quote in zip(caps.index, grid.to_numpy().tolist(), at_money, strict=True)
    ]


def _rows(reply: Mapping[str, Any], number: int, cap: Mapping[str, Any]) -> list[dict[str, Any]]:
    strikes, quotes = list(cap.get("strikes", ())), list(cap.get("quotes", ()))
    columns = {"strike": strikes, "quote": quotes, "premium": list(reply["premiums"][number])}
    if fit := reply.get("fit"):
        columns["miss"] = list(fit["misses"][number])
    if atm := reply["atm"][number]:
        last = {"strike": "ATM", "quote": cap["atm_quote"], "premium": atm["premium"]}
        last |= {"miss": fit["atm_misses"][number]} if fit else {}
        for name, column in columns.items():
            column.append(last[name])
    return [
        {"maturity": cap["maturity"], **dict(zip(columns, row, strict=True))}
        for row in zip(*columns.values(), strict=True)
    ]
