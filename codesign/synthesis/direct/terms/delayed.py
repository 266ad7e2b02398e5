"""A trial with constant delays: a Pade model for J, and the true loop for roots and responses.

Both responses have the form T = direct - left U, with U = (I + K(s) Y)^-1 K(s) right, where K(s) is
the gain with its true delays and Y leads from the inputs to the signals. The rest does not depend
on the controller, and so is held.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from codesign.analysis import Characteristic, PadeModel, graded_edges, real_times, solver_for
from codesign.base import ComplexArray, Indices, Mask, Matrix, cached_property, square_root
from codesign.model import Controller, Loop, OpenLoop
from codesign.synthesis.direct.terms.trial import Figures, ModelCost, Scaling, Trial

_DIRECTIONS = 6  # chosen: those of the noise that are followed at each frequency


@dataclass(frozen=True, eq=False)
class Resolvent:
    """An open loop without regularisation, whose Schur form serves every refit."""

    open_loop: OpenLoop

    @cached_property
    def times(self) -> Callable[[ComplexArray, Matrix], ComplexArray]:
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
class DelayedTrial(Trial):
    order: int
    resolvent: Resolvent

    @cached_property
    def loop(self) -> Loop:
        loop = self.open_loop.close(self.candidate._replace(K=self.gain), self.taps)
        return loop if self.variant.stretch == 1 else loop.stretched(self.variant.stretch)

    def _cost(self, discount: float) -> ModelCost:
        model = PadeModel(self.loop, self.order, discount=discount)

        def gradient() -> Matrix:
            by_rows, *by_delay = model.gradient()
            by_K = self.taps.gathered(self.open_loop.on_signals(by_rows))
            return self.carried(np.append(by_K, by_delay))

        return ModelCost(model, gradient)

    @property
    def _eigenvalues(self) -> ComplexArray:
        model = self.cost().model
        assert isinstance(model, PadeModel)
        return model.eigenvalues + self.discount

    def guesses(self, band: float = np.inf, below: float = 1.0) -> ComplexArray:
        return self._eigenvalues[self._eigenvalues.imag >= 0]

    def roots_near(self, guesses: ComplexArray) -> Figures:
        """Newton's method moves each guess to a root of the true loop."""
        found = zip(*map(Characteristic(self.loop).follow, guesses), strict=True)
        s, left, right = map(np.array, found)
        signals = self.open_loop.on_signals(right)
        return Figures(s, lambda at: self.slopes(left[at], signals[at], s[at]))

    def slopes(self, left: ComplexArray, right: ComplexArray, s: ComplexArray) -> ComplexArray:
        """Of left' K(s) right, where both have a row for each of the complex frequencies `s`."""
        loop = self.loop
        factors = np.exp(-s[:, None] * np.append(loop.delays, loop.tau_o))[:, self.taps.place]
        by_K = left[:, :, None] * factors * right[:, None, :]
        moved = -s[:, None, None] * by_K * self.gain
        remote = ~self.open_loop.network.local
        by_delay = [moved.sum(axis=(1, 2)), (moved * remote).sum(axis=(1, 2))]
        return self.carried(np.column_stack([by_K.reshape(len(s), self.gain.size), *by_delay]))

    def frequencies(self, spacing: float) -> Matrix:
        speeds = np.abs(self._eigenvalues)
        span = np.array([speeds.min() / 10, 2 * speeds.max()])
        return graded_edges(span, self._eigenvalues, spacing)

    def disk(self, omega: Matrix, scaling: Scaling) -> "_Channel":
        open_loop, s = self.resolvent.open_loop, 1j * omega
        Y = real_times(open_loop.C, self.resolvent.times(s, open_loop.plant.B))
        one = np.repeat(np.eye(Y.shape[2], dtype=complex)[None], len(s), axis=0)
        M = _Channel(omega, Y, one / 2, one, Y).gain(self)
        scale = np.exp(scaling(M, np.arange(open_loop.plant.m)))
        return _Channel(omega, Y, one / 2, one * scale[:, :, None], Y / scale[:, None])

    def disturbance(self, omega: Matrix, limit: float) -> "_Channel":
        """Along the strongest directions of w."""
        open_loop, output = self.resolvent.open_loop, self.resolvent.output
        plant, p = open_loop.plant, len(open_loop.C)
        rows = np.vstack([open_loop.C, output[:, : plant.n]])
        both = real_times(rows, self.resolvent.times(1j * omega, np.hstack([plant.B, plant.Bw])))
        Y, right = np.split(both[:, :p], [plant.m], axis=2)
        left, direct = np.split(both[:, p:], [plant.m], axis=2)
        whole = _Channel(omega, Y, direct, left + output[:, plant.n :], right)
        if right.shape[2] <= _DIRECTIONS:
            return whole
        gain = whole.gain(self)
        strongest = np.linalg.eigh(gain.conj().mT @ gain)[1][:, :, -_DIRECTIONS:]
        return whole._replace(direct=direct @ strongest, right=right @ strongest)


class _Channel(NamedTuple):
    """Each is a stack over the frequencies."""

    omega: Matrix
    Y: ComplexArray
    direct: ComplexArray
    left: ComplexArray
    right: ComplexArray

    @property
    def logs(self) -> Matrix:
        return np.log(self.left.diagonal(0, 1, 2).real)

    def at(self, chosen: Indices | Mask) -> "_Channel":
        parts: list[Any] = [part[chosen] for part in self]
        return _Channel(*parts)

    def joined(self, other: "_Channel") -> "_Channel":
        parts: list[Any] = [np.concatenate(pair) for pair in zip(self, other, strict=True)]
        return _Channel(*parts)

    def closed(self, trial: DelayedTrial) -> tuple[ComplexArray, ComplexArray]:
        """(I + K(s) Y)^-1 and U."""
        loop, rows = trial.loop, trial.taps.spread(trial.gain)
        factors = np.exp(-1j * self.omega[:, None] * loop.delays)[:, :, None]
        gain, fed = (
            loop.by_input(factors * real_times(rows, part)) for part in (self.Y, self.right)
        )
        sensitivity = np.linalg.inv(np.eye(loop.plant.m) + gain)
        return sensitivity, sensitivity @ fed

    def gain(self, trial: DelayedTrial) -> ComplexArray:
        return self.direct - self.left @ self.closed(trial)[1]

    def heights(self, trial: DelayedTrial, floor: float) -> Matrix:
        return largest(self.gain(trial), floor)

    def above(self, trial: DelayedTrial, floor: float) -> Figures:
        sensitivity, U = self.closed(trial)
        gain = self.direct - self.left @ U
        high = np.flatnonzero(_bound(gain) > floor)
        outputs, singular, inputs = np.linalg.svd(gain[high], full_matrices=False)
        row, rank = np.nonzero(singular > floor)

        def slopes(chosen: Indices) -> Matrix:
            i, k = row[chosen], rank[chosen]
            at, part = high[i], self.at(high[i])
            u, v = outputs[i, :, k].conj()[:, None], inputs[i, k].conj()[:, :, None]
            left = -(u @ part.left @ sensitivity[at])[:, 0]
            right = (part.right @ v - part.Y @ (U[at] @ v))[:, :, 0]
            return trial.slopes(left, right, 1j * part.omega).real

        return Figures(singular[row, rank], slopes)


def _bound(gain: ComplexArray) -> Matrix:
    """On the largest singular value of each matrix, far more cheaply."""
    return np.asarray(np.sqrt(np.abs(gain.conj().mT @ gain).sum(axis=1).max(axis=1)))


def largest(gain: ComplexArray, floor: float) -> Matrix:
    """Each largest singular value, or a bound on it where that is below the floor."""
    heights = _bound(gain)
    heights[heights > floor] = np.linalg.svd(gain[heights > floor], compute_uv=False)[:, 0]
    return heights
