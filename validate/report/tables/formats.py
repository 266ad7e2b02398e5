"""Tables as CSV, Markdown and LaTeX. Whatever a user wrote stays plain text in each.

Only maths between dollar signs is kept: in a heading, or anywhere in the user's own DataFrame.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from codesign.errors import InputError
from validate.report.tables.latex import latex_table
from validate.report.tables.text import but_for_maths, cells, numeric_columns, printable

if TYPE_CHECKING:
    import pandas as pd

SUFFIXES = {"csv": ".csv", "markdown": ".md", "latex": ".tex"}

_FORMULA_STARTS = ("=", "+", "-", "@")
_LABELS = ("case", "name", "label", "point", "source", "target", "nodes", "states", "input")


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
    return _csv(chosen, digits) if style == "csv" else _markdown(chosen, name, digits)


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

    frame = pd.read_csv(path, dtype=object, keep_default_na=False)
    return pd.DataFrame(
        {_unguarded(key): _values(key, texts.tolist()) for key, texts in frame.fillna("").items()}
    )


def _unguarded(value: object) -> str:
    text = str(value)
    return text.removeprefix("'") if text[1:].lstrip().startswith(_FORMULA_STARTS) else text


def _values(column: object, texts: list[str]) -> list[object]:
    """Labels such as 007 stay text, and so does 1.10 in a column of names."""
    given = [text for text in texts if text]
    if not any(re.match(r"\s*[+-]?0\d|.*_", text) for text in given):
        if set(given) <= {"True", "False"}:
            return [text == "True" if text else None for text in texts]
        for kind in (int,) if column in _LABELS else (int, float):
            with suppress(ValueError):
                return [kind(text) if text else None for text in texts]
    return [_unguarded(text) or None for text in texts]


def _markdown(frame: "pd.DataFrame", name: str | None, digits: int | None) -> str:
    def line(row: list[str]) -> str:
        return "| " + " | ".join(row) + " |\n"

    def escaped(text: str) -> str:
        # An underscore inside a word is no emphasis, and reads better bare.
        return re.sub(r"[\\`*\[\]<>|&~$!]|(?<![^\W_])_|_(?![^\W_])|:(?=//)", r"\\\g<0>", text)

    def with_maths(text: str) -> str:
        return re.sub(r"(?<!\\)\|", r"\\|", but_for_maths(escaped, text))

    head = [with_maths(str(column)) for column in frame]
    body = [list(map(escaped if name else with_maths, row)) for row in cells(frame, digits)]
    rule = ["---:" if numeric else "---" for numeric in numeric_columns(frame)]
    return "".join(map(line, [head, rule, *body]))
