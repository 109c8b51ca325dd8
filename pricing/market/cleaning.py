"""From raw quotes to the vols and weights of a fit, with an account of all that was left out."""

import math
import struct
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain, pairwise, repeat
from operator import is_, not_, or_
from typing import Any, cast

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.checks.cross_check import cross_check
from pricing.market.financing import UNSTATED, Financing
from pricing.market.layout import (
    ASK,
    BID,
    IS_CALL,
    IS_NORMAL,
    IS_RAW_CHAIN,
    QUOTE,
    SHIFT,
    STRIKE,
    WEIGHT,
)
from pricing.market.premiums import Settled, settle_premiums
from pricing.market.quotes import Dropped, Market, NormalVols, QuoteType, RawSmile, Weighting
from pricing.market.screening import Verdict, screen
from pricing.market.weights import apply_weighting
from pricing.notices import InputError, Notice, PricingError
from pricing.vanilla.bounds import intrinsic_value, price_ceiling

# Black vols need the forward plus the shift to be at least this.
SMALLEST_LEVEL = 1e-15
# The optional columns: their row, their field in `RawSmile` and in a request, and their default.
_COLUMNS = (
    (QUOTE, "quotes", "quotes", math.nan),
    (BID, "bids", "bids", math.nan),
    (ASK, "asks", "asks", math.nan),
    (WEIGHT, "weights", "weights", 1.0),
    (IS_CALL, "is_call", "option_types", 1.0),
)
_REASONS = {
    Verdict.NO_STRIKE: "the strike is missing, or beyond 1e15",
    Verdict.MISSING: "no quote",
    Verdict.ONE_SIDED: "a mid needs both a bid and an ask above zero",
    Verdict.ZERO: "a zero stands for no quote",
    Verdict.NOT_POSITIVE: "the quote {quote:.6g} is not a positive, finite number",
    Verdict.CROSSED: "crossed: the bid {bid:.6g} is above the ask {ask:.6g}",
    Verdict.BAD_WEIGHT: "its weight is missing, negative or not finite",
    Verdict.BELOW_SHIFT: "a Black vol needs a strike above minus the shift ({floor:.6g})",
    Verdict.BELOW_INTRINSIC: (
        "the price {quote:.10g} is below discounted intrinsic value {low:.10g}"
    ),
    Verdict.NO_TIME_VALUE: (
        "the price equals discounted intrinsic value {low:.10g}, so its vol is 0"
    ),
    Verdict.ABOVE_CEILING: "the price {quote:.10g} is not below its upper bound {high:.10g}",
    Verdict.IN_THE_MONEY: "in the money; the out-of-the-money side is fitted",
    Verdict.ABSURD_VOL: "the quote {quote:.6g} stands for a vol too large or small to be real",
    Verdict.EXERCISED: (
        "no vol gives this American price, or it is too near its exercise value to show one"
    ),
    Verdict.REPEATED: "the strike repeats an earlier quote's",
}
_WITH_FIGURES = [verdict for verdict, reason in _REASONS.items() if "{" in reason]


def clean(
    smiles: Sequence[RawSmile | PricingError],
    weighting: Weighting = Weighting.AUTO,
    *,
    financing: Financing = UNSTATED,
    normal_vols: NormalVols = NormalVols.NEVER,
) -> Market:
    """Screen, cross-check and weight every smile.

    One that is at fault, or is an error already, fails alone.
    """
    errors = {
        number: fault
        for number, smile in enumerate(smiles)
        if (fault := _fault(smile, normal_vols))
    }
    raws = cast(list[RawSmile], list(smiles))
    for number in errors:
        raws[number] = _EMPTY
    priced = _settle(raws, errors, financing, normal_vols)
    chains = [number for number, settled in priced.items() if settled.given.forward is None]
    table, starts, terms = _flatten(raws, chains)
    clean_table, clean_starts, indices, verdicts = screen(table, starts, terms)
    notices = {number: list(settled.notices) for number, settled in priced.items()}
    if priced and (switched := _without_black_vols(priced, starts, verdicts, normal_vols)):
        terms[switched, IS_NORMAL] = 1.0
        clean_table, clean_starts, indices, verdicts = screen(table, starts, terms)
        for number in switched:
            notices[number].append(_IN_NORMAL_VOLS)
    used = clean_starts[-1]
    market = Market(
        starts=clean_starts,
        table=np.ascontiguousarray(clean_table[:, :used]),
        indices=indices[:used],
        terms=terms,
        errors=errors,
        notices=notices,
        early_exercise={number: own.removed for number, own in priced.items() if own.removed},
        dividends=financing.dividends,
    )
    for number, removed in market.early_exercise.items():
        verdicts[starts[number] : starts[number + 1]][removed.without_vol] = Verdict.EXERCISED
    if used < verdicts.size:
        market.dropped.update(_dropped(raws, table, starts, verdicts))
    cross_check(market, raws, table, starts, priced, financing.spot)
    apply_weighting(market, weighting)
    return market


_EMPTY = RawSmile(1.0, 1.0, QuoteType.BLACK_VOL, ())
_IN_NORMAL_VOLS = Notice(
    "normal_vols_used",
    "Some prices have no Black vol, as a strike or the forward is not positive or a price is above "
    "Black's bound, so all were read as normal vols. For Black vols, give the smile a `shift`.",
)


def _settle(
    raws: list[RawSmile],
    errors: dict[int, PricingError],
    financing: Financing,
    normal_vols: NormalVols,
) -> dict[int, Settled]:
    """Complete the smiles of prices in `raws`, and empty those that cannot be."""
    priced = {}
    prices = {number: raw for number, raw in enumerate(raws) if raw.quote_type == "price"}
    for number, settled in settle_premiums(prices, financing).items():
        if isinstance(settled, PricingError):
            errors[number], raws[number] = settled, _EMPTY
        elif fault := _fault(settled.raw, normal_vols):
            errors[number], raws[number] = fault, _EMPTY
        else:
            priced[number], raws[number] = settled, settled.raw
    return priced


def _without_black_vols(
    priced: dict[int, Settled], starts: Ints, verdicts: Ints, normal_vols: NormalVols
) -> list[int]:
    """The smiles of prices that are to be read as normal vols. One with a shift has a barrier."""
    losers = set[int]()
    if normal_vols is NormalVols.IF_ANY_QUOTE_NEEDS:
        lost = np.flatnonzero(np.isin(verdicts, (Verdict.BELOW_SHIFT, Verdict.ABOVE_CEILING)))
        losers.update((starts.searchsorted(lost, side="right") - 1).tolist())
    return [
        number
        for number, settled in priced.items()
        if not settled.raw.shift
        and (number in losers or (settled.raw.forward or 0.0) < SMALLEST_LEVEL)
    ]


def _fault(raw: RawSmile | PricingError, normal_vols: NormalVols) -> PricingError | None:
    if isinstance(raw, PricingError):
        return raw
    forward, quote_type, shift, strikes = raw.forward, raw.quote_type, raw.shift, raw.strikes
    quotes, bids, asks, weights, is_call = raw.quotes, raw.bids, raw.asks, raw.weights, raw.is_call
    if quotes is None and (bids is None or asks is None):
        return InputError("missing_field", "Give `quotes`, or both `bids` and `asks`.", "quotes")
    if quote_type == "price" and is_call is None:
        message = "Prices need `option_types`: `call` or `put` for each quote."
        return InputError("missing_field", message, "option_types")
    if forward is None:
        if quote_type != "price":
            message = "Give the smile's `forward`. Only prices of both calls and puts can imply it."
            return InputError("missing_field", message, "forward")
    elif quote_type != "normal_vol" and not forward + shift >= SMALLEST_LEVEL:
        if quote_type == "price" and raw.premium == "coin":
            message = "Prices in coin need a positive `forward`. Correct it, or `premium`."
            return InputError("out_of_range", message, "forward")
        if quote_type != "price" or shift or normal_vols is NormalVols.NEVER:
            other = "fit with beta 0 and no shift" if quote_type == "price" else "quote normal vols"
            return PricingError(
                "needs_shift",
                f"Black vols need the forward {forward:.6g} plus the shift {shift:.6g} to be "
                f"positive. Give the smile a larger `shift`, or {other}.",
                "shift",
            )
    count = len(strikes)
    if bids is asks is weights is is_call is None and quotes is not None and len(quotes) == count:
        return None  # the usual smile of a cube
    for values in (quotes, bids, asks, weights, is_call):
        if values is not None and len(values) != count:
            field = next(shown for _, name, shown, _ in _COLUMNS if getattr(raw, name) is values)
            message = f"`{field}` has {len(values)} entries for {count} strikes. Give one for each."
            return InputError("length_mismatch", message, field)
    return None


def _flatten(raws: list[RawSmile], chains: Iterable[int]) -> tuple[Floats, Ints, Floats]:
    """The table, starts and terms of `layout`, in decimals."""
    if not raws:
        raise InputError("missing_field", "A market needs at least one smile.", "smiles")
    fields = dict(zip(RawSmile._fields, zip(*raws, strict=True), strict=True))
    counts = list(map(len, fields["strikes"]))
    starts = np.fromiter(accumulate(counts, initial=0), np.int64)
    table = np.empty((6, starts[-1]))
    table[STRIKE] = _joined(fields["strikes"], table.shape[1])
    absent = {}
    for row, name, _, default in _COLUMNS:
        columns: Sequence[Any] = fields[name]
        absent[row] = _are_none(columns)
        if all(absent[row]):
            table[row] = default
            continue
        if any(absent[row]):
            columns = [
                [default] * n if c is None else c for c, n in zip(columns, counts, strict=True)
            ]
        table[row] = _joined(columns, table.shape[1])
    if any(fields["per_unit"]):
        table[QUOTE : ASK + 1] /= np.repeat([unit or 1.0 for unit in fields["per_unit"]], counts)

    terms = np.zeros((10, len(raws)))
    discounts = [discount or 1.0 for discount in fields["discount"]]
    numbers = (fields["forward"], fields["expiry"], discounts, fields["shift"])
    terms[: SHIFT + 1] = _joined(numbers, 4 * len(raws)).reshape(4, -1)
    kinds, one_sided = fields["quote_type"], bytes(map(or_, absent[BID], absent[ASK]))
    flags = (  # in the order of `layout`; as bytes, which numpy reads far faster than booleans
        bytes(map("normal_vol".__eq__, kinds)),
        bytes(map("price".__eq__, kinds)),
        absent[QUOTE],
        bytes(map(not_, one_sided)),
        _are_none(fields["per_unit"]),
    )
    terms[IS_NORMAL:IS_RAW_CHAIN] = np.frombuffer(b"".join(flags), np.uint8).reshape(5, -1)
    for number in chains:
        terms[IS_RAW_CHAIN, number] = 1.0
    return table, starts, np.ascontiguousarray(terms.T)


def _joined(columns: Sequence[Any], count: int) -> Floats:
    try:  # twice as fast as numpy at reading Python's floats, but it cannot take None
        return np.frombuffer(struct.pack(f"{count}d", *chain.from_iterable(columns)))
    except struct.error:
        return np.fromiter(chain.from_iterable(columns), float, count)


def _are_none(values: Sequence[object]) -> bytes:
    return bytes(map(is_, values, repeat(None)))


def _dropped(
    raws: list[RawSmile], table: Floats, starts: Ints, verdicts: Ints
) -> dict[int, list[Dropped]]:
    places = np.flatnonzero(verdicts)
    owners = starts.searchsorted(places, side="right") - 1
    reasons = [_REASONS[verdict] for verdict in verdicts[places].tolist()]
    for k in np.isin(verdicts[places], _WITH_FIGURES).nonzero()[0].tolist():
        reasons[k] = _with_figures(reasons[k], raws[owners[k]], table[:, places[k]])
    indices, strikes = (places - starts[owners]).tolist(), table[STRIKE, places].tolist()
    quotes, edges = (
        list(map(Dropped, indices, strikes, reasons)),
        places.searchsorted(starts).tolist(),
    )
    return {smile: quotes[a:b] for smile, (a, b) in enumerate(pairwise(edges)) if a < b}


def _with_figures(reason: str, raw: RawSmile, column: Floats) -> str:
    strike, quote, bid, ask, _, is_call = column.tolist()
    forward, discount, shift = float(raw.forward or 0.0), raw.discount or 1.0, raw.shift
    low = discount * intrinsic_value(strike, forward, is_call > 0)
    high = discount * price_ceiling(strike, forward, is_call > 0, shift)
    return reason.format(quote=quote, bid=bid, ask=ask, low=low, high=high, floor=0.0 - shift)
