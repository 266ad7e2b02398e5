"""One look for every figure, and the step from a figure to a file's content."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from codesign.base import GIVEN_AXES

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#666666"

WIDTH = 4.4  # inches; shrunk to an IEEE column of 3.5, the labels are 8 pt

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "lines.markersize": 5,
    "lines.linewidth": 1.4,
    "mathtext.default": "regular",  # as the labels are; a second font doubles the time for a PDF
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.fonttype": "none",  # the browser draws the text, in whatever script a label uses
    "svg.hashsalt": "delay-codesign",
    "text.usetex": False,
}
_UNDATED: dict[str, dict[str, Any]] = {  # so that the same result gives the same bytes
    "svg": {"Date": None, "Creator": None},
    "pdf": {"CreationDate": None},
    "png": {"Software": None},
}
_DRAWING = threading.Lock()  # matplotlib's settings are global, and a Dask worker has threads
_PANEL_GAP = 0.12  # of a panel's height, chosen


def new_panels(count: int, *, height: float, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    """Axes one above another, which share their x."""
    if (given := GIVEN_AXES.get()) is None:
        figure = Figure(figsize=(width, height), layout="constrained")
        panels = list(figure.subplots(count, sharex=True, squeeze=False)[:, 0])
    else:
        figure, panels = given.figure.figure, [given]
        if count > 1:
            given.set_axis_off()
            panels, share = [], 1 / (count - _PANEL_GAP)
            for below in reversed(range(count)):
                place = (0, below * share, 1, (1 - _PANEL_GAP) * share)
                panels.append(given.inset_axes(place, sharex=next(iter(panels), None)))
                panels[-1].tick_params(labelbottom=not below)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def new_axes(x_label: str, y_label: str, *, height: float = 3.2) -> tuple[Figure, Axes]:
    figure, [axes] = new_panels(1, height=height)
    axes.set(xlabel=x_label, ylabel=y_label)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(numbers := axis.get_major_formatter(), ScalarFormatter):  # unless it is log
            numbers.set_useOffset(False)
            numbers.set_powerlimits((-4, 6))
    return figure, axes


def legend_above(figure: Figure, columns: int = 3) -> None:
    """On the user's own axes it goes inside, as the space around them is not ours."""
    given = GIVEN_AXES.get()
    panels = figure.axes if given is None else [given]
    if any(axes.get_legend_handles_labels()[1] for axes in panels):
        look: dict[str, Any] = {"columnspacing": 1.0, "handlelength": 1.4, "handletextpad": 0.5}
        if given is None:
            figure.legend(
                loc="outside upper center", ncols=columns, fontsize=9, frameon=False, **look
            )
        else:
            given.legend(fontsize="small", **look)


@contextmanager
def _without_shaping_tables() -> Iterator[None]:
    """A PDF places each glyph itself, and to cut these tables down is half of a figure's time.

    Matplotlib has no setting for it. If fontTools renames its list, figures are only slower.
    """
    from fontTools.subset import Options  # type: ignore[import-untyped]

    dropped = getattr(Options, "_drop_tables_default", [])
    count = len(dropped)
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        del dropped[count:]


def render(draw: Callable[[], Figure], *forms: str) -> list[bytes]:
    """Draw a figure and lay it out once, and give it as "svg", "pdf" or "png", as asked."""
    images = [io.BytesIO() for _ in forms]
    with _DRAWING, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = draw()
        if (layout := figure.get_layout_engine()) is not None:
            layout.execute(figure)
            figure.set_layout_engine(None)  # or savefig would draw it twice for each form
        for image, form in zip(images, forms, strict=True):
            with _without_shaping_tables() if form == "pdf" else nullcontext():
                figure.savefig(image, format=form, dpi=180, metadata=_UNDATED[form])
    return [image.getvalue() for image in images]
