"""Responses as figures. Import this only when one is wanted: it loads matplotlib."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from codesign.base import GIVEN_AXES, Indices, Matrix
from codesign.figures import BLUE, GREEN, GREY, ORANGE, VERMILION, new_panels
from simulate.results import plain_label

if TYPE_CHECKING:
    from simulate.responses.results import Response, ResponseSeries

# All are chosen.
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7")
_WIDTH, _HEIGHT = 6.4, 4.2  # inches, of one response
_MOST_ROWS = 12
_ROOM = 3.0  # how far an open loop, or a limit, may stretch an axis
_LIMIT: dict[str, Any] = {"color": VERMILION, "linewidth": 0.9}


def draw_responses(rows: Sequence["Response"]) -> Figure:
    if len(rows) == 1 or GIVEN_AXES.get() is not None:
        figure, panels = new_panels(2, width=_WIDTH, height=_HEIGHT)
        _draw(rows[0], *panels)
        return figure
    rows = rows[:_MOST_ROWS]
    down = math.ceil(len(rows) / 2)
    figure = Figure(figsize=(2 * _WIDTH, down * _HEIGHT), layout="constrained")
    for row, place in zip(rows, figure.add_gridspec(down, 2), strict=False):  # type: ignore[call-overload]
        _draw(row, *place.subgridspec(2, 1).subplots(sharex=True))
    return figure


def _draw(row: "Response", above: Axes, below: Axes) -> None:
    assert row.series is not None
    run = f", the worst of {row.runs} runs (seed {row.seed})" * (row.runs > 1)
    above.set_title(plain_label(row.title) + run, loc="left", fontsize="medium")
    _signals(above, row, row.series)
    _inputs(below, row, row.series)
    below.set_xlabel("time")
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlim(0, row.series.t[-1])
        look: dict[str, Any] = {"frameon": False, "fontsize": "x-small", "labelspacing": 0.2}
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), **look)


def _signals(axes: Axes, row: "Response", series: "ResponseSeries") -> None:
    t, limits, chosen = series.t, row.scenario.limits, _largest(series.watched)
    for index, colour in zip(chosen, _COLOURS, strict=False):
        axes.plot(
            t, series.watched[:, index], colour, lw=1.2, label=plain_label(series.names[index])
        )
        if series.low is not None and series.high is not None:
            few = slice(None, None, len(t) // 1000 + 1)  # a filled shape keeps all of its points
            ends = series.low[few, index], series.high[few, index]
            axes.fill_between(t[few], *ends, color=colour, alpha=0.2, lw=0)
        if series.linear is not None:
            axes.plot(t, series.linear[:, index], colour, lw=0.9, ls=":")
    if series.low is not None:
        axes.fill_between([], [], color=GREY, alpha=0.4, lw=0, label="all runs")
    if series.linear is not None:
        axes.plot([], [], GREY, lw=0.9, ls=":", label="linear plant")
    low, high = axes.get_ylim()
    reach = _ROOM * max(-low, high)
    if np.nan_to_num(series.open_loop[:, chosen]).any():
        lines = axes.plot(t, series.open_loop[:, chosen], GREY, lw=0.7, alpha=0.6, zorder=1)
        lines[0].set_label("open loop")
    for place, final in enumerate(np.unique(series.final[chosen].round(12))):
        label = None if place else f"{100 * row.scenario.band:g}% band"
        axes.axhspan(final - series.band, final + series.band, color="0.85", zorder=0, label=label)
    _limit_lines(axes, limits.get("peak"), series.watched, "max_peak")
    reference, own = row.scenario.reference, row.scenario.watch is None and "overshoot" in limits
    stepped = chosen[reference[chosen] != 0] if own and reference is not None else chosen[:0]
    for place, index in enumerate(stepped):
        top = series.final[index] * (1 + limits["overshoot"])
        axes.axhline(top, label=None if place else "max_overshoot", ls="-.", **_LIMIT)
    if row.settling_time <= t[-1]:
        axes.axvline(row.settling_time, color="black", lw=0.7, label="settled")
    if limits.get("settling_time", math.inf) <= t[-1]:
        axes.axvline(limits["settling_time"], label="max_settling_time", ls=":", **_LIMIT)
    axes.set_ylim(*np.clip(axes.get_ylim(), -reach, reach).tolist())
    axes.set_ylabel(_counted("watched", len(chosen), len(series.names)))


def _inputs(axes: Axes, row: "Response", series: "ResponseSeries") -> None:
    chosen = _largest(series.asked)
    for index, colour in zip(chosen, _COLOURS, strict=False):
        axes.plot(
            series.t, series.u[:, index], colour, lw=1, label=plain_label(series.input_names[index])
        )
        if (series.asked != series.u)[:, index].any():
            axes.plot(series.t, series.asked[:, index], colour, lw=0.7, alpha=0.45, zorder=1)
    if (series.asked != series.u)[:, chosen].any():
        axes.plot([], [], GREY, lw=0.7, alpha=0.6, label="asked for")
    for place, limit in enumerate([] if series.u_max is None else np.unique(series.u_max[chosen])):
        _limit_lines(axes, limit, series.asked, None if place else "u_max", "black")
    _limit_lines(axes, row.scenario.limits.get("peak_u"), series.asked, "max_peak_u")
    axes.set_ylabel(_counted("input", len(chosen), len(series.input_names)))


def _limit_lines(
    axes: Axes, limit: float | None, values: Matrix, label: str | None, colour: str = VERMILION
) -> None:
    """On each side to which the values come near enough to share an axis with it."""
    for side in (1, -1):
        if limit is not None and _ROOM * (side * values).max() > limit:
            axes.axhline(side * limit, label=label, ls="--", lw=0.9, color=colour)
            label = None


def _largest(values: Matrix) -> Indices:
    return np.sort(np.argsort(-np.abs(values).max(axis=0), kind="stable")[: len(_COLOURS)])


def _counted(what: str, shown: int, total: int) -> str:
    return what if shown == total else f"{what}\n({shown} largest of {total})"
