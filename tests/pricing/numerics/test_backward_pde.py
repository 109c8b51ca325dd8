import math

import numpy as np
import pytest

from pricing.numerics.backward_pde import Lanes, Steps, no_barriers, solve_backward

NODES = 100 * np.exp(np.linspace(-1.5, 1.5, 121))


def solved(payoffs, vols, floors=None, drift=0.03, rate=0.05, count=40):
    """A year, with a lane for each payoff."""
    values, nodes = np.array(payoffs).T.copy(), np.tile(NODES[:, None], len(payoffs))
    exercise = np.full(values.shape, -np.inf) if floors is None else np.array(floors).T.copy()
    steps = Steps(*(np.full(count, each) for each in (1 / count, drift, rate, 1.0, 0.0)))
    lanes = Lanes(nodes, values, (nodes * vols) ** 2, exercise, 0.0 if floors is None else -1.0)
    solve_backward(lanes, np.ones((count, NODES.size)), steps, no_barriers(count))
    return values.T


def test_a_forward_has_no_error_in_space():
    (values,) = solved([NODES - 90], [0.2])
    wanted = NODES * math.exp(-0.02) - 90 * math.exp(-0.05)
    assert values[40:80] == pytest.approx(wanted[40:80], abs=1e-5)


def test_lanes_do_not_touch_each_other():
    puts = [np.maximum(strike - NODES, 0) for strike in np.linspace(80, 120, 19)]
    vols = np.linspace(0.1, 0.5, 19)
    alone = [solved([put], [vol], [put])[0] for put, vol in zip(puts, vols, strict=True)]
    assert solved(puts, vols, puts) == pytest.approx(np.array(alone), abs=1e-12)


def test_a_drift_that_outweighs_the_vol_leaves_no_ripples():
    (digital,) = solved([1.0 * (NODES > 100)], [0.005], drift=0.3, rate=0.0)
    assert np.diff(digital).min() > -1e-9
    edge = math.sqrt(NODES[60] * NODES[61])
    assert np.interp(0.5, digital, NODES) == pytest.approx(edge * math.exp(-0.3), rel=0.02)
