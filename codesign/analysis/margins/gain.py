"""The stable interval of one factor k on the whole controller.

det(I + k L) = 0 where T = (I + L)^-1 L has the real eigenvalue 1 / (1 - k). So the upper end comes
from the largest real eigenvalue of -T at any frequency, 0 included, and the lower end from that
of T - I.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from codesign.analysis.frequency import Line, ceiling_over
from codesign.analysis.margins.crossings import Bracket, matched, nearest_eigenvalue
from codesign.analysis.response import Memo, envelope, halves, spans_between
from codesign.base import ComplexArray, Matrix

_RTOL = 1e-7
_ROUGH = 0.01  # chosen, with room for a table of uniform jitter
_NEGLIGIBLE = 1e-6  # chosen: a factor this far from 1 counts as no bound at all


class GainInterval(NamedTuple):
    """The loop is stable for factors between `low` and `high`; 0 and infinity mean no crossing.

    Each true end lies outside by at most its error. A frequency is NaN where no root crosses.
    """

    low: float
    high: float
    low_error: float
    high_error: float
    low_frequency: float
    high_frequency: float

    @property
    def settled(self) -> bool:
        """Whether the search came near both ends before its work ran out."""
        return self.low_error <= _ROUGH and self.high_error / self.high <= _ROUGH


def gain_interval(line: Line) -> GainInterval:
    search = _Search(line)
    (below, most, low_frequency), (above, most_above, high_frequency) = (
        search.largest(1.0, -1.0),
        search.largest(-1.0, 0.0),
    )
    low = 1 - 1 / (1 + most)
    high, true_high = (1 + 1 / value if value else math.inf for value in (most_above, above))
    high_error = true_high - high if high < math.inf else 0.0
    return GainInterval(
        low, high, low - below / (1 + below), high_error, low_frequency, high_frequency
    )


class _Search:
    """Best first over the spans: cheap bounds put off, and mostly spare, the eigenvalues."""

    def __init__(self, line: Line) -> None:
        self._line, batch = line, line.sweep.batch
        self._eigenvalues = Memo(lambda omega: np.linalg.eigvals(line.T(omega)), batch)
        self._ranges, self._ceilings = Memo(self._range, batch), Memo(self._ceiling, batch)

    def _range(self, omega: Matrix) -> Matrix:
        """Bounds on the real parts of T's eigenvalues, from its Hermitian part."""
        T = self._line.T(omega)
        return np.linalg.eigvalsh(T + T.conj().swapaxes(1, 2))[:, [0, -1]] / 2

    def _ceiling(self, omega: Matrix) -> Matrix:
        most, small = self._line.most_T(omega, self._line.sweep.circular)
        return np.where(small, envelope(most), math.inf)

    def _bounds(self, spans: Matrix, sign: float) -> Matrix:
        smooth, bounds = self._line.smooth(spans), np.empty(len(spans))
        if smooth.any():
            edge = (sign * self._ranges(spans[smooth])).max(axis=2)
            bounds[smooth] = edge.max(axis=1) + np.ptp(edge, axis=1)
        if not smooth.all():
            bounds[~smooth] = ceiling_over(self._ceilings, spans[~smooth])
        return bounds

    def largest(self, sign: float, shift: float) -> tuple[float, float, float]:
        """The largest positive real eigenvalue of sign T + shift I, a bound on it, and where."""
        line, heap = self._line, list[tuple[float, float, float, float]]()

        def eigenvalues(omega: Matrix) -> ComplexArray:
            return np.asarray(sign * self._eigenvalues(omega) + shift, dtype=complex)

        def nearest(omega: float, guess: complex) -> complex:
            own = nearest_eigenvalue(line.T(np.array([omega]))[0], sign * (guess / 1j - shift))
            return 1j * (sign * own + shift)

        def push(spans: Matrix, most: float) -> None:
            bounds = np.minimum(self._bounds(spans, sign) + shift, most)
            for entry in np.column_stack([-bounds, spans]).tolist():
                heapq.heappush(heap, tuple(entry))

        push(spans_between(line.edges), math.inf)
        floor = _NEGLIGIBLE * (1.0 if shift else min(max(-heap[0][0], 1e-100), 1.0))
        at_rest = eigenvalues(np.zeros(1))[0]
        best = float(at_rest.real[np.abs(at_rest.imag) <= _RTOL * np.abs(at_rest)].max(initial=0.0))
        best, where = (best, 0.0) if best > floor else (0.0, math.nan)
        allowed = 4 * len(heap) + line.sweep.affordable(30.0 * len(at_rest) ** 3) // 4
        while heap and -heap[0][0] > (level := max(best * (1 + _RTOL), floor)):
            if (allowed := allowed - 1) < 0 or not line.resolved:
                return best, -heap[0][0] if line.resolved else math.inf, where
            negated, *ends = heapq.heappop(heap)
            span, most = np.array([ends]), -negated
            if line.smooth(span)[0]:
                crossing, most = _examine(eigenvalues(span[0]), ends, level)
                if crossing is not None:
                    omega, value = crossing.solve(nearest)
                    best, where = (value.imag, omega) if value.imag > level else (best, where)
                if ends[2] - ends[0] < 1e-11 * ends[2] and most > best:  # it touches the axis
                    best, where = most, ends[1]
            if most > max(best * (1 + _RTOL), floor):
                push(halves(span), most)
        return best, best * (1 + _RTOL), where


def _examine(
    samples: ComplexArray, ends: list[float], level: float
) -> tuple[Bracket | None, float]:
    """The most promising clean crossing of the real axis in a span, and a bound on any other.

    The bracket's path is turned by a right angle, as it seeks the imaginary axis. A path can
    reach the axis unseen only if it bends by as much as its distance from the axis.
    """
    start, middle, end = paths = matched(*samples)
    offset = middle - (start + end) / 2
    rise, crosses = np.abs(end.imag - start.imag), np.sign(start.imag) != np.sign(end.imag)
    clean = (
        (crosses | (np.abs(start.imag) <= _RTOL * np.abs(start)) * (ends[0] == 0))
        & (np.abs(offset.imag) <= rise / 8)
        & (np.abs(offset) <= np.abs(end - start) / 4)
    )
    near = crosses | (np.abs(paths.imag).min(axis=0) <= 2 * np.abs(offset.imag))
    most = np.where(near, paths.real.max(axis=0) + np.abs(offset), -math.inf)
    # Along a clean path the crossing is near that of its chord.
    share = np.abs(start.imag) / np.where(rise > 0, rise, 1.0)
    chord = start.real + share * (end - start).real
    slack = 2 * (
        np.abs(offset) + np.abs(offset.imag * (end - start).real) / np.where(rise > 0, rise, 1.0)
    )
    most = np.where(clean, np.minimum(most, chord + slack), most)
    if ends[0] == 0:  # these cross at 0, where they were read exactly
        most[clean & (np.abs(start.imag) <= _RTOL * np.abs(start))] = -math.inf
    chosen = int(np.argmax(np.where(clean & (most > level), chord, -math.inf)))
    if not (clean[chosen] and most[chosen] > level):
        return None, float(most.max())
    # Copies of one eigenvalue, as a symmetric network has, cross together.
    most[
        np.abs(paths - paths[:, chosen, None]).max(axis=0) <= _RTOL * abs(middle[chosen])
    ] = -math.inf
    return Bracket(ends[0], ends[2], 1j * paths[:, chosen], True), float(most.max())
