"""`batch`: verify many designs into one table."""

import hashlib
import json
import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from codesign.base import (
    DEFAULT_TIME_LIMIT,
    blas_threads_for,
    checked_progress,
    number,
    to_json,
    tolerance,
    whole_number,
)
from codesign.errors import ComputationError, InputError, InputWarning, warn_of_input
from codesign.files import PathLike, read_document, write_atomically, write_document
from codesign.model import Problem
from codesign.synthesis import DesignResult
from simulate import Status
from validate import report
from validate.batch_result import Batch, BatchRow
from validate.provenance import inputs_hash, versions
from validate.saved import problems_in
from validate.verdict import Verdict, worst
from validate.verification import verify
from validate.workers import WorkerError, outcomes

Source = PathLike | Problem | DesignResult

_ADDED = {"name": "", "stand_in": False}  # which a row that an earlier release saved lacks


class _Task(NamedTuple):
    """All that a worker needs, so that it reads no file and writes none."""

    problem: Problem
    options: dict[str, Any]
    with_page: bool


class _Outcome(NamedTuple):
    row: BatchRow
    page: str | None
    final: bool  # False if more time might have given another verdict


def batch(
    cases: Source | Iterable[Source] | Mapping[Any, Source],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    rtol: float | None = None,
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[str], None] | None = None,
) -> Batch:
    """Verify problems, problem files, and every row of a design result or of its result.json.

    The keys of a dictionary name its cases.
    The work goes to `jobs` local processes (by default one a core), or to the Dask `scheduler`.
    With `out`, each case's row and report are saved in out/cases as it finishes, and a later call
    skips the cases that are unchanged. Ctrl-C, or a fault of the workers, gives the table so far.
    """
    options = {
        "rtol": None if rtol is None else tolerance("rtol", rtol),
        "seed": whole_number("seed", seed),
        "time_limit": number("time_limit", time_limit, strict=True),
    }
    tell = checked_progress(progress)
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, found {type(out).__name__}")
    sources = cases if isinstance(cases, Iterable) and not isinstance(cases, str) else [cases]
    labelled = cases.items() if isinstance(cases, Mapping) else ((None, each) for each in sources)
    named, done, tasks = list[tuple[str, str, str]](), dict[str, BatchRow](), dict[str, _Task]()
    for label, case in (pair for each in labelled for pair in _expand(*each)):
        key = _key(case, options) if isinstance(case, Problem) else f"unread {len(named)}"
        named.append((label, case.name if isinstance(case, Problem) else "", key))
        if not isinstance(case, Problem):
            done[key] = _error_row(case)
        elif out is not None and (row := _saved_row(Path(out), key)):
            done[key] = row
        else:
            tasks[key] = _Task(case, options, out is not None)
    if not named:
        raise InputError("a batch needs at least one case")
    resumed = sum(key in done and not done[key].error for *_, key in named)
    causes: dict[str, None] = {}  # of the cases that were not done
    with (
        suppress(KeyboardInterrupt),
        closing(outcomes(_verify_case, tasks, jobs=jobs, scheduler=scheduler)) as finished,
    ):
        for key, outcome in finished:
            if isinstance(outcome, WorkerError):
                causes[str(outcome)] = None
            done[key] = (
                _error_row(outcome)
                if isinstance(outcome, Exception)
                else _save_row(outcome, key, out)
            )
            if not isinstance(outcome, WorkerError):
                tell(f"{sum(key in done for *_, key in named)} of {len(named)} cases done")
    waiting = BatchRow("", Verdict.INCONCLUSIVE, summary="The batch was interrupted.")
    if tasks.keys() - done.keys():
        causes[waiting.summary] = None
    rows = tuple(replace(done.get(key, waiting), case=case, name=name) for case, name, key in named)
    counts = Counter(row.verdict for row in rows)
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict])
    sentences = [f"Of {len(rows)} case{'s' * (len(rows) != 1)}: {tally}.", *causes]
    if cautioned := sum(bool(row.cautions) for row in rows):
        sentences.insert(1, f"There are cautions about {cautioned} of them.")
    if causes and out is not None:
        sentences.append("The same command resumes the batch.")
    return Batch(worst(counts), " ".join(sentences), rows, resumed, seed)


def _expand(label: object, source: Source) -> list[tuple[str, Problem | InputError]]:
    """Each problem of a source under its `label`, which is by default its path or its name."""
    name = None if label is None else str(label)
    if isinstance(source, Problem):
        return [(name, source.replace(name=name)) if name else (source.name, source)]
    if isinstance(source, DesignResult):
        name = name or source.problem.name
        problems = list(map(source.to_problem, range(len(source.front))))
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a case must be a problem, a path or a design result, found {type(source).__name__}"
        )
    else:
        name = name or os.fspath(source)
        try:
            problems = _read_with_named_warnings(os.fspath(source))
        except InputError as error:
            return [(name, error)]
    if len(problems) == 1:
        return [(name, problems[0])]
    return [(f"{name}, row {row}", problem) for row, problem in enumerate(problems)]


def _read_with_named_warnings(path: str) -> list[Problem]:
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", InputWarning)
        problems = problems_in(path)
    for text in dict.fromkeys(str(note.message) for note in notes):
        warn_of_input(text if text.startswith(path) else f"{path}: {text}")
    return problems


def _key(problem: Problem, options: dict[str, Any]) -> str:
    """What a saved row depends on. The time limit is left out: a row that met it is not saved."""
    parts = [inputs_hash(problem), problem.name, options["rtol"], options["seed"], versions()]
    parts += problem.notes  # the page shows them
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]


def _error_row(error: Exception) -> BatchRow:
    """A fault of the machines says nothing about the design."""
    if isinstance(error, MemoryError):
        error = WorkerError("There is not enough memory for this problem.")
    verdict = Verdict.INCONCLUSIVE if isinstance(error, WorkerError) else Verdict.FAIL
    known = isinstance(error, InputError | ComputationError)
    cause = str(error) if known else f"{type(error).__name__}: {error}"
    return BatchRow("", verdict, error=True, summary=" ".join(cause.split()))


def _verify_case(task: _Task) -> _Outcome:
    # One thread everywhere, so that rounding does not depend on where the case ran.
    with blas_threads_for(0):
        result = verify(task.problem, **task.options)
        page = report.render_report(result) if task.with_page else None
    runs = [found.simulation for found in result.packets]
    runs += [] if result.convergence is None else [result.convergence.simulation]
    run = runs[0]  # over the packets, if there are any
    row = BatchRow(
        "",
        result.verdict,
        result.J,
        result.J_error,
        math.nan if run is None else run.J,
        math.nan if run is None else run.ci_low,
        math.nan if run is None else run.ci_high,
        result.abscissa,
        result.margins.scale_high,
        result.S,
        summary=result.summary,
        disk_margin=result.margins.disk_margin,
        cautions=result.cautions,
        stand_in=bool(result.margins.left_out),
    )
    hurried = any(each is not None and each.status == Status.TIME_LIMIT for each in runs)
    hurried |= bool(result.unexamined)
    return _Outcome(row, page, not hurried)


def _save_row(outcome: _Outcome, key: str, out: PathLike | None) -> BatchRow:
    if out is None or outcome.page is None:
        return outcome.row
    row = replace(outcome.row, report=f"cases/{key}.html")
    write_atomically(Path(out, row.report), outcome.page)
    if outcome.final:
        # As text, because JSON's null would not tell infinity from NaN.
        cells = {name: str(value) for name, value in vars(row).items() if isinstance(value, float)}
        document = {"kind": "case", "row": to_json(row) | cells}
        write_document(Path(out, "cases", f"{key}.json"), document)
    return row


def _saved_row(out: Path, key: str) -> BatchRow | None:
    """None if the case was not done, or if what was saved is damaged: it is then done again."""
    try:
        saved = _ADDED | read_document(out / "cases" / f"{key}.json")["row"]
        row = BatchRow(**{field.name: field.type(saved[field.name]) for field in fields(BatchRow)})  # type: ignore[operator]
    except (InputError, KeyError, TypeError, ValueError):
        return None
    return row if (out / row.report).is_file() else None
