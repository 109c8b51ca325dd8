"""The implicit steps of `forward_pde`, for a different problem in each of the `Lanes`."""

from pricing.compiled import lean_kernel
from pricing.numerics.forward_pde import NEGLIGIBLE
from pricing.numerics.lane_functions import bounded_exp, log1p
from pricing.numerics.lanes import Column, Lanes, any_lane, column, fused, spread, where


@lean_kernel
def time_scales(
    nodes: Column,
    speed: Column,
    growth: Column,
    rate: Lanes,
    stretch: Lanes,
    size: int,
    steps: int,
    value: Column,
) -> None:
    """Diffuse a point mass from the middle of an odd count of nodes, for unit time in equal steps.

    `value` gets V / (sigma^2 Q) at the interior nodes. `speed` is each cell's width over sigma^2.
    At time s, sigma^2 is scaled by exp(growth log(1 + stretch s) / rate), or exp(growth s) where
    the rate is 0. The sigma in the result is the unscaled one.
    """
    inverse_gap, first_inertia, inertia = column(size), column(size), column(size)
    inverse_pivot, probability = column(size), column(size)
    last, middle, is_steady = size - 1, size // 2, True
    for j in range(last):
        inverse_gap[j], first_inertia[j] = 1.0 / (nodes[j + 1] - nodes[j]), 2.0 * steps * speed[j]
        probability[j] = value[j] = spread(0.0)
        is_steady = is_steady and not (j > 0 and any_lane(growth[j] != 0.0))
    probability[middle] = spread(1.0)
    for step in range(steps):
        if step == 0 or not is_steady:
            time = (step + 0.5) / steps
            clock = where(rate == 0.0, time, log1p(time * stretch) / rate)
            # Elimination runs from both ends to the middle: two chains, which can overlap each
            # other and the exponentials. A steady lane's factors are exactly 1 either way.
            lower, upper = inverse_gap[0], inverse_gap[last - 1]
            low_factor = high_factor = spread(1.0)
            for j in range(1, middle + 1):
                k = last - j
                if not is_steady:
                    low_factor = bounded_exp(-growth[j] * clock)
                    high_factor = bounded_exp(-growth[k] * clock)
                inertia[j], inertia[k] = (
                    first_inertia[j] * low_factor,
                    first_inertia[k] * high_factor,
                )
                if j < middle:
                    lower = fused(first_inertia[j], low_factor, lower)
                    upper = fused(first_inertia[k], high_factor, upper)
                    below = inverse_pivot[j] = 1.0 / (lower + inverse_gap[j])
                    above = inverse_pivot[k] = 1.0 / (upper + inverse_gap[k - 1])
                    lower, upper = (
                        lower * inverse_gap[j] * below,
                        upper * inverse_gap[k - 1] * above,
                    )
            inverse_pivot[middle] = 1.0 / (inertia[middle] + lower + upper)

        lower = upper = spread(0.0)
        for j in range(1, middle):
            k = last - j
            below, above = inverse_pivot[j], inverse_pivot[k]
            lower = fused(inverse_gap[j - 1] * below, lower, (probability[j] + NEGLIGIBLE) * below)
            upper = fused(inverse_gap[k] * above, upper, (probability[k] + NEGLIGIBLE) * above)
            probability[j], probability[k] = lower, upper
        inflow = inverse_gap[middle - 1] * lower + inverse_gap[middle] * upper
        lower = upper = (probability[middle] + inflow) * inverse_pivot[middle]
        probability[middle] = inertia[middle] * lower
        value[middle] += lower
        for out in range(1, middle):
            j, k = middle - out, middle + out
            lower = probability[j] + inverse_gap[j] * inverse_pivot[j] * lower
            upper = probability[k] + inverse_gap[k - 1] * inverse_pivot[k] * upper
            probability[j], probability[k] = inertia[j] * lower, inertia[k] * upper
            value[j] += lower
            value[k] += upper
    for j in range(1, last):
        value[j] *= speed[j] / probability[j]
