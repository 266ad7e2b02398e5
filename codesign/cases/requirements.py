"""The one table of requirements, by which `verify` and the design's gate judge a controller."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from codesign.base import blas_threads_for
from codesign.cases.assessment import Assessment
from codesign.cases.modes import hertz
from codesign.model import Controller, Label, Problem, Requirements

_NOT_STABLE = {False: "unstable", None: "not proved stable"}
_MOST_NAMED = 8  # links in one sentence, chosen


@dataclass(frozen=True)
class Finding:
    """`value` is known to within `error`, and `holds` is None if that leaves the question open.

    It is worst at `point`, which is None for [plant], at `frequency`, in radians per unit time,
    and with `link` out. `detail` says so in words, and `remedy` says what to do.
    """

    value: float
    error: float
    limit: float
    holds: bool | None
    detail: str = ""
    frequency: float = math.nan
    link: tuple[Label, Label] | None = None
    name: str = ""
    remedy: str = ""
    point: str | None = None

    @property
    def sentence(self) -> str:
        """The detail, with its point."""
        text = self.detail if self.point is None else f"at the point {self.point!r}, {self.detail}"
        return f"{text[0].upper()}{text[1:]}." if self.detail else ""


class Requirement(NamedTuple):
    """`limit` is None unless it is in force. `judge` may stop early unless it is to be exact."""

    name: str
    limit: Callable[[Requirements], float | None]
    judge: Callable[[Assessment, float, bool], Finding]
    upper: bool
    remedy: str
    gates_design: bool = True
    key: str = ""  # under [requirements], if that holds the limit


def _between(least: float, most: float, limit: float, *, upper: bool) -> bool | None:
    """Whether a value that is known to lie in this interval keeps its limit."""
    kept, broken = (most <= limit, least > limit) if upper else (least >= limit, most < limit)
    return True if kept else False if broken else None


def _stability(loop: Assessment, limit: float, exact: bool) -> Finding:
    spectrum = loop.spectrum
    frequency = spectrum.roots[0].s.imag if spectrum.roots else math.nan
    detail = "" if loop.stable else f"the loop is {_NOT_STABLE[loop.stable]}"
    if loop.stable is False:
        root = f"the {hertz(frequency)} mode" if frequency else "a root that does not oscillate"
        detail += f": {root} has the real part {spectrum.abscissa:.3g}"
    return Finding(
        spectrum.abscissa, spectrum.abscissa_error, limit, loop.stable, detail, frequency
    )


def _decay_rate(loop: Assessment, limit: float, exact: bool) -> Finding:
    slowest = _stability(loop, limit, exact)
    rate, error = -slowest.value, slowest.error
    holds = _between(rate - error, rate + error, limit, upper=False)
    detail = f"the slowest mode decays at the rate {rate:.4g}"
    return Finding(rate, error, limit, holds, detail, slowest.frequency)


def _largest_J(loop: Assessment, limit: float, exact: bool) -> Finding:
    J, error = loop.cost.J, loop.cost.J_error
    return Finding(
        J, error, limit, _between(J - error, J + error, limit, upper=True), f"J is {J:.6g}"
    )


def _damping(loop: Assessment, limit: float, exact: bool) -> Finding:
    damping = loop.damping if exact else loop.least_damped(1, 1.1 * limit + 1e-3)
    least, error, modes = damping.least, damping.error, loop.modes(damping)
    holds = _between(least - error, least + min(error, damping.rounding), limit, upper=False)
    if holds is None and exact:  # a narrower wedge may be within reach
        holds = _damping(loop, limit, False).holds
    if holds is None and error > damping.rounding:
        detail = (
            f"the roots up to {hertz(damping.band)} could not all be counted; lower damping_below"
        )
    else:
        detail = modes[0].description if modes else ""
    return Finding(least, error, limit, holds, detail, modes[0].imag if modes else math.nan)


def _disk_margin(loop: Assessment, limit: float, exact: bool) -> Finding:
    disk = loop.disk if exact or not limit else loop.mu.margin(against=limit)
    holds = _between(disk.margin, disk.margin + disk.tolerance, limit, upper=False)
    value = disk.margin if exact or holds else disk.margin + disk.tolerance
    place = f" at {hertz(disk.frequency)}" if disk.frequency < math.inf else ""
    place += f", which allows {disk.allows}" if exact else ""
    return Finding(
        value, disk.error, limit, holds, f"the disk margin is {value:.3g}{place}", disk.frequency
    )


def _hinf_norm(loop: Assessment, limit: float, exact: bool) -> Finding:
    reached, bound, frequency = loop.hinf if exact else loop.disturbance_gain.norm(against=limit)
    value, holds = (
        bound if bound < math.inf else reached,
        _between(reached, bound, limit, upper=True),
    )
    place = f" at {hertz(frequency)}" if frequency < math.inf else ""
    return Finding(
        value,
        bound - reached,
        limit,
        holds,
        f"the gain from w to z is {value:.4g}{place}",
        frequency,
    )


def _sdn_outage(loop: Assessment, limit: float, exact: bool) -> Finding:
    """The value is 1 if the loop does not survive it."""
    stable = loop.survives_without_sdn
    detail = "" if stable else f"the loop is {_NOT_STABLE[stable]} if the whole SDN fails"
    return Finding(float(stable is False), float(stable is None), limit, stable, detail)


def _link_outages(loop: Assessment, limit: float, exact: bool) -> Finding:
    """The value is the number of links whose loss the loop does not survive."""
    fatal: list[tuple[Label, Label]] = []
    doubtful: list[tuple[Label, Label]] = []
    for index, link in enumerate(loop.links):
        stable = loop.survives(index)
        if not stable:
            (doubtful if stable is None else fatal).append(link)
            if not exact:
                break
    if not (links := fatal or doubtful):
        return Finding(0.0, 0.0, limit, True)
    holds = False if fatal else None
    detail = f"the loop is {_NOT_STABLE[holds]} if {_failing(links, len(loop.links))}"
    return Finding(float(len(fatal)), float(len(doubtful)), limit, holds, detail, link=links[0])


def _delay_margin(loop: Assessment, limit: float, exact: bool) -> Finding:
    scale = loop.delay_scale(math.inf if exact else limit)
    factor, error = min(scale.checked_to, scale.high), 1e-9 * limit
    if not exact:
        return Finding(factor, error, limit, scale.reaches(limit), "", scale.high_frequency)
    if not scale.sharp and limit > 0.9 * scale.high:
        detail = "a repeated root, which rounding scatters, limits the delays"
        return Finding(factor, math.inf, limit, None, detail)
    if scale.checked_to < limit < scale.high:
        detail = f"the search for a crossing stopped at {factor:.6g} times the delays"
        return Finding(factor, math.inf, limit, None, detail)
    holds = _between(factor - error, factor + error, limit, upper=False)
    state = "turns unstable at" if factor == scale.high else "is stable up to at least"
    detail = f"the loop {state} {factor:.4g} times the delays" if factor < math.inf else ""
    return Finding(factor, error, limit, holds, detail, scale.high_frequency)


def link_name(link: tuple[Label, Label]) -> str:
    return f"from {link[0]} to {link[1]}"


def _failing(links: list[tuple[Label, Label]], among: int) -> str:
    if len(links) == 1:
        return f"the link {link_name(links[0])} fails"
    names = ", ".join(map(link_name, links[:_MOST_NAMED]))
    more = f", and {len(links) - _MOST_NAMED} more" if len(links) > _MOST_NAMED else ""
    share = f"its {among}" if len(links) == among else f"{len(links)} of its {among}"
    return f"any one of {share} SDN links fails: {names}{more}"


# The cheapest first. Stability must lead, as the others hold only for a stable loop.
REQUIREMENTS = (
    Requirement(
        "stability",
        lambda wanted: 0.0,
        _stability,
        True,
        "Design again from this file: `design` keeps every point stable.",
    ),
    Requirement(
        "largest J",
        lambda wanted: wanted.max_J,
        _largest_J,
        True,
        "Raise the budget or allow more links; `budget --target-J` finds what it takes.",
        gates_design=False,
        key="max_J",
    ),
    Requirement(
        "decay rate",
        lambda wanted: wanted.min_decay_rate,
        _decay_rate,
        False,
        "Design again with min_decay_rate, or put more weight on the slow states.",
        key="min_decay_rate",
    ),
    Requirement(
        "disk margin",
        lambda wanted: wanted.min_disk_margin,
        _disk_margin,
        False,
        "Design again with min_disk_margin, or raise R for a gentler gain.",
        key="min_disk_margin",
    ),
    Requirement(
        "damping",
        lambda wanted: wanted.min_damping,
        _damping,
        False,
        "Design again with min_damping, or put more weight on the states of that mode.",
        key="min_damping",
    ),
    Requirement(
        "H-infinity norm",
        lambda wanted: wanted.max_hinf_norm,
        _hinf_norm,
        True,
        "Design again with max_hinf_norm, or raise the budget.",
        key="max_hinf_norm",
    ),
    Requirement(
        "SDN out",
        lambda wanted: 0.0 if "sdn" in wanted.survive else None,
        _sdn_outage,
        True,
        'Design again with survive = ["sdn"], so that the local gains alone keep it stable.',
    ),
    Requirement(
        "any link out",
        lambda wanted: 0.0 if "any_link" in wanted.survive else None,
        _link_outages,
        True,
        'Design again with survive = ["any_link"], or give such a link a spare.',
    ),
    Requirement(
        "delay margin",
        lambda wanted: wanted.min_delay_margin,
        _delay_margin,
        False,
        "Design again with min_delay_margin, or raise R for a gentler gain.",
        key="min_delay_margin",
    ),
)


class Review:
    """A controller at [plant] and at each further operating point, against the requirements."""

    def __init__(self, problem: Problem, controller: Controller | None = None) -> None:
        self.problem, self.nominal = problem, Assessment(problem, controller)
        self.points: dict[str | None, Assessment] = {None: self.nominal}
        self.points |= {point.name: Assessment(point, controller) for point in problem.points}

    @property
    def in_force(self) -> list[tuple[Requirement, float]]:
        """Stability, and each requirement that the problem states, with its limit."""
        limits = ((each, each.limit(self.problem.requirements)) for each in REQUIREMENTS)
        return [(requirement, limit) for requirement, limit in limits if limit is not None]

    def first_failure(self) -> Finding | None:
        """A requirement of a design that is not proved to hold, found with the least work.

        Its value is then only a bound on the side that fails.
        """
        for requirement, limit in self.in_force:
            if requirement.gates_design:
                for finding in self.at_each_point(requirement, limit, exact=False):
                    if not finding.holds:
                        return finding
        return None

    def findings(self) -> Iterator[Finding]:
        """Each requirement in force where it is worst, among the points that are stable."""
        for requirement, limit in self.in_force:
            if finding := self.worst(requirement, limit):
                yield finding

    def worst(self, requirement: Requirement, limit: float) -> Finding | None:
        def badness(finding: Finding) -> tuple[bool, bool, float]:
            value = finding.value if requirement.upper else -finding.value
            return finding.holds is False, finding.holds is None, value

        return max(self.at_each_point(requirement, limit), key=badness, default=None)

    def at_each_point(
        self, requirement: Requirement, limit: float, *, exact: bool = True
    ) -> Iterator[Finding]:
        for point, loop in self.points.items():
            with blas_threads_for(loop.loop.plant.n):
                if requirement.judge is not _stability and not loop.stable:
                    continue
                finding = requirement.judge(loop, limit, exact)
            yield replace(finding, name=requirement.name, remedy=requirement.remedy, point=point)
