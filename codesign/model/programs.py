"""What runs on samples, the links that it talks over, and the free modes that it leaves free."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from codesign.base import Indices, Mask, Matrix
from codesign.model.modes import EXACT, Modes, without_rounding
from codesign.model.open_loop import OpenLoop
from codesign.model.packets import Channel, Packets

_ON_TIME = 1 + 1e-9  # chosen: a sum of delays that equals the wait may round to just above it


class Route(NamedTuple):
    """A link in use, between two places in the network's nodes. `delay` holds no dead time."""

    source: int
    target: int
    remote: bool
    delay: float
    channel: Channel


class Program(NamedTuple):
    """With y the samples `reads`: out = C xk + D y, then xk <- A xk + B y, and u[`drives`] -= out.

    It runs on `node` at `every` tick from 0 on. At the sensor it is one link's share, and its
    output travels by that one entry of `routes`. At the actuator y[j] comes by `routes[j]`, the
    step for a tick is taken `wait` after it, and the guess of a missing y is H xk. Under the free
    motion a, the step for tick t starts from xk = `follows` exp(rate t) a.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    H: Matrix
    reads: Indices
    drives: Indices
    routes: Indices
    node: int
    every: int
    wait: float
    follows: Matrix

    @staticmethod
    def within(delay: ArrayLike, wait: float) -> Mask:
        return np.asarray(np.less_equal(delay, _ON_TIME * wait))

    def in_time(self, delay: ArrayLike) -> Mask:
        """Whether a sample that takes so long is used."""
        return self.within(delay, self.wait)


def with_free_modes(
    front: OpenLoop, packets: Packets, routes: Sequence[Route], programs: Sequence[Program]
) -> tuple[Modes, list[Program]]:
    """The part of the drift under which u stays 0, and the programs with their states under it.

    A held value of a moving signal is not that signal, and one that is zeroed no longer cancels
    the others. Links that always deliver together count as one.
    """
    modes = front.drift
    if not modes.size:
        return modes, list(programs)
    moving = modes.rate / (np.linalg.norm(modes.rate) or 1.0)
    sums: dict[tuple[object, ...], Matrix] = {}

    def must_vanish(key: tuple[object, ...], value: Matrix, size: Matrix) -> None:
        sums[key] = sums.get(key, 0.0) + np.array([value, size])

    sampled = _sampled(front, modes)
    sizes = np.abs(front.C) @ np.abs(modes.basis) * sampled.any(axis=1, keepdims=True)
    for place, program in enumerate(programs):
        A, B, C, D, H, reads, *_ = program
        y, y_size = sampled[reads], sizes[reads]
        step = modes.earlier(np.array([-program.every * packets.period]))[0]
        x = _following(program, y, step)
        x_size = np.abs(x) + np.abs(A) @ np.abs(x) + np.abs(B) @ y_size
        must_vanish(("steps", place), A @ x + B @ y - x @ step, x_size)
        out, out_size = C @ x + D @ y, np.abs(C) @ np.abs(x) + np.abs(D) @ y_size
        for row, driven in enumerate(program.drives.tolist()):
            must_vanish(("input", driven), out[[row]], out_size[[row]])
        own = [routes[index] for index in program.routes]
        if packets.at_actuator:
            gaps = np.array([_has_gaps(program, route) for route in own], dtype=bool)
            wanted = {"hold": y @ moving, "zero": y, "predict": y - H @ x, "skip": 0 * y}
            size = y_size + np.abs(H) @ np.abs(x)
            must_vanish(("missing", place), wanted[packets.on_loss][gaps], size[gaps])
            if packets.on_loss == "skip" and gaps.any():
                must_vanish(("frozen", place), x @ moving, x_size)
            continue
        channel = own[0].channel
        timing = (own[0].delay + channel.latest, channel.every) if channel.steady else place
        zeroed = channel.lossy and not packets.hold
        for row, driven in enumerate(program.drives.tolist()):
            value = out[[row]] if zeroed else out[[row]] @ moving
            must_vanish(("line", driven, timing), value, out_size[[row]])
    value, size = np.hstack([np.zeros((2, 0, modes.size)), *sums.values()])
    size = np.linalg.norm(size, axis=1, keepdims=True)
    free = modes.unseen_by(value / np.where(size > 0, size, 1.0))
    sampled = _sampled(front, free)
    steps = free.earlier(-packets.period * np.array([program.every for program in programs]))
    return free, [
        program._replace(follows=_following(program, sampled[program.reads], step))
        for program, step in zip(programs, steps, strict=True)
    ]


def _has_gaps(program: Program, route: Route) -> bool:
    channel = route.channel
    return channel.lossy or channel.every > 1 or not program.in_time(route.delay + channel.latest)


def _sampled(front: OpenLoop, modes: Modes) -> Matrix:
    """Each sample of the tick at 0, under each of the motions."""
    shown = front.shown(modes)
    return np.asarray(np.einsum("if,ifg->ig", shown, modes.earlier(front.output_delay)))


def _following(program: Program, samples: Matrix, step: Matrix) -> Matrix:
    """The X with X step = A X + B samples or, if an integrator sees them, the nearest."""
    A, B = program.A, program.B
    drive = without_rounding(B @ samples, np.abs(B) @ np.abs(samples))
    if not drive.any():
        return drive
    system = np.kron(np.eye(len(A)), step.T) - np.kron(A, np.eye(len(step)))
    left, singular, right = np.linalg.svd(system)
    kept = singular > EXACT * 1e-3 * max(singular[0], 1.0)
    states = (drive.ravel() @ left[:, kept] / singular[kept] @ right[kept]).reshape(drive.shape)
    return without_rounding(states, np.abs(states).max(axis=0) / 10)
