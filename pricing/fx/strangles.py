"""From ATM, risk reversals and butterflies to vols at strikes (Clark 2011, section 3.7).

A market strangle fixes only the price of two options, whose strikes are not the smile's own
pillars. So the smile's strangles are solved for, until a curve through its pillars gives those
prices. The curve is Hagan's lognormal SABR with beta 1, as in Clark, plus a spline through any
misses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pricing.compiled import Floats, floats
from pricing.fx.conventions import FxTerms
from pricing.market.cleaning import clean
from pricing.market.quotes import QuoteType, RawSmile
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.fitting import SabrOptions, fit_sabr
from pricing.models.sabr.formulas import HaganLognormalSmile
from pricing.notices import PricingError
from pricing.numerics.least_squares import COST, minimise
from pricing.vanilla.conversion import option_prices
from pricing.vanilla.vols import BLACK

# Of the ATM vol: the step of the Jacobian, and the largest miss in a strangle's price.
BUMP, TOLERANCE = 1e-5, 1e-7


class BrokerQuotes(NamedTuple):
    atm: float
    deltas: Floats  # increasing
    risk_reversals: Floats
    butterflies: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class PillarSmile:
    """Its strikes increase: the puts, the ATM strike, then the calls."""

    strikes: Floats
    vols: Floats
    strangles: Floats
    sabr: SabrSmile

    def vols_at(self, strikes: Floats) -> Floats:
        misses = np.log(self.vols / self.sabr.vols(self.strikes, BLACK))
        spline = CubicSpline(np.log(self.strikes), misses, bc_type="natural")
        vols: Floats = self.sabr.vols(strikes, BLACK) * np.exp(spline(np.log(strikes)))
        return vols


def pillar_smile(terms: FxTerms, quotes: BrokerQuotes, strangles: Floats) -> PillarSmile:
    wings = quotes.atm + strangles
    puts, calls = wings - 0.5 * quotes.risk_reversals, wings + 0.5 * quotes.risk_reversals
    low, high = _strikes(terms, quotes.deltas, puts, calls)
    strikes = np.concatenate([low, [terms.atm_strike(quotes.atm)], high[::-1]])
    vols = np.concatenate([puts, [quotes.atm], calls[::-1]])
    if not (np.diff(np.log(strikes)) > 0.0).all():
        message = "The strikes of these quotes are out of order. Check them and their conventions."
        raise PricingError("no_strike", message, "deltas")
    raw = RawSmile(terms.expiry, terms.forward, QuoteType.BLACK_VOL, strikes, vols, per_unit=1.0)
    fits = fit_sabr(clean([raw]), SabrOptions(method=HaganLognormalSmile))
    if fits.market.errors or fits.market.dropped:
        raise _no_smile()
    return PillarSmile(strikes=strikes, vols=vols, strangles=strangles, sabr=fits.smile(0))


def market_strangles(terms: FxTerms, quotes: BrokerQuotes) -> tuple[Floats, Floats]:
    """The puts' strikes followed by the calls', and each strangle's undiscounted price."""
    vols = quotes.atm + quotes.butterflies
    strikes = np.concatenate(_strikes(terms, quotes.deltas, vols, vols))
    return strikes, _prices(terms, strikes, np.tile(vols, 2))


def smile_of_market_strangles(terms: FxTerms, quotes: BrokerQuotes) -> PillarSmile:
    strikes, targets = market_strangles(terms, quotes)

    def misses(strangles: Floats, *_: Floats) -> Floats:
        try:
            vols = pillar_smile(terms, quotes, strangles.copy()).vols_at(strikes)
        except (PricingError, ValueError):
            return np.full(targets.size, np.nan)
        return np.log(_prices(terms, strikes, vols) / targets)

    def jacobian(strangles: Floats, at: Floats) -> Floats:
        steps = BUMP * quotes.atm * np.eye(strangles.size)
        return np.array([(misses(strangles + step) - at) / step.max() for step in steps])

    # The second start keeps both vols positive under a steep risk reversal.
    for start in (quotes.butterflies, quotes.butterflies + 0.25 * np.abs(quotes.risk_reversals)):
        unbounded = np.full(start.size, np.inf)
        search = minimise(misses, jacobian, start, -unbounded, unbounded, 30)
        if search.progress[COST] < TOLERANCE**2:
            return pillar_smile(terms, quotes, search.x.copy())
    raise _no_smile()


def _strikes(terms: FxTerms, deltas: Floats, puts: Floats, calls: Floats) -> tuple[Floats, Floats]:
    low, high = (
        floats(list(map(terms.strike, (side * deltas).tolist(), vols.tolist())))
        for side, vols in ((-1.0, puts), (1.0, calls))
    )
    return low, high


def _prices(terms: FxTerms, strikes: Floats, vols: Floats) -> Floats:
    log_prices = BLACK.log_prices(vols, strikes, terms.forward, terms.expiry)
    is_call = np.arange(strikes.size) >= strikes.size // 2
    prices: Floats = option_prices(log_prices, strikes, terms.forward, 1.0, is_call)
    return floats(prices.reshape(2, -1).sum(axis=0))


def _no_smile() -> PricingError:
    return PricingError(
        "no_fit",
        "No smile was found with these risk reversals and butterflies. Check them, their "
        "`quote_unit` and `strangle_type`.",
        "butterflies",
    )
