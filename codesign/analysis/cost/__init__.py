"""The J of the true delayed loop."""

from codesign.analysis.cost.integral import DEFAULT_RTOL, TrueCost, cost_of, true_cost
from codesign.analysis.cost.network import model_cost_by_sweep
from codesign.analysis.cost.panels import Integrand, integrate

__all__ = [
    "DEFAULT_RTOL",
    "Integrand",
    "TrueCost",
    "cost_of",
    "integrate",
    "model_cost_by_sweep",
    "true_cost",
]
