"""Adding the parts of a risk request up into its reply."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import orjson

from app.tasks.risk.book_warnings import book_notices
from app.tasks.risk.parts import Outcome
from app.tasks.risk.valuation import HoldingRisk, Wishes, ladder
from app.tasks.shared.plan import encode
from app.tasks.shared.reply_fields import messages
from pricing.book.hedges import Hedge
from pricing.compiled import Floats, Ints, floats
from pricing.notices import Notice
from pricing.smile.greeks import GREEKS, SPOT_GREEKS, spot_greeks
from schemas.risk import GreekTotals, HedgeReply, Scenario, ScenarioRequest, SmileRisk


class Layout(NamedTuple):
    """What the reply to a risk request is to hold."""

    positions: int
    instruments: int
    wishes: Wishes
    has_results: bool
    has_sensitivities: bool
    underlyings: list[Hashable]  # by source: equal for those known to share one


def add_up(layout: Layout, outcomes: Sequence[Outcome]) -> bytes:
    """Join the parts' outcomes into the reply."""
    valued = [own for outcome in outcomes for own in outcome.valued]
    has_spot = any(own.forward_per_spot is not None for own in valued)
    names = (*GREEKS, *SPOT_GREEKS) if has_spot else GREEKS
    places = np.concatenate([outcome.places for outcome in outcomes])
    rows = np.concatenate([outcome.rows for outcome in outcomes], axis=1)
    if has_spot:
        slopes = floats([own.forward_per_spot for own in valued])
        slopes = slopes.repeat([own.holding.places for own in valued])
        rows = np.concatenate([rows, spot_greeks(rows[1:], slopes)])
    columns = np.empty_like(places)
    columns[places] = np.arange(places.size)
    rows = rows.take(columns, axis=1)
    held = np.ascontiguousarray(rows[:, : layout.positions])
    notices = [notice for outcome in outcomes for notice in outcome.notices]
    notices += book_notices(valued, layout.underlyings)
    reply: dict[str, Any] = {
        "value": held[0].sum(),
        "greeks": _named(held[1:].sum(axis=1)),
        "smiles": [_smile(own) for own in valued],
        "positions": {"values": held[0], "greeks": dict(zip(names, held[1:], strict=True))},
    }
    if layout.has_sensitivities:
        entries = [entry for outcome in outcomes for entry in outcome.sensitivities]
        reply["quote_sensitivities"] = entries
        if np.isnan(np.array([v for entry in entries for v in entry["values"]], float)).any():
            message = (
                "Some quote sensitivities are null, since a fit failed or a price does not exist "
                "near its optimum. See `results`."
            )
            notices.append(Notice("no_sensitivity", message))
    if atm_vegas := [cube for outcome in outcomes for cube in outcome.atm_vegas]:
        reply["atm_vegas"] = atm_vegas
    if layout.wishes.hedge:
        instruments = places[places >= layout.positions] - layout.positions
        reply["hedge"] = _hedge(valued, instruments, rows[0, layout.positions :], has_spot)
    if layout.wishes.scenarios:
        reply["scenarios"] = _scenarios(valued, layout.wishes.scenarios)
    if layout.has_results:
        reply["results"] = orjson.Fragment(b"[%b]" % b",".join(o.results for o in outcomes))
    return encode(reply | {"warnings": messages(notices)})


def _with_spot(rows: Floats, own: HoldingRisk) -> Floats:
    return np.concatenate([rows, spot_greeks(rows, own.forward_per_spot or np.nan)])


def _named(figures: Iterable[float]) -> GreekTotals:
    """Of `GREEKS`, and then perhaps of `SPOT_GREEKS`."""
    return cast(GreekTotals, dict(zip((*GREEKS, *SPOT_GREEKS), figures, strict=False)))


def _of_smile(figures: Iterable[float], own: HoldingRisk) -> GreekTotals:
    return _named(figures if own.forward_per_spot is None else _with_spot(floats(figures), own))


def _name(own: HoldingRisk) -> dict[str, Any]:
    return {"id": own.label, "expiry": own.expiry, **({"tenor": own.tenor} if own.tenor else {})}


def _smile(own: HoldingRisk) -> SmileRisk:
    total = own.total
    smile: SmileRisk = {
        "id": own.label,
        "expiry": own.expiry,
        "forward": own.forward,
        "vol_type": own.vol_type,
        "value": total[0],
        "greeks": _of_smile(total[1:], own),
    }
    if own.tenor:
        smile["tenor"] = own.tenor
    if own.error:
        smile["error"] = messages([own.error])[0]
    return smile


def _hedge(valued: list[HoldingRisk], places: Ints, prices: Floats, has_spot: bool) -> HedgeReply:
    """`places` has those of the instruments among themselves, holding by holding."""
    quantities, smiles, end = np.full(prices.size, np.nan), list[Any](), 0
    failed = Hedge(np.full(1, np.nan), np.nan, np.full(len(GREEKS), np.nan), [])
    left, spot = np.zeros(len(GREEKS) + has_spot * len(SPOT_GREEKS)), 0.0
    for own in valued:
        hedge = own.hedge or failed
        first, end = end, end + own.holding.places - own.holding.positions
        quantities[places[first:end]] = hedge.amounts
        left += _with_spot(hedge.left, own) if has_spot else hedge.left
        spot += (units := hedge.forwards * own.discount * (own.forward_per_spot or np.nan))
        smile: dict[str, Any] = {**_name(own), "forwards": hedge.forwards}
        smile |= {"neutralised": hedge.neutralised, "left": _of_smile(hedge.left, own)}
        smiles.append(smile if own.forward_per_spot is None else smile | {"spot": units})
    reply: HedgeReply = {
        "quantities": quantities.tolist(),
        "cost": float(quantities @ prices),
        "left": _named(left),
        "smiles": smiles,
    }
    return {**reply, "spot": spot} if has_spot else reply


def _scenarios(valued: list[HoldingRisk], request: ScenarioRequest) -> list[Scenario]:
    rungs = ladder(request)
    pnl = sum((np.nan if own.pnl is None else own.pnl for own in valued), np.zeros(len(rungs)))
    scenarios: list[Any] = [
        {"dynamics": dynamics, "forward_move": move, "vol_move": vol_move, "pnl": total}
        for (dynamics, move, vol_move), total in zip(rungs, np.asarray(pnl).tolist(), strict=True)
    ]
    for place, scenario in enumerate(scenarios if request.smiles else ()):
        scenario["smiles"] = [
            {**_name(own), "pnl": own.pnl[place]} | own.moved[place]._asdict()
            for own in valued
            if own.pnl is not None
        ]
    return scenarios
