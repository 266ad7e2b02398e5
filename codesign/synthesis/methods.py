"""Run one method, and fill its front."""

import math
from dataclasses import replace

import numpy as np

from codesign.analysis import nearest_independent
from codesign.cases import leaves_out
from codesign.errors import NoDesignError, OutOfTime
from codesign.model import Controller
from codesign.synthesis.direct import DescentStatus, Effort, Point, Search, descend, trace_front
from codesign.synthesis.front import Front, best_of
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


def fill_front(
    front: Front,
    options: PaperOptions,
    log: MethodLog,
    *,
    max_links: int | None = None,
    levels: int | None = None,
    known: list[Controller] | None = None,
) -> None:
    """`levels` limits the link counts that the direct method visits. It starts from the `known`
    controllers too, and by default finds some by solving simpler problems.

    Raises NoDesignError if there is no start or nothing meets the requirements, and OutOfTime.
    """
    problem = front.problem
    front.checkpoint("looking for a stabilising start")
    no_links = front.offer(Controller(np.zeros(problem.network.local.shape), 0.0, 0.0))
    if no_links is not None and no_links.J_mean == 0:
        log.remark("The open loop costs nothing, so no gain can do better.")
        return
    try:
        starter = Starter(problem, front.checkpoint)
        if front.method == "direct":
            _direct(front, starter, log, max_links, levels, known)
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


def _direct(
    front: Front,
    starter: Starter,
    log: MethodLog,
    max_links: int | None,
    levels: int | None,
    known: list[Controller] | None,
) -> None:
    problem, wanted = front.problem, front.problem.requirements
    effort = Effort.for_problem(problem)
    search = Search(
        front, starter.rules, replace(effort, levels=levels, fill=0) if levels else effort
    )
    if problem.packets and (left_out := nearest_independent(problem.packets)[1]):
        said = leaves_out(left_out)
        log.remark(
            f"The descent ran on independent packets. {said} Verification is on the real ones."
        )
    no_start, complete = None, True
    if problem.K is not None and problem.tau_d is not None:
        front.offer(problem.controller)
    try:
        for seed in starter.within_budget():
            search.start_from(seed)
    except NoDesignError as failure:
        no_start = failure
    if known is None:
        known, complete = _simpler_designs(front, max_links, levels)
    for controller in known:
        if start := starter.at(controller, rounds=_ROUNDS):
            search.start_from(start)
    search.retry_starts()
    if no_start and not search.started and (wanted.min_delay_margin or wanted.min_decay_rate):
        offer_a_merely_stable_design(front)
    if not search.started and (found := approach_the_limit(front)) and (start := starter.at(found)):
        search.start_from(start)
    if no_start and not search.started and not any(row.n_row for row in front.designs):
        raise nearest_miss(front, no_start.least_budget) or no_start
    trace_front(search, max_links)
    if not complete:
        raise OutOfTime
    descents = search.refiner.descents
    if cut := descents[DescentStatus.STEP_LIMIT]:
        log.remark(
            f"{cut} of {descents.total()} descents stopped at their step limit; their "
            "designs are verified like the rest, but may lie a little above a local optimum."
        )


def _simpler_designs(
    front: Front, max_links: int | None, levels: int | None
) -> tuple[list[Controller], bool]:
    """The best design of each simpler problem as a start, and whether there was time for all.

    The one without the requirements on robustness gets a whole search, since it gives their price.
    Its best design without SDN links is a start too.
    """
    starts, complete = list[Controller](), True
    for label, problem, prices in simpler_problems(front.problem):
        other, finished = front.beside(problem, label), True
        try:
            fill_front(
                other,
                PaperOptions(),
                MethodLog(),
                max_links=max_links,
                levels=levels if prices else _FEW_LEVELS,
                known=None if prices else list(starts),
            )
        except OutOfTime:
            complete = finished = False
        except NoDesignError:
            pass
        finally:
            # Offered as they are too, so that a search that is cut short has something to keep.
            allowed = [row for row in other.designs if max_links is None or row.n_off <= max_links]
            best = best_of(allowed)
            local = best_of(row for row in allowed if prices and not row.n_off)
            for design in filter(None, dict.fromkeys((best, local))):
                starts.append(design.controller)
                front.offer(design.controller)
        if prices and finished:
            front.unconstrained = best
    return starts, complete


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
