"""Whether a moment of the state grows, from a population of paths that is resampled.

A mean square can grow through runs of bad luck so rare that every plain path looks bounded. So
paths with no noise are copied in proportion to their size, and scaled back to size 1. The product
of the mean sizes then estimates the moment itself, however rare the paths that carry it
(Del Moral's Feynman-Kac particle method).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from codesign.base import Matrix
from simulate.common import Clock
from simulate.packets.paths import Model, PacketPaths

# All are chosen; reports/packet_calibration.md tests them.
_WORK = 5e5  # nanoseconds a period, which sets the population
_FEWEST, _MOST = 128, 2048
_STEADY_PATHS = 16
_BATCHES = 8  # measured, after half as many to settle
_SHORTEST, _LONGEST = 8, 128  # periods in a batch, at first
_DOUBLINGS = 5  # of the batches, while the sign is in doubt
_SURE = float(stdtrit(_BATCHES - 1, 0.999))  # standard errors
_LASTING = 10.0  # change in the log of a moment
_MARGINAL = 1e-11  # growth in one period that is rounding error


class MeanSquareGrowth(NamedTuple):
    """The growth of the log of a moment in one period. `grows` is None if its sign is in doubt.

    `error` is the 99.9% bound of chance alone. What the start leaves makes it hold less often.
    """

    rate: float
    error: float
    grows: bool | None


def mean_square_growth(model: Model, random: np.random.Generator, clock: Clock) -> MeanSquareGrowth:
    """Starts in the guide's slowest modes, which a short run would not bring out."""
    guide = model.guide
    if abs(guide.rate) < _MARGINAL:
        return MeanSquareGrowth(0.0, _MARGINAL, True)
    kicks = _kicks(model, random)
    slow = guide.slowest @ kicks
    state = _of_size_one(slow, guide.far) + 0.03 * _of_size_one(kicks, guide.far)
    return _Population(model, state, guide.far, 1, random).growth(clock, brief=False)


def burst_growth(
    model: Model, power: float, random: np.random.Generator, clock: Clock
) -> MeanSquareGrowth:
    """The moment of order 2 `power`, selected by how fast the state changes.

    A slow mode would otherwise outweigh the quick bursts that bad luck causes elsewhere.
    """
    population = _Population(model, _kicks(model, random), model.guide.near, power, random)
    return population.growth(clock, brief=True)


def _kicks(model: Model, random: np.random.Generator) -> Matrix:
    count = int(np.clip(_WORK / model.work, _FEWEST, _MOST))
    count = _STEADY_PATHS if model.wiring.steady else count
    n, size = model.wiring.size, len(model.guide.far)
    return np.pad(random.standard_normal((n, count)), ((0, size - n), (0, 0)))


def _of_size_one(states: Matrix, norm: Matrix) -> Matrix:
    size = np.sqrt(np.abs(np.einsum("ip,ip->p", states, norm @ states)))
    return np.asarray(states / np.where(size > 0, size, 1.0))


class _Population:
    def __init__(
        self, model: Model, state: Matrix, norm: Matrix, power: float, random: np.random.Generator
    ) -> None:
        self.model, self.norm, self.power, self.random = model, norm, power, random
        self.paths = PacketPaths(model, state, random)
        # Many start in a run of losses, so that even the rarest kind of run is tried.
        self.paths.traffic.links.restart(loss=random.random((self.paths.count,)))
        self.weights = np.ones(self.paths.count)
        self.log_scale, self.stride = 0.0, 1

    def growth(self, clock: Clock, *, brief: bool) -> MeanSquareGrowth:
        """A `brief` run looks only for growth, and does not stay to prove a decay."""
        wiring, guide = self.model.wiring, self.model.guide
        length = int(np.clip(1 / abs(guide.rate), _SHORTEST, _LONGEST))
        length = max(length, wiring.memory, *(math.ceil(c.burst or 0) for c, _ in wiring.channels))
        wrap, doublings = max(wiring.traced, default=0), _DOUBLINGS
        self._run(_BATCHES // 2 * length, clock)
        levels = [self._level()]
        while True:
            while len(levels) <= _BATCHES:
                self._run(length, clock)
                levels.append(self._level())
            if not np.isfinite(levels[-1]):  # nothing is left of the start
                return MeanSquareGrowth(self.power * guide.rate, 0.0, False)
            rates = np.diff(levels) / length
            rate = float(rates.mean())
            error = _SURE * float(rates.std(ddof=1)) / math.sqrt(_BATCHES) + _MARGINAL
            # A short rise or fall may be a passing one, unless the guide expects it.
            lasting = abs(levels[-1] - levels[0]) > _LASTING or (rate < 0) == (guide.rate < 0)
            if rate < -error and lasting:
                return MeanSquareGrowth(rate, error, False)
            if length < wrap:  # a bad stretch of a trace says nothing until the rest has passed
                length, levels = wrap, levels[-1:]
                continue
            if rate > error and lasting:
                return MeanSquareGrowth(rate, error, True)
            if not doublings or (rate < 0 and brief):
                return MeanSquareGrowth(rate, error, None)
            length, levels, doublings = 2 * length, levels[2::2], doublings - 1

    def _level(self) -> float:
        """The log of the moment, in the norm that the guide's own motion never raises."""
        moment = np.mean(self.weights * self.paths.size(self.model.guide.far) ** self.power)
        return self.log_scale + math.log(moment) if moment > 0 else -math.inf

    def _run(self, periods: int, clock: Clock) -> None:
        while periods > 0 and np.isfinite(self.log_scale):
            clock.require()
            for _ in range(min(self.stride, periods)):
                self.paths.coast()
            periods -= self.stride
            self._resample()

    def _resample(self) -> None:
        """Systematic resampling, once the weights have spread; it adds noise of its own."""
        count, size = self.paths.count, np.maximum(self.paths.size(self.norm), 0.0)
        weights = self.weights * size**self.power
        if not (mean := float(weights.mean())) > 0:
            self.log_scale = -math.inf
            return
        self.log_scale += math.log(mean)
        weights /= mean
        change = np.mean((weights - self.weights) ** 2) + math.log(mean) ** 2
        self.stride = min(2 * self.stride, _SHORTEST) if change < 0.05 else max(self.stride // 2, 1)
        kept = np.arange(count)
        if np.mean(weights**2) > 1.5:
            marks = np.cumsum(weights)
            kept = np.searchsorted(marks, (kept + self.random.random()) * (marks[-1] / count))
            kept, weights = np.minimum(kept, count - 1), np.ones(count)
        self.weights = weights
        self.paths.select(kept, 1 / np.sqrt(np.where(size > 0, size, 1.0)[kept]))
