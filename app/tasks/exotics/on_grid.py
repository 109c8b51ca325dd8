"""An exotic by the backward PDE."""

import math
from functools import partial

from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field
from app.tasks.exotics.products import local_vol_dynamics
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from app.tasks.shared.underlying import formula_notices
from pricing.compiled import floats
from pricing.exotics.local_variance import SAMPLED_TIMES, local_variance
from pricing.exotics.on_grid import MOST_WORK, USUAL_WORK, GridPricer, Solution
from pricing.exotics.product import Product, Underlying
from pricing.notices import Notice
from pricing.smile.caveats import smile_caveats
from schemas.exotics import ExoticPrice, PdeEngine
from schemas.models import ModelDocument

# Unless a tolerance was asked for, an error is worth a warning at this share of the ATM price.
NOTABLE_ERROR = 1e-3
# The grid's vanilla differs materially from the document's beyond this share of its time value.
MATERIAL_GAP = 0.005


def plan_on_grid(
    document: ModelDocument,
    underlying: Underlying,
    product: Product,
    engine: PdeEngine,
    with_greeks: bool,
    notices: list[Notice],
) -> Plan:
    """Plan a price by the `pde` engine."""
    if product.is_asian:
        message = "The `pde` engine has no running average. Use `monte_carlo`, or `tree`."
        raise bad_field("conflicting_constraints", message, "engine", "type")
    solve = MODEL_TYPES[document.type].seconds_to_solve(document)
    seconds = 0.02 + SAMPLED_TIMES * solve + 3e-4 * len(product.monitoring or ())
    part = partial(_price, underlying, product, engine.tolerance, with_greeks, notices)
    return Plan(seconds * (5 if with_greeks else 1), [part])


def _price(
    underlying: Underlying,
    product: Product,
    tolerance: float | None,
    with_greeks: bool,
    notices: list[Notice],
) -> bytes:
    variance = local_variance(underlying.smile)
    pricer = GridPricer(underlying=underlying, product=product, variance=variance)
    solution = pricer.solve(tolerance, MOST_WORK if tolerance else USUAL_WORK)
    if not math.isfinite(solution.reading.price + solution.error):
        raise OverflowError
    notices = [
        *notices,
        *smile_caveats(underlying.smile),
        *formula_notices(underlying.smile, product),
    ]
    notices += local_vol_dynamics(product, underlying, "The `pde` engine")
    notices += _accuracy_notices(pricer, solution, tolerance)
    gap, gap_notices = _vanilla_gap(pricer) if solution.nodes else (0.0, [])
    reply: ExoticPrice = {
        "price": product.quantity * solution.reading.price,
        "std_error": 0.0,
        "bias": product.quantity * (solution.error + gap),
        "steps": solution.steps,
        "nodes": solution.nodes,
        "warnings": [],
    }
    if with_greeks:
        delta, gamma, vega = (product.quantity * greek for greek in pricer.greeks(solution))
        reply["greeks"] = {
            "delta": delta,
            "delta_std_error": 0.0,
            "gamma": gamma,
            "vega": vega,
            "vega_std_error": 0.0,
            "vol_type": "normal" if underlying.convention.normal else "black",
        }
        if not math.isfinite(delta + gamma + vega):
            message = (
                "A greek is null, since the model has no ATM vol to move. Check its parameters."
            )
            notices.append(Notice("no_greek", message))
    reply["warnings"] = messages(notices + gap_notices)
    return encode(reply)


def _accuracy_notices(
    pricer: GridPricer, solution: Solution, tolerance: float | None
) -> list[Notice]:
    if solution.error <= (tolerance or NOTABLE_ERROR * pricer.scale):
        return []
    cure = "It is the finest allowed." if tolerance else "Give `engine.tolerance` to go finer."
    message = (
        f"A grid of {solution.nodes:,} nodes and {solution.steps:,} steps leaves an error of about "
        f"{solution.error:.2g}. {cure}"
    )
    return [Notice("pde_accuracy", message)]


def _vanilla_gap(pricer: GridPricer) -> tuple[float, list[Notice]]:
    """The error that the local vol adds, judged by a vanilla, and a warning if that is far off.

    Where the local vol is the model itself, a gap is the error of the document's method instead.
    """
    smile, discount = pricer.underlying.smile, pricer.underlying.final_discount
    if pricer.variance.is_the_model and smile.arbitrage_free:
        return 0.0, []
    vanilla = pricer.vanilla()
    time_value = discount * float(smile.prices(floats(vanilla.product.strike))[0])
    own = time_value + discount * float(vanilla.product.payoffs(floats(smile.forward))[0])
    found = vanilla.solve().reading.price
    gap, notices = abs(found - own), []
    if gap > MATERIAL_GAP * max(time_value, 0.1 * discount * smile.atm_price()):
        message = (
            f"The grid prices the vanilla struck at {vanilla.product.strike:.6g} at {found:.6g}, "
            f"and the document's method at {own:.6g}, so the price does not quite reflect the "
            f"fitted smile. Calibrate with method `{smile.safe_method}`, or with `local_vol`."
        )
        notices.append(Notice("method_differs", message))
    if pricer.variance.is_the_model or math.isnan(gap):
        return 0.0, notices
    return gap * pricer.scale / vanilla.scale, notices
