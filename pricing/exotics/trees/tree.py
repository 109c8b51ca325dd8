"""An implied tree, and the sums that building one of any kind needs."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pricing.compiled import Flags, Floats, floats
from pricing.exotics.trees.inputs import Step, TreeInputs

# A node less likely than this is not fitted: the option struck there is lost in rounding.
NEGLIGIBLE = 1e-13


class Override(NamedTuple):
    """A node that does not give its option its price, and why."""

    level: int
    node: int
    reason: str


@dataclass(slots=True)
class Tree:
    """An implied tree, as far as it has been built.

    Nodes run from the lowest. Node i leads to nodes i, i + 1 and, if trinomial, i + 2.
    """

    nodes: list[Floats]
    steps: list[Step] = field(default_factory=list)
    chances: list[Floats] = field(default_factory=lambda: [floats(1.0)])  # of reaching each node
    moves: list[Floats] = field(default_factory=list)  # a row for each branch, from the lowest
    overrides: list[Override] = field(default_factory=list)

    @property
    def times(self) -> Floats:
        return floats([0.0, *(step.end for step in self.steps)])

    @property
    def discounts(self) -> Floats:
        return floats([1.0, *(step.discount for step in self.steps)])

    def forwards(self, step: Step) -> Floats:
        """Return the last level's forwards. A node too low for the dividend pays half of itself."""
        grown = self.nodes[-1] * step.growth
        if step.dividend == 0.0:
            return grown
        paid = np.minimum(step.dividend, 0.5 * grown)
        self.flag(len(self.steps), paid < step.dividend, "dividend")
        left = grown - paid
        return left * (step.forward / float(self.chances[-1] @ left))

    def grow(self, step: Step, nodes: Floats, moves: Floats) -> None:
        """Add a level, with the chances of each branch that leads to it."""
        chances = np.zeros(nodes.size)
        for branch, row in enumerate(moves):
            chances[branch : branch + row.size] += row * self.chances[-1]
        self.steps.append(step)
        self.nodes.append(nodes)
        self.moves.append(moves)
        self.chances.append(chances)

    def flag(self, level: int, flags: Flags, reason: str) -> None:
        """List these nodes of a level as overridden."""
        self.overrides += [Override(level, node, reason) for node in np.flatnonzero(flags).tolist()]

    def expected(self, level: int, later: Floats) -> Floats:
        """At each node of a level, the mean of values at the next. Nodes are the last axis."""
        moves = self.moves[level]
        means: Floats = np.sum(
            [row * later[..., k : k + row.size] for k, row in enumerate(moves)], 0
        )
        return means

    def local_vols(self, level: int) -> Floats:
        """The standard deviation of the log move, per root year (Majmin 2005, eq. 3.11)."""
        moves, logs, step = self.moves[level], np.log(self.nodes[level + 1]), self.steps[level]
        gaps = np.lib.stride_tricks.sliding_window_view(logs, moves.shape[1]) - self.expected(
            level, logs
        )
        vols: Floats = np.sqrt((moves * gaps**2).sum(axis=0) / (step.end - step.start))
        return vols

    def repricing_error(self, inputs: TreeInputs) -> float:
        """The worst miss of an option struck at a last node, as a share of the dearest."""
        nodes, chances, step = self.nodes[-1], self.chances[-1], self.steps[-1]
        strikes = np.append(nodes[chances > 1e-6], step.forward)
        sides = np.where(strikes >= step.forward, 1.0, -1.0)
        wanted = inputs.time_values(step, strikes)
        found = payoffs(nodes, strikes, sides) @ chances
        return float(np.nanmax(np.abs(found - wanted)[:-1], initial=0.0) / wanted[-1])


def payoffs(levels: Floats, strikes: Floats, sides: Floats) -> Floats:
    """Return what options pay at these levels, with a row for each strike."""
    values: Floats = np.maximum(sides[:, None] * (levels - strikes[:, None]), 0.0)
    return values
