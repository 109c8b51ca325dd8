"""The distribution of the forward at expiry, from any smile's prices.

The probability of a point is the price of the butterfly centred on it (Breeden and Litzenberger
1978), and each tail goes into an atom at its own mean. So the probabilities add up to one, have the
forward as their mean and reprice an option struck at any point, exactly and with no rescaling. They
are negative wherever the prices are not convex.
"""

from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.notices import Notice, PricingError
from pricing.smile.density_points import (
    CDF,
    MASS,
    MOST_SEEDS,
    PDF,
    POINT,
    UNSETTLED,
    Centres,
    Sides,
    further_seeds,
    merged,
    settle_sides,
    splits,
    trim,
    weigh,
)
from pricing.smile.smile import Smile
from pricing.smile.smile_set import SmileSet, Strikes, together

# Seeds are priced out to these counts in turn, which reach 13, 150 and 1e13 ATM deviations.
_SEED_STAGES = (72, 96, MOST_SEEDS)
_MOST_SPLITS = 6


class Density(NamedTuple):
    """One smile's distribution, at increasing points."""

    points: Floats
    pdf: Floats
    cdf: Floats
    probabilities: Floats
    atoms: list[list[float]]  # the lower and the upper: where, and with what probability
    negative_regions: list[tuple[float, float]]
    notices: list[Notice]


def density(smile: Smile) -> Density:
    """Tabulate one smile's distribution, or raise the reason why it has none."""
    result = densities(together([smile]))[0]
    if isinstance(result, PricingError):
        raise result
    return result


def densities(smiles: SmileSet) -> list[Density | PricingError]:
    """Tabulate each smile's distribution, or give the reason why it has none."""
    forwards, atm_prices, count = smiles.forwards, smiles.atm_prices, len(smiles.smiles)
    is_tame = 1e-9 * np.abs(forwards) < atm_prices
    is_tame &= atm_prices < (1.0 - 1e-9) * (forwards - smiles.barriers)
    absorbed = floats([smile.barrier_mass() for smile in smiles.smiles])
    centres = Centres(forwards, smiles.barriers, atm_prices, absorbed)
    sides = Sides(*np.zeros((2, count, 2), np.int64), *np.full((2, count, 2), np.nan))
    sides.kept[is_tame] = UNSETTLED
    starts, table = np.zeros(count + 1, np.int64), np.empty((4, 0))

    def with_points(new: Strikes, spacing: Floats) -> Floats:
        return merged(starts, table, *new, smiles.distribution(new, spacing))

    for most in _SEED_STAGES:
        if sides.kept.min() == UNSETTLED:
            new_starts, points, spacing = further_seeds(centres, sides, most)
            table = with_points(Strikes(new_starts, points), spacing)
            settle_sides(centres, sides, starts, table, most)
    trim(sides, starts, table)
    for _ in range(_MOST_SPLITS):
        new_starts, points, spacing = splits(centres, starts, table)
        if not points.size:
            break
        table = with_points(Strikes(new_starts, points), spacing)
    ends, atom_masses, negative = weigh(centres, sides.atoms, starts, table)

    points, pdf, cdf, masses = table[POINT], table[PDF], table[CDF], table[MASS]
    troubled = set(np.isfinite(sides.unpriced).nonzero()[0].tolist())
    troubled.update((starts.searchsorted(negative.nonzero()[0], "right") - 1).tolist())
    atoms = np.stack([sides.atoms, atom_masses], axis=2).tolist()
    results: list[Density | PricingError] = []
    for number, span in enumerate(map(slice, starts.tolist(), ends.tolist())):
        if span.start == span.stop:
            results.append(_no_density(smiles, number, sides if is_tame[number] else None))
            continue
        result = Density(points[span], pdf[span], cdf[span], masses[span], atoms[number], [], [])
        if number in troubled:
            result.notices.extend(_stop_notices(smiles.smiles[number], sides.unpriced[number]))
            _add_negative_regions(result, smiles.smiles[number], negative[span])
        results.append(result)
    return results


def _no_density(smiles: SmileSet, number: int, sides: Sides | None) -> PricingError:
    """Explain a smile with no points. It has no `sides` if its ATM price was already at fault."""
    smile = smiles.smiles[number]
    if sides:
        notices = _stop_notices(smile, sides.unpriced[number][sides.kept[number] == 0])
        message = "The model gives no prices next to the forward. Check its parameters."
        return PricingError("no_density", notices[0].message if notices else message)
    if np.isnan(smiles.atm_prices[number]):
        notice = smile.no_price_notice("the forward")
        return PricingError(notice.code, notice.message)
    message = "The density is too narrow or too wide to tabulate. Check the model's parameters."
    return PricingError("no_density", message)


def _stop_notices(smile: Smile, unpriced: Floats) -> list[Notice]:
    points = unpriced[np.isfinite(unpriced)].tolist()
    return [smile.no_price_notice(f"{point:.6g}, where the density stops") for point in points]


def _add_negative_regions(result: Density, smile: Smile, negative: Flags) -> None:
    result.negative_regions.extend(_runs(result.points, negative))
    if result.negative_regions:
        masses = np.append(result.probabilities, [mass for _, mass in result.atoms])
        total = float(masses[masses < 0.0].sum())
        result.notices.append(_negative_notice(smile, result.negative_regions, total))


def _runs(points: Floats, negative: Flags) -> list[tuple[float, float]]:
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
