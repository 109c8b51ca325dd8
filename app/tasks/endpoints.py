"""The routes that compute. One entry here gives a route its handler, its docs and its warm-up."""

from pathlib import Path
from typing import NamedTuple

from app.tasks.arbitrage import plan_arbitrage
from app.tasks.beta import plan_beta
from app.tasks.calibrate import plan_calibrate
from app.tasks.convert import plan_convert
from app.tasks.exotics.planning import plan_compare, plan_exotics
from app.tasks.fx import plan_fx
from app.tasks.importing import plan_import, read_upload
from app.tasks.price import plan_density, plan_price
from app.tasks.reduce import plan_reduce
from app.tasks.remark import plan_interpolate, plan_remark
from app.tasks.risk.planning import plan_risk
from app.tasks.shared.plan import Task
from app.tasks.surface_grid import plan_surface
from app.tasks.trees import plan_trees
from schemas.arbitrage import ArbitrageReply, ArbitrageRequest
from schemas.calibration import CalibrateReply, CalibrateRequest
from schemas.exotics import CompareReply, CompareRequest, ExoticPrice, ExoticsRequest
from schemas.fx import FxReply, FxRequest
from schemas.importing import ImportOptions, ImportReply
from schemas.marking import BetaReply, BetaRequest, InterpolateRequest, MarkedModel, RemarkRequest
from schemas.pricing import (
    ConvertRequest,
    Density,
    DensityRequest,
    PriceReply,
    PriceRequest,
    Quoted,
    SurfaceReply,
    SurfaceRequest,
)
from schemas.reduction import ReduceReply, ReduceRequest
from schemas.risk import RiskReply, RiskRequest
from schemas.trees import TreeReply, TreeRequest

_SAMPLES = Path(__file__).parents[1] / "samples"


class Endpoint(NamedTuple):
    name: str
    summary: str
    task: Task
    reply: type
    warms: bool = True  # False if it is slow anyway, and may load what it needs on first use

    @property
    def path(self) -> str:
        return f"/v1/{self.name}"

    def examples(self) -> dict[str, bytes]:
        """The synthetic requests in `app/samples` whose names begin with this route's."""
        samples = sorted(_SAMPLES.iterdir())
        return {
            file.name.removeprefix(f"{self.name}-").rpartition(".")[0]: file.read_bytes()
            for file in samples
            if file.name.startswith(f"{self.name}-")
        }


CALIBRATE = Endpoint(
    "calibrate",
    "Fit a model to market smiles",
    Task(CalibrateRequest, plan_calibrate),
    CalibrateReply,
)
# Its body is a file, and its schema that of the query.
IMPORT = Endpoint(
    "import",
    "Read a market from a CSV, TSV, xlsx, xls or ods file",
    Task(ImportOptions, plan_import, read_upload),
    ImportReply,
)
ENDPOINTS = (
    CALIBRATE,
    Endpoint(
        "price", "Prices, vols and greeks of a model", Task(PriceRequest, plan_price), PriceReply
    ),
    Endpoint("density", "A model's density at expiry", Task(DensityRequest, plan_density), Density),
    Endpoint(
        "surface",
        "Implied and local vols on a grid",
        Task(SurfaceRequest, plan_surface),
        SurfaceReply,
    ),
    Endpoint(
        "arbitrage",
        "Check quotes for arbitrage, and repair them",
        Task(ArbitrageRequest, plan_arbitrage),
        ArbitrageReply,
    ),
    Endpoint(
        "convert",
        "Turn prices, Black vols and normal vols into each other",
        Task(ConvertRequest, plan_convert),
        Quoted,
    ),
    Endpoint(
        "risk",
        "A book's value, greeks, quote sensitivities, hedges and scenarios",
        Task(RiskRequest, plan_risk),
        RiskReply,
    ),
    Endpoint(
        "remark",
        "Move a SABR document to a new forward and ATM vol",
        Task(RemarkRequest, plan_remark),
        MarkedModel,
    ),
    Endpoint(
        "interpolate",
        "SABR at an expiry between fitted ones",
        Task(InterpolateRequest, plan_interpolate),
        MarkedModel,
    ),
    Endpoint("beta", "Beta from a history of ATM vols", Task(BetaRequest, plan_beta), BetaReply),
    Endpoint(
        "reduce",
        "The effective SABR model of another stochastic vol model",
        Task(ReduceRequest, plan_reduce),
        ReduceReply,
    ),
    Endpoint(
        "exotics",
        "A barrier, Asian or European option, by simulation or on a tree",
        Task(ExoticsRequest, plan_exotics),
        ExoticPrice,
        warms=False,
    ),
    Endpoint(
        "compare",
        "One exotic under several models",
        Task(CompareRequest, plan_compare),
        CompareReply,
        warms=False,
    ),
    Endpoint(
        "trees", "An implied binomial or trinomial tree", Task(TreeRequest, plan_trees), TreeReply
    ),
    Endpoint("fx", "Turn FX quotes by delta into a market", Task(FxRequest, plan_fx), FxReply),
)
