"""The whole loop from one sampling instant to the next, as a linear map with surprises."""

import math
from typing import NamedTuple

import numpy as np

from codesign.analysis.packets.flow import flow_of
from codesign.analysis.packets.mean import MeanLoop
from codesign.analysis.packets.schedules import (
    JitterCells,
    Schedule,
    is_random,
    jitter_table,
    split_times,
)
from codesign.base import EPS, Indices, Matrix, cached_property
from codesign.errors import ComputationError
from codesign.model import Modes, SampledLoop

MAX_SIZE = 3_000  # chosen: states or surprises; the powers of one such matrix take about 1 GB


class TooLargeError(ComputationError):
    """The exact second moments would take too much memory."""


class PacketGradient(NamedTuple):
    """Derivatives of J in each tap's row and noise, in tau_d at fixed tau_c, and in tau_c."""

    rows: Matrix
    noise_to_tap: Matrix
    tau_d: float
    tau_c: float


class _Group(NamedTuple):
    """The lines that share a channel and a delay, and so a schedule."""

    remote: bool
    schedule: Schedule
    lines: Indices


def free_modes(sampled: SampledLoop) -> Modes:
    """The ideal loop's free modes under which u stays 0 whatever becomes of the packets.

    A held sample of a moving signal is not that signal, and a share that is zeroed no longer
    cancels the others. Links that always deliver together count as one.
    """
    loop, packets, free = sampled.loop, sampled.packets, sampled.loop.free
    if not free.size:
        return free
    channels = [packets.channel(remote) for remote in loop.remote]
    alone = np.where([is_random(channel) for channel in channels], sampled.links, -1)
    arrivals = loop.delays + [channel.latest for channel in channels]
    line = np.unique([loop.inputs, alone, arrivals], axis=1, return_inverse=True)[1].ravel()
    seen, size = np.zeros((2, len(line), free.size))
    np.add.at(seen, line, loop.rows @ free.basis)
    np.add.at(size, line, np.abs(loop.rows) @ np.abs(free.basis))
    seen /= np.where(size.any(axis=1), np.linalg.norm(size, axis=1), 1.0)[:, None]
    zeroed = line[[channel.loss > 0 and not packets.hold for channel in channels]]
    rate = free.rate / (np.linalg.norm(free.rate) or 1.0)
    return free.unseen_by(np.vstack([seen @ rate, seen[zeroed]]))


class PeriodMap:
    """s+ = A s + B_noise e + B v + w, and the period costs [s; e; v]' W [s; e; v] + `noise_cost`.

    s holds x and each line's schedule. A line is a tap of a random link, or the sum of an input's
    other taps with one delay. e is the sensors' standard noise, and w has the covariance `V`.
    The surprises are v_i = (g_i - chances_i) d_i with d = C s + C_noise e, where g_i is 1 if the
    packet of `links[i]` has arrived by that entry of its schedule. Free modes are factored out:
    their pivots stay 0. Raises TooLargeError before it takes the memory.
    """

    def __init__(self, sampled: SampledLoop, table: JitterCells) -> None:
        self.sampled, self.period = sampled, sampled.packets.period
        plant = sampled.loop.plant
        self._group_lines(table)
        self.size = plant.n + sum(g.schedule.size * len(g.lines) for g in self._groups)
        surprises = sum(len(g.schedule.chances) * len(g.lines) for g in self._groups)
        if max(self.size, surprises) > MAX_SIZE:
            raise TooLargeError(
                f"the plant and the packets in flight take {max(self.size, surprises):,} states, "
                f"above the limit of {MAX_SIZE:,} for exact moments"
            )
        self.sensors = slice(self.size, self.size + sampled.noise_to_tap.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is an unstable loop
            self._lay_out(surprises)
            self._close()

    def _group_lines(self, table: JitterCells) -> None:
        sampled, loop, packets = self.sampled, self.sampled.loop, self.sampled.packets
        self._groups: list[_Group] = []
        self._line_of = np.zeros(len(loop.inputs), dtype=np.intp)
        count = 0
        for remote, delay in sorted(set(zip(loop.remote, loop.delays, strict=True))):
            channel = packets.channel(remote)
            taps = np.flatnonzero((loop.remote == remote) & (loop.delays == delay))
            line = np.unique(taps if is_random(channel) else loop.inputs[taps], return_inverse=True)
            arrivals = jitter_table(sampled, remote, delay, table) + np.array([delay, 0.0])
            schedule = Schedule(
                arrivals, delay + channel.latest, channel.loss, packets.hold, self.period
            )
            self._groups.append(_Group(bool(remote), schedule, count + np.arange(len(line[0]))))
            self._line_of[taps], count = count + line[1], count + len(line[0])
        self._tap_of = np.unique(self._line_of, return_index=True)[1]
        self.samples = np.zeros((count, loop.plant.n + sampled.noise_to_tap.shape[1]))
        np.add.at(self.samples, self._line_of, np.hstack([loop.rows, sampled.noise_to_tap]))

    def _lay_out(self, surprises: int) -> None:
        """`_M` gives [x; the steps; the next schedules] from [s; e; v; the lines' samples]."""
        sampled, n, m = self.sampled, self.sampled.loop.plant.n, self.sampled.loop.plant.m
        held = np.flatnonzero(sampled.noise_to_state.any(axis=0))
        self._flow = flow_of(sampled.loop.plant, self.period, sampled.noise_to_state[:, held])
        steps = [(slot, 0.0, 0) for slot in range(m + len(held))]  # input, time, 1 + remote
        step_rows = []
        for remote, schedule, lines in self._groups:
            inputs = sampled.loop.inputs[self._tap_of[lines]]
            used, place = np.unique(inputs, return_inverse=True)
            later = len(steps) + len(used) * np.arange(len(schedule.phases))[:, None] + place
            step_rows.append(n + np.vstack([inputs, later]))
            steps += [(slot, phase, 1 + remote) for phase in schedule.phases for slot in used]
        slots, self._times, self._kinds = (np.array(column) for column in zip(*steps, strict=True))
        self._slots, self._within = slots, slice(n + len(steps))
        self._known = known = self.sensors.stop + surprises
        self._M = np.zeros((len(steps) + self.size, known + len(self.samples)))
        self._M[range(n), range(n)] = self._M[n + m + np.arange(len(held)), self.size + held] = 1
        self._D = np.zeros((surprises, self._M.shape[1]))
        self.chances, self.lines = np.zeros(surprises), np.zeros(surprises, dtype=np.intp)
        self._state_lines, self._ages = np.zeros(self.size, dtype=np.intp), np.zeros(self.size)
        state, surprise = n, 0
        for (_, schedule, lines), rows in zip(self._groups, step_rows, strict=True):
            states = state + np.arange(schedule.size * len(lines)).reshape(-1, len(lines))
            own = surprise + np.arange(len(schedule.chances) * len(lines)).reshape(-1, len(lines))
            columns = np.vstack([states, known + lines, self.sensors.stop + own])
            update, gaps = schedule.matrices()
            self._M[np.vstack([rows, len(steps) + states])[:, None], columns] = update[..., None]
            self._D[own[:, None], columns] = gaps[..., None]
            self.chances[own], self.lines[own] = schedule.chances[:, None], lines
            self._state_lines[states], self._ages[states] = lines, schedule.ages[:, None]
            state, surprise = state + states.size, surprise + own.size
        self.links: Indices = sampled.links[self._tap_of[self.lines]]

    def _close(self) -> None:
        n, known, size = self._flow.n, self._known, self.size
        self._read = np.r_[:n, self.sensors]
        self._to_sample = self._M[:, known:], self._D[:, known:]
        M, D = self._M[:, :known], self._D[:, : self.sensors.stop]
        M[:, self._read] += self._to_sample[0] @ self.samples
        D[:, self._read] += self._to_sample[1] @ self.samples
        self.C, self.C_noise = D[:, :size], D[:, size:]
        self._response = self._flow.response(self._slots, self._times)
        self._y = M[self._within]
        self._whole = np.vstack([self._response.end @ self._y, M[self._within.stop :]])
        self._free = free = free_modes(self.sampled)
        if free.size:
            self._pivots = free.pivots
            self._past = free.earlier(self._ages[n:] * self.period)
            sent = self.samples[self._state_lines[n:], :n] @ free.basis
            self._unpin = np.linalg.inv(free.basis[self._pivots])
            hidden = np.vstack([free.basis, np.einsum("sf,sfg->sg", sent, self._past)])
            self._hidden = hidden @ self._unpin
        self.A, self.B_noise, self.B = np.split(
            self.pinned(self._whole), [size, self.sensors.stop], axis=1
        )
        self.V = self.pinned(self.pinned(np.pad(self._flow.noise, (0, size - n))).T)
        self.noise_cost = self._flow.noise_cost

    @cached_property
    def W(self) -> Matrix:
        return self._y.T @ (self._response.W @ self._y)

    @cached_property
    def growth(self) -> float:
        """The rate at which the powers of A grow, per unit time."""
        if not np.isfinite(self.A).all():
            return math.inf
        return math.log(max(np.abs(np.linalg.eigvals(self.A)).max(), EPS)) / self.period

    def mean(self, shift: Matrix | None = None) -> MeanLoop:
        """The mean loop, with the chances raised by `shift`."""
        n, m, size, outer = self._flow.n, self.sampled.loop.plant.m, self.size, self.sensors.stop
        law = np.hstack([self._M[n:, :size], self._to_sample[0][n:, self._line_of]])
        if shift is not None:
            law[:, :size] += self._M[n:, outer : self._known] @ (shift[:, None] * self.C)
        times = split_times(self._times, self.period)[1]
        slots, starts = np.unique(np.array([self._slots, times])[:, self._kinds > 0], axis=1)
        begun = (self._slots == slots[:, None]) & (times <= starts[:, None]) & (self._slots < m)
        steps, states = np.split(law, [len(times)])
        return MeanLoop(
            self._flow,
            np.zeros(1),
            slots.astype(np.intp),
            starts,
            np.vstack([states, begun @ steps, np.eye(n, law.shape[1])]),
            size - n,
            1,
            self.period * (1 + self._ages.max()),
            self.pinned(np.eye(size)) if self._free.size else None,
        )

    def pinned(self, states: Matrix) -> Matrix:
        """Each column less the free motion that brings its pivots to 0."""
        return states - self._hidden @ states[self._pivots] if self._free.size else states

    def unpinned(self, pull: Matrix) -> Matrix:
        """The transpose of `pinned`."""
        if self._free.size:
            pull = pull.copy()
            pull[self._pivots] -= self._hidden.T @ pull
        return pull

    def spread(self, chances: Matrix) -> Matrix:
        """The covariance of the g_i. That of the surprises is this times d's, entry by entry."""
        both = np.minimum.outer(chances, chances) - np.outer(chances, chances)
        return np.asarray(both * (self.links[:, None] == self.links))

    def gradient(self, moments: Matrix, P: Matrix, by_d: Matrix, shrink: float) -> PacketGradient:
        """Of the cost of a period plus s+' P s+, by the covariance `moments` of [s; e; v].

        `by_d` weighs the covariance of d, and `shrink` multiplies that of s+ but for w's share.
        """
        n, response, outer = self._flow.n, self._response, self.sensors.stop
        moved, y_moments = self._whole @ moments, self._y @ moments
        by_whole = 2 * shrink * self.unpinned(P @ self.pinned(moved))
        by_y = 2 * response.W @ y_moments + response.end.T @ by_whole[:n]
        by_M = np.vstack([by_y, by_whole[n:]])[:, self._read]
        by_D = 2 * by_d @ (self._D[:, :outer] @ moments[:outer, self._read])
        by_samples = self._to_sample[0].T @ by_M + self._to_sample[1].T @ by_D
        if (free := self._free).size:
            # What the schedules hold of a free motion moves with the gain.
            with_pivots = shrink * moved @ self._whole[self._pivots].T
            with_pivots[:n] += self._flow.noise[:, self._pivots]
            by_hidden = -2 * P[n:] @ self.pinned(with_pivots) @ self._unpin.T
            by_sent = np.einsum("sg,sfg->sf", by_hidden, self._past) @ free.basis.T
            np.add.at(by_samples[:, :n], self._state_lines[n:], by_sent)
        by_times = 2 * np.sum(response.W_rate * (y_moments[n:] @ self._y.T), axis=1)
        by_times += np.sum(response.end_rate * (by_whole[:n] @ self._y[n:].T), axis=0)
        by_taps, by_times = by_samples[self._line_of] / self.period, by_times / self.period
        return PacketGradient(
            by_taps[:, :n],
            by_taps[:, n:],
            float(by_times[self._kinds > 0].sum()),
            float(by_times[self._kinds > 1].sum()),
        )
