"""The mean loop's largest gain in energy from w to z, between the samples too.

For each level, the plant between two readings has a discrete equivalent whose loop has a norm below
1 just if the true one is below that level. It is built by doubling, which no stiff plant can
overflow.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from codesign.analysis.frequency import Curve, Peak, highest, spectral_norms
from codesign.analysis.margins import tolerance_for
from codesign.analysis.packets.mean.circle import Circle
from codesign.analysis.packets.mean.loop import Lifted, MeanLoop, Passage
from codesign.analysis.packets.solvers import factor_of
from codesign.base import EPS, ComplexArray, Matrix
from codesign.model import Plant

# With |H| t at most _REACH, the series is good to rounding even after the two orders that u adds.
_TERMS, _REACH = 14, 1 / 4
_FAR_ABOVE = 1e8  # chosen: times a level, from where w within a period hardly shows
_MOST_SQUARINGS = 60  # derived: enough for a spectral radius within rounding of 1
_MOST_LEVELS = 12  # chosen: two or three are usual


class LevelTooLowError(ArithmeticError):
    """The gain exceeds the level within a single period."""


def _geometric(ratio: Matrix) -> Matrix:
    """(I - ratio)^-1 by squaring, for a spectral radius below 1.

    In awkward units a solve would pivot, and leave rounding where a state has no weight at all.
    """
    total = np.eye(len(ratio)) + ratio
    for _ in range(_MOST_SQUARINGS):
        ratio = ratio @ ratio
        grown = total + ratio @ total
        if np.array_equal(grown, total):
            break
        total = grown
    return total


class _Span(NamedTuple):
    """Under the worst w, x ends at x + `change` y + `spread` p, where p is its price at the end.

    y is [x; some inputs], and with no price the span is worth y' `weight` y.
    """

    change: Matrix
    spread: Matrix
    weight: Matrix

    def then(self, other: "_Span", inputs: Matrix) -> "_Span":
        """The other span, whose inputs are `inputs` y, after this one."""
        n = len(self.spread)
        start = np.vstack([self.change + np.eye(*self.change.shape), inputs])
        loop_gain = self.spread @ other.weight[:n, :n]
        if not loop_gain.trace() < 0.5 and np.linalg.eigvals(loop_gain).real.max() >= 1:
            raise LevelTooLowError
        spread = _geometric(loop_gain) @ self.spread
        ahead, pulled = other.change[:, :n] + np.eye(n), other.weight @ start
        pushed = spread @ pulled[:n]
        return _Span(
            self.change + other.change @ start + ahead @ pushed,
            other.spread + ahead @ spread @ ahead.T,
            self.weight + start.T @ pulled + pulled[:n].T @ pushed,
        )


def _span(plant: Plant, level: float, time: float) -> _Span:
    n, size = plant.n, plant.n + plant.m
    H = np.zeros((2 * size, 2 * size))
    H[:n, :size], H[size:, :size] = np.hstack([plant.A, plant.B]), -plant.W
    H[size:, size:], H[:n, size : size + n] = -H[:size, :size].T, plant.Bw @ plant.Bw.T / level**2
    own = np.r_[:n, size : size + n]
    speed = np.abs(lapack.dgebal(H[np.ix_(own, own)], scale=1, permute=0)[0]).sum(axis=0).max()
    halvings = math.ceil(math.log2(max(speed * time / _REACH, 1.0)))
    change = H = H * (time / 2**halvings)
    for k in range(_TERMS, 1, -1):
        change = H + H @ change / k
    back = _geometric(-change[size:, size:])
    span = _Span(
        -(back @ change[size:, size:]).T[:n],
        change[:n, size:] @ back[:, :n],
        -back @ change[size:, :size],
    )
    for _ in range(halvings):
        span = span.then(span, np.eye(plant.m, size, n))
    return span


def _root(weight: Matrix) -> Matrix:
    factor = factor_of(weight, least=1e3 * EPS)
    return factor[:, -max(int(factor.any(axis=0).sum()), 1) :]


def equivalent(loop: MeanLoop, level: float) -> Lifted:
    """The discrete loop for this level. Raises LevelTooLowError if there is none."""
    plant, passages, spans = loop.plant, [], dict[float, _Span]()
    n, width = plant.n, plant.n + plant.m + len(loop.inputs)
    for start, stop in loop.between_reads:
        whole = _Span(np.zeros((n, width)), np.zeros((n, n)), np.zeros((width, width)))
        for length, levels in loop.pieces(start, stop):
            if (key := round(length / loop.period, 13)) not in spans:
                spans[key] = _span(plant, level, length)
            whole = whole.then(spans[key], np.eye(width)[n + levels])
        ahead = whole.change + np.eye(n, width)
        passages.append(Passage(ahead, _root(whole.spread), _root(whole.weight).T))
    return loop.through(passages)


class _Gain(Curve):
    """The gain of the equivalent loop, which is about the true one over the level."""

    line: Circle

    def __init__(self, loop: MeanLoop, level: float) -> None:
        lifted = equivalent(loop, level)
        circle = Circle(loop, lifted, lifted.outputs, lifted.noise)
        if np.abs(circle.multipliers).max() >= 1:
            raise LevelTooLowError
        super().__init__(circle, np.zeros(1), 4.0 * max(circle.shape) * min(circle.shape) ** 2)

    def responses(self, omega: Matrix) -> ComplexArray:
        return self.line.response(omega)


def _level_reached(loop: MeanLoop, omega: float, guess: float, rtol: float) -> float:
    """A level just below that at which the gain at this frequency is 1."""
    from scipy.optimize import brentq

    room = dict[float, float]()

    def spare(level: float) -> float:
        if level not in room:
            try:
                gain = float(spectral_norms(_Gain(loop, level).responses(np.array(omega))))
                room[level] = 1 / max(gain, EPS) - 1
            except LevelTooLowError:
                room[level] = -1.0
        return room[level]

    low = high = guess
    while spare(low) > 0:
        low, high = low / min(1 + 2 * spare(low) + rtol, 10.0), low
    while spare(high) <= 0:
        low, high = high, high * (1 - 2 * spare(high) + rtol)
    if not 0 <= -spare(low) < rtol:
        brentq(spare, low, high, xtol=rtol * low)
    return max(level for level, left in room.items() if left <= 0)


def hinf_norm(loop: MeanLoop, against: float | None = None) -> Peak:
    """Of a stable loop. The frequency is the alias below half the sampling rate.

    With `against`, it is only as exact as it takes to tell on which side of that level it lies.
    """
    rtol = tolerance_for(loop.plant.n // 4)
    try:
        if against is not None:
            peak = highest(_Gain(loop, against), rtol, against=1.0)[0]
            if peak.bound <= 1:
                return Peak(0.0, against, peak.frequency)
    except LevelTooLowError:
        pass
    # The noise's cost bounds the gain within one period.
    level = _FAR_ABOVE * (math.sqrt(abs(loop.flow.noise_cost)) or 1.0)
    reached, room, where = 0.0, 2 * rtol, math.nan
    for _ in range(_MOST_LEVELS):
        try:
            peak = highest(_Gain(loop, level), rtol / 2 if reached else 10 * rtol)[0]
        except LevelTooLowError:
            reached, room = level if reached else 0.0, 8 * room
            level *= 1 + room if reached else _FAR_ABOVE
            continue
        if not peak.reached:
            return Peak(0.0, 0.0, 0.0)
        if reached and peak.bound <= 1:
            return Peak(reached, level, where)
        if not reached or peak.reached > 1:
            where = peak.frequency
            reached = max(reached, _level_reached(loop, where, level * peak.reached, rtol / 4))
        else:
            room = max(4 * room, 2 * (peak.bound - 1))
        if against is not None and reached > against:
            break
        level = reached * (1 + room)
    return Peak(reached, math.inf, where)
