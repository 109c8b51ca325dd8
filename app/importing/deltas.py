"""Vols that are quoted by delta, brought to strikes by the caller's conventions."""

import math
from typing import NamedTuple

from app.importing.account import few
from app.importing.cells import text_of
from app.importing.expiries import Group
from app.importing.forwards import SmileTerms
from app.importing.labels import Pillar
from app.importing.quotes import Quote
from app.importing.source import Source
from app.importing.vocabulary import Role
from pricing.compiled import floats
from pricing.fx.conventions import BrokerQuotes, FxTerms
from pricing.fx.pillars import ROUNDING, pillar_smile
from pricing.notices import PricingError


class AtStrike(NamedTuple):
    """A vol at the strike that its delta stands for."""

    strike: float
    vols: list[float | None]  # the mid, the bid and the ask
    row: int


def ask_for_conventions(source: Source, smiles: list[list[Quote]]) -> None:
    """Ask for each convention that these quotes depend on. A file does not hold them."""
    options, ask = source.options, source.account.ask
    quotes = [quote for smile in smiles for quote in smile]
    kinds = {quote.strike.pillar for quote in quotes}
    if options.delta_type is None:
        ask(
            "delta_type",
            "The quotes are by delta, and need their conventions. Deltas could be `spot` or "
            "`forward`. (If they are at strikes, give `strike_type`.)",
        )
    if options.premium_adjusted is None:
        ask(
            "premium_adjusted",
            "Deltas may allow for a premium paid in the underlying (`true`); those of stocks do "
            "not.",
        )
    if options.atm_type is None and any(quote.strike.is_offset for quote in quotes):
        ask("atm_type", "ATM could be `delta_neutral` or the `forward`.")
    if options.strangle_type is None and "butterfly" in kinds:
        ask("strangle_type", "Butterflies could be `market` strangles or the `smile`'s own.")
    if any(_pillar(source, quote, 1.0) is None for quote in quotes if not quote.strike.is_offset):
        ask("option_type", "The deltas could be those of a `call` or of a `put`.")


def vols_at_strikes(
    source: Source,
    group: Group,
    quotes: list[Quote],
    terms: SmileTerms,
    spot: float | None,
    per_unit: float,
) -> list[AtStrike]:
    """Find each quote's strike. What has none is reported."""
    conventions = _conventions(source, group, terms, spot)
    in_percent = max(abs(quote.strike.value.written) for quote in quotes) > 1.0
    pillars = [_pillar(source, quote, 1.0 if in_percent else 100.0) for quote in quotes]
    vols = [[n and n.in_decimals(per_unit) for n in quote.numbers] for quote in quotes]
    mids = [_mid(*own) for own in vols]
    try:
        if any(pillar and pillar.kind in ("risk_reversal", "butterfly") for pillar in pillars):
            return _of_broker(
                source, group, conventions, list(zip(quotes, pillars, mids, strict=True))
            )
    except PricingError as error:
        for quote in quotes:
            source.account.skip(quote.row, f"its quotes make no smile. {error.message.rstrip('.')}")
        return []
    found = []
    for quote, pillar, own, mid in zip(quotes, pillars, vols, mids, strict=True):
        try:
            found.append(AtStrike(_strike(conventions, pillar, mid), own, quote.row))
        except PricingError:
            source.account.skip(quote.row, "no strike has its delta at its vol")
    # A call and a put whose deltas add up to 1 have one strike if they have one vol.
    return list({(each.strike, each.vols[0]): each for each in found}.values())


def _conventions(source: Source, group: Group, terms: SmileTerms, spot: float | None) -> FxTerms:
    options, factor = source.options, 1.0
    assert terms.forward is not None
    if options.delta_type == "spot" and options.dividend_yield is not None:
        factor = math.exp(-options.dividend_yield * group.years)
    elif options.delta_type == "spot" and spot and terms.discount:
        factor = terms.forward * terms.discount / spot
    elif options.delta_type == "spot":
        source.account.ask(
            "dividend_yield", "Spot deltas need the foreign rate, or the stock's yield."
        )
        source.account.stop_if_asking()
    return FxTerms(
        forward=terms.forward,
        expiry=group.years,
        delta_factor=factor,
        premium_adjusted=bool(options.premium_adjusted),
        delta_neutral=options.atm_type == "delta_neutral",
        market_strangles=options.strangle_type == "market",
    )


def _pillar(source: Source, quote: Quote, to_percent: float) -> Pillar | None:
    """None at the money, and where nothing says whether the delta is a call's or a put's."""
    strike = quote.strike
    if strike.is_offset:
        return None
    if strike.pillar and strike.pillar != "either":
        return Pillar(strike.pillar, strike.value.written)
    side = "put" if strike.value.written < 0.0 else quote.side or source.options.option_type
    if side is None and any(text_of(cell).startswith("-") for cell in source.cells(Role.STRIKE)):
        side = "call"
    return side and Pillar(side, abs(strike.value.written) * to_percent)


def _mid(mid: float | None, bid: float | None, ask: float | None) -> float:
    if mid is not None:
        return mid
    return math.nan if bid is None or ask is None else 0.5 * (bid + ask)


def _strike(conventions: FxTerms, pillar: Pillar | None, vol: float) -> float:
    if not (0.0 < vol * math.sqrt(conventions.expiry) < 10.0 and conventions.forward > 0.0):
        raise PricingError("no_strike", "The vol or the forward is out of range.")
    if pillar is None:
        return conventions.atm_strike(vol)
    if not (1e-2 <= pillar.delta < 100.0 and conventions.delta_factor > 0.0):
        raise PricingError("no_strike", "The delta is out of range.")
    delta = pillar.delta / (100.0 if pillar.kind == "call" else -100.0)
    return float(conventions.strikes(floats([delta]), floats([vol]))[0])


def _of_broker(
    source: Source,
    group: Group,
    conventions: FxTerms,
    quoted: list[tuple[Quote, Pillar | None, float]],
) -> list[AtStrike]:
    """A smile from its ATM vol, risk reversals and butterflies, as /v1/fx makes it."""
    mids = {pillar: mid for _, pillar, mid in quoted if math.isfinite(mid)}
    atm, row = mids.pop(None, math.nan), quoted[0][0].row
    _strike(conventions, None, atm)
    both = (
        p for p in mids if p and p.kind == "butterfly" and Pillar("risk_reversal", p.delta) in mids
    )
    deltas = sorted(pillar.delta for pillar in both if 0.0 < pillar.delta < 50.0)
    if len(mids) > 2 * len(deltas):
        source.account.skip(row, "a risk reversal or a butterfly has no partner, and was left out")
    if len(quoted) > len(mids) + 1 + sum(not math.isfinite(mid) for _, _, mid in quoted):
        raise PricingError("repeated_quotes", f"Several rows are of {few([group.id])}.")
    quotes = BrokerQuotes(
        atm,
        floats(deltas) / 100.0,
        floats([mids[Pillar("risk_reversal", delta)] for delta in deltas]),
        floats([mids[Pillar("butterfly", delta)] for delta in deltas]),
    )
    smile = pillar_smile(conventions, quotes)
    if smile.worst_error > ROUNDING * atm:
        message = (
            f"Smile {group.id!r}: no smile without arbitrage meets its quotes, and the one "
            "returned "
            f"misses by {100.0 * smile.worst_error:.2g} vol points. Check `strangle_type`."
        )
        source.account.warn("quotes_not_met", message)
    pairs = zip(smile.strikes.tolist(), smile.vols.tolist(), strict=True)
    return [AtStrike(strike, [vol, None, None], row) for strike, vol in pairs]
