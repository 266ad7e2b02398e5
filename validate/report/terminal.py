"""Results as short tables for the terminal."""

import math
from collections.abc import Iterable, Sequence
from functools import singledispatch

import pandas as pd
from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from codesign.answers import Cost, Margins
from codesign.base import Result, frame_of
from codesign.synthesis import BudgetStudy, DesignResult
from simulate import Estimate, ImpulseEnergy
from validate.baseline import BaselineCheck
from validate.batch_result import Batch
from validate.convergence import Convergence
from validate.pipeline import Run
from validate.report import views
from validate.report.tables import cells, numeric_columns, printable
from validate.shortfall import Shortfall
from validate.stressing import Stress
from validate.summaries import best_design, budget_summary, futility, price_of_requirements
from validate.verdict import Verdict
from validate.verification import Verification

_COLOURS = {"pass": "bold blue", "fail": "bold red", "inconclusive": "bold yellow"}
_MOST_OUTAGES = 20  # rows, chosen
_MOST_ENTRIES = 64  # of a gain that is printed, chosen
_UNBOUNDED_WIDTH = 2000  # a number cut short to fit the window would be a wrong number


def _table(frame: pd.DataFrame, columns: Sequence[str] | None = None) -> None:
    frame = frame if columns is None else frame.filter(list(columns))
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for column, numeric in zip(frame, numeric_columns(frame), strict=True):
        table.add_column(str(column), justify="right" if numeric else "left", overflow="fold")
    for row in cells(frame):
        table.add_row(*(Text(cell, style=_COLOURS.get(cell, "")) for cell in row))
    _print(table, "")


def _say(lines: Iterable[str], verdict: Verdict | None = None) -> None:
    texts = [Text(printable(line)) for line in lines]
    if verdict is not None:
        texts[0] = Text.assemble((f"{verdict.upper()}: ", _COLOURS[verdict]), texts[0])
    _print(*texts)


def _caution(lines: Iterable[str]) -> None:
    for line in lines:
        _print(Text.assemble(("CAUTION: ", _COLOURS["inconclusive"]), printable(line)))


def _print(*pieces: RenderableType) -> None:
    """Through `print`, because Rich itself exits with 1 when the reader of a pipe has left."""
    console = Console(width=_UNBOUNDED_WIDTH)
    with console.capture() as captured:
        console.print(*pieces, sep="\n")
    print(captured.get(), end="")


def display(result: Result, *, every_row: bool = False) -> None:
    """A front comes first and short, unless `every_row` is asked for. Its price comes last."""
    design = result.design if isinstance(result, Run) else result
    if isinstance(design, DesignResult):
        _front(design, every_row)
    if not isinstance(result, DesignResult):
        _display(result)
    if isinstance(design, DesignResult) and design.without_requirements:
        print()
        if design.price > 0:
            _table(views.price_table(design))
        faults = design.without_requirements_faults
        _say([price_of_requirements(design), *(f"  {fault}" for fault in faults)])


def _front(result: DesignResult, every_row: bool) -> None:
    if warning := futility(result):
        _say([warning, ""])
    front = views.front_table(result)
    shown = front if every_row else views.short_front(front, result.best)
    _table(shown, views.front_columns(result))
    left_out = f"These are {len(shown)} of the {len(front)} rows; --all prints them all."
    notes = [f"{run.method}: {note}" for run in result.runs for note in run.notes]
    _say([*[left_out] * (len(shown) < len(front)), best_design(result), *notes])


@singledispatch
def _display(result: Result) -> None:
    """A kind of result that registers nothing shows its whole table."""
    _table(result.to_frame())


@_display.register
def _cost(result: Cost) -> None:
    ideal = [] if result.J_ideal is None else ["J_ideal"]
    _table(result.to_frame(), ["model", "stable", "abscissa", "J", "J_error", "h2_norm", *ideal])
    _say([result.message, result.certificate])


@_display.register
def _margins(result: Margins) -> None:
    if result.stable:
        _table(views.intervals_table(result))
        _table(result.disk_frame())
    if result.modes:
        _table(views.modes_table(result.modes))
    units = "Frequencies are in radians per unit time, unless they are marked as Hz."
    _say([result.message, *[units] * result.stable])


@_display.register
def _stress(result: Stress) -> None:
    table = views.stress_table(result)
    shown = table[(table.index < _MOST_OUTAGES) | ~table.kind.eq("link")]
    _table(shown)
    left_out = f"These are {len(shown)} of the {len(table)} rows; --json and --out give them all."
    _say([*[left_out] * (len(shown) < len(table)), result.summary])


@_display.register
def _estimate(result: Estimate) -> None:
    lines = [result.message]
    if math.isfinite(result.J):
        _table(views.estimate_table(result))
        lines.append(
            f"The intervals are at 95%. {result.paths} paths ran for {result.horizon:.4g} after a "
            f"burn-in of {result.burn_in:.4g}, in steps of {result.step:.4g}."
        )
    _say(lines)


@_display.register
def _impulse(result: ImpulseEnergy) -> None:
    _table(result.to_frame(), ["J", "J_error", "J_state", "J_control", "step"])
    _say([result.message])


@_display.register
def _convergence(result: Convergence) -> None:
    _table(result.to_frame())
    if result.stable:
        _table(views.estimates_table(result))
        _table(
            frame_of(result.pade_rows).rename(columns={"N": "Pade order"}),
            ["Pade order", "J", "error", "status"],
        )
    short = result.simulation is not None and not result.simulation.converged
    _say([result.message, *([result.simulation.message] if result.simulation and short else [])])


@_display.register
def _verification(result: Verification) -> None:
    _table(result.to_frame(), ["name", "verdict", "value", "uncertainty", "reference", "tolerance"])
    more = [check for check in result.checks if check.advice not in result.summary]
    _say([result.summary, *(f"{check.name}: {check.advice}" for check in more)], result.verdict)
    _caution(result.cautions)


@_display.register
def _run(result: Run) -> None:
    print()
    if result.verification is None:
        _say([result.summary], result.verdict)
    else:
        _verification(result.verification)


@_display.register
def _budget(result: BudgetStudy) -> None:
    columns = ["budget", "J", "J_without_requirements", "n_off", "tau_d", "tau_o", "S", "binding"]
    _table(result.to_frame(), columns)
    _say([budget_summary(result)])


@_display.register
def _shortfall(result: Shortfall) -> None:
    if result.closest is None:
        return
    _say(["This design came closest, and does not meet the requirements:", ""], result.verdict)
    _table(result.to_frame())
    if (K := result.closest.controller.K).size <= _MOST_ENTRIES:
        _table(pd.DataFrame(K).rename(columns=lambda column: f"K(:,{int(column) + 1})"))
    else:
        _say(["Its gain is too large to print here; --json and --out give it."])


@_display.register
def _baseline(result: BaselineCheck) -> None:
    _table(result.to_frame())
    _say([result.summary], result.verdict)


@_display.register
def _batch(result: Batch) -> None:
    counts = [len(row.cautions) for row in result.rows]
    _table(result.to_frame().assign(cautions=counts), views.BATCH_COLUMNS)
    causes = [
        f"{row.case}: {row.summary}"
        for row in result.rows
        if row.verdict is not Verdict.PASS and row.summary not in result.summary
    ]
    resumed = [f"{result.resumed} were kept from an earlier run."] if result.resumed else []
    _say([result.summary, *resumed, *causes], result.verdict)
    _caution(f"{row.case}: {line}" for row in result.rows for line in row.cautions)
