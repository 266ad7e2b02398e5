"""A trial over packets: exact moments for J, and the mean loop for roots and responses."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from codesign.analysis import Steering
from codesign.base import ComplexArray, Indices, Mask, Matrix, cached_property
from codesign.model import OpenLoop, Packets, SampledLoop, sample_loop
from codesign.synthesis.direct.terms.trial import Figures, ModelCost, Scaling, Trial

# Chosen: the level of a response stays this factor above the gain within one period.
_LEVEL_ROOM = 1.1


@dataclass(frozen=True, eq=False)
class SampledTrial(Trial):
    """`taps` are per link. Unless the delays are `moving`, their slopes are left at 0."""

    packets: Packets
    moving: bool
    plain: OpenLoop  # without regularisation
    _numbers: dict[complex, int] = field(default_factory=dict, init=False)

    def _sampled(self, open_loop: OpenLoop) -> SampledLoop:
        controller = self.candidate._replace(K=self.variant.gain * self.candidate.K)
        sampled = sample_loop(open_loop, controller, self.packets, self.taps)
        sampled = sampled.without(self.lost) if self.variant.lost else sampled
        return sampled if self.variant.stretch == 1 else sampled.stretched(self.variant.stretch)

    @cached_property
    def steering(self) -> Steering:
        return Steering(self._sampled(self.open_loop), delays=self.moving)

    @cached_property
    def unregularised(self) -> Steering:
        return Steering(self._sampled(self.plain), delays=self.moving)

    def _cost(self, discount: float) -> ModelCost:
        model = self.steering.model.discounted(discount)
        return ModelCost(model, lambda: self.carried(self.steering.cost_slope(model)))

    def guesses(self, band: float = np.inf, below: float = 1.0) -> ComplexArray:
        roots, numbers = self.steering.roots(band, below)
        self._numbers.update(zip(roots.tolist(), numbers.tolist(), strict=True))
        return roots

    def roots_near(self, guesses: ComplexArray) -> Figures:
        if not self._numbers.keys() >= set(guesses.tolist()):
            roots = self.guesses()
            if not len(roots):
                return Figures(np.full(len(guesses), -np.inf + 0j), np.zeros)
            guesses = roots[np.abs(guesses[:, None] - roots).argmin(axis=1)]
        numbers = np.array([self._numbers[root] for root in guesses.tolist()])
        return Figures(guesses, lambda at: self.carried(self.steering.root_slopes(numbers[at])))

    def frequencies(self, spacing: float) -> Matrix:
        return self.steering.frequencies(spacing)

    def disk(self, omega: Matrix, scaling: Scaling) -> "_Disk":
        owners = self.steering.mean.owners
        return _Disk(omega, scaling(self.steering.disk_matrices(omega), owners), owners)

    def disturbance(self, omega: Matrix, limit: float) -> "_Disturbance":
        level = limit
        while np.isinf(self.unregularised.disturbance_gains(omega[:1], level / _LEVEL_ROOM)).any():
            level *= _LEVEL_ROOM
        return _Disturbance(omega, np.full(len(omega), level))


@dataclass(frozen=True, eq=False)
class _Lifted:
    """`held` has a row for each frequency."""

    omega: Matrix
    held: Matrix

    def at(self, chosen: Indices | Mask) -> Self:
        return replace(self, omega=self.omega[chosen], held=self.held[chosen])

    def joined(self, other: Self) -> Self:
        held = np.concatenate([self.held, other.held])
        return replace(self, omega=np.append(self.omega, other.omega), held=held)

    def gains(self, trial: SampledTrial) -> Matrix:
        raise NotImplementedError

    def slopes(self, trial: SampledTrial, ranks: Indices) -> Matrix:
        raise NotImplementedError

    def heights(self, trial: SampledTrial, floor: float) -> Matrix:
        return self.gains(trial)[:, 0]

    def above(self, trial: SampledTrial, floor: float) -> Figures:
        gains = self.gains(trial)
        row, rank = np.nonzero(gains > floor)
        return Figures(
            gains[row, rank],
            lambda at: trial.carried(self.at(row[at]).slopes(trial, rank[at])),
        )


@dataclass(frozen=True, eq=False)
class _Disk(_Lifted):
    """It holds log D for the stretches that the inputs, their `owners`, had at the last refit."""

    owners: Indices

    @property
    def logs(self) -> Matrix:
        return self.held

    def _scaling(self, owners: Indices) -> Matrix:
        """Stretches merge and part as the delays move, and then each input has one scale."""
        if np.array_equal(owners, self.owners):
            return self.held
        same = self.owners[:, None] == owners
        return np.asarray(self.held @ same / np.maximum(same.sum(axis=0), 1))

    def gains(self, trial: SampledTrial) -> Matrix:
        return trial.steering.disk_gains(self.omega, self._scaling)

    def slopes(self, trial: SampledTrial, ranks: Indices) -> Matrix:
        return trial.steering.disk_slopes(self.omega, self._scaling, ranks)


@dataclass(frozen=True, eq=False)
class _Disturbance(_Lifted):
    """It holds the level at which its gains are exact."""

    def gains(self, trial: SampledTrial) -> Matrix:
        return trial.unregularised.disturbance_gains(self.omega, float(self.held.max()))

    def slopes(self, trial: SampledTrial, ranks: Indices) -> Matrix:
        return trial.unregularised.disturbance_slopes(self.omega, float(self.held.max()), ranks)
