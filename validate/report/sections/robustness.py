"""The sections on margins, modes, outages and operating points."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar

import pandas as pd

from codesign.answers import Margins
from codesign.base import frame_of
from codesign.cases import LEAST_DAMPING, LEAST_DISK_MARGIN, Mode, hertz
from validate.evidence import Evidence
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table
from validate.stressing import Stress

T = TypeVar("T")


def _labelled(by_point: Mapping[str | None, T]) -> dict[str, T]:
    names = {None: "nominal", "nominal": "point nominal"}
    return {names.get(point, str(point)): value for point, value in by_point.items()}


def margins_section(evidence: Evidence, margins: Margins) -> Section:
    """For a loop that is stable at [plant]."""
    problem, wanted = evidence.problem, evidence.problem.requirements
    curves, modes = _labelled(evidence.disk_curves), _labelled(evidence.modes)
    plots = [
        Plot(
            "disk_margin",
            "How much the gain and phase of all inputs may change at once, at each frequency. "
            "The lowest point, marked, is the disk margin.",
            partial(
                figures.disk_margin_curves, curves, wanted.min_disk_margin or LEAST_DISK_MARGIN
            ),
        )
    ]
    if any(modes.values()):
        band = f" up to {hertz(evidence.band)}" if evidence.band < math.inf else ""
        in_band = evidence.open_loop_modes
        least = wanted.min_damping or LEAST_DAMPING
        caption = (
            f"The least damped modes of the true loop{band}, beside those of the open loop. "
            "A mode right of the dashed line has too little damping."
        )
        plots.append(
            Plot("modes", caption, partial(figures.modes_in_the_plane, modes, in_band, least))
        )
    tables = [
        Table(
            "disk_margins",
            "Table: the disk margin of each input",
            margins.disk_frame(),
            folded=True,
        ),
        Table("modes", "Table: the least damped modes", modes_table(margins.modes), folded=True),
    ]
    text = margins.message.removeprefix(margins.of_packets).lstrip()
    text += " These figures are for the nominal point." * bool(problem.points)
    return Section("Margins and modes", [text], plots, tables)


def stress_section(result: Stress) -> Section:
    table, plots, tables = stress_table(result), [], []
    outage = table.kind.isin(["link", "sdn"])
    points = table[~outage].dropna(axis=1, how="all").drop(columns="kind")
    title = "The operating points, worst first" if len(points) > 1 else "The loop as it is given"
    tables.append(Table("points", title, points))
    if outage.any():
        caption = "What the loss of each SDN link costs, at the nominal point."
        plots.append(
            Plot("outages", caption, partial(figures.outage_costs, result.problem, result.rows))
        )
        outages = table[outage].dropna(axis=1, how="all").drop(columns="kind")
        if "abscissa" in outages and outages.abscissa.isna().any():  # a survey finds few roots
            outages = outages.drop(columns="abscissa")
        title = "Table: every outage at the nominal point, worst first"
        tables.append(Table("outages", title, outages, folded=len(outages) > 12))
    tables.append(Table("stress", "The whole table", result.to_frame(), columns=()))
    return Section("Operating points and outages", [result.summary], plots, tables)


def modes_table(modes: Sequence[Mode]) -> pd.DataFrame:
    columns = ["frequency_hz", "damping", "real", "imag"]
    return (
        frame_of(modes)
        .reindex(columns=columns)
        .assign(
            nodes=[", ".join(map(str, mode.nodes)) for mode in modes],
            states=[", ".join(mode.states) for mode in modes],
        )
    )


def stress_table(result: Stress) -> pd.DataFrame:
    """The columns that people read, less those that are empty."""
    columns = ["kind", "name", "stable", "J", "J_change", "J_ideal", "abscissa"]
    columns += ["least_damping", "disk_margin", "hinf_norm"]
    changes = [f"{row.J_change:+.2%}" if math.isfinite(row.J_change) else "" for row in result.rows]
    return result.to_frame().assign(J_change=changes)[columns].dropna(axis=1, how="all")
