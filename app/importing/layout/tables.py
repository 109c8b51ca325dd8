"""Joining the blocks that make one market: sections, bids and asks, strikes and forwards."""

from collections import Counter
from dataclasses import dataclass, field, replace

from app.importing.cells import any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.headings import QUOTE_ROLES, Heading, side_of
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


@dataclass(slots=True)
class _Joined:
    """Blocks that belong together, and what another must agree with to join them."""

    blocks: list[Table]
    words: QuoteWords
    reach: tuple[float, float] | None
    options: set[int] = field(default_factory=set)


def tables_of(blocks: list[Table]) -> list[Table]:
    """The file's tables of quotes. More than one are different markets, or different views of one."""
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
    """Give a matrix with no labels the strikes of a matrix of the same shape."""
    matrices = [block for block in blocks if block.header.contents == "strikes"]
    kept = []
    for block in blocks:
        is_bare = block.header.layout == "grid" and block.records[0].own(Role.STRIKE) == ""
        if block.header.contents == "quotes" and not is_bare:
            kept.append(block)
        elif block.header.contents == "quotes" and len(matrices) == 1:
            strikes = {at: r.own(Role.PRICE) for at, r in _by_position(matrices[0]).items()}
            placed = _by_position(block)
            if 2 * len(placed.keys() & strikes) > len(placed):
                records = [
                    r.with_cells({Role.STRIKE: strikes.get(at, "")}) for at, r in placed.items()
                ]
                kept.append(replace(block, records=records))
    return kept


def _by_position(block: Table) -> dict[tuple[object, int], Record]:
    top = block.header.row.number
    return {(r.own(Role.EXPIRY), r.row.number - top): r for r in block.records}


def _describe(block: Table) -> None:
    """Part a grid's words into those about its strikes and those about its quotes."""
    header = block.header
    if header.layout != "grid":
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
    if block.sheets != first.sheets and not (_is_part(block) and _is_part(first)):
        if not (
            _is_matrix(block) != _is_matrix(first)
            and one.get(Role.TENOR)
            and another.get(Role.TENOR)
        ):
            return False
    if own.words.contradicts(other.words) or (block.header.layout == "grid") != (
        first.header.layout == "grid"
    ):
        return False
    if _is_matrix(block) != _is_matrix(first):
        return bool(one.get(Role.TENOR) and another.get(Role.TENOR))
    if block.header.layout != "grid" and _quote_roles(block) != _quote_roles(first):
        return False
    if block.header.layout == "grid" and _strike_form(block) != _strike_form(first):
        return False
    if any(one.get(role) != another.get(role) for role in (Role.UNDERLYING, Role.VALUATION_DATE)):
        return True  # the selection parts them again
    spots = Counter(record.facts.get(Role.SPOT) for record in (one, another))
    if len(spots) > 1 and None not in spots:
        return False
    if own.reach and other.reach:
        if own.reach[0] > APART * other.reach[1] or other.reach[0] > APART * own.reach[1]:
            return False
    return len(own.options & other.options) <= MOST_REPEATS * len(own.options)


def _quote_roles(block: Table) -> set[Role]:
    return block.headings.keys() & set(QUOTE_ROLES)


def _strike_form(block: Table) -> tuple[bool, bool]:
    """Whether the strikes carry a unit, and whether they are deltas."""
    number = any_number(block.records[0].own(Role.STRIKE))
    is_atm = offset_label(block.records[0].own(Role.STRIKE)) is not None
    return is_atm or bool(number and number.per_unit), "delta" in block.headings[Role.STRIKE].words


def _is_part(block: Table) -> bool:
    """Whether a sheet's name says which part of a market it holds."""
    name = block.sheets[0]
    has_side = any(side_of(word) for word in ("call", "put") if word in name.lower()) or side_of(
        name
    )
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
    if first.header.layout == "grid" and any(_part(block.records[0]) for block in blocks):
        table.records = _with_spreads(table.records)
    return table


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
