"""The closed loop along a line or a contour: its response, its phase, and the peaks of a gain."""

from codesign.analysis.frequency.peaks import (
    Contour,
    Curve,
    Peak,
    ceiling_over,
    highest,
    local_peaks,
    spectral_norms,
)
from codesign.analysis.frequency.shared import SharedResponses
from codesign.analysis.frequency.sweep import (
    Line,
    Memo,
    Sweep,
    affordable_samples,
    halves,
    spans_between,
)

__all__ = [
    "Contour",
    "Curve",
    "Line",
    "Memo",
    "Peak",
    "SharedResponses",
    "Sweep",
    "affordable_samples",
    "ceiling_over",
    "halves",
    "highest",
    "local_peaks",
    "spans_between",
    "spectral_norms",
]
