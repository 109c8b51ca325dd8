"""From ATM vols, risk reversals and butterflies to vols at strikes (Clark 2011, section 3.7).

The quotes are met by a curve that holds no arbitrage, and are then priced again on it. With one
market strangle the curve is Clark's, Hagan's lognormal SABR with beta 1, if that will do. Otherwise
it is the one of `smoothest`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq, newton

from pricing.compiled import Floats, floats
from pricing.fx.conventions import BrokerQuotes, FxTerms
from pricing.fx.deltas import DeltaReader
from pricing.fx.smoothest import smoothest_smile
from pricing.fx.strangles import MarketStrangles
from pricing.market.cleaning import clean
from pricing.market.quotes import QuoteType, RawSmile
from pricing.models.sabr.base import SabrParams, SabrSmile
from pricing.models.sabr.fitting import SabrOptions, fit_sabr
from pricing.models.sabr.formulas import HaganLognormalSmile
from pricing.notices import PricingError
from pricing.vanilla.vols import BLACK

# Of the ATM vol: a smaller miss is rounding, and a larger one leaves no likeness to the quotes.
ROUNDING, HOPELESS = 1e-7, 0.2


@dataclass(frozen=True, slots=True, kw_only=True)
class PillarSmile:
    """A smile at its pillars, whose strikes increase: the puts, the ATM strike, then the calls."""

    strikes: Floats
    vols: Floats
    errors: BrokerQuotes  # each quote as the curve prices it, less the quote
    market: MarketStrangles | None = None
    leg_vols: Floats | None = None  # the curve's, at the strikes of `market`

    @property
    def worst_error(self) -> float:
        """Return the size of the largest error."""
        errors = self.errors
        return float(np.abs([errors.atm, *errors.risk_reversals, *errors.butterflies]).max())


def pillar_smile(terms: FxTerms, quotes: BrokerQuotes) -> PillarSmile:
    """Return the smile that meets the quotes, or the nearest without arbitrage if none does."""
    if not quotes.deltas.size:
        strikes = floats(terms.atm_strike(quotes.atm))
        return PillarSmile(
            strikes=strikes, vols=floats(quotes.atm), errors=quotes._replace(atm=0.0)
        )
    market = MarketStrangles(terms, quotes) if terms.market_strangles else None
    if not market:  # the pillars are the quotes themselves, and need a curve only against arbitrage
        strikes, vols = _pillars(terms, quotes, quotes.butterflies)
        if _is_free_of_arbitrage(terms, strikes, vols):
            return _repriced(quotes, None, lambda _: vols, strikes, vols)
    curve, strangles, is_exact = smoothest_smile(terms, quotes, market)
    if is_exact and market and strangles.size == 1 and (clarks := _on_sabr(market, strangles[0])):
        return clarks
    if is_exact:
        strikes, vols = _pillars(terms, quotes, strangles)
    else:
        strikes = _own_pillars(terms, quotes, curve.vols)
        vols = curve.vols(strikes)
    smile = _repriced(quotes, market, curve.vols, strikes, vols)
    if not smile.worst_error < HOPELESS * quotes.atm:
        raise _no_smile()
    if not (np.diff(strikes) > 0.0).all():
        message = (
            "A put's strike lies above the ATM strike, or a call's below it. Leave out the largest "
            "of `deltas`, or check `atm_type`, `delta_type` and `premium_adjusted`."
        )
        raise PricingError("no_strike", message, "deltas")
    return smile


def sabr_through(terms: FxTerms, strikes: Floats, vols: Floats) -> SabrSmile | None:
    """Fit Hagan's lognormal SABR with beta 1 to a smile's pillars. One alone gives a flat smile."""
    if strikes.size == 1:
        params = SabrParams(alpha=float(vols[0]), beta=1.0, rho=0.0, nu=0.0)
        return HaganLognormalSmile(
            params=params, forward=terms.forward, expiry=terms.expiry, shift=0.0
        )
    raw = RawSmile(terms.expiry, terms.forward, QuoteType.BLACK_VOL, strikes, vols, per_unit=1.0)
    fits = fit_sabr(clean([raw]), SabrOptions(method=HaganLognormalSmile))
    return None if fits.market.errors or fits.market.dropped else fits.smile(0)


def _on_sabr(market: MarketStrangles, start: float) -> PillarSmile | None:
    """Clark's smile, unless SABR misses a quote or has a negative density among the strikes."""
    terms, quotes = market.terms, market.quotes

    def through(strangle: float) -> tuple[PillarSmile, SabrSmile]:
        strikes, vols = _pillars(terms, quotes, floats(strangle))
        if (sabr := sabr_through(terms, strikes, vols)) is None:
            raise _no_smile()
        return _repriced(quotes, market, partial(sabr.vols, convention=BLACK), strikes, vols), sabr

    try:
        strangle = newton(
            lambda strangle: through(strangle)[0].errors.butterflies[0],
            start,
            x1=start + 0.001 * quotes.atm,
            tol=0.1 * ROUNDING * quotes.atm,
            maxiter=10,
        )
        smile, sabr = through(strangle)
    except (PricingError, RuntimeError):  # the second is the search's own failure
        return None
    reach = np.append(smile.strikes, market.strikes)
    grid = np.geomspace(reach.min(), reach.max(), 41)
    is_sound = _is_free_of_arbitrage(terms, grid, sabr.vols(grid, BLACK))
    is_exact = smile.worst_error < ROUNDING * quotes.atm
    return smile if is_sound and is_exact and (np.diff(smile.strikes) > 0.0).all() else None


def _is_free_of_arbitrage(terms: FxTerms, strikes: Floats, vols: Floats) -> bool:
    """Whether the strikes increase, and the calls fall ever more slowly from the forward at 0."""
    time_values = np.exp(BLACK.log_prices(vols, strikes, terms.forward, terms.expiry))
    calls, gaps = (
        time_values + np.maximum(terms.forward - strikes, 0.0),
        np.diff(strikes, prepend=0.0),
    )
    slopes = np.diff(calls, prepend=terms.forward) / gaps
    return bool((gaps > 0.0).all() and (np.diff(slopes, append=0.0) > 0.0).all())


def _pillars(terms: FxTerms, quotes: BrokerQuotes, strangles: Floats) -> tuple[Floats, Floats]:
    vols, middle = quotes.wing_vols(strangles), quotes.deltas.size
    strikes = terms.strikes(quotes.signed_deltas, vols)
    return np.insert(strikes, middle, terms.atm_strike(quotes.atm)), np.insert(
        vols, middle, quotes.atm
    )


def _own_pillars(
    terms: FxTerms, quotes: BrokerQuotes, vols_at: Callable[[Floats], Floats]
) -> Floats:
    """The strikes that have the quoted deltas on a curve that misses the quoted vols."""
    reader = DeltaReader(
        vols_at=vols_at,
        convention=BLACK,
        forward=terms.forward,
        expiry=terms.expiry,
        delta_factor=terms.delta_factor,
        premium_adjusted=terms.premium_adjusted,
    )
    try:
        atm_vol = brentq(
            lambda vol: vols_at(floats(terms.atm_strike(vol)))[0] - vol,
            (1.0 - HOPELESS) * quotes.atm,
            (1.0 + HOPELESS) * quotes.atm,
        )
        wings = reader.strikes(quotes.signed_deltas)
    except ValueError:  # no such strike, or no such vol
        raise _no_smile() from None
    return np.insert(wings, quotes.deltas.size, terms.atm_strike(atm_vol))


def _repriced(
    quotes: BrokerQuotes,
    market: MarketStrangles | None,
    vols_at: Callable[[Floats], Floats],
    strikes: Floats,
    vols: Floats,
) -> PillarSmile:
    own, count = vols_at(strikes), quotes.deltas.size
    puts, atm, calls = own[:count], float(own[count]), own[:count:-1]
    butterflies, leg_vols = 0.5 * (puts + calls) - atm, None
    if market:
        leg_vols = vols_at(market.strikes)
        butterflies = market.butterflies_at(leg_vols) + quotes.atm - atm
    errors = quotes._replace(
        atm=atm - quotes.atm,
        risk_reversals=calls - puts - quotes.risk_reversals,
        butterflies=butterflies - quotes.butterflies,
    )
    return PillarSmile(strikes=strikes, vols=vols, errors=errors, market=market, leg_vols=leg_vols)


def _no_smile() -> PricingError:
    return PricingError(
        "no_fit",
        "No smile without arbitrage was found near these risk reversals and butterflies. Check "
        "them, their `quote_unit` and `strangle_type`.",
        "butterflies",
    )
