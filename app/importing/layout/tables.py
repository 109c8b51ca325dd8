"""Joining the blocks that make one market: sections, bids and asks, strikes and forwards."""

import re
from dataclasses import dataclass, field, replace

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES, QUOTE_ROLES, Heading, side_of
from app.importing.labels import offset_label
from app.importing.layout.grids import part_named
from app.importing.layout.records import Record, Table
from app.importing.vocabulary import Role
from app.importing.wording import OF_STRIKES, QuoteWords, kind_in

# Blocks are rivals if more than this share of one's options are in the other.
MOST_REPEATS = 0.2
MOST_TABLES = 100
# Strikes of one underlying overlap. Two ranges are of two if this factor lies between them.
APART = 2.0
# Sections saved a few minutes apart may have spots that differ by this share.
SPOT_DRIFT = 0.01
# Forwards or spots that differ by this share are not of one underlying at one time.
LEVEL_GAP = 0.1


@dataclass(slots=True)
class _Joined:
    """Blocks that belong together, and what another must agree with to join them."""

    blocks: list[Table]
    words: QuoteWords
    reach: tuple[float, float] | None
    options: set[int] = field(default_factory=set)


def tables_of(blocks: list[Table]) -> list[Table]:
    """Join blocks into tables of quotes. Two tables are two markets, or two views of one."""
    quoted = _with_strikes([block for block in blocks if block.header.contents != "terms"])
    for block in quoted:
        _describe(block)
    if not all(map(_is_matrix, quoted)):  # an unexplained matrix beside smiles could be anything
        quoted = [
            b
            for b in quoted
            if not _is_matrix(b) or "atm" in b.title.lower() or kind_in(b.title).are_vols
        ]
    joined: list[_Joined] = []
    for block in quoted:
        options = {_key(record) for record in block.records} if len(quoted) > 1 else set()
        own = _Joined([block], _words(block), _reach(block) if options else None, options)
        if other := next((other for other in joined if _belongs(own, other)), None):
            other.blocks.append(block)
            other.options |= options
        elif len(joined) < MOST_TABLES:
            joined.append(own)
    terms = [b for b in blocks if b.header.contents == "terms" and Role.FORWARD in b.headings]
    terms += [
        b
        for b in blocks
        if b.header.contents == "terms"
        and b.header.layout == "grid"
        and Role.FORWARD not in b.headings
    ]
    return [_merged(each.blocks, terms) for each in joined]


def _with_strikes(blocks: list[Table]) -> list[Table]:
    """Give a grid the strikes in a matrix of the same shape. One with none is left out."""
    matrices = [
        block for block in blocks if block.header.layout == "grid" and _holds_strikes(block)
    ]
    strikes = (
        {at: r.own(Role.PRICE) for at, r in _by_position(matrices[0]).items()}
        if len(matrices) == 1
        else {}
    )
    kept, is_paired = [], False
    for block in blocks:
        is_grid = block.header.layout == "grid" and all(
            block is not other for other in matrices[:1]
        )
        placed = _by_position(block) if strikes and is_grid else {}
        if placed and len(placed.keys() & strikes) > (1.0 - MOST_REPEATS) * max(
            len(placed), len(strikes)
        ):
            records = [r.with_cells({Role.STRIKE: strikes.get(at, "")}) for at, r in placed.items()]
            header = replace(block.header, slots=[records[0].slot], has_own_strikes=True)
            kept.append(replace(block, header=header, records=records))
            is_paired = True
        elif block.header.layout != "grid" or block.records[0].own(Role.STRIKE) != "":
            kept.append(block)
    return [block for block in kept if not (is_paired and block is matrices[0])]


def _holds_strikes(block: Table) -> bool:
    """Whether its caption speaks only of strikes, and its cells rise or fall as strikes do."""
    said = f"{block.sheets[0]} {block.caption} {text_of(block.header.row.filled[0])}"
    if "strike" not in said.lower() or kind_in(said).are_vols is not None:
        return False
    expiry = _expiry_of(block.records[0])
    cells = [record.own(Role.PRICE) for record in block.records if _expiry_of(record) == expiry]
    values = [number.written for cell in cells if (number := any_number(cell))]
    return sorted(set(values)) in (values, values[::-1])


def _expiry_of(record: Record) -> tuple[Cell, ...]:
    return tuple(record.get(role) for role in EXPIRY_ROLES)


def _by_position(block: Table) -> dict[tuple[object, int], Record]:
    """A grid's records, by expiry and by their distance along the strikes' side."""
    top, left = block.header.row.number, block.header.slots[0].columns.get(Role.PRICE, 0)
    is_across = Role.EXPIRY in block.header.slots[0].fixed
    return {
        (
            _expiry_of(r)[1:2] if is_across else _expiry_of(r),
            r.row.number - top if is_across else r.slot.columns.get(Role.PRICE, 0) - left,
        ): r
        for r in block.records
    }


def _describe(block: Table) -> None:
    """Part a grid's words into those about its strikes and those about its quotes."""
    header = block.header
    if header.layout != "grid" or header.has_own_strikes:
        return
    taken = {column for slot in header.slots for column in slot.columns.values()} - {header.labels}
    corner = [text_of(c) for at, c in enumerate(header.row.cells) if c != "" and at not in taken]
    corner += [
        h.text for h in header.headings if OF_STRIKES.search(h.text) and h.role is not Role.FORWARD
    ]
    parts = [*block.title.split(" | "), *corner]
    of_strikes = [p for p in parts if OF_STRIKES.match(p) or (p in corner and OF_STRIKES.search(p))]
    block.title = " | ".join(part for part in parts if part not in of_strikes)
    by_delta = ["delta"] * any(
        "delta" in part.lower() and "sticky" not in part.lower() for part in parts
    )
    block.headings[Role.STRIKE] = Heading(Role.STRIKE, " ".join(of_strikes + by_delta))
    labels = dict.fromkeys(text_of(record.own(Role.STRIKE)) for record in block.records[:2000])
    across = [
        text_of(slot.fixed[Role.STRIKE]) for slot in header.slots if Role.STRIKE in slot.fixed
    ]
    block.columns[Role.STRIKE.value] = list(dict.fromkeys(across) or labels)


def _is_matrix(block: Table) -> bool:
    return all(slot.fixed.get(Role.STRIKE) == "ATM" for slot in block.header.slots)


def _part(record: Record) -> Role | None:
    """The side of the market that a grid's record holds alone."""
    roles = [role for role in QUOTE_ROLES if role in record.slot.columns]
    return roles[0] if roles in ([Role.BID], [Role.ASK]) else None


def _key(record: Record) -> int:
    return hash((record.option(), record.get(Role.VALUATION_DATE), _part(record)))


def _words(block: Table) -> QuoteWords:
    return kind_in(
        " | ".join(
            [block.title, *(h.text for h in block.headings.values() if h.role in QUOTE_ROLES)]
        )
    )


def _reach(block: Table) -> tuple[float, float] | None:
    cells = {record.own(Role.STRIKE) for record in block.records}
    strikes = [n.written for cell in cells if not offset_label(cell) and (n := any_number(cell))]
    return (min(strikes), max(strikes)) if len(strikes) > 2 and min(strikes) > 0.0 else None


def _belongs(own: _Joined, other: _Joined) -> bool:
    block, first = own.blocks[0], other.blocks[0]
    one, another = block.records[0], first.records[0]
    if own.words.contradicts(other.words):
        return False
    if _is_matrix(block) != _is_matrix(first):  # an ATM matrix and its cube, on any sheets
        return bool(one.get(Role.TENOR) and another.get(Role.TENOR))
    is_elsewhere = block.sheets != first.sheets and not (_is_part(block) and _is_part(first))
    if is_elsewhere or _form(block) != _form(first):
        return False
    if any(one.get(role) != another.get(role) for role in (Role.UNDERLYING, Role.VALUATION_DATE)):
        return True  # the selection parts them again
    spots = [n.written for r in (one, another) if (n := any_number(r.facts.get(Role.SPOT, "")))]
    if len(spots) == 2 and abs(spots[0] - spots[1]) > SPOT_DRIFT * abs(spots[0]):
        return False
    # Sections by expiry may have forwards far apart, but tables that each begin afresh may not.
    is_afresh = block.header.has(*EXPIRY_ROLES) and block.caption and not block.has_heading
    if is_afresh and not one.get(Role.TENOR):
        for role in (Role.FORWARD, Role.SPOT):
            levels = [n.written for r in (one, another) if (n := any_number(r.get(role)))]
            if levels and max(levels) > (1.0 + LEVEL_GAP) * min(levels) > 0.0:
                return False
    if own.reach and other.reach:
        (low, high), (other_low, other_high) = own.reach, other.reach
        if low > APART * other_high or other_low > APART * high:
            return False
    return len(own.options & other.options) <= MOST_REPEATS * len(own.options)


def _form(block: Table) -> object:
    """What a chain quotes; or whether a grid's strikes have a unit, and are deltas."""
    if block.header.layout != "grid":
        return block.headings.keys() & set(QUOTE_ROLES)
    labels = [slot.fixed.get(Role.STRIKE, "") for slot in block.header.slots]
    labels.append(block.records[0].own(Role.STRIKE))
    has_unit = any(number.per_unit for cell in labels if (number := any_number(cell)))
    return has_unit, Role.STRIKE in block.headings and "delta" in block.headings[Role.STRIKE].words


def _is_part(block: Table) -> bool:
    """Whether a sheet's name says which part of a market it holds."""
    name = block.sheets[0]
    has_side = side_of(name) or re.search("(?i)(?<![a-z])(call|put)", name)
    return bool(part_named(name) or has_side or is_expiry_like(name))


def _merged(blocks: list[Table], terms: list[Table]) -> Table:
    # The smiles, and not an ATM matrix, say what the strikes are.
    first, *others = sorted(blocks, key=_is_matrix)
    table = replace(
        first, records=[record for block in (first, *others) for record in block.records]
    )
    table.sheets = list(dict.fromkeys(block.sheets[0] for block in blocks))
    table.title = " | ".join(dict.fromkeys(p for b in blocks[:50] for p in b.title.split(" | ")))
    for block in others:
        for heading in block.headings.values():
            if heading.role not in table.headings or block.header is not first.header:
                table.recognise(heading)
    for block in terms:
        table.terms = table.terms + block.records
        for heading in block.headings.values():
            table.headings.setdefault(heading.role, heading)
    _drop_lone_tenor(table)
    if first.header.layout == "grid" and any(_part(block.records[0]) for block in blocks):
        table.records = _with_spreads(table.records)
    return table


def _drop_lone_tenor(table: Table) -> None:
    """A swap's length that only a title's words give is needed only to tell sections apart."""
    if Role.TENOR not in table.headings or table.headings[Role.TENOR].rank == BY_CONTENTS:
        facts = {id(record.facts): record.facts for record in table.records}.values()
        if len({own.get(Role.TENOR) for own in facts}) == 1:
            for own in facts:
                own.pop(Role.TENOR, None)


def _with_spreads(records: list[Record]) -> list[Record]:
    """Grids of mids, bids and asks, as one. A side alone stands for the quote."""
    if len(parts := set(map(_part, records))) == 1 and (part := parts.pop()):
        return [r.with_cells({part: "", Role.PRICE: r.own(part)}) for r in records]
    merged: dict[object, Record] = {}
    for record in records:
        key = (record.option(), record.get(Role.VALUATION_DATE))
        quotes = {role: cell for role in QUOTE_ROLES if (cell := record.own(role)) != ""}
        merged[key] = merged[key].with_cells(quotes) if key in merged else record
    return list(merged.values())
