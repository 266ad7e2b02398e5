"""March the loop through cells of time, with the state a polynomial on each.

The method is Radau IIA with seven stages, which is stable for stiff plants. Cells end wherever the
input may jump, and adapt elsewhere, as at a limit. A cell may be longer than a delay: it then reads
itself, within the iteration that also serves a nonlinear plant.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from scipy.linalg import lapack, schur

from codesign.base import EPS, Matrix
from codesign.errors import ComputationError, InputError, OutOfTime
from simulate.common import Clock
from simulate.stepping.feedback import Feedback
from simulate.stepping.history import DEGREE, NODES, TO_POWERS, powers_of, slack
from simulate.stepping.rig import Rig

DIVERGED = 1e100  # chosen
_PLACES = 2 * NODES - 1
_FIRST_SLOPE, _SLOPES = np.vsplit(
    (2 * powers_of(_PLACES)[:, :-1] @ polynomial.polyder(TO_POWERS))[:, 1:], [1]
)
_TRIANGLE, _BASIS = schur(_SLOPES)
_TAIL = np.linalg.inv(chebyshev.chebvander(_PLACES, DEGREE))[-2:]
_SIDES = np.array([1.0] + [0.0] * (DEGREE - 1) + [-1.0])[:, None]
# All are chosen. They set the speed alone, since a second march gives the error.
_GROWTH = 6.0  # of one cell over the last, and over the cells that it reads
_ITERATIONS = 14
_SOLVED = 0.03  # share of the tolerance that the iteration may leave
_INPUT_ROOM = 10.0  # times the tolerance, for u
_ECHOES, _MOST_ECHOES = 3, 200  # delays in a row that a jump is followed through, and such times
_MOST_VALUES = 3e7  # that a march records
_COMFORTABLE, _BLOWN_UP = 1e9, 1e3  # a cell over the least, and growth in shorter ones: an escape
_FEWEST_CELLS = 100  # of a nonlinear plant, which may have events of its own


class PlantFault(InputError):
    """The user's function failed. A shorter cell may keep clear of where it does."""


@dataclass(frozen=True, eq=False)
class Track:
    """The shown signals and then the inputs asked for, in `powers` on the cells between `edges`."""

    edges: Matrix
    powers: Matrix
    diverged: bool

    def at(self, times: Matrix, columns: slice = slice(None)) -> Matrix:
        """At a jump, the value after it."""
        cell = np.clip(
            np.searchsorted(self.edges, times, side="right") - 1, 0, len(self.powers) - 1
        )
        start, end = self.edges[cell], self.edges[cell + 1]
        place = (2 * (times - start) / (end - start) - 1)[:, None]
        values = self.powers[cell, DEGREE, columns]
        for power in reversed(range(DEGREE)):
            values = values * place + self.powers[cell, power, columns]
        return np.asarray(values)

    @property
    def halved(self) -> Matrix:
        return np.union1d(self.edges, (self.edges[1:] + self.edges[:-1]) / 2)


class _Cell(NamedTuple):
    stacked: Matrix  # [x; u; v] at each node
    asked: Matrix
    unseen: float  # what an event of a nonlinear plant, before the first stage, could add to x


def march(
    rig: Rig, seed: int, end: float, tolerance: float, clock: Clock, mesh: Matrix | None = None
) -> Track:
    """Cells are chosen to `tolerance`, unless a `mesh` gives their ends. Raises OutOfTime."""
    feedback, adapts = rig.circuit.connect(seed), mesh is None
    history, solver = feedback.history, _Solver(rig, feedback, tolerance)
    stops = _stops(rig, feedback, end) if mesh is None else mesh
    now, x, step = float(rig.drive.knots[0]), 0 * rig.x0, end / 64 if adapts else end
    if rig.past is not None and history.longest:
        _record_past(rig, feedback, round(tolerance ** (-1 / 4)) * (1 if adapts else 2))
    edges, kept, released, lately = [now], list[Matrix](), False, 0.0
    while now < end:
        clock.require()
        if not released and now >= 0:
            x, released = x + rig.x0, True
        near = slack(now, history.longest) + EPS**2 * end
        v = rig.drive.at(np.array([now]), now + near)[0]
        jump = feedback.next_jump(now, rig.signals @ np.concatenate([x, np.zeros(rig.m), v]))
        stop = float(stops.take(np.searchsorted(stops, now + near / 2, "right"), mode="clip"))
        stop = stop if stop < jump + near else jump
        if adapts and len(feedback.lags):
            step = history.longest_step(now, step, _GROWTH)
        if adapts and rig.nonlinear is not None:
            step = min(step, end / _FEWEST_CELLS)
        while True:
            step = max(step, 8 * near)
            then = stop if now + 1.1 * step >= stop else now + step
            last_try = step <= 8 * near
            cell = solver.solve(now, then, x, last_try)
            excess = math.inf if cell is None else solver.excess(cell) * adapts
            fitting = (then - now) * 0.8 * max(excess, _GROWTH**-DEGREE) ** (-1 / DEGREE)
            if last_try or excess <= 1:
                break
            step = min(max(fitting, (then - now) / _GROWTH), (then - now) / 2)
        lately = lately if step < _COMFORTABLE * near else solver.size
        escapes = last_try and solver.size > _BLOWN_UP * lately > 0
        if escapes or solver.size > DIVERGED:
            return Track(np.array(edges), np.array(kept), True)
        if cell is None:
            raise ComputationError(f"the plant cannot be integrated beyond t = {now:.6g}")
        # A cell that a stop has cut short says little of how long the next may be.
        step = max(fitting, step) if then == stop and excess < 0.1 else fitting
        solver.accept(cell)
        history.keep(step)
        kept.append(TO_POWERS @ np.hstack([cell.stacked @ rig.shown.T, cell.asked]))
        now, x = then, cell.stacked[-1, : rig.n]
        edges.append(now)
        if len(kept) * kept[0].size > _MOST_VALUES:
            raise OutOfTime
    return Track(np.array(edges), np.array(kept), False)


def _stops(rig: Rig, feedback: Feedback, end: float) -> Matrix:
    """The drive's knots, and the jumps as the delays pass them on, each time more smoothly."""
    stops, echoes = [rig.drive.knots], np.unique(rig.drive.jumps)
    for count in range(_ECHOES):
        if not count or len(echoes) * len(feedback.lags) <= _MOST_ECHOES:
            stops.append(echoes := np.unique(echoes[:, None] + feedback.lags))
    times = np.unique(np.concatenate(stops))
    near = slack(end, feedback.history.longest)
    return np.append(times[(times < end - near) & ((times == 0) | (np.abs(times) > near))], end)


def _record_past(rig: Rig, feedback: Feedback, cells: int) -> None:
    assert rig.past is not None
    history, width = feedback.history, feedback.history.longest * (1 + 1e-9) / cells
    for start in width * np.arange(-cells, 0):
        history.try_cell(start, start + width)
        history.fill(rig.past(start + width * NODES) @ rig.signals[:, : rig.n].T)
        history.keep()


def _corrected(residual: Matrix, width: float, triangle: Matrix, basis: Matrix) -> Matrix:
    """Newton's step for the stages. As a Sylvester equation, a new width costs it nothing."""
    turned, scale, _ = lapack.dtrsyl(
        _TRIANGLE / width, triangle, _BASIS.T @ residual @ basis, isgn=-1
    )
    return np.asarray(_BASIS @ turned @ basis.T / scale)


class _Solver:
    """Solves the equations of one cell by Newton's method, with a Jacobian that it keeps.

    `size` is the largest state so far, against which errors count.
    """

    def __init__(self, rig: Rig, feedback: Feedback, tolerance: float) -> None:
        self._rig, self._feedback, self._tolerance = rig, feedback, tolerance
        self._jacobian, self._jacobian_time = rig.dynamics[:, : rig.n + rig.m], -math.inf
        self._factors: dict[tuple[int, bytes], tuple[Matrix, Matrix]] = {}
        self._shortest = float(feedback.lags.min(initial=math.inf))
        self._gain = float(np.abs(rig.signals).sum(axis=1).max(initial=0.0))
        self._signals = np.zeros((1, 0))
        self.size = self._input_size = 0.0

    def solve(self, start: float, end: float, x: Matrix, last_try: bool) -> _Cell | None:
        """None if the iteration fails. On the `last_try`, a fault of the plant is raised."""
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                cell = self._iterated(start, end, x, fresh=False)
                if cell is None and self._rig.nonlinear is not None and self._jacobian_time < start:
                    cell = self._iterated(start, end, x, fresh=True)
        except PlantFault:
            if last_try:
                raise
            return None
        return cell

    def _iterated(self, start: float, end: float, x: Matrix, *, fresh: bool) -> _Cell | None:
        rig, history, width = self._rig, self._feedback.history, end - start
        n, inputs, times = rig.n, slice(rig.n, rig.n + rig.m), start + width * NODES
        stacked = np.zeros((len(NODES), rig.dynamics.shape[1]))
        stacked[:, :n], stacked[:, inputs.stop :] = x, rig.drive.at(times, start + width / 2)
        history.try_cell(start, end)
        read = self._feedback.reader(times, _SIDES)
        reads_itself = width > self._shortest * (1 + 1e-9)
        change, before, solved = np.zeros((DEGREE, n)), math.inf, False
        for iteration in range(_ITERATIONS):
            self._signals = stacked @ rig.signals.T
            if reads_itself or solved or not iteration:
                history.fill(self._signals)
            if reads_itself or not iteration:
                stacked[:, inputs] = rig.limited(asked := read())
            if not iteration:
                if fresh:
                    self._linearise(start, stacked[0])
                factors = self._factored(width, stacked[0, inputs] == asked[0])
            if solved and rig.nonlinear is None:
                return _Cell(stacked, asked, 0.0)
            if solved:
                defect = rig.rates(times[:1], stacked[:1]) - _FIRST_SLOPE @ change / width
                unseen = _corrected(np.eye(DEGREE, 1) * defect, width, *factors)
                return _Cell(stacked, asked, float(np.abs(unseen).max()))
            residual = rig.rates(times[1:], stacked[1:]) - _SLOPES @ change / width
            change += (correction := _corrected(residual, width, *factors))
            stacked[1:, :n] = x + change
            moved, size = np.abs(correction).max(), max(self.size, np.abs(stacked[:, :n]).max())
            allowed = max(_SOLVED * self._tolerance, 16 * EPS) * size
            solved = moved <= allowed or not (reads_itself or rig.nonlinear)
            if not moved < (math.inf if solved or iteration < 2 else before):
                break
            before = moved
        return None

    def _linearise(self, time: float, point: Matrix) -> None:
        rig, self._jacobian_time, self._factors = self._rig, time, {}
        sizes = np.repeat([self.size or 1.0, self._input_size or 1.0], [rig.n, rig.m])
        nudges = math.sqrt(EPS) * sizes
        points = point + np.vstack([0 * point, np.eye(len(sizes), len(point)) * nudges[:, None]])
        rates = rig.rates(np.full(len(points), time), points)
        self._jacobian = (rates[1:] - rates[0]).T / nudges

    def _factored(self, width: float, unlimited: Matrix) -> tuple[Matrix, Matrix]:
        """Schur's form of the Jacobian, closed by the feedback that is quick beside the cell."""
        rig, lags = self._rig, self._feedback.lags
        count = int(np.searchsorted(lags, 2.0 ** math.floor(math.log2(width / 3)), "right"))
        if (key := (count, unlimited.tobytes() * bool(count))) not in self._factors:
            A, B = np.hsplit(self._jacobian, [rig.n])
            if count:
                gain = self._feedback.quick_gain(lags[count - 1]) @ rig.signals[:, : rig.n]
                A = A + B * unlimited @ gain
            self._factors = dict(list(self._factors.items())[-8:]) | {key: schur(A.T)}
        return self._factors[key]

    def excess(self, cell: _Cell) -> float:
        """The last terms of the series of x and of u on the cell, over the tolerance."""
        size, input_size = self._sizes(cell)
        tail = max(np.abs(_TAIL @ cell.stacked[:, : self._rig.n]).max(), cell.unseen) / (
            size or 1.0
        )
        if len(self._feedback.lags):
            floor = 1e3 * EPS * self._gain * size / self._tolerance
            room = max(_INPUT_ROOM * input_size, floor) or 1.0
            tail = max(tail, np.abs(_TAIL @ cell.asked).max() / room)
        if (sizes := self._rig.sizes) is not None:
            shown = self._rig.shown
            floors = 1e3 * EPS * np.abs(shown) @ np.abs(cell.stacked).max(axis=0) / self._tolerance
            rooms = np.maximum(np.maximum(sizes, floors), 1e-300)
            tail = max(tail, (np.abs(_TAIL @ cell.stacked @ shown.T) / rooms).max())
        return float(tail) / self._tolerance

    def accept(self, cell: _Cell) -> None:
        self.size, self._input_size = self._sizes(cell)

    def _sizes(self, cell: _Cell) -> tuple[float, float]:
        """Without sampling, the signals are the terms of inputs that are still to come."""
        inputs = self._signals if len(self._feedback.lags) else cell.asked
        return (
            max(self.size, float(np.abs(cell.stacked[:, : self._rig.n]).max())),
            max(self._input_size, float(np.abs(inputs).max(initial=0.0))),
        )
