"""The closed loop, as the numerical code takes it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codesign.base import Indices, Mask, Matrix, cached_property
from codesign.model.modes import Modes
from codesign.model.plant import Plant

_FEW_ENTRIES = 4096  # tuned: beyond this NumPy's reduceat is several times slower than a loop


class Controller(NamedTuple):
    """A gain, with a row for each input and a column for each signal, and its two delays."""

    K: Matrix
    tau_d: float
    tau_o: float


@dataclass(frozen=True, eq=False)
class Loop:
    """x' = A x + B u + Bw w,  u(t) = -sum_k K_k x(t - tau_k),  J = E [x; u]' W [x; u].

    The sum is held as taps, since each K_k may have a single row. Tap t takes `rows[t]` x after
    `delays[t]` from the input `inputs[t]`. Its delay is tau_o if it is `remote` and tau_d if not,
    plus its `extra`, of which `dead` is the plant's dead time. Taps are sorted by input. The states
    include those of any filters and of a dynamic controller. `drift` holds the modes of A that the
    cost does not see, and that are no fault if the gain does not see them either. The constructor
    trusts its arguments.
    """

    plant: Plant
    rows: Matrix
    inputs: Indices
    remote: Mask
    extra: Matrix
    tau_d: float
    tau_o: float
    drift: Modes
    dead: Matrix

    @cached_property
    def delays(self) -> Matrix:
        return np.where(self.remote, self.tau_o, self.tau_d) + self.extra

    @cached_property
    def link_delays(self) -> Matrix:
        """The network's part of each delay."""
        return np.where(self.remote, self.tau_o, self.tau_d) + (self.extra - self.dead)

    @cached_property
    def distinct_delays(self) -> tuple[Matrix, Indices]:
        """In rising order, and the place of each tap's delay among them."""
        return np.unique(self.delays, return_inverse=True)

    @cached_property
    def longest(self) -> float:
        """The longest delay of any tap."""
        return float(self.delays.max(initial=0.0))

    @property
    def tau_c(self) -> float:
        return self.tau_o - self.tau_d

    @cached_property
    def K(self) -> Matrix:
        """The m x n gain on the states if every delay were 0."""
        return self.by_input(self.rows)

    @cached_property
    def _first_taps(self) -> Indices:
        return np.flatnonzero(np.diff(self.inputs, prepend=-1))

    @cached_property
    def _in_pairs(self) -> bool:
        """Whether each input in use has two taps, as under the paper's two delays."""
        taps = len(self.inputs)
        return taps % 2 == 0 and self._first_taps.tolist() == list(range(0, taps, 2))

    def by_input(self, values: NDArray[Any]) -> NDArray[Any]:
        """Add up each input's taps, in a matrix or a stack of them with a row for each tap."""
        first = self._first_taps
        if len(first) == len(self.inputs):
            sums = values
        elif self._in_pairs:
            sums = values[..., ::2, :] + values[..., 1::2, :]
        elif values.size < _FEW_ENTRIES:
            sums = np.add.reduceat(values, first, axis=-2)
        else:
            sums, counts = values.take(first, axis=-2), np.diff(first, append=len(self.inputs))
            for rank in range(1, counts.max()):
                more = slice(None) if rank < counts.min() else counts > rank
                sums[..., more, :] += values.take(first[more] + rank, axis=-2)
        if len(first) == self.plant.m:
            return sums
        padded = np.zeros((*values.shape[:-2], self.plant.m, values.shape[-1]), dtype=values.dtype)
        padded[..., self.inputs[first], :] = sums
        return padded

    def terms(self) -> Iterator[tuple[float, Matrix]]:
        """Each distinct delay tau_k, the shortest first, with its m x n gain K_k."""
        for delay in np.unique(self.delays):
            yield float(delay), self.by_input(self.rows * (self.delays == delay)[:, None])

    def with_delays(self, tau_d: float, tau_o: float) -> "Loop":
        """The extra delays stay as they are."""
        return replace(self, tau_d=tau_d, tau_o=tau_o)

    def stretched(self, factor: float) -> "Loop":
        """Every link's delay times the factor. Dead times stay."""
        extra = self.dead + factor * (self.extra - self.dead)
        return replace(self, tau_d=factor * self.tau_d, tau_o=factor * self.tau_o, extra=extra)

    def amplified(self, factor: float) -> "Loop":
        """The whole gain times the factor."""
        return replace(self, rows=factor * self.rows)

    def with_taps(self, kept: Mask | Indices) -> "Loop":
        return replace(
            self,
            rows=self.rows[kept],
            inputs=self.inputs[kept],
            remote=self.remote[kept],
            extra=self.extra[kept],
            dead=self.dead[kept],
        )

    def in_units(self, unit: Matrix) -> "Loop":
        """The same loop in the states x / unit."""
        drift = self.drift._replace(basis=self.drift.basis / unit[:, None])
        return replace(self, plant=self.plant.in_units(unit), rows=self.rows * unit, drift=drift)

    def response_to(self, modes: Modes) -> Matrix:
        """-u at t = 0 under each of the motions, as an m x f matrix."""
        return self.by_input(
            np.einsum("tf,tfg->tg", self.rows @ modes.basis, modes.earlier(self.delays))
        )

    @cached_property
    def free(self) -> Modes:
        """The part of `drift` under which u stays 0, although single taps may see it.

        These motions solve the loop's equation and cost nothing. Stability, the roots and J are
        those of the loop with them factored out.
        """
        if not self.drift.size:
            return self.drift
        terms = self.by_input(np.abs(self.rows) @ np.abs(self.drift.basis))
        size = np.linalg.norm(terms, axis=1, keepdims=True)
        return self.drift.unseen_by(self.response_to(self.drift) / np.where(size > 0, size, 1.0))
