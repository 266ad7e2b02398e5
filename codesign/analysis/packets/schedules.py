"""A link as a schedule: the value that it will apply in each coming stretch of time.

A packet overwrites the schedule from its arrival on, so packets that overtake each other need no
further care.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from codesign.base import Matrix
from codesign.model import Channel, SampledLoop

_SAME_PHASE = 1e-11  # of a period: the rounding in a delay of 1,000 periods, with room to spare


class JitterCells(NamedTuple):
    """How a uniform jitter becomes a table: the midpoints of cells that repeat in each period.

    The cells get `fineness` times narrower. `aligned` also ends cells wherever J has a kink, so
    that the error is a series in 1 / fineness^2; without it the table does not move with a delay.
    """

    fineness: int = 2
    aligned: bool = False


def is_uniform(channel: Channel) -> bool:
    return isinstance(channel.jitter, float) and channel.jitter > 0


def is_random(channel: Channel) -> bool:
    if isinstance(channel.jitter, float):
        return channel.loss > 0 or channel.jitter > 0
    return channel.loss > 0 or bool(np.ptp(channel.jitter[:, 0]))


def _kinks(sampled: SampledLoop) -> list[float]:
    """The sampling instant, and the ends of the jitter on links with no extra delay."""
    kinks = [0.0]
    for remote in np.unique(sampled.loop.remote):
        delay, jitter = (
            sampled.loop.tau_o if remote else sampled.loop.tau_d,
            sampled.packets.channel(remote).jitter,
        )
        kinks += list(
            delay + (np.array([0, jitter]) if isinstance(jitter, float) else jitter[:, 0])
        )
    return kinks


def jitter_table(sampled: SampledLoop, remote: bool, delay: float, table: JitterCells) -> Matrix:
    """The [jitter, chance] rows of the links with this delay."""
    jitter, period = sampled.packets.channel(remote).jitter, sampled.packets.period
    if not isinstance(jitter, float):
        return jitter
    if jitter <= _SAME_PHASE * period:
        return np.array([[jitter, 1.0]])
    kinks = [kink - delay for kink in _kinks(sampled)] if table.aligned else []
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
    where d_i is the sample less the entry. Without `hold`, the last entry, from `latest` on,
    is cleared first. `chances` has the chance of that gain for each entry where it is uncertain.
    The input, which is minus the schedule, steps at the start of the period and at each of the
    `phases`.
    """

    def __init__(
        self, arrivals: Matrix, latest: float, loss: float, hold: bool, period: float
    ) -> None:
        self._clears = loss > 0 and not hold
        times = np.append(arrivals[:, 0], [latest] if self._clears else [])
        whole, phases = split_times(times, period)
        self.queued = int(whole.min())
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

    @property
    def ages(self) -> Matrix:
        """How many periods old each state's sample is, on a link with nothing random."""
        return np.minimum(np.arange(self.size), self.queued) + 1.0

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
