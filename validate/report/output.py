"""A result's folder: report.html, its tables, result.json and, for a design, design.json."""

from pathlib import Path

from codesign.files.documents import PathLike, write_atomically, write_document
from codesign.files.saving import problem_document, save
from codesign.model.problem import Problem
from codesign.model.result import Result
from codesign.synthesis.budget import BudgetStudy
from codesign.synthesis.design import DesignResult
from validate.batches import Batch
from validate.pipeline import Run
from validate.provenance import inputs_hash, versions
from validate.report.page import Page
from validate.report.pages import page_for
from validate.report.tables import format_table

_SUFFIXES = {"csv": ".csv", "markdown": ".md", "latex": ".tex"}


def write_report(
    result: Result, folder: PathLike, *, problem: Problem | None = None, command: str | None = None
) -> Path:
    """Write a result's report, tables and JSON into a folder, and return the report's path.

    The results of `h2_cost`, `margins` and the simulators need their `problem` too. `command` is
    shown as the way to repeat the result. Everything is worked out before the first file is
    replaced, and each file is replaced in one step, so a failure leaves earlier results whole.
    """
    page, folder = page_for(result, problem), Path(folder)
    provenance = _provenance(page, command)
    files = {"report.html": page.html(provenance)}
    if isinstance(result, Batch):
        files["index.html"] = files["report.html"]
    for table in page.tables():
        files |= {
            table.name + end: format_table(table.frame, style) for style, end in _SUFFIXES.items()
        }
    document = {"kind": "result", **result.to_dict(), "provenance": provenance}
    if page.problem is not None:
        document["problem"] = problem_document(page.problem)
    if (chosen := chosen_design(result)) is not None:
        save(chosen, folder / "design.json")
    write_document(folder / "result.json", document)
    for name, text in files.items():
        write_atomically(folder / name, text)
    return folder / "report.html"


def render_report(result: Result) -> str:
    """The report alone, as text."""
    page = page_for(result, None)
    return page.html(_provenance(page, None))


def chosen_design(result: Result) -> Problem | None:
    if isinstance(result, Run):
        return result.design.to_problem()
    if isinstance(result, DesignResult) or (
        isinstance(result, BudgetStudy) and result.least_budget
    ):
        return result.to_problem()
    return None


def _provenance(page: Page, command: str | None) -> dict[str, object]:
    seed = "" if page.seed is None else f", seed={page.seed}"
    return {
        "command": command or f"{page.call}(...{seed})",
        "inputs_sha256": None if page.problem is None else inputs_hash(page.problem),
        "seed": page.seed,
        "versions": versions(),
    }
