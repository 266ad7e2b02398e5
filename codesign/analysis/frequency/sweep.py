"""A loop closed at its inputs, and frequency grids on which its response hides nothing."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from codesign.analysis.equivalents import coupling
from codesign.analysis.response import envelope, gain_horizon, graded_edges
from codesign.analysis.solvers import DenseSolver, solver_for
from codesign.analysis.stability import Phase, PreparedLoop, follow_phase, parts
from codesign.base import ComplexArray, Mask, Matrix, cached_property
from codesign.model import Loop

# All chosen. Passing a limit on work widens an error or leaves a question open, and says so.
_MEMO_BYTES = 2**27
_MOST_WORK = 3e10  # multiplications in one search
_MOST_SAMPLES = 60_000
_LEAST_SAMPLES = 600
_QUIET_GAIN = 0.6  # below it, no root is within half a radian of the delay from the line


def affordable_samples(work: float) -> int:
    """How many one search may take, if each takes so many multiplications."""
    return int(min(max(_MOST_WORK / work, _LEAST_SAMPLES), _MOST_SAMPLES))


class Memo:
    """A function of frequency that keeps its latest values, and works on batches."""

    def __init__(self, function: Callable[[Any], NDArray[Any]], batch: int) -> None:
        self._function, self._batch = function, batch
        self._kept: dict[complex, NDArray[Any]] = {}

    def __call__(self, omega: Matrix | ComplexArray) -> NDArray[Any]:
        wanted, kept = omega.ravel().tolist(), self._kept
        missing = list(dict.fromkeys(key for key in wanted if key not in kept))
        for start in range(0, len(missing), self._batch):
            keys = missing[start : start + self._batch]
            kept.update(zip(keys, self._function(np.array(keys)), strict=True))
        values = np.array([kept[key] for key in wanted])
        for _ in range(len(kept) - _MEMO_BYTES // values[0].nbytes):
            del kept[next(iter(kept))]
        return values.reshape(*omega.shape, *values.shape[1:])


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
    def pieces(self) -> list[tuple[NDArray[np.intp], PreparedLoop]]:
        """The parts of the loop that have roots, each with the places of its states."""
        whole = self.prepared.whole
        found = [(at, self.prepared if p is whole else PreparedLoop(p)) for at, p in parts(whole)]
        return [(at[piece.states], piece) for at, piece in found if len(piece.states)]

    @cached_property
    def guesses(self) -> ComplexArray:
        """A rational model's roots, slowest first. They are good while |s| tau is below about 2."""
        found = np.concatenate([[], *(piece.guesses for _, piece in self.pieces)]) + 0j
        return np.asarray(found[np.argsort(np.abs(found))])

    @cached_property
    def fast_poles(self) -> ComplexArray:
        """A's eigenvalues where the model fails. Any narrow resonance there lies beside one."""
        poles = [piece.poles for _, piece in self.pieces if piece.loop.longest]
        found = np.concatenate([[], *poles]) + 0j
        return np.asarray(found[np.abs(found) * self.loop.longest > 1])

    @cached_property
    def circular(self) -> Mask:
        """The pairs of inputs that lie on a common closed path. No other entry of L matters."""
        loop = self.loop
        reads, part = loop.by_input(np.abs(loop.rows)), np.full(loop.plant.m, -1)
        for index, (states, _) in enumerate(parts(self.prepared.whole)):
            part[loop.plant.B[states].any(axis=0) & reads[:, states].any(axis=1)] = index
        return np.asarray((part[:, None] == part) & (part >= 0))

    def phase(
        self, start: complex, end: complex, near: ComplexArray, over: DenseSolver | None = None
    ) -> Phase:
        """The phase that det Delta gains from `start` to `end`. `near` are further guesses.

        With `over`, it is the phase of that other loop's determinant over this one's.
        """
        known = np.concatenate([self.guesses[: self.loop.plant.n], self.loop.free.eigenvalues])
        near = np.concatenate([self.guesses, self.fast_poles, near])

        def log_det(s: ComplexArray) -> ComplexArray:
            own = np.concatenate([self.solver.log_det(s[part]) for part in self.batches(len(s))])
            if over is None:
                return own
            return np.concatenate([over.log_det(s[part]) for part in self.batches(len(s))]) - own

        try:
            return follow_phase(
                log_det,
                start,
                end,
                near=near,
                known=known if over is None else known[:0],
                delay=self.loop.longest,
                most=self.affordable(),
            )
        except np.linalg.LinAlgError:  # the path passes through a root
            return Phase(math.nan, np.array([start, end]), near[:0])


class Line:
    """The response along Re s = `real`, from which every root keeps at least `clearance`.

    T = (I + L)^-1 L, with L the loop gain at the inputs. `near` holds further points to grade by.
    """

    def __init__(self, sweep: Sweep, real: float, clearance: float, near: ComplexArray) -> None:
        self.sweep, self.real, self.clearance = sweep, real, clearance
        self.delay, self.resolved, self.near = sweep.loop.longest, True, near
        self.batch, self.batches, self.affordable = sweep.batch, sweep.batches, sweep.affordable
        self.T = Memo(self._complementary, sweep.batch)
        self.envelope = Memo(self._envelope, sweep.batch)
        self._loudness = Memo(
            lambda omega: envelope(self.envelope(omega) * sweep.circular), sweep.batch
        )
        roots = np.concatenate([sweep.guesses, sweep.fast_poles]) - real
        poles = np.append(np.maximum(np.abs(roots.real), clearance) + 1j * roots.imag, near - real)
        self.poles: ComplexArray = poles[poles.imag >= 0]

    def at(self, omega: Matrix) -> ComplexArray:
        return np.asarray(self.real + 1j * omega)

    def _complementary(self, omega: Matrix) -> ComplexArray:
        inputs = self.sweep.solver.closed(self.at(omega), self.sweep.loop.plant.B)[1]
        return np.asarray(inputs * self.sweep.circular)

    def opened(self, omega: Matrix, forcing: Matrix) -> ComplexArray:
        """(sI - A)^-1 F, taken a hair off the line, where A may have an eigenvalue."""
        return self.sweep.solver.opened(self.at(omega) + 1e-6 * self.clearance, forcing)

    def tap_sizes(self, states: ComplexArray) -> Matrix:
        """A bound on each entry of K(s) times the states, whatever the phases of the delays."""
        loop = self.sweep.loop
        sizes = np.abs(self.sweep.solver.tapped(states))
        return loop.by_input(sizes * np.exp(-self.real * loop.delays)[:, None])

    def _envelope(self, omega: Matrix) -> Matrix:
        return self.tap_sizes(self.opened(omega, self.sweep.loop.plant.B))

    def most_T(self, omega: Matrix, mask: Mask | bool = True) -> tuple[Matrix, Mask]:
        """A bound on each entry of T whatever the delays' phases, and where there is one."""
        sizes = self.envelope(omega) * mask
        small = self._loudness(omega) < 0.98
        sizes[~small] = 0.0
        return np.abs(np.linalg.solve(np.eye(sizes.shape[1]) - sizes, sizes)), small

    @cached_property
    def edges(self) -> Matrix:
        """From 0 to infinity, with no step longer than its distance to a root.

        Where the model's guesses fail and the gain is high, the phase of det Delta finds them.
        """
        top = 2 * gain_horizon(self.sweep.loop, self.real, 0.5) + self.clearance
        edges = graded_edges(np.array([0.0, top]), self.poles, 1.0)
        late = spans_between(edges)[edges[1:] * self.delay > 2]
        found = [edges, np.array([math.inf])]
        if len(late):
            loud = self._loudness(late).max(axis=1) > _QUIET_GAIN
            borders = np.flatnonzero(np.diff(np.concatenate([[0], loud, [0]]))).reshape(-1, 2)
            for first, last in borders:
                ends = self.at(np.array([late[first, 0], late[last - 1, 2]]))
                phase = self.sweep.phase(ends[0], ends[1], self.near)
                self.resolved &= math.isfinite(phase.gained)
                found.append(phase.points.imag[1:-1])
        merged = np.unique(np.concatenate(found))
        return np.asarray(merged[np.append(merged[:-1] < (1 - 1e-13) * merged[1:], True)])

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


def spans_between(edges: Matrix) -> Matrix:
    """The start, middle and end of each step. An endless one has its middle an octave up."""
    return _spans(edges[:-1], edges[1:])


def halves(spans: Matrix) -> Matrix:
    return _spans(spans[:, :2].ravel(), spans[:, 1:].ravel())


def _spans(low: Matrix, high: Matrix) -> Matrix:
    return np.column_stack([low, np.where(high < math.inf, (low + high) / 2, 2 * low), high])
