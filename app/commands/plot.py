"""A picture of a calibration: quotes against the fit, the misses, and the density."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.client import Client
from app.commands.connection import stderr
from app.commands.tables import label_of

MOST_SMILES = 12
_MODEL, _MARKET, _FAULT = "#1f6feb", "#24292f", "#cf222e"


def draw(client: Client, results: list[Any], path: Path) -> None:
    smiles = [(r["model"], s) for r in results if "model" in r for s in r["smiles"] if s["strikes"]]
    chosen = np.unique(np.linspace(0, len(smiles) - 1, MOST_SMILES).round().astype(int)).tolist()
    if len(chosen) < len(smiles):
        stderr.print(f"The plot shows {len(chosen)} of {len(smiles)} smiles, evenly spaced.")
    figure = Figure(figsize=(13.0, 0.4 + 2.7 * len(chosen)), layout="constrained")
    for number, axes in zip(chosen, figure.subplots(len(chosen), 3, squeeze=False), strict=True):
        model, smile = smiles[number]
        _draw_fit(client, model, smile, axes[0], axes[1])
        if smile.get("density"):
            _draw_density(smile["density"], axes[2])
        axes[0].set_title(label_of(smile, number)[:60], loc="left", weight="bold", parse_math=False)
        for panel in axes:
            panel.grid(alpha=0.25)
            panel.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


def _draw_fit(client: Client, model: Any, smile: Any, vols: Axes, misses: Axes) -> None:
    strikes, market, fitted = (np.array(smile[n]) for n in ("strikes", "market_vols", "model_vols"))
    kind = smile["vol_type"]
    scale, unit = (1e4, "bp") if kind == "normal" else (100.0, "%")
    grid = np.union1d(np.linspace(strikes[0], strikes[-1], 120), strikes)
    priced: Any = client.price(model, grid, expiry=smile["expiry"], include=[])
    curve = np.array(priced[f"{kind}_vols"], float)
    if not np.allclose(curve[grid.searchsorted(strikes)], fitted):  # quoted with another shift
        grid, curve = strikes, fitted
    vols.plot(grid, scale * curve, color=_MODEL, label=model["type"])
    size = 4.0 if strikes.size < 40 else 1.8
    vols.plot(strikes, scale * market, "o", color=_MARKET, markersize=size, label="market")
    vols.axvline(smile["forward"], color="grey", linewidth=0.7, linestyle=":")
    vols.set_ylabel(f"{kind.capitalize()} vol, {unit}")
    vols.legend(frameon=False)
    misses.axhline(0.0, color="grey", linewidth=0.7)
    misses.plot(strikes, 1e4 * (fitted - market), "o", color=_MODEL, markersize=size)
    misses.set_ylabel("Model less market, bp")


def _draw_density(density: Any, axes: Axes) -> None:
    points, pdf, cdf = (np.array(density[name], float) for name in ("points", "pdf", "cdf"))
    shown = (np.abs(cdf - 0.5) < 0.498) | ((pdf < 0.0) & (cdf < 0.9999))
    axes.fill_between(points[shown], pdf[shown], color=_MODEL, alpha=0.15)
    axes.plot(points[shown], pdf[shown], color=_MODEL)
    if shown.any():
        for low, high in np.clip(density["negative_regions"], *points[shown][[0, -1]]):
            axes.axvspan(low, high, color=_FAULT, alpha=0.15)
    axes.set_ylabel("Density")
    atom = density["atoms"][0]
    if abs(atom["probability"]) >= 1e-4:
        axes.set_title(f"Mass {atom['probability']:.2%} at {atom['at']:.4g}", loc="right", size=9)
