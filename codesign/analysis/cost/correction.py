"""The true J less a Pade model's J, as a frequency integral of their difference.

Where the model is accurate the difference vanishes, so the many sharp resonances of a real
plant need not be resolved.
"""

import math

import numpy as np

from codesign.analysis.cost.panels import LEAST_RTOL, Integral, Integrand, integrate
from codesign.analysis.cost.series import Span, control, inner, power
from codesign.analysis.models import PadeModel
from codesign.analysis.response import SchurSolver, graded_edges, off_axis
from codesign.base import EPS, ComplexArray, Matrix

_COSTLY = 20_000  # tuned: n^2 m, from which a frequency costs more than a further round of them
_ROUGH = 1e-6  # tuned: with a looser tolerance, a later start of the tail costs next to nothing


def integrate_correction(
    solver: SchurSolver, model: PadeModel, roots: ComplexArray, model_J: float, rtol: float
) -> Integral:
    """`roots` are the known roots of the true loop, the rightmost first; it must be stable."""
    rtol = max(rtol, LEAST_RTOL)
    edges, unresolved = _first_panels(solver, model, roots, rtol)
    integrand = _Difference(solver, model, rtol, rtol * abs(model_J))
    return integrate(integrand, edges, model_J, unresolved)


def _first_panels(
    solver: SchurSolver, model: PadeModel, roots: ComplexArray, rtol: float
) -> tuple[Matrix, float]:
    """Panels that triple in width, graded towards each peak that the model may have misplaced.

    Also returns the share of J that could hide in the peaks that were left ungraded.
    """
    # A true root that the model misses lies near a pole of A, no nearer the axis than roots[0].
    open_loop = off_axis(solver.poles, -roots[0].real)
    poles = np.concatenate([model.eigenvalues, roots, open_loop])
    top = math.log(3 * np.abs(poles).max(), 3)
    # With whole powers, loops that differ only in their delays share most of their nodes.
    ladder = 3.0 ** ((math.ceil(top) if rtol > _ROUGH else top) - np.arange(64.0)[::-1])
    errors = _phase_error(solver, model, np.append(ladder, np.abs(poles.imag)))
    along_ladder, misfit = errors[: len(ladder)], errors[len(ladder) :]
    shift = misfit * np.abs(poles) / np.maximum(np.abs(poles.real), EPS * np.abs(poles) + 1e-300)
    misplaced = 100 * shift > rtol
    unresolved = 10 * float(shift[~misplaced].max(initial=0.0))
    misplaced[-len(open_loop) :] &= misfit[-len(open_loop) :] > 1e-3
    matters = np.maximum.accumulate(along_ladder) > rtol
    matters |= ladder * solver.loop.longest > 1
    first = int(np.argmax(matters)) if matters.any() else -1
    edges = graded_edges(np.concatenate([[0.0], ladder[first:]]), poles[misplaced], 1.0)
    return edges, unresolved


def _phase_error(solver: SchurSolver, model: PadeModel, omega: Matrix) -> Matrix:
    misfit = np.abs(solver.factors(1j * omega)[:, :, 0] - model.factors(1j * omega))
    return np.asarray(2 * misfit.max(axis=1))


class _Difference(Integrand):
    """(f_true - f_model) / pi, where f is the squared gain from w to z."""

    solver: SchurSolver

    def __init__(self, solver: SchurSolver, model: PadeModel, rtol: float, atol: float) -> None:
        loop = solver.loop
        super().__init__(
            solver, loop.longest, rtol, slight=loop.plant.n**2 * loop.plant.m > _COSTLY
        )
        self._model, self.atol = model, atol

    def values(self, s: ComplexArray) -> Matrix:
        """Formed from the change in U, so that nothing large cancels near a pole of A."""
        loop, blocks = self.solver.loop, self.solver.cost_blocks(s)
        true, modelled = self.solver.factors(s), self._model.factors(s)
        misfit = true - modelled[:, :, None]
        misfit[np.abs(misfit) <= 4 * EPS] = 0.0
        U = control(loop, blocks, modelled)
        change = np.linalg.solve(
            np.eye(loop.plant.m) + loop.by_input(true * blocks.G),
            loop.by_input(misfit * blocks.H) - loop.by_input(misfit * blocks.G) @ U,
        )
        return inner(change, blocks.weight @ (2 * U + change) - 2 * blocks.cross) / np.pi

    def span(self, low: float, high: float, s: ComplexArray, gain: float) -> tuple[Span, Matrix]:
        loop, blocks = self.solver.loop, self.solver.cost_blocks(s)
        span = Span(
            loop, low, high, gain, lambda z: power(blocks, control(loop, blocks, z)), lambda: blocks
        )
        return span, span.power(self._model.factors(s))
