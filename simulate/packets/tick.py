"""The plant's motion and cost through one tick, for steps in u at any times within it."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import expm

from codesign.base import Indices, Matrix
from codesign.errors import InputError
from simulate.common import Clock, fewest_columns, noise_root
from simulate.packets.network import Arrivals
from simulate.packets.wiring import Wiring

ACCURACY = 1e-8  # chosen: of the response to a step, as a share of its size
_NODES = -np.cos(np.linspace(0, np.pi, 13))
_TAYLOR_TERMS = 14  # derived: while |M| t <= 1/4, the rest is below 1e-16
_MOST_PANELS = 500  # chosen: enough for about 100 undamped cycles in one period


class Flow(NamedTuple):
    transition: Matrix  # exp(M t)
    gramian: Matrix  # the integral of exp(M' s) W exp(M s) over [0, t]
    integral: Matrix  # of the gramian over [0, t]


def flow(M: Matrix, W: Matrix, time: float) -> Flow:
    """A series on a sliver, then doubling, so that a stiff M cannot overflow."""
    size = max(np.linalg.norm(M, 1), np.linalg.norm(M, np.inf))
    doublings = math.ceil(math.log2(max(4 * size * time, 1.0)))
    span = math.ldexp(time, -doublings)
    term, gramian, integral = W * span, np.zeros_like(W), np.zeros_like(W)
    for order in range(2, _TAYLOR_TERMS + 2):
        gramian += term
        integral += term * (span / order)
        half = term @ M * (span / order)
        term = half + half.T
    transition = expm(M * span)
    for _ in range(doublings):
        integral += span * gramian + transition.T @ integral @ transition
        gramian += transition.T @ gramian @ transition
        transition, span = transition @ transition, 2 * span
    return Flow(transition, gramian, integral)


class _Look(NamedTuple):
    """These `rows` of a move are read at this `phase` of the tick, and steps move them so."""

    phase: float
    rows: Indices
    response: Matrix


@dataclass(frozen=True, eq=False)
class TickTable:
    """With y = [x; u] at a tick and u held, the move is `advance` y, and the cost y' `held` y.

    A move is x at the end, and then the samples with dead time that are taken on the way. A step
    in u changes x and the cost by amounts that depend on the share of the tick that is left. Both
    are Chebyshev series on the panels between `edges`, so no arrival is rounded. With f the steps'
    `features`, x gains `response` f, and the mean cost 2 y' `overlap` f and the steps' own square.
    `noise` is a root of what a tick's noise adds to the move, and `noise_cost` weighs the squares
    of its normal numbers to give the cost of that noise before the next tick.
    """

    advance: Matrix
    held: Matrix
    response: Matrix
    overlap: Matrix
    edges: Matrix
    terms: int
    looks: list[_Look]
    noise: Matrix
    noise_cost: Matrix

    @property
    def m(self) -> int:
        return len(self.held) - len(self.response)

    def move(self, start: Matrix, arrivals: Arrivals, features: Matrix | None = None) -> Matrix:
        """From [x; u] on each path. `features` are those of the arrivals, if they are at hand."""
        moved, count = self.advance @ start, start.shape[1]
        features = self.features(arrivals, count) if features is None else features
        moved[: len(self.response)] += self.response @ features
        for phase, rows, response in self.looks:
            moved[rows] += response @ self.features(arrivals.before(phase), count)
        return moved

    def on_each_input(self, arrivals: Arrivals) -> Matrix:
        """What these steps of the first input would add to a move, on each input in turn."""
        moved = np.zeros((len(self.advance), self.m))
        end = _Look(1.0, np.arange(len(self.response)), self.response)
        for phase, rows, response in (end, *self.looks):
            series = self.features(arrivals.before(phase), 1)[:: self.m, 0]
            moved[rows] = series @ response.reshape(len(rows), -1, self.m)
        return moved

    def features(self, arrivals: Arrivals, count: int) -> Matrix:
        """A column for each of `count` paths."""
        (left, steps, inputs, paths), panels, m = arrivals, len(self.edges) - 1, self.m
        place, cell = 2 * left - 1, inputs * count + paths
        if panels > 1:
            panel = np.searchsorted(self.edges[1:-1], left)
            place = 2 * (left - self.edges[panel]) / np.diff(self.edges)[panel] - 1
            cell += panel * (m * count)
        sums = np.empty((self.terms, panels * m * count))
        term, before, twice = steps, steps * place, 2 * place
        for row in sums:
            row[:] = np.bincount(cell, term, len(row))
            term, before = twice * term - before, term
        return sums.reshape(-1, count)


def tabulate(wiring: Wiring, clock: Clock) -> TickTable:
    plant, period, late = wiring.plant, wiring.tick, wiring.late
    n, m, moving = plant.n, plant.m, plant.n - wiring.errors
    # Inputs in units that make B no larger than A, or a large B would cost needless doublings.
    scale = np.append(np.ones(n), 1 / np.maximum(np.abs(plant.B).sum(axis=0) * period, 1.0))
    M = np.pad(np.hstack([plant.A, plant.B]), ((0, m), (0, 0))) * period * scale
    W = plant.W * scale * scale[:, None]
    with np.errstate(over="ignore", invalid="ignore"):
        whole = flow(M, W, 1.0)
    if not np.isfinite(whole.gramian + whole.transition).all():
        raise InputError(
            f"the plant grows beyond any number within one period of {period:g}: "
            "check the units of the period"
        )
    edges, series = _panels(M, W, n, whole, clock)
    series = np.moveaxis(series / scale[n:], (0, 1, 2), (2, 1, 0))  # row, term, panel, input
    flat = series.reshape(len(series), -1)
    advance, looks = np.pad(whole.transition[:n] / scale, ((0, len(late.samples)), (0, 0))), []
    advance[moving:n] = 0.0
    for phase in np.unique(late.phases).tolist():
        own = np.flatnonzero(late.phases == phase)
        rows = wiring.samples[late.samples[own]]
        advance[n + own] = rows @ expm(M * phase)[:n] / scale
        looks += [_Look(phase, n + own, rows @ flat[:n])] * (phase > 0)
    noise, noise_cost = _noise(wiring)
    held, overlap = whole.gramian / scale / scale[:, None], flat[n:] / scale[:, None]
    terms = series.shape[1]
    return TickTable(advance, held, flat[:n], overlap, edges, terms, looks, noise, noise_cost)


def _panels(M: Matrix, W: Matrix, n: int, whole: Flow, clock: Clock) -> tuple[Matrix, Matrix]:
    """Halve the tick until a short series fits on each part, as stiff modes need at its ends."""

    def at(left: float) -> Matrix:
        clock.require()
        after = flow(M, W, left)
        return np.vstack([after.transition[:n, n:], expm(M.T * (1 - left)) @ after.gramian[:, n:]])

    energy = np.sqrt(np.abs(whole.gramian.diagonal()))
    size = np.vstack([np.zeros((n, len(M) - n)), energy[:, None] * energy[n:]])
    waiting, edges, found, terms = [(0.0, 1.0)], [0.0], [], 2
    while waiting:
        low, high = waiting.pop()
        values = np.array([at(low + (high - low) * (node + 1) / 2) for node in _NODES])
        largest = np.abs(values).max(axis=0)
        size[:n] = np.maximum(size[:n], largest[:n].max(axis=0))
        size[n:] = np.maximum(size[n:], 1e-6 * size[n:].max(axis=0))  # what is less is rounding
        series = np.tensordot(np.linalg.inv(chebyshev.chebvander(_NODES, 12)), values, 1)
        needed = np.flatnonzero((np.abs(series) > ACCURACY * size).any(axis=(1, 2))).max(initial=0)
        if needed < len(_NODES) - 2 or high - low < ACCURACY:
            edges.append(high)
            found.append(series)
            terms = max(terms, int(needed) + 1)
        else:
            waiting += [((low + high) / 2, high), (low, (low + high) / 2)]
        if len(found) > _MOST_PANELS:
            raise InputError(
                "the plant rings too many times within one period to be simulated: check the "
                "units of the period, or leave its fastest undamped modes out of the model"
            )
    return np.array(edges), np.array(found)[:, :terms]


def _noise(wiring: Wiring) -> tuple[Matrix, Matrix]:
    plant, period, errors = wiring.plant, wiring.tick, wiring.errors
    late, n = wiring.late, plant.n
    root: Matrix = np.zeros((n + len(late.samples), 0))
    for start, end in pairwise(np.union1d(late.phases, [0.0, 1.0]).tolist()):
        root[:n] = expm(plant.A * (end - start) * period) @ root[:n]
        piece = noise_root(plant.A, plant.Bw, (end - start) * period)
        root = np.hstack([root, np.pad(piece, ((0, len(root) - n), (0, 0)))])
        own = np.flatnonzero(late.phases == end)
        root[n + own] = wiring.samples[late.samples[own]] @ root[:n]
        root = fewest_columns(root)
    spread = flow(plant.A.T, plant.Bw @ plant.Bw.T, period).integral / period
    costs = np.linalg.eigvals(plant.Q @ spread).real
    costs = costs[np.argsort(-np.abs(costs))]
    kept = max(root.shape[1], 1)  # with late samples, it may exceed the number of states
    costs = np.pad(costs, (0, max(kept - n, 0)))
    costs = np.append(costs[: kept - 1], costs[kept - 1 :].sum())
    root = np.pad(root, ((0, 0), (0, kept - root.shape[1])))
    fresh = np.eye(len(root), errors, k=errors - n)
    return np.hstack([root, fresh]), np.pad(costs, (0, errors))
