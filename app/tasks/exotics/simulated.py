"""An exotic by simulation: replicates shared among the workers, run again if biased."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from app.protocol.problems import bad_field, too_large
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.portions import PART_SECONDS
from app.tasks.shared.reply_fields import messages
from pricing.compiled import floats
from pricing.exotics.monte_carlo import Estimate, SimulatedValue, Simulation
from pricing.models.sabr.base import SabrSmile
from pricing.notices import Notice
from pricing.smile.caveats import smile_caveats
from schemas import limits
from schemas.exotics import ExoticPrice, MonteCarlo

SECONDS_PER_STEP = 4e-8
MOST_REFINEMENTS = 3
# With fewer paths that pay, the replicates are too far from normal for their error to be trusted.
FEWEST_PAYING = 200
# The simulated vanilla differs materially from the document's beyond this share of its time value.
MATERIAL = 0.005
# A local vol document's own prices are good to about this share.
SOLVER_ACCURACY = 5e-4


def check_work(work: float, engine: MonteCarlo, multipliers: str) -> None:
    """Refuse a request whose paths have too many steps in all, and say how it came to so many."""
    if work > limits.SIMULATED_STEPS:
        steps = f"{engine.steps:,} steps" if engine.steps else "the steps that they need"
        cure = (
            f"You asked for {engine.paths:,} paths of {steps}, which comes to {work:.3g} "
            f"{multipliers}. Use fewer `paths` or `steps`."
        )
        raise too_large(limits.SIMULATED_STEPS, "steps of all paths", "engine", "paths", cure=cure)


def multipliers_of(simulation: Simulation) -> str:
    """Say what a simulation does beyond the paths and steps that were asked for."""
    causes = [
        f"with the paths rounded up and {simulation.times.size - 1:,} steps through every date"
    ]
    if len(simulation.strides) > 1:
        share = sum(1.0 / stride for stride in simulation.strides)
        causes.append(f"times {share:g} for the coarser grids that measure the bias")
    return ", ".join(causes + ["times 5 for the greeks"] * simulation.greeks)


def plan_simulation(simulation: Simulation, notices: list[Notice], refinements: int) -> Plan:
    """Plan a simulation, whose steps may be doubled up to `refinements` times."""
    count, seconds = simulation.replicates, 0.01 + SECONDS_PER_STEP * simulation.work
    size = math.ceil(count * PART_SECONDS / seconds)
    batches = [range(first, min(first + size, count)) for first in range(0, count, size)]
    parts = [partial(_run, simulation, batch) for batch in batches]
    return Plan(seconds, parts, finish=partial(_finish, simulation, notices, refinements))


def _run(simulation: Simulation, replicates: range) -> bytes:
    return simulation.run(replicates).tobytes()


def _finish(
    simulation: Simulation, notices: list[Notice], refinements: int, outputs: Sequence[bytes]
) -> bytes | Plan:
    outcome = simulation.outcome(np.frombuffer(b"".join(outputs)))
    smile, (price, error) = simulation.underlying.smile, outcome.price
    if not math.isfinite(price + error):
        message = "The simulation overflows with these parameters. Check them, or raise `steps`."
        raise bad_field("out_of_range", message, "model")
    vanilla = _vanilla_gap(simulation, outcome)
    bias = _bias(simulation, outcome, vanilla)
    # A bias counts only if it stands clear of its own noise, and of rounding.
    seen = bias and abs(bias.value) > max(0.5 * error, 2.5 * bias.std_error, 1e-9 * abs(price))
    finer = simulation.refined()
    if (
        seen
        and refinements
        and finer.work <= limits.SIMULATED_STEPS
        and finer.times.size <= limits.PATH_STEPS
    ):
        return plan_simulation(finer, notices, refinements - 1)
    notices = [*notices, *smile_caveats(smile), *_method_notices(simulation, vanilla)]
    if bias is None:
        message = (
            "There are too many dates and paths to try a second time step, so the step's error "
            "is not known. Use fewer `paths` to have a `bias`."
        )
        notices.append(Notice("no_bias", message))
    if bias and seen and abs(bias.value) > error:
        message = (
            f"The time step leaves an error of about {abs(bias.value):.2g}, which is more than the "
            "standard error. Raise `engine.steps`."
        )
        notices.append(Notice("step_bias", message))
    if outcome.paying_paths < FEWEST_PAYING:
        message = (
            f"Only {outcome.paying_paths:.0f} paths pay anything, so neither the price nor its "
            "standard error can be trusted. Use more `paths`, or another engine."
        )
        notices.append(Notice("rare_event", message))
    reply: ExoticPrice = {
        "price": price,
        "std_error": error,
        "bias": bias and abs(bias.value),
        "steps": simulation.times.size - 1,
        "paths": 2 * simulation.points * simulation.replicates,
        "warnings": [],
    }
    if simulation.greeks:
        reply["greeks"] = {
            "delta": outcome.delta.value,
            "delta_std_error": outcome.delta.std_error,
            "vega": outcome.vega.value,
            "vega_std_error": outcome.vega.std_error,
            "vol_type": "normal" if simulation.underlying.convention.normal else "black",
        }
        if math.isnan(outcome.delta.value + outcome.vega.value):
            message = (
                "A greek is null, since the model has no ATM vol to move. Check its parameters."
            )
            notices.append(Notice("no_greek", message))
    reply["warnings"] = messages(notices)
    return encode(reply)


class _VanillaGap(NamedTuple):
    """The vanilla at the product's strike, as simulated and as the document prices it."""

    simulated: Estimate
    own: float
    time_value: float  # the document's, and at least a tenth of the ATM price

    def exceeds(self, share: float) -> bool:
        gap = abs(self.simulated.value - self.own)
        return gap > max(share * self.time_value, 3.5 * self.simulated.std_error)


def _vanilla_gap(simulation: Simulation, outcome: SimulatedValue) -> _VanillaGap | None:
    underlying, product = simulation.underlying, simulation.product
    if simulation.controls_vanilla or not product.side:
        return None
    smile, discount = underlying.smile, underlying.final_discount * product.quantity
    at_strike, at_the_money = smile.prices(floats([product.strike, smile.forward])).tolist()
    own = discount * (at_strike + float(product.payoffs(floats(smile.forward))[0]))
    return _VanillaGap(outcome.vanilla, own, discount * max(at_strike, 0.1 * at_the_money))


def _bias(
    simulation: Simulation, outcome: SimulatedValue, vanilla: _VanillaGap | None
) -> Estimate | None:
    """The step's error from the grids, or from the vanilla where that shows a larger one.

    Grids that are all too coarse for a rough local vol can agree with each other. The vanilla's
    miss is then taken to be the product's, in units of their standard errors.
    """
    bias = outcome.bias
    if not (bias and vanilla and simulation.checks_vanilla and vanilla.exceeds(SOLVER_ACCURACY)):
        return bias
    (simulated, noise), error = vanilla.simulated, outcome.price.std_error
    shown = Estimate((simulated - vanilla.own) * error / noise if noise else 0.0, error)
    return max(bias, shown, key=lambda estimate: abs(estimate.value))


def _method_notices(simulation: Simulation, vanilla: _VanillaGap | None) -> list[Notice]:
    if vanilla is None or simulation.checks_vanilla or not vanilla.exceeds(MATERIAL):
        return []
    (simulated, error), own = vanilla.simulated, vanilla.own
    is_sabr = isinstance(simulation.underlying.smile, SabrSmile)
    cure = (
        "For SABR, calibrate with method `two_factor`."
        if is_sabr
        else "To keep it, calibrate `local_vol`."
    )
    message = (
        f"The simulated model prices the vanilla at this strike at {simulated:.6g} (standard error "
        f"{error:.2g}), and the document's method at {own:.6g}, so the price does not quite "
        f"reflect the fitted smile. {cure}"
    )
    return [Notice("method_differs", message)]
