"""Fits, as the results of a calibration reply."""

from typing import NamedTuple

import numpy as np

from app.adapters.model_type import Fitted
from app.tasks.shared.reply_fields import (
    density_view,
    dropped_view,
    greeks_of_calls,
    messages,
    smile_name,
    smile_notices,
)
from pricing.calibration.error_bars import error_bars
from pricing.calibration.report import FitReport
from pricing.market.layout import IS_NORMAL, QUOTE, STRIKE
from pricing.notices import Notice, PricingError
from schemas.calibration import Extra, Fit, FittedSmile, Result
from schemas.common import Label


class Extras(NamedTuple):
    include: list[Extra]
    error_source: str


def results_by_smile(fitted: Fitted, ids: list[Label], extras: Extras) -> list[Result]:
    market, results, include = fitted.market, list[Result](), extras.include
    for number, smile in enumerate(_fitted_smiles(fitted, ids)):
        notices = market.notices.get(number, [])
        if number in market.errors:
            smile["model_vols"] = [None] * len(smile["strikes"])
            shown = [smile] if smile["strikes"] or smile["dropped"] else []
            results.append(failure(smile["id"], market.errors[number], shown, notices))
            continue
        if include:
            extra = _add_extras(smile, fitted, number, include)
            # The density's account of a fault is fuller than the fit's.
            notices = [n for n in notices if all(n.code != e.code for e in extra)] + extra
            notices += _add_error_bars({number: smile}, fitted, number, extras)
        results.append(_success(smile["id"], fitted, number, [smile], notices))
    return results


def result_of_surface(fitted: Fitted, ids: list[Label], extras: Extras) -> Result:
    market, smiles, include = fitted.market, _fitted_smiles(fitted, ids), extras.include
    for number, error in market.errors.items():
        smiles[number].update({"expiry": None, "forward": None, "discount": None})
        smiles[number]["error"] = messages([error])[0]
    caveats = [
        (number, notice)
        for number in (market.usable() if include else ())
        for notice in _add_extras(smiles[number], fitted, number, include)
    ]
    notices = _add_error_bars({i: smiles[i] for i in market.usable()}, fitted, 0, extras)
    report = fitted.reports[0]
    if (
        report.worst_quote is not None
        and ids[worst := market.owner(report.worst_quote)] is not None
    ):
        report.add_to_verdict(f"The worst quote is in smile {smile_name(ids, worst)}.")
    return _success(None, fitted, 0, smiles, smile_notices(market, ids, caveats) + notices)


def failure(
    label: Label, error: PricingError, smiles: list[FittedSmile], notices: list[Notice]
) -> Result:
    return {
        "id": label,
        "status": "failed",
        "error": messages([error])[0],
        "smiles": smiles,
        "warnings": messages(notices),
    }


def _success(
    label: Label, fitted: Fitted, fit: int, smiles: list[FittedSmile], notices: list[Notice]
) -> Result:
    report = fitted.reports[fit]
    return {
        "id": label,
        "status": "poor_fit" if report.is_poor else "ok",
        "model": fitted.documents[fit],
        "fit": _fit(report),
        "smiles": smiles,
        "warnings": messages(report.notices + notices) if report.notices or notices else [],
    }


def _fitted_smiles(fitted: Fitted, ids: list[Label]) -> list[FittedSmile]:
    market = fitted.market
    starts, model_vols = market.starts.tolist(), fitted.model_vols.tolist()
    strikes, vols = market.table[STRIKE].tolist(), market.table[QUOTE].tolist()
    terms = market.terms[:, : IS_NORMAL + 1].tolist()
    smiles: list[FittedSmile] = [
        {
            "id": label,
            "expiry": expiry,
            "forward": forward,
            "discount": discount,
            "vol_type": "normal" if normal else "black",
            "strikes": strikes[first:end],
            "market_vols": vols[first:end],
            "model_vols": model_vols[first:end],
            "dropped": [],
        }
        for label, (forward, expiry, discount, _, normal), first, end in zip(
            ids, terms, starts[:-1], starts[1:], strict=True
        )
    ]
    for number, dropped in market.dropped.items():
        smiles[number]["dropped"] = dropped_view(dropped)
    return smiles


def _fit(report: FitReport) -> Fit:
    fit: Fit = {
        "rmse": report.rmse,
        "max_error": report.max_error,
        "converged": report.converged,
        "iterations": report.iterations,
        "at_bounds": report.at_bounds,
        "within_spread": report.within_spread,
        "std_errors": {**report.std_errors},
    }
    if report.noise is not None:
        fit["noise"] = report.noise
    return fit


def _add_extras(
    view: FittedSmile, fitted: Fitted, number: int, include: list[Extra]
) -> list[Notice]:
    priced, quotes, notices = fitted.priced(number), fitted.market.smile(number), list[Notice]()
    if "spreads" in include and np.isfinite(quotes.asks).any():
        view["bid_vols"], view["ask_vols"] = quotes.bids.tolist(), quotes.asks.tolist()
    if "density" in include:
        try:
            view["density"], notices = density_view(priced.smile)
        except PricingError as error:
            view["density"], notices = None, [Notice(error.code, error.message)]
    if "greeks" in include:
        view["greeks"], caveats = greeks_of_calls(priced, quotes.strikes)
        notices += caveats
    return notices


def _add_error_bars(
    views: dict[int, FittedSmile], fitted: Fitted, fit: int, extras: Extras
) -> list[Notice]:
    if "error_bars" not in extras.include:
        return []
    from_spreads, is_complete = extras.error_source == "spreads", True
    errors, widths = error_bars(fitted.market, fitted.stages(fit), from_spreads)
    for number, view in views.items():
        span = fitted.market.span(number)
        vols = fitted.model_vols[span]
        is_complete &= bool(np.isfinite(widths[span]).all())
        view["error_bars"] = {
            "std_errors": errors[span].tolist(),
            "lower": (vols - widths[span]).tolist(),
            "upper": (vols + widths[span]).tolist(),
        }
    if is_complete:
        return []
    cause, other = (
        ("there are no bids and asks", "residuals")
        if from_spreads
        else ("the model has as much freedom as there are quotes", "spreads")
    )
    message = f"Error bars are null where {cause}. Try `error_source` `{other}`."
    return [Notice("no_std_errors", message)]
