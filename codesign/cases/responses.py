"""A figure of the response to a scenario, which only the case's witness can give."""

import math
from dataclasses import replace

from codesign.cases.case import Case, Outage
from codesign.cases.quantity import UNKNOWN, Quantity
from codesign.cases.wording import not_stable
from codesign.model import Scenario


def having(figure: str, scenarios: tuple[Scenario, ...]) -> list[Scenario]:
    """Only a step has an overshoot."""
    return [each for each in scenarios if figure != "overshoot" or each.stepped]


def response(figure: str, name: str | None, case: Case, limit: float, exact: bool) -> Quantity:
    """That of the scenario with this name or, with none, the largest of all."""
    chosen = [s for s in having(figure, case.problem.scenarios) if name in (None, s.name)]
    if not chosen or case.witness is None:
        return UNKNOWN.worded(f"no scenario gives the {figure}")
    found = [_of(figure, each, case, math.nan if exact else limit) for each in chosen]
    worst = max(found, key=lambda each: (math.isnan(each.value), each.value))
    return replace(worst, low=max(q.low for q in found), high=max(q.high for q in found))


def _of(figure: str, scenario: Scenario, case: Case, aim: float) -> Quantity:
    """A run may end before a slow divergence shows, so an outage is also analysed."""
    assert case.witness is not None
    if scenario.outage is not None:
        outage = Outage(scenario.outage if isinstance(scenario.outage, tuple) else None)
        if outage in (Outage(), *case.link_outages) and case.survives(outage) is False:
            state = f"{not_stable(False, case.sampled)} {outage.phrase}"
            detail = f"in {scenario.name!r} the loop is {state}"
            return Quantity(math.inf, 0.0, math.inf, math.inf, detail, "unstable")
    return case.witness.response(case, scenario, figure, aim)
