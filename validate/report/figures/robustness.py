"""Figures of how near a loop is to trouble: its disk margin, its modes, and its outages."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from codesign.base import ComplexArray, Matrix
from codesign.cases import Mode
from codesign.figures import BLUE, GREEN, GREY, ORANGE, VERMILION, legend_above, new_axes
from codesign.model import Problem
from validate.report.figures.design import link_axes, short_label
from validate.stressing import StressRow

_TURN = 2 * math.pi
_COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#56B4E9")
_LIGHT = "#b5b5b5"


def _look(index: int, name: str) -> dict[str, Any]:
    """The first few points have a colour and a name, and the rest are grey."""
    if index >= len(_COLOURS):
        return {"color": _LIGHT, "zorder": 1}
    return {"color": _COLOURS[index], "label": " " + short_label(name).replace("$", r"\$")}


def disk_margin_curves(curves: Mapping[str, tuple[Matrix, Matrix]], least: float) -> Figure:
    figure, axes = new_axes("frequency (Hz)", "disk margin, all inputs at once")
    lowest = least
    for index, (name, (omega, margin)) in enumerate(curves.items()):
        [line] = axes.plot(omega / _TURN, margin, **_look(index, name))
        worst = np.argmin(margin)
        axes.plot(omega[worst] / _TURN, margin[worst], "o", color=line.get_color())
        lowest = min(lowest or math.inf, margin[worst])
    axes.axhline(least, color=VERMILION, ls="--", lw=1, label=f"limit {least:g}")
    axes.set(xscale="log", yscale="log", ylim=(lowest / 1.5, 3))
    ticks = [d * 10.0**e for e in range(-8, 1) for d in ((1, 2, 5) if lowest > 0.005 else (1,))]
    ticks = [tick for tick in ticks if lowest / 1.5 <= tick <= 3]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    legend_above(figure)
    return figure


def modes_in_the_plane(
    modes: Mapping[str, Sequence[Mode]], open_loop: ComplexArray, least: float
) -> Figure:
    """`open_loop` holds A's eigenvalues in the band. Those far left of the modes are cut off."""
    figure, axes = new_axes("real part (1 / s)", "frequency (Hz)")
    roots = np.array([complex(m.real, m.imag) for found in modes.values() for m in found])
    ringing = open_loop[-open_loop.real < 0.3 * np.abs(open_loop)]
    light = roots[-roots.real <= max((-roots.real / abs(roots)).min(), 0.7) * 1.001 * np.abs(roots)]
    shown = np.concatenate([light, ringing])
    top, slope = 1.15 * shown.imag.max(), least / math.sqrt(max(1 - least**2, 1e-6))
    left, right = min(shown.real.min(), -min(slope, 1) * top), max(shown.real.max(), 0.0)
    if len(open_loop):
        axes.plot(open_loop.real, open_loop.imag / _TURN, "x", color=GREY, label="open loop")
    for index, (name, found) in enumerate(modes.items()):
        places = [mode.real for mode in found], [mode.frequency_hz for mode in found]
        if found:
            axes.plot(*places, "o", mfc="none" if index else None, **_look(index, name))
    label = f"{100 * least:g}% damping"
    axes.plot([0, -slope * top], [0, top / _TURN], color=VERMILION, ls="--", lw=1, label=label)
    axes.axvline(0, color="black", lw=0.8)
    room = 0.08 * (right - left)
    axes.set(xlim=(left - room, right + room), ylim=(0, top / _TURN))
    axes.locator_params(axis="x", nbins=5)
    legend_above(figure)
    return figure


def outage_costs(problem: Problem, rows: Sequence[StressRow]) -> Figure:
    """The link pattern, with each SDN link coloured by the rise in J that its loss brings."""
    figure, axes, size = link_axes(problem)
    place = {node: index for index, node in enumerate(problem.network.nodes)}
    own = np.flatnonzero(problem.links.diagonal())
    axes.plot(own, own, "s", color=_LIGHT, ms=size, mew=0)
    axes.plot([], [], "s", color=_LIGHT, ms=8, label="local")
    links = [
        (place[r.source], place[r.target], r)
        for r in rows
        if r.source in place and r.target in place
    ]
    if costed := [(x, y, row.J_change) for x, y, row in links if math.isfinite(row.J_change)]:
        x, y, rises = np.array(costed).T
        shades = LinearSegmentedColormap.from_list("", ["#d9ecf7", BLUE, "#00263b"])
        scale = Normalize(min(rises.min(), 0.0), max(rises.max(), 1e-3))
        dots = axes.scatter(
            x, y, size**2, rises, cmap=shades, norm=scale, edgecolors=BLUE, lw=min(size / 20, 0.5)
        )
        figure.colorbar(
            dots, label="rise in J without the link", format=PercentFormatter(1), shrink=0.8
        )
    for stable, marker, colour, label in (
        (False, "X", VERMILION, "unstable without it"),
        (None, "D", ORANGE, "not settled"),
        (True, "o", GREEN, "stable without it"),
    ):
        chosen = [
            (x, y) for x, y, r in links if r.stable is stable and not math.isfinite(r.J_change)
        ]
        if chosen:
            axes.plot(*zip(*chosen, strict=True), marker, color=colour, ms=max(size, 4), mew=0)
            axes.plot([], [], marker, color=colour, ms=8, mew=0, label=label)
    legend_above(figure)
    return figure
