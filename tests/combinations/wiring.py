"""A sketch wired up without the product: what is continuous, and the law that reads it."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

STEP = 0.02  # wherever a signal is looked at between events


class System(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def static(cls, D):
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    def then(self, other):
        A = block_diag(self.A, other.A)
        A[len(self.A) :, : len(self.A)] = other.B @ self.C
        B, C = np.vstack([self.B, other.B @ self.D]), np.hstack([other.D @ self.C, other.C])
        return System(A, B, C, other.D @ self.D)

    def part(self, inputs, outputs):
        """From those inputs to those outputs, with only the states that lie between."""
        B, C, D = self.B * inputs, self.C[outputs], self.D[outputs] * inputs
        paths = np.linalg.matrix_power((self.A != 0) | np.eye(len(self.A), dtype=bool), len(self.A))
        kept = paths @ B.any(axis=1) & C.any(axis=0) @ paths
        return System(self.A[kept][:, kept], B[kept], C[:, kept], D)


class Wiring(NamedTuple):
    """`front` takes [u; w; sensor noise] to the readings, and u = -`law`(readings)."""

    front: System
    law: System
    nodes: np.ndarray
    output_delay: np.ndarray

    def inputs(self, loop):
        """The columns of the front's B for u, w and the sensor noise."""
        return np.hsplit(self.front.B, np.cumsum([loop.nodes, loop.Bw.shape[1]]))


def wiring(loop, digital=False):
    """Unless the law is `digital`, all dynamics run ahead of the links, and the law is static."""
    (p, n), m = loop.C.shape, loop.nodes
    B = np.hstack([loop.B, loop.Bw, np.zeros((n, p))])
    front = System(loop.A, B, loop.C, np.eye(p, B.shape[1], B.shape[1] - p))
    nodes, late = loop.output_node, np.broadcast_to(loop.keys.get("output_delay", 0.0), p)
    law = System(*loop.dynamics, loop.K) if loop.dynamics else System.static(loop.K)
    if loop.filters:  # each is (b s + c) / (lag s + 1)
        b, c, lag = np.array([[*[0.0, *top][-2:], bottom[0]] for top, bottom in loop.filters]).T
        bank = np.diag(-1 / lag), 1 / lag[:, None], np.diag(c - b / lag), (b / lag)[:, None]
        bank = System(*(np.kron(part, np.eye(p)) for part in bank))
        if digital and "discretise" in loop.keys:
            return Wiring(front, bank.then(law), nodes, late)
        front, nodes, late = front.then(bank), np.tile(nodes, len(b)), np.tile(late, len(b))
    if digital and {"discretise", "sample_time"} & loop.keys.keys():
        return Wiring(front, law, nodes, late)
    groups = sorted(set(zip(nodes.tolist(), late.tolist(), strict=True)))
    shares = [law.part((nodes == node) & (late == delay), range(m)) for node, delay in groups]
    A, B, C, D = zip(*shares, strict=True)
    front = front.then(System(block_diag(*A), np.vstack(B), block_diag(*C), np.vstack(D)))
    used = front.C.any(axis=1)
    nodes, late = (np.repeat(column, m) for column in zip(*groups, strict=True))
    return Wiring(front, System.static(np.tile(np.eye(m), len(groups)) * used), nodes, late)


def widened(rows, size):
    return np.pad(rows, ((0, 0), (0, size - rows.shape[1])))


def beside_free_modes(loop, dynamics, moved, is_free):
    """An orthonormal basis of the states, less as many declared modes as the loop leaves alone.

    The other states follow the modes V as Z, so that dynamics (V + Z) = (V + Z) moved(rate).
    """
    n, size = len(loop.A), len(dynamics)
    for count in range(loop.drift.shape[1], 0, -1):
        V = loop.drift[:, :count]
        rate = moved(np.linalg.pinv(V) @ loop.A @ V)
        motion = np.kron(np.eye(count), dynamics) - np.kron(rate.T, np.eye(size))
        whole, others = widened(V.T, size).flatten(), np.arange(size * count) % size >= n
        whole[others] = np.linalg.lstsq(motion[:, others], -motion @ whole, rcond=None)[0]
        if np.abs(motion @ whole).max() < 1e-10 and is_free(whole.reshape(count, size).T):
            return null_space(whole.reshape(count, size))
    return np.eye(size)
