"""`run`: design, then verify the best design."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Unpack

from codesign.base import DEFAULT_TIME_LIMIT, Deadline, Result, checked_progress, to_json
from codesign.cases import CaseTable
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from codesign.synthesis import DesignResult, Method, Progress, RunStatus, design, futility
from validate.checks import PACKET_RTOL, Simulation
from validate.orders import checked_study_options
from validate.verdict import Verdict
from validate.verification import Verification, verify

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

VERIFYING = "verifying the best design"  # the progress at which the time limit no longer holds
_UNFINISHED = {
    RunStatus.TIME_LIMIT: "the time limit cut the search short",
    RunStatus.SOLVER_FAILED: "admm-sdp's solver solved none of its SDPs",
}


class _State(str):
    """A design's progress as text, which still tells whether there is a design to lose."""

    best_J: float

    def __new__(cls, state: Progress) -> "_State":
        text = super().__new__(cls, state)
        text.best_J = state.best_J
        return text


@dataclass(frozen=True)
class Run(Result):
    """`verification` is that of `design`'s best row, and None if Ctrl-C came first.

    `within_limits` is the row of the front with the least J that meets the scenarios' limits, if
    they have any and one does. `on_limits` says so in words.
    """

    verdict: Verdict
    summary: str
    design: DesignResult = field(repr=False)
    verification: Verification | None = field(repr=False)
    within_limits: int | None = None
    on_limits: str = ""

    @property
    def cautions(self) -> tuple[str, ...]:
        return () if self.verification is None else self.verification.cautions

    def to_dict(self) -> dict[str, Any]:
        """The design's keys stand at the top, beside the verdict."""
        head = {
            "verdict": self.verdict.value,
            "summary": self.summary,
            "cautions": list(self.cautions),
            "within_limits": self.within_limits,
        }
        return head | self.design.to_dict() | {"verification": to_json(self.verification)}

    def to_frame(self) -> "pd.DataFrame":
        return self.design.to_frame()

    def _draw(self) -> "Figure":
        """The front."""
        return self.design.plot()


@takes_a_problem
def run(
    system: Problem | System | None = None,
    /,
    *,
    method: Method | Sequence[Method] = "direct",
    max_links: int | None = None,
    robust: bool = False,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    N: Iterable[int] | None = None,
    rtol: float | None = None,
    seed: int = 0,
    cross_check: bool = False,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Run:
    """`codesign.design` and then `verify`, with their options. `time_limit` is the design's."""
    problem = as_problem(system, fields)
    report = checked_progress(progress)
    # A slip in these must not come to light only after a long design.
    orders, _ = checked_study_options(problem.plant, N, rtol, seed)
    designed = design(
        problem,
        method=method,
        max_links=max_links,
        robust=robust,
        time_limit=time_limit,
        options=options,
        progress=lambda state: report(_State(state)),
    )
    stopped = Run(
        Verdict.INCONCLUSIVE,
        "The run was interrupted. The designs so far are kept, but none has been verified.",
        designed,
        None,
    )
    if designed.status is RunStatus.INTERRUPTED:
        return stopped
    try:
        report(VERIFYING)
        checked = verify(
            designed.to_problem(),
            N=orders,
            rtol=rtol,
            seed=seed,
            cross_check=cross_check,
            progress=progress,
        )
    except KeyboardInterrupt:
        return stopped
    verdict, summary = checked.verdict, checked.summary
    if designed.status in _UNFINISHED and checked.verdict is Verdict.PASS:
        verdict = Verdict.INCONCLUSIVE
        summary = f"The best design so far passed, but {_UNFINISHED[designed.status]}."
    result = Run(verdict, f"{futility(designed)} {summary}".lstrip(), designed, checked)
    with suppress(KeyboardInterrupt):
        if any(scenario.limits for scenario in problem.scenarios):
            row, said = _within_limits(designed, checked, report)
            summary = f"{result.summary} {said}"
            result = replace(result, summary=summary, within_limits=row, on_limits=said)
    return result


def _within_limits(
    designed: DesignResult, checked: Verification, report: Callable[[str], None]
) -> tuple[int | None, str]:
    """Up the front from its best row, which is already judged."""
    front, deadline, undecided = designed.front, Deadline(DEFAULT_TIME_LIMIT), 0
    for row in sorted(range(len(front)), key=lambda row: front[row].J_mean):
        table = checked.table
        if row != designed.best or table is None:
            report(f"the responses of row {row}")
            witness = Simulation(PACKET_RTOL, checked.seed, max(deadline.left, 1e-9))
            table = CaseTable(designed.to_problem(row), witness=witness)
        if (meets := _meets_limits(table)) and row == designed.best:
            return row, "The best row meets the limits of the scenarios."
        if meets:
            found, known = front[row], " that is known to meet" if undecided else " that meets"
            return row, (
                f"Row {row} is the best{known} the limits of the scenarios: J = {found.J:.6g} with "
                f"{found.n_off} SDN link{'s' * (found.n_off != 1)}. Verify it before you use it."
            )
        undecided += meets is None
    doubt = f", though {undecided} could not be decided" * bool(undecided)
    return None, f"No row of the front meets the limits of the scenarios{doubt}."


def _meets_limits(table: CaseTable) -> bool | None:
    known = True
    for criterion, limit in (each for each in table.required if each[0].figure):
        for case in table.cases.values():
            finding = table.cell(criterion, case, limit)
            if (holds := finding.holds if finding else case.stable) is False:
                return False
            known &= holds is True
    return known or None
