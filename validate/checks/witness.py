"""Simulation as the model of a case, for what no exact model can answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from codesign.base import Deadline, checked_progress
from codesign.cases import UNKNOWN, Basis, Case, Quantity
from codesign.errors import ComputationError, InputError, warn_of_input
from codesign.model import Scenario
from simulate import (
    Estimate,
    PacketEstimate,
    Response,
    Status,
    estimate_h2,
    respond,
    stable_over_packets,
)
from validate.checks.agreement import simulation_band
from validate.checks.responses import RUNS, quantity_of

PACKET_RTOL = 1e-2  # chosen: the widest 95% interval that can pass, as a share of J
_RESPONSE_RTOL, _FINEST_RTOL = 1e-4, 1e-8  # chosen: of a figure, and of one that touches its limit


def packet_band(estimate: Estimate) -> float:
    """As `simulation_band`, but no narrower than twice the interval, which allows for skew."""
    if estimate.status is Status.HEAVY_TAILS or not math.isfinite(estimate.J):
        return math.inf
    return max(simulation_band(estimate), estimate.ci_high - estimate.ci_low)


class Simulation:
    """Each point is run once, to `rtol` and within `time_limit` seconds.

    Outages and perturbed loops are asked only whether they are stable, and share one such limit.
    The responses share another, and keep their time series if `series` says so.
    """

    def __init__(
        self,
        rtol: float,
        seed: int,
        time_limit: float,
        progress: Callable[[str], None] | None = None,
        *,
        series: bool = False,
        plain_work: float = 1.0,
    ) -> None:
        self._plain_work = plain_work
        self._series, self._spent_on_responses = series, 0.0
        self._responses: dict[tuple[str | None, str, float], Response | str] = {}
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
                    plain_work=self._plain_work,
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

    def responses(self, case: Case) -> list[Response]:
        """To each scenario that can be run. The others get a note."""
        found = [self._response(case, each, _RESPONSE_RTOL) for each in case.problem.scenarios]
        for reason in (each for each in found if isinstance(each, str)):
            warn_of_input(reason)
        return [each for each in found if not isinstance(each, str)]

    def response(self, case: Case, scenario: Scenario, figure: str, aim: float) -> Quantity:
        if isinstance(row := self._response(case, scenario, _RESPONSE_RTOL), str):
            return UNKNOWN.worded(row)
        found = quantity_of(row, figure)
        if abs(found.value - aim) <= found.error:
            finer = self._response(case, scenario, _FINEST_RTOL)
            return found if isinstance(finer, str) else quantity_of(finer, figure)
        return found

    def _response(self, case: Case, scenario: Scenario, rtol: float) -> Response | str:
        """The row, or the clause on why there is none."""
        if (key := (case.point, scenario.name, rtol)) not in self._responses:
            deadline = Deadline(self._time_limit - self._spent_on_responses)
            try:
                (row,) = respond(
                    case.problem,
                    scenarios=[_as_run(scenario, case)],
                    points=None,
                    rtol=rtol,
                    seed=self._seed,
                    runs=RUNS,
                    series=self._series and rtol == _RESPONSE_RTOL,
                    time_limit=max(deadline.left, 1e-9),
                    progress=self._progress,
                ).rows
                self._responses[key] = replace(row, point=case.point)
            except (InputError, ComputationError) as reason:
                cause = str(reason).removeprefix(f"scenario {scenario.name!r}: ")
                self._responses[key] = f"the scenario {scenario.name!r} cannot be run: {cause}"
            self._spent_on_responses += deadline.elapsed
        return self._responses[key]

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


def _as_run(scenario: Scenario, case: Case) -> Scenario:
    """A design may have dropped the link that a scenario takes out, and is none the worse for it.

    A controller without its SDN links is the whole one under their outage, except at the actuator,
    whose wait they set.
    """
    problem, network = case.problem, case.problem.network
    if not case.as_posed:
        local = np.array_equal(case.controller.K, problem.controller.K * network.local)
        if not local or (case.sampled and case.sampled_loop.at_actuator):
            raise InputError("no problem states this controller")
        scenario = replace(scenario, outage="sdn")
    if scenario.outage is None or (problem.links & scenario.lost_links(network)).any():
        return scenario
    if case.as_posed:
        warn_of_input(
            f"scenario {scenario.name!r}: its outage changes nothing, since the controller does "
            "not use what is out"
        )
    return replace(scenario, outage=None)
