"""A market from whatever holds the quotes: a DataFrame, a file, a dictionary or arrays."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from app.client import Client
from app.protocol.documents import request_in
from schemas.importing import ImportOptions
from schemas.market import Market, Smile
from smilecal._service import read_file, refusal

MARKET_FIELDS = Market.model_fields.keys() - {"smiles"}


class Quoted(NamedTuple):
    """A market, the rest of any request that it came in, and what its reader had to say."""

    market: dict[str, Any]
    request: dict[str, Any]
    warnings: list[Any]
    reading: Any = None


def opened(source: object) -> object:
    """Bring a source to a dictionary, to smiles, to the bytes of a table, or to a table."""
    if isinstance(source, str | PathLike):
        source = read_file(source)
    if isinstance(source, bytes):
        try:
            return request_in(source) or source
        except (ValueError, RecursionError) as error:
            raise refusal("invalid_json", f"The file is not valid JSON: {error}.") from None
    return source


def fields_taken_by(source: object) -> set[str]:
    """Name the keywords that say something about this kind of source."""
    if _is_table(source):
        return MARKET_FIELDS | ImportOptions.model_fields.keys()
    return MARKET_FIELDS | (Smile.model_fields.keys() if source is None else set())


def quotes_of(source: Any, fields: Mapping[str, Any], client: Client) -> Quoted:
    """Make the market. `fields` are among those that `fields_taken_by` names."""
    if _is_table(source):
        return _imported(source, fields, client)
    if source is None:
        source = {name: value for name, value in fields.items() if name not in MARKET_FIELDS}
    if isinstance(source, list | tuple):
        source = {"smiles": source}
    if not isinstance(source, Mapping):
        detail = (
            f"Quotes cannot be read from a {type(source).__name__}. Give a DataFrame, a path, a "
            "market, or the keywords `strikes`, `quotes`, `quote_type`, `forward` and `expiry`."
        )
        raise refusal("invalid_request", detail)
    shared = {name: value for name, value in fields.items() if name in MARKET_FIELDS}
    if "delta_type" in source:
        source, shared = client.fx(**{**source, **shared}), {}
    if "market" not in source:
        market = source if "smiles" in source else {"smiles": [source]}
        return Quoted({**market, **shared}, {}, [])
    is_reply = "warnings" in source  # of an import or of FX quotes; else it is a whole request
    rest = {} if is_reply else {name: v for name, v in source.items() if name != "market"}
    return Quoted({**source["market"], **shared}, rest, list(source.get("warnings", ())))


def _imported(source: Any, fields: Mapping[str, Any], client: Client) -> Quoted:
    if isinstance(paid := fields.get("dividends"), list | tuple):  # forwards may be made from them
        fields = {**fields, "dividends": ",".join(map(_as_text, paid)) or None}
    # Zero rates need no reading, and do not fit in a query.
    options = {
        name: value
        for name, value in fields.items()
        if name in ImportOptions.model_fields and not (name in MARKET_FIELDS and np.ndim(value))
    }
    shared = {name: value for name, value in fields.items() if name not in options}
    if not isinstance(source, bytes):
        parts = source if isinstance(source, list | tuple) and not _is_chain(source) else [source]
        options = {"decimal": "point", **_facts_of(parts[0]), **options}
        source = _as_csv(pd.concat(list(map(_as_pandas, parts))))
    reply: Any = client.import_file(source, **options)
    if "caps" in reply:
        detail = "Flat cap vols are not smiles. Strip them with /v1/caps, and fit its `market`."
        raise refusal("invalid_request", detail)
    return Quoted(reply["market"] | shared, {}, reply["warnings"], reply["reading"])


def _as_text(dividend: Any) -> str:
    if not (isinstance(dividend, Mapping) and dividend.keys() == {"time", "amount"}):
        detail = 'Give `dividends` as a list such as [{"time": "2030-02-08", "amount": 0.75}].'
        raise refusal("invalid_request", detail)
    time = dividend["time"]
    return f"{time.isoformat() if isinstance(time, date) else time}:{dividend['amount']}"


def _is_table(source: object) -> bool:
    if isinstance(source, list | tuple) and not _is_chain(source):
        return bool(source) and all(_is_chain(part) or _is_frame(part) for part in source)
    return isinstance(source, bytes) or _is_chain(source) or _is_frame(source)


def _is_frame(source: object) -> bool:
    return isinstance(source, pd.DataFrame) or hasattr(type(source), "collect_schema")  # polars


def _is_chain(source: object) -> bool:
    """Whether it is what yfinance's `option_chain` returns."""
    return hasattr(source, "calls") and hasattr(source, "puts")


def _facts_of(source: Any) -> dict[str, Any]:
    """The day and the spot that a yfinance chain carries beside its tables."""
    about, facts = getattr(source, "underlying", None) if _is_chain(source) else None, {}
    if isinstance(about, Mapping):
        if seconds := about.get("regularMarketTime"):
            local = seconds + about.get("gmtOffSetMilliseconds", 0) / 1000
            facts["valuation_date"] = datetime.fromtimestamp(local, UTC).date()
        if spot := about.get("regularMarketPrice"):
            facts["spot"] = spot
    return facts


def _as_pandas(source: Any) -> pd.DataFrame:
    if _is_chain(source):
        return pd.concat([_as_pandas(source.calls), _as_pandas(source.puts)], ignore_index=True)
    if isinstance(source, pd.DataFrame):
        return source
    # Polars' own conversion needs pyarrow, which its users need not have.
    table = source.collect() if hasattr(source, "collect") else source
    return pd.DataFrame(table.to_dict(as_series=False))


def _as_csv(table: pd.DataFrame) -> bytes:
    """Every digit is kept, so the numbers are those that the same table gives as a file."""
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, parts)) for parts in table.columns], axis=1)
    is_grid = all(re.search(r"\d|^atm", str(name), re.IGNORECASE) for name in table.columns)
    counts_rows = not any(table.index.names) and pd.api.types.is_integer_dtype(table.index)
    has_labels = not counts_rows or (is_grid and not isinstance(table.index, pd.RangeIndex))
    return table.to_csv(index=has_labels).encode(errors="replace")
