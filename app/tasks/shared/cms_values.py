"""The values of a price request whose options are on a CMS rate."""

import math
from typing import NamedTuple

import numpy as np

from app.protocol.problems import bad_field, blaming
from app.tasks.shared.swaptions import Located
from pricing.book.payoffs import Replication
from pricing.compiled import Floats, floats
from pricing.notices import Notice
from pricing.rates.cms import CmsPricer, FixedLeg, annuity_slope
from pricing.rates.cms_caveats import cms_notices
from pricing.smile.greeks import GREEKS
from pricing.smile.smile import Smile
from schemas.cms import Cms, CmsRate

# Dates that should agree may differ by this many years, for lags and day counts.
SLACK = 0.05
# A fixed leg's accruals add up to its length within this share of it.
ACCRUAL_SLACK = 0.1


class CmsValues(NamedTuple):
    """Discounted values of some payoffs, and the rate that they are on."""

    rows: Floats  # the prices, and then each of `GREEKS` if they were asked for
    rate: CmsRate
    notices: list[Notice]


def cms_values(
    cms: Cms, where: Located, book: Replication, tenor: float | None, with_greeks: bool
) -> CmsValues:
    """Value a book's payoffs as paid on the CMS date. `tenor` is the one read from a cube."""
    priced = where.priced
    pricer = _pricer(cms, priced.smile)
    with blaming("model"):
        convention = priced.convention if with_greeks else None
        rate, legs = pricer.figures(book.strikes, book.is_call, convention)
    rows = np.array([np.bincount(book.owners, book.amounts * leg, book.cash.size) for leg in legs])
    rows = rows + np.outer(rate, book.forwards)
    rows[0] += book.cash
    quoted, chance = where.quoted_range, pricer.negative_weight_probability()
    share = pricer.variance_beyond(*quoted) / pricer.variance if quoted else None
    reply: CmsRate = {
        "rate": rate[0],
        "adjustment": pricer.slope * pricer.variance,
        "slope": pricer.slope,
        "share_extrapolated": share,
        "bounds": pricer.bounds,
        "negative_weight_probability": chance,
    }
    if with_greeks:
        reply["greeks"] = dict(zip(GREEKS, rate[1:].tolist(), strict=True))
    notices = _schedule_notices(cms, priced.smile.expiry, tenor)
    notices += cms_notices(pricer, quoted, legs[0])
    absent = ["vanna", "volga"]  # some models have neither
    if any(math.isnan(v) for name, v in zip(GREEKS, rate[1:], strict=False) if name not in absent):
        message = (
            "Some of the CMS rate's greeks are null, since a price or a vol does not exist at a "
            "far strike after a small move. Try the other `vol_type`, or give `cms.bounds`."
        )
        notices.append(Notice("no_greek", message))
    return CmsValues(cms.discount * rows, reply, notices)


def _pricer(cms: Cms, smile: Smile) -> CmsPricer:
    fixing, swap, (lowest, highest) = smile.expiry, cms.swap, cms.bounds
    if swap.times[0] <= fixing:
        message = (
            f"The first payment, at {swap.times[0]:.6g} years, is not after the fixing at "
            f"{fixing:.6g}. Count `times` from today."
        )
        raise bad_field("wrong_expiry", message, "cms", "swap", "times")
    if cms.payment < fixing - SLACK:
        message = (
            f"It is at {cms.payment:.6g} years, before the fixing at {fixing:.6g}. Count it from "
            "today."
        )
        raise bad_field("wrong_expiry", message, "cms", "payment")
    lowest = -math.inf if lowest is None else lowest
    highest = math.inf if highest is None else highest
    if not lowest < smile.forward < highest:
        message = f"Give a strike below the forward, {smile.forward:.6g}, and one above it."
        raise bad_field("out_of_range", message, "cms", "bounds")
    leg = FixedLeg(floats(swap.times) - fixing, floats(swap.accruals), floats(swap.discounts))
    with blaming("cms"):
        slope = annuity_slope(leg, cms.payment - fixing, smile.forward, cms.mean_reversion)
    return CmsPricer(smile=smile, slope=slope, lowest=lowest, highest=highest)


def _schedule_notices(cms: Cms, fixing: float, tenor: float | None) -> list[Notice]:
    length, accrued = cms.swap.times[-1] - fixing, sum(cms.swap.accruals)
    if tenor is not None and abs(length - tenor) > SLACK + 0.01 * tenor:
        fault = f"the cube was read at a `tenor` of {tenor:.4g}"
    elif abs(accrued - length) > SLACK + ACCRUAL_SLACK * length:
        fault = f"its `accruals` add up to {accrued:.4g}"
    else:
        return []
    message = (
        f"`cms.swap` ends {length:.4g} years after the fixing, but {fault}. Give the swap that "
        "the smile is of, with `times` from today."
    )
    return [Notice("swap_mismatch", message)]
