"""The sampled loop as this engine steps it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from codesign.base import Indices, Matrix, cached_property
from codesign.model import Channel, Modes, Packets, Plant, Route, SampledLoop
from simulate.common import in_steps
from simulate.packets.law import ControlLaw, control_law

INSTANT = (
    2.0**-30
)  # chosen share of a tick: times are whole multiples of it, so their sums are exact


class Late(NamedTuple):
    """The `samples` with dead time: each is taken at its `phase` of a tick, `lags` ticks early."""

    samples: Indices
    phases: Matrix
    lags: Indices


@dataclass(frozen=True, eq=False)
class Wiring:
    """At each tick the `law` takes `samples` x(t - `output_delay`) + `sample_noise` x(t).

    x is the loop's continuous state over `unit`, followed by `errors` sensor errors, which stay
    constant through a tick and are then drawn afresh. A path's state is x, the samples that are
    still in their dead time, and the law's z. At the sensor each tap travels by its program's link.
    At the actuator the links carry samples, and a tap acts after its program's entry of `waits`.
    """

    plant: Plant
    packets: Packets
    law: ControlLaw
    samples: Matrix
    sample_noise: Matrix
    output_delay: Matrix
    input_delay: Matrix
    routes: tuple[Route, ...]
    waits: Matrix
    unit: Matrix
    errors: int
    free: Modes

    @property
    def tick(self) -> float:
        return self.packets.period

    @cached_property
    def ticks(self) -> int:
        """In a period, after which all repeats."""
        return max((channel.every for channel, _ in self.channels), default=1)

    @property
    def period(self) -> float:
        return self.ticks * self.tick

    @cached_property
    def delays(self) -> Matrix:
        return np.array([route.delay for route in self.routes], dtype=float)

    @cached_property
    def channels(self) -> list[tuple[Channel, Indices]]:
        """Each channel in use, with its links."""
        remote = np.array([route.remote for route in self.routes], dtype=bool)
        sides = [(side, np.flatnonzero(remote == side)) for side in (False, True)]
        return [(self.packets.channel(side), links) for side, links in sides if len(links)]

    @cached_property
    def deadlines(self) -> Matrix:
        """At the actuator: how long each link's packets may take."""
        waits = np.zeros(len(self.routes))
        waits[self.law.routes] = self.waits[self.law.read_program]
        return waits * (1 + INSTANT)

    @cached_property
    def carriers(self) -> list[tuple[Channel, Indices, Matrix]]:
        """What takes the taps to the plant: each channel, its taps, and their least delays."""
        law, dead = self.law, self.input_delay[self.law.inputs]
        if law.at_actuator:
            return [(Channel(), np.arange(len(dead)), self.waits[law.tap_program] + dead)]
        links = law.routes[law.tap_program]
        sides = [(channel, np.flatnonzero(np.isin(links, own))) for channel, own in self.channels]
        return [(channel, taps, (self.delays[links] + dead)[taps]) for channel, taps in sides]

    @cached_property
    def depth(self) -> int:
        """The most ticks for which one tap's values can be on their way."""
        longest = [delays.max(initial=0.0) + each.latest for each, _, delays in self.carriers]
        return int(max(longest, default=0.0) / self.tick + 1e-6) + 1

    @cached_property
    def memory(self) -> int:
        """The periods from a motion of the plant to the last input that answers it."""
        return -(-(self.depth + int(self.late.lags.max(initial=0))) // self.ticks)

    @cached_property
    def traced(self) -> list[int]:
        """The periods that its trace lasts, for each link that follows one."""
        return [
            -(-len(channel.trace.delays) * channel.every // self.ticks)
            for channel, links in self.channels
            for _ in links
            if channel.trace is not None and not channel.steady
        ]

    @property
    def steady(self) -> bool:
        return all(channel.steady for channel, _ in self.channels)

    @property
    def drawn(self) -> bool:
        """Whether chance decides about any packet. A trace only repeats itself."""
        return any(each.trace is None and not each.steady for each, _ in self.channels)

    @cached_property
    def adder(self) -> Matrix:
        """u from the values that the taps hold."""
        return -np.eye(self.plant.m)[:, self.law.inputs]

    @cached_property
    def late(self) -> Late:
        spans = np.reshape([in_steps(delay, self.tick) for delay in self.output_delay], (-1, 2))
        lags, phases = (spans[:, 0] + (spans[:, 1] > 0)).astype(np.intp), -spans[:, 1] % 1.0
        samples = np.flatnonzero(lags)
        return Late(samples, phases[samples], lags[samples])

    @cached_property
    def _queue(self) -> tuple[Indices, Indices, Indices]:
        """For each waiting sample, the newest first: which it is, its age, and what feeds it."""
        lags = self.late.lags
        ages, which = np.nonzero(np.arange(lags.max(initial=0))[:, None] < lags)
        place = np.zeros((lags.max(initial=0), len(lags)), dtype=np.intp)
        place[ages, which] = self.plant.n + np.arange(len(ages))
        return which, ages, place[ages - 1, which][len(lags) :]

    @property
    def first_z(self) -> int:
        return self.plant.n + len(self._queue[0])

    @property
    def size(self) -> int:
        return self.first_z + self.law.size

    @cached_property
    def reading(self) -> Matrix:
        """The samples of a tick, from the state before z."""
        (which, ages, _), late, n = self._queue, self.late, self.plant.n
        rows = np.pad(self.samples, ((0, 0), (0, len(which))))
        rows[late.samples] = 0.0
        oldest = np.flatnonzero(ages == late.lags[which] - 1)
        rows[late.samples[which[oldest]], n + oldest] = 1.0
        rows[:, :n] += self.sample_noise
        return rows

    def next_state(self, state: Matrix, moved: Matrix, z: Matrix) -> list[Matrix]:
        """Its parts. `moved` holds x at the tick's end, and the late samples taken on the way."""
        return [moved, state[self._queue[2]], z]

    @cached_property
    def position(self) -> Matrix:
        """How far x has moved along each free mode."""
        return np.asarray(np.linalg.pinv(self.free.basis))

    @cached_property
    def free_states(self) -> Matrix:
        """The state at the start of a period, under each free motion."""
        (which, ages, _), late, free = self._queue, self.late, self.free
        earlier = free.earlier((ages + 1 - late.phases[which]) * self.tick)
        waiting = np.einsum("if,ifg->ig", self.samples[late.samples[which]] @ free.basis, earlier)
        return np.vstack([free.basis, waiting, self.law.follows])


def wire(sampled: SampledLoop, *, noisy: bool = True) -> Wiring:
    given, free, tick = sampled.plant, sampled.free, sampled.packets.period
    n, errors = given.n, sampled.sample_noise.shape[1] * noisy
    before = free.earlier(sampled.output_delay + tick)
    law = control_law(sampled, np.einsum("if,ifg->ig", sampled.samples @ free.basis, before))
    gains = np.abs(law.output[:, : law.size]) @ np.abs(law.update) + np.abs(law.output)
    read = sampled.samples[law.reads] if law.at_actuator else sampled.samples
    feedback = np.abs(given.B)[:, law.inputs] @ gains[:, law.size :] @ np.abs(read)
    unit = matrix_balance(np.abs(given.A) + feedback, permute=False, separate=True)[1][0]
    scaled, more = given.in_units(unit), ((0, errors), (0, 0))
    plant = Plant(
        np.pad(np.hstack([scaled.A, sampled.noise_to_state[:, :errors] / unit[:, None]]), more),
        np.pad(scaled.B, more),
        np.pad(scaled.Bw, more),
        np.insert(np.insert(scaled.W, [n] * errors, 0.0, axis=0), [n] * errors, 0.0, axis=1),
    )
    return Wiring(
        plant,
        sampled.packets,
        law,
        np.pad(sampled.samples * unit, more[::-1]),
        np.pad(sampled.sample_noise[:, :errors], ((0, 0), (n, 0))),
        sampled.output_delay,
        sampled.input_delay,
        sampled.routes,
        np.array([program.wait for program in sampled.programs], dtype=float),
        unit,
        errors,
        free._replace(basis=np.pad(free.basis / unit[:, None], more)),
    )
