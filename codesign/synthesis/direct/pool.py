"""The best point for each number of SDN links, and when each is offered to the front."""

import math
from typing import Self

from codesign.synthesis.direct.effort import Effort
from codesign.synthesis.direct.forecast import Rules
from codesign.synthesis.direct.objective import Point
from codesign.synthesis.direct.refiner import Refiner
from codesign.synthesis.front import Front

_SMALL_GAIN = 500  # chosen, in entries; the models of larger problems are not kept, to save memory


class Pool:
    """In a large search, a point that is likely to lose to a sparser one is only a stepping stone.

    It is certified once it turns out not to lose. While `falling`, each sparser level is expected
    to beat the last.
    """

    def __init__(self, front: Front, rules: Rules, effort: Effort) -> None:
        self.front, self.rules, self.effort = front, rules, effort
        self.refiner, self.falling = Refiner(front, effort), False
        self._thrifty = False  # whether patterns that fixed delays make too dear are left out
        self._best: dict[int, tuple[float, Point]] = {}
        self._stones: dict[int, tuple[float, Point] | None] = {}  # with what each has displaced

    @property
    def started(self) -> bool:
        return bool(self._best)

    @property
    def levels(self) -> list[int]:
        return sorted(self._best)

    def reached(self, level: int) -> bool:
        return level in self._best

    def value(self, level: int) -> float:
        return self._best[level][0] if level in self._best else math.inf

    def least(self, max_links: int | None = None) -> float:
        return math.inf if (level := self.best_level(max_links)) is None else self.value(level)

    def best_level(self, max_links: int | None = None) -> int | None:
        allowed = (level for level in self._best if max_links is None or level <= max_links)
        return min(allowed, key=self.value, default=None)

    def twin(self) -> Self:
        """One with the same points that shares nothing with this one that can change."""
        twin = type(self)(self.front.twin(), self.rules, self.effort)
        twin._thrifty = self._thrifty
        twin._best = {level: (value, at.afresh()) for level, (value, at) in self._best.items()}
        return twin

    def take_over(self, twin: Self) -> None:
        for level, best in twin._best.items():
            if best[0] < self.value(level):
                self._best[level] = best
                self._stones.pop(level, None)
        self._stones |= {
            k: was for k, was in twin._stones.items() if self._best[k] is twin._best[k]
        }
        self.refiner.descents += twin.refiner.descents

    def keep(self, point: Point | None, *, surely: bool = False) -> Point | None:
        """Keep a point if it is the best of its level. None if the true loop does not bear it out.

        It is `surely` certified if it is a start, or wanted on the front for its few LAN links.
        """
        if point is None:
            return None
        level = point.counts.n_off
        passing = point.value > self.least(level - 1) or (
            self.falling and point.value < self.least()
        )
        stone = passing and self.effort.stepping_stones and not surely
        point = self.refiner.unconfirmed(point) if stone else self.refiner.certified(point)
        if point is not None and point.value < self.value(level):
            displaced = self._stones.pop(level, self._best.get(level))
            self._stones |= {level: displaced} if stone else {}
            self._best[level] = (
                point.value,
                point if point.K.size <= _SMALL_GAIN else point.afresh(),
            )
        return point

    def confirm(self) -> None:
        """Certify each stepping stone that no sparser point beats."""
        while unbeaten := [k for k in self._stones if self.value(k) <= self.least(k - 1)]:
            level = min(unbeaten)
            point, displaced = self._best.pop(level)[1], self._stones.pop(level)
            self._best |= {level: displaced} if displaced else {}
            self.keep(point, surely=True)
