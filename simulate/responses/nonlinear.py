"""The user's own plant, as a function or a python-control system."""

from typing import Any

import numpy as np

from codesign.base import Matrix, real_array
from codesign.errors import InputError
from codesign.model import Problem
from simulate.stepping import PlantFault, Rate

# All are chosen.
_NUDGE = 1e-6  # in each state and input, for the linearisation
_ALIKE = 0.01  # share of a row's largest entry, by which two linearisations may differ
_AT_REST = 1e-6  # the size of a state that would move the plant as fast


def checked_plant(problem: Problem, plant: Any, operating_point: Any) -> Rate:
    """x' = f(t, x, u, w) in deviations. Where the user's fails, PlantFault names the time."""
    n, m = problem.B.shape
    if len(problem.open_loop.readout) > problem.open_loop.readout[:, :-m].any(axis=0).sum():
        raise InputError("plant gives x' for every state, but E makes some of them algebraic")
    if not callable(plant):
        raise InputError(
            f"plant must be a function f(t, x, u, w) or a python-control system, found {plant!r}"
        )
    system = hasattr(plant, "dynamics")
    inputs = _inputs_of(plant, problem) if system else m
    x_rest, u_rest = _operating_point(operating_point, n, inputs)

    def rate(t: float, x: Matrix, u: Matrix, w: Matrix) -> Matrix:
        try:
            if not system:
                given = plant(t, x + x_rest, u + u_rest, w)
            elif inputs > m:
                given = plant.dynamics(t, x + x_rest, np.append(u, w) + u_rest)
            else:
                given = plant.dynamics(t, x + x_rest, u + u_rest) + problem.Bw @ w
            rates = np.asarray(given, dtype=float).ravel()
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())
            raise PlantFault(f"plant failed at t = {t:.6g}, with {cause}") from error
        if len(rates) != n:
            raise InputError(f"plant must give {n} derivatives, found {len(rates)} at t = {t:.6g}")
        if not np.isfinite(rates).all():
            index = int(np.argmin(np.isfinite(rates)))
            name = problem.names.states[index]
            raise PlantFault(f"plant gave {rates[index]} for the rate of {name} at t = {t:.6g}")
        return rates

    return rate


def _inputs_of(system: Any, problem: Problem) -> int:
    (n, m), channels = problem.B.shape, problem.Bw.shape[1]
    if system.dt:
        raise InputError("plant is a discrete-time system; give the one in continuous time")
    if system.nstates != n or system.ninputs not in (m, m + channels):
        raise InputError(
            f"plant must have {n} states, and {m} inputs for u or {m + channels} for u and w, "
            f"found {system.nstates} and {system.ninputs}"
        )
    return int(system.ninputs)


def _operating_point(given: Any, states: int, inputs: int) -> tuple[Matrix, Matrix]:
    if given is None:
        return np.zeros(states), np.zeros(inputs)
    pair = (given.states, given.inputs) if hasattr(given, "states") else given
    if isinstance(pair, list | tuple) and len(pair) == 2:
        x, u = (real_array("operating_point", part).ravel() for part in pair)
        if (len(x), len(u)) == (states, inputs):
            return x, u
    raise InputError(
        f"operating_point must be (x, u) with {states} and {inputs} numbers, or what "
        "control.find_operating_point returns"
    )


def notes_on_plant(problem: Problem, rate: Rate) -> list[str]:
    """Where it is not at rest at the origin, and where its linearisation is not the problem's."""
    (n, m), front = problem.B.shape, problem.open_loop
    explicit = front.readout[:, : front.plant.n]
    given = explicit @ np.hstack([front.plant.A @ explicit.T, front.plant.B])

    def at(point: Matrix) -> Matrix:
        return rate(0.0, point[:n], point[n:], np.zeros(problem.Bw.shape[1]))

    rest, notes = at(np.zeros(n + m)), []
    found = np.transpose([at(nudge) - at(-nudge) for nudge in _NUDGE * np.eye(n + m)]) / (
        2 * _NUDGE
    )
    sizes = np.maximum(np.abs(given), np.abs(found))
    if (moving := np.abs(rest) > _AT_REST * sizes.max(axis=1)).any():
        index = int(np.argmax(np.abs(rest) * moving))
        notes.append(
            f"the plant is not at rest at its operating point: the rate of "
            f"{problem.names.states[index]} is {rest[index]:.3g} there"
        )
    # Against the entry itself, so that units play no part, but never against rounding error.
    gaps = np.abs(found - given) / (sizes + _ALIKE**2 * sizes.max(axis=1, keepdims=True) + 1e-300)
    if gaps.max() > _ALIKE:
        row, column = np.unravel_index(np.argmax(gaps), gaps.shape)
        entry = f"A[{row + 1}, {column + 1}]" if column < n else f"B[{row + 1}, {column - n + 1}]"
        notes.append(
            f"the plant's linearisation is not the problem's A and B: {entry} is "
            f"{found[row, column]:.4g} in the plant, and {given[row, column]:.4g} in the problem"
        )
    return notes
