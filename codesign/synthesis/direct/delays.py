"""Coordinates in which the delays that a budget allows form a box."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from codesign.model.network import Tariff
from codesign.model.values import Matrix

# How far the logit may stray from the split with the least tau_o (chosen). Links that are worth
# less than their rent would otherwise be starved into delays that no model can follow.
_MAX_BIAS = 2.5
_MAX_SLACK = 25.0


@dataclass(frozen=True, eq=False)
class Delays:
    """tau_d = a / (phi S_b) exp(x[1]) and tau_c = b / ((1 - phi) S_b) exp(x[2]).

    x[0] is the logit of phi, the LAN's share of the budget S_b. The other two are at least 0,
    and leave budget unspent. `least` bounds (tau_d, tau_c), and `fixed` holds both at `least`.
    """

    tariff: Tariff
    budget: float
    least: tuple[float, float]
    x: Matrix
    fixed: bool = False

    @classmethod
    def held(cls, tau_d: float, tau_c: float) -> "Delays":
        return cls(Tariff(0.0, 0.0), math.inf, (tau_d, tau_c), np.zeros(3), fixed=True)

    @classmethod
    def shortest(cls, tariff: Tariff, budget: float, least: tuple[float, float]) -> "Delays":
        """The split of the budget that gives the least tau_o."""
        return cls(tariff, budget, least, np.zeros(3)).at(np.array([_even_logit(tariff), 0.0, 0.0]))

    @cached_property
    def bounds(self) -> tuple[Matrix, Matrix]:
        low = high = 0.0
        if self.tariff.a and self.tariff.b:
            # Neither network can use more than the share that buys its least delay.
            lan, sdn = self.tariff.lan(self.least[0]), self.tariff.sdn(self.least[1])
            floor, ceiling = -_logit(sdn / self.budget), _logit(lan / self.budget)
            if floor > ceiling:
                floor = ceiling = math.log(lan / sdn)
            low, high = (
                min(max(_even_logit(self.tariff) + bias, floor), ceiling)
                for bias in (-_MAX_BIAS, _MAX_BIAS)
            )
        slack = 0.0 if self.fixed else _MAX_SLACK
        return np.array([low, 0.0, 0.0]), np.array([high, slack, slack])

    @cached_property
    def shares(self) -> tuple[float, float]:
        if not (self.tariff.a and self.tariff.b):
            return 1.0, 1.0
        return 1 / (1 + math.exp(-self.x[0])), 1 / (1 + math.exp(self.x[0]))

    @cached_property
    def values(self) -> tuple[float, float]:
        """tau_d and tau_c."""
        tau_d, tau_c = (
            max(coefficient / (share * self.budget), least) * math.exp(slack)
            for coefficient, share, least, slack in zip(
                self.tariff, self.shares, self.least, self.x[1:], strict=True
            )
        )
        return tau_d, tau_c

    def at(self, x: Matrix) -> "Delays":
        return replace(self, x=np.minimum(np.maximum(x, self.bounds[0]), self.bounds[1]))

    def near(self, tau_d: float, tau_c: float) -> "Delays":
        """These delays if the budget allows them; otherwise both stretched until it does."""
        lan, sdn = self.tariff.lan(tau_d), self.tariff.sdn(tau_c)
        logit = math.log(lan / sdn) if 0 < lan < math.inf and 0 < sdn < math.inf else self.x[0]
        return self.at(np.array([logit, 0.0, 0.0]))._at_least(tau_d, tau_c)

    def _at_least(self, tau_d: float, tau_c: float) -> "Delays":
        slack = [
            math.log(wanted / base) if wanted > base > 0 else 0.0
            for wanted, base in zip((tau_d, tau_c), self.values, strict=True)
        ]
        return self.at(self.x + np.array([0.0, *slack]))

    def repriced(self, tariff: Tariff, budget: float | None = None) -> "Delays":
        """The likely optimum for another pattern or budget. A delay that was long by choice stays."""
        if self.fixed:
            return self
        fresh = Delays.shortest(tariff, budget or self.budget, self.least)
        logit = self.x[0] - _even_logit(self.tariff) + _even_logit(tariff)
        fresh = fresh.at(np.array([logit, 0.0, 0.0]))
        return fresh._at_least(*np.where(self.x[1:] > 1e-9, self.values, 0.0))

    def gradient(self, by_log_delay: Matrix) -> Matrix:
        """The gradient in x, from that in the logarithms of tau_d and tau_c."""
        by_share = by_log_delay[1] * self.shares[0] - by_log_delay[0] * self.shares[1]
        return np.array([by_share, *by_log_delay])

    def curvature(self, by_log_delay: Matrix) -> Matrix:
        """The Hessian's diagonal if the objective were linear in the delays."""
        size = np.abs(by_log_delay) + 1e-6
        return np.array([size[0] * self.shares[1] + size[1] * self.shares[0], *[size.sum()] * 2])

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
