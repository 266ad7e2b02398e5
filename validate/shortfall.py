"""A search that found no design, as a result that can be shown and saved."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from codesign.base import NOT_IN_JSON, Result, to_json
from codesign.errors import NoDesignError
from codesign.model import Problem
from validate.verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd

REJECTED = "rejected.json"  # not design.json, which scripts take for a design that holds


@dataclass(frozen=True)
class Shortfall(Result):
    """The fields are those of the NoDesignError. `problem` is the one that was posed."""

    verdict: Verdict
    error: str
    least_budget: float | None
    binding: str | None
    reached: float | None
    closest: Problem | None = field(metadata=NOT_IN_JSON)
    problem: Problem | None = field(metadata=NOT_IN_JSON)

    @classmethod
    def of(cls, error: NoDesignError, problem: Problem | None) -> "Shortfall":
        verdict = Verdict.INCONCLUSIVE if error.stopped else Verdict.FAIL
        closest = error.closest and error.closest.replace(name=f"{error.closest.name} (rejected)")
        found = (error.least_budget, error.binding, error.reached, closest)
        return cls(verdict, str(error), *found, closest or problem)

    def _summarise(self) -> str:
        return self.error

    def _closest_row(self) -> dict[str, Any]:
        if self.closest is None:
            return {}
        K, tau_d, tau_o = self.closest.controller
        counts = self.closest.network.counts(K)._asdict()
        return {"K": K, "tau_d": tau_d, "tau_o": tau_o, "S": self.closest.bill, **counts}

    def to_dict(self) -> dict[str, Any]:
        """An empty front stands beside the closest design, so that no script takes it for one."""
        closest = to_json(self._closest_row()) or None
        return super().to_dict() | {"front": [], "best": None, "closest": closest}

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        row = {"binding": self.binding, "reached": self.reached, **self._closest_row()}
        return pd.DataFrame([row] if self.closest else []).drop(columns="K", errors="ignore")
