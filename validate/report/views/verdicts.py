"""The views of a verification, of a regression check and of a batch."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from codesign.base import cached_property, frame_of
from validate.baseline import BaselineCheck
from validate.batch_result import Batch
from validate.checks import Check
from validate.evidence import Evidence
from validate.report import sections
from validate.report.sections import Section, Table
from validate.report.tables import HEADINGS
from validate.report.views.view import Line, Marked, View
from validate.verdict import Verdict
from validate.verification import Verification

_ORDER = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS)
_IDEAL_ROWS = 2  # chosen: its stability and its J
_COLUMNS = "Each value is known to within its uncertainty, and is held to its reference."
_BRACKETS = "A verdict in brackets does not count towards the whole."


def _waived(check: Check) -> bool:
    return not check.binding and check.verdict is not Verdict.PASS


class VerificationView(View[Verification]):
    title, call, name, heading = "Verification", "validate.verify", "checks", "Checks"
    paper = {"checks": ("name", "verdict", "value", "reference")}

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.result.problem, self.result.margins, self.result.table)

    def columns(self) -> Sequence[str]:
        return ["name", "verdict", "value", "uncertainty", "reference", "tolerance"]

    def _rows(self, checks: Iterable[Check]) -> pd.DataFrame:
        rows = list(checks)
        verdicts = [f"({row.verdict})" if _waived(row) else row.verdict.value for row in rows]
        return frame_of(rows).reindex(columns=list(self.columns())).assign(verdict=verdicts)

    @cached_property
    def _printed(self) -> list[Check]:
        """Of the ideal loop's rows, the first few, and any that bears on the verdict."""
        first = [check for check in self.result.checks if check.ideal][:_IDEAL_ROWS]
        return [
            check
            for check in self.result.checks
            if self.every_row
            or not check.ideal
            or check in first
            or (check.binding and check.verdict is not Verdict.PASS)
        ]

    def remarks(self) -> Iterable[str]:
        rest = (check for check in self._printed if check.advice not in self.summary)
        return (f"{check.name}: {check.advice}" for check in rest)

    def lines(self) -> Iterable[Line]:
        yield self._rows(self._printed)
        yield from self.conclusion()
        if any(map(_waived, self._printed)):
            yield _BRACKETS
        if left := len(self.result.checks) - len(self._printed):
            yield f"--all prints {left} more row{'s' * (left > 1)} of the loop without its packets."

    def answers(self) -> Mapping[str, str]:
        return sections.answers(self.result, self._evidence)

    def standing(self) -> Table | None:
        return sections.standing_table(self.result, self._evidence)

    def facts(self) -> Mapping[str, object]:
        result = self.result
        facts = sections.cost_facts(result, result.problem, self._evidence.basis)
        facts |= sections.packet_facts(self._evidence) | sections.loop_facts(result.problem)
        if 0 < result.slowest_period < math.inf:
            facts["period that raises J by 10%"] = float(f"{result.slowest_period:.3g}")
        return facts

    def section(self) -> Section:
        checks, tables = self.result.checks, [replace(self.table(), columns=())]
        for ideal, title in ((False, "Checks"), (True, "Table: the loop without its packets")):
            rows = [check for check in checks if check.ideal is ideal]
            idle = not any(row.binding and row.verdict is not Verdict.PASS for row in rows)
            notes = [row.advice for row in rows]
            tables.append(Table("", title, self._rows(rows), folded=ideal and idle, notes=notes))
        text = [_COLUMNS + f" {_BRACKETS}" * any(map(_waived, checks))]
        return Section("Checks", text, tables=tables)

    def sections(self) -> Iterable[Section]:
        """The loop that runs comes first."""
        result, evidence = self.result, self._evidence
        stability = sections.stability_sections(evidence)  # first, as its map takes longest
        yield self.section()
        yield from sections.response_sections(result.responses)
        if result.margins.stable:
            # What the time limit kept from the verdict is not worked out for its page.
            yield sections.margins_section(evidence, result.margins, drawn=not result.unexamined)
            yield from [] if result.unexamined else [sections.stress_section(evidence.survey)]
        yield from sections.packet_sections(
            evidence, result.J, result.J_ideal, found=result.packets
        )
        yield sections.loop_section(evidence, result.seed)
        if result.convergence is not None:
            yield sections.convergence_section(result.convergence)
        yield from stability
        yield sections.inputs_section(result.problem)


class BaselineView(View[BaselineCheck]):
    title, call, name = "Regression check", "validate.check", "check"
    heading = "Obtained against expected"
    paper = {"check": ("case", "quantity", "obtained", "expected", "tolerance", "verdict")}

    def _tables(self) -> tuple[Table, Table]:
        """The rows that did not pass, failures first, and then the whole table."""
        whole = replace(self.table(), title="Table: every row", folded=True)
        off = [(_ORDER.index(row.verdict), place) for place, row in enumerate(self.result.rows)]
        places = [place for rank, place in sorted(off) if _ORDER[rank] is not Verdict.PASS]
        return Table("failures", "The rows that did not pass", whole.frame.loc[places]), whole

    def lines(self) -> Iterable[Line]:
        off, whole = (table.frame for table in self._tables())
        shown = pd.concat([off, whole.drop(off.index)]) if self.every_row else off
        if len(shown):
            yield shown
        yield from self.conclusion()
        if left := len(whole) - len(shown):
            yield f"--all prints the {left} row{'s' * (left > 1)} that passed."

    def section(self) -> Section:
        off, whole = self._tables()
        tables = [off, whole] if len(off.frame) else [replace(whole, folded=False)]
        return Section(self.heading, tables=tables)


class BatchView(View[Batch]):
    title, call, name, also_as = "Batch", "validate.batch", "batch", ["index.html"]
    paper = {"batch": ("case", "verdict", "J", "J_simulated", "scale_high", "S")}

    def _shown(self) -> Table:
        """A problem's own name is shown where it says more than its case does."""
        rows, frame = self.result.rows, self.frame()
        named = any(row.name not in row.case for row in rows)
        keys = ("J", "J_simulated", "scale_high", "disk_margin", "S")
        figures = [key for key in keys if frame[key].notna().any()]
        if any(row.stand_in for row in rows):
            figures.append("stand_in")
        return Table(
            "",
            "Cases",
            frame.assign(cautions=[len(row.cautions) for row in rows]),
            ["case", *["name"] * named, "verdict", "cautions", *figures],
            links=[row.report for row in rows],
            notes=[" Caution: ".join([row.summary, *row.cautions]) for row in rows],
            headings=HEADINGS,
        )

    def lines(self) -> Iterable[Line]:
        rows = self.result.rows
        yield self._shown().shown
        yield from self.conclusion()
        if self.result.resumed:
            yield f"{self.result.resumed} were kept from an earlier run."
        for row in rows:
            if row.verdict is not Verdict.PASS and row.summary not in self.summary:
                yield f"{row.case}: {row.summary}"
        yield from (Marked("caution", f"{r.case}: {text}") for r in rows for text in r.cautions)

    def section(self) -> Section:
        return Section("Cases", tables=[self._shown(), replace(self.table(), columns=())])
