"""The table of cases as rows: stability, a claimed J, and each requirement where it is worst."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from codesign.answers import ideal_cost
from codesign.cases import (
    BETTER_LINK,
    COST,
    STABILITY,
    Basis,
    CaseTable,
    Finding,
    Quantity,
    leaves_out,
    worst_of,
)
from codesign.model import Problem
from validate.checks.row import Check, bound
from validate.verdict import Verdict

_RETUNE = "Retune the controller yourself, since `design` makes no dynamic one."


def stability_check(table: CaseTable) -> Check:
    """Over packets it covers every point. Without, the points have a row of their own."""
    nominal = table.nominal
    if not nominal.sampled and not nominal.runaway:
        advice = "" if nominal.stable else ideal_cost(nominal).message
        row = bound("stability", "stability", nominal.stability, 0.0, "", upper=True)
        return replace(row, advice=advice)
    finding = table.worst(STABILITY, 0.0)
    assert finding is not None
    case, rate = table.cases[finding.point], finding.quantity
    remedy = "" if case.simulated or case.runaway or case.stable else BETTER_LINK
    remedy = " ".join(case.problem.open_loop.faults) or remedy
    row = bound("stability", "mean-square " * case.sampled + "stability", rate, 0.0, "", upper=True)
    return replace(row, advice=f"{finding.sentence} {remedy}".strip())


def requirement_checks(table: CaseTable) -> Iterator[Check]:
    """The claimed J and the user's limits, for a loop that is stable at [plant]."""
    problem, nominal = table.problem, table.nominal
    if problem.J is not None:
        yield _claim_check(
            problem.J, problem.requirements.J_rtol, nominal.cost, problem.changed_since_claim
        )
    rows: dict[str, list[Finding]] = {}
    for criterion, limit in table.required:
        name = criterion.title
        if criterion is STABILITY:
            if nominal.sampled or not problem.points:
                continue
            name = "stability at every point"
        elif criterion.outage and nominal.sampled:
            name = "outages over packets"
        rows.setdefault(name, []).extend(table.column(criterion, limit))
    for name, findings in rows.items():
        if finding := worst_of(findings):
            yield _check_of(name, finding, table)


def ideal_checks(ideal: CaseTable, agreement: Iterable[Check]) -> Iterator[Check]:
    """The ideal loop's rows beside a sampled one's. Only those that test the numerics bind."""
    yield stability_check(ideal).of_the_ideal_loop(binding=False)
    yield from (check.of_the_ideal_loop(binding=True) for check in agreement)
    for check in requirement_checks(ideal) if ideal.nominal.stable else ():
        if check.id != COST.id:
            yield check.of_the_ideal_loop(binding=False)


def remedy_for(problem: Problem, redesign: str) -> str:
    """Advice to design again, unless that is a dead end."""
    return _RETUNE if problem.dynamic else redesign


def _check_of(name: str, finding: Finding, table: CaseTable) -> Check:
    criterion, quantity = finding.criterion, finding.quantity
    remedy = remedy_for(table.problem, criterion.remedy)
    case = table.cases[finding.point]
    beyond_time = criterion.figure or (criterion.margin and case.too_large)
    if finding.holds is None and case.simulated and not beyond_time:
        remedy = f"A longer time limit may settle it. {remedy}"
    advice = f"{finding.sentence} {remedy}"
    row = bound(criterion.id, name, quantity, finding.limit, advice, upper=criterion.upper)
    if quantity.basis is not Basis.STAND_IN:
        return row
    stand_in = leaves_out(finding.left_out)
    return replace(row, advice=f"{row.advice} This is a stand-in's figure. {stand_in}".lstrip())


def _claim_check(claim: float, rtol: float, cost: Quantity, changed: tuple[str, ...]) -> Check:
    J, error, said = cost.value, cost.error, ""
    if cost.basis is Basis.SIMULATED and 0 < error < math.inf:
        # A simulation can contradict a claim, but never confirm it to more than its own band.
        said = f"The claim is held only to the simulation's band of {error:.2g}."
        rtol, error = rtol + error / J, 0.0
    advice, norm = f"Set J = {J:.8g} in the file, or check its K and delays.", max(J, 0.0) ** 0.5
    if changed:
        advice = (
            f"J was claimed before {' and '.join(changed)} changed: pass J=None with that change."
        )
    elif abs(claim - norm) <= rtol * norm:
        advice = f"The claim is the H2 norm, and J is its square: set J = {J:.8g}."
    claimed = replace(Quantity.about(claim, error), basis=cost.basis)
    row = bound("claim", "claimed J", claimed, J, advice, upper=claim > J, tolerance=rtol * J)
    return replace(row, advice=f"{row.advice} {said}".strip())


def unmet(table: CaseTable) -> list[Check]:
    """The rows that do not pass, if the problem states anything that presumes stability."""
    problem = table.problem
    if problem.J is None and not problem.points and len(table.required) == 1:
        return []
    rows = [stability_check(table), *(requirement_checks(table) if table.nominal.stable else ())]
    return [row for row in rows if row.verdict is not Verdict.PASS]
