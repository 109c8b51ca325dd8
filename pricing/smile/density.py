"""The distribution of the forward at expiry, from any smile's prices.

The probability of a point is the price of the butterfly centred on it (Breeden and Litzenberger
1978), and each tail goes into an atom at its own mean. So the probabilities add up to one, have the
forward as their mean and reprice an option struck at any point, exactly and with no rescaling. They
are negative wherever the prices are not convex.
"""

from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats
from pricing.notices import Notice, PricingError
from pricing.numerics.special import SQRT_TWO_PI
from pricing.smile.smile import Smile

# Distances of the first points from the forward, in ATM deviations: 0.04 apart near it, 1e13 at
# last.
_STEPS = np.arange(1.0, 176.0)
_SEEDS = 1.3 * np.sinh(0.03 * _STEPS * (1.0 + (_STEPS / 100.0) ** 3))
# The points end where the tail has this probability, and this share of the ATM price.
TAIL_PROBABILITY, TAIL_VALUE = 1e-8, 1e-5
# Cells are split until a payoff is off by at most this share of the ATM price, and until they hold
# at most this probability, which keeps a plot smooth.
PAYOFF_ERROR, CELL_PROBABILITY = 2.5e-4, 0.025
# Prices are taken to be noisy by this share of themselves. A butterfly within that is not negative.
ROUNDING = 1e-12


@dataclass(frozen=True, slots=True, kw_only=True)
class Density:
    points: Floats
    pdf: Floats
    cdf: Floats
    probabilities: Floats
    atoms: list[tuple[float, float]]  # where, and with what probability
    negative_regions: list[tuple[float, float]]
    notices: list[Notice]


def density(smile: Smile) -> Density:
    atm_price = smile.atm_price()
    ceiling = np.inf if smile.barrier is None else smile.forward - smile.barrier
    if not 1e-9 * abs(smile.forward) < atm_price < (1.0 - 1e-9) * ceiling:
        if np.isnan(atm_price):
            notice = smile.no_price_notice("the forward")
            raise PricingError(notice.code, notice.message)
        message = "The density is too narrow or too wide to tabulate. Check the model's parameters."
        raise PricingError("no_density", message)
    below, lowest, lower_notices = _side(smile, atm_price, -1.0)
    above, highest, upper_notices = _side(smile, atm_price, 1.0)
    points = _refined(smile, np.concatenate([below[::-1], [smile.forward], above]), atm_price)
    points, masses = _butterflies(smile, points, lowest, highest)
    cdf, pdf = _cdf_and_pdf(smile, points)
    bend = pdf * _spacing(smile, points) ** 2
    negative = (masses[1:-1] < 0.0) | (bend < -1e3 * ROUNDING * smile.prices(points))
    regions = _runs(points, negative)
    notices = lower_notices + upper_notices
    if regions:
        notices.append(_negative_notice(smile, regions, float(masses[masses < 0.0].sum())))
    return Density(
        points=points,
        pdf=pdf,
        cdf=cdf,
        probabilities=masses[1:-1],
        atoms=[(lowest, float(masses[0])), (highest, float(masses[-1]))],
        negative_regions=regions,
        notices=notices,
    )


def _side(smile: Smile, atm_price: float, sign: float) -> tuple[Floats, float, list[Notice]]:
    """Points going outward from the forward, and the place of the atom beyond them."""
    forward, barrier = smile.forward, smile.barrier if sign < 0.0 else None
    distances = SQRT_TWO_PI * atm_price * _SEEDS
    if barrier is None:
        points = forward + sign * distances
    else:
        height = forward - barrier
        heights = height * np.exp(-distances / height)
        points = barrier + heights[heights > 1e-12 * max(height, abs(barrier))]
    prices = smile.prices(points)
    tails, densities = smile.tails_and_densities(points, _spacing(smile, points))
    absorbed = 0.0 if barrier is None else smile.barrier_mass()
    unresolved = np.abs(tails - absorbed)
    done = (unresolved < TAIL_PROBABILITY) & (
        unresolved * np.abs(points - forward) < TAIL_VALUE * atm_price
    )
    # A remote chance may still be worth much. Its atom must then price the points beyond as well.
    falling = np.fmin.accumulate(prices)
    for i in np.flatnonzero(done & (prices > PAYOFF_ERROR * atm_price)).tolist():
        atom_prices = np.maximum(prices[i] - tails[i] * np.abs(points[i:] - points[i]), 0.0)
        done[i] = (falling[i:] - atom_prices).max() < PAYOFF_ERROR * atm_price
    # A formula's wing may turn and climb for ever. Show that, but stop before it dwarfs the rest.
    done |= (tails < 0.0) & ((prices > atm_price) | (np.abs(points - forward) > 1e4 * atm_price))
    if barrier is not None:
        done |= prices > 1.001 * (points - barrier)  # its put is worth more than it can ever pay
    finished, unpriced = _first(done) + 1, _first(~((prices > 0.0) & np.isfinite(densities)))
    count = min(finished, unpriced)
    notices = []
    if count < min(finished, points.size) and np.isnan(prices[count] + densities[count]):
        notices.append(smile.no_price_notice(f"{points[count]:.6g}, where the density stops"))
    if count == 0:
        message = "The model gives no prices next to the forward. Check its parameters."
        raise PricingError("no_density", notices[0].message if notices else message)
    last, price, tail = (float(values[count - 1]) for values in (points, prices, tails))
    end = last + sign * (price / tail if tail > 1e-200 else abs(last - forward))
    if barrier is not None and (end < barrier or absorbed > TAIL_PROBABILITY):
        end = barrier
    return points[:count], end if end != last else float(np.nextafter(last, sign * np.inf)), notices


def _refined(smile: Smile, points: Floats, atm_price: float) -> Floats:
    for _ in range(6):
        cdf, pdf = _cdf_and_pdf(smile, points)
        widths, masses = np.diff(points), np.abs(np.diff(cdf))
        heights = np.maximum(np.abs(pdf[:-1]), np.abs(pdf[1:]))
        error = np.maximum(masses, heights * widths) * widths / (8.0 * PAYOFF_ERROR * atm_price)
        wanted = np.maximum(np.sqrt(error), np.minimum(masses, 0.2) / CELL_PROBABILITY)
        parts = np.ceil(np.clip(np.nan_to_num(wanted), 1.0, 8.0)).astype(np.int64)
        if parts.max() == 1 or parts.sum() > 3000:
            break
        within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
        split = np.repeat(points[:-1], parts) + within * np.repeat(widths / parts, parts)
        points = np.unique(np.append(split, points[-1]))
    return points


def _butterflies(
    smile: Smile, points: Floats, lowest: float, highest: float
) -> tuple[Floats, Floats]:
    """The points whose butterflies are not lost in rounding; their masses, and the atoms'."""
    prices = smile.prices(points)
    while True:
        gaps = np.diff(points, prepend=lowest, append=highest)
        slopes = np.diff(prices, prepend=0.0, append=0.0) / gaps
        masses = np.diff(slopes, prepend=0.0, append=0.0)
        masses[1 + points.searchsorted(smile.forward)] += 1.0  # where puts give way to calls
        noise = ROUNDING * prices * (1.0 / gaps[:-1] + 1.0 / gaps[1:])
        lost = (masses[1:-1] < 0.0) & (masses[1:-1] >= -noise) & (points != smile.forward)
        if not lost.any():
            return points, masses
        points, prices = points[~lost], prices[~lost]


def _cdf_and_pdf(smile: Smile, points: Floats) -> tuple[Floats, Floats]:
    tails, pdf = smile.tails_and_densities(points, _spacing(smile, points))
    return np.where(points < smile.forward, tails, 1.0 - tails), pdf


def _spacing(smile: Smile, points: Floats) -> Floats:
    spacing = np.abs(np.gradient(points)) if points.size > 1 else np.abs(points - smile.forward)
    return spacing if smile.barrier is None else np.minimum(spacing, points - smile.barrier)


def _first(flags: np.ndarray) -> int:
    return int(flags.argmax()) if flags.any() else flags.size


def _runs(points: Floats, negative: np.ndarray) -> list[tuple[float, float]]:
    """Each run of flagged points, widened halfway to its neighbours."""
    edges = np.concatenate([points[:1], 0.5 * (points[:-1] + points[1:]), points[-1:]])
    changes = edges[np.diff(negative, prepend=False, append=False)].tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def _negative_notice(smile: Smile, regions: list[tuple[float, float]], mass: float) -> Notice:
    where = " and ".join(f"from {low:.6g} to {high:.6g}" for low, high in regions[:3])
    return Notice(
        "negative_density",
        f"This formula implies a negative density {where}, with probability {mass:.3g} in all: its "
        f"prices hold butterfly arbitrage. Use method `{smile.safe_method}`, which cannot.",
    )
