"""`respond`: what the loop does after a step, a pulse or a release."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from codesign.base import (
    DEFAULT_TIME_LIMIT,
    MAX_PATHS,
    blas_threads_for,
    checked_progress,
    number,
    tolerance,
    whole_number,
)
from codesign.errors import InputError, OutOfTime, warn_of_input
from codesign.model import Problem, ProblemFields, Scenario, System, as_problem, takes_a_problem
from simulate.common import Clock, require_step_count
from simulate.responses.nonlinear import checked_plant, notes_on_plant
from simulate.responses.results import Response, Responses, ResponseStatus
from simulate.responses.rows import row_of, series_of
from simulate.responses.study import Worst, worst_of
from simulate.stepping import Rate, Rig, circuit_of, differentiated, drive_of, rig_of

# All are chosen.
_RUNS, _NONLINEAR_RUNS = 200, 29  # they bound 98.5% and 90% of all runs
_MOST_TICKS = 1e6


@dataclass(frozen=True)
class _Settings:
    rtol: float
    seed: int
    runs: int
    series: bool
    clock: Clock


@takes_a_problem
def respond(
    system: Problem | System | None = None,
    /,
    *,
    rtol: float = 1e-4,
    seed: int = 0,
    runs: int | None = None,
    plant: Any = None,
    operating_point: Any = None,
    series: bool = True,
    strict: bool = True,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Responses:
    """Run each of the problem's `scenarios` at each operating point, with no noise.

    The loop is the one that runs: with its packets, digital controller, dead times and limits.
    Each figure is refined until it holds to `rtol`, or for `time_limit` seconds in all. Random
    packets get `runs` runs, from `seed` upward: 200, or 29 on a nonlinear plant. Without `series`,
    the rows hold only their figures, which is quicker.

    `plant` stands in for A, B and Bw, at the nominal point alone. It is a function
    x' = f(t, x, u, w), or a python-control system whose inputs are u, or u and then w. It is taken
    about `operating_point`, a pair (x, u), and all else is a deviation from that.

    A response that diverges or does not settle is a row. Raises InputError for a bad scenario, and
    if `plant` fails or gives NaN. Unless `strict` is False, a scenario is bad if it takes out a
    link, or steps a measurement, that the controller does not use.
    """
    clock = Clock(number("time_limit", time_limit, strict=True), checked_progress(progress))
    problem = as_problem(system, fields)
    if not problem.scenarios:
        raise InputError(
            "there is no scenario: add [[scenarios]] with an x0, a w or a reference, which in "
            'Python is scenarios=[{"reference": [1]}]'
        )
    if plant is None and operating_point is not None:
        raise InputError("operating_point is that of a nonlinear plant, so give plant")
    usual = _RUNS if plant is None else _NONLINEAR_RUNS
    settings = _Settings(
        tolerance("rtol", rtol),
        whole_number("seed", seed),
        usual if runs is None else whole_number("runs", runs, least=1, most=MAX_PATHS),
        series,
        clock,
    )
    for scenario in problem.scenarios:
        if fault := _fault(problem, scenario, strict=strict, nonlinear=plant is not None):
            raise InputError(f"scenario {scenario.name!r}: {fault}")
    rate, notes, points = None, [], problem.points
    if plant is not None:
        rate, points = checked_plant(problem, plant, operating_point), ()
        notes = notes_on_plant(problem, rate)
        notes += ["the plant given is the nominal one, so no other point is run"] * bool(
            problem.points
        )
    for note in notes:
        warn_of_input(note)
    with blas_threads_for(problem.plant.n), np.errstate(over="ignore", invalid="ignore"):
        cases = [
            (each, each.scenarios[index], point)
            for index in range(len(problem.scenarios))
            for point, each in ((None, problem), *((own.name, own) for own in points))
        ]
        rows = tuple(
            _response(*case, rate, settings, 1 / (len(cases) - done))
            for done, case in enumerate(cases)
        )
    return Responses(rows=rows, rtol=rtol, seed=seed, notes=tuple(notes), problem=problem)


def _fault(problem: Problem, scenario: Scenario, *, strict: bool, nonlinear: bool) -> str:
    if scenario.idle and not (nonlinear and scenario.duration):
        own = ", or a duration if the plant disturbs itself" * nonlinear
        return f"nothing happens in it: give an x0, a w or a reference that is not 0{own}"
    names, links = problem.names.measurements, problem.links
    stepped = np.zeros(len(names), bool) if scenario.reference is None else scenario.reference != 0
    jumps = stepped | nonlinear
    if scenario.x0 is not None:
        jumps |= (scenario.x0 if problem.C is None else problem.C @ scenario.x0) != 0
    if len(kicked := np.flatnonzero(jumps & differentiated(problem))):
        cause = "a nonlinear plant does not give" if nonlinear else "is an impulse at a step"
        return (
            f"the controller takes the derivative of {names[kicked[0]]} with no filter, which "
            f'{cause}: filter it, or add a period and discretise = "backward"'
        )
    if not strict:
        return ""
    gains = [problem.fields().get(key) for key in ("K", "Bk", "K_derivative")]
    read = np.vstack([gain.reshape(-1, len(names)) for gain in gains if gain is not None])
    if len(unread := np.flatnonzero(stepped & ~read.any(axis=0))):
        return f"the reference steps {names[unread[0]]}, which the controller does not read"
    if scenario.outage is not None and not (links & scenario.lost_links(problem.network)).any():
        what = "any SDN link"
        if isinstance(scenario.outage, tuple):
            what = "the link from {!r} to {!r}".format(*scenario.outage)
        return f"the outage changes nothing, since the controller does not use {what}"
    return ""


def _response(
    problem: Problem,
    scenario: Scenario,
    point: str | None,
    rate: Rate | None,
    settings: _Settings,
    share: float,
) -> Response:
    """Its runs over random packets may take this `share` of the time that is left."""
    clock, rtol = settings.clock, settings.rtol
    clock.report(f"the response to {scenario.name}" + ("" if point is None else f" at {point}"))
    rig, watched = _rig(problem, scenario)
    wiring = rig.circuit.wiring
    if wiring is not None and scenario.duration is not None:
        require_step_count("the duration", scenario.duration, wiring.tick, _MOST_TICKS)
    drawn = wiring is not None and not wiring.steady
    seeds = range(settings.seed, settings.seed + (settings.runs if drawn else 1))

    def answer(own: Rig) -> tuple[Response, Worst]:
        worst = worst_of(own, scenario, watched, seeds, rtol, clock, 0.9 * share)
        row = row_of(problem, scenario, point, worst, rtol, drawn=len(seeds) * drawn)
        if settings.series:
            row = replace(row, series=series_of(problem, own, row, worst, clock))
        return row, worst

    try:
        linear, worst = answer(rig)
        if rate is None:
            return linear
        row, worst = answer(replace(rig, nonlinear=rate))
        # The linear plant under the same packets, for as long.
        shown = worst.run_to_show(scenario)
        alike, own = replace(scenario, duration=shown.duration), shown.run.seed
        twin = worst_of(rig, alike, watched, range(own, own + 1), rtol, clock).readings["peak"]
    except OutOfTime:
        message = "Time ran out before a first figure: raise the time limit, or give a duration."
        status = ResponseStatus.TIME_LIMIT
        return Response(
            name=scenario.name, point=point, status=status, message=message, scenario=scenario
        )

    def predicted(times: Any) -> Any:
        return twin.run.shown.at(np.minimum(times, twin.duration))[0][:, :watched]

    expected = predicted(shown.shown.t)
    gap = np.abs(shown.shown.values[:, :watched] - expected).max()
    departure = float(gap / np.abs(expected).max()) if expected.any() else float(gap and np.inf)
    series = None if row.series is None else replace(row.series, linear=predicted(row.series.t))
    parting = f" It parts from the linear plant by up to {departure:.1%} of that one's peak."
    message = row.message + parting * (departure < np.inf)
    return replace(row, linear=linear, departure=departure, series=series, message=message)


def _rig(problem: Problem, scenario: Scenario) -> tuple[Rig, int]:
    """It shows the watched signals, whose number is given too, and then the stepped ones."""
    measured = np.eye(problem.plant.n) if problem.C is None else problem.C
    watch = measured if scenario.watch is None else scenario.watch
    stepped = measured[:0] if scenario.reference is None else measured[scenario.reference != 0]
    shown = np.pad(np.vstack([watch, stepped]), ((0, 0), (0, problem.plant.m)))
    lags = problem.fields().get("output_delay", np.zeros(len(measured)))
    circuit = circuit_of(problem, scenario.lost_links(problem.network))
    drive = drive_of(scenario, problem.Bw.shape[1], lags)
    return rig_of(problem, circuit, drive, shown, scenario.x0), len(watch)
