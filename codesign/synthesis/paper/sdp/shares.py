"""How the two SDPs share what one round may spend."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from codesign.base import Matrix
from codesign.model import Controller
from codesign.synthesis.paper.log import SdpKind
from codesign.synthesis.paper.sdp.limits import DelayLimits, Interval

LEAST_GAIN = 1e-4  # chosen: the relative fall of J that is worth an SDP


class Share(NamedTuple):
    """The SDP that goes first, and where its delay variable must stop. The other gets the rest.

    A stop on the side where J rises is a negative share: the step saves, for the other to spend.
    The default is the printed round, in which P1_o1 takes all that it can.
    """

    first: SdpKind = SdpKind.TAU_O
    stop: float | None = None


@dataclass(frozen=True)
class Outlook:
    """Where P1_o1 would end this round for each c, if the gain stayed K.

    `aim` is the end of its radius on the side where J falls, as a value of tau_o.
    """

    true_J: Callable[[Controller], float]
    limits: DelayLimits
    K: Matrix
    aim: float

    def at(self, c: float) -> Controller:
        """The tau_o nearest the aim that the limits allow with this c."""
        tau_o = self.limits.tau_o(c).clip(self.aim)
        return Controller(self.K, self.limits.c(tau_o).clip(c) * tau_o, tau_o)

    def J(self, c: float) -> float:
        return self.true_J(self.at(c))

    def best_share(self, c: float, tau_o: float, ratios: Interval) -> Share:
        """The share that takes a round from (c, tau_o) to the least true J, with c in `ratios`."""
        from scipy.optimize import minimize_scalar

        alone = self.J(c)
        if not math.isfinite(alone):
            return Share()
        best = minimize_scalar(
            lambda ratio: -alone / self.J(ratio),  # finite, even where the loop is unstable
            bounds=ratios,
            method="bounded",
            options={"xatol": LEAST_GAIN},
        )
        if not -best.fun > 1 + LEAST_GAIN:
            return Share()
        if best.x > c:
            return Share(SdpKind.RATIO, float(best.x) - c)
        return Share(SdpKind.TAU_O, tau_o / self.at(float(best.x)).tau_o - 1)
