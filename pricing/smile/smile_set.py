"""Many smiles of one kind, priced in one call.

Densities and greeks are written against a set, since for a cube the Python between one smile and
the next would cost more than the prices. The defaults here ask each smile in turn. A model that
can do better returns a subclass from `Smile.set_of`.

A smile's numbers must not depend on which others are in its set.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints, floats
from pricing.market.quotes import Market
from pricing.smile.smile import Move, Smile
from pricing.vanilla.vols import NORMAL, VolConvention


class Strikes(NamedTuple):
    """The strikes of many smiles, end to end. Smile i has those from `starts[i]` to the next."""

    starts: Ints
    values: Floats

    @classmethod
    def of(cls, each: Sequence[Floats]) -> "Strikes":
        """Join the strikes of one or more smiles."""
        return cls(np.cumsum([0, *(own.size for own in each)]), np.concatenate(each))

    def repeated(self, times: int) -> "Strikes":
        """Give all the smiles this many times over."""
        firsts = self.starts[:-1] + self.values.size * np.arange(times)[:, None]
        return Strikes(np.append(firsts, times * self.values.size), np.tile(self.values, times))

    def spans(self) -> list[slice]:
        """List where each smile's strikes lie."""
        return [slice(first, end) for first, end in pairwise(self.starts.tolist())]


class Moves(NamedTuple):
    """Many a `Move`. Each field has a row for each move and a column for each smile."""

    forward: Floats
    expiry: Floats
    level: Floats
    correlation: Floats
    vol_of_vol: Floats


class SmileSet:
    """One or more smiles of the same class. Results lie end to end, as the strikes do."""

    may_depend_on_time: ClassVar[bool] = True  # false if `Smile.rolled` is always None

    def __init__(self, smiles: Sequence[Smile]) -> None:
        self.smiles = smiles
        self.forwards = floats([smile.forward for smile in smiles])
        self.expiries = floats([smile.expiry for smile in smiles])
        barriers = floats([smile.barrier for smile in smiles])
        self.barriers = np.where(np.isnan(barriers), -np.inf, barriers)

    @cached_property
    def atm_prices(self) -> Floats:
        """Each smile's price at its forward."""
        return np.exp(self.log_prices(Strikes(np.arange(self.forwards.size + 1), self.forwards)))

    def log_prices(self, strikes: Strikes) -> Floats:
        """Give `Smile.log_prices` for each smile."""
        result = np.empty(strikes.values.size)
        for _, smile, span in self._with_strikes(strikes):
            result[span] = smile.log_prices(strikes.values[span])
        return result

    def vols(self, strikes: Strikes, conventions: Sequence[VolConvention]) -> Floats:
        """Give `Smile.vols` for each smile, in a convention of its own."""
        result = np.empty(strikes.values.size)
        for number, smile, span in self._with_strikes(strikes):
            result[span] = smile.vols(strikes.values[span], conventions[number])
        return result

    def distribution(self, strikes: Strikes, spacing: Floats) -> Floats:
        """Give the three rows of `Smile.distribution` for each smile."""
        result = np.empty((3, strikes.values.size))
        for _, smile, span in self._with_strikes(strikes):
            result[:, span] = smile.distribution(strikes.values[span], spacing[span])
        return result

    def dynamics(self) -> Floats:
        """Give a row for each scale of `Dynamics`, with NaN for None, and one for its drift."""
        each = (smile.dynamics for smile in self.smiles)
        return floats(
            [
                (d.level_scale, d.correlation_scale, d.vol_of_vol_scale, d.level_per_forward)
                for d in each
            ]
        ).T.copy()

    def doubtful(self) -> Flags:
        """Flag the smiles that may have notices of their own or of their strikes, or a barrier."""
        return np.ones(self.forwards.size, np.bool_)

    def forward_steps_near(self, wanted: Floats) -> Floats:
        """Choose each forward's bump, of about this size. A power of two is added exactly."""
        powers: Floats = np.exp2(np.round(np.log2(wanted)))
        return powers

    def moved_log_prices(self, moves: Moves, starts: Ints, strikes: Floats) -> Floats:
        """Price each smile after each of some small moves.

        `strikes` and the result have a row for each move. A move with a NaN in it is not wanted,
        and its prices are NaN.
        """
        result, table = np.full(strikes.shape, np.nan), np.array(moves).T
        wanted = ~np.isnan(table.sum(axis=2))
        for number, smile, span in self._with_strikes(Strikes(starts, strikes[0])):
            for row in wanted[number].nonzero()[0].tolist():
                move = Move(**dict(zip(Moves._fields, table[number, row].tolist(), strict=True)))
                result[row, span] = smile.moved(move).log_prices(strikes[row, span])
        return result

    def _with_strikes(self, strikes: Strikes) -> Iterator[tuple[int, Smile, slice]]:
        for number, span in enumerate(strikes.spans()):
            if span.start < span.stop:
                yield number, self.smiles[number], span


def together(smiles: Sequence[Smile]) -> SmileSet:
    """Make the quickest set of one or more smiles."""
    kind = type(smiles[0])
    is_uniform = all(type(smile) is kind for smile in smiles)
    return (kind.set_of(smiles) if is_uniform else None) or SmileSet(smiles)


def strikes_of(market: Market, numbers: list[int]) -> Strikes:
    """Gather the quoted strikes of some of a market's smiles."""
    counts = market.counts[numbers]
    starts = np.append(0, counts.cumsum())
    offsets = np.repeat(market.starts[numbers] - starts[:-1], counts)
    return Strikes(starts, market.strikes[offsets + np.arange(offsets.size)])


def conventions_of(market: Market, numbers: list[int]) -> list[VolConvention]:
    """List the kinds of vol in which some of a market's smiles are quoted."""
    kinds = zip(market.is_normal[numbers].tolist(), market.shifts[numbers].tolist(), strict=True)
    return [NORMAL if normal else VolConvention(False, shift) for normal, shift in kinds]
