"""The record of a run of the paper's methods: every inner loop and every step in the delays."""

from collections import Counter
from dataclasses import dataclass, field, replace
from enum import StrEnum


class InnerStatus(StrEnum):
    """How an inner loop ended."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    UNSTABLE = "sparse gain unstable"


class SdpKind(StrEnum):
    """What proposed a step. The shortcut is no SDP."""

    TAU_O = "P1_o1"
    RATIO = "P1_o2"
    SHORTCUT = "shortcut"


class Reason(StrEnum):
    """Why a step was accepted or not."""

    ACCEPTED = "accepted"
    NO_ROOM = "the limits on the delays leave no room to lower J"
    COARSE_MODEL = "no model small enough for the SDP follows the true loop"
    SOLVER_FAILED = "the solver gave no answer"
    NO_MOVE = "the delay did not move"
    OVER_BUDGET = "over budget"
    UNSTABLE = "unstable"
    NO_CERTIFICATE = "the Lyapunov inequality fails"
    NO_DESCENT = "no descent"
    UNDONE = "undone, since the round as a whole did not lower J"


@dataclass(frozen=True)
class InnerSolve:
    """One inner loop. The residuals and rho are its last, in the scaled units."""

    lam: float
    status: InnerStatus
    iterations: int
    primal_residual: float
    dual_residual: float
    rho: float
    N: int
    n_zero: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class SdpStep:
    """One proposal for the delays. A field that does not apply is None.

    `lmi_residual` is the largest eigenvalue of the SDP's own inequality at the solver's answer,
    and `lyapunov_residual` that of the Lyapunov inequality of the exact new loop: negative if
    it holds. `delay_radius` bounds the relative change in 1 / tau_o, or the change in c, and
    `gramian_radius` the relative change in P or L. The J are true ones. The fields that end in
    `_after` describe the proposal, whether or not it was accepted.
    """

    program: SdpKind
    lam: float
    accepted: bool
    reason: Reason
    solver_status: str | None = None
    solver_iterations: int | None = None
    N: int | None = None
    lmi_residual: float | None = None
    lyapunov_residual: float | None = None
    delay_radius: float | None = None
    gramian_radius: float | None = None
    tau_d_before: float
    tau_o_before: float
    J_before: float
    tau_d_after: float | None = None
    tau_o_after: float | None = None
    J_after: float | None = None
    seconds: float


@dataclass
class MethodLog:
    """Filled as the run goes, so that an interrupted run keeps its record."""

    steps: list[SdpStep] = field(default_factory=list)
    inner: list[InnerSolve] = field(default_factory=list)
    designs_delays: bool = False
    remarks: list[str] = field(default_factory=list)

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    def undo_from(self, index: int) -> None:
        self.steps[index:] = [
            replace(step, accepted=False, reason=Reason.UNDONE) if step.accepted else step
            for step in self.steps[index:]
        ]

    @property
    def solver_failed(self) -> bool:
        """Whether SDPs went to the solver, and none came back with an answer that holds."""
        return bool(self._sent) and not any(
            step.reason in (Reason.ACCEPTED, Reason.UNDONE) or (step.lmi_residual or 0) < 0
            for step in self._sent
        )

    @property
    def _sent(self) -> list[SdpStep]:
        return [step for step in self.steps if step.solver_status is not None]

    def notes(self) -> list[str]:
        """What a user should know about the run, in plain sentences."""
        delays = self._solver_notes() if self.solver_failed else self._delay_notes()
        return delays + self._inner_notes() + self.remarks

    def _solver_notes(self) -> list[str]:
        statuses = Counter(step.solver_status for step in self._sent)
        return [
            f"The solver solved none of its {statuses.total()} SDPs (its commonest status: "
            f"{statuses.most_common(1)[0][0]}). The designs are verified, but they are not those "
            "of Algorithm 1. Check the solver and its options, choose another, or use the method "
            "direct."
        ]

    def _delay_notes(self) -> list[str]:
        if not (self.designs_delays or self.steps):
            return []
        moved = {step.program for step in self.steps if step.accepted}
        jumped = " Only the shortcut to c_min changed c." if SdpKind.SHORTCUT in moved else ""
        if not moved - {SdpKind.SHORTCUT}:
            why = self._commonest_reason(SdpKind.TAU_O, SdpKind.RATIO)
            return [f"The SDPs never moved the delays{why}.{jumped}"]
        if SdpKind.TAU_O not in moved:
            why = self._commonest_reason(SdpKind.TAU_O)
            return [f"The (K, tau_o) SDP never moved tau_o{why}."]
        if SdpKind.RATIO not in moved:
            return [f"The (K, c) SDP never moved c{self._commonest_reason(SdpKind.RATIO)}.{jumped}"]
        return []

    def _commonest_reason(self, *programs: SdpKind) -> str:
        reasons = Counter(step.reason for step in self.steps if step.program in programs)
        return f" (most often: {reasons.most_common(1)[0][0]})" if reasons else ""

    def _inner_notes(self) -> list[str]:
        ends = Counter(solve.status for solve in self.inner)
        sentences = {
            InnerStatus.ITERATION_LIMIT: "stopped at the iteration limit; their designs are "
            "verified like the rest, and a larger admm_iterations may improve them",
            InnerStatus.UNSTABLE: "ended with a sparse gain that does not stabilise, "
            "which was discarded",
        }
        return [
            f"{ends[status]} of {len(self.inner)} ADMM loops {sentence}."
            for status, sentence in sentences.items()
            if ends[status]
        ]
