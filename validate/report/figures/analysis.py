"""Figures of one loop: the error against N, the stability map, a sample path."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from codesign.answers import Margins, StabilityMap
from codesign.base import Indices, Matrix
from codesign.figures import BLUE, GREEN, ORANGE, WIDTH, legend_above, new_axes, order_axis
from simulate import SamplePath
from validate.convergence import Convergence, ConvergenceRow, RowStatus

_LEAST_ERROR = 1e-13  # rounding; drawn here rather than off a logarithmic axis
_COLUMNS = 600  # a panel is about 3 inches wide, so this is 200 dots an inch


def _usable(rows: Sequence[ConvergenceRow]) -> list[ConvergenceRow]:
    return [row for row in rows if row.status is RowStatus.OK]


def error_against_order(study: Convergence) -> Figure:
    figure, axes = new_axes("N, or the Pade order", "relative error in J")
    rows, pade = _usable(study.rows), _usable(study.pade_rows)
    for found, marker, colour, label in ((rows, "o", BLUE, "$J_N$"), (pade, "s:", GREEN, "Pade")):
        errors = [max(abs(row.error), _LEAST_ERROR) for row in found]
        axes.plot([row.N for row in found], errors, marker, color=colour, label=label)
    if math.isfinite(study.order):
        degrees = np.geomspace(rows[0].N - 1, rows[-1].N - 1, 20)
        fit = max(abs(rows[-1].error), _LEAST_ERROR) * (degrees / degrees[-1]) ** -study.order
        axes.plot(degrees + 1, fit, color=BLUE, lw=1, label=f"fitted slope {-study.order:.2f}")
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    if study.ci_high > study.ci_low and study.J_true > 0:
        band = (study.ci_high - study.ci_low) / 2 / study.J_true
        bottom = min(axes.get_ylim()[0], band / 3)
        axes.axhspan(
            bottom, band, color=ORANGE, alpha=0.3, lw=0, label="within the simulated J's band"
        )
        axes.set_ylim(bottom=bottom)
    order_axis(axes, [row.N for row in (*study.rows, *pade)])
    legend_above(figure, 2)
    return figure


def sample(path: SamplePath) -> Figure:
    figure = path.plot()
    figure.set_size_inches(WIDTH, 1.8 + 0.8 * len(figure.axes))
    for line in (line for axes in figure.axes[:3] for line in axes.lines):
        t, values = np.asarray(line.get_xydata()).T
        kept = _extremes(values)
        line.set_data(t[kept], values[kept])
    return figure


def _extremes(values: Matrix) -> Indices:
    """The places of both ends, and of the lowest and highest value in each column of a print."""
    size = -(-len(values) // _COLUMNS)
    columns = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    places = size * np.arange(len(columns)) + [columns.argmin(axis=1), columns.argmax(axis=1)]
    return np.union1d(places, [0, len(values) - 1])


def map_of_delays(grid: StabilityMap, margins: Margins) -> Figure:
    figure, axes = new_axes(r"LAN delay $\tau_d$ (time)", r"SDN delay $\tau_c$ (time)")
    stable = np.isfinite(grid.J)
    half_d, half_c = grid.tau_d[1] / 2, grid.tau_c[1] / 2
    if not stable.all():
        look: dict[str, Any] = {
            "facecolor": "#f2f2f2",
            "edgecolor": "#b5b5b5",
            "hatch": "///",
            "zorder": 0,
        }
        span = [0, grid.tau_d[-1] + half_d]
        axes.fill_between(span, 0, grid.tau_c[-1] + half_c, lw=0, label="not stable", **look)
    if (shown := stable & (grid.J > 0)).any():
        # J has a pole at the edge of stability, which would use up the whole scale.
        least, most = grid.J[shown].min(), grid.J[shown].max()
        top = min(max(most, 1.01 * least), 8 * least)
        values = np.ma.masked_where(~shown, grid.J)
        mesh = axes.pcolormesh(
            grid.tau_d,
            grid.tau_c,
            values,
            cmap="viridis",
            norm=LogNorm(least, top),
            edgecolors="face",
            lw=0.3,
        )
        bar = figure.colorbar(mesh, label="true J", extend="max" if most > top else "neither")
        ticks = np.geomspace(least, top, 5)
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:.4g}" for tick in ticks])
        bar.minorticks_off()
    outlined: dict[str, Any] = {"mec": "black", "ls": "", "clip_on": False}
    if ends := _margin_ends(margins, grid.tau_d[-1], grid.tau_c[-1]):
        axes.plot(*zip(*ends, strict=True), "D", mfc=ORANGE, label="margins", **outlined)
    axes.plot(
        margins.tau_d, margins.tau_c, "*", ms=14, mfc="white", label="this design", **outlined
    )
    axes.set(xlim=(0, grid.tau_d[-1] + half_d), ylim=(0, grid.tau_c[-1] + half_c))
    axes.locator_params(axis="x", nbins=5)
    legend_above(figure)
    return figure


def _margin_ends(margins: Margins, right: float, top: float) -> list[tuple[float, float]]:
    tau_d, tau_c = margins.tau_d, margins.tau_c
    ends = [(f * tau_d, f * tau_c) for f in (margins.scale_low, margins.scale_high) if f]
    ends += [(end, tau_c) for end in (margins.tau_d_low, margins.tau_d_high) if end]
    ends += [(tau_d, end) for end in (margins.tau_c_low, margins.tau_c_high) if end]
    return [(x, y) for x, y in ends if x <= right and y <= top]
