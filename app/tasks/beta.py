"""/v1/beta: SABR's beta from a history of forwards and ATM vols."""

from functools import partial

import numpy as np

from app.protocol.problems import bad_field, blaming
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.compiled import floats
from pricing.models.sabr.remarking import fit_backbone
from pricing.notices import Notice, listing
from schemas.marking import BetaReply, BetaRequest

# Above this correlation of successive residuals, the standard error is much too small.
PERSISTENT = 0.5


def plan_beta(request: BetaRequest) -> Plan:
    """Plan the regression of a history."""
    return Plan(2e-6 * len(request.points), [partial(_beta, request)])


def _beta(request: BetaRequest) -> bytes:
    points, notices = request.points, []
    levels = floats([point.forward for point in points]) + request.shift
    vols, weights = floats([p.atm_vol for p in points]), floats([p.weight for p in points])
    days = floats([point.date and point.date.toordinal() for point in points])
    if request.half_life:
        if np.isnan(days).any():
            where = ("points", int(np.isnan(days).argmax()), "date")
            raise bad_field("missing_field", "`half_life` needs every point's `date`.", *where)
        weights *= 0.5 ** ((days.max() - days) / (365.0 * request.half_life))
    if (unusable := ~((levels > 0.0) & (vols > 0.0))).any():
        message = (
            f"Points {listing(np.flatnonzero(unusable).tolist())} were left out: the vol, and the "
            "forward plus `shift`, must be positive. Mend them, or raise the shift."
        )
        notices.append(Notice("missing_quote", message))
    used = np.flatnonzero(~unusable & (weights > 0.0))
    if used.size < 3:
        message = "It takes three points of positive weight, vol, and forward plus `shift`."
        raise bad_field("too_few_quotes", message, "points")
    if not np.isnan(days).any():
        used = used[days[used].argsort(kind="stable")]
    with blaming():
        line = fit_backbone(levels[used], vols[used], weights[used], request.quote_type[0] == "n")
    if line.autocorrelation > PERSISTENT:
        message = (
            f"Successive residuals have correlation {line.autocorrelation:.2f}: the vol wanders on "
            "its own, so beta is less certain than `std_error` says. Use a longer, sparser history."
        )
        notices.append(Notice("correlated_residuals", message))
    if not 0.0 <= line.beta <= 1.0:
        message = (
            "Beta is outside 0 to 1. The regression also picks up the vol's correlation with the "
            "forward, which SABR carries in rho. Hold beta at the nearer end."
        )
        notices.append(Notice("out_of_range", message))
    expiries = [point.expiry for point in points if point.expiry]
    if expiries and max(expiries) > 1.5 * min(expiries):
        message = "The expiries vary widely, so the term structure is mixed in. Use one tenor."
        notices.append(Notice("expiries_differ", message))
    reply: BetaReply = {
        "id": request.id,
        "beta": line.beta,
        "std_error": line.std_error,
        "alpha": line.alpha,
        "r_squared": line.r_squared,
        "points_used": used.size,
        "warnings": messages(notices),
    }
    return encode(reply)
