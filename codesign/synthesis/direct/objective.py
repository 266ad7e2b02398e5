"""What the direct method minimises: log J of a model, and a term for each requirement."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from codesign.analysis import nearest_independent
from codesign.base import Mask, Matrix, cached_property
from codesign.model import (
    Controller,
    LinkCounts,
    Network,
    OpenLoop,
    Packets,
    Plant,
    Problem,
    count_links,
)
from codesign.synthesis.direct.delays import Delays
from codesign.synthesis.direct.gains import Gains, for_design
from codesign.synthesis.direct.terms import Candidate, MeanCost, Resolvent, Score, Term, terms_for

ORDERS = (2, 3, 4, 6, 9, 14, 20)  # of the Pade model, in the order in which they are tried


@dataclass(frozen=True, eq=False)
class Objective:
    """A `discount` moves every root left, which gives an unstable loop a finite value."""

    open_loops: tuple[OpenLoop, ...]
    resolvents: tuple[Resolvent, ...]
    packets: Packets | None
    gains: Gains
    terms: tuple[Term, ...]
    discount: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> "Objective":
        open_loops = tuple(map(for_design, (problem, *problem.points)))
        packets = problem.packets and nearest_independent(problem.packets)[0]
        gains = Gains.of(problem, open_loops, packets)
        return cls(
            open_loops, tuple(map(Resolvent, open_loops)), packets, gains, terms_for(problem)
        )

    @property
    def open_loop(self) -> OpenLoop:
        return self.open_loops[0]

    @property
    def network(self) -> Network:
        return self.open_loop.network

    def on_plants(self, plants: Iterable[Plant]) -> "Objective":
        """With other noise and weights at each place."""
        return replace(self, open_loops=tuple(map(_with_plant, self.open_loops, plants)))


def _with_plant(open_loop: OpenLoop, plant: Plant) -> OpenLoop:
    """Digital filters take no noise and no weight, and what is left must not see the free modes."""
    if (law := open_loop.law) is not None:
        front = law.front
        own = plant.restricted(np.arange(front.plant.n), np.arange(plant.m))
        blind = front.drift.relative.T @ own.Q @ front.drift.relative
        law = replace(law, front=replace(front, plant=own.with_more(weight=blind - own.Q)))
    return replace(open_loop, plant=plant, law=law)


@dataclass(frozen=True, eq=False)
class Point:
    """A link pattern, a gain on it and delays, judged by a model of the given order.

    `bias` is log(true J / the model's J) where that was last measured. It is added to the value,
    so that points of different orders compare. `ridge` damps the Gauss-Newton model.
    """

    objective: Objective
    links: Mask
    K: Matrix
    delays: Delays
    order: int
    bias: float = 0.0
    ridge: float = 3e-2

    @property
    def counts(self) -> LinkCounts:
        return count_links(self.links)

    @property
    def controller(self) -> Controller:
        tau_d, tau_c = self.delays.values
        return Controller(self.K, tau_d, tau_d + tau_c)

    @cached_property
    def free(self) -> Mask:
        return self.objective.network.entries(self.links)

    def on_links(self, links: Mask, K: Matrix) -> "Point":
        """Another pattern, with the part of K that lies on it and the delays that it can afford."""
        network, delays = self.objective.network, self.delays
        if not delays.fixed:
            delays = delays.repriced(network.tariff(count_links(links)))
        K = self.objective.gains.nearest(K, network.entries(links))
        return replace(self, links=links, K=K, delays=delays)

    def with_terms(self, change: Callable[[Term], Term]) -> "Point":
        """The same point and models under changed terms."""
        terms = tuple(map(change, self.objective.terms))
        if terms == self.objective.terms:
            return self
        twin = replace(self, objective=replace(self.objective, terms=terms))
        vars(twin).update(candidate=self.candidate)
        return twin

    def with_bias(self, bias: float) -> "Point":
        twin = replace(self, bias=bias)
        vars(twin).update(candidate=self.candidate, scores=self.scores)
        return twin

    def refitted(self) -> "Point":
        return self.with_terms(lambda term: term.refitted(self.candidate))

    def afresh(self) -> "Point":
        """The same point without its models, which are large."""
        return replace(self)

    @cached_property
    def candidate(self) -> Candidate:
        objective = self.objective
        return Candidate(
            objective.open_loops,
            objective.resolvents,
            objective.packets,
            self.controller,
            self.free,
            not self.delays.fixed,
            self.order,
            objective.discount,
        )

    @property
    def abscissa(self) -> float:
        """The worst over the terms, without the discount: below 0 if the point is feasible."""
        costs = (cost for term in self.objective.terms for cost in term.costs(self.candidate))
        return max(cost.model.abscissa for cost in costs) + self.objective.discount

    @cached_property
    def scores(self) -> list[Score]:
        """One for each term, up to the first that is infinite."""
        scores: list[Score] = []
        for term in self.objective.terms:
            scores.append(term.score(self.candidate))
            if scores[-1].value == math.inf:
                break
        return scores

    @cached_property
    def value(self) -> float:
        return self.bias + sum(score.value for score in self.scores)

    @property
    def log_cost(self) -> float:
        """The part of the value that is the model's mean J."""
        return MeanCost().score(self.candidate).value

    @property
    def feasible(self) -> bool:
        """Whether every model is stable without a discount."""
        return self.objective.discount == 0 and self.value < math.inf

    @cached_property
    def _gradient(self) -> Matrix:
        return np.asarray(sum(score.gradient() for score in self.scores))

    @cached_property
    def slopes(self) -> tuple[Matrix, Matrix]:
        """The gradient of a finite value in K, and in the logarithms of tau_d and tau_c."""
        return self.on_pattern(self._gradient)

    def on_pattern(self, gradient: Matrix) -> tuple[Matrix, Matrix]:
        """Gradients of terms, in the free entries and in the logarithms of the delays."""
        by_K = self.free * self.objective.gains.reduced(
            gradient[..., :-2].reshape(*gradient.shape[:-1], *self.K.shape), self.free
        )
        return by_K.reshape(*gradient.shape[:-1], -1), gradient[..., -2:] * self.delays.values

    @property
    def pull(self) -> Matrix:
        """The gradient in the entries off the pattern, which needs a model with all their taps."""
        whole = self
        if self.objective.packets or any((taps.place < 0).any() for taps in self.candidate.taps):
            whole = replace(self, links=np.ones_like(self.links))
        if whole.value == math.inf:
            return np.zeros_like(self.K)
        by_K = whole._gradient[:-2].reshape(self.K.shape)
        by_K = self.objective.gains.reduced(by_K, self.free)
        return by_K * ~(self.free | self.objective.gains.pressed(self.K, -by_K))
