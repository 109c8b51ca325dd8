"""A picture of a calibration: quotes against the fit, the misses, and the density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.client import Client, SmilecalError
from app.display.cubes import is_cube, where_priced
from app.display.labels import label_of

MOST_SMILES = 12
_MODEL, _MARKET, _FAULT = "#1f6feb", "#24292f", "#cf222e"


def draw_fits(
    figure: Figure,
    client: Client,
    results: Sequence[Any],
    wanted: Sequence[int] | None = None,
    most: int = MOST_SMILES,
) -> None:
    """Fill a figure with a row for each smile that is `wanted`, by its place in the market.

    With none named it takes them all, or as many as `most`, evenly spaced.
    """
    smiles = {
        place + within: (result["model"], smile)
        for place, result in enumerate(results)
        for within, smile in enumerate(result["smiles"])
        if "model" in result and smile["strikes"] and "error" not in smile
    }
    if wanted is None:
        # A cube's lone ATM quotes have no shape to show.
        shaped = {n: s for n, s in smiles.items() if len(s[1]["strikes"]) > 1 or not is_cube(s[0])}
        smiles = shaped or smiles
        evenly = np.unique(np.linspace(0, len(smiles) - 1, most).round().astype(int))
        wanted = np.array(list(smiles))[evenly].tolist()
        if len(wanted) < len(smiles):
            figure.suptitle(f"{len(wanted)} of {len(smiles)} smiles, evenly spaced")
    figure.set_size_inches(13.0, 0.4 + 2.7 * len(wanted))
    figure.set_layout_engine("constrained")
    for number, axes in zip(wanted, figure.subplots(len(wanted), 3, squeeze=False), strict=True):
        model, smile = smiles[number]
        _draw_fit(client, model, smile, axes[0], axes[1])
        try:
            density = smile.get("density") or client.density(model, **where_priced(model, smile))
        except SmilecalError as error:
            axes[2].set_title(f"No density: {error.code}", loc="right", size=9)
        else:
            draw_density(density, axes[2])
        title = f"{label_of(smile, number)[:50]}, {smile['expiry']:.3g} years"
        axes[0].set_title(title, loc="left", weight="bold", parse_math=False)
        for panel in axes:
            _tidy(panel)


def _tidy(axes: Axes) -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_fit(client: Client, model: Any, smile: Any, vols: Axes, misses: Axes) -> None:
    strikes, market, fitted = (
        np.array(smile[n], float) for n in ("strikes", "market_vols", "model_vols")
    )
    kind = smile["vol_type"]
    scale, unit = (1e4, "bp") if kind == "normal" else (100.0, "%")
    grid = np.union1d(np.linspace(strikes[0], strikes[-1], 120), strikes)
    priced: Any = client.price(model, grid, **where_priced(model, smile), include=[])
    curve = np.array(priced[f"{kind}_vols"], float)
    if not np.allclose(curve[grid.searchsorted(strikes)], fitted):  # quoted with another shift
        grid, curve = strikes, fitted
    vols.plot(grid, scale * curve, color=_MODEL, label=model["type"])
    size = 4.0 if strikes.size < 40 else 1.8
    if "ask_vols" in smile:
        bids, asks = (scale * np.array(smile[side], float) for side in ("bid_vols", "ask_vols"))
        vols.vlines(strikes, bids, asks, color=_MARKET, alpha=0.3, linewidth=0.8)
    vols.plot(strikes, scale * market, "o", color=_MARKET, markersize=size, label="market")
    vols.axvline(smile["forward"], color="grey", linewidth=0.7, linestyle=":")
    vols.set_ylabel(f"{kind.capitalize()} vol, {unit}")
    vols.legend(frameon=False)
    misses.axhline(0.0, color="grey", linewidth=0.7)
    misses.plot(strikes, 1e4 * (fitted - market), "o", color=_MODEL, markersize=size)
    misses.set_ylabel("Model less market, bp")


def draw_density(density: Any, axes: Axes) -> None:
    """Draw the middle 99.6% of a density, with any part that is negative."""
    points, pdf, cdf = (np.array(density[name], float) for name in ("points", "pdf", "cdf"))
    shown = (np.abs(cdf - 0.5) < 0.498) | ((pdf < 0.0) & (cdf < 0.9999))
    axes.fill_between(points[shown], pdf[shown], color=_MODEL, alpha=0.15)
    axes.plot(points[shown], pdf[shown], color=_MODEL)
    if shown.any():
        for low, high in np.clip(density["negative_regions"], *points[shown][[0, -1]]):
            axes.axvspan(low, high, color=_FAULT, alpha=0.15)
    axes.set_ylabel("Density")
    _tidy(axes)
    atom = density["atoms"][0]
    if abs(atom["probability"]) >= 1e-4:
        width = np.ptp(points[shown]) if shown.any() else 0.0
        place = "near 0" if 0.0 < abs(atom["at"]) < 1e-3 * width else f"at {atom['at']:.4g}"
        axes.set_title(f"Mass {atom['probability']:.2%} {place}", loc="right", size=9)
