"""Where the paths over packets start, and how long they take to forget it."""

import math
from dataclasses import dataclass

import numpy as np

from codesign.base import Matrix
from simulate.common import Clock, Options
from simulate.packets.paths import Model, PacketPaths

# All are chosen; reports/packet_calibration.md tests them.
SETTLED = 0.05  # share of rtol that the start may leave
FEWEST_PATHS = 64
_WORK = 2e9  # nanoseconds that the fewest paths may take to forget their start
_CALLS = 2e5  # measured: nanoseconds that a tick takes however few the paths are
_SAFETY = 2.0  # on what the start leaves, since the guide is rough


@dataclass(frozen=True, eq=False)
class Start:
    """Paths start from `rest`, or else where the guide would settle, at its cost `J`.

    `fading` is the cost, period by period, of noise-free paths from that settled state. It is what
    paths from rest still lack, and what the others still owe to their start. `decay` is the rate
    of the slowest mode, which may play no part in J.
    """

    rest: bool
    J: float
    fading: Matrix
    decay: float
    periods: int  # after which the start is forgotten
    depth: int

    @property
    def time_constant(self) -> float:
        """In periods: no mode that matters to J is slower."""
        return min(2 / self.decay, self.periods)

    def states(self, model: Model, count: int, random: np.random.Generator) -> Matrix:
        spread = model.guide.spread[:, : 0 if self.rest else None]
        return spread @ random.standard_normal((spread.shape[1], count))

    def bias(self, J: float, first: int, last: int, rtol: float) -> float:
        """A bound on what the start leaves in a mean over these periods."""
        gap = _SAFETY * abs(J - (0.0 if self.rest else self.J)) + SETTLED * rtol * abs(J)
        window, settled = self.decay * max(last - first, 1), max(first - self.depth, 0)
        bound = gap * math.exp(-self.decay * settled) * -math.expm1(-window) / window
        if not len(self.fading):
            return bound
        owed = float(self.fading[min(settled, len(self.fading) - 1) :].max())
        return min(bound, _SAFETY * max(J / self.J, 1.0) * owed)


def choose_start(
    model: Model, decay: float, options: Options, random: np.random.Generator, clock: Clock
) -> Start:
    """From rest, unless the burn-in is set, or a mode that matters is too slow for the work."""
    guide, depth = model.guide, model.wiring.memory
    periods = math.ceil(math.log(1 / (SETTLED * options.rtol)) / decay) + 2 * depth
    most = _WORK * options.plain_work / (_CALLS * model.wiring.ticks + FEWEST_PATHS * model.work)
    fading = list[float]()
    if periods > most and guide.J > 0:
        start = guide.spread @ random.standard_normal((guide.spread.shape[1], FEWEST_PATHS))
        paths, lately = PacketPaths(model, start, random), math.inf
        while len(fading) < most / 2 and _SAFETY * lately > SETTLED * options.rtol * guide.J:
            clock.require()
            costs = [paths.step(quiet=True)[0][0].mean() for _ in range(8 + 2 * depth)]
            fading += [lately := float(np.max(costs))] * len(costs)
        if _SAFETY * lately <= SETTLED * options.rtol * guide.J:
            periods = len(fading) + 2 * depth
    rest = periods <= most and options.burn_in is None
    return Start(rest, guide.J, np.array(fading), decay, periods, depth)
