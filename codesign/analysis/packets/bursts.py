"""Mean-square stability and J when losses come in runs: a Markov jump linear system."""

import math

import numpy as np

from codesign.analysis.packets.mean import MeanLoop
from codesign.analysis.packets.nearest import has_bursts
from codesign.analysis.packets.period import PeriodMap, TooLargeError
from codesign.analysis.packets.schedules import JitterCells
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

MAX_BURSTY_LINKS = 8  # chosen, like the next, for an answer within seconds
MAX_UNKNOWNS = (
    300_000  # with the first tables of a uniform jitter; finer ones may take 4 times that
)
_RTOL = 1e-10
_POWER_STEPS = 64  # chosen: together they cost as much as twenty steps of GMRES


class BurstModel:
    """X_j is the second moment of s where the packets about to be drawn are lost in pattern j.

        X_j = sum_i chain_ij (A_i X_i A_i' + B (spread_i * C X_i C') B' + share_i V_i)

    GMRES solves it, preconditioned by the same equation with the mean A and no surprises. The
    patterns double with each link that has bursts. Raises TooLargeError if they are too many.
    `shrink` multiplies the second moments in each period.
    """

    def __init__(
        self, sampled: SampledLoop, *, table: JitterCells | None = None, shrink: float = 1.0
    ) -> None:
        channels = [sampled.packets.channel(remote) for remote in sampled.link_remote]
        bursty = {link: channel for link, channel in enumerate(channels) if has_bursts(channel)}
        self._table, self._shrink = table, shrink
        self.map = step = PeriodMap(sampled, table or JitterCells())
        self.patterns = count = 2 ** len(bursty)
        self.unknowns = count * max(step.size, len(step.chances)) ** 2
        if len(bursty) > MAX_BURSTY_LINKS or self.unknowns > 4 * MAX_UNKNOWNS:
            raise TooLargeError(f"bursts on {len(bursty)} links are too many for exact moments")
        self._chain: Matrix = np.ones((1, 1))
        self._shares, chances = np.ones(count), np.tile(step.chances, (count, 1))
        for bit, (link, channel) in enumerate(reversed(bursty.items())):
            self._chain = np.kron([[1 - p, p] for p in channel.loss_after], self._chain)
            lost = np.arange(count) >> bit & 1
            self._shares *= np.where(lost, channel.loss, 1 - channel.loss)
            chances[:, step.links == link] *= (1 - lost[:, None]) / (1 - channel.loss)
        self._spread = np.array([step.spread(row) for row in chances])
        self._shift = chances - step.chances
        self._A = step.A + step.B @ (self._shift[..., None] * step.C)
        self._memory = max((abs(np.ptp(c.loss_after)) for c in bursty.values()), default=0.0)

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
        B, C = self.map.B, self.map.C
        moved = self._A @ X @ self._A.mT + B @ (self._spread * (C @ X @ C.T)) @ B.T
        return np.tensordot(self._shrink * self._chain.T, moved, 1)

    @cached_property
    def _source(self) -> Matrix:
        step = self.map
        noise = step.B_noise + step.B @ (self._shift[..., None] * step.C_noise)
        surprises = self._spread * (step.C_noise @ step.C_noise.T)
        V = step.V + noise @ noise.mT + step.B @ surprises @ step.B.T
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
        # GMRES stalls on many growing modes, so they are first shrunk until few are left.
        if self._shrink == 1 and (growth := self._growth()) > 1:
            shrunk = BurstModel(self.map.sampled, table=self._table, shrink=growth**-0.75)
            if shrunk.verdict is False:
                return False
        X, residual = self._certificate
        return is_definite(X) if residual < 1 else None

    @property
    def slack(self) -> float:
        """As PacketModel's, but also small wherever the loop is slow."""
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
        """The map of E[s; pattern j] over a period."""
        return np.einsum("ij,iab->jaib", self._chain, self._A).reshape(2 * [self._A[:, 0].size])

    @cached_property
    def abscissa(self) -> float:
        """As PacketModel's."""
        if not np.isfinite(self._A).all():
            return math.inf
        period, radius = self.map.period, np.abs(np.linalg.eigvals(self.mean_matrix)).max()

        def stable(discount: float) -> bool:
            shrink = math.exp(min(-2 * discount * period, 400.0))
            return bool(BurstModel(self.map.sampled, table=self._table, shrink=shrink).verdict)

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
        step, outer = self.map, self.map.sensors.stop
        D, unit, total = np.hstack([step.C, step.C_noise]), np.eye(outer), 0.0
        for moments, share, shift, spread in zip(
            X * self._units, self._shares, self._shift, self._spread, strict=True
        ):
            known = noise * share * unit
            known[: step.size, : step.size] = moments
            mean = np.vstack([unit, shift[:, None] * D])
            total += float(np.vdot(step.W @ mean, mean @ known))
            total += float(np.vdot(step.W[outer:, outer:], spread * (D @ known @ D.T)))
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
        residual += 16 * EPS * float(np.abs(X).max())
        return residual * abs(self._cost(bound, 0.0)) / (1 - slack) + 16 * EPS * abs(self.J)
