"""A grid of expiries and tenors: reading it between its nodes, and filling its holes.

Both are linear in the values at the nodes, so the same shares carry a risk back to those nodes.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pricing.compiled import Flags, Floats

# Times that differ by no more than this many years are one line of a grid.
SAME_TIME = 1e-9

Node = tuple[int, int]  # a row, which is an expiry, and a column, which is a tenor
Shares = dict[Node, float]


@dataclass(frozen=True, slots=True)
class NodeGrid:
    """Increasing expiries and tenors, in years."""

    expiries: tuple[float, ...]
    tenors: tuple[float, ...]

    @classmethod
    def through(cls, expiries: Iterable[float], tenors: Iterable[float]) -> "NodeGrid":
        """Make the smallest grid that has all of these lines."""
        return cls(_distinct(expiries), _distinct(tenors))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return len(self.expiries), len(self.tenors)

    def node(self, expiry: float, tenor: float) -> Node:
        """Find a point that is known to be on the grid."""
        return (
            bisect_left(self.expiries, expiry - SAME_TIME),
            bisect_left(self.tenors, tenor - SAME_TIME),
        )

    def nodes(self, expiries: Floats, tenors: Floats) -> list[Node]:
        """Find many such points."""
        rows = np.searchsorted(self.expiries, expiries - SAME_TIME).tolist()
        columns = np.searchsorted(self.tenors, tenors - SAME_TIME).tolist()
        return list(zip(rows, columns, strict=True))

    def shares(self, expiry: float, tenor: float) -> Shares:
        """Give each node's share in the value at a point: bilinear inside, and flat outside."""
        return {
            (row, column): down * across
            for row, down in _linear(self.expiries, expiry)
            for column, across in _linear(self.tenors, tenor)
        }


def mixed(values: Floats, shares: Shares) -> float:
    """Add up the values at some nodes, each times its share."""
    return float(sum(share * values[node] for node, share in shares.items()))


@dataclass(frozen=True, slots=True)
class Filling:
    """Each hole of a grid as shares of other nodes, which are known or come earlier here."""

    holes: dict[Node, Shares]

    def filled(self, values: Floats) -> Floats:
        """Return a matrix with its holes filled."""
        result = values.copy()
        for hole, shares in self.holes.items():
            result[hole] = mixed(result, shares)
        return result

    def passed_on(self, exposures: Floats) -> Floats:
        """Move the exposure to each hole onto the known nodes that fill it."""
        result = exposures.copy()
        for hole, shares in reversed(self.holes.items()):
            for node, share in shares.items():
                result[node] += share * result[hole]
            result[hole] = 0.0
        return result


def filling_of(grid: NodeGrid, known: Flags) -> Filling:
    """Work out how to fill each node that is not `known`. At least one must be.

    A hole is interpolated along its row and its column, wherever it has a known node on both
    sides. Failing that it takes the nearest of its own expiry, since smiles change far more with
    the expiry than with the tenor, and failing that the nearest of its own tenor.
    """
    known, holes = known.copy(), dict[Node, Shares]()
    while not known.all():
        in_rows = [np.flatnonzero(line).tolist() for line in known]
        in_columns = [np.flatnonzero(line).tolist() for line in known.T]
        missing = [(row, column) for row, column in np.argwhere(~known).tolist()]
        found = {
            (row, column): shares
            for row, column in missing
            if (shares := _from_lines(grid, (row, column), in_rows[row], in_columns[column]))
        }
        if not found:
            raise ValueError("a grid with no known node cannot be filled")
        holes |= found
        known[tuple(zip(*found, strict=True))] = True
    return Filling(holes)


def _from_lines(grid: NodeGrid, hole: Node, columns: list[int], rows: list[int]) -> Shares:
    """Fill a hole from the known `columns` of its row and the known `rows` of its column."""
    row, column = hole
    across, across_doubt = _along(grid.tenors, columns, column)
    down, down_doubt = _along(grid.expiries, rows, row)
    if math.isinf(down_doubt):
        weight = 1.0 if across else 0.0
    else:
        weight = down_doubt / (down_doubt + across_doubt)
    shares = {(row, other): weight * share for other, share in across}
    shares |= {(other, column): (1.0 - weight) * share for other, share in down}
    return {node: share for node, share in shares.items() if share}


def _along(
    times: Sequence[float], known: list[int], place: int
) -> tuple[list[tuple[int, float]], float]:
    """Interpolate along one line. The error goes with the product of the two gaps, in log time."""
    after = bisect_left(known, place)
    if after in (0, len(known)):
        return [(nearest, 1.0) for nearest in (known[-1:] if after else known[:1])], math.inf
    low, high = known[after - 1], known[after]
    share = (times[place] - times[low]) / (times[high] - times[low])
    doubt = math.log(times[place] / times[low]) * math.log(times[high] / times[place])
    return [(low, 1.0 - share), (high, share)], doubt + 1e-300


def _linear(times: Sequence[float], time: float) -> list[tuple[int, float]]:
    after = bisect_left(times, time - SAME_TIME)
    if after == len(times):
        return [(after - 1, 1.0)]
    if after == 0 or times[after] <= time + SAME_TIME:
        return [(after, 1.0)]
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return [(after - 1, 1.0 - share), (after, share)]


def _distinct(times: Iterable[float]) -> tuple[float, ...]:
    kept: list[float] = []
    for time in sorted(set(times)):
        if not kept or time - SAME_TIME > kept[-1]:
            kept.append(time)
    return tuple(kept)


def swaption_name(expiry: float, tenor: float) -> str:
    """Name a point as a desk does: 18Mx5Y."""
    return f"{time_name(expiry)}x{time_name(tenor)}"


def time_name(years: float) -> str:
    """Write a time as whole months where it is some, and else as years."""
    months = round(12.0 * years)
    if months % 12 and months < 24 and abs(12.0 * years - months) < 1e-3:
        return f"{months}M"
    return f"{years:.4g}Y"
