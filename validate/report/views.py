"""Short views of results, for both the terminal and the page."""

import math
from collections.abc import Sequence

import pandas as pd

from codesign.answers import Cost, Margins, Roots
from codesign.base import Result, frame_of
from codesign.cases import Mode
from codesign.synthesis import BudgetStudy, DesignResult
from simulate import Estimate, ImpulseEnergy, PacketEstimate
from validate.baseline import BaselineCheck
from validate.batch_result import Batch
from validate.convergence import Convergence
from validate.pipeline import Run
from validate.stressing import Stress
from validate.verification import Verification

BATCH_COLUMNS = (
    "case",
    "verdict",
    "J",
    "J_simulated",
    "scale_high",
    "disk_margin",
    "S",
    "cautions",
)

WAYS_TO_J = (
    "The true J comes from analysis of the delayed loop, with no random draws.",
    "The simulated J is the time-stepping scheme's own mean, which random draws barely move: it "
    "is a second method, and no measurement.",
    "The plain average is the empirical one: the bare time average of the cost over noisy paths.",
)
WAYS_OVER_PACKETS = (
    "Both estimates are empirical: they come from drawn packets and drawn noise. The plain average "
    "is the bare time average of the cost. The variance-reduced J is that less a term of zero "
    "mean, which foresees what each draw of noise will cost.",
)

_SHORT_FRONT = 8  # rows, chosen
_TABLE_NAMES: dict[type, str] = {
    BaselineCheck: "check",
    Batch: "batch",
    BudgetStudy: "budget",
    Convergence: "convergence",
    Cost: "cost",
    Estimate: "estimate",
    ImpulseEnergy: "impulse",
    PacketEstimate: "estimate",
    Margins: "margins",
    Roots: "roots",
    Stress: "stress",
    Verification: "checks",
}


def main_table(result: Result) -> tuple[str, pd.DataFrame]:
    """A result's own table, and the name that it has in an output folder."""
    if isinstance(result, Run | DesignResult):
        return "front", front_table(result)
    return _TABLE_NAMES.get(type(result), "table"), result.to_frame()


def front_table(result: Run | DesignResult) -> pd.DataFrame:
    return result.to_frame().rename_axis("row").reset_index()


def margins_shown(result: DesignResult) -> dict[str, float | None]:
    """The disk margin and whichever others are required, with their limits, if rows have them."""
    wanted = result.problem.requirements
    limits = {
        "disk_margin": wanted.min_disk_margin,
        "least_damping": wanted.min_damping,
        "hinf_norm": wanted.max_hinf_norm,
    }
    if math.isnan(result.front[result.best].disk_margin):
        return {}
    return {key: limit for key, limit in limits.items() if limit or key == "disk_margin"}


def _cost_columns(result: DesignResult) -> list[str]:
    problem = result.problem
    return [
        "J",
        *["J_mean", "J_worst"] * bool(problem.points),
        *["J_ideal"] * bool(problem.packets),
    ]


def front_columns(result: DesignResult) -> list[str]:
    """Those that people read. Where there is more to show, the LAN's counts give way."""
    costs, margins = _cost_columns(result), margins_shown(result)
    counts = ["n_row", "n_col", "n_zero"] * (len(costs) + len(margins) <= 2)
    return ["row", "method", "n_off", *counts, "tau_d", "tau_o", *costs, "S", *margins]


def price_table(result: DesignResult) -> pd.DataFrame:
    """The best design without the requirements, above the best with them."""
    table = frame_of([result.without_requirements, result.front[result.best]])
    table["requirements"] = ["without", "with"]
    columns = ["requirements", "n_off", "tau_d", "tau_o", *_cost_columns(result)]
    return table[[*columns, *margins_shown(result)]]


def short_front(front: pd.DataFrame, best: int) -> pd.DataFrame:
    """The best row, and a few of each method's that are spread over its numbers of SDN links."""
    if len(front) <= _SHORT_FRONT:
        return front
    chosen = {best}
    for _, rows in front.groupby("method"):
        least = rows.groupby("n_off").J_mean.idxmin().tolist()
        count = max(_SHORT_FRONT // front.method.nunique(), 2)
        chosen |= {least[round(i * (len(least) - 1) / (count - 1))] for i in range(count)}
        chosen.add(min(least, key=front.J_mean.__getitem__))
    return front.loc[sorted(chosen)]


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


def estimate_table(estimate: Estimate) -> pd.DataFrame:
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
    return pd.DataFrame(rows, columns=["estimate", "J", "ci_low", "ci_high"])


def intervals_table(margins: Margins) -> pd.DataFrame:
    """The stable intervals of the delays, and below them that of a factor on the gain."""
    table = margins.to_frame()
    ends = {end: getattr(margins, f"gain_{end}") for end in table.columns[2:]}
    return pd.DataFrame([*table.to_dict("records"), {"moves": "gain", "present": 1.0, **ends}])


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
