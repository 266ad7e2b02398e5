"""From the runs of a scenario to its row: figures, status, words and time series."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from codesign.base import Matrix
from codesign.errors import OutOfTime
from codesign.model import Problem, Scenario
from simulate.common import Clock
from simulate.responses.figures import NEVER, Reading
from simulate.responses.results import CONFIDENCE, Response, ResponseSeries, ResponseStatus
from simulate.responses.study import Worst
from simulate.stepping import Rig, march

# All are chosen.
_GRID, _MOST_NODES = 1001, 8000  # times in a series: evenly spread, and where the run bends
_DRAWN = 1e-4  # tolerance of the open loop's march
_LAST = 0.2  # share of a run, in which a response that is growing is at its largest
_AFTER = 2.0  # settling times that a series shows, if no duration was given


def row_of(
    problem: Problem,
    scenario: Scenario,
    point: str | None,
    worst: Worst,
    rtol: float,
    *,
    drawn: int,
) -> Response:
    """`drawn` counts the runs that were asked for, and is 0 if nothing is random."""
    shown, figures = worst.run_to_show(scenario), worst.figures
    status = ResponseStatus.SETTLED
    if figures["settling_time"].value == math.inf:
        growing = worst.readings["settling_time"].growth(_LAST) > 1.01
        status = ResponseStatus.GROWING if growing else ResponseStatus.UNSETTLED
    lost = shown.run.diverged and shown.run.end == shown.duration
    unbounded = status is ResponseStatus.GROWING and shown.question.runs_on and shown.outlasts
    if lost or (scenario.duration is None and (unbounded or shown.runs_away)):
        stepped = scenario.reference is not None and scenario.reference.any()
        figures = figures | {name: NEVER for name in figures if name != "overshoot" or stepped}
        status = ResponseStatus.DIVERGED
    fields: dict[str, Any] = {name: figure.value for name, figure in figures.items()}
    fields |= {f"{name}_error": figure.error for name, figure in figures.items()}
    if problem.u_max is not None:
        times, errors = shown.asked.times_beyond(problem.u_max, rtol / 10)
        fields |= {"time_at_limit": tuple(times.tolist())}
        fields |= {"time_at_limit_error": tuple(errors.tolist())}
    if drawn:
        seeds = {name: each.run.seed for name, each in worst.readings.items()}
        fields |= {"seeds": {name: seeds[name] for name in seeds if not math.isnan(fields[name])}}
        fields |= {"coverage": (1 - CONFIDENCE) ** (1 / worst.runs), "confidence": CONFIDENCE}
        fields |= {"runs": worst.runs, "seed": shown.run.seed}
    row = Response(
        name=scenario.name,
        point=point,
        status=status,
        converged=status is ResponseStatus.DIVERGED or worst.shortfall(rtol) <= 1,
        duration=shown.duration,
        final=tuple(shown.final.values[: shown.question.watched].tolist()),
        message="",
        scenario=scenario,
        **fields,
    )
    message = _message(row, problem.names.inputs, rtol)
    if worst.runs < drawn and not shown.run.diverged:
        cut = f"{message} Time ran out before {drawn} runs; raise the time limit."
        return replace(row, converged=False, message=cut)
    return replace(row, message=message)


def _message(row: Response, inputs: tuple[str, ...], rtol: float) -> str:
    if row.status is ResponseStatus.DIVERGED:
        run = "" if row.seed is None else f" in the run of seed {row.seed}"
        return f"The response diverges{run}: by t = {row.duration:.4g} it grows without bound."
    ending = {
        ResponseStatus.SETTLED: f"settles by t = {row.settling_time:.4g}",
        ResponseStatus.UNSETTLED: f"has not settled by t = {row.duration:.4g}",
        ResponseStatus.GROWING: f"is still growing at t = {row.duration:.4g}",
    }[row.status]
    overshoot = "" if math.isnan(row.overshoot) else f", overshoots by {row.overshoot:.1%}"
    parts = [
        f"It peaks at {row.peak:.4g}{overshoot}, asks for inputs up to {row.peak_u:.4g}, "
        f"and {ending}."
    ]
    if any(row.time_at_limit):
        index = int(np.argmax(row.time_at_limit))
        parts.append(f"{inputs[index]} spends a time of {max(row.time_at_limit):.3g} at its limit.")
    if row.seed is not None:
        parts.append(
            f"Each figure is the worst of {row.runs} runs, and so bounds "
            f"{math.floor(1000 * row.coverage) / 10:g}% of all runs with {row.confidence:.0%} "
            f"confidence. The worst run has the seed {row.seed}."
        )
    if not row.converged:
        parts.append(
            f"Not every figure holds to the rtol of {rtol:g}: a swing may just touch the band, or "
            "time or rounding allowed no more. See their errors."
        )
    return " ".join(parts)


def series_of(
    problem: Problem, rig: Rig, row: Response, worst: Worst, clock: Clock
) -> ResponseSeries:
    shown, end = worst.run_to_show(row.scenario), row.duration
    count, run = shown.question.watched, shown.run
    if row.status is ResponseStatus.DIVERGED:
        end = _while_readable(shown)
    elif row.scenario.duration is None and row.settling_time > 0:
        limit = row.scenario.limits.get("settling_time", 0.0)
        end = min(end, max(_AFTER * row.settling_time, 1.1 * limit))
    t = np.union1d(run.shown.nodes, shown.asked.t)
    t = t[(t > 0) & (t < end)]
    t = np.linspace(0, end, _MOST_NODES) if len(t) > _MOST_NODES else t
    t = np.union1d(t, np.linspace(0, end, _GRID) if len(t) < _MOST_NODES else [0.0, end])
    peaks = [
        curve.t[np.abs(curve.values).max(axis=1).argmax()] for curve in (shown.shown, shown.asked)
    ]
    t = np.union1d(t, [time for time in peaks if time <= end])
    watched, asked = run.shown.at(t)[0][:, :count], run.asked().at(t)[0]
    low = high = None
    if worst.runs > 1:
        low, high = (_resampled(t, worst.times, side[:, :count]) for side in worst.envelope)
        low, high = np.minimum(low, watched), np.maximum(high, watched)
    open_loop = np.full_like(watched, math.nan)
    with suppress(OutOfTime):
        track = march(rig.opened(), 0, end, _DRAWN, clock)
        open_loop[t <= track.edges[-1]] = track.at(t[t <= track.edges[-1]], slice(count))
    names = problem.names.measurements
    if row.scenario.watch is not None:
        names = tuple(_name_of(rows, i, problem) for i, rows in enumerate(row.scenario.watch))
    return ResponseSeries(
        t=t,
        names=names,
        watched=watched,
        open_loop=open_loop,
        final=np.array(row.final),
        band=0.0 if row.status is ResponseStatus.DIVERGED else shown.level(math.inf).value,
        input_names=problem.names.inputs,
        asked=asked,
        u=rig.limited(asked),
        u_max=problem.u_max,
        low=low,
        high=high,
    )


def _while_readable(reading: Reading) -> float:
    """The last time at which a response is within a hundred times its size at half that time."""
    t, sizes = reading.shown.t, np.maximum.accumulate(np.abs(reading.shown.values).max(axis=1))
    early = np.interp(t / 2, t, sizes)
    rising = np.flatnonzero(sizes <= 100 * early)
    return float(t[rising[-1]]) or reading.duration


def _resampled(t: Matrix, times: Matrix, values: Matrix) -> Matrix:
    return np.array([np.interp(t, times, column) for column in values.T]).T


def _name_of(weights: Matrix, index: int, problem: Problem) -> str:
    """That of the measurement or the state that a row of watch is, if it is one."""
    known: list[tuple[Matrix, tuple[str, ...]]] = [(np.eye(len(weights)), problem.names.states)]
    known += [] if problem.C is None else [(problem.C, problem.names.measurements)]
    for rows, names in reversed(known):
        if len(same := np.flatnonzero((rows == weights).all(axis=1))):
            return names[int(same[0])]
    return f"watch {index + 1}"
