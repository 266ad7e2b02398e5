"""How many roots each outage moves across a line, from the winding of det(I - g) along it."""

import math
from typing import NamedTuple

import numpy as np

from codesign.analysis.frequency import Line, ceiling_over
from codesign.analysis.outages.links import OutageLinks
from codesign.analysis.response import Memo, halves, spans_between
from codesign.analysis.stability import PreparedLoop, RootSet
from codesign.base import ComplexArray, Matrix

_HINTS = 6  # chosen: the dips of each link that are worth a try by Newton's method


class RootSearch(NamedTuple):
    """An outage has that `number` of roots right of Re s = `line`, perhaps near the `guesses`."""

    line: float
    number: int
    guesses: ComplexArray

    def abscissa(self, outage: PreparedLoop) -> float:
        """The real part of its rightmost root, or NaN unless Newton's method reaches them all."""
        reached = RootSet(outage.loop)
        for guess in self.guesses[np.isfinite(self.guesses)]:
            reached.refine([guess])
            if reached.number_right_of(self.line) == self.number:
                return reached.roots[0].s.real
        return math.nan


def count_right_of(links: OutageLinks, line: Line) -> tuple[Matrix, ComplexArray]:
    """The roots that each outage adds right of the line, or NaN; and guesses of its roots there."""
    sweep, B = line.sweep, line.sweep.loop.plant.B

    def determinants(omega: Matrix) -> ComplexArray:
        s = line.at(omega)
        return np.asarray(np.linalg.det(links.differences(s, sweep.solver.closed(s, B)[0])))

    def ceiling(omega: Matrix) -> Matrix:
        """The rank times the norm of g. Below 1, the phase of det(I - g) is under a right angle."""
        Y, (most, small) = line.opened(omega, B), line.most_T(omega)
        sizes = np.abs(links.own_columns(Y)) + links.own_columns(np.abs(Y) @ most, sizes=True)
        norms = sizes.sum(axis=3).max(axis=2) * np.exp(-line.real * links.delays)
        return np.where(small[:, None], links.rank * norms, math.inf)

    values, ceilings = Memo(determinants, sweep.batch), Memo(ceiling, sweep.batch)
    spans, phase = spans_between(line.edges), np.zeros(len(links))
    allowed, sampled = 4 * len(spans) + sweep.affordable(links.rows.nnz) // 2, [spans[:0, 0]]
    while len(spans):
        smooth, settled = line.smooth(spans), np.empty((len(spans), len(links)), dtype=bool)
        sampled.append(spans[spans < math.inf])
        samples = values(np.where(spans < math.inf, spans, spans[:, 1:2]))
        samples[spans == math.inf] = 1.0
        steps = np.angle(samples[:, 1:] * samples[:, :-1].conj())
        bend = np.abs(samples[:, 1] - (samples[:, 0] + samples[:, 2]) / 2)
        clear = (bend < np.abs(samples).min(axis=1) / 2) & (np.abs(steps).max(axis=1) < 1)
        settled[smooth] = clear[smooth]
        if not smooth.all():
            settled[~smooth] = ceiling_over(ceilings, spans[~smooth]) < 1
        settled |= np.isnan(phase)
        allowed -= len(spans)
        narrow = spans[:, 1] - spans[:, 0] < 1e-9 * (spans[:, 1] + line.clearance)
        alive = ~settled.all(axis=1) & ~narrow & (allowed > 0)
        phase += np.where(settled, steps.sum(axis=1), math.nan)[~alive].sum(axis=0)
        spans = halves(spans[alive])
    omega = np.unique(np.concatenate(sampled))
    added = np.round(-phase / math.pi) if line.resolved else np.full(len(links), math.nan)
    return added, _hints(line.at(omega), values(omega))


def _hints(s: ComplexArray, values: ComplexArray) -> ComplexArray:
    """A secant step from each of the deepest dips of each link, a row for each. NaN pads it."""
    size = np.pad(np.abs(values), ((1, 1), (0, 0)), constant_values=math.inf)
    depth = np.where((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]), size[1:-1], math.inf)
    dips = np.argsort(depth[:-1], axis=0)[:_HINTS]
    here, following = (np.take_along_axis(values, dips + k, axis=0) for k in (0, 1))
    with np.errstate(all="ignore"):
        guesses = s[dips] - here * (s[dips + 1] - s[dips]) / (following - here)
    return np.asarray(np.where(np.take_along_axis(depth, dips, 0) < math.inf, guesses, math.nan).T)
