"""Saved results, and the problems that they hold."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from codesign.base import Result
from codesign.errors import InputError
from codesign.files import (
    PathLike,
    load,
    naming,
    problem_document,
    problem_from_document,
    read_document,
    with_settings,
)
from codesign.model import Problem
from codesign.synthesis import DesignResult
from validate.shortfall import REJECTED


class SavedDesign(NamedTuple):
    """The best of several has the least `rank`."""

    problem: Problem
    rank: float = 0.0


def result_keys(result: Result) -> dict[str, Any]:
    """What `--json` prints."""
    summary = {"summary": result.summary} if isinstance(result, DesignResult) else {}
    return summary | result.to_dict()


def result_document(
    result: Result, problem: Problem | None, notes: Sequence[str], provenance: Mapping[str, object]
) -> dict[str, Any]:
    """What result.json holds. It has the format of its problem."""
    document = {"kind": "result", **result_keys(result), "notes": notes, "provenance": provenance}
    if problem is not None:
        saved = problem_document(problem)
        document |= {"format": saved["format"], "problem": saved}
    return document


def read_result(path: PathLike) -> dict[str, Any]:
    """Read a result.json: the command's JSON keys, with "problem" and "provenance" beside them."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a result.json, found a {type(path).__name__}")
    document = read_document(path)
    if document.get("kind") != "result":
        raise InputError(f'{path}: this is not a saved result (it lacks "kind": "result")')
    return document


def designs_in(path: PathLike) -> list[SavedDesign]:
    """The one problem of a problem file, or one for each design of a saved front or study."""
    if not is_result(path):
        return [SavedDesign(load(path))]
    designs = _designs_of_result(path)
    with naming(path):
        return [design._replace(problem=with_settings(design.problem)) for design in designs]


def _designs_of_result(path: PathLike) -> list[SavedDesign]:
    document = read_result(path)
    with naming(path):
        if document.get("front") == []:
            where = f"; the one that came closest is in {REJECTED}" * bool(document.get("closest"))
            raise InputError(f"this result holds no design, since the search found none{where}")
        if not isinstance(saved := document.get("problem"), dict):
            raise InputError("this result holds no problem")
        problem = problem_from_document(saved)
        # Of two equal notes the first is kept, and only the problem's own is known as a caveat.
        problem = problem.with_notes([*problem.notes, *map(str, document.get("notes", ()))])
        if "least_budget" in document:
            return _of_budgets(problem, document)
        return [_of_row(problem, row) for row in document.get("front", [])] or [
            SavedDesign(problem)
        ]


def _of_row(problem: Problem, row: Mapping[str, Any]) -> SavedDesign:
    claim = row["J"] if row.get("J_is_exact", True) else None
    chosen = problem.replace(K=row["K"], tau_d=row["tau_d"], tau_o=row["tau_o"], J=claim)
    return SavedDesign(chosen, row.get("J_mean", row["J"]))


def _of_budgets(problem: Problem, study: Mapping[str, Any]) -> list[SavedDesign]:
    """With a target, the best is the design at the least budget that meets it."""
    designs = []
    for row in filter(lambda row: row["design"], study["rows"]):
        design = _of_row(problem.replace(budget=row["budget"]), row["design"])
        meets = row["budget"] == study["least_budget"]
        designs.append(design._replace(rank=-math.inf) if meets else design)
    if not designs:
        raise InputError("this result holds no design, since the search found none")
    return designs


def problems_in(path: PathLike) -> list[Problem]:
    return [design.problem for design in designs_in(path)]


def is_result(path: PathLike) -> bool:
    try:
        return Path(path).suffix.lower() == ".json" and read_document(path).get("kind") == "result"
    except InputError:
        return False  # `load` is more forgiving, and words the error if there is one
