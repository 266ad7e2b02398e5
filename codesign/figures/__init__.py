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
from codesign.figures.studies import (
    Layer,
    SweptAxis,
    controllers_on_front,
    curves_over,
    errors_against_order,
    map_over,
    modes_before_and_after,
    share_against,
    spread_of_draws,
)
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
    "Layer",
    "SweptAxis",
    "controllers_on_front",
    "cost_against_budget",
    "cost_against_links",
    "cost_against_margin",
    "cost_against_order",
    "curves_over",
    "entries",
    "errors_against_order",
    "front_curves",
    "intervals",
    "legend_above",
    "map_over",
    "modes_before_and_after",
    "new_axes",
    "new_panels",
    "order_axis",
    "plot_front",
    "render",
    "roots_in_the_plane",
    "share_against",
    "spread_of_draws",
]
