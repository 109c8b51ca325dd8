"""Dupire's forward equation on a fixed lattice, in units of the forward.

Prices between nodes come from the cubic B-spline whose control points are the nodes' prices. Its
weights are positive and depend only on the strike, so it is convex wherever the lattice is, and
rises in time wherever the lattice does: everywhere.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from pricing.compiled import Floats, floats, inline_kernel, kernel, lean_kernel
from pricing.market.dividends import Cut, paid_by
from pricing.numerics.accurate_step import accurate_step
from pricing.numerics.forward_pde import advance, factorise, inverse_gaps

# Log moneyness is `core` times the sinh of multiples of this, out to this far each way.
SPACING, EXTENT = 0.013, 14.0
# The core, in standard deviations at the first expiry.
CORE_DEVIATIONS = 0.6
# Nodes more than this many local deviations out are left alone: nothing gets that far.
REACH = 13.0
_PROBABILITY, _VALUE, _TOTAL = range(3)


class VolSlice(NamedTuple):
    """The local vol up to `expiry`: linear in log(S / F(t)) between points, and flat outside."""

    expiry: float
    log_moneyness: Floats
    vols: Floats


class Lattice(NamedTuple):
    """The nodes in moneyness on which every expiry of a surface is solved."""

    knots: Floats  # of the spline; node j is the mean of knots j to j + 2
    nodes: Floats
    log_nodes: Floats
    half_widths: Floats  # of each node's cell, in log moneyness


class State(NamedTuple):
    """The solve at one expiry, from which its prices are read and later ones continue."""

    lattice: Lattice
    expiry: float
    variance: float  # the squared local vol at the money, summed to expiry
    pieces: int  # of the step that led here
    rows: Floats  # the three below; the last is each cell's local variance summed to expiry
    cuts: tuple[Cut, ...] = ()  # the share's cash dividends, past and to come

    @property
    def probability(self) -> Floats:
        return cast(Floats, self.rows[_PROBABILITY])

    @property
    def value(self) -> Floats:
        return cast(Floats, self.rows[_VALUE])

    @property
    def total(self) -> Floats:
        return cast(Floats, self.rows[_TOTAL])


def initial_state(first: VolSlice, expiry: float, cuts: tuple[Cut, ...] = ()) -> State:
    """All the probability at the forward, on a lattice fine enough for this expiry."""
    # An average, so that the lattice moves smoothly even when a point of the slice passes the
    # money.
    window = 0.5 * float(first.vols.mean()) * math.sqrt(expiry)
    variance = cell_variances(
        first.log_moneyness, first.vols, floats(0.0), floats(window), np.empty((0, 0))
    )
    core = CORE_DEVIATIONS * math.sqrt(variance[0] * expiry)
    lattice = Lattice(*_lattice(min(max(core, 1e-8), 2.0)))
    rows = np.zeros((3, lattice.nodes.size))
    rows[_PROBABILITY, lattice.nodes.size // 2] = 1.0
    return State(lattice, 0.0, 0.0, 0, rows, cuts)


@lean_kernel
def _atm_variance(points: Floats, vols: Floats) -> float:
    above = 0
    while above < points.size - 1 and points[above] < 0.0:
        above += 1
    if above == 0 or points[above] < 0.0:
        return float(vols[above] ** 2)
    share = points[above] / (points[above] - points[above - 1])
    return float((vols[above] + share * (vols[above - 1] - vols[above])) ** 2)


def pieces_for(state: State, vols: VolSlice, expiry: float) -> int:
    """A step needs more pieces the more it adds to the time, or the ATM variance, gone by."""
    added = _atm_variance(*vols[1:]) * (expiry - state.expiry)
    share = max(1.0 - state.expiry / expiry, added / (state.variance + added))
    return pieces_for_share(share)


def pieces_for_share(share: float) -> int:
    """Count the pieces of a step that adds this share of all the variance so far."""
    return 2 + round(4.0 * share + 14.0 * share**3 + 16.0 * share**24)


def advanced(state: State, vols: VolSlice, expiry: float, pieces: int | None = None) -> State:
    """Solve on to a later expiry with one slice's vols, through any dividends on the way."""
    pieces = pieces or pieces_for(state, vols, expiry)
    for time, share in paid_by(state.cuts, expiry, state.expiry) if state.cuts else ():
        state = _after_dividend(_diffused(state, vols, min(time, expiry), pieces), share)
    return _diffused(state, vols, expiry, pieces) if expiry > state.expiry else state


def _diffused(state: State, vols: VolSlice, expiry: float, pieces: int) -> State:
    (_, points, values), years = vols, expiry - state.expiry
    rows = _advanced(*state.lattice[1:], state.rows, points, values, years, pieces)
    spent = state.variance + _atm_variance(points, values) * years
    return State(state.lattice, expiry, spent, pieces, rows, state.cuts)


def _after_dividend(state: State, share: float) -> State:
    """The share and its forward lose the same cash, so moneyness spreads out from 1.

    That raises every time value. It is taken as one plain step with the inertia that gives those
    gains, as in `accurate_step`, so that it cannot create arbitrage. A share that is worth less
    than the dividend pays what it has.
    """
    nodes, ratio, rows = state.lattice.nodes, 1.0 + share, state.rows.copy()
    values, _, densities = read(state, nodes)
    stretched, _, new_densities = read(state, np.append(nodes + share, share) / ratio)
    gains = ratio * (stretched[:-1] - stretched[-1] * (nodes < 1.0) * (1.0 - nodes)) - values
    # The spline's density is a little smoother than the nodes' own, before the dividend as after.
    widths, is_known = np.gradient(nodes), densities > 1e-200
    widths[is_known] = np.minimum(
        state.probability[is_known] / densities[is_known], 2.0 * widths[is_known]
    )
    probabilities = widths * new_densities[:-1] / ratio
    moves = (gains > 1e-250) & (probabilities > 1e-250)
    inertia, pivots = np.full(nodes.size, 1e100), np.empty(nodes.size)
    inertia[moves] = np.minimum(probabilities[moves] / gains[moves], 1e100)
    gaps = inverse_gaps(nodes)
    factorise(gaps, inertia, pivots)
    advance(gaps, inertia, pivots, rows[_PROBABILITY], rows[_VALUE])
    rows[_TOTAL] *= ratio * ratio
    return state._replace(rows=rows, variance=state.variance * ratio * ratio)


@kernel
def _advanced(
    nodes: Floats,
    log_nodes: Floats,
    half_widths: Floats,
    before: Floats,
    points: Floats,
    vols: Floats,
    years: float,
    pieces: int,
) -> Floats:
    rows = before.copy()
    variance = cell_variances(points, vols, log_nodes, half_widths, np.empty((0, 0)))
    for j in range(nodes.size):
        rows[_TOTAL, j] += variance[j] * years
        variance[j] *= years * nodes[j] * nodes[j]
    first, end = _live_nodes(log_nodes, rows[_TOTAL], points)
    probability, value = rows[_PROBABILITY, first:end], rows[_VALUE, first:end]
    accurate_step(nodes[first:end], variance[first:end], pieces, probability, value)
    return rows


@lean_kernel
def _live_nodes(log_nodes: Floats, totals: Floats, points: Floats) -> tuple[int, int]:
    """An odd run of nodes that covers the slice's points and all that the forward can reach."""
    middle = first = last = log_nodes.size // 2
    for outward in (-1, 1):
        j, deviations, farthest = middle, 0.0, points[0] if outward < 0 else points[-1]
        while 0 < j < log_nodes.size - 1 and (
            deviations < REACH or outward * log_nodes[j - 20 * outward] < outward * farthest
        ):
            j += outward
            deviations += abs(log_nodes[j] - log_nodes[j - outward]) / math.sqrt(totals[j])
        first, last = min(first, j), max(last, j)
    if (last - first) % 2:
        first, last = (first - 1, last) if first > 0 else (first, last + 1)
    return first, last + 1


@kernel
def _lattice(core: float) -> tuple[Floats, Floats, Floats, Floats]:
    half = int(math.asinh(EXTENT / core) / SPACING) + 1
    knots = np.empty(2 * half + 3)
    for i in range(half + 2):
        knots[half + 1 + i] = math.exp(core * math.sinh(i * SPACING))
        knots[half + 1 - i] = 1.0 / knots[half + 1 + i]
    centre = (knots[half] + knots[half + 1] + knots[half + 2]) / 3.0
    for i in range(knots.size):
        knots[i] /= centre
    nodes, log_nodes, half_widths = (
        np.ones(2 * half + 1),
        np.empty(2 * half + 1),
        np.empty(2 * half + 1),
    )
    for j in range(nodes.size):
        if j != half:
            nodes[j] = (knots[j] + knots[j + 1] + knots[j + 2]) / 3.0
        log_nodes[j] = math.log(nodes[j])
        half_widths[j] = 0.5 * SPACING * math.sqrt(core * core + log_nodes[j] ** 2)
    return knots, nodes, log_nodes, half_widths


@kernel
def cell_variances(
    points: Floats, vols: Floats, centres: Floats, half_widths: Floats, exposure: Floats
) -> Floats:
    """Harmonic means of the squared vol over increasing cells.

    That is the mean which gives a cell its true share of time where the vol is steep; and samples
    would make prices jitter as kinks pass the nodes. Unless `exposure` is empty, it must be zero
    and receives d log(variance) / d log(vol) for each cell and point.
    """
    result, first = np.empty(centres.size), 0
    for j in range(centres.size):
        low, high = centres[j] - half_widths[j], centres[j] + half_widths[j]
        while first < points.size and points[first] <= low:
            first += 1
        left, total, i = low, 0.0, first
        while left < high:
            below, above = max(i - 1, 0), min(i, points.size - 1)
            right = min(points[i], high) if i < points.size else high
            gap = points[above] - points[below]  # a move can round close points into one
            per_length = 1.0 / gap if gap > 1e-200 else 0.0
            start, end = (left - points[below]) * per_length, (right - points[below]) * per_length
            rise = vols[above] - vols[below]
            left_vol, right_vol = vols[below] + start * rise, vols[below] + end * rise
            part = (right - left) / (left_vol * right_vol)
            total += part
            if exposure.size:
                upper_share = vols[above] * (start / left_vol + end / right_vol)
                exposure[j, above] += part * upper_share
                exposure[j, below] += part * (2.0 - upper_share)
            left, i = right, i + 1
        result[j] = (high - low) / total
        if exposure.size:
            for k in range(max(first - 1, 0), min(i, points.size)):
                exposure[j, k] /= total
    return result


def read(state: State, moneyness: Floats) -> Floats:
    """Rows of time value, tail probability and density; zero beyond the lattice."""
    return _read(
        state.lattice.knots, state.lattice.nodes, state.probability, state.value, moneyness
    )


@kernel
def _read(
    knots: Floats, nodes: Floats, probability: Floats, value: Floats, strikes: Floats
) -> Floats:
    result, control, i = np.zeros((3, strikes.size)), np.empty(4), 3
    for n in range(strikes.size):
        strike, side = strikes[n], 1.0 if strikes[n] >= 1.0 else -1.0
        if not knots[3] <= strike < knots[-4]:
            continue
        i = _span_of(knots, strike, i)
        for m in range(4):
            control[m] = value[i - 2 + m] + max(side * (1.0 - nodes[i - 2 + m]), 0.0)
        for level in range(3):  # de Boor's recursion
            if level == 2:
                result[1, n] = -3.0 * side * (control[1] - control[0]) / (knots[i + 1] - knots[i])
            for m in range(3 - level):
                low, high = knots[i - 2 + m + level], knots[i + 1 + m]
                control[m] = ((high - strike) * control[m] + (strike - low) * control[m + 1]) / (
                    high - low
                )
        result[0, n] = control[0]
        # Each node's probability is spread over a hat on its three knots.
        share = (strike - knots[i]) / (knots[i + 1] - knots[i])
        result[2, n] = 2.0 * (1.0 - share) * probability[i - 1] / (knots[i + 1] - knots[i - 1])
        result[2, n] += 2.0 * share * probability[i] / (knots[i + 2] - knots[i])
    return result


@inline_kernel
def _span_of(knots: Floats, strike: float, latest: int) -> int:
    """The last knot at or below a strike. Strikes mostly rise, so it tries the next few first."""
    below, count = 3, knots.size - 7
    if knots[latest] <= strike < knots[min(latest + 8, knots.size - 4)]:
        below, count = latest, min(8, knots.size - 4 - latest)
    while count > 1:
        half = count // 2
        below += half * (knots[np.uint64(below + half)] <= strike)
        count -= half
    return below
