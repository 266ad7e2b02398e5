"""The mean loop's roots s = log(z) / period, each at the harmonic that holds most of its energy."""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import eig, lapack, rsf2csf, schur

from codesign.analysis.margins import Damping, damping_ratio
from codesign.analysis.packets.mean.loop import MeanLoop
from codesign.analysis.packets.solvers import groups_of
from codesign.analysis.response import back_substitute
from codesign.analysis.stability import Root
from codesign.base import EPS, ComplexArray, Indices, Matrix, cached_property

# All chosen.
_GONE = 1e-6  # a multiplier below this leaves too little of its mode for the next sample
_RESOLVED = 1e-4  # of a multiplier; values in flight add multipliers at 0 that rounding scatters
_SAME = 1e-4  # multipliers as close as this may be one that is repeated
_WINDOW = 1e-3  # of the sampling rate: this far off a mode, the plant's resolvent is finite


class _Eigen(NamedTuple):
    """Eigenvalues with their errors, and vectors such that left' A = z left'."""

    values: ComplexArray
    errors: Matrix
    left: ComplexArray
    right: ComplexArray

    @classmethod
    def of(cls, A: Matrix) -> "_Eigen":
        A, _, _, unit, _ = lapack.dgebal(A, scale=1, permute=0)
        values, left, right = cast(tuple[Any, Any, Any], eig(A, left=True, check_finite=False))
        rounding = 4 * EPS * float(np.linalg.norm(A))
        simple = rounding / np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), 1e-300)
        # A repeated eigenvalue moves by a root of the rounding, however parallel its vectors are.
        repeats = np.sum(np.abs(values[:, None] - values) <= _SAME, axis=1)
        errors = np.where(repeats > 1, np.minimum(simple, rounding ** (1 / repeats)), simple)
        return cls(values, errors, left.conj() / unit[:, None], right * unit[:, None])

    @classmethod
    def by_groups(cls, A: Matrix) -> "_Eigen":
        """Each vector is that of its own group of states, and 0 elsewhere."""
        groups, unit = groups_of(A), np.eye(len(A)) + 0j
        whole = cls(A.diagonal() + 0j, 4 * EPS * np.abs(A.diagonal()), unit, unit.copy())
        for group in np.flatnonzero(np.bincount(groups) > 1):
            own = np.flatnonzero(groups == group)
            block = np.ix_(own, own)
            part = cls.of(A[block])
            whole.values[own], whole.errors[own], whole.left[block], whole.right[block] = part
        return whole


def _shares_of_energy(transforms: ComplexArray) -> Matrix:
    energy = np.abs(transforms) ** 2
    return np.asarray(energy / np.maximum(energy.sum(axis=1, keepdims=True), 1e-300))


class MeanModes:
    """Those of a loop that need not be stable, without its free modes."""

    def __init__(self, loop: MeanLoop) -> None:
        self.loop, A = loop, loop.lifted.following[:, : loop.size]
        self._whole = _Eigen.by_groups(A)
        own = self._whole if loop.pin is None else _Eigen.by_groups(loop.pinned(A))
        size = np.abs(own.values)
        sharp = (own.errors < _RESOLVED * size) | (size > 0.5) & (own.errors < 0.01)
        kept = (own.values.imag >= 0) & (size > _GONE) & sharp
        self.multipliers: ComplexArray = own.values[kept]
        self._errors = own.errors[kept]
        self._blurred = float(size[~sharp].max(initial=0.0))
        self._places: Indices = np.flatnonzero(kept)
        if loop.pin is not None:
            self._places = np.abs(self.multipliers[:, None] - self._whole.values).argmin(axis=1)

    @cached_property
    def _coupled(self) -> _Eigen:
        return _Eigen.of(self.loop.lifted.following[:, : self.loop.size])

    def vectors(self, index: int) -> tuple[ComplexArray, ComplexArray]:
        """The left and the right one of a multiplier or, if groups share it, of its own group."""
        eigen, place = self._coupled, self._places[index]
        nearest = np.abs(eigen.values - self.multipliers[index]).argmin()
        eigen, place = (
            (eigen, nearest) if eigen.errors[nearest] < _SAME**2 else (self._whole, place)
        )
        return eigen.left[:, place], eigen.right[:, place]

    @cached_property
    def _plant(self) -> tuple[ComplexArray, ComplexArray, Matrix]:
        A, _, _, unit, _ = lapack.dgebal(self.loop.plant.A, scale=1, permute=0)
        return *rsf2csf(*schur(A)), unit

    @cached_property
    def _harmonics(self) -> Matrix:
        """Those that the readings can stir, and those at which the plant rings."""
        turns = np.abs(self._plant[0].diagonal().imag) * self.loop.period / (2 * math.pi)
        near = np.unique([*range(len(self.loop.reads) + 1), *np.floor(turns), *np.ceil(turns)])
        return np.append(near, -near[1:])

    def root(self, index: int) -> Root:
        """It is the mirror image of the multiplier's own if its harmonic is negative."""
        return self.signed_root(index)[0]

    def signed_root(self, index: int) -> tuple[Root, bool]:
        """The root, and whether it is that mirror image."""
        loop, z, place = self.loop, self.multipliers[index], self._places[index]
        left, right = self._whole.left[:, place], self._whole.right[:, place]
        n, period = loop.plant.n, loop.period
        shares, discrete = np.split(np.abs(left * right), [n])
        harmonics = (np.log(complex(z.real, abs(z.imag))) + 2j * np.pi * self._harmonics) / period
        of_x, of_u = map(_shares_of_energy, self._transforms(right, harmonics + _WINDOW / period))
        # Each state counts by its participation, so that its unit does not matter. The discrete
        # ones show between the samples only through the inputs.
        held = shares @ of_x + discrete.sum() * of_u.sum(axis=0) / max(of_u.sum(), 1.0)
        shares = shares * (shares.sum() > EPS * discrete.sum())
        s = complex(harmonics[np.argmax(held >= (1 - 1e-6) * held.max())])
        shares = shares.reshape(loop.copies, -1).sum(axis=0) / (shares.sum() or 1.0)
        error = float(self._errors[index] / abs(z) / period)
        return Root(complex(s.real, abs(s.imag)), error, shares), s.imag < 0

    def _transforms(
        self, state: ComplexArray, s: ComplexArray
    ) -> tuple[ComplexArray, ComplexArray]:
        """The integrals of x and u times exp(-s t), over the period that begins in this state."""
        loop, lifted, (T, Z, unit) = self.loop, self.loop.lifted, self._plant
        plant, size = loop.plant, loop.size
        levels = np.append(state[size - plant.m :], lifted.commands[:, :size] @ state)
        lengths, places = map(np.array, zip(*loop.pieces(0.0, loop.period), strict=True))
        decay = np.exp(-np.append(0.0, np.cumsum(lengths))[:, None] * s)
        u = levels[places].T @ -np.diff(decay, axis=0) / s
        ends = state[: plant.n, None] - np.outer(lifted.reached[:, :size] @ state, decay[-1])
        forcing = Z.conj().T @ ((plant.B @ u + ends) / unit[:, None])
        return Z @ back_substitute(T, s, forcing[:, :, None])[:, :, 0], u

    def least_ratios(self, band: float) -> Matrix:
        """For each multiplier, a damping ratio that no harmonic within the band is below."""
        rate = np.log(np.abs(self.multipliers)) / self.loop.period
        top = min(band, (2 * self._harmonics.max() + 1) * math.pi / self.loop.period)
        return np.where(rate < 0, -rate / np.hypot(rate, top), -1.0)

    def _rung_out(self) -> list[Root]:
        """The plant's own modes that die between two samples, where no feedback can move them."""
        plant, copies = self.loop.plant, self.loop.copies
        poles = self._plant[0].diagonal()
        if not np.any((poles.imag > 0) & (poles.real * self.loop.period < math.log(_GONE))):
            return []
        own = _Eigen.by_groups(plant.A[: plant.n // copies, : plant.n // copies])
        gone = (own.values.imag > own.errors) & (
            own.values.real * self.loop.period < math.log(_GONE)
        )
        shares = np.abs(own.left * own.right).T
        return [
            Root(complex(own.values[k]), float(own.errors[k]), shares[k] / (shares[k].sum() or 1.0))
            for k in np.flatnonzero(gone)
        ]

    def least_damped(self, band: float, count: int) -> Damping:
        def ranked(roots: list[Root]) -> list[Root]:
            inside = (root for root in roots if root.error < root.s.imag <= band)
            return sorted(inside, key=lambda root: damping_ratio(root.s))[:count]

        roots, bounds = ranked(self._rung_out()), self.least_ratios(band)
        for index in np.argsort(bounds).tolist():
            if len(roots) == count and bounds[index] >= damping_ratio(roots[-1].s):
                break
            roots = ranked([*roots, self.root(index)])
        proved = damping_ratio(roots[-1].s) if len(roots) == count else 1.0
        if self._blurred > _GONE:
            rate = math.log(self._blurred) / self.loop.period
            proved = min(
                proved, damping_ratio(complex(rate, min(band, math.pi / self.loop.period)))
            )
        return Damping(band, tuple(roots), proved)
