"""Normal numbers for a simulation: scrambled Sobol points first, pseudo-random ones after.

The scrambling is Owen's, by the hash of Laine and Karras (see Burley 2020, "Practical hash-based
Owen scrambling") with Vegdahl's constants. Each point is uniform, so replicates with different
seeds are unbiased and independent. A hash takes no time to set up, which a matrix scramble does.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pricing.compiled import Floats

DIMENSIONS = 64
Words = NDArray[np.uint32]
_BYTE_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def normals(seed: int, replicate: int, first: int, count: int, dimensions: int) -> Floats:
    """Points `first` onward of one replicate. `count` is a power of two that divides `first`."""
    used = min(dimensions, DIMENSIONS)
    offsets, factors = np.random.default_rng([seed, replicate]).integers(
        2**32, size=(2, DIMENSIONS), dtype=np.uint32
    )[:, :used]
    words = _reversed_points(first, count, used)
    words ^= words * np.uint32(0x3D20ADEA)
    words = (words + offsets) * (factors | np.uint32(1))
    words ^= words * np.uint32(0x05526C56)
    words ^= words * np.uint32(0x53A22864)
    result = np.empty((count, dimensions))
    result[:, :used] = ndtri((_reversed(words) + 0.5) / 2**32)
    rest = np.random.default_rng([seed, replicate, first + 1])
    result[:, used:] = rest.standard_normal((count, dimensions - used))
    return result


def _reversed_points(first: int, count: int, dimensions: int) -> Words:
    directions = _directions(max((first + count - 1).bit_length(), 12))[:, :dimensions]
    points = np.zeros((count, dimensions), np.uint32)
    for bit in range(first.bit_length()):
        if first >> bit & 1:
            points[0] ^= directions[bit]
    for bit in range(count.bit_length() - 1):
        points[2**bit : 2 ** (bit + 1)] = points[: 2**bit] ^ directions[bit]
    return points


@cache
def _directions(bits: int) -> Words:
    """Joe and Kuo's, with their bits reversed. In Gray order, point 2^(k+1) - 1 is direction k."""
    from scipy.stats import qmc  # it takes half a second, and only simulations need it

    sequence, rows = qmc.Sobol(DIMENSIONS, scramble=False), []
    sequence.random()
    for bit in range(bits):
        rows.append(sequence.fast_forward(2**bit - 1).random()[0] * 2**32)
    return _reversed(np.array(rows).astype(np.uint32))


def _reversed(words: Words) -> Words:
    flipped: Words = _BYTE_REVERSED.take(words.byteswap().view(np.uint8)).view(np.uint32)
    return flipped
