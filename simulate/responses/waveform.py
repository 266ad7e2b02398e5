"""The extremes and crossings of signals in time, between the samples too."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from codesign.base import EPS, Mask, Matrix

_INNER = np.array([0.25, 0.5, 0.75])
_MOST_SPLITS = 24  # derived: a quarter to this power is rounding error
_ROUNDING = 1e-9  # chosen share of a run: packets arrive to within about that
_MOST_VALUES = 2e7  # chosen


class Signals(NamedTuple):
    """`at` gives their values and errors, a row for each time.

    They jump only between neighbouring floats that are both in `nodes`. If they are `straight`,
    lines between the nodes are exact.
    """

    nodes: Matrix
    at: Callable[[Matrix], tuple[Matrix, Matrix | float]]
    straight: bool = False


class Bounded(NamedTuple):
    """A figure, and the interval in which it lies."""

    value: float
    low: float
    high: float

    @property
    def error(self) -> float:
        if math.isnan(self.value):
            return math.nan
        if self.high == math.inf:
            return 0.0 if self.low == math.inf else math.inf
        return max(self.high - self.value, self.value - self.low)

    def joined(self, other: "Bounded") -> "Bounded":
        """The larger of two figures."""
        return Bounded(*np.fmax(self, other).tolist())


class Waveform:
    """Samples up to the time `end`, which each question makes denser where its answer lies.

    The `doubt` of an interval bounds how far a signal strays from its chord. It is the second
    difference there, which covers a corner too.
    """

    def __init__(self, signals: Signals, end: float) -> None:
        self._at, nodes = signals.at, signals.nodes
        self.t = np.concatenate([[0.0], nodes[(nodes > 0) & (nodes < end)], [end]])
        self._samples = self._sampled(self.t)
        if not signals.straight:
            self._split(np.ones(len(self.t) - 1, dtype=bool))

    @property
    def values(self) -> Matrix:
        return np.asarray(self._samples[0])

    def chords(self, times: Matrix) -> Matrix:
        return np.array([np.interp(times, self.t, column) for column in self.values.T]).T

    def _sampled(self, times: Matrix) -> Matrix:
        """The values, their errors, and room for the doubt of the interval that follows each."""
        values, errors = self._at(times)
        samples = np.zeros((3, *values.shape))
        samples[0], samples[1] = values, errors
        return samples

    def _split(self, wanted: Mask) -> bool:
        """Cut these intervals in four. False if none can be cut."""
        t, widths = self.t, np.diff(self.t)
        cut = np.flatnonzero(wanted & (widths > 16 * EPS * t[1:]))
        if not len(cut) or self.values.size > _MOST_VALUES:
            return False
        inner = (t[cut, None] + widths[cut, None] * _INNER).ravel()
        new = self._sampled(inner).reshape(3, len(cut), len(_INNER), -1)
        five = np.concatenate([self.values[cut, None], new[0], self.values[cut + 1, None]], axis=1)
        bends = np.abs(np.diff(five, 2, axis=1))
        self._samples[2, cut], new[2] = bends[:, 0], np.maximum(bends, bends[:, [1, 2, 2]])
        places = np.repeat(cut + 1, len(_INNER))
        self.t = np.insert(t, places, inner)
        self._samples = np.insert(self._samples, places, new.reshape(3, len(inner), -1), axis=1)
        return True

    def highest(
        self,
        centre: Matrix | float,
        weights: Matrix,
        rtol: float,
        *,
        signed: bool,
        above: float = 0,
    ) -> Bounded:
        """The largest (value - centre) weight, or its size. It is left rough below `above`."""
        for _ in range(_MOST_SPLITS):
            values, errors, doubts = self._samples
            heights = (values - centre) * weights
            heights = heights if signed else np.abs(heights)
            top = float(heights.max())
            reach = np.maximum(heights[:-1], heights[1:]) + doubts[:-1] * np.abs(weights)
            if rtol == math.inf or not self._split(
                reach.max(axis=1) > max(top, above) * (1 + rtol)
            ):
                break
        errors = errors * np.abs(weights)
        high = (reach + np.maximum(errors[:-1], errors[1:])).max()
        return Bounded(top, float((heights - errors).max()), float(high))

    def last_outside(self, centre: Matrix, chosen: Mask, level: Bounded, rtol: float) -> Bounded:
        """The last time at which a chosen signal is further than `level` from its centre."""
        for _ in range(_MOST_SPLITS):
            t, (values, errors, doubts) = self.t, self._samples[:, :, chosen]
            sizes = np.abs(gaps := values - centre[chosen])
            sure = np.flatnonzero((sizes - errors > level.high).any(axis=1)).max(initial=0)
            reach = np.maximum(sizes[:-1], sizes[1:]) + doubts[:-1] + errors[:-1]
            doubts = doubts[:-1] * (reach > level.low)
            doubts[:sure] = 0.0
            if rtol == math.inf or not self._split((doubts > rtol * level.value).any(axis=1)):
                break
        margins = errors + _at_ends(doubts)
        return Bounded(
            _last_crossing(t, gaps, level.value + 0 * margins),
            _last_crossing(t, gaps, level.high + margins),
            _last_crossing(t, gaps, level.low - margins),
        )

    def times_beyond(self, limits: Matrix, rtol: float) -> tuple[Matrix, Matrix]:
        """For each signal, how long its size is above its limit, and the error of that."""
        for _ in range(_MOST_SPLITS):
            t, (values, errors, doubts) = self.t, self._samples
            over, doubt = np.abs(values) - limits, doubts[:-1]
            near = (over[:-1] * over[1:] <= 0) | (np.minimum(abs(over[:-1]), abs(over[1:])) < doubt)
            if not self._split((near * doubt > rtol * limits).any(axis=1)):
                break
        margins = errors + _at_ends(near * doubt)
        low, time, high = (
            _time_above(t, values - level) + _time_above(t, -values - level)
            for level in (limits + margins, limits, limits - margins)
        )
        return time, np.maximum(high - time, time - low) + _ROUNDING * t[-1] * (high > 0)


def _at_ends(doubts: Matrix) -> Matrix:
    """For each sample, the larger doubt of the two intervals that it ends."""
    padded = np.pad(doubts, ((1, 1), (0, 0)))
    return np.maximum(padded[1:], padded[:-1])


def _last_crossing(t: Matrix, gaps: Matrix, levels: Matrix) -> float:
    """Infinite if a gap is above its level at the end."""
    outside = np.abs(gaps) > levels
    if not len(rows := np.flatnonzero(outside.any(axis=1))) or rows[-1] == len(t) - 1:
        return math.inf if len(rows) else 0.0
    pair, columns = slice(rows[-1], rows[-1] + 2), outside[rows[-1]]
    before, after = (np.sign(gaps[pair.start]) * gaps[pair] - levels[pair])[:, columns]
    return float(np.interp((before / (before - after)).max(), [0, 1], t[pair]))


def _time_above(t: Matrix, heights: Matrix) -> Matrix:
    above, sizes = np.maximum(heights, 0.0), np.abs(heights)
    total = sizes[:-1] + sizes[1:]
    return np.asarray(np.diff(t) @ ((above[:-1] + above[1:]) / np.where(total > 0, total, 1.0)))
