"""The first screen of a verification: can it be deployed, and what is its weakest spot?"""

from collections.abc import Iterable

import pandas as pd

from codesign.cases import Basis, Finding, criterion, percent
from validate.evidence import Evidence
from validate.report.sections.parts import Table
from validate.verdict import Verdict
from validate.verification import Verification

_JUDGED_ON = {
    Basis.EXACT: "this loop",
    Basis.SIMULATED: "this loop, simulated",
    Basis.STAND_IN: "a stand-in",
}
_NOT_PASSED = {
    Verdict.FAIL: "No. It fails the check “{}”.",
    Verdict.INCONCLUSIVE: "Not on this evidence. The check “{}” could not be settled.",
}


def _worst_first(findings: Iterable[Finding]) -> list[Finding]:
    """Requirements that do not hold, then cautions, then the rest as they come."""
    return sorted(findings, key=lambda each: (bool(each.holds), not each.required))


def _row(finding: Finding) -> dict[str, str]:
    rule, holds = finding.criterion, finding.holds
    side = "" if rule.upper and not finding.limit else "at most " if rule.upper else "at least "
    return {
        "margin": rule.title,
        "verdict": Verdict.of(holds).value if finding.required or holds else "caution",
        "worst case": finding.quantity.brief or "not found",
        "point": "each" if holds and rule.outage else finding.point or "nominal",
        "wanted": side + rule.wanted(finding.limit) + " (required)" * finding.required,
        "judged on": _JUDGED_ON[finding.quantity.basis],
    }


def standing_table(result: Verification, evidence: Evidence) -> Table | None:
    rows = list(map(_row, _worst_first(result.standing)))
    rows += [
        {"margin": criterion(id).title, "verdict": "caution", "worst case": "not examined"}
        for id in result.unexamined
    ]
    if not rows:
        return None
    frame, problem = pd.DataFrame(rows), result.problem
    frame["margin"] = [title[0].upper() + title[1:] for title in frame["margin"]]
    exact = all(finding.quantity.basis is Basis.EXACT for finding in result.standing)
    frame = frame.drop(
        columns=["judged on"] * exact + ["point"] * (not problem.points), errors="ignore"
    )
    title = "The margins" + " and limits" * any(each.criterion.figure for each in result.standing)
    title += " over the packets" * (problem.packets is not None)
    if problem.points:
        title += ", each at its worst operating point"
        title += " among those that are stable" * (not evidence.stable_everywhere)
    return Table("standing", title, frame)


def answers(result: Verification, evidence: Evidence) -> dict[str, str]:
    """To the questions of whoever must sign."""
    # Where it is not stable, the summary has said where.
    examined = result.stable and evidence.stable_everywhere
    answered = {
        "Can I deploy this?": _deploy(result, evidence),
        "What is its weakest spot?": _weakest(result, evidence) if examined else "",
        "What was judged on a stand-in?": _stand_in(result, evidence),
    }
    return {question: answer for question, answer in answered.items() if answer}


def _deploy(result: Verification, evidence: Evidence) -> str:
    if result.verdict is not Verdict.PASS:
        first = next(c for c in result.checks if c.binding and c.verdict is result.verdict)
        return _NOT_PASSED[result.verdict].format(first.name)
    if result.cautions or not all(finding.holds for finding in result.standing):
        return "Not as it stands. It passes all that its file asks for, but see the cautions."
    count = len(result.problem.points) + 1
    points = f"each of {count} operating points" if count > 1 else "the one operating point given"
    if evidence.basis is Basis.STAND_IN:
        return (
            f"Not on this evidence alone. It passes with no caution at {points}, but even its "
            "stability and J are a stand-in's."
        )
    if _on_a_stand_in(result):
        return (
            f"Yes as far as stability and J go, at {points}, over its packets. Nothing calls for a "
            "caution, but some margins are a stand-in's, and this loop's may be smaller."
        )
    links = "over its packets"
    if result.problem.packets is None:
        links = "with constant delays. Sampling and loss were not examined: [packets] adds them"
    return f"Yes, as far as the model holds. It passes with no caution at {points}, {links}."


def _on_a_stand_in(result: Verification) -> list[Finding]:
    return [finding for finding in result.standing if finding.quantity.basis is Basis.STAND_IN]


def _stand_in(result: Verification, evidence: Evidence) -> str:
    titles = ["stability", "J"] * (evidence.basis is Basis.STAND_IN and result.stable)
    titles += [finding.criterion.title for finding in _on_a_stand_in(result)]
    return f"These: {', '.join(titles)}. {evidence.stand_in}" if titles else ""


def _told(finding: Finding) -> str:
    stand_in = finding.quantity.basis is Basis.STAND_IN
    return finding.sentence + " That is the stand-in's figure." * stand_in


def _weakest(result: Verification, evidence: Evidence) -> str:
    """What does not hold or, if all does, the margin with least room and what raises J most."""
    told = [finding for finding in _worst_first(result.standing) if finding.sentence]
    if troubles := [finding for finding in told if not finding.holds]:
        # One margin and one outage: the cautions beneath give them all.
        margins = [each for each in troubles if not each.criterion.outage][:1]
        outages = _worst_first(each for each in troubles[::-1] if each.criterion.outage)[:1]
        return " ".join(map(_told, _worst_first(margins + outages)))
    if not told or result.unexamined:
        return ""
    least = _told(min(told, key=lambda finding: finding.room))
    rises = {row.case: row.J_change for row in evidence.survey.rows if row.is_outage}
    rises["because of the packets"] = result.J / result.J_ideal - 1 if result.J_ideal else 0.0
    case = max((case for case in rises if rises[case] > 0), key=rises.__getitem__, default=None)
    return least if case is None else f"{least} J rises by {percent(rises[case])} {case}."
