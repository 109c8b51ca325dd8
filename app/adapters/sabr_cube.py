"""The SABR swaption cube in the service."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from app.adapters.model_type import Fitted, ModelType, Priced, constraints_of, vol_fields
from app.adapters.sabr import SABR, method_settings
from app.protocol.problems import bad_field
from pricing.compiled import Floats, floats
from pricing.market.quotes import Market
from pricing.models.sabr.base import check_parameter
from pricing.models.sabr.fitting import SabrOptions
from pricing.models.sabr.methods import METHODS
from pricing.models.sabr_cube.fitting import CubeFit, fit_cube
from pricing.models.sabr_cube.grid import NodeGrid, filling_of
from pricing.models.sabr_cube.model import QuotedOffsets, SabrCube, SwapPoint
from pricing.models.sabr_cube.nodes import CubeMarket
from pricing.models.sabr_cube.review import CubeReview, review_cube
from pricing.notices import InputError, Notice
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas import market as wire
from schemas.sabr import SabrSpec
from schemas.sabr_cube import CubeDocument, CubeGrid, CubeSpec
from schemas.times import TimeError, years_of

# A label such as 5Yx10Y, 5Y x 10Y or USD 18M/2Y, with the tenor as its group.
_SWAPTION = re.compile(r"\d[DWMY] ?[X×/] ?((?:\d{1,3}[MY]){1,2})$")  # noqa: RUF001
_NO_TENOR = "A cube needs each smile's `tenor`, the length of its swap. Give it, as in `10Y`."
# No swap rate is this large in decimals, so it is in percent or bp.
LARGEST_RATE = 1.0
# Nor is any ATM vol of one.
LARGEST_VOLS = {"normal": 0.2, "black": 10.0}


@dataclass(frozen=True, slots=True, kw_only=True)
class FittedCube(Fitted):
    """A calibrated cube. It is fit number 0, but its `stages` are by smile number."""

    fit: CubeFit
    review: CubeReview


class CubeType(ModelType[CubeSpec, CubeDocument]):
    """The model type `sabr_cube`. Its documents are priced through `priced_in`."""

    def __init__(self) -> None:
        self.info = {
            **SABR.info,
            "type": "sabr_cube",
            "description": "SABR at any expiry and tenor, from an ATM matrix and sparser smiles.",
            "fits": "cube",
            "parameters": [
                {**each, "description": "The backbone's exponent, which is the same everywhere."}
                if each["name"] == "beta"
                else each
                for each in SABR.info["parameters"]
                if each["name"] != "alpha"
            ],
        }

    def fit(self, spec: CubeSpec, market: Market, spot: float | None) -> FittedCube:
        assert isinstance(market, CubeMarket)  # as `with_tenors` makes it
        options = SabrOptions(
            method=METHODS[spec.method],
            settings=method_settings(METHODS, spec),
            constraints=constraints_of(spec.fixed, spec.bounds, spec.initial),
            shift=spec.shift,
            in_prices=spec.objective == "price",
        )
        try:
            fit = fit_cube(market, options)
        except InputError as error:
            if error.field != "smiles":
                raise
            raise bad_field(error.code, error.message, "market", "smiles") from None
        review = review_cube(fit)
        return FittedCube(
            market=fit.market,
            spot=None,
            model_vols=review.model_vols,
            documents={0: cube_document(fit.cube, spec.method)},
            reports={0: review.report},
            smile=lambda number: fit.cube.smile(fit.point(number)),
            stages=fit.smile_fits.stages,
            fit=fit,
            review=review,
        )

    def pricer(self, document: CubeDocument) -> Callable[[float | None], Priced]:
        message = (
            "This route takes one smile, and a cube has one for every swap. Price the cube at an "
            "`expiry`, `tenor` and `forward` with /v1/price, and send the `model` of that reply."
        )
        raise bad_field("missing_field", message, "model")

    def seconds_to_fit(self, spec: CubeSpec, market: Market) -> float:
        each = SabrSpec(type="sabr", method=spec.method, shift=spec.shift, objective=spec.objective)
        return 2e-3 + 2.0 * SABR.seconds_to_fit(each, market)

    def seconds_to_solve(self, model: CubeSpec | CubeDocument) -> float:
        return METHODS[model.method].seconds + 1e-4


CUBE = CubeType()


def tenor_of(smile: wire.Smile) -> float:
    """Return a smile's tenor in years, from its `tenor` or an `id` such as 5Yx10Y; else NaN."""
    if smile.tenor is not None:
        return _years(smile.tenor)
    found = _SWAPTION.search(smile.id.upper()) if isinstance(smile.id, str) else None
    return _years(found[1]) if found else math.nan


@lru_cache(maxsize=256)
def _years(tenor: float | str) -> float:
    try:
        return years_of(tenor, None)
    except TimeError:  # cleaning fails that smile, and says why
        return math.nan


def with_tenors(market: Market, given: wire.Market) -> CubeMarket:
    """Return a market with its smiles' tenors. One that lacks a tenor fails, or all are refused."""
    tenors = floats([tenor_of(smile) for smile in given.smiles])
    lacking = [n for n in np.flatnonzero(np.isnan(tenors)).tolist() if n not in market.errors]
    if lacking and len(lacking) + len(market.errors) == len(market):
        raise bad_field("missing_field", _NO_TENOR, "market", "smiles", lacking[0], "tenor")
    market.errors.update(dict.fromkeys(lacking, InputError("missing_field", _NO_TENOR, "tenor")))
    return CubeMarket.of(market, tenors)


def cube_of(document: CubeDocument) -> SabrCube:
    """Return a document's cube, with any holes filled."""
    method, shapes = METHODS[document.method], document.smile
    _check(document, "beta", [[document.beta]], "")
    _check(document, "rho", shapes.rho, "smile")
    _check(document, "nu", shapes.nu, "smile")
    vol_shift = (document.shift or 0.0) if document.vol_shift is None else document.vol_shift
    quoted = None
    if shapes.lowest and shapes.highest:
        quoted = QuotedOffsets(_filled(shapes, shapes.lowest), _filled(shapes, shapes.highest))
    return SabrCube(
        method=method,
        settings=method_settings(METHODS, document),
        beta=document.beta,
        shift=document.shift,
        convention=NORMAL if document.vol_type == "normal" else VolConvention(False, vol_shift),
        atm_grid=grid_of(document.atm),
        atm_vols=_filled(document.atm, document.atm.vols),
        smile_grid=grid_of(shapes),
        rhos=_filled(shapes, shapes.rho),
        nus=_filled(shapes, shapes.nu),
        quoted=quoted,
    )


def _check(document: CubeDocument, name: str, rows: list[list[Any]], owner: str) -> None:
    method = METHODS[document.method]
    if name == "beta" or name in method.zero_parameters:
        for value in {value for row in rows for value in row} - {None}:
            try:
                check_parameter(method, name, value, owner)
            except InputError as error:
                raise InputError(error.code, error.message, f"{owner}.{name}".strip(".")) from None


def grid_of(given: CubeGrid) -> NodeGrid:
    """Return the grid of one of a document's matrices."""
    return NodeGrid(tuple(given.expiries), tuple(given.tenors))


def _filled(given: CubeGrid, rows: list[list[float | None]]) -> Floats:
    values = np.array(rows, float)
    return filling_of(grid_of(given), ~np.isnan(values)).filled(values)


def cube_document(cube: SabrCube, method: str) -> dict[str, Any]:
    """Return the document of a cube whose method has this name."""
    atm, smile = cube.atm_grid, cube.smile_grid
    matrices = {"rho": cube.rhos, "nu": cube.nus, **(cube.quoted._asdict() if cube.quoted else {})}
    return {
        "type": "sabr_cube",
        "method": method,
        **cube.settings,
        "beta": cube.beta,
        "shift": cube.shift,
        **vol_fields(cube.convention, cube.shift),
        "atm": {"expiries": atm.expiries, "tenors": atm.tenors, "vols": cube.atm_vols.tolist()},
        "smile": {"expiries": smile.expiries, "tenors": smile.tenors}
        | {name: matrix.tolist() for name, matrix in matrices.items()},
    }


def unit_notices(cube: SabrCube) -> list[Notice]:
    """Warn of an ATM matrix that cannot be in decimals."""
    if (largest := float(cube.atm_vols.max())) <= LARGEST_VOLS[cube.convention.name]:
        return []
    message = (
        f"The ATM matrix has a {cube.convention.name} vol of {largest:.6g}. Check that `atm.vols` "
        "are in decimals, and of the kind that `vol_type` says."
    )
    return [Notice("suspicious_units", message)]


def priced_in(cube: SabrCube, point: SwapPoint, annuity: float | None) -> Priced:
    """Return a cube's smile at a point, with the terms on which its swaptions are valued."""
    notices = cube.notices(point) + unit_notices(cube)
    if abs(point.forward) > LARGEST_RATE:
        message = (
            f"The `forward` is {point.forward:.6g}, which as a swap rate is "
            f"{point.forward:.0%}. Give it and the strikes in decimals."
        )
        notices.append(Notice("suspicious_units", message))
    return Priced(
        smile=cube.smile(point),
        discount=annuity or 1.0,
        convention=cube.convention,
        notices=notices,
    )
