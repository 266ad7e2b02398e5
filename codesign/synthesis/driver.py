"""`design`: run one or more methods on a problem, and gather their fronts."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal, Unpack, get_args

import numpy as np

from codesign.base import (
    Deadline,
    blas_threads_for,
    checked_progress,
    whole_number,
)
from codesign.errors import InputError, NoDesignError, OutOfTime, warn_of_input
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from codesign.synthesis.front import Design, Front, Progress, best_of
from codesign.synthesis.methods import Scope, fill_front
from codesign.synthesis.paper import (
    MethodLog,
    PaperOptions,
    check_paper_method,
)
from codesign.synthesis.result import DesignResult, MethodRun, RunStatus
from codesign.synthesis.robust import broken_by, made_robust
from codesign.synthesis.solvability import check_solvable, lqr_cost

Method = Literal["direct", "admm-sdp", "constant-delay"]
METHODS: tuple[Method, ...] = get_args(Method)


@takes_a_problem
def design(
    system: Problem | System | None = None,
    /,
    *,
    method: Method | Sequence[Method] = "direct",
    max_links: int | None = None,
    robust: bool = False,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    progress: Callable[[Progress], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> DesignResult:
    """Design sparse gains and their delays: minimise J subject to S <= budget.

    With delays="fixed" the delays stay as they are given, and no prices are needed.
    `method` is one or several of "direct", "admm-sdp" (the paper's Algorithm 1) and
    "constant-delay" (its inner loop alone); `options` holds the settings of the last two.
    `max_links` keeps only designs with at most that many SDN links. `robust` adds to the
    requirements a disk margin of 0.5 and both kinds of outage. At `time_limit` seconds, or on
    Ctrl-C, the front found so far is returned. Raises NoDesignError if there is none.
    """
    problem = with_budget(made_robust(as_problem(system, fields), robust))
    methods = _checked_methods(method)
    settings = _checked_options({} if options is None else options, methods)
    most = None if max_links is None else whole_number("max_links", max_links)
    deadline, progress = Deadline.checked(time_limit), checked_progress(progress)
    for name in methods:
        if name != "direct":
            check_paper_method(name, problem, settings)
    if any(scenario.limits for scenario in problem.scenarios):
        warn_of_input(
            "design does not steer by the limits of the scenarios: `verify` checks them, and `run` "
            "names the best row of the front that meets them"
        )
    scope = Scope(most)
    rows: list[Design] = []
    unconstrained: Design | None = None
    faults: tuple[str, ...] = ()
    runs: list[MethodRun] = []
    failures: list[NoDesignError] = []
    with blas_threads_for(problem.plant.n):
        check_solvable(problem)
        floor = lqr_cost(problem)
        for done, name in enumerate(methods):
            log, status = MethodLog(), RunStatus.COMPLETE
            share = deadline.share(1 / (len(methods) - done))
            front = Front(problem, name, deadline=share, progress=progress)
            try:
                fill_front(front, settings, log, scope)
                if problem.requirements.on_robustness:
                    front.add_margins()
                if front.unconstrained:
                    faults = broken_by(front.unconstrained, problem)
            except OutOfTime:
                status = RunStatus.TIME_LIMIT
            except KeyboardInterrupt:
                status = RunStatus.INTERRUPTED
            except NoDesignError as failure:
                failures.append(failure)
                log.remark(str(failure))
            found = scope.among(front.designs)
            if status is RunStatus.COMPLETE and log.solver_failed:
                status = RunStatus.SOLVER_FAILED
            if status is RunStatus.COMPLETE and not found:
                status = RunStatus.NO_DESIGN
            rows, unconstrained = rows + found, unconstrained or front.unconstrained
            record = (tuple(log.notes()), tuple(log.steps), tuple(log.inner))
            runs.append(MethodRun(name, status, share.elapsed, *record))
            if status is RunStatus.INTERRUPTED:
                break
    cut_short = [run.status for run in runs if run.status in _CUT_SHORT]
    if not rows:
        raise failures[0] if failures and not cut_short else _nothing_found(cut_short, most)
    best = min(range(len(rows)), key=lambda index: rows[index].J_mean)
    # A design that meets the requirements is also one without them.
    plain = unconstrained and best_of([rows[best], unconstrained])
    return DesignResult(
        front=tuple(rows),
        best=best,
        status=cut_short[-1] if cut_short else RunStatus.COMPLETE,
        budget=problem.network.budget or math.inf,
        J_lqr=floor,
        runs=tuple(runs),
        problem=problem,
        without_requirements=plain,
        without_requirements_faults=faults if plain is unconstrained else (),
    )


_CUT_SHORT = (RunStatus.TIME_LIMIT, RunStatus.INTERRUPTED, RunStatus.SOLVER_FAILED)


def _nothing_found(cut_short: list[RunStatus], max_links: int | None) -> NoDesignError:
    wanted = "" if max_links is None else f" with at most {max_links} SDN links"
    if RunStatus.SOLVER_FAILED in cut_short:
        message = f"The solver solved none of its SDPs, and no design{wanted} was found."
        return NoDesignError(message, stopped=True)
    if cut_short:
        return NoDesignError(
            f"The run was stopped before any design{wanted} was found.", stopped=True
        )
    return NoDesignError(f"No stable design{wanted} was found within the budget.")


def with_budget(problem: Problem) -> Problem:
    """Without a budget of its own, a problem gets the bill of a dense gain at its delays.

    Fixed delays need none.
    """
    network = problem.network
    if network.fixed_delays and problem.tau_d is None:
        raise InputError('delays = "fixed" needs tau_d and tau_o in [controller]')
    if network.fixed_delays and network.budget is None:
        return problem
    if not network.priced:
        raise InputError(
            "lan_price and sdn_price are needed in [network], "
            + (
                "or else leave out the budget"
                if network.fixed_delays
                else "since a design trades its links and delays against their price. "
                'To keep the delays as they are, write delays = "fixed" there'
            )
        )
    if network.budget is not None:
        return problem
    return problem.replace(budget=dense_bill(problem))


def dense_bill(problem: Problem) -> float:
    network = problem.network
    if problem.tau_d is None or problem.tau_o is None:
        raise InputError("budget is missing: give it in [network], or give tau_d and tau_o")
    bill = network.bill(np.ones_like(network.local), problem.tau_d, problem.tau_o)
    if bill == math.inf:
        raise InputError(
            "budget is missing, and cannot default to the bill at these delays, which is infinite: "
            'give a budget, delays with 0 < tau_d < tau_o, or delays = "fixed"'
        )
    return bill or 1.0  # with free links, any budget allows everything


def _checked_methods(method: str | Sequence[str]) -> list[str]:
    methods = (
        list(method) if isinstance(method, Iterable) and not isinstance(method, str) else [method]
    )
    if not methods or not all(isinstance(name, str) and name in METHODS for name in methods):
        raise InputError(f"method must be among {', '.join(METHODS)}; found {method!r}")
    return list(dict.fromkeys(methods))


def _checked_options(options: Mapping[str, Any], methods: list[str]) -> PaperOptions:
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary, found a {type(options).__name__}")
    known = [option.name for option in fields(PaperOptions)]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"unknown option {unknown[0]!r}; the options are {', '.join(known)}")
    if options and methods == ["direct"]:
        raise InputError("options are for admm-sdp and constant-delay; the direct method has none")
    return PaperOptions(**options)
