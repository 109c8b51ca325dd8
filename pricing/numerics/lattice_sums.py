"""Option prices from probabilities at nodes."""

import numpy as np

from pricing.compiled import Flags, Floats


def time_values_at_nodes(levels: Floats, chances: Floats, is_put: Flags) -> Floats:
    """Return the value of the put or call that is struck at each of increasing levels.

    The sums run inward from each end, so that the tails keep their relative accuracy.
    """
    gaps = np.diff(levels)
    puts = np.append(0.0, np.cumsum(np.cumsum(chances[:-1]) * gaps))
    calls = np.append(np.cumsum(np.cumsum(chances[:0:-1]) * gaps[::-1])[::-1], 0.0)
    return np.where(is_put, puts, calls)
