"""The phase of an analytic function along a path, followed so closely that no root is passed."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from codesign.analysis.response import DenseSolver, graded_edges
from codesign.base import ComplexArray, Mask, Matrix

# All chosen.
_NUDGE = 1e-4  # the share of a step over which a slope is taken
_MISMATCH = 0.3  # radians by which a step may differ from its slopes: a twentieth of a turn
FINEST = 1e-14  # the least difference of two points, for their size, that rounding leaves


class Phase(NamedTuple):
    """The phase gained in each of the `steps` between `points`, or NaN where it was not followed.

    `samples` has a column for each point. `hints` lie near roots, the nearest to the path first.
    """

    steps: Matrix
    points: ComplexArray
    samples: ComplexArray
    hints: ComplexArray


def follow_phase(
    sample: Callable[[ComplexArray, ComplexArray], ComplexArray],
    points: ComplexArray,
    delay: float,
    most: int,
    *,
    finest: float = FINEST,
    pieces: int = 2,
    excused: Callable[[ComplexArray, ComplexArray], Mask] | None = None,
) -> Phase:
    """Cut each step into `pieces` until its change of the log agrees with the slopes at its ends.

    `sample` takes points and the steps beside them, and gives rows: the log, its derivative, and
    any more that `excused` needs to mark the steps to leave alone. It gives up at `most` points.
    """
    samples, left = sample(points, np.gradient(points)), max(points.real.min(), 0.0)
    while True:
        (value, slope), step = samples[:2], np.diff(points)
        predicted, width = step * (slope[:-1] + slope[1:]) / 2, np.abs(step)
        mismatch = _wrapped(np.diff(value) - predicted)
        # Further right the delayed terms fade, and their turning no longer matters.
        beyond = np.maximum(np.minimum(points[:-1].real, points[1:].real) - left, 0.0)
        # A root hidden between two samples would pull their slopes opposite ways.
        change = np.maximum(np.abs(np.diff(slope)), delay * np.exp(-delay * beyond))
        followed = (width * change < 1) & (np.abs(mismatch) < _MISMATCH)
        rough = np.flatnonzero(~(followed | excused(points, samples) if excused else followed))
        narrow = width[rough] < finest * np.abs(points[rough])
        if not len(rough) or len(points) + len(rough) > most or narrow.any():
            break
        added = (points[rough, None] + step[rough, None] * np.arange(1, pieces) / pieces).ravel()
        places = np.repeat(rough, pieces - 1)
        points = np.insert(points, places + 1, added)
        samples = np.insert(samples, places + 1, sample(added, step[places] / pieces), axis=1)
    # One Newton step from each place on the left where the log changes fastest.
    size = np.concatenate([[0.0], np.abs(slope), [0.0]])
    peaks = np.flatnonzero((size[1:-1] > np.maximum(size[:-2], size[2:])) & (points.real <= left))
    peaks = peaks[np.argsort(-size[peaks + 1])]
    steps = np.where(followed, (predicted + mismatch).imag, math.nan)
    return Phase(steps, points, samples, points[peaks] - 1 / slope[peaks])


def determinant_phase(
    solver: DenseSolver,
    corners: Sequence[complex],
    near: ComplexArray,
    known: ComplexArray,
    most: int,
    over: DenseSolver | None = None,
) -> Phase:
    """That of det Delta, or of its ratio `over` another, with `most` samples a straight side.

    Steps start no longer than their distance to the guesses `near`. The factors s - `known` are
    divided out and their phase added in closed form, so they only save work.
    """

    def rest(s: ComplexArray) -> ComplexArray:
        below = over.each(over.log_det, s) if over else np.log(s[:, None] - known).sum(axis=1)
        return np.asarray(solver.each(solver.log_det, s) - below)

    def sample(s: ComplexArray, step: ComplexArray) -> ComplexArray:
        value, ahead = rest(np.append(s, s + _NUDGE * step)).reshape(2, -1)
        return np.array([value, _wrapped(ahead - value) / (_NUDGE * step)])

    sides, delay = [], (over or solver).loop.longest
    for start, end in pairwise(corners):
        direction = (end - start) / abs(end - start)
        beside = 1j * (np.concatenate([near, known]) - start) / direction
        beside = np.where(beside.imag < 0, np.abs(beside), beside)
        sides.append(start + direction * graded_edges(np.array([0, abs(end - start)]), beside, 1.0))
    points = np.concatenate([*(side[:-1] for side in sides), corners[-1:]])
    try:
        phase = follow_phase(sample, points, delay, most * len(sides), finest=FINEST / _NUDGE)
    except np.linalg.LinAlgError:  # the path passes through a root
        return Phase(np.array([math.nan]), points[[0, -1]], near[:0], near[:0])
    offsets = phase.points[:, None] - known
    return phase._replace(steps=phase.steps + np.angle(offsets[1:] / offsets[:-1]).sum(axis=1))


def small_gain_phase(loop_gains: ComplexArray) -> Matrix:
    """The phase of det(I + L), continued from infinity, where no eigenvalue of L can circle -1."""
    return np.asarray(np.angle(1 + np.linalg.eigvals(loop_gains)).sum(axis=-1))


def half_turns(phase: float) -> int | None:
    """None unless the phase is a whole number of them, as it is round half a symmetric contour."""
    turns = phase / math.pi
    return round(turns) if math.isfinite(turns) and abs(turns - round(turns)) < 0.05 else None


def _wrapped(change: ComplexArray) -> ComplexArray:
    return np.asarray(change.real + 1j * ((change.imag + np.pi) % (2 * np.pi) - np.pi))
