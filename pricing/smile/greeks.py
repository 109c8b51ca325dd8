"""Greeks of any smile, by central differences of its own prices.

The out-of-the-money option is bumped, so that far wings keep their relative accuracy, and parity
gives the other side.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.smile import Move, Smile
from pricing.vanilla.vols import VolConvention

# Of each variable's own scale. The error is about its square; rounding is 1e-14 over its square.
BUMP = 5e-4
DAY = 1.0 / 365.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Greeks:
    """Per unit move, discounted. Equation numbers are from Hagan et al. (2002) unless marked."""

    delta: Floats  # 3.9
    delta_bartlett: Floats  # Hagan et al. (2014), 4.7
    delta_sticky_atm: Floats  # 3.10
    delta_sticky_strike: Floats
    gamma: Floats
    theta: Floats
    vega: Floats  # 3.7a
    vanna: Floats  # 3.8a; NaN where the model has no correlation
    volga: Floats  # 3.8b; NaN where it has no vol of vol
    vanna_spot: Floats
    volga_atm: Floats
    gamma_sticky_strike: Floats


GREEKS = tuple(field.name for field in fields(Greeks))
# Each greek per unit of spot, and the one per unit of forward that it comes from.
SPOT_GREEKS = {f"{name}_spot": name for name in GREEKS if name.startswith(("delta", "gamma"))}


def spot_greeks(rows: Floats, forward_per_spot: float) -> Floats:
    """Turn a row for each of `GREEKS` into one for each of `SPOT_GREEKS`, by the chain rule."""
    return np.array(
        [
            rows[GREEKS.index(name)] * forward_per_spot ** (1 if name.startswith("delta") else 2)
            for name in SPOT_GREEKS.values()
        ]
    )


def greeks(
    smile: Smile, strikes: Floats, is_call: Flags, discount: float, convention: VolConvention
) -> Greeks:
    """Compute every greek of some calls and puts.

    `convention` is the kind of vol meant by vega, the ATM vol and the sticky-strike greeks.
    """
    side = np.where(strikes >= smile.forward, 1.0, -1.0)
    dynamics = smile.dynamics

    def values(**move: float) -> Floats:
        """The options' values, then the ATM vol, after a move."""
        moved = smile.moved(Move(**move))
        atm = floats(moved.forward)
        log_prices = moved.log_prices(np.append(strikes, atm))
        result = np.exp(log_prices)
        result[:-1] += np.maximum(side * (moved.forward - strikes), 0.0)
        result[-1:] = convention.vols(log_prices[-1:], atm, moved.forward, moved.expiry)
        return result

    def slope(name: str, scale: float | None) -> Floats:
        if scale is None:
            return np.full(strikes.size, np.nan)
        step = BUMP * scale
        return (values(**{name: step}) - values(**{name: -step}))[:-1] / (2.0 * step)

    df, da = _forward_step(smile), BUMP * dynamics.level_scale
    grid = np.array(
        [[values(forward=f, level=a) for a in (-da, 0.0, da)] for f in (-df, 0.0, df)]
        if df > 0.0
        else np.full((3, 3, strikes.size + 1), np.nan)
    )
    by_forward = (grid[2, 1] - grid[0, 1]) / (2.0 * df)
    by_level = (grid[1, 2] - grid[1, 0]) / (2.0 * da)
    by_forward_twice = (grid[2, 1] - 2.0 * grid[1, 1] + grid[0, 1]) / df / df
    by_level_twice = (grid[1, 2] - 2.0 * grid[1, 1] + grid[1, 0]) / da / da
    by_both = (grid[2, 2] - grid[2, 0] - grid[0, 2] + grid[0, 0]) / (4.0 * df) / da
    atm_slope = by_level[-1]
    vega = by_level[:-1] / atm_slope

    parity = np.where(is_call, 1.0, 0.0) - np.where(side > 0.0, 1.0, 0.0)
    delta = by_forward[:-1] + parity
    vols = smile.vols(strikes, convention)
    own_delta = convention.deltas(vols, strikes, smile.forward, smile.expiry)
    own_gamma = _gammas_at_own_vol(smile, strikes, vols, convention)
    worthless, rolled_theta = grid[1, 1, :-1] == 0.0, _rolled_theta(smile, strikes)
    theta = 0.0 - slope("expiry", smile.expiry) if rolled_theta is None else rolled_theta
    return Greeks(
        delta=discount * delta,
        delta_bartlett=discount * (delta + dynamics.level_per_forward * by_level[:-1]),
        delta_sticky_atm=discount * (delta - vega * by_forward[-1]),
        delta_sticky_strike=discount * (np.where(worthless, 0.0, own_delta) + parity),
        gamma=discount * by_forward_twice[:-1],
        theta=discount * theta,
        vega=discount * vega,
        vanna=discount * slope("correlation", dynamics.correlation_scale),
        volga=discount * slope("vol_of_vol", dynamics.vol_of_vol_scale),
        vanna_spot=discount * (by_both[:-1] - vega * by_both[-1]) / atm_slope,
        volga_atm=discount * (by_level_twice[:-1] - vega * by_level_twice[-1]) / atm_slope**2,
        gamma_sticky_strike=discount * np.where(worthless, 0.0, own_gamma),
    )


def _gammas_at_own_vol(
    smile: Smile, strikes: Floats, vols: Floats, convention: VolConvention
) -> Floats:
    """Bachelier's or Black's gamma, undiscounted."""
    deviations, level = vols * math.sqrt(smile.expiry), smile.forward + convention.shift
    with np.errstate(all="ignore"):  # a worthless option has no vol
        if convention.normal:
            d1, widths = (smile.forward - strikes) / deviations, deviations
        else:
            d1 = np.log(level / (strikes + convention.shift)) / deviations + 0.5 * deviations
            widths = level * deviations
        gammas: Floats = np.exp(-0.5 * d1 * d1) / (SQRT_TWO_PI * widths)
    return gammas


def _rolled_theta(smile: Smile, strikes: Floats) -> Floats | None:
    """Theta from the variance that the next day uses up; None if time changes no parameter.

    A whole day, since a first slice may last only hours. The step is taken in implied variance,
    which is all but linear in time even where the price is not, so this is still today's rate.
    """
    years, black = min(DAY, 0.5 * smile.expiry), smile.black
    if (later := smile.rolled(years)) is None:
        return None
    vols = smile.vols(strikes, black)
    spent = vols**2 * smile.expiry - later.vols(strikes, black) ** 2 * later.expiry
    gammas = _gammas_at_own_vol(smile, strikes, vols, black)
    by_variance = 0.5 * (smile.forward + black.shift) ** 2 * gammas
    return np.where(smile.prices(strikes) == 0.0, 0.0, -by_variance * spent / years)


def _forward_step(smile: Smile) -> float:
    """NaN where the smile is too narrow for the forward to move by a part of it."""
    scale = SQRT_TWO_PI * smile.atm_price()
    if not 1e-9 * abs(smile.forward) < scale < math.inf:
        return np.nan
    if smile.barrier is not None:
        scale = min(scale, smile.forward - smile.barrier)
    if BUMP * scale == 0.0:
        return np.nan
    # A power of two is added without rounding, and lets the smiles of a surface share their moves.
    return 2.0 ** round(math.log2(BUMP * scale))
