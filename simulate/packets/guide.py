"""A rough linear model of the loop, in which every packet has the mean fate.

It gives no result. It only makes the paths efficient: it says where to start them, how to measure
their size, and what a draw of noise will cost later. A poor guide costs time, and adds no bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from codesign.base import Mask, Matrix
from codesign.model import Channel
from simulate.common import Clock, covariance_root
from simulate.packets.network import Arrivals, fates
from simulate.packets.tick import TickTable
from simulate.packets.wiring import Wiring

# All are chosen.
_PACKETS = 4096  # drawn to find the mean fate
_MOST_MEMORY = 600  # numbers, for the past samples
_COVERED = 0.99  # share of the packets whose delay the memory spans
_NEAR = 16  # periods that the short-sighted norm looks ahead
_MOST_DOUBLINGS = 48


class Memory(NamedTuple):
    """The taps' outputs at the last `ages` ticks, the newest first, or the states if `by_state`."""

    wiring: Wiring
    by_state: bool
    ages: int

    def newest(self, tick: int, state: Matrix, outputs: Matrix) -> Matrix:
        """A tap that does not run on this tick repeats itself."""
        law, size = self.wiring.law, self.wiring.size
        if not tick:
            return outputs
        idle = tick % law.every[law.tap_program, None] > 0
        return np.where(idle, state[size : size + len(outputs)], outputs)

    def following(self, tick: int, state: Matrix, outputs: Matrix) -> Matrix:
        own, older = state[: self.wiring.size], state[self.wiring.size :]
        newest = own if self.by_state else self.newest(tick, state, outputs)
        return np.vstack([newest, older[: -len(newest)]]) if len(older) else older


@dataclass(frozen=True, eq=False)
class Guide:
    """Its state g is a path's, followed by the `memory`. The taps give `outputs` times the first.

    At the start of a period, g' `value` g is the cost still to come, and `spread` is a root of g's
    stationary covariance, at which the cost is `J`. `after_tick` holds the rows of that form which
    the noise of each tick meets. The norm `far` adds up the size of the path's state over all the
    future, and `near` adds up its changes over a few periods. `rate` is the growth of log |g|^2 in
    one period, and `slowest` carries a state into the modes that have that rate. `shift` is the
    free modes in g.
    """

    memory: Memory
    outputs: Matrix
    shift: Matrix
    value: Matrix
    after_tick: list[Matrix]
    spread: Matrix
    J: float
    far: Matrix
    near: Matrix
    rate: float
    slowest: Matrix


def make_guide(
    wiring: Wiring, table: TickTable, random: np.random.Generator, clock: Clock
) -> Guide:
    memory, outputs, steps = _mean_ticks(wiring, table, random)
    size, ticks, own = len(steps[0][0]), wiring.ticks, wiring.free_states
    past = wiring.free.earlier(wiring.tick * np.arange(1, memory.ages + 1))
    shift = np.vstack([own, *((own if memory.by_state else outputs @ own) @ past)])
    noise = np.pad(table.noise, ((0, size - len(table.noise)), (0, 0)))
    (F, stage), covariance, within = steps[0], noise @ noise.T, 0.0
    for step, cost in steps[1:]:
        clock.require()
        stage, within = stage + F.T @ cost @ F, within + float(np.sum(cost * covariance))
        F, covariance = step @ F, step @ covariance @ step.T + noise @ noise.T
    if wiring.free.size:
        centring = np.eye(size) - shift @ np.pad(
            wiring.position, ((0, 0), (0, size - wiring.plant.n))
        )
        F, covariance = centring @ F, centring @ covariance @ centring.T

    clock.require()
    radius = float(np.abs(np.linalg.eigvals(F)).max())
    rate = 2 * math.log(max(radius, 1e-3))
    # An unstable guide is discounted, so that its sums exist.
    power = F if rate < -1e-12 else F / radius * (1 - min(max(rate, 1e-6), 0.1))
    sums = np.array([stage, np.diag(np.arange(size) < wiring.size)])
    near, slowest = sums[1], power
    for doubling in range(_MOST_DOUBLINGS):
        clock.require()
        sums = sums + power.T @ sums @ power
        covariance += power @ covariance @ power.T
        near = sums[1] if 2**doubling < _NEAR else near
        slowest, power = power, power @ power
        if np.abs(power).max() < 1e-6:
            break
    change = F - np.eye(size)
    near = change.T @ near @ change
    J = float((np.sum(stage * covariance) + within) / ticks + table.noise_cost.sum())
    J, spread = (0.0, noise) if rate >= 0 else (J, covariance_root(covariance))
    value, after_tick = sums[0], [sums[0, : len(table.noise)]]
    for step, cost in steps[:0:-1]:
        clock.require()
        value = cost + step.T @ value @ step
        after_tick.insert(0, value[: len(table.noise)].copy())
    value = sums[0] / ticks
    return Guide(memory, outputs, shift, value, after_tick, spread, J, sums[1], near, rate, slowest)


def _mean_ticks(
    wiring: Wiring, table: TickTable, random: np.random.Generator
) -> tuple[Memory, Matrix, list[tuple[Matrix, Matrix]]]:
    """The memory, the outputs on the first tick, and each tick's mean step and cost on g."""
    law, n, taps = wiring.law, wiring.plant.n, len(wiring.law.inputs)
    by_state = wiring.ticks == 1 and taps > wiring.size
    width = wiring.size if by_state else taps
    moves, means = _mean_effects(wiring, table, random, max(_MOST_MEMORY // max(width, 1), 1))
    memory = Memory(wiring, by_state, len(moves) - 1)
    g = np.eye(wiring.size + memory.ages * width)
    samples, z = wiring.reading @ g[: wiring.first_z], g[wiring.first_z : wiring.size]
    chances = (
        _chances_of_missing(wiring, random) if law.at_actuator else np.zeros(len(wiring.routes))
    )
    every = np.array([route.channel.every for route in wiring.routes])
    steps, first = [], wiring.reading
    for tick in range(min(wiring.ticks, 2)):  # all but the first are alike
        missing = np.where(tick % every, 1.0, chances)[:, None]
        outputs, following = law.step(tick, samples, z, missing)
        first = first if tick else outputs[:, : wiring.size]
        older = g[wiring.size :].reshape(memory.ages, width, len(g))
        values = [memory.newest(tick, g, outputs), *(first @ older if by_state else older)]
        moved, u = (sum(map(np.matmul, by_age, values)) for by_age in (moves, means))
        parts = wiring.next_state(g, moved + table.advance[:, :n] @ g[:n], following)
        both = np.vstack([g[:n], u])
        F = np.vstack([*parts, memory.following(tick, g, outputs)])
        steps.append((F, both.T @ table.held @ both))
    return memory, first, steps + steps[1:] * (wiring.ticks - 2)


def _mean_effects(
    wiring: Wiring, table: TickTable, random: np.random.Generator, most_ages: int
) -> tuple[Matrix, Matrix]:
    """By the age of a tap's output: what it adds to a tick's move, and to its mean u."""
    n, m, h = wiring.plant.n, wiring.plant.m, wiring.tick
    kinds = []
    for channel, taps, delays in wiring.carriers:
        waits, counts = _waits(channel, h * channel.every, wiring.packets.hold, random)
        waits = waits[: 1 if channel.steady else None] * channel.every
        kinds += [
            (taps[delays == d], waits + d / h, counts[: len(waits)]) for d in np.unique(delays)
        ]
    longest = max((np.quantile(waits, _COVERED) for _, waits, _ in kinds), default=0.0)
    oldest = max(min(math.ceil(longest), most_ages), int(wiring.ticks > 1))
    shapes = [(oldest + 1, size, len(wiring.law.inputs)) for size in (len(table.advance), m)]
    moves, means = map(np.zeros, shapes)
    for taps, waits, counts in kinds:
        # An output is in use from its own arrival until the next one's.
        start = np.minimum(waits, oldest)
        times = np.append(start, np.roll(start, -1) + 1)
        signs = np.append(counts, -1.0 * counts) / len(start)
        for age in range(oldest + 1):
            left = np.clip(age + 1 - times, 0.0, 1.0)
            within = np.flatnonzero((left > 0) & (left < 1))
            move = table.on_each_input(Arrivals(left[within], signs[within], *[0 * within] * 2))
            move += table.advance[:, n:] * signs[left == 1].sum()
            moves[age][:, taps] = move @ wiring.adder[:, taps]
            means[age][:, taps] = signs @ left * wiring.adder[:, taps]
    return moves, means


def _chances_of_missing(wiring: Wiring, random: np.random.Generator) -> Matrix:
    chances = np.zeros(len(wiring.routes))
    for channel, links in wiring.channels:
        jitter, lost = _run_of_packets(channel, random)
        room = (wiring.deadlines - wiring.delays)[links, None]
        chances[links] = np.mean(lost | (jitter > room), axis=1)
    return chances


def _run_of_packets(channel: Channel, random: np.random.Generator) -> tuple[Matrix, Mask]:
    """The jitter of each, and whether it is lost."""
    if channel.trace is not None:
        jitter = channel.trace.jitter[: 16 * _PACKETS]
        return jitter, np.isnan(jitter)
    drawn, lost, _ = fates(channel, np.zeros(_PACKETS, dtype=np.intp), random)
    if channel.burst is not None:
        chances = channel.loss_after
        for index, draw in enumerate(random.random(_PACKETS)):
            lost[index] = draw < chances[int(lost[index - 1])]
    return np.broadcast_to(drawn, _PACKETS), lost


def _waits(
    channel: Channel, period: float, hold: bool, random: np.random.Generator
) -> tuple[Matrix, Mask]:
    """For a run of packets: the periods until each or a newer one is in, and if it has a value."""
    jitter, lost = _run_of_packets(channel, random)
    never = len(lost) * period if hold else channel.latest
    own = np.where(lost, never, jitter) / period
    sent = np.arange(2 * len(own))
    first = np.minimum.accumulate((sent + np.tile(own, 2))[::-1])[::-1]
    return np.asarray(first - sent, dtype=float)[: len(own)], hold | ~lost
