"""A controller under trial, with the models of it that the terms share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from codesign.analysis import PacketModel, PadeModel
from codesign.base import ComplexArray, Mask, Matrix, cached_property
from codesign.model import Controller, Loop, OpenLoop, Packets, Taps, sample_loop

_STEERING_RTOL = 1e-8  # of the packets' moments: far below what a descent stops at


class ModelCost(NamedTuple):
    """A model, and the gradient of its J once that is known to be finite."""

    model: PadeModel | PacketModel
    gradient: Callable[[], Matrix]


@dataclass(frozen=True, eq=False)
class Candidate:
    """`open_loops` has [plant] first and then each operating point; a `place` counts along it.

    Only the `free` entries of the gain may move. A gradient is one vector: the entries of the
    gain, then tau_d at fixed tau_c, then tau_c. `discount` moves every model's roots left.
    """

    open_loops: tuple[OpenLoop, ...]
    packets: Packets | None
    controller: Controller
    free: Mask
    order: int
    discount: float = 0.0
    _costs: dict[object, ModelCost] = field(default_factory=dict, init=False)

    @property
    def places(self) -> range:
        return range(len(self.open_loops))

    @cached_property
    def taps(self) -> Taps:
        return self.open_loops[0].taps(self.free)

    def model(self, place: int = 0) -> PadeModel:
        model = self.ideal(place).model
        assert isinstance(model, PadeModel)
        return model

    def loop(self, place: int = 0) -> Loop:
        return self.model(place).loop

    def ideal(self, place: int = 0, *, stretch: float = 1.0, decay: float = 0.0) -> ModelCost:
        """The loop with constant delays, all stretched, and its roots moved right by `decay`."""
        if (key := (place, stretch, decay)) not in self._costs:
            open_loop, taps = self.open_loops[place], self.taps
            loop = open_loop.close(self.controller, taps)
            loop = loop if stretch == 1 else loop.stretched(stretch)
            model = PadeModel(loop, self.order, discount=self.discount - decay)

            def gradient() -> Matrix:
                by_rows, *by_delay = model.gradient()
                by_K = taps.gathered(open_loop.on_signals(by_rows))
                return joined(by_K, stretch * np.array(by_delay))

            self._costs[key] = ModelCost(model, gradient)
        return self._costs[key]

    def deployed(self, place: int) -> ModelCost:
        """The loop whose J is to be lowered: the one over packets, if there are any."""
        if self.packets is None:
            return self.ideal(place)
        if place not in self._costs:
            open_loop, taps = self.open_loops[place], self._link_taps
            sampled = sample_loop(open_loop, self.controller, self.packets, taps)
            model = PacketModel(sampled, discount=self.discount, rtol=_STEERING_RTOL)

            def gradient() -> Matrix:
                by_K, *by_delay = model.gradient()
                return joined(by_K, np.array(by_delay))

            self._costs[place] = ModelCost(model, gradient)
        return self._costs[place]

    @cached_property
    def _link_taps(self) -> Taps:
        return self.open_loops[0].taps(self.free, per_link=True)

    def entry_gradient(
        self, left: ComplexArray, right: ComplexArray, s: ComplexArray, kept: Mask | bool = True
    ) -> Matrix:
        """The gradients of Re(left' K(s) right), where K(s) is the gain with its true delays.

        `left` and `right` have a row for each of the complex frequencies `s`. The entries that are
        not `kept` are cut off.
        """
        taps, (K, tau_d, tau_o) = self.taps, self.controller
        delays = np.append(np.where(taps.remote, tau_o, tau_d) + taps.extra, tau_o)
        factors = np.exp(-s[:, None] * delays)[:, taps.place] * kept
        by_K = left[:, :, None] * factors * right[:, None, :]
        moved = -s[:, None, None] * by_K * K
        remote = ~self.open_loops[0].network.local
        by_delay = [moved.sum(axis=(1, 2)), (moved * remote).sum(axis=(1, 2))]
        return np.column_stack([by_K.reshape(len(s), K.size), *by_delay]).real


def joined(by_K: Matrix, by_delay: Matrix) -> Matrix:
    """A delay of 0 has no slope in a model, and cannot move either."""
    return np.concatenate([by_K.ravel(), np.where(np.isnan(by_delay), 0.0, by_delay)])
