"""The intervals of the gain and of the delays in which a sampled loop is stable in mean square."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from codesign.analysis.margins import GainInterval, StableInterval
from codesign.analysis.packets.cost import exact_model
from codesign.analysis.packets.law import JitterCells, Programs, TooLargeError
from codesign.analysis.packets.mean import Circle, MeanModes
from codesign.analysis.packets.walk import Edge, Family, Probe, narrowed, walk
from codesign.analysis.response import envelope
from codesign.base import Matrix
from codesign.model import SampledLoop

# All chosen.
_RTOL, _ROUGH_RTOL = 1e-6, 5e-5  # the second on a large loop, or beside a table's own error
_NEGLIGIBLE = 1e-6  # a factor this far from 1 counts as no bound at all, as with constant delays
_TABLE_ROOM = 1.05  # a finer table of uniform jitter moves a limit by less than this factor
# The work of one walk, where 1e9 takes about a second. It is enough for so many loops like the
# first, within these bounds. The least is for what hardly anyone asks, and a requirement gets all.
_PROBES, _LEAST_WORK, _USUAL_WORK, _MOST_WORK = 80, 1e9, 6e9, 3e10
_QUIET_GAIN = 0.97  # a peak shows 99% of its height on the grid
_PHASES = np.arange(4) / 4
_MOST_DEADLINES = 12  # of one link; a trace's many are so close that a walk follows their trend


class Ray:
    """The loops that one parameter gives, on each table of the jitter, the coarsest first."""

    def __init__(
        self, loop_at: Callable[[float], SampledLoop], tables: Sequence[JitterCells]
    ) -> None:
        def family(table: JitterCells) -> Family:
            return cache(lambda place: Probe(exact_model(loop_at(place), table)))

        self._loop_at, self._tables = loop_at, tables
        self.families = [family(table) for table in tables]

    def edge(
        self,
        end: float,
        longest_step: Callable[[float], float],
        size: Callable[[float], float],
        stops: Sequence[float] = (),
        least_work: float = _USUAL_WORK,
    ) -> Edge:
        """The first from 0. The last two tables show how far the true one may be from theirs.

        It is found to a small share of the parameter's `size`.
        """
        start = 0.0
        walked = next((f for f in self.families if f(start).slack > 0), None)
        if walked is None:
            return Edge(start, math.nan)
        work = min(max(_PROBES * walked(start).work, least_work), _MOST_WORK)
        quick = _PROBES * walked(start).work < _USUAL_WORK and len(self.families) == 1
        rtol = _RTOL if quick else _ROUGH_RTOL

        def tolerance(place: float) -> float:
            return rtol * size(place)

        rough = walk(walked, start, end, longest_step, tolerance, work, stops)
        if len(self.families) == 1 or math.isnan(rough.outside):
            return rough
        edges, width = [rough], longest_step(rough.inside) / 64
        for family in self.families[-2:]:
            edge = rough
            if family is not walked:
                edge = _nearby(family, edges[-1].inside, width, (start, end), tolerance)
            edges.append(edge)
        coarse, fine = edges[-2:]
        doubt = math.copysign(fine.inside - coarse.inside, end - start)
        inside = float(np.clip(fine.inside - doubt, min(start, end), max(start, end)))
        return Edge(inside, fine.outside + doubt)

    def frequency(self, edge: Edge) -> float:
        """That of the root which crosses. The mean square under random draws has none."""
        if math.isnan(edge.outside) or self.families[0](edge.inside).random:
            return math.nan
        modes = MeanModes(exact_model(self._loop_at(edge.inside), self._tables[0]).mean)
        if not len(modes.multipliers):
            return math.nan
        return modes.root(int(np.abs(modes.multipliers).argmax())).s.imag


def _nearby(
    family: Family,
    guess: float,
    width: float,
    way: tuple[float, float],
    tolerance: Callable[[float], float],
) -> Edge:
    """The crossing near a guess, on the way from a start to an end."""
    try:
        stable = family(guess).slack > 0
        goal = way[stable]
        while guess != goal and width < abs(way[1] - way[0]) * 1e3:
            other = guess + math.copysign(width, goal - guess)
            other = goal if width >= abs(goal - guess) else other
            if (family(other).slack > 0) != stable:
                inside, outside = (guess, other) if stable else (other, guess)
                return narrowed(family, inside, outside, tolerance(guess))
            guess, width = other, 4 * width
    except TooLargeError:
        return Edge(way[0], math.nan)
    return Edge(guess, math.nan)


def delayed(sampled: SampledLoop, speeds: tuple[float, float, float], by: float) -> SampledLoop:
    """`speeds` are those of tau_d, of tau_o, and of the extra delays relative to themselves."""
    (_, tau_d, tau_o), (local, remote, extra) = sampled.controller, speeds
    moved = tau_d + by * local, tau_o + by * remote, 1 + by * extra
    return sampled.with_delays(*(max(each, 0.0) for each in moved))


def _link_delays(sampled: SampledLoop) -> Matrix:
    return np.array([route.delay for route in sampled.built])


def _deadlines(sampled: SampledLoop, moving: Matrix) -> list[float]:
    """Just either side of each change at which samples begin to miss a given wait."""
    if (wait := sampled.packets.wait) is None:
        return []
    stops = set[float]()
    for route, speed in zip(sampled.built, moving, strict=True):
        jitter = route.channel.jitter
        ends = np.array([0.0, jitter]) if isinstance(jitter, float) else np.sort(jitter[:, 0])
        ends = ends[np.linspace(0, len(ends) - 1, _MOST_DEADLINES).round().astype(int)]
        for side in (1 - _RTOL / 10, 1 + _RTOL / 10) if speed else ():
            stops.update(((side * wait - route.delay - ends) / speed).tolist())
    return sorted(stops)


class Intervals:
    """Those of a stable loop, on these tables of its uniform jitter."""

    def __init__(self, sampled: SampledLoop, tables: Sequence[JitterCells]) -> None:
        self._sampled, self._tables = sampled, tables
        self._room = _TABLE_ROOM if len(tables) > 1 else 1 + 10 * _RTOL
        self._gains = Ray(lambda power: sampled.amplified(math.exp(power)), tables)
        self._rays: dict[bytes, Ray] = {}

    @property
    def random(self) -> bool:
        return self._gains.families[0](0.0).random

    def gain(self, search_to: float = math.inf) -> GainInterval:
        if not self._sampled.programs:
            return GainInterval(0.0, math.inf, 0.0, 0.0, math.nan, math.nan)
        widest = -math.log(_NEGLIGIBLE)
        end = min(math.log(max(search_to, 1.0) * self._room), widest)
        low, high = (
            self._gains.edge(sign * end, lambda at: max(0.4, abs(at) / 2), lambda _: 1.0)
            for sign in (-1, 1)
        )
        least, most = math.exp(low.inside), math.exp(high.inside)
        errors = least - math.exp(low.outside), math.exp(high.outside) - most
        if math.isnan(low.outside):
            least = 0.0 if low.inside == -widest else least
            errors = least, errors[1]
        if math.isnan(high.outside):
            most = math.inf if high.inside == widest else most
            errors = errors[0], 0.0 if most == math.inf else math.inf
        return GainInterval(least, most, *errors, *map(self._gains.frequency, (low, high)))

    def scale(self, search_to: float = math.inf) -> StableInterval:
        longest = float(_link_delays(self._sampled).max(initial=0.0))
        _, tau_d, tau_o = self._sampled.controller
        if not longest:
            return StableInterval()
        speeds = tau_d / longest, tau_o / longest, 1 / longest
        return self._delays(speeds, longest, longest, search_to * longest)

    def tau_d(self) -> StableInterval:
        return self._delays((1.0, 1.0, 0.0), self._sampled.controller.tau_d)

    def tau_c(self) -> StableInterval:
        _, tau_d, tau_o = self._sampled.controller
        return self._delays((0.0, 1.0, 0.0), tau_o - tau_d)

    def _delays(
        self,
        speeds: tuple[float, float, float],
        present: float,
        unit: float = 1.0,
        search_to: float = math.inf,
    ) -> StableInterval:
        """That of a delay which moves the others at these speeds, in that unit."""
        sampled, delays = self._sampled, _link_delays(self._sampled)
        tick, period = sampled.packets.period, sampled.packets.period * sampled.ticks
        longest = float(delays.max(initial=0.0))
        moving = (_link_delays(delayed(sampled, speeds, longest + tick)) - delays) / (
            longest + tick
        )
        if not moving.any():
            return StableInterval()
        if (key := moving.round(12).tobytes()) not in self._rays:
            self._rays[key] = Ray(lambda by: delayed(sampled, speeds, by), self._tables)
        ray, end = self._rays[key], max(search_to * self._room - present, 0.0)

        stops = _deadlines(sampled, moving)

        def edge(end: float) -> Edge:
            return ray.edge(
                end,
                lambda by: max(tick / 2, (longest + by) / 4),
                lambda by: max(present + by, 1e-3 * tick),
                stops,
                work if search_to == math.inf else _MOST_WORK,
            )

        # Beyond `enough`, a longer delay changes nothing that matters.
        enough, scales = math.inf, np.allclose(moving * longest, delays, atol=0.0)
        work = _USUAL_WORK if scales else _LEAST_WORK
        if sampled.packets.wait is not None:
            enough = max([0.0, *stops])
        elif end > period and (gain := self._gain_round(speeds)) < _QUIET_GAIN:
            # No phase of theirs then destabilises the mean loop, or changes what it passes on of
            # a surprise by more than (1 + gain) / (1 - gain).
            slack = np.min([ray.families[0](by).slack for by in period * _PHASES])
            enough = period if (1 - slack) * (1 + gain) ** 2 < (1 - gain) ** 2 else math.inf
            work = _LEAST_WORK
        low, high = edge(-present), edge(min(enough, end))
        lowest, highest = (present + low.inside) / unit, (present + high.inside) / unit
        low_error = lowest if math.isnan(low.outside) else (low.inside - low.outside) / unit
        found = StableInterval(lowest, low_frequency=ray.frequency(low), low_error=low_error)
        if math.isnan(high.outside):
            return found if high.inside == enough else replace(found, checked_to=highest)
        return replace(
            found,
            high=highest,
            high_frequency=ray.frequency(high),
            high_error=(high.outside - high.inside) / unit,
        )

    def _gain_round(self, speeds: tuple[float, float, float]) -> float:
        """The mean loop's peak gain round the taps that move, or the first found that is loud."""
        sampled, gain = self._sampled, 0.0
        period = sampled.ticks * sampled.packets.period
        far = _link_delays(sampled).max() + period / _NEGLIGIBLE
        now, later = (Programs(delayed(sampled, speeds, by)) for by in (0.0, far))
        if not len(now.inputs):
            return gain
        moved = (np.array(later.timings()) - np.array(now.timings()))[now.tap_owners, 0]
        taps, rows = now.states + np.flatnonzero(moved), len(now.system)
        pushes = (rows * np.arange(sampled.ticks)[:, None] + taps).ravel()
        for by in period * _PHASES if len(taps) else ():
            try:
                step = exact_model(delayed(sampled, speeds, by), self._tables[0]).map
            except TooLargeError:
                return math.inf
            if step.growth >= 0:
                return math.inf
            omega = Circle.at_inputs(mean := step.mean()).off_zero(0.25)
            mean = replace(mean, pin=None)  # a single tap may see a free mode
            operands = np.vsplit(mean.lifted.operands, mean.ticks)
            sent = np.vstack([now.system[taps] @ each for each in operands])
            circle = Circle(mean, mean.lifted, sent, mean.lifted.pushes)
            for part in circle.batches(len(omega)):
                closed = circle.response(omega[part])[:, :, pushes]
                try:
                    gains = np.linalg.solve(np.eye(len(pushes)) + closed, closed)
                except np.linalg.LinAlgError:  # at a pole of the rest
                    return math.inf
                loudness = envelope(np.abs(gains))
                if np.ptp(moved[moved > 0]) < _RTOL * far:  # they all turn together
                    loud = loudness >= min(0.5, loudness.max())
                    loudness[loud] = np.abs(np.linalg.eigvals(gains[loud])).max(axis=1)
                if not (gain := max(float(loudness.max()), gain)) < _QUIET_GAIN:
                    return gain
        return gain
