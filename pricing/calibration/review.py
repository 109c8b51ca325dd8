"""A second look at a finished fit, for the faults that small misses hide."""

import math
from typing import Any

import numpy as np

from pricing.calibration.report import FitReport
from pricing.calibration.surface_market import SurfaceFit
from pricing.compiled import Floats, Ints, kernel
from pricing.market.layout import ASK, BID, EXPIRY, FORWARD, IS_NORMAL, QUOTE, SHIFT, STRIKE, WEIGHT
from pricing.market.quotes import Market
from pricing.notices import USE_LOCAL_VOL, Notice
from pricing.smile.caveats import absorption_notices, cut_tail, heavy_tail, negative_density_notices
from pricing.smile.smile import Smile

# A quote within this many deviations of the forward is at the money. It is missed if the model is
# farther than this share of its vol from it, or from its spread if it has one.
AT_THE_MONEY, ATM_MISS = 0.02, 0.01


def review_surface(fit: SurfaceFit[Any], follows_any_quotes: bool) -> FitReport:
    """Complete a surface's report with what its parameters and its misses imply."""
    report, market, surface = fit.report, fit.market, fit.surface
    first, last = (surface.smile(surface.curve.expiries[end]) for end in (0, -1))
    other_model = [] if follows_any_quotes else [USE_LOCAL_VOL]
    if report.is_poor and follows_any_quotes:
        report.add_to_verdict(
            "This model follows any quotes that are free of arbitrage, so find those that are not "
            "with /v1/arbitrage, and give them `weights` of 0."
        )
    elif report.is_poor:
        report.add_to_verdict(
            "This model has too few parameters for such quotes. To reprice them, use model `type` "
            "`local_vol`.",
            USE_LOCAL_VOL,
        )
    if report.at_default_bounds and (tail := _degenerate_tail(last) or _degenerate_tail(first)):
        names = ", ".join(f"`{name}`" for name in report.at_default_bounds[:4])
        message = (
            f"With {names} on a default bound, {tail}. Prices beyond the quotes, and the greeks, "
            "mean little. Set `bounds` of your own, or use model `type` `local_vol`."
        )
        report.condemn(Notice("degenerate_tail", message, other_model))
    if not report.is_poor:
        cure = "Give that quote more of the `weights`"
        cure += ", or lower `smoothing`." if follows_any_quotes else ", or use `local_vol`."
        for number, miss in missed_atm_quotes(market, fit.model_vols).items():
            market.warn(number, Notice("atm_missed", f"{miss} {cure}", other_model))
    report.notices.extend(absorption_notices(last))
    for number in () if last.arbitrage_free else market.usable():
        quotes = market.smile(number)
        for notice in negative_density_notices(surface.smile(quotes.expiry), quotes.strikes):
            market.warn(number, notice)
    return report


def _degenerate_tail(smile: Smile) -> str | None:
    return heavy_tail(smile) or cut_tail(smile)


def missed_atm_quotes(market: Market, model_vols: Floats) -> dict[int, str]:
    """Describe, by smile number, each quote at the forward that the model misses."""
    columns = _missed_atm_columns(market.table, market.starts, market.terms, model_vols).tolist()
    vols = market.table[QUOTE]
    return {
        number: (
            f"The model misses the quote at the forward by {model_vols[i] / vols[i] - 1.0:+.1%} "
            f"({model_vols[i]:.6g} against {vols[i]:.6g}), so it misprices ATM options and puts "
            "their vega on other quotes."
        )
        for i in columns
        if (number := market.owner(i)) not in market.errors
    }


@kernel
def _missed_atm_columns(table: Floats, starts: Ints, terms: Floats, model_vols: Floats) -> Ints:
    columns, count = np.empty(starts.size, np.int64), 0
    for smile in range(starts.size - 1):
        forward, nearest, gap = terms[smile, FORWARD], -1, math.inf
        for i in range(starts[smile], starts[smile + 1]):
            if table[WEIGHT, i] > 0.0 and abs(table[STRIKE, i] - forward) < gap:
                nearest, gap = i, abs(table[STRIKE, i] - forward)
        if nearest < 0:
            continue
        vol, model = table[QUOTE, nearest], model_vols[nearest]
        level = 1.0 if terms[smile, IS_NORMAL] else forward + terms[smile, SHIFT]
        miss, bid, ask = abs(model - vol), table[BID, nearest], table[ASK, nearest]
        if bid <= ask:
            miss = min(miss, max(bid - model, model - ask))
        deviation = vol * level * math.sqrt(terms[smile, EXPIRY])
        if gap <= AT_THE_MONEY * deviation and miss > ATM_MISS * vol:
            columns[count] = nearest
            count += 1
    return columns[:count]
