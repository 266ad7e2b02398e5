"""One loop to be judged: a plant at a point, a controller, its network, and perhaps an outage."""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from codesign.analysis import (
    DEFAULT_RTOL,
    Damping,
    DelayModel,
    DiskMargin,
    GainInterval,
    LinkOutages,
    MomentModel,
    Peak,
    StableInterval,
    default_band,
    runaway_rate,
)
from codesign.base import Mask, Matrix, cached_property
from codesign.cases.modes import Mode
from codesign.cases.quantity import Basis, Quantity
from codesign.model import (
    Controller,
    Label,
    Loop,
    Network,
    OpenLoop,
    Problem,
    SampledLoop,
    Scenario,
)

# All chosen.
_MODES = 6  # the least damped modes that are listed
ROUGH_RTOL = 1e-3  # of a J that is only compared with another
_LARGEST_RANKED = 60  # states, up to which a J is worked out afresh for each link's outage


class Outage(NamedTuple):
    """The SDN link from one node to another is out or, with no `link`, all of them are."""

    link: tuple[Label, Label] | None = None

    @property
    def kind(self) -> str:
        """As `survive` names it."""
        return "sdn" if self.link is None else "any_link"

    @property
    def name(self) -> str:
        return "all SDN links" if self.link is None else "from {} to {}".format(*self.link)

    @property
    def phrase(self) -> str:
        return "without the SDN" if self.link is None else f"without the link {self.name}"

    def lost(self, network: Network) -> Mask:
        """The link pattern of what is out."""
        own = np.eye(len(network.nodes), dtype=bool)
        if self.link is None:
            return ~own
        source, target = map(network.nodes.index, self.link)
        return np.outer(own[target], own[source])


SDN_OUT = Outage()


class Perturbation(NamedTuple):
    """Factors on the controller's output and on the links' delays."""

    gain: float = 1.0
    delays: float = 1.0


_UNPERTURBED = Perturbation()


class Witness(Protocol):
    """Simulation, which `validate` supplies for what no exact model can answer."""

    def stability(self, case: "Case") -> Quantity: ...

    def cost(self, case: "Case") -> Quantity: ...

    def response(self, case: "Case", scenario: Scenario, figure: str, aim: float) -> Quantity:
        """It may be refined until it is clear of `aim`, unless that is NaN."""


class Case:
    """The loop that runs. Each figure is worked out on first use, by the `model` that fits it.

    `point` is None for [plant]. Where the model is only a stand-in, a `witness` answers for
    stability and J. The caller sets the number of BLAS threads.
    """

    def __init__(
        self,
        problem: Problem,
        controller: Controller | None = None,
        *,
        point: str | None = None,
        outage: Outage | None = None,
        factors: Perturbation = _UNPERTURBED,
        witness: Witness | None = None,
    ) -> None:
        self.problem, self.controller = problem, controller or problem.controller
        self.point, self.outage, self.factors, self.witness = point, outage, factors, witness
        self._other = controller
        self._survived: dict[Outage, bool | None] = {}

    @property
    def as_posed(self) -> bool:
        """Whether this is the problem's own loop, whole and unperturbed."""
        return self._other is None and self.outage is None and self.factors == _UNPERTURBED

    @cached_property
    def model(self) -> DelayModel | MomentModel:
        if self.sampled:
            return MomentModel(self.sampled_loop)
        return DelayModel(self.loop, left_out=("u_max",) * self.limited)

    @property
    def sampled(self) -> bool:
        return self.problem.packets is not None

    @cached_property
    def sampled_loop(self) -> SampledLoop:
        loop = self.problem.sampled(self.controller)
        if self.factors != _UNPERTURBED:
            loop = loop.amplified(self.factors.gain).stretched(self.factors.delays)
        return loop if self.outage is None else loop.without(self.outage.lost(self.problem.network))

    @cached_property
    def loop(self) -> Loop:
        """With constant delays. Raises InputError for a controller that exists only as steps."""
        if self.as_posed:
            return self.problem.loop
        K, network = self.controller.K, self.problem.network
        K = K if self.outage is None else K * ~network.entries(self.outage.lost(network))
        loop = self.problem.close(self.controller._replace(K=K))
        if self.factors != _UNPERTURBED:
            loop = loop.amplified(self.factors.gain).stretched(self.factors.delays)
        return loop

    @property
    def continuous(self) -> OpenLoop:
        """The plant, with all of the controller that runs in continuous time."""
        return self.sampled_loop.front if self.sampled else self.problem.open_loop

    @property
    def size(self) -> int:
        """The number of states, as a measure of the work."""
        return self.problem.open_loop.plant.n

    @cached_property
    def link_delays(self) -> Matrix:
        """Those in use, without any dead time."""
        if self.sampled:
            return np.array([route.delay for route in self.sampled_loop.built])
        return self.loop.link_delays

    @cached_property
    def ideal(self) -> "Case | None":
        """With constant delays and no packets. It may be this case, and None if it is discrete."""
        if not self.sampled:
            return self
        if not self.problem.has_ideal:
            return None
        return Case(self.problem.ideal, self._other, point=self.point, outage=self.outage)

    @property
    def delay_model(self) -> DelayModel:
        """The model of the ideal case. Raises InputError if there is none."""
        self.problem.open_loop.require_ideal()
        model = self.ideal and self.ideal.model
        assert isinstance(model, DelayModel)
        return model

    @property
    def basis(self) -> Basis:
        """That of the model's stability and J."""
        return Basis.STAND_IN if self.model.left_out else Basis.EXACT

    @property
    def too_large(self) -> bool:
        """Whether its packets are too many for any exact model."""
        model = self.model
        return isinstance(model, MomentModel) and model.stable is None and model.too_large

    @property
    def limited(self) -> bool:
        return self.problem.u_max is not None

    @cached_property
    def runaway(self) -> float:
        """The growth rate of a mode that limited inputs cannot hold under noise, or 0."""
        return runaway_rate(self.continuous) if self.limited else 0.0

    @property
    def stable_by_analysis(self) -> bool | None:
        """Over packets it is in mean square. None if it could be neither proved nor disproved.

        A stand-in's instability proves nothing, unless it lacks only the limits on the inputs,
        which small motions do not reach.
        """
        if self.runaway:
            return False
        stable = self.model.stable
        return None if not stable and set(self.model.left_out) - {"u_max"} else stable

    @property
    def simulated(self) -> bool:
        """Whether stability and J are the witness's."""
        if self.witness is None or not self.sampled or self.stable_by_analysis is False:
            return False
        return bool(self.model.left_out) or self.model.stable is None

    @property
    def stable(self) -> bool | None:
        return self.stability.holds(0.0, upper=True) if self.simulated else self.stable_by_analysis

    @cached_property
    def stability(self) -> Quantity:
        """The growth rate of the slowest motion, or of its root mean square."""
        if self.witness and self.simulated:
            return self.witness.stability(self)
        if self.runaway:
            return Quantity.signed(self.runaway, 0.0, False)
        known = self.model.stable is not None or not self.sampled
        rate, error = self.model.growth_rate() if known else (math.nan, math.nan)
        return replace(Quantity.signed(rate, error, self.stable), basis=self.basis)

    @cached_property
    def cost(self) -> Quantity:
        return self.cost_to(DEFAULT_RTOL)

    def cost_to(self, rtol: float) -> Quantity:
        """J, which is infinite unless the loop is stable."""
        if self.witness and self.simulated:
            return self.witness.cost(self)
        J, error = self.model.cost(rtol) if self.stable else (math.inf, math.inf)
        return replace(Quantity.about(J, error), basis=self.basis)

    @cached_property
    def rough_cost(self) -> tuple[float, float]:
        """The model's J and its error, to compare one case with another."""
        return self.model.cost(ROUGH_RTOL) if self.model.stable else (math.inf, math.inf)

    @cached_property
    def gain(self) -> GainInterval:
        return self.model.gain_interval()

    @cached_property
    def delay_scale(self) -> StableInterval:
        return self.model.delay_scale()

    @cached_property
    def disk(self) -> DiskMargin:
        return self.model.disk()

    @cached_property
    def hinf(self) -> Peak:
        return self.model.hinf()

    @cached_property
    def band(self) -> float:
        """`damping_below` or, by default, a band from the plant's modes and the longest delay."""
        if (band := self.problem.requirements.damping_below) is not None:
            return band
        if self.problem.has_ideal:
            plant, longest = self.loop.plant, self.loop.longest
        else:
            front = self.continuous
            dead = front.input_delay.max() + front.output_delay.max()
            plant, longest = front.plant, self.link_delays.max(initial=0.0) + dead
        return default_band(np.linalg.eigvals(plant.A) + 0j, float(longest))

    @cached_property
    def damping(self) -> Damping:
        return self.model.least_damped(self.band, _MODES)

    def modes(self, damping: Damping | None = None) -> tuple[Mode, ...]:
        return tuple(
            Mode.of(root, self.continuous.labels) for root in (damping or self.damping).roots
        )

    @cached_property
    def link_outages(self) -> list[Outage]:
        """One for each SDN link in use."""
        network = self.problem.network
        used = np.argwhere(network.links(self.controller.K)).tolist()
        return [Outage((network.nodes[j], network.nodes[i])) for i, j in used if i != j]

    def under(self, outage: Outage) -> "Case":
        """A fresh case. Its witness is spared the outages that no requirement names."""
        witness = self.witness if outage.kind in self.problem.requirements.survive else None
        return Case(self.problem, self._other, point=self.point, outage=outage, witness=witness)

    def perturbed(self, by: Perturbation) -> "Case":
        return Case(self.problem, self._other, point=self.point, factors=by, witness=self.witness)

    @cached_property
    def without_sdn(self) -> "Case":
        return self.under(SDN_OUT) if self.link_outages else self

    @cached_property
    def without_control(self) -> "Case":
        """The plant on its own, where packets play no part."""
        idle = self.controller._replace(K=np.zeros_like(self.controller.K))
        return Case((self.ideal or self).problem, idle, point=self.point)

    @cached_property
    def low_rank_outages(self) -> LinkOutages | None:
        """What the response of a stable loop with constant delays says of all its outages."""
        if not isinstance(self.model, DelayModel) or not self.link_outages or not self.stable:
            return None
        if not LinkOutages.fit(self.problem, self.controller):
            return None
        return LinkOutages(self.problem, self.controller, self.model.axis)

    def survives(self, outage: Outage) -> bool | None:
        """Whether the loop is stable under the outage. It is analysed afresh only if need be."""
        if outage not in self._survived:
            quick = math.nan
            if (shortcut := self.low_rank_outages) is not None:
                if outage.link is None:
                    quick = shortcut.stable_without_sdn(self.without_sdn.loop)
                else:
                    quick = shortcut.stable[self._places[outage]]
            if not math.isnan(quick):
                self._survived[outage] = bool(quick)
            elif outage.link is None:
                self._survived[outage] = self.without_sdn.stable
            else:
                self._survived[outage] = self.under(outage).stable
        return self._survived[outage]

    @cached_property
    def _places(self) -> dict[Outage, int]:
        return {outage: place for place, outage in enumerate(self.link_outages)}

    @cached_property
    def link_outage_costs(self) -> tuple[Matrix, Matrix]:
        """A rough J, and its error, for each of `link_outages`. NaN where that takes too long."""
        if isinstance(self.model, DelayModel) and self.low_rank_outages is not None:
            return self.low_rank_outages.costs(self.model.true_cost(), ROUGH_RTOL)
        costs = np.full((2, len(self.link_outages)), math.nan)
        for place, outage in enumerate(self.link_outages):
            if self.size <= _LARGEST_RANKED:
                costs[:, place] = self.under(outage).rough_cost
        return costs[0], costs[1]

    @cached_property
    def without_costliest_link(self) -> "Case | None":
        """Of the links whose loss is survived, the one that costs most or is too hard to price."""
        J = self.link_outage_costs[0]
        if np.isnan(J).all() and self.ideal:
            J = self.ideal.link_outage_costs[0]
        order = np.argsort(-np.nan_to_num(J, nan=math.inf), kind="stable")
        outage = next(filter(self.survives, (self.link_outages[i] for i in order)), None)
        return None if outage is None else self.under(outage)
