"""A sketch's loop with constant delays, solved without the product by Pade's approximation."""

from functools import cache
from itertools import combinations
from math import ceil, comb, perm

import numpy as np
from scipy.integrate import trapezoid
from scipy.linalg import block_diag, expm, solve_continuous_lyapunov

from tests.combinations.wiring import STEP, beside_free_modes, widened, wiring

_ORDER = 8
_DENOMINATOR = [comb(_ORDER, k) / perm(2 * _ORDER, k) for k in range(_ORDER, -1, -1)]
_LONGEST_PIECE = 1.5  # of a delay: a far margin may span two cycles, which that order cannot follow
_ON_AXIS = 1e-6  # rounding splits a double root at the origin by about 1e-8


@cache
def _unit_delay():
    """Pade's approximation of exp(-s), as a chain of all-pass sections of second order."""
    A, B, C = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0))
    for pole in (pole for pole in np.roots(_DENOMINATOR) if pole.imag > 0):
        a = np.array([[2 * pole.real, abs(pole)], [-abs(pole), 0]])
        b = np.array([[2 * np.sqrt(-pole.real)], [0]])
        A = np.block([[A, np.zeros((len(A), 2))], [b @ C, a]])
        B, C = np.vstack([B, b]), np.hstack([C, -b.T])
    return A, B, C


def _energy_between(*delays):
    """That of the difference of two steps behind Pade's delays. With true ones it is their gap."""
    omega = np.geomspace(1e-3, 1e7, 1000)
    one, other = (np.angle(np.polyval(_DENOMINATOR, 1j * omega * delay)) for delay in delays)
    return trapezoid(4 * np.sin(one - other) ** 2 / omega, np.log(omega)) / np.pi


class Ideal:
    """x' = A x + B u + Bw w and u = -K x, with the delays among the states.

    The declared free modes are taken out, as far as the closed loop leaves them alone.
    """

    def __init__(self, loop):
        wired = wiring(loop)
        A, (B, Bw, _) = wired.front.A, wired.inputs(loop)
        K, dead = np.zeros(B.T.shape), np.broadcast_to(loop.keys.get("input_delay", 0), loop.nodes)
        self._steps = [(0.0, loop.Cz @ loop.Bw)]
        for target, reading in np.argwhere(wired.law.D):
            row, delay = wired.front.C[[reading]], loop.delay(wired.nodes[reading], target)
            delay += dead[target] + wired.output_delay[reading]
            self._steps.append((delay, -loop.Dz[:, [target]] @ row @ Bw))
            row = widened(row, len(A))
            pieces = ceil(delay / _LONGEST_PIECE)
            for _ in range(pieces):
                a, b, c = _unit_delay()
                A = block_diag(A, a * pieces / delay)
                A[-_ORDER:, :-_ORDER] = b * pieces / delay @ row
                K, row = widened(K, len(A)), np.hstack([row, c])
            K[target] += row[0]
        B, Bw = (widened(part.T, len(A)).T for part in (B, Bw))
        rest = beside_free_modes(loop, A - B @ K, lambda rate: rate, lambda modes: True)
        self.A, self.B, self.Bw, self.K = rest.T @ A @ rest, rest.T @ B, rest.T @ Bw, K @ rest
        self.output = (widened(loop.Cz, len(A)) - loop.Dz @ K) @ rest
        self._watched = widened(loop.Cz, len(A)) @ rest
        self.closed = self.A - self.B @ self.K
        self.roots = np.linalg.eigvals(self.closed)
        self.abscissa = self.roots.real.max()
        self.stable, self.decays = bool(self.abscissa < -_ON_AXIS), bool(self.abscissa < 0)

    @property
    def J(self):
        """With what Pade's delays miss at high frequencies, where z is a sum of delayed steps."""
        if not self.stable:
            return np.inf
        missed = sum(
            np.vdot(one, other) * (_energy_between(early, late) - abs(late - early))
            for (early, one), (late, other) in combinations(self._steps, 2)
        )
        moments = solve_continuous_lyapunov(self.closed, -self.Bw @ self.Bw.T)
        return np.trace(self.output @ moments @ self.output.T) + missed

    def least_damping(self, band):
        ringing = self.roots[(self.roots.imag > 1e-5) & (self.roots.imag <= band)]
        return (-ringing.real / np.abs(ringing)).min(initial=1.0)

    def step_peaks(self, w, duration):
        """The largest size of Cz x, and of u, under a constant w."""
        n, count = len(self.A), ceil(duration / STEP)
        flow = expm(np.pad(np.c_[self.closed, self.Bw @ w], ((0, 1), (0, 0))) * duration / count)
        path = [np.eye(n + 1)[-1]]
        for _ in range(count):
            path.append(flow @ path[-1])
        return [np.abs(np.array(path)[:, :n] @ rows.T).max() for rows in (self._watched, self.K)]

    def _response(self, omega, into, out):
        s = 1j * np.atleast_1d(omega)[:, None, None]
        return out @ np.linalg.solve(s * np.eye(len(self.A)) - self.closed, into[None])

    def balanced_sensitivity(self, omega):
        return np.eye(len(self.K)) / 2 - self._response(omega, self.B, self.K)

    def disturbance_gain(self, omega):
        return np.linalg.norm(self._response(omega, self.Bw, self.output), 2, axis=(1, 2))
