"""The public functions on one loop, each a flat view of its case, with the answer in words."""

from codesign.answers.cost import (
    Cost,
    CostStatus,
    finite_model,
    h2_cost,
    h2_gradient,
    ideal_cost,
    model_cost,
)
from codesign.answers.delay_map import StabilityMap, stability_map
from codesign.answers.robustness import IDEAL_LOOP, Margins, MarginStatus, margins_of
from codesign.answers.roots import Roots, rightmost_roots
from codesign.answers.state_space import to_control

__all__ = [
    "IDEAL_LOOP",
    "Cost",
    "CostStatus",
    "MarginStatus",
    "Margins",
    "Roots",
    "StabilityMap",
    "finite_model",
    "h2_cost",
    "h2_gradient",
    "ideal_cost",
    "margins_of",
    "model_cost",
    "rightmost_roots",
    "stability_map",
    "to_control",
]
