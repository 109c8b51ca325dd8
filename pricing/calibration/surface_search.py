"""The fit of a surface model that is slow to price, from the optimum of a quick approximation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from pricing.calibration.parameters import ParameterSpace
from pricing.calibration.plausible import PlausibleSearch
from pricing.calibration.report import report_fits, too_few_quotes
from pricing.calibration.search import (
    Optimum,
    empty_optima,
    record,
    residual_scales,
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


def _no_doubts(values: Floats) -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class SurfaceSearch(Generic[_Model]):
    """The fit of one model, by one method, to one surface."""

    quoted: SurfaceMarket
    space: ParameterSpace
    typical: Floats  # the size of each parameter, where its own is less
    # From the parameters, and a nearby surface whose solves it may take over.
    surface_of: Callable[[Floats, _Model | None], _Model]
    doubts_of: Callable[[Floats], Floats] = _no_doubts  # see `plausible`

    def fit(self, rough: "SurfaceSearch[Any]", starts: list[Floats]) -> SurfaceFit[_Model]:
        """Search from the best optimum that the `rough` method finds from the `starts`."""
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
        return SurfaceFit(
            surface=surface,
            market=market,
            model_vols=model_vols,
            report=report,
            stages=lambda: [self._stage(best.values, surface, model_vols)],
        )

    def descend(self, start: Floats, tolerance: float) -> Optimum:
        """Find the optimum that lies downhill from `start`."""
        lower, upper = self.space.lower[0], self.space.upper[0]
        return self._problem().descend(
            np.clip(start, lower, upper),
            typical=self.typical,
            lower=lower,
            upper=upper,
            searched=self.space.searched(),
            tolerance=tolerance,
        )

    def _problem(self) -> PlausibleSearch:
        vols, weights = self.quoted.market.table[[QUOTE, WEIGHT]]
        scales = residual_scales(vols, weights)
        latest: list[tuple[Floats, _Model]] = []

        def misses_of(values: Floats) -> Floats:
            surface = self.surface_of(values, latest[0][1] if latest else None)
            if not latest or np.count_nonzero(values != latest[0][0]) > 1:  # not just a bump
                latest[:] = [(values.copy(), surface)]
            return np.where(scales > 0.0, (self.quoted.trial_vols(surface) - vols) * scales, 0.0)

        return PlausibleSearch(misses_of=misses_of, doubts_of=self.doubts_of, scales=scales)

    def _stage(self, values: Floats, surface: _Model, model_vols: Floats) -> Stage:
        market = self.quoted.market
        size = math.sqrt(market.table[WEIGHT] @ (model_vols - market.table[QUOTE]) ** 2)
        stage = Stage(
            smiles=market.usable(),
            values=values,
            lower=self.space.lower[0],
            upper=self.space.upper[0],
            scales=np.maximum(np.abs(values), self.typical),
            model_of=lambda _, moved: self.surface_of(moved, surface),
        )
        if self.doubts_of is _no_doubts:
            return stage
        return replace(
            stage,
            penalties=lambda _, moved: size * self.doubts_of(moved),
            pull_back=partial(self._problem().pull_back, stage),
        )


def atm_vols(quoted: SurfaceMarket) -> Floats:
    """Estimate the Black ATM vol at each expiry, for a starting guess."""
    pillars = (pillar_of(quoted, number) for number in range(len(quoted.curve.expiries)))
    return floats([np.interp(1.0, each[MONEYNESS], rough_black_vols(each)) for each in pillars])


def _cost(optimum: Optimum) -> float:
    return optimum.cost
