"""A DataFrame as cells for people, and as CSV, Markdown or LaTeX. It knows no kind of result."""

from validate.report.tables.formats import SUFFIXES, read_csv, typeset
from validate.report.tables.text import HEADINGS, cells, numeric_columns, printable, show

__all__ = [
    "HEADINGS",
    "SUFFIXES",
    "cells",
    "numeric_columns",
    "printable",
    "read_csv",
    "show",
    "typeset",
]
