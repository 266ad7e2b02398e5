"""The first screen of a verification: can it be deployed, and what is its weakest spot?"""

import math
from collections.abc import Callable

import pandas as pd

from codesign.cases import Assessment, Finding, hertz
from validate.checks import DEAR_PACKETS
from validate.evidence import Evidence, Spot
from validate.report.sections.parts import Table
from validate.stressing import percent
from validate.verdict import Verdict
from validate.verification import Verification


def _verdict(spot: Spot) -> str:
    if spot.finding.holds or not spot.stated:
        return "pass" if spot.finding.holds else "caution"
    return "inconclusive" if spot.finding.holds is None else "fail"


def _room(spot: Spot) -> float:
    """The margin over the one that its limit asks for."""
    name, value, limit = spot.finding.name, spot.finding.value, spot.finding.limit
    edge = 1.0 if name in ("gain margin", "delay margin", "outage margin") else 0.0
    # The gain says in plainer words what the disk margin says, so it wins a close contest.
    weight = 0.5 if name == "gain margin" else 1.0
    return weight * (value - edge) / (limit - edge) if limit > edge else math.inf


def _factors(low: float, high: float) -> str:
    if high == math.inf:
        return f"stable from {low:.3g} times upward" if low else "stable at any size"
    return f"stable from {low:.3g} to {high:.4g} times" if low else f"stable up to {high:.4g} times"


def _gain(found: Finding, loop: Assessment) -> tuple[str, str]:
    wanted = f"{1 / found.limit:.2g} to {found.limit:.3g}"
    return _factors(loop.gain.low, loop.gain.high), wanted


def _disk(found: Finding, loop: Assessment) -> tuple[str, str]:
    return f"{found.value:.3g} ({loop.disk.allows})", f"{found.limit:g}"


def _delays(found: Finding, loop: Assessment) -> tuple[str, str]:
    stable = _factors(loop.delay_scale(math.inf).low, found.value)
    return stable if loop.loop.longest else "the loop has none", f"{found.limit:g}"


def _damping(found: Finding, loop: Assessment) -> tuple[str, str]:
    least = f"{percent(found.value)} at {hertz(found.frequency)}"
    return least if found.frequency > 0 else "no mode in the band", f"{100 * found.limit:g}%"


def _links(found: Finding, loop: Assessment) -> tuple[str, str]:
    state, count = ("unstable", found.value) if found.value else ("not proved stable", found.error)
    links = f"{len(loop.links)} link{'s' * (len(loop.links) != 1)}"
    trouble = f"{state} for {count:g} of {links}"
    return f"stable ({links})" if found.holds else trouble, "stable"


def _sdn(found: Finding, loop: Assessment) -> tuple[str, str]:
    return {True: "stable", False: "unstable", None: "not proved stable"}[found.holds], "stable"


def _outage_gain(found: Finding, loop: Assessment) -> tuple[str, str]:
    bears = f"bears a factor of {found.value:.4g}" if found.value < math.inf else "no limit found"
    return bears, f"{found.limit:g}"


# Each concern's title, and how its worst case and its limit are put.
_ROWS: dict[str, tuple[str, Callable[[Finding, Assessment], tuple[str, str]]]] = {
    "gain margin": ("Gain", _gain),
    "disk margin": ("Disk margin", _disk),
    "delay margin": ("Delays", _delays),
    "damping": ("Least damping", _damping),
    "any link out": ("One SDN link out", _links),
    "SDN out": ("Whole SDN out", _sdn),
    "outage margin": ("Gain in an outage", _outage_gain),
}


def standing_table(evidence: Evidence) -> Table:
    rows = []
    for spot in sorted(evidence.spots, key=lambda spot: list(_ROWS).index(spot.finding.name)):
        (title, describe), found = _ROWS[spot.finding.name], spot.finding
        worst, wanted = describe(found, spot.loop)
        everywhere = found.holds and found.name.endswith(" out")
        point = "each" if everywhere else found.point or "nominal"
        wanted += " (required)" if spot.stated else ""
        rows.append((title, _verdict(spot), worst, point, wanted))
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
    spots = evidence.spots if evidence else []
    if result.verdict is Verdict.PASS:
        deploy = _NOT_YET if result.cautions else _yes(result)
        troubled = any(not spot.finding.holds for spot in spots)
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
    by_name = {spot.finding.name: spot for spot in evidence.spots}
    outages = [by_name.pop(name) for name in ("any link out", "SDN out") if name in by_name]
    margins = [spot for spot in by_name.values() if spot.finding.detail]
    least = min(margins, key=lambda spot: (bool(spot.finding.holds), _room(spot))).finding
    if fatal := [spot.finding.sentence for spot in outages if not spot.finding.holds]:
        return fatal[0] if least.holds else f"{least.sentence} {fatal[0]}"
    rows = evidence.survey.rows
    rises = {row.case: row.J_change for row in rows if row.is_outage and row.J_change > 0}
    if result.J_ideal and result.J_ideal < result.J:
        if least.holds and DEAR_PACKETS * result.J_ideal < result.J:
            return f"The packets, which raise J by a factor of {result.J / result.J_ideal:.3g}."
        rises["because of the packets"] = result.J / result.J_ideal - 1
    if not rises or not least.holds:
        return least.sentence
    case = max(rises, key=rises.__getitem__)
    return f"{least.sentence} J rises by {percent(rises[case])} {case}."
