"""Every program of a sampled loop side by side, with the chances that their samples come."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codesign.base import Indices, Matrix
from codesign.model import Program, Route, SampledLoop


class Gates(NamedTuple):
    """At each tick, each value is renewed with its chance, and else falls back on another.

    Those with the same `draws` entry are renewed together, if none of that draw's `routes` loses
    its packet.
    """

    chances: Matrix
    draws: Indices
    routes: list[Indices]


def _in_time(program: Program, route: Route) -> float:
    """The chance that a sample which is sent is used."""
    channel = route.channel
    if program.in_time(route.delay + channel.latest):
        return 1 - channel.loss
    if isinstance(channel.jitter, float):
        return (1 - channel.loss) * max(program.wait - route.delay, 0.0) / channel.jitter
    delays, chances = channel.jitter.T
    return (1 - channel.loss) * float(chances @ program.in_time(route.delay + delays))


def _joined(parts: list[Any]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=np.intp), *parts])


class Programs:
    """[the next xk; the taps] = `system` [xk; y], where y is the samples `reads`.

    A tap is one program's output to one input. At the actuator each program has its own copy of
    y, as it misses its own samples. `owners` has the program of each row.
    """

    def __init__(self, sampled: SampledLoop) -> None:
        self._sampled, programs = sampled, sampled.programs
        sizes = np.reshape([(len(p.A), *p.D.shape) for p in programs], (-1, 3)).astype(np.intp)
        self.states, taps, copies = sizes.sum(axis=0).tolist()
        self.owners = _joined([np.repeat(np.arange(len(programs)), count) for count in sizes.T[:2]])
        self.inputs = _joined([program.drives for program in programs])
        self.reads = np.arange(len(sampled.samples))
        if sampled.at_actuator:
            self.reads = _joined([program.reads for program in programs])
        self.system = np.zeros((self.states + taps, self.states + len(self.reads)))
        self.guess = np.zeros((copies * sampled.at_actuator, self.states))
        # The ticks between the packets that each y is needed for.
        self.every = np.zeros(len(self.reads), dtype=np.intp)
        self._places: list[tuple[slice, slice, Indices]] = []
        stops = np.cumsum(sizes, axis=0) + np.array([0, self.states, 0])
        for program, start, stop in zip(programs, stops - sizes, stops, strict=True):
            own, out = slice(start[0], stop[0]), slice(start[1], stop[1])
            y = np.arange(start[2], stop[2]) if sampled.at_actuator else program.reads
            self._places.append((own, out, self.states + y))
            self.system[out, self.states + y] = program.D
            if len(program.A):
                self.system[own, own], self.system[out, own] = program.A, program.C
                self.system[own, self.states + y] = program.B
            if sampled.at_actuator:
                self.guess[y, own] = program.H
                self.every[y] = [sampled.routes[k].channel.every for k in program.routes]
            else:
                self.every[y] = np.gcd(self.every[y], program.every)

    @property
    def tap_owners(self) -> Indices:
        return self.owners[self.states :]

    @property
    def follows(self) -> Matrix:
        sampled = self._sampled
        parts = (program.follows for program in sampled.programs if len(program.A))
        return np.vstack([np.zeros((0, sampled.free.size)), *parts])

    def gates(self) -> Gates:
        """Of each y or, if a missing one makes its node skip, of each row. The sensor has none."""
        sampled, ticks = self._sampled, np.arange(self._sampled.ticks)
        if not sampled.at_actuator:
            return Gates(np.zeros((len(ticks), 0)), _joined([]), [])
        chances = np.zeros((len(ticks), len(sampled.routes)))
        own = [np.unique(program.routes) for program in sampled.programs]
        for program, places in zip(sampled.programs, own, strict=True):
            for place in places:
                route = sampled.routes[place]
                chances[:: route.channel.every, place] = _in_time(program, route)
        if sampled.packets.on_loss == "skip":
            whole = np.reshape([chances[:, k].prod(axis=1) for k in own], (-1, len(ticks))).T
            return Gates(whole[:, self.owners], self.owners, own)
        draws = _joined([program.routes for program in sampled.programs])
        return Gates(chances[:, draws], draws, list(np.arange(len(sampled.routes))[:, None]))

    def timings(self) -> list[tuple[float, int]]:
        """The delay of each program's output, and how many of tau_d and tau_c it moves with."""
        sampled, routes = self._sampled, self._sampled.routes
        if not sampled.at_actuator:
            own = (routes[program.routes[0]] for program in sampled.programs)
            return [(route.delay, 1 + route.remote) for route in own]
        slowest = {
            route.target: 1 + route.remote
            for route in sorted(sampled.built, key=lambda r: (r.delay + r.channel.latest, r.remote))
        }
        follows = sampled.packets.wait is None
        return [(program.wait, slowest[program.node] * follows) for program in sampled.programs]

    def gain_gradient(self, by_system: NDArray[Any]) -> NDArray[Any]:
        """That in K, from one in `system` or a stack of them."""
        blocks = (
            (by_system[..., own, y], by_system[..., out, own], by_system[..., out, y])
            for own, out, y in self._places
        )
        shape = *by_system.shape[:-2], *self._sampled.controller.K.shape
        return np.broadcast_to(self._sampled.gain_gradient(blocks), shape)
