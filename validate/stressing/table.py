"""The table that `stress` gives."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from codesign.base import NOT_IN_JSON, Result, frame_of
from codesign.cases import Mode, hertz, percent
from codesign.model import Label, Problem

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_NAMED = 4  # rows in one sentence, chosen


@dataclass(frozen=True)
class StressRow:
    """`kind` is "nominal", "point", "link" (from `source` to `target` out) or "sdn" (all out).

    `stable` is None if it could not be told, and `note` then says why. J is infinite unless the
    loop is stable, and `J_change` is its rise as a share of the nominal J. The margins belong to
    the nominal row and the points; an unstable one has the disk margin 0 and an infinite norm.
    With packets all but `abscissa` are the sampled loop's, beside those that end in `_ideal`, and
    `note` says what they leave out.
    """

    kind: str
    name: str
    stable: bool | None = None
    J: float = math.nan
    J_error: float = math.nan
    J_change: float = math.nan
    abscissa: float = math.nan
    least_damping: float = math.nan
    least_damping_error: float = math.nan
    damping_below: float = math.nan
    disk_margin: float = math.nan
    disk_margin_error: float = math.nan
    hinf_norm: float = math.nan
    hinf_norm_error: float = math.nan
    hinf_frequency: float = math.nan
    source: Label | None = None
    target: Label | None = None
    note: str = ""
    modes: tuple[Mode, ...] = field(default=(), repr=False)
    J_ideal: float | None = None
    stable_ideal: bool | None = None
    least_damping_ideal: float | None = None
    disk_margin_ideal: float | None = None
    hinf_norm_ideal: float | None = None
    modes_ideal: tuple[Mode, ...] | None = field(default=None, repr=False)

    @property
    def is_outage(self) -> bool:
        return self.kind in ("link", "sdn")

    @property
    def case(self) -> str:
        """The row as the end of a sentence."""
        return {
            "nominal": "as it is given",
            "point": f"at the point {self.name!r}",
            "link": f"without the link {self.name}",
            "sdn": "without the SDN",
        }[self.kind]


@dataclass(frozen=True)
class Stress(Result):
    """Rows worst first: the unstable by their abscissa, then the stable by J.

    It is not `complete` if Ctrl-C or a fault of the workers left a row undone.
    """

    summary: str
    complete: bool
    rows: tuple[StressRow, ...] = field(repr=False)
    problem: Problem = field(repr=False, metadata=NOT_IN_JSON)

    @classmethod
    def of(
        cls, problem: Problem, rows: Iterable[StressRow], causes: Iterable[str] = ()
    ) -> "Stress":
        ordered, causes = tuple(sorted(rows, key=_rank)), list(causes)
        sentences = [*_findings(ordered), *causes]
        if problem.points and any(row.is_outage for row in ordered):
            sentences.append("The outages are at the nominal point; `verify` tries them at each.")
        if problem.packets is not None:
            sentences.append("These figures are over the packets, with stability in mean square.")
        sentences += dict.fromkeys(row.note for row in ordered if row.stable and row.note)
        return cls(" ".join(sentences), not causes, ordered, problem)

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.rows)

    def _draw(self) -> "Figure":
        """J in the worst twenty cases."""
        from codesign.figures import intervals

        worst = self.rows[:20]
        return intervals("true J", ((r.name, r.J, r.J - r.J_error, r.J + r.J_error) for r in worst))


def _rank(row: StressRow) -> tuple[int, float]:
    size = row.J if row.stable else row.abscissa
    return {False: 0, None: 1, True: 2}[row.stable], -size if math.isfinite(size) else -math.inf


def _findings(rows: tuple[StressRow, ...]) -> Iterable[str]:
    for state, words in ((False, "not stable"), (None, "not proved stable")):
        if cases := [row.case for row in rows if row.stable is state]:
            more = f"; and {len(cases) - _MOST_NAMED} more" if len(cases) > _MOST_NAMED else ""
            named = "; ".join(cases[:_MOST_NAMED]) + more
            among = f" in {len(cases)} of {len(rows)} cases:" if len(rows) > 1 else ""
            yield f"The loop is {words}{among} {named}."
    stable = [row for row in rows if row.stable]
    if len(stable) == len(rows):
        alone = "The loop is stable, and has no SDN link and no further operating point."
        yield f"The loop is stable in all {len(rows)} cases." if len(rows) > 1 else alone
    if risen := [row for row in stable if 0 < row.J_change < math.inf]:
        rise = percent(risen[0].J_change)
        yield f"Among the stable cases, J rises most {risen[0].case}, by {rise}."
    if judged := [row for row in stable if row.modes]:
        least = min(judged, key=lambda row: row.least_damping)
        band = f" up to {hertz(least.damping_below)}" if least.damping_below < math.inf else ""
        where = f" is {least.case}" if least.kind == "point" else ""
        yield f"The least damping{band}{where}: {least.modes[0].description}."
