"""One path of the loop as it runs: its feedback as code would step it, and the plant in between."""

from simulate.stepping.collocation import DIVERGED, PlantFault, Track, march
from simulate.stepping.packet_path import packet_path, path_span
from simulate.stepping.propagator import Propagator
from simulate.stepping.rig import (
    Drive,
    Rate,
    Rig,
    circuit_of,
    differentiated,
    drive_of,
    rig_of,
    to_loop_state,
)
from simulate.stepping.running import RunningController, controller

__all__ = [
    "DIVERGED",
    "Drive",
    "PlantFault",
    "Propagator",
    "Rate",
    "Rig",
    "RunningController",
    "Track",
    "circuit_of",
    "controller",
    "differentiated",
    "drive_of",
    "march",
    "packet_path",
    "path_span",
    "rig_of",
    "to_loop_state",
]
