"""The routes that compute. One entry here gives a route its handler, its docs and its warm-up.

Each route imports its code when first used, so that a single call loads no other route's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from app.tasks.shared.plan import Task

_SAMPLES = Path(__file__).parents[1] / "samples"
_Loader = Callable[[], tuple[Task, type]]


@dataclass(frozen=True, slots=True)
class Endpoint:
    """A route: what it is called, the task that it runs and the type of its reply."""

    name: str
    summary: str
    load: _Loader
    warms: bool  # False if it is slow anyway, and may load its kernels on first use

    @property
    def path(self) -> str:
        return f"/v1/{self.name}"

    @property
    def task(self) -> Task:
        return self.load()[0]

    @property
    def reply(self) -> type:
        return self.load()[1]

    def examples(self) -> dict[str, bytes]:
        """Read the synthetic requests in `app/samples` whose names begin with this route's."""
        samples = sorted(_SAMPLES.iterdir())
        return {
            file.name.removeprefix(f"{self.name}-").rpartition(".")[0]: file.read_bytes()
            for file in samples
            if file.name.startswith(f"{self.name}-")
        }


def _route(name: str, summary: str, *, warms: bool = True) -> Callable[[_Loader], Endpoint]:
    return lambda load: Endpoint(name, summary, cache(load), warms)


@_route("calibrate", "Fit a model to market smiles")
def _calibrate() -> tuple[Task, type]:
    from app.tasks.calibrate import plan_calibrate
    from schemas.calibration import CalibrateReply, CalibrateRequest

    return Task(CalibrateRequest, plan_calibrate), CalibrateReply


@_route("price", "Prices, vols and greeks of a model")
def _price() -> tuple[Task, type]:
    from app.tasks.price import plan_price
    from schemas.pricing import PriceReply, PriceRequest

    return Task(PriceRequest, plan_price), PriceReply


@_route("density", "A model's density at expiry")
def _density() -> tuple[Task, type]:
    from app.tasks.price import plan_density
    from schemas.pricing import Density, DensityRequest

    return Task(DensityRequest, plan_density), Density


@_route("surface", "Implied and local vols on a grid")
def _surface() -> tuple[Task, type]:
    from app.tasks.surface_grid import plan_surface
    from schemas.pricing import SurfaceReply, SurfaceRequest

    return Task(SurfaceRequest, plan_surface), SurfaceReply


@_route("arbitrage", "Check quotes for arbitrage, and repair them")
def _arbitrage() -> tuple[Task, type]:
    from app.tasks.arbitrage import plan_arbitrage
    from schemas.arbitrage import ArbitrageReply, ArbitrageRequest

    return Task(ArbitrageRequest, plan_arbitrage), ArbitrageReply


@_route("convert", "Turn prices, Black vols and normal vols into each other")
def _convert() -> tuple[Task, type]:
    from app.tasks.convert import plan_convert
    from schemas.pricing import ConvertRequest, Quoted

    return Task(ConvertRequest, plan_convert), Quoted


@_route("risk", "A book's value, greeks, quote sensitivities, hedges and scenarios")
def _risk() -> tuple[Task, type]:
    from app.tasks.risk.planning import plan_risk
    from schemas.risk import RiskReply, RiskRequest

    return Task(RiskRequest, plan_risk), RiskReply


@_route("remark", "Move a SABR document to a new forward and ATM vol")
def _remark() -> tuple[Task, type]:
    from app.tasks.remark import plan_remark
    from schemas.marking import MarkedModel, RemarkRequest

    return Task(RemarkRequest, plan_remark), MarkedModel


@_route("interpolate", "SABR at an expiry between fitted ones")
def _interpolate() -> tuple[Task, type]:
    from app.tasks.remark import plan_interpolate
    from schemas.marking import InterpolateRequest, MarkedModel

    return Task(InterpolateRequest, plan_interpolate), MarkedModel


@_route("beta", "Beta from a history of ATM vols")
def _beta() -> tuple[Task, type]:
    from app.tasks.beta import plan_beta
    from schemas.marking import BetaReply, BetaRequest

    return Task(BetaRequest, plan_beta), BetaReply


@_route("reduce", "The effective SABR model of another stochastic vol model")
def _reduce() -> tuple[Task, type]:
    from app.tasks.reduce import plan_reduce
    from schemas.reduction import ReduceReply, ReduceRequest

    return Task(ReduceRequest, plan_reduce), ReduceReply


@_route("exotics", "A barrier, Asian or European option, by simulation or on a tree", warms=False)
def _exotics() -> tuple[Task, type]:
    from app.tasks.exotics.planning import plan_exotics
    from schemas.exotics import ExoticPrice, ExoticsRequest

    return Task(ExoticsRequest, plan_exotics), ExoticPrice


@_route("compare", "One exotic under several models", warms=False)
def _compare() -> tuple[Task, type]:
    from app.tasks.exotics.planning import plan_compare
    from schemas.exotics import CompareReply, CompareRequest

    return Task(CompareRequest, plan_compare), CompareReply


@_route("trees", "An implied binomial or trinomial tree")
def _trees() -> tuple[Task, type]:
    from app.tasks.trees import plan_trees
    from schemas.trees import TreeReply, TreeRequest

    return Task(TreeRequest, plan_trees), TreeReply


@_route("fx", "Turn FX quotes by delta into a market")
def _fx() -> tuple[Task, type]:
    from app.tasks.fx import plan_fx
    from schemas.fx import FxReply, FxRequest

    return Task(FxRequest, plan_fx), FxReply


@_route("caps", "Strip flat cap vols to a market of caplet smiles")
def _caps() -> tuple[Task, type]:
    from app.tasks.caps.planning import plan_caps
    from schemas.caps import CapsReply, CapsRequest

    return Task(CapsRequest, plan_caps), CapsReply


@_route("import", "Read a market from a file: text, a workbook, JSON, Parquet or an archive")
def _import() -> tuple[Task, Any]:
    from app.tasks.importing import plan_import, read_upload
    from schemas.importing import ImportOptions, ImportOutcome

    return Task(ImportOptions, plan_import, read_upload), ImportOutcome


CALIBRATE = _calibrate
IMPORT = _import  # its body is a file, and its schema that of the query
ENDPOINTS = (
    _calibrate,
    _price,
    _density,
    _surface,
    _arbitrage,
    _convert,
    _risk,
    _remark,
    _interpolate,
    _beta,
    _reduce,
    _exotics,
    _compare,
    _trees,
    _fx,
    _caps,
)
