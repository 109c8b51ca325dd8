"""A smile's prices, greeks and density as reply fields, with a warning for every null."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any, cast

import numpy as np

from app.adapters.model_type import Priced
from app.protocol.problems import bad_field
from pricing.compiled import Flags, Floats
from pricing.market.quotes import Dropped, Market
from pricing.notices import Notice, PricingError, Remedy, listing
from pricing.smile.caveats import smile_caveats
from pricing.smile.density import Density as Tabulated
from pricing.smile.density import density
from pricing.smile.greeks import GREEKS, SPOT_GREEKS, spot_greeks
from pricing.smile.smile import Smile
from pricing.vanilla.vols import VolConvention
from schemas.calibration import DroppedQuote
from schemas.common import Label, Message, OptionType
from schemas.pricing import Density, Greeks

MOST_NAMES = 8
_REMEDY_FIELDS = [field.name for field in fields(Remedy)]


def messages(notices: Iterable[Notice | PricingError]) -> list[Message]:
    """Write notices or errors as a reply's messages, each once."""
    return [_message(notice) for notice in dict.fromkeys(notices)]


def _message(notice: Notice | PricingError) -> Message:
    message: Message = {"code": notice.code, "message": notice.message}
    if notice.remedies:
        message["remedies"] = [_remedy_view(remedy) for remedy in notice.remedies]
    return message


def _remedy_view(remedy: Remedy) -> Any:
    given = ((name, getattr(remedy, name)) for name in _REMEDY_FIELDS)
    return {name: value for name, value in given if value is not None}


def dropped_view(dropped: list[Dropped]) -> list[DroppedQuote]:
    """Write the quotes that were left out as a reply's field."""
    return [
        {"index": place, "strike": strike, "reason": reason} for place, strike, reason in dropped
    ]


def smile_notices(
    market: Market, ids: Sequence[Label], more: Iterable[tuple[int, Notice]] = ()
) -> list[Notice]:
    """Gather a whole market's caveats: one notice of each code, naming the smiles it concerns."""
    found = [(number, notice) for number, own in market.notices.items() for notice in own]
    found += [
        (number, Notice("smile_skipped", f"It was left out. {error.message}"))
        for number, error in market.errors.items()
    ]
    in_order = sorted([*found, *more], key=lambda pair: pair[0])
    remedies: dict[str, list[Remedy]] = {}
    for number, notice in in_order:
        known = remedies.setdefault(notice.code, [])
        for remedy in notice.remedies:
            if remedy.smile or remedy.leave_out:
                known.append(replace(remedy, smile_index=number))
            elif remedy not in known:
                known.append(remedy)
    merged = one_of_each_code((smile_name(ids, number), notice) for number, notice in in_order)
    return [replace(notice, remedies=remedies[notice.code]) for notice in merged]


def smile_name(ids: Sequence[Label], number: int) -> str:
    """Name a smile in a message: by its id, or else by its place in the request."""
    return str(number) if ids[number] is None else repr(ids[number])


def one_of_each_code(named: Iterable[tuple[str, Notice]]) -> list[Notice]:
    """Merge notices that come with a smile's name, so that a large market has few."""
    by_code: dict[str, tuple[str, dict[str, None]]] = {}
    for name, notice in named:
        by_code.setdefault(notice.code, (notice.message, {}))[1][name] = None
    notices = []
    for code, (message, (first, *others)) in by_code.items():
        more = f" and {len(others) - MOST_NAMES} more" if len(others) > MOST_NAMES else ""
        likewise = f" (and likewise {', '.join(others[:MOST_NAMES])}{more})" if others else ""
        notices.append(Notice(code, f"Smile {first}{likewise}: {message}"))
    return notices


def call_flags(option_type: OptionType | list[OptionType], count: int) -> Flags:
    """Say which of a request's strikes are calls."""
    kinds = [option_type] * count if isinstance(option_type, str) else option_type
    check_length(len(kinds), count, "option_type")
    return np.array([kind == "call" for kind in kinds], dtype=np.bool_)


def check_length(given: int, strikes: int, field: str) -> None:
    """Refuse a list that does not have one entry for each strike."""
    if given != strikes:
        message = f"It has {given} entries for {strikes} strikes. Give one for each."
        raise bad_field("length_mismatch", message, field)


def at_strikes(strikes: Floats) -> str:
    """Name a few strikes in a message."""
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


def numbers(values: Floats) -> list[Any]:
    """Let a contiguous vector stand for a reply's list: `encode` writes it without making one."""
    return values  # type: ignore[return-value]


def greek_columns(rows: Floats, priced: Priced | None) -> Greeks:
    """Name a row for each of `GREEKS`, and add the spot greeks where there is a spot."""
    columns = dict(zip(GREEKS, rows, strict=False))
    if priced and (slope := priced.forward_per_spot) is not None:
        columns.update(zip(SPOT_GREEKS, spot_greeks(rows, slope), strict=True))
    return cast(Greeks, columns)


def absent_greeks(smile: Smile) -> list[str]:
    """Name the greeks that measure a parameter which this model does not have."""
    dynamics = smile.dynamics
    scales = {"vanna": dynamics.correlation_scale, "volga": dynamics.vol_of_vol_scale}
    return [name for name, scale in scales.items() if scale is None]


def greek_notices(
    smile: Smile, rows: Floats, strikes: Floats, convention: VolConvention
) -> list[Notice]:
    """Say why any of these greeks, a row for each of `GREEKS`, is null.

    Those that the model always lacks go unremarked, or every one of its replies would warn.
    """
    gaps, notices = ~np.isfinite(rows), []
    if not gaps.any():
        return []
    absent = absent_greeks(smile)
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
    """Tabulate one smile's density as a reply, with the notices that are the density's own."""
    result = density(smile)
    return tabulated_view(result, smile, [*caveats, *smile_caveats(smile)]), result.notices


def tabulated_view(result: Tabulated, smile: Smile, caveats: Iterable[Notice]) -> Density:
    """Write a smile's density as a reply, with these caveats and its own."""
    (lowest, below), (highest, above) = result.atoms
    notices = [*caveats, *result.notices]
    view: Density = {
        "points": numbers(result.points),
        "pdf": numbers(result.pdf),
        "cdf": numbers(result.cdf),
        "probabilities": numbers(result.probabilities),
        "atoms": [{"at": lowest, "probability": below}, {"at": highest, "probability": above}],
        "arbitrage_free": not result.negative_regions,
        "negative_regions": result.negative_regions,
        "warnings": messages(notices) if notices else [],
    }
    for name, value in smile.density_extras(result.points).items():
        cast(dict[str, object], view)[name] = np.asarray(value).tolist()
        if not np.isfinite(value).all():
            message = f"`{name}` is null at the points where that approximation does not hold."
            view["warnings"].append({"code": "no_density", "message": message})
    return view
