"""Limits on the peak of a closed-loop gain: the disk margin and the H-infinity norm.

Both gains have the form T = direct - left U, with U = (I + K(s) Y)^-1 K(s) right, where K(s) is
the gain with its true delays and Y leads from the inputs to the signals. The rest does not depend
on the controller, so it is worked out on a grid of frequencies that is held between refits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from codesign.analysis import balancing, best_scaling, graded_edges, real_times, scaled, solver_for
from codesign.base import ComplexArray, Indices, Mask, Matrix, cached_property, square_root
from codesign.model import Controller, OpenLoop
from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.term import Excess, Penalty

# All chosen.
_SPACING = 0.4  # of the distance to the nearest root: a peak then shows 98% of its height
_NEAR = 0.85  # of the limit: here the grid is made finer, and the scaling is worth its work
_FAR = 0.4  # of the limit: below this, one frequency in four is enough to notice a rise
_SCALING_RTOL = 1e-2
_SCALING_TRIALS = 8
_IDLE_SCALING = math.log(50.0)
_DIRECTIONS = 6  # of the noise, that are followed at each frequency


class _Channel(NamedTuple):
    """Each is a stack over the frequencies `s`."""

    s: ComplexArray
    Y: ComplexArray
    direct: ComplexArray
    left: ComplexArray
    right: ComplexArray

    def at(self, chosen: Indices | Mask) -> "_Channel":
        return _Channel(*(part[chosen] for part in self))

    def closed(self, candidate: Candidate) -> tuple[ComplexArray, ComplexArray]:
        """(I + K(s) Y)^-1 and U."""
        loop, rows = candidate.loop(), candidate.taps.spread(candidate.controller.K)
        factors = np.exp(-self.s[:, None] * loop.delays)[:, :, None]
        gain, fed = (
            loop.by_input(factors * real_times(rows, part)) for part in (self.Y, self.right)
        )
        sensitivity = np.linalg.inv(np.eye(loop.plant.m) + gain)
        return sensitivity, sensitivity @ fed

    def gain(self, candidate: Candidate) -> ComplexArray:
        return self.direct - self.left @ self.closed(candidate)[1]


@dataclass(frozen=True, eq=False)
class _Plant:
    """An open loop without regularisation, whose Schur form serves every refit."""

    open_loop: OpenLoop

    @cached_property
    def opened(self) -> Callable[[ComplexArray, Matrix], ComplexArray]:
        """(sI - A)^-1 times some columns."""
        idle = Controller(np.zeros(self.open_loop.network.local.shape), 0.0, 0.0)
        return solver_for(self.open_loop.close(idle)).opened

    @cached_property
    def output(self) -> Matrix:
        """z from [x; u]."""
        W = self.open_loop.plant.W
        size = np.sqrt(np.where(W.diagonal() > 0, W.diagonal(), 1.0))
        return np.asarray(square_root(W / size / size[:, None]) * size)


@dataclass(frozen=True, eq=False)
class _Peak(Penalty):
    most: float
    plants: tuple[_Plant, ...]
    channels: tuple[_Channel, ...] = ()

    @classmethod
    def below(cls, most: float, open_loops: list[OpenLoop]) -> Self:
        return cls(most, tuple(map(_Plant, open_loops)))

    def channel(self, candidate: Candidate, place: int, omega: Matrix) -> _Channel:
        raise NotImplementedError

    def refitted(self, candidate: Candidate) -> Self:
        return replace(self, channels=tuple(self._fitted(candidate, k) for k in candidate.places))

    def _fitted(self, candidate: Candidate, place: int) -> _Channel:
        """A peak is no narrower than its root is damped, so the grid closes in on the roots."""
        model = candidate.model(place)
        speeds = np.abs(model.eigenvalues)
        omega = graded_edges(
            np.array([speeds.min() / 10, 2 * speeds.max()]), model.eigenvalues, _SPACING
        )
        coarse = self.channel(candidate, place, omega)
        heights = _largest(coarse.gain(candidate), _FAR * self.most) / self.most
        near = np.maximum(heights[:-1], heights[1:]) > _NEAR
        kept = coarse.at((heights > _FAR) | (np.arange(len(omega)) % 4 == 0))
        added = np.concatenate([(omega[:-1] + omega[1:])[near] / 2, _vertices(omega, heights)])
        if not len(added):
            return kept
        return _Channel(
            *map(np.concatenate, zip(kept, self.channel(candidate, place, added), strict=True))
        )

    def excess(self, candidate: Candidate, place: int) -> Excess:
        if not self.channels:
            return Excess.none()
        channel, aim = self.channels[place], self.most * math.exp(-self.room)
        sensitivity, U = channel.closed(candidate)
        gain = channel.direct - channel.left @ U
        high = np.flatnonzero(_bound(gain) > aim)
        outputs, singular, inputs = np.linalg.svd(gain[high], full_matrices=False)
        row, rank = np.nonzero(singular > aim)

        def gradients(chosen: Indices) -> Matrix:
            i, k = row[chosen], rank[chosen]
            at, part = high[i], channel.at(high[i])
            u, v = outputs[i, :, k].conj()[:, None], inputs[i, k].conj()[:, :, None]
            left = -(u @ part.left @ sensitivity[at])[:, 0] / singular[i, k, None]
            right = (part.right @ v - part.Y @ (U[at] @ v))[:, :, 0]
            return candidate.entry_gradient(left, right, part.s)

        return Excess(np.log(singular[row, rank] / self.most), gradients)


@dataclass(frozen=True, eq=False)
class DiskMarginTerm(_Peak):
    """D ((I + L)^-1 - I / 2) D^-1, with the best diagonal D of the last refit."""

    requirement = "disk_margin"

    def channel(self, candidate: Candidate, place: int, omega: Matrix) -> _Channel:
        plant, s = self.plants[place], 1j * omega
        Y = real_times(plant.open_loop.C, plant.opened(s, plant.open_loop.plant.B))
        one = np.repeat(np.eye(Y.shape[2], dtype=complex)[None], len(s), axis=0)
        logs = self._scalings(_Channel(s, Y, one / 2, one, Y).gain(candidate), place, omega)
        scale = np.exp(_moderate(logs, plant.open_loop.plant.R, candidate.controller.K))
        return _Channel(s, Y, one / 2, one * scale[:, :, None], Y / scale[:, None])

    def _scalings(self, M: ComplexArray, place: int, omega: Matrix) -> Matrix:
        """log D at each frequency. The search goes on from where the last refit left it."""
        logs, floor = balancing(M), _NEAR * self.most
        heights = _largest(scaled(M, logs), floor)
        if self.channels and len(high := np.flatnonzero(heights > floor)):
            old = self.channels[place]
            nearest = np.abs(omega[high, None] - old.s.imag).argmin(axis=1)
            earlier = np.log(old.left[nearest].diagonal(0, 1, 2).real)
            again = _largest(scaled(M[high], earlier), floor)
            better = again < heights[high]
            logs[high[better]], heights[high[better]] = earlier[better], again[better]
        enough = max(self.most, _NEAR * heights.max()) * math.exp(-self.room - _SCALING_RTOL)
        for k in np.flatnonzero(heights > enough):
            logs[k] = best_scaling(M[k], logs[k], _SCALING_RTOL, enough, _SCALING_TRIALS)[1]
        return logs


@dataclass(frozen=True, eq=False)
class HinfNorm(_Peak):
    """From w to z, along the strongest directions of w at the last refit."""

    requirement = "hinf_norm"

    def channel(self, candidate: Candidate, place: int, omega: Matrix) -> _Channel:
        open_loop, output, s = self.plants[place].open_loop, self.plants[place].output, 1j * omega
        plant, p = open_loop.plant, len(open_loop.C)
        rows, columns = (
            np.vstack([open_loop.C, output[:, : plant.n]]),
            np.hstack([plant.B, plant.Bw]),
        )
        both = real_times(rows, self.plants[place].opened(s, columns))
        Y, right = np.split(both[:, :p], [plant.m], axis=2)
        left, direct = np.split(both[:, p:], [plant.m], axis=2)
        whole = _Channel(s, Y, direct, left + output[:, plant.n :], right)
        if right.shape[2] <= _DIRECTIONS:
            return whole
        gain = whole.gain(candidate)
        strongest = np.linalg.eigh(gain.conj().mT @ gain)[1][:, :, -_DIRECTIONS:]
        return whole._replace(direct=direct @ strongest, right=right @ strongest)


def _moderate(logs: Matrix, R: Matrix, K: Matrix) -> Matrix:
    """Keep log D near the range of the inputs in use, in the units that R gives them.

    The best scaling of an idle input is infinite. Held fixed, it would make a wall of the first
    step that uses that input.
    """
    units = np.log(R.diagonal()) / 2
    used = (logs - units)[:, K.any(axis=1) | ~K.any()]
    low, high = used.min(axis=1, keepdims=True), used.max(axis=1, keepdims=True)
    return np.asarray(units + np.clip(logs - units, low - _IDLE_SCALING, high + _IDLE_SCALING))


def _bound(gain: ComplexArray) -> Matrix:
    """On the largest singular value of each matrix, far more cheaply."""
    return np.asarray(np.sqrt(np.abs(gain.conj().mT @ gain).sum(axis=1).max(axis=1)))


def _largest(gain: ComplexArray, floor: float) -> Matrix:
    """Each largest singular value, or a bound on it where that is below the floor."""
    heights = _bound(gain)
    heights[heights > floor] = np.linalg.svd(gain[heights > floor], compute_uv=False)[:, 0]
    return heights


def _vertices(omega: Matrix, heights: Matrix) -> Matrix:
    """The top of the parabola through each high peak of the samples and its two neighbours."""
    slopes, middles = np.diff(heights) / np.diff(omega), (omega[:-1] + omega[1:]) / 2
    k = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0) & (heights[1:-1] > _NEAR))
    return np.asarray(middles[k] + np.diff(middles)[k] * slopes[k] / (slopes[k] - slopes[k + 1]))
