"""What every surface fit shares: the check that a market is one underlying, and its curve."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from pricing.calibration.report import FitReport
from pricing.calibration.stages import Stage
from pricing.compiled import Flags, Floats, Ints
from pricing.market.layout import DISCOUNT, EXPIRY, FORWARD, IS_NORMAL, QUOTE, STRIKE, WEIGHT
from pricing.market.one_underlying import check_one_underlying, not_one_underlying
from pricing.market.quotes import Market
from pricing.market.screening import BLACK_VOLS
from pricing.notices import Notice, PricingError
from pricing.smile.surface import Curve, Surface

WIDEST = 1e5
NO_ROOM = 0.005  # the share of a deviation by which quotes may fall short of a cash dividend's
_Model = TypeVar("_Model", bound=Surface)


@dataclass(frozen=True, slots=True, kw_only=True)
class SurfaceMarket:
    """A market whose remaining quotes all belong to one surface."""

    market: Market
    curve: Curve
    smiles_by_expiry: list[list[int]]  # in the order of the curve
    notices: list[Notice] = field(default_factory=list)

    def columns(self, pillar: int) -> Ints:
        """The market's columns at one expiry, by increasing strike."""
        starts = self.market.starts
        spans = [np.arange(starts[i], starts[i + 1]) for i in self.smiles_by_expiry[pillar]]
        columns: Ints = np.concatenate(spans)
        columns[:] = columns[self.market.table[STRIKE, columns].argsort(kind="stable")]
        return columns

    def trial_vols(self, surface: Surface) -> Floats:
        """NaN where the model has none."""
        vols = np.empty(self.market.indices.size)
        for expiry, numbers in zip(self.curve.expiries, self.smiles_by_expiry, strict=True):
            smile = surface.smile(expiry)
            for number in numbers:
                quotes = self.market.smile(number)
                vols[self.market.span(number)] = smile.vols(quotes.strikes, quotes.convention)
        return vols

    def model_vols(self, surface: Surface) -> Floats:
        vols = self.trial_vols(surface)
        if not np.isfinite(vols).all():
            raise PricingError(
                "no_fit", "The best fit found has no vol at some quotes. Check them."
            )
        return vols


@dataclass(frozen=True, slots=True, kw_only=True)
class SurfaceFit(Generic[_Model]):
    """A fitted surface, with its vols at the quotes and the account of its fit."""

    surface: _Model
    market: Market
    model_vols: Floats
    report: FitReport
    stages: Callable[[], list[Stage]]


def one_surface(market: Market, spot: float | None) -> SurfaceMarket:
    """Gather a market's smiles by expiry under one curve, or refuse it as not one underlying."""
    market, by_expiry = market.copy(), dict[float, list[int]]()
    for number in market.usable():
        if (forward := market.terms[number, FORWARD]) < 1e-15:
            raise not_one_underlying(f"Smile {number} has the forward {forward:.6g}.")
    if (remote := _out_of_range(market)).any():
        reason = f"a surface needs a strike within {WIDEST:g} times the forward, and a vol to match"
        market = market.without(remote, reason)
    for number in market.usable():
        if market.table[WEIGHT, market.span(number)].any():
            by_expiry.setdefault(float(market.terms[number, EXPIRY]), []).append(number)
        else:
            message = "It has no usable quote of positive weight. Add one, or leave it out."
            market.errors[number] = PricingError("too_few_quotes", message, "quotes")
    if not by_expiry:
        first = market.errors[0]
        raise PricingError(first.code, f"No smile is usable. Of the first: {first.message}")
    if market.errors:
        failed = np.isin(np.arange(len(market)), list(market.errors))
        market = market.without(np.repeat(failed, np.diff(market.starts)), "its smile failed")
    expiries = sorted(by_expiry)
    groups = [by_expiry[expiry] for expiry in expiries]
    terms = market.terms.tolist()
    curve = Curve(
        expiries=tuple(expiries),
        forwards=tuple(_mean([terms[i][FORWARD] for i in group]) for group in groups),
        discounts=tuple(_mean([terms[i][DISCOUNT] for i in group]) for group in groups),
        spot=spot,
        dividends=market.dividends,
    )
    notices = check_one_underlying(
        [(terms[i][EXPIRY], terms[i][FORWARD]) for g in groups for i in g], market.dividends, spot
    )
    return SurfaceMarket(market=market, curve=curve, smiles_by_expiry=groups, notices=notices)


def paying_cash(quoted: SurfaceMarket) -> SurfaceMarket:
    """Have the share drop by its dividends' amounts, unless the quotes leave no room for that.

    A cash drop multiplies the ATM deviation by the forward before it over that after.
    """
    curve, deviations = quoted.curve, []
    if not curve.dividends:
        return quoted
    for expiry, (number, *_) in zip(curve.expiries, quoted.smiles_by_expiry, strict=True):
        quotes = quoted.market.smile(number)
        level = 1.0 if quotes.convention.normal else quotes.forward + quotes.convention.shift
        vol = float(np.interp(quotes.forward, quotes.strikes, quotes.vols)) * level / quotes.forward
        deviations.append(vol * math.sqrt(expiry))
    for (start, before), (end, after) in pairwise(zip(curve.expiries, deviations, strict=True)):
        ratio = curve.dividend_factor(end) / curve.dividend_factor(start)
        if ratio > 1.0 + NO_ROOM and after * (1.0 + NO_ROOM) < before * ratio:
            message = (
                f"A cash drop between expiries {start:.6g} and {end:.6g} would raise the ATM vol "
                f"by {ratio - 1.0:.1%} of itself, and the quotes leave no room for that. So the "
                "share is taken to drop in proportion to its level. Check `dividends`."
            )
            return replace(
                quoted, notices=[*quoted.notices, Notice("dividends_proportional", message)]
            )
    return replace(quoted, curve=replace(curve, pays_cash=True))


def _out_of_range(market: Market) -> Flags:
    forwards, _, _, shifts, normal = np.repeat(
        market.terms[:, : IS_NORMAL + 1], np.diff(market.starts), axis=0
    ).T
    moneyness = market.table[STRIKE] / forwards
    vols = market.table[QUOTE] * np.where(normal > 0.0, 1.0, forwards + shifts) / forwards
    usable = (
        (moneyness > 1.0 / WIDEST)
        & (moneyness < WIDEST)
        & (vols >= BLACK_VOLS[0])
        & (vols <= BLACK_VOLS[1])
    )
    remote: Flags = ~usable
    return remote


def _mean(values: list[float]) -> float:
    return values[0] if len(set(values)) == 1 else math.fsum(values) / len(values)
