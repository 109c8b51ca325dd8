"""Fits, as the results of a calibration reply."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.adapters.model_type import Fitted
from app.adapters.sabr_cube import FittedCube
from app.tasks.shared.reply_fields import (
    dropped_view,
    greek_columns,
    greek_notices,
    messages,
    numbers,
    smile_name,
    smile_notices,
    tabulated_view,
)
from pricing.calibration.error_bars import error_bars
from pricing.calibration.report import FitReport
from pricing.notices import Notice, PricingError
from pricing.smile.caveats import caveats_by_smile
from pricing.smile.density import densities
from pricing.smile.greeks import greeks
from pricing.smile.smile_set import SmileSet, conventions_of, strikes_of, together
from schemas.calibration import Extra, Fit, FittedSmile, Result
from schemas.common import Label

# Densities and greeks are worked out for this many smiles at once, which fit a processor's cache.
SMILES_AT_ONCE = 128


class Extras(NamedTuple):
    """What a request asks for besides the fit."""

    include: list[Extra]
    error_source: str


def results_by_smile(fitted: Fitted, ids: list[Label], extras: Extras) -> list[Result]:
    """Write a result for each smile of a model that is fitted smile by smile."""
    market, results, include = fitted.market, list[Result](), extras.include
    smiles = _fitted_smiles(fitted, ids)
    caveats = _add_extras(smiles, fitted, include)
    for number, smile in enumerate(smiles):
        notices = market.notices.get(number, [])
        if number in market.errors:
            smile["model_vols"] = [None] * len(smile["strikes"])
            shown = [smile] if smile["strikes"] or smile["dropped"] else []
            results.append(failure(smile["id"], market.errors[number], shown, notices))
            continue
        if extra := caveats.get(number):
            # The density's account of a fault is fuller than the fit's.
            notices = [n for n in notices if all(n.code != e.code for e in extra)] + extra
        if "error_bars" in include:
            notices = notices + _add_error_bars({number: smile}, fitted, number, extras)
        results.append(_success(smile["id"], fitted, number, [smile], notices))
    return results


def result_of_surface(fitted: Fitted, ids: list[Label], extras: Extras) -> Result:
    """Write the one result of a model that is fitted to all the smiles at once."""
    market, smiles, include = fitted.market, _fitted_smiles(fitted, ids), extras.include
    for number, error in market.errors.items():
        smiles[number].update({"expiry": None, "forward": None, "discount": None})
        smiles[number]["error"] = messages([error])[0]
    by_smile = _add_extras(smiles, fitted, include)
    caveats = [(number, notice) for number, own in by_smile.items() for notice in own]
    notices = _add_error_bars({i: smiles[i] for i in market.usable()}, fitted, 0, extras)
    report = fitted.reports[0]
    if (
        report.worst_quote is not None
        and ids[worst := market.owner(report.worst_quote)] is not None
    ):
        report.add_to_verdict(f"The worst quote is in smile {smile_name(ids, worst)}.")
    return _success(None, fitted, 0, smiles, smile_notices(market, ids, caveats) + notices)


def result_of_cube(fitted: FittedCube, ids: list[Label], extras: Extras) -> Result:
    """Give a cube's one result, in which each smile says how it fared."""
    market, fit, smiles = fitted.market, fitted.fit, _fitted_smiles(fitted, ids)
    for number, (smile, tenor) in enumerate(zip(smiles, fit.tenors.tolist(), strict=True)):
        smile["tenor"] = tenor
        smile["status"] = "poor_fit" if number in fitted.review.poor else "ok"
    for number in fit.nodes.smiles.values():
        smiles[number]["filled"] = number in fit.rejected
    for number, error in market.errors.items():
        smiles[number].update({"expiry": None, "forward": None, "discount": None})
        smiles[number].update({"status": "failed", "error": messages([error])[0]})
    priceable = replace(market, errors=market.errors | fitted.review.unpriced)
    by_smile = _add_extras(smiles, replace(fitted, market=priceable), extras.include)
    caveats = [(number, notice) for number, own in by_smile.items() for notice in own]
    for number in fit.smile_sources.values() if "error_bars" in extras.include else ():
        own = _add_error_bars({number: smiles[number]}, fitted, number, extras)
        caveats += [(number, notice) for notice in own]
    return _success(None, fitted, 0, smiles, smile_notices(market, ids, caveats))


def failure(
    label: Label, error: PricingError, smiles: list[FittedSmile], notices: list[Notice]
) -> Result:
    """Write the result of a fit that failed."""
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
    strikes, vols = market.strikes.tolist(), market.vols.tolist()
    columns = (market.forwards, market.expiries, market.discounts, market.is_normal)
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
        for label, first, end, forward, expiry, discount, normal in zip(
            ids, starts[:-1], starts[1:], *(column.tolist() for column in columns), strict=True
        )
    ]
    for number, dropped in market.dropped.items():
        smiles[number]["dropped"] = dropped_view(dropped)
    for number, removed in market.early_exercise.items():
        premiums = removed.premiums[market.indices[market.span(number)]].tolist()
        smiles[number]["early_exercise"] = {"borrow": removed.borrow, "premiums": premiums}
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
    views: list[FittedSmile], fitted: Fitted, include: list[Extra]
) -> dict[int, list[Notice]]:
    """Add what `include` asks for to every smile that was fitted; return caveats by number."""
    market, usable = fitted.market, fitted.market.usable()
    caveats: dict[int, list[Notice]] = defaultdict(list)
    for number in usable if "spreads" in include else ():
        span = market.span(number)
        if np.isfinite(market.asks[span]).any():
            views[number]["bid_vols"] = numbers(market.bids[span])
            views[number]["ask_vols"] = numbers(market.asks[span])
    if "density" not in include and "greeks" not in include:
        return caveats
    for first in range(0, len(usable), SMILES_AT_ONCE):
        chosen = usable[first : first + SMILES_AT_ONCE]
        smiles = together([fitted.smile(number) for number in chosen])
        if "density" in include:
            _add_densities(views, smiles, chosen, caveats)
        if "greeks" in include:
            _add_greeks(views, fitted, smiles, chosen, caveats)
    return caveats


def _add_densities(
    views: list[FittedSmile], smiles: SmileSet, chosen: list[int], caveats: dict[int, list[Notice]]
) -> None:
    of_smiles = caveats_by_smile(smiles)
    for place, (number, result) in enumerate(zip(chosen, densities(smiles), strict=True)):
        if isinstance(result, PricingError):
            views[number]["density"] = None
            caveats[number].append(Notice(result.code, result.message))
        else:
            smile = smiles.smiles[place]
            views[number]["density"] = tabulated_view(result, smile, of_smiles.get(place, ()))
            if result.notices:
                caveats[number] += result.notices


def _add_greeks(
    views: list[FittedSmile],
    fitted: Fitted,
    smiles: SmileSet,
    chosen: list[int],
    caveats: dict[int, list[Notice]],
) -> None:
    """A calibration's greeks are those of calls at its quotes."""
    strikes, conventions = strikes_of(fitted.market, chosen), conventions_of(fitted.market, chosen)
    is_call = np.ones(strikes.values.size, np.bool_)
    rows = greeks(smiles, strikes, is_call, fitted.market.discounts[chosen], conventions)
    is_whole = bool(np.isfinite(rows).all())
    for place, (number, span) in enumerate(zip(chosen, strikes.spans(), strict=True)):
        own = rows[:, span]
        views[number]["greeks"] = greek_columns(own, fitted.priced(number) if fitted.spot else None)
        if not is_whole:
            smile, convention = smiles.smiles[place], conventions[place]
            caveats[number] += greek_notices(smile, own, strikes.values[span], convention)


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
