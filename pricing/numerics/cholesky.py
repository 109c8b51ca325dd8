"""Small positive-definite systems, as loops: `np.linalg` inside a kernel takes 16 s to compile."""

import math

from pricing.compiled import Floats, inline_kernel


@inline_kernel
def cholesky(matrix: Floats, smallest_pivot: float) -> bool:
    """Overwrite the lower triangle with its factor L, keeping reciprocals on the diagonal.

    False if a pivot is no more than `smallest_pivot` times its diagonal entry.
    """
    for i in range(matrix.shape[0]):
        for j in range(i + 1):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = entry * matrix[j, j]
            elif entry > smallest_pivot * matrix[i, i]:
                matrix[i, i] = 1.0 / math.sqrt(entry)
            else:
                return False
    return True


@inline_kernel
def solve_lower(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with L^-1 times it."""
    for i in range(vector.size):
        entry = vector[i]
        for k in range(i):
            entry -= factor[i, k] * vector[k]
        vector[i] = entry * factor[i, i]


@inline_kernel
def solve_factored(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with (L L')^-1 times it."""
    solve_lower(factor, vector)
    for i in range(vector.size - 1, -1, -1):
        entry = vector[i]
        for k in range(i + 1, vector.size):
            entry -= factor[k, i] * vector[k]
        vector[i] = entry * factor[i, i]
