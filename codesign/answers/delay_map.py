"""Stability and the true J over the plane of the two delays."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from codesign.analysis import PreparedLoop, SharedResponses, cost_of, find_spectrum
from codesign.answers.robustness import Margins
from codesign.base import Matrix, Result, blas_threads_for
from codesign.model import Loop

if TYPE_CHECKING:
    import pandas as pd

_RTOL = 1e-3  # finer than a colour can show


@dataclass(frozen=True, eq=False)
class StabilityMap(Result):
    """`abscissa`, `J` and `J_error` have a row for each tau_c and a column for each tau_d."""

    tau_d: Matrix
    tau_c: Matrix
    abscissa: Matrix
    J: Matrix
    J_error: Matrix

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        tau_d, tau_c = np.meshgrid(self.tau_d, self.tau_c)
        columns = {**vars(self), "tau_d": tau_d, "tau_c": tau_c}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def stability_map(loop: Loop, margins: Margins) -> StabilityMap:
    """A grid that holds the present delays and, where they are near, the ends of their margins."""
    size = loop.plant.n + 8 * loop.plant.m
    points = 13 if size <= 100 else 9 if size <= 500 else 5
    scale = loop.tau_o or (margins.tau_d_high if margins.tau_d_high < math.inf else 1.0)
    tau_d, tau_c = (
        np.linspace(0.0, 1.3 * min(high, 4 * scale) if margins.stable else 1.5 * scale, points)
        for high in (margins.tau_d_high, margins.tau_c_high)
    )
    shared = SharedResponses()

    def judged(d: float, c: float) -> tuple[float, float, float]:
        prepared = PreparedLoop(loop.with_delays(d, d + c), shared.of)
        cost = cost_of(prepared, find_spectrum(prepared), _RTOL)
        return cost.abscissa, cost.J, cost.J_error

    with blas_threads_for(loop.plant.n):
        values = np.array([[judged(d, c) for d in tau_d] for c in tau_c])
    return StabilityMap(tau_d, tau_c, *values.transpose(2, 0, 1))
