"""A controller under trial, with the models of it that the terms share."""

from dataclasses import dataclass, field, replace

from codesign.analysis import PadeModel
from codesign.base import Mask, cached_property
from codesign.model import Controller, Loop, OpenLoop, Packets, Taps
from codesign.synthesis.direct.terms.delayed import DelayedTrial, Resolvent
from codesign.synthesis.direct.terms.sampled import SampledTrial
from codesign.synthesis.direct.terms.trial import Trial, Variant


@dataclass(frozen=True, eq=False)
class Candidate:
    """`open_loops` has [plant] first and then each operating point, and so has `resolvents`.

    Only the `free` entries of the gain may move, and the delays only if they are `moving`.
    """

    open_loops: tuple[OpenLoop, ...]
    resolvents: tuple[Resolvent, ...]
    packets: Packets | None
    controller: Controller
    free: Mask
    moving: bool
    order: int
    discount: float = 0.0
    _trials: dict[Variant, Trial] = field(default_factory=dict, init=False)
    _ideals: dict[int, DelayedTrial] = field(default_factory=dict, init=False)

    @property
    def places(self) -> range:
        return range(len(self.open_loops))

    @cached_property
    def taps(self) -> list[Taps]:
        per_link = self.packets is not None
        return [each.taps(self.free, per_link=per_link) for each in self.open_loops]

    def trial(self, variant: Variant | int) -> Trial:
        """The loop that runs, at a place or in some other variant."""
        variant = Variant(variant) if isinstance(variant, int) else variant
        if variant not in self._trials:
            place = variant.place
            case = self.open_loops[place], self.controller, self.taps[place], variant, self.discount
            resolvent = self.resolvents[place]
            self._trials[variant] = (
                DelayedTrial(*case, self.order, resolvent)
                if self.packets is None
                else SampledTrial(*case, self.packets, self.moving, resolvent.open_loop)
            )
        return self._trials[variant]

    def differs_in(self, variant: Variant) -> bool:
        """An outage makes no difference once the pattern lacks all of its links."""
        lost = self.open_loops[0].network.entries(self.trial(variant).lost)
        return not variant.lost or bool((self.free & lost).any())

    def ideal(self, place: int = 0) -> DelayedTrial:
        """With constant delays in place of any packets. Its slopes are then those of that loop."""
        if isinstance(trial := self.trial(place), DelayedTrial):
            return trial
        if place not in self._ideals:
            open_loop = replace(self.open_loops[place], law=None)
            case = open_loop, self.controller, open_loop.taps(self.free), Variant(place)
            self._ideals[place] = DelayedTrial(
                *case, self.discount, self.order, self.resolvents[place]
            )
        return self._ideals[place]

    def loop(self, place: int = 0) -> Loop:
        return self.ideal(place).loop

    def guide(self, place: int = 0) -> PadeModel:
        """A stable model that is like the loop that runs, to take sizes and curvatures from."""
        model = self.trial(place).cost().model
        return model if isinstance(model, PadeModel) else self.guide_on(self.loop(place))

    def guide_on(self, loop: Loop) -> PadeModel:
        """A held sample is half a period old on average. What that misses is discounted away."""
        if (packets := self.packets) is None:
            return PadeModel(loop, self.order, discount=self.discount)
        tau_d, tau_o = loop.tau_d, loop.tau_o
        if packets.at_actuator:
            tau_d = tau_o = packets.wait or (tau_o if loop.remote.any() else tau_d)
        loop = loop.with_delays(tau_d + packets.period / 2, tau_o + packets.period / 2)
        model = PadeModel(loop, self.order, discount=self.discount)
        if model.stable:
            return model
        more = 2 * model.abscissa + 1e-3 / packets.period
        return PadeModel(loop, self.order, discount=self.discount + more)
