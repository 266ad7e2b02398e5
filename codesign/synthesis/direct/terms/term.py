"""What a term of the objective is, and the two kinds that requirements take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from codesign.base import Matrix
from codesign.cases import CaseTable, Finding
from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.trial import Figures, ModelCost


class Score(NamedTuple):
    """A term's value, with its gradient on demand. It has none if the value is infinite.

    `normals` has a row for each direction in which the value bends sharply: their outer products
    add up to that part of its Hessian. `shortfall` is the share by which a requirement is
    missed, and negative if it is met.
    """

    value: float
    gradient: Callable[[], Matrix | float] = lambda: 0.0
    normals: Callable[[], Matrix] | None = None
    shortfall: float = -math.inf


@dataclass(frozen=True, eq=False)
class Term:
    """One part of what the descent lowers. Its value is a difference in log J."""

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        """The models that must be stable for the value to be finite."""
        return ()

    def score(self, candidate: Candidate) -> Score:
        raise NotImplementedError

    def refitted(self, candidate: Candidate) -> Self:
        """The term with whatever it holds fixed between steps chosen anew, for a stable point."""
        return self

    def after_refusal(self, table: CaseTable, failure: Finding) -> Self:
        """The term changed so that the true loop should not fail this way again, if it can be."""
        return self

    def guarded(self, candidate: Candidate) -> Self:
        """The term for a start that meets its requirement, and must not be led away from it."""
        return self

    def tightened(self) -> Self:
        """The term with less room to spare, which lets a design come nearer to its limit."""
        return self


def log_sum(costs: Sequence[ModelCost], weight: float) -> Score:
    """The weight times the sum of log J over the models."""
    if not all(0 < cost.model.J < math.inf for cost in costs):
        return Score(math.inf)
    return Score(
        weight * sum(math.log(cost.model.J) for cost in costs),
        lambda: sum(weight / cost.model.J * cost.gradient() for cost in costs),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Barrier(Term):
    """A requirement that some models be stable, kept by a little of their log J.

    The chosen `weight` is also about the share of J that a binding barrier gives up.
    """

    weight: float = 1e-3

    def score(self, candidate: Candidate) -> Score:
        return log_sum(self.costs(candidate), self.weight)

    def tightened(self) -> Self:
        return replace(self, weight=self.weight / 10)


@dataclass(frozen=True, eq=False, kw_only=True)
class Penalty(Term):
    """A limit on some values, kept by the squares of their excess. The start may break it.

    Such a penalty settles a little beyond its aim, so it aims inside the limit by `room`, which
    `aimed` then corrects: this is the method of multipliers. Both defaults are chosen.
    """

    requirement: ClassVar[str]  # the id of its criterion

    stiffness: float = 0.3
    room: float = 3e-3

    def excess(self, candidate: Candidate, place: int) -> Figures:
        """By what share each value misses its limit. Those below -room may be left out."""
        raise NotImplementedError

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return [candidate.trial(place).cost() for place in candidate.places]

    def score(self, candidate: Candidate) -> Score:
        if not all(cost.model.stable for cost in self.costs(candidate)):
            return Score(math.inf)
        found = [self.excess(candidate, place) for place in candidate.places]
        active = [np.flatnonzero(excess.values > -self.room) for excess in found]
        over = self.room + np.concatenate(
            [e.values[at] for e, at in zip(found, active, strict=True)]
        )
        if np.isinf(over).any():
            return Score(math.inf)
        if not len(over):
            return Score(0.0)
        rows: list[Matrix] = []

        def normals() -> Matrix:
            if not rows:
                rows.extend(e.slopes(at) for e, at in zip(found, active, strict=True) if len(at))
            return math.sqrt(self.stiffness) * np.vstack(rows)

        return Score(
            self.stiffness / 2 * float(over @ over),
            lambda: math.sqrt(self.stiffness) * over @ normals(),
            normals,
            float(over.max()) - self.room,
        )

    def aimed(self, shortfall: float, spare: float) -> Self:
        """The term under which a point that fell so short should meet the limit with some spare."""
        return replace(self, room=max(self.room + shortfall + spare, spare))

    def after_refusal(self, table: CaseTable, failure: Finding) -> Self:
        if failure.criterion.id != self.requirement:
            return self
        return self.aimed(
            min(abs(failure.quantity.value / failure.limit - 1), 10 * self.room), self.room / 2
        )
