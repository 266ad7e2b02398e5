"""The plain average: paths from rest, with nothing subtracted, for a fixed amount of work.

Nothing that is computed of the stationary loop enters its value. How the mean cost rises from
rest only sets the length of the paths, and bounds what their start leaves.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from codesign.base import MAX_PATHS, Matrix, blas_threads_for
from codesign.errors import OutOfTime
from simulate.common import Clock, Mean, Options, Rise, covariance_root, skewed_mean
from simulate.native.averaging import BATCH, StageCost
from simulate.native.cascade import Cascade
from simulate.native.findings import PlainAverage
from simulate.native.paths import Paths, step_matrices
from simulate.native.refinement import Refinement
from simulate.native.scheme import Scheme, build_scheme

PLAIN_BIAS_SHARE = 0.1  # chosen share of the half-width, for the step and again for the start
_ROOM = 0.98  # derived: the width is then met against the average too, if that is 2% below J
_FRESH = 0.25  # chosen: the most of J that the noise since the last reading may make
_BURN_INS = 4  # chosen: in the horizon, so that a fifth of the work is discarded
_FEWEST_PATHS = 32  # chosen: for Student's t
# Work is counted and never timed, so that a seed fixes the result. The unit is about a nanosecond.
_WORK = 8e9  # chosen
_PRODUCT, _NORMAL, _CALL = 0.05, 22.0, 12_000.0  # measured: the last is Python's, for a batch


def plain_average(
    cascade: Cascade, found: Refinement, options: Options, clock: Clock
) -> PlainAverage:
    """Add paths until the half-width is `options.plain_rtol` of J, or the work is done.

    It takes at most half the time that is left. Its mean is NaN if that allows no path.
    """
    assert found.limit is not None
    J, share = float(found.limit.costs[-1]), PLAIN_BIAS_SHARE * (options.plain_rtol or 1.0)
    usable = (
        step
        for step, rise in found.rises.items()
        if abs(rise.J - J) <= share * J and rise.costs[0] <= _FRESH * J
    )
    step = max(usable, default=found.step)
    rise, clock = found.rises[step], clock.share_of_rest(0.5)
    step_bias = abs(rise.J - J) + float(found.limit.errors[-1])
    # A mode with a longer time constant than this holds at most e^2 `share` of J.
    settling = rise.steps_to_settle(share)
    time_constant = min(settling * step, -1 / found.growth.rate)
    costs, first, last, start_bias = np.zeros(0), 0, 0, 0.0
    with blas_threads_for(cascade.n), suppress(OutOfTime):
        scheme = build_scheme(cascade, step, clock)
        assert scheme is not None
        walk = _Walk(scheme, rise, _WORK * options.plain_work, options.seed, clock)
        affordable = walk.readings_within(_FEWEST_PATHS) // (1 + _BURN_INS)
        burn_in = max(min(math.ceil(settling / walk.stride), affordable), 1)
        readings = (1 + _BURN_INS) * burn_in
        first, last = burn_in * walk.stride, readings * walk.stride
        start_bias, wanted = rise.missing(first, last), _ROOM * share / PLAIN_BIAS_SHARE * J
        # Where the biases take most of the width, more paths would soon gain nothing.
        allowed = max(wanted - step_bias - start_bias, wanted / 2)
        clock.report(f"the plain average, on paths of {last:,} steps from rest")
        count = max(min(walk.paths_within(readings), BATCH // 2), _FEWEST_PATHS)
        while count >= _FEWEST_PATHS and len(costs) < MAX_PATHS:
            costs = np.append(costs, walk.time_averages(count, burn_in, readings))
            if (excess := skewed_mean(costs).half_width / (allowed or 1.0)) <= 1:
                break
            missing = max(math.ceil(len(costs) * (excess**2 - 1)), len(costs) // 8, _FEWEST_PATHS)
            count = min(walk.paths_within(readings), missing, 2 * BATCH)
    mean = skewed_mean(costs) if len(costs) else Mean(math.nan, math.nan, math.nan)
    horizon = (last - first) * step
    return PlainAverage(
        mean, step_bias, len(costs), horizon, first * step, start_bias, time_constant
    )


class _Walk:
    """Paths from rest, whose cost is read every `stride` steps. `work` is what is left of it.

    Closer readings would only repeat each other. Where it is cheaper, the steps between two
    readings are multiplied out and taken as one, which has the same law.
    """

    def __init__(self, scheme: Scheme, rise: Rise, work: float, seed: int, clock: Clock) -> None:
        self._scheme, self._clock, self.work = scheme, clock, work
        self._random = np.random.Generator(np.random.SFC64([seed, 1]))
        doublings = max(int(np.argmax(rise.costs > _FRESH * rise.J)) - 1, 0)
        self.stride, size = 1 << doublings, scheme.size
        stepping = self.stride * (_PRODUCT * scheme.update.size + _NORMAL * scheme.normals + size)
        leaping = 2 * _PRODUCT * size**2 + _NORMAL * min(size, self.stride * scheme.normals)
        set_up = 3 * _PRODUCT * size**3 * doublings
        self._leap: Matrix | None = None
        self._each, self._calls = stepping, (1 + self.stride) * _CALL
        if doublings and leaping < stepping and set_up < work / 2:
            self._leap, self._each, self._calls = self._multiplied(doublings), leaping, 2 * _CALL
            self.work -= set_up
        self._each += _PRODUCT * scheme.cascade.n**2 + 2 * size

    def _multiplied(self, doublings: int) -> Matrix:
        """[F, G] of 2^doublings steps."""
        F, G = step_matrices(self._scheme)
        covariance = G @ G.T
        for _ in range(doublings):
            self._clock.require()
            covariance += F @ covariance @ F.T
            F = F @ F
        return np.hstack([F, covariance_root(covariance)])

    def readings_within(self, paths: int) -> int:
        return int(self.work / (self._calls + paths * self._each))

    def paths_within(self, readings: int) -> int:
        return int((self.work / readings - self._calls) / self._each)

    def time_averages(self, count: int, burn_in: int, readings: int) -> Matrix:
        """Of each path, over the readings that follow the first `burn_in`. Raises OutOfTime."""
        self.work -= readings * (self._calls + count * self._each)
        costs, total = StageCost(self._scheme), np.zeros(count)
        states = self._stepped(count) if self._leap is None else self._leapt(self._leap, count)
        for state in islice(states, burn_in, readings):
            total += sum(costs(state))
        return total / (readings - burn_in)

    def _stepped(self, count: int) -> Iterator[Matrix]:
        paths = Paths(self._scheme, np.zeros((self._scheme.size, count)))
        while True:
            for _ in range(self.stride):
                self._clock.require()
                self._random.standard_normal(out=paths.drive)
                paths.advance()
            yield paths.state

    def _leapt(self, leap: Matrix, count: int) -> Iterator[Matrix]:
        size = len(leap)
        now, then = np.zeros((2, leap.shape[1], count))
        while True:
            self._clock.require()
            self._random.standard_normal(out=now[size:])
            yield np.matmul(leap, now, out=then[:size])
            now, then = then, now
