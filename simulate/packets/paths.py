"""Many paths of the loop under noise, stepped together from one period to the next."""

from typing import NamedTuple

import numpy as np

from codesign.base import Indices, Matrix
from simulate.packets.guide import Guide
from simulate.packets.network import Exchange, Traffic
from simulate.packets.tick import TickTable
from simulate.packets.wiring import Wiring


class Model(NamedTuple):
    wiring: Wiring
    table: TickTable
    guide: Guide

    @property
    def work(self) -> float:
        """A rough count of the nanoseconds that one path takes for one period."""
        taps, size = len(self.wiring.law.inputs), len(self.guide.value)
        products = 4 * self.table.overlap.size + 4 * self.table.held.size + size**2
        each = 100 + taps * (150 + 4 * self.wiring.depth) + 30 * size + products / 10
        return self.wiring.ticks * each


class PacketPaths:
    """Every array has a column for each path. `state` is the guide's, and starts with x."""

    def __init__(self, model: Model, state: Matrix, random: np.random.Generator) -> None:
        self.model, self.state, self.random = model, state, random
        self.count = state.shape[1]
        self.traffic = Traffic(model.wiring, self.count, random)
        self.traffic.sent = model.guide.outputs @ state[: model.wiring.size]

    def select(self, paths: Indices, scale: Matrix) -> None:
        """Go on with copies of these paths, each times its scale."""
        self.traffic.select(paths, scale)
        self.state = self.state.take(paths, axis=-1) * scale

    def coast(self) -> None:
        """One period of the linear loop, with no noise."""
        wiring, table, _ = self.model
        for tick in range(wiring.ticks):
            done = self._exchange()
            start = np.vstack([self.state[: wiring.plant.n], done.u])
            self._advance(tick, done, table.move(start, done.arrivals))
        self._recentre()

    def step(self, *, quiet: bool = False) -> tuple[Matrix, Matrix]:
        """One period under noise or, if `quiet`, of the linear loop without it.

        Returns three rows: its mean cost, the control's part of that, and a term of zero mean that
        foresees what this noise will cost. Then each input's share of the time at its limit.
        """
        ticks = self.model.wiring.ticks
        terms, limited = zip(*(self._tick(tick, quiet) for tick in range(ticks)), strict=True)
        self._recentre()
        return np.mean(terms, axis=0), np.mean(limited, axis=0)

    def _tick(self, tick: int, quiet: bool) -> tuple[Matrix, Matrix]:
        wiring, table, guide = self.model
        n, limit = wiring.plant.n, None if quiet else wiring.packets.u_max
        done = self._exchange()
        u, arrivals = done[:2] if limit is None else done.arrivals.limited(done.u, limit)
        features = table.features(arrivals, self.count)
        start = np.vstack([self.state[:n], u])
        cost = dot(start, table.held @ start + 2 * (table.overlap @ features))
        # The square of the steps' own effect is read at a random instant, which has no bias.
        come = arrivals.before(self.random.random((self.count,))[arrivals.paths])
        jump = np.bincount(come.inputs * self.count + come.paths, come.steps, u.size)
        jump = jump.reshape(u.shape)
        effect = np.vstack([table.response @ table.features(come, self.count), jump])
        cost += dot(effect, wiring.plant.W @ effect)

        self._advance(tick, done, table.move(start, arrivals, features))
        normal = self.random.standard_normal((table.noise.shape[1], self.count)) * (not quiet)
        noise = table.noise @ normal
        foreseen = 2 * dot(noise, guide.after_tick[tick] @ self.state)
        self.state[: len(noise)] += noise
        u = u + jump
        limited = np.zeros(len(u))
        if limit is not None:
            limited = np.mean(np.abs(u) >= limit[:, None] * (1 - 1e-9), axis=1)
        terms = [cost + table.noise_cost @ normal**2, dot(u, wiring.plant.R @ u), foreseen]
        return np.array(terms), limited

    def measure(self, form: Matrix) -> Matrix:
        """A quadratic form of the state, with the free modes taken out."""
        self._recentre()
        return dot(self.state, form @ self.state)

    def size(self, norm: Matrix) -> Matrix:
        """The squared size of all that a path holds, with its packets by how stale they are."""
        (wiring, table, guide), traffic, own = self.model, self.traffic, self.measure(norm)
        reach = (table.advance[:, wiring.plant.n :] ** 2).sum(axis=0)[wiring.law.inputs]
        stale = traffic.sent - guide.outputs @ self.state[: wiring.size]
        return np.asarray(own + reach @ (stale**2 + (traffic.changes**2).sum(axis=0)))

    def _exchange(self) -> Exchange:
        wiring = self.model.wiring
        samples = wiring.reading @ self.state[: wiring.first_z]
        return self.traffic.exchange(samples, self.state[wiring.first_z : wiring.size])

    def _advance(self, tick: int, done: Exchange, moved: Matrix) -> None:
        wiring, _, guide = self.model
        parts = wiring.next_state(self.state, moved, done.z)
        memory = guide.memory.following(tick, self.state, done.outputs)
        self.state = np.vstack([*parts, memory])

    def _recentre(self) -> None:
        wiring, _, guide = self.model
        if wiring.free.size:
            position = wiring.position @ self.state[: wiring.plant.n]
            self.state -= guide.shift @ position
            self.traffic.sent -= guide.outputs @ wiring.free_states @ position


def dot(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(np.einsum("ip,ip->p", left, right))
