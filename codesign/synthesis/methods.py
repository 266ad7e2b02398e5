"""Run one method, and fill its front."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codesign.analysis import nearest_independent
from codesign.base import meanwhile, worth_a_second_core
from codesign.cases import leaves_out
from codesign.errors import NoDesignError, OutOfTime
from codesign.model import Controller, Problem
from codesign.synthesis.direct import (
    DescentStatus,
    Effort,
    Point,
    Search,
    descend,
    thin_from_the_dense_end,
    trace_front,
)
from codesign.synthesis.front import Design, Front, best_of
from codesign.synthesis.paper import (
    MethodLog,
    PaperOptions,
    admm_sdp,
    constant_delay,
)
from codesign.synthesis.robust import simpler_problems
from codesign.synthesis.shortfall import (
    approach_the_limit,
    nearest_miss,
    offer_a_merely_stable_design,
)
from codesign.synthesis.start import Starter, budget_too_small

# Both chosen.
_FEW_LEVELS = 3  # of a search that only provides starts
_ROUNDS = 8  # of stabilisation, for such a start


class Scope(NamedTuple):
    """What is asked of the direct method.

    `levels` limits the link counts that it visits. It starts from the `known` controllers too, and
    by default finds some by solving simpler problems, whose searches are only `for_starts`.
    """

    max_links: int | None = None
    levels: int | None = None
    known: list[Controller] | None = None
    for_starts: bool = False

    def among(self, designs: list[Design]) -> list[Design]:
        return [row for row in designs if self.max_links is None or row.n_off <= self.max_links]

    def effort(self, problem: Problem) -> Effort:
        effort = Effort.for_problem(problem)
        effort = replace(effort, levels=self.levels, fill=0) if self.levels else effort
        return effort.for_starts() if self.for_starts else effort


def fill_front(front: Front, options: PaperOptions, log: MethodLog, scope: Scope) -> None:
    """Raises OutOfTime, or NoDesignError if there is no start or none meets the requirements."""
    problem = front.problem
    front.checkpoint("looking for a stabilising start")
    no_links = front.offer(Controller(np.zeros(problem.network.local.shape), 0.0, 0.0))
    if no_links is not None and no_links.J_mean == 0:
        log.remark("The open loop costs nothing, so no gain can do better.")
        return
    try:
        starter = Starter(problem, front.checkpoint)
        if front.method == "direct":
            _direct(front, starter, log, scope)
        elif front.method == "constant-delay":
            constant_delay(front, _paper_start(front, starter, log), options, log)
        else:
            admm_sdp(front, _paper_start(front, starter, log), options, log)
        held = front.method == "constant-delay" or problem.network.fixed_delays
        if held and not front.designs and (least := front.least_budget()):
            raise budget_too_small(problem.network.budget or math.inf, least)
        if not any(design.n_row for design in front.designs) and (miss := nearest_miss(front)):
            raise miss
    except NoDesignError as failure:
        if no_links is None:
            if front.method != "direct" and not failure.binding and (miss := nearest_miss(front)):
                miss.args = (f"{failure} {miss}",)
                raise miss from None
            raise
        log.remark(f"Only the open loop, which is stable, is on the front. With a gain: {failure}")


def _direct(front: Front, starter: Starter, log: MethodLog, scope: Scope) -> None:
    problem, wanted = front.problem, front.problem.requirements
    search, simpler = Search(front, starter.rules, scope.effort(problem)), _Simpler(front, scope)
    if problem.packets and (left_out := nearest_independent(problem.packets)[1]):
        said = leaves_out(left_out)
        log.remark(
            f"The descent ran on independent packets. {said} Verification is on the real ones."
        )
    no_start = None
    if problem.K is not None and problem.tau_d is not None:
        front.offer(problem.controller)
    with simpler.solved_meanwhile():
        try:
            for seed in starter.within_budget():
                search.start_from(seed)
        except NoDesignError as failure:
            no_start = failure
        if simpler.pending and search.effort.both_ends:
            thin_from_the_dense_end(search, scope.max_links)
    for controller in scope.known or simpler.starts:
        if start := starter.at(controller, rounds=_ROUNDS):
            search.start_from(start)
    search.retry_starts()
    if no_start and not search.started and (wanted.min_delay_margin or wanted.min_decay_rate):
        offer_a_merely_stable_design(front)
    if not search.started and (found := approach_the_limit(front)) and (start := starter.at(found)):
        search.start_from(start)
    if no_start and not search.started and not any(row.n_row for row in front.designs):
        raise nearest_miss(front, no_start.least_budget) or no_start
    trace_front(search, scope.max_links)
    if not simpler.complete:
        raise OutOfTime
    descents = search.refiner.descents
    if cut := descents[DescentStatus.STEP_LIMIT]:
        log.remark(
            f"{cut} of {descents.total()} descents stopped at their step limit; their "
            "designs are verified like the rest, but may lie a little above a local optimum."
        )


class _Simpler:
    """The best design of each simpler problem, as a start.

    The one without the requirements on robustness gets a whole search, since it gives their price.
    Its best design without SDN links is a start too. `complete` says that there was time for all.
    """

    def __init__(self, front: Front, scope: Scope) -> None:
        self._front, self._scope, self.complete = front, scope, True
        self._problems = list(simpler_problems(front.problem)) if scope.known is None else []
        self._fronts: list[tuple[Front, bool]] = []
        self._size = front.problem.open_loop.plant.n if self._problems else 0

    @property
    def pending(self) -> bool:
        return bool(self._problems)

    @contextmanager
    def solved_meanwhile(self) -> Iterator[None]:
        try:
            with meanwhile(self._solve, self._size) as finish:
                yield
                self._front.checkpoint("solving simpler problems" * self.pending)
                finish()
        finally:
            # Offered as they are too, so that a search that is cut short has something to keep.
            for controller in self.starts:
                self._front.offer(controller)

    def _solve(self) -> None:
        for label, problem, prices in self._problems:
            other = self._front.beside(problem, label, silent=worth_a_second_core(self._size))
            scope = self._scope._replace(for_starts=True)
            scope = scope if prices else scope._replace(levels=_FEW_LEVELS, known=self.starts)
            self._fronts.append((other, prices))
            try:
                with suppress(NoDesignError):
                    fill_front(other, PaperOptions(), MethodLog(), scope)
            except OutOfTime:
                self.complete = False
            else:
                if prices:
                    self._front.unconstrained = best_of(self._scope.among(other.designs))

    @property
    def starts(self) -> list[Controller]:
        found: list[Design | None] = []
        for other, prices in self._fronts:
            rows = self._scope.among(other.designs)
            found += best_of(rows), best_of(row for row in rows if prices and not row.n_off)
        return [design.controller for design in dict.fromkeys(found) if design]


def _paper_start(front: Front, starter: Starter, log: MethodLog) -> Controller:
    """A dense gain that is optimal at the problem's delays, or the direct method's start."""
    problem, wanted = front.problem, front.problem.requirements
    point: Point | None = None
    if problem.tau_d is not None and problem.tau_o is not None:
        delays = (problem.tau_d, problem.tau_o - problem.tau_d)
        if front.method == "admm-sdp":
            delays = starter.affordable(*delays)
        elif delays[0] < wanted.min_tau_d or delays[1] < wanted.min_tau_c:
            raise NoDesignError(
                "constant-delay cannot move delays that are below their least values."
            )
        point = starter.at_delays(delays[0], sum(delays))
        if point is None and front.method == "constant-delay":
            raise NoDesignError(
                "No gain was found that is stable at the given delays, which constant-delay "
                "cannot move. Shorten them, or use the direct method."
            )
    if point is None:
        point = starter.within_budget()[0]
        log.remark("The starting delays were chosen from the budget.")
        return point.controller
    tuned = descend(point, tolerance=1e-6, steps=200, tick=front.checkpoint).point
    return (tuned if starter.truly_holds(tuned) else point).controller
