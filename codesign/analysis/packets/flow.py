"""The plant through one period, under inputs that step at given times."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from codesign.base import Indices, Matrix
from codesign.model import Plant

# With |A| t at most _REACH, the first term left out of a series is (2 |A| t)^8 / 9! < 1e-15.
_TERMS, _REACH = 8, 1 / 32
_MOST_KEPT = 4  # chosen: the slower period, and the few lengths between its readings


class StepResponse(NamedTuple):
    """In y = [x; the size of each step], the period ends at the state `end` y and costs y'Wy.

    Column c of `end_rate` is the derivative of step c's column of `end` in that step's time, and
    row c of `W_rate` likewise that of its row of W, with half of it on the diagonal.
    """

    end: Matrix
    W: Matrix
    end_rate: Matrix
    W_rate: Matrix


class PlantFlow:
    """z' = [A B; 0 0] z for z = [x; u], over the period and each of its repeated halves.

    A span is held as exp(A t) - I and the weight of its cost. Doubling the shortest cannot
    overflow on a stiff plant, as Van Loan's exponential of -A' does. The columns of `held` are
    further inputs, which cost nothing. White noise adds `noise` to the covariance of x in a
    period, and `noise_cost` to the cost of that same period.
    """

    def __init__(self, plant: Plant, period: float, held: Matrix) -> None:
        n, size = plant.n, plant.n + plant.m + held.shape[1]
        # A plant is the weak key to its flow, which must not keep it alive.
        self.plant, self.n, self.period, self.held = replace(plant), n, period, held
        self._A = A = np.zeros((size, size))
        A[:n] = np.hstack([plant.A, plant.B, held])
        self._W = np.pad(plant.W, (0, held.shape[1]))
        speed = float(np.abs(lapack.dgebal(plant.A, scale=1, permute=0)[0]).sum(axis=0).max())
        halvings = math.ceil(math.log2(max(speed * period, 1.0) / _REACH))
        self._shortest = t = period / 2**halvings

        change, weight, spread = A * t, self._W * t, plant.Bw @ plant.Bw.T * t
        series, noise, cost = [], np.zeros((n, n)), 0.0
        for k in range(2, _TERMS + 2):
            series.append((change, weight))
            noise, cost = noise + spread, cost + float(np.vdot(plant.Q, spread)) * t / k
            change, weight, spread = (
                change @ A * t / k,
                weight @ A * t / k,
                plant.A @ spread * t / k,
            )
            weight, spread = weight + weight.T, spread + spread.T
        self._series = np.array(series)
        self._spans = [self._fraction(1.0)]
        for _ in range(halvings):
            change, weight = self._spans[-1]
            whole = change + np.eye(size)
            cost = 2 * cost + float(np.vdot(weight[:n, :n], noise))
            noise = noise + whole[:n, :n] @ noise @ whole[:n, :n].T
            self._spans.append((2 * change + change @ change, weight + whole.T @ weight @ whole))
        self.noise, self.noise_cost = noise, cost

    def _fraction(self, share: float) -> tuple[Matrix, Matrix]:
        change, weight = np.tensordot(share ** np.arange(1, _TERMS + 1), self._series, 1)
        return change, weight

    def _pieces(self, time: float) -> Iterator[tuple[Matrix, Matrix]]:
        count, rest = divmod(time / self._shortest, 1.0)
        yield from (span for bit, span in enumerate(self._spans) if int(count) >> bit & 1)
        if rest:
            yield self._fraction(rest)

    def _back(self, time: float, pull: Matrix) -> Matrix:
        """exp(A' time) pull."""
        for change, _ in self._pieces(time):
            pull = pull + change.T @ pull
        return pull

    def advanced(self, time: float, start: Matrix) -> Matrix:
        """Columns of [x; u] that much later, with no further input."""
        for change, _ in self._pieces(time):
            start = start + change[: len(start), : len(start)] @ start
        return start

    def _ahead(self, time: float, start: Matrix) -> tuple[Matrix, Matrix]:
        """exp(A time) start, and the weight of that span times start."""
        visited = []
        for change, weight in self._pieces(time):
            visited.append((change, weight @ start))
            start = start + change @ start
        pull: Matrix = np.zeros_like(start)
        for change, cost in reversed(visited):
            pull = pull + change.T @ pull + cost
        return start, pull

    def response(self, inputs: Indices, times: Matrix) -> StepResponse:
        """To steps in these inputs at these times. Of steps that tie, the first listed leads."""
        n, count, A = self.n, len(inputs), self._A
        ends, pulls = np.zeros((2, len(A), count))
        W, rate = np.zeros((2, n + count, n + count))
        now, slots = self.period, n + inputs
        for time in np.unique(times)[::-1]:
            later, new = times > time, np.flatnonzero(times == time)
            pulls[:, later] = self._back(now - time, pulls[:, later])
            start = np.eye(len(A))[:, slots[new]]
            ends[:, new], pulls[:, new] = self._ahead(self.period - time, start)
            W[n + new, n:], rate[n + new, n:] = pulls[slots[new]], -A.T[slots[new]] @ pulls
            now = time
        pulls[:] = self._back(now, pulls)
        change, weight = self._spans[-1]
        ends = np.hstack([(change + np.eye(len(A)))[:, :n], ends])
        W[:n], rate[:n, n:] = np.hstack([weight[:n, :n], pulls[:n]]), -A.T[:n] @ pulls

        rank = np.append(np.arange(n), n + np.argsort(np.argsort(times, kind="stable")))
        leads = rank[:, None] < rank
        # Moving both steps and the period's end together changes nothing.
        at_end = ends.T @ (self._W @ ends[:, n:])
        rate = np.where(leads[n:], rate[n:], -rate.T[n:] - at_end.T)
        np.fill_diagonal(rate[:, n:], -at_end[n:].diagonal() / 2)
        return StepResponse(ends[:n], np.where(leads, W, W.T), -A[:n] @ ends[:, n:], rate)


_latest: WeakKeyDictionary[Plant, dict[object, PlantFlow]] = WeakKeyDictionary()


def flow_of(plant: Plant, period: float, held: Matrix) -> PlantFlow:
    """A plant keeps its latest few flows, which no gain or delay changes."""
    kept, key = _latest.get(plant, {}), (period, held.tobytes())
    if (flow := kept.get(key)) is None:
        flow = PlantFlow(plant, period, held)
        _latest[plant] = dict([*kept.items(), (key, flow)][-_MOST_KEPT:])
    return flow
