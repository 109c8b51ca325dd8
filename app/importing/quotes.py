"""Which cells are a file's quotes, and whether they are prices or vols, in what unit."""

import re
from dataclasses import dataclass
from itertools import pairwise

from app.adapters.markets import PER_UNIT
from app.importing.account import unreadable
from app.importing.cells import BP, PERCENT, Number, text_of
from app.importing.expiries import Group
from app.importing.headings import PRICE_ROLES, VOL_ROLES, Role, side_of, unit_in
from app.importing.records import Record
from app.importing.source import Source, typical
from app.importing.strikes import Strike, strike_of
from schemas.common import OptionType, QuoteType

_NORMAL = re.compile(r"(?<!log)(?<!log[- ])normal|bachelier|\bbp ?vol|\bnvol", re.IGNORECASE)
_BLACK = re.compile(r"log[- ]?normal|black|shifted", re.IGNORECASE)
_VOLS = re.compile(r"\bvol(?!ume)|\biv\b|smile|skew|surface", re.IGNORECASE)
_PRICES = re.compile(r"\b(?:prices|premiums?|premia|call price|put price)\b", re.IGNORECASE)
# Vols with no unit that are typically above these are not in decimals.
LARGEST_BLACK, LARGEST_NORMAL, LARGEST_NORMAL_PERCENT = 3.0, 0.05, 3.0
_FLAGS: dict[str, OptionType] = {
    "1": "call",
    "true": "call",
    "0": "put",
    "-1": "put",
    "false": "put",
}


@dataclass(slots=True, kw_only=True)
class Quote:
    row: int
    block: int
    weight: float | None
    strike: Strike
    side: OptionType | None
    numbers: list[Number | None]  # the mid, the bid and the ask

    @property
    def middle(self) -> float | None:
        """As written; None unless it is positive."""
        mid, bid, ask = (n.written if n else 0.0 for n in self.numbers)
        return 0.5 * (bid + ask) if 0.0 < bid <= ask else mid if mid > 0.0 else None


def quote_roles(source: Source) -> tuple[tuple[Role | None, ...], bool]:
    """The columns of mid, bid and ask, and whether they are known to be vols."""
    table, wanted = source.table, source.options.quote_type
    has = {role for role in (*PRICE_ROLES, *VOL_ROLES) if source.cells(role)}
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
            raise unreadable("The file has only one side of each quote. Add the other, or the mid.")
        bid = ask = None
    elif not is_vols and table.layout != "grid":
        mid = None  # a last price is stale beside a bid and an ask
    if table.layout != "grid":
        used = " and ".join(repr(source.heading(role).text) for role in (mid, bid, ask) if role)
        source.account.note(f"Quotes are from {used}.")
    if mid and not is_vols and re.match("last|ltp|close", source.heading(mid).words):
        message = "The quotes are last prices, which may be stale. Bids and asks would be better."
        source.account.warn("last_prices", message)
    return (mid, bid, ask), is_vols


def quotes_of(source: Source, group: Group, roles: tuple[Role | None, ...]) -> list[Quote]:
    quotes = []
    for record in group.records:
        strike, numbers = (
            strike_of(source, record),
            [source.number(record, role) if role else None for role in roles],
        )
        if strike is None:
            source.account.skip(record.row, "it has no strike that can be read")
        elif any(numbers):
            weight = source.number(record, Role.WEIGHT)
            quote = Quote(
                row=record.row,
                block=record.block,
                weight=weight.written if weight else None,
                strike=strike,
                side=_side(source, record),
                numbers=numbers,
            )
            quotes.append(quote)
    return quotes


def quote_type_of(
    source: Source, smiles: list[list[Quote]], is_vols: bool, is_rates: bool
) -> QuoteType:
    table, account = source.table, source.account
    if source.options.quote_type:
        return source.options.quote_type
    words = " | ".join([table.title, *(source.heading(role).text for role in VOL_ROLES)])
    if not is_vols and not (table.layout == "grid" or _VOLS.search(words)):
        return "price"
    if not is_vols and not _VOLS.search(words) and _PRICES.search(words):
        return "price"
    if not is_vols and _fall_like_prices(smiles):
        if table.layout != "grid":
            return "price"
        if not _VOLS.search(words):
            account.ask("quote_type", "The grid could hold a `price`, `black_vol` or `normal_vol`.")
    if bool(_NORMAL.search(words)) != bool(_BLACK.search(words)):
        return "normal_vol" if _NORMAL.search(words) else "black_vol"
    if is_rates and _stated_unit(source, smiles) == BP:
        return "normal_vol"
    if is_rates and Role.SHIFT not in table.headings and source.options.shift is None:
        account.ask("quote_type", "Vols of rates could be `black_vol` or `normal_vol`.")
    elif not is_vols and not _VOLS.search(words):
        account.assume("quote_type", "The grid is taken to hold Black vols.")
    return "black_vol"


def per_unit_of(
    source: Source, smiles: list[list[Quote]], kind: QuoteType, is_rates: bool
) -> float:
    if unit := PER_UNIT[source.options.quote_unit]:
        return unit
    if kind == "price":
        return source.heading(Role.PRICE).per_unit or source.heading(Role.BID).per_unit or 1.0
    if unit := _stated_unit(source, smiles):
        return unit
    size = typical(max(filter(None, (q.middle for q in s)), default=0.0) for s in smiles) or 0.0
    if kind == "black_vol":
        middle = typical(filter(None, (quote.middle for smile in smiles for quote in smile))) or 0.0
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
    parts = [part for part in source.table.title.split(" | ") if not re.search(r"\d", part)]
    titles = (unit_in(p) for p in parts if _VOLS.search(p) and not re.search("(?i)strike|money", p))
    return next(filter(None, (*cells, *headers, *titles)), None)


def _spreads_hold_vols(source: Source) -> bool:
    """Whether plain "bid" and "ask" lie on either side of a vol."""
    if not {Role.VOL, Role.BID, Role.ASK} <= source.table.headings.keys():
        return False
    inside = 0
    for record in source.table.records:
        bid, vol, ask = (source.number(record, role) for role in (Role.BID, Role.VOL, Role.ASK))
        inside += bool(bid and vol and ask and 0.0 < bid.written <= vol.written <= ask.written)
    return 2 * inside > len(source.table.records)


def _side(source: Source, record: Record) -> OptionType | None:
    if (cell := record.cells.get(Role.OPTION_TYPE)) is not None:
        return side_of(cell) or _FLAGS.get(text_of(cell).lower())
    contract = source.contract(record)
    return contract.side if contract else None
