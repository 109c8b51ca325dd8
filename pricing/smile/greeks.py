"""Greeks of any smile, by central differences of its own prices.

The out-of-the-money option is bumped, so that far wings keep their relative accuracy, and parity
gives the other side.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, Ints, floats, kernel, lean_kernel
from pricing.numerics.special import SQRT_TWO_PI, log_ratio, normal_cdf
from pricing.smile.smile import Smile
from pricing.smile.smile_set import Moves, SmileSet, Strikes
from pricing.vanilla.vols import VolConvention, vol_of_log_price

# Of each variable's own scale. The error is about its square; rounding is 1e-14 over its square.
BUMP = 5e-4
DAY = 1.0 / 365.0

# Each move, in steps of the variables of `Moves`. The first nine are a grid of forward by level.
_PATTERN = floats(
    [[forward, 0, level, 0, 0] for forward in (-1, 0, 1) for level in (-1, 0, 1)]
    + [sign * np.eye(5)[variable] for variable in (1, 3, 4) for sign in (-1, 1)]
)
_GRID, _UNMOVED, _BY_EXPIRY, _BY_CORRELATION, _BY_VOL_OF_VOL = 9, 4, 9, 11, 13


class Greeks(NamedTuple):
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


GREEKS = Greeks._fields
# Each greek per unit of spot, and the one per unit of forward that it comes from.
SPOT_GREEKS = {f"{name}_spot": name for name in GREEKS if name.startswith(("delta", "gamma"))}


def spot_greeks(rows: Floats, forward_per_spot: float | Floats) -> Floats:
    """Turn a row for each of `GREEKS` into one for each of `SPOT_GREEKS`, by the chain rule."""
    return np.array(
        [
            rows[GREEKS.index(name)] * forward_per_spot ** (1 if name.startswith("delta") else 2)
            for name in SPOT_GREEKS.values()
        ]
    )


class _Terms(NamedTuple):
    """What the differences need to know of each smile."""

    forwards: Floats
    expiries: Floats
    discounts: Floats
    is_normal: Floats
    shifts: Floats
    level_per_forward: Floats
    forward_steps: Floats
    expiry_steps: Floats
    level_steps: Floats
    correlation_steps: Floats
    vol_of_vol_steps: Floats


def greeks(
    smiles: SmileSet,
    strikes: Strikes,
    is_call: Flags,
    discounts: Floats,
    conventions: Sequence[VolConvention],
) -> Floats:
    """Compute a row for each of `GREEKS`, for calls and puts on each of some smiles.

    A smile's convention is the kind of vol meant by vega, the ATM vol and the sticky-strike greeks.
    """
    dynamics, steps = smiles.dynamics(), np.empty((5, smiles.forwards.size))
    steps[0], steps[1] = _forward_steps(smiles), BUMP * smiles.expiries
    steps[2:], drifts = BUMP * dynamics[:3], dynamics[3]
    rolled = _rolled(smiles)
    steps[1, list(rolled)] = np.nan
    pattern = _PATTERN.T[:, :, None]
    moves = Moves(*np.where(pattern == 0.0, 0.0, pattern * steps[:, None, :]))
    moves.forward[:_GRID, np.isnan(steps[0])] = np.nan

    # After each smile's strikes comes its moved forward, for the ATM vol.
    starts = strikes.starts + np.arange(strikes.starts.size)
    moved_strikes = np.empty((len(_PATTERN), starts[-1]))
    moved_strikes[:] = np.insert(strikes.values, strikes.starts[1:], 0.0)
    moved_strikes[:, starts[1:] - 1] = smiles.forwards + moves.forward
    log_prices = smiles.moved_log_prices(moves, starts, moved_strikes)

    is_normal, shifts = (floats(column) for column in zip(*conventions, strict=True))
    terms = _Terms(smiles.forwards, smiles.expiries, discounts, is_normal, shifts, drifts, *steps)
    rows, vols = np.empty((len(GREEKS), is_call.size)), smiles.vols(strikes, conventions)
    result = Greeks(*rows)
    _differences(terms, *strikes, is_call, vols, log_prices, np.exp(log_prices), result)
    for number, later in rolled.items():
        span = slice(*strikes.starts[number : number + 2])
        theta = _rolled_theta(smiles.smiles[number], later, strikes.values[span])
        result.theta[span] = discounts[number] * theta
    return rows


def _forward_steps(smiles: SmileSet) -> Floats:
    """NaN where the smile is too narrow for the forward to move by a part of it."""
    scales = SQRT_TWO_PI * smiles.atm_prices
    steps = BUMP * np.minimum(scales, smiles.forwards - smiles.barriers)
    is_wide = (1e-9 * np.abs(smiles.forwards) < scales) & (scales < math.inf) & (steps > 0.0)
    return smiles.forward_steps_near(np.where(is_wide, steps, np.nan))


@kernel
def _differences(
    terms: _Terms,
    starts: Ints,
    strikes: Floats,
    is_call: Flags,
    vols: Floats,
    log_prices: Floats,
    prices: Floats,
    result: Greeks,
) -> None:
    """Fill in the result, from a row of prices for each move."""
    values = np.empty(len(_PATTERN))
    for smile in range(starts.size - 1):
        forward, expiry = terms.forwards[smile], terms.expiries[smile]
        normal, shift = terms.is_normal[smile] > 0.0, terms.shifts[smile]
        df, da = terms.forward_steps[smile], terms.level_steps[smile]
        discount = terms.discounts[smile]
        for move in range(_GRID):
            moved, log_price = (
                forward + _PATTERN[move, 0] * df,
                log_prices[move, starts[smile + 1] + smile],
            )
            values[move] = vol_of_log_price(log_price, moved, moved, expiry, normal, shift)
        atm_by_forward, atm_slope, _, atm_bend, atm_by_both = _on_grid(values, df, da)
        for i in range(starts[smile], starts[smile + 1]):
            strike = strikes[i]
            side = 1.0 if strike >= forward else -1.0
            for move in range(values.size):
                values[move] = prices[move, i + smile]
            for move in range(_GRID):
                values[move] += max(side * (forward + _PATTERN[move, 0] * df - strike), 0.0)
            by_forward, by_level, gamma, bend, by_both = _on_grid(values, df, da)
            parity = (1.0 if is_call[i] else 0.0) - (1.0 if side > 0.0 else 0.0)
            delta, vega = by_forward + parity, by_level / atm_slope
            own_delta = own_gamma = 0.0
            if values[_UNMOVED] != 0.0:  # a worthless option has no vol
                own_delta, own_gamma = _at_own_vol(vols[i], strike, forward, expiry, normal, shift)
            result.delta[i] = discount * delta
            result.delta_bartlett[i] = discount * (
                delta + terms.level_per_forward[smile] * by_level
            )
            result.delta_sticky_atm[i] = discount * (delta - vega * atm_by_forward)
            result.delta_sticky_strike[i] = discount * (own_delta + parity)
            result.gamma[i], result.gamma_sticky_strike[i] = discount * gamma, discount * own_gamma
            result.theta[i] = 0.0 - discount * _slope(values, _BY_EXPIRY, terms.expiry_steps[smile])
            result.vega[i] = discount * vega
            result.vanna[i] = discount * _slope(
                values, _BY_CORRELATION, terms.correlation_steps[smile]
            )
            result.volga[i] = discount * _slope(
                values, _BY_VOL_OF_VOL, terms.vol_of_vol_steps[smile]
            )
            result.vanna_spot[i] = discount * (by_both - vega * atm_by_both) / atm_slope
            result.volga_atm[i] = discount * (bend - vega * atm_bend) / atm_slope**2


@lean_kernel
def _on_grid(values: Floats, df: float, da: float) -> tuple[float, float, float, float, float]:
    """The derivatives by the forward, by the level, twice by each, and by both."""
    return (
        (values[7] - values[1]) / (2.0 * df),
        (values[5] - values[3]) / (2.0 * da),
        (values[7] - 2.0 * values[4] + values[1]) / df / df,
        (values[5] - 2.0 * values[4] + values[3]) / da / da,
        (values[8] - values[6] - values[2] + values[0]) / (4.0 * df) / da,
    )


@lean_kernel
def _slope(values: Floats, down: int, step: float) -> float:
    return float(values[down + 1] - values[down]) / (2.0 * step)


@lean_kernel
def _at_own_vol(
    vol: float, strike: float, forward: float, expiry: float, normal: bool, shift: float
) -> tuple[float, float]:
    """Bachelier's or Black's delta of the out-of-the-money option, and gamma; undiscounted."""
    deviation = width = vol * math.sqrt(expiry)
    d1 = (forward - strike) / deviation
    if not normal:
        d1 = log_ratio(forward + shift, strike + shift) / deviation + 0.5 * deviation
        width *= forward + shift
    delta = normal_cdf(d1) if strike >= forward else -normal_cdf(-d1)
    return delta, math.exp(-0.5 * d1 * d1) / (SQRT_TWO_PI * width)


def _rolled(smiles: SmileSet) -> dict[int, Smile]:
    """Each smile whose parameters depend on time, by number, as it will be in a day.

    A whole day, since a first slice may last only hours.
    """
    if not smiles.may_depend_on_time:
        return {}
    later = (smile.rolled(_roll(smile)) for smile in smiles.smiles)
    return {number: smile for number, smile in enumerate(later) if smile is not None}


def _roll(smile: Smile) -> float:
    return min(DAY, 0.5 * smile.expiry)


def _rolled_theta(smile: Smile, later: Smile, strikes: Floats) -> Floats:
    """Theta from the variance that the next day uses up.

    The step is taken in implied variance, which is all but linear in time even where the price is
    not, so this is still today's rate.
    """
    black, level = smile.black, smile.forward + smile.black.shift
    variances = smile.vols(strikes, black) ** 2 * smile.expiry
    spent = variances - later.vols(strikes, black) ** 2 * later.expiry
    with np.errstate(all="ignore"):  # a worthless option has no vol
        d1_squared = (np.log(level / (strikes + black.shift)) + 0.5 * variances) ** 2 / variances
        by_variance = 0.5 * level * np.exp(-0.5 * d1_squared) / (SQRT_TWO_PI * np.sqrt(variances))
    return np.where(smile.prices(strikes) == 0.0, 0.0, -by_variance * spent / _roll(smile))
