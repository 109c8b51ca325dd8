"""A request's product, checked and put in the engines' terms."""

import math
from functools import partial

from app.problems import bad_field
from pricing.exotics.product import Product, Underlying
from pricing.notices import Notice
from schemas import exotics as wire


def product_of(given: wire.Product, expiry: float) -> Product:
    product = partial(Product, expiry=expiry, fixings=(expiry,))
    if isinstance(given, wire.DoubleNoTouch):
        if not given.lower < given.upper:
            raise bad_field("out_of_range", "It must be above `lower`.", "product", "upper")
        product = partial(product, lower=given.lower, upper=given.upper, side=0.0, strike=0.0)
        return product(monitoring=_monitoring(given, expiry), rebate_if_untouched=given.payout)
    product = partial(
        product, side=1.0 if given.option_type == "call" else -1.0, strike=given.strike
    )
    if isinstance(given, wire.Asian):
        return product(fixings=_times(given.fixings, expiry, "fixings"))
    if isinstance(given, wire.European):
        return product()
    is_up, knocks_in = given.barrier_type.startswith("up"), given.barrier_type.endswith("in")
    return product(
        lower=-math.inf if is_up else given.barrier,
        upper=given.barrier if is_up else math.inf,
        monitoring=_monitoring(given, expiry),
        knocks_in=knocks_in,
        rebate_at_hit=0.0 if knocks_in else given.rebate,
        rebate_if_untouched=given.rebate if knocks_in else 0.0,
    )


def product_notices(product: Product, underlying: Underlying) -> list[Notice]:
    if product.lower < underlying.spot < product.upper:
        return []
    outcome = "has been hit already" if product.monitoring is None else "counts only on its dates"
    message = (
        f"The underlying starts at {underlying.spot:.6g}, at or beyond the barrier, which "
        f"{outcome}. Check the barrier and its type."
    )
    return [Notice("barrier_crossed", message)]


def _monitoring(
    given: wire.Barrier | wire.DoubleNoTouch, expiry: float
) -> tuple[float, ...] | None:
    times = given.monitoring
    return None if isinstance(times, str) else _times(times, expiry, "monitoring")


def _times(times: list[float], expiry: float, field: str) -> tuple[float, ...]:
    if max(times) > expiry * (1.0 + 1e-9):
        message = (
            f"The time {max(times):.6g} is after the expiry, {expiry:.6g}. Give years from today."
        )
        raise bad_field("out_of_range", message, "product", field)
    return tuple(sorted(min(time, expiry) for time in times))
