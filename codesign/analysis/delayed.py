"""The model of a loop with constant delays. Each figure is worked out on first use."""

import math

import numpy as np

from codesign.analysis.cost import DEFAULT_RTOL, TrueCost, cost_of, model_cost_by_sweep
from codesign.analysis.frequency import Line, Peak, Sweep
from codesign.analysis.margins import (
    AllInputs,
    Damping,
    DelayMargins,
    DiskMargin,
    DisturbanceGain,
    EachInput,
    GainInterval,
    StableInterval,
    gain_interval,
    least_damped,
)
from codesign.analysis.models import ChebyshevModel, PadeModel
from codesign.analysis.stability import PreparedLoop, Spectrum, Stability, find_spectrum
from codesign.base import Matrix, blas_threads_for, cached_property
from codesign.model import Loop


def finite_model(loop: Loop, model: str, order: int) -> ChebyshevModel | PadeModel:
    """The Chebyshev model on `order` points, or the Pade cascade of that order."""
    with blas_threads_for(loop.plant.n + loop.plant.m * order):
        return ChebyshevModel(loop, order) if model == "chebyshev" else PadeModel(loop, order)


class DelayModel:
    """The twin of MomentModel. But for the damping, its margins need the loop to be `stable`.

    With `against` or `search_to`, a figure is only as exact as it takes to tell on which side of
    that value it lies. `left_out` names the keys that `loop` does not follow.
    The caller sets the number of BLAS threads.
    """

    def __init__(self, loop: Loop, left_out: tuple[str, ...] = ()) -> None:
        self.loop, self.left_out, self.margins_left_out = loop, left_out, left_out
        self._costs: dict[float, TrueCost] = {}
        self._finite_costs: dict[tuple[str, int], float] = {}

    @cached_property
    def prepared(self) -> PreparedLoop:
        return PreparedLoop(self.loop)

    @cached_property
    def spectrum(self) -> Spectrum:
        return find_spectrum(self.prepared)

    @property
    def stable(self) -> bool | None:
        """None if it could be neither proved nor disproved."""
        stability = self.spectrum.stability
        return None if stability is Stability.UNDECIDED else stability is Stability.STABLE

    def growth_rate(self) -> tuple[float, float]:
        return self.spectrum.abscissa, self.spectrum.abscissa_error

    def true_cost(self, rtol: float = DEFAULT_RTOL) -> TrueCost:
        if rtol not in self._costs:
            self._costs[rtol] = cost_of(self.prepared, self.spectrum, rtol)
        return self._costs[rtol]

    def cost(self, rtol: float = DEFAULT_RTOL) -> tuple[float, float]:
        cost = self.true_cost(rtol)
        return cost.J, cost.J_error

    def finite_cost(self, model: str, order: int) -> float:
        """The J of `finite_model`, which is infinite if that model is unstable."""
        if (J := self._finite_costs.get((model, order))) is None:
            plant = self.loop.plant
            with blas_threads_for(plant.n):
                J = model_cost_by_sweep(self.loop, self.prepared, model, order)
            if J is None:
                with blas_threads_for(plant.n + plant.m * order):
                    finite = finite_model(self.loop, model, order)
                    J = finite.refined_cost()[0] if finite.stable else math.inf
            J = self._finite_costs[model, order] = float(J)
        return J

    @cached_property
    def _delays(self) -> DelayMargins:
        return DelayMargins(self.loop, (self.prepared, self.spectrum))

    @cached_property
    def _scale(self) -> StableInterval:
        return self._delays.scale()

    def delay_scale(self, search_to: float = math.inf) -> StableInterval:
        return self._scale if search_to == math.inf else self._delays.scale(search_to)

    def delay_margins(self) -> list[StableInterval]:
        """The stable intervals of a factor on every delay, of tau_d, and of tau_c."""
        return [self._scale, self._delays.tau_d(), self._delays.tau_c()]

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self.prepared, self.loop)

    @property
    def _decay(self) -> float:
        """A rate that every root is proved to exceed, or nearly; 1 for a loop with no root."""
        spectrum = self.spectrum
        if not spectrum.roots:
            return 1.0
        rate = -spectrum.abscissa
        return rate if spectrum.complete else max(-spectrum.line, 1e-6 * rate)

    @cached_property
    def axis(self) -> Line:
        roots = np.array([root.s for root in self.spectrum.roots], dtype=complex)
        return Line(self._sweep, 0.0, self._decay, roots)

    @cached_property
    def _gain(self) -> GainInterval:
        return gain_interval(self.axis)

    def gain_interval(self, search_to: float = math.inf) -> GainInterval:
        return self._gain

    @cached_property
    def _mu(self) -> AllInputs:
        return AllInputs(self.axis)

    def disk(self, against: float | None = None) -> DiskMargin:
        """The disk margin of all inputs at once."""
        return self._mu.margin(against)

    def input_disks(self) -> list[DiskMargin]:
        return EachInput(self.axis).margins()

    def disk_curve(self) -> tuple[Matrix, Matrix]:
        """Frequencies, and a lower bound on the disk margin of all inputs at each."""
        return self._mu.curve()

    def hinf(self, against: float | None = None) -> Peak:
        return DisturbanceGain(self.axis).norm(against=against)

    def least_damped(self, band: float, count: int, enough: float = 1.0) -> Damping:
        """So many roots in the band. The proof that none was missed stops at the ratio `enough`."""
        decay = self._decay if self.stable else math.nan
        return least_damped(self._sweep, band, decay, count, enough)
