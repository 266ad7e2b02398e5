"""Average the cost along noise paths, plainly and with a martingale subtracted.

For the step s+ = F s + G e and V(s) = s'Ps, the sum of

    2 e'G'PF s + e'G'PG e - Tr(G'PG)

has mean zero whatever P is, because e is drawn after s; so has V(end) - V(start) on a stationary
path. The estimate is the summed cost, less the first, plus the second. It stays unbiased for the
paths that were really stepped, and with the scheme's own P its variance is rounding error.
"""

from dataclasses import dataclass, replace

import numpy as np

from codesign.base import Matrix
from simulate.common import Clock, covariance_root
from simulate.native.moments import Moments, control_weight
from simulate.native.paths import Paths, step_matrices
from simulate.native.scheme import Scheme

BATCH = 512  # tuned: paths stepped together; more leave the cache, fewer wait for Python
_SPLIT_PATHS = 32  # chosen: of each batch; the state cost's own martingale is as dear as a step


@dataclass(frozen=True, eq=False)
class Samples:
    """The mean cost of each independent path, plain and with its variance reduced.

    `split` has the reduced state cost and control cost, as two rows, for some of the paths.
    """

    plain: Matrix
    reduced: Matrix
    split: Matrix
    burn_in_steps: int
    steps: int

    @property
    def paths(self) -> int:
        return len(self.plain)

    def joined(self, other: "Samples") -> "Samples":
        return replace(
            self,
            plain=np.append(self.plain, other.plain),
            reduced=np.append(self.reduced, other.reduced),
            split=np.hstack([self.split, other.split]),
        )


class _ControlVariate:
    """The terms of mean zero for one P."""

    def __init__(self, P: Matrix, F: Matrix, G: Matrix) -> None:
        pulled = G.T @ P
        self._P, self._slopes = P, np.hstack([pulled @ G, 2 * pulled @ F])
        self.noise_mean = float(np.sum(pulled * G.T))

    def value(self, state: Matrix) -> Matrix:
        return _column_products(state, self._P @ state)

    def surprise(self, window: Matrix) -> Matrix:
        """V(s+) - V(F s), from [e; s]. Its mean is `noise_mean`."""
        return _column_products(window[: len(self._slopes)], self._slopes @ window)


class StageCost:
    """The state cost and the control cost of each path, at one instant."""

    def __init__(self, scheme: Scheme) -> None:
        self._Q = scheme.cascade.Q
        rows, self._weight = control_weight(scheme)
        self._rows = rows if len(rows) > scheme.cascade.m else scheme.sample()

    def __call__(self, state: Matrix) -> tuple[Matrix, Matrix]:
        x, v = state[: len(self._Q)], state[self._rows]
        return _column_products(x, self._Q @ x), _column_products(v, self._weight @ v)


class Sampler:
    """Draws batches of paths, each from the scheme's stationary law, with its martingale."""

    def __init__(self, moments: Moments, seed: int) -> None:
        self._scheme, self._costs = moments.scheme, StageCost(moments.scheme)
        self._random = np.random.Generator(np.random.SFC64(seed))
        self._start = covariance_root(moments.covariance)
        F, G = step_matrices(self._scheme)
        self._of_total = _ControlVariate(moments.cost_to_go.sum(axis=0), F, G)
        self._of_state = _ControlVariate(moments.cost_to_go[0], F, G)

    def batch(self, count: int, burn_in_steps: int, steps: int, clock: Clock) -> Samples:
        """Paths of this length, or shorter ones if time runs out."""
        draw = self._random.standard_normal
        paths = Paths(self._scheme, self._start @ draw((self._start.shape[1], count)))
        of_total, of_state, few = self._of_total, self._of_state, slice(_SPLIT_PATHS)
        burnt = taken = 0
        while burnt < burn_in_steps and not clock.expired:
            draw(out=paths.drive)
            paths.advance()
            burnt += 1
        state_cost, control_cost = np.zeros((2, count))
        total_terms, state_terms = of_total.value(paths.state), of_state.value(paths.state[:, few])
        while taken < steps and not (taken and clock.expired):
            draw(out=paths.drive)
            window, (of_x, of_u) = paths.window, self._costs(paths.state)
            state_cost += of_x
            control_cost += of_u
            total_terms += of_total.surprise(window)
            state_terms += of_state.surprise(window[:, few])
            paths.advance()
            taken += 1
        total_terms -= of_total.value(paths.state) + taken * of_total.noise_mean
        state_terms -= of_state.value(paths.state[:, few]) + taken * of_state.noise_mean
        plain = (state_cost + control_cost) / taken
        reduced, state_part = plain - total_terms / taken, (state_cost[few] - state_terms) / taken
        split = np.array([state_part, reduced[few] - state_part])
        return Samples(plain, reduced, split, burnt, taken)


def _column_products(left: Matrix, right: Matrix) -> Matrix:
    return np.asarray(np.einsum("ip,ip->p", left, right))
