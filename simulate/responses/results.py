"""What `respond` returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from codesign.base import NOT_IN_JSON, Matrix, Result, frame_of
from codesign.errors import InputError
from codesign.model import Problem, Scenario

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

CONFIDENCE = 0.95  # chosen: of the share of all runs that the worst of those drawn covers


class ResponseStatus(StrEnum):
    """How a response ended. Over random packets it is the worst of the runs."""

    SETTLED = "settled"
    UNSETTLED = "unsettled"  # outside its band at the end; `settling_time` is infinite
    GROWING = "growing"  # and larger at the end than ever before, so its peaks are those so far
    DIVERGED = "diverged"  # every figure is infinite
    TIME_LIMIT = "time_limit"  # every figure is NaN


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseSeries(Result):
    """One run, with a row for each time in `t`. Two times that nearly agree enclose a jump.

    The watched signals end within `band` of `final`, and `open_loop` is the linear plant's with no
    feedback. `u` reaches the plant, and is `asked` behind `u_max`. Over random packets `low` and
    `high` enclose all runs. Beside a nonlinear plant, `linear` is the linear one's prediction.
    """

    t: Matrix
    names: tuple[str, ...]
    watched: Matrix
    open_loop: Matrix
    final: Matrix
    band: float
    input_names: tuple[str, ...]
    asked: Matrix
    u: Matrix
    u_max: Matrix | None = None
    low: Matrix | None = None
    high: Matrix | None = None
    linear: Matrix | None = None

    def to_frame(self) -> "pd.DataFrame":
        """t, the watched signals and the inputs, then each companion, as in "y1 (open loop)"."""
        import pandas as pd

        groups = [
            ("", self.names, self.watched),
            ("", self.input_names, self.u),
            (" (asked)", self.input_names, None if self.u_max is None else self.asked),
            (" (open loop)", self.names, self.open_loop),
            (" (lowest)", self.names, self.low),
            (" (highest)", self.names, self.high),
            (" (linear)", self.names, self.linear),
        ]
        columns = [("t", self.t)] + [
            (name + suffix, column)
            for suffix, names, values in groups
            if values is not None
            for name, column in zip(names, values.T, strict=True)
        ]
        return pd.concat([pd.Series(column, name=name) for name, column in columns], axis=1)

    def _summarise(self) -> str:
        return f"The response runs to t = {self.t[-1]:.6g}, in {len(self.t):,} samples."

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=10)


@dataclass(frozen=True, kw_only=True)
class Response(Result):
    """The scenario `name` at one operating `point`, which is None for [plant].

    `peak` is the largest size of a watched signal, and `peak_u` of an input before its limit.
    `settling_time` is infinite, and null in JSON, unless the status is settled. `overshoot` is NaN
    unless a reference moves a measurement's final value. Each is known to its `_error`, and
    `converged` says that all of those are within rtol, and that time allowed every run.

    Over random packets each figure is the worst of `runs`, which bounds the share `coverage` of all
    runs with the `confidence` given. `seeds` names the run behind each figure. `seed` is that of
    the worst run, which `series` and `time_at_limit`, a time for each input, are of.

    Beside a nonlinear plant, `linear` is the linear one's response, and `departure` the largest
    gap between their watched signals, over the linear one's peak.
    """

    name: str
    point: str | None
    peak: float = math.nan
    peak_error: float = math.nan
    peak_u: float = math.nan
    peak_u_error: float = math.nan
    settling_time: float = math.nan
    settling_time_error: float = math.nan
    overshoot: float = math.nan
    overshoot_error: float = math.nan
    status: ResponseStatus
    converged: bool = False
    duration: float = math.nan
    final: tuple[float, ...] = field(default=(), repr=False)
    time_at_limit: tuple[float, ...] = ()
    time_at_limit_error: tuple[float, ...] = field(default=(), repr=False)
    runs: int = 1
    coverage: float = 1.0
    confidence: float = 1.0
    seed: int | None = None
    seeds: dict[str, int] = field(default_factory=dict, repr=False)
    departure: float = math.nan
    linear: "Response | None" = field(default=None, repr=False)
    message: str
    scenario: Scenario = field(repr=False, compare=False, metadata=NOT_IN_JSON)
    series: ResponseSeries | None = field(
        default=None, repr=False, compare=False, metadata=NOT_IN_JSON
    )

    @property
    def title(self) -> str:
        return self.name if self.point is None else f"{self.name}, at {self.point}"

    def _draw(self) -> "Figure":
        """The watched signals beside the open loop's, above the inputs, with band and limits."""
        return _drawn([self])


@dataclass(frozen=True, kw_only=True)
class Responses(Result):
    """A row for each scenario and point. `notes` are on a plant that was given as a function."""

    rows: tuple[Response, ...]
    rtol: float
    seed: int
    notes: tuple[str, ...] = ()
    problem: Problem = field(repr=False, compare=False, metadata=NOT_IN_JSON)

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.rows)

    def _summarise(self) -> str:
        return " ".join(f"{row.title}: {row.message}" for row in self.rows)

    def _draw(self) -> "Figure":
        """Each row, up to twelve of them. On given axes, the first."""
        return _drawn(list(self.rows))


def _drawn(rows: list[Response]) -> "Figure":
    from simulate.responses.drawing import draw_responses

    if not (rows := [row for row in rows if row.series is not None]):
        raise InputError("there is no time series to draw: time ran out, or series was False")
    return draw_responses(rows)
