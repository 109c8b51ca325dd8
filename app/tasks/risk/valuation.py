"""The risk of what is held on one smile."""

import math
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from app.adapters.model_type import Priced
from app.tasks.risk.holdings import Holding
from app.tasks.shared.payoff_terms import payoff_notices
from app.tasks.shared.reply_fields import absent_greeks, greek_notices
from pricing.book.hedges import Hedge, hedge
from pricing.book.payoffs import Replication, replicate
from pricing.book.scenarios import log_prices_after
from pricing.compiled import Floats
from pricing.notices import Notice, PricingError
from pricing.smile.greeks import GREEKS
from pricing.smile.smile import Smile
from schemas.common import Label, VolType
from schemas.risk import DeltaName, DynamicsName, HedgedGreek, ScenarioRequest

# A hedge is flagged if it trades more than this many times the options in the book.
OUTSIZED = 100.0


class HedgeRules(NamedTuple):
    neutralise: list[HedgedGreek] | None
    delta: DeltaName


class Wishes(NamedTuple):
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

    holding: Holding
    label: Label
    expiry: float | None
    rows: Floats  # the value and then each of `GREEKS`, by the holding's places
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

    @property
    def total(self) -> Floats:
        sums: Floats = self.rows[:, : self.holding.positions].sum(axis=1)
        return sums


def ladder(scenarios: ScenarioRequest) -> list[tuple[DynamicsName, float, float]]:
    return list(product(scenarios.dynamics, scenarios.forward_moves, scenarios.vol_moves))


def unvalued(holding: Holding, label: Label, error: PricingError) -> HoldingRisk:
    rows = np.full((1 + len(GREEKS), holding.places.size), np.nan)
    return HoldingRisk(holding=holding, label=label, expiry=holding.expiry, rows=rows, error=error)


def value(
    holding: Holding,
    label: Label,
    priced: Priced,
    quoted_strikes: Floats | None,
    wishes: Wishes,
) -> tuple[HoldingRisk, Replication]:
    """Value a holding, with its hedge and scenarios; and return it as options too."""
    smile, discount, convention = priced.smile, priced.discount, priced.convention
    book = replicate(holding.terms, holding.places.size, smile)
    rows = np.vstack([discount * book.values(smile), book.greeks(smile, discount, convention)])
    valued = HoldingRisk(
        holding=holding,
        label=label,
        expiry=smile.expiry,
        rows=rows,
        forward=smile.forward,
        discount=discount,
        spot=priced.spot,
        forward_per_spot=priced.forward_per_spot,
        vol_type="normal" if convention.normal else "black",
        notices=priced.notices + payoff_notices(book, rows[0], smile),
    )
    valued.notices += greek_notices(smile, rows[1:], book.first_strikes(), convention)
    if wishes.hedge:
        _add_hedge(valued, smile, discount, wishes.hedge)
    if wishes.scenarios:
        shown = np.unique(holding.terms.strikes) if quoted_strikes is None else quoted_strikes
        _add_scenarios(valued, priced, book, shown, wishes.scenarios)
    return valued, book


def _add_hedge(valued: HoldingRisk, smile: Smile, discount: float, rules: HedgeRules) -> None:
    absent, holding = absent_greeks(smile), valued.holding
    usual = ["vega", "vanna_spot", "volga_atm"] if absent else ["vega", "vanna", "volga"]
    wanted: list[str] = usual if rules.neutralise is None else [*dict.fromkeys(rules.neutralise)]
    instruments = valued.rows[1:, holding.positions :]
    valued.hedge = hedge(valued.total[1:], instruments, wanted, rules.delta, discount)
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
