"""Hagan's explicit formulas, as smiles."""

from collections.abc import Sequence
from itertools import repeat
from operator import ne
from typing import ClassVar

import numpy as np

from pricing.compiled import Flags, Floats
from pricing.models.sabr.expansions import (
    LOGNORMAL_2002,
    NORMAL_2002,
    NORMAL_2014,
    formula_vols,
    largest_alpha,
    strike_terms,
)
from pricing.models.sabr.explicit import ExplicitSmile
from pricing.models.sabr.formula_prices import (
    are_past_peak,
    fill_distributions,
    fill_log_prices,
    table_vols,
)
from pricing.models.sabr.sets import SabrSet, SabrTable
from pricing.notices import Notice
from pricing.smile.smile_set import SmileSet, Strikes
from pricing.vanilla.vols import NORMAL, VolConvention


def formula_convention(formula: int, shift: float | None) -> VolConvention:
    """Return the kind of vol that a formula gives."""
    return VolConvention(False, shift or 0.0) if formula == LOGNORMAL_2002 else NORMAL


class FormulaSmile(ExplicitSmile):
    """One of the formulas whose whole fit is compiled."""

    formula: ClassVar[int]
    seconds = 2e-6

    @classmethod
    def set_of(cls, smiles: Sequence["FormulaSmile"]) -> "FormulaSet":
        return FormulaSet(smiles)

    @property
    def own_convention(self) -> VolConvention:
        return formula_convention(self.formula, self.shift)

    def notices(self) -> list[Notice]:
        params, level = self.params, self.height
        atm_terms = strike_terms(self.formula, level, level, params.beta)
        if params.alpha <= largest_alpha(atm_terms, params.rho, params.nu, self.expiry):
            return []
        how = "its ATM vol does not rise all the way with alpha, so its vols and greeks mean little"
        return [self.breakdown(f"for these parameters: {how}")]

    def own_vols(self, strikes: Floats) -> Floats:
        params = self.params
        values = (params.alpha, params.beta, params.rho, params.nu)
        return formula_vols(
            self.formula, strikes, self.forward, self.expiry, self.shift or 0.0, values
        )


class HaganLognormalSmile(FormulaSmile):
    """SABR by the formula for Black vols."""

    description = "The Black vol of Hagan et al. (2002), eq. 2.17."
    formula = LOGNORMAL_2002
    needs_barrier = True


class HaganNormalSmile(FormulaSmile):
    """SABR by the first formula for normal vols."""

    description = "The normal vol of Hagan et al. (2002), eq. B.67."
    formula = NORMAL_2002


class Hagan2014Smile(FormulaSmile):
    """SABR by the later formula for normal vols."""

    description = "The normal vol of Hagan et al. (2014), eq. E.2."
    formula = NORMAL_2014


class FormulaSet(SabrSet):
    """Smiles of one formula, priced in one compiled call."""

    def __init__(self, smiles: Sequence[FormulaSmile]) -> None:
        super().__init__(smiles)
        self._formula = smiles[0].formula

    def log_prices(self, strikes: Strikes) -> Floats:
        return self.table_log_prices(self.table, strikes)

    def vols(self, strikes: Strikes, conventions: Sequence[VolConvention]) -> Floats:
        own = map(formula_convention, repeat(self._formula), self.table.shift.tolist())
        if any(map(ne, conventions, own)):
            return SmileSet.vols(self, strikes, conventions)
        # A formula has its own vols for less than it costs to imply them from its prices.
        return table_vols(self._formula, self.table, *strikes)

    def doubtful(self) -> Flags:
        flags: Flags = np.isfinite(self.barriers) | are_past_peak(self._formula, self.table)
        return flags

    def distribution(self, strikes: Strikes, spacing: Floats) -> Floats:
        result = np.empty((3, spacing.size))
        fill_distributions(self._formula, self.table, *strikes, spacing, result)
        return result

    def table_log_prices(self, table: SabrTable, strikes: Strikes) -> Floats:
        result = np.empty(strikes.values.size)
        fill_log_prices(self._formula, table, *strikes, result)
        return result
