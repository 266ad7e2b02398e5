"""Modes that are no fault although they do not decay: neither the cost nor the gain sees them."""

from typing import NamedTuple

import numpy as np

from codesign.base import EPS, ComplexArray, Indices, Matrix

EXACT = 1e-10  # chosen: a share below this is rounding, whatever the data's own noise
ROUNDING = 1e3 * EPS  # chosen: what a sum of a few hundred terms may lose


class Modes(NamedTuple):
    """The motions x(t) = basis exp(rate t) a, for any a. `basis` is n x f and `rate` is f x f.

    `rate` is 0 for a common angle, and nilpotent for a formation's position and speed. Only the
    copies of a dynamic controller's own unstable poles give it other eigenvalues.
    """

    basis: Matrix
    rate: Matrix

    @classmethod
    def none(cls, n: int) -> "Modes":
        return cls(np.zeros((n, 0)), np.zeros((0, 0)))

    @property
    def size(self) -> int:
        return len(self.rate)

    @property
    def eigenvalues(self) -> ComplexArray:
        return np.linalg.eigvals(self.rate).astype(complex)

    @property
    def pivots(self) -> Indices:
        """f states that fix the motion: every other state can be taken relative to them."""
        from scipy.linalg import qr

        return np.asarray(qr(self.basis.T, mode="r", pivoting=True)[1][: self.size], dtype=np.intp)

    @property
    def relative(self) -> Matrix:
        """The projection that takes each state relative to the pivots, and so ignores the modes."""
        projection = np.eye(len(self.basis))
        if self.size:
            pivots = self.pivots
            projection[:, pivots] -= self.basis @ np.linalg.inv(self.basis[pivots])
            projection[pivots] = 0.0
        return projection

    def earlier(self, delays: Matrix) -> Matrix:
        """exp(-rate delay) for each delay, stacked."""
        if not self.rate.any():
            return np.broadcast_to(np.eye(self.size), (len(delays), *self.rate.shape))
        from scipy.linalg import expm

        return np.asarray(expm(-delays[:, None, None] * self.rate))

    def unseen_by(self, view: Matrix, tolerance: float = EXACT) -> "Modes":
        """The motions that `view`, whose rows act on a and have a size of about 1, never sees."""
        kept = null_space(view, tolerance)
        rate = self.rate / (np.linalg.norm(self.rate) or 1.0)
        while 0 < kept.shape[1] < self.size:
            staying = null_space(rate @ kept - kept @ (kept.T @ rate @ kept), tolerance)
            if staying.shape[1] == kept.shape[1]:
                break
            kept = kept @ staying
        if kept.shape[1] == self.size:
            return self
        within = without_rounding(kept.T @ self.rate @ kept, np.linalg.norm(self.rate))
        size = np.abs(self.basis).sum(axis=1, keepdims=True)
        return Modes(without_rounding(self.basis @ kept, size), within)

    def unseen_by_rows(self, rows: Matrix) -> "Modes":
        """The motions that each of these rows, which act on the states, sees only by rounding."""
        if not self.size:
            return self
        size = np.linalg.norm(np.abs(rows) @ np.abs(self.basis), axis=1, keepdims=True)
        return self.unseen_by(rows @ self.basis / np.where(size > 0, size, 1.0))

    def mapped(self, image: Matrix, rank: int) -> "Modes":
        """The motions in other states, where the basis becomes `image`, of that rank."""
        if not rank:
            return Modes.none(len(image))
        kept = np.linalg.svd(image, full_matrices=False)[2][:rank].T
        rate = without_rounding(kept.T @ self.rate @ kept, np.linalg.norm(self.rate))
        return Modes(without_rounding(image @ kept, np.abs(image) @ np.abs(kept)), rate)


def null_space(rows: Matrix, tolerance: float) -> Matrix:
    """An orthonormal basis of the directions that the rows shrink to below `tolerance`."""
    if not rows.any():
        return np.eye(rows.shape[1])
    _, singular, right = np.linalg.svd(rows, full_matrices=len(rows) < rows.shape[1])
    return np.asarray(right[np.count_nonzero(singular > tolerance) :].T)


def without_rounding(values: Matrix, size: Matrix | float | np.floating) -> Matrix:
    """Zero what is only rounding in terms of that size, so that structure shows."""
    return np.where(np.abs(values) > ROUNDING * size, values, 0.0)


def blinded(rows: Matrix, basis: Matrix, seen: Matrix) -> Matrix:
    """The rows less `seen` on the basis, by the least change that keeps their zeros."""
    if not seen.any():
        return rows
    rows, changed = rows.copy(), np.flatnonzero(seen.any(axis=1))
    weights = np.sqrt(np.abs(rows[changed]) / np.maximum(np.abs(basis).max(axis=1), EPS**4))
    inverses = np.linalg.pinv(weights[:, :, None] * basis, rcond=EPS**0.5)
    excess = np.einsum("tf,tfn->tn", seen[changed], inverses) * weights
    rows[changed] = without_rounding(rows[changed] - excess, np.abs(excess))
    return rows


def share_changed(before: Matrix, after: Matrix) -> float:
    """The largest change in a row, as a share of that row."""
    size = np.maximum(np.abs(before), np.abs(after)).sum(axis=1)
    return float((np.abs(after - before).sum(axis=1)[size > 0] / size[size > 0]).max(initial=0.0))


def pole_text(pole: complex) -> str:
    return f"{pole.real + 0.0:.3g}" + (f" +/- {abs(pole.imag):.3g}i" if pole.imag else "")
