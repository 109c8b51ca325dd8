"""A market as undiscounted call prices, in units that make its expiries comparable."""

from dataclasses import dataclass

import numpy as np

from pricing.compiled import Floats, Ints
from pricing.market.dividends import Dividend
from pricing.market.layout import DISCOUNT, EXPIRY, FORWARD, SHIFT
from pricing.market.one_underlying import check_one_underlying
from pricing.market.quotes import Market
from pricing.notices import InputError, Notice

_DIFFERENT_SWAPS = Notice(
    "calendar_not_checked",
    "Smiles with a tenor are each on a swap or a period of their own, so each was checked alone. A "
    "total variance that falls from one to the next is no arbitrage.",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class CallPrices:
    """A market's quotes as call prices that can be compared across expiries.

    Arrays have an entry for each column of the market. A strike is given as its distance from
    the forward, and it and the prices are divided by `units`.
    """

    strikes: Floats
    mids: Floats
    bids: Floats  # intrinsic value where there is none
    asks: Floats  # infinite where there is none
    units: Floats
    discounts: Floats
    barriers: Floats  # where a put is worthless; -inf for normal vols
    # The columns of each expiry by strike, in runs of increasing expiry that share an underlying.
    surfaces: list[list[Ints]]
    notices: list[Notice]

    @property
    def intrinsic(self) -> Floats:
        return np.maximum(-self.strikes, 0.0)


def book_of(market: Market, of_swaps: bool = False) -> CallPrices:
    """Lay a market out for checking. Smiles `of_swaps` share no underlying."""
    numbers = [number for number in market.usable() if market.smile(number).strikes.size]
    terms = market.terms
    notices, is_surface = _as_one_underlying(terms[numbers], market.dividends)
    if of_swaps:
        notices, is_surface = [_DIFFERENT_SWAPS] if len(numbers) > 1 else [], False
    rows = np.zeros((7, market.indices.size))
    by_expiry: dict[float, list[Ints]] = {}
    for number in numbers:
        quotes, span = market.smile(number), market.span(number)
        where = (quotes.strikes, quotes.forward, quotes.expiry)
        unit = (
            quotes.forward
            if is_surface
            else float(np.abs([*quotes.strikes, quotes.forward]).max()) or 1.0
        )
        strikes = (quotes.strikes - quotes.forward) / unit
        mids, bids, asks = (
            np.exp(quotes.convention.log_prices(vols, *where)) / unit
            for vols in (quotes.vols, quotes.bids, quotes.asks)
        )
        prices = [mids, np.nan_to_num(bids, nan=0.0), np.where(np.isnan(asks), np.inf, asks)]
        barrier = (
            -np.inf if quotes.convention.normal else -(quotes.forward + terms[number, SHIFT]) / unit
        )
        rows[0, span], rows[1:4, span] = strikes, np.maximum(-strikes, 0.0) + prices
        rows[4:, span] = [[unit], [terms[number, DISCOUNT]], [barrier]]
        by_expiry.setdefault(quotes.expiry if is_surface else number, []).append(
            np.arange(span.start, span.stop)
        )
    merged = [np.concatenate(by_expiry[key]) for key in sorted(by_expiry)]
    expiries = [columns[rows[0, columns].argsort(kind="stable")] for columns in merged]
    return CallPrices(
        strikes=rows[0],
        mids=rows[1],
        bids=rows[2],
        asks=rows[3],
        units=rows[4],
        discounts=rows[5],
        barriers=rows[6],
        surfaces=[expiries] if is_surface else [[columns] for columns in expiries],
        notices=notices,
    )


def _as_one_underlying(terms: Floats, dividends: tuple[Dividend, ...]) -> tuple[list[Notice], bool]:
    try:
        if (terms[:, FORWARD] >= 1e-15).all() and not terms[:, SHIFT].any():
            notices = check_one_underlying(
                [(row[EXPIRY], row[FORWARD]) for row in terms.tolist()], dividends
            )
            if not any(notice.code == "irregular_forwards" for notice in notices):
                return [], True
    except InputError:
        pass
    message = (
        "The forwards are not those of one underlying with a positive price, so each smile was "
        "checked alone. For calendar arbitrage, send one underlying at a time."
    )
    return [Notice("calendar_not_checked", message)] if len(terms) > 1 else [], False
