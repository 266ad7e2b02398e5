"""The whole loop over the slower period, as a linear map with surprises."""

import copy
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from codesign.analysis.packets.flow import StepResponse, flow_of
from codesign.analysis.packets.law import DiscreteLaw, JitterCells, split_times
from codesign.analysis.packets.mean import MeanLoop
from codesign.analysis.packets.solvers import factor_of, groups_of
from codesign.base import EPS, Indices, Matrix, cached_property
from codesign.model import SampledLoop

_LEAST_PIVOT = 1e-3  # chosen, of the largest: so much is given up for a pivot further upstream
_OFF_THE_MODE = 1 + 1e-9  # an integrator in a program would make the free motion's adjoint singular


class PacketGradient(NamedTuple):
    """Derivatives of J in the gain, in tau_d at fixed tau_c, and in tau_c."""

    K: Matrix
    tau_d: float
    tau_c: float


class _Passage(NamedTuple):
    """The plant from one reading to the next. y is [x; each input's level; the steps `within`].

    `chosen` gives the last two from all the steps of the period.
    """

    response: StepResponse
    y: Matrix
    chosen: Matrix
    within: Indices


class PeriodMap:
    """s+ = A s + B_noise e + B v + w, and the period costs [s; e; v]' W [s; e; v] + `noise_cost`.

    s is x and the `law`'s states. e is the sensors' standard noise, and the plant's up to its last
    reading; w is the rest, with the covariance `V`. The surprises are v_i = (g_i - chances_i) d_i
    with d = C s + C_noise e + D v, where D leads only from earlier draws to later ones. Free modes
    are factored out: their pivots stay 0. Raises TooLargeError before it takes the memory.
    """

    def __init__(self, sampled: SampledLoop, table: JitterCells) -> None:
        self.sampled, self._free = sampled, sampled.free
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is an unstable loop
            self.law = law = DiscreteLaw(sampled, table)
            self.period, self.chances, self.lines = law.period, law.chances, law.lines
            self.size = sampled.plant.n + law.following.stop
            noises = law.noise.stop - law.noise.start + law.read.stop - sampled.plant.n
            self.sensors = slice(self.size, self.size + noises)
            self._close()

    def _closed(self, rows: Matrix) -> Matrix:
        """Rows of the law as maps of [s; e; v], but for what they read after the start."""
        law, n = self.law, self.sampled.plant.n
        unread = np.zeros((len(rows), law.read.stop - n))
        return np.hstack(
            [rows[:, :n], rows[:, law.read.stop : law.noise.stop], unread, rows[:, law.surprises]]
        )

    def _at_read(self, index: int) -> slice:
        return slice(index * self.sampled.plant.n, (index + 1) * self.sampled.plant.n)

    def _close(self) -> None:
        law, plant, size = self.law, self.sampled.plant, self.size
        n, held = plant.n, self.sampled.noise_to_state[:, law.held]
        rows, slots = self._closed(law.matrix), np.arange(plant.m + len(law.held))
        x: Matrix = np.eye(n, rows.shape[1])
        self._noise: Matrix = np.zeros((n, n))
        self._passages, self.noise_cost = list[_Passage](), 0.0
        for k, (start, stop) in enumerate(pairwise([*law.reads, self.period])):
            if k:
                first = self.sensors.stop - (len(law.reads) - k) * n
                x[:, first : first + n] = factor_of(self._noise)
                rows += law.matrix[:, self._at_read(k)] @ x
            # Equal passages, which differ by rounding, share a flow.
            flow = flow_of(plant, float(f"{stop - start:.14g}") if k else stop, held)
            within = np.flatnonzero((start <= law.times) & (law.times < stop))
            levels = (slots[:, None] == law.slots) & (law.times < start)
            chosen = np.vstack([levels, within[:, None] == np.arange(len(law.times))]) * 1.0
            times = np.append(0.0 * slots, np.minimum(law.times[within] - start, flow.period))
            response = flow.response(np.append(slots, law.slots[within]), times)
            y = np.vstack([x, chosen @ rows[law.steps]])
            self._passages.append(_Passage(response, y, chosen, within))
            x, self._noise = response.end @ y, flow.noise
            self.noise_cost += flow.noise_cost
        self._whole, self.d = np.vstack([x, rows[law.following]]), rows[law.gaps]
        if self._free.size:
            self._find_free_motion()
        columns = [size, self.sensors.stop]
        self.A, self.B_noise, self.B = np.hsplit(self.pinned(self._whole), columns)
        self.C, self.C_noise, self.D = np.hsplit(self.d, columns)
        self.V = self.pinned(self.pinned(np.pad(self._noise, (0, size - n))).T)

    def _find_free_motion(self) -> None:
        """What the law's states hold under each free motion, which the pinning must remove too."""
        law, free, follows = self.law, self._free, self.law.programs.follows
        known = np.vstack([*free.basis @ free.earlier(-law.reads), follows])
        rest = law.matrix[len(follows) : law.following.stop, : law.states.stop]
        self._turn = free.earlier(np.array([-self.period]))[0]
        held = _following(rest[:, len(known) :], self._turn, rest[:, : len(known)] @ known)
        self._motion = np.vstack([known, held])
        self._pivots = self._upstream_pivots()
        self._unpin = np.linalg.inv(free.basis[self._pivots])
        self._hidden = np.vstack([free.basis, self._motion[law.states]]) @ self._unpin

    def _groups(self, whole: Matrix) -> Indices | None:
        """Those of [s; v], or None unless several hold feedback."""
        groups = groups_of(np.delete(np.vstack([whole, self.d]), self.sensors, axis=1))
        return groups if np.count_nonzero(np.bincount(groups) > 1) > 1 else None

    def _upstream_pivots(self) -> Indices:
        """Taken relative to these, a string of subsystems is still a string."""
        if (groups := self._groups(self._whole)) is None:
            return self._free.pivots
        rest, pivots = self._free.basis / self.sampled.front.unit[:, None], []
        for _ in range(self._free.size):
            sizes = np.linalg.norm(rest, axis=1)
            order = np.lexsort([-sizes, groups[: len(rest)], sizes < _LEAST_PIVOT * sizes.max()])
            pivots.append(pivot := order[0])
            rest = rest - np.outer(rest @ rest[pivot], rest[pivot]) / sizes[pivot] ** 2
        return np.array(pivots)

    @cached_property
    def decoupled(self) -> "PeriodMap | None":
        """Without what drives only one way, which changes no root and no verdict, but J."""
        if (groups := self._groups(np.hstack([self.A, self.B_noise, self.B]))) is None:
            return None
        twin, (s, v) = copy.copy(self), np.split(groups, [self.size])
        twin.A, twin.B = self.A * (s[:, None] == s), self.B * (s[:, None] == v)
        twin.C, twin.D = self.C * (v[:, None] == s), self.D * (v[:, None] == v)
        twin.d = np.hstack([twin.C, self.C_noise, twin.D])
        vars(twin)["decoupled"] = None
        return twin

    @cached_property
    def W(self) -> Matrix:
        y = np.vstack([passage.y for passage in self._passages])
        return y.T @ np.vstack([passage.response.W @ passage.y for passage in self._passages])

    @cached_property
    def growth(self) -> float:
        """The rate at which the powers of A grow, per unit time."""
        if not np.isfinite(self.A).all():
            return math.inf
        return (
            math.log(max(np.abs(np.linalg.eigvals((self.decoupled or self).A)).max(), EPS))
            / self.period
        )

    def mean(self, shift: Matrix | None = None) -> MeanLoop:
        """The mean loop, with the chances raised by `shift`."""
        law, plant = self.law, self.sampled.plant
        rows = np.vstack([law.matrix, law.operands])
        if shift is not None:
            d = shift[:, None] * rows[law.gaps]
            rows += rows[:, law.surprises] @ np.linalg.solve(
                np.eye(len(d)) - d[:, law.surprises], d
            )
        rows = np.hstack([rows[:, : law.states.stop], rows[:, law.pushes]])
        times = split_times([0.0, *np.maximum(law.times, 0.0)], 2 * self.period)[1][1:]
        own = (law.times >= 0) & (law.slots < plant.m)
        slots, starts = np.unique(np.array([law.slots, times])[:, own], axis=1)
        begun = (law.slots == slots[:, None]) & (times <= starts[:, None])
        return MeanLoop(
            flow_of(plant, self.period, self.sampled.noise_to_state[:, law.held]),
            law.reads,
            slots.astype(np.intp),
            starts,
            np.vstack([rows[law.following], begun @ rows[law.steps], rows[law.gaps.stop :]]),
            law.following.stop,
            law.ticks,
            law.memory,
            self.pinned(np.eye(self.size)) if self._free.size else None,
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
        return np.asarray(both * (self.law.draws[:, None] == self.law.draws))

    def gradient(self, moments: Matrix, P: Matrix, by_d: Matrix, shrink: float) -> PacketGradient:
        """Of the cost of a period plus s+' P s+, by the covariance `moments` of [s; e; v].

        `by_d` weighs the covariance of d, and `shrink` multiplies that of s+ but for w's share.
        """
        law, n, moved = self.law, self.sampled.plant.n, self._whole @ moments
        by_x, by_q = np.vsplit(2 * shrink * self.unpinned(P @ self.pinned(moved)), [n])
        by_times, operands = np.zeros(len(law.times)), self._closed(law.operands)
        by_steps = np.zeros((len(by_times), len(moments)))
        by_rows = np.vstack([by_q, by_steps, 2 * by_d @ (self.d @ moments)])
        for k, (response, y, chosen, within) in reversed(list(enumerate(self._passages))):
            y_moments, steps = y @ moments, slice(len(chosen) - len(within), None)
            rates = 2 * np.sum(response.W_rate * (y_moments[n:] @ y.T), axis=1)
            by_times[within] = (rates + np.sum(response.end_rate * (by_x @ y[n:].T), axis=0))[steps]
            by_y = 2 * response.W @ y_moments + response.end.T @ by_x
            by_rows[law.steps] += chosen.T @ by_y[n:]
            if k:
                by_x = by_y[:n] + law.matrix[:, self._at_read(k)].T @ by_rows
                operands += law.operands[:, self._at_read(k)] @ y[:n]
        by_pushes = law.matrix[:, law.pushes].T @ by_rows
        if self._free.size:
            # What the law holds of a free motion moves with the gain.
            with_pivots = shrink * moved @ self._whole[self._pivots].T
            with_pivots[:n] += self._noise[:, self._pivots]
            by_held = -2 * P[n:] @ self.pinned(with_pivots) @ self._unpin.T
            own = law.matrix[law.following]
            pull = _following(own[:, law.states].T, _OFF_THE_MODE * self._turn.T, by_held)
            by_pushes = np.hstack([by_pushes, own[:, law.pushes].T @ pull])
            operands = np.hstack([operands, law.operands[:, : law.states.stop] @ self._motion])
        ticks = zip(np.vsplit(by_pushes, law.ticks), np.vsplit(operands, law.ticks), strict=True)
        by_system = np.sum([pushed @ given.T for pushed, given in ticks], axis=0)
        return PacketGradient(
            law.programs.gain_gradient(by_system) / self.period,
            float(by_times[law.kinds > 0].sum()) / self.period,
            float(by_times[law.kinds > 1].sum()) / self.period,
        )


def _following(A: Matrix, turn: Matrix, drive: Matrix) -> Matrix:
    """The X with X turn = A X + drive."""
    if not drive.any():
        return drive
    if np.array_equal(turn, turn[0, 0] * np.eye(len(turn))):
        return np.asarray(np.linalg.solve(turn[0, 0] * np.eye(len(A)) - A, drive))
    system = np.kron(np.eye(len(A)), turn.T) - np.kron(A, np.eye(len(turn)))
    return np.linalg.solve(system, drive.ravel()).reshape(drive.shape)
