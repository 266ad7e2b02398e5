"""Responses held to the limits of their scenarios."""

from dataclasses import dataclass, field, fields

from simulate import Responses, ResponseStatus
from validate.checks import RUNS, Check, limit_checks
from validate.verdict import Verdict, worst


@dataclass(frozen=True, kw_only=True)
class JudgedResponses(Responses):
    """`checks` has a row for each limit at each point. Without any, there is no `verdict`."""

    verdict: Verdict | None
    checks: tuple[Check, ...] = field(repr=False)

    @classmethod
    def of(cls, responses: Responses, runs: int = RUNS) -> "JudgedResponses":
        """`runs` were asked for over random packets."""
        checks = tuple(limit_checks(responses.rows, runs))
        verdicts = [check.verdict for check in checks]
        if any(row.status is ResponseStatus.TIME_LIMIT for row in responses.rows):
            verdicts.append(Verdict.INCONCLUSIVE)
        own = {each.name: getattr(responses, each.name) for each in fields(Responses)}
        return cls(verdict=worst(verdicts) if verdicts else None, checks=checks, **own)

    def _summarise(self) -> str:
        count, off = len(self.checks), [c for c in self.checks if c.verdict is not Verdict.PASS]
        if off:
            first = next(check for check in off if check.verdict is self.verdict)
            tally = f"Of {count} limits, {count - len(off)} hold{'s' * (count - len(off) == 1)}. "
            return f"{tally * (count > 1)}{first.advice}"
        if self.verdict is Verdict.PASS:
            opening = {1: "The limit holds", 2: "Both limits hold"}.get(count, "Every limit holds")
            return f"{opening}. A response does not decide stability: `verify` does."
        if self.verdict is Verdict.INCONCLUSIVE:
            return "Time ran out before every scenario was run: raise the time limit."
        if len(self.rows) == 1:
            return self.rows[0].message
        settled = sum(row.status is ResponseStatus.SETTLED for row in self.rows)
        return f"Of {len(self.rows)} responses, {settled} settle{'s' * (settled == 1)}."
