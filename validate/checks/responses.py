"""The figures of a response as quantities, and its limits as rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from codesign.cases import UNKNOWN, Basis, Finding, Quantity, criterion
from simulate import Response, ResponseStatus
from validate.checks.row import Check, bound

RUNS = 200  # chosen: over random packets, their worst bounds 98.5% of all runs


def quantity_of(row: Response, figure: str, runs: int = RUNS) -> Quantity:
    """A response that does not settle breaks every limit, since its worst may be yet to come.

    With fewer than the `runs` that were asked for, it can break a limit but not keep one.
    """
    rule, value, error = criterion(figure), getattr(row, figure), getattr(row, f"{figure}_error")
    scenario, drawn = row.scenario, row.seed is not None
    where = f"in {row.name!r}"
    if row.status is ResponseStatus.TIME_LIMIT:
        return UNKNOWN.worded(f"{where} time ran out: raise the time limit, or give a duration")
    seed = row.seeds.get(figure if row.status is ResponseStatus.SETTLED else "settling_time")
    run = f", in the run of seed {seed}" * (seed is not None)
    if row.status is not ResponseStatus.SETTLED:
        brief, state = {
            ResponseStatus.UNSETTLED: ("not settled", "has not settled by"),
            ResponseStatus.GROWING: ("still growing", "is still growing at"),
            ResponseStatus.DIVERGED: ("diverges", "has diverged by"),
        }[row.status]
        detail = f"{where} the response {state} t = {row.duration:.4g}{run}, so it keeps no limit"
        if scenario.duration is not None and row.status is not ResponseStatus.DIVERGED:
            detail += ". Give it a longer duration, or none"
        found = Quantity(value, error, math.inf, math.inf, detail, brief)
    elif math.isnan(value):
        found = UNKNOWN.worded(f"{where} the stepped measurement ends at 0, and has no overshoot")
    else:
        brief = f"{100 * value:.4g}%" if figure == "overshoot" else f"{value:.5g}"
        limit = scenario.limits.get(figure)
        against = "" if limit is None else f", against a limit of {rule.wanted(limit)}"
        detail = f"{where} the {rule.title} is {brief}{run}{against}"
        found = Quantity.about(value, error).worded(detail, brief)
    if not drawn:
        return found
    share = f"{math.floor(1000 * row.coverage) / 10:g}%"
    scope = (
        f"It is the worst of {row.runs} runs, and so bounds {share} of all runs with "
        f"{row.confidence:.0%} confidence."
    )
    if row.runs < runs and row.status is not ResponseStatus.DIVERGED:
        found = replace(found, high=math.inf)
        scope += f" Time ran out before all {runs} were done."
    brief = found.brief and f"{found.brief} (bounds {share} of runs)"
    return replace(found, brief=brief, scope=scope, basis=Basis.SIMULATED)


def runaway_responses(rows: Sequence[Response]) -> Iterator[str]:
    """A caution for each response that grows, and has no limit that would fail it."""
    for row in rows:
        grows = row.status in (ResponseStatus.GROWING, ResponseStatus.DIVERGED)
        if grows and not row.scenario.limits:
            found = quantity_of(row, "peak")
            yield Finding(criterion("peak"), row.point, found, math.nan, False, ()).sentence


def limit_checks(rows: Sequence[Response], runs: int = RUNS) -> Iterator[Check]:
    """One for each limit of each response."""
    several = len({row.name for row in rows}) > 1
    for row in rows:
        for figure, limit in row.scenario.limits.items():
            rule = criterion(figure).in_scenario(row.name) if several else criterion(figure)
            found = Finding(rule, row.point, quantity_of(row, figure, runs), limit, True, ())
            name = rule.title + f" at {row.point!r}" * (row.point is not None)
            yield bound(rule.id, name, found.quantity, limit, found.sentence, upper=True)
