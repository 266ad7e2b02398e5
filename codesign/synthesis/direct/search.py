"""The moves between link patterns: thinning, exchanging and growing."""

import math
from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter, methodcaller
from typing import Self

from codesign.base import Matrix
from codesign.model import count_links
from codesign.synthesis.direct.effort import Effort
from codesign.synthesis.direct.forecast import Forecast, Rules
from codesign.synthesis.direct.objective import Point
from codesign.synthesis.direct.pool import Pool
from codesign.synthesis.front import Front

# All tuned.
_WORTHWHILE = 3e-5  # in log J
_FORECAST_ERROR = 0.5
_FEW_LINKS = 5
_HARMLESS = 2e-3  # a rise in log J at which a thinned start is taken without a second opinion
_SECOND_OPINIONS = (1e-3, 1e-1)  # ridges

_VALUE = attrgetter("value")


class Search(Pool):
    def __init__(self, front: Front, rules: Rules, effort: Effort) -> None:
        super().__init__(front, rules, effort)
        self._last: tuple[Matrix, Forecast] | None = None
        self._failed_seeds: list[Point] = []
        self._tried: set[bytes] = set()
        self._lan_moves: dict[bytes, list[Forecast]] = {}

    def start_from(self, seed: Point) -> None:
        if not self.keep(self.refiner.settle(seed), surely=True):
            self._failed_seeds.append(seed.afresh())

    def retry_starts(self) -> None:
        """Approach each start that failed from the other side: its links, under the sparsest gain.

        A gain that leans on the SDN may have no way downhill to one that survives without it.
        """
        for seed in self._failed_seeds if self._best else ():
            sparsest = self._best[min(self._best)][1]
            start = replace(sparsest, delays=seed.delays).on_links(seed.links, sparsest.K)
            if start.K.any() and (start := self.refiner.repair(start)).feasible:
                guarded = start.with_terms(methodcaller("guarded", start.candidate))
                self.keep(self.refiner.settle(guarded), surely=True)

    def polish(self, max_links: int | None) -> None:
        self.confirm()
        if (level := self.best_level(max_links)) is not None:
            self.refiner.polish(self._best[level][1])

    def take_over(self, twin: Self) -> None:
        super().take_over(twin)
        self._tried |= twin._tried

    def leap_to(self, level: int) -> None:
        """Reach a level in one stride, and settle there as from a start."""
        parent = None if self.reached(level) else self._nearest_denser(level)
        if parent and (start := self._best_thinning(parent, level)):
            start = self.refiner.repair(start)
            if start.feasible:
                self._improve(self.refiner.descend(self.refiner.descend(start)), lan=True)

    def _nearest_denser(self, level: int) -> Point | None:
        denser = [count for count in self._best if count > level]
        return self._best[min(denser)][1] if denser else None

    def _forecast(self, point: Point) -> Forecast:
        """Not to be changed: the last is kept, as a point's exchanges and its thinning share it."""
        if self._last is None or self._last[0] is not point.K:
            self._last = point.K, Forecast(point, self.rules)
        return self._last[1]

    def _is_new(self, forecast: Forecast) -> bool:
        links = forecast.links
        wanted = links.any() and (not self._thrifty or self.front.affords(links))
        return bool(wanted) and links.tobytes() not in self._tried

    def _try(
        self, parent: Point, forecast: Forecast, rival: float, *, repair: bool = False
    ) -> Point | None:
        """Descend on a forecast pattern. None unless it is new and beats `rival`."""
        if not self._is_new(forecast):
            return None
        return self._descend(_placed(parent, forecast), rival, repair=repair)

    def _best_thinning(self, parent: Point, level: int) -> Point | None:
        """The lowest start at a level, if its pattern is new.

        Which links look dispensable depends on how far the forecast trusts signals of little
        variance. Asking at other ridges costs a few models, and a poor start costs dozens.
        """
        first = self._forecast(parent).copy().thin_to(level)
        if not self._is_new(first):
            return None
        best = _placed(parent, first)
        for ridge in _SECOND_OPINIONS:
            if best.value > parent.value + _HARMLESS and ridge != parent.ridge:
                other = Forecast(parent, self.rules, ridge).thin_to(level)
                if self._is_new(other):
                    best = min(best, _placed(parent, other), key=_VALUE)
        return best

    def _descend(self, point: Point, rival: float, *, repair: bool) -> Point | None:
        if repair or point.feasible:
            self._tried.add(point.links.tobytes())
            point = point if point.feasible else self.refiner.repair(point)
        if not point.feasible:
            return None
        point = self.refiner.descend(point, rival=rival, least=self.least())
        return point if point.value < rival - _WORTHWHILE else None

    def thin_to(self, level: int, *, lan: bool = False) -> None:
        """Reach a level from the nearest denser point, in smaller strides if that fails."""
        for _ in range(4):
            if (parent := self._nearest_denser(level)) is None:
                break
            thinned = f"{level} from ".encode() + parent.links.tobytes()
            if thinned in self._tried:
                break
            self._tried.add(thinned)
            forecast, at_once = self._forecast(parent), self._best_thinning(parent, level)
            if found := at_once and self._descend(at_once, self.value(level), repair=True):
                self._improve(found, lan=lan)
            if level in self._best or not any(
                self.keep(self._try(parent, stride, self.value(stride.n_off), repair=True))
                for stride in self._shorter_strides(forecast, level)
            ):
                break
        if level in self._best and (lan or level == max(self._best)):
            self._improve(self._best[level][1], lan=lan)

    def fill(self, level: int) -> None:
        """Its neighbours have had their exchanges, so one step from the denser one will do."""
        if parent := self._nearest_denser(level):
            forecast = self._forecast(parent).copy().thin_to(level)
            self.keep(self._try(parent, forecast, self.value(level)))

    def _shorter_strides(self, forecast: Forecast, level: int) -> Iterable[Forecast]:
        if forecast.n_off - level > 1:
            yield forecast.copy().thin_to((forecast.n_off + level) // 2)
        for drop in forecast.drops()[: 2 + self.effort.trials]:
            twin = forecast.copy()
            twin.toggle(drop)
            yield twin

    def _moves(self, point: Point, *, lan: bool) -> list[Forecast]:
        """The likely moves from a point, the likeliest first. A second visit needs no exchanges."""
        key, width = point.links.tobytes(), 1 + self.effort.trials
        if key in self._lan_moves:
            return self._lan_moves[key] if lan else []
        forecast = self._forecast(point)
        # A forecast errs by a share of what one link is worth, which is much when links are few.
        few = point.counts.n_off <= _FEW_LINKS
        doubt = self.effort.doubt + few * _FORECAST_ERROR * forecast.cheapest_drop

        def likely(moves: Iterable[Forecast]) -> list[Forecast]:
            hopeful = [move for move in moves if move.rise <= doubt]
            return sorted(hopeful, key=lambda move: move.rise)

        self._lan_moves[key] = likely(forecast.without_a_lan_link(width, below=doubt))
        exchanges = [
            *forecast.exchanges(width, below=doubt),
            *forecast.reconnections(),
        ]
        return likely(exchanges + self._lan_moves[key] * lan)

    def _improve(self, point: Point, *, lan: bool) -> None:
        """Move links while that lowers J, and keep the best point of each level on the way.

        Certifying is dear, so a point that was improved on is certified only as a fallback.
        """
        path, failures = [point], 0
        moves = self._moves(point, lan=lan)
        while failures < self.effort.trials and (moves := list(filter(self._is_new, moves))):
            if better := self._try(path[-1], moves.pop(0), path[-1].value):
                path.append(better)
                moves = self._moves(better, lan=lan)
            else:
                failures += 1
        for found in reversed(path):
            if found.value < self.value(found.counts.n_off):
                self.keep(found)

    def grow(self, sparser: int, level: int) -> None:
        """A sparse design with links won back may beat the one that thinning left."""
        best = min(self._best, key=self.value, default=0)
        dominated = level in self._best and level > best and self.effort.doubt <= 0
        if sparser not in self._best or dominated:
            return
        value, parent = self._best[sparser]
        forecast = self._forecast(parent).copy().grow_to(level)
        rival = self.value(level)
        hopeful = (
            forecast.n_off == level and value + 1.5 * forecast.rise < rival + self.effort.doubt
        )
        if hopeful and value < rival:  # the same pattern may hold a better local optimum
            self._tried.discard(forecast.links.tobytes())
        if hopeful and (found := self._try(parent, forecast, rival, repair=value < rival)):
            self._improve(found, lan=True)

    def mend(self, level: int) -> None:
        """Approach a level again from both sides if a sparser one is better with budget to spare.

        More links could then do at least as well, so the search went astray.
        """
        sparser = min((k for k in self._best if k < level), key=self.value, default=level)
        if not self.value(sparser) + _WORTHWHILE < self.value(level) < math.inf:
            return
        parent = self._best[sparser][1]
        if not any(parent.delays.rents(parent.slopes[1])):
            self.fill(level)
            grown = self._forecast(parent).copy().grow_to(level)
            start = min(_placed(parent, grown), parent.on_links(grown.links, parent.K), key=_VALUE)
            self.keep(self._descend(start, self.value(grown.n_off), repair=False))

    def keep_to_the_budget(self) -> None:
        """At fixed delays, replace each point that is too dear by its neighbours that are not.

        They give up SDN links, or first one LAN link after another.
        """
        dear = [k for k in self.levels if not self.front.affords(self._best[k][1].links)]
        parents, self._thrifty = [self._best.pop(level)[1] for level in dear], True
        for parent in parents[::-1]:
            options = [self._forecast(parent)]
            while options:
                for option in options:
                    fitted = self._spending(option)
                    if found := self._try(parent, fitted, self.value(fitted.n_off), repair=True):
                        self._improve(found, lan=True)
                if self.front.affords(options[0].links):
                    break
                options = list(options[0].without_a_lan_link(1 + self.effort.trials))

    def _spending(self, forecast: Forecast) -> Forecast:
        """With as many of its SDN links as the budget covers."""
        forecast = forecast.copy()
        while not self.front.affords(forecast.links) and (drops := forecast.drops()):
            forecast.toggle(drops[0])
        return forecast

    def strip_lan_links(self, max_links: int | None) -> None:
        """Carry on from the sparsest point while some LAN link can go, and J stays within reach."""
        point, share = self._best[min(self._best)][1] if self._best else None, self.effort.stride
        while point is not None and point.value <= self.least(max_links) + self.effort.reach:
            parent, forecast = point, self._forecast(point)
            options = list(forecast.without_a_lan_link(1 + self.effort.trials))
            stride, goal = options[:1], share * _lan_links(forecast)
            while stride and _lan_links(stride[0]) - 2 >= goal:
                stride = list(stride[0].without_a_lan_link(1))
            # One that was tried before was judged against a rival, and may not be on the front.
            self._tried -= {option.links.tobytes() for option in options}
            tries = (self._try(parent, o, math.inf, repair=True) for o in [*stride, *options])
            point = next(filter(None, (self.keep(each, surely=True) for each in tries)), None)
            if point and stride and sum(point.counts[:2]) > _lan_links(stride[0]):
                share = 1.0  # a stride that failed would fail again from a sparser point


def _placed(parent: Point, forecast: Forecast) -> Point:
    """The forecast's gain on its pattern, or one nearer the parent's if the forecast was wrong."""
    point = parent.on_links(forecast.links.copy(), forecast.K)
    if point.value <= parent.value + max(2 * forecast.rise, 0.0) + _HARMLESS / 2:
        return point
    others = (parent.on_links(point.links, K) for K in ((parent.K + forecast.K) / 2, parent.K))
    return min(point, *others, key=_VALUE)


def _lan_links(forecast: Forecast) -> int:
    counts = count_links(forecast.links)
    return counts.n_row + counts.n_col
