"""How far the models that are fitted to caplet smiles miss the caps, in flat vol."""

import math
from typing import Any

import numpy as np

from app.tasks.calibrate import calibration_of, fit_and_report
from app.tasks.shared.reply_fields import one_of_each_code
from pricing.compiled import floats
from pricing.notices import Notice, PricingError
from pricing.rates.caplets import Caplets
from pricing.rates.stripping import CapQuote
from schemas.calibration import FitOptions, Result
from schemas.caps import CapFit, CapsRequest
from schemas.market import Market, Smile


def refit(
    request: CapsRequest, market: dict[str, Any], caplets: Caplets, quotes: list[CapQuote]
) -> tuple[list[Result], CapFit, list[Notice]]:
    """Fit the request's model to the stripped market, and price the quoted caps from the fits."""
    assert request.model is not None
    given = Market.model_construct(smiles=[Smile.model_construct(**s) for s in market["smiles"]])
    fitted, results = fit_and_report(calibration_of(request.model, given, FitOptions(), []))
    strikes = np.unique([quote.strike for quote in quotes])
    logs = np.full((len(given.smiles), strikes.size), math.nan)
    if not isinstance(fitted, PricingError):
        for number in fitted.market.usable():
            logs[number] = fitted.smile(number).log_prices(strikes)
    logs += np.log(caplets.weights[: len(logs), None])
    misses = [[math.nan] * len(cap.strikes) for cap in request.caps]
    atm_misses = [math.nan] * len(request.caps)
    for cap, place, length, strike, vol in quotes:
        whole = float(np.logaddexp.reduce(logs[:length, strikes.searchsorted(strike)]))
        # A cap that the fits give no time value, as below their barrier, has a flat vol of 0.
        flat = 0.0 if whole == -math.inf else caplets[:length].implied_vol(strike, whole, vol)
        if place is None:
            atm_misses[cap] = flat - vol
        else:
            misses[cap][place] = flat - vol
    known = floats([m for row in (*misses, atm_misses) for m in row if not math.isnan(m)])
    fit: CapFit = {
        "rmse": math.sqrt(float(np.mean(known**2))) if known.size else None,
        "max_error": float(np.abs(known).max()) if known.size else None,
        "misses": [[*row] for row in misses],
        "atm_misses": [*atm_misses],
    }
    return results, fit, _fit_notices(results)


def _fit_notices(results: list[Result]) -> list[Notice]:
    named = []
    for result in results:
        if result["status"] == "failed":
            message = f"The caps that it is in have no `misses`. {result['error']['message']}"
            named.append((repr(result["id"]), Notice("smile_failed", message)))
        elif result["status"] == "poor_fit":
            verdict = result["warnings"][0]
            named.append((repr(result["id"]), Notice(verdict["code"], verdict["message"])))
    return one_of_each_code(named)
