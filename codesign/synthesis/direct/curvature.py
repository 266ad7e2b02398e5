"""A Gauss-Newton model of log J in K, in which each node solves a regression of its own.

A change dK_i in the gain of node i costs Tr(dK_i' R_i dK_i S_i) / J, where S_i is the covariance
of the signals as that node sees them: its own ones fresh, and the others tau_c older.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from codesign.base import Indices, Mask, Matrix
from codesign.synthesis.direct.objective import Point


class Curvature:
    """Works in signals scaled to unit variance: a gain K becomes K * `spread`.

    Delay makes J curve more than this model knows, most of all along combinations of signals
    with little variance. A `ridge`, added to the correlations, makes up for that.
    """

    def __init__(self, point: Point, ridge: float) -> None:
        objective, model = point.objective, point.candidate.guide()
        network, plant, n = objective.network, model.loop.plant, model.loop.plant.n

        def of_signals(covariance: Matrix) -> Matrix:
            return objective.open_loop.on_signals(objective.open_loop.on_signals(covariance).T).T

        now = of_signals(model.L[:n, :n])
        self.spread, drift = objective.gains.as_variance(now.diagonal())
        unit = np.outer(self.spread, self.spread)
        self._now = now / unit
        np.fill_diagonal(self._now, 1 + ridge)
        lagged = of_signals(model.lagged_covariance(model.loop.tau_c))
        self._now, self._lagged = self._now + drift / unit, (lagged + drift) / unit
        self._signal_index = network.signal_index
        self.rows: list[Indices] = [
            np.flatnonzero(network.input_index == node) for node in range(len(network.nodes))
        ]
        # As in discrete time, an input that acts a delay late costs B'PB times that delay more.
        late = model.loop.delays.min(initial=model.loop.longest)
        R = plant.R + late * plant.B.T @ model.P[:n, :n] @ plant.B
        self.weights: list[Matrix] = [R[rows[:, None], rows] / model.J for rows in self.rows]

    def covariance(self, node: int, signals: Indices | None = None) -> Matrix:
        """Of all the signals, or of some."""
        own, now, lagged = self._signal_index == node, self._now, self._lagged
        if signals is not None:
            block = signals[:, None], signals
            own, now, lagged = own[signals], now[block], lagged[block]
        mixed = now.copy()
        mixed[own] = np.where(own, now[own], lagged[own])
        mixed[:, own] = mixed[own].T
        return mixed


def inverse(covariance: Matrix) -> Matrix:
    """The inverse of a covariance that rounding may have left a little indefinite."""
    if not len(covariance):
        return covariance
    factor, failed = scipy.linalg.lapack.dpotrf(covariance)
    if failed:
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray(vectors / np.maximum(np.abs(values), 1e-8) @ vectors.T)
    root = scipy.linalg.lapack.dtrtri(factor)[0]
    return np.asarray(root @ root.T)


class _Block(NamedTuple):
    """One node's entries of K, by their `places` in it, and the two factors of their inverse."""

    places: Indices
    inputs: Matrix
    signals: Matrix

    def step(self, gradient: Matrix) -> Matrix:
        return self.inputs @ gradient @ self.signals

    def reaction(self, held: Mask) -> Callable[[Matrix], Matrix]:
        """The part of a gradient that the held entries bear, so that its step leaves them be."""
        rows, columns = np.nonzero(held)
        stiffness = inverse(
            self.inputs[rows[:, None], rows] * self.signals[columns[:, None], columns]
        )

        def borne(gradient: Matrix) -> Matrix:
            forces = np.zeros_like(gradient)
            forces[..., held] = self.step(gradient)[..., held] @ stiffness
            return forces

        return borne


class Preconditioner:
    """The inverse of the Gauss-Newton Hessian on a point's pattern, as a map on (K, x) vectors."""

    def __init__(self, point: Point) -> None:
        curvature, self._free = Curvature(point, point.ridge), point.free
        self._gains, self._blocks = point.objective.gains, list[_Block]()
        for node, rows in enumerate(curvature.rows):
            if len(rows) and point.links[node].any():
                columns = np.flatnonzero(point.free[rows[0]])
                spread = curvature.spread[columns]
                signals = inverse(curvature.covariance(node, columns))
                inputs = inverse(2 * curvature.weights[node])
                places = rows[:, None] * point.K.shape[1] + columns
                self._blocks.append(_Block(places, inputs, signals / spread / spread[:, None]))
        self._delays = point.delays.curvature(point.slopes[1])
        self._moving = self._free
        self._reactions: list[tuple[Indices, Callable[[Matrix], Matrix]]] = []

    def holding(self, held: Mask) -> "Preconditioner":
        """With these entries of K kept where they are."""
        if not held.any():
            return self
        twin = copy.copy(self)
        twin._moving = self._free & ~held
        parts = ((block, held.ravel()[block.places]) for block in self._blocks)
        twin._reactions = [(block.places, block.reaction(at)) for block, at in parts if at.any()]
        return twin

    def reactions(self, gradient: Matrix) -> Matrix:
        """The gradient in each held entry, once the others have adapted."""
        forces = np.zeros_like(gradient)
        for places, borne in self._reactions:
            forces[..., places] = borne(gradient[..., places])
        return forces

    def __call__(self, gradient: Matrix) -> Matrix:
        if self._reactions:
            gradient = self._on_gain(self._gains.reduced, gradient)
            gradient = gradient - self.reactions(gradient)
        step = np.zeros_like(gradient)
        for block in self._blocks:
            step[..., block.places] = block.step(gradient[..., block.places])
        if self._reactions:
            step[..., :-3] *= self._moving.ravel()
        step[..., -3:] = gradient[..., -3:] / self._delays
        return self._on_gain(self._gains.blinded, step)

    def _on_gain(self, change: Callable[[Matrix, Mask], Matrix], vectors: Matrix) -> Matrix:
        if not self._gains.seen.size:
            return vectors
        stack = vectors.shape[:-1]
        K = change(vectors[..., :-3].reshape(*stack, *self._free.shape), self._moving)
        return np.concatenate([K.reshape(*stack, -1), vectors[..., -3:]], axis=-1)
