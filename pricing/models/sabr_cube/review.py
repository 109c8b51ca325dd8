"""How well a fitted cube prices its own quotes, and what its user should be told about it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pricing.calibration.report import POOR_RMS_MISS, POOR_WORST_MISS, FitReport
from pricing.compiled import Floats
from pricing.models.sabr.review import warn_of_unsafe_prices
from pricing.models.sabr_cube.fitting import CubeFit, reaches_any_atm_vol
from pricing.models.sabr_cube.grid import Node, NodeGrid, swaption_name
from pricing.notices import Notice, PricingError

# A smile's own ATM vol is its node's if they agree to this share of themselves.
SAME_VOL = 1e-9
MOST_NAMED = 8
_POOR_CURE = (
    "The cube still hits its ATM vol. Give the far strikes lower `weights`, or try another "
    "`fixed.beta` and `shift`."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class CubeReview:
    """The cube's vol at each quote, the smiles that it follows poorly, and a report on all."""

    model_vols: Floats
    poor: set[int]
    unpriced: dict[int, PricingError]  # where no alpha gives the ATM vol
    report: FitReport


def review_cube(fit: CubeFit) -> CubeReview:
    """Judge a cube at its quotes. Caveats on single smiles go into its market's account."""
    market, own_vols = fit.market, fit.smile_fits.model_vols
    warn_of_unsafe_prices(fit.smile_fits)
    # The cube gives back a lone ATM quote, and a smile's own fit, unless found otherwise below.
    model_vols = np.where(np.repeat(market.counts == 1, market.counts), market.vols, own_vols)
    poor, unpriced = set[int](), dict[int, PricingError]()
    for number in fit.smile_sources.values():
        if (report := fit.reports[number]).is_poor:
            poor.add(number)
            market.warn(number, Notice("poor_fit", f"{report.notices[0].message} {_POOR_CURE}"))
        for notice in report.notices:
            if notice.code in ("at_bound", "not_converged"):
                market.warn(number, notice)
    for number in _needing_prices(fit):
        quotes, span = market.smile(number), market.span(number)
        try:
            smile = fit.cube.smile(fit.point(number))
        except PricingError as error:
            model_vols[span], unpriced[number] = math.nan, error
            poor.add(number)
            market.warn(number, Notice(error.code, error.message))
        else:
            model_vols[span] = smile.vols(quotes.strikes, quotes.convention)
    for number in fit.rejected:
        if _account_for_filling(fit, number, model_vols[market.span(number)]):
            poor.add(number)
    for number in market.errors:
        model_vols[market.span(number)] = math.nan
    report = _report(fit, model_vols, poor)
    return CubeReview(model_vols=model_vols, poor=poor, unpriced=unpriced, report=report)


def _needing_prices(fit: CubeFit) -> list[int]:
    """The smiles at which the cube may differ from their own fit, or their own ATM quote."""
    nodes, numbers = fit.nodes, set(fit.rejected)
    vols = nodes.atm_vols.tolist()
    for node, number in nodes.smiles.items():
        own, used = vols[number], vols[nodes.atm_sources[node]]
        if abs(own - used) > SAME_VOL * used:
            numbers.add(number)
            message = (
                f"Its ATM vol is {own:.6g}, but its node also has an ATM quote of its own, "
                f"{used:.6g}. The cube takes that, and only rho and nu from the smile."
            )
            fit.market.warn(number, Notice("atm_differs", message))
    if not reaches_any_atm_vol(fit.cube):
        numbers |= set(nodes.atm_sources.values()) - set(nodes.smiles.values())
    return sorted(numbers)


def _account_for_filling(fit: CubeFit, number: int, vols: Floats) -> bool:
    """Warn that a smile took its shape from its neighbours, and say whether that fits poorly."""
    quotes = fit.market.smile(number)
    misses = np.abs(vols / quotes.vols - 1.0)[quotes.weights > 0.0]
    message = f"{fit.rejected[number]} So its rho and nu were filled from its neighbours."
    if not (misses.size and np.isfinite(misses).all()):
        fit.market.warn(number, Notice("node_filled", message))
        return True
    rms = math.sqrt(float(np.mean(misses**2)))
    missed = f"miss its quotes by {rms:.1%} of their vols (root mean square)"
    fit.market.warn(number, Notice("node_filled", f"{message} They {missed}."))
    if is_poor := rms > POOR_RMS_MISS or bool(misses.max() > POOR_WORST_MISS):
        message = f"The rho and nu of its neighbours {missed}. Check its quotes."
        fit.market.warn(number, Notice("poor_fit", message))
    return is_poor


def _report(fit: CubeFit, model_vols: Floats, poor: set[int]) -> FitReport:
    market, kept = fit.market, [fit.reports[number] for number in fit.smile_sources.values()]
    priced = np.isfinite(model_vols)
    errors = np.abs(model_vols - market.vols)[priced]
    has_spread = priced & (market.bids <= market.asks)
    inside = ((market.bids <= model_vols) & (model_vols <= market.asks))[has_spread]
    quoted = {fit.cube.smile_grid.node(*fit.point(number)[:2]) for number in fit.rejected}
    return FitReport(
        rmse=math.sqrt(float(np.mean(errors**2))) if errors.size else math.nan,
        max_error=float(errors.max(initial=0.0)),
        converged=all(report.converged for report in kept),
        iterations=sum(report.iterations for report in fit.reports.values()),
        at_bounds=sorted({name for report in kept for name in report.at_bounds}),
        within_spread=float(inside.mean()) if inside.size else math.nan,
        std_errors={},
        is_poor=bool(poor),
        notices=hole_notices(fit.cube.atm_grid, fit.atm_filling.holes, "ATM vol")
        + hole_notices(fit.cube.smile_grid, fit.smile_filling.holes.keys() - quoted, "smile"),
        worst_quote=None,
        at_default_bounds=[],
    )


def hole_notices(grid: NodeGrid, nodes: Iterable[Node], what: str) -> list[Notice]:
    """Name the nodes of a grid that had no `what`."""
    if not (holes := sorted(nodes)):
        return []
    names = [swaption_name(grid.expiries[i], grid.tenors[j]) for i, j in holes[:MOST_NAMED]]
    more = f" and {len(holes) - MOST_NAMED} more" if len(holes) > MOST_NAMED else ""
    message = (
        f"There is no {what} at {', '.join(names)}{more}, so the neighbours' were interpolated."
    )
    return [Notice("hole_filled", message)]
