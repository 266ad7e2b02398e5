"""Limits on the peak of a closed-loop gain: the disk margin and the H-infinity norm.

Each is followed on a grid of frequencies that is held between refits.
"""

import math
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from codesign.analysis import balancing, best_scaling, scaled
from codesign.base import ComplexArray, Indices, Matrix
from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.delayed import largest
from codesign.synthesis.direct.terms.term import Penalty
from codesign.synthesis.direct.terms.trial import Figures, GainCurve, Scaled, Trial

# All chosen.
_SPACING = 0.4  # of the distance to the nearest root: a peak then shows 98% of its height
_NEAR = 0.85  # of the limit: here the grid is made finer, and the scaling is worth its work
_FAR = 0.4  # of the limit: below this, one frequency in four is enough to notice a rise
_SCALING_RTOL = 1e-2
_SCALING_TRIALS = 8
_IDLE_SCALING = math.log(50.0)


@dataclass(frozen=True, eq=False)
class _Peak(Penalty):
    most: float
    responses: tuple[GainCurve, ...] = ()

    def response(self, trial: Trial, omega: Matrix) -> GainCurve:
        raise NotImplementedError

    def refitted(self, candidate: Candidate) -> Self:
        trials = map(candidate.trial, candidate.places)
        return replace(self, responses=tuple(map(self._fitted, trials)))

    def _fitted(self, trial: Trial) -> GainCurve:
        """A peak is no narrower than its root is damped, so the grid closes in on the roots."""
        omega = trial.frequencies(_SPACING)
        coarse = self.response(trial, omega)
        heights = coarse.heights(trial, _FAR * self.most) / self.most
        near = np.maximum(heights[:-1], heights[1:]) > _NEAR
        kept = coarse.at((heights > _FAR) | (np.arange(len(omega)) % 4 == 0))
        added = np.concatenate([(omega[:-1] + omega[1:])[near] / 2, _vertices(omega, heights)])
        return kept.joined(self.response(trial, added)) if len(added) else kept

    def excess(self, candidate: Candidate, place: int) -> Figures:
        if not self.responses:
            return Figures.none()
        aim = self.most * math.exp(-self.room)
        gains, slopes = self.responses[place].above(candidate.trial(place), aim)
        return Figures(np.log(gains / self.most), lambda at: slopes(at) / gains[at, None])


@dataclass(frozen=True, eq=False)
class DiskMarginTerm(_Peak):
    """D ((I + L)^-1 - I / 2) D^-1, with the best diagonal D of the last refit."""

    requirement = "disk_margin"

    def response(self, trial: Trial, omega: Matrix) -> GainCurve:
        def scaling(M: ComplexArray, owners: Indices) -> Matrix:
            logs = self._scalings(M, trial.variant.place, omega)
            return _moderate(logs, trial.open_loop.plant.R.diagonal()[owners], trial.gain[owners])

        return trial.disk(omega, scaling)

    def _scalings(self, M: ComplexArray, place: int, omega: Matrix) -> Matrix:
        """log D at each frequency. The search goes on from where the last refit left it."""
        logs, floor = balancing(M), _NEAR * self.most
        heights = largest(scaled(M, logs), floor)
        old = cast(Scaled, self.responses[place]) if self.responses else None
        high = np.flatnonzero(heights > floor)
        if old is not None and len(high) and old.logs.shape[1] == logs.shape[1]:
            earlier = old.logs[np.abs(omega[high, None] - old.omega).argmin(axis=1)]
            again = largest(scaled(M[high], earlier), floor)
            better = again < heights[high]
            logs[high[better]], heights[high[better]] = earlier[better], again[better]
        enough = max(self.most, _NEAR * heights.max()) * math.exp(-self.room - _SCALING_RTOL)
        for k in np.flatnonzero(heights > enough):
            logs[k] = best_scaling(M[k], logs[k], _SCALING_RTOL, enough, _SCALING_TRIALS)[1]
        return logs


@dataclass(frozen=True, eq=False)
class HinfNorm(_Peak):
    requirement = "hinf_norm"

    def response(self, trial: Trial, omega: Matrix) -> GainCurve:
        return trial.disturbance(omega, self.most)


def _moderate(logs: Matrix, weights: Matrix, K: Matrix) -> Matrix:
    """Keep log D near the range of the inputs in use, in the units that their weights give them.

    The best scaling of an idle input is infinite. Held fixed, it would make a wall of the first
    step that uses that input.
    """
    units = np.log(weights) / 2
    used = (logs - units)[:, K.any(axis=1) | ~K.any()]
    low, high = used.min(axis=1, keepdims=True), used.max(axis=1, keepdims=True)
    return np.asarray(units + np.clip(logs - units, low - _IDLE_SCALING, high + _IDLE_SCALING))


def _vertices(omega: Matrix, heights: Matrix) -> Matrix:
    """The top of the parabola through each high peak of the samples and its two neighbours."""
    slopes, middles = np.diff(heights) / np.diff(omega), (omega[:-1] + omega[1:]) / 2
    k = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0) & (heights[1:-1] > _NEAR))
    return np.asarray(middles[k] + np.diff(middles)[k] * slopes[k] / (slopes[k] - slopes[k + 1]))
