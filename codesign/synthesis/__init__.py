"""Design of the gain and both delays."""

from codesign.synthesis.budget import BudgetStudy, budget_study
from codesign.synthesis.driver import Method, design
from codesign.synthesis.front import Design, Progress
from codesign.synthesis.result import (
    DesignResult,
    RunStatus,
    best_design,
    futility,
    price_of_requirements,
)
from codesign.synthesis.solvability import lqr

__all__ = [
    "BudgetStudy",
    "Design",
    "DesignResult",
    "Method",
    "Progress",
    "RunStatus",
    "best_design",
    "budget_study",
    "design",
    "futility",
    "lqr",
    "price_of_requirements",
]
