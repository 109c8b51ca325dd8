"""From raw quotes to the vols and weights of a fit, with an account of all that was left out."""

import math
from collections.abc import Sequence

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.layout import ASK, BID, IS_CALL, QUOTE, STRIKE, WEIGHT
from pricing.market.quotes import Column, Dropped, Market, QuoteType, RawSmile, Weighting
from pricing.market.screening import Verdict, screen
from pricing.market.units import suspicious_units
from pricing.market.weights import apply_weighting
from pricing.notices import InputError, PricingError
from pricing.vanilla.bounds import intrinsic_value, price_ceiling

# The optional columns: their row, their field in `RawSmile` and in a request, and their default.
_COLUMNS = (
    (QUOTE, "quotes", "quotes", math.nan),
    (BID, "bids", "bids", math.nan),
    (ASK, "asks", "asks", math.nan),
    (WEIGHT, "weights", "weights", 1.0),
    (IS_CALL, "is_call", "option_types", 1.0),
)
_REASONS = {
    Verdict.NO_STRIKE: "the strike is missing or not finite",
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
    Verdict.IN_THE_MONEY: "in the money; the out-of-the-money side of this strike is preferred",
    Verdict.REPEATED: "the strike repeats an earlier quote's",
}


def clean(
    smiles: Sequence[RawSmile | PricingError], weighting: Weighting = Weighting.AUTO
) -> Market:
    """Screen and weight every smile. One that is at fault, or is an error already, fails alone."""
    errors: dict[int, PricingError] = {}
    raws = []
    for number, smile in enumerate(smiles):
        fault = smile if isinstance(smile, PricingError) else _fault(smile)
        if fault is not None:
            errors[number] = fault
        raws.append(smile if fault is None and isinstance(smile, RawSmile) else _EMPTY)
    table, starts, terms = _flatten(raws)
    clean_table, clean_starts, indices, verdicts = screen(table, starts, terms)
    used = clean_starts[-1]
    market = Market(
        starts=clean_starts,
        table=np.ascontiguousarray(clean_table[:, :used]),
        indices=indices[:used],
        terms=terms,
        errors=errors,
        dropped=_dropped(raws, table, starts, verdicts) if used < verdicts.size else {},
    )
    errors.update(suspicious_units(market))
    apply_weighting(market, weighting)
    return market


_EMPTY = RawSmile(1.0, 1.0, QuoteType.BLACK_VOL, ())


def _fault(raw: RawSmile) -> PricingError | None:
    if raw.quotes is None and (raw.bids is None or raw.asks is None):
        return InputError("missing_field", "Give `quotes`, or both `bids` and `asks`.", "quotes")
    if raw.quote_type == "price" and raw.is_call is None:
        message = "Prices need `option_types`: `call` or `put` for each quote."
        return InputError("missing_field", message, "option_types")
    if raw.quote_type != "normal_vol" and not raw.forward + raw.shift > 0.0:
        return PricingError(
            "needs_shift",
            f"Black vols need the forward {raw.forward:.6g} plus the shift {raw.shift:.6g} to be "
            "positive. Give the smile a larger `shift`, or quote normal vols.",
            "shift",
        )
    count = len(raw.strikes)
    for values in (raw.quotes, raw.bids, raw.asks, raw.weights, raw.is_call):
        if values is not None and len(values) != count:
            field = next(shown for _, name, shown, _ in _COLUMNS if getattr(raw, name) is values)
            message = f"`{field}` has {len(values)} entries for {count} strikes. Give one for each."
            return InputError("length_mismatch", message, field)
    return None


def _flatten(raws: list[RawSmile]) -> tuple[Floats, Ints, Floats]:
    """The table, starts and terms of `layout`, in decimals."""
    strikes: list[float | None] = []
    starts, terms = [0], list[float]()
    for raw in raws:
        strikes.extend(raw.strikes)
        starts.append(len(strikes))
        terms += (
            raw.forward,
            raw.expiry,
            raw.discount,
            raw.shift,
            1.0 if raw.quote_type == "normal_vol" else 0.0,
            1.0 if raw.quote_type == "price" else 0.0,
            1.0 if raw.quotes is None else 0.0,
            0.0 if raw.bids is None or raw.asks is None else 1.0,
            0.0 if raw.per_unit else 1.0,
        )
    table = np.empty((6, len(strikes)))
    table[STRIKE] = strikes
    by_field = dict(zip(RawSmile._fields, zip(*raws, strict=True), strict=False))
    for row, name, _, default in _COLUMNS:
        columns: Sequence[Column | None] = by_field.get(name, ())
        if all(column is None for column in columns):
            table[row] = default
            continue
        values: list[float | None] = []
        for column, raw in zip(columns, raws, strict=True):
            values.extend([default] * len(raw.strikes) if column is None else column)
        table[row] = values
    if any(by_field.get("per_unit", ())):
        table[QUOTE : ASK + 1] /= np.repeat([raw.per_unit or 1.0 for raw in raws], np.diff(starts))
    return table, np.array(starts, np.int64), np.array(terms, np.float64).reshape(-1, 9)


def _dropped(
    raws: list[RawSmile], table: Floats, starts: Ints, verdicts: Ints
) -> dict[int, list[Dropped]]:
    dropped: dict[int, list[Dropped]] = {}
    places = np.flatnonzero(verdicts)
    owners = starts.searchsorted(places, side="right") - 1
    for smile, index, verdict, (strike, quote, bid, ask, _, is_call) in zip(
        owners.tolist(),
        (places - starts[owners]).tolist(),
        verdicts[places].tolist(),
        table[:, places].T.tolist(),
        strict=True,
    ):
        raw, reason = raws[smile], _REASONS[verdict]
        if "{" in reason:
            low = raw.discount * intrinsic_value(strike, float(raw.forward), is_call > 0)
            high = raw.discount * price_ceiling(strike, float(raw.forward), is_call > 0, raw.shift)
            floor = 0.0 - raw.shift
            reason = reason.format(quote=quote, bid=bid, ask=ask, low=low, high=high, floor=floor)
        dropped.setdefault(smile, []).append(Dropped(index, strike, reason))
    return dropped
