"""Calibrate a cube: rho and nu at each smile with its ATM vol matched, and then the holes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pricing.calibration.report import FitReport
from pricing.compiled import Flags, Floats
from pricing.market.quotes import Market
from pricing.models.sabr.base import barrier_of
from pricing.models.sabr.fitting import SabrFits, SabrOptions, fit_sabr
from pricing.models.sabr_cube.grid import Filling, Node, NodeGrid, filling_of
from pricing.models.sabr_cube.model import QuotedOffsets, SabrCube, SwapPoint
from pricing.models.sabr_cube.nodes import CubeMarket, Nodes, nodes_of
from pricing.notices import PricingError

# Stands in a market's errors while the smiles are fitted, so that lone ATM quotes are passed over.
_LONE = PricingError("too_few_quotes", "It is one ATM quote.")


@dataclass(frozen=True, slots=True, kw_only=True)
class CubeFit:
    """A fitted cube, with where each of its numbers came from. Smiles go by their numbers."""

    cube: SabrCube
    market: Market  # the quotes that were used; its errors are the smiles that gave nothing
    tenors: Floats
    nodes: Nodes
    atm_filling: Filling
    smile_fits: SabrFits
    reports: dict[int, FitReport]  # of the smiles whose own fit ended anywhere
    smile_sources: dict[Node, int]  # on the smiles' grid: those whose own fit is in the cube
    smile_filling: Filling
    rejected: dict[int, str]  # why each other smile's is not

    def point(self, number: int) -> SwapPoint:
        """Return where one of the market's smiles is."""
        market = self.market
        return SwapPoint(
            float(market.expiries[number]),
            float(self.tenors[number]),
            float(market.forwards[number]),
        )


def fit_cube(quoted: CubeMarket, options: SabrOptions) -> CubeFit:
    """Fit a cube to a market. A smile of one quote gives only an ATM vol."""
    market, tenors = quoted.copy(), quoted.tenors
    nodes = nodes_of(market, tenors)
    options = _with_one_backbone(options, market, nodes)
    to_fit = market.copy()
    to_fit.errors.update(dict.fromkeys(np.flatnonzero(market.counts == 1).tolist(), _LONE))
    fits = fit_sabr(to_fit, options)
    reports = fits.reports()
    rejected = _rejected(fits, reports, list(nodes.smiles.values()))

    has_atm, atm_vols = _marked(nodes.grid, nodes.atm_sources), np.zeros(nodes.grid.shape)
    atm_vols[_indices(nodes.atm_sources)] = nodes.atm_vols[list(nodes.atm_sources.values())]
    atm_filling = filling_of(nodes.grid, has_atm)

    grid, sources = _smile_grid(nodes, rejected)
    if sources:
        filling = filling_of(grid, _marked(grid, sources))
        rhos, nus, *offsets = map(filling.filled, _smile_matrices(fits, grid, sources))
    else:
        grid, filling, offsets = nodes.grid, Filling({}), []
        rhos, nus = (np.full(grid.shape, held) for held in _held_shape(options, fits, rejected))
    cube = SabrCube(
        method=options.method,
        settings=options.settings,
        beta=options.constraints.fixed["beta"],
        shift=options.shift,
        convention=nodes.convention,
        atm_grid=nodes.grid,
        atm_vols=atm_filling.filled(atm_vols),
        smile_grid=grid,
        rhos=rhos,
        nus=nus,
        quoted=QuotedOffsets(*offsets) if offsets else None,
    )
    return CubeFit(
        cube=cube,
        market=replace(fits.market, errors=market.errors),
        tenors=tenors,
        nodes=nodes,
        atm_filling=atm_filling,
        smile_fits=fits,
        reports=reports,
        smile_sources=sources,
        smile_filling=filling,
        rejected=rejected,
    )


def _with_one_backbone(options: SabrOptions, market: Market, nodes: Nodes) -> SabrOptions:
    """Settle one shift and one beta, or rho and nu would mean something else at each node."""
    shift = options.shift
    if shift is None:
        shift = float(market.shifts[market.usable()].max()) or None
    usual_beta = 0.5 if shift else 0.0 if nodes.convention.normal else 1.0
    fixed = {"beta": usual_beta, **options.constraints.fixed}
    constraints = replace(options.constraints, fixed=fixed)
    return replace(options, constraints=constraints, shift=shift, match_atm=True)


def _rejected(fits: SabrFits, reports: dict[int, FitReport], smiles: list[int]) -> dict[int, str]:
    """The smiles whose fit would spoil its neighbours, each with the reason."""
    failed, doubtful = {}, {}
    for number in smiles:
        if (report := reports.get(number)) is None:
            failed[number] = f"Its own fit failed. {fits.market.errors[number].message}"
        elif report.at_bounds:
            params = fits.smile(number).params
            ends = " and ".join(f"`{n}` at {getattr(params, n):.4g}" for n in report.at_bounds)
            doubtful[number] = f"Its own fit ended on a bound, with {ends}."
        elif not report.converged:
            doubtful[number] = "Its own fit did not converge."
    has_better = len(failed) + len(doubtful) < len(smiles)
    return failed | doubtful if has_better else failed


def _smile_grid(nodes: Nodes, rejected: dict[int, str]) -> tuple[NodeGrid, dict[Node, int]]:
    """The grid of all smiles, and the places on it of those that are kept."""
    rows, columns = np.array(list(nodes.smiles), np.int64).reshape(-1, 2).T
    expiries, tenors = np.take(nodes.grid.expiries, rows), np.take(nodes.grid.tenors, columns)
    grid = NodeGrid.through(expiries.tolist(), tenors.tolist())
    places = zip(grid.nodes(expiries, tenors), nodes.smiles.values(), strict=True)
    return grid, {node: number for node, number in places if number not in rejected}


def _smile_matrices(fits: SabrFits, grid: NodeGrid, sources: dict[Node, int]) -> Floats:
    """Rho, nu, and the lowest and highest offsets that were fitted; 0 in the holes."""
    market, numbers = fits.market, np.array(list(sources.values()))
    _, _, rhos, nus = fits.optima.values[numbers].T
    fitted = np.flatnonzero(market.weights > 0.0)
    edges, forwards = fitted.searchsorted(market.starts), market.forwards[numbers]
    lowest = market.strikes[fitted[edges[numbers]]] - forwards
    highest = market.strikes[fitted[edges[numbers + 1] - 1]] - forwards
    matrices = np.zeros((4, *grid.shape))
    rows, columns = _indices(sources)
    matrices[:, rows, columns] = rhos, nus, lowest, highest
    return matrices


def _held_shape(options: SabrOptions, fits: SabrFits, rejected: dict[int, str]) -> list[float]:
    """Rho and nu for a cube with no fitted smile, which only the caller can give."""
    held = dict.fromkeys(options.method.zero_parameters, 0.0) | dict(options.constraints.fixed)
    if "rho" in held and "nu" in held:
        return [held["rho"], held["nu"]]
    if rejected:
        first = fits.market.errors[min(rejected)]
        raise PricingError(first.code, f"No smile could be fitted. The first: {first.message}")
    message = (
        "Every smile is one ATM quote, so nothing sets rho and nu. Add a smile of three or more "
        "quotes, or give `fixed.rho` and `fixed.nu`."
    )
    raise PricingError("too_few_quotes", message)


def _indices(sources: dict[Node, int]) -> tuple[tuple[int, ...], ...]:
    return tuple(zip(*sources, strict=True))


def _marked(grid: NodeGrid, sources: dict[Node, int]) -> Flags:
    flags = np.zeros(grid.shape, np.bool_)
    flags[_indices(sources)] = True
    return flags


def reaches_any_atm_vol(cube: SabrCube) -> bool:
    """Say whether alpha can be solved at every node, with no need to try.

    With no barrier the ATM price is proportional to alpha. A formula's factor on it is
    1 + (2 - 3 rho^2) nu^2 T / 24, which must stay positive.
    """
    if cube.method.needs_barrier or barrier_of(cube.beta, cube.shift) is not None:
        return False
    if not cube.convention.normal:
        return False
    steep = np.abs(cube.rhos).max() > math.sqrt(2.0 / 3.0)
    return not steep or float(cube.nus.max()) ** 2 * cube.atm_grid.expiries[-1] < 12.0
