"""The checks of the loop over its packets: exact where that is possible, and else simulated."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from codesign.analysis import growth_rate, idle_channels, packet_cost, unsurvived_outage
from codesign.base import DEFAULT_TIME_LIMIT
from codesign.cases import Review, link_name
from codesign.errors import ComputationError, InputError
from codesign.model import Controller, Problem
from simulate import Estimate, PacketEstimate, Status, estimate_h2, stable_over_packets
from validate.checks.agreement import DISAGREEMENT, simulation_band
from validate.checks.requirements import VERDICTS, claim_check
from validate.checks.row import Check, bound
from validate.verdict import Verdict

PACKET_RTOL = 1e-2  # chosen: the widest 95% interval that can pass, as a share of J
DEAR_PACKETS = 2.0  # chosen factor on J, beyond which the packets are worth a caution
_LEAST_SHARE = 0.45  # chosen: of a trace's least delay, that a link's own should cover
_REMEDY = "Use a faster or more reliable link, or retune for these packets, as `design` does."


@dataclass(frozen=True)
class OverPackets:
    """The loop over packets at one operating `point`, which is None for [plant].

    `stable` is in mean square, and None if it could not be told. Unless the figures are `exact`
    they are the simulation's, and `J_error` is the band that chance leaves once in 10,000 runs.
    `growth_rate` is that of the root mean square, where it is known.
    """

    point: str | None
    exact: bool
    stable: bool | None
    J: float
    J_error: float
    growth_rate: float
    growth_rate_error: float
    message: str
    simulation: Estimate | None = field(default=None, repr=False)

    @property
    def where(self) -> str:
        return "" if self.point is None else f"At the point {self.point!r}: "


def ideal_review(problem: Problem) -> Review:
    """With packets, the claimed and the largest J are theirs, and none of the ideal loop's."""
    return Review(problem if problem.packets is None else problem.replace(J=None, max_J=None))


def beside_packets(checks: Iterable[Check], review: Review) -> Iterator[Check]:
    """The ideal loop's rows, named so. Its stability binds only for a requirement's sake."""
    for check in checks:
        if review.problem.packets is None:
            yield check
            continue
        idle = check.name.startswith("stability") and len(review.in_force) == 1
        advice = check.advice and f"With constant delays and no packets: {check.advice}"
        name = f"{check.name} (ideal loop)"
        yield replace(check, name=name, advice=advice, binding=check.binding and not idle)


def packet_band(estimate: Estimate) -> float:
    """As `simulation_band`, but no narrower than twice the interval, which allows for skew."""
    if estimate.status is Status.HEAVY_TAILS or not math.isfinite(estimate.J):
        return math.inf
    return max(simulation_band(estimate), estimate.ci_high - estimate.ci_low)


def over_packets(
    problem: Problem, rtol: float, seed: int, time_limit: float, report: Callable[[str], None]
) -> tuple[OverPackets, ...]:
    """At [plant] and each further point. A point is simulated only if nothing else can answer."""
    found = []
    for point, each in ((None, problem), *((each.name, each) for each in problem.points)):
        report("the exact J over the packets" + ("" if point is None else f" at {point}"))
        stable, J, error, left_out, message = packet_cost(each.sampled())
        exact, estimate = stable is not None and not left_out, None
        if not exact or (stable and point is None):
            try:
                estimate = estimate_h2(
                    each, rtol=rtol, seed=seed, time_limit=time_limit, progress=report
                )
            except (InputError, ComputationError) as reason:
                message += f" The packets could not be simulated: {reason}."
        if exact:
            rate = growth_rate(each.sampled())
            found.append(OverPackets(point, True, stable, J, error, *rate, message, estimate))
        elif isinstance(estimate, PacketEstimate):
            found.append(_simulated(point, estimate))
        else:
            nan = math.nan
            found.append(OverPackets(point, False, None, nan, nan, nan, nan, message))
    return tuple(found)


def _simulated(point: str | None, estimate: PacketEstimate) -> OverPackets:
    return OverPackets(
        point,
        False,
        estimate.stable,
        estimate.J,
        packet_band(estimate),
        estimate.growth_rate,
        estimate.growth_rate_error,
        f"Only simulation can answer for these packets. {estimate.message}",
        estimate,
    )


def packet_checks(
    problem: Problem,
    found: Sequence[OverPackets],
    rtol: float | None,
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Iterator[Check]:
    """Mean-square stability and, given that, the claim, the limits, and with `rtol` the paths."""
    yield _stability_check(found)
    nominal, wanted = found[0], problem.requirements
    if not nominal.stable:
        return
    if rtol is not None:
        yield _simulation_check(nominal, rtol)
    if problem.J is not None:
        yield _claim_check(problem.J, wanted.J_rtol, nominal)
    if wanted.max_J is not None:
        rows = (_largest_J_check(each, wanted.max_J) for each in found if each.stable)
        yield max(rows, key=lambda row: (*_badness(row.verdict), row.value))
    if wanted.survive:
        yield _outage_check(problem, nominal.exact, seed, time_limit)


def _badness(verdict: Verdict) -> tuple[bool, bool]:
    return verdict is Verdict.FAIL, verdict is Verdict.INCONCLUSIVE


def _named(name: str, figures: OverPackets) -> str:
    return name if figures.exact else f"{name} (simulated)"


def _stability_check(found: Sequence[OverPackets]) -> Check:
    worst = max(
        found,
        key=lambda each: (*_badness(VERDICTS[each.stable]), np.nan_to_num(each.growth_rate)),
    )
    advice = "" if worst.stable and worst.exact else worst.where + worst.message
    if worst.exact and not worst.stable:
        advice += f" {_REMEDY}"
    name, verdict = _named("mean-square stability", worst), VERDICTS[worst.stable]
    return Check(name, worst.growth_rate, worst.growth_rate_error, 0.0, 0.0, verdict, advice)


def _simulation_check(figures: OverPackets, rtol: float) -> Check:
    """Heavy tails leave the verdict to an exact J, since no length of run would settle them."""
    name, estimate = "simulated J over packets", figures.simulation
    reference, tolerance = figures.J if figures.exact else math.nan, rtol * figures.J
    if estimate is None:
        verdict = Verdict.INCONCLUSIVE
        return Check(name, math.nan, math.nan, reference, tolerance, verdict, figures.message)
    band, verdict, advice, binding = packet_band(estimate), Verdict.PASS, "", True
    if not figures.exact:
        advice = "There is no exact J to hold it against."
        if not estimate.converged:
            verdict, advice = Verdict.INCONCLUSIVE, estimate.message
    elif estimate.status is Status.UNSTABLE:
        verdict, advice = Verdict.FAIL, f"The simulation grows without limit. {DISAGREEMENT}"
    elif estimate.status in (Status.HEAVY_TAILS, Status.UNDECIDED):
        verdict, binding = Verdict.INCONCLUSIVE, False
        advice = f"{estimate.message} The exact J stands, so this leaves the verdict alone."
    elif not estimate.converged:
        verdict, advice = Verdict.INCONCLUSIVE, estimate.message
    elif abs(estimate.J - figures.J) > band + figures.J_error:
        verdict, advice = Verdict.FAIL, DISAGREEMENT
    elif not figures.J_error <= tolerance:
        verdict = Verdict.INCONCLUSIVE
        advice = f"The exact J could only be found to within {figures.J_error:.2g}."
    return Check(name, estimate.J, band, reference, tolerance, verdict, advice, binding)


def _claim_check(claim: float, rtol: float, figures: OverPackets) -> Check:
    if figures.exact or not 0 < figures.J_error < math.inf:
        check = claim_check(claim, rtol, figures.J, figures.J_error)
    else:
        # A simulation can contradict a claim, but never confirm it to more than its own band.
        check = claim_check(claim, rtol + figures.J_error / figures.J, figures.J, 0.0)
        said = f"The claim is held only to the simulation's band of {figures.J_error:.2g}."
        check = replace(check, advice=f"{check.advice} {said}".lstrip())
    return replace(check, name=_named(check.name, figures))


def _largest_J_check(figures: OverPackets, limit: float) -> Check:
    advice = f"{figures.where}J over the packets is {figures.J:.6g}. {_REMEDY}"
    name = _named("largest J", figures)
    return bound(name, figures.J, figures.J_error, limit, advice, upper=True)


def _outage_check(problem: Problem, exact: bool, seed: int, time_limit: float) -> Check:
    """The simulations, where only they can answer, share the time limit."""
    name, deadline = "outages over packets", time.monotonic() + time_limit
    name += "" if exact else " (simulated)"

    def simulated(point: Problem, controller: Controller) -> bool | None:
        with suppress(InputError, ComputationError):
            left = deadline - time.monotonic()
            return stable_over_packets(point, controller, seed=seed, time_limit=left)
        return None

    for each in (problem, *problem.points):
        if outage := unsurvived_outage(each, problem.controller, partial(simulated, each)):
            (out, stable), nodes = outage, problem.network.nodes
            (target, source), *others = np.argwhere(out)
            what = "the SDN" if others else f"the link {link_name((nodes[source], nodes[target]))}"
            where = "" if each is problem else f" at the point {each.name!r}"
            state = "not stable" if stable is False else "not proved stable"
            remedy = _REMEDY if time.monotonic() < deadline else "Raise the time limit."
            advice = f"Without {what}{where}, the loop is {state} in mean square. {remedy}"
            return Check(name, 1.0, 0.0, 0.0, 0.0, VERDICTS[stable], advice)
    return Check(name, 0.0, 0.0, 0.0, 0.0, Verdict.PASS, "")


def packet_cost_cautions(problem: Problem, J: float, J_ideal: float) -> Iterator[str]:
    """Where the packets cost much, or where what describes them does not count in full."""
    if DEAR_PACKETS * J_ideal < J:
        yield f"The packets raise J by a factor of {J / J_ideal:.3g}. {_REMEDY}"
    yield from idle_channels(sampled := problem.sampled())
    for remote, key, delay in ((False, "lan_trace", "tau_d"), (True, "sdn_trace", "tau_o")):
        trace = sampled.packets.channel(remote).trace
        given = sampled.link_delays[sampled.link_remote == remote]
        # Half of it is right for a round trip that the signal makes only one way.
        if trace and len(given) and given.max() < _LEAST_SHARE * (least := trace.quantiles(0)[0]):
            yield (
                f"No packet of {key} takes less than {least:.3g}, but the links' own delay is "
                f"{given.max():.3g}, and the trace adds only what exceeds its least. Raise {delay}."
            )
