"""The solver of a sparse network, and the choice among the three solvers."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from codesign.analysis.equivalents import coupling
from codesign.analysis.response.dense import CANCELLATION, DenseSolver, real_times
from codesign.analysis.response.schur import SchurSolver, schur_work
from codesign.base import ComplexArray, Mask, Matrix
from codesign.model import Loop

# Tuned: they change the time taken, and no result.
_FEW_STATES = 12
_MANY_STATES = 60
_SPARSE_SHARE = 0.1
_SPARSE_PRODUCT = 12  # dense multiplications in the time of one sparse one
_SPARSE_CALL = 5e5  # and in the time that one call of the sparse solver takes to begin


class SparseSolver(DenseSolver):
    """For a large network in which each state drives few others."""

    def __init__(self, loop: Loop) -> None:
        from scipy import sparse

        super().__init__(loop)
        plant, n = loop.plant, loop.plant.n
        self._rows = sparse.csr_array(loop.rows)
        self._A, self._eye = sparse.csc_array(plant.A), sparse.eye_array(n, format="csc")
        self._pattern = sparse.csc_array(coupling(loop) + np.eye(n), dtype=complex)
        row, column = self._pattern.indices, np.repeat(range(n), np.diff(self._pattern.indptr))
        self._diagonal, self._of_A = row == column, plant.A[row, column]
        # Each entry of Delta is linear in the taps' factors.
        self._by_factor = sparse.csr_array(plant.B[:, loop.inputs])[row].multiply(
            sparse.csr_array(loop.rows.T)[column]
        )
        taps = np.arange(len(loop.inputs))
        self._sum = sparse.csr_array((1.0 + 0 * taps, (loop.inputs, taps)), (plant.m, len(taps)))
        far = np.array([2 * CANCELLATION * self._near + 1 + 0j])
        filled = next(self._factorised(far))[1].nnz
        self.work = _SPARSE_CALL + _SPARSE_PRODUCT * filled * (plant.m + filled / n)

    def tapped(self, states: ComplexArray) -> ComplexArray:
        return np.array([real_times(self._rows, each) for each in states])

    def opened(self, s: ComplexArray, forcing: Matrix) -> ComplexArray:
        from scipy.sparse.linalg import splu

        return np.array([splu(z * self._eye - self._A).solve(forcing + 0j) for z in s])

    def log_det(self, s: ComplexArray) -> ComplexArray:
        return np.array(
            [
                np.log(lu.U.diagonal()).sum() + 1j * np.pi * _parity(lu.perm_r, lu.perm_c)
                for _, lu in self._factorised(s)
            ]
        )

    def _quickly(self, s: ComplexArray, forcing: Matrix) -> tuple[ComplexArray, ComplexArray, Mask]:
        states = np.empty((len(s), *forcing.shape), dtype=complex)
        inputs = np.empty((len(s), self.loop.plant.m, forcing.shape[1]), dtype=complex)
        columns = np.asfortranarray(forcing, dtype=complex)
        for k, (factors, lu) in enumerate(self._factorised(s)):
            states[k] = lu.solve(columns)
            inputs[k] = real_times(self._sum, factors * real_times(self._rows, states[k]))
        return states, inputs, np.zeros(len(s), dtype=bool)

    def _factorised(self, s: ComplexArray) -> Iterator[tuple[Any, Any]]:
        from scipy.sparse.linalg import splu

        for z, factors in zip(s, self.factors(s), strict=True):
            delta = copy.copy(self._pattern)
            delta.data = z * self._diagonal - self._of_A + self._by_factor @ factors[:, 0]
            try:
                yield factors, splu(delta)
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None


def solver_for(loop: Loop) -> DenseSolver:
    """The one that takes the least work."""
    if loop.plant.n <= _FEW_STATES:
        return DenseSolver(loop)
    return network_solver(loop) or SchurSolver(loop)


def network_solver(loop: Loop) -> DenseSolver | None:
    """A solver that factorises at each frequency, if reducing A once would not be quicker.

    That is so in a large network that is sparse, or has an input for every few states.
    """
    n = loop.plant.n
    if n < _MANY_STATES:
        return None
    solvers = [DenseSolver(loop)]
    if np.count_nonzero(coupling(loop)) <= _SPARSE_SHARE * n * n:
        solvers.append(SparseSolver(loop))
    best = min(solvers, key=lambda solver: solver.work)
    return best if best.work < schur_work(loop) else None


def _parity(rows: Any, columns: Any) -> int:
    """Whether the two permutations together are odd."""
    order, swaps = rows[columns].tolist(), 0
    for place in range(len(order)):
        while (other := order[place]) != place:
            order[place], order[other] = order[other], other
            swaps += 1
    return swaps % 2
