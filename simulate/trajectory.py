"""One path of the loop, for people to look at."""

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from codesign.base import (
    MAX_STATES,
    Matrix,
    blas_threads_for,
    optional_number,
    real_array,
    whole_number,
)
from codesign.errors import InputError
from codesign.model import Modes, Problem, ProblemFields, System, as_problem, takes_a_problem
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
from simulate.packets import packet_path, path_span
from simulate.results import Engine, EngineName, SamplePath

Signal = ArrayLike | Callable[[float], ArrayLike]

# All are chosen.
_TIME_CONSTANTS = 8  # in the default duration, of decay or of growth
_LEAST_DELAYS = 10
_LEAST_STEPS, _MOST_STEPS = 1_000, 10_000  # by default
_MOST_LINE = 2_000  # steps in the longest delay, by default
_MOST_VALUES = 10_000_000  # in x, or in u
_SKETCH_LINE = 200  # numbers in the delay line of the scheme that gives the time constant


@takes_a_problem
def sample_path(
    system: Problem | System | None = None,
    /,
    *,
    duration: float | None = None,
    step: float | None = None,
    seed: int = 0,
    history: Signal | None = None,
    w: Signal | None = None,
    noise: bool | None = None,
    engine: EngineName = "native",
    **fields: Unpack[ProblemFields],
) -> SamplePath:
    """Integrate the loop once from t = 0, and return x(t), u(t) and z(t).

    `history` is x up to t = 0, as a constant vector or a function of t; the default is rest.
    x holds the plant's states only: filters and a dynamic controller start from rest.
    `w` is a disturbance: a constant vector, a function of t, or a table with a row for each step
    (give `step` or `duration` with it). It is held over each step, a function at its midpoint.
    `noise` adds white noise, and by default is on only if neither of those is given.
    The default duration is a few time constants, or as much of them as 10,000 steps cover.

    With packets, `seed` also draws their fates, and the result's `packets` lists them.

    A path that passes 1e100 ends there, with `diverged` set. Raises InputError for bad options.
    """
    problem = as_problem(system, fields)
    loop, readout = problem.loop, problem.open_loop.readout
    cascade, chosen = (
        as_cascade(loop, _hidden_modes(problem)),
        checked_engine(engine, problem.packets),
    )
    random = np.random.default_rng(whole_number("seed", seed))
    duration = optional_number("duration", duration, strict=True)
    step = optional_number("step", step, strict=True)
    if not isinstance(noise, int | np.bool_ | None):
        raise InputError(f"noise must be True or False, found {noise!r}")
    noise = (history is None and w is None) if noise is None else noise
    channels = cascade.Bw.shape[1]
    table = None if w is None or callable(w) else _table(w, channels)
    if table is not None:
        step, duration = _span_of_table(len(table), step, duration)
    with blas_threads_for(cascade.n):
        fit = _MOST_VALUES // max(cascade.n, loop.plant.m, channels)
        most = fit if chosen is Engine.NATIVE else min(fit, MOST_DDEINT_STEPS)
        if problem.packets is not None:
            step, duration = path_span(problem, step, duration)
        elif step is None or duration is None:
            step, duration = _default_span(cascade, step, duration, min(most, _MOST_STEPS))
        require_step_count("the longest delay", cascade.longest, step, fit)
        require_step_count("duration", duration, step, most)
        steps = max(whole_steps(duration, step), 1)
        if table is None:
            table = _values("w", w, (np.arange(steps) + 0.5) * step, channels)

        to_state = _to_loop_state(problem)
        oldest = cascade.longest if problem.packets is None else math.inf

        def past(times: Matrix) -> Matrix:
            inside = np.clip(times, -oldest, 0.0)
            return _values("history", history, inside, len(readout)) @ to_state

        if problem.packets is not None:
            both, log = packet_path(problem, step, table[:steps], past, random, noise=bool(noise))
        else:
            run, unit = native_path if chosen is Engine.NATIVE else ddeint_path, cascade.state_unit
            drawn = random if noise else None
            x, v = run(cascade, step, table[:steps], lambda times: past(times) / unit, drawn)
            both, log = np.hstack([x * unit, -x @ cascade.direct.T - v @ cascade.spread.T]), None
    x, u, z = both @ readout.T, both[:, loop.plant.n :], both @ problem.output.T
    return SamplePath(step * np.arange(len(x), dtype=float), x, u, z, step, len(x) <= steps, log)


def _hidden_modes(problem: Problem) -> Modes:
    """The free motions that move no state of the plant. The others are left in, to be seen."""
    free, open_loop = problem.loop.free, problem.open_loop
    shown = open_loop.readout[:, : open_loop.plant.n].any(axis=0)
    return free.unseen_by((free.basis / open_loop.unit[:, None])[shown]) if free.size else free


def _to_loop_state(problem: Problem) -> Matrix:
    """From a row of the user's states, of which only E x counts. Filters and controller get 0."""
    readout = problem.open_loop.readout[:, : problem.open_loop.plant.n]
    E = problem.fields().get("E")
    return readout if E is None else np.asarray(np.linalg.lstsq(E @ readout, E, rcond=None)[0].T)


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
