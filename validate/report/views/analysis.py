"""The views of a cost, of margins and of a stress table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from codesign.answers import Cost, Margins
from codesign.cases import Basis
from validate.evidence import Evidence
from validate.report import sections
from validate.report.sections import Section, Table
from validate.report.views.view import Line, View
from validate.stressing import Stress

_MOST_OUTAGES = 20  # rows, chosen


class CostView(View[Cost]):
    title, call, name = "Evaluation", "codesign.h2_cost", "cost"
    paper = {"cost": ("model", "stable", "abscissa", "J", "h2_norm")}

    def _and_ideal(self, *columns: str) -> Sequence[str]:
        return columns if self.result.J_ideal is None else (*columns, "J_ideal")

    def columns(self) -> Sequence[str]:
        """Beside a J over packets, the ideal loop's abscissa is left to the summary."""
        roots = ["abscissa"] * (self.result.J_ideal is None)
        return self._and_ideal("model", "stable", *roots, "J", "J_error", "h2_norm")

    def remarks(self) -> Iterable[str]:
        return filter(None, [self.result.certificate])

    def facts(self) -> Mapping[str, object]:
        basis = Basis.STAND_IN if self.result.left_out else Basis.EXACT
        facts = sections.cost_facts(self.result, self.subject, basis)
        return facts | sections.loop_facts(self.subject)

    def sections(self) -> Iterable[Section]:
        cost, evidence = self.result, Evidence(self.subject)
        columns = self._and_ideal("model", "order", "status", "J", "J_error")
        yield Section("Cost", tables=[Table("cost", "The cost", self.frame(), columns)])
        J = math.nan if cost.left_out else cost.J
        yield from sections.packet_sections(evidence, J, cost.J_ideal)
        yield from sections.stability_sections(evidence)
        yield sections.inputs_section(self.subject)


class MarginsView(View[Margins]):
    title, call, name = "Margins", "codesign.margins", "margins"

    def lines(self) -> Iterable[Line]:
        margins = self.result
        if margins.stable:
            table = self.frame()
            ends = {end: getattr(margins, f"gain_{end}") for end in table.columns[2:]}
            gain = {"moves": "gain", "present": 1.0, **ends}
            yield pd.DataFrame([*table.to_dict("records"), gain])
            yield sections.disk_table(margins, self.problem)
        if margins.modes:
            yield sections.modes_table(margins.modes)
        if margins.ideal is not None:
            yield sections.beside_the_ideal_loop(margins)
        yield self.summary
        if margins.stable:
            yield "Frequencies are in radians per unit time, unless they are marked as Hz."

    def facts(self) -> Mapping[str, object]:
        facts = sections.packet_facts(Evidence(self.subject, self.result))
        whose = "the stand-in's " * bool(self.result.left_out)
        facts |= {whose + key: text for key, text in sections.margin_facts(self.result).items()}
        return facts | sections.loop_facts(self.subject)

    def sections(self) -> Iterable[Section]:
        evidence = Evidence(self.subject, self.result)
        stability = sections.stability_sections(evidence)  # its map starts first
        if self.result.stable:
            yield _unfolded(sections.margins_section(evidence, self.result))
        yield from sections.packet_sections(evidence, math.nan, None)
        yield from stability
        yield sections.inputs_section(self.subject)


class StressView(View[Stress]):
    title, call, name = "Stress", "validate.stress", "stress"
    paper = {"stress": ("name", "stable", "J", "least_damping", "disk_margin", "hinf_norm")}

    def lines(self) -> Iterable[Line]:
        table = sections.stress_table(self.result)
        yield (shown := table[(table.index < _MOST_OUTAGES) | ~table.kind.eq("link")])
        if len(shown) < len(table):
            count = f"{len(shown)} of the {len(table)} rows"
            yield f"These are {count}; --json and --out give them all."
        yield self.summary

    def section(self) -> Section:
        return _unfolded(sections.stress_section(self.result))


def _unfolded(section: Section) -> Section:
    """As the main section of its page, whose summary is its text."""
    return replace(section, text=(), tables=[replace(t, folded=False) for t in section.tables])
