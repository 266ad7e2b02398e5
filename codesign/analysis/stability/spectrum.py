"""The rightmost characteristic roots of the true loop, with a proof that none was missed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np

from codesign.analysis.stability.characteristic import Characteristic, Root
from codesign.analysis.stability.prepared import FIRST_ORDER, PreparedLoop
from codesign.base import ComplexArray
from codesign.model import Loop

# All chosen. A wrong choice costs time or a certificate; it cannot give a wrong root.
_ORDERS = (FIRST_ORDER, 8, 16, 32, 64, 128)
_LARGEST_RETRY = 2500  # states of a model that is built only to find more guesses
_BLIND_GUESSES = 200
_FIRST_BLIND_GUESSES = 12  # Newton's method takes about as long on these as the next model does


class Stability(StrEnum):
    STABLE = "stable"
    MARGINAL = "marginal"
    UNSTABLE = "unstable"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Spectrum:
    """Roots with Im s >= 0, rightmost first. Right of Re s = `line` there is no other."""

    roots: tuple[Root, ...]
    line: float

    @property
    def abscissa(self) -> float:
        return self.roots[0].s.real if self.roots else math.nan

    @property
    def complete(self) -> bool:
        """Whether the first root is proved to be the rightmost."""
        return self.abscissa > self.line

    @property
    def abscissa_error(self) -> float:
        if self.complete:
            return self.roots[0].error
        return self.line - self.abscissa if self.roots else math.inf

    @property
    def on_axis(self) -> list[Root]:
        """An ill-conditioned root's centre is far sharper than its error, and must be on it."""
        return [
            r
            for r in self.roots
            if abs(r.s.real) <= r.error_radius / (1000 if r.ill_conditioned else 1)
        ]

    @property
    def stability(self) -> Stability:
        if any(root.s.real > root.error_radius for root in self.roots):
            return Stability.UNSTABLE
        if self.on_axis:
            return Stability.MARGINAL
        if any(root.s.real > -root.error_radius for root in self.roots):
            return Stability.UNDECIDED
        return Stability.STABLE if self.line <= 0 else Stability.UNDECIDED

    def first(self, count: int) -> "Spectrum":
        """Only so many roots and their ties, with the line moved up behind them."""
        for kept, (last, following) in enumerate(pairwise(self.roots), start=1):
            blur = 2 * (last.error_radius + following.error_radius)
            if kept >= count and last.s.real - following.s.real > blur:
                line = max(self.line, (last.s.real + following.s.real) / 2)
                return Spectrum(self.roots[:kept], line)
        return self


def find_spectrum(prepared: PreparedLoop, count: int = 1) -> Spectrum:
    """Find at least the `count` rightmost roots, a conjugate pair counting once."""
    n, roots, line = prepared.whole.plant.n, list[Root](), -math.inf
    for states, piece in prepared.pieces:
        spectrum = (_delayed_spectrum if piece.loop.longest else _eigenvalues)(piece, count)
        line = max(line, spectrum.line)
        roots += [root.among(states, n) for root in spectrum.roots]
    roots.sort(key=lambda root: -root.s.real)
    proved = [root for root in roots if root.s.real > line]
    return Spectrum(tuple(proved or roots), line).first(count)


def _guesses(eigenvalues: ComplexArray) -> ComplexArray:
    upper = eigenvalues[eigenvalues.imag >= 0]
    return upper[np.argsort(-upper.real, kind="stable")]


def _eigenvalues(prepared: PreparedLoop, count: int) -> Spectrum:
    """With no delay the model is exact, and its eigenvalues are all the roots."""
    guesses, reached = _guesses(prepared.guesses), RootSet(prepared.loop)
    for guess in guesses:
        if gap := reached.gap(count, guess.real):
            return Spectrum(reached.right_of(sum(gap) / 2), sum(gap) / 2)
        reached.refine([guess], exact=True)
    return Spectrum(tuple(reached.roots), -math.inf)


class RootSet:
    """The distinct roots that Newton's method has reached."""

    def __init__(self, loop: Loop) -> None:
        self._matrix, self._free = Characteristic(loop), loop.free.eigenvalues
        self.roots: list[Root] = []

    def refine(self, guesses: Iterable[complex], *, exact: bool = False) -> None:
        """An `exact` guess is an eigenvalue, and is kept even if Newton's method fails on it."""
        for guess in guesses:
            if any(
                r.multiplicity > 1 and abs(r.s - guess) <= 2 * r.error_radius for r in self.roots
            ):
                continue
            root = self._matrix.refine(guess) or (self._matrix.as_root(guess) if exact else None)
            if root is None or self._slid_to_free_mode(guess, root):
                continue
            twins = [
                r
                for r in self.roots
                if abs(r.s - root.s) <= 2 * (r.error_radius + root.error_radius)
            ]
            if any(twin.multiplicity > 1 for twin in twins):
                continue
            self.roots = [r for r in self.roots if not any(r is twin for twin in twins)]
            # Reached twice, from across the real axis, or ill-conditioned: it may be multiple.
            if twins or (guess.imag and not root.s.imag) or root.ill_conditioned:
                room = min((abs(r.s - root.s) for r in self.roots), default=math.inf) / 3
                root = max([root, *twins], key=lambda r: r.error)
                root = self._matrix.resolve_cluster(root, room)
            self.roots.append(root)
        self.roots.sort(key=lambda root: -root.s.real)

    def _slid_to_free_mode(self, guess: complex, root: Root) -> bool:
        """The models lack the free modes, so a guess that starts on one is a further root."""
        there = (np.abs(self._free - root.s) <= 3 * root.error_radius).any()
        return bool(there and abs(guess - root.s) > 30 * root.error_radius)

    def right_of(self, line: float) -> tuple[Root, ...]:
        return tuple(root for root in self.roots if root.s.real > line)

    def number_right_of(self, line: float) -> int:
        return sum(root.with_mirror for root in self.right_of(line))

    def gap(self, count: int, floor: float) -> tuple[float, float] | None:
        """A clear interval of real parts above `floor`, with `count` roots or more to its right."""
        for index in range(count - 1, len(self.roots)):
            root = self.roots[index]
            below = max([floor, *(r.s.real for r in self.roots[index + 1 :])])
            if root.s.real - below > 1e-7 * abs(root.s) + 6 * root.error_radius:
                return below, root.s.real
        return None


def _delayed_spectrum(prepared: PreparedLoop, count: int) -> Spectrum:
    """Refine a model's eigenvalues until they are as many as the argument principle counts."""
    reached, proved = RootSet(prepared.loop), math.inf
    for order in _ORDERS:
        if order > _ORDERS[0] and prepared.size_of_order(order) > _LARGEST_RETRY:
            break
        guesses, gap, taken = _guesses(prepared.guesses_of_order(order)), None, 0
        while gap is None and taken < len(guesses):
            reached.refine(guesses[taken : taken + 1])
            taken += 1
            gap = reached.gap(count, guesses[taken].real if taken < len(guesses) else -math.inf)
        gap = gap or reached.gap(max(len(reached.roots), 1), -math.inf)
        if gap is None:
            continue
        line, expected = _accounted_for(prepared, reached, gap, guesses[taken:], order, count)
        if reached.number_right_of(line) == expected:
            proved = min(proved, line)
        if expected is None and order > _ORDERS[1]:
            break  # a finer model does not help where the count itself is out of reach
        if proved < math.inf and (len(reached.right_of(proved)) >= count or order >= 8 * count):
            break
    if proved == math.inf and not reached.right_of(-1e-300):
        proved = _empty_half_plane(prepared, reached.roots)
    return Spectrum(reached.right_of(proved) or tuple(reached.roots), proved)


def _accounted_for(
    prepared: PreparedLoop,
    reached: RootSet,
    gap: tuple[float, float],
    guesses: ComplexArray,
    order: int,
    count: int | None,
) -> tuple[float, int | None]:
    """A line in the gap and the number of roots right of it, which Newton's method then seeks.

    If `count` roots turn up beyond the gap, the line moves there once, and spares the others.
    """
    delay = prepared.loop.longest
    line = _line_in(max(gap[0], gap[1] - 1 / delay), gap[1], prepared.poles)
    near = np.array([root.s for root in reached.roots] + list(guesses[:2]))
    expected, hints = prepared.count_right_of(line, near)
    # The model is blind beyond this frequency, but roots there stay near A's eigenvalues.
    rest = np.concatenate([guesses, _guesses(prepared.poles)])
    blind = (rest.imag * delay > order) & (rest.real > line - 3 / delay)
    most = _BLIND_GUESSES if order > FIRST_ORDER else _FIRST_BLIND_GUESSES
    for guess in np.concatenate([guesses[:8], hints[:16], rest[blind][:most]]):
        if reached.number_right_of(line) == expected:
            break
        if count and expected and (ahead := reached.gap(count, gap[1])):
            return _accounted_for(prepared, reached, ahead, guesses, order, None)
        reached.refine([guess])
    return line, expected


def _empty_half_plane(prepared: PreparedLoop, roots: list[Root]) -> float:
    """Where the roots are too many to count, a line that none is right of; else infinity."""
    near = np.array([root.s for root in roots[:8]], dtype=complex)
    for share in (0.99, 0.9, 0.5, 0.0) if roots else (0.0,):
        line = share * roots[0].s.real if share else 0.0
        if prepared.count_right_of(line, near).number == 0:
            return line
    return math.inf


def _line_in(low: float, high: float, poles: ComplexArray) -> float:
    """A place in the interval that is far from its ends and from A's eigenvalues.

    If the interval's top is left of the axis, so is the line, which then proves stability. It is a
    round number, so that loops which differ only in their delays can share its samples.
    """
    inside = poles.real[(poles.real > low) & (poles.real < high)]
    edges = np.sort(np.concatenate([[low, high], inside]))
    widest = np.argmax(np.diff(edges))
    low, high = edges[widest : widest + 2].tolist()
    unit = 2.0 ** math.floor(math.log2(high - low) - 1)
    return float(unit * round((low + high) / 2 / unit))
