"""What a report shows of a loop beyond the result itself, each part worked out on first use.

The views do no numerics. Whatever a result does not hold, they ask for here.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from codesign.analysis import MomentModel, cost_curves
from codesign.answers import (
    Margins,
    Roots,
    StabilityMap,
    limits_in_words,
    rightmost_roots,
    stability_map,
)
from codesign.base import (
    ComplexArray,
    Matrix,
    blas_threads_for,
    cached_property,
    worth_a_second_core,
)
from codesign.cases import Basis, CaseTable, Mode, leaves_out
from codesign.model import Problem
from simulate import SamplePath, sample_path
from validate.stressing import Stress, survey
from validate.workers import elsewhere

_ROOTS_SHOWN = 12  # chosen
_MODES_DRAWN = 16  # at [plant], chosen


class PacketCurves(NamedTuple):
    """Rows of [period, J] and of [loss, J] up to their limits. `said` puts the limits in words."""

    by_period: Matrix
    by_loss: Matrix
    period_high: float
    loss_high: float
    said: str


class Evidence:
    """It builds on the result's `margins` and `table`, if it has them. Points are keyed by name."""

    def __init__(
        self, problem: Problem, margins: Margins | None = None, table: CaseTable | None = None
    ) -> None:
        self.problem, self.margins, self._table = problem, margins, table or CaseTable(problem)

    @cached_property
    def roots(self) -> Roots:
        return rightmost_roots(self.problem, count=_ROOTS_SHOWN)

    def start_stability_map(self, margins: Margins) -> Callable[[], StabilityMap]:
        """A function that waits for the map, which a second core may work out meanwhile."""
        work = partial(stability_map, self.problem.loop, margins)
        return elsewhere(work) if worth_a_second_core(self.problem.loop.plant.n) else cache(work)

    def sample_path(self, seed: int) -> SamplePath:
        return sample_path(self.problem, seed=seed)

    @property
    def stable_everywhere(self) -> bool:
        return all(case.stable for case in self._table.cases.values())

    @cached_property
    def survey(self) -> Stress:
        return survey(self._table)

    @cached_property
    def disk_curves(self) -> dict[str | None, tuple[Matrix, Matrix]]:
        """Frequencies, and the disk margin at each, for every point that is stable."""
        with blas_threads_for(self.problem.plant.n):
            points = self._table.cases.items()
            return {
                point: case.model.disk_curve() for point, case in points if case.stable_by_analysis
            }

    @cached_property
    def modes(self) -> dict[str | None, tuple[Mode, ...]]:
        """The least damped in the band, at each point that is not too large to examine."""
        with blas_threads_for(self.problem.plant.n):
            return {
                point: case.modes(
                    case.model.least_damped(case.band, _MODES_DRAWN) if point is None else None
                )
                for point, case in self._table.cases.items()
                if not case.too_large
            }

    @property
    def band(self) -> float:
        return self._table.nominal.band

    @cached_property
    def open_loop_modes(self) -> ComplexArray:
        """The plant's own, in the band."""
        with blas_threads_for(self.problem.plant.n):
            poles = np.linalg.eigvals(self._table.nominal.continuous.plant.A) + 0j
        swings = poles.imag > 1e-6 * np.abs(poles).max()
        return np.asarray(poles[swings & (poles.imag <= self.band)])

    @property
    def basis(self) -> Basis:
        """That of stability and J at [plant]."""
        return Basis.SIMULATED if self._table.nominal.simulated else self._table.nominal.basis

    @property
    def stand_in(self) -> str:
        """The sentence that says what the margins and the curves leave out, if anything."""
        return leaves_out(self._table.margins_left_out)

    @cached_property
    def packet_curves(self) -> PacketCurves:
        case = self._table.nominal
        assert isinstance(case.model, MomentModel)
        if (margins := self.margins) is None:
            (period, loss, _), said = case.model.limits(), limits_in_words(case)
        else:
            period, loss, said = margins.period_high, margins.loss_high, margins.of_packets
        by_period, by_loss = cost_curves(case.sampled_loop, period, loss)
        return PacketCurves(by_period, by_loss, period, loss, said)
