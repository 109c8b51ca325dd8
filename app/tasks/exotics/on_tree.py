"""An exotic on an implied tree, and on one of half the steps to show the error."""

import math
from functools import partial

from app.problems import bad_field, blaming, too_large
from app.tasks.plan import Plan, encode
from app.tasks.trees import seconds_to_build, tree_kind
from app.tasks.underlying import tree_inputs
from app.tasks.views import messages
from pricing.compiled import floats
from pricing.exotics.on_tree import STEPS_PER_DATE, is_dense, tree_price
from pricing.exotics.product import Product, Underlying
from pricing.notices import Notice
from pricing.trees.building import repricing_notices
from schemas import limits
from schemas.exotics import ExoticPrice, Pricing, TreeEngine
from schemas.models import ModelDocument


def plan_on_tree(
    document: ModelDocument,
    underlying: Underlying,
    product: Product,
    request: Pricing,
    notices: list[Notice],
) -> Plan:
    engine = request.engine
    assert isinstance(engine, TreeEngine)
    if request.include:
        raise bad_field(
            "conflicting_constraints", "Greeks need the `monte_carlo` engine.", "include"
        )
    steps = engine.steps
    if not is_dense(product, steps):
        steps = max(
            steps, STEPS_PER_DATE * len(product.monitoring or ()), len(set(product.fixings))
        )
    if steps > limits.PRICING_TREE_STEPS:
        cure = "Use fewer steps or dates, or the `monte_carlo` engine."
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
    dense, smile = is_dense(product, engine.steps), underlying.smile
    events = floats([0.0, product.expiry]) if dense else product.events()
    with blaming("engine"):
        tree, rough = (
            kind.build(inputs, kind.times(inputs, events, n)) for n in (steps, steps // 2)
        )
    if not math.isfinite(price := tree_price(tree, product, dense)):
        raise OverflowError
    notices = [*notices, *smile.notices()]
    notices += repricing_notices(tree.repricing_error(inputs), len(tree.steps))
    if not product.is_european and smile.diffusion().has_vol_factor:
        message = (
            "A tree has this model's vanilla prices but a local vol's paths, so this is not the "
            "stochastic vol price. For that, use the `monte_carlo` engine."
        )
        notices.append(Notice("local_vol_dynamics", message))
    if dense:
        message = (
            "The dates are too close for this tree, so the barrier was moved outward and watched "
            "all the time, which is an approximation. The `monte_carlo` engine needs none."
        )
        notices.append(Notice("continuity_correction", message))
    is_coarser = len(rough.steps) < 0.7 * len(tree.steps)
    reply: ExoticPrice = {
        "price": price,
        "std_error": 0.0,
        "bias": abs(price - tree_price(rough, product, dense)) if is_coarser else None,
        "steps": len(tree.steps),
        "warnings": messages(notices),
    }
    return encode(reply)
