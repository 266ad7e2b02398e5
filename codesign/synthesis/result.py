"""What a design run found, as figures and in a few sentences."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from codesign.answers import h2_cost
from codesign.base import EPS, NOT_IN_JSON, Result, frame_of, to_json, whole_number
from codesign.cases import CaseTable, leaves_out
from codesign.model import Problem
from codesign.synthesis.front import Design
from codesign.synthesis.paper import InnerSolve, SdpStep

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class RunStatus(StrEnum):
    COMPLETE = "complete"
    NO_DESIGN = "no_design"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    SOLVER_FAILED = "solver_failed"


@dataclass(frozen=True)
class MethodRun:
    """How one method fared. `steps` are its SDP steps, and `inner` its ADMM loops."""

    method: str
    status: RunStatus
    seconds: float
    notes: tuple[str, ...]
    steps: tuple[SdpStep, ...] = field(repr=False)
    inner: tuple[InnerSolve, ...] = field(repr=False)


@dataclass(frozen=True)
class DesignResult(Result):
    """The front of each method, densest first. `front[best]` has the least `J_mean` of all.

    `J_lqr` is the delay-free LQR cost, which no design can beat. Under requirements on robustness,
    `without_requirements` is the direct method's best design without them, and
    `without_requirements_faults` says which of them that design breaks.
    """

    front: tuple[Design, ...] = field(repr=False)
    best: int
    status: RunStatus
    budget: float
    J_lqr: float
    runs: tuple[MethodRun, ...]
    problem: Problem = field(metadata=NOT_IN_JSON)
    without_requirements: Design | None = field(default=None, repr=False)
    without_requirements_faults: tuple[str, ...] = field(default=(), repr=False)

    @property
    def price(self) -> float:
        """The share by which the requirements on robustness raise J, or NaN if there are none."""
        plain = self.without_requirements
        return (
            self.front[self.best].J_mean / plain.J_mean - 1 if plain and plain.J_mean else math.nan
        )

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"price": to_json(self.price)}

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.front)

    def to_problem(self, row: int | None = None) -> Problem:
        """The problem under one row's controller, by default the best, with its J as the claim."""
        if row is not None:
            row = whole_number("row", row, least=-len(self.front), most=len(self.front) - 1)
        return self.front[self.best if row is None else row].put_into(self.problem)

    def _summarise(self) -> str:
        parts = [futility(self), best_design(self), price_of_requirements(self)]
        return " ".join(filter(None, [*parts, *self.without_requirements_faults]))

    def _draw(self) -> "Figure":
        """The least J at each number of SDN links, and the design without the requirements."""
        from codesign.figures import cost_against_links

        plain = self.without_requirements
        return cost_against_links(
            self.to_frame(), self.best, self.J_lqr, frame_of([plain]) if plain else None
        )


CUT_SHORT = {
    RunStatus.TIME_LIMIT: " The time limit cut the search short.",
    RunStatus.INTERRUPTED: " The search was interrupted.",
    RunStatus.SOLVER_FAILED: " The search is incomplete: the solver solved none of its SDPs.",
}
_NOTICEABLE = 1e-4  # chosen: two searches differ by less than this share of J
_LITTLE = 0.05  # chosen: a share of J that is too small to be worth a controller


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
    given += " and the budget" * (result.budget < math.inf)
    return (
        f"{opening} Are {given} in the plant's own units of time? "
        'In a problem file a bare delay is in seconds, and "20 ms" in milliseconds.'
    )


def _outlasts_the_plant(problem: Problem, delay: float) -> bool:
    """Whether even the slowest mode that moves at all turns half a cycle within the delay."""
    rates = np.abs(np.linalg.eigvals(problem.open_loop.plant.A))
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
        if math.isfinite(best.J_ideal):
            summary += f" Without packets its J would be {best.J_ideal:.6g}."
        elif best.J_ideal == math.inf:
            summary += " Without packets it would not be stable."
    summary += stand_in_note(result.problem, [best])
    if math.isfinite(result.J_lqr):
        summary += f" With no delay and every link, the least J would be {result.J_lqr:.6g}."
    limit = result.problem.requirements.max_J
    if limit is not None and limit < best.J_worst:
        which = "The best design does not meet"
        if all(limit < row.J_worst for row in result.front):
            which = "No design meets"
        summary += f" {which} max_J = {limit:g}."
    return summary + CUT_SHORT.get(result.status, "")


def stand_in_note(problem: Problem, designs: Iterable[Design | None]) -> str:
    found = [design for design in designs if design]
    if problem.packets is None:
        return " These figures leave out the saturation at u_max." * (problem.u_max is not None)
    if all(design.J_is_exact for design in found):
        wanted = problem.requirements
        judged = found if wanted.on_robustness or wanted.min_delay_margin else []
        left_out = (CaseTable(problem, design.controller).margins_left_out for design in judged)
        keys = next(filter(None, left_out), ())
        return f" The margins are a stand-in's. {leaves_out(keys)}" * bool(keys)
    return (
        " J, stability and margins here are those of the nearest model with independent packets; "
        "`verify` and `run` simulate the real loop."
    )
