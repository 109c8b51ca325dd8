"""The compiled pass over a market's quotes: judge each one, and turn prices into vols."""

import math
from enum import IntEnum

import numpy as np

from pricing.compiled import Floats, Ints, kernel, lean_kernel
from pricing.market.layout import (
    ASK,
    BID,
    DISCOUNT,
    EXPIRY,
    FORWARD,
    IS_CALL,
    IS_NORMAL,
    IS_PRICE,
    IS_RAW_CHAIN,
    QUOTE,
    SHIFT,
    STRIKE,
    USES_MIDS,
    WEIGHT,
)
from pricing.vanilla.bounds import log_time_value
from pricing.vanilla.vols import vol_of_log_price

# Numbers beyond these are slips, and their squares and ratios would overflow.
LARGEST_STRIKE, BLACK_VOLS, NORMAL_VOLS = 1e15, (1e-6, 100.0), (1e-12, 1e12)


class Verdict(IntEnum):
    """Whether a quote is used, or why not."""

    USED = 0
    NO_STRIKE = 1
    MISSING = 2
    ONE_SIDED = 3
    ZERO = 4
    NOT_POSITIVE = 5
    CROSSED = 6
    BAD_WEIGHT = 7
    BELOW_SHIFT = 8
    BELOW_INTRINSIC = 9
    NO_TIME_VALUE = 10
    ABOVE_CEILING = 11
    IN_THE_MONEY = 12
    REPEATED = 13
    ABSURD_VOL = 14
    EXERCISED = 15


@kernel
def screen(table: Floats, starts: Ints, terms: Floats) -> tuple[Floats, Ints, Ints, Ints]:
    """Judge every quote of a raw table, and turn the usable ones into vols.

    It gives their table, its starts and indices, and every raw quote's verdict. Mids are written
    into `table`.
    """
    count = table.shape[1]
    clean, clean_starts = np.empty((5, count)), np.zeros(starts.size, np.int64)
    order, indices = np.empty(count, np.int64), np.empty(count, np.int64)
    verdicts = np.empty(count, np.int64)
    for smile in range(starts.size - 1):
        first, end = starts[smile], starts[smile + 1]
        lowest_strike = -math.inf if terms[smile, IS_NORMAL] else -terms[smile, SHIFT]
        candidates = 0
        for i in range(first, end):
            verdicts[i] = _judge(table, i, lowest_strike, terms[smile, USES_MIDS] > 0.0).value
            if verdicts[i] != Verdict.NO_STRIKE.value:
                order[candidates] = i
                candidates += 1
        by_strike = order[:candidates]
        _sort(by_strike, table[STRIKE])
        if terms[smile, IS_PRICE]:
            _prefer_out_of_the_money(
                table, by_strike, terms[smile, FORWARD], terms[smile, IS_RAW_CHAIN] > 0.0, verdicts
            )
        used = clean_starts[smile]
        for i in by_strike:
            if verdicts[i] == Verdict.USED.value:
                verdicts[i] = _copy_as_vols(table, i, clean, used, terms, smile).value
            if verdicts[i] != Verdict.USED.value:
                continue
            least, most = NORMAL_VOLS if terms[smile, IS_NORMAL] else BLACK_VOLS
            if not least <= clean[QUOTE, used] <= most:
                verdicts[i] = Verdict.ABSURD_VOL.value
            elif used > clean_starts[smile] and clean[STRIKE, used - 1] == table[STRIKE, i]:
                verdicts[i] = Verdict.REPEATED.value
            else:
                indices[used] = i - first
                used += 1
        clean_starts[smile + 1] = used
    return clean, clean_starts, indices, verdicts


@lean_kernel
def _sort(order: Ints, keys: Floats) -> None:
    """Shell's sort by key, then index. Numba's own argsort takes seconds to compile."""
    gap = 1
    while 3 * gap + 1 < order.size:
        gap = 3 * gap + 1
    while gap > 0:
        for place in range(gap, order.size):
            item = order[place]
            while place >= gap and (keys[item], item) < (
                keys[order[place - gap]],
                order[place - gap],
            ):
                order[place] = order[place - gap]
                place -= gap
            order[place] = item
        gap //= 3


@lean_kernel
def _judge(table: Floats, i: int, lowest_strike: float, use_mids: bool) -> Verdict:
    bid, ask = table[BID, i], table[ASK, i]
    if use_mids:
        table[QUOTE, i] = 0.5 * (bid + ask)
    quote = table[QUOTE, i]
    if not abs(table[STRIKE, i]) <= LARGEST_STRIKE:
        return Verdict.NO_STRIKE
    if use_mids and (bid > 0.0) != (ask > 0.0):
        return Verdict.ONE_SIDED
    if math.isnan(quote):
        return Verdict.MISSING
    if quote == 0.0:
        return Verdict.ZERO
    if not 0.0 < quote < math.inf:
        return Verdict.NOT_POSITIVE
    if bid > ask > 0.0:
        return Verdict.CROSSED
    if not 0.0 <= table[WEIGHT, i] < math.inf:
        return Verdict.BAD_WEIGHT
    if table[STRIKE, i] <= lowest_strike:
        return Verdict.BELOW_SHIFT
    return Verdict.USED


@lean_kernel
def _prefer_out_of_the_money(
    table: Floats, order: Ints, forward: float, always: bool, verdicts: Ints
) -> None:
    """Drop an in-the-money quote whose strike is also quoted on the other side, or `always`.

    That holds even if the other side has no bid: the time value is then below a tick, and what the
    in-the-money price shows of it is noise.
    """
    first = 0
    while first < order.size:
        strike = table[STRIKE, order[first]]
        end = first + 1
        while end < order.size and table[STRIKE, order[end]] == strike:
            end += 1
        wants_call, quoted = strike >= forward, always
        for i in order[first:end]:
            if (table[IS_CALL, i] > 0.0) == wants_call:
                quoted = quoted or table[QUOTE, i] > 0.0 or table[ASK, i] > 0.0
        for i in order[first:end]:
            in_the_money = (table[IS_CALL, i] > 0.0) != wants_call
            if quoted and in_the_money and verdicts[i] == Verdict.USED.value:
                verdicts[i] = Verdict.IN_THE_MONEY.value
        first = end


@lean_kernel
def _copy_as_vols(
    table: Floats, i: int, clean: Floats, place: int, terms: Floats, smile: int
) -> Verdict:
    for row in range(5):
        clean[row, place] = table[row, i]
    for row in (BID, ASK):
        if not 0.0 < table[row, i] < math.inf:
            clean[row, place] = math.nan
    if not terms[smile, IS_PRICE]:
        return Verdict.USED
    strike, is_call, forward = table[STRIKE, i], table[IS_CALL, i] > 0.0, terms[smile, FORWARD]
    expiry, discount, shift = terms[smile, EXPIRY], terms[smile, DISCOUNT], terms[smile, SHIFT]
    normal = terms[smile, IS_NORMAL] > 0.0
    for row in (QUOTE, BID, ASK):
        price = clean[row, place]
        log_value = log_time_value(price, strike, forward, discount, is_call)
        clean[row, place] = vol_of_log_price(log_value, strike, forward, expiry, normal, shift)
        if row == QUOTE and not 0.0 < clean[row, place] < math.inf:
            if math.isnan(log_value):
                return Verdict.BELOW_INTRINSIC
            return Verdict.NO_TIME_VALUE if log_value == -math.inf else Verdict.ABOVE_CEILING
        if row == BID and price > 0.0 and math.isnan(log_value):
            clean[row, place] = 0.0  # every vol is above a bid that is below intrinsic value
    return Verdict.USED
