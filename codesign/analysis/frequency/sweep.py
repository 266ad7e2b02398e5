"""A loop closed at its inputs, and frequency grids on which its response hides nothing."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from codesign.analysis.equivalents import coupling
from codesign.analysis.response import (
    Memo,
    envelope,
    gain_horizon,
    graded_edges,
    off_axis,
    runs,
    solver_for,
    spans_between,
)
from codesign.analysis.stability import Phase, PreparedLoop, determinant_phase
from codesign.base import ComplexArray, Mask, Matrix, cached_property
from codesign.model import Loop

# All chosen. Passing a limit on work widens an error or leaves a question open, and says so.
_MOST_WORK = 3e10  # multiplications in one search
_MOST_SAMPLES = 60_000
_LEAST_SAMPLES = 600
_QUIET_GAIN = 0.6  # below it, no root is within half a radian of the delay from the line


def affordable_samples(work: float) -> int:
    """How many one search may take, if each takes so many multiplications."""
    return int(min(max(_MOST_WORK / work, _LEAST_SAMPLES), _MOST_SAMPLES))


class Sweep:
    """The loop in the well-scaled states x / `unit`, with guesses of all its slower roots."""

    def __init__(self, prepared: PreparedLoop, loop: Loop) -> None:
        self.prepared, self.unit = prepared, lapack.dgebal(coupling(loop), scale=1, permute=0)[3]
        self.loop = loop.in_units(self.unit)
        self.solver = solver_for(self.loop)
        self.batch, self.batches = self.solver.batch, self.solver.batches

    def affordable(self, work: float = 0.0) -> int:
        """The samples that one search may take, if each takes this work beyond its solve."""
        return affordable_samples(self.solver.work + work)

    @cached_property
    def guesses(self) -> ComplexArray:
        """A rational model's roots, slowest first. They are good while |s| tau is below about 2."""
        roots = np.concatenate([[], *(piece.guesses for _, piece in self.prepared.pieces)]) + 0j
        return np.asarray(roots[np.argsort(np.abs(roots))])

    @cached_property
    def fast_poles(self) -> ComplexArray:
        """A's eigenvalues where the model fails. Any narrow resonance there lies beside one."""
        poles = [piece.poles for _, piece in self.prepared.pieces if piece.loop.longest]
        roots = np.concatenate([[], *poles]) + 0j
        return np.asarray(roots[np.abs(roots) * self.loop.longest > 1])

    @cached_property
    def circular(self) -> Mask:
        """The pairs of inputs that lie on a common closed path. No other entry of L matters."""
        loop = self.loop
        reads, part = loop.by_input(np.abs(loop.rows)), np.full(loop.plant.m, -1)
        for index, (states, _) in enumerate(self.prepared.parts):
            part[loop.plant.B[states].any(axis=0) & reads[:, states].any(axis=1)] = index
        return np.asarray((part[:, None] == part) & (part >= 0))

    def phase(self, corners: Sequence[complex], near: ComplexArray) -> Phase:
        """That of det Delta along straight sides. `near` are further guesses of roots."""
        known = np.concatenate([self.guesses[: self.loop.plant.n], self.loop.free.eigenvalues])
        near = np.concatenate([self.guesses, self.fast_poles, near])
        return determinant_phase(self.solver, corners, near, known, self.affordable())


class Line:
    """The response along Re s = `real`, from which every root keeps at least `clearance`.

    T = (I + L)^-1 L, with L the loop gain at the inputs. `near` holds further points to grade by.
    """

    def __init__(self, sweep: Sweep, real: float, clearance: float, near: ComplexArray) -> None:
        self.sweep, self.real, self.clearance = sweep, real, clearance
        self.delay, self.near = sweep.loop.longest, near
        self.batch, self.batches, self.affordable = sweep.batch, sweep.batches, sweep.affordable
        self.T = Memo(self._complementary, sweep.batch)
        self.envelope = Memo(self._envelope, sweep.batch)
        self._loudness = Memo(
            lambda omega: envelope(self.envelope(omega) * sweep.circular), sweep.batch
        )
        roots = np.concatenate([sweep.guesses, sweep.fast_poles]) - real
        poles = np.append(off_axis(roots, clearance), near - real)
        self.poles: ComplexArray = poles[poles.imag >= 0]

    def at(self, omega: Matrix) -> ComplexArray:
        return np.asarray(self.real + 1j * omega)

    def _complementary(self, omega: Matrix) -> ComplexArray:
        inputs = self.sweep.solver.closed(self.at(omega), self.sweep.loop.plant.B)[1]
        return np.asarray(inputs * self.sweep.circular)

    def beside(self, omega: Matrix) -> ComplexArray:
        """A hair off the line, where A may have an eigenvalue."""
        return self.at(omega) + 1e-6 * self.clearance

    def opened(self, omega: Matrix, forcing: Matrix) -> ComplexArray:
        return self.sweep.solver.opened(self.beside(omega), forcing)

    def tap_sizes(self, tapped: ComplexArray) -> Matrix:
        """A bound on each entry of K(s) times some states, whatever the phases of the delays."""
        loop = self.sweep.loop
        return loop.by_input(np.abs(tapped) * np.exp(-self.real * loop.delays)[:, None])

    def _envelope(self, omega: Matrix) -> Matrix:
        return self.tap_sizes(self.sweep.solver.gains(self.beside(omega)))

    def most_T(self, omega: Matrix, mask: Mask | bool = True) -> tuple[Matrix, Mask]:
        """A bound on each entry of T whatever the delays' phases, and where there is one."""
        sizes = self.envelope(omega) * mask
        small = self._loudness(omega) < 0.98
        sizes[~small] = 0.0
        return np.abs(np.linalg.solve(np.eye(sizes.shape[1]) - sizes, sizes)), small

    @cached_property
    def _grid(self) -> tuple[Matrix, bool]:
        """Where the model's guesses fail and the gain is high, det Delta's phase finds roots."""
        top = 2 * gain_horizon(self.sweep.loop, self.real, 0.5) + self.clearance
        edges = graded_edges(np.array([0.0, top]), self.poles, 1.0)
        late = spans_between(edges)[edges[1:] * self.delay > 2]
        loud = runs(self._loudness(late).max(axis=1) > _QUIET_GAIN) if len(late) else ()
        ends = (self.at(np.array([late[first, 0], late[stop - 1, 2]])) for first, stop in loud)
        phases = [self.sweep.phase(pair.tolist(), self.near) for pair in ends]
        edges = np.unique(
            np.concatenate([edges, [math.inf], *(p.points.imag[1:-1] for p in phases)])
        )
        distinct = np.append(edges[:-1] < (1 - 1e-13) * edges[1:], True)
        return edges[distinct], all(np.isfinite(phase.steps).all() for phase in phases)

    @property
    def edges(self) -> Matrix:
        """From 0 to infinity. If `resolved`, no step is longer than its distance to a root."""
        return self._grid[0]

    @property
    def resolved(self) -> bool:
        return self._grid[1]

    @property
    def quiet_above(self) -> float:
        """A frequency beyond which the loop gain is well below 1, whatever the delays' phases."""
        for span in spans_between(self.edges[:-1])[::-1]:
            if self._loudness(span).max() > _QUIET_GAIN:
                break
        return float(span[2])

    def smooth(self, spans: Matrix) -> Mask:
        """The spans that are short enough for three samples to show the delays' turning."""
        return np.asarray(spans[:, 2] - spans[:, 0] <= min(1 / (self.delay or 1e-300), 1e300))

    def coarseness(self, spans: Matrix) -> Matrix:
        """Half of each span over the distance in which the response can change."""
        distance = np.abs(1j * spans[:, 1:2] - self.poles).min(axis=1, initial=math.inf)
        return np.asarray((spans[:, 1] - spans[:, 0]) * np.maximum(1 / distance, self.delay))
