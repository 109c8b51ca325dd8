"""Flat cap vols, which are no smiles: each is one vol for all the caplets of a cap."""

from typing import Any

from app.importing.account import bad_parameter
from app.importing.expiries import Group
from app.importing.forwards import SmileTerms
from app.importing.headings import EXPIRY_ROLES, VOL_ROLES
from app.importing.quotes import Quote
from app.importing.source import Source
from app.importing.strikes import Ladder
from app.importing.wording import CAPLETS, CAPS
from schemas.common import QuoteType


def are_flat_vols(source: Source, is_rates: bool) -> bool:
    """Whether the quotes are of whole caps. If the file speaks of caps, the caller must say."""
    if source.options.cap_vols:
        return source.options.cap_vols == "flat"
    headers = [source.heading(role).text for role in (*EXPIRY_ROLES, *VOL_ROLES)]
    words = " | ".join([source.table.title, *headers, *source.table.header.unknown])
    if not (is_rates and CAPS.search(words.replace("_", " "))) or "swaption" in words.lower():
        return False
    if not CAPLETS.search(words):
        question = (
            "These look to be `flat` vols of whole caps, which are not caplet smiles. As such they "
            "come back as `caps`, for /v1/caps to strip. If they are stripped already, say "
            "`caplet`."
        )
    elif "stripped" in words.lower() or "caps or caplets" not in words.lower():
        return False
    elif source.options.forward is not None:  # a cap has no one forward
        source.account.assume(
            "cap_vols",
            "The file does not say whether these are `flat` vols of whole caps, which /v1/caps "
            "must "
            "strip first. As a forward was given, they are taken to be `caplet` vols.",
        )
        return False
    else:
        question = "These could be `flat` vols of whole caps, for /v1/caps, or `caplet` vols."
    source.account.ask("cap_vols", question)
    return True


def caps_of(
    source: Source,
    found: list[tuple[Group, list[Quote], SmileTerms]],
    ladder: Ladder,
    kind: QuoteType,
    per_unit: float,
) -> dict[str, Any]:
    """Make a request for /v1/caps that lacks only its periods."""
    if kind == "price" or ladder.kind != "absolute":
        raise bad_parameter(
            "cap_vols", "Flat vols must be vols, at absolute strikes. Leave it out."
        )
    caps = []
    for group, quotes, terms in found:
        cap: dict[str, Any] = {"maturity": group.years, "strikes": [], "quotes": []}
        for quote in sorted(quotes, key=lambda quote: quote.strike.value.written):
            mid, bid, ask = (n and n.in_decimals(per_unit) for n in quote.numbers)
            vol = 0.5 * (bid + ask) if mid is None and bid and ask else mid
            if vol is None or (quote.strike.is_offset and quote.strike.value.written):
                source.account.skip(
                    quote.row, "it has no mid at an absolute strike or at the money"
                )
            elif quote.strike.is_offset:
                cap["atm_quote"] = vol
                cap |= {} if terms.forward is None else {"atm_strike": terms.forward}
            else:
                cap["strikes"].append(quote.strike.value.in_decimals(ladder.per_unit))
                cap["quotes"].append(vol)
        caps.append(cap)
    shifts = {terms.shift for _, _, terms in found} - {None}
    if len(shifts) > 1:
        source.account.ask(
            "shift", "The caps have several shifts, and can be stripped with only one."
        )
        source.account.stop_if_asking()
    shift = {"shift": shifts.pop()} if shifts else {}
    return {"quote_type": kind, "quote_unit": "decimal", **shift, "caps": caps}
