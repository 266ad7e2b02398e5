"""The sections on margins, modes, outages and operating points."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import pandas as pd

from codesign.answers import Margins
from codesign.base import frame_of
from codesign.cases import LEAST_DAMPING, LEAST_DISK_MARGIN, Mode, hertz
from codesign.model import Problem
from validate.evidence import Evidence
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table
from validate.stressing import Stress

T = TypeVar("T")

_MEAN_LOOP = " The mean is over any jitter and loss, which may leave the loop itself less."


def _labelled(by_point: Mapping[str | None, T]) -> dict[str, T]:
    names = {None: "nominal" if len(by_point) > 1 else "closed loop", "nominal": "point nominal"}
    return {names.get(point, str(point)): value for point, value in by_point.items()}


def margins_section(evidence: Evidence, margins: Margins, *, drawn: bool = True) -> Section:
    """For a loop that is stable at [plant]. Its figures take more work, unless not `drawn`."""
    tables = [
        Table("margins", "Table: the delay margins", margins.to_frame(), folded=True),
        Table(
            "disk_margins",
            "Table: the disk margin of each input",
            disk_table(margins, evidence.problem),
            folded=True,
        ),
        Table("modes", "Table: the least damped modes", modes_table(margins.modes), folded=True),
    ]
    if margins.ideal is not None:
        title = "What the packets do to the margins"
        tables.insert(0, Table("margins_ideal", title, beside_the_ideal_loop(margins)))
    text = margins.message.removesuffix(margins.of_packets).rstrip()
    text += " These figures are for the nominal point." * bool(evidence.problem.points)
    return Section("Margins and modes", [text], list(_plots(evidence)) if drawn else [], tables)


def _plots(evidence: Evidence) -> Iterator[Plot]:
    wanted, loop = evidence.problem.requirements, "the loop"
    if sampled := evidence.problem.packets is not None:
        loop = "the stand-in's mean loop" if evidence.stand_in else "the mean loop over packets"
    least = wanted.min_disk_margin or LEAST_DISK_MARGIN
    yield Plot(
        "disk_margin",
        f"How much the gain and phase of all inputs of {loop} may change at once, at each "
        "frequency. The lowest point, marked, is its disk margin." + _MEAN_LOOP * sampled,
        partial(figures.disk_margin_curves, _labelled(evidence.disk_curves), least),
    )
    if any((modes := _labelled(evidence.modes)).values()):
        band = f" up to {hertz(evidence.band)}" if evidence.band < math.inf else ""
        least = wanted.min_damping or LEAST_DAMPING
        yield Plot(
            "modes",
            f"The least damped modes of {loop}{band}, beside those of the open loop. "
            "A mode right of the dashed line has too little damping.",
            partial(figures.modes_in_the_plane, modes, evidence.open_loop_modes, least),
        )


def margin_facts(margins: Margins) -> dict[str, str]:
    if not margins.stable:
        return {}

    def interval(low: float, high: float) -> str:
        return f"{low:.3g} to {high:.4g}" if high < math.inf else f"{low:.3g} and above"

    least = [f"{mode.damping:.1%} at {hertz(mode.imag)}" for mode in margins.modes[:1]]
    return {
        "disk margin": f"{margins.disk_margin:.3g}",
        "stable factor on the gain": interval(margins.gain_low, margins.gain_high),
        "stable factor on delays": interval(margins.scale_low, margins.scale_checked_to),
        "least damping": "".join(least) or "no mode in the band",
    }


def beside_the_ideal_loop(margins: Margins) -> pd.DataFrame:
    assert margins.ideal is not None
    own = "stand-in" if margins.left_out else "over packets"
    loops = {own: margins, "without packets": margins.ideal}
    rows = (
        {"loop": name, "stable": each.stable} | margin_facts(each) for name, each in loops.items()
    )
    return pd.DataFrame(rows)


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


def disk_table(margins: Margins, problem: Problem | None) -> pd.DataFrame:
    frame = margins.disk_frame()
    if problem is not None and problem.fields().get("input_names"):
        frame.insert(1, "name", ["", *problem.names.inputs])
    return frame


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
    ideal = result.problem.packets is None  # the abscissa is always the ideal loop's
    columns = ["kind", "name", "stable", "J", "J_change", *["abscissa"] * ideal]
    columns += ["least_damping", "disk_margin", "hinf_norm", "J_ideal"]
    changes = [f"{row.J_change:+.2%}" if math.isfinite(row.J_change) else "" for row in result.rows]
    return result.to_frame().assign(J_change=changes)[columns].dropna(axis=1, how="all")
