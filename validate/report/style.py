"""One look for every figure, and the step from a figure to an image in the page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#666666"

_SETTINGS: dict[Any, Any] = {
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.markersize": 5,
    "lines.linewidth": 1.4,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "svg.fonttype": "none",  # the browser draws the text, in whatever script a label uses
    "svg.hashsalt": "delay-codesign",
    "text.usetex": False,
}
_DRAWING = threading.Lock()  # matplotlib's settings are global, and a Dask worker has threads


def new_axes(x_label: str, y_label: str, *, height: float = 3.6) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(5.2, height), layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    return figure, axes


def legend_above(figure: Figure, columns: int = 3) -> None:
    figure.legend(loc="outside upper center", ncols=columns, columnspacing=1.2, handlelength=1.6)


def render(draw: Callable[[], Figure], form: str = "svg") -> bytes:
    """Draw a figure in the project's style, as "svg" or "png"."""
    image = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        metadata = {"Date": None, "Creator": None} if form == "svg" else {"Software": None}
        draw().savefig(image, format=form, dpi=150, metadata=metadata)
    return image.getvalue()


def data_uri(draw: Callable[[], Figure]) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(draw)).decode()
