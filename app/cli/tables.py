"""A calibration's results for people: on a terminal, and for a spreadsheet."""

import csv
import io
import math
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from app.cli.connection import stderr, stdout
from app.display.cubes import cube_rows, is_cube
from app.display.labels import label_of, remarks_of

_STYLES = {"ok": "green", "poor_fit": "yellow", "failed": "red"}


def print_results(results: list[Any]) -> None:
    """Print a calibration's parameters and misses as a table."""
    model = next((result["model"] for result in results if "model" in result), None)
    if model is None:
        return
    title = " ".join(filter(None, (model["type"], model.get("method"))))
    names = [name for name, value in model.get("params", {}).items() if isinstance(value, float)]
    errors = ["RMSE bp", "Worst bp"]
    if is_cube(model):
        title += f": {results[0]['status']}, RMSE {1e4 * results[0]['fit']['rmse']:.2f} bp"
        title += f"\n  beta {model['beta']:g}" + f", shift {model['shift'] or 0:g}" * bool(
            model["shift"]
        )
        title += f"\n  ATM matrix {len(model['atm']['expiries'])} by {len(model['atm']['tenors'])}"
        table = _cube_table(results[0], errors)
    elif "curve" not in model:
        table = _table("Smile", "Expiry", "Forward", "Quotes", *names, *errors, "Status")
        for number, result in enumerate(results):
            cells = [""] * (len(names) + 5)
            if "model" in result:
                terms, misses = _summary(result["smiles"][0])
                cells = [*terms, *(f"{result['model']['params'][n]:.5g}" for n in names), *misses]
            style = None if result["status"] == "ok" else _STYLES[result["status"]]
            table.add_row(label_of(result, number), *cells, result["status"], style=style)
    else:
        fit, slices = results[0]["fit"], _slice_parameters(model["params"])
        table = _table(
            "Smile", "Expiry", "Forward", "Quotes", *next(iter(slices.values()), ()), *errors
        )
        title += f": {results[0]['status']}, RMSE {1e4 * fit['rmse']:.2f} bp"
        if fit["within_spread"] is not None:
            title += f", {fit['within_spread']:.1%} within the spread"
        title += "".join(f"\n  {name} {model['params'][name]:.5g}" for name in names)
        for number, smile in enumerate(results[0]["smiles"]):
            terms, misses = _summary(smile) if smile["strikes"] else (["left out"], [])
            own = (f"{value:.5g}" for value in slices.get(smile["expiry"], {}).values())
            table.add_row(label_of(smile, number), *terms, *own, *misses)
    stdout.print(title, style="bold")
    # A narrow window must not cut digits off.
    Console(markup=False, emoji=False, highlight=False, width=1000).print(table)


def _cube_table(result: Any, errors: list[str]) -> Table:
    """A row for each smile that has a shape or a fault. Lone ATM quotes are simply hit."""
    columns = ("Expiry", "Tenor", "Forward", "Quotes", "ATM vol", "rho", "nu")
    table, nodes = _table("Smile", *columns, *errors, "Status"), _cube_nodes(result["model"])
    for number, smile in enumerate(result["smiles"]):
        status, cells = smile["status"], [""] * (len(columns) + len(errors))
        if status == "ok" and "filled" not in smile:
            continue
        if None not in smile["model_vols"] and "error" not in smile:
            (expiry, *terms), misses = _summary(smile)
            node = _at_node(nodes, smile)
            shape = (f"{node[n]:.5g}" if n in node else "" for n in ("atm_vol", "rho", "nu"))
            cells = [expiry, f"{smile['tenor']:.4g}", *terms, *shape, *misses]
        style = None if status == "ok" else _STYLES[status]
        status += ", filled" * smile.get("filled", False)
        table.add_row(label_of(smile, number), *cells, status, style=style)
    return table


def _cube_nodes(model: Any) -> dict[tuple[float, float], dict[str, float]]:
    rows = cube_rows(model) if is_cube(model) else []
    return {(round(row.pop("expiry"), 6), round(row.pop("tenor"), 6)): row for row in rows}


def _at_node(nodes: dict[tuple[float, float], dict[str, float]], smile: Any) -> dict[str, float]:
    """A cube's numbers at one of its smiles, and nothing for a smile of another model."""
    if smile.get("tenor") is None or smile["expiry"] is None:
        return {}
    return nodes.get((round(smile["expiry"], 6), round(smile["tenor"], 6)), {})


def print_messages(results: list[Any]) -> None:
    """Print a calibration's errors and warnings, and how many quotes it left out."""
    for level, _, text in remarks_of(results):
        stderr.print(f"{level}: {text}", style="red" if level == "error" else "yellow")
    if dropped := sum(len(smile["dropped"]) for result in results for smile in result["smiles"]):
        stderr.print(f"{dropped:,} quotes were not fitted; --json lists each with its reason.")


def as_csv(results: list[Any]) -> str:
    """A row for each quote, with its model's parameters and its greeks; one for a failed smile."""
    rows = []
    for result in results:
        params = result.get("model", {}).get("params", {})
        shared = {name: value for name, value in params.items() if isinstance(value, float)}
        slices = _slice_parameters(params)
        if "model" not in result:
            rows.append({"id": _as_text(result["id"]), "status": result["status"]})
            continue
        nodes = _cube_nodes(result["model"])
        for smile in result["smiles"]:
            named = ("expiry", "tenor", "forward", "discount", "vol_type")
            terms = {name: smile[name] for name in named if name in smile}
            columns = {name[:-1]: smile[name] for name in ("strikes", "market_vols", "model_vols")}
            columns |= smile.get("greeks", {})
            head = {"id": _as_text(smile["id"]), "status": smile.get("status", result["status"])}
            head |= terms | shared | _at_node(nodes, smile)
            head |= slices.get(smile["expiry"], {})
            rows += [
                head | dict(zip(columns, row, strict=True))
                for row in zip(*columns.values(), strict=True)
            ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _slice_parameters(params: dict[str, Any]) -> dict[float, dict[str, float]]:
    """By expiry, those of a surface's slices that are single numbers."""
    return {
        piece["expiry"]: {n: v for n, v in piece.items() if n != "expiry" and isinstance(v, float)}
        for piece in params.get("slices", ())
    }


def _as_text(label: object) -> object:
    """A spreadsheet would run a label that begins like a formula."""
    if isinstance(label, str) and (label.lstrip()[:1] in set("=+-@") or label[:1] in set("\t\r")):
        return f"'{label}"
    return label


def _table(*headers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for header in headers:
        table.add_column(header, justify="left" if header in ("Smile", "Status") else "right")
    return table


def _summary(smile: dict[str, Any]) -> tuple[list[str], list[str]]:
    misses = [1e4 * (a - b) for a, b in zip(smile["model_vols"], smile["market_vols"], strict=True)]
    rmse, worst = math.hypot(*misses) / math.sqrt(len(misses)), max(map(abs, misses))
    terms = [f"{smile['expiry']:.4g}", f"{smile['forward']:.6g}", str(len(misses))]
    return terms, [f"{rmse:.2f}", f"{worst:.2f}"]
