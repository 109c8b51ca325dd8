"""A forward equation in two factors, by the ADI scheme of Hundsdorfer and Verwer.

See in 't Hout and Welfert (2009), "Unconditional stability of second-order ADI schemes applied to
multi-dimensional diffusion equations with mixed derivative terms". Rows are levels of the forward,
whose two ends absorb. Columns are values of the vol, which stops at their ends. Each operator moves
probability between neighbours, so as to keep its sum and the means of both.
"""

import math

import numpy as np

from pricing.compiled import Floats, kernel, lean_kernel
from pricing.numerics.special import exprel

# The least weight that is stable for any correlation, and the one that damps stiff modes best.
THETA = 1.0 - math.sqrt(0.5)


@kernel
def diffuse(
    levels: Floats,
    backbone: Floats,
    growth: Floats,
    factors: Floats,
    nu: float,
    rho: float,
    times: Floats,
    origin: tuple[int, int],
) -> Floats:
    """The probability of each level at the last time, from a point mass at `origin`.

    dF = backbone(F) exp(growth(F) t / 2) A dW, dA = nu A dZ, dW dZ = rho dt. A column's vol is
    exp(nu factor).
    """
    rows, columns = levels.size, factors.size
    vols, spare, local = np.empty(columns), np.empty(columns), np.zeros(rows)
    for j in range(columns):
        vols[j] = math.exp(nu * factors[j])
        spare[j] = factors[j] * exprel(nu * factors[j])  # (A - 1) / nu, which is a martingale too
    across, along = _rates(levels), _rates(spare)
    for j in range(columns):
        for row in range(3):
            along[row, j] *= vols[j] * vols[j]
    work = np.zeros((7, rows, columns))
    now, half, stage, pivots, changes = work[0], work[1], work[2], work[3], work[4:]
    now[origin] = 1.0
    for step in range(times.size - 1):
        dt, middle = times[step + 1] - times[step], 0.5 * (times[step] + times[step + 1])
        for i in range(1, rows - 1):
            local[i] = backbone[i] * math.exp(0.5 * growth[i] * middle)
        for corrector in range(2):
            _apply(stage if corrector else now, across, along, local, vols, rho, changes)
            for i in range(rows):
                for j in range(columns):
                    change = 0.5 * dt * (changes[0, i, j] + changes[1, i, j] + changes[2, i, j])
                    if not corrector:
                        half[i, j] = now[i, j] + change
                    stage[i, j] = half[i, j] + change - THETA * dt * changes[1, i, j]
            # The stiff direction comes last, to drain its cells before the next explicit stage.
            _solve_factors(stage, along, THETA * dt, spare)
            _solve_levels(stage, changes[0], across, local, vols, THETA * dt, pivots, spare)
        now, stage = stage, now
    result = np.zeros(rows)
    for i in range(rows):
        for j in range(columns):
            result[i] += now[i, j]
    return result


@kernel
def _rates(nodes: Floats) -> Floats:
    """Rows of the rates down and up per unit variance, and of one over the span of each node."""
    rates = np.zeros((3, nodes.size))
    for i in range(1, nodes.size - 1):
        rates[2, i] = 1.0 / (nodes[i + 1] - nodes[i - 1])
        rates[0, i] = rates[2, i] / (nodes[i] - nodes[i - 1])
        rates[1, i] = rates[2, i] / (nodes[i + 1] - nodes[i])
    return rates


@lean_kernel
def _apply(
    mass: Floats,
    across: Floats,
    along: Floats,
    local: Floats,
    vols: Floats,
    rho: float,
    out: Floats,
) -> None:
    """The rates of change from the forward's diffusion, the factor's, and the two together."""
    rows, columns = mass.shape
    for i in range(rows):
        for j in range(columns):
            out[0, i, j] = out[1, i, j] = out[2, i, j] = 0.0
    for i in range(1, rows - 1):
        down, up = across[0, i] * local[i] ** 2, across[1, i] * local[i] ** 2
        for j in range(columns):
            flow = mass[i, j] * vols[j] * vols[j]
            out[0, i - 1, j] += down * flow
            out[0, i, j] -= (down + up) * flow
            out[0, i + 1, j] += up * flow
        twist, rising, turning = rho * local[i] * across[2, i], 0.0, 0.0
        for j in range(columns):
            k = min(j + 1, columns - 1)
            rises = along[1, j] * mass[i, j] - along[0, k] * mass[i, k]
            turns = twist * (along[2, j] * mass[i, j] + along[2, k] * mass[i, k])
            out[1, i, j] = rising - rises
            out[2, i + 1, j] += turning - turns
            out[2, i - 1, j] -= turning - turns
            rising, turning = rises, turns


@lean_kernel
def _solve_factors(mass: Floats, along: Floats, dt: float, pivots: Floats) -> None:
    """An implicit step along every row but the two ends."""
    rows, columns = mass.shape
    rest = 1.0
    for j in range(columns - 1):
        kept = 1.0 + dt * along[0, j] * rest
        pivots[j] = 1.0 / (kept + dt * along[1, j])
        rest, share = kept * pivots[j], dt * along[1, j] * pivots[j]
        for i in range(1, rows - 1):
            mass[i, j + 1] += share * mass[i, j]
    for j in range(columns - 2, -1, -1):
        pivot, down = pivots[j], dt * along[0, j + 1]
        for i in range(1, rows - 1):
            mass[i, j] = (mass[i, j] + down * mass[i, j + 1]) * pivot


@lean_kernel
def _solve_levels(
    mass: Floats,
    explicit: Floats,
    across: Floats,
    local: Floats,
    vols: Floats,
    dt: float,
    pivots: Floats,
    rest: Floats,
) -> None:
    """Take back the `explicit` change, and make an implicit step down every column at once."""
    rows, columns = mass.shape
    for i in range(rows):
        for j in range(columns):
            mass[i, j] -= dt * explicit[i, j]
    for j in range(columns):
        rest[j] = 1.0
    for i in range(rows - 1):
        down, up = dt * across[0, i] * local[i] ** 2, dt * across[1, i] * local[i] ** 2
        for j in range(columns):
            variance = vols[j] * vols[j]
            kept = 1.0 + down * variance * rest[j]
            pivot = 1.0 / (kept + up * variance)
            pivots[i, j], rest[j] = pivot, kept * pivot
            mass[i + 1, j] += up * variance * pivot * mass[i, j]
    for i in range(rows - 2, -1, -1):
        down = dt * across[0, i + 1] * local[i + 1] ** 2
        for j in range(columns):
            mass[i, j] = (mass[i, j] + down * vols[j] * vols[j] * mass[i + 1, j]) * pivots[i, j]
