"""The rows of `stress`, shared out among workers, and the quicker survey that a report shows."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple, Unpack

from codesign.base import blas_threads_for, checked_progress
from codesign.cases import Case, CaseTable
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from validate.stressing.rows import (
    RowDraft,
    blank_drafts,
    blank_row,
    low_rank_drafts,
    outage_row,
    point_row,
)
from validate.stressing.table import Stress, StressRow
from validate.workers import WorkerError, outcomes

# All chosen.
_RTOL = 1e-5  # of an outage's J
_OUTAGES_A_TASK = 16
_WORTH_WORKERS = 100  # states; a smaller table is done before a process has started
_LARGEST_SURVEY = 300  # states, up to which a survey has H-infinity norms and J without the SDN


class _StressTask(NamedTuple):
    """Some outages to finish or, with none, an operating point's row."""

    problem: Problem
    point: str | None = None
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
    table = CaseTable(problem)
    tasks = [_StressTask(case.problem, point) for point, case in table.cases.items()]
    blank = [blank_row(case) for case in table.cases.values()]
    blank += [draft.row for draft in blank_drafts(table.nominal)]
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
    with blas_threads_for(0):
        case = Case(task.problem, point=task.point)
        if task.drafts:
            return [outage_row(case, draft, _RTOL) for draft in task.drafts], []
        drafts = low_rank_drafts(case, _RTOL, with_roots=True) if task.point is None else []
        return [point_row(case, _RTOL)], drafts


def survey(table: CaseTable) -> Stress:
    """What `stress` gives for a loop that is stable at [plant], from the table's own cells.

    An outage has a rougher J, or none if that takes long, and no root.
    """
    nominal = table.nominal
    small = nominal.size <= _LARGEST_SURVEY
    with blas_threads_for(nominal.size):
        rows = [point_row(case, _RTOL, with_norm=small) for case in table.cases.values()]
        if nominal.link_outages:
            whole = nominal.without_sdn.rough_cost if small else (math.nan, math.nan)
            costs = [*zip(*nominal.link_outage_costs, strict=True), whole]
            for (row, outage, _), (J, error) in zip(blank_drafts(nominal), costs, strict=True):
                if not (stable := nominal.survives(outage)):
                    J = error = math.nan if stable is None else math.inf
                rows.append(replace(row, stable=stable, J=float(J), J_error=float(error)))
    return Stress.of(table.problem, _with_changes(rows))


def _with_changes(rows: list[StressRow]) -> list[StressRow]:
    """The first row is the nominal one."""
    base = rows[0].J if 0 < rows[0].J < math.inf else math.nan
    return [replace(row, J_change=row.J / base - 1) for row in rows]
