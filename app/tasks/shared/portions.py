"""How finely to cut work that can be cut anywhere, such as a market of separate smiles."""

import math
from itertools import pairwise

# Workers get parts of about this long: short enough to share out evenly and to let other requests
# in between, and long enough that the trip does not count. None is shorter than the second.
PART_SECONDS, SHORTEST_PART_SECONDS = 0.04, 0.008
# Work that stays in one process is cut only to bound its memory, since each part has a fixed cost.
UNSHARED_PART_SECONDS = 0.5


def portions(count: int, seconds: float, workers: int | None) -> list[tuple[int, int]]:
    """Cut `count` items, which take this long in all, into even runs: the first and end of each.

    `workers` is how many are to share them, or None if they stay in this process.
    """
    if workers is None:
        parts = math.ceil(seconds / UNSHARED_PART_SECONDS)
    else:
        rounds = math.ceil(seconds / (workers * PART_SECONDS))
        parts = min(rounds * workers, math.floor(seconds / SHORTEST_PART_SECONDS))
    parts = max(min(parts, count), 1)
    return list(pairwise(count * part // parts for part in range(parts + 1)))
