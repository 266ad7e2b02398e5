"""A sketch wired up without the product, and its ideal loop solved by Pade's delays."""

from functools import cache
from itertools import combinations
from math import comb, perm
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid
from scipy.linalg import block_diag, null_space, solve_continuous_lyapunov

from codesign import Problem

_ORDER = 8
_DENOMINATOR = [comb(_ORDER, k) / perm(2 * _ORDER, k) for k in range(_ORDER, -1, -1)]
ON_AXIS = 1e-6  # rounding splits a double root at the origin by about 1e-8


class Wiring(NamedTuple):
    """The plant with its filters and controllers. Each link sends its row times the state."""

    A: np.ndarray
    B: np.ndarray
    Bw: np.ndarray
    Cz: np.ndarray
    rows: dict


def wiring(loop):
    n, p = len(loop.A), len(loop.C)
    A, signals = loop.A, []
    for numerator, (lag, _) in loop.filters:  # each is (b s + c) / (lag s + 1)
        b, c = [0.0, *numerator][-2:]
        y = np.pad(loop.C, ((0, 0), (0, len(A) - n)))
        A = np.block([[A, np.zeros((len(A), p))], [y / lag, -np.eye(p) / lag]])
        signals.append(np.hstack([b / lag * y, (c - b / lag) * np.eye(p)]))
    signals = np.vstack([_widened(part, len(A)) for part in signals or [loop.C]])
    sent = []
    for node in range(loop.nodes):
        own = _widened(signals, len(A)) * (loop.signal_node == node)[:, None]
        sent.append(loop.K @ own)
        if loop.dynamics and (loop.dynamics[1] @ own).any():
            Ak, Bk, Ck = loop.dynamics
            fed = (np.abs(Ak) + np.eye(len(Ak))) @ np.abs(Bk @ own).sum(axis=1) > 0
            A = np.block([[A, np.zeros((len(A), fed.sum()))], [Bk[fed] @ own, Ak[fed][:, fed]]])
            sent[-1] = np.hstack([sent[-1], Ck[:, fed]])
    rows = {(j, i): _widened(sent[j], len(A))[i] for j, i in loop.links}
    B, Bw = (_widened(part.T, len(A)).T for part in (loop.B, loop.Bw))
    return Wiring(A, B, Bw, _widened(loop.Cz, len(A)), rows)


def _widened(rows, size):
    return np.pad(rows, ((0, 0), (0, size - rows.shape[1])))


def flattened(loop):
    """The same loop as a problem with one static gain, and one measurement for each link."""
    A, B, Bw, Cz, rows = wiring(loop)
    sources, targets = zip(*rows, strict=True)
    gain = {"C": np.array(list(rows.values())), "K": np.eye(loop.nodes)[:, targets]}
    nodes = {"output_node": sources, "input_node": range(loop.nodes)}
    delays = {"tau_d": loop.tau_d, "tau_o": loop.tau_o}
    delays["extra_delay"] = [[*k, delay] for k, delay in loop.extra_delay.items() if k in rows]
    plant = {"A": A, "B": B, "Bw": Bw, "Cz": Cz, "Dz": loop.Dz, "free_modes": loop.drift.shape[1]}
    return Problem(**plant, **gain, **nodes, **delays, **loop.keys)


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
        A, B, Bw, Cz, rows = wiring(loop)
        K = np.zeros((loop.nodes, len(A)))
        self._kicks = [(0.0, Cz @ Bw)] + [
            (loop.delay(j, i), -np.outer(loop.Dz[:, i], row @ Bw)) for (j, i), row in rows.items()
        ]
        for (source, target), row in rows.items():
            row, delay = _widened(row[None], len(A)), loop.delay(source, target)
            if delay:
                a, b, c = _unit_delay()
                A = block_diag(A, a / delay)
                A[-_ORDER:, :-_ORDER] = b / delay @ row
                K, row = _widened(K, len(A)), np.hstack([row, c])
            K[target] += row[0]
        B, Bw = (_widened(part.T, len(A)).T for part in (B, Bw))
        rest = _beside_free_modes(A, K, loop)
        self.A, self.B, self.Bw, self.K = rest.T @ A @ rest, rest.T @ B, rest.T @ Bw, K @ rest
        self.output = (_widened(Cz, len(A)) - loop.Dz @ K) @ rest
        self.closed = self.A - self.B @ self.K
        self.roots = np.linalg.eigvals(self.closed)
        self.abscissa = self.roots.real.max()
        self.stable = bool(self.abscissa < -ON_AXIS)

    @property
    def J(self):
        """With what Pade's delays miss at high frequencies, where z is a sum of delayed steps."""
        missed = sum(
            np.vdot(one, other) * (_energy_between(early, late) - abs(late - early))
            for (early, one), (late, other) in combinations(self._kicks, 2)
        )
        moments = solve_continuous_lyapunov(self.closed, -self.Bw @ self.Bw.T)
        return np.trace(self.output @ moments @ self.output.T) + missed

    def least_damping(self, band):
        ringing = self.roots[(self.roots.imag > 1e-5) & (self.roots.imag <= band)]
        return (-ringing.real / np.abs(ringing)).min(initial=1.0)

    def _response(self, omega, into, out):
        s = 1j * np.atleast_1d(omega)[:, None, None]
        return out @ np.linalg.solve(s * np.eye(len(self.A)) - self.closed, into[None])

    def balanced_sensitivity(self, omega):
        return np.eye(len(self.K)) / 2 - self._response(omega, self.B, self.K)

    def disturbance_gain(self, omega):
        return np.linalg.norm(self._response(omega, self.Bw, self.output), 2, axis=(1, 2))


def _beside_free_modes(A, K, loop):
    """An orthonormal basis of the rest of the states."""
    n, size = len(loop.A), len(A)
    for count in range(loop.drift.shape[1], 0, -1):
        V = np.pad(loop.drift[:, :count], ((0, size - n), (0, 0)))
        rate = np.linalg.pinv(V) @ A @ V
        # The other states follow as Z, with A (V + Z) = (V + Z) rate and no input.
        motion = np.kron(np.eye(count), A) - np.kron(rate.T, np.eye(size))
        both, others = (
            np.vstack([motion, np.kron(np.eye(count), K)]),
            np.arange(size * count) % size >= n,
        )
        whole = V.T.flatten()
        whole[others] = np.linalg.lstsq(both[:, others], -both @ whole)[0]
        if np.abs(both @ whole).max() < 1e-9:
            return null_space(whole.reshape(count, size))
    return np.eye(size)
