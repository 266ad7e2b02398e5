"""The roots of the true loop, and the count that proves that none was missed."""

from codesign.analysis.stability.characteristic import Characteristic, Root
from codesign.analysis.stability.decomposition import parts
from codesign.analysis.stability.phase import Phase, determinant_phase, half_turns, small_gain_phase
from codesign.analysis.stability.prepared import PreparedLoop
from codesign.analysis.stability.spectrum import (
    RootSet,
    Spectrum,
    Stability,
    find_spectrum,
)
from codesign.analysis.stability.winding import count_in_box

__all__ = [
    "Characteristic",
    "Phase",
    "PreparedLoop",
    "Root",
    "RootSet",
    "Spectrum",
    "Stability",
    "count_in_box",
    "determinant_phase",
    "find_spectrum",
    "half_turns",
    "parts",
    "small_gain_phase",
]
