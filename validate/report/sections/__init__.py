"""The parts of a view, and the sections, tables and facts that several views share."""

from validate.report.sections.convergence import (
    WAYS_TO_J,
    convergence_section,
    estimates_table,
    simulation_table,
)
from validate.report.sections.designs import front_section, front_table, price_sections, price_table
from validate.report.sections.inputs import inputs_section
from validate.report.sections.loop import cost_facts, loop_facts, loop_section, stability_sections
from validate.report.sections.packets import packet_facts, packet_sections
from validate.report.sections.parts import Plot, Section, Table, stems
from validate.report.sections.responses import response_sections, responses_table
from validate.report.sections.robustness import (
    beside_the_ideal_loop,
    disk_table,
    margin_facts,
    margins_section,
    modes_table,
    stress_section,
    stress_table,
)
from validate.report.sections.standing import answers, standing_table

__all__ = [
    "WAYS_TO_J",
    "Plot",
    "Section",
    "Table",
    "answers",
    "beside_the_ideal_loop",
    "convergence_section",
    "cost_facts",
    "disk_table",
    "estimates_table",
    "front_section",
    "front_table",
    "inputs_section",
    "loop_facts",
    "loop_section",
    "margin_facts",
    "margins_section",
    "modes_table",
    "packet_facts",
    "packet_sections",
    "price_sections",
    "price_table",
    "response_sections",
    "responses_table",
    "simulation_table",
    "stability_sections",
    "standing_table",
    "stems",
    "stress_section",
    "stress_table",
]
