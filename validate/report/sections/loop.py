"""The facts and the sections on a loop under its controller."""

import math
from functools import partial

import numpy as np

from codesign.answers import Cost
from codesign.cases import Basis
from codesign.errors import ComputationError, InputError
from codesign.model import Problem
from validate.evidence import Evidence
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table
from validate.verification import Verification


def loop_facts(problem: Problem) -> dict[str, object]:
    plant, network = problem.plant, problem.network
    return {
        "local delay tau_d": problem.tau_d,
        "remote delay tau_o": problem.tau_o,
        "longest input delay": _longest(problem, "input_delay"),
        "longest output delay": _longest(problem, "output_delay"),
        "bill S": problem.bill if network.priced else None,
        "budget": network.budget,
        "states, inputs, nodes": f"{plant.n}, {plant.m}, {len(network.nodes)}",
    }


def _longest(problem: Problem, key: str) -> float | None:
    return float(np.max(problem.fields().get(key, 0.0))) or None


def cost_facts(cost: Cost | Verification, problem: Problem, basis: Basis) -> dict[str, object]:
    by_basis: dict[Basis, dict[str, object]] = {
        Basis.EXACT: {
            "cost J": cost.J,
            "error in J": cost.J_error,
            "H2 norm, the root of J": cost.h2_norm,
        },
        Basis.SIMULATED: {"cost J, simulated": f"{cost.J:.4g}", "error in J": cost.J_error},
        Basis.STAND_IN: {"J of a stand-in": cost.J},
    }
    facts = by_basis[basis] if math.inf > cost.J else {}
    if problem.packets is None:
        return facts | {"rightmost real part": cost.abscissa}
    return facts | {"J without packets": cost.J_ideal}


def stability_sections(evidence: Evidence) -> list[Section]:
    """That of the loop with constant delays, which a discrete controller does not have."""
    if not (problem := evidence.problem).has_ideal:
        return []
    roots = evidence.roots
    plots = (
        [Plot("roots", "The rightmost roots of the loop with constant delays.", roots.plot)]
        if roots.roots
        else []
    )
    tables = [Table("roots", "Table: the rightmost roots", roots.to_frame(), folded=True)]
    text = f"{roots.message} {roots.certificate}"
    if evidence.margins is not None:
        margins = evidence.margins.ideal or evidence.margins
        grid = evidence.start_stability_map(margins)
        caption = (
            "Stability and J with this gain at other delays. Each cell is judged at its centre."
        )
        plots.append(
            Plot(
                "stability_map", caption, lambda: figures.map_of_delays(grid(), margins), late=True
            )
        )
        tables.append(
            Table("stability_map", "The stability map", lambda: grid().to_frame(), columns=())
        )
    if problem.packets is None:
        return [Section("Stability", [text], plots, tables)]
    ideal = "This is the ideal loop, with constant delays and a continuous controller."
    return [Section("Stability without packets", [ideal, text], plots, tables)]


def loop_section(evidence: Evidence, seed: int | None) -> Section:
    """The link pattern and, with a seed, a sample path."""
    problem = evidence.problem
    counts, text, plots = problem.network.counts(problem.controller.K), [], []
    if seed is not None:
        try:
            path = evidence.sample_path(seed)
            plots.append(
                Plot(
                    "sample_path",
                    "One path under white noise, from rest.",
                    lambda: figures.sample(path),
                )
            )
        except (InputError, ComputationError) as error:
            text.append(f"No sample path could be drawn: {error}.")
    caption = (
        f"The links that the gain uses: {counts.n_off} on the SDN, and {counts.n_col} up and "
        f"{counts.n_row} down on the LAN."
    )
    plots.append(Plot("links", caption, partial(figures.link_pattern, problem)))
    return Section("Links" if seed is None else "Sample path and links", text, plots)
