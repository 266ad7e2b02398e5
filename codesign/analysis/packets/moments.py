"""Mean-square stability, J and its gradient, when every packet is drawn independently."""

import copy
import math

import numpy as np
from scipy.linalg import block_diag

from codesign.analysis.packets.law import JitterCells
from codesign.analysis.packets.mean import MeanLoop
from codesign.analysis.packets.period import PacketGradient, PeriodMap
from codesign.analysis.packets.solvers import (
    SLACK_ERROR,
    decaying_powers,
    fixed_point,
    is_definite,
    least_discount,
    sizes_from,
    slack_of,
    summed,
)
from codesign.base import EPS, Matrix, cached_property
from codesign.errors import ComputationError
from codesign.model import SampledLoop

NUDGE = 1e-6  # chosen, of a period: a difference in a delay is then good to five digits


class PacketModel:
    """The second moments X of a sampled loop's state s at the start of each slower period.

        X = A X A' + B (spread * Y) B' + V,    Y = C X C' + D (spread * Y) D'

    with the matrices of a PeriodMap. The mean loop's Stein equation is solved by doubling, which
    leaves Y = T(Y) + Y0 for the covariance Y of d within each draw, and that is solved by GMRES to
    `rtol`. Bursts, traces and saturation are not looked at: see `nearest_independent`.

    `discount` moves the growth rate left by that much. J is infinite unless the loop is `stable`
    in mean square, and L, P and the gradient then raise. Raises ComputationError if the
    schedules are too large.
    """

    def __init__(
        self,
        sampled: SampledLoop,
        *,
        discount: float = 0.0,
        rtol: float = 1e-11,
        table: JitterCells | None = None,
    ) -> None:
        self.sampled, self.discount, self.rtol = sampled, discount, rtol
        self.map = PeriodMap(sampled, table or JitterCells())
        self._spread = self.map.spread(self.map.chances)
        self._pairs = np.nonzero(self.map.law.draws[:, None] == self.map.law.draws)

    def discounted(self, discount: float) -> "PacketModel":
        """The same model under another discount."""
        twin = copy.copy(self)
        for name in [name for name in vars(twin) if hasattr(type(twin), name)]:
            del vars(twin)[name]  # all that was cached
        twin.discount = discount
        return twin

    @cached_property
    def _decoupled(self) -> "PacketModel | None":
        """It has the same verdict, which the gain along a long string would drown in rounding."""
        if self.map.decoupled is None:
            return None
        twin = self.discounted(self.discount)
        twin.map = self.map.decoupled
        return twin

    @property
    def _shrink(self) -> float:
        return math.exp(min(-2 * self.discount * self.map.period, 400.0))

    @cached_property
    def _powers(self) -> list[Matrix] | None:
        return decaying_powers(math.sqrt(self._shrink) * self.map.A)

    def _forward(self, source: Matrix) -> Matrix:
        assert self._powers is not None
        return summed(self._powers, source)

    def _backward(self, weight: Matrix) -> Matrix:
        assert self._powers is not None
        return summed([power.T for power in self._powers], weight)

    def _unpacked(self, entries: Matrix) -> Matrix:
        Y = np.zeros_like(self._spread)
        Y[self._pairs] = entries
        return Y

    def _stirred(self, Y: Matrix) -> Matrix:
        """What the surprises add to X, if d has the covariance Y."""
        return self._forward(self._shrink * self.map.B @ (self._spread * Y) @ self.map.B.T)

    def _of_d(self, X: Matrix) -> Matrix:
        return self.map.C @ X @ self.map.C.T

    @cached_property
    def _source(self) -> Matrix:
        return self.map.V + self._shrink * self.map.B_noise @ self.map.B_noise.T

    @cached_property
    def _calm(self) -> tuple[Matrix, Matrix]:
        """X and Y with no surprises."""
        X = self._forward(self._source)
        return X, self._of_d(X) + self.map.C_noise @ self.map.C_noise.T

    @cached_property
    def _units(self) -> Matrix:
        """The size of each entry of Y, so that GMRES weighs all links alike."""
        step, (X, Y) = self.map, self._calm
        X = X + self._stirred(Y)  # some lines are reached only by the surprises
        rounding = EPS**0.5 * (np.abs(step.C) @ np.sqrt(np.abs(X.diagonal()))) ** 2
        variance = np.zeros(step.lines.max() + 1)
        each = np.sum(step.C @ X * step.C, axis=1) + np.sum(step.C_noise**2, axis=1)
        np.maximum.at(variance, step.lines, np.maximum(each, rounding))
        size = sizes_from(variance)[step.lines]
        return np.asarray(size[self._pairs[0]] * size[self._pairs[1]])

    @cached_property
    def _nested(self) -> bool:
        """Whether a draw can change what a later one in the same period delivers."""
        return bool(self.map.D.any())

    def _T(self, y: Matrix) -> Matrix:
        given = self._unpacked(y * self._units)
        Y = self._of_d(self._stirred(given))
        if self._nested:
            Y += self.map.D @ (self._spread * given) @ self.map.D.T
        return np.asarray(Y[self._pairs] / self._units)

    @cached_property
    def verdict(self) -> bool | None:
        """Whether the loop is stable in mean square, or None if rounding hides the answer.

        T keeps matrices positive. So given any Y with Y - T(Y) positive definite, the spectral
        radius of T is below 1 if and only if Y is positive definite too.
        """
        if self._decoupled:
            return self._decoupled.verdict
        if self._powers is None:
            return False
        if not self._spread.size:
            return True
        identity = np.equal(*self._pairs).astype(float)
        y, residual = fixed_point(self._T, identity, 0.5)
        return is_definite(self._unpacked(y)) if residual < 1 else None

    @property
    def slack(self) -> float:
        """The verdict as a number of at most 1, which falls through 0 at the limit, or NaN."""
        if self._decoupled:
            return self._decoupled.slack
        if self._powers is None or not self._spread.size:
            return -math.inf if self._powers is None else 1.0
        y, residual = fixed_point(self._T, np.equal(*self._pairs).astype(float), SLACK_ERROR)
        return slack_of(self._unpacked(y)) if residual < 1 else math.nan

    @property
    def mean(self) -> MeanLoop:
        return self.map.mean()

    @property
    def mean_matrix(self) -> Matrix:
        """A matrix with the mean loop's multipliers."""
        return (self.map.decoupled or self.map).A

    @property
    def stable(self) -> bool:
        return bool(self.verdict)

    @property
    def mean_abscissa(self) -> float:
        """The growth rate of the state's mean, which is at most `abscissa`."""
        return self.map.growth - self.discount

    @cached_property
    def abscissa(self) -> float:
        """The growth rate of the root of the mean square, from above and to about four digits."""
        low = self.mean_abscissa
        if not self._spread.size or low == math.inf:
            return low
        return least_discount(
            lambda more: self.discounted(self.discount + more).stable,
            *((low, 0.0) if self.stable else (max(low, 0.0), math.inf)),
            EPS**0.5 / self.map.period,
        )

    @cached_property
    def _moments(self) -> tuple[Matrix, Matrix]:
        """X, and the covariance of [s; e; v]."""
        if not self.stable:
            raise ComputationError("a loop that is unstable in mean square has no second moments")
        X, Y = self._calm
        if Y.size:
            source = Y[self._pairs] / self._units
            y, _ = fixed_point(self._T, source, self.rtol * float(np.linalg.norm(source)))
            Y = self._unpacked(y * self._units)
            X = X + self._stirred(Y)
        return X, block_diag(X, np.eye(self.map.B_noise.shape[1]), self._spread * Y)

    @cached_property
    def _adjoint(self) -> tuple[Matrix, Matrix]:
        """The cost-to-go of s, and the weight that the surprises put on the covariance of d."""
        if not self.stable:
            raise ComputationError("a loop that is unstable in mean square has no cost-to-go")
        step, outer = self.map, self.map.sensors.stop
        P = self._backward(step.W[: step.size, : step.size])
        if not self._spread.size:
            return P, self._spread

        def by_d(P: Matrix, y: Matrix | None = None) -> Matrix:
            weight = self._shrink * step.B.T @ P @ step.B
            if self._nested and y is not None:
                weight += step.D.T @ self._unpacked(y / self._units) @ step.D
            return self._spread * weight

        def pulled(y: Matrix) -> Matrix:
            return self._backward(step.C.T @ self._unpacked(y / self._units) @ step.C)

        direct = self._spread * step.W[outer:, outer:]
        source = (by_d(P) + direct)[self._pairs] * self._units
        error = self.rtol * float(np.linalg.norm(source))
        y, _ = fixed_point(lambda y: by_d(pulled(y), y)[self._pairs] * self._units, source, error)
        P = P + pulled(y)
        return P, by_d(P, y) + direct  # unlike y, as exact for a line with no gain as for any

    @cached_property
    def J(self) -> float:
        if not self.stable or self._powers is None:
            return math.inf
        return (
            float(np.vdot(self.map.W, self._moments[1])) + self.map.noise_cost
        ) / self.map.period

    @cached_property
    def J_error(self) -> float:
        """What the equations' residuals and the rounding of the map move J by, for this table."""
        if not self.stable or self._powers is None:
            return math.inf
        step, (X, moments), (P, by_d) = self.map, self._moments, self._adjoint
        whole, outer = np.hstack([step.A, step.B_noise, step.B]), step.sensors.stop
        Y = step.d @ moments @ step.d.T
        solved = np.divide(moments[outer:, outer:], self._spread, out=Y.copy(), where=by_d != 0)
        moved = np.vdot(P, self._shrink * whole @ moments @ whole.T + step.V - X)
        moved += np.vdot(by_d, Y - solved)
        sizes = np.vdot(np.abs(P), np.abs(step.A) @ np.abs(X) @ np.abs(step.A.T))
        sizes += np.vdot(np.abs(step.W), np.abs(moments)) + abs(step.noise_cost)
        return float(2 * abs(moved) + 16 * EPS * sizes) / step.period

    @property
    def L(self) -> Matrix:
        """The covariance of the plant's states at the sampling instants."""
        n = self.sampled.plant.n
        return self._moments[0][:n, :n]

    @property
    def P(self) -> Matrix:
        """x'Px is all the cost that follows from x at a sampling instant, with empty links."""
        n, unpinned = self.sampled.plant.n, self.map.unpinned
        return unpinned(unpinned(self._adjoint[0]).T)[:n, :n]

    def gradient(self) -> PacketGradient:
        """With free modes it holds for changes that keep them free.

        Where an arrival meets a sampling instant, or a remote one meets a local one, J has a
        kink, and the derivatives are those towards longer delays.
        """
        gradient = self.map.gradient(self._moments[1], *self._adjoint, self._shrink)
        sampled, (_, tau_d, tau_o) = self.sampled, self.sampled.controller
        uniform = any(
            isinstance(r.channel.jitter, float) and r.channel.jitter for r in sampled.routes
        )
        if sampled.packets.wait is None or not uniform:
            return gradient
        # The delays then move the chances of being in time, and nothing else.
        step = NUDGE * sampled.packets.period

        def slope(local: bool) -> float:
            moved = (sampled.with_delays(tau_d + local * t, tau_o + t) for t in (0, step, 2 * step))
            J = [PacketModel(each, discount=self.discount).J for each in moved]
            return (4 * J[1] - 3 * J[0] - J[2]) / (2 * step)

        return PacketGradient(gradient.K, slope(True), slope(False))
