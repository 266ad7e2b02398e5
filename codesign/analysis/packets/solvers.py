"""The solvers behind the second moments: doubling for the mean loop, GMRES for the rest."""

import math
from collections.abc import Callable

import numpy as np

from codesign.base import EPS, ComplexArray, Indices, Matrix

ABSCISSA_RTOL = 1e-4
SLACK_ERROR = 0.03  # chosen: the residual that leaves a slack smooth enough to follow
_MAX_SQUARINGS = 46  # a mode that outlasts 2^46 periods is within rounding of the unit circle
_KRYLOV_ENTRIES = 5e7  # chosen: 400 MB for the basis
_MAX_BASIS = 150  # chosen: independent draws take about 10 steps, and long bursts up to 100


def groups_of(A: Matrix | ComplexArray) -> Indices:
    """A number for each state, the same for those that drive each other, and lower upstream.

    Rounding scatters the repeated roots of a string of equal groups, but not those of each group.
    """
    reach = ((A != 0) | np.eye(len(A), dtype=bool)).astype(np.float32)
    while not np.array_equal(further := np.sign(reach @ reach), reach):
        reach = further
    first = np.argmax(reach * reach.T, axis=1)
    return np.unique(np.count_nonzero(reach, axis=1) * len(A) + first, return_inverse=True)[1]


def decaying_powers(A: Matrix) -> list[Matrix] | None:
    """A, A^2, A^4 and so on until they vanish, or None if they do not."""
    powers: list[Matrix] = []
    for _ in range(_MAX_SQUARINGS):
        size = np.abs(A)
        if not (largest := size.max()) < 1e100:
            return None
        if (len(A) * largest) ** 2 < EPS:
            return powers
        powers.append(np.where(size > 1e-100, A, 0.0))  # subnormal numbers are slow
        A = powers[-1] @ powers[-1]
    return None


def summed(powers: list[Matrix], X: Matrix) -> Matrix:
    """The sum over k of A^k X A'^k, which solves a Stein equation. No choice of units harms it."""
    for power in powers:
        X = X + power @ X @ power.T
    return X


def fixed_point(
    operator: Callable[[Matrix], Matrix], source: Matrix, error: float, *, restarts: int = 4
) -> tuple[Matrix, float]:
    """y = operator(y) + source, to a residual with the 2-norm `error`, and the norm reached."""
    from scipy.sparse.linalg import LinearOperator, gmres

    size = len(source)
    if (whole := float(np.linalg.norm(source))) <= error:
        return np.zeros(size), whole
    images = [source]

    def residual(y: Matrix) -> Matrix:
        images[0] = y - operator(y)
        return images[0]

    y, _ = gmres(
        LinearOperator((size, size), residual, dtype=float),
        source,
        rtol=0.0,
        atol=error,
        restart=min(_MAX_BASIS, int(_KRYLOV_ENTRIES / size)),
        maxiter=restarts,
    )
    # GMRES ends by applying the operator to its answer.
    return y, float(np.linalg.norm(source - images[0]))


def is_definite(Y: Matrix) -> bool:
    """Of a symmetric matrix, or of each in a stack."""
    try:
        np.linalg.cholesky(Y)
    except np.linalg.LinAlgError:
        return False
    return True


def slack_of(Y: Matrix) -> float:
    """Of Y = T(Y) + I, or a stack of them: about 1 less the spectral radius of T."""
    values = np.linalg.eigvalsh(Y)
    return 1 / float(values.max() if values.min() > 0 else min(values.min(), -EPS))


def least_discount(stable: Callable[[float], bool], low: float, high: float, least: float) -> float:
    """From above, the least that makes a loop `stable`. It is probably near `low`."""
    step = ABSCISSA_RTOL * abs(low) + least
    while high - low > ABSCISSA_RTOL * abs(low) + least and step < math.inf:
        trial = min(low + step, (low + high) / 2)
        if stable(trial):
            high = trial
        else:
            low, step = trial, 8 * step
    return high


def factor_of(covariance: Matrix, least: float = 0.0) -> Matrix:
    """F with F F' = covariance, in any units. Columns below that share of the last are 0."""
    if not np.isfinite(covariance).all():
        return covariance
    size = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    unit = np.where(size > 0, size, math.inf)
    values, vectors = np.linalg.eigh(covariance / unit / unit[:, None])
    return np.asarray(
        size[:, None] * vectors * np.sqrt(values * (values > least * abs(values[-1])))
    )


def sizes_from(variances: Matrix) -> Matrix:
    """What the noise never reaches counts as smaller than all that it does reach."""
    reached = variances > 0
    least = variances[reached].min() if reached.any() else 1.0
    return np.sqrt(np.where(reached, variances, EPS**0.5 * least))
