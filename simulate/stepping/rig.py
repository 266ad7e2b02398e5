"""The loop set up for one test in time: what drives it, what is sampled, and what is shown."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from codesign.base import Mask, Matrix, cached_property
from codesign.model import OpenLoop, Problem, Scenario
from simulate.packets import Wiring, wire
from simulate.stepping.feedback import ConstantDelays, Feedback, SampledFeedback

Rate = Callable[[float, Matrix, Matrix, Matrix], Matrix]  # x' = f(t, x, u, w)


class Circuit(NamedTuple):
    """The continuous part of the loop, and the feedback that closes it.

    The feedback takes the signals `rows` x + `direct` e, where e is the error in each measurement.
    `connect` makes it afresh, from a seed. `wiring` is None for constant delays.
    """

    front: OpenLoop
    rows: Matrix
    direct: Matrix
    connect: Callable[[int], Feedback]
    wiring: Wiring | None

    @property
    def own(self) -> int:
        """How many of the states are the plant's. Those of filters and controllers follow."""
        return int(self.front.readout[:, : self.front.plant.n].any(axis=0).sum())

    def opened(self) -> "Circuit":
        adder = np.zeros((self.front.plant.m, 0))
        connect = partial(_constant_delays, np.zeros(0), adder)
        return Circuit(self.front, self.rows[:0], self.direct[:0], connect, None)


def circuit_of(problem: Problem, lost: Mask | None = None) -> Circuit:
    """`lost` is the pattern of the links that are out."""
    if problem.packets is not None:
        sampled = problem.sampled()
        sampled = sampled if lost is None or not lost.any() else sampled.without(lost)
        wiring = wire(sampled, noisy=False)
        connect = partial(SampledFeedback, wiring)
        return Circuit(
            sampled.front, sampled.samples, sampled.front.error_to_signal, connect, wiring
        )
    front, controller = problem.open_loop, problem.controller
    if lost is not None:
        controller = controller._replace(K=controller.K * ~problem.network.entries(lost))
    taps = front.taps(controller.K != 0)
    loop, direct = front.close(controller, taps), taps.spread(controller.K) @ front.error_to_signal
    adder = -np.eye(loop.plant.m)[:, loop.inputs]
    return Circuit(front, loop.rows, direct, partial(_constant_delays, loop.delays, adder), None)


def _constant_delays(delays: Matrix, adder: Matrix, _seed: int) -> Feedback:
    return ConstantDelays(delays, adder)


class Drive(NamedTuple):
    """[w; e] = `mix` v(t). From each of `knots` on, v starts at `values` and changes at `slopes`.

    v jumps only at `jumps`. The first knot is the start of the run, which is 0 or earlier.
    """

    mix: Matrix
    knots: Matrix
    values: Matrix
    slopes: Matrix
    jumps: Matrix

    def at(self, times: Matrix, pieces: Matrix | float) -> Matrix:
        """v at each time, continued from the stretch that holds the matching time in `pieces`."""
        knot = np.searchsorted(self.knots, pieces, side="right") - 1
        return np.asarray(
            self.values[knot] + self.slopes[knot] * (times - self.knots[knot])[:, None]
        )


def drive_of(scenario: Scenario, channels: int, output_delay: Matrix) -> Drive:
    """A reference is an error in the measurement.

    The loop holds a sensor's dead time after its filters. So the reference, which does not wait
    for that time, enters as much earlier.
    """
    w, until = scenario.w, scenario.until or math.inf
    if w is None or w.ndim == 1:
        along = np.zeros((channels, 0)) if w is None else w[:, None]
        w = np.array([[0.0] + [1.0] * along.shape[1]])
    else:
        along = np.eye(channels)
    reference = np.zeros(len(output_delay)) if scenario.reference is None else scenario.reference
    leads = np.unique(output_delay[reference != 0])
    jumps = np.array([0.0, w[0, 0], *-leads, *[until] * (until < math.inf)])
    knots = np.unique(np.append(jumps, w[w[:, 0] < until, 0]))
    row = np.searchsorted(w[:, 0], knots, side="right") - 1
    acts = ((row >= 0) & (knots < until))[:, None]
    slopes = np.pad(np.diff(w[:, 1:], axis=0) / np.diff(w[:, :1], axis=0), ((0, 1), (0, 0)))[row]
    values = acts * (w[row, 1:] + slopes * (knots - w[row, 0])[:, None])
    steps = -reference[:, None] * (output_delay[:, None] == leads)
    mix = np.block(
        [
            [along, np.zeros((channels, len(leads)))],
            [np.zeros((len(steps), along.shape[1])), steps],
        ]
    )
    values = np.hstack([values, knots[:, None] >= -leads])
    return Drive(mix, knots, values, np.pad(acts * slopes, ((0, 0), (0, len(leads)))), jumps)


@dataclass(frozen=True, eq=False)
class Rig:
    """x' = `dynamics` [x; u; v], where x is the loop's state over `unit`, and u is behind `limit`.

    `x0` is added to x at t = 0. The feedback takes `signals` [x; u; v], and `shown` [x; u; v] is
    recorded. A `nonlinear` rate stands in for that of the plant's own states. `past` gives x at
    times before 0, if the loop was not at rest. Errors count against the largest state and, where
    they are known, against the `sizes` of what is shown.
    """

    circuit: Circuit
    drive: Drive
    unit: Matrix
    dynamics: Matrix
    signals: Matrix
    shown: Matrix
    x0: Matrix
    limit: Matrix | None
    nonlinear: Rate | None = None
    past: Callable[[Matrix], Matrix] | None = None
    sizes: Matrix | None = None

    @property
    def n(self) -> int:
        return len(self.unit)

    @property
    def m(self) -> int:
        return self.circuit.front.plant.m

    @cached_property
    def own(self) -> int:
        return self.circuit.own

    def limited(self, asked: Matrix) -> Matrix:
        return (
            asked if self.limit is None else np.minimum(np.maximum(asked, -self.limit), self.limit)
        )

    def rates(self, times: Matrix, stacked: Matrix) -> Matrix:
        """x' at each time, from rows of [x; u; v]."""
        rates = stacked @ self.dynamics.T
        if self.nonlinear is not None and times[0] >= 0:
            n, own, unit = self.n, self.own, self.unit[: self.own]
            x, u = stacked[:, :own] * unit, stacked[:, n : n + self.m]
            w = stacked[:, n + self.m :] @ self.drive.mix[: self.circuit.front.plant.Bw.shape[1]].T
            rates[:, :own] = [
                self.nonlinear(*at) for at in zip(times.tolist(), x, u, w, strict=True)
            ]
            rates[:, :own] /= unit
        return rates

    def opened(self) -> "Rig":
        """The linear plant with no feedback."""
        return replace(
            self, circuit=self.circuit.opened(), signals=self.signals[:0], nonlinear=None
        )


def rig_of(
    problem: Problem, circuit: Circuit, drive: Drive, shown: Matrix, x0: Matrix | None
) -> Rig:
    """`shown` has rows on the user's states followed by the inputs."""
    front, plant = circuit.front, circuit.front.plant
    n, m, channels = plant.n, plant.m, plant.Bw.shape[1]
    feedback = np.abs(plant.B) @ np.abs(
        circuit.connect(0).averaged().system[:m, : len(circuit.rows)]
    )
    coupling = np.abs(plant.A) + feedback @ np.abs(circuit.rows)
    np.fill_diagonal(coupling, 0.0)
    unit = matrix_balance(coupling, permute=False, separate=True)[1][0]
    to_w, to_e = drive.mix[:channels], drive.mix[channels:]
    scale = np.append(unit, np.ones(m + to_w.shape[1]))
    dynamics = np.hstack([plant.A, plant.B, plant.Bw @ to_w + front.error_to_state @ to_e])
    signals = np.hstack([circuit.rows, np.zeros((len(circuit.rows), m)), circuit.direct @ to_e])
    states = np.hstack([front.readout, _following_w(problem, front) @ to_w])
    shown = shown @ np.vstack([states, np.eye(m, len(scale), k=n)])
    start = np.zeros(n) if x0 is None else x0 @ to_loop_state(problem, front) / unit
    dynamics, signals, shown = (rows * scale for rows in (dynamics / unit[:, None], signals, shown))
    return Rig(circuit, drive, unit, dynamics, signals, shown, start, problem.u_max)


def to_loop_state(problem: Problem, front: OpenLoop) -> Matrix:
    """From a row of the user's states, of which only E x counts. Filters and controller get 0."""
    readout, E = front.readout[:, : front.plant.n], problem.fields().get("E")
    return readout if E is None else np.asarray(np.linalg.lstsq(E @ readout, E, rcond=None)[0].T)


def _following_w(problem: Problem, front: OpenLoop) -> Matrix:
    """What w adds at once to the algebraic states: E times it is 0, and A times it is `due`."""
    if (E := problem.fields().get("E")) is None:
        return np.zeros_like(problem.Bw)
    due = E @ front.readout[:, : front.plant.n] @ front.plant.Bw - problem.Bw
    equations = np.vstack([problem.A, E])
    sizes = np.abs(equations).max(axis=0)
    solved = np.linalg.lstsq(equations / sizes, np.vstack([due, 0 * due]), rcond=None)[0]
    return np.asarray(solved / sizes[:, None])


def differentiated(problem: Problem) -> Mask:
    """The measurements whose derivative the controller takes in continuous time, with no filter."""
    fields, count = problem.fields(), len(problem.names.measurements)
    if "K_derivative" not in fields or problem.open_loop.law is not None:
        return np.zeros(count, dtype=bool)
    return np.asarray(fields["K_derivative"].reshape(-1, count).any(axis=0))
