"""The highest peak of a gain over all frequencies, by branch and bound.

Three samples fix a parabola of matrices, which lies in the convex hull of its ends and its
control point, so a norm on it is at most the largest of those three norms. Where a span holds many
turns of a delay, a ceiling that holds for every phase takes its place.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from codesign.analysis.response import Memo, halves, spans_between
from codesign.base import ComplexArray, Mask, Matrix


class Peak(NamedTuple):
    """The gain is `reached` at `frequency`, and nowhere exceeds `bound`."""

    reached: float
    bound: float
    frequency: float


class Contour(Protocol):
    """The frequencies that a search covers: a `Line`, or a sampled loop's unit circle."""

    batch: int

    @property
    def resolved(self) -> bool: ...
    @property
    def edges(self) -> Matrix: ...
    def batches(self, count: int, group: int = 1) -> Iterator[slice]: ...
    def affordable(self, work: float = 0.0) -> int: ...
    def smooth(self, spans: Matrix) -> Mask: ...
    def coarseness(self, spans: Matrix) -> Matrix: ...


class Curve(ABC):
    """One or more gains against frequency, each a norm of a response that is analytic in s.

    `limits` are their values at infinite frequency, and `work` is what one sample of them takes.
    """

    def __init__(self, line: Contour, limits: Matrix, work: float) -> None:
        self.line, self.limits, self.work = line, limits, work
        self._heights = Memo(lambda at: self.norms(self.responses(at)), line.batch)
        self.ceilings = Memo(self.ceiling, line.batch)

    @abstractmethod
    def responses(self, omega: Matrix) -> ComplexArray:
        """The response at each of an array of frequencies, in two further axes."""

    def ceiling(self, omega: Matrix) -> Matrix:
        """A bound on each gain that holds whatever the phases of the delays."""
        return np.full((len(omega), len(self.limits)), math.inf)

    def norms(self, stack: ComplexArray) -> Matrix:
        return spectral_norms(stack)[..., None]

    def rough_norms(self, stack: ComplexArray) -> Matrix:
        """Cheap upper bounds on `norms`."""
        size = np.abs(stack)
        sums = size.sum(axis=-1).max(axis=-1) * size.sum(axis=-2).max(axis=-1)
        return np.asarray(np.sqrt(np.minimum(sums, (size**2).sum(axis=(-2, -1))))[..., None])

    def heights(self, omega: Matrix, level: Matrix) -> Matrix:
        """The gains. One that is below `level` may be overstated, up to that level."""
        return self._heights(omega)

    def along(self, spans: Matrix) -> ComplexArray:
        """The three responses of each span, in a form whose norms are the gains."""
        return self.responses(spans)


def spectral_norms(stack: ComplexArray | Matrix) -> Matrix:
    if stack.shape[-1] > stack.shape[-2]:
        stack = stack.swapaxes(-1, -2)
    squares = np.linalg.eigvalsh(stack.conj().swapaxes(-1, -2) @ stack)[..., -1]
    return np.asarray(np.sqrt(np.maximum(squares, 0.0)))


def highest(curve: Curve, rtol: float, *, against: float | None = None) -> list[Peak]:
    """The peak of each gain, to `rtol` unless the work runs out.

    With `against`, it stops as soon as it is known on which side of that value the highest lies.
    """
    line, channels = curve.line, np.arange(len(curve.limits))
    reached = curve.limits.copy()
    bound, where = reached.copy(), np.full(len(channels), math.inf)
    spans = spans_between(line.edges)
    allowed = len(spans) * 4 + line.affordable(curve.work) // 2
    while len(spans):
        smooth, bounds = line.smooth(spans), np.empty((len(spans), len(channels)))
        if smooth.any():
            heights = curve.heights(spans[smooth], np.maximum(reached, against or 0.0))
            flat = heights.reshape(-1, len(channels))
            top = flat.argmax(axis=0)
            higher = flat[top, channels] > reached
            where = np.where(higher, spans[smooth].ravel()[top], where)
            reached = np.maximum(reached, flat[top, channels])
            if against is not None and reached.max() > against:
                bound[:] = math.inf
                break
        level = np.maximum(reached * (1 + rtol), against or 0.0)
        if smooth.any():
            bounds[smooth] = _hull_bounds(curve, spans[smooth], heights, level)
        if not smooth.all():
            bounds[~smooth] = ceiling_over(curve.ceilings, spans[~smooth])
        allowed -= len(spans)
        alive = (bounds > level).any(axis=1) & (spans[:, 1] - spans[:, 0] > 1e-14 * spans[:, 1])
        if 2 * alive.sum() > allowed:  # the highest bounds get what work is left
            alive[np.argsort(-(bounds - level).max(axis=1))[max(allowed // 4, 0) :]] = False
        bound = np.maximum(bound, bounds[~alive].max(axis=0, initial=0.0))
        spans = halves(spans[alive])
    bound = np.maximum(bound, reached if line.resolved else math.inf)
    return [Peak(*values) for values in np.column_stack([reached, bound, where]).tolist()]


def ceiling_over(ceilings: Memo, spans: Matrix) -> Matrix:
    """The most that a ceiling reaches in each span, from its samples and how much they differ."""
    samples = ceilings(np.where(spans < math.inf, spans, spans[:, 1:2]))
    most, least = samples.max(axis=1), samples.min(axis=1)
    return np.asarray(most + (most - np.where(least < math.inf, least, 0.0)) / 2)


def _hull_bounds(curve: Curve, spans: Matrix, heights: Matrix, level: Matrix) -> Matrix:
    line, bounds = curve.line, heights.max(axis=1)
    scalar_control = 2 * heights[:, 1] - (heights[:, 0] + heights[:, 2]) / 2
    coarseness = line.coarseness(spans)[:, None]
    for part in line.batches(len(spans), 3):
        start, middle, end = curve.along(spans[part]).swapaxes(0, 1)
        offset = middle - (start + end) / 2
        bend = curve.rough_norms(offset)
        # What the parabola misses is of third order: the bend, times the span's share of a scale.
        share = np.minimum(bend / np.where(bounds[part] > 0, bounds[part], 1.0), 1.0)
        missed = bend * np.maximum(coarseness[part] / 2, share)
        control = heights[part, 1] + bend
        if (close := (control + missed > level).any(axis=1)).any():
            control[close] = curve.norms(middle[close] + offset[close])
        bounds[part] = np.maximum(bounds[part], np.maximum(control, scalar_control[part])) + missed
    return np.asarray(bounds)
