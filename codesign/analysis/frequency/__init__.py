"""The closed loop along a line or a contour: its response, its phase, and the peaks of a gain."""

from codesign.analysis.frequency.peaks import (
    Contour,
    Curve,
    Peak,
    ceiling_over,
    highest,
    spectral_norms,
)
from codesign.analysis.frequency.sweep import Line, Sweep, affordable_samples
from codesign.analysis.response import Memo

__all__ = [
    "Contour",
    "Curve",
    "Line",
    "Memo",
    "Peak",
    "Sweep",
    "affordable_samples",
    "ceiling_over",
    "highest",
    "spectral_norms",
]
