"""An exotic by simulation: replicates shared among the workers, run again if biased."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from app.protocol.problems import bad_field, too_large
from app.tasks.calibrate import PART_SECONDS
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.compiled import floats
from pricing.exotics.monte_carlo import Outcome, Simulation, vanilla_price
from pricing.notices import Notice
from schemas import limits
from schemas.exotics import ExoticPrice

SECONDS_PER_STEP = 4e-8
MOST_REFINEMENTS = 3
# With fewer paths that pay, the replicates are too far from normal for their error to be trusted.
FEWEST_PAYING = 200
# The simulated vanilla differs materially from the document's beyond this share of its time value.
MATERIAL = 0.005


def check_work(work: float) -> None:
    if work > limits.SIMULATED_STEPS:
        cure = f"This comes to {work:.3g}. Use fewer `paths` or `steps`, or leave out the greeks."
        raise too_large(limits.SIMULATED_STEPS, "steps of all paths", "engine", "paths", cure=cure)


def plan_simulation(simulation: Simulation, notices: list[Notice], refinements: int) -> Plan:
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
    outcome, smile = (
        simulation.outcome(np.frombuffer(b"".join(outputs))),
        simulation.underlying.smile,
    )
    (price, error), bias = outcome.price, outcome.bias
    if not math.isfinite(price + error):
        message = "The simulation overflows with these parameters. Check them, or raise `steps`."
        raise bad_field("out_of_range", message, "model")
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
    notices = [*notices, *smile.notices(), *_model_gap(simulation, outcome)]
    if bias and seen and abs(bias.value) > error:
        message = (
            f"The time step leaves an error of about {abs(bias.value):.2g}, which is more than the "
            "standard error. Raise `engine.steps`."
        )
        notices.append(Notice("step_bias", message))
    if outcome.paying_paths < FEWEST_PAYING:
        message = (
            f"Only {outcome.paying_paths:.0f} paths pay anything, so neither the price nor its "
            "standard error can be trusted. Use more `paths`, or the `tree` engine."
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
            "vol_type": "normal" if smile.convention.normal else "black",
        }
        if math.isnan(outcome.delta.value + outcome.vega.value):
            message = (
                "A greek is null, since the model has no ATM vol to move. Check its parameters."
            )
            notices.append(Notice("no_greek", message))
    reply["warnings"] = messages(notices)
    return encode(reply)


def _model_gap(simulation: Simulation, outcome: Outcome) -> list[Notice]:
    underlying, product = simulation.underlying, simulation.product
    if simulation.controls_vanilla or not product.side:
        return []
    smile, discount = underlying.smile, float(underlying.discount(floats(product.expiry))[0])
    own, (simulated, error) = discount * vanilla_price(smile, product), outcome.vanilla
    time_value = discount * max(
        float(smile.prices(floats(product.strike))[0]), 0.1 * smile.atm_price()
    )
    if abs(simulated - own) <= max(MATERIAL * time_value, 3.5 * error):
        return []
    message = (
        f"The simulated model prices the vanilla at this strike at {simulated:.6g} (standard error "
        f"{error:.2g}), and the document's method at {own:.6g}, so the price does not quite "
        "reflect the fitted smile. For SABR, calibrate with method `two_factor`."
    )
    return [Notice("method_differs", message)]
