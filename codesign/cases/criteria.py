"""Every criterion, once: how it is measured, when it is required, and when it is worth a caution.

docs/robustness.md gives the reason for each caution's threshold.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from codesign.cases import measures
from codesign.cases.case import Case, Perturbation
from codesign.cases.integrators import SLOWEST_INTEGRAL, integral_lag, integrates
from codesign.cases.quantity import Quantity
from codesign.cases.responses import having, response
from codesign.cases.wording import percent
from codesign.model import Problem

LEAST_DISK_MARGIN = 0.5
LEAST_DAMPING = 0.05
COSTLY_PACKETS = 2.0  # a factor on J
_LEAST_GAIN_FACTOR = 1.5
_LEAST_OUTAGE_FACTOR = 1.05  # on the gain, during an outage that must be survived
_LEAST_DELAY_FACTOR = 1.2  # and on the packets' period and chance of loss
_WORSE_THAN_NONE = 1.01  # an outage that leaves no gain at all has the factor 1, up to its error

BETTER_LINK = "Use a faster or more reliable link, or retune for these packets, as `design` does."
_ROBUST = "Design again with --robust, or with {} in [requirements]."
_PLAIN = "Design again with {} in [requirements]."
_MORE_MARGIN = _ROBUST.format(f"min_disk_margin = {LEAST_DISK_MARGIN}")


class Caution(NamedTuple):
    """`threshold` takes the nominal case, and gives None where the caution does not apply."""

    threshold: Callable[[Case], float | None]
    remedy: str


@dataclass(frozen=True, eq=False)
class Criterion:
    """`id` is for programs and `title` for people. A limit is an `upper` one, or else a lower one.

    It is required where [requirements] holds its `key`, or where `survive` names its `outage`.
    If not, it may have a `caution`. `neutral` is the value that leaves no room at all, and
    `promises` gives the loops that a limit declares stable. `wanted` puts a limit in a table. A
    `margin` is the model's even where a witness answers for stability and J. Without
    `gates_design`, `design` only reports it.

    A `figure` of the responses is the largest over the scenarios, until `in_scenario` narrows it
    to one `scenario`, which may hold its limit.
    """

    id: str
    title: str
    measure: Callable[[Case, float, bool], Quantity]
    upper: bool = False
    key: str = ""
    outage: str = ""
    remedy: str = ""
    caution: Caution | None = None
    neutral: float = 0.0
    promises: Callable[[float], Sequence[Perturbation]] = lambda _: ()
    wanted: Callable[[float], str] = "{:g}".format
    margin: bool = True
    gates_design: bool = True
    figure: str = ""
    scenario: str | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Criterion) and other.id == self.id

    def __hash__(self) -> int:
        return hash(self.id)

    def in_scenario(self, name: str) -> "Criterion":
        measure, of = partial(response, self.figure, name), f" in {name!r}"
        named: dict[str, Any] = {"id": f"{self.id}:{name}", "title": self.title + of}
        return replace(self, measure=measure, key=self.key + of, scenario=name, **named)

    def by_scenario(self, problem: Problem) -> list["Criterion"]:
        """Itself, but for a figure of a problem with several scenarios."""
        if not self.figure or self.scenario is not None or len(problem.scenarios) < 2:
            return [self]
        return [self.in_scenario(each.name) for each in having(self.figure, problem.scenarios)]

    def limit(self, problem: Problem) -> float | None:
        """None unless it is required."""
        if self.figure:
            own = [each for each in problem.scenarios if self.scenario in (None, each.name)]
            return own[0].limits.get(self.figure) if len(own) == 1 else None
        wanted = problem.requirements
        if self is STABILITY or self.outage in wanted.survive:
            return 0.0
        return getattr(wanted, self.key) if self.key else None

    def left_out(self, case: Case) -> tuple[str, ...]:
        """The keys that the case's model ignores for this criterion."""
        if self.figure:
            return ()
        return case.model.margins_left_out if self.margin else case.model.left_out

    def __reduce__(self) -> tuple[Callable[[str], "Criterion"], tuple[str]]:
        return criterion, (self.id,)


def criterion(id: str) -> Criterion:
    """That of one scenario has an id such as "peak:load step"."""
    id, narrowed, scenario = id.partition(":")
    found = next(each for each in CRITERIA if each.id == id)
    return found.in_scenario(scenario) if narrowed else found


def _of_responses(figure: str, title: str, wanted: Callable[[float], str]) -> Criterion:
    return Criterion(
        figure,
        title,
        partial(response, figure, None),
        upper=True,
        key=f"max_{figure}",
        remedy="`design` does not steer by this limit: change the weights, or take the row of the "
        "front that `run` names.",
        wanted=wanted,
        margin=False,
        gates_design=False,
        figure=figure,
    )


def _gain_allowed_by(disk_margin: float) -> float:
    return (2 + disk_margin) / (2 - disk_margin)


def _ends_of_disk(limit: float) -> list[Perturbation]:
    most = _gain_allowed_by(min(limit, 1.99))  # 2 allows any gain; this allows 400 times
    return [Perturbation(gain=most), Perturbation(gain=1 / most)]


def _least_gain_factor(case: Case) -> float:
    """A smaller disk margin that the problem accepts allows only so much gain."""
    accepted = case.problem.requirements.min_disk_margin
    return min(_LEAST_GAIN_FACTOR, _gain_allowed_by(1 if accepted is None else min(accepted, 1)))


def _has_a_twin(case: Case) -> bool:
    """Whether it samples a continuous controller, which could as well run at another period."""
    return case.sampled and case.ideal is not None


STABILITY = Criterion(
    "stability",
    "stability",
    measures.stability,
    upper=True,
    remedy="Design again from this file: `design` keeps every point stable.",
    margin=False,
)
COST = Criterion(
    "J",
    "largest J",
    measures.cost,
    upper=True,
    key="max_J",
    remedy="Raise the budget or allow more links; `budget --target-J` finds what it takes.",
    margin=False,
    gates_design=False,
)

# The cheapest first. Stability must lead, as the others hold only for a stable loop.
CRITERIA = [
    STABILITY,
    COST,
    Criterion(
        "decay_rate",
        "decay rate",
        measures.decay_rate,
        key="min_decay_rate",
        remedy="Design again with min_decay_rate, or put more weight on the slow states.",
        margin=False,
    ),
    Criterion(
        "gain_margin",
        "gain margin",
        measures.gain_margin,
        caution=Caution(_least_gain_factor, _MORE_MARGIN),
        wanted=lambda factor: f"{1 / factor:.2g} to {factor:.3g}",
        neutral=1.0,
    ),
    Criterion("gain_low", "least stable gain", measures.gain_low, upper=True),
    Criterion("gain_high", "largest stable gain", measures.gain_high),
    Criterion(
        "disk_margin",
        "disk margin",
        measures.disk_margin,
        key="min_disk_margin",
        remedy="Design again with min_disk_margin, or raise R for a gentler gain.",
        caution=Caution(lambda _: LEAST_DISK_MARGIN, _MORE_MARGIN),
        promises=_ends_of_disk,
    ),
    Criterion(
        "least_damping",
        "damping",
        measures.least_damping,
        key="min_damping",
        wanted=percent,
        remedy="Design again with min_damping, or put more weight on the states of that mode.",
        caution=Caution(lambda _: LEAST_DAMPING, _PLAIN.format(f"min_damping = {LEAST_DAMPING}")),
    ),
    Criterion(
        "hinf_norm",
        "H-infinity norm",
        measures.hinf_norm,
        upper=True,
        key="max_hinf_norm",
        remedy="Design again with max_hinf_norm, or raise the budget.",
    ),
    Criterion(
        "sdn_out",
        "SDN out",
        measures.sdn_outage,
        upper=True,
        outage="sdn",
        wanted=lambda _: "stable",
        remedy='Design again with survive = ["sdn"], so that the local gains alone keep it stable.',
        # With one link the two kinds of outage are the same.
        caution=Caution(
            lambda case: 0.0 if len(case.link_outages) > 1 else None,
            _ROBUST.format('survive = ["sdn"]'),
        ),
        margin=False,
    ),
    Criterion(
        "any_link_out",
        "any link out",
        measures.link_outages,
        upper=True,
        outage="any_link",
        wanted=lambda _: "stable",
        remedy='Design again with survive = ["any_link"], or give such a link a spare.',
        caution=Caution(
            lambda case: 0.0 if case.link_outages else None,
            _ROBUST.format('survive = ["any_link"]'),
        ),
        margin=False,
    ),
    Criterion(
        "scale_high",
        "delay margin",
        measures.delay_margin,
        key="min_delay_margin",
        remedy="Design again with min_delay_margin, or raise R for a gentler gain.",
        caution=Caution(
            lambda _: _LEAST_DELAY_FACTOR,
            _PLAIN.format(f"min_delay_margin = {_LEAST_DELAY_FACTOR}"),
        ),
        neutral=1.0,
        promises=lambda limit: [Perturbation(delays=limit)],
    ),
    Criterion(
        "outage_gain",
        "outage margin",
        measures.outage_gain,
        caution=Caution(
            lambda case: (
                _LEAST_OUTAGE_FACTOR
                if case.link_outages and case.problem.requirements.survive
                else None
            ),
            "It barely survives that outage: try a design with fewer links, or give the links a "
            "spare.",
        ),
        neutral=1.0,
    ),
    Criterion(
        "outage_cost",
        "cost of an outage",
        measures.outage_cost,
        upper=True,
        caution=Caution(
            lambda case: _WORSE_THAN_NONE if case.link_outages else None,
            "Switch the remaining gains off when that happens, or design with fewer links.",
        ),
    ),
    Criterion(
        "integral_lag",
        "integral action",
        integral_lag,
        upper=True,
        caution=Caution(
            lambda case: SLOWEST_INTEGRAL if integrates(case) else None,
            "White noise does not reward an integrator, so `design` all but removes it: set "
            "min_decay_rate, or bound its gain with K_min or K_max.",
        ),
    ),
    Criterion(
        "packet_cost",
        "cost of the packets",
        measures.packet_cost,
        upper=True,
        caution=Caution(lambda case: COSTLY_PACKETS if _has_a_twin(case) else None, BETTER_LINK),
        margin=False,
    ),
    Criterion(
        "period_margin",
        "period margin",
        measures.period_margin,
        caution=Caution(
            lambda case: _LEAST_DELAY_FACTOR if _has_a_twin(case) else None,
            "Design again with a longer period in [packets].",
        ),
        neutral=1.0,
    ),
    Criterion(
        "loss_margin",
        "loss margin",
        measures.loss_margin,
        caution=Caution(
            lambda case: _LEAST_DELAY_FACTOR if measures.least_loss(case) else None,
            "Design again with more loss in [packets].",
        ),
        neutral=1.0,
    ),
    _of_responses("peak", "peak", "{:g}".format),
    _of_responses("peak_u", "peak input", "{:g}".format),
    _of_responses("overshoot", "overshoot", percent),
    _of_responses("settling_time", "settling time", "{:g}".format),
]
