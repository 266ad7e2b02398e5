"""Runs of a rig, as signals that can be read at any time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from codesign.base import EPS, Matrix
from codesign.model import Modes, Plant
from simulate.common import Clock
from simulate.packets import ACCURACY, Arrivals, Traffic, Wiring, tabulate
from simulate.responses.waveform import Signals
from simulate.stepping import DIVERGED, Propagator, Rig, Track, march

# All are chosen.
_PROBES = np.linspace(0.01, 0.99, 12)  # shares of a cell, at which two marches are compared
_AT_ONCE, _MOST_RECORDED = 100, 1e7  # runs that are stepped together, and numbers that they keep
_DRAWS = 4096  # for each run, at a time
_CACHED = 2e6  # numbers in one evaluation
_MOST_NODES = 200_000


class ResponseRun(NamedTuple):
    """The `shown` signals and the inputs `asked` for, up to `end`. It took so many `steps`.

    No input is above `most_asked`, which may spare the work of reading them.
    """

    seed: int
    shown: Signals
    asked: Callable[[], Signals]
    end: float
    diverged: bool
    steps: int
    most_asked: float = math.inf


def marched(
    rig: Rig, seed: int, track: Track, tolerance: float, clock: Clock | None
) -> ResponseRun:
    """With a `clock`, the track is marched again in halves of its cells, which gives its errors."""
    edges, end, coarse = track.edges, float(track.edges[-1]), track
    errors = np.zeros((len(edges) - 1, track.powers.shape[-1]))
    if clock is not None and not track.diverged:
        track = march(rig, seed, end, tolerance, clock, track.halved)
        probes = (edges[:-1, None] + np.diff(edges)[:, None] * _PROBES).ravel()
        values = track.at(np.minimum(probes, track.edges[-1]))
        gaps = np.abs(values - coarse.at(probes)).reshape(len(errors), len(_PROBES), -1).max(axis=1)
        # Two marches can agree by luck at a corner, though not by much more than the tolerance.
        errors = 2 * gaps + max(tolerance / 4, 1e3 * EPS) * np.abs(values).max(axis=0)

    def at(columns: slice, times: Matrix) -> tuple[Matrix, Matrix]:
        cell = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(errors) - 1)
        return track.at(times, columns), errors[cell, columns]

    nodes, count = np.union1d(track.halved, np.nextafter(edges, -np.inf)), len(rig.shown)
    shown, asked = (
        Signals(nodes, partial(at, part)) for part in (slice(count), slice(count, None))
    )
    return ResponseRun(
        seed, shown, lambda: asked, float(track.edges[-1]), track.diverged, len(edges)
    )


class _Streams:
    """Uniform numbers with a column for each seed, which are those of that seed on its own."""

    def __init__(self, seeds: Sequence[int]) -> None:
        self._generators = [np.random.default_rng(seed) for seed in seeds]
        self._drawn = np.zeros((0, len(seeds)))

    def random(self, size: tuple[int, ...], /) -> Matrix:
        if len(self._drawn) < size[0]:
            more = [each.random(_DRAWS + size[0]) for each in self._generators]
            self._drawn = np.vstack([self._drawn, np.transpose(more)])
        taken, self._drawn = self._drawn[: size[0]], self._drawn[size[0] :]
        return taken


class TabledRuns:
    """A linear plant over packets, stepped exactly from tick to tick, for many runs at once.

    The drive is two more sets of inputs: steps in v, and steps in its slope.
    """

    def __init__(self, rig: Rig, wiring: Wiring, clock: Clock) -> None:
        n, m, k = rig.n, rig.m, rig.drive.mix.shape[1]
        ramps = k * bool(rig.drive.slopes.any())
        size, inputs = n + ramps, m + k + ramps
        # From [x; the integral of the slope; u; the steps of v; the slope] to [x; u; v].
        stacking = np.zeros((n + m + k, size + inputs))
        stacking[:n, :n], stacking[n:, size : size + m + k] = np.eye(n), np.eye(m + k)
        stacking[n + m : n + m + ramps, n:size] = np.eye(ramps)
        M = np.zeros((size + inputs,) * 2)
        M[:n], M[n:size, len(M) - ramps :] = rig.dynamics @ stacking, np.eye(ramps)
        plant = Plant(M[:size, :size], M[:size, size:], np.zeros((size, 1)), 0 * M)
        samples = np.pad(rig.signals[:, :n], ((0, 0), (0, ramps)))
        self._wiring = wiring = replace(
            wiring, plant=plant, samples=samples, sample_noise=0 * samples, free=Modes.none(size)
        )
        self._rig, self._clock, self._table = rig, clock, tabulate(wiring, clock)
        self._propagator, self._shown = Propagator(M, wiring.tick), rig.shown @ stacking
        drive = rig.drive
        reached = drive.values[:-1] + drive.slopes[:-1] * np.diff(drive.knots)[:, None]
        steps = drive.values - np.pad(reached, ((1, 0), (0, 0)))
        steps[~np.isin(drive.knots, drive.jumps)] = 0.0
        steps = np.hstack([steps, np.diff(drive.slopes, axis=0, prepend=0.0)[:, :ramps]])
        knot, channel = np.nonzero(steps)
        self._drive = drive.knots[knot] / wiring.tick, steps[knot, channel], m + channel
        self._ladder, self._stride = self._looks(size, inputs)

    def _looks(self, size: int, inputs: int) -> tuple[Matrix, int]:
        """Times after each step that must be looked at, and the ticks between the other nodes.

        Both follow from how fast what is shown answers a step. A slow answer is about a line.
        """
        tick, sliver = self._wiring.tick, self._propagator.sliver
        lags = tick / 4.0 ** np.arange(max(math.log(tick / sliver, 4), 0) + 3)
        units = np.tile(np.eye(size + inputs, inputs, k=-size), len(lags))
        answers = self._shown @ self._propagator.advance(units, np.repeat(lags, inputs))
        sizes = np.abs(answers).reshape(len(answers), len(lags), inputs)
        sizes = np.maximum(sizes - ACCURACY * sizes.max(axis=(0, 1)), 0.0)
        if (sizes[:, 2:].max(axis=1) > sizes[:, 1] / 2).any():
            return np.append(lags[1:], 0.0), 1
        # Quarters of three ticks fall on every phase of a tick, and so show any ripple.
        return lags[:0], 1 if (sizes[:, 1] > sizes[:, 0] / 3).any() else 3

    def runs(self, seeds: Sequence[int], end: float) -> Iterator[ResponseRun]:
        """They stop after the first that diverges. Raises OutOfTime."""
        wiring = self._wiring
        ticks = range(
            math.floor(self._rig.drive.knots[0] / wiring.tick), int(end / wiring.tick) + 1
        )
        each = len(ticks) * (len(self._table.held) + 4 * len(wiring.law.inputs))
        count = int(np.clip(_MOST_RECORDED / each, 1, _AT_ONCE))
        for first in range(0, len(seeds), count):
            own = seeds[first : first + count]
            starts, applied, asked = self._stepped(own, ticks)
            if diverged := len(starts) <= ticks[-1]:
                worst = int(np.nan_to_num(np.abs(starts[-1]), nan=np.inf).max(axis=0).argmax())
                end = max(len(starts) - 1, 0.5) * wiring.tick
            for path in [worst] if diverged else range(len(own)):
                shown = self._shown_on(starts[:, :, path].copy(), applied[path])
                steps, m = asked[path], self._rig.m
                sums = (steps.steps[steps.inputs == each].cumsum() for each in range(m))
                most = max(float(np.abs(levels).max(initial=0.0)) for levels in sums)
                staircase = cache(partial(_staircase, steps, m))
                yield ResponseRun(own[path], shown, staircase, end, diverged, len(ticks), most)
            if diverged:
                return

    def _stepped(
        self, seeds: Sequence[int], ticks: range
    ) -> tuple[Matrix, list[Arrivals], list[Arrivals]]:
        """[x; u] at each tick from 0, and each run's steps behind the limits and before them."""
        rig, wiring, count = self._rig, self._wiring, len(seeds)
        traffic, n = Traffic(wiring, count, _Streams(seeds)), wiring.plant.n
        state, level = np.zeros((wiring.size, count)), np.zeros(wiring.plant.m)
        reference = rig.signals[:, rig.n + rig.m :] @ rig.drive.values[-1][:, None]
        limit = None if rig.limit is None else np.append(rig.limit, np.ones(len(level) - rig.m))
        times, sizes, channels = self._drive
        bounds = np.searchsorted(times, np.append(ticks, ticks.stop)).tolist()
        starts, applied, asked = list[Matrix](), list[Arrivals](), list[Arrivals]()
        for tick, first, last in zip(ticks, bounds, bounds[1:], strict=False):
            self._clock.require()
            z: Matrix = state[wiring.first_z :]
            u: Matrix = np.zeros((len(level), count))
            arrivals = Arrivals(times[:0], sizes[:0], channels[:0], channels[:0])
            if tick == 0:
                state[: rig.n] += rig.x0[:, None]
            if tick >= 0:
                samples = wiring.reading @ state[: wiring.first_z] + reference
                u, arrivals, z, _ = traffic.exchange(samples, z)
                asked.append(arrivals)
                u, arrivals = (u, arrivals) if limit is None else arrivals.limited(u, limit)
            start = np.vstack([state[:n], u + level[:, None]])
            if last > first:
                which, paths = np.indices((last - first, count)).reshape(2, -1)
                which += first
                more = tick + 1 - times[which], sizes[which], channels[which], paths
                arrivals = Arrivals._make(map(np.append, arrivals, more))
                np.add.at(level, channels[first:last], sizes[first:last])
            if tick >= 0:
                starts.append(start)
                applied.append(arrivals)
            state = np.vstack(wiring.next_state(state, self._table.move(start, arrivals), z))
            if not np.abs(state).max() < DIVERGED:
                break
        return np.array(starts), self._by_run(applied, count), self._by_run(asked, count)

    def _by_run(self, ticks: list[Arrivals], count: int) -> list[Arrivals]:
        """Each run's steps in their order, with the time of each as `left`."""
        ends = np.repeat(np.arange(len(ticks)) + 1.0, [len(each.left) for each in ticks])
        steps = Arrivals(*map(np.concatenate, zip(*ticks, strict=True)))
        steps = steps._replace(left=(ends - steps.left) * self._wiring.tick)
        steps = steps.taken(np.argsort(steps.paths.astype(np.int16), kind="stable"))
        bounds = np.searchsorted(steps.paths, np.arange(count + 1)).tolist()
        # Copies, so that a run which is kept as the worst does not keep its whole batch.
        runs = (steps.taken(np.arange(*bounds[path : path + 2])) for path in range(count))
        return [own.taken(np.argsort(own.left, kind="stable")) for own in runs]

    def _shown_on(self, starts: Matrix, steps: Arrivals) -> Signals:
        table, tick, shown, size = self._table, self._wiring.tick, self._shown, self._wiring.plant.n
        ticks, by_step = tick * np.arange(len(starts)), shown[:, :size] @ table.response
        firsts = np.searchsorted(steps.left, ticks)
        sizes = np.abs(starts @ shown.T).max(axis=0)
        errors = 10 * ACCURACY * sizes + 1e3 * EPS * np.abs(shown) @ np.abs(starts).max(axis=0)
        most = max(int(_CACHED / (len(table.response.T) + len(steps.left) / len(ticks) + size)), 1)

        def values(times: Matrix) -> Matrix:
            cell = np.searchsorted(ticks, times, side="right") - 1
            held = shown @ self._propagator.advance(starts[cell].T, times - ticks[cell])
            counts = np.searchsorted(steps.left, times, side="right") - firsts[cell]
            point = np.repeat(np.arange(len(times)), counts)
            come = steps.taken(
                np.arange(len(point)) + (firsts[cell] + counts - counts.cumsum())[point]
            )
            come = come._replace(left=(times[point] - come.left) / tick, paths=point)
            jumps = np.bincount(come.inputs * len(times) + point, come.steps, table.m * len(times))
            held += shown[:, size:] @ jumps.reshape(table.m, -1)
            return np.asarray(held + by_step @ table.features(come, len(times))).T

        def at(times: Matrix) -> tuple[Matrix, Matrix]:
            parts = range(0, len(times), most)
            return np.vstack([values(times[first : first + most]) for first in parts]), errors

        early = tick / 4.0 ** np.arange(math.log(tick / self._propagator.sliver, 4) + 1)
        nodes = np.union1d(ticks[:: self._stride], early)  # x0 may stir any fast mode
        if len(self._ladder):
            largest = steps.left[
                np.argsort(-np.abs(steps.steps))[: _MOST_NODES // len(self._ladder)]
            ]
            around = np.append(largest[:, None] + self._ladder, np.nextafter(largest, -np.inf))
            nodes = np.union1d(nodes, around)
        return Signals(nodes, at)


def _staircase(steps: Arrivals, m: int) -> Signals:
    times, levels = steps.levels(np.zeros(m), steps.left)
    levels = np.pad(levels, ((1, 0), (0, 0)))
    errors = 10 * ACCURACY * np.abs(levels).max(axis=0)
    nodes = np.column_stack([np.nextafter(times, -np.inf), times]).ravel()
    return Signals(nodes, lambda t: (levels[np.searchsorted(times, t, "right")], errors), True)
