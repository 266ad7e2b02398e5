"""What limited inputs cannot hold, whatever the controller."""

from typing import cast

import numpy as np
from scipy.linalg import eig, lapack

from codesign.analysis.equivalents import without_unread_drift
from codesign.base import EPS, ComplexArray
from codesign.model import Controller, OpenLoop

_ROUNDING = 1e3 * EPS  # chosen, of the terms that make up a figure


def runaway_rate(open_loop: OpenLoop) -> float:
    """The fastest growth of a mode of the open loop that the noise reaches, or 0.

    White noise sooner or later drives such a mode beyond what any bounded input can bring back.
    """
    idle = Controller(np.zeros((open_loop.plant.m, len(open_loop.C))), 0.0, 0.0)
    plant = without_unread_drift(open_loop.close(idle))[0].plant
    if not plant.n:
        return 0.0
    plant = plant.in_units(lapack.dgebal(plant.A, scale=1, permute=0)[3])
    rates, left, right = cast(tuple[ComplexArray, ...], eig(plant.A, left=True))
    conditioning = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), EPS**0.75)
    grows = rates.real > _ROUNDING * np.linalg.norm(plant.A) / conditioning
    reached = np.abs(left.conj().T @ plant.Bw) > _ROUNDING * np.abs(left.T) @ np.abs(plant.Bw)
    return float(rates.real[grows & reached.any(axis=1)].max(initial=0.0))
