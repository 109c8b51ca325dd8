"""A request's payoffs as terms, and the caveats on their values."""

import numpy as np

from app.tasks.shared.reply_fields import at_strikes
from pricing.book import payoffs
from pricing.book.payoffs import Replication, Terms, piecewise_linear
from pricing.compiled import Floats
from pricing.notices import Notice
from pricing.smile.caveats import negative_density_notices, smile_caveats
from pricing.smile.smile import Smile
from schemas.payoffs import Payoff

KINDS = {
    "call": payoffs.CALL,
    "put": payoffs.PUT,
    "payer": payoffs.CALL,
    "receiver": payoffs.PUT,
    "digital_call": payoffs.DIGITAL_CALL,
    "digital_put": payoffs.DIGITAL_PUT,
    "forward": payoffs.FORWARD,
}
_Row = tuple[int, int, float, float]


def payoff_terms(payoff: Payoff, owner: int, quantity: float = 1.0) -> list[_Row]:
    """Write a piecewise-linear payoff as rows of the fields of `Terms`."""
    terms = piecewise_linear(payoff.points, payoff.values, payoff.slope_below, payoff.slope_above)
    return [(owner, kind, strike, quantity * amount) for kind, strike, amount in terms]


def with_payoffs(options: Terms, rows: list[_Row]) -> Terms:
    """Add such rows to the terms of some options."""
    owners, kinds, strikes, amounts = np.array(rows, float).reshape(-1, 4).T
    return Terms(
        owners=np.append(options.owners, owners.astype(np.int64)),
        kinds=np.append(options.kinds, kinds.astype(np.int64)),
        strikes=np.append(options.strikes, strikes),
        amounts=np.append(options.amounts, amounts),
    )


def payoff_notices(book: Replication, values: Floats, smile: Smile) -> list[Notice]:
    """List the caveats on these payoffs' values."""
    notices = smile_caveats(smile) + smile.strike_notices(book.strikes)
    if not smile.arbitrage_free:
        notices += negative_density_notices(smile, book.exposed_strikes())
    return notices + unpriced_notices(book, values, smile)


def unpriced_notices(book: Replication, values: Floats, smile: Smile) -> list[Notice]:
    """Say why any of these payoffs has no value."""
    if not (unpriced := ~np.isfinite(values)).any():
        return []
    return [smile.no_price_notice(at_strikes(book.first_strikes()[unpriced]))]
