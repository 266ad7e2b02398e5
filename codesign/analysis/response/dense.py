"""The frequency solver: Delta(s) X = F at many s, with Delta(s) = sI - A + B K(s).

K(s) is the sum of K_k exp(-s tau_k). Stacks have the frequencies along their first axis.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from codesign.analysis.equivalents import coupling
from codesign.analysis.response.grids import envelope
from codesign.base import ComplexArray, Mask, Matrix, cached_property
from codesign.model import Loop

BATCH_ENTRIES = 400_000  # tuned: complex numbers in one batch, to stay near the cache
# Chosen: terms this many times larger than their sum leave it about 8 digits, even if squared.
CANCELLATION = 1e4

# Takes complex frequencies, and gives a column for each tap.
Factors = Callable[[ComplexArray], ComplexArray]


class DenseSolver:
    """One factorisation for each frequency. It holds at A's eigenvalues and at free modes too."""

    _factors: Factors | None = None

    def __init__(self, loop: Loop) -> None:
        self.loop, n, m = loop, loop.plant.n, loop.plant.m
        self.work = n * n * (n / 3 + 2 * m)  # about the multiplications that one frequency takes
        self.batch = max(BATCH_ENTRIES // (n * max(m, len(loop.inputs), min(n, 12))), 1)

    @cached_property
    def _near(self) -> float:
        return float(np.linalg.norm(coupling(self.loop), 1)) / CANCELLATION

    def having(self, factors: Factors) -> Self:
        """The solver of a loop with no free modes, with these in place of exp(-s delay)."""
        other = copy.copy(self)
        other._factors = factors
        return other

    def batches(self, count: int, group: int = 1) -> Iterator[slice]:
        """Slices over `count` groups of frequencies, each small enough to solve at once."""
        size = max(self.batch // group, 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def each(self, function: Callable[[Any], NDArray[Any]], s: NDArray[Any]) -> NDArray[Any]:
        """A function of these frequencies, a batch at a time."""
        return np.concatenate([function(s[part]) for part in self.batches(len(s))])

    def factors(self, s: ComplexArray) -> ComplexArray:
        """exp(-s delay) of each tap, shaped to multiply `gains`."""
        if self._factors:
            return self._factors(s)[:, :, None]
        delays, kind = self.loop.distinct_delays
        return np.asarray(np.exp(-s[:, None] * delays)[:, kind, None])

    def gains(self, s: ComplexArray) -> ComplexArray:
        """Each tap's row times (sI - A)^-1 B."""
        return self.tapped(self.opened(s, self.loop.plant.B))

    def gain_bound(self, s: ComplexArray) -> Matrix:
        """A bound on the loop gain's spectral radius on the axis, whatever the delays are."""
        return self.each(lambda at: envelope(self.loop.by_input(np.abs(self.gains(at)))), s)

    def gain(self, s: ComplexArray) -> ComplexArray:
        return self.loop.by_input(self.factors(s) * self.loop.rows)

    def tapped(self, states: ComplexArray) -> ComplexArray:
        """Each tap's row times the states."""
        return real_times(self.loop.rows, states)

    def opened(self, s: ComplexArray, forcing: Matrix) -> ComplexArray:
        """(sI - A)^-1 F."""
        return np.linalg.solve(self._shifted(s), forcing[None])

    def closed(
        self, s: ComplexArray, forcing: Matrix, *, drifting: bool = True
    ) -> tuple[ComplexArray, ComplexArray]:
        """X = Delta^-1 F and K(s) X. Exactly at a free mode, X lacks its unbounded part.

        An output that is blind to the free modes must ask for X without `drifting`: a chain of
        them grows as a power of 1 / s, and its rounding would swamp the rest.
        """
        if not drifting and self.loop.free.rate.any():
            return self._carefully(s, forcing, drifting)
        with np.errstate(all="ignore"):
            near = (np.abs(s[:, None] - self.loop.free.eigenvalues) <= self._near).any(axis=1)
            states, inputs, poor = self._quickly(np.where(near, 1j * self._near, s), forcing)
        if (again := near | poor).any():
            states[again], inputs[again] = self._carefully(s[again], forcing, drifting)
        return states, inputs

    def log_det(self, s: ComplexArray) -> ComplexArray:
        return log_determinants(self._shifted(s) + real_times(self.loop.plant.B, self.gain(s)))

    def _shifted(self, s: ComplexArray) -> ComplexArray:
        return np.asarray(s[:, None, None] * np.eye(self.loop.plant.n) - self.loop.plant.A)

    def _quickly(self, s: ComplexArray, forcing: Matrix) -> tuple[ComplexArray, ComplexArray, Mask]:
        """Also says at which frequencies the result is poor."""
        return *self._carefully(s, forcing), np.zeros(len(s), dtype=bool)

    def _carefully(
        self, s: ComplexArray, forcing: Matrix, drifting: bool = True
    ) -> tuple[ComplexArray, ComplexArray]:
        """Delta V and K V vanish at the free modes V, so the factor sI - rate is divided out."""
        B, free, gain = self.loop.plant.B, self.loop.free, self.gain(s)
        delta = self._shifted(s) + real_times(B, gain)
        if free.size:
            pivots = free.pivots
            gain[:, :, pivots] = self._gain_on_free_modes(s)
            delta[:, :, pivots] = free.basis + B @ gain[:, :, pivots]
        states = np.linalg.solve(delta, forcing[None])
        inputs = gain @ states
        if free.size:
            shifted = s[:, None, None] * np.eye(free.size) - free.rate
            apart = (np.linalg.det(shifted) != 0) & drifting
            motion = np.linalg.solve(shifted[apart], states[apart][:, pivots])
            states[:, pivots] = 0.0
            states[apart] += free.basis @ motion
        return states, inputs

    def _gain_on_free_modes(self, s: ComplexArray) -> ComplexArray:
        """K(s) V (sI - rate)^-1, each tap's divided difference being a corner of an exponential."""
        loop, (basis, rate) = self.loop, self.loop.free
        f, (delays, kind) = len(rate), np.unique(loop.delays, return_inverse=True)
        block = np.zeros((len(s), 1, 2 * f, 2 * f), dtype=complex)
        block[:, 0, :f, :f] = s[:, None, None] * np.eye(f)
        block[..., :f, f:], block[..., f:, f:] = np.eye(f), rate
        if not (seen := loop.rows @ basis).any():
            return np.zeros((len(s), loop.plant.m, f), dtype=complex)
        corners = scipy.linalg.expm(-delays[:, None, None] * block)[:, kind, :f, f:]
        return loop.by_input(np.einsum("tf,ktfg->ktg", seen, corners))


def real_times(left: Any, stack: ComplexArray) -> ComplexArray:
    """A real matrix, dense or sparse, times complex ones, at half the work of a complex product."""
    return np.asarray((left @ np.ascontiguousarray(stack).view(float)).view(complex))


def log_determinants(stack: ComplexArray) -> ComplexArray:
    sign, size = np.linalg.slogdet(stack)
    return np.asarray(size + 1j * np.angle(sign))
