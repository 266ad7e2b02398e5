"""The table of a batch. It stands apart because a batch draws reports, and reports show it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from codesign.base import Result, frame_of
from validate.verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class BatchRow:
    """One case, with its problem's own `name`. `report` is its page, from the output folder.

    A case that could not be read or worked out fails, with `error` set and the cause in `summary`.
    If the workers were at fault, it is inconclusive instead.
    """

    case: str
    verdict: Verdict
    J: float = math.nan
    J_error: float = math.nan
    J_simulated: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    abscissa: float = math.nan
    scale_high: float = math.nan
    S: float = math.nan
    error: bool = False
    summary: str = ""
    report: str = ""
    disk_margin: float = math.nan
    cautions: tuple[str, ...] = ()
    name: str = ""
    stand_in: bool = False  # the margins are those of the nearest exact model


@dataclass(frozen=True)
class Batch(Result):
    """Rows in the order given. `resumed` counts those that an earlier run had already done."""

    verdict: Verdict
    summary: str
    rows: tuple[BatchRow, ...]
    resumed: int
    seed: int

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.rows).assign(cautions=[" ".join(row.cautions) for row in self.rows])

    def _draw(self) -> "Figure":
        """The true J of each case, with its error."""
        from codesign.figures import intervals

        return intervals(
            "true J", ((r.case, r.J, r.J - r.J_error, r.J + r.J_error) for r in self.rows)
        )
