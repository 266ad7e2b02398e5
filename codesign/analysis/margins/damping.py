"""The least damped roots with 0 < Im s <= a band, and a count that proves that none was missed.

The roots with less damping than some ratio lie in a wedge with its tip at the origin. The argument
principle counts those in the wedge, and Newton's method must have found as many.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from codesign.analysis.frequency import Sweep
from codesign.analysis.stability import Root, RootSet, half_turns
from codesign.base import ComplexArray

# All chosen.
_RINGING = 0.3  # a plant's mode with more damping than this does not widen the default band
_BAND_ROOM = 1.5  # feedback may move such a mode up by this factor
_DEEPEST = 12.0  # in units of 1 / delay: further left, exp(-s tau) drowns the rest in rounding
_MOST_DAMPING = 0.999  # the wedge must stay clear of the real roots
_BEYOND = 0.05  # how far past the last root's damping ratio the wedge reaches, at most
_ORDERS = (8, 16, 32)
_LARGEST_RETRY = 1500  # states of a model that is built only to find more guesses


class Damping(NamedTuple):
    """`roots` lie in the band, the least damped first. No other has less damping than `proved`."""

    band: float
    roots: tuple[Root, ...]
    proved: float

    @property
    def least(self) -> float:
        """The least damping ratio found, which is 1 if nothing oscillates."""
        return damping_ratio(self.roots[0].s) if self.roots else 1.0

    @property
    def error(self) -> float:
        """How much lower the least damping ratio could be."""
        return max(self.least - self.proved, self.rounding)

    @property
    def rounding(self) -> float:
        return self.roots[0].error / abs(self.roots[0].s) if self.roots else 0.0


def damping_ratio(s: complex) -> float:
    return -s.real / abs(s)


def default_band(plant_poles: ComplexArray, delay: float) -> float:
    """It holds the plant's ringing modes, and the first mode that the longest delay can cause."""
    if not delay:
        return math.inf
    ringing = plant_poles.imag[-plant_poles.real < _RINGING * np.abs(plant_poles)]
    return max(_BAND_ROOM * float(ringing.max(initial=0.0)), math.pi / delay)


def least_damped(sweep: Sweep, band: float, decay: float, count: int, enough: float) -> Damping:
    """At least `count` roots if the band has them, of a loop whose roots decay at least so fast.

    The proof stops at the damping ratio `enough`. With no positive `decay` there is no proof.
    """
    reached = _Reached(sweep, band)
    ratio = reached.refine_least(count, min(enough, _MOST_DAMPING))
    if not any(piece.loop.longest for _, piece in sweep.prepared.pieces):  # the guesses are exact
        return Damping(band, reached.below(1.0), ratio if ratio < _MOST_DAMPING else 1.0)
    if not decay > 0:
        return Damping(band, reached.below(1.0), -1.0)
    for order in (*_ORDERS, None):
        wedge = _Wedge(band, ratio, decay, _DEEPEST / sweep.loop.longest)
        expected, hints = wedge.counted(sweep, np.array([root.s for root in reached.roots]))
        for more in (hints[:0], hints[:16], sweep.fast_poles):
            reached.refine_anywhere(s for s in more if wedge.near(s))
            inside = [root for root in reached.roots if wedge.holds(root.s)]
            if sum(root.with_mirror for root in inside) == expected:
                roots = reached.below(ratio) or reached.below(1.0)[:1]
                return Damping(band, roots, wedge.proves)
        if order is None or not reached.refine_guesses(order):
            break
        ratio = reached.refine_least(count if order == _ORDERS[0] else 1, ratio)
    least = Damping(band, reached.below(1.0)[:count], 0.0)
    for share in (0.999, 0.9, 0.5):
        wedge = _Wedge(band, share * min(least.least, ratio), decay, _DEEPEST / sweep.loop.longest)
        if wedge.counted(sweep, np.array([root.s for root in reached.roots]))[0] == 0:
            return least._replace(proved=wedge.proves)
    return least._replace(proved=decay / math.hypot(decay, band))


class _Wedge(NamedTuple):
    """Im s <= `band` with less damping than `ratio`, cut off at Re s = -`depth`.

    Its tip is cut off at half the `decay`, where there is no root but the free modes.
    """

    band: float
    ratio: float
    decay: float
    depth: float

    @property
    def _slope(self) -> float:
        return self.ratio / math.sqrt(1 - self.ratio**2)

    @property
    def proves(self) -> float:
        return min(self.ratio, self.depth / math.hypot(self.depth, self.band))

    def left_edge(self, height: float) -> float:
        return -min(max(self._slope * height, self.decay / 2), self.depth)

    def holds(self, s: complex) -> bool:
        return abs(s.imag) <= self.band and s.real > self.left_edge(abs(s.imag))

    def near(self, s: complex) -> bool:
        return 0 < s.imag <= 1.2 * self.band and s.real > 2 * self.left_edge(s.imag) - self.decay

    def counted(self, sweep: Sweep, roots: ComplexArray) -> tuple[int | None, ComplexArray]:
        """The roots inside, mirror images too, or None; and hints of where they lie."""
        bends = (min(x / self._slope, self.band) for x in (self.decay / 2, self.depth))
        heights = sorted({0.0, *bends, self.band}, reverse=True)
        corners = [self.band + 0j, self.band * (1 + 1j)]
        corners += [complex(self.left_edge(height), height) for height in heights]
        phase = sweep.phase(corners, roots)
        if (turns := half_turns(phase.steps.sum())) is None:
            return None, phase.hints
        free = sum(self.holds(s) and s.real < self.band for s in sweep.loop.free.eigenvalues)
        return turns - free, phase.hints


class _Reached:
    """The roots that Newton's method has reached in each part of the loop."""

    def __init__(self, sweep: Sweep, band: float) -> None:
        self._band, self._n = band, sweep.loop.plant.n
        self._parts = [
            (states, piece, RootSet(piece.loop)) for states, piece in sweep.prepared.pieces
        ]
        self._waiting: list[tuple[float, complex, int]] = []
        for index, (_, piece, _) in enumerate(self._parts):
            self._queue(index, piece.guesses)

    def _queue(self, index: int, guesses: ComplexArray) -> None:
        near = guesses[(guesses.imag > 0) & (guesses.imag <= 1.1 * self._band)].tolist()
        self._waiting += [(damping_ratio(s), s, index) for s in near]
        self._waiting.sort(key=lambda entry: -entry[0])

    @property
    def roots(self) -> list[Root]:
        return [
            root.among(states, self._n)
            for states, _, reached in self._parts
            for root in reached.roots
        ]

    def below(self, ratio: float) -> tuple[Root, ...]:
        inside = (root for root in self.roots if 0 < root.s.imag <= self._band)
        roots = sorted(inside, key=lambda root: damping_ratio(root.s))
        return tuple(root for root in roots if damping_ratio(root.s) < ratio)

    def refine_least(self, count: int, most: float) -> float:
        """Refine until `count` roots are clear of the rest. Returns a ratio between the two."""
        while True:
            waiting = min(self._waiting[-1][0] if self._waiting else 1.0, 1.0)
            known = [(damping_ratio(r.s), r.error_radius / abs(r.s)) for r in self.below(waiting)]
            following = [*(ratio for ratio, _ in known[1:]), waiting]
            for (ratio, radius), beyond in list(zip(known, following, strict=False))[count - 1 :]:
                if beyond - ratio > 1e-5 * abs(ratio) + 6 * radius and ratio < most:
                    return min((ratio + beyond) / 2, ratio + _BEYOND, most)
            if not self._waiting or waiting > most + 0.01:
                return min(known[-1][0] + _BEYOND, most) if known else most
            _, guess, index = self._waiting.pop()
            _, piece, reached = self._parts[index]
            reached.refine([guess], exact=not piece.loop.longest)

    def refine_anywhere(self, guesses: Iterable[complex]) -> None:
        listed = list(guesses)
        for _, piece, reached in self._parts:
            reached.refine(listed if piece.loop.longest else [])

    def refine_guesses(self, order: int) -> bool:
        """Take new guesses from finer models, unless they would be too large."""
        delayed = [(k, part[1]) for k, part in enumerate(self._parts) if part[1].loop.longest]
        if any(piece.size_of_order(order) > _LARGEST_RETRY for _, piece in delayed):
            return False
        self._waiting = [w for w in self._waiting if not self._parts[w[2]][1].loop.longest]
        for index, piece in delayed:
            self._queue(index, piece.guesses_of_order(order))
        return True
