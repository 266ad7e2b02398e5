"""The loop's response at many complex frequencies, and grids on which it hides nothing."""

from codesign.analysis.response.dense import DenseSolver, log_determinants, real_times
from codesign.analysis.response.grids import (
    Memo,
    envelope,
    gain_horizon,
    graded_edges,
    halves,
    off_axis,
    runs,
    spans_between,
)
from codesign.analysis.response.schur import CostBlocks, SchurSolver, back_substitute
from codesign.analysis.response.shared import SharedResponses
from codesign.analysis.response.sparse import network_solver, solver_for

__all__ = [
    "CostBlocks",
    "DenseSolver",
    "Memo",
    "SchurSolver",
    "SharedResponses",
    "back_substitute",
    "envelope",
    "gain_horizon",
    "graded_edges",
    "halves",
    "log_determinants",
    "network_solver",
    "off_axis",
    "real_times",
    "runs",
    "solver_for",
    "spans_between",
]
