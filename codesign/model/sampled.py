"""The loop over packets, with the controller as each link or each node runs it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from codesign.base import Indices, Mask, Matrix, cached_property
from codesign.errors import InputError
from codesign.model.loop import Controller
from codesign.model.modes import Modes
from codesign.model.open_loop import OpenLoop, Taps
from codesign.model.packets import MAX_PERIODS_IN_FLIGHT, SAME_PERIOD, Packets
from codesign.model.plant import Plant
from codesign.model.posing.law import Part, without_samples
from codesign.model.posing.realisation import Realisation
from codesign.model.programs import Program, Route, with_free_modes


class _Running(NamedTuple):
    routes: tuple[Route, ...]
    programs: tuple[Program, ...]
    free: Modes


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """The continuous `plant` under `programs`, which read its `samples` and talk over `routes`.

    At each tick t, a multiple of `packets.period`, a fresh standard normal vector e is drawn.
    Sample i is `samples[i]` x(t - `output_delay[i]`) + `sample_noise[i]` e, and through that tick
    e adds `noise_to_state` e to x', since continuous filters run ahead of the sampler. The
    programs' outputs add up to -u, which is limited and reaches the plant after `input_delay`.

    With `taps`, which must be made `per_link`, the links are those of the taps, and the programs
    keep their sizes whatever the gain. `stretch` is a factor on the links' extra delays, and
    `lost` is the pattern of the links that are out.
    """

    open_loop: OpenLoop
    controller: Controller
    packets: Packets
    taps: Taps | None = None
    stretch: float = 1.0
    lost: Mask | None = None

    def with_controller(self, controller: Controller) -> "SampledLoop":
        return replace(self, controller=controller)

    def with_packets(self, packets: Packets) -> "SampledLoop":
        return replace(self, packets=packets)

    def with_delays(self, tau_d: float, tau_o: float, extra: float = 1.0) -> "SampledLoop":
        """`extra` is a factor on the extra delays. A default wait follows; dead times stay."""
        moved = Controller(self.controller.K, tau_d, tau_o)
        return replace(self, controller=moved, stretch=extra * self.stretch)

    def stretched(self, factor: float) -> "SampledLoop":
        """Every link's delay times the factor."""
        _, tau_d, tau_o = self.controller
        return self.with_delays(factor * tau_d, factor * tau_o, factor)

    def amplified(self, factor: float) -> "SampledLoop":
        """With a factor on the controller's output, which its own states do not see."""
        return self.with_controller(self.controller._replace(K=factor * self.controller.K))

    def without(self, links: Mask) -> "SampledLoop":
        """With these links out. A node at the actuator waits for them as ever, and misses them."""
        return replace(self, lost=links if self.lost is None else self.lost | links)

    @property
    def at_actuator(self) -> bool:
        return self.packets.at_actuator

    @property
    def front(self) -> OpenLoop:
        """All that runs in continuous time. Its signals are what can be sampled."""
        return self.open_loop if self.open_loop.law is None else self.open_loop.law.front

    @property
    def plant(self) -> Plant:
        return self.front.plant

    @property
    def samples(self) -> Matrix:
        return self.front.C

    @property
    def input_delay(self) -> Matrix:
        return self.front.input_delay

    @property
    def output_delay(self) -> Matrix:
        return self.front.output_delay

    @cached_property
    def sample_noise(self) -> Matrix:
        return self._by_noise(self.front.error_to_signal)

    @cached_property
    def noise_to_state(self) -> Matrix:
        return self._by_noise(self.front.error_to_state)

    def _by_noise(self, by_error: Matrix) -> Matrix:
        variance = self.packets.sensor_noise
        return np.asarray((by_error * np.sqrt(variance))[:, variance > 0])

    @property
    def ticks(self) -> int:
        """After so many ticks all repeats."""
        return max((route.channel.every for route in self.routes), default=1)

    @property
    def routes(self) -> tuple[Route, ...]:
        """The links that deliver, in the order of a link pattern's entries."""
        return self._running.routes

    @property
    def programs(self) -> tuple[Program, ...]:
        return self._running.programs

    @property
    def free(self) -> Modes:
        """The free modes under which u stays 0, whatever becomes of the packets."""
        return self._running.free

    @cached_property
    def entries(self) -> Mask:
        """Those of the gain that are in use. An outage at the sensor takes its own away."""
        used = self.controller.K != 0 if self.taps is None else self.taps.place >= 0
        if self.lost is None or self.at_actuator:
            return used
        return np.asarray(used & ~self.open_loop.network.entries(self.lost))

    @cached_property
    def built(self) -> tuple[Route, ...]:
        """The links that the controller is built for, even if they never deliver."""
        network, (_, tau_d, tau_o) = self.open_loop.network, self.controller
        pattern = network.links(self.entries)
        return tuple(
            Route(j, i, i != j, (tau_d, tau_o)[i != j] + extra, self.packets.channel(i != j))
            for (i, j), extra in zip(
                np.argwhere(pattern).tolist(),
                (self.stretch * network.extra[pattern]).tolist(),
                strict=True,
            )
        )

    @cached_property
    def _running(self) -> _Running:
        K, groups = self.open_loop.blind_gain(self.controller.K), dict[object, list[Route]]()
        for route in self.built:
            groups.setdefault(route.target if self.at_actuator else route[:2], []).append(route)
        routes, programs = list[Route](), []
        for group in groups.values():
            program, delivering = self._program(K, group)
            if len(program.reads) or len(program.A):
                programs.append(program._replace(routes=program.routes + len(routes)))
                routes += delivering
        free, following = with_free_modes(self.front, self.packets, routes, programs)
        return _Running(tuple(routes), tuple(following), free)

    def _program(self, K: Matrix, group: list[Route]) -> tuple[Program, list[Route]]:
        """That of one link or one node, and its links that deliver, from which it counts."""
        network, packets, (source, target, *_) = self.open_loop.network, self.packets, group[0]
        inputs = np.flatnonzero(network.input_index == target)
        entries = self.entries[inputs] & self._sent_by(group)
        drives, entries = inputs[entries.any(axis=1)], entries[entries.any(axis=1)]
        every = 1 if self.at_actuator else group[0].channel.every
        wait, carriers, node = 0.0, np.zeros(1, dtype=np.intp), source
        if self.at_actuator:
            longest = max(route.delay + route.channel.latest for route in group)
            wait, node = longest if packets.wait is None else packets.wait, target
            group = [route for route in group if self._delivers(route, wait)]
            if self.taps is not None and packets.on_loss in ("hold", "zero"):  # it keeps its form
                entries &= self._sent_by(group)
        part = self._part(K[drives] * entries, entries, drives, every * packets.period)
        if self.at_actuator:
            gone = ~self._sent_by(group)[part.reads]
            if gone.any() and packets.on_loss == "skip":
                part = _gain(np.zeros((len(drives), 0)), part.reads[:0])
            elif gone.any():
                part = without_samples(part, gone)
            senders = network.signal_index[part.reads]
            group = [route for route in group if route.source in senders]
            carriers = np.searchsorted([route.source for route in group], senders)
        unfollowed = np.zeros((len(part.system.A), 0))
        fields = *part.system, part.H, part.reads, drives, carriers, node, every, wait, unfollowed
        return Program(*fields), group

    def _sent_by(self, routes: list[Route]) -> Mask:
        """The signals at the sources of these links."""
        network = self.open_loop.network
        sending = np.zeros(len(network.nodes), dtype=bool)
        sending[[route.source for route in routes]] = True
        return sending[network.signal_index]

    def _delivers(self, route: Route, wait: float) -> bool:
        out = self.lost is not None and self.lost[route.target, route.source]
        return not out and bool(Program.within(route.delay + route.channel.earliest, wait))

    def _part(self, K: Matrix, entries: Mask, drives: Indices, period: float) -> Part:
        law, senders = self.open_loop.law, self.open_loop.network.signal_index
        if law is None:
            reads = np.flatnonzero(entries.any(axis=0))
            return _gain(K[:, reads], reads)
        given, shares = np.hsplit(K, [law.signals])
        if self.taps is not None and not shares.size:
            reads = np.unique(np.flatnonzero(entries.any(axis=0)) % len(self.samples))
            system = law.static(given, reads, period)
            return Part(system, np.zeros((len(reads), len(system.A))), reads)
        factors = np.zeros(given.shape)
        for row, share in np.argwhere(shares):
            own = senders[: law.signals] == senders[law.signals + share]
            factors[row, own] = shares[row, share]
        return law.part(given, factors, drives, period)

    def gain_gradient(self, gradients: Iterable[tuple[Matrix, Matrix, Matrix]]) -> Matrix:
        """That in K, from those in each program's B, C and D. The loop must have `taps`.

        They may be stacks, along the same first axes.
        """
        law, by_K = self.open_loop.law, np.zeros(self.controller.K.shape)
        for program, (by_B, by_C, by_D) in zip(self.programs, gradients, strict=True):
            period = program.every * self.packets.period
            own = by_D if law is None else law.static_gradient(by_B, by_C, by_D, period)
            if by_K.shape[:-2] != by_D.shape[:-2] or by_K.dtype != by_D.dtype:
                by_K = np.zeros(by_D.shape[:-2] + by_K.shape, by_D.dtype)
            signals = np.add.outer(range(0, len(self.entries.T), len(self.samples)), program.reads)
            by_K[..., program.drives[:, None], signals.ravel()[: own.shape[-1]]] += own
        return np.asarray(by_K * self.entries)

    def require_few_in_flight(self) -> None:
        network, period = self.open_loop.network, self.packets.period
        _, tau_d, tau_o = self.controller
        used, remote = network.links(self.entries), ~np.eye(len(network.nodes), dtype=bool)
        added = np.where(remote, tau_o + self.packets.sdn.latest, tau_d + self.packets.lan.latest)
        longest = max((added + network.extra)[used].max(initial=0.0), self.packets.wait or 0.0)
        longest += self.input_delay.max() + self.output_delay.max()
        if longest > MAX_PERIODS_IN_FLIGHT * period:
            raise InputError(
                f"a packet may take {longest:g}, which is {longest / period:,.0f} periods of "
                f"{period:g} and above the limit of {MAX_PERIODS_IN_FLIGHT:,}: check the "
                "units of the period, the delays and the jitter"
            )

    def checked(self, sample_time: float | None) -> list[str]:
        """Refuse a period or a wait that the controller cannot run at, and note late links."""
        nodes, notes, wait = self.open_loop.network.nodes, [], self.packets.wait
        for route in self.built:
            if wait is None or self._delivers(route, wait):
                continue
            least = min(r.delay + r.channel.earliest for r in self.built if r[1] == route.target)
            if not Program.within(least, wait):
                raise InputError(
                    f"wait = {wait:g} is shorter than every delay into node "
                    f"{nodes[route.target]!r}, of which the least is {least:g}, so no sample "
                    "would ever be used"
                )
            notes.append(
                f"the link from {nodes[route.source]!r} to {nodes[route.target]!r} takes longer "
                f"than wait = {wait:g}, so all of its samples are missing"
            )
        for program in self.programs if self.open_loop.law else ():
            period = program.every * self.packets.period
            if sample_time and len(program.A) and abs(period / sample_time - 1) > SAME_PERIOD:
                raise InputError(
                    f"the controller's states step every {sample_time:g}, its sample_time, but "
                    f"node {nodes[program.node]!r} would run them every {period:g}, "
                    + ("the faster period" if self.at_actuator else "the period of their link")
                )
        return notes


def _gain(K: Matrix, reads: Indices) -> Part:
    return Part(Realisation.of_gain(K), np.zeros((len(reads), 0)), reads)


def sample_loop(
    open_loop: OpenLoop, controller: Controller, packets: Packets, taps: Taps | None = None
) -> SampledLoop:
    sampled = SampledLoop(open_loop, controller, packets, taps)
    sampled.require_few_in_flight()
    return sampled
