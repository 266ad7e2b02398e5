"""Descent in the gain and both delays on one link pattern.

This is L-BFGS, projected on the bounds of both. SciPy's cannot take a preconditioner, nor back off
from the infinite value of an unstable point, and both are needed here.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from codesign.base import Mask, Matrix
from codesign.synthesis.direct.curvature import Preconditioner
from codesign.synthesis.direct.objective import Point

# All tuned.
_MEMORY = 40
_REFRESH = 12  # steps between two preconditioners
_LONGEST_DELAY_STEP = 0.7  # in the logarithm
_BACKTRACKS = 14
_ARMIJO = 1e-4
_REFIT_NOISE = 1e-3  # in log J

Inverse = Callable[[Matrix], Matrix]  # of a Hessian


class DescentStatus(StrEnum):
    CONVERGED = "converged"
    STALLED = "stalled"  # no step along the direction was lower
    STEP_LIMIT = "step limit"
    OUTPACED = "outpaced"  # it would not have beaten its rival


class Descent(NamedTuple):
    point: Point
    status: DescentStatus


def descend(
    point: Point,
    *,
    tolerance: float | Callable[[float], float],
    steps: int,
    tick: Callable[[], None],
    rival: float = math.inf,
) -> Descent:
    """Lower a finite value until three steps in a row gain less than `tolerance` together.

    That may be a function of the value. `tick` is called at each step, and may raise.

    Between two refits a term sees only the frequencies and roots that it chose, and the steps may
    slip between those. If a refit shows that they did harm, they are taken again in shorter legs.
    """
    pairs: deque[tuple[Matrix, Matrix, float]] = deque(maxlen=_MEMORY)
    point = lowest = point.refitted()
    leg = _REFRESH
    values, status = [point.value], DescentStatus.STEP_LIMIT
    while steps > 0 and status is DescentStatus.STEP_LIMIT:
        known, earlier = len(values), pairs.copy()
        end, status = _leg(point, min(leg, steps), pairs, values, tolerance, tick, rival)
        steps -= max(len(values) - known, 1)
        refitted = end.refitted()
        if _is_worse(refitted, point) and (shorter := (len(values) - known) // 4):
            pairs, values, leg, status = earlier, values[:known], shorter, DescentStatus.STEP_LIMIT
        else:
            values = [value + (refitted.value - end.value) for value in values]
            point, leg = refitted, min(2 * leg, _REFRESH)
            lowest = point if point.value < lowest.value else lowest
    return Descent(lowest if _is_worse(point, lowest) else point, status)


def _is_worse(point: Point, than: Point) -> bool:
    """By more than another choice of frequencies and roots could explain."""
    penalties = sum(score.value for score in than.scores if score.normals)
    return point.value > than.value + penalties + _REFIT_NOISE


def _leg(
    point: Point,
    steps: int,
    pairs: deque[tuple[Matrix, Matrix, float]],
    values: list[float],
    tolerance: float | Callable[[float], float],
    tick: Callable[[], None],
    rival: float,
) -> Descent:
    """Steps under one preconditioner and one fit of the terms, added to `pairs` and `values`."""
    gradient, gauss_newton, length = _gradient(point), Preconditioner(point), 1.0
    for _ in range(steps):
        tick()
        enough = tolerance(point.value) if callable(tolerance) else tolerance
        direction, moving = _direction(point, gradient, pairs, gauss_newton)
        promise = -float(gradient @ direction)
        if 0 <= promise < enough / 10:
            return Descent(point, DescentStatus.CONVERGED)
        trial, length = _line_search(point, direction, promise, min(1.0, 10 * length))
        if trial is None:
            if not pairs:
                return Descent(point, DescentStatus.STALLED)
            pairs.clear()
            length = 1.0
            continue
        change, previous = _vector(trial) - _vector(point), gradient
        point, gradient = trial, _gradient(trial)
        bend = (gradient - previous) * moving
        if change @ bend > 1e-8 * abs(change @ previous):
            pairs.append((change, bend, 1 / float(change @ bend)))
            length = 1.0
        values.append(point.value)
        recent = values[max(len(values) - 4, 0)] - point.value
        if len(values) > 3 and recent < enough:
            return Descent(point, DescentStatus.CONVERGED)
        if len(values) > 3 and point.value - 3 * recent > rival:
            return Descent(point, DescentStatus.OUTPACED)
    return Descent(point, DescentStatus.STEP_LIMIT)


def _direction(
    point: Point,
    gradient: Matrix,
    pairs: deque[tuple[Matrix, Matrix, float]],
    gauss_newton: Preconditioner,
) -> tuple[Matrix, Matrix]:
    """The next direction, and 0 for each coordinate that a bound holds in it, with 1 elsewhere."""
    gains, K, moving = point.objective.gains, point.K, _moving(point, gradient)

    def pressed(direction: Matrix) -> Mask:
        return point.free & gains.pressed(K, direction[:-3].reshape(K.shape))

    held = pressed(0 * gradient)
    if held.any():
        held = pressed(-gauss_newton.holding(held).reactions(gradient))
    while True:
        moving[:-3] = ~held.ravel()
        precondition = _with_normals(gauss_newton.holding(held), point, moving)
        direction = -_two_loop(gradient * moving, pairs, precondition) * moving
        if not (more := pressed(direction) & ~held).any():
            return direction, moving
        held = held | more


def _vector(point: Point) -> Matrix:
    return np.concatenate([point.K.ravel(), point.delays.x])


def _gradient(point: Point) -> Matrix:
    return _in_coordinates(point, *point.slopes)


def _in_coordinates(point: Point, by_K: Matrix, by_log_delay: Matrix) -> Matrix:
    return np.concatenate([by_K, point.delays.gradient(by_log_delay.T).T], axis=-1)


def _with_normals(inverse: Inverse, point: Point, moving: Matrix) -> Inverse:
    """Add the sharp bends of the requirements that bind, by Woodbury's identity."""
    rows = [score.normals() for score in point.scores if score.normals]
    if not rows:
        return inverse
    normals = _in_coordinates(point, *point.on_pattern(np.vstack(rows))) * moving
    mapped = inverse(normals)
    inner = np.linalg.pinv(np.eye(len(normals)) + mapped @ normals.T, hermitian=True)
    return lambda gradient: inverse(gradient) - (mapped @ gradient) @ inner @ mapped


def _moving(point: Point, gradient: Matrix) -> Matrix:
    """0 for each delay coordinate that the gradient presses against its bound, and 1 elsewhere."""
    (low, high), x, slope = point.delays.bounds, point.delays.x, gradient[-3:]
    moving = np.ones_like(gradient)
    moving[-3:] = ~(((x <= low) & (slope >= 0)) | ((x >= high) & (slope <= 0)))
    return moving


def _two_loop(
    gradient: Matrix, pairs: deque[tuple[Matrix, Matrix, float]], precondition: Inverse
) -> Matrix:
    weights = []
    for change, bend, inverse in reversed(pairs):
        weights.append(inverse * (change @ gradient))
        gradient = gradient - weights[-1] * bend
    step = precondition(gradient)
    if pairs:
        _, bend, inverse = pairs[-1]
        # It is 0 if the last change was all in entries that have since met their bounds.
        step /= inverse * (bend @ precondition(bend)) or 1.0
    for (change, bend, inverse), weight in zip(pairs, reversed(weights), strict=True):
        step += (weight - inverse * (bend @ step)) * change
    return step


def _line_search(
    point: Point, direction: Matrix, promise: float, length: float
) -> tuple[Point | None, float]:
    if not promise > 0:
        return None, length
    length = min(length, _LONGEST_DELAY_STEP / max(np.abs(direction[-3:]).max(), 1e-300))
    gains, along = point.objective.gains, direction[:-3].reshape(point.K.shape)
    reach = gains.reach(point.K, along) * (1 + 1e-9) if gains.bounded else math.inf
    for _ in range(_BACKTRACKS):
        K = point.K + length * along
        trial = replace(
            point,
            K=gains.nearest(K, point.free) if gains.bounded else K,
            delays=point.delays.at(point.delays.x + length * direction[-3:]),
        )
        rise = trial.value - point.value
        if rise <= -_ARMIJO * min(length, reach) * promise:
            return trial, length
        # The lowest point of the parabola through what is known, kept within sensible limits.
        shorter = length * min(max(length * promise / (2 * (rise + length * promise)), 0.2), 0.5)
        # Steps that stop just short of a bound would creep up to it for ever.
        length = max(shorter, reach) if length > reach else shorter
    return None, length
