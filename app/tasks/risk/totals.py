"""Adding the parts of a risk request up into its reply."""

import pickle
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import orjson

from app.tasks.plan import encode
from app.tasks.risk.parts import Outcome
from app.tasks.risk.valuation import Valued, Wishes, ladder
from app.tasks.views import messages
from pricing.compiled import Floats
from pricing.notices import Notice
from pricing.risk.greeks import GREEKS
from schemas.risk import GreekTotals, HedgeReply, Scenario, ScenarioRequest, SmileRisk


class Layout(NamedTuple):
    positions: int
    instruments: int
    wishes: Wishes
    has_results: bool
    has_sensitivities: bool


def add_up(layout: Layout, outputs: Sequence[bytes]) -> bytes:
    outcomes: list[Outcome] = [pickle.loads(output) for output in outputs]
    valued = [own for outcome in outcomes for own in outcome.valued]
    rows = np.zeros((1 + len(GREEKS), layout.positions + layout.instruments))
    for own in valued:
        rows[:, own.holding.places] = own.rows
    held = np.ascontiguousarray(rows[:, : layout.positions])
    notices = [notice for outcome in outcomes for notice in outcome.notices] + _notices(valued)
    reply: dict[str, Any] = {
        "value": held[0].sum(),
        "greeks": _totals(held[1:].sum(axis=1)),
        "smiles": [_smile(own) for own in valued],
        "positions": {"values": held[0], "greeks": dict(zip(GREEKS, held[1:], strict=True))},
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
    if layout.wishes.hedge:
        reply["hedge"] = _hedge(valued, rows[0, layout.positions :], layout.positions)
    if layout.wishes.scenarios:
        reply["scenarios"] = _scenarios(valued, layout.wishes.scenarios)
    if layout.has_results:
        reply["results"] = orjson.Fragment(b"[%b]" % b",".join(o.results for o in outcomes))
    return encode(reply | {"warnings": messages(notices)})


def _totals(greeks: Floats) -> GreekTotals:
    return cast(GreekTotals, dict(zip(GREEKS, greeks.tolist(), strict=True)))


def _smile(own: Valued) -> SmileRisk:
    total = own.total
    smile: SmileRisk = {
        "id": own.label,
        "expiry": own.expiry,
        "forward": own.forward,
        "vol_type": own.vol_type,
        "value": total[0],
        "greeks": _totals(total[1:]),
    }
    if own.error:
        smile["error"] = messages([own.error])[0]
    return smile


def _hedge(valued: list[Valued], prices: Floats, first: int) -> HedgeReply:
    quantities, smiles = np.full(prices.size, np.nan), list[Any]()
    left, nothing = np.zeros(len(GREEKS)), np.full(len(GREEKS), np.nan)
    for own in valued:
        amounts, forwards, own_left, neutralised = own.hedge or (np.nan, None, nothing, [])
        quantities[own.holding.places[own.holding.positions :] - first] = amounts
        left += own_left
        figures = {"forwards": forwards, "neutralised": neutralised, "left": _totals(own_left)}
        smiles.append({"id": own.label, "expiry": own.expiry, **figures})
    cost = float(quantities @ prices)
    return {
        "quantities": quantities.tolist(),
        "cost": cost,
        "left": _totals(left),
        "smiles": smiles,
    }


def _scenarios(valued: list[Valued], request: ScenarioRequest) -> list[Scenario]:
    rungs = ladder(request)
    pnl = sum((np.nan if own.pnl is None else own.pnl for own in valued), np.zeros(len(rungs)))
    scenarios: list[Any] = [
        {"dynamics": dynamics, "forward_move": move, "vol_move": vol_move, "pnl": total}
        for (dynamics, move, vol_move), total in zip(rungs, np.asarray(pnl).tolist(), strict=True)
    ]
    for place, scenario in enumerate(scenarios if request.smiles else ()):
        scenario["smiles"] = [
            {"id": own.label, "expiry": own.expiry}
            | dict(zip(("forward", "strikes", "vols"), own.moved[place], strict=True))
            for own in valued
            if own.moved
        ]
    return scenarios


def _notices(valued: list[Valued]) -> list[Notice]:
    """One of each code, naming the smiles that it concerns."""
    by_code: dict[str, tuple[str, dict[str, None]]] = {}
    for own in valued:
        name = (
            f"at expiry {own.expiry:.6g}" if own.label is None and own.expiry else repr(own.label)
        )
        lost = "Its positions have no value, and so the book's totals are null."
        failed = [Notice("smile_failed", f"{lost} {own.error.message}")] if own.error else []
        for notice in own.notices + failed:
            by_code.setdefault(notice.code, (notice.message, {}))[1][name] = None
    notices = []
    for code, (message, (first, *others)) in by_code.items():
        more = f" and {len(others) - 5} more" if len(others) > 5 else ""
        likewise = f" (and likewise {', '.join(others[:5])}{more})" if others else ""
        notices.append(Notice(code, f"Smile {first}{likewise}: {message}"))
    if {"black", "normal"} <= {own.vol_type for own in valued}:
        message = (
            "Some smiles are in Black vols and some in normal ones, so the book's vega and vol "
            "moves mix units. Give a `vol_type`, or read `smiles`."
        )
        notices.append(Notice("mixed_vol_types", message))
    return notices
