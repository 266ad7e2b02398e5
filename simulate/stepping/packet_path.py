"""One path over packets, on a grid of times, with a record of every packet."""

import heapq
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count

import numpy as np
from scipy.linalg import expm

from codesign.base import Mask, Matrix
from codesign.errors import InputError
from codesign.model import Problem
from simulate.common import Clock, noise_root
from simulate.packets import INSTANT, Wiring, make_guide, tabulate, wire
from simulate.results import PacketLog
from simulate.stepping.collocation import DIVERGED
from simulate.stepping.feedback import SampledFeedback
from simulate.stepping.propagator import Propagator

# All are chosen.
_TIME_CONSTANTS = 8
_FEWEST_PERIODS, _MOST_PERIODS = 40, 1_000  # by default
_USUAL_PACKETS, _MOST_PACKETS = 20_000, 2_000_000
_LEAST_STEPS, _STEPS_A_TICK = 1_000, 4  # by default
_Instant = tuple[float, int, int, int]
_TAKE, _TICK, _ROW = range(3)  # what may happen at an instant, in this order


def path_span(problem: Problem, step: float | None, duration: float | None) -> tuple[float, float]:
    """The step and the duration, where they were not given."""
    wiring, clock = wire(problem.sampled()), Clock(math.inf)
    if duration is None:
        guide = make_guide(wiring, tabulate(wiring, clock), np.random.default_rng(0), clock)
        wanted = max(2 * _TIME_CONSTANTS / (abs(guide.rate) or INSTANT), 3 * wiring.memory)
        most = min(_MOST_PERIODS, _USUAL_PACKETS / max(len(wiring.routes), 1)) / wiring.ticks
        duration = wiring.period * math.ceil(max(min(wanted, most), _FEWEST_PERIODS))
    parts = max(math.ceil(_LEAST_STEPS * wiring.tick / duration), _STEPS_A_TICK)
    return step or wiring.tick / parts, duration


def packet_path(
    problem: Problem,
    step: float,
    w: Matrix,
    past: Callable[[Matrix], Matrix],
    seed: int,
    *,
    noise: bool,
) -> tuple[Matrix, PacketLog]:
    """The loop's continuous [x; u] at each multiple of the step. `past` gives x up to t = 0."""
    wiring = wire(problem.sampled(), noisy=noise)
    plant, h, n, limit = wiring.plant, wiring.tick, len(wiring.unit), wiring.packets.u_max
    if (ticks := len(w) * step / h) * max(len(wiring.routes), 1) > _MOST_PACKETS:
        raise InputError(
            f"the duration spans {ticks:,.0f} periods on {len(wiring.routes)} links, above the "
            f"limit of {_MOST_PACKETS:,} packets in one path"
        )
    random = np.random.default_rng([seed, 1])
    whole = np.pad(np.hstack([plant.A, plant.B, plant.Bw]), ((0, plant.m + w.shape[1]), (0, 0)))
    propagator = Propagator(whole, min(h, step) + h * INSTANT)

    @lru_cache(maxsize=64)
    def motion(span: float) -> tuple[Matrix, Matrix]:
        root = noise_root(plant.A, plant.Bw, span) if noise else np.zeros((plant.n, 0))
        return expm(whole * span)[: plant.n], root

    def earlier(time: float) -> Matrix:
        return np.pad(past(np.array([time]))[0] / wiring.unit, (0, wiring.errors))

    def applied() -> Matrix:
        return feedback.asked if limit is None else np.clip(feedback.asked, -limit, limit)

    feedback, lags = _after_the_past(wiring, earlier, seed), np.unique(wiring.output_delay)
    x, now, rows, fates = earlier(0.0), 0.0, list[Matrix](), list[tuple[Matrix, Mask]]()
    taken: dict[int, Matrix] = {}
    for time, kind, number, lag in _instants(wiring, step):
        if time > now:
            u, (transition, root) = applied(), motion(float(f"{time - now:.11g}"))
            x = transition @ np.concatenate([x, u, w[len(rows) - 1]])
            x += root @ random.standard_normal(root.shape[1])
            while (when := feedback.next_change) < time - h * INSTANT / 2:
                feedback.arrive(when)
                change = np.pad((after := applied()) - u, (plant.n, w.shape[1]))[:, None]
                x += propagator.advance(change, np.array([time - when]))[: plant.n, 0]
                u = after
            now = time
        if not np.abs(x).max() < DIVERGED:
            break
        if kind == _TAKE:
            own = wiring.output_delay == lags[lag]
            samples = taken.setdefault(number, np.zeros(len(own)))
            samples[own] = wiring.samples[own] @ (x if time >= 0 else earlier(time))
        elif kind == _TICK:
            x[n:] = random.standard_normal(wiring.errors)
            feedback.sample(taken.pop(number) + wiring.sample_noise @ x)
            fates.append(feedback.traffic.fates)
        else:
            feedback.arrive(now + h * INSTANT)
            rows.append(np.append(x[:n] * wiring.unit, applied()))
            if len(rows) > len(w):
                break
    return np.array(rows), _log(problem, wiring, fates)


def _instants(wiring: Wiring, step: float) -> Iterator[_Instant]:
    """In order: the time, what happens, the number of its tick or row, and which dead time."""
    grain = wiring.tick * INSTANT

    def series(kind: int, spacing: float, lag: float = 0.0, which: int = 0) -> Iterator[_Instant]:
        return ((round((k * spacing - lag) / grain) * grain, kind, k, which) for k in count())

    lags = enumerate(np.unique(wiring.output_delay).tolist())
    takes = [series(_TAKE, wiring.tick, lag, which) for which, lag in lags]
    return iter(heapq.merge(series(_ROW, step), series(_TICK, wiring.tick), *takes))


def _after_the_past(wiring: Wiring, past: Callable[[float], Matrix], seed: int) -> SampledFeedback:
    """The links at t = 0, with what they have carried of the past. The law starts from rest."""
    ticks = range(-wiring.memory * wiring.ticks - wiring.ticks, 0)
    lags, which = np.unique(wiring.output_delay, return_inverse=True)
    states = (np.array([past(tick * wiring.tick - lag) for lag in lags]) for tick in ticks)
    samples = np.array([np.sum(wiring.samples * x[which], axis=1) for x in states])
    if not samples.any():
        return SampledFeedback(wiring, seed)
    feedback, rest = SampledFeedback(wiring, seed, ticks[0]), np.zeros((wiring.law.size, 1))
    feedback.traffic.sent[:] = wiring.law.step(0, samples[:1].T, rest)[0]
    feedback.asked = wiring.adder @ feedback.traffic.sent[:, 0]
    for readings in samples:
        feedback.sample(readings)
        feedback.states = rest
    feedback.arrive(0.0)
    return feedback


def _log(problem: Problem, wiring: Wiring, fates: list[tuple[Matrix, Mask]]) -> PacketLog:
    nodes, routes = problem.network.nodes, wiring.routes
    names = tuple(f"{nodes[route.source]} to {nodes[route.target]}" for route in routes)
    every = np.array([route.channel.every for route in routes], dtype=np.intp)
    tick, link = np.nonzero(np.arange(len(fates))[:, None] % every == 0)
    times = np.reshape(
        [np.where(lost, np.nan, times) for times, lost in fates], (-1, len(routes) or 1)
    )
    sent, remote = tick * wiring.tick, np.array([route.remote for route in routes], dtype=bool)
    return PacketLog(sent, sent + times[tick, link], link, names, remote)
