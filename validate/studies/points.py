"""The work at one point of a sweep, as a worker does it."""

import hashlib
import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from codesign.base import EPS, blas_threads_for
from codesign.cases import STABILITY, CaseTable, Criterion
from codesign.errors import InputError, InputWarning, NoDesignError
from codesign.model import GAIN, Problem, varied
from codesign.synthesis import RunStatus, design
from validate.checks import PACKET_RTOL, Simulation, network_checks
from validate.provenance import inputs_hash, versions
from validate.studies.rows import (
    StudyRow,
    blank_row,
    cause_of,
    network_columns,
    row_of,
    title_of,
)
from validate.verdict import Verdict

Values = dict[str, Any]


class SweepPlan(NamedTuple):
    """A function as the `source` gets the keys `free`. Without `resumes`, nothing is hashed."""

    source: Problem | Callable[..., Problem]
    free: tuple[str, ...]
    fixed: Mapping[str, Any]
    measures: tuple[Criterion, ...]
    design: bool
    robust: bool
    seed: int
    time_limit: float
    resumes: bool

    @property
    def draws(self) -> bool:
        return "seed" in self.free

    def table(self, problem: Problem) -> CaseTable:
        return CaseTable(problem, witness=Simulation(PACKET_RTOL, self.seed, self.time_limit))


class PointRecord(NamedTuple):
    """What was found at a point. `inputs` is a hash of all that it rests on, if it is final.

    For stability and each requirement, `slack` is above 0 where it holds, below 0 where it fails,
    and NaN where that is undecided. That of stability is the rate of decay, or infinite until
    that is worked out. `limits` holds what is required.
    """

    row: StudyRow
    slack: dict[str, float]
    limits: dict[str, float]
    inputs: str = ""
    invalid: bool = False

    @property
    def badness(self) -> tuple[float, ...]:
        """Unstable loops by their growth, then all others by their least slack, and then by J."""
        if self.row["stable"] is False:
            return (2, -self.slack[STABILITY.id])
        slacks = [value for id, value in self.slack.items() if id != STABILITY.id]
        least = min((0.0 if math.isnan(value) else value for value in slacks), default=math.inf)
        return (1, -least, self.row.get("J_worst", self.row["J"])) if self.row["stable"] else (0,)


class Parcel(NamedTuple):
    """Some points, each with its record from an earlier run, if there is one."""

    plan: SweepPlan
    points: list[tuple[Values, PointRecord | None]]


def do_points(parcel: Parcel) -> tuple[list[PointRecord], int, Problem | None]:
    """The records, and the place and the problem of the worst."""
    records, place, worst = list[PointRecord](), 0, None
    # One thread everywhere, so that rounding does not depend on where a point ran.
    with blas_threads_for(0), warnings.catch_warnings(action="ignore", category=InputWarning):
        for values, earlier in parcel.points:
            record, problem = _do_point(parcel.plan, values, earlier)
            if worst is None or record.badness > records[place].badness:
                place, worst = len(records), problem
            records.append(record)
    return records, place, worst if parcel.plan.draws else None


def decay_rates(parcel: Parcel) -> list[float]:
    """For points that are done, the slack of stability, which places its edge between them."""
    plan, rates = parcel.plan, []
    with blas_threads_for(0), warnings.catch_warnings(action="ignore", category=InputWarning):
        for values, record in parcel.points:
            assert record is not None
            problem = _as_designed(_posed(plan, values)[0], record.row, plan)
            rates.append(_decay(plan.table(problem), record.row["stable"]))
    return rates


def _decay(table: CaseTable, stable: bool) -> float:
    """Its sign is that of the proof, however rough its size."""
    finding = table.worst(STABILITY, 0.0)
    size = abs(finding.quantity.value) if finding else math.nan
    size = max(size, EPS) if size < math.inf else 1.0
    return size if stable else -size


def _do_point(
    plan: SweepPlan, values: Values, earlier: PointRecord | None
) -> tuple[PointRecord, Problem | None]:
    try:
        problem, late = _posed(plan, values)
    except Exception as error:  # the user's function may raise anything
        return PointRecord(blank_row(cause_of(error)), {}, {}, invalid=True), None
    inputs = _hash(plan, problem, late) if plan.resumes else ""
    try:
        if earlier is not None and earlier.inputs == inputs:
            return earlier, _as_designed(problem, earlier.row, plan)
        whole = True
        if plan.design:
            problem, whole = _designed(problem, plan)
            problem = varied(problem, late)
        record = _judged(problem, plan)
    except NoDesignError as error:
        row = StudyRow(blank_row(cause_of(error)), meets=None if error.stopped else False)
        return PointRecord(row, {}, {}), None
    except Exception as error:
        invalid = isinstance(error, InputError)
        return PointRecord(blank_row(cause_of(error)), {}, {}, invalid=invalid), None
    if not whole:
        record.row["note"] = f"The design was cut short. {record.row['note']}".strip()
    settled = whole and record.row["meets"] is not None  # else more time might change it
    return record._replace(inputs=inputs * settled), problem


def _posed(plan: SweepPlan, values: Values) -> tuple[Problem, Values]:
    """The problem, and the changes that must wait for its design."""
    changes = dict(plan.fixed) | values
    late = {GAIN: changes.pop(GAIN)} if plan.design and GAIN in changes.keys() - plan.free else {}
    problem = plan.source
    if not isinstance(problem, Problem):
        problem = problem(**{key: value for key, value in changes.items() if key in plan.free})
        if not isinstance(problem, Problem):
            raise InputError(f"the function must return a Problem, found {type(problem).__name__}")
    rest = {key: value for key, value in changes.items() if key not in plan.free}
    return varied(problem, rest), late


def _hash(plan: SweepPlan, problem: Problem, late: Values) -> str:
    options = [
        plan.design,
        plan.robust,
        plan.draws,
        plan.seed,
        [each.id for each in plan.measures],
        late,
    ]
    text = json.dumps([inputs_hash(problem), options, versions()])
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _designed(problem: Problem, plan: SweepPlan) -> tuple[Problem, bool]:
    result = design(problem, robust=plan.robust, time_limit=plan.time_limit)
    if result.status is RunStatus.INTERRUPTED:
        raise KeyboardInterrupt
    return result.to_problem().replace(J=None), result.status is RunStatus.COMPLETE


def _as_designed(problem: Problem, row: StudyRow, plan: SweepPlan) -> Problem:
    if not plan.design:
        return problem
    robust = problem.requirements.robust if plan.robust else {}
    return problem.replace(K=row["K"], tau_d=row["tau_d"], tau_o=row["tau_o"], J=None, **robust)


def _judged(problem: Problem, plan: SweepPlan) -> PointRecord:
    table = plan.table(problem)
    row = row_of(table, list(table.cases.values()), plan.measures)
    network = network_columns(table.nominal)
    if plan.design and problem.K is not None:
        row |= network | {"K": problem.K.tolist()}
    elif problem.network.priced:
        row["S"] = network["S"]
    slack = {STABILITY.id: {True: math.inf, False: -math.inf, None: math.nan}[row["stable"]]}
    if row["stable"] is False and plan.draws:  # to find the worst of them
        slack[STABILITY.id] = _decay(table, False)
    limits = {}
    for id, holds, value, limit in _requirements(table, row["stable"]):
        size = abs(value / limit - 1) if limit else 1.0
        size = size if 0 < size < math.inf else 1.0
        slack[id], limits[id] = math.nan if holds is None else size if holds else -size, limit
    failed = [title_of(id) for id, value in slack.items() if value < 0]
    row["meets"] = False if failed else None if any(map(math.isnan, slack.values())) else True
    if failed and row["stable"]:
        row["note"] = f"It fails {' and '.join(failed)}. {row['note']}".strip()
    return PointRecord(row, slack, limits)


def _requirements(
    table: CaseTable, stable: bool | None
) -> Iterator[tuple[str, bool | None, float, float]]:
    """The id of each, whether it holds, its figure and its limit."""
    for criterion, limit in table.required:
        if criterion is STABILITY:
            continue
        if (finding := table.worst(criterion, limit) if stable else None) is None:
            yield criterion.id, stable, math.nan, limit
        else:
            yield criterion.id, finding.holds, finding.quantity.value, limit
    holds = {Verdict.PASS: True, Verdict.FAIL: False}
    for check in network_checks(table.problem):
        yield check.id, holds.get(check.verdict), check.value, check.reference
