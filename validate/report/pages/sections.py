"""The sections that several kinds of report share."""

from collections.abc import Sequence
from functools import cache, partial

from codesign.answers import Margins, rightmost_roots, stability_map
from codesign.base import frame_of, worth_a_second_core
from codesign.errors import ComputationError, InputError
from codesign.model import Problem
from simulate import Estimate, sample_path
from validate.checks import Check
from validate.convergence import Convergence
from validate.report import figures, views
from validate.report.pages.page import Plot, Section, Table
from validate.workers import elsewhere

_ROOTS_SHOWN = 12


def checks_section(checks: Sequence[Check]) -> Section:
    advice = [f"{c.name}: {c.advice}" for c in checks if c.advice]
    columns = ["name", "verdict", "value", "uncertainty", "reference", "tolerance"]
    table = Table("checks", "Checks", frame_of(checks), columns, folded=False)
    return Section("Checks", advice, tables=[table])


def convergence_section(study: Convergence) -> Section:
    tables = [
        Table("convergence", "Table: J_N against N", study.to_frame(), folded=study.stable),
        Table("pade", "Table: the Pade J against its order", frame_of(study.pade_rows)),
    ]
    if not study.stable:
        text = "An unstable loop has no J. A row marked falsely_stable is a model that hides this."
        return Section("J against N", [text], tables=tables)
    tables.insert(
        0, Table("estimates", "Each way to J", views.estimates_table(study), folded=False)
    )
    if study.simulation is not None:
        tables.append(simulation_table(study.simulation))
    text = study.message
    if study.J_extrapolated_error >= 0:
        text += (
            f" Richardson extrapolation of J_N gives {study.J_extrapolated:.7g} "
            f"± {study.J_extrapolated_error:.2g}, and the true J is {study.J_true:.7g}."
        )
    plots = [
        Plot(
            "convergence",
            "The paper's J_N against the true J, the simulated J and the plain average.",
            study.plot,
        ),
        Plot(
            "convergence_error",
            "Each model's distance from the true J. Simulation resolves errors above its band.",
            partial(figures.error_against_order, study),
        ),
    ]
    return Section("J against N", [text, *views.WAYS_TO_J], plots, tables)


def simulation_table(estimate: Estimate, *, folded: bool = True) -> Table:
    return Table(
        "simulation", "Table: the simulated J", views.estimate_table(estimate), folded=folded
    )


def stability_section(problem: Problem, margins: Margins | None = None) -> Section:
    roots = rightmost_roots(problem, count=_ROOTS_SHOWN)
    plots = (
        [Plot("roots", "The rightmost roots of the true delayed loop.", roots.plot)]
        if roots.roots
        else []
    )
    tables = [Table("roots", "Table: the rightmost roots", roots.to_frame())]
    text = f"{roots.message} {roots.certificate}"
    if margins is not None:
        work = partial(stability_map, problem.loop, margins)
        grid = elsewhere(work) if worth_a_second_core(problem.loop.plant.n) else cache(work)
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
        if margins.stable:
            tables.append(Table("margins", "Table: the delay margins", margins.to_frame()))
    return Section(
        "Stability without packets" if problem.packets else "Stability", [text], plots, tables
    )


def loop_section(problem: Problem, seed: int | None) -> Section:
    """The link pattern and, with a seed, a sample path."""
    counts, text, plots = problem.network.counts(problem.controller.K), [], []
    if seed is not None:
        try:
            path = sample_path(problem, seed=seed)
            plots.append(
                Plot(
                    "sample_path",
                    "One path under white noise, from rest.",
                    partial(figures.sample, path),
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
