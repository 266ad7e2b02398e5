"""The first screen of a verification: can it be deployed, and what is its weakest spot?"""

import pandas as pd

from codesign.cases import COSTLY_PACKETS, Finding, percent
from validate.evidence import Evidence
from validate.report.sections.parts import Table
from validate.verdict import Verdict
from validate.verification import Verification


def _verdict(finding: Finding) -> str:
    return Verdict.of(finding.holds).value if finding.required or finding.holds else "caution"


def _room(finding: Finding) -> tuple[bool, float]:
    # The gain says in plainer words what the disk margin says, so it wins a close contest.
    weight = 0.5 if finding.criterion.id == "gain_margin" else 1.0
    return bool(finding.holds), weight * finding.room


def standing_table(result: Verification, evidence: Evidence) -> Table:
    rows = []
    for finding in result.standing:
        criterion = finding.criterion
        point = "each" if finding.holds and criterion.outage else finding.point or "nominal"
        wanted = criterion.wanted(finding.limit) + " (required)" * finding.required
        title = criterion.title[0].upper() + criterion.title[1:]
        rows.append((title, _verdict(finding), finding.quantity.brief, point, wanted))
    frame = pd.DataFrame(rows, columns=["margin", "verdict", "worst case", "point", "wanted"])
    title = "The margins"
    if evidence.problem.packets is not None:
        title += " of the loop with constant delays and no packets"
    if not evidence.problem.points:
        return Table("standing", title, frame.drop(columns="point"))
    title += ", each at its worst operating point"
    if not evidence.stable_everywhere:
        title += " among those that are stable"
    return Table("standing", title, frame)


def answers(result: Verification, evidence: Evidence | None) -> dict[str, str]:
    """The two questions of whoever must sign. There is no evidence if time ran out."""
    if result.verdict is Verdict.PASS:
        deploy = _NOT_YET if result.cautions else _yes(result)
        troubled = any(not finding.holds for finding in result.standing)
        weakest = result.cautions[0] if result.cautions and not troubled else ""
        weakest = weakest or _weakest(result, evidence)
    else:
        first = next(c for c in result.checks if c.binding and c.verdict is result.verdict)
        deploy = _NOT_PASSED[result.verdict].format(first.name)
        # Where it is not stable, the summary has said where.
        stable = result.stable and all(point.stable for point in result.packets)
        stable = stable and evidence is not None and evidence.stable_everywhere
        weakest = _weakest(result, evidence) if stable else ""
    found = {"Can I deploy this?": deploy, "What is its weakest spot?": weakest}
    return {question: answer for question, answer in found.items() if answer}


_NOT_YET = "Not as it stands. It passes all that its file asks for, but see the cautions."
_NOT_PASSED = {
    Verdict.FAIL: "No. It fails the check “{}”.",
    Verdict.INCONCLUSIVE: "Not on this evidence. The check “{}” could not be settled.",
}


def _yes(result: Verification) -> str:
    count = len(result.problem.points) + 1
    points = f"each of {count} operating points" if count > 1 else "the one operating point given"
    links = "over its packets" if result.problem.packets else "with constant delays and no loss"
    return f"Yes, as far as the model holds. It passes with no caution at {points}, {links}."


def _weakest(result: Verification, evidence: Evidence | None) -> str:
    """The margin with least room, and the worst outage. If only one is in trouble, that alone."""
    if evidence is None:
        return ""
    outages = [finding for finding in result.standing if finding.criterion.outage]
    margins = [each for each in result.standing if each.sentence and not each.criterion.outage]
    if (least := min(margins, key=_room, default=None)) is None:
        return ""
    if fatal := [finding.sentence for finding in outages if not finding.holds]:
        return fatal[-1] if least.holds else f"{least.sentence} {fatal[-1]}"
    rows = evidence.survey.rows
    rises = {row.case: row.J_change for row in rows if row.is_outage and row.J_change > 0}
    if result.J_ideal and result.J_ideal < result.J:
        if least.holds and COSTLY_PACKETS * result.J_ideal < result.J:
            return f"The packets, which raise J by a factor of {result.J / result.J_ideal:.3g}."
        rises["because of the packets"] = result.J / result.J_ideal - 1
    if not rises or not least.holds:
        return least.sentence
    case = max(rises, key=rises.__getitem__)
    return f"{least.sentence} J rises by {percent(rises[case])} {case}."
