"""Problem files, matrix readers and saved results."""

from codesign.files.c_code import describe_c
from codesign.files.documents import (
    PathLike,
    document_bytes,
    read_document,
    write_atomically,
    write_document,
)
from codesign.files.json_schema import problem_schema
from codesign.files.numerals import PERCENT, SECONDS, quantity, split_unit
from codesign.files.problem import (
    UNITS,
    keys_set,
    load,
    problem_from_document,
    setting,
    split_pairs,
    with_settings,
)
from codesign.files.reading import naming, noting_reads, suggestion
from codesign.files.saving import problem_document, save
from codesign.files.schema import proper_key
from codesign.files.starter import starter_for_example, starter_for_model

__all__ = [
    "PERCENT",
    "SECONDS",
    "UNITS",
    "PathLike",
    "describe_c",
    "document_bytes",
    "keys_set",
    "load",
    "naming",
    "noting_reads",
    "problem_document",
    "problem_from_document",
    "problem_schema",
    "proper_key",
    "quantity",
    "read_document",
    "save",
    "setting",
    "split_pairs",
    "split_unit",
    "starter_for_example",
    "starter_for_model",
    "suggestion",
    "with_settings",
    "write_atomically",
    "write_document",
]
