"""Simulation as the model of a case, for what no exact model can answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from codesign.base import Deadline, checked_progress
from codesign.cases import UNKNOWN, Basis, Case, Quantity
from codesign.errors import ComputationError, InputError
from simulate import Estimate, PacketEstimate, Status, estimate_h2, stable_over_packets
from validate.checks.agreement import simulation_band

PACKET_RTOL = 1e-2  # chosen: the widest 95% interval that can pass, as a share of J


def packet_band(estimate: Estimate) -> float:
    """As `simulation_band`, but no narrower than twice the interval, which allows for skew."""
    if estimate.status is Status.HEAVY_TAILS or not math.isfinite(estimate.J):
        return math.inf
    return max(simulation_band(estimate), estimate.ci_high - estimate.ci_low)


class Simulation:
    """Each point is run once, to `rtol` and within `time_limit` seconds.

    Outages and perturbed loops are asked only whether they are stable, and share one such limit.
    """

    def __init__(
        self,
        rtol: float,
        seed: int,
        time_limit: float,
        progress: Callable[[str], None] | None = None,
    ) -> None:
        self.rtol, self._seed, self._time_limit = rtol, seed, time_limit
        self._progress, self._spent = progress, 0.0
        self._runs: dict[str | None, PacketEstimate | str] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_progress": None}

    def run(self, case: Case) -> PacketEstimate | str:
        """The estimate at that case's point, or the sentence on why there is none."""
        if case.point not in self._runs:
            report = checked_progress(self._progress)
            try:
                estimate = estimate_h2(
                    case.problem,
                    rtol=self.rtol,
                    seed=self._seed,
                    time_limit=self._time_limit,
                    progress=report,
                )
            except (InputError, ComputationError) as reason:
                self._runs[case.point] = f"The packets could not be simulated: {reason}."
            else:
                assert isinstance(estimate, PacketEstimate)
                self._runs[case.point] = estimate
        return self._runs[case.point]

    def stability(self, case: Case) -> Quantity:
        if not case.as_posed:
            rate = Quantity.signed(math.nan, math.nan, self._variant_is_stable(case))
        elif isinstance(run := self.run(case), str):
            rate = UNKNOWN.worded(f"no exact model can answer for these packets. {run}")
        else:
            rate = Quantity.signed(run.growth_rate, run.growth_rate_error, run.stable)
            rate = rate.worded(f"only simulation can answer for these packets. {run.message}")
        return replace(rate, basis=Basis.SIMULATED)

    def cost(self, case: Case) -> Quantity:
        run = self.run(case) if case.as_posed else ""
        J = UNKNOWN if isinstance(run, str) else Quantity.about(run.J, packet_band(run))
        return replace(J, basis=Basis.SIMULATED)

    def _variant_is_stable(self, case: Case) -> bool | None:
        deadline = Deadline(self._time_limit - self._spent)
        try:
            return stable_over_packets(
                case.problem, case.sampled_loop, seed=self._seed, time_limit=deadline.left
            )
        except (InputError, ComputationError):
            return None
        finally:
            self._spent += deadline.elapsed
