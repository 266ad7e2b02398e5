"""The rows of `stress`, shared out among workers, and the quicker survey that a report shows."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple, Unpack

from threadpoolctl import threadpool_limits

from codesign.base import blas_threads_for, checked_progress
from codesign.cases import Assessment, Review
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from validate.stressing.rows import (
    RowDraft,
    blank_drafts,
    low_rank_drafts,
    outage_of,
    outage_row,
    point_row,
    with_packets,
)
from validate.stressing.table import Stress, StressRow
from validate.workers import WorkerError, outcomes

# All chosen.
_RTOL = 1e-5  # of an outage's J
_SURVEY_RTOL = 1e-3
_OUTAGES_A_TASK = 16
_WORTH_WORKERS = 100  # states; a smaller table is done before a process has started
_LARGEST_SURVEY = 300  # states, up to which a survey has H-infinity norms and J without the SDN


class _StressTask(NamedTuple):
    """An operating point's row, or else some outages to finish."""

    problem: Problem
    row: StressRow | None = None
    drafts: tuple[RowDraft, ...] = ()


@takes_a_problem
def stress(
    system: Problem | System | None = None,
    /,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Stress:
    """Analyse the true loop as given, at each point, with each SDN link out, and with all out.

    The work goes to `jobs` local processes (by default one a core, if the plant is large), or to
    the Dask `scheduler`. An unstable case is a row, not an error. Ctrl-C, or a fault of the
    workers, gives the table so far.
    """
    problem, tell = as_problem(system, fields), checked_progress(progress)
    if jobs is None and problem.plant.n < _WORTH_WORKERS:
        jobs = 1
    tasks = [_StressTask(problem, StressRow("nominal", "nominal"))]
    tasks += [_StressTask(point, StressRow("point", point.name)) for point in problem.points]
    blank = [task.row for task in tasks if task.row]
    blank += [draft.row for draft in blank_drafts(Assessment(problem))]
    done, causes, drafts = dict[tuple[str, str], StressRow](), dict[str, None](), list[RowDraft]()

    def do(tasks: Iterable[_StressTask]) -> None:
        numbered = {str(number): task for number, task in enumerate(tasks)}
        with closing(outcomes(_work, numbered, jobs=jobs, scheduler=scheduler)) as finished:
            for _, outcome in finished:
                if isinstance(outcome, WorkerError):
                    causes[str(outcome)] = None
                    continue
                if isinstance(outcome, Exception):
                    raise outcome
                done.update(((row.kind, row.name), row) for row in outcome[0])
                drafts.extend(outcome[1])
                tell(f"{len(done)} of {len(blank)} rows done")

    with suppress(KeyboardInterrupt):
        do(tasks)
        # The whole SDN's outage is last among the drafts and the dearest, so it starts first.
        starts = range(0, len(drafts), _OUTAGES_A_TASK)[::-1]
        do(_StressTask(problem, drafts=tuple(drafts[k : k + _OUTAGES_A_TASK])) for k in starts)
    if len(done) < len(blank) and not causes:
        causes["The run was interrupted."] = None
    rows = (done.get((row.kind, row.name), replace(row, note="It was not done.")) for row in blank)
    return Stress.of(problem, _with_changes(list(rows)), causes)


def _work(task: _StressTask) -> tuple[list[StressRow], list[RowDraft]]:
    # One thread everywhere, so that rounding does not depend on where the task ran.
    with threadpool_limits(1):
        loop = Assessment(task.problem)
        if task.row is None:
            return [
                with_packets(outage_of(loop, draft), outage_row(loop, draft), _RTOL)
                for draft in task.drafts
            ], []
        drafts = low_rank_drafts(loop, _RTOL, with_roots=True) if task.row.kind == "nominal" else []
        return [with_packets(loop, point_row(loop, task.row), _RTOL)], drafts


def survey(review: Review) -> Stress:
    """The table of a loop that is stable at [plant], with a rougher J and no root of an outage."""
    nominal, rows = review.nominal, []
    small = nominal.loop.plant.n <= _LARGEST_SURVEY
    with blas_threads_for(nominal.loop.plant.n):
        for point, loop in review.points.items():
            row = StressRow("nominal", "nominal") if point is None else StressRow("point", point)
            rows.append(point_row(loop, row, with_norm=small))
        for draft in low_rank_drafts(nominal, _SURVEY_RTOL, with_roots=False):
            if draft.link is None and not small:
                rows.append(replace(draft.row, stable=nominal.survives_without_sdn))
            else:
                rows.append(outage_row(nominal, draft) if draft.row.stable is None else draft.row)
    return Stress.of(review.problem, _with_changes(rows))


def _with_changes(rows: list[StressRow]) -> list[StressRow]:
    """The first row is the nominal one."""
    base = rows[0].J if 0 < rows[0].J < math.inf else math.nan
    return [replace(row, J_change=row.J / base - 1) for row in rows]
