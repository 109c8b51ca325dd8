"""Splitting a sheet into blocks: runs of rows under one header and one heading."""

from collections import Counter
from dataclasses import dataclass, field, replace

from app.importing.cells import Cell, any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.files.sheets import Row, Sheet, file_too_large
from app.importing.headings import BY_CONTENTS, EXPIRY_ROLES, QUOTE_ROLES, is_total
from app.importing.layout.columns import has_numbers
from app.importing.layout.context import Context
from app.importing.layout.facts import DATED_ROLES, facts_in
from app.importing.layout.headers import Place, Sampler, gap_between_tables, header_at
from app.importing.layout.hints import Hints, in_columns
from app.importing.layout.records import ByRole, Header, Record, Slot, Table
from app.importing.layout.rows import records_in, sums_up, take_terms
from app.importing.vocabulary import Role
from schemas import limits

# So many rows above a block are read as its title. Past them, only rows of words can be headers.
TITLE_ROWS = 60
MOST_RECORDS, MOST_BLOCKS, MOST_ABREAST = 2 * limits.FILE_ROWS, 2 * limits.SMILES, 30
# Trying a row as a header is slow, so one file gets only so many cells of that.
MOST_HEADER_CELLS = 30_000
_TOTALS = "it sums up other rows"
_TOO_WIDE = "it has more cells than the header. Put quotes round any that hold a separator"
_STRAY = "its numbers have no strike that can be read. If they are a table, give its `range`"


@dataclass(slots=True)
class Found:
    """What a file's sheets hold, and how much work they have taken."""

    blocks: list[Table] = field(default_factory=list)
    # The numbers of the rows that were not read: by sheet, reason, and whether to warn.
    unread: dict[tuple[str, str, bool], list[int]] = field(default_factory=dict)
    levels: list[Cell] = field(default_factory=list)  # numbers that follow a name in a title
    records: int = 0
    header_cells: int = 0


def find_blocks(sheet: Sheet, hints: Hints, found: Found) -> None:
    """Add a sheet's blocks to those found."""
    rows = [Row.of(0, []), *sheet.rows] if hints.options.header_row == 0 else sheet.rows
    name = Row.of(-1, [sheet.name])  # it is read as the first title
    _Walk(sheet, hints, found, Context(hints, sheet.name), [name]).down(rows)


def _is_other_instrument(row: Row, header: Header) -> bool:
    """Whether a row with no strike still follows a chain's header, as that of a future does."""
    columns = header.slots[0].columns
    if (
        header.layout == "grid"
        or header.contents == "terms"
        or len(row.cells) != len(header.row.cells)
    ):
        return False
    is_dated = any(is_expiry_like(row.at(columns[role])) for role in DATED_ROLES if role in columns)
    is_full = 2 * len(row.filled) > len(header.row.filled)
    return is_dated and is_full and sum(any_number(cell) is not None for cell in row.filled) > 2


@dataclass(slots=True)
class _Walk:
    """Each row is a record of the header in force, a new header, or a heading."""

    sheet: Sheet
    hints: Hints
    found: Found
    context: Context
    above: list[Row]  # since the last records
    abreast: int = 0  # how often these columns have been parted from others
    header: Header | None = None
    block: Table | None = None
    is_header_used: bool = False
    widest: int | None = None
    carried: dict[int, ByRole] = field(default_factory=dict)  # by slot, for merged cells

    def down(self, rows: list[Row]) -> None:
        sampler, place = Sampler(rows), 0
        while place < len(rows):
            row, header, after = rows[place], self.header, None
            if header and (heading := take_terms(row, header, self.hints)):
                header.headings.append(heading)
            elif header and (records := records_in(row, header, self.hints)):
                self._add(records, header)
            elif header and header.layout != "grid" and row.cells == header.row.cells:
                self._end_block()
            elif header and _is_other_instrument(row, header):
                self._skip(row, _STRAY)
            elif (after := self._try_header(rows, place, sampler)) is None:
                self._pass_over(row, follows_gap=row.number > rows[place - 1].number + 1)
            place = after or place + 1
        self._end_header()
        self._read_above(None)

    def _try_header(self, rows: list[Row], place: int, sampler: Sampler) -> int | None:
        """If a header is here, take it, and return the place at which to go on."""
        row, forced = rows[place], self.hints.options.header_row
        is_likely = len(row.filled) > 1 and (len(self.above) <= TITLE_ROWS or not has_numbers(row))
        if not (row.number == forced if forced is not None else is_likely):
            return None
        self.found.header_cells += max(len(row.cells), 5)
        if self.found.header_cells > MOST_HEADER_CELLS:
            return None
        above = [upper for upper in self.above[-6:] if upper.number >= 0]
        said = [self.context.facts, *(facts_in(r.filled, self.hints).facts for r in above)]
        has_expiry = any(role in facts for facts in said for role in EXPIRY_ROLES[:2])
        has_expiry |= self.hints.options.expiry is not None
        here = Place(above, row, *sampler.below(place), self.sheet.name, has_expiry)
        header = header_at(here, self.hints)
        if (
            here.body
            and self.abreast < MOST_ABREAST
            and (gap := gap_between_tables(here, header, self.hints))
        ):
            return self._part(rows, place, *gap)
        if header is None or self._is_subheader(header):
            return None
        self._end_header()
        self.header, self.is_header_used, self.carried = header, False, {}
        for upper in above:
            if heading := take_terms(upper, header, self.hints):
                header.headings.append(heading)
                self.above.remove(upper)
        # In text, a stray separator pushes every later cell into the wrong column.
        usual = Counter(len(below.cells) for below in here.body).most_common(1)[0][0]
        is_checked = self.sheet.separator and header.layout != "grid" and row.cells
        self.widest = max(len(row.cells), usual) if is_checked and not self.abreast else None
        return place + 1

    def _is_subheader(self, header: Header) -> bool:
        """Whether this is only a row of units or of translations, just below a chain's header."""
        former = self.header
        if former is None or self.is_header_used or former.contents == "terms":
            return False
        is_guessed = any(heading.rank == BY_CONTENTS for heading in header.headings)
        return former.layout != "grid" and (is_guessed or header.contents == "terms")

    def _part(self, rows: list[Row], place: int, gap: int, right_first: bool) -> int:
        """Read each side of an empty column by itself, for as far down as it is empty."""
        self._end_header()
        end = next((at for at in range(place, len(rows)) if rows[at].at(gap) != ""), len(rows))
        name = [row for row in self.above if row.number < 0]
        part, sides = self.above[len(name) :] + rows[place:end], [(0, gap), (gap, None)]
        for first, last in reversed(sides) if right_first else sides:
            count = len(self.found.blocks)
            walk = _Walk(
                self.sheet, self.hints, self.found, self.context, [*name], self.abreast + 1
            )
            walk.down(in_columns(part, first, last))
            if any(block.header.contents != "terms" for block in self.found.blocks[count:]):
                self.context.forget_block()
        self.above = []
        return end

    def _pass_over(self, row: Row, follows_gap: bool) -> None:
        if self.block and len(self.above) <= TITLE_ROWS:
            said = facts_in(row.filled, self.hints)
            is_idle = not (said.facts or said.loose) and len(row.filled) > 1
            if is_idle and has_numbers(row):
                self._skip(row, _TOTALS if any(map(is_total, row.filled[:2])) else _STRAY)
                return
            # After a break, words in every column head a table that is not understood.
            columns = self.block.header.slots[0].columns.values()
            if is_idle and (follows_gap or self.above) and all(row.at(c) != "" for c in columns):
                self._end_header()
        self.above.append(row)

    def _add(self, records: list[Record], header: Header) -> None:
        row, width = records[0].row, len(header.row.cells)
        if self.widest and (
            len(row.cells) > self.widest or any(c != "" for c in row.cells[width:])
        ):
            self._skip(row, _TOO_WIDE)
            return
        if sums_up(records[0], self.block.records if self.block else []):
            self._skip(row, _TOTALS)
            return
        block = (
            self._begin_block(header, records[0]) if self.above or not self.block else self.block
        )
        kept = [record._replace(facts=self._facts_for(record, block)) for record in records]
        if header.layout != "grid" and header.contents == "quotes":
            kept = [r for r in kept if any(r.own(role) != "" for role in QUOTE_ROLES)]
            if not kept:
                self._skip(row, "it has no quote", warns=False)
        block.records += kept
        self.found.records += len(kept)
        if self.found.records > MOST_RECORDS:
            raise file_too_large(MOST_RECORDS, "quotes in a file, with those that are not read")

    def _facts_for(self, record: Record, block: Table) -> ByRole:
        """The block's facts, and what a merged cell above says where this row is blank."""
        columns, roles = record.slot.columns, DATED_ROLES
        if block.header.layout == "grid":
            roles = (Role.VALUATION_DATE, Role.SPOT, *[Role.EXPIRY] * (Role.TENOR in columns))
        last, blank = self.carried.setdefault(record.slot.place, {}), {}
        for role in (*roles, Role.UNDERLYING):
            if role in columns and (cell := record.row.at(columns[role])) != "":
                last[role] = cell
            elif role in columns and role in last:
                blank[role] = last[role]
        if not blank:
            return self.context.facts
        facts = self.context.facts | blank
        is_same = block.records and block.records[-1].facts == facts
        return block.records[-1].facts if is_same else facts

    def _begin_block(self, header: Header, first: Record) -> Table:
        self._end_block()
        words = [text_of(c) for row in self.above[-2:] if row.number >= 0 for c in row.filled]
        self._read_above(first if header.contents != "terms" else None)
        context = self.context
        context.has_quotes |= header.contents != "terms"
        for last in self.carried.values():
            for role in context.stated:
                last.pop(role, None)
        has_expiry = header.has(*EXPIRY_ROLES, Role.SYMBOL) or context.stated & set(EXPIRY_ROLES)
        self.is_header_used, self.block = (
            True,
            Table(
                header=header,
                sheets=[self.sheet.name],
                title=context.title,
                caption=" ".join(words),
                has_heading=bool(context.stated & {*EXPIRY_ROLES, Role.OPTION_TYPE}),
                inherits_expiry=not has_expiry,
            ),
        )
        return self.block

    def _end_block(self) -> None:
        block, context, self.block = self.block, self.context, None
        if block is None or not block.records:
            return
        for heading in (*block.header.headings, *context.headings.values()):
            block.recognise(heading)
        first = block.records[0]
        if block.header.contents == "terms" and len(block.records) == 1:  # labels above values
            cells = {role: cell for role in first.slot.columns if (cell := first.own(role)) != ""}
            if not cells.keys() & set(EXPIRY_ROLES) or not context.has_quotes:
                context.facts, context.headings = context.facts | cells, block.headings
        if len(self.found.blocks) >= MOST_BLOCKS:
            raise file_too_large(MOST_BLOCKS, "tables and sections in a file")
        self.found.blocks.append(block)

    def _end_header(self) -> None:
        header, self.header = self.header, None
        if header and not self.is_header_used and header.labels is not None:
            # Expiries run across, and below them stand only forwards and the like.
            self.block = Table(
                header=replace(header, contents="terms"), sheets=[self.sheet.name], title=""
            )
            self.block.records = [Record(header.row, Slot({}, s.fixed), {}) for s in header.slots]
        self._end_block()

    def _read_above(self, first: Record | None) -> None:
        rows, self.above = self.above, []
        far = rows[TITLE_ROWS:-TITLE_ROWS]
        idle = self.context.read(rows[:TITLE_ROWS] + rows[TITLE_ROWS + len(far) :], first)
        for row in filter(has_numbers, idle + far):
            name, *others = row.filled
            if sum(any_number(cell) is not None for cell in row.filled[:8]) > 2:
                self._skip(row, _STRAY)
            elif row.number > 0:
                self._skip(row, "it is a title or a note", warns=False)
                if not any_number(name) and not self.context.has_quotes:
                    self.found.levels += others[:1]

    def _skip(self, row: Row, reason: str, warns: bool = True) -> None:
        self.found.unread.setdefault((self.sheet.name, reason, warns), []).append(row.number)
