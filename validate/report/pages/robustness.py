"""The sections on margins, modes, outages and operating points."""

import math
from functools import partial

import numpy as np

from codesign.answers import Margins
from codesign.base import blas_threads_for
from codesign.cases import Review, hertz
from validate.checks import LEAST_DAMPING, LEAST_DISK_MARGIN
from validate.report import figures, views
from validate.report.pages.page import Plot, Section, Table
from validate.stressing import Stress

_MODES_DRAWN = 16  # at [plant], chosen


def margins_section(review: Review, margins: Margins) -> Section:
    """For a loop that is stable at [plant]."""
    problem, nominal = review.problem, review.nominal
    wanted = problem.requirements
    names = {None: "nominal", "nominal": "point nominal"}
    loops = {names.get(point, str(point)): loop for point, loop in review.points.items()}
    with blas_threads_for(nominal.loop.plant.n):
        curves = {name: loop.disk_curve() for name, loop in loops.items() if loop.stable}
        modes = {name: loop.modes() for name, loop in loops.items() if loop is not nominal}
        modes = {"nominal": nominal.modes(nominal.least_damped(_MODES_DRAWN))} | modes
        poles = np.linalg.eigvals(nominal.loop.plant.A) + 0j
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
        band = f" up to {hertz(nominal.band)}" if nominal.band < math.inf else ""
        in_band = poles[(poles.imag > 1e-6 * np.abs(poles).max()) & (poles.imag <= nominal.band)]
        least = wanted.min_damping or LEAST_DAMPING
        caption = (
            f"The least damped modes of the true loop{band}, beside those of the open loop. "
            "A mode right of the dashed line has too little damping."
        )
        plots.append(
            Plot("modes", caption, partial(figures.modes_in_the_plane, modes, in_band, least))
        )
    tables = [
        Table("disk_margins", "Table: the disk margin of each input", margins.disk_frame()),
        Table("modes", "Table: the least damped modes", views.modes_table(margins.modes)),
    ]
    text = margins.message.removeprefix(margins.of_packets).lstrip()
    text += " These figures are for the nominal point." * bool(problem.points)
    return Section("Margins and modes", [text], plots, tables)


def stress_section(result: Stress) -> Section:
    table, plots, tables = views.stress_table(result), [], []
    outage = table.kind.isin(["link", "sdn"])
    points = table[~outage].dropna(axis=1, how="all").drop(columns="kind")
    title = "The operating points, worst first" if len(points) > 1 else "The loop as it is given"
    tables.append(Table("points", title, points, folded=False))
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


def margin_facts(margins: Margins) -> dict[str, object]:
    if not margins.stable:
        return {}

    def interval(low: float, high: float) -> str:
        return f"{low:.3g} to {high:.4g}" if high < math.inf else f"{low:.3g} and above"

    modes = margins.modes
    return {
        "disk margin": f"{margins.disk_margin:.3g}",
        "stable factor on the gain": interval(margins.gain_low, margins.gain_high),
        "stable factor on delays": interval(margins.scale_low, margins.scale_checked_to),
        "least damping": f"{modes[0].damping:.1%} at {hertz(modes[0].imag)}" if modes else None,
    }
