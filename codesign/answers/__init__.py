"""The public functions on one loop, each a flat view of its case, with the answer in words."""

from codesign.answers.cost import (
    Cost,
    CostStatus,
    Gradient,
    ModelName,
    h2_cost,
    h2_gradient,
    ideal_cost,
    stability_in_words,
)
from codesign.answers.delay_map import StabilityMap, stability_map
from codesign.answers.robustness import Margins, MarginStatus, limits_in_words, margins_of
from codesign.answers.roots import Roots, rightmost_roots
from codesign.answers.state_space import to_control

__all__ = [
    "Cost",
    "CostStatus",
    "Gradient",
    "MarginStatus",
    "Margins",
    "ModelName",
    "Roots",
    "StabilityMap",
    "h2_cost",
    "h2_gradient",
    "ideal_cost",
    "limits_in_words",
    "margins_of",
    "rightmost_roots",
    "stability_in_words",
    "stability_map",
    "to_control",
]
