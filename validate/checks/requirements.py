"""The checks of stability, of a claimed J and of the requirements, at every operating point."""

from collections.abc import Iterator

from codesign.answers import Cost, CostStatus
from codesign.cases import REQUIREMENTS, Finding, Review
from codesign.model import Problem
from validate.checks.row import Check, bound
from validate.verdict import Verdict

VERDICTS = {True: Verdict.PASS, False: Verdict.FAIL, None: Verdict.INCONCLUSIVE}
_RETUNE = "Retune the controller yourself, since `design` makes no dynamic one."


def stability_check(cost: Cost) -> Check:
    verdict = Verdict.INCONCLUSIVE if cost.status is CostStatus.UNDECIDED else Verdict.FAIL
    return Check(
        "stability",
        cost.abscissa,
        cost.abscissa_error,
        0.0,
        0.0,
        Verdict.PASS if cost.stable else verdict,
        "" if cost.stable else cost.message,
    )


def requirement_checks(review: Review, cost: Cost) -> Iterator[Check]:
    """The claimed J and the user's limits, for a loop that is stable at [plant]."""
    problem = review.problem
    if problem.J is not None:
        yield claim_check(problem.J, problem.requirements.J_rtol, cost.J, cost.J_error)
    for finding in review.findings():
        if finding.name != REQUIREMENTS[0].name:
            yield _check_of(finding.name, finding, problem)
        elif problem.points:
            yield _check_of("stability at every point", finding, problem)


def remedy_for(problem: Problem, redesign: str) -> str:
    """Advice to design again, unless that is a dead end."""
    return _RETUNE if problem.dynamic else redesign


def _check_of(name: str, finding: Finding, problem: Problem) -> Check:
    doubt = "" if finding.holds is False else "It cannot be told whether this holds. "
    remedy = remedy_for(problem, finding.remedy)
    advice = "" if finding.holds else f"{doubt}{finding.sentence} {remedy}"
    verdict = VERDICTS[finding.holds]
    return Check(name, finding.value, finding.error, finding.limit, 0.0, verdict, advice)


def claim_check(claim: float, rtol: float, J: float, J_error: float) -> Check:
    advice, norm = f"Set J = {J:.8g} in the file, or check its K and delays.", max(J, 0.0) ** 0.5
    if abs(claim - norm) <= rtol * norm:
        advice = f"The claim is the H2 norm, and J is its square: set J = {J:.8g}."
    return bound("claimed J", claim, J_error, J, advice, upper=claim > J, tolerance=rtol * J)
