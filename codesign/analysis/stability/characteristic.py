"""The characteristic matrix of the true loop, and Newton's method on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from codesign.analysis.equivalents import coupling
from codesign.base import EPS, ComplexArray, Indices, Matrix
from codesign.model import Loop

_MAX_NEWTON_STEPS = 60  # a double root gains one bit a step
_FOLLOWING_STEPS = 5
_MAX_EXPONENT = 200.0  # exp(-s tau) beyond this is too near overflow
_CIRCLE_POINTS = 32
_LEAST_RATE = 1e-5  # chosen: below this, Newton's first-order error bound is not to be trusted


class Root(NamedTuple):
    """A root with Im s >= 0. `participation` gives each state's share in it, and sums to 1.

    An `ill_conditioned` root is defective or nearly so. Its error is the radius of the whole region
    in which rounding could put it, and so needs no further safety factor.
    """

    s: complex
    error: float
    participation: Matrix
    multiplicity: int = 1
    ill_conditioned: bool = False

    @property
    def error_radius(self) -> float:
        """How far from `s` the true root could lie."""
        return self.error * (1 if self.ill_conditioned else 10)

    def among(self, states: Indices, n: int) -> "Root":
        """A part's root as that of the whole loop, in whose n states the part has these."""
        shares = np.zeros(n)
        shares[states] = self.participation
        return self._replace(participation=shares)

    @property
    def with_mirror(self) -> int:
        """How many roots it stands for, with its mirror image."""
        return self.multiplicity * (2 if self.s.imag else 1)


class Characteristic:
    """Delta(s) = sI - A + B sum_k K_k exp(-s tau_k), singular at the roots."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._identity = loop, np.eye(loop.plant.n)
        self._rows = np.array([loop.rows, -loop.delays[:, None] * loop.rows])
        self._coupling = coupling(loop)
        self._generic = np.exp(1j * np.arange(loop.plant.n) ** 1.5)  # in no special direction

    def at(self, s: complex) -> tuple[ComplexArray, ComplexArray]:
        """Delta(s) and its derivative."""
        loop = self._loop
        gains = loop.by_input(self._rows * np.exp(-complex(s) * loop.delays)[:, None])
        delta, slope = (loop.plant.B @ np.ascontiguousarray(gains).view(float)).view(complex)
        return delta + (s * self._identity - loop.plant.A), slope + self._identity

    def refine(self, guess: complex) -> Root | None:
        """Newton's method with both null vectors. None if it does not reach a root."""
        s, last_step = complex(guess), math.inf
        right = left = self._generic
        for _ in range(_MAX_NEWTON_STEPS):
            if not np.isfinite(s) or -s.real * self._loop.longest > _MAX_EXPONENT:
                return None
            delta, slope = self.at(s)
            right, left = _null_vectors(delta, slope, right, left)
            size = self._size(s, right, left)
            rate = complex(left.conj() @ slope @ right)
            # The first-order bound has no meaning at a defective root; sqrt(EPS) takes over.
            rounding = 10 * EPS * size / max(abs(rate), math.sqrt(EPS))
            residual = complex(left.conj() @ delta @ right)
            exact = abs(residual) <= EPS * size / 10
            if not (rate or exact):
                return None
            step = 0j if exact else residual / rate
            stalled = abs(step) >= last_step and abs(residual) <= 100 * EPS * size
            if abs(step) <= rounding or stalled:
                ill_conditioned = stalled or abs(rate) < _LEAST_RATE
                error = self._blur(s, 10) if ill_conditioned else rounding + abs(step)
                share = np.abs(left * right) + EPS * np.abs(right)
                return Root(
                    _upper(s if ill_conditioned else s - step, error),
                    error,
                    share / share.sum(),
                    1,
                    ill_conditioned,
                )
            s, last_step = s - step, abs(step)
        return None

    def follow(self, guess: complex) -> tuple[complex, ComplexArray, ComplexArray]:
        """A simple root near the guess, quickly and with no bound on its error.

        Also returns vectors such that a change dK in K(s) moves it by left' dK right.
        """
        s, right, left = complex(guess), self._generic, self._generic
        for _ in range(_FOLLOWING_STEPS):
            delta, slope = self.at(s)
            right, left = _null_vectors(delta, slope, right, left)
            rate = complex(left.conj() @ slope @ right) or EPS
            step = complex(left.conj() @ delta @ right) / rate
            s -= step / max(abs(step) * self._loop.longest, 1.0)
            if abs(step) <= 1e-4 * abs(s):  # the step just taken leaves about its square
                break
        return s, np.asarray(-(left.conj() @ self._loop.plant.B) / rate, dtype=complex), right

    def as_root(self, eigenvalue: complex) -> Root:
        """An eigenvalue that Newton's method could not sharpen, as an ill-conditioned root."""
        n = len(self._identity)
        return Root(
            complex(eigenvalue), self._blur(eigenvalue, 10), np.full(n, 1 / n), ill_conditioned=True
        )

    def _size(self, s: complex, right: ComplexArray, left: ComplexArray) -> float:
        """The size of the terms that cancel in left* Delta right, which sets its rounding error."""
        return abs(s) + float(np.abs(left) @ self._coupling @ np.abs(right))

    def _blur(self, s: complex, roundings: float) -> float:
        """The least radius about s at which Delta is so many roundings away from singular."""

        def clear(z: complex) -> bool:
            lefts, singular, rights = np.linalg.svd(self.at(z)[0])
            return bool(singular[-1] > roundings * EPS * self._size(z, rights[-1], lefts[:, -1]))

        radius = 1e-13 * (abs(s) or float(self._coupling.max()) or 1.0)
        while radius * self._loop.longest < 10 and not all(
            clear(s + radius * 1j**k) for k in range(4)
        ):
            radius *= 2
        return radius

    def resolve_cluster(self, root: Root, room: float) -> Root:
        """Count the roots in a small circle about one, by contour integrals, and centre on them."""
        wide = (
            max(3 * root.error, self._blur(root.s, 1e5))
            if root.ill_conditioned
            else 300 * root.error
        )
        radius = min(wide, room)
        centre = _upper(root.s, radius)
        turn = np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)

        def shares(turn: ComplexArray) -> ComplexArray:
            slopes = [np.trace(np.linalg.solve(*self.at(centre + radius * z))) for z in turn]
            return np.asarray(radius * turn * np.array(slopes) / len(turn))

        try:
            # Most are a simple root reached twice, which three points show.
            if (
                not root.ill_conditioned
                and abs(shares(1j * np.exp(2j * np.pi * np.arange(3) / 3)).sum() - 1) < 0.01
            ):
                return root
            weights = shares(turn)
        except np.linalg.LinAlgError:
            return root
        count = round(weights.sum().real)
        if count < 2 or abs(weights.sum() - count) > 0.1:
            return root
        mean = weights @ turn / count
        spread = max(abs(weights @ (turn - mean) ** k) ** (1 / k) for k in range(2, count + 1))
        s = centre + radius * mean
        error = max(self._blur(s, 10) if root.ill_conditioned else root.error, radius * spread)
        return root._replace(s=_upper(s, error), error=error, multiplicity=count)


def _upper(s: complex, error: float) -> complex:
    return complex(s.real, abs(s.imag) if abs(s.imag) > error else 0.0)


def _null_vectors(
    delta: ComplexArray, slope: ComplexArray, right: ComplexArray, left: ComplexArray
) -> tuple[ComplexArray, ComplexArray]:
    """Two rounds of inverse iteration on each side, from one factorisation."""
    lu, pivots, _ = lapack.zgetrf(delta)
    least = EPS**2 * (float(np.abs(lu).max()) or 1.0)
    np.fill_diagonal(lu, np.where(np.abs(lu.diagonal()) < least, least, lu.diagonal()))
    for _ in range(2):
        right = _unit(lapack.zgetrs(lu, pivots, slope @ right)[0], right)
        left = _unit(lapack.zgetrs(lu, pivots, slope.conj().T @ left, trans=2)[0], left)
    return right, left


def _unit(vector: ComplexArray, fallback: ComplexArray) -> ComplexArray:
    largest = np.abs(vector).max()
    vector = vector / largest if 0 < largest < math.inf else fallback
    return np.asarray(vector / np.linalg.norm(vector))
