"""The solver that reduces A once to complex Schur form, so that a frequency costs n^2 m."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from codesign.analysis.response.dense import (
    BATCH_ENTRIES,
    CANCELLATION,
    DenseSolver,
    log_determinants,
)
from codesign.base import ComplexArray, Mask, Matrix, cached_property
from codesign.model import Loop

_LEAF = 10  # tuned: rows that are solved one by one
_LEAST_BATCH = 17  # tuned: with fewer frequencies, the time goes to Python's loop over the rows


def schur_work(loop: Loop) -> float:
    return 2 * loop.plant.n * loop.plant.m * (loop.plant.n + 2 * loop.plant.m)


class CostBlocks(NamedTuple):
    """With X = (sI - A)^-1 Bw and Y = (sI - A)^-1 B, stacked over the frequencies."""

    G: ComplexArray  # each tap's row times Y
    H: ComplexArray  # each tap's row times X
    weight: ComplexArray  # [Y; I]* W [Y; I]
    cross: ComplexArray  # [Y; I]* W [X; 0]


class SchurSolver(DenseSolver):
    """The feedback is a change of rank m. Its own stacks are (n, frequencies, columns)."""

    def __init__(self, loop: Loop) -> None:
        super().__init__(loop)
        plant = loop.plant
        self._T, self._Z = scipy.linalg.rsf2csf(*scipy.linalg.schur(plant.A, check_finite=False))
        self.poles: ComplexArray = np.diagonal(self._T)
        self._back = self._Z.conj().T
        self._B, self._K = self._back @ plant.B, loop.rows @ self._Z
        entries = max(plant.n, plant.m, len(loop.rows) // 2) * max(plant.m, 1)
        self.work, self.batch = schur_work(loop), max(BATCH_ENTRIES // entries, _LEAST_BATCH)

    def opened(self, s: ComplexArray, forcing: Matrix) -> ComplexArray:
        return _apply(self._Z, self._resolved(s, self._back @ forcing)).transpose(1, 0, 2)

    def gains(self, s: ComplexArray) -> ComplexArray:
        return self._tapped(self._resolved(s, self._B))

    def log_det(self, s: ComplexArray) -> ComplexArray:
        with np.errstate(all="ignore"):
            _, gain, poor = self._opened_at_inputs(s)
            values = log_determinants(np.eye(self.loop.plant.m) + gain)
            values += np.log(s[:, None] - self.poles).sum(axis=1)
        if poor.any():
            values[poor] = super().log_det(s[poor])
        return values

    def _quickly(self, s: ComplexArray, forcing: Matrix) -> tuple[ComplexArray, ComplexArray, Mask]:
        Y, gain, poor = self._opened_at_inputs(s)
        X, fed = Y, gain
        if forcing is not self.loop.plant.B:
            X = self._resolved(s, self._back @ forcing)
            fed = self.loop.by_input(self.factors(s) * self._tapped(X))
        inputs = np.linalg.solve(np.eye(self.loop.plant.m) + gain, fed)
        X -= (Y.transpose(1, 0, 2) @ inputs).transpose(1, 0, 2)
        return _apply(self._Z, X).transpose(1, 0, 2), inputs, poor

    def _opened_at_inputs(self, s: ComplexArray) -> tuple[ComplexArray, ComplexArray, Mask]:
        """(sI - A)^-1 B in the Schur basis, the loop gain, and where that is too large to use."""
        Y, sizes = self._resolved(s, self._B), self.loop.by_input(np.abs(self._K))
        poor = ~(np.einsum("jn,nkj->kj", sizes, np.abs(Y)).max(axis=1) < CANCELLATION)
        Y[:, poor] = 0.0
        return Y, self.loop.by_input(self.factors(s) * self._tapped(Y)), poor

    def gains_and_slopes(self, s: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """`gains`, and their derivatives in s."""
        Y = self._resolved(s, self._B)
        gains = self._tapped(Y)
        return gains, -self._tapped(back_substitute(self._T, s, Y))

    def cost_blocks(self, s: ComplexArray) -> CostBlocks:
        (Q, mixed, noise), taps = self._in_schur_basis, len(self._K)
        Y = self._resolved(s, self._B)
        pulled = _apply(Q, Y) + mixed[:, None]
        weight = self.loop.plant.R + Y.transpose(1, 2, 0).conj() @ pulled.transpose(1, 0, 2)
        if mixed.any():
            weight = weight + _apply(mixed.conj().T, Y).transpose(1, 0, 2)
        if noise.shape[1] <= taps + Y.shape[2]:
            X = self._resolved(s, noise)
            cross = pulled.transpose(1, 2, 0).conj() @ X.transpose(1, 0, 2)
            return CostBlocks(self._tapped(Y), self._tapped(X), weight, cross)
        # With many noise channels it is cheaper to solve from the left.
        rows: ComplexArray = np.empty((len(Y), len(s), taps + Y.shape[2]), dtype=complex)
        rows[:, :, :taps], rows[:, :, taps:] = self._K.T[::-1, None], pulled[::-1].conj()
        back_substitute(self._T.T[::-1, ::-1].copy(), s, rows)
        H, last = np.split(_apply(noise[::-1].T, rows).transpose(1, 2, 0), [taps], axis=1)
        return CostBlocks(self._tapped(Y), H, weight, last)

    @cached_property
    def _in_schur_basis(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        plant, back = self.loop.plant, self._back
        return back @ plant.Q @ self._Z, back @ plant.cross, back @ plant.Bw

    def _resolved(self, s: ComplexArray, forcing: ComplexArray) -> ComplexArray:
        return back_substitute(self._T, s, np.repeat(forcing[:, None], len(s), axis=1))

    def _tapped(self, states: ComplexArray) -> ComplexArray:
        return np.ascontiguousarray(_apply(self._K, states).transpose(1, 0, 2))


def _apply(left: Matrix | ComplexArray, stack: ComplexArray) -> ComplexArray:
    """Multiply every matrix of an (n, frequencies, columns) stack in one product."""
    product = left @ stack.reshape(len(stack), -1)
    return np.asarray(product).reshape(len(left), *stack.shape[1:])


def back_substitute(T: ComplexArray, s: ComplexArray, X: ComplexArray) -> ComplexArray:
    """Overwrite the (n, frequencies, columns) stack X with (sI - T)^-1 X, T upper triangular."""
    if len(T) <= _LEAF:
        inverses = 1 / (s - T.diagonal()[:, None])[:, :, None]
        X[-1] *= inverses[-1]
        for row in range(len(T) - 2, -1, -1):
            known = T[row, row + 1 :] @ X[row + 1 :].reshape(len(T) - row - 1, -1)
            X[row] += known.reshape(X.shape[1:])
            X[row] *= inverses[row]
        return X
    k = len(T) // 2
    back_substitute(T[k:, k:], s, X[k:])
    X[:k] += _apply(T[:k, k:], X[k:])
    back_substitute(T[:k, :k], s, X[:k])
    return X
