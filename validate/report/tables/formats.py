"""Tables as CSV, Markdown and LaTeX. Whatever a user wrote stays plain text in each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from codesign.errors import InputError
from validate.report.tables.latex import latex_table
from validate.report.tables.text import cells, numeric_columns, printable

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {"csv": ".csv", "markdown": ".md", "latex": ".tex"}

_FORMULA_STARTS = ("=", "+", "-", "@")


def typeset(
    frame: "pd.DataFrame",
    style: str,
    name: str | None = None,
    *,
    usual: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    digits: int | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """`name` is that of a result's table, which LaTeX then sets as a paper would.

    It keeps the `usual` columns, and repeats the first wherever it has to split the table.
    """
    if not isinstance(style, str) or style not in SUFFIXES:
        raise InputError(f"style must be one of {', '.join(SUFFIXES)}; found {style!r}")
    if style == "latex":
        return latex_table(frame, name, usual, columns, digits, caption, label)
    if (caption, label) != (None, None):
        raise InputError(f"a caption and a label are for the style latex, not {style}")
    chosen = frame if columns is None else frame[list(columns)]
    return _csv(chosen, digits) if style == "csv" else _markdown(chosen, digits)


def _csv(frame: "pd.DataFrame", digits: int | None) -> str:
    def inert(value: object) -> object:
        """A spreadsheet runs a cell that starts like a formula, unless a quote comes first."""
        if not isinstance(value, str):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text

    safe = frame.map(inert).rename(columns=inert)
    rounding = None if digits is None else f"%.{digits}g"
    return safe.to_csv(index=False, lineterminator="\n", float_format=rounding)


def read_csv(path: Path) -> "pd.DataFrame":
    """A table that `typeset` wrote as CSV, with every digit and without its guarding quotes."""
    import pandas as pd

    def unguarded(value: object) -> object:
        guarded = isinstance(value, str) and value[1:].lstrip().startswith(_FORMULA_STARTS)
        return str(value).removeprefix("'") if guarded else value

    frame = pd.read_csv(path, float_precision="round_trip", keep_default_na=False, na_values="")
    return frame.map(unguarded)


def _markdown(frame: "pd.DataFrame", digits: int | None) -> str:
    def line(row: list[str]) -> str:
        return "| " + " | ".join(row) + " |\n"

    def escaped(text: str) -> str:
        # An underscore inside a word is no emphasis, and reads better bare.
        return re.sub(r"[\\`*\[\]<>|&~$!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)", r"\\\g<0>", text)

    rows = [[printable(column) for column in frame], *cells(frame, digits)]
    head, *body = ([escaped(text) for text in row] for row in rows)
    rule = ["---:" if numeric else "---" for numeric in numeric_columns(frame)]
    return "".join(map(line, [head, rule, *body]))
