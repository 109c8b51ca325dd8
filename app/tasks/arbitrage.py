"""/v1/arbitrage: check quotes for static arbitrage, and repair them."""

import io
import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Literal, cast

import numpy as np

from app.adapters.markets import cleaned_market
from app.adapters.model_type import dividend_fields
from app.adapters.sabr_cube import tenor_of
from app.protocol.problems import bad_field
from app.tasks.shared.plan import Plan, encode
from app.tasks.shared.reply_fields import dropped_view, messages, smile_notices
from pricing.compiled import Floats
from pricing.market.arbitrage.blocks import block_notices
from pricing.market.arbitrage.call_prices import CallPrices, book_of
from pricing.market.arbitrage.detection import arbitrages_at_mid, arbitrages_through_spread
from pricing.market.arbitrage.repair import repaired_vols, spreads_around
from pricing.market.arbitrage.trades import NO_COLUMN, TradeKind, Trades
from pricing.market.quotes import Market, NormalVols, Quotes, Weighting
from pricing.notices import PricingError
from schemas import market as wire
from schemas.arbitrage import ArbitrageReply, ArbitrageRequest, CheckedSmile, QuoteName, Violation
from schemas.common import Label

VIOLATIONS_AT_ONCE = 1_000
_LIST_OPENS = b'"violations":['
_TYPES: dict[int, Literal["call_spread", "butterfly", "calendar"]] = {
    TradeKind.CALL_SPREAD: "call_spread",
    TradeKind.BUTTERFLY: "butterfly",
    TradeKind.CALENDAR: "calendar",
}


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
    names = _QuoteNames(market, ids)
    reply: ArbitrageReply = {
        "arbitrage_free": not at_mid.sold.size,
        "arbitrage_free_through_spread": not through_spread.sold.size if has_spreads else None,
        "violations": [],
        "smiles": smiles,
        "warnings": messages(book.notices + smile_notices(market, ids)),
    }
    if request.repair:
        _add_repair(reply, request.market, market, book, names)
    violations = chain(
        _violations(through_spread, "spread", book, names), _violations(at_mid, "mid", book, names)
    )
    return _with_violations(encode(reply), violations)


class _QuoteNames:
    """Names quotes by their columns in a market."""

    def __init__(self, market: Market, ids: list[Label]) -> None:
        self._owners, self._ids = np.arange(len(market)).repeat(market.counts).tolist(), ids
        self._expiries, self._strikes = market.expiries.tolist(), market.strikes.tolist()
        self._indices = market.indices.tolist()

    def __getitem__(self, column: int) -> QuoteName:
        smile = self._owners[column]
        return {
            "smile": smile,
            "id": self._ids[smile],
            "expiry": self._expiries[smile],
            "index": self._indices[column],
            "strike": self._strikes[column],
        }


def _add_repair(
    reply: ArbitrageReply, given: wire.Market, market: Market, book: CallPrices, names: _QuoteNames
) -> None:
    try:
        vols = repaired_vols(market, book)
    except PricingError as error:
        reply["warnings"] += messages([error])
        reply["repaired"] = None
        return
    reply["warnings"] += messages(block_notices(book))
    reply["changes"] = [
        {**names[column], "old_vol": market.vols.item(column), "new_vol": vols.item(column)}
        for column in np.flatnonzero(vols != market.vols).tolist()
    ]
    reply["repaired"] = cast(wire.Market, _market_of(vols, market, given))


def _violations(
    trades: Trades, level: Literal["mid", "spread"], book: CallPrices, names: _QuoteNames
) -> Iterator[list[Violation]]:
    """Yield the trades, largest first, a few at a time."""
    prices = (book.bids, book.asks) if level == "spread" else (book.mids, book.mids)
    sizes = trades.profits(*prices) * book.units[trades.sold] * book.discounts[trades.sold]
    order = np.argsort(-sizes, kind="stable")
    for first in range(0, order.size, VIOLATIONS_AT_ONCE):
        chosen = order[first : first + VIOLATIONS_AT_ONCE]
        fields = (field.tolist() for field in (*trades.where(chosen), sizes[chosen]))
        yield [
            {
                "type": _TYPES[kind],
                "level": level,
                "size": size,
                "quotes": [
                    {**names[column], "quantity": amount}
                    for column, amount in zip([sold, *bought], [-1.0, *amounts], strict=True)
                    if column != NO_COLUMN
                ],
            }
            for kind, sold, bought, amounts, _, size in zip(*fields, strict=True)
        ]


def _with_violations(reply: bytes, violations: Iterable[list[Violation]]) -> bytes:
    """Fill a reply's empty list. It may be many times the request, so it is held only as text."""
    split, text = reply.index(_LIST_OPENS) + len(_LIST_OPENS), io.BytesIO()
    text.write(reply[:split])
    for number, some in enumerate(violations):
        text.write(b"," * bool(number) + encode(some)[1:-1])
    text.write(memoryview(reply)[split:])
    return text.getvalue()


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
