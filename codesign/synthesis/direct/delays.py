"""Coordinates in which the delays that a budget allows form a box."""

import math
from dataclasses import dataclass, replace

import numpy as np

from codesign.base import Matrix, cached_property
from codesign.model import Tariff

# How far the logit may stray from the split with the least tau_o (chosen). Links that are worth
# less than their rent would otherwise be starved into delays that no model can follow.
_REACH = 2.5
_ROOM = 2.0  # chosen: how far a delay may grow by choice beyond one that was given


@dataclass(frozen=True, eq=False)
class Delays:
    """tau_d = a / (phi S_b) exp(x[1]) and tau_c = b / ((1 - phi) S_b) exp(x[2]).

    x[0] is the logit of phi, the LAN's share of the budget S_b. The other two are at least 0,
    and leave budget unspent, but lengthen a delay only up to about `longest`: a model of low order
    would draw it out without end. `least` bounds (tau_d, tau_c), and `fixed` holds both there.
    """

    tariff: Tariff
    budget: float
    least: tuple[float, float]
    longest: float
    x: Matrix
    fixed: bool = False
    reach: float = _REACH

    @classmethod
    def held(cls, tau_d: float, tau_c: float) -> "Delays":
        return cls(Tariff(0.0, 0.0), math.inf, (tau_d, tau_c), 0.0, np.zeros(3), fixed=True)

    @classmethod
    def shortest(
        cls, tariff: Tariff, budget: float, least: tuple[float, float], longest: float
    ) -> "Delays":
        """The split of the budget that gives the least tau_o."""
        return cls(tariff, budget, least, longest, np.zeros(3)).at(
            np.array([_even_logit(tariff), 0.0, 0.0])
        )

    @cached_property
    def bounds(self) -> tuple[Matrix, Matrix]:
        """The least and the largest x. The room for slack is that at the present split."""
        low, high = self._logit_range()
        return np.array([low, 0.0, 0.0]), np.array([high, *self._room(self.x[0])])

    def _logit_range(self) -> tuple[float, float]:
        if not all(self.tariff):
            return 0.0, 0.0
        # Neither network can use more than the share that buys its least delay.
        lan, sdn = self.tariff.lan(self.least[0]), self.tariff.sdn(self.least[1])
        floor, ceiling = -_logit(sdn / self.budget), _logit(lan / self.budget)
        if floor > ceiling:
            floor = ceiling = math.log(lan / sdn)
        even = min(max(_even_logit(self.tariff), floor), ceiling)
        return max(even - self.reach, floor), min(even + self.reach, ceiling)

    def _room(self, logit: float) -> list[float]:
        longest = self.longest
        return [math.log(longest / d) if longest > d > 0 else 0.0 for d in self._paid_for(logit)]

    def _shares(self, logit: float) -> tuple[float, float]:
        if not (self.tariff.a and self.tariff.b):
            return 1.0, 1.0
        return 1 / (1 + math.exp(-logit)), 1 / (1 + math.exp(logit))

    def _paid_for(self, logit: float) -> list[float]:
        """The shortest tau_d and tau_c under one split of the budget."""
        networks = zip(self.tariff, self._shares(logit), self.least, strict=True)
        return [max(rent / (share * self.budget), least) for rent, share, least in networks]

    @cached_property
    def values(self) -> tuple[float, float]:
        """tau_d and tau_c."""
        tau_d, tau_c = self._paid_for(self.x[0])
        return tau_d * math.exp(self.x[1]), tau_c * math.exp(self.x[2])

    def reined_in(self) -> "Delays":
        """For a model that was misled: less freedom to make a delay long."""
        chosen = [delay for delay, slack in zip(self.values, self.x[1:], strict=True) if slack]
        longest = max(chosen) / 2 if chosen else self.longest
        return replace(self, longest=longest, reach=self.reach / 2).at(self.x)

    def at(self, x: Matrix) -> "Delays":
        """The nearest point of the box."""
        low, high = self._logit_range()
        logit = min(max(float(x[0]), low), high)
        slack = (min(max(s, 0.0), room) for s, room in zip(x[1:], self._room(logit), strict=True))
        return replace(self, x=np.array([logit, *slack]))

    def near(self, tau_d: float, tau_c: float) -> "Delays":
        """These delays if the budget allows them; otherwise both stretched until it does."""
        if self.fixed:
            return self
        lan, sdn = self.tariff.lan(tau_d), self.tariff.sdn(tau_c)
        logit = math.log(lan / sdn) if 0 < lan < math.inf and 0 < sdn < math.inf else self.x[0]
        roomy = replace(self, longest=max(self.longest, _ROOM * tau_d, _ROOM * tau_c))
        return roomy.at(np.array([logit, 0.0, 0.0]))._at_least(tau_d, tau_c)

    def _at_least(self, tau_d: float, tau_c: float) -> "Delays":
        slack = [
            math.log(wanted / base) if wanted > base > 0 else 0.0
            for wanted, base in zip((tau_d, tau_c), self.values, strict=True)
        ]
        return self.at(self.x + np.array([0.0, *slack]))

    def repriced(self, tariff: Tariff, budget: float | None = None) -> "Delays":
        """The likely optimum for another bill or budget. A delay that was long by choice stays."""
        if self.fixed:
            return self
        logit = self.x[0] - _even_logit(self.tariff) + _even_logit(tariff)
        fresh = replace(self, tariff=tariff, budget=budget or self.budget).at(
            np.array([logit, 0, 0])
        )
        return fresh._at_least(*np.where(self.x[1:] > 1e-9, self.values, 0.0))

    def gradient(self, by_log_delay: Matrix) -> Matrix:
        """The gradient in x, from that in the logarithms of tau_d and tau_c."""
        lan, sdn = self._shares(self.x[0])
        return np.array([by_log_delay[1] * lan - by_log_delay[0] * sdn, *by_log_delay])

    def curvature(self, by_log_delay: Matrix) -> Matrix:
        """The Hessian's diagonal if the objective were linear in the delays."""
        size, (lan, sdn) = np.abs(by_log_delay) + 1e-6, self._shares(self.x[0])
        return np.array([size[0] * sdn + size[1] * lan, size.sum(), size.sum()])

    def rents(self, by_log_delay: Matrix) -> tuple[float, float]:
        """How much the objective grows with a unit of a, and of b, once the delays have adapted."""
        price = max(
            (
                slope * delay / coefficient
                for slope, delay, coefficient, least in zip(
                    by_log_delay, self.values, self.tariff, self.least, strict=True
                )
                if coefficient and slope > 0 and delay > least * (1 + 1e-9)
            ),
            default=0.0,
        )
        tau_d, tau_c = self.values[0], self.values[1] or self.values[0]
        return (price / tau_d if tau_d else 0.0), (price / tau_c if tau_c else 0.0)


def _logit(share: float) -> float:
    return math.log(share / (1 - share)) if share < 1 else math.inf


def _even_logit(tariff: Tariff) -> float:
    return math.log(tariff.a / tariff.b) / 2 if all(tariff) else 0.0
