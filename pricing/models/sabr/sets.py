"""Many SABR smiles as arrays, for the methods that price them all in one compiled call."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, Ints, floats
from pricing.models.sabr.base import LEAST_TOTAL_NU, SabrSmile
from pricing.smile.smile_set import Moves, SmileSet, Strikes
from pricing.vanilla.vols import VolConvention, vols_of_smiles


class SabrTable(NamedTuple):
    """The parameters and terms of many SABR smiles.

    Each field is a contiguous vector with an entry for each smile.
    """

    alpha: Floats
    beta: Floats
    rho: Floats
    nu: Floats
    forward: Floats
    expiry: Floats
    shift: Floats
    barrier: Floats  # -inf for none
    cap: Floats


class SabrSet(SmileSet, ABC):
    """SABR smiles whose method can price any table of them, and so all their moves at once."""

    may_depend_on_time = False

    def __init__(self, smiles: Sequence[SabrSmile]) -> None:
        super().__init__(smiles)
        rows = [
            (s.params.alpha, s.params.beta, s.params.rho, s.params.nu, s.shift or 0.0)
            for s in smiles
        ]
        alpha, beta, rho, nu, shift = floats(rows).T.copy()
        terms = (self.forwards, self.expiries, shift, self.barriers)
        self.table = SabrTable(alpha, beta, rho, nu, *terms, cap=np.full(len(smiles), np.inf))

    @abstractmethod
    def table_log_prices(self, table: SabrTable, strikes: Strikes) -> Floats:
        """Price other smiles by this set's method."""

    def bumped_log_prices(self, bumped: SabrTable, strikes: Strikes) -> Floats:
        """Price a table that repeats this set's smiles, each time with some small move."""
        return self.table_log_prices(bumped, strikes)

    def vols(self, strikes: Strikes, conventions: Sequence[VolConvention]) -> Floats:
        terms = (self.forwards, self.expiries, floats(conventions))
        return vols_of_smiles(self.log_prices(strikes), *strikes, *terms)

    def dynamics(self) -> Floats:
        alpha, beta, rho, nu, forward, expiry, shift, *_ = self.table
        least_nu, backbones = LEAST_TOTAL_NU / np.sqrt(expiry), (forward + shift) ** beta
        return floats([alpha, 1.0 - np.abs(rho), np.maximum(nu, least_nu), rho * nu / backbones])

    def moved_log_prices(self, moves: Moves, starts: Ints, strikes: Floats) -> Floats:
        count, width = strikes.shape
        moved = SabrTable(*np.tile(self.table, count))
        moved.alpha[:] += moves.level.ravel()
        moved.rho[:] += moves.correlation.ravel()
        moved.nu[:] += moves.vol_of_vol.ravel()
        moved.forward[:] += moves.forward.ravel()
        moved.expiry[:] += moves.expiry.ravel()
        all_starts = np.append(starts[:-1] + width * np.arange(count)[:, None], strikes.size)
        log_prices = self.bumped_log_prices(moved, Strikes(all_starts, strikes.ravel()))
        return log_prices.reshape(count, width)
