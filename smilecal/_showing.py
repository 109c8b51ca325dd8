"""How results print in a terminal and in Jupyter, and the figures that they plot on."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from app.display.labels import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 24


class Summary(NamedTuple):
    """What a result prints: a title, a table and any warnings."""

    title: str
    table: pd.DataFrame
    warnings: Sequence[Mapping[str, Any]] = ()


class Shown(ABC):
    """A result that prints as a title, a table and its warnings."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        title, table, warnings = self._summary()
        rows = table.to_string(max_rows=MOST_ROWS, float_format=_figure, na_rep="")
        notes = [
            textwrap.fill(f"{each['code']}: {each['message']}", 100, subsequent_indent="  ")
            for each in warnings
        ]
        return "\n".join(map(printable, [title, *"\n".join([rows, *notes]).split("\n")]))

    def _repr_html_(self) -> str:
        title, table, warnings = self._summary()
        rows = table.to_html(max_rows=MOST_ROWS, float_format=_figure, na_rep="", border=0)
        notes = "".join(
            f"<li><code>{html.escape(each['code'])}</code> {html.escape(each['message'])}</li>"
            for each in warnings
        )
        # The classes keep Jupyter from reading a dollar sign in a label as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(title)}</b></p>'
            f"{rows}<ul>{notes}</ul></div>"
        )


@contextmanager
def new_figure(path: str | PathLike[str] | None) -> Iterator["Figure"]:
    """Lend a figure to draw on, and then save it if there is a path."""
    from matplotlib import get_backend, pyplot

    figure = pyplot.figure(layout="constrained")
    try:
        yield figure
        if path is not None:
            figure.savefig(path, dpi=110)
    finally:
        # A notebook shows the figure that is returned, and would show it again if it stayed open.
        if path is not None or "inline" in get_backend():
            pyplot.close(figure)


def _figure(number: float) -> str:
    return f"{number:.6g}"
