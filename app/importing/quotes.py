"""Which cells are a file's quotes, and whether they are prices or vols, in what unit."""

import re
import sys
from dataclasses import dataclass
from itertools import chain, pairwise

from app.adapters.markets import PER_UNIT
from app.importing.account import bad_parameter, unreadable
from app.importing.cells import BP, PERCENT, Cell, Number, text_of
from app.importing.expiries import Group
from app.importing.headings import PRICE_ROLES, VOL_ROLES, side_of
from app.importing.layout.records import Record
from app.importing.source import Source, typical
from app.importing.strikes import Strike, strike_of
from app.importing.vocabulary import Role
from app.importing.wording import BLACK, NORMAL, PRICES, VOLS, kind_in
from schemas.common import OptionType, QuoteType

# Vols with no unit that are typically above these are not in decimals.
LARGEST_BLACK, LARGEST_NORMAL, LARGEST_NORMAL_PERCENT = 3.0, 0.05, 3.0


@dataclass(slots=True, kw_only=True)
class Quote:
    """One option's numbers, as they are written."""

    row: int
    code: str | int  # what tells it from the other side's: a cell, or else its place in the row
    weight: float | None
    strike: Strike
    side: OptionType | None
    numbers: tuple[Number | None, ...]  # the mid, the bid and the ask

    @property
    def middle(self) -> float | None:
        """The mid as written, or None unless it is positive."""
        mid, bid, ask = (n.written if n else 0.0 for n in self.numbers)
        return 0.5 * (bid + ask) if 0.0 < bid <= ask else mid if mid > 0.0 else None


def quote_roles(source: Source) -> tuple[tuple[Role | None, ...], bool]:
    """Choose the columns of mid, bid and ask, and say whether they are known to be vols."""
    table, wanted = source.table, source.options.quote_type
    has = {role for role in (*PRICE_ROLES, *VOL_ROLES) if source.has(role)}
    if not has:
        raise unreadable("The file has strikes, but no quotes beside them.")
    roles: tuple[Role, ...] = PRICE_ROLES
    if _spreads_hold_vols(source):
        roles = (Role.VOL, Role.BID, Role.ASK)
    elif has & set(VOL_ROLES) and not (has & set(PRICE_ROLES) and wanted in (None, "price")):
        roles = VOL_ROLES
    is_vols = roles != PRICE_ROLES or wanted not in (None, "price")
    mid, bid, ask = (role if role in has else None for role in roles)
    if not (bid and ask):
        if mid is None:
            header, role = source.heading(bid or ask or Role.BID).text, roles[0]
            raise unreadable(
                "The file has only one side of each quote. Name the other with the parameter "
                f"`columns`, or take this one for the quote with `columns={role}:{header}`."
            )
        bid = ask = None
    elif not is_vols and table.header.layout != "grid":
        mid = None  # a last price is stale beside a bid and an ask
    if table.header.layout != "grid":
        used = " and ".join(repr(source.heading(role).text) for role in (mid, bid, ask) if role)
        source.account.note(f"Quotes are from {used}.")
    if mid and not is_vols and re.match("last|ltp|close", source.heading(mid).words):
        message = "The quotes are last prices, which may be stale. Bids and asks would be better."
        source.account.warn("last_prices", message)
    return (mid, bid, ask), is_vols


def quotes_of(source: Source, group: Group, roles: tuple[Role | None, ...]) -> list[Quote]:
    """Read a smile's quotes, and report each row that has none."""
    quotes = []
    for record in group.records:
        strike, code = strike_of(source, record), record.get(Role.OPTION_TYPE)
        numbers = tuple(source.number(record, role) if role else None for role in roles)
        if strike is None:
            source.account.skip(record.row.number, "it has no strike that can be read")
        elif any(numbers):
            weight = source.number(record, Role.WEIGHT)
            quote = Quote(
                row=record.row.number,
                code=record.slot.place if code == "" else sys.intern(text_of(code)),
                weight=weight.written if weight else None,
                strike=strike,
                side=_side(source, record, code),
                numbers=numbers,
            )
            quotes.append(quote)
        elif source.table.header.layout == "row_per_quote":
            source.account.skip(record.row.number, "it has no quote", None)
    return quotes


def quote_type_of(
    source: Source, smiles: list[list[Quote]], is_vols: bool, is_rates: bool
) -> QuoteType:
    """Settle whether the quotes are prices, Black vols or normal vols."""
    table, account = source.table, source.account
    if source.options.quote_type:
        return source.options.quote_type
    words = " | ".join([table.title, *(source.heading(role).text for role in VOL_ROLES)])
    if not is_vols and not (table.header.layout == "grid" or VOLS.search(words)):
        return "price"
    if not is_vols and not VOLS.search(words) and PRICES.search(words):
        return "price"
    if not is_vols and _fall_like_prices(smiles):
        if table.header.layout != "grid":
            return "price"
        if not VOLS.search(words):
            account.ask("quote_type", "The grid could hold a `price`, `black_vol` or `normal_vol`.")
    if bool(NORMAL.search(words)) != bool(BLACK.search(words)):
        return "normal_vol" if NORMAL.search(words) else "black_vol"
    if is_rates and _stated_unit(source, smiles) == BP:
        return "normal_vol"
    if (
        is_rates
        and not source.numbers(table.records + table.terms, Role.SHIFT)
        and source.options.shift is None
    ):
        what = "This is an ATM matrix of expiry by tenor, with no strikes. "
        is_matrix = all(q.strike.is_offset and len(own) == 1 for own in smiles for q in own)
        account.ask(
            "quote_type", what * is_matrix + "Vols of rates could be `black_vol` or `normal_vol`."
        )
    elif not is_vols and not VOLS.search(words):
        account.assume("quote_type", "The grid is taken to hold Black vols.")
    return "black_vol"


def per_unit_of(
    source: Source, smiles: list[list[Quote]], kind: QuoteType, is_rates: bool
) -> float:
    """Settle the unit of the quotes, as their number for each decimal unit."""
    if unit := PER_UNIT[source.options.quote_unit]:
        return unit
    if kind == "price":
        return source.heading(Role.PRICE).per_unit or source.heading(Role.BID).per_unit or 1.0
    if unit := _stated_unit(source, smiles):
        return unit
    size = typical(max(filter(None, (q.middle for q in s)), default=0.0) for s in smiles) or 0.0
    if kind == "black_vol":
        # Risk reversals and butterflies are small beside a vol.
        vols = (
            q
            for own in smiles
            for q in own
            if q.strike.pillar not in ("risk_reversal", "butterfly")
        )
        middle = typical(filter(None, (quote.middle for quote in vols))) or 0.0
        unit = PERCENT if middle > LARGEST_BLACK or size > 20.0 else 1.0
    elif is_rates and size > LARGEST_NORMAL:
        unit = BP if size > LARGEST_NORMAL_PERCENT else PERCENT
    if unit and unit != 1.0:
        name = "bp" if unit == BP else "percent"
        source.account.assume("quote_unit", f"From their size, vols are taken to be in {name}.")
    return unit or 1.0


def trend(quotes: list[Quote]) -> float:
    """1 if the quotes always rise with the strike, and -1 if they always fall."""
    points = sorted((q.strike.value.written, q.middle) for q in quotes if q.middle)
    steps = [(b > a) - (b < a) for (_, a), (_, b) in pairwise(points) if a != b]
    return sum(steps) / len(steps) if steps else 0.0


def _fall_like_prices(smiles: list[list[Quote]]) -> bool:
    """Prices span a range that no smile of vols does."""
    sizes = [list(filter(None, (quote.middle for quote in smile))) for smile in smiles]
    return (typical(max(own) / min(own) for own in sizes if own) or 0.0) > 6.0


def _stated_unit(source: Source, smiles: list[list[Quote]]) -> float | None:
    cells = (n.per_unit for smile in smiles for quote in smile for n in quote.numbers if n)
    headers = (source.heading(role).per_unit for role in (*VOL_ROLES, Role.BID))
    return next(filter(None, chain(cells, headers, [kind_in(source.table.title).per_unit])), None)


def _spreads_hold_vols(source: Source) -> bool:
    """Whether plain "bid" and "ask" lie on either side of a vol."""
    if not all(map(source.has, (Role.VOL, Role.BID, Role.ASK))):
        return False
    inside = 0
    for record in source.table.records:
        bid, vol, ask = (source.number(record, role) for role in (Role.BID, Role.VOL, Role.ASK))
        inside += bool(bid and vol and ask and 0.0 < bid.written <= vol.written <= ask.written)
    return 2 * inside > len(source.table.records)


def _side(source: Source, record: Record, code: Cell) -> OptionType | None:
    if source.options.option_codes:
        codes = [part.strip().casefold() for part in source.options.option_codes.split(",")]
        if len(codes) != 2:
            raise bad_parameter("option_codes", "Give a call's code and then a put's, as in `1,2`.")
        if text_of(code).casefold() in codes:
            return "call" if text_of(code).casefold() == codes[0] else "put"
        if side_of(code) and side_of(code) in map(side_of, codes):
            return "call" if side_of(code) == side_of(codes[0]) else "put"
    contract = source.contract(record)
    return side_of(code) or (contract.side if contract else None)
