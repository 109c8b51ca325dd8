"""Checks on any smile for prices that are the model's own, and yet unfit to trade on."""

import numpy as np

from pricing.compiled import Floats, floats
from pricing.notices import Notice
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.density_points import ROUNDING
from pricing.smile.smile import Smile
from pricing.smile.smile_set import SmileSet, Strikes, together

MOST_ABSORBED = 0.05
# A tail is heavy if the option this many ATM deviations out keeps this share of the ATM price.
FAR_OUT, HEAVY_SHARE = 30.0, 0.02
# A tail is cut off if the vol this many deviations out has fallen to this share of the ATM vol.
NEAR_WING, CUT_SHARE = 4.0, 0.4


def smile_caveats(smile: Smile) -> list[Notice]:
    """List what every route that uses this smile must say of it."""
    return smile.notices() + absorption_notices(smile)


def caveats_by_smile(smiles: SmileSet, strikes: Strikes | None = None) -> dict[int, list[Notice]]:
    """Give `smile_caveats` by number, with the smiles' own notices of any strikes."""
    notices, spans = {}, strikes.spans() if strikes else []
    for number in smiles.doubtful().nonzero()[0].tolist():
        smile = smiles.smiles[number]
        notices[number] = smile_caveats(smile)
        if strikes:
            notices[number] += smile.strike_notices(strikes.values[spans[number]])
    return notices


def strike_caveats(smile: Smile, strikes: Floats) -> list[Notice]:
    """List what every route that prices these strikes must say of them."""
    return smile.strike_notices(strikes) + negative_density_notices(smile, strikes)


def absorption_notices(smile: Smile) -> list[Notice]:
    """Warn if the model leans on its barrier, which is seldom a view that its user holds."""
    if smile.barrier is None or not (mass := smile.absorption()) > MOST_ABSORBED:
        return []
    message = (
        f"The model has a {mass:.0%} chance of ending on its barrier at {smile.barrier + 0.0:.6g}. "
        "So puts struck at or below it are worth 0, and digitals jump there. Unless that stands "
        "for default, give the model a larger `shift` or a higher `fixed.beta`."
    )
    return [Notice("barrier_mass", message)]


def negative_density_notices(smile: Smile, strikes: Floats) -> list[Notice]:
    """Warn of the strikes at which a formula's prices are concave or slope the wrong way."""
    if smile.arbitrage_free or not strikes.size:
        return []
    return negative_density_by_smile(together([smile]), Strikes.of([strikes])).get(0, [])


def negative_density_by_smile(smiles: SmileSet, strikes: Strikes) -> dict[int, list[Notice]]:
    """Give `negative_density_notices` for those of some smiles that have any, by number."""
    if all(smile.arbitrage_free for smile in smiles.smiles):
        return {}
    forwards, barriers, atm_prices = (
        each.repeat(np.diff(strikes.starts))
        for each in (smiles.forwards, smiles.barriers, smiles.atm_prices)
    )
    is_alive = strikes.values > barriers
    at = np.where(is_alive, strikes.values, forwards)
    spacing = 0.04 * SQRT_TWO_PI * atm_prices + 0.03 * np.abs(at - forwards)
    spacing = np.minimum(spacing, 0.3 * (at - barriers))
    prices, tails, densities = smiles.distribution(Strikes(strikes.starts, at), spacing)
    noise = 1e3 * ROUNDING * (prices + 1e-290)
    negative = (densities * spacing**2 < -noise) | (tails * spacing < -noise) | (tails > 1.0 + 1e-9)
    negative &= is_alive
    notices = {}
    for number in set((strikes.starts.searchsorted(negative.nonzero()[0], "right") - 1).tolist()):
        span, smile = slice(*strikes.starts[number : number + 2]), smiles.smiles[number]
        if not smile.arbitrage_free:
            finest = spacing[span][is_alive[span]].min()
            notices[number] = _negative_density(smile, at[span][negative[span]], finest)
    return notices


def _negative_density(smile: Smile, strikes: Floats, spacing: float) -> list[Notice]:
    low, high = strikes.min(), strikes.max()
    where = f"strike {low:.3g}" if high - low < spacing else f"strikes {low:.3g} to {high:.3g}"
    message = (
        f"This formula implies a negative probability at or beyond {where}, so its prices there "
        f"hold arbitrage, and so do its greeks. Use method `{smile.safe_method}`, which cannot."
    )
    return [Notice("negative_density", message)]


def heavy_tail(smile: Smile) -> str | None:
    """Describe a tail so heavy that remote options are still dear, if the smile has one."""
    atm_price = smile.atm_price()
    strikes = smile.forward + floats([FAR_OUT, -FAR_OUT]) * SQRT_TWO_PI * atm_price
    for kind, strike, price in zip(("call", "put"), strikes, smile.prices(strikes), strict=True):
        if price > HEAVY_SHARE * atm_price:
            return (
                f"the {kind} struck at {strike:.3g} is worth {price / atm_price:.0%} of the ATM one"
            )
    return None


def cut_tail(smile: Smile) -> str | None:
    """Describe a tail that ends within reach of the forward, if the smile has one."""
    convention = smile.convention
    atm_vol = smile.atm_vol(convention)
    reach = floats([-NEAR_WING, NEAR_WING]) * atm_vol * np.sqrt(smile.expiry)
    level = smile.forward + convention.shift
    strikes = smile.forward + (reach if convention.normal else level * np.expm1(reach))
    vols = smile.vols(strikes, convention)
    for kind, strike, vol in zip(("puts", "calls"), strikes, vols, strict=True):
        if vol < CUT_SHARE * atm_vol:
            return f"{kind} are all but worthless well before strike {strike:.3g}"
    return None
