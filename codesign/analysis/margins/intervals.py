"""Where roots cross the imaginary axis as a parameter moves, and the stable interval between."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Crossing(NamedTuple):
    """A root is at i `omega` when the parameter is `first` plus any multiple of `period`.

    It is not `sharp` if rounding blurred it.
    """

    first: float
    period: float
    omega: float
    sharp: bool = True

    def moved(self, present: float, unit: float = 1.0) -> "Crossing":
        """From a change in the parameter, in that unit, to the parameter itself."""
        return self._replace(first=present + self.first / unit, period=self.period / unit)

    def repeats(self, count: int) -> list[float]:
        """The least positive places."""
        if self.period == math.inf:
            return [self.first] if self.first > 0 else []
        return [self.first % self.period + k * self.period for k in range(count)]

    def neighbours(self, present: float) -> tuple[float, float]:
        """The nearest places below and above."""
        if self.period < math.inf:
            above = present + (self.first - present) % self.period
            return above - self.period, above
        return (
            self.first if self.first <= present else -math.inf,
            self.first if self.first >= present else math.inf,
        )


@dataclass(frozen=True)
class StableInterval:
    """The loop is stable strictly between `low` and `high`; 0 and infinity mean no crossing.

    The frequencies, in radians per unit time, are those of the roots that cross at the two ends,
    and NaN where none does. The search is complete up to `checked_to`, which is below `high`
    only if it met its work limit. It is not `sharp` if rounding blurred a crossing. Each true
    end lies outside by at most its error.
    """

    low: float = 0.0
    high: float = math.inf
    low_frequency: float = math.nan
    high_frequency: float = math.nan
    checked_to: float = math.inf
    sharp: bool = True
    low_error: float = 0.0
    high_error: float = 0.0

    @classmethod
    def about(cls, present: float, crossings: Iterable[Crossing]) -> "StableInterval":
        interval = cls()
        for crossing in crossings:
            (below, above), omega = crossing.neighbours(present), crossing.omega
            # A root that is on the axis only with no delay at all bounds nothing.
            below = below if below > 1e-9 * present else 0.0
            interval = interval.within(cls(below, above, omega, omega, sharp=crossing.sharp))
        return interval

    def reaches(self, value: float) -> bool:
        return value < self.high and value <= self.checked_to

    def within(self, other: "StableInterval") -> "StableInterval":
        low, high = (
            other if other.low > self.low else self,
            other if other.high < self.high else self,
        )
        return StableInterval(
            low.low,
            high.high,
            low.low_frequency,
            high.high_frequency,
            min(self.checked_to, other.checked_to),
            self.sharp and other.sharp,
            low.low_error,
            high.high_error,
        )
