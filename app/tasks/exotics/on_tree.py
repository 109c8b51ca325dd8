"""An exotic on an implied tree, and on one of half the steps to show the error."""

import math
from functools import partial

from app.protocol.problems import blaming, too_large
from app.tasks.exotics.products import local_vol_dynamics
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from app.tasks.shared.underlying import formula_notices, tree_inputs
from app.tasks.trees import seconds_to_build, tree_kind
from pricing.exotics.local_variance import local_variance
from pricing.exotics.on_grid import GridPricer
from pricing.exotics.on_tree import STEPS_PER_DATE, is_dense, tree_price
from pricing.exotics.product import Product, Underlying
from pricing.exotics.trees.building import repricing_notices
from pricing.notices import Notice, PricingError
from pricing.smile.caveats import smile_caveats
from schemas import limits
from schemas.exotics import ExoticPrice, TreeEngine
from schemas.models import ModelDocument

NOTABLE_MISS = 0.01  # of the price


def plan_on_tree(
    document: ModelDocument,
    underlying: Underlying,
    product: Product,
    engine: TreeEngine,
    notices: list[Notice],
) -> Plan:
    """Plan a price by the `tree` engine."""
    steps = engine.steps
    if not is_dense(product, steps):
        steps = max(
            steps, STEPS_PER_DATE * len(product.monitoring or ()), len(set(product.fixings))
        )
    if steps > limits.PRICING_TREE_STEPS:
        other = "monte_carlo" if product.is_asian else "pde"
        cure = f"Use fewer steps or dates, or the `{other}` engine."
        raise too_large(limits.PRICING_TREE_STEPS, "steps in a tree", "engine", "steps", cure=cure)
    part = partial(_price, document, underlying, product, engine, steps, notices)
    return Plan(2.0 * seconds_to_build(document, steps), [part])


def _price(
    document: ModelDocument,
    underlying: Underlying,
    product: Product,
    engine: TreeEngine,
    steps: int,
    notices: list[Notice],
) -> bytes:
    kind, inputs = tree_kind(engine), tree_inputs(document, underlying)
    dense, paid_at = is_dense(product, engine.steps), [each.time for each in underlying.dividends]
    events = (product.vanilla() if dense else product).events(*paid_at)
    with blaming("engine"):
        times, halved = (kind.times(inputs, events, count) for count in (steps, steps // 2))
        tree = kind.build(inputs, times)
        rough = kind.build(inputs, halved) if halved.size - 1 < 0.7 * (times.size - 1) else None
    if not math.isfinite(price := tree_price(tree, product, dense)):
        raise OverflowError
    bias = abs(price - tree_price(rough, product, dense)) if rough else None
    notices = [
        *notices,
        *smile_caveats(underlying.smile),
        *formula_notices(underlying.smile, product),
    ]
    notices += repricing_notices(tree.repricing_error(inputs), len(tree.steps))
    notices += local_vol_dynamics(product, underlying, "A tree")
    if dense:
        message = (
            "The dates are too close for this tree, so the barrier was moved outward and watched "
            "all the time, which is an approximation. The `pde` engine needs none."
        )
        notices.append(Notice("continuity_correction", message))
    if product.has_barrier and (product.monitoring or product.window or underlying.dividends):
        bias, doubts = _checked_on_grid(underlying, product, price)
        notices += doubts
    reply: ExoticPrice = {
        "price": price,
        "std_error": 0.0,
        "bias": bias,
        "steps": len(tree.steps),
        "warnings": messages(notices),
    }
    return encode(reply)


def _checked_on_grid(
    underlying: Underlying, product: Product, price: float
) -> tuple[float | None, list[Notice]]:
    """The tree's error, by the PDE for the same dynamics, and a warning if that is large.

    A tree has few nodes between one date and the next, and one of half the steps errs alike.
    """
    try:
        variance = local_variance(underlying.smile)
        pricer = GridPricer(underlying=underlying, product=product, variance=variance)
        solution = pricer.solve(1e-4 * pricer.scale)
    except PricingError:
        message = (
            "A tree can be far off for a barrier with dates, a window or dividends, and this "
            "one could not be checked. Use the `monte_carlo` engine."
        )
        return None, [Notice("tree_accuracy", message)]
    better = solution.reading.price
    miss = abs(price - better)
    if miss <= NOTABLE_MISS * better + 1e-5 * pricer.scale + solution.error:
        return miss + solution.error, []
    message = (
        f"The tree is too coarse for this barrier: it gives {price:.4g}, where the `pde` "
        f"engine gives {better:.4g} for the same dynamics. Use that engine."
    )
    return miss + solution.error, [Notice("tree_accuracy", message)]
