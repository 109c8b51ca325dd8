"""/v1/remark and /v1/interpolate: a SABR document moved to a new market or expiry."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial

from app.adapters.sabr import SABR
from app.protocol.problems import bad_field
from app.tasks.remark_cube import remark_cube
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.models.sabr.base import SabrSmile
from pricing.models.sabr.remarking import between, remarked
from pricing.notices import Notice, PricingError
from pricing.smile.caveats import smile_caveats
from pricing.vanilla.vols import VolConvention
from schemas.marking import InterpolateRequest, Marks, RemarkRequest
from schemas.sabr import SabrDocument
from schemas.sabr_cube import CubeDocument

# Solving for alpha takes about this many prices.
_SOLVES = 10


def plan_remark(request: RemarkRequest) -> Plan:
    """Plan the move of a SABR document, or of a cube, to a new market."""
    document = request.model
    if isinstance(document, CubeDocument):
        return Plan(5e-3, [partial(remark_cube, request, document)])
    if request.atm is not None:
        message = "`atm` is a cube's matrix. For one smile, give `atm_vol`."
        raise bad_field("conflicting_constraints", message, "atm")
    return Plan(_seconds(document), [partial(_remark, request, document)])


def plan_interpolate(request: InterpolateRequest) -> Plan:
    """Plan the SABR document between the two that are nearest to an expiry."""
    documents = sorted(request.models, key=lambda document: document.expiry)
    expiries = [document.expiry for document in documents]
    if len(set(expiries)) < len(expiries):
        message = "Two documents have the same expiry. Send those of one underlying."
        raise bad_field("not_one_underlying", message, "models")
    if not expiries[0] <= request.expiry <= expiries[-1]:
        message = (
            f"The documents run from {expiries[0]:.6g} to {expiries[-1]:.6g} years. Give an expiry "
            "between them, or use /v1/remark."
        )
        raise bad_field("wrong_expiry", message, "expiry")
    after = max(bisect_left(expiries, request.expiry), 1)
    early, late = documents[after - 1 : after + 1]
    own = {"expiry": True, "forward": True, "discount": True, "spot": True, "dividends": True}
    own |= {"vol_type": True, "vol_shift": True, "quoted_strikes": True}
    if early.compounding or late.compounding:
        message = (
            "Effective parameters of compounded rates belong to their own periods. Interpolate "
            "the plain SABR documents, and send the result to /v1/reduce."
        )
        raise bad_field("conflicting_constraints", message, "models")
    kinds = [d.model_dump(exclude=own | {"params": {"alpha", "rho", "nu"}}) for d in (early, late)]
    if kinds[0] != kinds[1]:
        message = "The two documents differ in method, shift or beta. Fit them alike."
        raise bad_field("conflicting_constraints", message, "models")
    return Plan(_seconds(early), [partial(_interpolate, request, early, late)])


def _seconds(document: SabrDocument) -> float:
    return _SOLVES * SABR.seconds_to_solve(document)


@contextmanager
def _blaming(otherwise: str) -> Iterator[None]:
    try:
        yield
    except PricingError as error:
        field = "atm_vol" if error.field == "atm_vol" else otherwise
        raise bad_field(error.code, error.message, field) from None


def _remark(request: RemarkRequest, saved: SabrDocument) -> bytes:
    with _blaming("model"):
        old, convention = SABR.smile(saved), _convention(saved, request)
    forward = old.forward if request.forward is None else request.forward
    vol = request.atm_vol or old.atm_vol(convention)
    with _blaming("forward"):
        smile = remarked(old, forward, request.expiry or old.expiry, vol, convention)
    spot = saved.spot
    if spot and old.forward > 0.0 < forward:
        factor = SABR.pricer(saved)(None).dividend_factor  # the dividends do not move
        spot *= (forward / old.forward + (factor - 1.0)) / factor
    document = saved.model_copy(update={"spot": spot})
    return _marked(document, smile, request, old.atm_vol(convention))


def _interpolate(request: InterpolateRequest, early: SabrDocument, late: SabrDocument) -> bytes:
    with _blaming("models"):
        ends = SABR.smile(early), SABR.smile(late)
        kind = early if early.vol_type else late
        convention = _convention(kind, request)
        smile = between(*ends, request.expiry, request.forward, request.atm_vol, convention)
    share = (request.expiry - early.expiry) / (late.expiry - early.expiry)
    discount = early.discount * (late.discount / early.discount) ** share
    document = early.model_copy(
        update={"discount": discount, "vol_type": kind.vol_type, "vol_shift": kind.vol_shift}
    )
    if late.dividends:  # it has all that go ex before the new expiry
        document = document.model_copy(update={"spot": late.spot, "dividends": late.dividends})
    return _marked(document, smile, request, ends[0].atm_vol(convention))


def _convention(document: SabrDocument, marks: Marks) -> VolConvention:
    return SABR.pricer(document)(None).in_vols(marks.vol_type).convention


def _marked(document: SabrDocument, smile: SabrSmile, marks: Marks, old_vol: float) -> bytes:
    convention = _convention(document, marks)
    vol, notices = smile.atm_vol(convention), smile_caveats(smile)
    if not 0.2 < vol / old_vol < 5.0:
        message = (
            f"The {convention.name} ATM vol goes from {old_vol:.6g} to {vol:.6g}. Check that "
            "`atm_vol` is in decimals, and of the kind that `vol_type` says."
        )
        notices.append(Notice("suspicious_units", message))
    # The marked smile was not fitted to the old quotes.
    model = document.model_dump(exclude_defaults=True, exclude={"quoted_strikes"}) | {
        "method": document.method,
        "expiry": smile.expiry,
        "forward": smile.forward,
        "discount": marks.discount or document.discount,
        "shift": document.shift,
        "params": asdict(smile.params),
    }
    if period := document.compounding:  # a new expiry is the same period, seen on another day
        start = period.start + (smile.expiry - document.expiry)
        model["compounding"] = {"start": start, "decay": period.decay}
    if marks.spot:
        model["spot"] = marks.spot
    kind = convention.name
    return encode({"model": model, "atm_vol": vol, "vol_type": kind, "warnings": messages(notices)})
