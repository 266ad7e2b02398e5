"""The figures of a sampled loop with their slopes, for a descent to steer by."""

import math
from collections.abc import Callable

import numpy as np

from codesign.analysis.margins import scaled
from codesign.analysis.packets.mean import Circle, LevelTooLowError, MeanLoop, MeanModes, equivalent
from codesign.analysis.packets.moments import NUDGE, PacketModel
from codesign.base import ComplexArray, Indices, Matrix, cached_property
from codesign.model import SampledLoop

_RTOL = 1e-8  # chosen, for the moments: far below what a descent stops at

# Takes the input of each stretch, and gives log D for each frequency and stretch.
StretchScaling = Callable[[Indices], Matrix]


class Steering:
    """A loop with `taps`, under packets that are drawn independently.

    Each slope is a row: the entries of the gain, then tau_d at fixed tau_c, then tau_c. The last
    two are towards longer delays, and 0 unless `delays`. With free modes, a slope holds for
    changes that keep them free.
    """

    def __init__(self, sampled: SampledLoop, *, delays: bool = True) -> None:
        self.sampled, self._delays = sampled, delays
        self.model = PacketModel(sampled, rtol=_RTOL)
        self._equivalents: dict[float, Circle] = {}

    @cached_property
    def mean(self) -> MeanLoop:
        return self.model.mean

    def cost_slope(self, model: PacketModel) -> Matrix:
        """That of J, for this loop's `model` under any discount."""
        by_K, *by_delay = model.gradient()
        return np.append(by_K, self._delays * np.array(by_delay))

    @cached_property
    def _nudged(self) -> list["Steering"]:
        (_, tau_d, tau_o), step = self.sampled.controller, NUDGE * self.sampled.packets.period
        return [Steering(self.sampled.with_delays(tau_d + t, tau_o + step)) for t in (step, 0.0)]

    def _slopes(
        self,
        pushed: ComplexArray,
        operands: ComplexArray,
        values: Callable[["Steering"], ComplexArray | Matrix],
    ) -> ComplexArray:
        """Of values that a push moves by `pushed`, where the programs have these `operands`."""
        count, ticks = len(pushed), self.mean.ticks
        pushed, operands = (
            e.reshape(count, ticks, e.shape[1] // ticks) for e in (pushed, operands)
        )
        by_K = self.model.map.law.programs.gain_gradient(pushed.mT @ operands)
        by_delay = np.zeros((2, count), dtype=complex)
        if self._delays:
            by_delay += np.array([values(other) for other in self._nudged]) - values(self)
        step = NUDGE * self.sampled.packets.period
        return np.hstack([by_K.reshape(count, -1), by_delay.T / step])

    @cached_property
    def _modes(self) -> MeanModes:
        return MeanModes(self.mean)

    def roots(self, band: float = math.inf, below: float = 1.0) -> tuple[ComplexArray, Indices]:
        """The mean loop's roots with Im s >= 0, stable or not, and a number for each.

        Those may be left out that could not have less damping than `below` within the band.
        """
        numbers = np.flatnonzero(self._modes.least_ratios(band) < below)
        return np.array([self._modes.root(k).s for k in numbers.tolist()]) + 0j, numbers

    def root_slopes(self, numbers: Indices) -> ComplexArray:
        lifted, size, period = self.mean.lifted, self.mean.size, self.mean.period
        left, right = map(np.array, zip(*map(self._modes.vectors, numbers), strict=True))
        z = self._modes.multipliers[numbers]
        left = left / (np.sum(left * right, axis=1) * z * period)[:, None]

        def moved(other: Steering) -> ComplexArray:
            all_z = other._multipliers
            return np.asarray(all_z[np.abs(z[:, None] - all_z).argmin(axis=1)] / z / period)

        pushed, operands = lifted.following[:, lifted.pushes], lifted.operands[:, :size]
        slopes = self._slopes(left @ pushed, right @ operands.T, moved)
        mirrored = np.array([self._modes.signed_root(k)[1] for k in numbers])
        return np.where(mirrored[:, None], slopes.conj(), slopes)

    @cached_property
    def _multipliers(self) -> ComplexArray:
        return np.linalg.eigvals(self.model.mean_matrix).astype(complex)

    @cached_property
    def _at_inputs(self) -> Circle:
        return Circle.at_inputs(self.mean)

    def frequencies(self, spacing: float) -> Matrix:
        """Up to half the sampling rate, at that share of the distance to a root. None is 0."""
        return self._at_inputs.off_zero(spacing)

    def disk_matrices(self, omega: Matrix) -> ComplexArray:
        """M = I/2 - T, with a row for each stretch. `mean.owners` gives the input of each."""
        return np.asarray(self._at_inputs.response(omega) + np.eye(len(self.mean.inputs)) / 2)

    def disk_gains(self, omega: Matrix, scaling: StretchScaling) -> Matrix:
        """The singular values of D M D^-1."""
        M = scaled(self.disk_matrices(omega), scaling(self.mean.owners))
        return np.asarray(np.linalg.svd(M, compute_uv=False))

    def disk_slopes(self, omega: Matrix, scaling: StretchScaling, ranks: Indices) -> Matrix:
        """Of the singular value of that rank at each of these frequencies, with D held."""
        logs = scaling(self.mean.owners)
        left, right = _singular_vectors(scaled(self.disk_matrices(omega), logs), ranks)
        pushed, operands = self._at_inputs.ports(omega, left * np.exp(logs), right / np.exp(logs))
        return self._slopes(
            pushed, operands, lambda other: _ranked(other.disk_gains(omega, scaling), ranks)
        ).real

    def _equivalent(self, level: float) -> Circle:
        if level not in self._equivalents:
            lifted = equivalent(self.mean, level)
            self._equivalents[level] = Circle(self.mean, lifted, lifted.outputs, lifted.noise)
        return self._equivalents[level]

    def disturbance_gains(self, omega: Matrix, level: float) -> Matrix:
        """The singular values from w to z, which are exact where they equal the `level`.

        They are infinite if the gain within a single period exceeds it.
        """
        try:
            response = self._equivalent(level).response(omega)
        except LevelTooLowError:
            return np.full((len(omega), 1), math.inf)
        return np.asarray(level * np.linalg.svd(response, compute_uv=False))

    def disturbance_slopes(self, omega: Matrix, level: float, ranks: Indices) -> Matrix:
        circle = self._equivalent(level)
        left, right = _singular_vectors(circle.response(omega), ranks)
        return self._slopes(
            *circle.ports(omega, level * left, right),
            lambda other: _ranked(other.disturbance_gains(omega, level), ranks),
        ).real


def _singular_vectors(stack: ComplexArray, ranks: Indices) -> tuple[ComplexArray, ComplexArray]:
    """With left' M right the singular value of that rank, for each matrix."""
    left, _, right = np.linalg.svd(stack, full_matrices=False)
    each = np.arange(len(stack))
    return left[each, :, ranks].conj(), right[each, ranks].conj()


def _ranked(values: Matrix, ranks: Indices) -> Matrix:
    return np.asarray(values[np.arange(len(values)), np.minimum(ranks, values.shape[1] - 1)])
