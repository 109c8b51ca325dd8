"""Finding whether a row is a header, and whether it heads two tables that stand side by side."""

from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from app.importing.cells import any_number, text_of
from app.importing.dates import is_expiry_like
from app.importing.files.sheets import Row
from app.importing.headings import EXPIRY_ROLES, QUOTE_ROLES, heading_of
from app.importing.layout.chains import chain_header, terms_header
from app.importing.layout.columns import has_numbers, named_columns
from app.importing.layout.facts import facts_in
from app.importing.layout.grids import grid_header
from app.importing.layout.hints import Hints, in_columns
from app.importing.layout.records import Header
from app.importing.vocabulary import Role

# So many rows at a body's start, and as many spread over the rest, show what its columns hold.
SAMPLED_ROWS = 30
_MOST_SKIPPED, _MOST_GAPS = 4, 6


class Place(NamedTuple):
    """A row that may be a header, with its surroundings."""

    above: list[Row]  # since the last quotes
    row: Row
    skipped: list[Row]  # rows of words before the body
    body: list[Row]  # a sample
    sheet: str
    has_expiry: bool  # whether a title or a parameter gives one

    def caption(self) -> str:
        """The sheet's name and the words nearest above."""
        words = [text_of(c) for row in self.above[-2:] for c in row.filled if not any_number(c)]
        return " | ".join([self.sheet, *words])

    def columns(self, first: int, end: int | None) -> "Place | None":
        """The same place, in some of its columns."""
        above, row, skipped, body = (
            in_columns(rows, first, end)
            for rows in (self.above, [self.row], self.skipped, self.body)
        )
        return self._replace(above=above, row=row[0], skipped=skipped, body=body) if row else None


@dataclass(slots=True)
class Sampler:
    """Takes samples of the rows of numbers below a row, up to the next row of words."""

    rows: list[Row]
    _breaks: list[int] = field(init=False)

    def __post_init__(self) -> None:
        self._breaks = [place for place, row in enumerate(self.rows) if _is_wordy(row)]

    def below(self, place: int) -> tuple[list[Row], list[Row]]:
        """The rows of words just below, and the sample."""
        nearest = range(place + 1, min(place + _MOST_SKIPPED + 2, len(self.rows)))
        start = next((at for at in nearest if has_numbers(self.rows[at])), None)
        if start is None:
            return [], []
        later = bisect_right(self._breaks, start)
        end = self._breaks[later] if later < len(self._breaks) else len(self.rows)
        rest = min(start + SAMPLED_ROWS, end)
        sample = self.rows[start:rest] + self.rows[rest : end : (end - rest) // SAMPLED_ROWS + 1]
        return self.rows[place + 1 : start], list(filter(has_numbers, sample))


def header_at(place: Place, hints: Hints) -> Header | None:
    """Read a row as a header of whichever kind it is."""
    above, row, skipped, body, _, has_expiry = place
    if not body or any(sum(map(is_expiry_like, below.cells)) > 2 for below in skipped):
        return None  # there are no quotes, or they are under the expiries that follow
    has_words = hints.named or any(any(map(str.isalpha, text_of(cell))) for cell in row.cells)
    if has_words and (header := chain_header(above, row, skipped, body, hints, has_expiry)):
        return header
    # A row of labels above "Bid, Ask, Bid, Ask" is only the upper half of that header.
    is_upper = any(
        sum(bool((h := heading_of(cell)) and h.role in QUOTE_ROLES) for cell in below.cells) > 1
        for below in skipped
    )
    if not (is_upper or _is_like_its_neighbours(place, hints)) and (
        header := grid_header(row, body, place.caption(), hints)
    ):
        return header
    return None if skipped else terms_header(row, body, place.caption(), hints)


def gap_between_tables(place: Place, whole: Header | None, hints: Hints) -> tuple[int, bool] | None:
    """An empty column that parts two tables, and whether the right one should be read first."""
    rows = [place.row, *place.body[:SAMPLED_ROWS]]
    used = sorted({column for row in rows for column, c in enumerate(row.cells) if c != ""})
    gaps = [column + 1 for column, following in pairwise(used) if following > column + 1]
    for gap in gaps[:_MOST_GAPS]:
        left, right = place.columns(0, gap), place.columns(gap, None)
        if not (left and right):
            continue
        first, second = _quotes_at(left, hints), _quotes_at(right, hints)
        if first and second:
            is_one = (
                whole
                and whole.layout == "side_by_side"
                and (whole.slots[0].fixed or not right.above)
            )
            are_alike = first.has(*EXPIRY_ROLES) == second.has(*EXPIRY_ROLES)
            if not is_one and (are_alike or whole is None):
                return gap, False
        elif first and _stands_apart(right, first, left, hints):
            return gap, True
        elif second and _stands_apart(left, second, right, hints):
            return gap, False
    return None


def _is_like_its_neighbours(place: Place, hints: Hints) -> bool:
    """Whether a row is one of many under a header that was not understood, and so no header."""

    def shape(row: Row) -> str:
        kinds = (
            "n" if any_number(c) else "d" if is_expiry_like(c) else "w" * (c != "") or " "
            for c in row.cells
        )
        return "".join(kinds).rstrip()

    own = shape(place.row)
    if hints.options.header_row is not None or own != shape(place.body[0]):
        return False
    return own.count("d") + own.count("w") > 1 or [own] == [*map(shape, place.above[-1:])]


def _is_wordy(row: Row) -> bool:
    return not has_numbers(row) and len(row.filled) > 1


def _quotes_at(place: Place, hints: Hints) -> Header | None:
    header = header_at(place, hints)
    return header if header and header.contents != "terms" else None


def _stands_apart(other: Place, header: Header, main: Place, hints: Hints) -> bool:
    """Whether columns beside a whole table are another thing, and not more of the same."""
    if facts_in(other.row.filled, hints).facts:
        return True
    roles = {h.role for h in named_columns(None, other.row, other.body, hints).values()}
    if expiries := roles.intersection(EXPIRY_ROLES):
        is_curve = len(other.body) != len(main.body) or header.has(*expiries)
        return is_curve and header.has(*EXPIRY_ROLES, Role.SYMBOL)
    if sum(map(is_expiry_like, other.row.cells)) > 1:
        return True
    return not roles.intersection(QUOTE_ROLES) and 2 * len(other.body) < len(main.body)
