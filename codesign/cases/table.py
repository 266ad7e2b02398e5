"""The one table of cases by criteria, which every verdict reads."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from codesign.base import blas_threads_for, cached_property
from codesign.cases.case import Case, Perturbation, Witness
from codesign.cases.criteria import CRITERIA, STABILITY, Criterion
from codesign.cases.quantity import UNKNOWN, Basis, Quantity
from codesign.cases.wording import not_stable, sentence
from codesign.model import Controller, Problem


@dataclass(frozen=True)
class Finding:
    """One cell: a criterion's figure at a `point`, which is None for [plant], against a limit.

    The limit is `required` by the problem, or else is a caution's threshold. `left_out` holds the
    keys that a stand-in ignores, if the figure is a stand-in's.
    """

    criterion: Criterion
    point: str | None
    quantity: Quantity
    limit: float
    required: bool
    left_out: tuple[str, ...]

    @property
    def holds(self) -> bool | None:
        return self.quantity.holds(self.limit, upper=self.criterion.upper)

    @property
    def badness(self) -> tuple[bool, bool, float]:
        """Orders findings: those that fail, then the undecided, then the least room."""
        value = self.quantity.value if self.criterion.upper else -self.quantity.value
        return self.holds is False, self.holds is None, -math.inf if math.isnan(value) else value

    @property
    def room(self) -> float:
        """A margin over the one that its limit asks for, and infinite if it is no margin."""
        neutral = self.criterion.neutral
        if self.criterion.upper or self.limit <= neutral:
            return math.inf
        return (self.quantity.value - neutral) / (self.limit - neutral)

    @property
    def sentence(self) -> str:
        """The detail, with its point."""
        where = "" if self.point is None else f"at the point {self.point!r}, "
        return sentence(self.quantity.detail and where + self.quantity.detail)


class CaseTable:
    """A controller at [plant] and at each further operating point, against the criteria.

    A cell is worked out on first use. But for stability itself, a criterion is judged only where
    the loop is stable. Without `exact`, a figure is found with the least work that settles its
    limit, and is then only a bound.
    """

    def __init__(
        self,
        problem: Problem,
        controller: Controller | None = None,
        witness: Witness | None = None,
    ) -> None:
        self.problem, self._given = problem, (controller, witness)
        self._cells: dict[tuple[Criterion, str | None, float, bool], Finding] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return CaseTable, (self.problem, *self._given)

    @cached_property
    def cases(self) -> dict[str | None, Case]:
        controller, witness = self._given
        points = {None: self.problem} | {point.name: point for point in self.problem.points}
        return {
            name: Case(problem, controller, point=name, witness=witness)
            for name, problem in points.items()
        }

    @property
    def nominal(self) -> Case:
        return self.cases[None]

    @property
    def margins_left_out(self) -> tuple[str, ...]:
        """The keys that the margins ignore at any point. A larger point may have to ignore more."""
        keys = (key for case in self.cases.values() for key in case.model.margins_left_out)
        return tuple(dict.fromkeys(keys))

    @cached_property
    def ideal(self) -> "CaseTable | None":
        """The table of the ideal cases, which may be this one, or None if there are none."""
        if self.nominal.ideal is self.nominal:
            return self
        return _IdealTable(self) if self.nominal.ideal else None

    @property
    def required(self) -> list[tuple[Criterion, float]]:
        """Stability, and each requirement that the problem states, with its limit.

        The scenarios' limits are among them only where there is a witness to judge them.
        """
        judged = (each for each in CRITERIA if not each.figure or self.nominal.witness)
        every = (each for general in judged for each in general.by_scenario(self.problem))
        limits = ((each, each.limit(self.problem)) for each in every)
        return [(criterion, limit) for criterion, limit in limits if limit is not None]

    @property
    def advised(self) -> list[tuple[Criterion, float]]:
        """Each caution that applies, with its threshold. A requirement takes its place."""
        thresholds = (
            (each, each.caution.threshold(self.nominal))
            for each in CRITERIA
            if each.caution and each.limit(self.problem) is None
        )
        return [(criterion, limit) for criterion, limit in thresholds if limit is not None]

    def cell(
        self, criterion: Criterion, case: Case, limit: float = math.nan, *, exact: bool = True
    ) -> Finding | None:
        """None where the loop is not stable, and so has no such figure."""
        key = criterion, case.point, limit, exact
        with blas_threads_for(case.size):
            if criterion is not STABILITY and not case.stable:
                return None
            if key not in self._cells:
                quantity = _measured(criterion, case, limit, exact)
                required = limit == criterion.limit(self.problem)
                left_out = criterion.left_out(case) * (quantity.basis is Basis.STAND_IN)
                self._cells[key] = Finding(
                    criterion, case.point, quantity, limit, required, left_out
                )
        return self._cells[key]

    def column(
        self, criterion: Criterion, limit: float = math.nan, *, exact: bool = True
    ) -> Iterator[Finding]:
        cells = (self.cell(criterion, case, limit, exact=exact) for case in self.cases.values())
        return filter(None, cells)

    def worst(self, criterion: Criterion, limit: float = math.nan) -> Finding | None:
        return worst_of(self.column(criterion, limit))

    def findings(self) -> Iterator[Finding]:
        """Each requirement where it is worst."""
        return filter(None, (self.worst(*each) for each in self.required))

    def first_failure(self) -> Finding | None:
        """A requirement of a design that is not proved to hold, found with the least work."""
        for criterion, limit in self.required:
            for finding in (
                self.column(criterion, limit, exact=False) if criterion.gates_design else ()
            ):
                if not finding.holds:
                    return finding
        return None


class _IdealTable(CaseTable):
    """It shares its cases with the table that it comes from."""

    def __init__(self, running: CaseTable) -> None:
        super().__init__(running.problem.ideal, running._given[0])
        self._running = running

    @cached_property
    def cases(self) -> dict[str | None, Case]:
        return {name: case.ideal for name, case in self._running.cases.items() if case.ideal}


def worst_of(findings: Iterable[Finding]) -> Finding | None:
    """Unless it fails, it speaks for them all, and so rests on the stand-in of any of them."""
    found = list(findings)
    worst = max(found, key=lambda finding: finding.badness, default=None)
    left_out = tuple(dict.fromkeys(key for finding in found for key in finding.left_out))
    if worst is None or worst.holds is False or not left_out:
        return worst
    quantity = replace(worst.quantity, basis=Basis.STAND_IN)
    return replace(worst, quantity=quantity, left_out=left_out)


def _measured(criterion: Criterion, case: Case, limit: float, exact: bool) -> Quantity:
    if criterion.margin and not case.model.stable:  # although the witness found the loop stable
        return _of_an_unstable_model(criterion, case)
    quantity = criterion.measure(case, limit, exact)
    if exact and not math.isnan(limit) and quantity.holds(limit, upper=criterion.upper) is None:
        # A search that is aimed at the limit may prove more there.
        aimed = criterion.measure(case, limit, False)
        if aimed.holds(limit, upper=criterion.upper) is not None:
            low, high = max(quantity.low, aimed.low), min(quantity.high, aimed.high)
            quantity = replace(quantity, low=low, high=high, detail=aimed.detail)
    if quantity.basis is Basis.EXACT and criterion.left_out(case):
        quantity = replace(quantity, basis=Basis.STAND_IN)
    required = limit == criterion.limit(case.problem)
    doubted = required and case.witness is not None and quantity.basis is Basis.STAND_IN
    if doubted and quantity.holds(limit, upper=criterion.upper):
        return _confirmed(quantity, case, criterion.promises(limit))
    return quantity


def _confirmed(margin: Quantity, case: Case, promises: Iterable[Perturbation]) -> Quantity:
    """A stand-in's margin holds only if the loop that runs is stable where it promises so."""
    for promise in promises:
        if not (stable := case.perturbed(promise).stable):
            what = "gain" if promise.delays == 1 else "delays"
            detail = (
                f"on the nearest exact model {margin.detail or 'it holds'}, but in simulation the "
                f"loop is {not_stable(stable, False)} at {promise.gain * promise.delays:.3g} times "
                f"its {what}"
            )
            high = margin.high if stable is None else -math.inf
            return replace(margin, low=-math.inf, high=high, detail=detail)
    return margin


def _of_an_unstable_model(criterion: Criterion, case: Case) -> Quantity:
    if case.model.stable is None:
        return UNKNOWN.worded("no exact model of these packets can give it", "not examined")
    value = math.inf if criterion.upper else 0.0
    detail = f"the nearest exact model is {not_stable(False, case.sampled)}"
    return Quantity(value, 0.0, value, value, detail, "unstable", basis=Basis.STAND_IN)
