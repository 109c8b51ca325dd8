"""Which smiles and quotes a model that is fitted smile by smile can take."""

import numpy as np

from pricing.calibration.report import too_few_quotes
from pricing.compiled import Floats, Ints, kernel
from pricing.market.layout import FORWARD, STRIKE, WEIGHT
from pricing.market.quotes import Market
from pricing.notices import Notice, needs_shift


def eligible(market: Market, barriers: Floats, needed: int) -> Market:
    """Drop the quotes that a barrier makes worthless, and fail the smiles that cannot be fitted."""
    any_absorbed = False
    for number in _needing_care(
        market.table, market.starts, market.terms, barriers, needed
    ).tolist():
        if number in market.errors:
            continue
        quotes, barrier = market.smile(number), float(barriers[number])
        usable = int(np.count_nonzero(quotes.weights[quotes.strikes > barrier]))
        if quotes.forward <= barrier:
            market.errors[number] = needs_shift(quotes.forward, barrier)
        elif usable < needed:
            market.errors[number] = too_few_quotes(usable, needed)
        if quotes.strikes.size and quotes.strikes[0] <= barrier < quotes.forward:
            message = (
                f"Quotes at or below the model's barrier at {barrier + 0.0:.6g} were dropped. To "
                "fit them, give the model a larger `shift`."
            )
            market.warn(number, Notice("below_barrier", message))
            any_absorbed = True
        if usable and not quotes.strikes[0] <= quotes.forward <= quotes.strikes[-1]:
            message = (
                f"The forward {quotes.forward:.6g} is outside the quoted strikes, so the ATM vol "
                "is extrapolated. Check `forward`, `strike_type` and that the strikes are "
                "decimals."
            )
            market.warn(number, Notice("extrapolated", message))
    if not any_absorbed:
        return market
    barriers = np.where(market.terms[:, FORWARD] > barriers, barriers, -np.inf)
    absorbed = market.table[STRIKE] <= np.repeat(barriers, np.diff(market.starts))
    return market.without(absorbed, "the strike is not above the model's barrier, minus its shift")


@kernel
def _needing_care(
    table: Floats, starts: Ints, terms: Floats, barriers: Floats, needed: int
) -> Ints:
    numbers, count = np.empty(barriers.size, np.int64), 0
    for smile in range(barriers.size):
        first, last, usable = starts[smile], starts[smile + 1] - 1, 0
        for i in range(first, last + 1):
            usable += table[WEIGHT, i] > 0.0
        if usable < needed or not (
            barriers[smile] < table[STRIKE, first] <= terms[smile, FORWARD] <= table[STRIKE, last]
        ):
            numbers[count] = smile
            count += 1
    return numbers[:count]
