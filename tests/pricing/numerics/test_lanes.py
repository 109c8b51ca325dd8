import math
import re

import mpmath
import numba
import numpy as np
import pytest

from pricing.numerics import lane_functions
from pricing.numerics.lanes import WIDTH, load, store

RANDOM = np.random.default_rng(0)
SIZES = 10 ** RANDOM.uniform(-18, 2.8, 301)
SIGNED = np.concatenate([SIZES, -SIZES, RANDOM.uniform(-3, 3, 200)])
EDGES = np.array(
    [0.0, -1.0, -2.0, 5e-324, 1.7e308, 709.7, 710, -745, -746, np.inf, -np.inf, np.nan]
)


def over_a_vector(function):
    @numba.njit(error_model="numpy")
    def apply(values):
        result = np.empty(values.size)
        for first in range(0, values.size, WIDTH):
            store(result, first, values.size, function(load(values, first, values.size)))
        return result

    return apply


def mills(z):
    return mpmath.ncdf(-z) / mpmath.npdf(z)


@pytest.mark.parametrize(
    ("name", "exact", "values"),
    [
        ("exp", mpmath.exp, SIGNED),
        ("expm1", mpmath.expm1, SIGNED),
        (
            "log",
            mpmath.log,
            np.concatenate([1 + SIZES[SIZES > 1e-15], np.exp(SIGNED[SIGNED < -1])]),
        ),
        ("log1p", mpmath.log1p, SIGNED[SIGNED > -1]),
        ("lane_mills_ratio", mills, SIZES),
        ("lane_loss_ratio", lambda z: 1 - z * mills(z), SIZES),
    ],
)
def test_functions_match_mpmath_and_numpys_edges(name, exact, values):
    apply = over_a_vector(getattr(lane_functions, name))
    with mpmath.workdps(50):
        wanted = [float(exact(mpmath.mpf(value))) for value in values]
    assert apply(values) == pytest.approx(wanted, rel=3e-15 if "ratio" in name else 5e-16, abs=0)
    if hasattr(np, name):
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(apply(EDGES), getattr(np, name)(EDGES), rtol=5e-16)


@pytest.mark.parametrize(("which", "exact"), [(0, np.cos), (1, np.sin)])
def test_cosines_and_sines_are_as_good_as_their_angles(which, exact):
    apply = over_a_vector(numba.njit(lambda x: lane_functions.cosine_and_sine(x)[which]))
    assert np.all(np.abs(apply(SIGNED) - exact(SIGNED)) < 5e-16 * (1 + np.abs(SIGNED)))


def test_the_machine_code_is_vector_code():
    apply = over_a_vector(lane_functions.exp)
    assert apply(np.ones(3)) == pytest.approx(math.e)
    assembly = apply.inspect_asm(apply.signatures[0])
    # Packed products on x86 and on ARM, and no call to the C library's scalar function.
    assert len(re.findall(r"(fmadd\d+|mul)pd|fm(la|ul)(\.2d|\s+v\d+\.2d)", assembly)) > 10
    assert not re.search(r"\b_?exp\b", assembly)
