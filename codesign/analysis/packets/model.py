"""All that can be asked of one loop over its packets, worked out on first use."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from codesign.analysis.cost import DEFAULT_RTOL
from codesign.analysis.frequency import Peak
from codesign.analysis.margins import Damping, DiskMargin, GainInterval, StableInterval
from codesign.analysis.packets.bursts import BurstModel
from codesign.analysis.packets.cost import (
    exact_model,
    growth_rate,
    refined_cost,
    solvable,
)
from codesign.analysis.packets.intervals import Intervals
from codesign.analysis.packets.law import JitterCells, TooLargeError, needs_tables
from codesign.analysis.packets.limits import PacketLimits, packet_limits, sweepable
from codesign.analysis.packets.mean import (
    Circle,
    DiskGain,
    MeanLoop,
    MeanModes,
    disk_margin,
    hinf_norm,
)
from codesign.analysis.packets.moments import PacketModel
from codesign.analysis.packets.walk import Probe
from codesign.base import Indices, Matrix, cached_property
from codesign.model import SampledLoop

# Chosen: a table of uniform jitter is refined for the margins while the loop stays this small.
_FEW_STATES, _FEW_STRETCHES = 120, 40


class MomentModel:
    """The nearest loop with exact moments. But for the damping, margins need it to be `stable`.

    `left_out` names the keys of [packets] that this loop does not follow. A search solves it
    hundreds of times, and so may have to leave out bursts as well: see `margins_left_out`.
    The caller sets the number of BLAS threads.
    """

    def __init__(self, sampled: SampledLoop) -> None:
        self.sampled = sampled
        self.cost = cache(self._cost)
        self.gain_interval = cache(self._gain_interval)
        self.delay_scale = cache(self._delay_scale)
        self.least_damped = cache(self._least_damped)
        self.disk = cache(self._disk)
        self.hinf = cache(self._hinf)
        self.growth_rate = cache(lambda: growth_rate(self._nearest))
        self.limits: Callable[[], PacketLimits] = cache(lambda: packet_limits(sampled))
        self.input_disks = cache(self._input_disks)
        self.delay_margins = cache(self._delay_margins)

    @cached_property
    def _solvable(self) -> tuple[SampledLoop, tuple[str, ...]]:
        return solvable(self.sampled)

    @cached_property
    def _sweepable(self) -> tuple[SampledLoop, tuple[str, ...]]:
        return sweepable(self.sampled)

    @property
    def _nearest(self) -> SampledLoop:
        return self._solvable[0]

    @property
    def _searched(self) -> SampledLoop:
        return self._sweepable[0]

    @property
    def left_out(self) -> tuple[str, ...]:
        return self._solvable[1]

    @property
    def margins_left_out(self) -> tuple[str, ...]:
        return self._sweepable[1]

    @cached_property
    def _uniform(self) -> bool:
        return needs_tables(self._nearest)

    @cached_property
    def too_large(self) -> bool:
        try:
            exact_model(self._nearest, JitterCells(2, aligned=True))
        except TooLargeError:
            return True
        return False

    @cached_property
    def stable(self) -> bool | None:
        """In mean square. Uniform jitter is judged once two tables clearly agree."""
        earlier = None
        for fineness in (1, 2, 4):
            try:
                model = exact_model(self._nearest, JitterCells(fineness, aligned=True))
            except TooLargeError:
                break
            if not self._uniform:
                return model.verdict
            probe = Probe(model)
            room = np.array([probe.gap, -1.0 if probe.slack == -math.inf else probe.slack])
            if earlier is not None:
                clear = np.abs(room) > 2 * np.abs(room - earlier) * fineness**0.5
                if clear.all() and room.min() > 0:
                    return True
                if (clear & (room < 0))[int(probe.gap > 0)]:
                    return False
            earlier = room
        try:  # so near the limit, only an extrapolation can tell
            return refined_cost(self._nearest, DEFAULT_RTOL)[0]
        except TooLargeError:
            return None

    def _cost(self, rtol: float = DEFAULT_RTOL) -> tuple[float, float]:
        """J and its error, which are infinite unless the loop is stable."""
        if self._uniform and not self.stable:
            return math.inf, math.inf
        try:
            _, J, error = refined_cost(self._nearest, rtol)
        except TooLargeError:
            return math.inf, math.inf
        return float(J), float(error)

    @cached_property
    def _tables(self) -> list[JitterCells]:
        """Ever finer ones, of which the last two give each figure and its error."""
        tables = [JitterCells(fineness, aligned=True) for fineness in (1, 2, 4, 8)]
        if not self._uniform:
            return tables[:1]
        for count in (2, 3):
            try:
                mean = exact_model(self._searched, tables[count]).mean
            except TooLargeError:
                return tables[:count]
            if mean.size > _FEW_STATES or len(mean.inputs) > _FEW_STRETCHES:
                return tables[:count]
        return tables

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._searched, self._tables)

    def _gain_interval(self, search_to: float = math.inf) -> GainInterval:
        """The search may stop at that factor and its inverse, and then says so by its errors."""
        return self._intervals.gain(search_to)

    def _delay_scale(self, search_to: float = math.inf) -> StableInterval:
        return self._intervals.scale(search_to)

    def _delay_margins(self) -> list[StableInterval]:
        """The stable intervals of a factor on every delay, of tau_d, and of tau_c."""
        return [self.delay_scale(), self._intervals.tau_d(), self._intervals.tau_c()]

    @cached_property
    def _means(self) -> list[MeanLoop]:
        models: list[PacketModel | BurstModel]
        models = [exact_model(self._searched, table) for table in self._tables[-2:]]
        return [model.mean for model in models]

    @cached_property
    def _modes(self) -> list[MeanModes]:
        finite = all(np.isfinite(mean.lifted.following).all() for mean in self._means)
        return [MeanModes(mean) for mean in self._means] if finite else []

    def _least_damped(self, band: float, count: int, enough: float = 1.0) -> Damping:
        """Of the mean loop. All its roots are at hand, so `enough` would save nothing."""
        if not self._modes:
            return Damping(band, (), -1.0)
        fine = self._modes[-1].least_damped(band, count)
        if not self._uniform:
            return fine
        coarse = self._modes[0].least_damped(band, count)
        others = np.array([root.s for root in coarse.roots] or [math.inf])
        roots = tuple(
            root._replace(error=root.error + float(np.abs(others - root.s).min()))
            for root in fine.roots
        )
        fine, doubt = fine._replace(roots=roots), abs(fine.least - coarse.least)
        return (
            fine._replace(proved=min(fine.proved, fine.least - doubt))
            if doubt > fine.error
            else fine
        )

    @cached_property
    def _circles(self) -> list[Circle]:
        """None if a mean loop is not stable, as a stand-in's or a table's may not be."""
        circles = [Circle.at_inputs(mean) for mean in self._means]
        return circles if all(np.abs(c.multipliers).max() < 1 for c in circles) else []

    def _mean_disk(self, inputs: Indices, against: float | None = None) -> DiskMargin:
        if not self._circles:
            return DiskMargin(0.0, 2.0, 2.0, math.nan)
        disks = [
            disk_margin(circle, mean, inputs, None if self._uniform else against)
            for circle, mean in zip(self._circles, self._means, strict=True)
        ]
        return _widened(disks)

    def _disk(self, against: float | None = None) -> DiskMargin:
        """That of all inputs at once, cut down to the gains that are stable in mean square.

        With `against`, it is only as exact as it takes to tell on which side it lies.
        """
        disk = self._mean_disk(np.arange(self.sampled.plant.m), against)
        if not self._circles or not self._intervals.random:
            return disk
        wanted = min(disk.margin + disk.tolerance, against or math.inf)
        gain = self.gain_interval((2 + wanted) / (2 - wanted) if wanted < 2 else math.inf)
        least = _disk_within(gain.low, gain.high)
        most = _disk_within(gain.low - gain.low_error, gain.high + gain.high_error)
        margin = min(disk.margin, least)
        error, tolerance = (
            min(disk.margin + e, most) - margin for e in (disk.error, disk.tolerance)
        )
        return DiskMargin(margin, error, tolerance, disk.frequency)

    def _input_disks(self) -> list[DiskMargin]:
        """The mean loop's, for each input alone."""
        return [self._mean_disk(np.array([i])) for i in range(self.sampled.plant.m)]

    def disk_curve(self) -> tuple[Matrix, Matrix]:
        """Frequencies, and a lower bound on the mean loop's disk margin of all inputs at each."""
        mean = self._means[-1]
        if not self._circles or not len(mean.inputs):
            nyquist = math.pi / mean.period
            return np.array([nyquist / 100, nyquist]), np.full(2, 2.0 if self._circles else 0.0)
        return DiskGain(self._circles[-1], mean.owners, mean.owners).curve()

    def _hinf(self, against: float | None = None) -> Peak:
        """The mean loop's largest gain in energy from w to z."""
        if not self._circles:
            return Peak(0.0, math.inf, math.nan)
        peaks = [hinf_norm(mean, None if self._uniform else against) for mean in self._means]
        fine, doubt = peaks[-1], abs(peaks[-1].reached - peaks[0].reached)
        return Peak(max(fine.reached - doubt, 0.0), fine.bound + doubt, fine.frequency)


def _widened(disks: Sequence[DiskMargin]) -> DiskMargin:
    """The last, with room for as much again as it differs from the first."""
    fine = disks[-1]
    doubt = min(abs(fine.margin - disks[0].margin), fine.margin)
    return replace(
        fine,
        margin=fine.margin - doubt,
        error=fine.error + 2 * doubt,
        tolerance=fine.tolerance + 2 * doubt,
    )


def _disk_within(low: float, high: float) -> float:
    """The largest disk margin whose gains all lie between these."""
    factor = max(low, 1 / high)
    return 2 * (1 - factor) / (1 + factor)
