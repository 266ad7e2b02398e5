"""What the terms may ask of one case under a candidate controller, whatever its model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from codesign.analysis import PacketModel, PadeModel
from codesign.base import ComplexArray, Indices, Mask, Matrix, cached_property
from codesign.model import Controller, OpenLoop, Taps


class Variant(NamedTuple):
    """The case at a `place`, with factors on the gain and the links' delays, and links `lost`.

    A place counts from [plant] along the operating points, and a link is (target, source).
    """

    place: int
    gain: float = 1.0
    stretch: float = 1.0
    lost: tuple[tuple[int, int], ...] = ()


class ModelCost(NamedTuple):
    """A model, and the gradient of its J once that is known to be finite."""

    model: PadeModel | PacketModel
    gradient: Callable[[], Matrix]


class Figures(NamedTuple):
    """Some values, which are complex for roots. `slopes` gives a row for each of those chosen."""

    values: NDArray[Any]
    slopes: Callable[[Indices], NDArray[Any]]

    @classmethod
    def none(cls) -> "Figures":
        return cls(np.zeros(0), np.zeros)


class GainCurve(Protocol):
    """A closed-loop gain on some frequencies, with all that is held from one trial to the next."""

    @property
    def omega(self) -> Matrix: ...

    def at(self, chosen: Indices | Mask) -> Self: ...

    def joined(self, other: Any) -> Self: ...

    def heights(self, trial: Any, floor: float) -> Matrix:
        """The largest singular values. Those below the floor may be only bounds."""

    def above(self, trial: Any, floor: float) -> Figures:
        """Every singular value that is above the floor."""


class Scaled(GainCurve, Protocol):
    @property
    def logs(self) -> Matrix:
        """log D, by frequency and row."""


# From M = (I + L)^-1 - I / 2 at each frequency, and the input of each row, to log D.
Scaling = Callable[[ComplexArray, Indices], Matrix]


@dataclass(frozen=True, eq=False)
class Trial:
    """A slope is one row: the candidate's entries of K, then tau_d at fixed tau_c, then tau_c.

    `discount` moves every root of a cost's model left. Only a stable trial has responses.
    """

    open_loop: OpenLoop
    candidate: Controller
    taps: Taps
    variant: Variant
    discount: float
    _costs: dict[float, ModelCost] = field(default_factory=dict, init=False)

    @cached_property
    def lost(self) -> Mask:
        """As a link pattern."""
        pattern = np.zeros((len(self.open_loop.network.nodes),) * 2, dtype=bool)
        for link in self.variant.lost:
            pattern[link] = True
        return pattern

    @cached_property
    def _factors(self) -> Matrix:
        """The derivative of each of the variant's own parameters in the candidate's."""
        kept = ~self.open_loop.network.entries(self.lost)
        return np.append(self.variant.gain * kept, [self.variant.stretch] * 2)

    @cached_property
    def gain(self) -> Matrix:
        K = self.candidate.K
        changed = self.variant.lost or self.variant.gain != 1
        return K * self._factors[:-2].reshape(K.shape) if changed else K

    def carried(self, slopes: NDArray[Any]) -> NDArray[Any]:
        """From the variant's parameters to the candidate's. A delay of 0 has no slope."""
        return np.asarray(np.where(np.isnan(slopes), 0.0, slopes) * self._factors)

    def cost(self, decay: float = 0.0) -> ModelCost:
        """With the roots moved right by `decay`."""
        if decay not in self._costs:
            self._costs[decay] = self._cost(self.discount - decay)
        return self._costs[decay]

    def _cost(self, discount: float) -> ModelCost:
        raise NotImplementedError

    def guesses(self, band: float = np.inf, below: float = 1.0) -> ComplexArray:
        """Rough roots with Im s >= 0: at least those in the band with less damping than that."""
        raise NotImplementedError

    def roots_near(self, guesses: ComplexArray) -> Figures:
        raise NotImplementedError

    def frequencies(self, spacing: float) -> Matrix:
        """A grid whose steps are that share of the distance to the nearest root."""
        raise NotImplementedError

    def disk(self, omega: Matrix, scaling: Scaling) -> Scaled:
        """D M D^-1."""
        raise NotImplementedError

    def disturbance(self, omega: Matrix, limit: float) -> GainCurve:
        """From w to z. It need be exact only near the limit."""
        raise NotImplementedError
