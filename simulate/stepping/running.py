"""The controller and its network, for someone else's simulator."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from codesign.base import Matrix, number, real_array, whole_number
from codesign.errors import InputError
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from simulate.stepping.history import NODES, slack
from simulate.stepping.rig import circuit_of, differentiated


class RunningController:
    """Made by `simulate.controller`. Its clock starts at the first call of `step`.

    `asked` is the last input before its limit. `next_event` is the next time at which a sample is
    taken or a packet arrives, and is infinite without packets.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        circuit = circuit_of(problem)
        own, front = circuit.own, circuit.front
        self._feedback, self._limit = circuit.connect(seed), problem.u_max
        self._signals = np.hstack([circuit.rows[:, own:], circuit.direct])
        self._order, self._count = front.plant.n - own, front.error_to_state.shape[1]
        # Of [filters and continuous controller; y; y'].
        self._generator = np.eye(self._order + 2 * self._count, k=self._count)
        self._generator[: self._order] = np.hstack(
            [front.plant.A[own:, own:], front.error_to_state[own:], 0 * front.error_to_state[own:]]
        )
        self._state = np.zeros(self._order + self._count)
        self._span, self._transition = 0.0, np.zeros(0)
        self._origin: float | None = None
        self._now = 0.0
        self.asked: Matrix = np.zeros(front.plant.m)
        self.next_event = 0.0

    def step(self, t: float, y: ArrayLike) -> Matrix:
        """The input that reaches the plant at time t, given the measurements y at that time.

        Between two calls y is taken as a straight line. For a reference r, pass y - r. Raises
        InputError if t is earlier than before, or y is not a finite number for each measurement.
        """
        t = number("t", t, least=-np.inf)
        measured = real_array(f"y at t = {t:g}", y).ravel()
        if len(measured) != self._count:
            raise InputError(
                f"y must have a number for each measurement ({self._count}), found {len(measured)}"
            )
        self._origin = origin = t if self._origin is None else self._origin
        now, near = t - origin, slack(t, abs(origin))
        if now < self._now - near:
            raise InputError(
                f"step was called at t = {t:g} after t = {origin + self._now:g}, but a controller "
                "cannot go back: call it between the solver's steps, not inside its derivative"
            )
        if now > self._now + near:
            self._move(now, measured)
        self._state[self._order :] = measured
        feedback, signals = self._feedback, self._signals @ self._state
        self.next_event = origin + feedback.next_jump(self._now, signals)
        feedback.history.try_cell(self._now, self._now + max(self._span, 1.0))
        feedback.history.fill(np.tile(signals, (len(NODES), 1)))
        self.asked = feedback.reader(np.array([self._now]))()[0]
        limit = np.inf if self._limit is None else self._limit
        return np.asarray(np.clip(self.asked, -limit, limit))

    def _move(self, now: float, measured: Matrix) -> None:
        """Exactly, through the filters, with the signals recorded at the nodes of the cell."""
        span, history = now - self._now, self._feedback.history
        if abs(span - self._span) > 1e-9 * span:
            steps = self._generator * span * NODES[:, None, None]
            moves = expm(steps) if self._order else steps + np.eye(len(self._generator))
            self._span, self._transition = span, moves[:, : len(self._state)]
        slope = (measured - self._state[self._order :]) / self._span
        states = self._transition @ np.append(self._state, slope)
        history.try_cell(self._now, now)
        history.fill(states @ self._signals.T)
        history.keep()
        self._state, self._now = states[-1], now


@takes_a_problem
def controller(
    system: Problem | System | None = None, /, *, seed: int = 0, **fields: Unpack[ProblemFields]
) -> RunningController:
    """The problem's controller with its delays, packets, dead times and limits, from rest.

    Call `step(t, y)` at rising times, with y and u as deviations from the operating point. It is
    the code that `respond` runs, and `seed` gives the packets of that function's run of the same
    seed. It adds no sensor noise.
    """
    problem = as_problem(system, fields)
    if differentiated(problem).any():
        raise InputError(
            "the controller has a derivative with no filter, which cannot be taken of samples of "
            'y: filter it, or add a period and discretise = "backward"'
        )
    return RunningController(problem, whole_number("seed", seed))
