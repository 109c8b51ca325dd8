"""/v1/trees: build an implied tree from a model document or from quotes."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from app.adapters.markets import cleaned_market, zero_rates_of
from app.adapters.model_type import dividends_of
from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field, blaming, too_large
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages, smile_notices
from app.tasks.shared.underlying import formula_notices, tree_inputs, underlying_of
from pricing.calibration.surface_market import one_surface
from pricing.compiled import Floats, floats
from pricing.exotics.trees.building import TreeKind, repricing_notices
from pricing.exotics.trees.inputs import TreeInputs, quoted_vols
from pricing.market.checks.carry import rate_notices, spot_notices
from pricing.market.dividends import paid_by
from pricing.market.financing import Financing
from pricing.market.quotes import Weighting
from pricing.notices import Notice
from pricing.smile.caveats import smile_caveats
from schemas import limits
from schemas.market import Market
from schemas.models import ModelDocument
from schemas.surface_models import SurfaceDocument
from schemas.trees import TreeOptions, TreeRequest

USUAL_STEPS = 50


def plan_trees(request: TreeRequest) -> Plan:
    """Plan a tree, or refuse a request whose fields conflict."""
    for pair, cure in (
        ((request.model, request.market), "Give a `model` or a `market`, but not both."),
        ((request.steps, request.times), "Give `steps` or `times`, but not both."),
    ):
        if None not in pair:
            raise bad_field("conflicting_constraints", cure)
    if request.model is None and request.market is None:
        raise bad_field("missing_field", "Give a `model` document or a `market`.", "model")
    if request.rate is None and (request.dividends or request.dividend_yield is not None):
        message = "The input's forwards already hold the dividends. To set your own, give `rate`."
        raise bad_field("missing_field", message, "rate")
    if request.times and any(late <= early for early, late in pairwise(request.times)):
        raise bad_field("out_of_range", "The times must be strictly increasing.", "times")
    if request.times and request.expiry not in (None, request.times[-1]):
        raise bad_field("wrong_expiry", "It is not the last of `times`. Leave it out.", "expiry")
    steps = len(request.times or ()) or request.steps or USUAL_STEPS
    if steps > limits.TREE_STEPS:
        raise too_large(limits.TREE_STEPS, "steps in a tree", "steps", cure="Use fewer.")
    return Plan(seconds_to_build(request.model, steps), [partial(_tree, request, steps)])


def seconds_to_build(document: ModelDocument | None, steps: int) -> float:
    """A rough estimate of the time to build a tree, on a document or else on quotes."""
    solve = MODEL_TYPES[document.type].seconds_to_solve(document) if document else 0.0
    return (steps + 50) * (solve + 2e-4) + 2e-6 * steps**2


def tree_kind(options: TreeOptions) -> TreeKind:
    """The kind of tree that these options ask for."""
    crr = options.option_prices == "crr"
    if crr and options.method != "derman_kani":
        raise bad_field(
            "conflicting_constraints", "`crr` is for method `derman_kani`.", "option_prices"
        )
    return TreeKind(method=options.method, state_space=options.state_space, crr=crr)


def _tree(request: TreeRequest, steps: int) -> bytes:
    kind, expiry = tree_kind(request), request.times[-1] if request.times else request.expiry
    if request.model:
        inputs, expiry, notices = _of_document(request.model, request, expiry)
    else:
        assert request.market
        inputs, expiry, notices = _of_market(request.market, request, expiry)
    times = floats([0.0, *(request.times or [expiry])])
    times = times if request.times else kind.times(inputs, times, steps)
    tree = kind.build(inputs, times)
    error, discounts = tree.repricing_error(inputs), tree.discounts
    return encode(
        {
            "times": times,
            "forwards": inputs.forwards(times),
            "discounts": discounts,
            "nodes": tree.nodes,
            "up_probabilities": [moves[-1] for moves in tree.moves],
            "down_probabilities": [moves[0] for moves in tree.moves],
            "arrow_debreu": [row * discounts[level] for level, row in enumerate(tree.chances)],
            "local_vols": [tree.local_vols(level) for level in range(times.size - 1)],
            "overrides": [override._asdict() for override in sorted(tree.overrides)],
            "repricing_error": error,
            "warnings": messages(notices + repricing_notices(error, times.size - 1)),
        }
    )


def _of_document(
    document: ModelDocument, request: TreeRequest, expiry: float | None
) -> tuple[TreeInputs, float, list[Notice]]:
    document = document.model_copy(update={"spot": request.spot or document.spot})
    if isinstance(document, SurfaceDocument):
        expiry = expiry or document.curve.expiries[-1]
    elif expiry and expiry > document.expiry * (1.0 + 1e-9):
        message = f"This document ends at {document.expiry:g}. Give no later time than that."
        raise bad_field("wrong_expiry", message, "times" if request.times else "expiry")
    own_expiry = expiry if isinstance(document, SurfaceDocument) else None
    underlying, notices = underlying_of(document, own_expiry)
    own, smile = tree_inputs(document, underlying), underlying.smile
    inputs, expiries = _with_own_carry(own, request, document.spot), floats(smile.expiry)
    notices = notices + smile_caveats(smile)
    notices += formula_notices(smile)
    if request.rate is not None:
        notices += _rate_notices(inputs, expiries, own.forwards(expiries), own.discount(expiries))
    elif request.spot and isinstance(document, SurfaceDocument):
        curve = document.curve
        notices += spot_notices(request.spot, floats(curve.expiries), floats(curve.forwards))
    elif request.spot and smile.forward > 0.0:
        notices += spot_notices(request.spot, expiries, floats(smile.forward))
    return inputs, expiry or smile.expiry, notices


def _of_market(
    given: Market, request: TreeRequest, expiry: float | None
) -> tuple[TreeInputs, float, list[Notice]]:
    spot = request.spot or given.spot
    given = given.model_copy(update={"spot": spot})
    with blaming("market"):
        quoted = one_surface(cleaned_market(given, Weighting.EQUAL), spot)
    curve, market = quoted.curve, quoted.market
    if any(len(numbers) > 1 for numbers in quoted.smiles_by_expiry):
        message = "Two smiles have the same expiry. Join them, or calibrate a model first."
        raise bad_field("not_one_underlying", message, "market", "smiles")
    start, forwards = curve.forward(0.0), curve.forwards_at
    smiles = [market.smile(number) for (number,) in quoted.smiles_by_expiry]

    def growth(times: Floats) -> Floats:
        return forwards(times) * floats([curve.dividend_factor(time) for time in times]) / start

    own = TreeInputs(
        spot=spot or start,
        growth=growth,
        discount=curve.discounts_at,
        vols=lambda _, strikes: np.full(strikes.size, np.nan),
        dividends=paid_by(curve.dividends, expiry or curve.expiries[-1]),
    )
    inputs, expiry = _with_own_carry(own, request, spot), expiry or curve.expiries[-1]
    # The vols come last, as they are read against the forwards that the tree ends up with.
    inputs = replace(inputs, vols=quoted_vols(smiles, inputs.forwards))
    notices = [
        *smile_notices(market, [smile.id for smile in given.smiles]),
        *quoted.notices,
        *curve.notices(expiry),
    ]
    if request.rate is not None:
        reached = floats([time for time in curve.expiries if time < expiry] + [expiry])
        reached = np.minimum(reached, curve.expiries[-1])
        notices += _rate_notices(inputs, reached, forwards(reached), own.discount(reached))
    if dropped := sum(map(len, market.dropped.values())):
        message = f"{dropped} quotes were left out. /v1/calibrate lists them, with the reasons."
        notices.append(Notice("missing_quote", message))
    return inputs, expiry, notices


def _rate_notices(
    inputs: TreeInputs, expiries: Floats, forwards: Floats, discounts: Floats
) -> list[Notice]:
    grown, factors = inputs.forwards(expiries), inputs.discount(expiries)
    return rate_notices(
        expiries, forwards=forwards, discounts=discounts, grown=grown, factors=factors
    )


def _with_own_carry(inputs: TreeInputs, request: TreeRequest, spot: float | None) -> TreeInputs:
    if request.rate is None:
        return inputs
    if spot is None:
        raise bad_field("missing_field", "A `rate` needs a `spot` to grow from. Give one.", "spot")
    financing, payout = (
        Financing(zero_rates=zero_rates_of(request.rate)),
        request.dividend_yield or 0.0,
    )

    def discount(times: Floats) -> Floats:
        if not np.abs(logs := financing.log_discounts(times)).max(initial=0.0) < 70.0:
            raise OverflowError
        return np.exp(logs)

    def growth(times: Floats) -> Floats:
        return np.exp(-payout * times) / discount(times)

    if request.dividends:
        inputs = replace(inputs, dividends=dividends_of(request.dividends), pays_cash=True)
    return replace(inputs, growth=growth, discount=discount)
