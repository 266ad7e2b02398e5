"""Panel rules for the integral of a smooth amplitude times exp(i rate omega).

The amplitude is expanded in Legendre polynomials, whose products with the exponential are
integrated exactly (Filon's idea), so a panel may span any number of periods. The last two
coefficients give the error estimate.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from codesign.base import ComplexArray, Matrix


@cache
def _gauss(points: int) -> tuple[Matrix, Matrix]:
    """Gauss nodes on [-1, 1], and the matrix that takes values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(points)
    basis = legendre.legvander(nodes, points - 1)
    return nodes, basis * weights[:, None] * (np.arange(points) + 0.5)


def gauss_nodes(low: Matrix | float, high: Matrix | float, points: int) -> Matrix:
    """The nodes of one panel, or a row for each of several. An endless one's are in 1 / omega."""
    start, end, x = np.asarray(low)[..., None], np.asarray(high)[..., None], _gauss(points)[0]
    share = (1 + x) / 2
    return np.asarray(np.where(end < math.inf, start + (end - start) * share, start / share))


def gauss_integrals(
    low: Matrix | float, high: Matrix | float, values: Matrix
) -> tuple[Matrix, Matrix]:
    """The integral and an error estimate of each row of values at `gauss_nodes`."""
    start, end = np.asarray(low)[..., None], np.asarray(high)[..., None]
    x, to_coefficients = _gauss(values.shape[-1])
    width = np.where(end < math.inf, end - start, 4 * start / (1 + x) ** 2)
    coefficients = (width * values) @ to_coefficients
    return coefficients[..., 0], np.abs(coefficients[..., -2:]).sum(axis=-1) / 2


def filon_integrals(
    low: float, high: float, amplitudes: ComplexArray, rates: Matrix
) -> tuple[ComplexArray, Matrix]:
    """Integrate each row of `amplitudes`, given at `gauss_nodes`, against exp(i rate omega).

    Returns the integrals and their error estimates.
    On an infinite panel the amplitudes must fall as 1 / omega^2.
    """
    points = amplitudes.shape[1]
    if high == math.inf:
        amplitudes = amplitudes * (gauss_nodes(low, high, points) / low) ** 2
        width, moments = low, _tail_moments(rates * low, points)
    else:
        from scipy.special import spherical_jn

        width, degree = high - low, np.arange(points)
        moments = spherical_jn(degree, np.abs(rates[:, None]) * width / 2) * 1j**degree
        moments = np.where(rates[:, None] < 0, moments.conj(), moments)
        moments = moments * np.exp(0.5j * (low + high) * rates[:, None])
    to_coefficients = _gauss(points)[1]
    coefficients = amplitudes @ to_coefficients
    return (
        width * (coefficients * moments).sum(axis=1),
        width * np.abs(coefficients[:, -2:]).sum(axis=1) * np.abs(moments).max(axis=1),
    )


@cache
def _tail_contour(points: int) -> tuple[Matrix, ComplexArray]:
    """Heights y and weights for the path x = 1 + iy, by the trapezoid rule in log y."""
    step = 0.125
    y = np.exp(np.arange(-40.0, 40.0, step))
    x = 1 + 1j * y
    weights = legendre.legvander(2 / x - 1, points - 1) * (1j * step * y / x**2)[:, None]
    return y, np.ascontiguousarray(weights)


def _tail_moments(rates: Matrix, points: int) -> ComplexArray:
    """The integrals over x > 1 of P_l(2/x - 1) exp(i rate x) / x^2.

    Turning the path up into the complex plane changes the oscillation into decay.
    """
    y, weights = _tail_contour(points)
    size, kind = np.unique(np.abs(rates), return_inverse=True)
    decay = np.exp(-np.minimum(size[:, None] * y, 600.0))
    moments = ((decay @ weights.view(float)).view(complex) * np.exp(1j * size[:, None]))[kind]
    return np.asarray(np.where(rates[:, None] < 0, moments.conj(), moments))
