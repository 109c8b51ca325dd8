"""A request's product, checked and put in the engines' terms."""

import math
from dataclasses import replace

from app.protocol.problems import bad_field
from pricing.exotics.product import Product, Underlying
from pricing.notices import Notice
from schemas import exotics as wire

LARGE_DIVIDEND = 0.02  # of the forward


def product_of(given: wire.Product, expiry: float) -> Product:
    """Check a product against its expiry, and put it as the one contract that engines know."""
    plain = Product(expiry=expiry, side=0.0, strike=0.0, fixings=(expiry,))
    if isinstance(given, wire.Option):
        side = 1.0 if given.option_type == "call" else -1.0
        plain = replace(plain, side=side, strike=given.strike)
    if isinstance(given, wire.European | wire.American):
        return replace(plain, is_american=isinstance(given, wire.American))
    if isinstance(given, wire.Asian):
        return _asian(plain, given)
    watched = _watched(plain, given)
    if isinstance(given, wire.DoubleNoTouch):
        if not given.lower < given.upper:
            raise bad_field("out_of_range", "It must be above `lower`.", "product", "upper")
        return replace(
            watched, lower=given.lower, upper=given.upper, rebate_if_untouched=given.payout
        )
    if given.barrier_type.startswith("up"):
        watched = replace(watched, upper=given.barrier)
    else:
        watched = replace(watched, lower=given.barrier)
    if isinstance(given, wire.OneTouch):
        return replace(watched, rebate_at_hit=given.payout, rebate_waits=given.paid == "at_expiry")
    if given.barrier_type.endswith("in"):
        return replace(watched, knocks_in=True, rebate_if_untouched=given.rebate)
    return replace(watched, rebate_at_hit=given.rebate)


def product_notices(product: Product, underlying: Underlying) -> list[Notice]:
    """Warn of what any engine's price of this product on this underlying leaves in doubt."""
    return _crossed_barrier(product, underlying) + _proportional_dividends(product, underlying)


def _proportional_dividends(product: Product, underlying: Underlying) -> list[Notice]:
    largest = float(underlying.cuts().max(initial=0.0)) if underlying.dividends else 0.0
    if underlying.pays_cash or product.is_european or largest <= LARGE_DIVIDEND:
        return []
    message = (
        f"A dividend is {largest:.1%} of the forward, and under this document the share pays it in "
        "proportion to its level. For a drop by the amount itself, use a `local_vol` document with "
        "`dividend_model` `cash`."
    )
    return [Notice("dividends_proportional", message)]


def _crossed_barrier(product: Product, underlying: Underlying) -> list[Notice]:
    if product.lower < underlying.spot < product.upper:
        return []
    outcome = "counts only on its dates" if product.monitoring else "counts only in its window"
    message = (
        f"The underlying starts at {underlying.spot:.6g}, at or beyond the barrier, which "
        f"{'has been hit already' if product.is_watched_today else outcome}. Check the barrier and "
        "its type."
    )
    return [Notice("barrier_crossed", message)]


def local_vol_dynamics(product: Product, underlying: Underlying, engine: str) -> list[Notice]:
    """Warn that an engine in one factor does not give a stochastic vol model its own paths."""
    if product.is_european or not underlying.smile.diffusion().has_vol_factor:
        return []
    cure = (
        "No engine gives that for an American."
        if product.is_american
        else "For that, use the `monte_carlo` engine."
    )
    message = (
        f"{engine} has this model's vanilla prices but a local vol's paths, so this is not the "
        f"stochastic vol price. {cure}"
    )
    return [Notice("local_vol_dynamics", message)]


def _asian(plain: Product, given: wire.Asian) -> Product:
    """With some fixings known, it is a part of an option on the rest, at another strike."""
    fixings, past = _times(given.fixings, plain.expiry, "fixings"), given.past_fixings
    strike = plain.strike + math.fsum(plain.strike - value for value in past) / len(fixings)
    quantity = len(fixings) / (len(fixings) + len(past))
    return replace(plain, fixings=fixings, strike=strike, quantity=quantity)


def _watched(plain: Product, given: wire.Watched) -> Product:
    expiry, dates = plain.expiry, given.monitoring
    if given.window and given.window[0] > given.window[1]:
        message = "It ends before it starts. Give the first time, and then the last."
        raise bad_field("out_of_range", message, "product", "window")
    start, end = _times(given.window or [0.0, expiry], expiry, "window")
    if isinstance(dates, str):
        if end - start <= 1e-8 * expiry:
            return replace(plain, monitoring=(end,))
        return replace(plain, window=None if (start, end) == (0.0, expiry) else (start, end))
    times, slack = _times(dates, expiry, "monitoring"), 1e-9 * expiry
    if not (inside := tuple(time for time in times if start - slack <= time <= end + slack)):
        message = "None of the `monitoring` dates is in it. Widen it, or leave it out."
        raise bad_field("conflicting_constraints", message, "product", "window")
    return replace(plain, monitoring=inside)


def _times(times: list[float], expiry: float, field: str) -> tuple[float, ...]:
    if max(times) > expiry * (1.0 + 1e-9):
        message = (
            f"The time {max(times):.6g} is after the expiry, {expiry:.6g}. Give years from today."
        )
        raise bad_field("out_of_range", message, "product", field)
    return tuple(sorted(min(time, expiry) for time in times))
