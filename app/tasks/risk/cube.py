"""The risk of what is held in one cube: by swap, by ATM node and by quote, and its hedge."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.adapters.sabr_cube import FittedCube, priced_in
from app.tasks.risk.holdings import Holding
from app.tasks.risk.valuation import OUTSIZED, HedgeRules, HoldingRisk, Wishes, unvalued, value
from pricing.book.hedges import hedge
from pricing.compiled import Floats
from pricing.models.sabr_cube.exposure import Slopes, node_slopes, point_slopes, quote_slopes
from pricing.models.sabr_cube.model import Point, SabrCube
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

    valued: list[HoldingRisk]
    atm_vegas: AtmVegas
    notices: list[Notice]
    by_quote: Floats | None = None  # by the columns of the market that it was fitted to


@dataclass(frozen=True, slots=True)
class _OnSwap:
    """One holding, with the slopes of each of its places."""

    risk: HoldingRisk
    point: Point
    slopes: Slopes

    def of_positions(self) -> Slopes:
        return Slopes(*(each[: self.risk.holding.positions].sum() for each in self.slopes))

    def of_instruments(self) -> list[Slopes]:
        columns = np.array(self.slopes).T[self.risk.holding.positions :]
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
    point: Point | PricingError
    annuity: float | None
    quoted_strikes: Floats | None = None


def _own_terms(label: Label, holding: Holding) -> _Terms:
    tenor, forward, annuity = holding.swap or (None, None, None)
    assert holding.expiry is not None and tenor is not None and forward is not None  # noqa: PT018
    return _Terms(label, Point(holding.expiry, tenor, forward), annuity)


def _quoted_terms(fitted: FittedCube, ids: list[Label], holding: Holding) -> _Terms:
    """A holding that names a smile is on that smile's swap, at any forward or annuity it gives."""
    if holding.expiry is not None:
        return _own_terms(None, holding)
    number, (_, forward, annuity) = holding.source, holding.swap or (None, None, None)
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
    valued, swaps = list[HoldingRisk](), list[_OnSwap]()
    for holding in holdings:
        terms = terms_of(holding)
        try:
            swaps.append(_on_swap(cube, holding, terms, wishes._replace(hedge=None)))
            valued.append(swaps[-1].risk)
        except PricingError as error:
            valued.append(unvalued(holding, terms.label, error))
        if isinstance(terms.point, Point):
            valued[-1].tenor = terms.point.tenor
    book = node_slopes(cube, [s.point for s in swaps], [s.of_positions() for s in swaps])
    if any(own.error and own.holding.positions for own in valued):
        book = Slopes(*(np.full(each.shape, math.nan) for each in book))
    vegas: AtmVegas = {
        "id": label,
        "expiries": list(cube.atm_grid.expiries),
        "tenors": list(cube.atm_grid.tenors),
        "vol_type": "normal" if cube.convention.normal else "black",
        "values": book.atm_vol.tolist(),
    }
    notices = list[Notice]()
    if wishes.hedge and len(swaps) == len(valued):
        left, notices = _hedge(cube, swaps, book, wishes.hedge)
        vegas["hedged"] = left.tolist()
    return CubeRisk(valued, vegas, notices), book


def _on_swap(cube: SabrCube, holding: Holding, terms: _Terms, wishes: Wishes) -> _OnSwap:
    if isinstance(terms.point, PricingError):
        raise terms.point
    priced = priced_in(cube, terms.point, terms.annuity)
    if terms.annuity is None:
        priced = replace(priced, notices=[*priced.notices, _NO_ANNUITY])
    if wishes.vol_type != priced.convention.name:
        priced = priced.in_vols(wishes.vol_type)
    risk, payoffs = value(holding, terms.label, priced, terms.quoted_strikes, wishes)
    slopes = point_slopes(
        priced.smile, lambda smile: priced.discount * payoffs.values(smile), cube.convention
    )
    return _OnSwap(risk, terms.point, slopes)


def _hedge(
    cube: SabrCube, swaps: list[_OnSwap], book: Slopes, rules: HedgeRules
) -> tuple[Floats, list[Notice]]:
    """Give each holding its part of one hedge of them all, and return the ATM vegas it leaves."""
    units = [node_slopes(cube, [s.point], [one]) for s in swaps for one in s.of_instruments()]
    greeks = np.hstack([s.risk.rows[1:, s.risk.holding.positions :] for s in swaps])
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
    counts = [s.risk.holding.places.size - s.risk.holding.positions for s in swaps]
    for swap, own in zip(swaps, np.split(amounts, np.cumsum(counts)[:-1]), strict=True):
        risk = swap.risk
        traded = risk.total[1:] + risk.rows[1:, risk.holding.positions :] @ own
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
    holdings = [swap.risk.holding for swap in swaps]
    held = sum(np.abs(h.terms.amounts[h.terms.owners < h.positions]).sum() for h in holdings)
    if np.abs(amounts).sum() > OUTSIZED * held:
        message = (
            f"The cube's hedge trades over {OUTSIZED:g} times what is held, since the instruments "
            "are too alike or have little vega. Choose them nearer to the positions."
        )
        notices.append(Notice("outsized_hedge", message))
    return notices
