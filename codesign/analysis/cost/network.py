"""J of a large network by quadrature alone, with one factorisation at each frequency.

A rational model has several states for each input, and its Schur form costs their cube. Where the
inputs are many and the resonances few or broad, the whole integral is far cheaper. It gives the J
of those models too, with their factors in place of exp(-s delay).
"""

import math

import numpy as np

from codesign.analysis.cost.panels import LEAST_RTOL, Integral, Integrand, integrate
from codesign.analysis.cost.series import Span, inner
from codesign.analysis.equivalents import narrow_noise, without_unread_drift
from codesign.analysis.models import chebyshev_factors, pade_factors
from codesign.analysis.response import (
    DenseSolver,
    SchurSolver,
    graded_edges,
    network_solver,
    off_axis,
    real_times,
)
from codesign.analysis.stability import PreparedLoop, count_in_box
from codesign.base import ComplexArray, Matrix, cached_property
from codesign.model import Loop

# All tuned: they change the time taken, and the error estimates decide when to stop.
_WIDTH = 1.5  # of a first panel, over its distance to a root
_PANEL_SOLVES = 25
_SERIES_SOLVES = 220
_MODEL_WORK = 6.0  # times the cube of a model's states: the multiplications that its J takes
_CORRECTION_WORK = 800.0  # times n^2 m
_MODEL_RTOL = 1e-9


def integrate_whole(prepared: PreparedLoop, roots: ComplexArray, rtol: float) -> Integral | None:
    """The true J of a stable loop with these rightmost roots. None if a model would do better."""
    if (solver := prepared.network) is None:
        return None
    loop, decay = prepared.loop, -roots[0].real
    # A root that the model misses lies near a pole of A.
    fast = prepared.poles[np.abs(prepared.poles) * loop.longest > 1]
    poles = np.concatenate([prepared.guesses, fast, roots])
    edges = _first_edges(off_axis(poles, decay))
    by_model = _MODEL_WORK * len(prepared.guesses) ** 3
    by_model += _CORRECTION_WORK * loop.plant.n**2 * loop.plant.m
    if (_PANEL_SOLVES * len(edges) + _SERIES_SOLVES) * _solve_work(solver) > by_model:
        return None
    return _integral(solver, edges, loop.longest, max(rtol, LEAST_RTOL))


def model_cost_by_sweep(loop: Loop, prepared: PreparedLoop, model: str, order: int) -> float | None:
    """The J of the "chebyshev" or "pade" model of a loop, which is infinite if it is unstable.

    None if building the model is quicker, or if this way is not sure of its answer.
    """
    if prepared.network is None:
        return None
    loop, n, m = without_unread_drift(loop)[0], loop.plant.n, loop.plant.m
    factors = chebyshev_factors(loop, order) if model == "chebyshev" else pade_factors(loop, order)
    if factors is None or loop.free.size or (solver := network_solver(loop)) is None:
        return None
    solver, size = (
        solver.having(factors),
        n + m * (order - 1 if model == "chebyshev" else 2 * order),
    )
    by_model, slowest = _MODEL_WORK * size**3, np.argsort(np.abs(prepared.guesses))[:n]
    last = order**2 / loop.longest + 0j  # about the filters' fastest pole
    poles = np.append(prepared.guesses[slowest], last)
    if _PANEL_SOLVES * len(_first_edges(poles)) * _solve_work(solver) > by_model:
        return None
    # The filters are stable, so their factors are largest on the axis.
    most = float(np.abs(factors(1j * last * np.geomspace(1e-3 / order**2, 10, 400))).max())
    unstable, hints = count_in_box(solver, 0.0, prepared.guesses, poles[:0], max(most, 1.0))
    if unstable != 0:
        return None if unstable is None else math.inf
    edges = _first_edges(np.append(poles, hints[np.abs(hints) < abs(last)]))
    integral = _integral(solver, edges, 0.0, _MODEL_RTOL)
    return None if integral is None else integral.value


def _solve_work(solver: DenseSolver) -> float:
    plant = solver.loop.plant
    return solver.work * max(min(plant.Bw.shape[1], plant.n) / plant.m, 1.0)


def _first_edges(poles: ComplexArray) -> Matrix:
    return graded_edges(np.array([0.0, 3 * np.abs(poles).max()]), poles, _WIDTH)


def _integral(solver: DenseSolver, edges: Matrix, delay: float, rtol: float) -> Integral | None:
    integrand, middles = _SquaredGain(solver, delay, rtol / 2), 0.5j * (edges[:-1] + edges[1:])
    integrand.atol = rtol / 2 * float(solver.each(integrand.values, middles) @ np.diff(edges))
    integral = integrate(integrand, edges, 0.0)
    return integral if integral.error <= max(rtol, _MODEL_RTOL) * integral.value else None


class _SquaredGain(Integrand):
    """The squared gain from w to z, over pi."""

    def __init__(self, solver: DenseSolver, delay: float, rtol: float) -> None:
        from scipy import sparse

        super().__init__(solver, delay, rtol, slight=rtol > 1e-5)
        plant = solver.loop.plant
        self._noise = narrow_noise(plant)
        self._Q, self._cross, self._R = (
            sparse.csr_array(W) if 20 * np.count_nonzero(W) < W.size else np.ascontiguousarray(W)
            for W in (plant.Q, plant.cross, plant.R)
        )
        self._crossed = bool(plant.cross.any())

    @cached_property
    def _schur(self) -> SchurSolver:
        return SchurSolver(self.solver.loop)

    def values(self, s: ComplexArray) -> Matrix:
        return self._squared(self.solver, s)

    def _squared(self, solver: DenseSolver, s: ComplexArray) -> Matrix:
        values = []
        for part in solver.batches(len(s)):
            for X, U in zip(*solver.closed(s[part], self._noise), strict=True):
                pulled = real_times(self._Q, X)
                if self._crossed:
                    pulled -= 2 * real_times(self._cross, U)
                values.append(inner(X, pulled) + inner(U, real_times(self._R, U)))
        return np.array(values) / np.pi

    def span(self, low: float, high: float, s: ComplexArray, gain: float) -> tuple[Span, Matrix]:
        loop = self.solver.loop

        def frozen(factors: ComplexArray) -> Matrix:
            solver = self.solver.having(lambda at: np.tile(factors, (len(at), 1)))
            return self._squared(solver, s)

        def power(factors: ComplexArray) -> Matrix:
            return np.array([frozen(each) for each in factors]) - opened

        opened = frozen(np.zeros(len(loop.delays), dtype=complex))
        return Span(loop, low, high, gain, power, lambda: self._schur.cost_blocks(s)), -opened
