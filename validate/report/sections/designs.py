"""The sections on a design run: its front, and the price of its requirements."""

import math
from functools import partial

import pandas as pd

from codesign.base import frame_of
from codesign.synthesis import DesignResult, price_of_requirements
from validate.report import figures
from validate.report.sections.parts import Plot, Section, Table

_SDP_COLUMNS = (
    "program",
    "lam",
    "reason",
    "solver_status",
    "lmi_residual",
    "tau_d_after",
    "tau_o_after",
    "J_after",
    "seconds",
)


def price_sections(result: DesignResult) -> list[Section]:
    """One section, or none if there is no design without the requirements to compare with."""
    if result.without_requirements is None:
        return []
    title = "The best designs without the requirements and with them"
    table = Table("price", title, price_table(result))
    text = [price_of_requirements(result), *result.without_requirements_faults]
    return [Section("The price of the requirements", text, tables=[table])]


def front_section(result: DesignResult) -> Section:
    cost = "mean J over the operating points" if result.problem.points else "J"
    plots = [
        Plot("front", f"The least {cost} at each number of SDN links.", result.plot),
        *_margin_plots(result),
    ]
    if not result.problem.network.fixed_delays:
        caption = "The two delays of those designs."
        plots.append(Plot("delays", caption, partial(figures.delays_against_links, result)))
    if result.budget < math.inf:
        caption = "Their bill against the budget."
        plots.append(Plot("bill", caption, partial(figures.bill_against_links, result)))
        caption = "How the bill splits between the two networks."
        plots.append(Plot("bill_split", caption, partial(figures.bill_split, result)))
    runs = pd.DataFrame(
        {"method": run.method, "status": run.status.value, "seconds": run.seconds}
        | {"best_J": min((r.J_mean for r in result.front if r.method == run.method), default=None)}
        for run in result.runs
    )
    tables = [
        Table("methods", "The methods", runs),
        front_table(result),
    ]
    if steps := [step for run in result.runs for step in run.steps]:
        tables.append(
            Table("sdp_steps", "Table: every SDP step", frame_of(steps), _SDP_COLUMNS, folded=True)
        )
    notes = [f"{run.method}: {note}" for run in result.runs for note in run.notes]
    return Section("The sparsity front", notes, plots, tables)


def _margin_plots(result: DesignResult) -> list[Plot]:
    from codesign.figures import cost_against_margin

    front, plain = result.to_frame(), result.without_requirements
    draw = partial(cost_against_margin, front, result.best, frame_of([plain]) if plain else None)
    caption = "The same designs against their robustness. The numbers count SDN links."
    return [
        Plot(f"front_{key}", caption, partial(draw, key, limit))
        for key, limit in _margins_shown(result).items()
    ]


def _margins_shown(result: DesignResult) -> dict[str, float | None]:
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


def price_table(result: DesignResult) -> pd.DataFrame:
    """The best design without the requirements, above the best with them."""
    table = frame_of([result.without_requirements, result.front[result.best]])
    table["requirements"] = ["without", "with"]
    columns = ["requirements", "n_off", "tau_d", "tau_o", *_cost_columns(result)]
    return table[[*columns, *_margins_shown(result)]]


def front_table(result: DesignResult) -> Table:
    """Where there is more to show, the LAN's counts give way."""
    costs, margins = _cost_columns(result), _margins_shown(result)
    counts = ["n_row", "n_col", "n_zero"] * (len(costs) + len(margins) <= 2)
    bill = ["S"] * result.problem.network.priced
    columns = ["row", "method", "n_off", *counts, "tau_d", "tau_o", *costs, *bill, *margins]
    frame = result.to_frame().rename_axis("row").reset_index()
    return Table("front", "Table: every design on the front", frame, columns, folded=True)
