"""The SABR PDE's relative vol error against a brute-force solve, over random parameters."""

import numpy as np

from benchmarks.harness import header, row
from tests.references.sabr_pde import vol_errors


def main():
    random = np.random.default_rng(0)
    header(
        "Vol x sqrt(T)",
        "nu x sqrt(T)",
        "Worst to 3 deviations",
        "Worst beyond",
        "The same, strikes within 30 forwards",
    )
    for vols, nus in (((0.01, 0.7), (0.01, 1)), ((0.01, 0.7), (1, 4)), ((0.7, 2), (0.01, 2))):
        near = far = quotable = 0
        for _ in range(25):
            beta, barrier = [
                (0, False),
                (0, True),
                (0.25, True),
                (0.5, True),
                (0.7, True),
                (1, True),
            ][random.integers(6)]
            alpha, rho, nu = (
                random.uniform(*vols),
                random.uniform(-0.95, 0.95),
                random.uniform(*nus),
            )
            strikes, deviations, errors = vol_errors(
                alpha, beta, rho, nu, 1.0, 1.0, barrier, min(18, 24 / nu)
            )
            near, far = max(near, errors[np.abs(deviations) <= 3].max()), max(far, errors.max())
            quotable = max(quotable, errors[strikes < 30].max())
        row(
            "{:g} to {:g}".format(*vols),
            "{:g} to {:g}".format(*nus),
            f"{near:.3%}",
            f"{far:.2%}",
            f"{quotable:.2%}",
        )
