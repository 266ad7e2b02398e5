"""The view of the responses to scenarios."""

from collections.abc import Iterable

from codesign.base import frame_of
from codesign.model import Problem
from simulate import Responses
from validate.report import sections
from validate.report.sections import Section, Table
from validate.report.views.view import Line, View
from validate.responding import JudgedResponses

_MOST_TOLD = 4  # responses whose sentences the terminal prints; chosen


class ResponsesView(View[Responses]):
    title, call, name = "Responses", "simulate.respond", "responses"
    paper = {"responses": ("name", "point", "peak", "overshoot", "peak_u", "settling_time")}

    def __init__(self, result: Responses, problem: Problem | None, every_row: bool) -> None:
        if not isinstance(result, JudgedResponses):
            result = JudgedResponses.of(result, runs=1)
        super().__init__(result, problem, every_row)
        self._checks, self.cautions = result.checks, result.notes

    def table(self) -> Table:
        return sections.responses_table(self.result.rows)

    def standing(self) -> Table | None:
        if not self._checks:
            return None
        frame = frame_of(self._checks)
        columns = ["name", "verdict", "value", "uncertainty", "reference"]
        notes = [check.advice for check in self._checks]
        headings = {"reference": "at most"}
        return Table("limits", "The limits", frame, columns, notes=notes, headings=headings)

    def remarks(self) -> Iterable[str]:
        rows = self.result.rows
        for row in rows:
            plain = row.converged and (len(rows) > _MOST_TOLD or row.seed is None)
            if not plain and row.message != self.summary:
                yield f"{row.title}: {row.message}"
        for check in self._checks:
            if check.verdict != "pass" and check.advice not in self.summary:
                yield check.advice

    def lines(self) -> Iterable[Line]:
        yield from (table.shown for table in (self.table(), self.standing()) if table)
        yield from self.conclusion()

    def sections(self) -> Iterable[Section]:
        yield from sections.response_sections(self.result.rows)
        yield sections.inputs_section(self.subject)
