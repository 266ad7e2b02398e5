"""Mean-square stability and J when losses come in runs: a Markov jump linear system."""

import math

import numpy as np
from scipy.linalg import block_diag

from codesign.analysis.packets.law import JitterCells, TooLargeError
from codesign.analysis.packets.mean import MeanLoop
from codesign.analysis.packets.nearest import has_bursts
from codesign.analysis.packets.period import PeriodMap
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
from codesign.model import SampledLoop

MAX_BURSTY_PACKETS = 8  # in a period; chosen, like the next, for an answer within seconds
MAX_UNKNOWNS = (
    300_000  # with the first tables of a uniform jitter; finer ones may take 4 times that
)
_RTOL = 1e-10
_POWER_STEPS = 64  # chosen: together they cost as much as twenty steps of GMRES


class BurstModel:
    """X_j is the second moment of s where the packets about to be drawn are lost in pattern j.

        X_j = sum_i chain_ij (A_i X_i A_i' + B (spread_i * C X_i C') B' + share_i V_i)

    GMRES solves it, preconditioned by the same equation with the mean A and no surprises. The
    patterns double with each packet of a link with bursts. Raises TooLargeError if they are too
    many. `shrink` multiplies the second moments in each period, and `step` replaces the
    loop's own map.
    """

    def __init__(
        self,
        sampled: SampledLoop,
        *,
        table: JitterCells | None = None,
        shrink: float = 1.0,
        step: PeriodMap | None = None,
    ) -> None:
        self._shrink = shrink
        self.map = step = step or PeriodMap(sampled, table or JitterCells())
        bursty = {k: r.channel for k, r in enumerate(sampled.routes) if has_bursts(r.channel)}
        packets = [(k, t) for k, c in bursty.items() for t in range(0, sampled.ticks, c.every)]
        self.patterns = count = 2 ** min(len(packets), MAX_BURSTY_PACKETS)
        self.unknowns = count * max(step.size, len(step.chances)) ** 2
        if len(packets) > MAX_BURSTY_PACKETS or self.unknowns > 4 * MAX_UNKNOWNS:
            raise TooLargeError(f"bursts on {len(bursty)} links are too many for exact moments")
        lost = np.arange(count)[:, None] >> np.arange(len(packets)) & 1
        self._chain, self._shares = np.ones((count, count)), np.ones(count)
        chances = np.tile(step.chances, (count, 1))
        for bit, (link, tick) in enumerate(packets):
            channel, own = bursty[link], lost[:, bit]
            after = np.array([[1 - p, p] for p in channel.loss_after])
            if tick:
                self._chain *= after[lost[:, bit - 1], own]
                self._shares *= after[lost[:, bit - 1], own]
            else:  # it follows the link's last packet of the period before
                self._chain *= after[lost[:, bit + sampled.ticks // channel.every - 1, None], own]
                self._shares *= np.where(own, channel.loss, 1 - channel.loss)
            draws = [d for d, (links, at) in step.law.needs.items() if at == tick and link in links]
            chances[:, np.isin(step.law.draws, draws)] *= (1 - own[:, None]) / (1 - channel.loss)
        chances = np.minimum(chances, 1.0)
        self._spread = np.array([step.spread(row) for row in chances])
        self._shift = chances - step.chances
        self._memory = max((abs(np.ptp(c.loss_after)) for c in bursty.values()), default=0.0)
        # In a pattern v = shift d + a surprise of its own, which is the v from here on.
        self._depth, outer = (sampled.ticks - 1) * bool(step.D.any()), step.sensors.stop
        self._d, self._B = step.d[None], step.B[None]
        if self._depth:
            self._d = np.linalg.solve(np.eye(len(step.D)) - step.D * self._shift[:, None], self._d)
        means = step.B @ (self._shift[..., None] * self._d)
        self._A, self._B_noise = (
            step.A + means[..., : step.size],
            step.B_noise + means[..., step.sensors],
        )
        if self._depth:
            self._B = step.B + means[..., outer:]

    def _shrunk(self, shrink: float) -> "BurstModel":
        return BurstModel(self.map.sampled, shrink=shrink, step=self.map.decoupled or self.map)

    @cached_property
    def _decoupled(self) -> "BurstModel | None":
        return None if self.map.decoupled is None else self._shrunk(self._shrink)

    def _surprises(self, known: Matrix) -> Matrix:
        """Their covariance in each pattern, if that of s, or of [s; e], is `known`."""
        C, D = self._d[..., : known.shape[-1]], self._d[..., self.map.sensors.stop :]
        surprises = direct = self._spread * (C @ known @ C.mT)
        for _ in range(self._depth):
            surprises = direct + self._spread * (D @ surprises @ D.mT)
        return surprises

    @cached_property
    def _powers(self) -> list[Matrix]:
        """Those of the mean loop, shrunk if it is unstable: with bursts that decides nothing."""
        A = math.sqrt(self._shrink) * self.map.A
        if (powers := decaying_powers(A)) is None:
            powers = decaying_powers(A / (1.01 * np.abs(np.linalg.eigvals(A)).max()))
        return powers or []

    def _preconditioned(self, X: Matrix) -> Matrix:
        chain = self._chain.T
        for k, power in enumerate(self._powers):
            if self._memory ** (2**k) < EPS**0.25:  # the chain has forgotten where it began
                total = X.sum(axis=0)
                rest: Matrix = summed(self._powers[k:], total) - total
                return X + self._shares[:, None, None] * rest
            X, chain = X + np.tensordot(chain, power @ X @ power.T, 1), chain @ chain
        return X

    def _stepped(self, X: Matrix) -> Matrix:
        moved = self._A @ X @ self._A.mT + self._B @ self._surprises(X) @ self._B.mT
        return np.tensordot(self._shrink * self._chain.T, moved, 1)

    @cached_property
    def _source(self) -> Matrix:
        step, noise = self.map, self._B_noise
        surprises = self._surprises(np.diag(np.arange(step.sensors.stop) >= step.size) * 1.0)
        V = step.V + noise @ noise.mT + self._B @ surprises @ self._B.mT
        return np.tensordot(self._chain.T * self._shares, V, 1)

    @cached_property
    def _units(self) -> Matrix:
        """The size of each entry of each X_j, so that GMRES weighs all states alike."""
        X = self._preconditioned(self._source)
        X = self._stepped(X + self._stepped(X)).sum(axis=0) + X.sum(axis=0)
        size = sizes_from(X.diagonal())
        return np.asarray(self._shares[:, None, None] * np.outer(size, size))

    def _solve(self, source: Matrix, error: float, restarts: int = 4) -> tuple[Matrix, float]:
        """Both X and the source are in `_units`."""
        units = self._units

        def remainder(y: Matrix) -> Matrix:
            X = self._preconditioned(y.reshape(units.shape) * units)
            return y - ((X - self._stepped(X)) / units).ravel()

        y, residual = fixed_point(remainder, source.ravel(), error, restarts=restarts)
        return self._preconditioned(y.reshape(units.shape) * units) / units, residual

    @cached_property
    def _certificate(self) -> tuple[Matrix, float]:
        return self._solve(np.broadcast_to(np.eye(self.map.size), self._A.shape), 0.5, restarts=1)

    @cached_property
    def verdict(self) -> bool | None:
        """As PacketModel's, by the same argument."""
        if not np.isfinite(self._A).all():
            return False
        if self._decoupled:
            return self._decoupled.verdict
        # GMRES stalls on many growing modes, so they are first shrunk until few are left.
        if self._shrink == 1 and (growth := self._growth()) > 1:
            shrunk = self._shrunk(growth**-0.75)
            if shrunk.verdict is False:
                return False
        X, residual = self._certificate
        return is_definite(X) if residual < 1 else None

    @property
    def slack(self) -> float:
        """As PacketModel's, but also small wherever the loop is slow."""
        if self._decoupled:
            return self._decoupled.slack
        identity = np.broadcast_to(np.eye(self.map.size), self._A.shape)
        X, residual = self._solve(identity, SLACK_ERROR, restarts=1)
        if residual < 1:
            return slack_of(X)
        return -math.inf if self.verdict is False else math.nan

    @property
    def mean(self) -> MeanLoop:
        patterns = [self.map.mean(shift) for shift in self._shift]
        return MeanLoop.jumping(patterns, self._chain, self._shares)

    @property
    def mean_matrix(self) -> Matrix:
        """A matrix with the multipliers of E[s; pattern j]."""
        size = self.patterns * self.map.size
        return np.reshape(
            np.einsum("ij,iab->jaib", self._chain, (self._decoupled or self)._A), (size, size)
        )

    @cached_property
    def abscissa(self) -> float:
        """As PacketModel's."""
        if not np.isfinite(self._A).all():
            return math.inf
        period, radius = self.map.period, np.abs(np.linalg.eigvals(self.mean_matrix)).max()

        def stable(discount: float) -> bool:
            shrink = math.exp(min(-2 * discount * period, 400.0))
            return bool(self._shrunk(shrink).verdict)

        low = math.log(max(radius, EPS)) / period
        bounds = (low, 0.0) if self.verdict else (max(low, 0.0), math.inf)
        return least_discount(stable, *bounds, EPS**0.5 / period)

    def _growth(self) -> float:
        """A rough spectral radius, by the power method."""
        X: Matrix = self._units * np.eye(self.map.size)
        logarithm = 0.0
        for step in range(2 * _POWER_STEPS):
            X = self._stepped(X)
            if not 0 < (size := float(np.linalg.norm(X / self._units))) < math.inf:
                return 0.0
            X, logarithm = X / size, logarithm + math.log(size) * (step >= _POWER_STEPS)
        return math.exp(logarithm / _POWER_STEPS)

    def _cost(self, X: Matrix, noise: float) -> float:
        step, outer, total = self.map, self.map.sensors.stop, 0.0
        known = noise * self._shares[:, None, None] * np.eye(outer)
        known[:, : step.size, : step.size] = X * self._units
        for k, surprises in enumerate(self._surprises(known)):
            whole = np.eye(len(step.W))
            whole[outer:] += self._shift[k, :, None] * self._d[k % len(self._d)]
            total += float(np.vdot(step.W @ whole, whole @ block_diag(known[k], surprises)))
        return (total + noise * step.noise_cost) / step.period

    @cached_property
    def _solution(self) -> tuple[Matrix, float]:
        source = self._source / self._units
        return self._solve(source, _RTOL * float(np.linalg.norm(source)))

    @cached_property
    def J(self) -> float:
        return self._cost(self._solution[0], 1.0) if self.verdict else math.inf

    @property
    def J_error(self) -> float:
        """The residual lies between two multiples of the certificate's source, and so does J."""
        if not self.verdict:
            return math.inf
        (X, residual), (bound, slack) = self._solution, self._certificate
        if not slack < 1:
            return math.inf
        residual += 16 * EPS * float(np.abs(X).max())
        return residual * abs(self._cost(bound, 0.0)) / (1 - slack) + 16 * EPS * abs(self.J)
