"""The search over link patterns that traces the front."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from codesign.model.loop import Controller
from codesign.model.values import Mask
from codesign.synthesis.direct.descent import DescentStatus, descend
from codesign.synthesis.direct.forecast import Forecast, Rules
from codesign.synthesis.direct.objective import Point
from codesign.synthesis.direct.stabilise import stabilise
from codesign.synthesis.front import Front
from codesign.synthesis.regularisation import regularised

ORDERS = (2, 3, 4, 6, 9, 14, 20)

# All tuned. The first three are differences in log J.
_AGREEMENT = 3e-4  # between the model and the true loop
_WORTHWHILE = 3e-5
_TOLERANCE = 1e-5
_LEAST_LEVELS = 24
_REGULARISATION = 1e-4
_RIDGES = (3e-2, 1e-3, 1e-5)


@dataclass(frozen=True)
class Effort:
    """Work limits. They follow the problem's size, never the clock, so that a run repeats."""

    levels: int  # SDN link counts on the front
    trials: int  # exchanges that may fail at one level
    doubt: float  # an exchange is tried if its forecast rise in log J is below this
    steps: int  # of one descent

    @classmethod
    def for_model_size(cls, states: int) -> "Effort":
        if states <= 30:
            return cls(levels=40, trials=6, doubt=5e-3, steps=150)
        if states <= 80:
            return cls(levels=32, trials=2, doubt=0.0, steps=80)
        if states <= 150:
            return cls(levels=_LEAST_LEVELS, trials=1, doubt=-1e-4, steps=40)
        return cls(levels=_LEAST_LEVELS, trials=1, doubt=-1e-3, steps=40)


def link_levels(most: int, least: int, count: int) -> list[int]:
    """About `count` link counts from `most` down to `least`, closest together at the sparse end."""
    if most - least < count:
        return list(range(most, least - 1, -1))
    levels = [0]
    while levels[-1] < most - least:
        left, last = max(count - len(levels), 1), levels[-1]
        ratio = ((most - least) / max(last, 1)) ** (1 / left)
        levels.append(min(max(last + 1, round(last * ratio)), most - least))
    return [least + level for level in reversed(levels)]


class Search:
    """Keeps the best point for each number of SDN links, and offers each to the front."""

    def __init__(self, front: Front, rules: Rules, effort: Effort) -> None:
        self._front, self._rules, self._effort = front, rules, effort
        self._best: dict[int, tuple[float, Point]] = {}
        self._tried: set[bytes] = set()
        self.descents: Counter[DescentStatus] = Counter()

    def run(self, seeds: list[Point], also: int | None = None) -> None:
        """Thin the seeds level by level, then grow back. `also` is a link count not to skip."""
        for seed in seeds:
            self._front.offer(self._controller(seed))
            self._keep(self._settled(seed))
        most = int((self._rules.allowed & ~np.eye(len(self._rules.allowed), dtype=bool)).sum())
        least = int(self._rules.required.sum() - self._rules.required.trace())
        levels = link_levels(most, least, self._effort.levels)
        if also is not None and least < also < most:
            levels = sorted({*levels, also}, reverse=True)
        for done, level in enumerate(levels):
            self._front.checkpoint(f"{level} SDN links", 0.7 * done / len(levels))
            self._thin_to(level)
        for done, (sparse, level) in enumerate(pairwise(reversed(levels))):
            self._front.checkpoint(f"back to {level} links", 0.7 + 0.2 * done / len(levels))
            self._grow(sparse, level)
        self._front.checkpoint("dropping LAN links", 0.9)
        self._strip_lan_links()
        self._front.checkpoint("polishing the best design", 0.95)
        self._polish(math.inf if also is None else also)

    def _descend(
        self,
        point: Point,
        *,
        steps: int = 0,
        rival: float = math.inf,
        tolerance: float = _TOLERANCE,
    ) -> Point:
        point, status = descend(
            point,
            tolerance=tolerance,
            steps=steps or self._effort.steps,
            tick=self._front.checkpoint,
            rival=rival,
        )
        self.descents[status] += 1
        return point

    def _settled(self, seed: Point) -> Point:
        """Descend from a start, with the ridge that makes the fastest progress on this plant."""
        seed = self._regularised(seed)
        brief = partial(descend, tolerance=_TOLERANCE, steps=6, tick=self._front.checkpoint)
        trials = (brief(replace(seed, ridge=ridge)).point for ridge in _RIDGES)
        point = self._descend(min(trials, key=lambda trial: trial.value))
        return self._descend(self._regularised(point), steps=3 * self._effort.steps)

    def _regularised(self, point: Point) -> Point:
        plant = self._front.problem.plant
        return point.on_plant(
            regularised(plant, lambda p: point.on_plant(p).model(), _REGULARISATION)
        )

    def _value(self, level: int) -> float:
        return self._best[level][0] if level in self._best else math.inf

    def _try(
        self, parent: Point, forecast: Forecast, rival: float, *, repair: bool = False
    ) -> Point | None:
        """Descend on a forecast pattern. None unless it beats `rival`."""
        self._tried.add(forecast.links.tobytes())
        point = parent.on_links(forecast.links.copy(), forecast.K)
        if point.value > parent.value + max(2 * forecast.rise, 0.0) + 1e-3:
            point = min(point, parent.on_links(point.links, parent.K), key=lambda p: p.value)
        if point.value == math.inf and repair and point.links.any():
            point = stabilise(point, rounds=8, tick=self._front.checkpoint)
        if not point.feasible:
            return None
        point = self._descend(point, rival=rival)
        return point if point.value < rival - _WORTHWHILE else None

    def _keep(self, point: Point | None) -> bool:
        """Certify a point, and keep it if it is the best of its level."""
        point = None if point is None else self._certified(point)
        if point is None or point.value >= self._value(point.counts.n_off):
            return False
        self._best[point.counts.n_off] = (point.value, point)
        if point.K.size > 500:  # keep the models of small problems only
            self._best[point.counts.n_off] = (point.value, point.afresh())
        return True

    def _certified(self, point: Point) -> Point | None:
        """Raise the model's order, and descend again, until it agrees with the true J."""
        while True:
            design = self._front.offer(self._controller(point))
            higher = [order for order in ORDERS if order > point.order]
            if design is not None:
                bias = self._bias(point, point.order, design.J)
                if abs(bias) <= _AGREEMENT or (not higher and math.isfinite(bias)):
                    return self._at_lowest_order(replace(point, bias=bias), design.J)
            if not higher:
                return None
            point = replace(point, order=higher[0], bias=0.0)
            point = stabilise(point, rounds=8, tick=self._front.checkpoint)
            if not point.feasible:
                return None
            point = self._descend(point)

    def _bias(self, point: Point, order: int, true_J: float) -> float:
        J = replace(point, order=order).on_plant(self._front.problem.plant).model().J
        return math.log(true_J / J) if true_J > 0 and 0 < J < math.inf else math.inf

    def _at_lowest_order(self, point: Point, true_J: float) -> Point:
        """Shorter delays may need less of the order that a denser pattern did."""
        for order in ORDERS[: ORDERS.index(point.order)]:
            bias = self._bias(point, order, true_J)
            lower = replace(point, order=order, bias=bias)
            if abs(bias) <= _AGREEMENT / 3 and lower.feasible:
                return lower
        return point

    def _controller(self, point: Point) -> Controller:
        """A required link that carries no gain gets a token one, so that the bill counts it."""
        network, controller = point.objective.network, point.controller
        idle = network.entries(self._rules.required & ~network.links(point.K))
        return controller._replace(K=point.K + idle * 1e-14 * (np.abs(point.K).max() or 1.0))

    def _thin_to(self, level: int) -> None:
        """Reach a level from the nearest denser point, in smaller strides if that fails."""
        for _ in range(4):
            denser = [count for count in self._best if count > level]
            if not denser:
                break
            parent = self._best[min(denser)][1]
            forecast = Forecast(parent, self._rules)
            at_once = forecast.copy().thin_to(level)
            if self._is_new(at_once.links) and self._keep_improved(
                self._try(parent, at_once, self._value(level), repair=True)
            ):
                return
            if level in self._best or not self._keep_any(
                parent, self._shorter_strides(forecast, min(denser), level)
            ):
                break
        if level in self._best:
            self._keep_improved(self._best[level][1])

    def _shorter_strides(self, forecast: Forecast, count: int, level: int) -> Iterable[Forecast]:
        if count - level > 1:
            yield forecast.copy().thin_to((count + level) // 2)
        for drop in forecast.drops()[: 2 + self._effort.trials]:
            twin = forecast.copy()
            twin.toggle(*drop)
            yield twin

    def _keep_any(self, parent: Point, forecasts: Iterable[Forecast]) -> bool:
        return any(
            self._keep(self._try(parent, forecast, self._value(forecast.n_off), repair=True))
            for forecast in forecasts
            if self._is_new(forecast.links)
        )

    def _is_new(self, links: Mask) -> bool:
        return bool(links.any()) and links.tobytes() not in self._tried

    def _keep_improved(self, point: Point | None) -> bool:
        """Move SDN links and drop LAN links while that lowers J, and keep the best of each level.

        Certifying is dear, so a point that was improved on is certified only as a fallback.
        """
        if point is None:
            return False
        path = [point]
        failures = 0
        while failures < self._effort.trials:
            forecast, better = Forecast(path[-1], self._rules, adding=True), None
            width = 1 + self._effort.trials
            moves = [*forecast.exchanges(width), *forecast.without_a_lan_link(width)]
            for move in sorted(moves, key=lambda move: move.rise):
                if better or failures == self._effort.trials or move.rise > self._effort.doubt:
                    break
                if self._is_new(move.links):
                    better = self._try(path[-1], move, path[-1].value)
                    failures += better is None
            if better is None:
                break
            path.append(better)
        for found in reversed(path):
            if found.value < self._value(found.counts.n_off):
                self._keep(found)
        return point.counts.n_off in self._best

    def _grow(self, sparse: int, level: int) -> None:
        """A sparse design with links won back may beat the one that thinning left."""
        if sparse not in self._best:
            return
        parent = self._best[sparse][1]
        forecast = Forecast(parent, self._rules, adding=True).grow_to(level)
        hopeful = parent.value + 1.5 * forecast.rise < self._value(level) + self._effort.doubt
        if not (hopeful and forecast.n_off == level and self._is_new(forecast.links)):
            return
        repair = level not in self._best
        self._keep_improved(self._try(parent, forecast, self._value(level), repair=repair))

    def _strip_lan_links(self) -> None:
        """Carry on from the sparsest point for as long as some LAN link can go."""
        point = self._best[min(self._best)][1] if self._best else None
        while point is not None:
            parent, point = point, None
            forecast, goal = Forecast(parent, self._rules), 0.75 * sum(parent.counts[:2])
            options = list(forecast.without_a_lan_link(1 + self._effort.trials))
            stride = options[:1]
            while stride and stride[0].links.sum() > 3 and _lan_links(stride[0]) - 2 >= goal:
                stride = list(stride[0].without_a_lan_link(1))
            for option in [*stride, *options]:
                if point is None and option.links.any() and self._is_new(option.links):
                    found = self._try(parent, option, math.inf, repair=True)
                    point = None if found is None else self._certified(found)
            if point is not None and point.value < self._value(point.counts.n_off):
                self._best[point.counts.n_off] = (point.value, point)

    def _polish(self, most_links: float) -> None:
        levels = [level for level in self._best if level <= most_links]
        if not levels:
            return
        point = self._best[min(levels, key=self._value)][1]
        if abs(point.bias) > _AGREEMENT / 30:
            finer = replace(
                point, order=ORDERS[min(ORDERS.index(point.order) + 2, len(ORDERS) - 1)], bias=0.0
            )
            point = finer if finer.feasible else point
        for ridge in (point.ridge, point.ridge / 10):
            point = self._descend(
                replace(point, ridge=ridge),
                steps=2 * self._effort.steps,
                tolerance=_TOLERANCE / 100,
            )
        self._certified(point)


def _lan_links(forecast: Forecast) -> int:
    return int(forecast.links.any(axis=0).sum() + forecast.links.any(axis=1).sum())
