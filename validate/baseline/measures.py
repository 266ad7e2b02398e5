"""The values that a baseline stores for one problem, each with how far it may honestly move.

A baseline must hold every name of FIRST_QUANTITIES that has a value today. It may lack any other,
since it may be older. So give a new quantity for every loop that can have one, and in a form that
is always finite: its appearing is not noticed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codesign.answers import Cost, finite_model, h2_cost
from codesign.base import DEFAULT_TIME_LIMIT, blas_threads_for
from codesign.cases import Review
from codesign.model import Problem
from codesign.synthesis import design
from simulate import estimate_h2
from validate.checks import (
    PACKET_RTOL,
    Check,
    OverPackets,
    beside_packets,
    ideal_review,
    network_checks,
    over_packets,
    packet_band,
    packet_checks,
    requirement_checks,
    simulation_band,
    stability_check,
)
from validate.verdict import Verdict

FIRST_QUANTITIES = frozenset(
    {"stable", "abscissa", "K_norm", "tau_d", "tau_o", "S", "scale_high"}
    | {"J", "J_N10", "J_simulated", "J_lqr", "J_designed"}
)

# Shares of a value. A comparison allows the sum of the stored tolerance and the fresh one.
_EXACT = 1e-12  # what is read from the file
_TIGHT = 5e-7  # what linear algebra gives on another machine, with a wide berth
_DESIGN = 1e-3  # rounding may steer a search into a neighbouring local optimum
_SCALING = 1e-4  # or end the search for mu's best scaling a little sooner
_SIMULATION_RTOL = 1e-3


class Measure(NamedTuple):
    value: float
    tolerance: float
    settled: bool = True
    may_fall: bool = False  # a lower value is an improvement


class CaseFindings(NamedTuple):
    measures: dict[str, Measure]
    unmet: list[Check]  # of the problem's own requirements
    stable: bool


def _within(value: float, share: float, error: float = 0.0) -> Measure:
    return Measure(value, share * abs(value) + error)


def examine(problem: Problem, seed: int) -> CaseFindings:
    """Analyse and simulate the problem's controller; if it has none, design one."""
    result = design(problem) if problem.K is None else None
    if result is not None:
        problem = result.to_problem()
    cost, review, packets = h2_cost(problem.ideal), ideal_review(problem), tuple[OverPackets, ...]()
    if problem.packets is not None:
        packets = over_packets(problem, PACKET_RTOL, seed, DEFAULT_TIME_LIMIT, lambda _: None)
    if result is None:
        with blas_threads_for(problem.plant.n):
            measures = _of_controller(review, cost, seed) | _of_robustness(review)
        measures = _with_packets(measures, packets)
    else:
        designed = _within(result.front[result.best].J_mean, _DESIGN)._replace(may_fall=True)
        measures = {"J_lqr": _within(result.J_lqr, _TIGHT), "J_designed": designed}
    stable = bool(packets[0].stable) if packets else cost.stable
    return CaseFindings(measures, _unmet(problem, review, cost, packets), stable)


def _unmet(
    problem: Problem, review: Review, cost: Cost, packets: Sequence[OverPackets]
) -> list[Check]:
    # A budget with no prices is inconclusive, but no change of the loop could break it.
    checks = [check for check in network_checks(problem) if check.verdict is Verdict.FAIL]
    if cost.stable:
        checks += beside_packets(requirement_checks(review, cost), review)
    elif problem.J is not None or problem.points or len(review.in_force) > 1:
        # Each of them takes stability for granted
        checks += beside_packets([stability_check(cost)], review)
    stated = (problem.J, problem.requirements.max_J) != (None, None) or len(review.in_force) > 1
    if packets and (stated or problem.points):
        checks += packet_checks(problem, packets, None)
    return [check for check in checks if check.binding and check.verdict is not Verdict.PASS]


def _of_controller(review: Review, cost: Cost, seed: int) -> dict[str, Measure]:
    problem = review.problem
    K, tau_d, tau_o = problem.controller
    found = {
        "stable": Measure(float(cost.stable), 0.0),
        "abscissa": _within(cost.abscissa, _TIGHT, 10 * cost.abscissa_error),
        "K_norm": _within(float(np.linalg.norm(K)), _EXACT),
        "tau_d": _within(tau_d, _EXACT),
        "tau_o": _within(tau_o, _EXACT),
    }
    if math.isfinite(problem.bill):
        found["S"] = _within(problem.bill, _EXACT)
    if not cost.stable:
        return found
    found["J"] = _within(cost.J, _TIGHT, cost.J_error)
    if (model := finite_model(problem.loop, "chebyshev", 10)).stable:
        J_N, rounding = model.refined_cost()
        found["J_N10"] = _within(J_N, _TIGHT, rounding)
    if (scale_high := review.nominal.delay_scale(math.inf).high) < math.inf:
        found["scale_high"] = _within(scale_high, _TIGHT)
    estimate = estimate_h2(problem.ideal, rtol=_SIMULATION_RTOL, seed=seed)
    band = simulation_band(estimate) + _TIGHT * cost.J
    return found | {"J_simulated": Measure(estimate.J, band, estimate.converged)}


def _with_packets(ideal: dict[str, Measure], packets: Sequence[OverPackets]) -> dict[str, Measure]:
    """`stable`, J and the simulated J become the packets', and the ideal loop's are named so."""
    found = dict(ideal)
    for each in packets:
        own = {"stable": Measure(float(bool(each.stable)), 0.0, each.stable is not None)}
        if each.exact and each.stable:
            own["J"] = _within(each.J, _TIGHT, each.J_error)
        if (run := each.simulation) is not None and math.isfinite(band := packet_band(run)):
            own["J_simulated"] = Measure(run.J, band, run.converged)
        where = "" if each.point is None else f" at {each.point}"
        for name in ("stable", "J", "J_simulated"):
            if name + where in found:
                found[f"{name}_ideal{where}"] = found.pop(name + where)
            if name in own:
                found[name + where] = own[name]
    return found


def _of_robustness(review: Review) -> dict[str, Measure]:
    """Those of a further point carry its name. An unbounded gain margin has the inverse 0."""
    found: dict[str, Measure] = {}
    for point, loop in review.points.items():
        own = {} if point is None else {"stable": Measure(float(bool(loop.stable)), 0.0)}
        if loop.stable:
            gain, disk, hinf = loop.gain, loop.disk, loop.hinf
            fatal = sum(not loop.survives(index) for index in range(len(loop.links)))
            own |= {
                "gain_low": _within(gain.low, _TIGHT, gain.low_error),
                "gain_high_inverse": _within(
                    1 / gain.high, _TIGHT, 1 / gain.high - 1 / (gain.high + gain.high_error)
                ),
                "disk_margin": _within(disk.margin, _SCALING, disk.tolerance),
                "least_damping": _within(loop.damping.least, _TIGHT, loop.damping.error),
                "hinf_norm": _within(hinf.reached, _TIGHT, hinf.bound - hinf.reached),
                "fatal_links": Measure(float(fatal), 0.0),
                "survives_sdn": Measure(float(bool(loop.survives_without_sdn)), 0.0),
            }
            if point is not None:
                own["J"] = _within(loop.cost.J, _TIGHT, loop.cost.J_error)
        found |= {
            name if point is None else f"{name} at {point}": measure
            for name, measure in own.items()
            if math.isfinite(measure.value + measure.tolerance)
        }
    return found
