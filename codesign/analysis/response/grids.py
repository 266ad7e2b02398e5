"""Where a response must be sampled, and bounds on it that hold whatever the delays' phases."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from codesign.base import ComplexArray, Indices, Mask, Matrix
from codesign.model import Loop

_MANY_INPUTS = 100  # tuned
_MEMO_BYTES = 2**27  # chosen


def gain_horizon(loop: Loop, line: float, gain: float) -> float:
    """A radius beyond which the loop gain is below `gain`, everywhere right of Re s = line."""
    gains = loop.by_input(np.abs(loop.rows) * np.exp(-line * loop.delays)[:, None])
    feedback = (np.abs(loop.plant.B).sum(axis=0) @ gains).max()
    return float(np.linalg.norm(loop.plant.A, 1) + feedback / gain)


def envelope(magnitudes: Matrix) -> Matrix:
    """An upper bound on the spectral radius of every matrix under these entrywise magnitudes.

    It is the 64th root of the norm of the 64th power, so the inputs' units hardly matter.
    """
    bound, power = np.ones(len(magnitudes)), magnitudes
    if magnitudes.shape[-1] > _MANY_INPUTS:  # the same norm, from 64 products with a vector
        sums = np.ones((*magnitudes.shape[:2], 1))
        for _ in range(64):
            sums = magnitudes @ sums
            norm = sums.max(axis=1, keepdims=True)
            bound *= norm[:, 0, 0] ** (1 / 64)
            sums /= np.where(norm > 0, norm, 1.0)
        return bound
    for step in range(7):
        norm = power.sum(axis=2).max(axis=1, initial=0.0)
        bound *= norm ** (0.5**step)
        if step < 6:
            power = power / np.where(norm > 0, norm, 1.0)[:, None, None]
            power = power @ power
    return bound


def graded_edges(edges: Matrix, poles: ComplexArray, ratio: float) -> Matrix:
    """Bisect frequency intervals until none is wider than `ratio` times its distance to a pole.

    The poles are given relative to the line that the frequencies lie on. The distance is from the
    interval's middle, so a `ratio` of 2 or more would never split one that ends at a pole.
    """
    poles = poles[poles.imag >= 0]
    added, low, high = [edges], edges[:-1], edges[1:]
    while len(low) and len(poles):
        middle = (low + high) / 2
        distance = np.abs(1j * middle[:, None] - poles).min(axis=1)
        wide = high - low > np.maximum(ratio * distance, 1e-13 * high + 1e-30 * edges[-1])
        added.append(middle[wide])
        low = np.concatenate([low[wide], middle[wide]])
        high = np.concatenate([middle[wide], high[wide]])
    return np.sort(np.concatenate(added))


def off_axis(poles: ComplexArray, clearance: float) -> ComplexArray:
    """Poles to grade by, where no root is nearer the axis than `clearance`."""
    return np.asarray(np.maximum(np.abs(poles.real), clearance) + 1j * poles.imag)


def runs(marked: Mask) -> Indices:
    """The start and the stop of each run of marked steps, a row for each."""
    return np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]]))).reshape(-1, 2)


def spans_between(edges: Matrix) -> Matrix:
    """The start, middle and end of each step. An endless one has its middle an octave up."""
    return _spans(edges[:-1], edges[1:])


def halves(spans: Matrix) -> Matrix:
    return _spans(spans[:, :2].ravel(), spans[:, 1:].ravel())


def _spans(low: Matrix, high: Matrix) -> Matrix:
    return np.column_stack([low, np.where(high < math.inf, (low + high) / 2, 2 * low), high])


class Memo:
    """A function of frequency that keeps its latest values, and works on batches."""

    def __init__(self, function: Callable[[Any], NDArray[Any]], batch: int) -> None:
        self._function, self._batch = function, batch
        self._kept: dict[complex, NDArray[Any]] = {}

    def __call__(self, omega: Matrix | ComplexArray) -> NDArray[Any]:
        wanted, kept = omega.ravel().tolist(), self._kept
        missing = list(dict.fromkeys(key for key in wanted if key not in kept))
        for start in range(0, len(missing), self._batch):
            keys = missing[start : start + self._batch]
            kept.update(zip(keys, self._function(np.array(keys)), strict=True))
        values = np.array([kept[key] for key in wanted])
        for _ in range(len(kept) - _MEMO_BYTES // values[0].nbytes):
            del kept[next(iter(kept))]
        return values.reshape(*omega.shape, *values.shape[1:])
