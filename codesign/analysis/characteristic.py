"""The characteristic matrix of the true loop, and Newton's method on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from codesign.analysis.lyapunov import EPS
from codesign.analysis.response import coupling
from codesign.model.loop import Loop
from codesign.model.values import ComplexArray, Matrix

_MAX_NEWTON_STEPS = 60  # a double root gains one bit a step
_MAX_EXPONENT = 200.0  # exp(-s tau) beyond this is too near overflow
_CIRCLE_POINTS = 32


class Root(NamedTuple):
    """A root with Im s >= 0. `participation` gives each state's share in it, and sums to 1."""

    s: complex
    error: float
    participation: Matrix
    multiplicity: int = 1

    @property
    def with_mirror(self) -> int:
        """How many roots it stands for, with its mirror image."""
        return self.multiplicity * (2 if self.s.imag else 1)


class Characteristic:
    """Delta(s) = sI - A + B Kd exp(-s tau_d) + B Ko exp(-s tau_o), singular at the roots."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._identity = loop, np.eye(loop.plant.n)
        self._local, self._remote = loop.plant.B @ loop.Kd, loop.plant.B @ loop.Ko
        self._coupling = coupling(loop)

    def at(self, s: complex) -> tuple[ComplexArray, ComplexArray]:
        """Delta(s) and its derivative."""
        loop = self._loop
        local, remote = (
            self._local * np.exp(-s * loop.tau_d),
            self._remote * np.exp(-s * loop.tau_o),
        )
        return (
            s * self._identity - loop.plant.A + local + remote,
            self._identity - loop.tau_d * local - loop.tau_o * remote,
        )

    def refine(self, guess: complex) -> Root | None:
        """Newton's method with both null vectors. None if it does not reach a root."""
        s, last_step = complex(guess), math.inf
        right = left = np.exp(1j * np.arange(len(self._identity)) ** 1.5)  # any generic vector
        for _ in range(_MAX_NEWTON_STEPS):
            if not np.isfinite(s) or -s.real * self._loop.tau_o > _MAX_EXPONENT:
                return None
            delta, slope = self.at(s)
            right, left = _null_vectors(delta, slope, right, left)
            size = abs(s) + float(np.abs(left) @ self._coupling @ np.abs(right))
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
                s, error = s if stalled else s - step, rounding + abs(step)
                share = np.abs(left * right) + EPS * np.abs(right)
                return Root(_upper(s, error), error, share / share.sum())
            s, last_step = s - step, abs(step)
        return None

    def resolve_cluster(self, root: Root, radius: float) -> Root:
        """Count the roots in a small circle about one, by contour integrals, and centre on them."""
        centre = _upper(root.s, radius)
        turn = np.exp(2j * np.pi * (np.arange(_CIRCLE_POINTS) + 0.5) / _CIRCLE_POINTS)
        try:
            slopes = [np.trace(np.linalg.solve(*self.at(centre + radius * z))) for z in turn]
        except np.linalg.LinAlgError:
            return root
        weights = radius * turn * np.array(slopes) / _CIRCLE_POINTS
        count = round(weights.sum().real)
        if count < 2 or abs(weights.sum() - count) > 0.1:
            return root
        mean = weights @ turn / count
        spread = max(abs(weights @ (turn - mean) ** k) ** (1 / k) for k in range(2, count + 1))
        error = max(root.error, radius * spread)
        return Root(_upper(centre + radius * mean, error), error, root.participation, count)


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
