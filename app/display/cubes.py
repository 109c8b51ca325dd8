"""A cube's document and its smiles, as tables and plots need them."""

from collections.abc import Mapping
from typing import Any


def is_cube(document: Mapping[str, Any]) -> bool:
    """Say whether a model document is a swaption cube."""
    return bool(document["type"] == "sabr_cube")


def where_priced(document: Mapping[str, Any], smile: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields that make a route price a document at one of its fitted smiles."""
    names = ("expiry", "tenor", "forward", "discount") if is_cube(document) else ("expiry",)
    return {name: smile[name] for name in names}


def cube_rows(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Lay a cube out with a row for each node. Only the smiles' nodes have a rho and a nu."""
    rows: dict[tuple[Any, Any], dict[str, Any]] = {}
    for part, columns in (("atm", {"vols": "atm_vol"}), ("smile", {"rho": "rho", "nu": "nu"})):
        grid = document[part]
        for i, expiry in enumerate(grid["expiries"]):
            for j, tenor in enumerate(grid["tenors"]):
                row = rows.setdefault((expiry, tenor), {"expiry": expiry, "tenor": tenor})
                row |= {title: grid[name][i][j] for name, title in columns.items()}
    return list(rows.values())
