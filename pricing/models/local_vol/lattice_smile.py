"""A smile that is read from a solve on the lattice, with its far wings continued."""

import math
from abc import abstractmethod

import numpy as np

from pricing.compiled import Floats, floats
from pricing.models.local_vol.lattice import State, read
from pricing.smile.smile import Smile

# Below this price, as a share of the lesser of strike and forward, the lattice is too coarse and
# the tail is continued by its asymptotic form.
SMALLEST_RESOLVED = 1e-14
# A price this large at the very end of the lattice means that the end distorts it.
MATERIAL = 1e-6
_REACHES = np.append(0.0, np.geomspace(1e-6, 1e3, 400))  # in log strike, along that tail


class LatticeSmile(Smile):
    """A smile of any model that is solved on local vol's lattice."""

    @property
    @abstractmethod
    def _state(self) -> State: ...

    @property
    def barrier(self) -> float:
        return 0.0

    def log_prices(self, strikes: Floats) -> Floats:
        moneyness = strikes / self.forward
        return self._log_prices(moneyness, read(self._state, moneyness)[0])

    def tails_and_densities(self, strikes: Floats, spacing: Floats) -> tuple[Floats, Floats]:
        _, tails, densities = self._read(strikes / self.forward)
        return tails, densities

    def distribution(self, strikes: Floats, spacing: Floats) -> Floats:
        moneyness = strikes / self.forward
        rows = self._read(moneyness)
        rows[0] = np.exp(self._log_prices(moneyness, rows[0]))
        return rows

    def _read(self, moneyness: Floats) -> Floats:
        """The lattice's rows, with the density per unit of strike, or infinite if unsolved."""
        rows = read(self._state, moneyness)
        _, tails, densities = rows
        unsolved = (tails == 0.0) & (densities == 0.0)
        rows[2] = np.where(unsolved, math.inf, densities / self.forward)
        return rows

    def _log_prices(self, moneyness: Floats, values: Floats) -> Floats:
        if values.min(initial=1.0) > SMALLEST_RESOLVED:
            logs: Floats = np.log(values) + math.log(self.forward)
            return logs
        result = np.full(moneyness.size, -math.inf)
        resolved = values > SMALLEST_RESOLVED * np.clip(moneyness, 0.0, 1.0)
        result[resolved] = np.log(values[resolved])
        for side, wing in ((-1, (moneyness > 0.0) & (moneyness < 1.0)), (1, moneyness >= 1.0)):
            if (far := wing & ~resolved).any():
                result[far] = self._far_wing(side, np.log(moneyness[far]))
        result += math.log(self.forward)
        return result

    def _far_wing(self, side: int, log_strikes: Floats) -> Floats:
        """A Gaussian tail in the distance that the vol measures.

        See Berestycki, Busca and Florent (2002). It leaves with the lattice's own value and slope.
        """
        start, value, tail = self._last_resolved(side)
        reach = side * (log_strikes - start)
        if value > MATERIAL:  # the lattice ends first, so its last mass is all that lies beyond
            linear: Floats = value - tail * np.abs(np.exp(log_strikes) - math.exp(start))
            return np.log(np.maximum(linear, 0.0))
        slowness = 1.0 / self._deviations(start + side * _REACHES)
        distances = np.append(
            0.0, np.cumsum(0.5 * (slowness[1:] + slowness[:-1]) * np.diff(_REACHES))
        )
        distance = np.interp(reach, _REACHES, distances)
        decay = (tail * math.exp(start) / value + 0.5 * side) * self._deviations(floats(start))
        result: Floats = np.log(value) + 0.5 * side * reach - distance * (decay + 0.5 * distance)
        return result

    def _last_resolved(self, side: int) -> tuple[float, float, float]:
        """The log strike where the lattice's price falls to the limit; its price and tail."""
        lattice, middle = self._state.lattice, self._state.value.size // 2
        outward = slice(middle, -4) if side > 0 else slice(middle, 3, -1)
        nodes = lattice.nodes[outward]
        limits = SMALLEST_RESOLVED * np.minimum(nodes, 1.0)
        resolved = int(np.count_nonzero(read(self._state, nodes.copy())[0] > limits))
        if resolved == 0:
            return math.nan, math.nan, math.nan
        low, high = sorted(
            lattice.log_nodes[outward][[resolved - 1, min(resolved, nodes.size - 1)]]
        )
        start = low if side > 0 else high
        for _ in range(5):  # Newton's method within the cell, so that the join has no step
            value, tail, _ = read(self._state, floats(math.exp(start)))[:, 0]
            point = (start, value, tail)
            margin = np.log(value / SMALLEST_RESOLVED) - min(start, 0.0)
            step = margin / (side * tail * math.exp(start) / value + (side < 0))
            start = min(max(start + step, low), high)
        return point

    def _deviations(self, log_strikes: Floats) -> Floats:
        """The root of the local variance summed to expiry, at fixed moneyness."""
        totals: Floats = np.interp(log_strikes, self._state.lattice.log_nodes, self._state.total)
        return np.sqrt(totals)
