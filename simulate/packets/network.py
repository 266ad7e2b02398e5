"""The controller and its links, stepped from tick to tick on many paths at once.

Every simulation over packets runs this code: under noise, in responses, and in other simulators.
"""

import copy
from typing import NamedTuple, Protocol

import numpy as np

from codesign.base import Indices, Mask, Matrix
from codesign.model import Channel
from simulate.packets.wiring import INSTANT, Wiring


class Uniform(Protocol):
    def random(self, size: tuple[int, ...], /) -> Matrix: ...


class Arrivals(NamedTuple):
    """Each step that u takes in a tick. `left` is the share of the tick that follows it."""

    left: Matrix
    steps: Matrix
    inputs: Indices
    paths: Indices

    def taken(self, which: Indices | slice) -> "Arrivals":
        return Arrivals(self.left[which], self.steps[which], self.inputs[which], self.paths[which])

    def before(self, share: Matrix | float) -> "Arrivals":
        """Those that have come by this share of the tick, with the time since each as `left`."""
        since = self.left - (1 - share)
        return self._replace(left=since).taken(np.flatnonzero(since > 0))

    def levels(self, u: Matrix, times: Matrix) -> tuple[Matrix, Matrix]:
        """On one path whose steps come at these times: each distinct one, and u from then on."""
        distinct, place = np.unique(times, return_inverse=True)
        steps = np.bincount(place * len(u) + self.inputs, self.steps, len(distinct) * len(u))
        return distinct, u + steps.reshape(-1, len(u)).cumsum(axis=0)

    def limited(self, asked: Matrix, limit: Matrix) -> tuple[Matrix, "Arrivals"]:
        """u and its steps behind the limits, which takes each input's steps in their order."""
        cell = self.inputs * asked.shape[1] + self.paths
        order = np.lexsort((-self.left, cell))
        left, steps, inputs, paths = self.taken(order)
        cell, index = cell[order], np.arange(len(order))
        turn = index - np.maximum.accumulate(np.where(np.diff(cell, prepend=-1) != 0, index, 0))
        level, taken = asked.flatten(), np.empty(len(order))
        for number in range(turn.max(initial=-1) + 1):
            now = np.flatnonzero(turn == number)
            before, top = level[cell[now]], limit[inputs[now]]
            level[cell[now]] = after = before + steps[now]
            taken[now] = np.clip(after, -top, top) - np.clip(before, -top, top)
        return np.clip(asked, -limit[:, None], limit[:, None]), Arrivals(left, taken, inputs, paths)


class Exchange(NamedTuple):
    """u at the start of a tick, its steps in that tick, the law's next z, and its outputs."""

    u: Matrix
    arrivals: Arrivals
    z: Matrix
    outputs: Matrix


class Traffic:
    """Every array has a column for each path. `fates` are those of the last tick's packets.

    A tap's value is held as the change from the one that it `sent` before. That is `due` at a time
    in ticks, or as soon as a newer one arrives, which carries the changes of all that it overtakes.
    So the actuator always holds the newest value that has come.
    """

    def __init__(self, wiring: Wiring, paths: int, random: Uniform, tick: int = 0) -> None:
        self.wiring, self.tick, self.links = wiring, tick, Links(wiring, paths, random)
        self.sent: Matrix = np.zeros((len(wiring.law.inputs), paths))
        self.changes = np.zeros((wiring.depth, *self.sent.shape))
        self.due = np.full(self.changes.shape, np.nan)
        self.fates: tuple[Matrix, Mask] = self.sent[:0], self.sent[:0] > 0
        self._inputs = np.tile(wiring.law.inputs, wiring.depth)

    def select(self, paths: Indices, scale: Matrix) -> None:
        """Go on with copies of these paths, each times its scale."""
        self.links, self.due = self.links.taken(paths), self.due.take(paths, axis=-1)
        self.sent, self.changes = (
            part.take(paths, axis=-1) * scale for part in (self.sent, self.changes)
        )

    def exchange(self, samples: Matrix, z: Matrix) -> Exchange:
        """Run the controller on this tick's samples, and send what it gives."""
        wiring, law = self.wiring, self.wiring.law
        u = wiring.adder @ (self.sent - self.changes.sum(axis=0))
        self.fates = times, lost = self.links.send(self.tick)
        if law.at_actuator:
            missing = lost | (times > wiring.deadlines[:, None])
            outputs, z = law.step(self.tick, samples, z, 1.0 * missing)
            values, times = outputs, wiring.waits[law.tap_program, None]
        else:
            outputs, z = law.step(self.tick, samples, z)
            links = law.routes[law.tap_program]
            times, lost = times[links], lost[links]
            values = np.where(lost, np.where(times == np.inf, self.sent, 0.0), outputs)
        ticks = (times + wiring.input_delay[law.inputs, None]) / (wiring.tick * INSTANT)
        ticks, slot = np.rint(ticks) * INSTANT + self.tick, self.tick % wiring.depth
        np.minimum(self.due, ticks, out=self.due)  # an empty slot is NaN, and stays so
        self.due[slot] = np.where(ticks == np.inf, np.nan, ticks)
        self.changes[slot] = values - self.sent
        self.sent, self.tick = values.copy(), self.tick + 1

        count, due, changes = values.shape[1], self.due.reshape(-1), self.changes.reshape(-1)
        found = np.flatnonzero(due < self.tick)
        row, paths = np.divmod(found, count)
        arrivals = Arrivals(self.tick - due[found], -changes[found], self._inputs[row], paths)
        due[found], changes[found] = np.nan, 0.0
        return Exchange(u, arrivals, z, outputs)


class Links:
    """The state of every link on many paths: where it is in its trace, or if it has just lost."""

    def __init__(self, wiring: Wiring, paths: int, random: Uniform) -> None:
        self.wiring, self.random = wiring, random
        self.state = np.zeros((len(wiring.routes), paths), dtype=np.intp)
        self.restart()

    def restart(self, loss: Matrix | None = None) -> None:
        """Each link starts at a place of its own, and in a run of losses with the chance `loss`."""
        for channel, links in self.wiring.channels:
            shape = self.state[links].shape
            if channel.trace is not None:
                self.state[links] = self.random.random(shape) * len(channel.trace.delays)
            elif channel.loss:
                chance = channel.loss if loss is None else loss
                self.state[links] = self.random.random(shape) < chance

    def taken(self, paths: Indices) -> "Links":
        twin = copy.copy(self)
        twin.state = self.state[:, paths]
        return twin

    def send(self, tick: int) -> tuple[Matrix, Mask]:
        """For each link: the time until its packet counts, and whether it is lost or not sent."""
        times, lost = np.full(self.state.shape, np.inf), np.ones(self.state.shape, dtype=bool)
        for channel, links in self.wiring.channels:
            if tick % channel.every == 0:
                jitter, gone, self.state[links] = fates(channel, self.state[links], self.random)
                never = np.inf if self.wiring.packets.hold else channel.latest
                times[links] = self.wiring.delays[links, None] + np.where(gone, never, jitter)
                lost[links] = gone
        return times, lost


def fates(
    channel: Channel, state: Indices, random: Uniform
) -> tuple[Matrix | float, Mask, Indices | Mask]:
    """The jitter of one packet for each entry of `state`, whether it is lost, and the new state."""
    if channel.trace is not None:
        entries = channel.trace.jitter[state]
        return entries, np.isnan(entries), (state + 1) % len(channel.trace.delays)
    lost = np.zeros(state.shape, dtype=bool)
    if channel.loss:
        lost = random.random(state.shape) < np.take(channel.loss_after, state)
    jitter = channel.jitter
    if isinstance(jitter, float):
        return (jitter * random.random(state.shape) if jitter else 0.0), lost, lost
    row = np.searchsorted(np.cumsum(jitter[:-1, 1]), random.random(state.shape), side="right")
    return jitter[row, 0], lost, lost
