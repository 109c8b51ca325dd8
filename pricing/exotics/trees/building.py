"""An implied tree of any kind, with what its user should be told."""

from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats
from pricing.exotics.trees.binomial import binomial_tree
from pricing.exotics.trees.inputs import TreeInputs
from pricing.exotics.trees.tree import Tree
from pricing.exotics.trees.trinomial import equal_variance_times, trinomial_tree
from pricing.notices import InputError, Notice
from pricing.numerics.time_grid import evenly_through

# A tree that misses an option by this share of the ATM price comes with a warning.
POOR_REPRICING = 0.01


@dataclass(frozen=True, slots=True, kw_only=True)
class TreeKind:
    """The method and options by which a tree is built."""

    method: str
    state_space: str = "term_and_skew"
    crr: bool = False

    def times(self, inputs: TreeInputs, events: Floats, steps: int) -> Floats:
        """Return the times of about this many steps, which pass through the events."""
        if self.method == "trinomial" and "term" in self.state_space:
            return equal_variance_times(inputs, events, steps)
        return evenly_through(events, steps)

    def build(self, inputs: TreeInputs, times: Floats) -> Tree:
        """Build the tree whose levels are at these times."""
        if self.method == "trinomial":
            tree = trinomial_tree(inputs, times, "skew" in self.state_space)
        else:
            if self.crr and (inputs.dividends or np.ptp(np.diff(times)) > 1e-9 * times[-1]):
                message = "`crr` prices need equal steps and no cash dividends. Use `black`."
                raise InputError("conflicting_constraints", message, "option_prices")
            tree = binomial_tree(inputs, times, self.method == "barle_cakici", self.crr)
        if not all(np.isfinite(moves).all() for moves in tree.moves):
            raise OverflowError
        return tree


def repricing_notices(error: float, steps: int) -> list[Notice]:
    """Warn of a tree that misses its own input options by more than its steps explain."""
    if error <= POOR_REPRICING + 0.6 / steps:  # a sound binomial tree misses by 0.5 / steps
        return []
    message = (
        f"The tree misses an option at its last level by {error:.1%} of the ATM price. Use more "
        "steps or method `trinomial`; for quotes that hold arbitrage, calibrate `local_vol` first."
    )
    return [Notice("poor_fit", message)]
