"""How far a stable loop is from instability."""

from codesign.analysis.margins.damping import Damping, damping_ratio, default_band, least_damped
from codesign.analysis.margins.delays import DelayMargins, stable_windows
from codesign.analysis.margins.disk import (
    AllInputs,
    DiskMargin,
    EachInput,
    StructuredGain,
    tolerance_for,
)
from codesign.analysis.margins.gain import GainInterval, gain_interval
from codesign.analysis.margins.hinf import DisturbanceGain
from codesign.analysis.margins.intervals import StableInterval
from codesign.analysis.margins.scaling import balancing, best_scaling, scaled

__all__ = [
    "AllInputs",
    "Damping",
    "DelayMargins",
    "DiskMargin",
    "DisturbanceGain",
    "EachInput",
    "GainInterval",
    "StableInterval",
    "StructuredGain",
    "balancing",
    "best_scaling",
    "damping_ratio",
    "default_band",
    "gain_interval",
    "least_damped",
    "scaled",
    "stable_windows",
    "tolerance_for",
]
