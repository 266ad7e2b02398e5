"""A view as short tables and sentences for the terminal."""

import pandas as pd
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from codesign.base import Result
from codesign.model import Problem
from validate.report.tables import cells, numeric_columns, printable
from validate.report.views import Marked, view_of

_COLOURS = {"pass": "bold blue", "fail": "bold red", "inconclusive": "bold yellow"}
_UNBOUNDED_WIDTH = 2000  # a number cut short to fit the window would be a wrong number


def display(result: Result, problem: Problem | None = None, *, every_row: bool = False) -> None:
    """Through `print`, because Rich itself exits with 1 when the reader of a pipe has left."""
    console = Console(width=_UNBOUNDED_WIDTH)
    with console.capture() as captured:
        for line in view_of(result, problem, every_row).lines():
            console.print(*_pieces(line), sep="\n")
    print(captured.get(), end="")


def _pieces(line: pd.DataFrame | Marked | str) -> list[RenderableType]:
    if isinstance(line, str):
        return [Text(printable(line))]
    if isinstance(line, Marked):
        colour = _COLOURS.get(line.mark, _COLOURS["inconclusive"])
        return [Text.assemble((f"{line.mark.upper()}: ", colour), printable(line.text))]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, numeric in zip(line, numeric_columns(line), strict=True):
        table.add_column(str(column), justify="right" if numeric else "left", overflow="fold")
    for row in cells(line):
        table.add_row(*(Text(cell, style=_COLOURS.get(cell, "")) for cell in row))
    return [table, ""]
