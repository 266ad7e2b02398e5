"""Read a problem file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from codesign.errors import InputError
from codesign.files.delays import read_link_delays
from codesign.files.documents import PathLike
from codesign.files.matrices import SUFFIXES
from codesign.files.placeholders import note_unreplaced
from codesign.files.problem.points import read_points
from codesign.files.problem.scenarios import read_scenarios
from codesign.files.problem.settings import with_settings
from codesign.files.problem.syntax import parse_problem
from codesign.files.problem.values import Values
from codesign.files.reading import caveat, checked_size, clipped, gathering_notes, naming, read_text
from codesign.files.references import Folder
from codesign.files.schema import flatten
from codesign.model import Problem


def load(path: PathLike) -> Problem:
    """Read a problem file or a saved design, in TOML or JSON.

    The files that it refers to are looked for beside it. A choice made in reading them is
    reported as an InputWarning, and kept in `problem.notes`. Raises InputError, naming the file
    and the field.
    """
    with naming(path), gathering_notes() as notes:
        if not isinstance(path, str) and not hasattr(path, "__fspath__"):
            raise InputError("expected the path of a problem file")
        file = Path(path)
        checked_size(file)
        try:
            text, code_page = read_text(file)
            written = flatten(parse_problem(text, file.suffix, code_page))
        except InputError:
            if file.suffix.lower() not in SUFFIXES:
                raise
            raise InputError(
                "this is not a problem file (TOML or JSON); "
                f"for a model, `delay-codesign init {path}` prints one"
            ) from None
        problem = _build({"name": file.stem} | written, Folder(file.parent))
        problem = with_settings(problem)
        note_unreplaced(text, problem)
    return problem.with_notes(notes)


def problem_from_document(document: Mapping[str, Any]) -> Problem:
    """The problem that `problem_document` wrote, as inside a saved result."""
    with gathering_notes() as notes:
        problem = _build(flatten(document), Folder(Path()))
    return problem.with_notes(notes)


def _checked_notes(notes: object) -> list[str]:
    texts = [notes] if isinstance(notes, str) else notes
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"notes must be a list of sentences, found {clipped(repr(notes))}")
    return texts


def _build(written: dict[str, Any], folder: Folder) -> Problem:
    name, points = written.pop("name", None), written.pop("points", None)
    scenarios = written.pop("scenarios", None)
    if isinstance(name, list | dict):
        raise InputError(f"name must be text, found {clipped(repr(name))}")
    saved_notes = _checked_notes(written.pop("notes", []))
    links = written.pop("extra_delay") if isinstance(written.get("extra_delay"), str) else None
    values = Values(folder, written)
    fields = values.read_all()
    if points is not None:
        fields["points"] = read_points(points, values)
    if scenarios is not None:
        fields["scenarios"] = read_scenarios(scenarios, values)
    problem = Problem(name=name, **fields)
    for text in saved_notes:
        caveat(text)
    if links is None:
        return problem
    with naming("extra_delay"):  # last, since a table is read by the nodes that it must name
        return problem.replace(extra_delay=read_link_delays(links, folder, problem.network))
