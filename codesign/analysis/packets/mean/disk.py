"""The mean loop's disk margins: it bears any constant complex factor in the disk on each input."""

import math

import numpy as np

from codesign.analysis.frequency import Memo
from codesign.analysis.margins import DiskMargin, StructuredGain, balancing, scaled
from codesign.analysis.packets.mean.circle import Circle
from codesign.analysis.packets.mean.loop import MeanLoop
from codesign.analysis.packets.solvers import groups_of
from codesign.base import ComplexArray, Indices, Matrix

# All chosen. They only narrow the error.
_PHASE_ROUNDS, _MIXING_ROUNDS = 30, 3
_WORTH_MIXING = 1e-3  # the margin's relative error
_FLOOR = 1e-3  # of a block's trace, which keeps its mixing well conditioned


class DiskGain(StructuredGain):
    """mu of M = I/2 - T, for one complex factor on all the stretches of each of these inputs.

    Any diagonal scaling commutes with such factors, so each stretch is given its own.
    """

    line: Circle

    def __init__(self, circle: Circle, owners: Indices, inputs: Indices) -> None:
        self._stretches = np.flatnonzero(np.isin(owners, inputs))
        self._owners = np.unique(owners[self._stretches], return_inverse=True)[1]
        super().__init__(circle, len(self._stretches))
        # What leads only one way moves no root. The frequencies are in no special place.
        some = np.abs(circle.response(np.sqrt([0.002, 2.0]) / circle.period)).sum(axis=0)
        groups = groups_of(some[np.ix_(self._stretches, self._stretches)])
        self._circular = groups[:, None] == groups

    def responses(self, omega: Matrix) -> ComplexArray:
        own = self.line.response(omega)[..., self._stretches[:, None], self._stretches]
        return np.asarray(own * self._circular + np.eye(len(self._stretches)) / 2)

    def worst_factors(self, omega: float) -> ComplexArray:
        """The least d found, one for each input, that puts a root at this frequency."""
        from scipy.linalg import eig

        M, owners = self.responses(np.array([omega]))[0], self._owners
        phases = np.ones(owners.max() + 1, dtype=complex)
        if len(phases) > 1:
            np.put(phases, owners, np.exp(1j * np.angle(super().worst_factors(omega))))
        best, step = (0j, phases, np.zeros(len(phases))), 1.0
        for _ in range(_PHASE_ROUNDS if len(phases) > 1 else 1):
            values, left, right = eig(M * phases[owners], left=True)
            top = int(np.abs(values).argmax())
            if abs(values[top]) > abs(best[0]):
                shares = np.zeros(len(phases), dtype=complex)
                np.add.at(shares, owners, left[:, top].conj() * right[:, top])
                # At the best phases, every input's share in the eigenvalue is real.
                turn = -(shares * shares.sum().conj()).imag
                best = values[top], phases, turn / (np.abs(shares * shares.sum()).max() or 1.0)
            else:
                step /= 2
            if step * np.abs(best[2]).max() < 1e-3:
                break
            phases = best[1] * np.exp(1j * step * best[2])
        return -best[1] / best[0] if best[0] else np.full(len(phases), complex(math.inf))

    def curve(self) -> tuple[Matrix, Matrix]:
        """Frequencies from well below the slowest root to half the sampling rate, and 1 / mu."""
        edges = self.line.edges
        return self._curve(edges[1] / 10, edges[-1], 100)


class _MixedGain(DiskGain):
    """Any mixing of one input's stretches commutes with the factors too.

    That matters where a fast mode turns within a period. Each block is balanced in turn, as in
    Osborne's method.
    """

    def __init__(self, circle: Circle, owners: Indices, inputs: Indices) -> None:
        super().__init__(circle, owners, inputs)
        self._mixings = Memo(self._mixing, circle.batch)

    def _mixing(self, omega: Matrix) -> ComplexArray:
        """The similarity and its inverse."""
        unit = np.eye(len(self._owners))
        T = super().responses(omega) - unit / 2
        logs = balancing(T)[..., None]
        T, S, back = scaled(T, logs[..., 0]), np.exp(logs) * unit + 0j, np.exp(-logs) * unit + 0j
        for owner in np.tile(np.unique(self._owners), _MIXING_ROUNDS):
            own = np.flatnonzero(self._owners == owner)
            rows, columns = T[:, own], T[:, :, own]
            R, C = (
                G + (_FLOOR * np.trace(G, 0, 1, 2)[:, None, None] + 1e-30) * np.eye(len(own))
                for G in (rows @ rows.conj().mT, columns.conj().mT @ columns)
            )
            root, inverse = _roots(R)
            D, D_inverse = _roots(inverse @ _roots(root @ C @ root)[0] @ inverse)
            T[:, own], S[:, own] = D @ rows, D @ S[:, own]
            T[:, :, own], back[:, :, own] = T[:, :, own] @ D_inverse, back[:, :, own] @ D_inverse
        return np.stack([S, back], axis=1)

    def _mixed(self, omega: Matrix, at: Matrix) -> ComplexArray:
        both = self._mixings(at)
        return np.asarray(both[..., 0, :, :] @ super().responses(omega) @ both[..., 1, :, :])

    def responses(self, omega: Matrix) -> ComplexArray:
        return self._mixed(omega, omega)

    def along(self, spans: Matrix) -> ComplexArray:
        logs = np.array([self._logs[middle] for middle in spans[:, 1].tolist()])
        return scaled(self._mixed(spans, spans[:, 1:2]), logs[:, None])


def _roots(stack: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The square root of each positive definite matrix, and its inverse."""
    values, vectors = np.linalg.eigh(stack)
    root, back = np.sqrt(values)[:, None], vectors.conj().mT
    return (vectors * root) @ back, (vectors / root) @ back


def disk_margin(
    circle: Circle, loop: MeanLoop, inputs: Indices, against: float | None = None
) -> DiskMargin:
    """That of these inputs at once. `circle` is the loop's at its inputs."""
    owners = loop.owners[np.isin(loop.owners, inputs)]
    if not len(owners):
        return DiskMargin(2.0, 0.0, 0.0, math.inf)
    disk = DiskGain(circle, loop.owners, inputs).margin(against)
    enough = (
        disk.error <= _WORTH_MIXING * disk.margin if against is None else disk.margin >= against
    )
    if enough or len(set(owners)) == len(owners):
        return disk
    mixed = _MixedGain(circle, loop.owners, inputs).margin(against)
    best, most = (
        max(disk, mixed, key=lambda d: d.margin),
        min(d.margin + d.error for d in (disk, mixed)),
    )
    reached = max(d.margin + d.tolerance for d in (disk, mixed))
    error = max(most - best.margin, 0.0)
    return DiskMargin(best.margin, error, min(reached - best.margin, error), best.frequency)
