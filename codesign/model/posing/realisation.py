"""Minimal state-space forms of transfer functions and of linear systems."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codesign.base import EPS, ComplexArray, Matrix, real_array
from codesign.errors import InputError
from codesign.model.modes import EXACT, ROUNDING, without_rounding

Fraction = tuple[Matrix, Matrix]  # numerator and denominator, in falling powers of s
_SAME_POLE = EPS**0.25  # derived: how far rounding splits a pole that is repeated four times


class Realisation(NamedTuple):
    """The system C (sI - A)^-1 B + D. It may have no states."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    @classmethod
    def of_gain(cls, D: Matrix) -> "Realisation":
        return cls(np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D)

    def on_each(self, count: int) -> "Realisation":
        """A copy for each of so many signals. Its first output comes first, for all of them."""
        return Realisation(*(np.kron(block, np.eye(count)) for block in self))

    def then(self, second: "Realisation") -> "Realisation":
        A = block_diagonal(self.A, second.A)
        A[len(self.A) :, : len(self.A)] = second.B @ self.C
        B, C = np.vstack([self.B, second.B @ self.D]), np.hstack([second.D @ self.C, second.C])
        return Realisation(A, B, C, second.D @ self.D)


def checked_fraction(
    name: str, numerator: object, denominator: object, *, excess: int = 0
) -> Fraction:
    """The numerator's degree may pass the denominator's by `excess`."""
    top, bottom = (
        _polynomial(f"the {part} of {name}", value)
        for part, value in (("numerator", numerator), ("denominator", denominator))
    )
    if not bottom.any():
        raise InputError(f"the denominator of {name} is zero")
    if len(top) > len(bottom) + excess:
        raise InputError(
            f"{name} is improper: its numerator has degree {len(top) - 1} and its denominator "
            f"{len(bottom) - 1}. Add a fast pole, as in s / (0.01 s + 1)"
        )
    return top, bottom


def _polynomial(name: str, value: object) -> Matrix:
    array = real_array(name, value)
    if array.size != max(array.shape, default=1):
        raise InputError(f"{name} must be one list of coefficients, in falling powers of s")
    return np.trim_zeros(array.ravel(), "f") if array.any() else np.zeros(1)


def realised(fractions: Sequence[Sequence[Fraction]], *, discrete: bool = False) -> Realisation:
    """A matrix of proper fractions, in the least states that keep every pole that does not decay.

    A zero may cancel such a pole in the fraction, but not in the device that the fraction stands
    for. Entries that share a pole share its state.
    """
    system = minimal(_companions(fractions))
    for j, column in enumerate(zip(*fractions, strict=True)):
        for fraction in column:
            entry = _companions([[fraction]])
            if fraction[0].any() and len(cancelled := hidden_poles(entry, discrete=discrete)):
                wanted = _unmatched(
                    lasting(np.linalg.eigvals(entry.A), discrete=discrete),
                    np.linalg.eigvals(system.A),
                )
                added = as_states(wanted[: len(cancelled)])
                B = np.outer(np.ones(len(added)), np.eye(system.B.shape[1])[j])
                system = Realisation(
                    block_diagonal(system.A, added),
                    np.vstack([system.B, B]),
                    np.pad(system.C, ((0, 0), (0, len(added)))),
                    system.D,
                )
    return system


def _companions(fractions: Sequence[Sequence[Fraction]]) -> Realisation:
    size = sum(len(bottom) - 1 for row in fractions for _, bottom in row)
    D = np.zeros((len(fractions), len(fractions[0])))
    A, B, C = np.zeros((size, size)), np.zeros((size, D.shape[1])), np.zeros((len(D), size))
    first = 0
    for i, j in np.ndindex(D.shape):
        top, bottom = fractions[i][j]
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
        D[i, j], own = top[0], slice(first, first + len(bottom) - 1)
        if len(bottom) > 1:
            A[own, own] = np.eye(len(bottom) - 1, k=-1)
            A[first, own], B[first, j] = -bottom[1:], 1.0
            C[i, own] = top[1:] - top[0] * bottom[1:]
        first = own.stop
    return Realisation(A, B, C, D)


def lasting(poles: ComplexArray | Matrix, *, discrete: bool = False) -> ComplexArray:
    """The poles that do not decay."""
    sizes = np.abs(poles)
    kept = sizes >= 1 - EXACT if discrete else poles.real >= -ROUNDING * sizes.max(initial=0.0)
    return np.asarray(poles[kept], dtype=complex)


def hidden_poles(system: Realisation, *, discrete: bool = False) -> ComplexArray:
    """The poles that do not decay, and that the minimal form lacks."""
    poles = list(np.linalg.eigvals(system.A).astype(complex))
    speed = np.abs(poles).max(initial=0.0)
    if all((abs(p) - 1 if discrete else p.real) < -_SAME_POLE * speed for p in poles):
        return np.zeros(0, dtype=complex)
    shift = discrete * np.eye(len(system.A))  # fast sampling leaves little else in A
    if len(kept := minimal(system._replace(A=system.A - shift)).A) == len(system.A):
        return np.zeros(0, dtype=complex)
    for pole in np.linalg.eigvals(kept) + discrete:
        poles.pop(int(np.argmin(np.abs(np.array(poles) - pole))))
    # Rounding splits a repeated pole by the root of itself, to either side of the edge.
    hidden, slack = np.array(poles), np.sqrt(EPS) * speed
    edge = np.exp(1j * np.angle(hidden)) if discrete else 1j * hidden.imag * (abs(hidden) > slack)
    return lasting(np.where(np.abs(hidden - edge) <= slack, edge, hidden), discrete=discrete)


def _unmatched(poles: ComplexArray, others: ComplexArray | Matrix) -> ComplexArray:
    """The poles that are left when each of the others has taken away one that equals it."""
    near = _SAME_POLE * np.abs(np.append(poles, others)).max(initial=0.0)
    for other in others:
        if len(poles) and np.abs(poles - other).min() <= near:
            poles = np.delete(poles, np.argmin(np.abs(poles - other)))
    return poles


def as_states(poles: ComplexArray) -> Matrix:
    """A real matrix with these eigenvalues, and with the mirror of each complex one."""
    upper = [p for p in poles if p.imag >= 0 or p.conjugate() not in poles]
    return block_diagonal(
        *(np.array([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]]) for p in upper)
    )


def block_diagonal(*blocks: Matrix) -> Matrix:
    """Unlike SciPy's, it makes a 0 x 0 matrix of no blocks, and is quick for small ones."""
    ends = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    whole = np.zeros(ends[-1])
    for block, (top, left), (bottom, right) in zip(blocks, ends, ends[1:], strict=False):
        whole[top:bottom, left:right] = block
    return whole


def minimal(system: Realisation) -> Realisation:
    """Drop the states that no input reaches or no output shows."""
    system = _reduced(_balanced(system))
    if (parts := _slow_and_fast(system)) is None:
        return system
    # Slow poles leave the Krylov space ill-conditioned, and a spare integrator would be a fault.
    slow, fast = (_reduced(part) for part in parts)
    if len(slow.A) + len(fast.A) == len(system.A):
        return system
    B, C = np.vstack([slow.B, fast.B]), np.hstack([slow.C, fast.C])
    return Realisation(block_diagonal(slow.A, fast.A), B, C, system.D)


def _slow_and_fast(system: Realisation) -> tuple[Realisation, Realisation] | None:
    """The poles that do not decay and the others, as two systems, if a pole could be spare."""
    from scipy.linalg import schur, solve_sylvester

    A, B, C, D = system
    if len(A) < 3 or min(B.shape[1], len(C)) < 2:
        return None
    speed = float(np.linalg.norm(A))
    T, Z, k = schur(A, sort=lambda real, _: real >= -np.sqrt(EPS) * speed)
    if not 0 < k < len(A):
        return None
    coupling = solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    if np.linalg.norm(coupling) > EPS**-0.25:  # the two lie too close to be parted
        return None
    B, C = Z.T @ B, C @ Z
    into, out_of = np.linalg.norm(B, axis=0), np.linalg.norm(C, axis=1, keepdims=True)
    B[:k] -= coupling @ B[k:]
    C[:, k:] += C[:, :k] @ coupling
    A, B, C = without_rounding(T, speed), without_rounding(B, into), without_rounding(C, out_of)
    return Realisation(A[:k, :k], B[:k], C[:, :k], D), Realisation(A[k:, k:], B[k:], C[:, k:], D)


def _reduced(system: Realisation) -> Realisation:
    A, B, C, D = system
    reached = _reachable(A, B)
    if reached.shape[1] < len(A):
        A, B, C = _projected(A, B, C, reached)
    shown = _reachable(A.T, C.T)
    if shown.shape[1] < len(A):
        A, B, C = _projected(A, B, C, shown)
    return Realisation(A, B, C, D)


def _balanced(system: Realisation) -> Realisation:
    from scipy.linalg import lapack

    A, B, C, D = system
    if not len(A):
        return system
    bordered = np.block(
        [[A, np.abs(B).sum(axis=1, keepdims=True)], [np.abs(C).sum(axis=0), np.zeros(1)]]
    )
    scale = lapack.dgebal(bordered, scale=1, permute=0)[3]
    unit = scale[:-1] / scale[-1]
    return Realisation(A / unit[:, None] * unit, B / unit[:, None], C * unit, D)


def _projected(A: Matrix, B: Matrix, C: Matrix, basis: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    return (
        without_rounding(basis.T @ A @ basis, np.linalg.norm(A) / 1e2),
        without_rounding(basis.T @ B, np.linalg.norm(B, axis=0)),
        without_rounding(C @ basis, np.linalg.norm(C, axis=1, keepdims=True)),
    )


def _reachable(A: Matrix, B: Matrix) -> Matrix:
    """An orthonormal basis of the Krylov space, one block at a time."""
    sizes = np.linalg.norm(B, axis=0)
    basis, block = np.zeros((len(A), 0)), B[:, sizes > 0] / sizes[sizes > 0]
    while block.size and basis.shape[1] < len(A):
        for _ in range(2):
            block = block - basis @ (basis.T @ block)
        left, singular, _ = np.linalg.svd(block, full_matrices=False)
        new = left[:, singular > EXACT / 10]
        basis, block = np.hstack([basis, new]), A @ new / (np.linalg.norm(A) or 1.0)
    return basis
