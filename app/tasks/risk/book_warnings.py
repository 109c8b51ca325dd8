"""A book's warnings: its smiles' own, and those of totals that add unlike things."""

from collections.abc import Hashable, Iterator

from app.tasks.risk.valuation import HoldingRisk
from app.tasks.shared.reply_fields import one_of_each_code
from pricing.models.sabr_cube.grid import swaption_name
from pricing.notices import Notice, listing


def book_notices(valued: list[HoldingRisk], underlyings: list[Hashable]) -> list[Notice]:
    """List the warnings of a whole book. `underlyings` tells which sources share one."""
    held = [own for own in valued if own.holding.positions and not own.error]
    return [
        *one_of_each_code(_named_notices(valued)),
        *_mixed_vol_types(held),
        *_mixed_forwards(held, underlyings),
        *_mixed_spots(held),
    ]


def _named_notices(valued: list[HoldingRisk]) -> Iterator[tuple[str, Notice]]:
    for own in valued:
        is_unnamed = own.label is None and own.expiry
        name = f"at expiry {own.expiry:.6g}" if is_unnamed else repr(own.label)
        if own.tenor and own.expiry:
            at = f"at {swaption_name(own.expiry, own.tenor)}"
            name = at if own.label is None else f"{own.label!r} {at}"
        yield from ((name, notice) for notice in own.notices)
        if own.error:
            lost = "Its positions have no value, and so the book's totals are null."
            yield name, Notice("smile_failed", f"{lost} {own.error.message}")


def _mixed_vol_types(held: list[HoldingRisk]) -> list[Notice]:
    if len({own.vol_type for own in held}) < 2:
        return []
    message = (
        "Some smiles are in Black vols and some in normal ones, so the book's vega and vol "
        "moves mix units. Give a `vol_type`, or read `smiles`."
    )
    return [Notice("mixed_vol_types", message)]


def _mixed_forwards(held: list[HoldingRisk], underlyings: list[Hashable]) -> list[Notice]:
    first: dict[Hashable, float] = {}
    for own in held:
        if own.tenor:  # different swaps' deltas add up to that of a parallel move
            continue
        forward = own.forward or 0.0
        other = first.setdefault(underlyings[own.holding.source], forward)
        if abs(forward - other) > 1e-9 * abs(forward):
            cure = "Use" if own.spot else "Give a `spot`, and use"
            message = (
                f"The book's plain deltas and gammas add up exposures to different forwards of one "
                f"underlying, such as {other:.6g} and {forward:.6g}, so they are no hedge. {cure} "
                "`delta_spot`, `delta_bartlett_spot` and `gamma_spot`; or read `smiles`."
            )
            return [Notice("mixed_forwards", message)]
    return []


def _mixed_spots(held: list[HoldingRisk]) -> list[Notice]:
    spots = {own.spot if own.forward_per_spot else None for own in held}
    if len(spots) < 2:
        return []
    if None in spots:
        fault = "are null, since some smiles have no `spot` or no positive forward"
    else:
        fault = f"add up exposures to different spots: {listing(sorted(filter(None, spots)))}"
    message = f"The book's spot greeks {fault}. Read `smiles`, or send one underlying at a time."
    return [Notice("mixed_spots", message)]
