"""/v1/exotics and /v1/compare."""

import math
from collections.abc import Sequence
from functools import partial

import orjson

from app.protocol.problems import Problem, bad_field, too_large
from app.tasks.exotics.on_grid import plan_on_grid
from app.tasks.exotics.on_tree import plan_on_tree
from app.tasks.exotics.products import product_notices, product_of
from app.tasks.exotics.simulated import (
    MOST_REFINEMENTS,
    SECONDS_PER_STEP,
    check_work,
    multipliers_of,
    plan_simulation,
)
from app.tasks.shared.plan import Plan, encode, outcome_of
from app.tasks.shared.reply_fields import messages
from app.tasks.shared.underlying import underlying_of
from pricing.exotics.monte_carlo import Simulation
from pricing.exotics.product import Underlying
from pricing.notices import Notice, listing
from schemas import limits
from schemas.exotics import (
    CompareRequest,
    Engine,
    ExoticsRequest,
    MonteCarlo,
    PdeEngine,
    Pricing,
    TreeEngine,
)
from schemas.models import ModelDocument


def plan_exotics(request: ExoticsRequest) -> Plan:
    """Plan the price of one product under one model."""
    return _plan(request.model, request)


def plan_compare(request: CompareRequest) -> Plan:
    """Plan one product under several models. One that cannot price it fails alone."""
    plans = [outcome_of(partial(_plan, model, request)) for model in request.models]
    problems = [plan for plan in plans if isinstance(plan, Problem)]
    for problem in problems:
        if problem.status != 422 or len(problems) == len(plans):
            raise problem
    seconds = sum(plan.seconds for plan in plans if isinstance(plan, Plan))
    if isinstance(engine := _engine(request), MonteCarlo):
        check_work(seconds / SECONDS_PER_STEP, engine, f"over {len(plans)} models and their grids")
    parts = [partial(_one_of_many, plan) for plan in plans]
    return Plan(seconds, parts, finish=partial(_compared, request))


def _plan(document: ModelDocument, request: Pricing) -> Plan:
    try:
        underlying, notices = underlying_of(document, request.product.expiry)
    except Problem as problem:
        if [error["loc"] for error in problem.errors] != [["expiry"]]:
            raise
        raise bad_field(problem.code, problem.errors[0]["msg"], "product", "expiry") from None
    engine, product = _engine(request), product_of(request.product, underlying.smile.expiry)
    notices = notices + product_notices(product, underlying)
    if isinstance(engine, PdeEngine):
        return plan_on_grid(document, underlying, product, engine, bool(request.include), notices)
    if isinstance(engine, TreeEngine):
        if request.include:
            message = "Greeks need the `pde` or the `monte_carlo` engine."
            raise bad_field("conflicting_constraints", message, "include")
        return plan_on_tree(document, underlying, product, engine, notices)
    if product.is_american:
        message = "A simulation cannot exercise early. Use the `pde` engine, or `tree`."
        raise bad_field("conflicting_constraints", message, "engine", "type")
    for name, limit in (("paths", limits.PATHS), ("steps", limits.PATH_STEPS)):
        if (getattr(engine, name) or 0) > limit:
            raise too_large(limit, name, "engine", name, cure="Use fewer.")
    simulation = Simulation(
        underlying=underlying,
        product=product,
        paths=engine.paths,
        seed=engine.seed,
        steps=engine.steps,
        greeks=bool(request.include),
        most_work=limits.SIMULATED_STEPS,
    )
    check_work(simulation.work, engine, multipliers_of(simulation))
    return plan_simulation(simulation, notices, 0 if engine.steps else MOST_REFINEMENTS)


def _engine(request: Pricing) -> Engine:
    if request.product.type == "american" and "engine" not in request.model_fields_set:
        return PdeEngine(type="pde")
    return request.engine


def _one_of_many(plan: Plan | Problem) -> bytes:
    outcome = plan if isinstance(plan, Problem) else outcome_of(plan.carry_out)
    if not isinstance(outcome, Problem):
        return b"".join(outcome)
    if outcome.status >= 500:
        raise outcome
    return encode({"error": {"code": outcome.code, "message": outcome.detail}})


def _compared(request: CompareRequest, outputs: Sequence[bytes]) -> bytes:
    results, spread, notices = [orjson.loads(output) for output in outputs], None, []
    priced = {i: result for i, result in enumerate(results) if "price" in result}
    if priced:
        ranked = sorted(priced.values(), key=lambda result: result["price"])
        low, high = ranked[0], ranked[-1]
        error = math.hypot(low["std_error"], high["std_error"]) if len(ranked) > 1 else 0.0
        width = high["price"] - low["price"]
        spread = {"low": low["price"], "high": high["price"], "width": width, "std_error": error}
        underlyings = [underlying_of(request.models[i], request.product.expiry)[0] for i in priced]
        notices += _mismatches(underlyings)
    if failed := [float(i) for i in range(len(results)) if i not in priced]:
        message = (
            f"Model {listing(failed)} gave no price, and is not in the range. Its result says why."
        )
        notices.append(Notice("model_failed", message))
    return encode({"results": results, "range": spread, "warnings": messages(notices)})


def _mismatches(underlyings: list[Underlying]) -> list[Notice]:
    terms = {
        "spots": [each.spot for each in underlyings],
        "forwards": [each.smile.forward for each in underlyings],
        "expiries": [each.smile.expiry for each in underlyings],
        "discounts": [each.final_discount for each in underlyings],
    }
    names = [name for name, v in terms.items() if not math.isclose(min(v), max(v), rel_tol=1e-4)]
    message = (
        f"The models have different {' and '.join(names)}, so the range is not model risk alone. "
        "Calibrate them to one market."
    )
    return [Notice("not_one_underlying", message)] if names else []
