"""The views of a verification, of a regression check and of a batch."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from codesign.base import cached_property
from validate.baseline import BaselineCheck
from validate.batch_result import Batch
from validate.evidence import Evidence
from validate.report import sections
from validate.report.sections import Section, Table
from validate.report.views.view import Line, Marked, View
from validate.verdict import Verdict
from validate.verification import Verification

_ORDER = (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS)
_BATCH_HEADINGS = {
    "J_simulated": "simulated J",
    "scale_high": "delay margin",
    "disk_margin": "disk margin",
    "S": "bill",
}


class VerificationView(View[Verification]):
    title, call, name, heading = "Verification", "validate.verify", "checks", "Checks"
    paper = {"checks": ("name", "verdict", "value", "reference")}

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.result.problem, self.result.margins, self.result.table)

    @property
    def _examined(self) -> bool:
        """What the time limit kept from the verdict is not worked out for its page."""
        return self.result.margins.stable and not self.result.unexamined

    def columns(self) -> Sequence[str]:
        return ["name", "verdict", "value", "uncertainty", "reference", "tolerance"]

    def remarks(self) -> Iterable[str]:
        rest = (check for check in self.result.checks if check.advice not in self.summary)
        return (f"{check.name}: {check.advice}" for check in rest)

    def answers(self) -> Mapping[str, str]:
        return sections.answers(self.result, self._evidence if self._examined else None)

    def standing(self) -> Table | None:
        return sections.standing_table(self.result, self._evidence) if self._examined else None

    def facts(self) -> Mapping[str, object]:
        result = self.result
        facts = sections.cost_facts(result) | sections.packet_facts(self._evidence)
        facts |= sections.loop_facts(result.problem)
        if 0 < result.slowest_period < math.inf:
            facts["period that raises J by 10%"] = float(f"{result.slowest_period:.3g}")
        return facts

    def sections(self) -> Iterable[Section]:
        result, evidence = self.result, self._evidence
        stability = sections.stability_section(evidence)  # first, as its map takes longest
        advice = [f"{check.name}: {check.advice}" for check in result.checks if check.advice]
        yield replace(self.section(), text=advice)
        yield from sections.packet_sections(
            evidence, result.J, result.J_ideal, found=result.packets
        )
        if self._examined:
            yield sections.margins_section(evidence, result.margins)
            yield sections.stress_section(evidence.survey)
        yield sections.convergence_section(result.convergence)
        yield stability
        yield sections.loop_section(evidence, result.seed)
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
    heading = "Cases"
    paper = {"batch": ("case", "verdict", "J", "J_simulated", "scale_high", "S")}

    def table(self) -> Table:
        """A problem's own name is shown where it says more than its case does."""
        rows, frame = self.result.rows, self.frame()
        named = any(row.name not in row.case for row in rows)
        figures = [key for key in ("J", *_BATCH_HEADINGS) if frame[key].notna().any()]
        return Table(
            "batch",
            "Cases",
            frame,
            ["case", *["name"] * named, "verdict", *figures],
            links=[row.report for row in rows],
            notes=[" Caution: ".join([row.summary, *row.cautions]) for row in rows],
            headings=_BATCH_HEADINGS,
        )

    def lines(self) -> Iterable[Line]:
        rows = self.result.rows
        yield self.table().shown.assign(cautions=[len(row.cautions) for row in rows])
        yield from self.conclusion()
        if self.result.resumed:
            yield f"{self.result.resumed} were kept from an earlier run."
        for row in rows:
            if row.verdict is not Verdict.PASS and row.summary not in self.summary:
                yield f"{row.case}: {row.summary}"
        yield from (Marked("caution", f"{r.case}: {text}") for r in rows for text in r.cautions)
