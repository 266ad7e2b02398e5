"""The reverse question: J against the budget, and the least budget that meets a given J."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

from codesign.base import (
    NOT_IN_JSON,
    Deadline,
    Result,
    blas_threads_for,
    checked_progress,
    frame_of,
    number,
    optional_number,
)
from codesign.errors import InputError, NoDesignError, OutOfTime
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from codesign.synthesis.driver import dense_bill, with_budget
from codesign.synthesis.front import Design, Front, Progress, best_of
from codesign.synthesis.methods import Scope, fill_front
from codesign.synthesis.paper import MethodLog, PaperOptions
from codesign.synthesis.result import CUT_SHORT, RunStatus, stand_in_note
from codesign.synthesis.robust import made_robust
from codesign.synthesis.solvability import check_solvable, lqr_cost

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# All chosen.
_FACTORS = (0.25, 0.5, 1.0, 2.0, 4.0)  # on the problem's own budget
_LEVELS = 10  # link counts tried at each budget
_PRECISION = 1.01  # the least budget is bracketed to this factor
_MAX_TRIALS = 24


@dataclass(frozen=True)
class BudgetRow:
    """The best design found within a budget. J is its `J_mean`, and infinite if there is none.

    `binding` then names the requirement that no stable design met, if that was the cause. Under
    requirements on robustness, `J_without_requirements` is the least J found without them.
    """

    budget: float
    J: float
    design: Design | None = field(repr=False)
    binding: str | None = None
    J_without_requirements: float = math.nan


@dataclass
class _Trial:
    """The search at one budget. Its front holds what has been found, even if it is cut short."""

    front: Front
    failure: NoDesignError | None = None

    def run(self) -> None:
        try:
            fill_front(self.front, PaperOptions(), MethodLog(), Scope(levels=_LEVELS))
        except NoDesignError as failure:
            self.failure = failure

    @property
    def best(self) -> Design | None:
        return best_of(self.front.designs)


@dataclass(frozen=True)
class BudgetStudy(Result):
    """Rows by rising budget. `least_budget` is the least that was found to meet `target_J`."""

    rows: tuple[BudgetRow, ...]
    target_J: float | None
    least_budget: float | None
    J_lqr: float
    status: RunStatus
    problem: Problem = field(metadata=NOT_IN_JSON)

    def to_frame(self) -> "pd.DataFrame":
        found = {index: row.design for index, row in enumerate(self.rows) if row.design}
        details = frame_of(found.values()).set_axis(list(found))
        shown = details.filter(["J_error", "tau_d", "tau_o", "S", "n_row", "n_col", "n_off"])
        rows = frame_of(self.rows)
        robustness = rows[["J_without_requirements", "binding"]].dropna(axis=1, how="all")
        return rows[["budget", "J"]].join(shown.convert_dtypes()).join(robustness)

    def to_problem(self) -> Problem:
        """The problem with the least budget that meets the target, and the design that does."""
        for row in self.rows:
            if row.design and row.budget == self.least_budget:
                return row.design.put_into(self.problem.replace(budget=row.budget or None))
        raise NoDesignError("No budget was found that meets a target J.")

    def _summarise(self) -> str:
        return _summary(self)

    def _draw(self) -> "Figure":
        """The least J found against the budget."""
        from codesign.figures import cost_against_budget

        return cost_against_budget(self.to_frame(), self.target_J, self.J_lqr)


@takes_a_problem
def budget_study(
    system: Problem | System | None = None,
    /,
    *,
    budgets: Iterable[float] | float | None = None,
    target_J: float | None = None,
    robust: bool = False,
    time_limit: float | None = None,
    progress: Callable[[Progress], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> BudgetStudy:
    """Design by the direct method at several budgets, by default 1/4 to 4 times the problem's.

    With `target_J`, search for the least budget that meets it, to within 1%. Raises NoDesignError
    if the target is not above the delay-free LQR cost, or if a requirement binds at every budget.
    `robust` is as in `design`. Ctrl-C keeps the designs found so far.
    """
    problem = made_robust(as_problem(system, fields), robust)
    target = optional_number("target_J", target_J, strict=True)
    listed = [] if budgets is None else budgets if isinstance(budgets, Iterable) else [budgets]
    wanted = [number("each budget", budget, strict=True) for budget in listed]
    progress = checked_progress(progress)
    if problem.network.budget is None and wanted:
        problem = problem.replace(budget=wanted[0])
    problem = with_budget(problem)
    if not (problem.network.lan_price or problem.network.sdn_price):
        state = "both 0" if problem.network.priced else "not given"
        raise InputError(f"lan_price and sdn_price are {state}, so the budget makes no difference")
    own = problem.network.budget or dense_bill(problem)
    wanted = wanted or ([own] if target else [factor * own for factor in _FACTORS])
    deadline = Deadline.checked(time_limit)
    found: dict[float, _Trial] = {}
    status = RunStatus.COMPLETE
    with blas_threads_for(problem.plant.n):
        check_solvable(problem)
        floor = lqr_cost(problem)
        if target is not None and target <= floor:
            raise NoDesignError(
                f"No budget meets J = {target:g}: with no delay at all the least J is {floor:.6g}."
            )
        try:
            while budget := wanted.pop(0) if wanted else _next_budget(_rows(found), target, floor):
                label = f"budget {budget:.4g}"
                front = Front(
                    problem.replace(budget=budget), "direct", deadline=deadline, progress=progress
                )
                front.checkpoint(label)
                found[budget] = _Trial(front)
                found[budget].run()
        except OutOfTime:
            status = RunStatus.TIME_LIMIT
        except KeyboardInterrupt:
            status = RunStatus.INTERRUPTED
    if status is not RunStatus.COMPLETE and found:
        budget, last = found.popitem()
        if last.best or last.failure:  # an empty search that was cut short shows nothing
            found[budget] = last
    rows = _rows(found)
    failure = found[rows[-1].budget].failure if rows else None
    if status is RunStatus.COMPLETE and failure and rows[-1].binding:
        raise failure
    least = min((row.budget for row in rows if target and target >= row.J), default=None)
    if status is RunStatus.COMPLETE and (least is None if target else not rows[-1].design):
        status = RunStatus.NO_DESIGN
    if not rows:
        raise NoDesignError("The study was stopped before its first budget was done.", stopped=True)
    return BudgetStudy(tuple(rows), target, least, floor, status, problem)


def _rows(found: dict[float, _Trial]) -> list[BudgetRow]:
    """A design serves every budget that covers its bill, so J never rises with the budget."""
    bests = {budget: best for budget, trial in found.items() if (best := trial.best)}
    rows = []
    for budget, trial in sorted(found.items()):
        best = best_of(each for own, each in bests.items() if own == budget or budget >= each.S)
        J, plain = best.J_mean if best else math.inf, trial.front.unconstrained
        binding = trial.failure.binding if trial.failure and not best else None
        rows.append(
            BudgetRow(budget, J, best, binding, min(plain.J_mean, J) if plain else math.nan)
        )
    return rows


def _next_budget(rows: list[BudgetRow], target: float | None, floor: float) -> float | None:
    """Bracket the least budget. The excess over the LQR cost falls about as 1 / budget."""
    if target is None or len(rows) >= _MAX_TRIALS:
        return None
    short = [row for row in rows if target < row.J]
    enough = [row for row in rows if target >= row.J]
    floor = floor if floor < target else 0.0

    def excess(row: BudgetRow) -> float:
        return max(row.J - floor, 1e-12 * target) / (target - floor)

    if not enough:
        return short[-1].budget * min(max(1.1 * excess(short[-1]), 1.5), 16.0)
    high = enough[0]
    if not short:
        free = high.design is not None and high.design.S == 0
        return None if free else high.budget * min(max(0.9 * excess(high), 1 / 16), 0.7)
    low = short[-1]
    span = math.log(high.budget / low.budget)
    if span <= math.log(_PRECISION):
        return None
    share = math.log(excess(low)) / math.log(excess(low) / excess(high)) if low.design else 0.5
    edge = min(max(0.05, 0.99 * math.log(_PRECISION) / span), 0.5)
    return low.budget * math.exp(span * min(max(share, edge), 1 - edge))


def _summary(study: BudgetStudy) -> str:
    found = [row for row in study.rows if row.design]
    if study.least_budget is not None:
        summary = (
            f"The least budget found to meet J = {study.target_J:g} is {study.least_budget:.6g}."
        )
    elif study.target_J is not None or not found:
        aim = "a stable design" if study.target_J is None else f"J = {study.target_J:g}"
        summary = f"No budget up to {study.rows[-1].budget:.6g} gave {aim}."
    else:
        first, last = found[0], found[-1]
        summary = (
            f"J is {first.J:.6g} at the budget {first.budget:.6g}, and {last.J:.6g} at "
            f"{last.budget:.6g}. With no delay it would be {study.J_lqr:.6g}."
        )
    if study.problem.points:
        summary += " J is the mean over the operating points."
    summary += stand_in_note(study.problem, (row.design for row in study.rows))
    return summary + CUT_SHORT.get(study.status, "")
