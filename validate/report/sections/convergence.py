"""The tables of the ways to J, and the section of a convergence study."""

import math
from functools import partial

import pandas as pd

from codesign.base import frame_of
from simulate import Estimate, PacketEstimate
from validate.convergence import Convergence
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table

WAYS_TO_J = (
    "The true J comes from analysis of the delayed loop, with no random draws.",
    "The simulated J is the time-stepping scheme's own mean, which random draws barely move: it "
    "is a second method, and no measurement.",
    "The plain average is the empirical one: the bare time average of the cost over noisy paths.",
)


def convergence_section(study: Convergence) -> Section:
    title = "J against N" + ", without packets" * (study.problem.packets is not None)
    tables = [
        Table("convergence", "Table: J_N against N", study.to_frame(), folded=study.stable),
        Table(
            "pade", "Table: the Pade J against its order", frame_of(study.pade_rows), folded=True
        ),
    ]
    if not study.stable:
        text = "An unstable loop has no J. A row marked falsely_stable is a model that hides this."
        return Section(title, [text], tables=tables)
    tables.insert(0, Table("estimates", "Each way to J", estimates_table(study)))
    if study.simulation is not None:
        tables.append(simulation_table(study.simulation, folded=True))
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
    return Section(title, [text, *WAYS_TO_J], plots, tables)


def estimates_table(study: Convergence) -> pd.DataFrame:
    """The error of a simulation is the half-width of its 95% interval."""
    rows = [
        ("true J", study.J_true, study.J_true_error),
        ("simulated J (95%)", study.J_simulated, (study.ci_high - study.ci_low) / 2),
        ("plain average (95%)", study.J_plain, (study.plain_ci_high - study.plain_ci_low) / 2),
        ("J_N extrapolated", study.J_extrapolated, study.J_extrapolated_error),
    ]
    found = [row for row in rows if not math.isnan(row[1])]
    return pd.DataFrame(found, columns=["source", "J", "J_error"])


def simulation_table(estimate: Estimate, *, folded: bool = False) -> Table:
    parts = (
        ("state cost", estimate.J_state, estimate.J_state_error),
        ("control cost", estimate.J_control, estimate.J_control_error),
    )
    rows = [
        ("variance-reduced", estimate.J, estimate.ci_low, estimate.ci_high),
        ("plain average", estimate.J_plain, estimate.plain_ci_low, estimate.plain_ci_high),
        *((name, value, value - error, value + error) for name, value, error in parts),
    ]
    if isinstance(estimate, PacketEstimate) and not math.isnan(ideal := estimate.J_ideal):
        error = estimate.J_ideal_error
        rows.append(("without packets", ideal, ideal - error, ideal + error))
    frame = pd.DataFrame(rows, columns=["estimate", "J", "ci_low", "ci_high"])
    return Table("simulation", "Table: the simulated J", frame, folded=folded)
