"""Finite models of the loop, by Chebyshev collocation or Pade all-passes, and their solver."""

from codesign.analysis.models.chebyshev import ChebyshevModel, chebyshev_factors
from codesign.analysis.models.collocation import differentiation_matrix, lagrange_weights
from codesign.analysis.models.lyapunov import RationalModel
from codesign.analysis.models.pade import (
    PadeModel,
    pade_eigenvalues,
    pade_factors,
    with_rational_dead_times,
)

__all__ = [
    "ChebyshevModel",
    "PadeModel",
    "RationalModel",
    "chebyshev_factors",
    "differentiation_matrix",
    "lagrange_weights",
    "pade_eigenvalues",
    "pade_factors",
    "with_rational_dead_times",
]
