"""The table of a sweep, with its edges and its shares."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from codesign.base import NOT_IN_JSON, Matrix, Result
from codesign.cases import STABILITY, criterion
from codesign.errors import InputError
from codesign.model import KEYS, Problem
from validate.studies.grid import rising
from validate.studies.points import PointRecord, SweepPlan, Values
from validate.studies.rows import (
    NOT_DONE,
    StudyRow,
    cautions_on,
    criterion_of,
    frame_of_rows,
    squared,
    title_of,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CONFIDENCE = 0.95
_MOST_EDGES, _MOST_PANELS = 6, 4  # chosen: in the summary, and in one figure


@dataclass(frozen=True)
class SweepEdge:
    """Neighbouring values of the one swept key, of which only one meets the requirement `id`."""

    id: str
    holds_at: Any
    fails_at: Any


@dataclass(frozen=True)
class DrawShare:
    """Of the random draws `at` some values of the other keys, those that meet the requirements.

    `low` and `high` are Clopper and Pearson's 95% interval, widened to count a draw that was not
    decided either way.
    """

    at: Values
    draws: int
    share: float
    low: float
    high: float

    @classmethod
    def of(cls, at: Values, meets: Sequence[bool | None]) -> "DrawShare":
        from scipy.special import betaincinv

        n, yes, no, tail = len(meets), meets.count(True), meets.count(False), (1 - _CONFIDENCE) / 2
        low, short = (float(betaincinv(k, n - k + 1, tail)) if k else 0.0 for k in (yes, no))
        return cls(at, n, yes / n, low, 1 - short)


@dataclass(frozen=True)
class SweepStudy(Result):
    """A row for each point, with the last of the `keys` changing fastest.

    `meets` says whether the loop is stable and meets all that the problem requires. `J` is that of
    [plant]; all else is the worst over the operating points. Of random draws, `worst` is the
    problem of the worst, in `worst_row`. `resumed` counts the rows that an earlier run had done.
    """

    keys: tuple[str, ...]
    rows: tuple[StudyRow, ...] = field(repr=False)
    summary: str
    complete: bool
    cautions: tuple[str, ...]
    edges: tuple[SweepEdge, ...]
    shares: tuple[DrawShare, ...]
    measures: tuple[str, ...]
    worst_row: int | None
    resumed: int
    seed: int
    worst: Problem | None = field(repr=False, metadata=NOT_IN_JSON)
    problem: Problem | None = field(repr=False, metadata=NOT_IN_JSON)
    grid: Mapping[str, tuple[Any, ...]] = field(repr=False, metadata=NOT_IN_JSON)
    slack: Mapping[str, Matrix] = field(repr=False, metadata=NOT_IN_JSON)
    limits: Mapping[str, float] = field(repr=False, metadata=NOT_IN_JSON)

    @classmethod
    def of(
        cls,
        plan: SweepPlan,
        grid: Mapping[str, tuple[Any, ...]],
        points: Sequence[Values],
        records: Sequence[PointRecord],
        worst: tuple[int, Problem] | None,
        causes: Sequence[str],
        resumed: int,
    ) -> "SweepStudy":
        shape = [len(values) for values in grid.values()]
        rows = squared([_row(at, each.row) for at, each in zip(points, records, strict=True)])
        ids = list(dict.fromkeys(id for record in records for id in record.slack))
        slack = {
            i: np.reshape([each.slack.get(i, math.nan) for each in records], shape) for i in ids
        }
        limits = {i: {each.limits[i] for each in records if i in each.limits} for i in ids}
        measured = [c for c in rows[0] if criterion_of(c) and f"{c}_error" in rows[0]]
        result = cls(
            keys=tuple(grid),
            rows=rows,
            summary="",
            complete=not causes,
            cautions=(*cautions_on(rows), *_moved_delays(plan, grid)),
            edges=(),
            shares=(),
            measures=tuple(dict.fromkeys(["J", *measured])),
            worst_row=worst[0] if worst else None,
            resumed=resumed,
            seed=plan.seed,
            worst=worst[1] if worst else None,
            problem=plan.source if isinstance(plan.source, Problem) else None,
            grid=grid,
            slack=slack,
            limits={id: values.pop() for id, values in limits.items() if len(values) == 1},
        )
        result = replace(result, edges=tuple(result._edges()), shares=tuple(result._shares()))
        return replace(result, summary=" ".join([*result._sentences(), *causes]))

    @property
    def axes(self) -> list[str]:
        """The keys that take several values, and are no random draws."""
        return [key for key in self.keys if len(self.grid[key]) > 1 and key != "seed"]

    def to_frame(self) -> "pd.DataFrame":
        return frame_of_rows(self.rows)

    def _edges(self) -> Iterator[SweepEdge]:
        if len(self.axes) != 1 or "seed" in self.keys:
            return
        values = self.grid[self.axes[0]]
        for id, slack in self.slack.items():
            signs = np.sign(slack.ravel())
            decided = [i for i in rising(values) if not math.isnan(signs[i])]
            for pair in itertools.pairwise(decided):
                holds, fails = sorted(pair, key=lambda i: -signs[i])
                # Where stability is lost all else is too, and needs no edge of its own.
                if signs[holds] != signs[fails] and (id == STABILITY.id or self.rows[fails].stable):
                    yield SweepEdge(id, values[holds], values[fails])

    def _shares(self) -> Iterator[DrawShare]:
        if "seed" not in self.keys:
            return
        others = {key: values for key, values in self.grid.items() if key != "seed"}
        meets = self._on_grid("meets", object)
        meets = np.moveaxis(meets, self.keys.index("seed"), -1).reshape(-1, len(self.grid["seed"]))
        for values, each in zip(itertools.product(*others.values()), meets, strict=True):
            yield DrawShare.of(dict(zip(others, values, strict=True)), each.tolist())

    def _on_grid(self, column: str, kind: type = float) -> Any:
        cells: Any = np.array([row.get(column) for row in self.rows], dtype=kind)
        return cells.reshape([len(values) for values in self.grid.values()])

    def _sentences(self) -> Iterator[str]:
        rows, count = self.rows, len(self.rows)
        stable, meets = (Counter(row.get(key) for row in rows) for key in ("stable", "meets"))
        done = sum(row.note != NOT_DONE for row in rows)
        among = f"{count:,} point{'s' * (count > 1)}"
        among = among if done == count else f"the {done:,} that were done of {among}"
        tally = f"Of {among}, the loop is stable at {stable[True]:,}"
        tally += f" and meets the requirements at {meets[True]:,}" * (len(self.slack) > 1)
        yield tally + "."
        if undecided := [row for row in rows if row.stable is None and row.note != NOT_DONE]:
            first = f"at {self._place(undecided[0])}: {undecided[0].note or 'it is undecided'}"
            yield f"There is no answer at {len(undecided):,}, as {first.rstrip('.')}."
        for edge in self.edges[:_MOST_EDGES]:
            ends = f"{self.axes[0]} = {_shown(edge.holds_at)}, and not at {_shown(edge.fails_at)}"
            what = "It is stable" if edge.id == STABILITY.id else f"It meets {title_of(edge.id)}"
            yield f"{what} at {ends}."
        if self.shares:
            least = min(self.shares, key=lambda each: each.share)
            where = f" at {self._place(least.at)}, where it is least," * (len(self.shares) > 1)
            yield (
                f"The share of draws that pass{where} is {least.share:.1%}, with a 95% interval of "
                f"{least.low:.1%} to {least.high:.1%}."
            )
            if self.worst_row is not None:
                yield f"The worst draw has {self._place(rows[self.worst_row])}."
        elif good := [row for row in rows if row.get("meets")]:
            best = min(good, key=lambda row: row.J)
            yield f"Where it passes, J is least at {self._place(best)}, with {best.J:.6g}."

    def _place(self, row: Mapping[str, Any]) -> str:
        return ", ".join(f"{key} = {_shown(row[key])}" for key in self.keys if key in row)

    def _draw(self) -> "Figure":
        return self.figure()

    def figure(self, measure: str | None = None) -> "Figure":
        """Curves for one key, and a map for two. Over any further keys it shows the worst."""
        from codesign import figures

        if measure not in (None, *self.measures):
            raise InputError(f"measure must be one of {', '.join(self.measures)}")
        if self.shares and measure is None and len(self.axes) < 2:
            if not self.axes:
                return figures.spread_of_draws(self._on_grid("J").ravel(), self.limits.get("J"))
            bands = [(each.share, each.low, each.high) for each in self.shares]
            return figures.share_against(self._axis(self.axes[0]), np.array(bands))
        shown = self.axes[:2] or [self.keys[0]]
        axes = [self._axis(key) for key in shown]
        slack = {_plain(title_of(id)): self._worst(s, shown, False) for id, s in self.slack.items()}
        names = [measure] if measure else self.measures[: _MOST_PANELS if len(axes) == 1 else 1]
        layers = [self._layer(name, shown) for name in names]
        stability = slack.pop(title_of(STABILITY.id), np.full(layers[0].values.shape, math.nan))
        if len(axes) == 1:
            return figures.curves_over(axes[0], layers, stability)
        return figures.map_over(axes[0], axes[1], layers[0], stability, slack)

    def _axis(self, key: str) -> Any:
        from codesign.figures import SweptAxis

        unit = {"time": " (time)", "rate": " (Hz)", "frequency": " (rad / time)"}
        return SweptAxis(key + unit.get(str(key in KEYS and KEYS[key].unit), ""), self.grid[key])

    def _layer(self, name: str, shown: Sequence[str]) -> Any:
        from codesign.figures import Layer

        upper, title = criterion(name).upper, criterion(name).title
        column = "J_worst" if name == "J" and "J_worst" in self.rows[0] else name
        label = {"J": "cost J", "J_worst": "worst J"}.get(column, _plain(title))
        return Layer(label, self._worst(self._on_grid(column), shown, upper), self.limits.get(name))

    def _worst(self, cells: Matrix, shown: Sequence[str], upper: bool) -> Matrix:
        rest = tuple(place for place, key in enumerate(self.keys) if key not in shown)
        return np.asarray(cells.max(axis=rest) if upper else cells.min(axis=rest))


def _row(at: Values, found: StudyRow) -> StudyRow:
    """A swept key keeps its name, even where a design or the loop has a figure of that name."""
    plain = {
        key: value if isinstance(value, int | float | str) else str(value)
        for key, value in at.items()
    }
    return StudyRow(plain | {f"{key}_found" if key in at else key: found[key] for key in found})


def _moved_delays(plan: SweepPlan, grid: Mapping[str, Any]) -> list[str]:
    fixed = not isinstance(plan.source, Problem) or plan.source.network.fixed_delays
    if not plan.design or fixed or not grid.keys() & {"tau_d", "tau_o", "tau_c"}:
        return []
    return ['Design chooses its own delays. To hold them at the swept ones, set delays = "fixed".']


def _plain(title: str) -> str:
    """A scenario's name is no formula."""
    return title.replace("$", r"\$")


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
