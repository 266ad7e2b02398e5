"""One tick of every program of the controller, as its code would take it, on many paths."""

from dataclasses import dataclass

import numpy as np

from codesign.base import Indices, Matrix
from codesign.model import SampledLoop


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """With y the samples `reads`: out = `output` [z; y], and then z <- `update` [z; y].

    Each entry of out is a tap, and is taken from the input `inputs[tap]`. z holds all that the
    programs remember: their states, the samples last used under "hold", and their last outputs
    under "skip". At the actuator y[j] comes by the link `routes[j]`, and `stand_in` z takes its
    place if it is missing. Under a free motion z is `follows` times it. Each `..._program` says
    whose an entry is, and a program runs on `every` tick.
    """

    at_actuator: bool
    reads: Indices
    routes: Indices
    inputs: Indices
    output: Matrix
    update: Matrix
    stand_in: Matrix
    last_outputs: Indices  # in z, and only under "skip"
    follows: Matrix
    tap_program: Indices
    state_program: Indices
    read_program: Indices
    every: Indices

    @property
    def size(self) -> int:
        return len(self.update)

    def step(
        self, tick: int, samples: Matrix, z: Matrix, missing: Matrix | None = None
    ) -> tuple[Matrix, Matrix]:
        """out and the next z. `missing` is 1 or 0 for each link and path, or else a chance."""
        runs = 1.0 * (tick % self.every == 0)[:, None]
        y = samples[self.reads] if self.at_actuator else samples
        if self.at_actuator and missing is not None:
            gone = missing[self.routes]
            if len(self.last_outputs):
                runs = np.ones((len(self.every), gone.shape[1]))
                for program, route in set(zip(self.read_program, self.routes, strict=True)):
                    runs[program] *= 1 - missing[route]
            else:
                y = (1 - gone) * y + gone * (self.stand_in @ z)
        if not self.size:
            return self.output @ y, z
        both, runs = np.vstack([z, y]), runs[self.state_program]
        z = runs * (self.update @ both) + (1 - runs) * z
        return (z[self.last_outputs] if len(self.last_outputs) else self.output @ both), z


def control_law(sampled: SampledLoop, free_samples: Matrix) -> ControlLaw:
    """`free_samples` are the samples of the tick before 0, under each free motion."""
    programs, at_actuator = sampled.programs, sampled.at_actuator
    answer = sampled.packets.on_loss if at_actuator else ""
    orders, reads, taps = (
        np.array([len(getattr(program, part)) for program in programs], dtype=np.intp)
        for part in ("A", "reads", "drives")
    )
    sizes = orders + reads * (answer == "hold") + taps * (answer == "skip")
    state_program, read_program, tap_program = (
        np.repeat(np.arange(len(programs)), counts) for counts in (sizes, reads, taps)
    )
    size = len(state_program)
    width = size + (len(read_program) if at_actuator else len(sampled.samples))
    output, update = np.zeros((len(tap_program), width)), np.zeros((size, width))
    stand_in, follows = np.zeros((len(read_program), size)), np.zeros((size, sampled.free.size))
    last_outputs = list[Indices]()
    for index, program in enumerate(programs):
        states, extra = np.split(np.flatnonzero(state_program == index), [len(program.A)])
        slots, outs = np.flatnonzero(read_program == index), np.flatnonzero(tap_program == index)
        operands = np.append(states, size + (slots if at_actuator else program.reads))
        output[np.ix_(outs, operands)] = np.hstack([program.C, program.D])
        update[np.ix_(states, operands)] = np.hstack([program.A, program.B])
        follows[states] = program.follows
        if answer == "hold":
            update[extra, size + slots] = stand_in[slots, extra] = 1.0
            follows[extra] = free_samples[program.reads]
        elif answer == "predict":
            stand_in[np.ix_(slots, states)] = program.H
        elif answer == "skip":
            update[extra] = output[outs]
            last_outputs.append(extra)
    return ControlLaw(
        at_actuator,
        _joined([program.reads for program in programs]),
        _joined([program.routes for program in programs]),
        _joined([program.drives for program in programs]),
        output,
        update,
        stand_in,
        _joined(last_outputs),
        follows,
        tap_program,
        state_program,
        read_program,
        np.array([program.every for program in programs], dtype=np.intp),
    )


def _joined(parts: list[Indices]) -> Indices:
    return np.concatenate([np.zeros(0, dtype=np.intp), *parts])
