"""The views of a design run, of a budget study, and of a search that found nothing."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from codesign.model import Problem
from codesign.synthesis import (
    BudgetStudy,
    DesignResult,
    best_design,
    futility,
    price_of_requirements,
)
from validate.evidence import Evidence
from validate.pipeline import Run
from validate.report import sections
from validate.report.folder import DESIGN
from validate.report.sections import Section, Table
from validate.report.views.verdicts import VerificationView
from validate.report.views.view import Line, Marked, View
from validate.shortfall import REJECTED, Shortfall

_WITHIN_LIMITS = "within_limits.json"
_SHORT_FRONT = 8  # rows, chosen
_MOST_ENTRIES = 64  # of a gain that is printed, chosen
_PAPER_FRONT = "method n_off n_row n_col tau_d tau_o J J_mean S disk_margin"


class DesignView(View[DesignResult]):
    title, call, name = "Design", "codesign.design", "front"
    paper = {
        "front": _PAPER_FRONT.split(),
        "sdp_steps": ("program", "lam", "reason", "tau_d_after", "tau_o_after", "J_after"),
    }

    def frame(self) -> pd.DataFrame:
        return sections.front_table(self.result).frame

    def lines(self, verification: Iterable[Line] = ()) -> Iterable[Line]:
        """The front comes first, and short unless every row is asked for. Its price comes last."""
        design, front = self.result, sections.front_table(self.result)
        if warning := futility(design):
            yield from (warning, "")
        rows = front.frame.index if self.every_row else _short_front(front.frame, design.best)
        yield front.shown.loc[rows]
        if len(rows) < len(design.front):
            yield f"These are {len(rows)} of the {len(design.front)} rows; --all prints them all."
        yield best_design(design)
        yield from (f"{run.method}: {note}" for run in design.runs for note in run.notes)
        yield from verification
        if design.without_requirements:
            yield ""
            if design.price > 0:
                yield sections.price_table(design)
            yield price_of_requirements(design)
            yield from (f"  {fault}" for fault in design.without_requirements_faults)

    def facts(self) -> Mapping[str, object]:
        chosen, best = self.result.to_problem(), self.result.front[self.result.best]
        facts: dict[str, object] = {"J of a stand-in": best.J}
        if best.J_is_exact:
            facts = {"cost J": best.J, "error in J": best.J_error}
        if chosen.points:
            facts |= {"mean J over the points": best.J_mean, "worst J": best.J_worst}
        if chosen.packets:
            facts["J without packets"] = best.J_ideal
        return facts | {"SDN links": best.n_off} | sections.loop_facts(chosen)

    def sections(self) -> Iterable[Section]:
        yield from sections.price_sections(self.result)
        yield sections.front_section(self.result)
        yield from _controller_sections(self.result.to_problem())

    def designs(self) -> Mapping[str, Problem]:
        return {DESIGN: self.result.to_problem()}


def _short_front(front: pd.DataFrame, best: int) -> list[int]:
    """The best row, and a few of each method's that are spread over its numbers of SDN links."""
    if len(front) <= _SHORT_FRONT:
        return list(front.index)
    chosen = {best}
    for _, rows in front.groupby("method"):
        least = rows.groupby("n_off").J_mean.idxmin().tolist()
        count = max(_SHORT_FRONT // front.method.nunique(), 2)
        chosen |= {least[round(i * (len(least) - 1) / (count - 1))] for i in range(count)}
        chosen.add(min(least, key=front.J_mean.__getitem__))
    return sorted(chosen)


def _controller_sections(problem: Problem) -> list[Section]:
    return [sections.loop_section(Evidence(problem), None), sections.inputs_section(problem)]


class RunView(View[Run]):
    """The verification's page, between the price of the requirements and the front."""

    title, call, name = "Design and verification", "validate.run", "front"

    def __init__(self, result: Run, problem: Problem | None, every_row: bool) -> None:
        super().__init__(result, result.design.problem)
        self._design = DesignView(result.design, every_row=every_row)
        checked = result.verification
        self._verified = None if checked is None else VerificationView(checked, None, every_row)

    @property
    def seed(self) -> int | None:
        return self._verified.seed if self._verified else None

    def frame(self) -> pd.DataFrame:
        return self._design.frame()

    def lines(self) -> Iterable[Line]:
        verdict = self._verified.lines() if self._verified else self.conclusion()
        return self._design.lines(["", *verdict, *filter(None, [self._on_limits])])

    def answers(self) -> Mapping[str, str]:
        return self._verified.answers() if self._verified else {}

    def standing(self) -> Table | None:
        return self._verified.standing() if self._verified else None

    def facts(self) -> Mapping[str, object]:
        return self._verified.facts() if self._verified else {}

    def sections(self) -> Iterable[Section]:
        design, front = self.result.design, sections.front_section(self.result.design)
        yield from sections.price_sections(design)
        yield from self._verified.sections() if self._verified else ()
        yield replace(front, text=[best_design(design), *front.text])

    @property
    def _on_limits(self) -> str:
        return self.result.on_limits + f" --out saves it as {_WITHIN_LIMITS}." * bool(self._other)

    @property
    def _other(self) -> dict[str, Problem]:
        """The best design that meets the scenarios' limits, if that is not the best of all."""
        design, row = self.result.design, self.result.within_limits
        return {} if row in (None, design.best) else {_WITHIN_LIMITS: design.to_problem(row)}

    def designs(self) -> Mapping[str, Problem]:
        return {**self._design.designs(), **self._other}


class BudgetView(View[BudgetStudy]):
    title, call, name, heading = "Budget", "codesign.budget_study", "budget", "J against the budget"
    caption = "The best design found within each budget."
    paper = {"budget": ("budget", "J", "J_without_requirements", "n_off", "tau_d", "tau_o", "S")}

    def lines(self) -> Iterable[Line]:
        return [self.frame().filter([*self.paper["budget"], "binding"]), self.summary]

    def facts(self) -> Mapping[str, object]:
        return {}

    def designs(self) -> Mapping[str, Problem]:
        return {DESIGN: self.result.to_problem()} if self.result.least_budget else {}


class ShortfallView(View[Shortfall]):
    title, call, name, heading = "No design", "codesign.design", "rejected", "The rejected design"

    def lines(self) -> Iterable[Line]:
        if (closest := self.result.closest) is None:
            return
        opening = "This design came closest, and does not meet the requirements:"
        yield from (Marked(self.result.verdict, opening), "", self.frame())
        if (K := closest.controller.K).size <= _MOST_ENTRIES:
            yield pd.DataFrame(K).rename(columns=lambda column: f"K(:,{int(column) + 1})")
        else:
            yield "Its gain is too large to print here; --json and --out give it."

    def remarks(self) -> Iterable[str]:
        yield (
            f"This design came closest, and does not meet the requirements. {REJECTED} holds it, "
            "with the requirements, so verify fails it and shows every check."
        )

    def facts(self) -> Mapping[str, object]:
        return {}

    def sections(self) -> Iterable[Section]:
        closest = self.result.closest
        return [] if closest is None else [self.section(), *_controller_sections(closest)]

    def designs(self) -> Mapping[str, Problem]:
        return {} if self.result.closest is None else {REJECTED: self.result.closest}
