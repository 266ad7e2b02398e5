"""The look of every figure, and the figures that results draw with `.plot()`.

They take arrays and tables, never a result, so any package may use them. Import this folder only
when a figure is wanted: it loads matplotlib.
"""

from codesign.figures.charts import entries, intervals, roots_in_the_plane
from codesign.figures.fronts import (
    cost_against_budget,
    cost_against_links,
    cost_against_margin,
    front_curves,
    plot_front,
)
from codesign.figures.orders import cost_against_order, order_axis
from codesign.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    WIDTH,
    legend_above,
    new_axes,
    new_panels,
    render,
)

__all__ = [
    "BLUE",
    "GREEN",
    "GREY",
    "ORANGE",
    "VERMILION",
    "WIDTH",
    "cost_against_budget",
    "cost_against_links",
    "cost_against_margin",
    "cost_against_order",
    "entries",
    "front_curves",
    "intervals",
    "legend_above",
    "new_axes",
    "new_panels",
    "order_axis",
    "plot_front",
    "render",
    "roots_in_the_plane",
]
