"""The cost itself, and the requirements that a harsher loop be stable too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from codesign.synthesis.direct.terms.candidate import Candidate
from codesign.synthesis.direct.terms.term import Barrier, Score, Term, log_sum
from codesign.synthesis.direct.terms.trial import ModelCost, Variant

_ROOM = 1.001  # chosen: the model's margin may be this much better than the true one


@dataclass(frozen=True, eq=False)
class MeanCost(Term):
    """The logarithm of the mean J over the operating points."""

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return [candidate.trial(place).cost() for place in candidate.places]

    def score(self, candidate: Candidate) -> Score:
        costs = self.costs(candidate)
        total = sum(cost.model.J for cost in costs)
        if not 0 < total < math.inf:
            return Score(math.inf)
        return Score(math.log(total / len(costs)), lambda: sum(c.gradient() for c in costs) / total)


@dataclass(frozen=True, eq=False)
class EveryModel(Term):
    """The models of other terms, all with one weight: any of them may be the unstable one."""

    terms: tuple[Term, ...]

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return list(dict.fromkeys(cost for term in self.terms for cost in term.costs(candidate)))

    def score(self, candidate: Candidate) -> Score:
        return log_sum(self.costs(candidate), 1.0)


@dataclass(frozen=True, eq=False)
class DelayMargin(Barrier):
    factor: float

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        variants = (Variant(place, stretch=self.factor * _ROOM) for place in candidate.places)
        return [candidate.trial(variant).cost() for variant in variants]


@dataclass(frozen=True, eq=False)
class DecayRate(Barrier):
    rate: float

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return [candidate.trial(place).cost(self.rate * _ROOM) for place in candidate.places]


@dataclass(frozen=True, eq=False)
class DigitalIntegrators(Barrier):
    """J hardly sees the mode of a small integral gain, and no regularisation reaches a digital one.

    So the loop with continuous filters must be stable too.
    """

    def costs(self, candidate: Candidate) -> Sequence[ModelCost]:
        return [candidate.ideal(place).cost() for place in candidate.places]
