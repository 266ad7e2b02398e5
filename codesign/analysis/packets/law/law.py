"""The samplers, the programs and the links, stepped through the slower period on symbols."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from codesign.analysis.packets.law.programs import Programs
from codesign.analysis.packets.law.schedules import JitterCells, Lines, lines_of, split_times
from codesign.base import Indices, Matrix
from codesign.errors import ComputationError
from codesign.model import SampledLoop

# Chosen: the powers of a matrix with so many states or surprises take about 1 GB.
MAX_SIZE = 3_000
_MAX_ENTRIES = 5e7  # of the law itself


class TooLargeError(ComputationError):
    """The exact second moments would take too much memory."""


class _Reading(NamedTuple):
    """These entries of y, at this tick, are the plant at the `read` of so many periods `ago`."""

    tick: int
    entries: Indices
    read: int
    ago: int


def _slices(*sizes: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class DiscreteLaw:
    """[the next q; the steps; d] = `matrix` [x at each of the `reads`; q; e; v; the pushes].

    q holds the programs' states, held values, samples within a dead time, and the schedules. e is
    the sensors' standard noise at each tick. A step changes the input `slots[k]` at `times[k]`,
    which is negative for its level at the start; its `kinds` entry counts how many of tau_d and
    tau_c it moves with. Further slots hold the noise that continuous filters see.

    The surprises are v_i = (g_i - chances_i) d_i, where g_i is 1 if a packet has come. Those with
    the same `draws` entry are of one packet, and others are independent. d_i rests only on earlier
    draws. At each tick a push is added to each row of the programs' system, which multiplies that
    tick's `operands`: these give the derivatives. Raises TooLargeError before it takes the memory.
    """

    def __init__(self, sampled: SampledLoop, table: JitterCells) -> None:
        self.sampled, self.ticks, self.programs = sampled, sampled.ticks, Programs(sampled)
        self.period = self.ticks * sampled.packets.period
        programs, ticks = self.programs, self.ticks
        self._gates = gates = programs.gates()
        self._plan_readings()
        self._groups = lines_of(sampled, programs, table, self.reads)
        self._kept = np.flatnonzero((gates.chances < 1).any(axis=0))
        if sampled.packets.on_loss == "skip":
            self._kept = self._kept[self._kept >= programs.states]
        elif sampled.packets.on_loss != "hold":
            self._kept = self._kept[:0]
        sizes = [programs.states, len(self._kept)]
        sizes += [reading.ago * len(reading.entries) for reading in self._readings]
        sizes += [group.schedule.size * len(group.inputs) for group in self._groups]
        surprises = int(np.count_nonzero(gates.chances % 1)) + sum(
            len(group.schedule.chances) * len(group.inputs) * (ticks // group.every)
            for group in self._groups
        )
        n, self._parts = sampled.plant.n, _slices(*sizes)
        self.read, self.states, self.noise, self.surprises, self.pushes = _slices(
            n * len(self.reads),
            sum(sizes),
            ticks * sampled.sample_noise.shape[1],
            surprises,
            ticks * len(programs.system),
        )
        size = max(n + sum(sizes), surprises, self.read.stop + self.noise.stop - self.noise.start)
        if size > MAX_SIZE or ticks * sum(programs.system.shape) * self.pushes.stop > _MAX_ENTRIES:
            raise TooLargeError(
                f"the plant and the packets in flight are too many for exact moments: {size:,} "
                f"states over {ticks:,} ticks, where the limit is {MAX_SIZE:,} states"
            )
        self.held = np.flatnonzero(sampled.noise_to_state.any(axis=0))
        self.memory = self.period + sampled.output_delay.max(initial=0.0)
        self.memory += max((group.latest for group in self._groups), default=0.0)
        self._run()

    def _plan_readings(self) -> None:
        programs, tick = self.programs, self.sampled.packets.period
        lags, wanted, times = self.sampled.output_delay[programs.reads], [], [0.0]
        for now in range(self.ticks):
            needed = (programs.every > 0) & (now % np.maximum(programs.every, 1) == 0)
            for lag in sorted(set(lags[needed].tolist())):
                wanted.append((now, np.flatnonzero(needed & (lags == lag))))
                times.append(now * tick - lag)
        whole, phases = split_times(times, self.period)
        self.reads, places = np.unique(phases, return_inverse=True)
        self._readings = [
            _Reading(now, entries, place, -int(periods))
            for (now, entries), place, periods in zip(wanted, places[1:], whole[1:], strict=True)
        ]

    def _unit(self, first: int, count: int) -> Matrix:
        return np.eye(count, self.pushes.stop, first)

    def _run(self) -> None:
        sampled, programs, width = self.sampled, self.programs, self.pushes.stop
        self._q = self._unit(self.states.start, self.states.stop - self.states.start)
        self._steps: list[tuple[Matrix, Indices, float, int]] = []
        self._draws: list[tuple[Matrix, Matrix, Indices, Indices]] = []
        self._drawn, self.needs = self.surprises.start, dict[int, tuple[Indices, int]]()
        rows, noises = len(programs.system), sampled.sample_noise.shape[1]
        xk, kept = (self._q[part] for part in self._parts[:2])  # views, which step in place
        every = np.array([program.every for program in sampled.programs], dtype=np.intp)
        operands = []
        held: Matrix = np.zeros((len(self.held), width))
        for tick in range(self.ticks):
            e = self._unit(self.noise.start + tick * noises, noises)
            time = tick * sampled.packets.period if tick else -1.0
            self._steps.append(
                (e[self.held] - held, sampled.plant.m + np.arange(len(held)), time, 0)
            )
            y: Matrix = self._sampled_at(tick) + sampled.sample_noise[programs.reads] @ e
            held = e[self.held]
            skips = sampled.packets.on_loss == "skip"
            if sampled.at_actuator and not skips:
                missing: Matrix = (
                    programs.guess @ xk if sampled.packets.on_loss == "predict" else 0 * y
                )
                missing[self._kept] = kept
                y = self._gated(y, missing, tick)
                kept[:] = y[self._kept]
            operands.append(np.vstack([xk, y]))
            new = programs.system @ operands[-1] + self._unit(self.pushes.start + tick * rows, rows)
            if skips:
                old = np.pad(xk, ((0, rows - len(xk)), (0, 0)))
                old[self._kept] = kept
                new = self._gated(new, old, tick)
                kept[:] = new[self._kept]
            running = np.flatnonzero(tick % every[programs.owners[: len(xk)]] == 0)
            xk[running] = new[running]
            line = len(self._gates.draws)
            for group, part in zip(
                self._groups, self._parts[len(self._readings) + 2 :], strict=True
            ):
                if tick % group.every == 0:
                    self._send(group, group.sums @ new[len(xk) :], self._q[part], tick, line)
                line += len(group.inputs)
        self.operands = np.vstack(operands)
        self._collect()

    def _sampled_at(self, tick: int) -> Matrix:
        n, programs = self.sampled.plant.n, self.programs
        y = np.zeros((len(programs.reads), self.pushes.stop))
        for (now, entries, read, ago), part in zip(self._readings, self._parts[2:], strict=False):
            if now == tick:
                y[entries, read * n : (read + 1) * n] = self.sampled.samples[
                    programs.reads[entries]
                ]
                if ago:
                    queue = np.vstack([y[entries], self._q[part]])
                    self._q[part], y[entries] = np.split(queue, [ago * len(entries)])
        return y

    def _surprises(self, count: int) -> Matrix:
        self._drawn += count
        return self._unit(self._drawn - count, count)

    def _gated(self, new: Matrix, old: Matrix, tick: int) -> Matrix:
        chances, draws, routes = self._gates
        uncertain, gaps = np.flatnonzero(chances[tick] % 1), new - old
        value = np.where(chances[tick, :, None] == 1, new, old + chances[tick, :, None] * gaps)
        value[uncertain] += self._surprises(len(uncertain))
        own = draws[uncertain] * self.ticks + tick
        self._draws.append((gaps[uncertain], chances[tick, uncertain], own, uncertain))
        self.needs |= {draw: (routes[draw // self.ticks], tick) for draw in own.tolist()}
        return value

    def _send(self, group: Lines, sent: Matrix, states: Matrix, tick: int, line: int) -> None:
        """Step the `states` of these lines in place. `line` is the number of the first."""
        schedule, (count, width) = group.schedule, sent.shape
        surprises = self._surprises(len(schedule.chances) * count)
        given = np.vstack([states, sent, surprises]).reshape(-1, count * width)
        update, gaps = (matrix @ given for matrix in schedule.matrices)
        steps, following = np.split(update.reshape(-1, count, width), [len(schedule.phases) + 1])
        states[:] = following.reshape(states.shape)
        used = np.unique(group.inputs)
        steps = (used[:, None] == group.inputs) @ steps
        if not tick:
            self._steps.append((steps[0], used, -1.0, 0))
        for rows, phase in zip(steps[1:], schedule.phases, strict=True):
            self._steps.append((rows, used, tick * self.sampled.packets.period + phase, group.kind))
        if len(surprises):
            own, entries = group.routes * self.ticks + tick, len(schedule.chances)
            draws, lines = np.tile(own, entries), np.tile(line + np.arange(count), entries)
            self._draws.append(
                (gaps.reshape(-1, width), schedule.chances.repeat(count), draws, lines)
            )
            self.needs |= {draw: (np.array([draw // self.ticks]), tick) for draw in own.tolist()}

    def _collect(self) -> None:
        # Of steps that tie, the one that moves with more delays is the later.
        steps, slots, times, kinds = zip(*sorted(self._steps, key=lambda s: s[3]), strict=True)
        counts, whole = [len(each) for each in slots], np.zeros(0, dtype=np.intp)
        self.slots, self.kinds = np.concatenate(slots), np.repeat(kinds, counts)
        self.times: Matrix = np.repeat(times, counts)
        none = self._q[:0], np.zeros(0), whole, whole
        gaps, self.chances, self.draws, self.lines = map(
            np.concatenate, zip(none, *self._draws, strict=True)
        )
        self.matrix = np.vstack([self._q, *steps, gaps])
        self.following, self.steps, self.gaps = _slices(len(self._q), sum(counts), len(gaps))
        del self._q, self._steps, self._draws
