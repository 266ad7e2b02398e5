"""A result's folder: report.html, its tables and figures, result.json and design.json."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from codesign.base import Result
from codesign.errors import InputError, warn_of_input
from codesign.files import PathLike, document_bytes, keys_set, problem_document
from codesign.model import Problem
from validate.provenance import inputs_hash, versions
from validate.report.folder import DESIGN, REPORT, replace_result
from validate.report.page import Page
from validate.report.tables import SUFFIXES, typeset
from validate.report.views import View, paper_columns, view_of
from validate.saved import result_document

_FIGURE_FORMS = ("svg", "pdf")


def write_report(
    result: Result, folder: PathLike, *, problem: Problem | None = None, command: str | None = None
) -> Path:
    """Write a result's report, tables, figures and JSON into a folder; return the report's path.

    The results of `h2_cost`, `margins` and the simulators need their `problem` too. `command` is
    shown as the way to repeat the result. The files of an earlier result are replaced as a set,
    or not at all. An InputWarning says where an earlier front or design was kept.
    """
    for name, value, kind, wanted in (
        ("result", result, Result, "a result"),
        ("folder", folder, str | os.PathLike, "a path"),
        ("problem", problem, Problem | None, "a Problem"),
        ("command", command, str | None, "text"),
    ):
        if not isinstance(value, kind):
            raise InputError(f"{name} must be {wanted}, found a {type(value).__name__}")
    for line in write_folder(result, Path(folder), problem, command):
        warn_of_input(line)
    return Path(folder, REPORT)


def write_folder(
    result: Result,
    folder: Path,
    problem: Problem | None,
    command: str | None,
    *,
    notes: Sequence[str] = (),
    inputs: Collection[Path] = (),
    json_only: bool = False,
) -> list[str]:
    """As `write_report`, with a command's own notes and the files that it read.

    Returns what the user should know about the folder.
    """
    view = view_of(result, problem)
    problem, notes = view.problem, _all_notes(view.problem, notes)
    provenance: dict[str, object] = {"command": command} | _set_keys()
    files: dict[str, bytes] = {}
    if not json_only:
        provenance = _provenance(view, command)
        files = _page_files(Page(view, notes), provenance)
    designs = view.designs()
    files |= {name: document_bytes(problem_document(design)) for name, design in designs.items()}
    if not designs and problem is not None and _holds(folder / DESIGN, problem):
        inputs = [*inputs, folder / DESIGN]
    document = result_document(result, problem, notes, provenance)
    return replace_result(folder, document, files, inputs)


def render_report(result: Result) -> str:
    """The report alone, as text."""
    view = view_of(result)
    page = Page(view, _all_notes(view.problem, ()))
    return page.html(_provenance(view, None), page.images("svg"))


def _all_notes(problem: Problem | None, notes: Sequence[str]) -> list[str]:
    """Each once. The command's note may be the problem's, with the file's name in front."""
    every = dict.fromkeys([*notes, *(problem.notes if problem is not None else ())])
    return [text for text in every if not any(other.endswith(f": {text}") for other in every)]


def _page_files(page: Page, provenance: dict[str, object]) -> dict[str, bytes]:
    files = page.images(*_FIGURE_FORMS)
    texts = dict.fromkeys([REPORT, *page.view.also_as], page.html(provenance, files))
    for table in page.tables:
        usual = paper_columns(table.name)
        texts |= {
            table.name + end: typeset(table.frame, style, table.name, usual=usual)
            for style, end in SUFFIXES.items()
            if style == "csv" or not table.csv_only
        }
    return files | {name: text.encode("utf-8", "backslashreplace") for name, text in texts.items()}


def _holds(path: Path, problem: Problem) -> bool:
    try:
        return path.is_file() and path.read_bytes() == document_bytes(problem_document(problem))
    except OSError:
        return False


def _set_keys() -> dict[str, object]:
    return {"set": texts} if (texts := keys_set()) else {}


def _provenance(view: View[Any], command: str | None) -> dict[str, object]:
    seed = "" if view.seed is None else f", seed={view.seed}"
    return {
        "command": command or f"{view.call}(...{seed})",
        **_set_keys(),
        "inputs_sha256": None if view.problem is None else inputs_hash(view.problem),
        "seed": view.seed,
        "versions": versions(),
    }
