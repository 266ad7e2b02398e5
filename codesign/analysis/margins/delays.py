"""How far the delays of a stable loop may move before a root reaches the imaginary axis.

Delay can stabilise, so each margin is an interval about the present delays. Every crossing is
found by a sweep, not by bisection, and is then confirmed as a root of the true loop.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import pairwise

import numpy as np
import scipy.linalg

from codesign.analysis.equivalents import balanced, without_unread_drift
from codesign.analysis.margins.crossings import brackets, nearest_eigenvalue
from codesign.analysis.margins.intervals import Crossing, StableInterval
from codesign.analysis.models import with_rational_dead_times
from codesign.analysis.response import (
    envelope,
    gain_horizon,
    graded_edges,
    off_axis,
    real_times,
    runs,
    solver_for,
)
from codesign.analysis.stability import (
    Characteristic,
    PreparedLoop,
    Root,
    Spectrum,
    Stability,
    find_spectrum,
    parts,
)
from codesign.base import ComplexArray, Mask, Matrix
from codesign.model import Loop

# Between samples spaced at a quarter of their distance to a pole, a gain of 0.7 stays below 1.
_SPACING = 0.25
_QUIET_GAIN = 0.7
# The spectral radius itself, on that grid and at 16 phases, is within a few percent of its peak.
_PHASES = 16
_NEAR_ONE = 0.93
_TRACING = 0.5  # the same spacing, where eigenvalues are followed: each step has a middle too
_PHASE_STEP = math.pi / 6
_MAX_PERIOD = 64  # turns; a ratio of delays counts as a fraction up to this denominator
_WINDOW_WORK = 2000  # states times the gaps between crossings that are tried for a window


# A loop with its rightmost roots, which spare a search the work of finding them.
Known = tuple[PreparedLoop, Spectrum]


class DelayMargins:
    """The stable intervals of a stable loop, each the narrowest among those of its parts."""

    def __init__(self, loop: Loop, known: Known | None = None) -> None:
        self._searches = _searches(loop, known)

    def scale(self, search_to: float = math.inf) -> StableInterval:
        """That of a factor on every delay. The search may stop at `search_to`."""
        return _common(search.scale(search_to) for search in self._searches)

    def tau_d(self) -> StableInterval:
        return _common(search.tau_d() for search in self._searches)

    def tau_c(self) -> StableInterval:
        return _common(search.tau_c() for search in self._searches)


def stable_windows(
    loop: Loop, search_to: float, *, most: float = math.inf
) -> tuple[list[tuple[float, float]], float]:
    """The first intervals of a factor on every delay in which any loop is stable.

    Also returns the factor up to which no window was missed. The last window may run on past it.
    """
    ends, gaps = list[float](), max(_WINDOW_WORK // loop.plant.n, 4)
    for search in _searches(loop):
        crossings, checked_to = search.scale_crossings(search_to)
        search_to = min(search_to, checked_to)
        ends += [end for crossing in crossings for end in crossing.repeats(gaps)]
    # A root that is on the axis only with no delay at all opens no window.
    ends = sorted({0.0, search_to, *(end for end in ends if 1e-9 < end < search_to)})
    ends = [0.0, *(end for last, end in pairwise(ends) if end > (1 + 1e-9) * last)][: gaps + 1]
    windows: list[tuple[float, float]] = []
    for low, high in pairwise(ends):
        spectrum = find_spectrum(PreparedLoop(loop.stretched((low + high) / 2)))
        if spectrum.stability is Stability.STABLE:
            windows.append((low, high))
        if len(windows) >= most:
            return windows, high
    return windows, ends[-1]


def _searches(loop: Loop, known: Known | None = None) -> list["MarginSearch"]:
    pieces = [without_unread_drift(piece)[0] for _, piece in parts(loop)]
    known = known if len(pieces) == 1 else None
    return [MarginSearch(piece, known) for piece in pieces if piece.rows.any()]


def _common(intervals: Iterable[StableInterval]) -> StableInterval:
    return reduce(StableInterval.within, intervals, StableInterval())


class MarginSearch:
    """The three margins of one loop."""

    def __init__(self, loop: Loop, known: Known | None) -> None:
        self._loop = loop = balanced(loop)
        self._solver = solver_for(loop)
        prepared = known[0] if known else PreparedLoop(loop)
        spectrum = known[1] if known else find_spectrum(prepared)
        horizon = gain_horizon(loop, 0, _QUIET_GAIN)
        decay = abs(spectrum.abscissa) if abs(spectrum.abscissa) > 0 else 1e-9 * horizon
        self._hair = 1e-9 * decay  # off the axis, where A may have an eigenvalue
        opened = off_axis(np.linalg.eigvals(loop.plant.A) + 0j, decay / 4)
        closed = off_axis(np.append(prepared.guesses, [r.s for r in spectrum.roots]), decay / 4)
        # Where the model fails, any narrow resonance of the closed loop lies beside a pole of A.
        self._roots = np.append(closed, opened[np.abs(opened) * loop.longest > 1])
        # Beside a free mode the gains cancel, and rounding would hide the lowest frequencies.
        lowest = (1e-3 if loop.free.size else 1e-6) * decay
        omega = graded_edges(
            np.array([lowest, decay + horizon]), np.append(opened, closed), _SPACING
        )
        gain = self._solver.gain_bound(self._hair + 1j * omega)
        # No root crosses outside these bands, in which the loop gain can reach 1.
        self._bands = _bands(omega, gain > _QUIET_GAIN)

    def _resolve_phase(self, omega: Matrix) -> Matrix:
        pieces = 1 + np.floor(np.diff(omega) * self._loop.longest / _PHASE_STEP)
        place = np.concatenate([[0.0], np.cumsum(pieces)])
        return np.asarray(np.interp(np.arange(place[-1] + 1), place, omega))

    def tau_d(self) -> StableInterval:
        """The stable interval of tau_d, with tau_c held."""
        return self._interval(self._loop.tau_d, np.ones_like(self._loop.remote))

    def tau_c(self) -> StableInterval:
        """The stable interval of tau_c, with tau_d held."""
        return self._interval(self._loop.tau_c, self._loop.remote)

    def _interval(self, present: float, moving: Mask) -> StableInterval:
        crossings = self._shifts(moving, self._at_free_modes(1.0 * moving), present)
        return StableInterval.about(present, [c.moved(present) for c in crossings])

    def scale(self, search_to: float = math.inf) -> StableInterval:
        """The stable interval of a factor on every delay. The search may stop at `search_to`."""
        crossings, checked_to = self.scale_crossings(search_to, first_only=True)
        interval = StableInterval.about(1.0, crossings)
        return interval if checked_to >= interval.high else replace(interval, checked_to=checked_to)

    def scale_crossings(
        self, search_to: float, *, first_only: bool = False
    ) -> tuple[list[Crossing], float]:
        """The crossings in a factor on every delay, and the factor up to which they are complete.

        With `first_only`, the search may stop at the first one above 1.
        """

        def needed(known: list[Crossing]) -> float:
            return min(StableInterval.about(1.0, known).high if first_only else math.inf, search_to)

        delays = self._loop.link_delays
        crossings = [c.moved(1.0) for c in self._at_free_modes(delays)]
        if len(distinct := np.unique(delays[delays > 0])) > 1:
            return self._sweep_phase(distinct, crossings, needed)
        longest = float(delays.max(initial=0.0))
        shifts = self._shifts(delays > 0, [], longest if first_only else None)
        return crossings + [c.moved(1.0, longest) for c in shifts], math.inf

    def _shifts(
        self, moving: Mask, crossings: list[Crossing], present: float | None
    ) -> list[Crossing]:
        """Add the changes in the delays of these taps that put a root at i omega.

        Given their `present` delay, only the nearest change each way is sure to be among them.
        With L the loop gain, M its part that moves and z = exp(-i omega change), there is a root
        if (I + L)^-1 M has the eigenvalue 1 / (1 - z). For |z| = 1 its real part is one half.
        """
        loop, solver = self._loop, self._solver

        def ratio(omega: Matrix) -> ComplexArray:
            taps = solver.tapped(solver.closed(1j * omega, loop.plant.B)[0])
            return loop.by_input(solver.factors(1j * omega) * moving[:, None] * taps)

        def eigenvalues(omega: Matrix) -> ComplexArray:
            return np.asarray(solver.each(lambda at: np.linalg.eigvals(ratio(at)), omega) - 0.5)

        def nearest(omega: float, guess: complex) -> complex:
            return nearest_eigenvalue(ratio(np.array([omega]))[0], guess + 0.5) - 0.5

        def urgency(boxes: Matrix) -> Matrix:
            if present is None:
                return np.zeros(boxes.shape[1])
            room = StableInterval.about(present, [c.moved(present) for c in crossings])
            least, most = np.pi + 2 * np.arctan(2 * boxes[2:])  # of omega times the change
            up = least / boxes[1] / max(min(room.high - present, 1e100), 1e-100)
            down = (2 * np.pi - most) / boxes[1] / max(present - room.low, 1e-100)
            return np.asarray(np.minimum(up, down))

        for band in self._bands if moving.any() else ():
            grid = self._resolve_phase(graded_edges(band[[0, -1]], self._roots, _TRACING))
            size = solver.each(lambda at: envelope(np.abs(ratio(at))), grid)
            for stretch in _bands(grid, size > _QUIET_GAIN / 2):
                for bracket in brackets(eigenvalues, stretch, urgency):
                    omega, value = bracket.solve(nearest)
                    change = -float(np.angle(1 - 1 / (value + 0.5))) % (2 * math.pi) / omega
                    if root := _root_at(omega, replace(loop, extra=loop.extra + change * moving)):
                        sharp = bracket.sharp and not root.ill_conditioned
                        crossings.append(Crossing(change, 2 * math.pi / omega, omega, sharp))
        return crossings

    def _at_free_modes(self, speeds: Matrix) -> list[Crossing]:
        """Where, as each tap's delay grows at its speed, a real root joins a free mode.

        The next root is at the origin where U' Delta'(0) V is singular, U and V the null vectors.
        """
        loop, (V, rate) = self._loop, self._loop.free
        if not len(rate) or not speeds.any():
            return []
        if rate.any():  # such modes may be free only while the delays keep their differences
            nudged = replace(loop, extra=loop.extra + speeds / speeds.max() / np.linalg.norm(rate))
            return [Crossing(0.0, math.inf, 0.0)] if nudged.free.size < len(rate) else []
        U = np.linalg.svd(Characteristic(loop).at(0.0)[0].real)[0][:, -len(rate) :]
        now, change = (
            U.T @ loop.plant.B @ loop.by_input(lags[:, None] * loop.rows) @ V
            for lags in (loop.delays, speeds)
        )
        size = np.abs(U.T) @ np.abs(loop.plant.B) @ loop.by_input(np.abs(loop.rows)) @ np.abs(V)
        if np.abs(change).max() <= 1e-9 * speeds.max() * size.max():
            return []
        places = scipy.linalg.eigvals(U.T @ V - now, change)
        real = np.isfinite(places) & (np.abs(places.imag) <= 1e-6 * np.abs(places))
        return [Crossing(float(place), math.inf, 0.0) for place in places[real].real]

    def _sweep_phase(
        self, delays: Matrix, crossings: list[Crossing], needed: Callable[[list[Crossing]], float]
    ) -> tuple[list[Crossing], float]:
        """Sweep the phase of the longest delay, omega times it times the factor, from 0 upwards.

        At a fixed phase the loop is a complex matrix with no delay, and each of its imaginary
        eigenvalues is a crossing. No crossing is faster than a known frequency, so
        a finite phase covers every factor up to the one needed.
        """
        loop, longest = self._loop, float(delays[-1])
        fastest = self._fastest_crossing(delays)
        if not fastest:
            return crossings, math.inf
        if (rational := with_rational_dead_times(loop, fastest)) is None:
            return crossings, 1.0
        period, phase_per_factor = _period(delays / longest), fastest * longest
        work_limit = 2 * math.pi * min(max(2000 // loop.plant.n, 8), 200)
        phase = (1e-4 if loop.free.size else 1e-9) * min(phase_per_factor, 1.0)

        def eigenvalues(phases: Matrix) -> ComplexArray:
            return np.array([np.linalg.eigvals(_frozen(rational, each)) for each in phases])

        def nearest(phase: float, guess: complex) -> complex:
            return nearest_eigenvalue(_frozen(rational, phase), guess)

        def urgency(boxes: Matrix) -> Matrix:
            reach = boxes[3] * longest * min(needed(crossings), 1e100)
            return np.where(reach > 0, boxes[0] / np.maximum(reach, 1e-200), 1.0)

        while phase < (goal := min(period, phase_per_factor * needed(crossings))):
            if phase > work_limit:
                return crossings, phase / phase_per_factor
            steps = min(math.ceil((goal - phase) / _PHASE_STEP), 4) if goal < math.inf else 4
            grid = np.linspace(phase, min(phase + 4 * _PHASE_STEP, goal), max(steps, 2) + 1)
            for bracket in brackets(eigenvalues, grid, urgency):
                crossing, root = bracket.solve(nearest)
                factor = crossing / (root.imag * longest) if root.imag > 0 else math.nan
                if factor > 0 and (confirmed := _root_at(root.imag, loop.stretched(factor))):
                    repeat, sharp = (
                        period * factor / crossing,
                        bracket.sharp and not confirmed.ill_conditioned,
                    )
                    crossings.append(Crossing(factor, repeat, root.imag, sharp))
            phase = float(grid[-1])
        return crossings, math.inf if phase >= period else needed(crossings)

    def _fastest_crossing(self, delays: Matrix) -> float:
        """A frequency above which no delays give a crossing; 0 if none do at all."""
        loop = self._loop
        slowest = loop.link_delays == delays[-1]
        turns = np.exp(2j * np.pi / _PHASES * np.outer(range(_PHASES), slowest))
        for band in reversed(self._bands):
            for index in reversed(range(len(band))):
                taps = self._solver.gains(self._hair + 1j * band[index : index + 1])[0]
                taps = taps * np.exp(-1j * band[index] * loop.dead)[:, None]
                loud = envelope(loop.by_input(np.abs(taps))[None])[0] > _NEAR_ONE
                if loud and len(np.unique(loop.link_delays)) == 2:  # only their difference matters
                    gains = (loop.by_input(turn[:, None] * taps) for turn in turns)
                    loud = any(np.abs(np.linalg.eigvals(L)).max() > _NEAR_ONE for L in gains)
                if loud:
                    return float(band[min(index + 1, len(band) - 1)])
        return 0.0


def _frozen(loop: Loop, phase: float) -> ComplexArray:
    """The loop's matrix with each delay replaced by its phase."""
    factors = np.exp(-1j * phase * loop.delays / loop.longest)[:, None]
    return loop.plant.A - real_times(loop.plant.B, loop.by_input(factors * loop.rows))


def _bands(omega: Matrix, loud: Mask) -> list[Matrix]:
    """The stretches of a grid whose steps each have a loud end."""
    return [omega[start : stop + 1] for start, stop in runs(loud[:-1] | loud[1:])]


def _period(ratios: Matrix) -> float:
    """The phase of the longest delay after which all the phases repeat, if that is short."""
    fractions = [Fraction(ratio).limit_denominator(_MAX_PERIOD) for ratio in ratios.tolist()]
    turns = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(np.array(fractions, dtype=float), ratios, rtol=1e-14, atol=0.0)
    return 2 * math.pi * turns if exact and turns <= _MAX_PERIOD else math.inf


def _root_at(omega: float, loop: Loop) -> Root | None:
    root = Characteristic(loop).refine(1j * omega)
    near = root and abs(root.s - 1j * omega) <= 1e-4 * omega + 3 * root.error_radius
    return root if near else None
