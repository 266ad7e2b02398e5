"""The views of the simulators' results, and of a convergence study."""

import math
from collections.abc import Iterable, Mapping, Sequence

from codesign.base import frame_of
from codesign.cases import Basis
from simulate import Estimate, ImpulseEnergy
from validate.convergence import Convergence
from validate.evidence import Evidence
from validate.report import sections
from validate.report.sections import Section, Table
from validate.report.views.view import Line, View

_WAYS_OVER_PACKETS = (
    "Both estimates are empirical: they come from drawn packets and drawn noise. The plain average "
    "is the bare time average of the cost. The variance-reduced J is that less a term of zero "
    "mean, which foresees what each draw of noise will cost.",
)


class EstimateView(View[Estimate]):
    title, call, name = "Simulation", "simulate.estimate_h2", "estimate"
    paper = {"estimate": ("J", "ci_low", "ci_high", "J_plain", "paths", "step")}

    def lines(self) -> Iterable[Line]:
        run = self.result
        if not math.isfinite(run.J):
            return [self.summary]
        work = (
            f"The intervals are at 95%. {run.paths} paths ran for {run.horizon:.4g} after a "
            f"burn-in of {run.burn_in:.4g}, in steps of {run.step:.4g}."
        )
        return [sections.simulation_table(run).frame, self.summary, work]

    def facts(self) -> Mapping[str, object]:
        keys = ("J", "engine", "step", "paths", "burn_in", "horizon")
        return {key: getattr(self.result, key) for key in keys} | sections.loop_facts(self.subject)

    def sections(self) -> Iterable[Section]:
        run, evidence = self.result, Evidence(self.subject)
        whole = Table("estimate", "The whole estimate", self.frame(), columns=())
        ways = sections.WAYS_TO_J[1:] if self.subject.packets is None else _WAYS_OVER_PACKETS
        tables = [sections.simulation_table(run), whole]
        yield Section("Estimates with 95% intervals", ways, tables=tables)
        J_ideal = getattr(run, "J_ideal", None)
        yield from sections.packet_sections(evidence, run.J, J_ideal, simulated=True)
        yield sections.loop_section(evidence, run.seed)
        yield sections.inputs_section(self.subject)


class ImpulseView(View[ImpulseEnergy]):
    title, call, name = "Impulse energy", "simulate.impulse_energy", "impulse"
    paper = {"impulse": ("J", "J_state", "J_control", "step")}

    def columns(self) -> Sequence[str]:
        return ["J", "J_error", "J_state", "J_control", "step"]

    def sections(self) -> Iterable[Section]:
        columns = ["J", "J_error", "J_state", "J_control", "engine", "step", "status"]
        table = Table("impulse", "The impulse energy", self.frame(), columns)
        yield Section("Energy of the impulse responses", tables=[table])
        yield sections.inputs_section(self.subject)


class ConvergenceView(View[Convergence]):
    title, call, name = "Convergence", "validate.converge", "convergence"

    @property
    def seed(self) -> int | None:
        return None if self.result.simulation is None else self.result.simulation.seed

    def lines(self) -> Iterable[Line]:
        study = self.result
        yield self.frame()
        if study.stable:
            yield sections.estimates_table(study)
            pade = frame_of(study.pade_rows).rename(columns={"N": "Pade order"})
            yield pade.filter(["Pade order", "J", "error", "status"])
        yield self.summary
        if study.simulation is not None and not study.simulation.converged:
            yield study.simulation.message

    def facts(self) -> Mapping[str, object]:
        facts = sections.cost_facts(self.result.cost, self.subject.ideal, Basis.EXACT)
        return facts | sections.loop_facts(self.subject)

    def section(self) -> Section:
        return sections.convergence_section(self.result)
