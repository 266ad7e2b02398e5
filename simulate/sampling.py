"""Average the cost along noise paths, plainly and with a martingale subtracted.

For the step s+ = F s + G e and V(s) = s'Ps, the sum of

    2 e'G'PF s + e'G'PG e - Tr(G'PG)

has mean zero whatever P is, because e is drawn after s; so has V(end) - V(start) on a stationary
path. The estimate is the summed cost, less the first, plus the second. It stays unbiased for the
paths that were really stepped, and with the scheme's own P its variance is rounding error.
"""

import math
from dataclasses import dataclass

import numpy as np

from codesign.model.values import Matrix
from simulate.clock import Clock
from simulate.moments import Moments, control_weight
from simulate.noise import covariance_root
from simulate.paths import Paths, step_matrices

BATCH = 512  # tuned: paths stepped together; more leave the cache, fewer wait for Python


@dataclass(frozen=True, eq=False)
class Samples:
    """The mean state and control cost of each independent path: both arrays are 2 x paths."""

    plain: Matrix
    reduced: Matrix
    burn_in_steps: int
    steps: int

    @property
    def paths(self) -> int:
        return int(self.plain.shape[1])

    def joined(self, other: "Samples") -> "Samples":
        plain, reduced = (self.plain, other.plain), (self.reduced, other.reduced)
        return Samples(np.hstack(plain), np.hstack(reduced), self.burn_in_steps, self.steps)


class Sampler:
    """Draws batches of paths. Each starts from the scheme's stationary law, however slow."""

    def __init__(self, moments: Moments, seed: int) -> None:
        self._scheme, self._P = moments.scheme, moments.cost_to_go
        self._random = np.random.Generator(np.random.SFC64(seed))
        self._start = covariance_root(moments.covariance)
        F, G = step_matrices(self._scheme)
        pulled = G.T @ self._P
        self._martingale = np.vstack([np.hstack([part @ G, 2 * part @ F]) for part in pulled])
        self._noise_mean = np.einsum("cij,ji->c", pulled, G)
        rows, self._control_weight = control_weight(self._scheme)
        self._control_rows = rows if len(rows) > self._scheme.cascade.m else self._scheme.present

    def batch(self, count: int, burn_in_steps: int, steps: int, clock: Clock) -> Samples:
        """Paths of this length, or shorter ones if time runs out."""
        scheme, draw = self._scheme, self._random.standard_normal
        n, Q = scheme.cascade.n, scheme.cascade.Q
        paths = Paths(scheme, self._start @ draw((self._start.shape[1], count)))
        burnt = taken = 0
        while burnt < burn_in_steps and not clock.expired:
            draw(out=paths.drive)
            paths.advance()
            burnt += 1
        first_value = self._value(paths.state)
        cost, martingale = np.zeros((2, count)), np.zeros((2, count))
        slopes = np.empty((2 * scheme.normals, count))
        slopes_by_cost = slopes.reshape(2, scheme.normals, count)
        while taken < steps and not (taken and clock.expired):
            normals, state = paths.drive, paths.state
            draw(out=normals)
            x, v = state[:n], state[self._control_rows]
            cost[0] += np.einsum("ip,ip->p", x, Q @ x)
            cost[1] += np.einsum("ip,ip->p", v, self._control_weight @ v)
            np.matmul(self._martingale, paths.window, out=slopes)
            martingale += np.einsum("cip,ip->cp", slopes_by_cost, normals)
            paths.advance()
            taken += 1
        rest = cost - martingale + self._value(paths.state) - first_value
        return Samples(cost / taken, rest / taken + self._noise_mean[:, None], burnt, taken)

    def _value(self, state: Matrix) -> Matrix:
        return np.asarray(np.einsum("cip,ip->cp", self._P @ state, state))


def whole_steps(duration: float, step: float) -> int:
    """The fewest steps that cover the duration, ignoring rounding error."""
    return math.ceil(duration / step * (1 - 1e-12))
