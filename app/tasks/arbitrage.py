"""/v1/arbitrage: check quotes for static arbitrage, and repair them."""

import math
from functools import partial
from typing import Any

import numpy as np
import orjson

from app.adapters.markets import cleaned_market
from app.adapters.model_type import dividend_fields
from app.adapters.sabr_cube import tenor_of
from app.protocol.problems import bad_field
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import dropped_view, messages, smile_notices
from pricing.compiled import Floats
from pricing.market.arbitrage.blocks import block_notices
from pricing.market.arbitrage.call_prices import CallPrices, book_of
from pricing.market.arbitrage.detection import Trade, arbitrages_at_mid, arbitrages_through_spread
from pricing.market.arbitrage.repair import repaired_vols, spreads_around
from pricing.market.quotes import Market, NormalVols, Quotes, Weighting
from pricing.notices import PricingError
from schemas import market as wire
from schemas.arbitrage import ArbitrageReply, ArbitrageRequest, CheckedSmile, QuoteName, Violation
from schemas.common import Label


def plan_arbitrage(request: ArbitrageRequest) -> Plan:
    """Plan the search for arbitrage in a market, and its repair."""
    quotes = sum(len(smile.strikes) for smile in request.market.smiles)
    return Plan(5e-5 * quotes + 0.01 * request.repair, [partial(_arbitrage, request)])


def _arbitrage(request: ArbitrageRequest) -> bytes:
    market = cleaned_market(request.market, Weighting.EQUAL, NormalVols.IF_FORWARD_NEEDS)
    if not any(market.smile(number).strikes.size for number in market.usable()):
        raise bad_field(
            "too_few_quotes", "No quote is usable. Give positive ones.", "market", "smiles"
        )
    of_swaps = any(math.isfinite(tenor_of(smile)) for smile in request.market.smiles)
    book, ids = book_of(market, of_swaps), [smile.id for smile in request.market.smiles]
    at_mid, through_spread = arbitrages_at_mid(book, book.mids), arbitrages_through_spread(book)
    smiles: list[CheckedSmile] = [
        {"id": label, "dropped": dropped_view(market.dropped.get(number, []))}
        for number, label in enumerate(ids)
    ]
    for number, error in market.errors.items():
        smiles[number]["error"] = messages([error])[0]
    has_spreads = any(np.isfinite(book.asks[columns]).any() for s in book.surfaces for columns in s)
    reply: ArbitrageReply = {
        "arbitrage_free": not at_mid,
        "arbitrage_free_through_spread": not through_spread if has_spreads else None,
        "violations": _violations(at_mid, through_spread, book, market, ids),
        "smiles": smiles,
        "warnings": messages(book.notices + smile_notices(market, ids)),
    }
    del at_mid, through_spread
    if not request.repair:
        return encode(reply)
    try:
        vols = repaired_vols(market, book)
    except PricingError as error:
        reply["warnings"] += messages([error])
        return encode({**reply, "repaired": None})
    reply["warnings"] += messages(block_notices(book))
    reply["changes"] = [
        {
            **_name(column, market, ids),
            "old_vol": market.vols[column],
            "new_vol": vols[column],
        }
        for column in np.flatnonzero(vols != market.vols).tolist()
    ]
    return encode({**reply, "repaired": _market_of(vols, market, request.market)})


def _name(column: int, market: Market, ids: list[Label]) -> QuoteName:
    smile = market.owner(column)
    return {
        "smile": smile,
        "id": ids[smile],
        "expiry": market.expiries[smile],
        "index": int(market.indices[column]),
        "strike": market.strikes[column],
    }


def _violations(
    at_mid: list[Trade],
    through_spread: list[Trade],
    book: CallPrices,
    market: Market,
    ids: list[Label],
) -> Any:
    """The list as JSON, largest first. There may be more than quotes, so each is encoded alone."""
    text = bytearray(b"[")
    for trades, is_spread in ((through_spread, True), (at_mid, False)):
        prices = (book.bids, book.asks) if is_spread else (book.mids, book.mids)
        sizes = [t.profit(*prices) * book.units[t.sold] * book.discounts[t.sold] for t in trades]
        for place in np.argsort(np.negative(sizes), kind="stable").tolist():
            text += encode(_violation(trades[place], is_spread, sizes[place], market, ids)) + b","
    text[max(len(text) - 1, 1) :] = b"]"
    return orjson.Fragment(bytes(text))


def _violation(
    trade: Trade, through_spread: bool, size: float, market: Market, ids: list[Label]
) -> Violation:
    return {
        "type": trade.kind,
        "level": "spread" if through_spread else "mid",
        "size": size,
        "quotes": [
            {**_name(column, market, ids), "quantity": amount}
            for column, amount in ((trade.sold, -1.0), *trade.bought)
        ],
    }


def _market_of(vols: Floats, market: Market, given: wire.Market) -> dict[str, object]:
    smiles = [
        {
            "id": given.smiles[number].id,
            "expiry": quotes.expiry,
            **({} if (tenor := given.smiles[number].tenor) is None else {"tenor": tenor}),
            "forward": quotes.forward,
            "discount": quotes.discount,
            "quote_type": f"{quotes.convention.name}_vol",
            "quote_unit": "decimal",
            "shift": given.smiles[number].shift or 0.0,
            "strikes": quotes.strikes.tolist(),
            **({"strike_unit": "decimal"} if given.smiles[number].strike_unit else {}),
            "quotes": vols[market.span(number)].tolist(),
            **_spreads_of(vols[market.span(number)], quotes),
            **({"weights": quotes.weights.tolist()} if given.smiles[number].weights else {}),
        }
        for number in market.usable()
        if (quotes := market.smile(number)).strikes.size
    ]
    return {"smiles": smiles, "spot": given.spot, **dividend_fields(market.dividends)}


def _spreads_of(vols: Floats, quotes: Quotes) -> dict[str, list[float]]:
    if np.isnan(quotes.bids).all() and np.isnan(quotes.asks).all():
        return {}
    bids, asks = spreads_around(vols, quotes)
    return {"bids": bids.tolist(), "asks": asks.tolist()}
