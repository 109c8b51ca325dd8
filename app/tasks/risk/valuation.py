"""The risk of what is held on one smile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from app.adapters.model_type import Priced
from app.tasks.risk.holdings import BookOutline, Holding
from app.tasks.shared.payoff_terms import unpriced_notices
from app.tasks.shared.reply_fields import absent_greeks, greek_notices
from pricing.book.hedges import Hedge, hedge
from pricing.book.payoffs import Replication, replicate, values_and_greeks
from pricing.book.scenarios import log_prices_after
from pricing.compiled import Floats, floats
from pricing.notices import Notice, PricingError
from pricing.smile.caveats import caveats_by_smile, negative_density_by_smile
from pricing.smile.greeks import GREEKS
from pricing.smile.smile import Smile
from pricing.smile.smile_set import Strikes, together
from schemas.common import Label, VolType
from schemas.risk import DeltaName, DynamicsName, HedgedGreek, ScenarioRequest

# A hedge is flagged if it trades more than this many times the options in the book.
OUTSIZED = 100.0


class HedgeRules(NamedTuple):
    """Which greeks a hedge is to neutralise."""

    neutralise: list[HedgedGreek] | None
    delta: DeltaName


class Wishes(NamedTuple):
    """What a request asks of every holding."""

    vol_type: VolType | None
    hedge: HedgeRules | None
    scenarios: ScenarioRequest | None


class Moved(NamedTuple):
    forward: float
    strikes: Floats
    vols: Floats


@dataclass(slots=True, kw_only=True)
class HoldingRisk:
    """The value and risk of one holding; NaN throughout where there is an error."""

    holding: BookOutline
    label: Label
    expiry: float | None
    total: list[float]  # the positions' value and then each of `GREEKS`
    tenor: float | None = None  # in a cube
    forward: float | None = None
    discount: float = math.nan
    spot: float | None = None
    forward_per_spot: float | None = None
    vol_type: VolType | None = None
    error: PricingError | None = None
    notices: list[Notice] = field(default_factory=list)
    hedge: Hedge | None = None
    pnl: Floats | None = None  # by scenario
    moved: list[Moved] = field(default_factory=list)  # by scenario


class Subject(NamedTuple):
    """A holding, with the smile to value it on."""

    holding: Holding
    label: Label
    priced: Priced
    quoted_strikes: Floats | None  # at which a scenario's smile is shown, if not the holding's own


class Valuation(NamedTuple):
    """A holding's risk, with the detail behind it."""

    risk: HoldingRisk
    rows: Floats  # the value and then each of `GREEKS`, by the holding's places
    book: Replication | None  # if there is no error


def ladder(scenarios: ScenarioRequest) -> list[tuple[DynamicsName, float, float]]:
    """List each scenario's dynamics, move of the forward and move of the vol."""
    return list(product(scenarios.dynamics, scenarios.forward_moves, scenarios.vol_moves))


def unvalued(holding: Holding, label: Label, error: PricingError) -> Valuation:
    """Stand in for the valuation of a holding whose smile has failed."""
    rows = np.full((1 + len(GREEKS), holding.places.size), np.nan)
    total = rows[:, : holding.positions].sum(axis=1).tolist()
    risk = HoldingRisk(
        holding=holding.outline, label=label, expiry=holding.expiry, total=total, error=error
    )
    return Valuation(risk, rows, None)


def value_all(entries: Sequence[Subject | Valuation], wishes: Wishes) -> list[Valuation]:
    """Value each subject, with its hedge and scenarios. Smiles of one class go together."""
    results, by_kind = dict[int, Valuation](), dict[type, dict[int, Subject]]()
    for place, entry in enumerate(entries):
        if isinstance(entry, Valuation):
            results[place] = entry
        else:
            by_kind.setdefault(type(entry.priced.smile), {})[place] = entry
    for subjects in by_kind.values():
        results.update(zip(subjects, _value_or_blame([*subjects.values()], wishes), strict=True))
    return [results[place] for place in range(len(entries))]


def _value_or_blame(subjects: list[Subject], wishes: Wishes) -> list[Valuation]:
    """One smile's error must cost no other its result."""
    try:
        return _value_together(subjects, wishes)
    except PricingError as error:
        if len(subjects) == 1:
            return [unvalued(subjects[0].holding, subjects[0].label, error)]
        return [_value_or_blame([subject], wishes)[0] for subject in subjects]


def _value_together(subjects: list[Subject], wishes: Wishes) -> list[Valuation]:
    holdings, _, priceds, _ = zip(*subjects, strict=True)
    smiles, discounts = together([p.smile for p in priceds]), floats([p.discount for p in priceds])
    books = [
        replicate(h.terms, h.places.size, s) for h, s in zip(holdings, smiles.smiles, strict=True)
    ]
    all_rows = values_and_greeks(books, smiles, discounts, [p.convention for p in priceds])
    is_whole, negative = bool(np.isfinite(all_rows).all()), {}
    if not priceds[0].smile.arbitrage_free:
        exposed = Strikes.of([book.exposed_strikes() for book in books])
        negative = negative_density_by_smile(smiles, exposed)
    caveats = caveats_by_smile(smiles, Strikes.of([book.strikes for book in books]))
    valuations, end = [], 0
    for number, (holding, label, priced, quoted_strikes) in enumerate(subjects):
        smile, book, convention = priced.smile, books[number], priced.convention
        rows, end = all_rows[:, end : end + holding.places.size], end + holding.places.size
        notices = [*priced.notices, *caveats.get(number, ()), *negative.get(number, ())]
        if not is_whole:
            notices += unpriced_notices(book, rows[0], smile)
            notices += greek_notices(smile, rows[1:], book.first_strikes(), convention)
        valued = HoldingRisk(
            holding=holding.outline,
            label=label,
            expiry=smile.expiry,
            total=rows[:, : holding.positions].sum(axis=1).tolist(),
            forward=smile.forward,
            discount=priced.discount,
            spot=priced.spot,
            forward_per_spot=priced.forward_per_spot,
            vol_type="normal" if convention.normal else "black",
            notices=notices,
        )
        if wishes.hedge:
            _add_hedge(valued, holding, rows[1:, holding.positions :], smile, wishes.hedge)
        if wishes.scenarios:
            shown = np.unique(holding.terms.strikes) if quoted_strikes is None else quoted_strikes
            _add_scenarios(valued, priced, book, shown, wishes.scenarios)
        valuations.append(Valuation(valued, rows, book))
    return valuations


def _add_hedge(
    valued: HoldingRisk, holding: Holding, instruments: Floats, smile: Smile, rules: HedgeRules
) -> None:
    absent = absent_greeks(smile)
    usual = ["vega", "vanna_spot", "volga_atm"] if absent else ["vega", "vanna", "volga"]
    wanted: list[str] = usual if rules.neutralise is None else [*dict.fromkeys(rules.neutralise)]
    valued.hedge = hedge(
        floats(valued.total[1:]), instruments, wanted, rules.delta, valued.discount
    )
    if missed := [name for name in wanted if name not in valued.hedge.neutralised]:
        cure = "Add one at another strike for each, or see what is `left`."
        if lacking := [name for name in missed if name in absent]:
            cure = f"This model has no {' or '.join(lacking)}: use `vanna_spot` and `volga_atm`."
        message = f"The instruments on it cannot also neutralise {', '.join(missed)}. {cure}"
        valued.notices.append(Notice("incomplete_hedge", message))
    held = np.abs(holding.terms.amounts[holding.terms.owners < holding.positions]).sum()
    if np.abs(valued.hedge.amounts).sum() > OUTSIZED * held:
        message = (
            f"Its hedge trades over {OUTSIZED:g} times what is held, since the instruments are too "
            "alike or have little vega. Choose strikes on both sides of the forward."
        )
        valued.notices.append(Notice("outsized_hedge", message))


def _add_scenarios(
    valued: HoldingRisk,
    priced: Priced,
    book: Replication,
    shown: Floats,
    scenarios: ScenarioRequest,
) -> None:
    smile, legs, positions = priced.smile, book.strikes.size, valued.holding.positions
    strikes = np.append(book.strikes, shown if scenarios.smiles else ())
    convention, values = priced.convention, []
    for dynamics, move, vol_move in ladder(scenarios):
        move *= smile.forward if scenarios.move_type == "relative" else 1.0
        log_prices = log_prices_after(smile, convention, strikes, dynamics, move, vol_move)
        forward = smile.forward + move
        values.append(book.values_from(log_prices[:legs], forward)[:positions].sum())
        if scenarios.smiles:
            vols = convention.vols(log_prices[legs:], strikes[legs:], forward, smile.expiry)
            valued.moved.append(Moved(forward, shown, vols))
    valued.pnl = priced.discount * np.array(values) - valued.total[0]
    if np.isnan(valued.pnl).any() or any(np.isnan(vols).any() for _, _, vols in valued.moved):
        message = (
            "Some scenarios are null: the move takes the forward past the barrier, or the vol to "
            "where the model has none. Use smaller moves, and check `move_type`."
        )
        valued.notices.append(Notice("no_scenario", message))
