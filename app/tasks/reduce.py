"""/v1/reduce: the SABR document that matches another stochastic vol model at one expiry."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from app.adapters.model_type import dividend_fields, dividends_of
from app.adapters.sabr import sabr_document
from app.protocol.problems import bad_field, blaming
from app.tasks.shared.documents import priced_at
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.compiled import Floats, floats
from pricing.models.dynamic_sabr.model import DynamicSabrSmile
from pricing.models.reduction import one_factor
from pricing.models.reduction.assumptions import assumption_notices
from pricing.models.reduction.basket import (
    Legs,
    basket_cumulants,
    cross_rate_cumulants,
    implied_correlations,
)
from pricing.models.reduction.recipe import Cumulants, effective_sabr, trust_notices
from pricing.models.sabr.base import SabrParams, barrier_of
from pricing.models.sabr.pde import PdeSmile
from pricing.notices import Notice, PricingError, needs_shift
from pricing.rates.compounding import checked_period, effective_params
from schemas import reduction as wire
from schemas.dynamic_sabr import DynamicSabrDocument
from schemas.heston import HestonDocument


class _Reduced(NamedTuple):
    cumulants: Cumulants
    beta: float
    forward: float
    discount: float
    notices: list[Notice]
    shift: float | None = None
    alpha_unit: float = 1.0


def plan_reduce(request: wire.ReduceRequest) -> Plan:
    """Plan a reduction, as one piece of work."""
    return Plan(2e-2, [partial(_reduce, request)])


def _reduce(request: wire.ReduceRequest) -> bytes:
    model, expiry = request.model, request.expiry
    if isinstance(model, wire.BackwardLooking):
        return _backward_looking(model, expiry, request.method)
    with blaming("model"):
        if isinstance(model, HestonDocument | DynamicSabrDocument):
            reduced = _of_document(model, expiry)
        elif isinstance(model, wire.CrossFx | wire.Basket):
            reduced = _of_legs(model, expiry)
        else:
            reduced = _of_one_factor(model, expiry)
        try:
            params = effective_sabr(reduced.cumulants, expiry, reduced.beta)
        except PricingError as error:
            causes = [
                each.message for each in reduced.notices if each.code == "default_correlation"
            ]
            raise PricingError(
                error.code, " ".join([error.message, *causes]), error.field
            ) from None
    params = replace(params, alpha=params.alpha * reduced.alpha_unit)
    if not (1e-150 < params.alpha < 1e150 and abs(reduced.forward) <= 1e15 and params.nu < 1e15):
        raise OverflowError
    smile = PdeSmile(params=params, forward=reduced.forward, expiry=expiry, shift=reduced.shift)
    document = sabr_document(smile, request.method, reduced.discount)
    for name in ("spot", "vol_type", "vol_shift"):
        if (kept := vars(model).get(name)) is not None:
            document[name] = kept
    document |= dividend_fields(dividends_of(vars(model).get("dividends")))
    notices = reduced.notices + trust_notices(params, expiry)
    return encode({"model": document, "warnings": messages(notices)})


def _backward_looking(model: wire.BackwardLooking, end: float, method: str) -> bytes:
    own = SabrParams(alpha=model.alpha, beta=model.beta, rho=model.rho, nu=model.nu)
    with blaming("model"):
        period = checked_period(model.start, end, model.decay, "start")
        params = effective_params(own, period)
        smile = PdeSmile(params=params, forward=model.forward, expiry=end, shift=model.shift)
    if not (1e-150 < params.alpha < 1e150 and abs(params.rho) < 1.0):
        raise OverflowError
    document = sabr_document(smile, method, model.discount)
    document["compounding"] = {"start": model.start, "decay": model.decay}
    # Until the period starts the model is SABR itself, so only the rest is approximated.
    notices = trust_notices(params, end - max(model.start, 0.0))
    return encode({"model": document, "warnings": messages(notices)})


def _of_document(model: HestonDocument | DynamicSabrDocument, expiry: float) -> _Reduced:
    priced = priced_at(model, expiry)
    smile, discount, notices = priced.smile, priced.discount, priced.notices
    if isinstance(smile, DynamicSabrSmile):
        beta, cumulants = smile.surface.beta, smile.surface.history(expiry).cumulants()
        unit, notices = smile.forward ** (1.0 - beta), notices + smile.notices()
        return _Reduced(cumulants, beta, smile.forward, discount, notices, 0.0, unit)
    v0, *rest = vars(model.params).values()
    slices = [one_factor.HestonSlice(expiry, *rest)]
    cumulants = one_factor.one_factor_cumulants(slices, v0, expiry, 1.0)
    return _Reduced(cumulants, 1.0, smile.forward, discount, notices)


def _of_one_factor(model: wire.OneFactor, expiry: float) -> _Reduced:
    barrier, beta, slope = barrier_of(model.beta, model.shift), model.beta, 0.0
    if barrier is not None:
        if model.forward <= barrier:
            raise needs_shift(model.forward, barrier)
        slope = beta * (model.forward - barrier) ** (beta - 1.0)
    slices: list[one_factor.FactorSlice]
    match model:
        case wire.GeneralHeston(v0=start):
            slices = [one_factor.HestonSlice(**vars(piece)) for piece in model.slices]
        case wire.MeanRevertingSabr(alpha=start):
            slices = [one_factor.RevertingSlice(**vars(piece)) for piece in model.slices]
        case wire.ExponentialVol(u0=start):
            slices = [one_factor.ExponentialSlice(**vars(piece)) for piece in model.slices]
        case wire.Zabr(alpha=start):
            slices = [one_factor.RevertingSlice(expiry, 0.0, 0.0, model.nu, model.rho, model.gamma)]
    cumulants = one_factor.one_factor_cumulants(slices, start, expiry, slope)
    return _Reduced(cumulants, beta, model.forward, model.discount, [], model.shift)


def _of_legs(model: wire.CrossFx | wire.Basket, expiry: float) -> _Reduced:
    beta, notices = float(isinstance(model, wire.CrossFx)), []
    for number, leg in enumerate(model.legs):
        if leg.params.beta != beta or leg.shift or (beta and leg.forward <= 0.0):
            wanted = "beta 1, a positive forward" if beta else "beta 0"
            message = f"Each leg of a `{model.type}` needs {wanted} and no shift. Fit it so."
            raise bad_field("conflicting_constraints", message, "model", "legs", number)
        if not math.isclose(leg.expiry, expiry, rel_tol=1e-6):
            message = f"Leg {number} has expiry {leg.expiry:.6g}. It was taken to hold at this one."
            notices.append(Notice("expiries_differ", message))
    rows = [(leg.forward, leg.params.alpha, leg.params.rho, leg.params.nu) for leg in model.legs]
    forwards, alphas, rhos, nus = floats(rows).T
    weights = floats(model.weights if isinstance(model, wire.Basket) else [1.0, -1.0])
    if weights.size != forwards.size:
        message = f"It has {weights.size} entries for {forwards.size} legs. Give one for each."
        raise bad_field("length_mismatch", message, "model", "weights")
    given = model.correlations
    among = _matrix(given.forwards, np.ones(rhos.size), "forwards")
    cross, vols = implied_correlations(among, rhos)
    cross = cross if given.cross is None else _matrix(given.cross, rhos, "cross")
    vols = vols if given.vols is None else _matrix(given.vols, np.ones(rhos.size), "vols")
    legs = Legs(weights * alphas, nus, among, cross, vols)
    legs.check()
    cumulants_of = partial(cross_rate_cumulants if beta else basket_cumulants, expiry=expiry)
    assumed = [name for name in ("vols", "cross") if getattr(given, name) is None]
    notices += assumption_notices(legs, assumed, cumulants_of, expiry)
    if beta:
        forward, discount = float(forwards[0] / forwards[1]), model.discount or 1.0
    else:
        forward, discount = float(weights @ forwards), model.discount or model.legs[0].discount
    return _Reduced(cumulants_of(legs), beta, forward, discount, notices)


def _matrix(rows: list[list[float]], diagonal: Floats, name: str) -> Floats:
    size, is_cross = diagonal.size, name == "cross"
    if len(rows) == size and all(len(row) == size for row in rows):
        matrix = floats(rows)
        if np.allclose(np.diag(matrix), diagonal) and (is_cross or np.allclose(matrix, matrix.T)):
            return matrix
    shape = "the legs' rhos on its diagonal" if is_cross else "symmetric, with 1 on its diagonal"
    message = f"Give a {size} by {size} matrix: {shape}."
    raise bad_field("invalid_correlations", message, "model", "correlations", name)
