"""From E x' = A x + B u + Bw w to a plant without E."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codesign.base import EPS, Indices, Matrix
from codesign.errors import InputError
from codesign.model.modes import without_rounding
from codesign.model.plant import Plant

_SINGULAR = 1e4 * EPS  # chosen: of the largest singular value, with rows and columns scaled


class Explicit(NamedTuple):
    """The plant in the states that have derivatives, which are the user's states `kept`.

    The user's whole state is `states` times [x; u; w].
    """

    plant: Plant
    states: Matrix
    kept: Indices


def made_explicit(plant: Plant, E: Matrix | None, names: Sequence[str]) -> Explicit:
    """Solve for the derivatives, and eliminate the algebraic states of an E of index 1."""
    n, m = plant.n, plant.m
    if E is None:
        return Explicit(plant, np.eye(n, n + m + plant.Bw.shape[1]), np.arange(n))
    kept, algebraic = _split(E)
    # With x = (the kept states) + algebraic a, the unknowns are their derivatives and a.
    unknowns, rows, columns = _equilibrated(np.hstack([E[:, kept], -plant.A @ algebraic]))
    singular = np.linalg.svd(unknowns, compute_uv=False)
    if singular[-1] <= _SINGULAR * singular[0]:
        raise InputError(
            "E and A have an index above 1: the algebraic equations do not fix the algebraic "
            "states. Differentiate the constraints, or eliminate those states"
        )
    solved = np.linalg.solve(unknowns, np.hstack([plant.A[:, kept], plant.B, plant.Bw]) / rows)
    solved = without_rounding(solved, np.abs(solved).max(axis=0) / 1e2) / columns[:, None]
    r = len(kept)
    states = algebraic @ solved[r:]
    states[kept, np.arange(r)] += 1.0
    noise = states[:, r + m :]
    seen = without_rounding(plant.W[:, :n] @ noise, np.abs(plant.W[:, :n]) @ np.abs(noise))
    if seen.any():
        state = int(np.argmax(np.abs(noise).sum(axis=1) * plant.Q.diagonal()))
        raise InputError(
            f"J is infinite: white noise enters the algebraic state {names[state]} directly, and "
            "the cost weights that state. Give a Bw with no noise in the algebraic equations"
        )
    both = np.vstack([states[:, : r + m], np.eye(m, r + m, k=r)])
    A, B, Bw = np.hsplit(solved[:r], [r, r + m])
    W = both.T @ plant.W @ both
    return Explicit(Plant(A, B, Bw, (W + W.T) / 2), states, kept)


def _split(E: Matrix) -> tuple[Indices, Matrix]:
    """Columns of E that span its range, and a basis of its null space."""
    from scipy.linalg import qr, solve_triangular

    if not E.any():
        raise InputError("E is zero, so the plant has no state with a derivative")
    scaled, _, columns = _equilibrated(E)
    R, order = qr(scaled, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > _SINGULAR * abs(R[0, 0])))
    null = np.zeros((len(E), len(E) - rank))
    null[order[:rank]] = -without_rounding(solve_triangular(R[:rank, :rank], R[:rank, rank:]), 1.0)
    null[order[rank:]] = np.eye(len(E) - rank)
    return np.sort(order[:rank]).astype(np.intp), null / columns[:, None]


def _equilibrated(M: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """M over its row sizes and then its column sizes, so that units do not decide a rank."""
    rows = np.abs(M).max(axis=1, keepdims=True)
    rows = np.where(rows > 0, rows, 1.0)
    columns = np.abs(M / rows).max(axis=0)
    columns = np.where(columns > 0, columns, 1.0)
    return M / rows / columns, rows, columns
