"""How values at points of a cube move with its nodes, and with the quotes behind them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing.calibration.sensitivity import value_sensitivities
from pricing.calibration.stages import Model
from pricing.compiled import Floats
from pricing.market.atm import atm_vol, atm_vol_slopes
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr_cube.fitting import CubeFit
from pricing.models.sabr_cube.grid import NodeGrid
from pricing.models.sabr_cube.model import SabrCube, SwapPoint
from pricing.models.sabr_cube.nodes import converted_atm_vol
from pricing.smile.greeks import BUMP
from pricing.smile.smile import Move, Smile
from pricing.vanilla.vols import VolConvention


class Slopes(NamedTuple):
    """Derivatives by the ATM vol, rho and nu, each with the other two held."""

    atm_vol: Floats
    rho: Floats
    nu: Floats


def point_slopes(
    smile: Smile, values_of: Callable[[Smile], Floats], convention: VolConvention
) -> Slopes:
    """Differentiate some values on one smile. Alpha moves so as to hold the ATM vol."""

    def slopes(name: str, scale: float | None) -> tuple[Floats, float]:
        step = BUMP * (scale or 1.0)
        up, down = (smile.moved(Move(**{name: move})) for move in (step, -step))
        rise = up.atm_vol(convention) - down.atm_vol(convention)
        return (values_of(up) - values_of(down)) / (2.0 * step), rise / (2.0 * step)

    dynamics = smile.dynamics
    by_level, atm_by_level = slopes("level", dynamics.level_scale)
    by_rho, atm_by_rho = slopes("correlation", dynamics.correlation_scale)
    by_nu, atm_by_nu = slopes("vol_of_vol", dynamics.vol_of_vol_scale)
    vega = by_level / np.float64(atm_by_level)
    return Slopes(vega, by_rho - vega * atm_by_rho, by_nu - vega * atm_by_nu)


def node_slopes(cube: SabrCube, points: list[SwapPoint], slopes: list[Slopes]) -> Slopes:
    """Share the slopes of one value at each point out among the nodes, and add them up."""

    def shared(grid: NodeGrid, figures: list[Floats]) -> Floats:
        totals = np.zeros(grid.shape)
        for point, figure in zip(points, figures, strict=True):
            for node, share in grid.shares(point.expiry, point.tenor).items():
                totals[node] += share * figure
        return totals

    return Slopes(
        shared(cube.atm_grid, [each.atm_vol for each in slopes]),
        shared(cube.smile_grid, [each.rho for each in slopes]),
        shared(cube.smile_grid, [each.nu for each in slopes]),
    )


class QuoteSlopes(NamedTuple):
    """A value's derivatives with the cube fitted again."""

    by_quote: Floats  # by the market's columns, each in its own kind of vol
    by_atm_node: Floats  # with all the quotes of that node moved together, so spreads are held


def quote_slopes(fit: CubeFit, slopes: Slopes, by_vega: bool) -> QuoteSlopes:
    """Carry a value's slopes by the nodes back to the quotes.

    `by_vega` says that the fit's weights are vegas, and so move with the quotes.
    """
    market, grid = fit.market, fit.cube.atm_grid
    by_atm_node, by_quote = fit.atm_filling.passed_on(slopes.atm_vol), np.zeros(market.vols.size)
    for node, number in fit.nodes.atm_sources.items():
        if by_atm_node[node] and market.counts[number]:
            by_own_atm = by_atm_node[node] * _cube_vol_per_own(fit, number)
            by_quote[market.span(number)] += by_own_atm * atm_vol_slopes(market.smile(number))
    by_rho, by_nu = map(fit.smile_filling.passed_on, (slopes.rho, slopes.nu))
    for node, number in fit.smile_sources.items():
        if by_rho[node] or by_nu[node]:
            expiry, tenor, _ = fit.point(number)
            worth = partial(_linear_in_shape, by_rho[node], by_nu[node], expiry)
            stages = fit.smile_fits.stages(number)
            through_shape = value_sensitivities(market, stages, worth, expiry, by_vega)
            by_quote += through_shape
            together = through_shape.sum() / _cube_vol_per_own(fit, number)
            by_atm_node[grid.node(expiry, tenor)] += together
    return QuoteSlopes(by_quote, by_atm_node)


def _linear_in_shape(by_rho: float, by_nu: float, expiry: float, model: Model, *_: float) -> float:
    smile = model.smile(expiry)
    assert isinstance(smile, SabrSmile)
    return by_rho * smile.params.rho + by_nu * smile.params.nu


def _cube_vol_per_own(fit: CubeFit, number: int) -> float:
    """The move of a node's ATM vol in the cube's kind of vol, for a unit move in its own kind."""
    quotes, convention = fit.market.smile(number), fit.cube.convention
    if quotes.convention == convention:
        return 1.0
    vol = atm_vol(quotes)[0]
    up, down = (converted_atm_vol(quotes, vol * (1.0 + s), convention) for s in (BUMP, -BUMP))
    return (up - down) / (2.0 * BUMP * vol)
