"""The mean loop's response round the unit circle."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack, rsf2csf, schur

from codesign.analysis.frequency import Memo, affordable_samples
from codesign.analysis.packets.mean.loop import Lifted, MeanLoop
from codesign.analysis.packets.solvers import groups_of
from codesign.analysis.response import back_substitute, graded_edges
from codesign.base import EPS, ComplexArray, Mask, Matrix, cached_property

_BATCH_ENTRIES = 400_000  # tuned, to stay near the cache


class _Resolvent:
    """(zI - A)^-1 = `out` (zI - T)^-1 `into`, with T upper triangular."""

    def __init__(self, A: Matrix) -> None:
        A, _, _, unit, _ = lapack.dgebal(A, scale=1, permute=0)
        groups, Z, first = groups_of(A), np.zeros(A.shape, dtype=complex), 0
        for group in range(groups.max(), -1, -1):  # one by one, so that each keeps its own roots
            own = np.flatnonzero(groups == group)
            vectors = rsf2csf(*schur(A[np.ix_(own, own)]))[1] if len(own) > 1 else 1.0
            Z[own, first : first + len(own)], first = vectors, first + len(own)
        self.T = np.triu(Z.conj().T @ A @ Z)
        self.into, self.out = Z.conj().T / unit, unit[:, None] * Z

    def right(self, z: ComplexArray, columns: ComplexArray) -> ComplexArray:
        """Times one column for each z."""
        solved = back_substitute(self.T, z, (self.into @ columns)[:, :, None])
        return np.asarray(self.out @ solved[:, :, 0])

    def left(self, z: ComplexArray, rows: ComplexArray) -> ComplexArray:
        """After one row for each z."""
        flipped = (rows @ self.out).T[::-1, :, None].copy()
        return np.asarray(
            back_substitute(self.T.T[::-1, ::-1], z, flipped)[::-1, :, 0].T @ self.into
        )


class Circle:
    """The response of a loop at z = exp(i omega period), up to half the sampling rate.

    It leads from those `columns` of the lifted loop to the `outputs`, which are maps like its own.
    """

    resolved = True

    def __init__(self, loop: MeanLoop, lifted: Lifted, outputs: Matrix, columns: slice) -> None:
        self.period, self._memory, size = loop.period, loop.memory, loop.size
        self._loop, self._lifted, self._outputs, self._columns = loop, lifted, outputs, columns
        following = loop.pinned(lifted.following)
        self._pinned = resolvent = _Resolvent(following[:, :size])
        self._T, self._B = resolvent.T, resolvent.into @ following[:, columns]
        self._C, self._D = outputs[:, :size] @ resolvent.out, outputs[:, columns]
        self.multipliers: ComplexArray = self._T.diagonal()
        self.shape = self._D.shape
        self.batch = max(_BATCH_ENTRIES // (max(size, len(outputs)) * max(self.shape[1], 1)), 6)
        self.response = Memo(self._response, self.batch)

    def _response(self, omega: Matrix) -> ComplexArray:
        X = np.repeat(self._B[:, None], len(omega), axis=1)
        back_substitute(self._T, np.exp(1j * omega * self.period), X)
        seen = (self._C @ X.reshape(len(X), -1)).reshape(len(self._C), *X.shape[1:])
        return np.asarray(seen.transpose(1, 0, 2) + self._D)

    @cached_property
    def _whole(self) -> _Resolvent:
        """With the free modes, since how they are factored out moves with the gain."""
        if self._loop.pin is None:
            return self._pinned
        return _Resolvent(self._lifted.following[:, : self._loop.size])

    def ports(
        self, omega: Matrix, left: ComplexArray, right: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """What each push adds to left' response, and the operands under the input `right`.

        All have a row for each frequency.
        """
        lifted, size, z = self._lifted, self._loop.size, np.exp(1j * omega * self.period)
        state = self._whole.right(z, lifted.following[:, self._columns] @ right.T)
        price = self._whole.left(z, left @ self._outputs[:, :size])
        return (
            price @ lifted.following[:, lifted.pushes] + left @ self._outputs[:, lifted.pushes],
            (lifted.operands[:, :size] @ state + lifted.operands[:, self._columns] @ right.T).T,
        )

    @cached_property
    def _poles(self) -> ComplexArray:
        poles = np.log(self.multipliers[np.abs(self.multipliers) > EPS]) / self.period
        return np.asarray(poles.real + 1j * np.abs(poles.imag))

    def graded(self, spacing: float) -> Matrix:
        """Frequencies with no step longer than that share of the scale on which the gain turns."""
        steps = math.ceil(math.pi * self._memory / self.period / spacing)
        return graded_edges(np.linspace(0, math.pi / self.period, steps + 1), self._poles, spacing)

    def off_zero(self, spacing: float) -> Matrix:
        """The same, with a very low frequency in place of 0, where a free mode has its pole."""
        omega = self.graded(spacing)
        return np.append(omega[1] / 100, omega[1:])

    @cached_property
    def edges(self) -> Matrix:
        return self.graded(1.0)

    def batches(self, count: int, group: int = 1) -> Iterator[slice]:
        size = self.batch // group
        return (slice(start, start + size) for start in range(0, count, size))

    def affordable(self, work: float = 0.0) -> int:
        size, (rows, columns) = len(self._T), self.shape
        return affordable_samples(size * (size / 2 + rows) * columns + work)

    def smooth(self, spans: Matrix) -> Mask:
        return np.ones(len(spans), dtype=bool)

    def coarseness(self, spans: Matrix) -> Matrix:
        distance = np.abs(1j * spans[:, 1:2] - self._poles).min(axis=1, initial=math.inf)
        return np.asarray((spans[:, 1] - spans[:, 0]) * np.maximum(1 / distance, self._memory))

    @classmethod
    def at_inputs(cls, loop: MeanLoop) -> "Circle":
        """-T = -(I + L)^-1 L on the stretches, each weighted by the root of its length."""
        lifted, weights = loop.lifted, np.sqrt(loop.lengths / loop.period)
        scale = np.ones(lifted.noise.stop)
        scale[lifted.additions] /= weights
        lifted = lifted._replace(
            following=lifted.following * scale, operands=lifted.operands * scale
        )
        return cls(loop, lifted, weights[:, None] * lifted.commands * scale, lifted.additions)
