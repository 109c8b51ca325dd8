"""Leaving out of a fit the quotes that lie farther from the money than its caller wants."""

import numpy as np
import scipy

from pricing.compiled import Floats
from pricing.market.layout import IS_NORMAL, QUOTE, STRIKE
from pricing.market.quotes import Market


def within_limits(market: Market, min_delta: float | None, max_deviations: float | None) -> Market:
    """Drop the quotes beyond either limit, each with its reason.

    A delta is the forward delta at the quote's own vol, of the call or the put, whichever is less.
    A deviation is the ATM vol times the root of the expiry. Both use the smile's kind of vol.
    """
    if max_deviations is not None:
        moneyness, roots, _ = _terms_by_quote(market)
        distances = np.abs(moneyness) / (roots * _atm_vols(market, moneyness))
        reason = f"its strike is over `max_deviations` {max_deviations:g} from the forward"
        market = market.without(distances > max_deviations * (1.0 + 1e-12), reason)
    if min_delta is not None:
        moneyness, roots, is_black = _terms_by_quote(market)
        deviations = roots * market.table[QUOTE]
        deltas = scipy.special.ndtr(-np.abs(moneyness / deviations - 0.5 * is_black * deviations))
        # With room for the rounding in a quote that was struck at just this delta.
        reason = f"its delta is below `min_delta` {min_delta:g}"
        market = market.without(deltas < min_delta * (1.0 - 1e-6), reason)
    return market


def _terms_by_quote(market: Market) -> tuple[Floats, Floats, Floats]:
    """The strike's distance above the forward, the root of the expiry, and 1 for Black vols."""
    terms = np.repeat(market.terms[:, : IS_NORMAL + 1], np.diff(market.starts), axis=0)
    forwards, expiries, _, shifts, normal = terms.T
    moneyness, black = market.table[STRIKE] - forwards, normal == 0.0
    moneyness[black] = np.log1p(moneyness[black] / (forwards + shifts)[black])
    return moneyness, np.sqrt(expiries), 1.0 - normal


def _atm_vols(market: Market, moneyness: Floats) -> Floats:
    """By quote, from its smile's quotes of positive weight; NaN if there are none."""
    vols = np.full(moneyness.size, np.nan)
    for number in market.usable():
        span, quotes = market.span(number), market.smile(number)
        if (fitted := quotes.weights > 0.0).any():
            vols[span] = np.interp(0.0, moneyness[span][fitted], quotes.vols[fitted])
    return vols
