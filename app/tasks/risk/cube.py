"""The risk of what is held in one cube: by swap, by ATM node and by quote, and its hedge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.adapters.sabr_cube import FittedCube, priced_in
from app.tasks.risk.holdings import Holding
from app.tasks.risk.valuation import (
    OUTSIZED,
    HedgeRules,
    HoldingRisk,
    Subject,
    Valuation,
    Wishes,
    unvalued,
    value_all,
)
from app.tasks.shared.swaptions import point_of
from pricing.book.hedges import hedge
from pricing.compiled import Floats
from pricing.models.sabr_cube.exposure import Slopes, node_slopes, point_slopes, quote_slopes
from pricing.models.sabr_cube.model import SabrCube, SwapPoint
from pricing.notices import Notice, PricingError
from pricing.rates.node_hedge import Exposures, node_hedge
from pricing.smile.greeks import GREEKS, SPOT_GREEKS
from schemas.common import Label
from schemas.risk import AtmVegas

# The greeks that a hedge neutralises node by node, with their names in `Slopes`.
_BY_NODE = {"vega": "atm_vol", "vanna": "rho", "volga": "nu"}
_NO_ANNUITY = Notice(
    "discount_assumed",
    "It has no `discount`, so its swap's annuity was taken to be 1. Give the annuity, or its "
    "value and risk are not comparable with other swaps'.",
)


class CubeRisk(NamedTuple):
    """The risk of the holdings in one cube."""

    valuations: list[Valuation]
    atm_vegas: AtmVegas
    notices: list[Notice]
    by_quote: Floats | None = None  # by the columns of the market that it was fitted to


@dataclass(frozen=True, slots=True)
class _OnSwap:
    """One holding, with the slopes of each of its places."""

    holding: Holding
    risk: HoldingRisk
    instrument_greeks: Floats  # a row for each of `GREEKS`
    point: SwapPoint
    slopes: Slopes

    def of_positions(self) -> Slopes:
        return Slopes(*(each[: self.holding.positions].sum() for each in self.slopes))

    def of_instruments(self) -> list[Slopes]:
        columns = np.array(self.slopes).T[self.holding.positions :]
        return [Slopes(*column) for column in columns]


def risk_in_document(
    cube: SabrCube, label: Label, holdings: list[Holding], wishes: Wishes
) -> CubeRisk:
    """Value the holdings in a saved cube."""
    return _risk(cube, label, holdings, partial(_own_terms, label), wishes)[0]


def risk_in_fit(
    fitted: FittedCube,
    ids: list[Label],
    holdings: list[Holding],
    wishes: Wishes,
    by_vega: bool | None,
) -> CubeRisk:
    """Value the holdings in a cube that was just fitted.

    `by_vega` says whether the fit's weights were vegas, and is None if quotes' slopes are unwanted.
    """
    terms_of = partial(_quoted_terms, fitted, ids)
    risk, slopes = _risk(fitted.fit.cube, None, holdings, terms_of, wishes)
    if by_vega is None:
        return risk
    if np.isfinite(slopes.atm_vol).all():
        by_quote, by_node = quote_slopes(fitted.fit, slopes, by_vega)
    else:
        by_quote, by_node = np.full(fitted.market.vols.size, np.nan), slopes.atm_vol * np.nan
    risk.atm_vegas["spreads_held"] = by_node.tolist()
    return risk._replace(by_quote=by_quote)


class _Terms(NamedTuple):
    label: Label
    point: SwapPoint | PricingError
    annuity: float | None
    quoted_strikes: Floats | None = None


def _own_terms(label: Label, holding: Holding) -> _Terms:
    return _Terms(label, point_of(holding.expiry, holding.swap), holding.swap.discount)


def _quoted_terms(fitted: FittedCube, ids: list[Label], holding: Holding) -> _Terms:
    """A holding that names a smile is on that smile's swap, at any forward or annuity it gives."""
    if holding.expiry is not None:
        return _own_terms(None, holding)
    number, (_, forward, annuity) = holding.source, holding.swap
    if error := fitted.market.errors.get(number):
        return _Terms(ids[number], error, None)
    point, quotes = fitted.fit.point(number), fitted.market.smile(number)
    if annuity is None and quotes.discount != 1.0:
        annuity = quotes.discount
    point = point if forward is None else point._replace(forward=forward)
    return _Terms(ids[number], point, annuity, quotes.strikes)


def _risk(
    cube: SabrCube,
    label: Label,
    holdings: list[Holding],
    terms_of: Callable[[Holding], _Terms],
    wishes: Wishes,
) -> tuple[CubeRisk, Slopes]:
    terms = [terms_of(holding) for holding in holdings]
    entries = [_entry(cube, *pair, wishes) for pair in zip(holdings, terms, strict=True)]
    valuations, swaps = value_all(entries, wishes._replace(hedge=None)), list[_OnSwap]()
    for own, entry, valuation in zip(terms, entries, valuations, strict=True):
        if isinstance(own.point, SwapPoint):
            valuation.risk.expiry, valuation.risk.tenor, _ = own.point
            if isinstance(entry, Subject) and valuation.book is not None:
                swaps.append(_on_swap(cube, own.point, entry, valuation))
    book = node_slopes(cube, [s.point for s in swaps], [s.of_positions() for s in swaps])
    if any(own.risk.error and own.risk.holding.positions for own in valuations):
        book = Slopes(*(np.full(each.shape, math.nan) for each in book))
    vegas: AtmVegas = {
        "id": label,
        "expiries": list(cube.atm_grid.expiries),
        "tenors": list(cube.atm_grid.tenors),
        "vol_type": "normal" if cube.convention.normal else "black",
        "values": book.atm_vol.tolist(),
    }
    notices = list[Notice]()
    if wishes.hedge and 0 < len(swaps) == len(holdings):
        left, notices = _hedge(cube, swaps, book, wishes.hedge)
        vegas["hedged"] = left.tolist()
    return CubeRisk(valuations, vegas, notices), book


def _entry(cube: SabrCube, holding: Holding, terms: _Terms, wishes: Wishes) -> Subject | Valuation:
    if isinstance(terms.point, PricingError):
        return unvalued(holding, terms.label, terms.point)
    try:
        priced = priced_in(cube, terms.point, terms.annuity)
    except PricingError as error:
        return unvalued(holding, terms.label, error)
    if terms.annuity is None:
        priced = replace(priced, notices=[*priced.notices, _NO_ANNUITY])
    if wishes.vol_type != priced.convention.name:
        priced = priced.in_vols(wishes.vol_type)
    return Subject(holding, terms.label, priced, terms.quoted_strikes)


def _on_swap(cube: SabrCube, point: SwapPoint, subject: Subject, valuation: Valuation) -> _OnSwap:
    holding, priced, (risk, rows, payoffs) = subject.holding, subject.priced, valuation
    assert payoffs is not None
    slopes = point_slopes(
        priced.smile, lambda smile: priced.discount * payoffs.values(smile), cube.convention
    )
    return _OnSwap(holding, risk, rows[1:, holding.positions :], point, slopes)


def _hedge(
    cube: SabrCube, swaps: list[_OnSwap], book: Slopes, rules: HedgeRules
) -> tuple[Floats, list[Notice]]:
    """Give each holding its part of one hedge of them all, and return the ATM vegas it leaves."""
    units = [node_slopes(cube, [s.point], [one]) for s in swaps for one in s.of_instruments()]
    greeks = np.hstack([swap.instrument_greeks for swap in swaps])
    totals = np.sum([s.risk.total[1:] for s in swaps], axis=0)
    vega = max((abs(unit.atm_vol.sum()) for unit in units), default=0.0)

    def exposures(name: str) -> Exposures:
        if name not in _BY_NODE:
            row = GREEKS.index(SPOT_GREEKS.get(name, name))
            return Exposures(totals[row : row + 1], greeks[row : row + 1], 0.0)
        own = getattr(book, _BY_NODE[name]).ravel()
        columns = np.array([getattr(unit, _BY_NODE[name]).ravel() for unit in units])
        size = vega if name == "vega" else vega * float(cube.atm_vols.mean())
        return Exposures(own, columns.reshape(len(units), own.size).T, size)

    names = _BY_NODE if rules.neutralise is None else rules.neutralise
    wanted = {name: exposures(name) for name in names}
    amounts, neutralised = node_hedge(wanted, len(units))
    counts = [swap.instrument_greeks.shape[1] for swap in swaps]
    for swap, own in zip(swaps, np.split(amounts, np.cumsum(counts)[:-1]), strict=True):
        risk = swap.risk
        traded = swap.instrument_greeks @ own + risk.total[1:]
        in_swaps = hedge(traded, np.empty((len(GREEKS), 0)), [], rules.delta, risk.discount)
        risk.hedge = in_swaps._replace(amounts=own, neutralised=[*neutralised, rules.delta])
    left = book.atm_vol + sum(a * unit.atm_vol for a, unit in zip(amounts, units, strict=True))
    missed = [name for name in wanted if name not in neutralised]
    return left, _hedge_notices(swaps, amounts, missed)


def _hedge_notices(swaps: list[_OnSwap], amounts: Floats, missed: list[str]) -> list[Notice]:
    notices = []
    if missed:
        message = (
            f"The instruments cannot neutralise the cube's {', '.join(missed)} at every node. Vega "
            "needs one at each ATM node around a position, and vanna and volga two more strikes "
            "at each smile node. See `atm_vegas`, or name fewer greeks in `neutralise`."
        )
        notices.append(Notice("incomplete_hedge", message))
    holdings = [swap.holding for swap in swaps]
    held = sum(np.abs(h.terms.amounts[h.terms.owners < h.positions]).sum() for h in holdings)
    if np.abs(amounts).sum() > OUTSIZED * held:
        message = (
            f"The cube's hedge trades over {OUTSIZED:g} times what is held, since the instruments "
            "are too alike or have little vega. Choose them nearer to the positions."
        )
        notices.append(Notice("outsized_hedge", message))
    return notices
