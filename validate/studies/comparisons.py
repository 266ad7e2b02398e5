"""`compare`: controllers side by side."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from codesign.base import (
    DEFAULT_TIME_LIMIT,
    NOT_IN_JSON,
    ComplexArray,
    Result,
    blas_threads_for,
    checked_progress,
    whole_number,
)
from codesign.cases import CaseTable
from codesign.errors import ComputationError, InputError, NoDesignError
from codesign.files import suggestion
from codesign.model import Controller, Problem, varied
from codesign.synthesis import DesignResult, Method, RunStatus, design
from validate.checks import PACKET_RTOL, Simulation
from validate.studies import rivals
from validate.studies.rows import (
    NOT_DONE,
    StudyRow,
    blank_row,
    cause_of,
    cautions_on,
    checked_measures,
    frame_of_rows,
    network_columns,
    require_scenarios,
    row_of,
    squared,
)
from validate.studies.sources import Sources, named_problems

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_METHODS = get_args(Method)
_BUILT: dict[str, Callable[[Problem], tuple[Problem, Controller | None]]] = {
    "lqr": lambda problem: (rivals.delay_free_optimum(problem), None),
    "open-loop": lambda problem: (rivals.open_loop(problem), None),
    "local": rivals.local,
}
_MARGINS = ("disk_margin", "least_damping", "gain_low", "gain_high", "scale_high")
_ALIKE = 1e-9  # chosen: a share of each entry, above the rounding of Cz'Cz


@dataclass(frozen=True)
class Comparison(Result):
    """A row for each controller: `J` is that of [plant], and all else the worst over the points.

    `point_rows` has a row for each controller at each operating point, if there are further ones.
    `designs` holds the fronts of the methods. `modes` holds the least damped roots of each loop at
    [plant], and `plant_modes` those of the first plant on its own.
    """

    rows: tuple[StudyRow, ...]
    point_rows: tuple[StudyRow, ...] = field(repr=False)
    summary: str
    cautions: tuple[str, ...]
    complete: bool
    seed: int
    problem: Problem = field(repr=False, metadata=NOT_IN_JSON)
    designs: Mapping[str, DesignResult] = field(repr=False, metadata=NOT_IN_JSON)
    modes: Mapping[str, list[complex]] = field(repr=False, metadata=NOT_IN_JSON)
    plant_modes: ComplexArray = field(repr=False, metadata=NOT_IN_JSON)

    def to_frame(self) -> "pd.DataFrame":
        return frame_of_rows(self.rows)

    def _draw(self) -> "Figure":
        from codesign.figures import controllers_on_front

        fronts = {name: each.to_frame() for name, each in self.designs.items()}
        return controllers_on_front(self.to_frame(), fronts)

    def modes_figure(self) -> "Figure":
        """Damping against frequency, before and after each controller."""
        from codesign.figures import modes_before_and_after

        after = {row.name: self.modes.get(row.name, []) for row in self.rows}
        return modes_before_and_after(self.plant_modes, after)


def compare(
    *problems: Sources,
    with_: str | Iterable[str] = (),
    measure: str | Iterable[str] = (),
    robust: bool = False,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[Any], None] | None = None,
    **fields: Any,
) -> Comparison:
    """Set the controllers of problems, files or design results side by side.

    The keys of a dictionary name them. `with_` adds controllers for the first one's plant: "lqr",
    "open-loop", "local" (its own without the SDN links), or the best design of a method. Each
    method gets `robust` and `time_limit`. `measure` names further criteria, and keywords replace
    keys in every problem. Ctrl-C gives the table so far.
    """
    added, tell = _checked_rivals(with_), checked_progress(progress)
    measures = dict.fromkeys((*checked_measures(_MARGINS), *checked_measures(measure)))
    seed = whole_number("seed", seed)
    given = {name: varied(each, fields) for name, each in named_problems(problems, added).items()}
    require_scenarios(measures, given.values())
    (first_name, first), *others = given.items()
    if first.K is None and added:  # it only states the plant
        del given[first_name]
    for name, problem in given.items():
        if problem.K is None or problem.tau_d is None:
            raise InputError(f"{name} has no controller to compare: give K and its delays")
    loops: dict[str, tuple[Problem, Controller | None]] = {k: (p, None) for k, p in given.items()}
    rows = {name: blank_row(NOT_DONE) for name in (*given, *added)}
    cautions = list(_differences(first_name, first, dict(others)))
    designs, modes, point_rows, cut, done = {}, {}, list[StudyRow](), list[str](), False
    with suppress(KeyboardInterrupt):
        for name in sorted(added, key=_METHODS.__contains__):  # bad input shows before long work
            try:
                if name in _BUILT:
                    loops[name] = _BUILT[name](first)
                    continue
                method: Any = name
                designs[name] = design(
                    first, method=method, robust=robust, time_limit=time_limit, progress=tell
                )
                loops[name] = designs[name].to_problem(), None
                if designs[name].status is RunStatus.INTERRUPTED:
                    break
            except (NoDesignError, ComputationError) as error:
                rows[name] = blank_row(cause_of(error))
                cut += [name] * getattr(error, "stopped", False)
        for name, (problem, controller) in loops.items():
            tell(f"the margins of {name}")
            witness = Simulation(PACKET_RTOL, seed, DEFAULT_TIME_LIMIT)
            table = CaseTable(problem, controller, witness)
            cases, network = list(table.cases.values()), network_columns(table.nominal)
            with blas_threads_for(problem.plant.n):
                row = row_of(table, cases, measures)
                rows[name] = StudyRow({key: row[key] for key in ("stable", "J")} | network | row)
                for case in cases if problem.points else ():
                    where = {"name": name, "point": case.point or "nominal"}
                    point_rows.append(StudyRow(where | row_of(table, [case], measures)))
                if table.nominal.model.stable and table.nominal.controller.K.any():
                    modes[name] = [complex(m.real, m.imag) for m in table.nominal.modes()]
        done = True
    cut += [name for name, each in designs.items() if each.status is not RunStatus.COMPLETE]
    cautions += [f"The search of {name} was cut short." for name in cut]
    blank = dict.fromkeys(("n_off", "tau_d", "tau_o", "S", *(c.id for c in measures)), math.nan)
    whole = squared([StudyRow({"name": k} | row | blank | row) for k, row in rows.items()])
    return Comparison(
        rows=whole,
        point_rows=squared(point_rows),
        summary=_summary(whole, comparable=not _unlike(_cost, first, dict(others)))
        + " The comparison was interrupted." * (not done),
        cautions=(*cautions, *cautions_on(whole)),
        complete=done and not cut,
        seed=seed,
        problem=first,
        designs=designs,
        modes=modes,
        plant_modes=np.linalg.eigvals(rivals.open_loop(first).open_loop.plant.A) + 0j,
    )


def _checked_rivals(names: str | Iterable[str]) -> list[str]:
    texts = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    words = [word.strip().lower() for text in texts for word in str(text).split(",")]
    words, known = (
        [word.replace("_", "-").replace(" ", "-") for word in words],
        (*_BUILT, *_METHODS),
    )
    for word in words:
        if word not in known:
            hint = suggestion(word, known) or f"; choose among {', '.join(known)}"
            raise InputError(f"cannot compare with {word!r}{hint}")
    return list(dict.fromkeys(words))


def _unlike(
    parts: Callable[[Problem], Iterable[Any]], first: Problem, others: Mapping[str, Problem]
) -> str:
    """The names of those whose `parts` differ from the first's."""

    def alike(one: Any, other: Any) -> bool:
        return np.shape(one) == np.shape(other) and np.allclose(one, other, _ALIKE, 0.0)

    return ", ".join(
        name for name, each in others.items() if not all(map(alike, parts(first), parts(each)))
    )


def _cost(problem: Problem) -> tuple[Any, ...]:
    return problem.plant.W, problem.Bw @ problem.Bw.T


def _plant(problem: Problem) -> tuple[Any, ...]:
    given, keys = problem.fields(), ("input_delay", "output_delay", "u_max")
    return problem.A, problem.B, given.get("E", 1.0), *(given.get(key, 0.0) for key in keys)


def _differences(name: str, first: Problem, others: Mapping[str, Problem]) -> Iterator[str]:
    if names := _unlike(_cost, first, others):
        yield (
            f"The cost of {names} is defined differently from that of {name}, by other weights or "
            "noise, so their values of J cannot be compared."
        )
    if names := _unlike(_plant, first, others):
        yield f"The plant of {names} is not that of {name}. Each controller is judged on its own."
    if names := _unlike(lambda p: (p.packets is None,), first, others):
        yield f"Only one of {name} and {names} runs over packets."


def _summary(rows: tuple[StudyRow, ...], *, comparable: bool) -> str:
    stable = [row for row in rows if row.stable]
    count = f"{len(rows)} controller{'s' * (len(rows) > 1)}"
    sentences = [f"Of {count}, {len(stable)} {'is' if len(stable) == 1 else 'are'} stable."]
    for column, what, best in (
        ("J", "the least J", min),
        ("disk_margin", "the largest disk margin", max),
        ("least_damping", "the most damping", max),
    ):
        # With no feedback there is no margin to lose.
        rivalry = [
            row
            for row in stable
            if not math.isnan(row[column]) and (column != "disk_margin" or row.name != "open-loop")
        ]
        if len({row[column] for row in rivalry}) > 1 and (comparable or column != "J"):
            winner = best(rivalry, key=lambda row: row[column])
            sentences.append(f"{winner.name} has {what}, {winner[column]:.4g}.")
    return " ".join(sentences)
