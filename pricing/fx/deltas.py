"""Reading a smile by delta: the strike that has a given delta at the smile's own vol there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from pricing.compiled import Floats, Ints, floats
from pricing.notices import PricingError, listing
from pricing.smile.smile import Smile
from pricing.vanilla.vols import VolConvention

# Where strikes are first looked for, in ATM deviations from the forward.
_SCAN = np.sinh(np.linspace(-5.0, 5.0, 251))
_FARTHEST_LOG_MONEYNESS = 60.0


def strikes_of_deltas(
    smile: Smile,
    deltas: Floats,
    *,
    delta_factor: float,
    premium_adjusted: bool,
    convention: VolConvention | None = None,
) -> Floats:
    """Return the strikes at which a smile's options have these deltas. Negative ones are puts.

    `delta_factor` is the foreign discount for spot deltas, and 1 for forward deltas. Unless a
    `convention` is given they are Black's, shifted to the barrier, or with no barrier Bachelier's.
    """
    convention = convention or smile.convention
    return DeltaReader(
        vols_at=partial(smile.vols, convention=convention),
        convention=convention,
        forward=smile.forward,
        expiry=smile.expiry,
        delta_factor=delta_factor,
        premium_adjusted=premium_adjusted,
    ).strikes(deltas)


@dataclass(frozen=True, slots=True, kw_only=True)
class DeltaReader:
    """A curve of vols by strike, and the conventions by which to read it by delta."""

    vols_at: Callable[[Floats], Floats]
    convention: VolConvention
    forward: float
    expiry: float
    delta_factor: float
    premium_adjusted: bool

    def strikes(self, deltas: Floats) -> Floats:
        """Return a strike for each delta, or raise a PricingError that says why there is none.

        A delta may be met more than once: a call's adjusted delta peaks, and a steep wing can turn
        any delta back. The market means the strike nearest the money at which delta is falling.
        """
        if self.premium_adjusted and not self.forward > 0.0:
            raise _no_strike(deltas, "The forward is not positive. Leave `premium_adjusted` out.")
        grid, sides = self._grid(), np.sign(deltas)
        puts, calls = (self._deltas(grid, np.full(grid.size, side)) for side in (-1.0, 1.0))
        cells = np.empty(deltas.size, np.int64)
        for side, scanned in ((-1.0, puts), (1.0, calls)):
            cells[sides == side] = _crossings(scanned, deltas[sides == side])
        if (missing := (sides == 0.0) | (cells < 0)).any():
            cure = (
                f"This smile's puts have deltas {_span(puts)}, and its calls {_span(calls)}. Give "
                "decimals in that range, such as 0.25, and check `delta_type` and "
                "`premium_adjusted`."
            )
            raise _no_strike(deltas[missing], cure)
        brackets: Any = (grid[cells], grid[cells + 1])  # SciPy's stubs allow only scalars
        found = find_root(self._misses, brackets, args=(deltas,), tolerances={"fatol": 1e-13})
        if (jumped := ~(np.abs(found.f_x) < 1e-6)).any():
            raise _no_strike(deltas[jumped], "The smile has no vol there. Ask nearer the money.")
        return floats(found.x)

    def _misses(self, strikes: Floats, wanted: Floats) -> Floats:
        return self._deltas(floats(strikes), np.sign(wanted)) / wanted - 1.0

    def _grid(self) -> Floats:
        reach = _SCAN * self.vols_at(floats(self.forward))[0] * math.sqrt(self.expiry)
        if not reach[-1] > 0.0:
            message = "The smile has no vol at the money, and so no deltas. Give `strikes`."
            raise PricingError("no_strike", message, "deltas")
        if self.convention.normal:
            return floats(self.forward + reach)
        reach = reach.clip(-_FARTHEST_LOG_MONEYNESS, _FARTHEST_LOG_MONEYNESS)
        shift = self.convention.shift
        return floats((self.forward + shift) * np.exp(reach) - shift)

    def _deltas(self, strikes: Floats, sides: Floats) -> Floats:
        vols, terms = self.vols_at(strikes), (strikes, self.forward, self.expiry)
        in_the_money = (strikes >= self.forward) != (sides > 0.0)
        deltas = self.convention.deltas(vols, *terms) + sides * in_the_money
        if self.premium_adjusted:
            time_values = np.exp(self.convention.log_prices(vols, *terms))
            deltas -= (time_values + in_the_money * np.abs(strikes - self.forward)) / self.forward
        return floats(self.delta_factor * deltas)


def _crossings(scanned: Floats, deltas: Floats) -> Ints:
    """For each delta, the cell nearest the money in which the scan falls through it, or -1."""
    cells = np.full(deltas.size, -1)
    for cell in np.argsort(-np.abs(_SCAN[:-1] + _SCAN[1:])):
        cells[(scanned[cell] >= deltas) & (deltas > scanned[cell + 1])] = cell
    return cells


def _span(scanned: Floats) -> str:
    falling = np.flatnonzero(np.diff(scanned) < 0.0)
    reached = scanned[np.append(falling, falling + 1)].round(4) + 0.0
    return f"between {reached.min():.4g} and {reached.max():.4g}" if reached.size else "nowhere"


def _no_strike(deltas: Floats, cure: str) -> PricingError:
    message = f"No strike has a delta of {listing(deltas.tolist())}. {cure}"
    return PricingError("no_strike", message, "deltas")
