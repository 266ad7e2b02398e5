"""A loop in its simplest form, with the factorisations that its roots and its cost both need."""

from collections.abc import Callable

import numpy as np

from codesign.analysis.equivalents import (
    balanced,
    coupling,
    merged,
    without_instant_gain,
    without_unread_drift,
)
from codesign.analysis.models import PadeModel, pade_eigenvalues
from codesign.analysis.response import DenseSolver, SchurSolver, network_solver
from codesign.analysis.stability.decomposition import parts
from codesign.analysis.stability.winding import RootCount, count_in_box, count_roots_right_of
from codesign.base import ComplexArray, Indices, cached_property
from codesign.model import Loop

# Both chosen. A wrong choice costs time or a certificate; it cannot give a wrong root.
FIRST_ORDER = 3
_NEGLIGIBLE_DELAY = 1e-6  # over the fastest rate; its all-pass would swamp the model's rounding


class PreparedLoop:
    """`states` are those of the `whole` loop that are left in `loop`.

    `respond` may give a response that other loops share.
    """

    def __init__(self, loop: Loop, respond: Callable[[Loop], SchurSolver] = SchurSolver) -> None:
        self._respond = respond
        self.whole = merged(balanced(loop))
        relative, self.states = without_unread_drift(self.whole)
        self.loop = without_instant_gain(relative) if len(self.states) else relative

    @cached_property
    def _apart(self) -> list[tuple[Indices, "PreparedLoop"]]:
        groups = parts(self.whole)
        return [(at, PreparedLoop(part)) for at, part in groups if len(groups) > 1]

    @property
    def parts(self) -> list[tuple[Indices, "PreparedLoop"]]:
        """Each group of states that all reach each other, with its loop, which may be this one."""
        return self._apart or [(np.arange(self.whole.plant.n), self)]

    @property
    def pieces(self) -> list[tuple[Indices, "PreparedLoop"]]:
        """The parts that have roots, each with the places of the states that are left in it."""
        return [(at[part.states], part) for at, part in self.parts if len(part.states)]

    @cached_property
    def network(self) -> DenseSolver | None:
        """The solver of a large network, which may need no Schur form of A or of a model."""
        return network_solver(self.loop) if self.loop.longest and not self.loop.free.size else None

    @cached_property
    def response(self) -> SchurSolver:
        return self._respond(self.loop)

    @cached_property
    def poles(self) -> ComplexArray:
        """The eigenvalues of A."""
        if self.network:
            return np.asarray(np.linalg.eigvals(self.loop.plant.A), dtype=complex)
        return self.response.poles

    @cached_property
    def model(self) -> PadeModel:
        return self.model_of_order(FIRST_ORDER)

    def model_of_order(self, order: int) -> PadeModel:
        return PadeModel(self.loop, order, shortest=self._shortest)

    @cached_property
    def guesses(self) -> ComplexArray:
        """The eigenvalues of `model`."""
        if self.network:
            return pade_eigenvalues(self.loop, FIRST_ORDER, self._shortest)
        return self.model.eigenvalues

    def size_of_order(self, order: int) -> int:
        """About the states of that model."""
        return self.loop.plant.n + 2 * self.loop.plant.m * order

    def guesses_of_order(self, order: int) -> ComplexArray:
        if order == FIRST_ORDER:
            return self.guesses
        if self.loop.free.size:
            return self.model_of_order(order).eigenvalues
        return pade_eigenvalues(self.loop, order, self._shortest)

    @property
    def _shortest(self) -> float:
        return _NEGLIGIBLE_DELAY / (float(np.linalg.norm(coupling(self.loop), 1)) or 1.0)

    def count_right_of(self, line: float, near: ComplexArray) -> RootCount:
        """The roots right of Re s = `line`. `near` holds guesses of them, which only save work."""
        if self.network:
            count = count_in_box(self.network, line, self.guesses, near)
            if count.number is not None:
                return count
        return count_roots_right_of(self.response, line, near)
