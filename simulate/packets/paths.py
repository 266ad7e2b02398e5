"""Many paths of the loop, stepped together from one sample to the next."""

from typing import NamedTuple

import numpy as np

from codesign.base import Indices, Mask, Matrix
from simulate.packets.guide import Guide
from simulate.packets.period import Period
from simulate.packets.wiring import Links, Wiring


class Model(NamedTuple):
    wiring: Wiring
    period: Period
    guide: Guide

    @property
    def work(self) -> float:
        """A rough count of the nanoseconds that one path takes for one period."""
        taps, size = len(self.wiring.rows), len(self.guide.value)
        products = 4 * self.period.overlap.size + 4 * self.period.held.size + size**2
        return 100 + taps * (150 + 4 * self.wiring.depth) + 30 * size + products / 10


class Arrivals(NamedTuple):
    """Each step that u takes in a period. `left` is the share of the period that follows it."""

    left: Matrix
    steps: Matrix
    inputs: Indices
    paths: Indices

    def taken(self, which: Indices) -> "Arrivals":
        return Arrivals(self.left[which], self.steps[which], self.inputs[which], self.paths[which])


class PacketPaths:
    """Every array has a column for each path.

    A packet is held as the change from the value that its tap sent before. It is `due` at a time in
    periods, or as soon as a newer packet arrives, which carries the changes of all that it
    overtakes. So the actuator always holds the newest packet that has come. `state` is the
    guide's, and starts with x.
    """

    def __init__(self, model: Model, state: Matrix, random: np.random.Generator) -> None:
        wiring = model.wiring
        self.model, self.state, self.random = model, state, random
        self.count = state.shape[1]
        self.links = Links(wiring, self.count, random)
        self.sent = wiring.rows @ state[: wiring.plant.n]
        self.changes = np.zeros((wiring.depth, *self.sent.shape))
        self.due = np.full(self.changes.shape, np.nan)
        self._sample = 0

    def select(self, paths: Indices, scale: Matrix) -> None:
        """Go on with copies of these paths, each times its scale."""
        self.links = self.links.taken(paths)
        self.due = self.due.take(paths, axis=-1)
        self.state, self.sent, self.changes = (
            part.take(paths, axis=-1) * scale for part in (self.state, self.sent, self.changes)
        )

    def coast(self) -> None:
        """One period of the linear loop, with no noise."""
        u, arrivals = self._exchange()
        self._advance(u, self.model.period.features(*arrivals, self.count))
        self._recentre()

    def step(self, *, quiet: bool = False) -> tuple[Matrix, Matrix, Matrix, Mask]:
        """One period under noise or, if `quiet`, of the linear loop without it.

        Returns its mean cost, the control's part of that, a term of zero mean that foresees what
        this draw of noise will cost, and which inputs were at their limits.
        """
        wiring, period, guide = self.model
        n, limit = wiring.plant.n, None if quiet else wiring.packets.u_max
        u, arrivals = self._exchange()
        if limit is not None:
            u, arrivals = _limited(u, arrivals, limit)
        features = period.features(*arrivals, self.count)
        start = np.vstack([self.state[:n], u])
        cost = dot(start, period.held @ start + 2 * (period.overlap @ features))
        # The square of the steps' own effect is read at a random instant, which has no bias.
        since = arrivals.left - self.random.random((self.count,))[arrivals.paths]
        before = np.flatnonzero(since > 0)
        _, steps, inputs, paths = arrivals.taken(before)
        moved = period.response @ period.features(since[before], steps, inputs, paths, self.count)
        jump = np.bincount(inputs * self.count + paths, steps, u.size).reshape(u.shape)
        effect = np.vstack([moved, jump])
        cost += dot(effect, wiring.plant.W @ effect)

        self._advance(u, features)
        self._recentre()
        normal = self.random.standard_normal((period.noise.shape[1], self.count)) * (not quiet)
        noise = period.noise @ normal
        foreseen = 2 * dot(noise, guide.value[:n] @ self.state)
        self.state[:n] += noise
        u = u + jump
        limited = np.zeros(0, bool) if limit is None else np.abs(u) >= limit[:, None] * (1 - 1e-9)
        return cost + period.noise_cost @ normal**2, dot(u, wiring.plant.R @ u), foreseen, limited

    def measure(self, form: Matrix) -> Matrix:
        """A quadratic form of the state, with the free modes taken out."""
        self._recentre()
        return dot(self.state, form @ self.state)

    def size(self, norm: Matrix) -> Matrix:
        """The squared size of all that a path holds, with its packets by how stale they are."""
        wiring, period, _ = self.model
        n, own = wiring.plant.n, self.measure(norm)
        reach = (period.advance[:, n:] ** 2).sum(axis=0)[wiring.inputs]
        stale = self.sent - wiring.rows @ self.state[:n]
        return np.asarray(own + reach @ (stale**2 + (self.changes**2).sum(axis=0)))

    def _exchange(self) -> tuple[Matrix, Arrivals]:
        """Send this sample's packets. Returns u as it stands, and its steps in this period."""
        wiring = self.model.wiring
        u = wiring.adder @ (self.sent - self.changes.sum(axis=0))
        times, lost = (part[wiring.links] for part in self.links.send())
        hold, slot = wiring.packets.hold, self._sample % wiring.depth
        times = times / wiring.packets.period + self._sample
        values = np.where(
            lost, self.sent if hold else 0.0, wiring.rows @ self.state[: wiring.plant.n]
        )
        np.minimum(self.due, times, out=self.due)  # an empty slot is NaN, and stays so
        self.due[slot] = np.where(lost, np.nan, times) if hold else times
        self.changes[slot] = values - self.sent
        self.sent, self._sample = values, self._sample + 1

        due, changes = self.due.reshape(-1), self.changes.reshape(-1)
        found = np.flatnonzero(due < self._sample)
        row = found // self.count
        inputs = np.tile(wiring.inputs, wiring.depth)[row]
        left = self._sample - due[found]
        arrivals = Arrivals(left, -changes[found], inputs, found - row * self.count)
        due[found], changes[found] = np.nan, 0.0
        return u, arrivals

    def _advance(self, u: Matrix, features: Matrix) -> None:
        wiring, period, guide = self.model
        n = wiring.plant.n
        x = self.state[:n]
        end = period.advance @ np.vstack([x, u]) + period.response @ features
        self.state = np.vstack([end, guide.remembered @ x, self.state[n:]])[: len(self.state)]

    def _recentre(self) -> None:
        wiring, _, guide = self.model
        if wiring.free.size:
            position = wiring.position @ self.state[: wiring.plant.n]
            self.state -= guide.shift @ position
            self.sent -= wiring.rows @ wiring.free.basis @ position


def dot(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(np.einsum("ip,ip->p", left, right))


def _limited(asked: Matrix, arrivals: Arrivals, limit: Matrix) -> tuple[Matrix, Arrivals]:
    """u and its steps behind the limits, which takes each input's steps in their order."""
    cell = arrivals.inputs * asked.shape[1] + arrivals.paths
    order = np.argsort(cell - arrivals.left / 2, kind="stable")
    left, steps, inputs, paths = arrivals.taken(order)
    cell, index = cell[order], np.arange(len(order))
    turn = index - np.maximum.accumulate(np.where(np.diff(cell, prepend=-1) != 0, index, 0))
    level, taken = asked.flatten(), np.empty(len(order))
    for number in range(turn.max(initial=-1) + 1):
        now = np.flatnonzero(turn == number)
        before, top = level[cell[now]], limit[inputs[now]]
        level[cell[now]] = after = before + steps[now]
        taken[now] = np.clip(after, -top, top) - np.clip(before, -top, top)
    return np.clip(asked, -limit[:, None], limit[:, None]), Arrivals(left, taken, inputs, paths)
