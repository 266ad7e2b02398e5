"""A figure with its bounds, and the one rule by which it is held to a limit."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum


class Basis(StrEnum):
    EXACT = "exact"  # analysis of the loop that runs
    STAND_IN = "stand_in"  # analysis of the nearest loop that can be analysed
    SIMULATED = "simulated"  # paths of the loop that runs


@dataclass(frozen=True)
class Quantity:
    """`value` and `error` are what is quoted. Only `low` and `high`, which hold the truth, decide.

    It is worst at `frequency`, in radians per unit time. `detail` is the figure as a clause of a
    sentence, and `brief` as a cell of a table. `scope` is a sentence on how much a sampled figure
    covers, which is told even where it holds.
    """

    value: float
    error: float
    low: float
    high: float
    detail: str = ""
    brief: str = ""
    frequency: float = math.nan
    basis: Basis = Basis.EXACT
    scope: str = ""

    @classmethod
    def about(cls, value: float, error: float) -> "Quantity":
        return cls(value, error, value - error, value + error)

    @classmethod
    def signed(cls, value: float, error: float, negative: bool | None) -> "Quantity":
        """A growth rate, whose sign is settled by a proof of its own, however rough its size."""
        low = math.ulp(0.0) if negative is False else -math.inf
        return cls(value, error, low, 0.0 if negative else math.inf)

    def worded(self, detail: str, brief: str = "", frequency: float = math.nan) -> "Quantity":
        return replace(self, detail=detail, brief=brief, frequency=frequency)

    def holds(self, limit: float, *, upper: bool) -> bool | None:
        """Whether it is at most, or at least, the limit. None if the bounds leave that open."""
        if upper:
            kept, broken = self.high <= limit, self.low > limit
        else:
            kept, broken = self.low >= limit, self.high < limit
        return True if kept else False if broken else None


UNKNOWN = Quantity(math.nan, math.nan, -math.inf, math.inf)
