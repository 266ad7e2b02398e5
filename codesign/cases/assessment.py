"""All that can be asked of one controller at one operating point, worked out on first use."""

import math

import numpy as np

from codesign.analysis import (
    AllInputs,
    Damping,
    DiskMargin,
    DisturbanceGain,
    EachInput,
    GainInterval,
    Line,
    LinkOutages,
    Peak,
    PreparedLoop,
    Spectrum,
    Stability,
    StableInterval,
    Sweep,
    TrueCost,
    all_margins,
    cost_of,
    default_band,
    find_spectrum,
    gain_interval,
    least_damped,
    local_peaks,
    scale_margin,
)
from codesign.base import Matrix, cached_property
from codesign.cases.modes import Mode
from codesign.model import Controller, Label, Problem

_MODES = 6  # chosen: the least damped modes that are listed
_RANKING_RTOL = 1e-3  # chosen, for the J of outages that are only compared


def damping_band(problem: Problem, controller: Controller | None = None) -> float:
    """`damping_below` or, by default, a band from the plant's modes and the longest delay."""
    if problem.requirements.damping_below is not None:
        return problem.requirements.damping_below
    loop = problem.loop if controller is None else problem.close(controller)
    return default_band(np.linalg.eigvals(loop.plant.A) + 0j, loop.longest)


class Assessment:
    """The true delayed loop, without packets. But for `damping`, margins need it to be `stable`.

    The caller sets the number of BLAS threads.
    """

    def __init__(self, problem: Problem, controller: Controller | None = None) -> None:
        self.problem, self.controller = problem, controller or problem.controller
        self.loop = problem.loop if controller is None else problem.close(controller)
        self.model_costs: dict[tuple[str, int], float] = {}  # kept by `model_cost`
        self._without: dict[int, bool | None] = {}
        self._scales: dict[float, StableInterval] = {}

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

    @cached_property
    def cost(self) -> TrueCost:
        return cost_of(self.prepared, self.spectrum)

    @cached_property
    def delay_margins(self) -> list[StableInterval]:
        """The stable intervals of a factor on every delay, of tau_d, and of tau_c."""
        return all_margins(self.loop, (self.prepared, self.spectrum))

    def delay_scale(self, search_to: float) -> StableInterval:
        """The first of those. Unless they are known, the search may stop at that factor."""
        if "delay_margins" in vars(self):
            return self.delay_margins[0]
        if search_to not in self._scales:
            self._scales[search_to] = scale_margin(
                self.loop, (self.prepared, self.spectrum), search_to=search_to
            )
        return self._scales[search_to]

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
    def gain(self) -> GainInterval:
        return gain_interval(self.axis)

    @cached_property
    def mu(self) -> AllInputs:
        return AllInputs(self.axis)

    @cached_property
    def disk(self) -> DiskMargin:
        """The disk margin of all inputs at once."""
        return self.mu.margin()

    @cached_property
    def input_disks(self) -> list[DiskMargin]:
        return EachInput(self.axis).margins()

    def disk_curve(self) -> tuple[Matrix, Matrix]:
        """Frequencies, and a lower bound on the disk margin of all inputs at each."""
        return self.mu.curve()

    def disk_peaks(self, share: float = 0.5, most: int = 8) -> list[tuple[Peak, Matrix]]:
        """The local peaks of mu down to that share of the highest, each with its scaling D."""
        return self.mu.peaks(share, most)

    @cached_property
    def disturbance_gain(self) -> DisturbanceGain:
        return DisturbanceGain(self.axis)

    @cached_property
    def hinf(self) -> Peak:
        return self.disturbance_gain.norm()

    def hinf_peaks(self, share: float = 0.5, most: int = 8) -> list[Peak]:
        return local_peaks(self.disturbance_gain, self.hinf, share, most)

    @cached_property
    def band(self) -> float:
        return damping_band(self.problem, self.controller)

    def least_damped(self, count: int, enough: float = 1.0) -> Damping:
        """So many roots in the band. The proof that none was missed stops at the ratio `enough`."""
        if (
            "damping" in vars(self)
            and count == 1
            and self.damping.proved >= min(enough, self.damping.least)
        ):
            return self.damping
        decay = self._decay if self.stable else math.nan
        return least_damped(self._sweep, self.band, decay, count, enough)

    @cached_property
    def damping(self) -> Damping:
        return self.least_damped(_MODES)

    def modes(self, damping: Damping | None = None) -> tuple[Mode, ...]:
        return tuple(Mode.of(root, self.problem) for root in (damping or self.damping).roots)

    @cached_property
    def links(self) -> list[tuple[Label, Label]]:
        """The SDN links in use, each from a node and to a node."""
        network = self.problem.network
        used = np.argwhere(network.links(self.controller.K)).tolist()
        return [(network.nodes[j], network.nodes[i]) for i, j in used if i != j]

    @cached_property
    def outages(self) -> LinkOutages:
        return LinkOutages(self.problem, self.controller, self.axis)

    def without_link(self, index: int) -> "Assessment":
        """A fresh assessment with that one of `links` out."""
        network = self.problem.network
        source, target = map(network.nodes.index, self.links[index])
        out = np.outer(network.input_index == target, network.signal_index == source)
        return Assessment(self.problem, self.controller._replace(K=self.controller.K * ~out))

    def survives(self, index: int) -> bool | None:
        """Whether the loop is stable with that link out. It is analysed afresh only if need be."""
        if self.stable and not math.isnan(quick := self.outages.stable[index]):
            return bool(quick)
        if index not in self._without:
            self._without[index] = self.without_link(index).stable
        return self._without[index]

    @cached_property
    def dearest_link(self) -> int | None:
        """Of the links whose loss is survived, the one that costs most or is too hard to price."""
        J = np.nan_to_num(self.outages.costs(self.cost, _RANKING_RTOL)[0], nan=math.inf)
        return next(filter(self.survives, np.argsort(-J, kind="stable").tolist()), None)

    @cached_property
    def without_sdn(self) -> "Assessment":
        local = self.controller._replace(K=self.controller.K * self.problem.network.local)
        return Assessment(self.problem, local) if self.links else self

    @cached_property
    def survives_without_sdn(self) -> bool | None:
        if self.stable and self.links:
            quick = self.outages.stable_without_sdn(self.without_sdn.loop)
            if not math.isnan(quick):
                return bool(quick)
        return self.without_sdn.stable
