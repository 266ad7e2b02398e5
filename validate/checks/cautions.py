"""What an experienced reviewer would object to, although no requirement forbids it.

docs/robustness.md gives the reason for each threshold. A requirement that the problem states
takes the place of its caution.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from codesign.analysis import sweepable
from codesign.answers import Margins
from codesign.cases import REQUIREMENTS, Assessment, Finding, Requirement, Review, link_name
from codesign.model import Problem
from validate.checks.requirements import remedy_for

LEAST_DISK_MARGIN = 0.5
LEAST_DAMPING = 0.05
_LEAST_GAIN_FACTOR = 1.5
_LEAST_OUTAGE_FACTOR = 1.05  # on the gain, during an outage that must be survived
_LEAST_DELAY_FACTOR = 1.2  # and on the packets' period and chance of loss

OUT_OF_TIME = "The time limit left these unexamined:"
_ROBUST = "Design again with --robust, or with {} in [requirements]."
_PLAIN = "Design again with {} in [requirements]."
_MORE_MARGIN = _ROBUST.format(f"min_disk_margin = {LEAST_DISK_MARGIN}")
_THRESHOLDS = {
    "disk margin": (LEAST_DISK_MARGIN, _MORE_MARGIN),
    "any link out": (0.0, _ROBUST.format('survive = ["any_link"]')),
    "SDN out": (0.0, _ROBUST.format('survive = ["sdn"]')),
    "damping": (LEAST_DAMPING, _PLAIN.format(f"min_damping = {LEAST_DAMPING}")),
    "delay margin": (
        _LEAST_DELAY_FACTOR,
        _PLAIN.format(f"min_delay_margin = {_LEAST_DELAY_FACTOR}"),
    ),
}


class Concern(NamedTuple):
    """Something that is always looked at. Its `limit` is the problem's own if that is `stated`."""

    requirement: Requirement
    limit: float
    stated: bool
    remedy: str


def _gain(loop: Assessment, limit: float, exact: bool) -> Finding:
    """The value is the factor that the gain bears either way. Only a crossing fails it."""
    gain = loop.gain
    high, low = gain.high + gain.high_error, gain.low - gain.low_error
    changes = [f"{100 * (high - 1):.2g}% more gain"] if high < limit else []
    changes += [f"{100 * (1 - low):.2g}% less gain"] if low > 1 / limit else []
    value = min(gain.high, 1 / gain.low if gain.low else math.inf)
    detail = f"the loop is unstable with {' or with '.join(changes)}" if changes else ""
    return Finding(value, max(gain.high_error, gain.low_error), limit, not changes, detail)


def _outage_gain(loop: Assessment, limit: float, exact: bool) -> Finding:
    """The same during the outages that the loop must survive and does. Of links, the dearest."""
    kinds, outages = loop.problem.requirements.survive, {}
    if "sdn" in kinds:
        outages["without the SDN"] = loop.without_sdn
    if "any_link" in kinds and (index := loop.dearest_link) is not None:
        outages[f"without the link {link_name(loop.links[index])}"] = loop.without_link(index)
    found = {case: _gain(rest, limit, exact) for case, rest in outages.items() if rest.stable}
    if not found:
        return Finding(math.inf, 0.0, limit, True)
    case, least = min(found.items(), key=lambda item: (item[1].holds, item[1].value))
    return replace(least, detail=least.detail and f"{case}, {least.detail}")


_GAIN = Requirement("gain margin", lambda _: None, _gain, False, _MORE_MARGIN)
_OUTAGE_GAIN = Requirement(
    "outage margin",
    lambda _: None,
    _outage_gain,
    False,
    "It barely survives that outage: try a design with fewer links, or give the links a spare.",
)


def concerns(review: Review) -> Iterator[Concern]:
    stated = {requirement.name: limit for requirement, limit in review.in_force}
    # A smaller disk margin that the problem accepts allows only so much gain.
    disk = min(stated.get("disk margin", 1.0), 1.0)
    yield Concern(_GAIN, min(_LEAST_GAIN_FACTOR, (2 + disk) / (2 - disk)), False, _MORE_MARGIN)
    table = {requirement.name: requirement for requirement in REQUIREMENTS}
    # With one link the two kinds of outage are the same.
    fewest_links = {"any link out": 1, "SDN out": 2}
    for name, (limit, remedy) in _THRESHOLDS.items():
        if name in stated or len(review.nominal.links) >= fewest_links.get(name, 0):
            yield Concern(table[name], stated.get(name, limit), name in stated, remedy)
    if review.problem.requirements.survive and review.nominal.links:
        yield Concern(_OUTAGE_GAIN, _LEAST_OUTAGE_FACTOR, False, _OUTAGE_GAIN.remedy)


def cautions_about(review: Review, time_limit: float) -> list[str]:
    """Sentences about a loop that is stable at [plant], each for the point where it is worst.

    What is not begun within `time_limit` seconds is left unexamined, and is a caution itself.
    """
    deadline, cautions, unexamined = time.monotonic() + time_limit, [], []
    for requirement, limit, stated, remedy in concerns(review):
        try:
            finding = None if stated else _objection(review, requirement, limit, deadline)
        except TimeoutError:
            unexamined.append(requirement.name)
            continue
        if finding is not None and finding.holds is None:
            cautions.append(f"The check of {finding.name!r} is not settled. {finding.sentence}")
        elif finding is not None:
            cautions.append(f"{finding.sentence} {remedy_for(review.problem, remedy)}")
    if unexamined:
        cautions.append(f"{OUT_OF_TIME} {', '.join(unexamined)}. Raise it, or run `stress`.")
    return cautions


def _objection(
    review: Review, requirement: Requirement, limit: float, deadline: float
) -> Finding | None:
    """The quick question comes first, since most points will pass."""
    if time.monotonic() > deadline:
        raise TimeoutError
    for quick in review.at_each_point(requirement, limit, exact=False):
        if not quick.holds:
            worst = review.worst(requirement, limit)
            return None if worst is None or worst.holds else worst
        if time.monotonic() > deadline and quick.point != list(review.points)[-1]:
            raise TimeoutError
    return None


def packet_cautions(problem: Problem, margins: Margins) -> Iterator[str]:
    """Sentences about a loop that is stable over its packets at [plant]."""
    if (packets := problem.packets) is None:
        return
    if not margins.stable:
        yield (
            "With constant delays and no packets the loop is not stable, so its margins, damping "
            "and outages were not examined."
        )
    loop = "The loop's nearest exact model" if sweepable(problem.sampled())[1] else "The loop"
    if 1 < (factor := margins.period_high / packets.period) < _LEAST_DELAY_FACTOR:
        yield (
            f"{loop} is unstable in mean square with a {100 * (factor - 1):.2g}% longer period. "
            + remedy_for(problem, "Design again with a longer period in [packets].")
        )
    used = {bool(remote) for remote in problem.loop.remote}
    loss = min(((packets.sdn if remote else packets.lan).loss for remote in used), default=0.0)
    if loss < margins.loss_high < min(_LEAST_DELAY_FACTOR * loss, 1.0):
        yield (
            f"{loop} is unstable in mean square if its links lose {100 * margins.loss_high:.3g}% "
            "of their packets. " + remedy_for(problem, "Design again with more loss in [packets].")
        )
