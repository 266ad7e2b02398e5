"""One path of the loop, for people to look at."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from codesign.base import (
    DEFAULT_TIME_LIMIT,
    MAX_STATES,
    Matrix,
    blas_threads_for,
    optional_number,
    real_array,
    tolerance,
    whole_number,
)
from codesign.errors import InputError, OutOfTime, warn_of_input
from codesign.model import (
    Modes,
    OpenLoop,
    Problem,
    ProblemFields,
    System,
    as_problem,
    takes_a_problem,
)
from simulate.common import Clock, checked_engine, require_step_count, whole_steps
from simulate.ddeint import MOST_DDEINT_STEPS, ddeint_path
from simulate.native import (
    Cascade,
    aligned_step,
    as_cascade,
    native_path,
    natural_step,
    rough_rate,
    scan_frequencies,
)
from simulate.responses import marched
from simulate.results import Engine, EngineName, SamplePath
from simulate.stepping import (
    Drive,
    circuit_of,
    march,
    packet_path,
    path_span,
    rig_of,
    to_loop_state,
)

Signal = ArrayLike | Callable[[float], ArrayLike]

# All are chosen.
_TIME_CONSTANTS = 8  # in the default duration, of decay or of growth
_LEAST_DELAYS = 10
_LEAST_STEPS, _MOST_STEPS = 1_000, 10_000  # by default
_MOST_LINE = 2_000  # steps in the longest delay, by default
_MOST_VALUES = 10_000_000  # in x, or in u
_MOST_CHANGES, _ECHOED_CHANGES = 20_000, 64  # of w, in a path that is marched, and followed
_ROUNDS = 3
_SKETCH_LINE = 200  # numbers in the delay line of the scheme that gives the time constant


@takes_a_problem
def sample_path(
    system: Problem | System | None = None,
    /,
    *,
    duration: float | None = None,
    step: float | None = None,
    seed: int = 0,
    x0: ArrayLike | None = None,
    history: Signal | None = None,
    w: Signal | None = None,
    noise: bool | None = None,
    rtol: float = 1e-4,
    engine: EngineName = "native",
    **fields: Unpack[ProblemFields],
) -> SamplePath:
    """Integrate the loop once from t = 0, and return x(t), u(t) and z(t).

    `x0` is the plant's state at t = 0, after rest. `history` is x up to t = 0, as a constant
    vector or a function of t. x holds the plant's states only: filters and a dynamic controller
    start from rest. `w` is a disturbance: a constant vector, a function of t, or a table with a row
    for each step (give `step` or `duration` with it). It is held over each step, a function at its
    midpoint. `noise` adds white noise, and by default is on only if none of those is given.
    The default duration is a few time constants, or as much of them as 10,000 steps cover.

    Without noise, `step` only spaces the rows, and x and u hold to `rtol` of their largest sizes.
    The result's `error` says what was reached. With packets every path is exact, `seed` also draws
    their fates, and the result's `packets` lists them.

    A path that passes 1e100 ends there, with `diverged` set. Raises InputError for bad options.
    """
    problem = as_problem(system, fields)
    chosen, seed = checked_engine(engine, problem.packets), whole_number("seed", seed)
    duration = optional_number("duration", duration, strict=True)
    step, rtol = optional_number("step", step, strict=True), tolerance("rtol", rtol)
    if not isinstance(noise, int | np.bool_ | None):
        raise InputError(f"noise must be True or False, found {noise!r}")
    noise = (x0 is None and history is None and w is None) if noise is None else bool(noise)
    front = problem.open_loop if problem.packets is None else problem.sampled().front
    n, channels = front.plant.n, problem.Bw.shape[1]
    table = None if w is None or callable(w) else _table(w, channels)
    if table is not None:
        step, duration = _span_of_table(len(table), step, duration)
    past, error, log = _past(problem, front, history, x0), math.nan, None
    with blas_threads_for(n):
        fit = _MOST_VALUES // max(n, front.plant.m, channels)
        most = fit if chosen is Engine.NATIVE else min(fit, MOST_DDEINT_STEPS)
        if problem.packets is not None:
            step, duration = path_span(problem, step, duration)
        else:
            cascade = as_cascade(problem.loop, _hidden_modes(problem))
            if step is None or duration is None:
                step, duration = _default_span(cascade, step, duration, min(most, _MOST_STEPS))
            require_step_count("the longest delay", cascade.longest, step, fit)
        require_step_count("duration", duration, step, most)
        steps = max(whole_steps(duration, step), 1)
        if table is None:
            table = _values("w", w, (np.arange(steps) + 0.5) * step, channels)
        both, table = None, table[:steps]
        if problem.packets is not None:
            (both, log), error = packet_path(problem, step, table, past, seed, noise=noise), 0.0
        elif (
            not noise and chosen is Engine.NATIVE and not (cascade.free.eigenvalues.real > 0).any()
        ):
            with suppress(OutOfTime):
                both, error = _marched_path(problem, step, table, past, rtol)
        if both is None:
            if problem.u_max is not None:
                warn_of_input("this path leaves u_max out; give a period, or turn the noise off")
            run, unit = native_path if chosen is Engine.NATIVE else ddeint_path, cascade.state_unit
            drawn = np.random.default_rng(seed) if noise else None
            x, v = run(cascade, step, table, lambda times: past(times) / unit, drawn)
            both = np.hstack([x * unit, -x @ cascade.direct.T - v @ cascade.spread.T])
    x, u, z = both @ front.readout.T, both[:, n:], both @ problem.output_of(front).T
    t = step * np.arange(len(x), dtype=float)
    return SamplePath(t, x, u, z, step, len(x) <= steps, log, error, problem.names)


def _past(
    problem: Problem, front: OpenLoop, history: Signal | None, x0: ArrayLike | None
) -> Callable[[Matrix], Matrix]:
    """The loop's continuous state at times up to 0."""
    if history is not None and x0 is not None:
        raise InputError("history holds the state at t = 0 too, so leave out x0")
    to_state, width = to_loop_state(problem, front), len(front.readout)
    oldest = problem.loop.longest if problem.packets is None else math.inf

    def past(times: Matrix) -> Matrix:
        if x0 is not None:
            return _values("x0", x0, times, width) @ to_state * (times >= 0)[:, None]
        return _values("history", history, np.clip(times, -oldest, 0.0), width) @ to_state

    dynamic = problem.dynamic or "filters" in problem.fields()
    if dynamic and history is not None and not callable(history) and past(np.zeros(1)).any():
        warn_of_input(
            "the controller and the filters start from rest, while the links already carry the "
            "direct part of their answer to this history; for a release from rest, give x0"
        )
    return past


def _marched_path(
    problem: Problem, step: float, w: Matrix, past: Callable[[Matrix], Matrix], rtol: float
) -> tuple[Matrix, float]:
    """The loop's [x; u] on the grid, and its error. Raises OutOfTime if that is too dear."""
    circuit, clock, end = circuit_of(problem), Clock(DEFAULT_TIME_LIMIT), step * len(w)
    changes = np.append(0, 1 + np.flatnonzero(np.diff(w, axis=0).any(axis=1)))
    if len(changes) > _MOST_CHANGES:
        raise OutOfTime
    knots, mix = step * changes, np.eye(w.shape[1] + circuit.direct.shape[1], w.shape[1])
    drive = Drive(mix, knots, w[changes], 0 * w[changes], knots[:_ECHOED_CHANGES])
    rig = rig_of(problem, circuit, drive, np.zeros((0, sum(problem.B.shape))), None)
    rig = replace(
        rig,
        shown=np.eye(rig.n, len(rig.dynamics.T)) * rig.unit[:, None],
        x0=past(np.zeros(1))[0] / rig.unit,
        past=lambda times: past(np.minimum(times, -1e-300)) / rig.unit,
    )
    for fine in rtol / 10 * 0.01 ** np.arange(_ROUNDS):
        run = marched(rig, 0, march(rig, 0, end, fine, clock), fine, clock)
        t = step * np.arange(len(w) + 1)
        (x, x_errors), (u, u_errors) = (
            part.at(t[t <= run.end]) for part in (run.shown, run.asked())
        )
        pairs = (x[:, : rig.own], np.asarray(x_errors)[:, : rig.own]), (u, u_errors)
        error = max(float(np.max(errors) / (np.abs(own).max() or 1.0)) for own, errors in pairs)
        if error <= rtol:
            break
    return np.hstack([x, rig.limited(u)]), math.nan if run.diverged else error


def _hidden_modes(problem: Problem) -> Modes:
    """The free motions that move no state of the plant. The others are left in, to be seen."""
    free, open_loop = problem.loop.free, problem.open_loop
    shown = open_loop.readout[:, : open_loop.plant.n].any(axis=0)
    return free.unseen_by((free.basis / open_loop.unit[:, None])[shown]) if free.size else free


def _default_span(
    cascade: Cascade, step: float | None, duration: float | None, most_steps: int
) -> tuple[float, float]:
    """The step and the duration, where they were not given."""
    scan = scan_frequencies(cascade, Clock(math.inf))
    smooth = natural_step(cascade, scan) / 2
    smooth /= max(1.0, 2 * smooth * float(np.abs(scan.poles.imag).max()))
    smooth = max(smooth, _LEAST_DELAYS * cascade.longest / _MOST_STEPS)
    if duration is None:
        rate = rough_rate(cascade, aligned_step(cascade, smooth, _SKETCH_LINE))
        duration = most_steps * (step or smooth)
        if rate != 0:
            least = _LEAST_DELAYS * cascade.longest if rate < 0 else 0.0
            duration = min(duration, max(_TIME_CONSTANTS / abs(rate), least))
    return step or max(min(smooth, duration / _LEAST_STEPS), cascade.longest / _MOST_LINE), duration


def _table(given: Any, channels: int) -> Matrix | None:
    """w with a row for each step, or None if it is constant."""
    rows = len(given) if isinstance(given, list | tuple) or np.ndim(given) else 0
    if rows <= MAX_STATES:
        w = real_array("w", given)
    else:  # a table may be longer than any side of a matrix
        parts = [
            real_array(f"w, counted from its row {first + 1},", given[first : first + MAX_STATES])
            for first in range(0, rows, MAX_STATES)
        ]
        w = np.concatenate(parts)
    if w.ndim == 0 or w.shape == (channels,):
        return None
    if w.ndim == 1 and channels == 1:
        return w[:, None]
    if w.shape[1:] != (channels,):
        raise InputError(f"w must have a column for each of Bw's {channels}, found shape {w.shape}")
    return w


def _span_of_table(rows: int, step: float | None, duration: float | None) -> tuple[float, float]:
    if step is None:
        if duration is None:
            raise InputError("w is a table with a row for each step, so give step or duration")
        return duration / rows, duration
    if duration is not None and duration > (rows + 1e-6) * step:
        raise InputError(
            f"w has {rows} rows, which cover {rows * step:g} of the {duration:g} asked"
        )
    return step, min(duration or math.inf, rows * step)


def _values(name: str, signal: Signal | None, times: Matrix, width: int) -> Matrix:
    """A constant or a function at the given times, one row each."""

    def row(value: ArrayLike) -> Matrix:
        array = real_array(name, value).ravel()
        if array.size not in (1, width):
            raise InputError(f"{name} must give {width} numbers at a time, found {array.size}")
        return np.broadcast_to(array, width)

    if callable(signal):
        return np.array([row(signal(float(t))) for t in times])
    return np.tile(row(0.0 if signal is None else signal), (len(times), 1))
