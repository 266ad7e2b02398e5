"""A table laid out for a column or a page of an IEEE paper. It needs only booktabs."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from codesign.errors import InputError
from validate.report.tables import notation
from validate.report.tables.latex_cells import (
    latex_measurement,
    latex_number,
    latex_text,
    width,
)
from validate.report.tables.text import (
    DIGITS,
    ROUGH_DIGITS,
    but_for_maths,
    is_rough,
    numeric_columns,
    show,
)

if TYPE_CHECKING:
    import pandas as pd

# In points. IEEEtran's sizes, and LaTeX's own gap beside each cell.
_COLUMN, _PAGE = 252, 516
_NORMAL_EM, _NORMAL_GAP = 10, 6
_SMALL_EM, _SMALL_GAP = 8.5, 3  # \footnotesize is 8 pt, at which the digits are drawn wider
_NARROWEST_PROSE = 70  # chosen: about three words
_MOST_LINES = 48  # which fill most of a page at the normal size


class _Column(NamedTuple):
    """`em` is its width, and `wrap` the width in points at which its text breaks, if it does."""

    cells: list[str]  # the heading first
    numeric: bool
    em: float
    wrap: int | None = None


def latex_table(
    frame: "pd.DataFrame",
    name: str | None,
    usual: Sequence[str] | None,
    columns: Sequence[str] | None,
    digits: int | None,
    caption: str | None,
    label: str | None,
) -> str:
    """A bare tabular or, with a caption or a label, a float.

    What is too wide for a column is set smaller, then wrapped, then across the page. What is too
    wide or too long for a page is split into several tables.
    """
    if label is not None and not re.fullmatch(r"[A-Za-z0-9:._/+-]+", label):
        raise InputError(f"label may hold only letters, digits and : . _ / + -; found {label!r}")
    # Nothing says that a bare DataFrame is bound for a column, so it is left alone if it can be.
    room = _PAGE if (name, columns, caption, label) == (None,) * 4 else _COLUMN
    if columns is None and usual is not None:
        frame = frame.filter([*usual, *map(notation.error_column, usual)])
    every = _columns(frame, name, columns, digits)
    if columns is None and _points(every) > room:
        fewer = frame.drop(
            columns=list(notation.SPARE_COLUMNS.get(name or "", ())), errors="ignore"
        )
        narrower = _columns(fewer, name, None, digits)
        every = narrower if _points(narrower) <= room else every
    pieces = [
        (_tabular(fitted, rows, room), _points(fitted) > room)
        for group in _side_by_side(every)
        for fitted in [_wrapped(group, room) or _wrapped(group, _PAGE) or group]
        for rows in _pages(fitted)
    ]
    if caption is None and label is None:
        advice = "% Wider than an IEEE column: put it in a table* environment.\n"
        return "\n\\medskip\n".join(advice * wide + body for body, wide in pieces)
    title = but_for_maths(latex_text, caption or "")
    heads = itertools.chain(
        [f"\\caption{{{title}}}\n" + (f"\\label{{{label}}}\n" if label else "")],
        itertools.repeat(f"\\addtocounter{{table}}{{-1}}\n\\caption{{{title} (continued)}}\n"),
    )
    # LaTeX keeps floats in order only within one kind.
    kind = "table*" if any(wide for _, wide in pieces) else "table"
    return "\n".join(
        f"\\begin{{{kind}}}[tp]\n{head}\\centering\n{body}\\end{{{kind}}}\n"
        for head, (body, _) in zip(heads, pieces, strict=False)
    )


def _columns(
    frame: "pd.DataFrame", name: str | None, chosen: Sequence[str] | None, digits: int | None
) -> list[_Column]:
    """In a result's table, an error stands beside its value unless it is asked for by itself."""
    if chosen is None:
        merged = {notation.error_column(column) for column in frame.columns} if name else ()
        chosen = [column for column in frame.columns if column not in merged]
        chosen = [column for column in chosen if not (name and _says_nothing(frame, column))]
    found = []
    for key, numeric in zip(chosen, numeric_columns(frame[list(chosen)]), strict=True):
        values, column = frame[key].tolist(), str(key)
        beside = notation.error_column(column)
        errors = frame[beside].tolist() if beside in frame and beside not in chosen else None
        if not numeric:
            spell = _name if name and column in notation.NAMING_COLUMNS else latex_text
            spell = spell if name else partial(but_for_maths, latex_text)
            body = [spell(show(value, column, digits)) for value in values]
        elif name or digits or errors:
            usual_digits = notation.paper_digits(column) if name else DIGITS
            kept = ROUGH_DIGITS if is_rough(column) else digits or usual_digits
            pairs = zip(values, errors or [0.0] * len(values), strict=True)
            body = [_number(value, error, kept) for value, error in pairs]
        else:
            body = [latex_number(show(value, column)) for value in values]
        cells = [but_for_maths(_name, column), *body]
        found.append(_Column(cells, numeric, max(map(width, cells))))
    return found


def _says_nothing(frame: "pd.DataFrame", column: str) -> bool:
    values = frame[column]
    return column in notation.OCCASIONAL_COLUMNS and (
        bool(values.isna().all()) or ("J" in frame and values.equals(frame["J"]))
    )


def _name(text: str) -> str:
    words = (notation.SYMBOLS.get(w) or latex_text(w.replace("_", " ")) for w in text.split(" "))
    return " ".join(words)


def _number(value: object, error: object, digits: int) -> str:
    if not isinstance(value, float):
        return latex_number(show(value))
    return latex_measurement(value, error if isinstance(error, float) else 0.0, digits)


def _points(columns: Sequence[_Column], em: float = _SMALL_EM, gap: int = _SMALL_GAP) -> float:
    return sum((column.wrap or column.em * em) + 2 * gap for column in columns)


def _wrapped(columns: list[_Column], room: int) -> list[_Column] | None:
    """The columns with their widest text broken into lines, if that makes them fit."""
    for wrap in range(room, _NARROWEST_PROSE - 1, -1):
        fitted = [
            column._replace(wrap=wrap)
            if not column.numeric and column.em * _SMALL_EM > wrap
            else column
            for column in columns
        ]
        if _points(fitted) <= room:
            return fitted
    return None


def _side_by_side(columns: list[_Column]) -> Iterator[list[_Column]]:
    """Groups that each fit a page, and each start with the first column."""
    group = columns[:2]
    for column in columns[2:]:
        if _wrapped([*group, column], _PAGE) is None:
            yield group
            group = columns[:1]
        group = [*group, column]
    if group:
        yield group


def _pages(columns: list[_Column]) -> Iterator[range]:
    """longtable does not work in two columns, so a long table is cut here."""
    first, used, end = 1, 0, len(columns[0].cells)
    for row in range(1, end):
        lines = max(
            math.ceil(width(column.cells[row]) * _SMALL_EM / column.wrap) if column.wrap else 1
            for column in columns
        )
        if used and used + lines > _MOST_LINES:
            yield range(first, row)
            first, used = row, 0
        used += max(lines, 1)
    yield range(first, end)


def _tabular(columns: list[_Column], rows: range, room: int) -> str:
    def line(row: int) -> str:
        return " & ".join(_cell(column, row) for column in columns) + r" \\"

    kinds = "".join(
        f"p{{{column.wrap}pt}}" if column.wrap else "r" if column.numeric else "l"
        for column in columns
    )
    lines = [rf"\begin{{tabular}}{{{kinds}}}", r"\toprule", line(0), r"\midrule"]
    lines += [*map(line, rows), r"\bottomrule", r"\end{tabular}"]
    if any(c.wrap for c in columns) or _points(columns, _NORMAL_EM, _NORMAL_GAP) > room:
        small = rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_SMALL_GAP}pt}}%"
        lines = [small, *lines[:-1], lines[-1] + "}"]
    return "\n".join(lines) + "\n"


def _cell(column: _Column, row: int) -> str:
    text = column.cells[row]
    if column.wrap is None:
        return text
    # A path is one long word, which must be allowed to break anywhere.
    words = (
        r"\allowbreak{}".join(re.findall(r"\$[^$]*\$|\\(?:[a-zA-Z]+|.)(?:\{.?\})?|\{.\}|.", word))
        if width(word) * _SMALL_EM > column.wrap
        else word
        for word in text.split(" ")
    )
    # Not \raggedright, which would take over the row's own \\.
    return r"\rightskip=0pt plus 1fil\relax " + " ".join(words)
