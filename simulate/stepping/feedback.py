"""The controller and its network on one path, between the plant's signals and its input."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from codesign.base import Matrix
from simulate.packets import INSTANT, Traffic, Wiring
from simulate.stepping.history import History, slack


class Averaged(NamedTuple):
    """The feedback as slow motions see it: [u; z'] = `system` [signals; z].

    Unless it is `exact`, a constant input has no constant response that these equations give.
    """

    system: Matrix
    exact: bool = True


class Feedback(Protocol):
    """Whoever moves the plant records its signals in `history`, and asks here for the input."""

    history: History
    lags: Matrix  # after which a change in a signal reaches the input, if it is never sampled

    def next_jump(self, now: float, signals: Matrix) -> float:
        """Take every sample that is due, and say until when the input is known to stay."""

    def reader(self, times: Matrix, sides: Matrix | float = 1.0) -> Callable[[], Matrix]:
        """The input that is asked for, before its limit, as `History.reader` gives it."""

    def quick_gain(self, lag: float) -> Matrix:
        """u from the signals that reach it within this time."""

    def averaged(self) -> Averaged: ...


class ConstantDelays:
    """u(t) = `adder` times the signals, each after its own delay."""

    def __init__(self, delays: Matrix, adder: Matrix) -> None:
        self.history, self.lags, self._adder = History(delays), np.unique(delays), adder

    def next_jump(self, now: float, signals: Matrix) -> float:
        return math.inf

    def reader(self, times: Matrix, sides: Matrix | float = 1.0) -> Callable[[], Matrix]:
        delayed = self.history.reader(times, sides)
        return lambda: delayed() @ self._adder.T

    def quick_gain(self, lag: float) -> Matrix:
        return self._adder * (self.history.delays <= lag)

    def averaged(self) -> Averaged:
        return Averaged(self._adder)


class SampledFeedback:
    """The signals are sampled at each tick from `first` on, and go through the `traffic`."""

    def __init__(self, wiring: Wiring, seed: int, first: int = 0) -> None:
        self.history, self.lags = History(wiring.output_delay), wiring.output_delay[:0]
        self.traffic = Traffic(wiring, 1, np.random.default_rng(seed), first)
        self.states: Matrix = np.zeros((wiring.law.size, 1))
        self._wiring, self._coming = wiring, deque[tuple[float, Matrix]]()
        self.asked: Matrix = np.zeros(wiring.plant.m)

    @property
    def next_tick(self) -> float:
        return self.traffic.tick * self._wiring.tick

    @property
    def next_change(self) -> float:
        """Of u, as far as the ticks so far have settled it."""
        return self._coming[0][0] if self._coming else math.inf

    def sample(self, readings: Matrix) -> None:
        """Run one tick, which settles every step that u takes before the next."""
        u, arrivals, self.states, _ = self.traffic.exchange(readings[:, None], self.states)
        due = (self.traffic.tick - arrivals.left) * self._wiring.tick
        times, levels = arrivals.levels(u[:, 0], due)
        self._coming.extend(zip(times.tolist(), levels, strict=True))

    def next_jump(self, now: float, signals: Matrix) -> float:
        soon = now + INSTANT * self._wiring.tick + slack(now, self.history.longest)
        while (due := self.next_tick) <= soon:
            fresh = due - self.history.delays >= now - (soon - now)
            recorded = signals if fresh.all() else self.history.reader(np.array([due]))()[0]
            self.sample(np.where(fresh, signals, recorded))
        self.arrive(soon)
        return min(self.next_change, self.next_tick)

    def arrive(self, until: float) -> None:
        while self.next_change <= until:
            self.asked = self._coming.popleft()[1]

    def reader(self, times: Matrix, sides: Matrix | float = 1.0) -> Callable[[], Matrix]:
        asked = np.tile(self.asked, (len(times), 1))
        return lambda: asked

    def quick_gain(self, lag: float) -> Matrix:
        return np.zeros((len(self.asked), len(self.history.delays)))

    def averaged(self) -> Averaged:
        """With no packet lost or late."""
        wiring, law = self._wiring, self._wiring.law
        count = len(wiring.output_delay)
        readings, states = np.vsplit(np.eye(count + law.size), [count])
        values, after = law.step(0, readings, states)
        periods = wiring.tick * law.every[law.state_program, None]
        gaps = (
            law.at_actuator and wiring.ticks > 1 and wiring.packets.on_loss in ("zero", "predict")
        )
        return Averaged(np.vstack([wiring.adder @ values, (after - states) / periods]), not gaps)
