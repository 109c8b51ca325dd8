"""Catch vols that were sent in percent or basis points as though they were decimals."""

import math

import numpy as np

from pricing.compiled import Flags, Floats, Ints, kernel
from pricing.market.checks.findings import SUSPICIOUS_UNITS
from pricing.market.layout import EXPIRY, FORWARD, IS_NORMAL, IS_PRICE, QUOTE, STRIKE, UNIT_UNSTATED
from pricing.notices import InputError

# A Black vol above the first is taken for percent. So is one above the second, if over the expiry
# it comes to the third: short-dated options do trade at 300%, but long-dated ones cannot.
ALWAYS_SUSPECT, SUSPECT_IF_LONG, LONG_DEVIATION = 5.0, 2.0, 3.0
# A normal vol is suspect at this multiple of the forward and of its strike.
NORMAL_MULTIPLE = 2.0
# Rates near zero say nothing of their own scale, so it counts as at least this.
SMALLEST_SCALE = 0.03


def vol_findings(table: Floats, starts: Ints, terms: Floats) -> dict[int, InputError]:
    """The raw smiles most of whose vols are implausible; one bad quote does not cost its smile."""
    errors = {}
    for smile in _are_suspect(table, starts, terms).nonzero()[0].tolist():
        vols, kind = table[QUOTE, starts[smile] : starts[smile + 1]], "Black vols"
        if terms[smile, IS_NORMAL]:
            kind = f"normal vols with a forward of {terms[smile, FORWARD]:.6g}"
        errors[smile] = InputError(
            SUSPICIOUS_UNITS,
            f"Values near {np.median(vols[vols > 0.0]):.6g} are not plausible as decimal {kind}. "
            "Set `quote_unit` to `percent` or `bp`, or to `decimal` if they really are.",
            "quote_unit",
        )
    return errors


@kernel
def _are_suspect(table: Floats, starts: Ints, terms: Floats) -> Flags:
    suspect = np.zeros(starts.size - 1, np.bool_)
    for smile in range(suspect.size):
        if terms[smile, IS_PRICE] or not terms[smile, UNIT_UNSTATED]:
            continue
        long_limit = LONG_DEVIATION / math.sqrt(terms[smile, EXPIRY])
        limit, above = min(ALWAYS_SUSPECT, max(SUSPECT_IF_LONG, long_limit)), 0
        quoted = 0
        for i in range(starts[smile], starts[smile + 1]):
            if terms[smile, IS_NORMAL]:
                scale = max(abs(terms[smile, FORWARD]), abs(table[STRIKE, i]), SMALLEST_SCALE)
                limit = NORMAL_MULTIPLE * scale
            above += table[QUOTE, i] > limit
            quoted += table[QUOTE, i] > 0.0
        suspect[smile] = 2 * above > quoted
    return suspect
