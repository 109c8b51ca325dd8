"""A smile's prices, greeks and density as reply fields, with a warning for every null."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from app.problems import bad_field
from pricing.compiled import Flags, Floats
from pricing.market.quotes import Dropped, Market
from pricing.models.smile import Smile
from pricing.notices import Notice, PricingError, listing
from pricing.risk.density import density
from pricing.risk.greeks import GREEKS, greeks
from pricing.vanilla.vols import NORMAL, VolConvention
from schemas.calibration import DroppedQuote
from schemas.common import Message, OptionType, VolType
from schemas.pricing import Density, Greeks


def messages(notices: Iterable[Notice | PricingError]) -> list[Message]:
    return [{"code": notice.code, "message": notice.message} for notice in dict.fromkeys(notices)]


def dropped_view(dropped: list[Dropped]) -> list[DroppedQuote]:
    return [
        {"index": place, "strike": strike, "reason": reason} for place, strike, reason in dropped
    ]


def smile_notices(market: Market, more: Iterable[tuple[int, Notice]] = ()) -> list[Notice]:
    """For a reply about a whole market: one notice of each code, naming the smiles it concerns."""
    found = [(number, notice) for number, own in market.notices.items() for notice in own]
    found += [
        (number, Notice("smile_skipped", f"It was left out. {error.message}"))
        for number, error in market.errors.items()
    ]
    by_code: dict[str, tuple[list[float], str]] = {}
    for number, notice in sorted([*found, *more], key=lambda pair: pair[0]):
        by_code.setdefault(notice.code, ([], notice.message))[0].append(number)
    return [
        Notice(code, f"Smile {listing(numbers[:1])}{_and_likewise(numbers[1:])}: {message}")
        for code, (numbers, message) in by_code.items()
    ]


def _and_likewise(numbers: list[float]) -> str:
    return f" (and likewise {listing(numbers, most=8)})" if numbers else ""


def call_flags(option_type: OptionType | list[OptionType], count: int) -> Flags:
    kinds = [option_type] * count if isinstance(option_type, str) else option_type
    check_length(len(kinds), count, "option_type")
    return np.array([kind == "call" for kind in kinds], dtype=np.bool_)


def check_length(given: int, strikes: int, field: str) -> None:
    if given != strikes:
        message = f"It has {given} entries for {strikes} strikes. Give one for each."
        raise bad_field("length_mismatch", message, field)


def at_strikes(strikes: Floats) -> str:
    return f"strike{'s' if strikes.size > 1 else ''} {listing(strikes.tolist())}"


def black_vol_notices(
    vols: Floats, log_prices: Floats, strikes: Floats, forward: float, shift: float
) -> list[Notice]:
    """Why Black vols are missing at strikes that have a price."""
    missing = np.isnan(vols) & ~np.isnan(log_prices)
    too_low = missing & ((strikes + shift <= 0.0) | (forward + shift <= 0.0))
    notices = []
    if too_low.any():
        message = (
            f"There is no Black vol at {at_strikes(strikes[too_low])}: the forward and the strike "
            f"must both be above minus the shift ({shift:g}). Use `normal_vols`, or a larger shift."
        )
        notices.append(Notice("no_black_vol", message))
    if (too_dear := missing & ~too_low).any():
        first = int(too_dear.argmax())
        message = (
            f"There is no Black vol at {at_strikes(strikes[too_dear])}: the undiscounted time "
            f"value {np.exp(log_prices[first]):.10g} is not below the bound "
            f"{min(forward, strikes[first]) + shift:.10g}, the lesser of forward and strike plus "
            "the shift. Use `normal_vols`, or a larger shift."
        )
        notices.append(Notice("no_black_vol", message))
    return notices


def convention_of(smile: Smile, vol_type: VolType | None) -> VolConvention:
    return {None: smile.convention, "black": smile.black, "normal": NORMAL}[vol_type]


def greeks_view(
    smile: Smile, strikes: Floats, is_call: Flags, discount: float, convention: VolConvention
) -> tuple[Greeks, list[Notice]]:
    result = greeks(smile, strikes, is_call, discount, convention)
    rows = np.array([getattr(result, name) for name in GREEKS])
    return greek_columns(rows), greek_notices(smile, rows, strikes, convention)


def greek_columns(rows: Floats) -> Greeks:
    return cast(Greeks, dict(zip(GREEKS, rows.tolist(), strict=True)))


def absent_greeks(smile: Smile) -> list[str]:
    dynamics = smile.dynamics
    scales = {"vanna": dynamics.correlation_scale, "volga": dynamics.vol_of_vol_scale}
    return [name for name, scale in scales.items() if scale is None]


def greek_notices(
    smile: Smile, rows: Floats, strikes: Floats, convention: VolConvention
) -> list[Notice]:
    """Why any of these greeks, a row for each of `GREEKS`, is null."""
    gaps, notices = ~np.isfinite(rows), []
    if not gaps.any():
        return []
    if absent := absent_greeks(smile):
        message = (
            f"This model has no parameter for {' or '.join(absent)} to measure, so that is null. "
            "See `vanna_spot` and `volga_atm`."
        )
        notices.append(Notice("no_such_parameter", message))
        gaps[[name in absent for name in GREEKS]] = False
    if names := [name for name, gap in zip(GREEKS, gaps, strict=True) if gap.any()]:
        message = (
            f"{', '.join(names)}: null at {at_strikes(strikes[gaps.any(axis=0)])}, because a price "
            f"or {convention.name} vol does not exist there, at the forward, or after a small "
            "move. Try the other `vol_type`, or check the model's parameters."
        )
        notices.append(Notice("no_greek", message))
    return notices


def density_view(smile: Smile, caveats: Iterable[Notice] = ()) -> tuple[Density, list[Notice]]:
    result = density(smile)
    view: Density = {
        "points": result.points.tolist(),
        "pdf": result.pdf.tolist(),
        "cdf": result.cdf.tolist(),
        "probabilities": result.probabilities.tolist(),
        "atoms": [{"at": at, "probability": probability} for at, probability in result.atoms],
        "arbitrage_free": not result.negative_regions,
        "negative_regions": result.negative_regions,
        "warnings": messages([*caveats, *smile.notices(), *result.notices]),
    }
    for name, value in smile.density_extras(result.points).items():
        cast(dict[str, object], view)[name] = np.asarray(value).tolist()
        if not np.isfinite(value).all():
            message = f"`{name}` is null at the points where that approximation does not hold."
            view["warnings"].append({"code": "no_density", "message": message})
    return view, result.notices
