"""`format_table`: the table of a result, of a saved result or of a DataFrame, as text."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Literal

import pandas as pd

from codesign.base import Result, whole_number
from codesign.errors import InputError
from codesign.files import PathLike, naming
from validate.report.tables import read_csv, typeset
from validate.report.views import paper_columns, view_of

TableStyle = Literal["csv", "markdown", "latex"]

_MOST_DIGITS = 17  # which tell any two floats apart


def format_table(
    frame: Result | pd.DataFrame | PathLike,
    style: TableStyle,
    *,
    columns: Iterable[str] | None = None,
    digits: int | None = None,
    caption: str | None = None,
    label: str | None = None,
) -> str:
    """A table as "csv" (at full precision), "markdown" or "latex" (with booktabs).

    `frame` is a result, a DataFrame, or a CSV file that `write_report` wrote. `digits` counts
    significant digits. LaTeX is made to fit an IEEE column or page: of a result it keeps the
    main columns, unless `columns` names others. With a `caption` or a `label` it is a float.
    A DataFrame's index comes first, unless it has no name and only counts the rows.
    """
    name, table = _named_table(frame)
    for key, text in (("caption", caption), ("label", label)):
        if not isinstance(text, str | None):
            raise InputError(f"{key} must be text, found {text!r}")
    if digits is not None:
        digits = whole_number("digits", digits, least=1, most=_MOST_DIGITS)
    chosen = None if columns is None else _checked_columns(columns, table)
    return typeset(
        table,
        style,
        name,
        usual=paper_columns(name),
        columns=chosen,
        digits=digits,
        caption=caption,
        label=label,
    )


def _named_table(source: object) -> tuple[str | None, pd.DataFrame]:
    if isinstance(source, Result):
        view = view_of(source)
        return view.name, view.frame()
    if isinstance(source, pd.DataFrame):
        return None, _flattened(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"expected a result, a DataFrame or a CSV file, found a {type(source).__name__}"
        )
    path = Path(source)
    with naming(path):
        if path.suffix.lower() != ".csv":
            folder = path if path.is_dir() else path.parent
            there = ", ".join(sorted(table.name for table in folder.glob("*.csv")))
            raise InputError(
                "this is not a CSV table" + (f"; the folder holds {there}" if there else "")
            )
        return path.stem, read_csv(path)


def _flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With one row of headings, and its index as columns unless that only counts the rows."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, key)).strip() for key in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        raise InputError("the table has two columns of one name")
    stubs = {}
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        counts = name is None and frame.index.nlevels == 1 and labels.dtype.kind in "iu"
        if not (counts or (name in frame and frame[name].tolist() == labels.tolist())):
            heading = " " * (level + 1) if name is None else name
            stubs[f"{heading} (index)" if heading in frame else heading] = labels
    return pd.concat([pd.DataFrame(stubs), frame.reset_index(drop=True)], axis=1)


def _checked_columns(columns: object, table: pd.DataFrame) -> list[str]:
    if isinstance(columns, str):
        columns = columns.replace(",", " ").split()
    known, chosen = list(table.columns), list(columns) if isinstance(columns, Iterable) else []
    choices = ", ".join(map(str, known))
    for column in chosen:
        if not isinstance(column, Hashable) or column not in known:
            raise InputError(f"the table has no column {column!r}; it has {choices}")
    if not chosen:
        raise InputError(f"columns must list some of {choices}")
    return list(dict.fromkeys(chosen))
