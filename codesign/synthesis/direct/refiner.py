"""The work on one link pattern: from a rough point to a design that the true loop confirms."""

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import cycle
from operator import methodcaller

from codesign.model import Plant
from codesign.synthesis.direct.descent import DescentStatus, descend
from codesign.synthesis.direct.effort import Effort
from codesign.synthesis.direct.limits import firmer, near_limits, shortfalls, within_limits
from codesign.synthesis.direct.objective import ORDERS, Objective, Point
from codesign.synthesis.direct.stabilisation import stabilise
from codesign.synthesis.front import Front
from codesign.synthesis.regularisation import regularised

# All tuned. The first five are differences in log J.
_AGREEMENT = 3e-4  # between the model and the true loop
_MISLED = 5e-2
_TOLERANCE = 1e-5
_POLISHED = 1e-4  # a round of polish that gains less is the last
_NEAR_BEST = 2e-3
_REGULARISATION = 1e-4
_RIDGES = (3e-2, 1e-3, 1e-5)
_REPAIR_ROUNDS = 8
_CURES = 6  # how often the terms may be changed after the gate has refused one point
_STIFF_STEPS = 10
_POLISHES = 6


class Refiner:
    """`descents` counts how the descents ended."""

    def __init__(self, front: Front, effort: Effort) -> None:
        self._front, self._effort = front, effort
        self._objective = Objective.of(front.problem)
        self._ridges: tuple[float, ...] = _RIDGES
        self.descents: Counter[DescentStatus] = Counter()

    def descend(
        self,
        point: Point,
        *,
        steps: int | None = None,
        rival: float = math.inf,
        tolerance: float = _TOLERANCE,
        least: float | None = None,
    ) -> Point:
        """The further a point lies above the `least` value of the search, the sooner it stops."""

        def allowed(value: float) -> float:
            gap = 0.0 if least is None else max(value - least, _NEAR_BEST)
            return max(tolerance, self._effort.slack * math.sqrt(gap))

        steps, tick = steps or self._effort.steps, self._front.checkpoint
        point, status = descend(point, tolerance=allowed, steps=steps, tick=tick, rival=rival)
        self.descents[status] += 1
        return point

    def repair(self, point: Point) -> Point:
        return stabilise(point, rounds=_REPAIR_ROUNDS, tick=self._front.checkpoint)

    def settle(self, start: Point) -> Point:
        """Descend from a start, with the ridge that makes the fastest progress on this plant."""
        self._front.offer(start.controller)  # something to show, should the run be stopped early
        start = self._regularised(start)
        brief = partial(descend, tolerance=_TOLERANCE, steps=6, tick=self._front.checkpoint)
        trials = (brief(replace(start, ridge=ridge)).point for ridge in self._ridges)
        point = near_limits(self.descend(min(trials, key=lambda trial: trial.value)), self.descend)
        if self._effort.both_ends:  # a large plant's further starts take the same
            self._ridges = (point.ridge,)
        return self.descend(self._regularised(point), steps=3 * self._effort.steps)

    def polish(self, point: Point) -> None:
        """Offer the point again after a closer descent, on a finer model if that matters."""
        point = point.with_terms(methodcaller("tightened"))
        log_J = point.log_cost + point.bias
        for order in [] if point.objective.packets else _above(point.order)[:2]:
            finer = replace(point, order=order)
            if abs(point.bias) > _POLISHED / 2 and finer.feasible:
                point = finer.with_bias(log_J - finer.log_cost)
        ridges = cycle((point.ridge, point.ridge / 10, point.ridge / 1000))
        for done, ridge in zip(range(_POLISHES), ridges, strict=False):
            before = point.value
            point = self.descend(replace(point, ridge=ridge), tolerance=_TOLERANCE / 100)
            if done >= 2 and before - point.value < _POLISHED:
                break
        for _ in range(2 * bool(shortfalls(point))):
            point = self.descend(firmer(point), steps=3 * _STIFF_STEPS, tolerance=_TOLERANCE / 10)
        self.certified(point)

    def unconfirmed(self, point: Point) -> Point:
        """A point that only leads to others, at an order that agrees with its present one."""
        point = near_limits(point, self.descend)
        if point.objective.packets or point.order == ORDERS[0]:
            return point
        modelled = replace(point, objective=self._objective).log_cost
        return self._at_lowest_order(point, point, math.exp(modelled + point.bias))

    def certified(self, point: Point) -> Point | None:
        """Offer a point to the front, until the true loop confirms its requirements and its J.

        What the gate finds wrong goes to the terms, and if they have no cure the order is raised.
        """
        cures, brief = 0, partial(self.descend, steps=_STIFF_STEPS, tolerance=_TOLERANCE / 10)
        while True:
            point = near_limits(point, self.descend)
            inside, within_reach = within_limits(point, brief)
            design = self._front.offer(inside.controller)
            if point.delays.fixed and not self._front.affords(point.links):
                return point  # only a step on the way to fewer links
            if design is None and not within_reach:
                return None
            if design is None and (refusal := self._front.refusal):
                steered = point.with_terms(methodcaller("after_refusal", *refusal))
                if steered is not point:
                    cures += 1
                    if cures > _CURES or not (steered := self.repair(steered)).feasible:
                        return None
                    point = self.descend(steered)
                    continue
            higher = _above(point.order)
            bias = math.inf if design is None else self._bias(inside, point.order, design.J_mean)
            if design is not None:
                if point.objective.packets:  # their model has no order
                    return point.with_bias(bias)
                if abs(bias) <= (_AGREEMENT if higher else _MISLED):
                    return self._at_lowest_order(point.with_bias(bias), inside, design.J_mean)
            if not higher:
                return None
            delays = point.delays.reined_in() if abs(bias) > _MISLED else point.delays
            point = self.repair(replace(point, order=higher[0], bias=0.0, delays=delays))
            if not point.feasible:
                return None
            point = self.descend(point)

    def _regularised(self, point: Point) -> Point:
        def plant_at(place: int) -> Plant:
            loop = replace(point.candidate.loop(place), plant=plain[place].plant)
            return regularised(loop, point.candidate.guide_on, _REGULARISATION)

        plain = self._objective.open_loops
        plants = map(plant_at, point.candidate.places)
        changed = replace(point, objective=point.objective.on_plants(plants))
        return changed if changed.feasible else point

    def _bias(self, point: Point, order: int, true_J: float) -> float:
        modelled = replace(point, objective=self._objective, order=order).log_cost
        return math.log(true_J) - modelled if true_J > 0 and modelled < math.inf else math.inf

    def _at_lowest_order(self, point: Point, offered: Point, true_J: float) -> Point:
        """Shorter delays may need less of the order that a denser pattern did."""
        for order in ORDERS[: ORDERS.index(point.order)]:
            bias = self._bias(offered, order, true_J)
            lower = replace(point, order=order, bias=bias)
            if abs(bias) <= _AGREEMENT / 3 and lower.feasible:
                return lower
        return point


def _above(order: int) -> list[int]:
    return [higher for higher in ORDERS if higher > order]
