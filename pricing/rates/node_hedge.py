"""The trades that neutralise a book node by node, with instruments from anywhere in a cube."""

from typing import NamedTuple

import numpy as np

from pricing.compiled import Floats

# An exposure is out of reach if the instruments move it by less than this share of their own size,
# and is neutralised once less than the second share of it is left.
INDEPENDENT, NEUTRAL = 1e-5, 1e-4


class Exposures(NamedTuple):
    """One kind of risk, with a row for each node."""

    book: Floats
    instruments: Floats  # a column for a unit of each
    size: float  # of a unit exposure of this kind in a typical instrument, to tell noise by


def node_hedge(wanted: dict[str, Exposures], count: int) -> tuple[Floats, list[str]]:
    """Return the amounts of `count` instruments, and the kinds of risk that they neutralise.

    Each kind in turn is brought as near to zero as it can be, in least squares over the nodes, by
    the smallest trades that leave the earlier kinds as they are.
    """
    if not all(np.isfinite(part).all() for each in wanted.values() for part in each):
        return np.full(count, np.nan), []
    amounts, freedom, neutralised = np.zeros(count), np.eye(count), []
    for name, (book, instruments, size) in wanted.items():
        left = book + instruments @ amounts
        noise = NEUTRAL * max(np.linalg.norm(left), np.linalg.norm(book))
        noise += INDEPENDENT * size * np.abs(amounts).sum()
        if freedom.size and instruments.size:
            reach = instruments @ freedom
            effects, strengths, trades = np.linalg.svd(reach, len(reach) < freedom.shape[1])
            rank = int((strengths > INDEPENDENT * max(size, strengths[0])).sum())
            steps = effects[:, :rank].T @ left / strengths[:rank]
            amounts -= freedom @ trades[:rank].T @ steps
            freedom = freedom @ trades[rank:].T
        if np.linalg.norm(book + instruments @ amounts) <= noise:
            neutralised.append(name)
    return amounts, neutralised
