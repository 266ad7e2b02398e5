"""The gain from the disturbance w to the output z, whose peak is the H-infinity norm."""

import math

import numpy as np

from codesign.analysis.equivalents import narrow_noise
from codesign.analysis.frequency import Curve, Line, Memo, Peak, highest, spectral_norms
from codesign.analysis.margins.disk import tolerance_for
from codesign.base import ComplexArray, Matrix


class DisturbanceGain(Curve):
    """The largest singular value of z = output [x; u] over w, with output' output = W."""

    line: Line

    def __init__(self, line: Line) -> None:
        plant, free = line.sweep.loop.plant, line.sweep.loop.free
        size = np.sqrt(np.abs(plant.W.diagonal()))
        unit = np.where(size > 0, size, 1.0)
        values, vectors = np.linalg.eigh(plant.W / unit / unit[:, None])
        kept = values >= min(1e-14 * values[-1], values[-1])
        output = np.sqrt(np.maximum(values[kept], 0.0))[:, None] * vectors[:, kept].T * size
        self._of_x, self._of_u = output[:, : plant.n], output[:, plant.n :]
        if free.size:  # a root of W magnifies what rounding lets it see of them
            self._of_x = self._of_x - self._of_x @ free.basis @ np.linalg.pinv(free.basis)
        self._noise = narrow_noise(plant)
        rows, columns = len(output), self._noise.shape[1]
        super().__init__(line, np.zeros(1), columns * (plant.n + rows) * (plant.n + columns))
        self._side = min(rows, columns)
        self._responses = Memo(self._closed, max(line.sweep.batch * plant.m // columns, 1))

    def _closed(self, omega: Matrix) -> ComplexArray:
        solver, s = self.line.sweep.solver, self.line.at(omega)
        states, inputs = solver.closed(s, self._noise, drifting=False)
        return np.asarray(self._of_x @ states - self._of_u @ inputs)

    def responses(self, omega: Matrix) -> ComplexArray:
        return self._responses(omega)

    def ceiling(self, omega: Matrix) -> Matrix:
        line = self.line
        X, Y = line.opened(omega, self._noise), line.opened(omega, line.sweep.loop.plant.B)
        (most, small), driven = line.most_T(omega), line.tap_sizes(line.sweep.solver.tapped(X))
        # Each input's share is split evenly between its two factors, so its unit does not matter.
        reach, inputs = self._of_x @ Y + self._of_u, driven + most @ driven
        out, back = np.linalg.norm(reach, axis=1), np.linalg.norm(inputs, axis=2)
        even = np.sqrt(np.where(out * back > 0, back / np.where(out > 0, out, 1.0), 0.0))
        fed = spectral_norms(reach * even[:, None])
        fed *= spectral_norms(inputs / np.where(even > 0, even, math.inf)[:, :, None])
        return np.where(small, spectral_norms(self._of_x @ X) + fed, math.inf)[:, None]

    def norm(self, against: float | None = None) -> Peak:
        return highest(self, tolerance_for(self._side // 4) / 10, against=against)[0]
