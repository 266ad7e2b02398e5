"""Figures of many loops: curves and maps of a sweep, controllers side by side, errors against N."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogFormatter, MaxNLocator, StrMethodFormatter

from codesign.base import ComplexArray, Indices, Matrix
from codesign.figures.fronts import front_curves
from codesign.figures.orders import order_axis
from codesign.figures.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    SKY,
    VERMILION,
    legend_above,
    new_axes,
    new_panels,
)

_UNSTABLE = "#D9D9D9"
_MOST_MARKED = 40  # chosen: more markers would hide the curve
_MOST_AS_VECTORS = 2_500  # chosen: cells of a map, beyond which its file would be slow to open


class SweptAxis(NamedTuple):
    label: str
    values: Sequence[Any]


class Layer(NamedTuple):
    """A figure at each point of a sweep, and the limit that it is held to."""

    label: str
    values: Matrix
    limit: float | None


def _looks() -> Iterator[dict[str, Any]]:
    colours = itertools.cycle((BLUE, VERMILION, GREEN, ORANGE, SKY, "#CC79A7", "black"))
    return ({"color": c, "marker": m} for c, m in zip(colours, itertools.cycle("os^Dv<>P")))


def _text(name: object) -> str:
    """A user's name, which is neither maths nor, with its underscore, a label to be hidden."""
    return str(name).replace("$", r"\$").lstrip("_")


def _spans_decades(values: Matrix, factor: float) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > factor * finite.min())


def _placed(axes: Axes, side: str, swept: SweptAxis) -> tuple[Matrix, Matrix, Indices]:
    """Lay out one axis. Gives the rising places, the borders between them, and their order."""
    axes.set(**{f"{side}label": _text(swept.label)})
    count = len(swept.values)
    if not all(isinstance(value, int | float) for value in swept.values):
        getattr(axes, f"set_{side}ticks")(range(count), map(_text, swept.values))
        return np.arange(count, dtype=float), np.arange(count + 1) - 0.5, np.arange(count)
    order = np.argsort(swept.values)
    places = np.array(swept.values, dtype=float)[order]
    if log := _spans_decades(places, 30) and np.diff(places).max() > 5 * np.diff(places).min():
        axes.set(**{f"{side}scale": "log"})
    even = np.log(places) if log else places
    ends = np.diff(even)[[0, -1]] / 2 if count > 1 else np.full(2, abs(even[0]) / 10 or 0.5)
    borders = np.r_[even[0] - ends[0], (even[1:] + even[:-1]) / 2, even[-1] + ends[1]]
    return places, np.exp(borders) if log else borders, order


def curves_over(swept: SweptAxis, layers: Sequence[Layer], stability: Matrix) -> Figure:
    """A panel for each layer. `stability` is below 0 where the loop is unstable."""
    figure, panels = new_panels(len(layers), height=1.7 + 1.3 * len(layers))
    labels = {"unstable": "unstable", "required": "required"}
    for axes, (label, values, limit) in zip(panels, layers, strict=True):
        x, borders, order = _placed(
            axes, "x", swept if axes is panels[-1] else swept._replace(label="")
        )
        finite = np.where(np.isfinite(values), values, np.nan)[order]
        axes.plot(x, finite, "o-" if len(x) <= _MOST_MARKED else "-", color=BLUE, ms=3.5)
        axes.set(ylabel=label, xlim=borders[[0, -1]])
        if _spans_decades(finite, 30):
            axes.set_yscale("log")
        if limit is not None:
            axes.axhline(limit, color=VERMILION, ls="--", label=labels.pop("required", None))
        changes = np.flatnonzero(np.diff(np.r_[0, stability[order] < 0, 0]))
        for start, end in borders[changes].reshape(-1, 2):
            axes.axvspan(start, end, color=_UNSTABLE, lw=0, label=labels.pop("unstable", None))
    legend_above(figure)
    return figure


def map_over(
    across: SweptAxis, up: SweptAxis, layer: Layer, stability: Matrix, slack: Mapping[str, Matrix]
) -> Figure:
    """Each edge is interpolated between the points, where its slack changes sign."""
    figure, axes = new_axes("", "", height=3.6)
    (x, x_borders, columns), (y, y_borders, rows) = (
        _placed(axes, "x", across),
        _placed(axes, "y", up),
    )

    def laid_out(cells: Matrix) -> Any:
        return np.ma.masked_invalid(cells[np.ix_(columns, rows)].T)

    look: dict[str, Any] = {"rasterized": layer.values.size > _MOST_AS_VECTORS}
    unstable = laid_out(np.where(stability < 0, 1.0, np.nan))
    if unstable.count():
        axes.pcolormesh(x_borders, y_borders, unstable, cmap=ListedColormap([_UNSTABLE]), **look)
        axes.fill([], [], color=_UNSTABLE, label="unstable")
    if (values := laid_out(layer.values)).count():
        # J has no bound near the edge of stability, and would take all of the colours.
        shown = values.compressed()
        top = np.quantile(shown, 0.95) if _spans_decades(shown, 5) else shown.max()
        log = _spans_decades(np.minimum(shown, top), 10)
        norm = (LogNorm if log else Normalize)(shown.min(), top)
        mesh = axes.pcolormesh(x_borders, y_borders, values, norm=norm, cmap="YlGnBu", **look)
        extend = "max" if top < shown.max() else "neither"
        bar = figure.colorbar(mesh, ax=axes, label=layer.label, extend=extend)
        if log:
            bar.formatter = StrMethodFormatter("{x:g}")
            bar.minorformatter = LogFormatter(minor_thresholds=(2, 0.5))
    styles = zip(
        itertools.cycle((VERMILION, ORANGE, "#CC79A7")), itertools.cycle(("--", "-.", ":", "-"))
    )
    edges = [(name, cells, *next(styles)) for name, cells in slack.items()]
    for name, cells, colour, line in [*edges, ("stability", stability, "black", "-")]:
        if (cells > 0).any() and (cells < 0).any():
            edge = axes.contour(
                x,
                y,
                laid_out(np.nan_to_num(cells, nan=np.nan, posinf=1, neginf=-1)),
                [0.0],
                colors=colour,
                linestyles=line,
            )
            edge.set_path_effects([withStroke(linewidth=3, foreground="white")])  # on dark cells
            axes.plot([], [], color=colour, ls=line, label=f"edge of {name}")
    axes.set(xlim=x_borders[[0, -1]], ylim=y_borders[[0, -1]])
    legend_above(figure, 2)
    return figure


def share_against(swept: SweptAxis, bands: Matrix) -> Figure:
    """`bands` has a share and its interval in each row."""
    figure, axes = new_axes("", "share of draws that pass")
    x, _, order = _placed(axes, "x", swept)
    axes.plot(x, bands[order, 0], "o-", color=BLUE)
    axes.fill_between(
        x, bands[order, 1], bands[order, 2], color=SKY, alpha=0.3, lw=0, label="95% interval"
    )
    axes.set_ylim(-0.02, 1.02)
    legend_above(figure)
    return figure


def spread_of_draws(costs: Matrix, limit: float | None) -> Figure:
    """The curve stops short of 1 by the share that is not stable."""
    figure, axes = new_axes("cost J", "share of draws with at most that J")
    finite = np.sort(costs[np.isfinite(costs)])
    axes.step(
        np.r_[finite[:1], finite],
        np.arange(len(finite) + bool(len(finite))) / len(costs),
        where="post",
        color=BLUE,
    )
    if limit is not None:
        axes.axvline(limit, color=VERMILION, ls="--", label="required")
    axes.set(ylim=(0, 1.02), xscale="log" if _spans_decades(finite, 30) else "linear")
    legend_above(figure)
    return figure


def controllers_on_front(table: pd.DataFrame, fronts: Mapping[str, pd.DataFrame]) -> Figure:
    """J against the SDN links. A controller that is not stable is marked along the top."""
    figure, axes = new_axes("SDN links", "cost J", height=3.5)
    for row, look in zip(table.to_dict("records"), _looks(), strict=False):
        name = _text(row["name"])
        for _, front in front_curves(fronts[row["name"]]) if row["name"] in fronts else ():
            axes.plot(front.n_off, front.J, ".-", color=look["color"], lw=1, zorder=1)
        if row["stable"]:
            axes.plot(row["n_off"], row["J"], ls="", ms=7, alpha=0.85, label=name, **look)
        elif np.isfinite(row["n_off"]):
            state = "undecided" if row["stable"] is None else "unstable"
            top: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
                "mfc": "none",
            }
            axes.plot(row["n_off"], 1.0, ls="", ms=7, label=f"{name} ({state})", **look, **top)
    axes.margins(0.08)
    if _spans_decades(table.J.to_numpy(float), 10):
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    legend_above(figure, 2)
    return figure


def modes_before_and_after(before: ComplexArray, after: Mapping[str, Sequence[complex]]) -> Figure:
    figure, axes = new_axes("frequency (Hz)", "damping (%)", height=3.5)

    def mark(roots: ComplexArray, **look: Any) -> None:
        if len(roots := roots[roots.imag > 0]):
            axes.plot(roots.imag / (2 * np.pi), -100 * roots.real / np.abs(roots), ls="", **look)

    fastest = max((root.imag for roots in after.values() for root in roots), default=np.inf)
    swinging = before[(before.imag <= 1.5 * fastest) & (before.imag > 1e-6 * np.abs(before).max())]
    mark(swinging, marker="x", color=GREY, ms=7, label="no controller")
    for (name, roots), look in zip(after.items(), _looks(), strict=False):
        mark(np.array(roots, dtype=complex), mfc="none", label=_text(name), **look)
    axes.axhline(0, color="black", lw=0.8)
    legend_above(figure, 2)
    return figure


def errors_against_order(table: pd.DataFrame, tolerance: float) -> Figure:
    """`table` has a row for each name and N."""
    figure, axes = new_axes("Chebyshev points N", "relative error of $J_N$", height=3.4)
    table = table.reindex(columns=["name", "N", "error"])
    for (name, rows), look in zip(table.groupby("name", sort=False), _looks(), strict=False):
        axes.plot(rows.N, rows.error.abs().where(rows.error != 0), ms=4, label=_text(name), **look)
    axes.axhline(tolerance, color=GREY, ls=":", label="tolerance")
    axes.set_yscale("log")
    order_axis(axes, table.N)
    legend_above(figure, 2)
    return figure
