"""The views of sweeps, comparisons, and convergence on several plants."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import pandas as pd

from codesign.cases import criterion
from codesign.model import Problem
from validate.report.sections import Plot, Section, Table, stems
from validate.report.views.view import Line, View
from validate.studies import Comparison, Convergences, SweepStudy

_MOST_PRINTED, _MOST_ON_PAGE = 40, 1_000  # rows; chosen


def _read_by_people(frame: pd.DataFrame) -> list[str]:
    """Without the errors, which the files hold, and the columns that are empty."""
    filled = (frame.notna() & (frame != "")).any() & (frame.columns != "scope")
    return [name for name in map(str, frame) if filled[name] and not name.endswith("_error")]


class SweepView(View[SweepStudy]):
    title, call, name = "Sweep", "validate.sweep", "sweep"

    def columns(self) -> Sequence[str]:
        repeats_stable = len(self.result.slack) < 2
        return [c for c in _read_by_people(self.frame()) if c != "meets" or not repeats_stable]

    def facts(self) -> Mapping[str, object]:
        return {f"values of {key}": len(values) for key, values in self.result.grid.items()}

    def lines(self) -> Iterable[Line]:
        sweep = self.result
        if self.every_row or len(sweep.rows) <= _MOST_PRINTED:
            yield self.table().shown
        elif 1 < len(sweep.shares) <= _MOST_PRINTED:
            yield self._shares()
        yield from self.conclusion()
        if len(sweep.rows) > _MOST_PRINTED and not self.every_row:
            yield "--all prints every row, and --out saves them with the figure."
        if sweep.resumed:
            yield f"{sweep.resumed:,} were kept from an earlier run."

    def _shares(self) -> pd.DataFrame:
        return pd.DataFrame(
            each.at
            | {"draws": each.draws, "share": each.share, "ci_low": each.low, "ci_high": each.high}
            for each in self.result.shares
        )

    def section(self) -> Section:
        sweep, frame = self.result, self.frame()
        hidden = [
            key for key in sweep.keys if len(sweep.grid[key]) > 1 and key not in sweep.axes[:2]
        ]
        over = f" against {' and '.join(sweep.axes[:2])}" * bool(sweep.axes)
        over += f", at its worst over {' and '.join(hidden)}" * bool(hidden)
        edges = " Each edge is interpolated between the points." * (len(sweep.axes) > 1)
        of_draws = sweep.shares and len(sweep.axes) < 2
        caption = f"The draws{over.partition(',')[0]}." if of_draws else f"The cost J{over}.{edges}"
        plots = [Plot("sweep", caption, sweep.plot)]
        plots += [
            Plot(stem, f"The {criterion(id).title}{over}.", partial(sweep.figure, id))
            for stem, id in zip(stems("sweep", sweep.measures[1:]), sweep.measures[1:], strict=True)
            if len(sweep.axes) > 1
        ]
        few = len(frame) <= _MOST_ON_PAGE
        shown = self.columns() if few else ()
        tables = [Table("sweep", "The points", frame, shown, folded=len(frame) > _MOST_PRINTED)]
        tables += [Table("shares", "The draws that pass", self._shares())] if sweep.shares else []
        return Section("Sweep", [] if few else ["The rows are in sweep.csv."], plots, tables)

    def designs(self) -> Mapping[str, Problem]:
        worst = self.result.worst
        return {"worst.json": worst} if worst is not None and self.result.shares else {}


class ComparisonView(View[Comparison]):
    title, call, name = "Comparison", "validate.compare", "comparison"
    paper = {
        "comparison": ("name", "J", "n_off", "tau_d", "tau_o", "S", "disk_margin", "least_damping"),
        "comparison_points": ("name", "point", "J", "disk_margin", "least_damping"),
    }

    def facts(self) -> Mapping[str, object]:
        return {}

    def _tables(self) -> list[Table]:
        frames = {"comparison": ("The controllers", self.frame())}
        if self.result.point_rows:
            frames["comparison_points"] = (
                "At each operating point",
                pd.DataFrame(self.result.point_rows),
            )
        return [
            Table(name, title, frame, [c for c in _read_by_people(frame) if c != "note"])
            for name, (title, frame) in frames.items()
        ]

    def remarks(self) -> Iterable[str]:
        if self.result.point_rows:
            yield "J is that of [plant]. Each margin is the worst over the operating points."
        yield from (f"{row.name}: {row.note}" for row in self.result.rows if row.note)

    def lines(self) -> Iterable[Line]:
        yield from (table.shown for table in self._tables())
        yield from self.conclusion()

    def section(self) -> Section:
        fronts = ", on the front of each method" * bool(self.result.designs)
        modes = "The least damped modes of each stable loop, and those of the plant on its own."
        plots = [
            Plot(
                "comparison",
                f"The cost and the links of each controller{fronts}.",
                self.result.plot,
            ),
            Plot("comparison_modes", modes, self.result.modes_figure),
        ]
        return Section("Comparison", list(self.remarks()), plots, self._tables())

    def designs(self) -> Mapping[str, Problem]:
        return {f"{name}.json": each.to_problem() for name, each in self.result.designs.items()}


class ConvergencesView(View[Convergences]):
    title, call, name = "Convergence", "validate.converge", "convergences"
    caption = "The error of each J_N, relative to the true J of its loop."

    def _tables(self) -> list[Table]:
        figures = ("J_true", "J_simulated", "J_plain", "order", "N_for_tolerance")
        limits = pd.DataFrame(
            {"name": name} | {key: getattr(study, key) for key in figures}
            for name, study in self.result.cases.items()
        ).astype({"N_for_tolerance": "Int64"})
        frame = self.frame()
        by_name = {
            f"error, {name}": rows.set_index("N").error
            for name, rows in frame.groupby("name", sort=False)
        }
        errors = pd.DataFrame(by_name).rename_axis("N").reset_index()
        return [
            Table("errors", "The relative error of J_N", errors),
            Table("limits", "Each loop", limits),
            Table(self.name, "Every J_N", frame, folded=True),
        ]

    def lines(self) -> Iterable[Line]:
        yield from (table.shown for table in self._tables()[:2])
        yield from (f"{name}: {study.summary}" for name, study in self.result.cases.items())
        if not self.result.complete:
            yield "The study was interrupted."

    def section(self) -> Section:
        return Section(
            self.title, [], [Plot(self.name, self.caption, self.result.plot)], self._tables()
        )
