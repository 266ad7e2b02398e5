"""The mean loop, which is the exact map of E[x] over a period: its modes and its gains."""

from codesign.analysis.packets.mean.circle import Circle
from codesign.analysis.packets.mean.disk import DiskGain, disk_margin
from codesign.analysis.packets.mean.hinf import LevelTooLowError, equivalent, hinf_norm
from codesign.analysis.packets.mean.loop import MeanLoop
from codesign.analysis.packets.mean.modes import MeanModes

__all__ = [
    "Circle",
    "DiskGain",
    "LevelTooLowError",
    "MeanLoop",
    "MeanModes",
    "disk_margin",
    "equivalent",
    "hinf_norm",
]
