"""The values that a baseline stores for one problem, each with how far it may honestly move.

A baseline must hold every name of FIRST_QUANTITIES that has a value today. It may lack any other,
since it may be older. So give a new quantity for every loop that can have one, and in a form that
is always finite: its appearing is not noticed.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from codesign.analysis import finite_model
from codesign.base import DEFAULT_TIME_LIMIT, blas_threads_for
from codesign.cases import CRITERIA, SDN_OUT, Case, CaseTable
from codesign.model import Problem
from codesign.synthesis import design
from simulate import ResponseStatus, estimate_h2
from validate.checks import (
    PACKET_RTOL,
    RUNS,
    Check,
    OverPackets,
    Simulation,
    network_checks,
    packet_band,
    simulation_band,
    unmet,
)
from validate.verdict import Verdict

FIRST_QUANTITIES = frozenset(
    {"stable", "abscissa", "K_norm", "tau_d", "tau_o", "S", "scale_high"}
    | {"J", "J_N10", "J_simulated", "J_lqr", "J_designed"}
)

_MARGINS = frozenset(
    {"scale_high", "gain_low", "gain_high_inverse", "disk_margin", "least_damping", "hinf_norm"}
    | {"fatal_links", "survives_sdn"}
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
    left_out: tuple[str, ...] = ()  # the keys that a stand-in ignores, where a requirement holds


def _within(value: float, share: float, error: float = 0.0) -> Measure:
    return Measure(value, share * abs(value) + error)


def examine(problem: Problem, seed: int) -> CaseFindings:
    """Analyse and simulate the problem's controller; if it has none, design one."""
    result = design(problem) if problem.K is None else None
    witness = Simulation(PACKET_RTOL, seed, DEFAULT_TIME_LIMIT)
    table = CaseTable(problem if result is None else result.to_problem(), witness=witness)
    with blas_threads_for(problem.plant.n):
        if result is None:
            measures = _of_table(table, witness, seed)
        else:
            designed = _within(result.front[result.best].J_mean, _DESIGN)._replace(may_fall=True)
            measures = {"J_lqr": _within(result.J_lqr, _TIGHT), "J_designed": designed}
        # A budget with no prices is inconclusive, but no change of the loop could break it.
        broken = [row for row in network_checks(table.problem) if row.verdict is Verdict.FAIL]
        met = (each for each in table.findings() if each.holds) if table.nominal.stable else ()
        left_out = tuple(dict.fromkeys(key for finding in met for key in finding.left_out))
        return CaseFindings(measures, broken + unmet(table), bool(table.nominal.stable), left_out)


def upgraded(stored: Mapping[str, Any]) -> tuple[dict[str, Any], frozenset[str]]:
    """A stored case under today's names, and the quantities that it must hold.

    One that has packets and no `period` is of format 2, where the margins were the ideal loop's.
    """
    if "stable_ideal" not in stored or "period" in stored:
        return dict(stored), FIRST_QUANTITIES
    parts = ((quantity.partition(" at "), entry) for quantity, entry in stored.items())
    renamed = {
        name + "_ideal" * (name in _MARGINS) + at + point: entry
        for (name, at, point), entry in parts
    }
    return renamed, FIRST_QUANTITIES - _MARGINS


def _of_table(table: CaseTable, witness: Simulation, seed: int) -> dict[str, Measure]:
    """Those of a further point carry its name, and those of the ideal loop `_ideal`."""
    measures = _of_controller(table.nominal)
    # The worst of some runs has no error bar that other runs would keep to, so its seed is fixed.
    runner = Simulation(PACKET_RTOL, 0, DEFAULT_TIME_LIMIT) if seed else witness
    for point, case in table.cases.items():
        where = "" if point is None else f" at {point}"
        for suffix, each in {"_ideal": case.ideal, "": case}.items():
            if each and (each is not case or not suffix):
                own = _of_case(each, witness, seed).items()
                measures |= {f"{name}{suffix}{where}": measure for name, measure in own}
        if case.problem.scenarios and case.stable:
            measures |= {f"{name}{where}": m for name, m in _of_responses(case, runner).items()}
    return measures


def _of_responses(case: Case, witness: Simulation) -> dict[str, Measure]:
    """Each carries the name of its scenario, as in "peak:load step"."""
    measures = {}
    for row in witness.responses(case):
        whole = row.seed is None or row.runs == RUNS or row.status is ResponseStatus.DIVERGED
        whole &= row.status is not ResponseStatus.TIME_LIMIT
        settles = float(row.status is ResponseStatus.SETTLED)
        measures[f"settles:{row.name}"] = Measure(settles, 0.0, whole)
        for rule in (each for each in CRITERIA if each.figure):
            found = _within(getattr(row, rule.figure), _TIGHT, getattr(row, f"{rule.figure}_error"))
            if math.isfinite(found.value + found.tolerance):
                measures[rule.in_scenario(row.name).id] = found._replace(settled=whole)
    return measures


def _of_controller(case: Case) -> dict[str, Measure]:
    problem, (K, tau_d, tau_o), rate = case.problem, case.controller, (case.ideal or case).stability
    measures = {
        "abscissa": _within(rate.value, _TIGHT, 10 * rate.error),
        "K_norm": _within(float(np.linalg.norm(K)), _EXACT),
        "tau_d": _within(tau_d, _EXACT),
        "tau_o": _within(tau_o, _EXACT),
    }
    if problem.packets is not None:
        measures["period"] = _within(problem.packets.period, _EXACT)
    if math.isfinite(problem.bill):
        measures["S"] = _within(problem.bill, _EXACT)
    if (
        case.ideal
        and case.ideal.stable
        and (model := finite_model(case.loop, "chebyshev", 10)).stable
    ):
        J_N, rounding = model.refined_cost()
        measures["J_N10"] = _within(J_N, _TIGHT, rounding)
    return measures


def _of_case(case: Case, witness: Simulation, seed: int) -> dict[str, Measure]:
    decided = case.stable is not None or not case.sampled
    measures = {"stable": Measure(float(bool(case.stable)), 0.0, decided)}
    if case.stable and not case.simulated:
        measures["J"] = _within(case.cost.value, _TIGHT, case.cost.error)
    if case.sampled:
        run = OverPackets.of(case, witness).simulation
        if run is not None and math.isfinite(band := packet_band(run)):
            measures["J_simulated"] = Measure(run.J, band, run.converged)
    elif case.stable and case.point is None:
        run = estimate_h2(case.problem, rtol=_SIMULATION_RTOL, seed=seed)
        band = simulation_band(run) + _TIGHT * case.cost.value
        measures["J_simulated"] = Measure(run.J, band, run.converged)
    margins = _margins(case).items() if case.stable_by_analysis else ()
    return measures | {name: m for name, m in margins if math.isfinite(m.value + m.tolerance)}


def _margins(case: Case) -> dict[str, Measure]:
    """An unbounded gain margin has the inverse 0."""
    gain, disk, hinf = case.gain, case.disk, case.hinf
    fatal = sum(not case.survives(outage) for outage in case.link_outages)
    scale = case.delay_scale if case.point is None else None
    delays = {"scale_high": _within(scale.high, _TIGHT, scale.high_error)} if scale else {}
    return delays | {
        "gain_low": _within(gain.low, _TIGHT, gain.low_error),
        "gain_high_inverse": _within(
            1 / gain.high, _TIGHT, 1 / gain.high - 1 / (gain.high + gain.high_error)
        ),
        "disk_margin": _within(disk.margin, _SCALING, disk.tolerance),
        "least_damping": _within(case.damping.least, _TIGHT, case.damping.error),
        "hinf_norm": _within(hinf.reached, _TIGHT, hinf.bound - hinf.reached),
        "fatal_links": Measure(float(fatal), 0.0),
        "survives_sdn": Measure(float(bool(case.survives(SDN_OUT))), 0.0),
    }
