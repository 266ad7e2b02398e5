"""What a design run or a budget study found, in a few sentences."""

import math
from collections.abc import Iterable

import numpy as np

from codesign.answers import h2_cost
from codesign.base import EPS
from codesign.model import Problem
from codesign.synthesis import BudgetStudy, Design, DesignResult, RunStatus

_CUT_SHORT = {
    RunStatus.TIME_LIMIT: " The time limit cut the search short.",
    RunStatus.INTERRUPTED: " The search was interrupted.",
    RunStatus.SOLVER_FAILED: " The search is incomplete: the solver solved none of its SDPs.",
}
_NOTICEABLE = 1e-4  # chosen: two searches differ by less than this share of J
_LITTLE = 0.05  # chosen: a share of J that is too small to be worth a controller


def design_summary(result: DesignResult) -> str:
    price = price_of_requirements(result)
    parts = [futility(result), best_design(result), price, *result.without_requirements_faults]
    return " ".join(filter(None, parts))


def price_of_requirements(result: DesignResult) -> str:
    """It leads up to the faults of the design without them, if that has any."""
    plain, best = result.without_requirements, result.front[result.best]
    if plain is None:
        return ""
    cost = "the mean J" if result.problem.points else "J"
    if not result.price > 0:
        return f"The requirements cost nothing: without them, {cost} was no lower."
    share = f"{100 * result.price:.3g}%" if result.price >= _NOTICEABLE else "less than 0.01%"
    sentence = (
        f"The requirements raise {cost} by {share}, from {plain.J_mean:.6g} to {best.J_mean:.6g}."
    )
    if result.status is not RunStatus.COMPLETE:
        sentence += " A full search may lower that price."
    faults = " The cheaper design falls short of them:" * bool(result.without_requirements_faults)
    return sentence + faults


def futility(result: DesignResult) -> str:
    """A warning if the delays leave feedback little of what it would gain without them."""
    best, problem = result.front[result.best], result.problem
    if result.status is not RunStatus.COMPLETE:
        return "" if best.K.any() else "The best gain so far is K = 0, which is no feedback at all."
    if not result.J_lqr < (1 - _LITTLE) * best.J_ideal:
        return "" if best.K.any() else "The best gain is K = 0: feedback has little to win here."
    if (problem.requirements.on_robustness or problem.points or problem.packets) and not (
        best.K.any() and _outlasts_the_plant(result.to_problem(), best.tau_d)
    ):
        # These can hold a gain back too, so the delays need not be to blame.
        return "" if best.K.any() else "No feedback was found that helps: the best gain is K = 0."
    opening = "No feedback helps at these delays: the best gain found is K = 0."
    if best.K.any():
        chosen = result.to_problem()
        open_loop = h2_cost(chosen.ideal, K=np.zeros_like(best.K), rtol=_LITTLE**2).J
        # A late gain can still win something, by a lucky phase.
        enough = 0.5 if _outlasts_the_plant(chosen, best.tau_d) else _LITTLE
        if not open_loop - best.J < enough * (open_loop - result.J_lqr):
            return ""
        opening = (
            f"No feedback helps much at these delays: the best gain found takes J from "
            f"{open_loop:.4g} to {best.J:.4g}, where with no delay it could be {result.J_lqr:.4g}."
        )
    given = "the delays"
    if problem.tau_d is not None:
        given = f"tau_d = {problem.tau_d:g} and tau_o = {problem.tau_o:g}"
    return (
        f"{opening} Are {given} and the budget in the plant's own units of time? "
        'In a problem file a bare delay is in seconds, and "20 ms" in milliseconds.'
    )


def _outlasts_the_plant(problem: Problem, delay: float) -> bool:
    """Whether even the slowest mode that moves at all turns half a cycle within the delay."""
    rates = np.abs(np.linalg.eigvals(problem.loop.plant.A))
    return bool(delay * rates[rates > math.sqrt(EPS) * rates.max()].min(initial=math.inf) > math.pi)


def best_design(result: DesignResult) -> str:
    best = result.front[result.best]
    among = f"best of {len(result.front)} designs" if len(result.front) > 1 else "only design"
    summary = (
        f"The {among} is row {result.best} ({best.method}): "
        f"J = {best.J:.6g} with {best.n_off} SDN link{'s' * (best.n_off != 1)}, "
        f"tau_d = {best.tau_d:.4g} and tau_o = {best.tau_o:.4g}."
    )
    if result.problem.points:
        summary += (
            f" Over the {len(result.problem.points) + 1} operating points its mean J is "
            f"{best.J_mean:.6g}, and its worst is {best.J_worst:.6g}."
        )
    if result.problem.packets:
        summary += f" Without packets its J would be {best.J_ideal:.6g}.{_inexact([best])}"
    if math.isfinite(result.J_lqr):
        summary += f" With no delay and every link, the least J would be {result.J_lqr:.6g}."
    limit = result.problem.requirements.max_J
    if limit is not None and limit < best.J_worst:
        which = "The best design does not meet"
        if all(limit < row.J_worst for row in result.front):
            which = "No design meets"
        summary += f" {which} max_J = {limit:g}."
    return summary + _CUT_SHORT.get(result.status, "")


def _inexact(designs: Iterable[Design | None]) -> str:
    if all(design is None or design.J_is_exact for design in designs):
        return ""
    return (
        " J and stability here are those of the nearest model with independent packets; "
        "`verify` and `run` simulate the real loop."
    )


def budget_summary(study: BudgetStudy) -> str:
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
    summary += _inexact(row.design for row in study.rows)
    return summary + _CUT_SHORT.get(study.status, "")
