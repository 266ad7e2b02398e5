"""Many loops in one table and one figure: sweeps, comparisons and convergence on several plants."""

from validate.studies.comparisons import Comparison, compare
from validate.studies.convergences import Convergences, converge
from validate.studies.sweep_result import SweepStudy
from validate.studies.sweeps import sweep

__all__ = ["Comparison", "Convergences", "SweepStudy", "compare", "converge", "sweep"]
