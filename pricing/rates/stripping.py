"""Caplet vols from flat cap vols, by a bootstrap at each strike.

Each cap has one unknown: the vol of the caplets that it adds to the last one, or with linear
interpolation that of its last caplet. So every cap is repriced exactly, and a quote moves only
its neighbourhood. An ATM cap has a strike of its own, and is matched afterwards by a spread over
the smiles, as in QuantLib's OptionletStripper2.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats, floats
from pricing.rates.caplets import Caplets, log_difference

# Strikes that are no farther apart than this are one, and so are vols that differ by this share.
SAME_STRIKE, SAME_VOL = 1e-12, 1e-10


class CapQuote(NamedTuple):
    """One cap's flat vol."""

    cap: int  # with `place`, the caller's name for it
    place: int | None  # None for an ATM quote
    length: int  # how many caplets it has
    strike: float
    vol: float


@dataclass(slots=True, kw_only=True)
class Strip:
    """Each caplet's vols by strike, with an account of the quotes."""

    grid_vols: list[dict[float, float]]
    atm_vols: list[dict[float, float]]  # at the strikes of the ATM caps that it is in
    spreads: dict[CapQuote, float] = field(default_factory=dict)  # of ATM caps, over the grid
    dropped: dict[CapQuote, str] = field(default_factory=dict)


def strip_caps(caplets: Caplets, quotes: list[CapQuote], linear: bool = False) -> Strip:
    """Find the caplet vols that reprice the caps, leaving out those that no vols can."""
    count = len(caplets)
    strip = Strip(grid_vols=[{} for _ in range(count)], atm_vols=[{} for _ in range(count)])
    columns: dict[float, list[CapQuote]] = defaultdict(list)
    in_order = sorted(quotes, key=lambda quote: quote.length)
    for quote in in_order:
        if quote.place is not None:
            columns[quote.strike].append(quote)
    for strike, column in columns.items():
        possible = _largest_consistent(caplets, column, strip.dropped)
        vols = _bootstrap(caplets, possible, linear, strip.dropped)
        for own, vol in zip(strip.grid_vols, vols.tolist(), strict=False):
            own[strike] = vol
    for quote in in_order:
        if quote.place is None:
            _add_atm(caplets[: quote.length], quote, strip)
    return strip


def _largest_consistent(
    caplets: Caplets, column: list[CapQuote], dropped: dict[CapQuote, str]
) -> list[CapQuote]:
    """The most quotes of one strike that can all hold; of several such sets, the smoothest.

    Dropping each quote that fails in its turn would let one that is too high cost all the later
    ones, and stay in itself.
    """
    strike, lengths = column[0].strike, np.array([quote.length for quote in column])
    logs = floats([caplets[: q.length].log_time_value(strike, q.vol) for q in column])
    log_vols = np.log([quote.vol for quote in column])
    follows = (logs[:, None] > logs) & (lengths[:, None] > lengths)  # the row's, the column's
    if not caplets.convention.normal:
        room = np.cumsum(caplets.ceilings(strike))[lengths - 1] - np.exp(logs)
        follows &= room[:, None] > room
    # Each quote kept scores 1, less a little for its jump in vol from the one before.
    scores, before = np.ones(len(column)), np.full(len(column), -1)
    for last in range(len(column)):
        if follows[last].any():
            jumps = 1e-6 * np.abs(log_vols[last] - log_vols)
            options = np.where(follows[last], scores + 1.0 - jumps, 0.0)
            before[last], scores[last] = options.argmax(), options.max()
    kept = [int(scores.argmax())]
    while before[kept[0]] >= 0:
        kept.insert(0, int(before[kept[0]]))
    for i, quote in enumerate(column):
        if i not in kept:
            rivals = [j for j in kept if not (follows[i, j] or follows[j, i])]
            rival = min(rivals or kept, key=lambda j: abs(j - i))
            dropped[quote] = _conflict(quote, column[rival], logs[i], logs[rival])
    return [column[i] for i in kept]


def _conflict(quote: CapQuote, rival: CapQuote, own_log: float, rival_log: float) -> str:
    if quote.length == rival.length:
        return f"cap {rival.cap} has the same caplets and strike"
    is_longer = quote.length > rival.length
    values = (
        f"its time value is {math.exp(own_log):.6g}, and that of the "
        f"{'shorter' if is_longer else 'longer'} cap {rival.cap} is {math.exp(rival_log):.6g}"
    )
    if (own_log > rival_log) == is_longer:
        return f"{values}, so the caplets between would be worth more than any Black vol gives"
    return f"{values}, so the caplets between would be worth no more than their intrinsic value"


def _bootstrap(
    caplets: Caplets, column: list[CapQuote], linear: bool, dropped: dict[CapQuote, str]
) -> Floats:
    """The vols at one strike, as far as its longest cap goes."""
    first, *later = column
    vols, strike = np.full(first.length, first.vol), first.strike
    so_far = caplets[: first.length].log_time_value(strike, first.vol)
    for quote in later:
        added, shares = caplets[vols.size : quote.length], np.ones(quote.length - vols.size)
        if linear:
            elapsed = added.times - caplets.times[vols.size - 1]
            shares = elapsed / elapsed[-1]
        whole = caplets[: quote.length].log_time_value(strike, quote.vol)
        base = (1.0 - shares) * vols[-1]
        vol = added.implied_vol(strike, log_difference(whole, so_far), quote.vol, base, shares)
        if math.isnan(vol):
            cure = "; try `interpolation` `stepwise`" if linear else ""
            dropped[quote] = f"no positive vol of the caplets that it adds gives its premium{cure}"
        else:
            vols, so_far = np.append(vols, base + shares * vol), whole
    return vols


def _add_atm(caplets: Caplets, quote: CapQuote, strip: Strip) -> None:
    """Give each caplet of an ATM cap a vol at its strike.

    Caplets that have one keep it. If some have no smile at all, they share the one vol that is
    needed. Otherwise the rest are read from their smiles, and moved by one spread.
    """
    first = strip.grid_vols[0] | strip.atm_vols[0]
    strike = next((k for k in first if abs(k - quote.strike) <= SAME_STRIKE), quote.strike)
    pairs = list(zip(strip.grid_vols[: quote.length], strip.atm_vols, strict=False))
    settled = floats([grid.get(strike, atm.get(strike, math.nan)) for grid, atm in pairs])
    vols = np.where(np.isnan(settled), [_read(grid or atm, strike) for grid, atm in pairs], settled)
    is_bare = np.isnan(vols)
    free = is_bare if is_bare.any() else np.isnan(settled)
    target = caplets.log_time_value(strike, quote.vol)
    held = caplets[~free].log_time_value(strike, vols[~free])
    if not free.any():
        flat = caplets.implied_vol(strike, held, quote.vol)
        if not abs(flat - quote.vol) <= SAME_VOL * quote.vol:
            strip.dropped[quote] = f"other quotes at this strike give it a flat vol of {flat:.6g}"
        return
    read = np.nan_to_num(vols[free])
    base = read - read.min()
    lowest = caplets[free].implied_vol(strike, log_difference(target, held), quote.vol, base)
    if math.isnan(lowest):
        strip.dropped[quote] = "no positive caplet vols give its premium, given the other quotes"
        return
    vols[free] = base + lowest
    if not is_bare.any():
        strip.spreads[quote] = lowest - float(read.min())
    for (grid, atm), vol in zip(pairs, vols.tolist(), strict=True):
        if strike not in grid:
            atm[strike] = vol


def _read(smile: dict[float, float], strike: float) -> float:
    """Linear between its strikes, and flat outside them."""
    if not smile:
        return math.nan
    strikes, vols = zip(*sorted(smile.items()), strict=True)
    return float(np.interp(strike, strikes, vols))
