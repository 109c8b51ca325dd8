"""Stripping a cap grid into a market of caplet smiles."""

import math
from functools import partial
from typing import Any

from app.adapters.registry import MODEL_TYPES
from app.protocol.problems import bad_field
from app.tasks.caps.reading import CapGrid, read_caps
from app.tasks.caps.repricing import refit
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import messages
from pricing.notices import Notice, listing
from pricing.rates.stripping import Strip, strip_caps
from schemas.caps import AtmCap, CapsRequest, Period

# An ATM cap contradicts the grid if matching it moves the smiles by over this share of its vol.
MOST_SPREAD = 0.1


def plan_caps(request: CapsRequest) -> Plan:
    """Plan the stripping of a cap grid, and any fit to it, as one piece of work."""
    seconds = 2e-3 + 3e-4 * sum(len(cap.strikes) + 1 for cap in request.caps)
    if request.model:
        seconds += 20.0 * len(request.periods) * MODEL_TYPES["sabr"].seconds_to_solve(request.model)
    return Plan(seconds, [partial(_caps, request)])


def _caps(request: CapsRequest) -> bytes:
    grid = read_caps(request)
    strip = strip_caps(grid.caplets, grid.quotes, linear=request.interpolation == "linear")
    dropped = grid.dropped + [
        {"cap": quote.cap, "index": quote.place, "strike": quote.strike, "reason": reason}
        for quote, reason in strip.dropped.items()
    ]
    dropped.sort(key=lambda each: (each["cap"], each["index"] is None, each["index"]))
    if len(strip.dropped) == len(grid.quotes):
        why = f" Of cap {dropped[0]['cap']}: {dropped[0]['reason']}." if dropped else ""
        raise bad_field("too_few_quotes", f"No quote is usable.{why}", "caps")
    market = {"smiles": _smiles(request, grid, strip)}
    reply: dict[str, Any] = {"market": market, **_premiums(request, grid, strip)}
    notices = grid.notices + _spread_notices(strip)
    if lost := sorted({each["cap"] for each in dropped if each["reason"] != "no quote"}):
        message = f"Some quotes of caps {listing(lost)} were left out. `dropped` says why."
        notices.append(Notice("quotes_dropped", message))
    if request.model:
        kept = [quote for quote in grid.quotes if quote not in strip.dropped]
        reply["results"], reply["fit"], caveats = refit(request, market, grid.caplets, kept)
        notices += caveats
    return encode(reply | {"dropped": dropped, "warnings": messages(notices)})


def _smiles(request: CapsRequest, grid: CapGrid, strip: Strip) -> list[dict[str, Any]]:
    caplets, smiles = grid.caplets, []
    for place, (on_grid, at_atm) in enumerate(zip(strip.grid_vols, strip.atm_vols, strict=True)):
        if not (vols := on_grid | at_atm):
            break
        period, strikes = request.periods[grid.first + place], sorted(vols)
        smile = {
            "id": grid.first + place if period.id is None else period.id,
            "expiry": float(caplets.times[place]),
            "tenor": _tenor(period),
            "forward": period.forward,
            "discount": float(caplets.weights[place]),
            "quote_type": request.quote_type,
            "quote_unit": "decimal",
            **({"shift": request.shift} if request.shift else {}),
            "strikes": strikes,
            "strike_unit": "decimal",
            "quotes": [vols[strike] for strike in strikes],
        }
        if len(at_atm) > 1:
            # Their strikes are close together, so between them they weigh as much as one other.
            smile["weights"] = [1.0 / len(at_atm) if k in at_atm else 1.0 for k in strikes]
        smiles.append(smile)
    return smiles


def _tenor(period: Period) -> float:
    """The period's length in whole months, so that those of one index have the same."""
    length = period.end - period.fixing
    return round(12.0 * length) / 12.0 or length


def _premiums(request: CapsRequest, grid: CapGrid, strip: Strip) -> dict[str, Any]:
    premiums = [[math.nan] * len(cap.strikes) for cap in request.caps]
    atm: list[AtmCap | None] = [None] * len(request.caps)
    for quote in grid.quotes:
        premium = grid.caplets[: quote.length].premium(quote.strike, quote.vol)
        if quote.place is None:
            spread = strip.spreads.get(quote)
            atm[quote.cap] = {"strike": quote.strike, "premium": premium, "spread": spread}
        else:
            premiums[quote.cap][quote.place] = premium
    return {"premiums": premiums, "atm": atm}


def _spread_notices(strip: Strip) -> list[Notice]:
    shares = {quote.cap: spread / quote.vol for quote, spread in strip.spreads.items()}
    if not (wide := sorted(cap for cap, share in shares.items() if abs(share) > MOST_SPREAD)):
        return []
    message = (
        f"The ATM quotes of caps {listing(wide)} differ from what the other strikes imply, by up "
        f"to {max(shares.values(), key=abs):+.0%} of their vols. They were matched, which puts a "
        "kink in the caplets' smiles. Check them and `atm_strike`, or leave them out."
    )
    return [Notice("atm_differs", message)]
