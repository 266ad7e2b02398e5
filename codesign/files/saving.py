"""Save a problem or a design, for this program or for MATLAB and NumPy."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from codesign.base import to_json
from codesign.errors import InputError
from codesign.files.c_code import save_c
from codesign.files.documents import PathLike, write_atomically, write_document
from codesign.files.exporting import npz_bytes, plain_variables
from codesign.files.matrices import mat_bytes
from codesign.files.schema import SECTIONS, TABLE_LISTS, format_of, stated_fields
from codesign.files.toml_text import assignment, table
from codesign.model import Problem, keys_where


def save(problem: Problem, path: PathLike) -> None:
    """Write a problem, in the format that the suffix names.

    .json and .toml hold everything inline, and `load` reads them back bit for bit. .mat and
    .npz hold each key, and Kd and Ko, as plain variables. .c is the controller as C99, with a
    header and test vectors beside it.
    Raises InputError if the file cannot be written, and leaves any earlier file whole.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"save takes a Problem and then a path, found a {type(problem).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"save needs the path of a file, found a {type(path).__name__}")
    match Path(path).suffix.lower():
        case ".json":
            write_document(path, problem_document(problem))
        case ".toml":
            write_atomically(path, _toml(problem_document(problem)))
        case ".mat":
            write_atomically(path, mat_bytes(plain_variables(problem)))
        case ".npz":
            write_atomically(path, npz_bytes(problem))
        case ".c":
            save_c(problem, Path(path))
        case _:
            raise InputError(f"{path}: the suffix must be .json, .toml, .mat, .npz or .c")


def problem_document(problem: Problem) -> dict[str, Any]:
    """The problem file as JSON values. Unset fields and default requirements are left out."""
    stated = stated_fields(problem)
    fields = to_json(stated)
    for key in stated.keys() & keys_where(kind="bound"):  # JSON has no infinity
        bound = np.array(stated[key], dtype=object)
        fields[key] = np.where(np.isinf(stated[key]), bound.astype(str), bound).tolist()
    document: dict[str, Any] = {"format": format_of(fields), "name": problem.name}
    document |= {"notes": fields["notes"]} if "notes" in fields else {}
    for section, keys in SECTIONS.items():
        if values := {key: fields[key] for key in keys if key in fields}:
            document[section] = values
    return document | {key: fields[key] for key in TABLE_LISTS if key in fields}


def _toml(document: dict[str, Any]) -> str:
    head = [key for key in ("format", "name", "notes") if key in document]
    blocks = ["\n".join(assignment(key, document[key]) for key in head)]
    blocks += [table(f"[{name}]", document[name]) for name in SECTIONS if name in document]
    blocks += [table(f"[[{key}]]", own) for key in TABLE_LISTS for own in document.get(key, ())]
    return "\n\n".join(blocks) + "\n"
