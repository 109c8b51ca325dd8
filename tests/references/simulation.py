"""A plain Euler simulation of any stochastic vol model, on Sobol points."""

import numpy as np
from scipy.stats import norm, qmc

STEPS, PATHS = 32, 2**15


def increments(correlations, steps=STEPS):
    """Over unit time, by step, factor and path. Principal components come first in the sequence."""
    count = len(correlations)
    times = np.arange(1, steps + 1) / steps
    variances, modes = np.linalg.eigh(np.minimum.outer(times, times))
    normals = norm.ppf(qmc.Sobol(steps * count, seed=1).random(PATHS) + 2.0**-31)
    normals = np.concatenate([normals, -normals]).T.reshape(steps, count, -1)
    paths = np.tensordot((modes * np.sqrt(variances))[:, ::-1], normals, 1)
    return np.linalg.cholesky(correlations) @ np.diff(paths, axis=0, prepend=0.0)


def call_prices(step, start, correlations, strikes):
    """`step(time, dt, state, noise)` gives the next state, whose first entry is the forward.

    Richardson's extrapolation takes out the first order of the step.
    """
    fine, prices = increments(np.array(correlations)), []
    for noise in (fine, fine[::2] + fine[1::2]):
        state, dt = [np.full(noise.shape[2], value) for value in start], 1 / len(noise)
        for k, shocks in enumerate(noise):
            state = step((k + 0.5) * dt, dt, state, shocks)
        ends = state[0] - state[0].mean() + start[0]
        prices.append(np.maximum(ends - np.array(strikes)[:, None], 0).mean(axis=1))
    return 2 * prices[0] - prices[1]
