"""A plant that is read at some instants of each period, under inputs that step at others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from codesign.analysis.packets.flow import PlantFlow
from codesign.base import Indices, Matrix, cached_property
from codesign.model import Plant


class Passage(NamedTuple):
    """From one reading to the next, x becomes `ahead` y + `noise` w and the output is `output` y.

    y is [x; the levels], and the levels are each input as the period found it, then each stretch.
    """

    ahead: Matrix
    noise: Matrix
    output: Matrix


class Lifted(NamedTuple):
    """A period as maps of [state; an addition to each stretch; pushes; each passage's w].

    The state is [x; q; the inputs]. `commands` are the stretches before those additions, and
    `reached` is x before any mixing. Free modes are still in it.
    """

    following: Matrix
    commands: Matrix
    operands: Matrix
    outputs: Matrix
    reached: Matrix
    additions: slice
    pushes: slice
    noise: slice


@dataclass(frozen=True, eq=False)
class MeanLoop:
    """[q+; the stretches; the operands] = `law` [x at each of the `reads`; q; the pushes].

    Stretch k holds the input `inputs[k]` from `starts[k]` until that input's next stretch, which
    may be in the next period. They are sorted by input and time. The law is causal. At each of
    the `ticks`, a push is added to each tap, whose row multiplies that tick's operands.
    `pin` factors the free modes out of [x; q]. With bursts the plant has a copy for each pattern of
    losses, and `chain` mixes the copies as the period ends. `memory` is the longest time for
    which the law merely keeps a value.
    """

    flow: PlantFlow
    reads: Matrix
    inputs: Indices
    starts: Matrix
    law: Matrix
    states: int
    ticks: int
    memory: float
    pin: Matrix | None
    chain: Matrix | None = None

    @property
    def plant(self) -> Plant:
        return self.flow.plant

    @property
    def period(self) -> float:
        return self.flow.period

    @property
    def copies(self) -> int:
        return 1 if self.chain is None else len(self.chain)

    @property
    def size(self) -> int:
        return self.plant.n + self.states + self.plant.m

    @property
    def owners(self) -> Indices:
        """The real plant's input that each stretch belongs to."""
        return self.inputs % (self.plant.m // self.copies)

    @cached_property
    def lengths(self) -> Matrix:
        following = np.roll(self.starts, -1)
        last = np.diff(self.inputs, append=-1) != 0
        following[last] = self.starts[np.diff(self.inputs, prepend=-1) != 0] + self.period
        return following - self.starts

    def levels_at(self, time: float) -> Indices:
        """The level that each input has from then on."""
        m, begun = self.plant.m, np.flatnonzero(self.starts <= time)
        levels = np.arange(m)
        np.maximum.at(levels, self.inputs[begun], m + begun)
        return levels

    def pieces(self, start: float, stop: float) -> Iterator[tuple[float, Indices]]:
        """The length of each time in which no input steps, and the levels in it."""
        inside = self.starts[(start < self.starts) & (self.starts < stop)]
        for begin, end in pairwise(np.unique([start, *inside, stop])):
            yield end - begin, self.levels_at(begin)

    @property
    def between_reads(self) -> list[tuple[float, float]]:
        return list(pairwise([*self.reads, self.period]))

    @cached_property
    def _passages(self) -> list[Passage]:
        n, m, passages = self.plant.n, self.plant.m, []
        width = n + m + len(self.inputs)
        for start, stop in self.between_reads:
            ahead: Matrix = np.eye(n + m, width)
            for length, levels in self.pieces(start, stop):
                ahead[n:] = 0.0
                ahead[n + np.arange(m), n + levels] = 1.0
                ahead = self.flow.advanced(length, ahead)
            passages.append(Passage(ahead[:n], np.zeros((n, 0)), np.zeros((0, width))))
        return passages

    def through(self, passages: Sequence[Passage]) -> Lifted:
        n, m, q, size = self.plant.n, self.plant.m, self.states, self.size
        read, stretches = n * len(self.reads), slice(q, q + len(self.inputs))
        additions = slice(size, size + len(self.inputs))
        pushes = slice(additions.stop, additions.stop + self.law.shape[1] - read - q)
        noise = slice(pushes.stop, pushes.stop + sum(p.noise.shape[1] for p in passages))
        law = np.zeros((len(self.law), noise.stop))
        law[:, n : n + q], law[:, pushes] = np.hsplit(self.law[:, read:], [q])
        x: Matrix = np.eye(n, noise.stop)
        outputs, column = [], noise.start
        added = np.eye(m + len(self.inputs), noise.stop, n + q)
        for k, passage in enumerate(passages):
            law += self.law[:, k * n : (k + 1) * n] @ x
            levels = added + np.pad(law[stretches], ((m, 0), (0, 0)))
            y = np.vstack([x, levels])
            x, width = passage.ahead @ y, passage.noise.shape[1]
            x[:, column : column + width], column = passage.noise, column + width
            outputs.append(passage.output @ y)
        last = self.levels_at(self.period)
        parts = [x, law[:q], levels[last] * (last >= m)[:, None]]
        if self.chain is not None:
            parts = [
                (self.chain.T @ part.reshape(self.copies, -1)).reshape(part.shape) for part in parts
            ]
        commands, operands = law[stretches], law[stretches.stop :]
        return Lifted(
            np.vstack(parts), commands, operands, np.vstack(outputs), x, additions, pushes, noise
        )

    @cached_property
    def lifted(self) -> Lifted:
        """With no w and no output."""
        return self.through(self._passages)

    def pinned(self, following: Matrix) -> Matrix:
        if self.pin is None:
            return following
        return np.vstack([self.pin @ following[: len(self.pin)], following[len(self.pin) :]])

    @classmethod
    def jumping(cls, patterns: Sequence["MeanLoop"], chain: Matrix, shares: Matrix) -> "MeanLoop":
        """The loop of E[x; pattern j], from the loop under each pattern. It has no pushes."""
        first, count = patterns[0], len(patterns)
        plant, q, n, m = first.plant, first.states, first.plant.n, first.plant.m

        def by_part(*sizes: int) -> Indices:
            """From one copy after another, to one part after another."""
            places = np.arange(count * sum(sizes)).reshape(count, -1)
            return np.concatenate([p.ravel() for p in np.hsplit(places, np.cumsum(sizes))])

        each, both = np.eye(count), by_part(n, m)
        W = np.kron(np.ones((count, count)), plant.W)[np.ix_(both, both)]
        copied = Plant(
            np.kron(each, plant.A), np.kron(each, plant.B), np.kron(shares[:, None], plant.Bw), W
        )
        rows, columns = (q, len(first.inputs)), (*[n] * len(first.reads), q)
        law = block_diag(*(loop.law[: sum(rows), : sum(columns)] for loop in patterns))
        pinned = np.ix_(by_part(n, q), by_part(n, q))
        return cls(
            PlantFlow(copied, first.period, np.zeros((count * n, 0))),
            first.reads,
            (first.inputs + m * np.arange(count)[:, None]).ravel(),
            np.tile(first.starts, count),
            law[np.ix_(by_part(*rows), by_part(*columns))],
            count * q,
            0,
            first.memory,
            None if first.pin is None else np.kron(each, first.pin)[pinned],
            chain,
        )
