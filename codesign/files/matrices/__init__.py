"""One reader for each format that holds matrices."""

from codesign.files.matrices.cells import trimmed
from codesign.files.matrices.formats import SUFFIXES, open_variables
from codesign.files.matrices.mat_writer import mat_bytes
from codesign.files.matrices.model_objects import conversion
from codesign.files.matrices.slices import positions, split_at_commas, split_subscripts
from codesign.files.matrices.text import parse_literal
from codesign.files.matrices.variables import (
    MAX_ENTRIES,
    Array,
    Cell,
    CellTable,
    Expected,
    Row,
    Variables,
    check_shape,
    expected_for,
    listing,
    shape_text,
)

__all__ = [
    "MAX_ENTRIES",
    "SUFFIXES",
    "Array",
    "Cell",
    "CellTable",
    "Expected",
    "Row",
    "Variables",
    "check_shape",
    "conversion",
    "expected_for",
    "listing",
    "mat_bytes",
    "open_variables",
    "parse_literal",
    "positions",
    "shape_text",
    "split_at_commas",
    "split_subscripts",
    "trimmed",
]
