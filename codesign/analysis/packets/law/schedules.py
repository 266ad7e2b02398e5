"""A link as a schedule: the value that it will apply in each coming stretch of time.

A packet overwrites the schedule from its arrival on, so packets that overtake each other need no
further care.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from codesign.analysis.packets.law.programs import Programs
from codesign.base import Indices, Matrix, cached_property
from codesign.model import Channel, SampledLoop

_MOST_READS = 8  # chosen: of the instants of a period at which a table's cells are made to end
_SAME_PHASE = 1e-11  # of a period: the rounding in a delay of 1,000 periods, with room to spare


class JitterCells(NamedTuple):
    """How a uniform jitter becomes a table: the midpoints of cells that repeat in each period.

    The cells get `fineness` times narrower. `aligned` also ends cells wherever J has a kink, so
    that the error is a series in 1 / fineness^2; without it the table does not move with a delay.
    """

    fineness: int = 2
    aligned: bool = False


def needs_tables(sampled: SampledLoop) -> bool:
    """Whether it has uniform jitter. At the actuator that only gives a chance to be in time."""
    jitters = (route.channel.jitter for route in sampled.routes)
    return not sampled.at_actuator and any(isinstance(j, float) and j > 0 for j in jitters)


def _arrival_kinks(sampled: SampledLoop) -> list[float]:
    """The ends of the jitter on links with no extra delay."""
    kinks = []
    for remote in {route.remote for route in sampled.routes}:
        jitter = sampled.packets.channel(remote).jitter
        ends = np.array([0, jitter]) if isinstance(jitter, float) else jitter[:, 0]
        kinks += list(sampled.controller[1 + remote] + ends)
    return kinks


def _jitter_table(
    jitter: float | Matrix, period: float, kinks: list[float], table: JitterCells
) -> Matrix:
    """The [jitter, chance] rows, given the jitters at which J has a kink."""
    if not isinstance(jitter, float):
        return jitter
    if jitter <= _SAME_PHASE * period:
        return np.array([[jitter, 1.0]])
    corners = np.append(np.unique(split_times([0.0, jitter, *kinks], period)[1]), period)
    widest = min(period, jitter)
    edges = [0.0]
    for start, stop in pairwise(corners):
        if start < jitter:
            cells = table.fineness * math.ceil(min(2 * (stop - start) / widest, 2) - _SAME_PHASE)
            edges += list(np.linspace(start, stop, max(cells, 1) + 1)[1:])
    repeats = period * np.arange(math.ceil(jitter / period))[:, None]
    middles, widths = repeats + np.convolve(edges, [0.5, 0.5], "valid"), np.diff(edges)
    rows = np.stack(np.broadcast_arrays(middles, widths), axis=-1)[middles < jitter]
    return np.asarray(rows / [1.0, rows[:, 1].sum()])


def split_times(times: Sequence[float] | Matrix, period: float) -> tuple[Matrix, Matrix]:
    """Whole periods and phases, with phases that differ only by rounding made equal."""
    whole = np.floor(np.asarray(times) / period + _SAME_PHASE)
    phases = np.maximum(times - whole * period, 0.0)
    distinct = np.sort(phases)
    distinct = distinct[np.diff(distinct, prepend=-math.inf) > _SAME_PHASE * period]
    return whole, distinct[np.searchsorted(distinct, phases, side="right") - 1]


class Schedule:
    """One tap of a link. Its `size` states are the samples still `queued`, then the schedule.

    The oldest sample is then drawn: it arrives after one of the `arrivals`, which are
    [delay, chance] rows, or is lost. Entry i of the schedule gains d_i if it has arrived by then,
    where d_i is the sample less the entry. Without `hold`, the last entry is cleared first.
    It begins at the second of the `ends`, which bound all the delays of the packet.
    `chances` has the chance of that gain for each entry where it is uncertain.
    The input, which is minus the schedule, steps at the start of the period and at each of the
    `phases`.
    """

    def __init__(
        self, arrivals: Matrix, ends: tuple[float, float], loss: float, hold: bool, period: float
    ) -> None:
        self._clears = loss > 0 and not hold
        times = np.append(arrivals[:, 0], [ends[1]] if self._clears else [])
        whole, phases = split_times(times, period)
        self.queued = min(int(whole.min()), math.floor(ends[0] / period + _SAME_PHASE))
        self.phases, place = np.unique(phases, return_inverse=True)
        count = len(self.phases)
        ticks = (whole.astype(int) - self.queued) * count + place
        # Entries end wherever this packet, or one sent before it, may arrive.
        self._ends = np.unique(np.concatenate([np.arange(t, -1, -count) for t in ticks]))
        self._old_ends = self._ends[count:] - count
        reached = np.bincount(
            np.searchsorted(self._ends, ticks[: len(arrivals)]) + 1,
            arrivals[:, 1],
            len(self._ends) + 1,
        ).cumsum()
        self._gains = (1 - loss) * (reached / reached[-1])
        self._uncertain = (self._gains > 0) & (self._gains < 1)
        self.chances: Matrix = self._gains[self._uncertain]
        self.size = self.queued + len(self._old_ends) + 1

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """[the steps; the next states] from [the states; the new sample; surprises], and d.

        A surprise is what an uncertain entry gains beyond its mean. d has a row for each.
        """
        unit, count = np.eye(self.size + 1 + len(self.chances)), len(self.phases)
        queue = unit[[self.size, *range(self.queued)]]
        covering = np.append(0, np.searchsorted(self._old_ends, self._ends, side="right"))
        entries = unit[self.queued + covering]
        if self._clears:
            entries[-1] = 0.0
        gaps = queue[-1] - entries
        entries += self._gains[:, None] * gaps
        entries[self._uncertain] += unit[self.size + 1 :]
        steps = -np.diff(entries[: count + 1], axis=0, prepend=0.0)
        return np.vstack([steps, queue[:-1], entries[count:]]), gaps[self._uncertain]


class Lines(NamedTuple):
    """The lines that share a channel and a delay, and so a schedule, which steps `every` ticks.

    A line is a tap of a random link, or the sum of an input's other taps: `sums` has a row for
    each. `kind` counts how many of tau_d and tau_c the delay moves with.
    """

    schedule: Schedule
    sums: Matrix
    inputs: Indices
    routes: Indices
    every: int
    kind: int
    latest: float


def lines_of(
    sampled: SampledLoop, programs: Programs, table: JitterCells, reads: Matrix
) -> list[Lines]:
    """A node at the actuator is taken to run at the tick, and to send over a line of its wait."""
    alike: dict[tuple[int, float, float, float], list[int]] = {}
    timings, owners = programs.timings(), programs.tap_owners
    dead = sampled.input_delay[programs.inputs]
    least = np.full(len(timings), math.inf)  # one packet must be drawn once for all its inputs
    np.minimum.at(least, owners, dead)
    for tap, (owner, lag) in enumerate(zip(owners.tolist(), dead.tolist(), strict=True)):
        delay, kind = timings[owner]
        alike.setdefault((kind, delay, lag, least[owner]), []).append(tap)
    groups, tick = [], sampled.packets.period
    for (kind, delay, lag, first), members in sorted(alike.items()):
        taps = np.array(members)
        channel = Channel() if sampled.at_actuator else sampled.packets.channel(kind == 2)
        period, kinks = tick * channel.every, []
        if table.aligned and isinstance(channel.jitter, float) and channel.jitter:
            kinks = [kink - delay for kink in _arrival_kinks(sampled)]
            kinks += list(reads[:_MOST_READS] - delay - lag)
        arrivals = _jitter_table(channel.jitter, period, kinks, table) + np.array([delay + lag, 0])
        ends = delay + first + channel.earliest, delay + lag + channel.latest
        schedule = Schedule(arrivals, ends, channel.loss, sampled.packets.hold, period)
        codes = programs.inputs[taps] if channel.steady else taps
        _, firsts, line = np.unique(codes, return_index=True, return_inverse=True)
        sums = np.zeros((len(firsts), len(owners)))
        sums[line, taps] = 1.0
        # At the sensor each program has its own link.
        inputs, routes = programs.inputs[taps[firsts]], owners[taps[firsts]]
        groups.append(Lines(schedule, sums, inputs, routes, channel.every, kind, ends[1]))
    return groups
