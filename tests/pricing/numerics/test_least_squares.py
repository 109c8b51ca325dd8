import numpy as np
import pytest
from scipy.optimize import lsq_linear

from pricing.compiled import floats
from pricing.numerics.least_squares import STOP, Stop, minimise

WIDE = (floats([-10, -10]), floats([10, 10]))


def rosenbrock(x):
    return floats([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def rosenbrock_jacobian(x, _):
    return np.array([[-20 * x[0], -1], [10, 0]])


def test_finds_rosenbrocks_minimum():
    search = minimise(rosenbrock, rosenbrock_jacobian, floats([-1.2, 1]), *WIDE)
    assert search.x == pytest.approx([1, 1], abs=1e-10)
    assert search.progress[STOP] == Stop.CONVERGED


@pytest.mark.parametrize("seed", range(20))
def test_bounded_linear_problems_match_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(12, 6)), 3 * random.normal(size=12)
    matrix[:, 1] += 3 * matrix[:, 0]
    lower, upper = np.full(6, -0.4), np.full(6, 0.5)
    search = minimise(
        lambda x: matrix @ x - target, lambda *_: matrix.T.copy(), np.zeros(6), lower, upper
    )
    wanted = lsq_linear(matrix, target, (lower, upper), method="bvls").x
    assert search.x == pytest.approx(wanted, abs=1e-5)
    assert search.progress[STOP] == Stop.CONVERGED


def test_says_why_it_stopped():
    def stop(residuals, jacobian, most=200):
        return minimise(residuals, jacobian, floats([-1.2, 1]), *WIDE, most).progress[STOP]

    assert stop(rosenbrock, rosenbrock_jacobian, most=2) == Stop.OUT_OF_ITERATIONS
    assert stop(rosenbrock, lambda x, r: -rosenbrock_jacobian(x, r)) == Stop.STALLED
    assert stop(lambda _: floats([np.nan, 0]), rosenbrock_jacobian) == Stop.NO_VALID_START
