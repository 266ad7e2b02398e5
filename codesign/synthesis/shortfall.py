"""When no design meets the requirements: which one binds, and how near a design can come."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

from codesign.cases import CRITERIA, CaseTable, Finding
from codesign.errors import NoDesignError
from codesign.model import Controller, Problem
from codesign.synthesis.direct import Effort, Refiner
from codesign.synthesis.front import Front, best_of
from codesign.synthesis.robust import merely_stable
from codesign.synthesis.start import Starter

# All chosen.
_FINALISTS = 4  # the gate's values are bounds, so the nearest few are worked out exactly
_BISECTIONS = 7
_RESOLUTION = 0.02  # in the logarithm of the limit
_WIDEST_STRIDE = 1.0  # likewise
_ROUNDS = 8  # of stabilisation under a limit that the last design broke


class _Miss(NamedTuple):
    finding: Finding
    controller: Controller


def _nearest(front: Front) -> _Miss | None:
    """The gate judges in a fixed order, so the requirement that binds is the last it reached."""
    last = max((CRITERIA.index(failure.criterion) for failure, _ in front.refused), default=0)
    if not last:
        return None
    criterion = CRITERIA[last]

    def distance(miss: _Miss) -> tuple[bool, float]:
        return miss.finding.holds is None, abs(miss.finding.quantity.value - miss.finding.limit)

    def exact(miss: _Miss) -> _Miss:
        found = CaseTable(front.problem, miss.controller).worst(criterion, miss.finding.limit)
        return miss._replace(finding=found or miss.finding)

    misses = [_Miss(*each) for each in front.refused]
    misses = sorted((m for m in misses if m.finding.criterion is criterion), key=distance)
    # The newest were made for a limit within reach, and the gate stops early far from its own.
    newest = [_Miss(*each) for each in front.refused[-1:]]
    finalists = misses[:_FINALISTS] + [m for m in newest if m.finding.criterion is criterion]
    return min(map(exact, finalists), key=distance)


def approach_the_limit(front: Front) -> Controller | None:
    """Tighten the requirement that binds by bisection, from the best value so far to its limit.

    A descent aimed far beyond what is possible spreads its effort over every frequency and mode,
    and ends worse than one aimed within reach. Each design is offered to the front, and one that
    meets every requirement is returned.
    """
    miss = _nearest(front)
    if miss is None or not (miss.finding.limit and 0 < miss.finding.quantity.value < math.inf):
        return None
    controller, limit = miss.controller, math.log(miss.finding.limit)
    reached, failed = math.log(miss.finding.quantity.value), math.nan
    for _ in range(_BISECTIONS):
        stride = limit - reached if math.isnan(failed) else (failed - reached) / 2
        if abs(failed - reached) < _RESOLUTION:
            break
        aim = reached + math.copysign(min(abs(stride), _WIDEST_STRIDE), stride)
        changed: dict[str, Any] = {miss.finding.criterion.key: math.exp(aim)}
        found = _moved(front.beside(front.problem.replace(**changed), "nearer"), controller)
        if found is None:
            failed = aim
        elif front.offer(controller := found):
            return controller
        else:
            reached = aim
    return None


def _moved(front: Front, controller: Controller) -> Controller | None:
    """A controller on the same links that meets this front's requirements."""
    problem, refiner = front.problem, Refiner(front, Effort.for_problem(front.problem))
    start = Starter(problem, front.checkpoint).at(controller, rounds=_ROUNDS)
    if start is not None:
        refiner.certified(refiner.descend(start))
    design = best_of(front.designs)
    return design.controller if design else None


def offer_a_merely_stable_design(front: Front) -> None:
    """Where no start keeps the delay margin and decay rate, the gate has seen nothing yet."""
    loose = merely_stable(front.problem)
    refiner = Refiner(front.beside(loose, "only stable"), Effort.for_problem(loose))
    with suppress(NoDesignError):
        start = Starter(loose, front.checkpoint).within_budget()[0]
        for point in (start, refiner.descend(start)):
            front.offer(point.controller)


def nearest_miss(front: Front, least_budget: float | None = None) -> NoDesignError | None:
    """The requirement that binds, and the stable design that came nearest to it, if there is one.

    `least_budget` is one that gave a start, and so the delay margin and decay rate.
    """
    if (miss := _nearest(front)) is None:
        return None
    finding, (K, tau_d, tau_o) = miss
    criterion = finding.criterion
    closest = front.problem.replace(K=K, tau_d=tau_d, tau_o=tau_o, J=None)
    where = "" if finding.point is None else f" at the point {finding.point!r}"
    reached = f", which must be {'at most' if criterion.upper else 'at least'} {finding.limit:g}"
    reached += f". The best value reached is {finding.quantity.value:.4g}"
    enough = least_budget and criterion.key in ("min_delay_margin", "min_decay_rate")
    hint = f" The smallest budget that was found to meet it is {least_budget:g}." if enough else ""
    return NoDesignError(
        f"No design meets the requirements. The one that binds is '{criterion.title}'"
        f"{reached if finding.limit else ''}: {finding.quantity.detail or 'it is not met'}{where}. "
        f"{_described(closest)} Relax the requirement, or raise the budget.{hint}",
        least_budget,
        binding=criterion.title,
        reached=finding.quantity.value,
        closest=closest,
    )


def _described(design: Problem) -> str:
    K, tau_d, tau_o = design.controller
    links, J = design.network.counts(K).n_off, CaseTable(design).nominal.cost.value
    cost = f" and J = {J:.6g}" if math.isfinite(J) else ""
    return (
        f"That design has {links} SDN link{'s' * (links != 1)}, "
        f"tau_d = {tau_d:.4g}, tau_o = {tau_o:.4g}{cost}."
    )
