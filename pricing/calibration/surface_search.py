"""The fit of a surface model that is slow to price, from the optimum of a quick approximation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from pricing.calibration.parameters import ParameterSpace
from pricing.calibration.report import report_fits, too_few_quotes
from pricing.calibration.search import (
    Optimum,
    empty_optima,
    record,
    residual_scales,
    search_by_bumping,
)
from pricing.calibration.stages import Stage
from pricing.calibration.surface_market import SurfaceFit, SurfaceMarket
from pricing.calibration.vol_errors import MONEYNESS, pillar_of, rough_black_vols
from pricing.compiled import Floats, floats
from pricing.market.layout import QUOTE, WEIGHT
from pricing.smile.surface import Surface

# A search ends when a step would lower the cost by less than this share of it.
ROUGH_TOLERANCE, TOLERANCE = 1e-3, 1e-7
_Model = TypeVar("_Model", bound=Surface)


@dataclass(frozen=True)
class SurfaceSearch(Generic[_Model]):
    quoted: SurfaceMarket
    space: ParameterSpace
    typical: Floats  # the size of each parameter, where its own is less
    # From the parameters, and a nearby surface whose solves it may take over.
    surface_of: Callable[[Floats, _Model | None], _Model]

    def fit(self, rough: "SurfaceSearch[Any]", starts: list[Floats]) -> SurfaceFit[_Model]:
        market, space = self.quoted.market, self.space
        if (usable := int(np.count_nonzero(market.table[WEIGHT]))) < len(space.fitted):
            raise too_few_quotes(usable, len(space.fitted))
        near = min((rough.descend(start, ROUGH_TOLERANCE) for start in starts), key=_cost)
        optima = [self.descend(near.values, TOLERANCE)]
        if optima[0].cost == math.inf:
            optima.append(self.descend(starts[0], TOLERANCE))
        if not np.isnan(space.initial).all():
            given = np.where(np.isnan(space.initial), optima[-1].values, space.initial)
            optima.append(self.descend(given, TOLERANCE))
        best, row = min(optima, key=_cost), empty_optima(1, space.initial.size)
        record(row, 0, best)

        surface = self.surface_of(best.values, None)
        model_vols = self.quoted.model_vols(surface)
        report = report_fits(market, np.array([0, model_vols.size]), model_vols, row, space)[0]
        last = surface.smile(self.quoted.curve.expiries[-1])
        report.notices.extend([*self.quoted.notices, *last.notices()])
        stage = Stage(
            smiles=market.usable(),
            values=best.values,
            lower=space.lower[0],
            upper=space.upper[0],
            scales=np.maximum(np.abs(best.values), self.typical),
            model_of=lambda _, values: self.surface_of(values, surface),
        )
        return SurfaceFit(
            surface=surface,
            market=market,
            model_vols=model_vols,
            report=report,
            stages=lambda: [stage],
        )

    def descend(self, start: Floats, tolerance: float) -> Optimum:
        vols, weights = self.quoted.market.table[[QUOTE, WEIGHT]]
        box = (self.space.lower[0], self.space.upper[0])
        latest: list[tuple[Floats, _Model]] = []

        def evaluate(values: Floats) -> Floats:
            surface = self.surface_of(values, latest[0][1] if latest else None)
            if not latest or np.count_nonzero(values != latest[0][0]) > 1:  # not just a bump
                latest[:] = [(values.copy(), surface)]
            return self.quoted.trial_vols(surface)

        scales, first = residual_scales(vols, weights), np.clip(start, *box)
        return search_by_bumping(
            evaluate,
            vols,
            scales,
            first,
            self.typical,
            *box,
            self.space.searched(),
            tolerance=tolerance,
        )


def atm_vols(quoted: SurfaceMarket) -> Floats:
    """Rough Black vols at each expiry, for a starting guess."""
    pillars = (pillar_of(quoted, number) for number in range(len(quoted.curve.expiries)))
    return floats([np.interp(1.0, each[MONEYNESS], rough_black_vols(each)) for each in pillars])


def _cost(optimum: Optimum) -> float:
    return optimum.cost
