"""Balanced disk margins at the plant's inputs, from M = (I + L)^-1 - I/2 = I/2 - T.

The loop stays stable while each input is multiplied by any (1 + d/2) / (1 - d/2) with |d| below
the margin. That is 1 / max |M_ii| for input i alone, and 1 / max mu(M) for all at once.
"""

import copy
import itertools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from codesign.analysis.frequency import Contour, Curve, Line, Memo, Peak, highest
from codesign.analysis.margins.scaling import balancing, best_scaling, scaled, worst_factors
from codesign.analysis.response import envelope
from codesign.base import ComplexArray, Matrix, cached_property

_RTOL = 1e-5
# Chosen. Beyond a few dozen inputs the work of each sample is kept level, at a looser tolerance.
_LOOSEST_RTOL = 1e-3
_SCALING_WORK = 5e7
_WORTH_SCALING = 0.98  # of the highest mu so far; a sample below it keeps its first scaling
_CURVE_TRIALS = 4  # of a scaling, at each frequency of a curve that is only drawn


@dataclass(frozen=True)
class DiskMargin:
    """The true margin is at least `margin`, and at most `error` more. It is least at `frequency`.

    `tolerance` is the part of the error that is not the gap between mu and its scaled bound.
    """

    margin: float
    error: float
    tolerance: float
    frequency: float

    @classmethod
    def of(cls, peak: Peak, attained: float) -> "DiskMargin":
        margin = 1 / peak.bound
        return cls(margin, 1 / attained - margin, 1 / peak.reached - margin, peak.frequency)

    @property
    def settled(self) -> bool:
        """Whether the search ended before its work ran out."""
        return self.tolerance <= 10 * _LOOSEST_RTOL * self.margin

    @property
    def decibels(self) -> float:
        """The change of gain that it allows, either way."""
        a = self.margin
        return 20 * math.log10((2 + a) / (2 - a)) if not a >= 2 else math.inf

    @property
    def degrees(self) -> float:
        """The change of phase that it allows."""
        return math.degrees(2 * math.atan(self.margin / 2))


class EachInput(Curve):
    """|M_ii| for every input."""

    line: Line

    def __init__(self, line: Line) -> None:
        super().__init__(line, np.full(line.sweep.loop.plant.m, 0.5), 0.0)
        self._diagonal = Memo(lambda at: 0.5 - line.T(at).diagonal(0, 1, 2), line.sweep.batch)

    def responses(self, omega: Matrix) -> ComplexArray:
        return self._diagonal(omega)

    def norms(self, stack: ComplexArray) -> Matrix:
        return np.asarray(np.abs(stack))

    rough_norms = norms

    def ceiling(self, omega: Matrix) -> Matrix:
        most, small = self.line.most_T(omega, self.line.sweep.circular)
        return np.where(small[:, None], 0.5 + most.diagonal(0, 1, 2), math.inf)

    def margins(self) -> list[DiskMargin]:
        rtol = tolerance_for(len(self.limits))
        return [DiskMargin.of(peak, peak.reached) for peak in highest(self, rtol)]


class StructuredGain(Curve):
    """mu of m x m responses, by the best diagonal scaling, which is sought only near the top."""

    def __init__(self, line: Contour, m: int) -> None:
        super().__init__(line, np.array([0.5]), 10.0 * m**3)
        self._rtol, self._trials = tolerance_for(m), int(np.clip(_SCALING_WORK / m**3, 4, 400))
        self._logs: dict[float, Matrix] = {}
        self._norms: dict[float, float] = {}
        self._best: list[float] = []  # the frequencies whose scaling is the best there is

    def along(self, spans: Matrix) -> ComplexArray:
        logs = np.array([self._logs[middle] for middle in spans[:, 1].tolist()])
        return scaled(self.responses(spans), logs[:, None])

    def heights(self, omega: Matrix, level: Matrix) -> Matrix:
        wanted, norms, top = omega.ravel().tolist(), self._norms, float(level[0])
        new = np.array(sorted(set(wanted) - set(norms)))
        for part in self.line.batches(len(new)):
            M = self.responses(new[part])
            logs = balancing(M)
            self._logs.update(zip(new[part].tolist(), logs, strict=True))
            norms.update(zip(new[part].tolist(), self.norms(scaled(M, logs))[:, 0], strict=True))
        for key in sorted(set(wanted) - set(self._best), key=lambda key: -norms[key]):
            if norms[key] > _WORTH_SCALING * top:
                self._improve(key, _WORTH_SCALING**2 * top)
                top = max(top, norms[key])
        return np.array([norms[key] for key in wanted]).reshape(*omega.shape, 1)

    def _improve(self, omega: float, enough: float) -> None:
        M, logs = self.responses(np.array([omega]))[0], self._logs[omega]
        if self._best:
            borrowed = self._logs[min(self._best, key=lambda other: abs(other - omega))]
            if self.norms(scaled(M, borrowed))[0] < self._norms[omega]:
                logs = borrowed
        norm, self._logs[omega] = best_scaling(M, logs, self._rtol, enough, self._trials)
        self._norms[omega] = norm
        if norm > enough:
            self._best.append(omega)

    def _fork(self) -> Self:
        """A copy to search with, so that no answer rests on the scalings of another question."""
        fork = copy.copy(self)
        fork._logs, fork._norms, fork._best = dict(self._logs), dict(self._norms), list(self._best)
        return fork

    @cached_property
    def _top(self) -> tuple[Self, Peak]:
        search = self._fork()
        return search, highest(search, self._rtol)[0]

    def margin(self, against: float | None = None) -> DiskMargin:
        """With `against`, it is only as exact as it takes to tell on which side it lies."""
        if against is not None:
            return DiskMargin.of(highest(self._fork(), self._rtol, against=1 / against)[0], 0.5)
        search, peak = self._top
        finite = peak.frequency < math.inf
        attained = 1 / float(abs(search.worst_factors(peak.frequency)[0])) if finite else 0.5
        return DiskMargin.of(peak, min(max(attained, 0.5), peak.reached))

    def _curve(self, low: float, high: float, count: int) -> tuple[Matrix, Matrix]:
        """1 / mu at `count` even frequencies, and at the highest sample between each two.

        The search scales well only near the top, which would leave spikes in the rest. So each
        frequency here is scaled alike, from its neighbour's scaling where that is better.
        """
        search, evenly, tops = (
            self._top[0]._fork(),
            np.geomspace(low, high, count),
            dict[int, float](),
        )
        for key in sorted(
            (k for k in search._norms if low < k < high), key=search._norms.__getitem__
        ):
            tops[int(np.searchsorted(evenly, key))] = key
        omega = np.union1d(evenly, list(tops.values()))
        search.heights(omega, np.array([math.inf]))
        norms, logs = [search._norms[key] for key in omega], [search._logs[key] for key in omega]
        for order, trials in ((range(len(omega)), _CURVE_TRIALS), (range(len(omega))[::-1], 0)):
            for near, place in itertools.pairwise(order if len(logs[0]) > 1 else ()):
                M = self.responses(omega[place : place + 1])[0]
                borrows = self.norms(scaled(M, logs[near]))[0] < norms[place]
                if borrows or trials:
                    start = logs[near if borrows else place]
                    norms[place], logs[place] = best_scaling(M, start, _LOOSEST_RTOL, 0.0, trials)
        return omega, 1 / np.maximum(norms, 1e-3)

    def worst_factors(self, omega: float) -> ComplexArray:
        """The least d found that puts a root at a frequency that has been sampled."""
        return worst_factors(scaled(self.responses(np.array([omega]))[0], self._logs[omega]))


class AllInputs(StructuredGain):
    """mu(M) of the loop with constant delays."""

    line: Line

    def __init__(self, line: Line) -> None:
        super().__init__(line, line.sweep.loop.plant.m)

    def responses(self, omega: Matrix) -> ComplexArray:
        T = self.line.T(omega)
        return np.asarray(np.eye(T.shape[-1]) / 2 - T)

    def ceiling(self, omega: Matrix) -> Matrix:
        most, small = self.line.most_T(omega, self.line.sweep.circular)
        return np.where(small, 0.5 + envelope(most), math.inf)[:, None]

    def curve(self) -> tuple[Matrix, Matrix]:
        """Frequencies from well below the slowest root to past the peak, and 1 / mu at each."""
        line, peak = self.line, self._top[1].frequency
        speeds = [*np.abs(line.sweep.guesses[:1]), line.quiet_above]
        speeds += [peak] * (0 < peak < math.inf)
        low, high = min(speeds) / 10, 10 * max(speeds)
        return self._curve(low, high, int(np.clip(_SCALING_WORK * 3 / self.work, 30, 300)))


def tolerance_for(size: int) -> float:
    """The relative tolerance of a peak whose samples are matrices of this side."""
    return float(np.clip(_RTOL * (size / 20) ** 3, _RTOL, _LOOSEST_RTOL))
