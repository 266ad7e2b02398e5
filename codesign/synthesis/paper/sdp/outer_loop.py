"""One round of the outer loop: P1_o1, and the shortcut to c_min or P1_o2, each one checked."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from codesign.analysis import ChebyshevModel, true_cost
from codesign.base import Matrix
from codesign.model import BUDGET_SLACK, Controller
from codesign.synthesis.front import Front
from codesign.synthesis.paper.admm import AdmmState
from codesign.synthesis.paper.log import MethodLog, Reason, SdpKind, SdpStep
from codesign.synthesis.paper.options import PaperOptions
from codesign.synthesis.paper.scaled_cost import ScaledGain
from codesign.synthesis.paper.sdp.anchor import Anchor
from codesign.synthesis.paper.sdp.limits import DelayLimits, Interval
from codesign.synthesis.paper.sdp.lmi import NOISE, Proposal, StepRequest
from codesign.synthesis.paper.sdp.radii import Radii
from codesign.synthesis.paper.sdp.ratio_step import piece_of, propose_c
from codesign.synthesis.paper.sdp.shares import LEAST_GAIN, Outlook, Share
from codesign.synthesis.paper.sdp.solver import SolverEffort
from codesign.synthesis.paper.sdp.tau_step import propose_tau_o

_PROBE = 1e-4  # chosen: the relative change of a delay that gives the true J's slope
# Any factor above 1 carries a saving step to its stop. With 2, the objective falls that way as
# steeply as J rises, so the program is scaled like any other.
_CREDIT = 2.0


class OuterLoop:
    """Lines 5 and 6 of Algorithm 1. Call it with ADMM's state; every attempt goes in the log.

    `limits` gives a round's limits from the controller at its start.
    """

    def __init__(
        self,
        front: Front,
        limits: Callable[[Controller], DelayLimits],
        options: PaperOptions,
        log: MethodLog,
    ) -> None:
        self._front, self._limits_of, self._options, self._log = front, limits, options, log
        norm = options.bound == "norm"
        self._radii = {
            SdpKind.TAU_O: Radii(options.zeta_1, options.zeta_2 if norm else None),
            SdpKind.RATIO: Radii(1 / options.k_c, options.beta if norm else None, True),
        }
        log.designs_delays = True

    def __call__(self, state: AdmmState, lam: float) -> AdmmState:
        K, tau_d, tau_o = state.point.controller
        self._limits = self._limits_of(state.point.controller)
        remote = self._front.problem.network.counts(K).n_off > 0
        if remote and tau_d > 0:  # a delay of zero costs nothing, and stays
            return self._both_steps(state, lam)
        if not remote and tau_d < tau_o:  # tau_c has no meaning, so P1_o1 at c = 1 designs tau_d
            merged = _at_delays(state.point, state.point.Z, tau_d, tau_d)
            state = replace(state, point=merged) if merged.model.stable else state
        return self._step(SdpKind.TAU_O, state, lam) if state.point.cost.tau_o > 0 else state

    def _both_steps(self, state: AdmmState, lam: float) -> AdmmState:
        """If the first step raises J and the second does not make up for it, undo both."""
        before, logged = state.point.controller, len(self._log.steps)
        first, stop = self._share(before) if self._options.shares else Share()
        halfway = self._move(first, state, lam, stop)
        end = self._move(SdpKind.RATIO if first is SdpKind.TAU_O else SdpKind.TAU_O, halfway, lam)
        J = self._true_J(before)
        if min(self._true_J(at.point.controller) for at in (halfway, end)) <= J:
            return end
        self._log.undo_from(logged)
        self._radii[first].retreat()
        return self._step(SdpKind.TAU_O, state, lam)

    def _share(self, controller: Controller) -> Share:
        c, radius = controller.tau_d / controller.tau_o, self._radii[SdpKind.RATIO].delay
        below, above = (piece_of(c, self._options.k_c, rising) for rising in (False, True))
        ratios = Interval(below.clip(c - radius), above.clip(c + radius))
        return self._outlook(controller).best_share(c, controller.tau_o, ratios)

    def _outlook(self, controller: Controller) -> Outlook:
        slope = self._true_slope(SdpKind.TAU_O, controller, self._true_J(controller))
        aim = controller.tau_o / (1 - math.copysign(self._radii[SdpKind.TAU_O].delay, slope))
        return Outlook(self._true_J, self._limits, controller.K, aim)

    def _move(
        self, program: SdpKind, state: AdmmState, lam: float, stop: float | None = None
    ) -> AdmmState:
        may_jump = program is SdpKind.RATIO and self._options.shortcut
        jumped = self._shortcut(state, lam) if may_jump else None
        return jumped or self._step(program, state, lam, stop)

    def _step(
        self, program: SdpKind, state: AdmmState, lam: float, stop: float | None = None
    ) -> AdmmState:
        """Solve one SDP, with new radii after each refusal, until its answer is accepted.

        Its delay variable goes no further than `stop`, or else the limit on the side where J falls.
        """
        began, point, radii = time.perf_counter(), state.point, self._radii[program]
        before = point.controller
        J = self._true_J(before)
        slope = self._true_slope(program, before, J)
        if stop is None:
            stop = -math.copysign(math.inf, slope)
        room = self._room(program, before, rising=stop > 0)
        end = room.clip(stop)
        if not abs(slope * end) > LEAST_GAIN * J:
            self._record(program, lam, Reason.NO_ROOM, before, J, began)
            return state
        anchor = self._anchor(program, point, slope)
        if anchor is None:
            self._record(program, lam, Reason.COARSE_MODEL, before, J, began)
            return state
        worthwhile = LEAST_GAIN * J / abs(slope)
        credit = _CREDIT * abs(slope) / J * anchor.J if slope * end > 0 else 0.0
        for _ in range(self._options.sdp_attempts):
            self._front.checkpoint()
            size = min(abs(end), max(radii.delay, worthwhile))
            request = StepRequest(
                anchor,
                point.Z != 0,
                state.Theta,
                Interval(room.clip(-size), room.clip(size)),
                math.copysign(size, end),
                credit,
                radii.gramian,
                self._options,
                SolverEffort(radii.tolerance_share, self._front.deadline.left),
            )
            report, proposal = (propose_tau_o if program is SdpKind.TAU_O else propose_c)(request)
            if report.fault:
                self._log.remark(f"The solver {self._options.solver} raised {report.fault}.")
            reason, J_after, moved = self._judge(request, proposal, J)
            facts: dict[str, Any] = {
                "solver_status": report.status,
                "solver_iterations": report.iterations,
                "N": anchor.N,
                "delay_radius": size,
                "gramian_radius": radii.gramian,
            }
            if proposal:
                facts |= _after(proposal.controller, J_after)
                facts["lmi_residual"] = proposal.lmi_residual
                facts["lyapunov_residual"] = proposal.lyapunov_residual
            self._record(program, lam, reason, before, J, began, **facts)
            radii.adapt(size, proposal, reason)
            if moved:
                return replace(state, point=moved)
            if size <= worthwhile:
                break
            began = time.perf_counter()
        return state

    def _true_slope(self, program: SdpKind, controller: Controller, J: float) -> float:
        """Of the true J in the SDP's delay variable. It picks the side; the SDP picks the step."""
        K, tau_d, tau_o = controller
        if program is SdpKind.TAU_O:
            nearby = Controller(K, tau_d / (1 + _PROBE), tau_o / (1 + _PROBE))
            return (self._true_J(nearby) - J) / _PROBE
        nearby = Controller(K, tau_d * (1 - _PROBE), tau_o)
        return (J - self._true_J(nearby)) / (_PROBE * tau_d / tau_o)

    def _room(self, program: SdpKind, controller: Controller, rising: bool) -> Interval:
        """The limits, and for c its piece, as an interval of the SDP's delay variable."""
        _, tau_d, tau_o = controller
        c = tau_d / tau_o
        if program is SdpKind.TAU_O:
            low, high = self._limits.tau_o(c).including(tau_o)
            return Interval(tau_o / high - 1, tau_o / max(low, tau_o / 2) - 1)
        piece = piece_of(c, self._options.k_c, rising)
        allowed = self._limits.c(tau_o).including(c)
        return Interval(piece.clip(allowed.low) - c, piece.clip(allowed.high) - c)

    def _anchor(self, program: SdpKind, point: ScaledGain, slope: float) -> Anchor | None:
        """The smallest model that is stable, and slopes the way that the true J does."""
        options, loop = self._options, point.model.loop
        largest = min(2 * options.sdp_N, options.max_sdp_states // loop.plant.n)
        for N in range(options.sdp_N, largest + 1):
            model = ChebyshevModel(loop, N)
            if model.stable:
                _, by_tau_d, by_tau_c = model.gradient()
                by_log_tau_o = loop.tau_d * by_tau_d + loop.tau_c * by_tau_c
                own = -by_log_tau_o if program is SdpKind.TAU_O else by_tau_d - by_tau_c
                if own * slope > 0 and (anchor := Anchor.at(point, N)).model.stable:
                    return anchor
        return None

    def _judge(
        self, request: StepRequest, proposal: Proposal | None, J: float
    ) -> tuple[Reason, float | None, ScaledGain | None]:
        """The verdict of the exact loop, its true J, and the new point if it is accepted."""
        if proposal is None:
            return Reason.SOLVER_FAILED, None, None
        if abs(proposal.change) < NOISE * request.size:
            return Reason.NO_MOVE, None, None
        network, (K, tau_d, tau_o) = self._front.problem.network, proposal.controller
        if network.bill(K, tau_d, tau_o) > (network.budget or math.inf) * (1 + BUDGET_SLACK):
            return Reason.OVER_BUDGET, None, None
        point, dZ = request.anchor.point, proposal.dZ
        moved, J_after = (
            _at_delays(point, point.Z + dZ, tau_d, tau_o),
            self._true_J(proposal.controller),
        )
        if not (math.isfinite(J_after) and moved.model.stable):
            return Reason.UNSTABLE, None, None
        if proposal.lyapunov_residual >= 0 or np.linalg.eigvalsh(proposal.gramian)[0] <= 0:
            return Reason.NO_CERTIFICATE, J_after, None
        proximal = float(np.vdot(request.Theta + self._options.rho / 2 * dZ, dZ))
        earned = request.pull * proposal.change * J / request.anchor.J
        if J_after + max(proximal, 0.0) * point.cost.units.J - earned >= J:
            return Reason.NO_DESCENT, J_after, None
        return Reason.ACCEPTED, J_after, moved

    def _shortcut(self, state: AdmmState, lam: float) -> AdmmState | None:
        """Jump to c_min if K stabilises there, and J will be lower once P1_o1 spends the saving."""
        began, network = time.perf_counter(), self._front.problem.network
        K, tau_d, tau_o = before = state.point.controller
        allowed = self._limits.c(tau_o).including(tau_d / tau_o)
        c = allowed.clip(network.tariff(network.counts(K)).c_min)
        moved = _at_delays(state.point, state.point.Z, c * tau_o, tau_o)
        J, outlook = self._true_J(moved.controller), self._outlook(before)
        if math.isfinite(J) and moved.model.stable:
            J_here, J_there = outlook.J(tau_d / tau_o), outlook.J(c)
            if math.isclose(J_there, J_here, rel_tol=LEAST_GAIN):
                return None
            reason = Reason.ACCEPTED if J_there < J_here else Reason.NO_DESCENT
        else:
            reason = Reason.UNSTABLE
        facts = _after(moved.controller, J if math.isfinite(J) else None)
        self._record(SdpKind.SHORTCUT, lam, reason, before, self._true_J(before), began, **facts)
        return replace(state, point=moved) if reason is Reason.ACCEPTED else None

    def _true_J(self, controller: Controller) -> float:
        return true_cost(self._front.problem.close(controller)).J

    def _record(
        self,
        program: SdpKind,
        lam: float,
        reason: Reason,
        before: Controller,
        J: float,
        began: float,
        **facts: Any,
    ) -> None:
        step = SdpStep(
            program=program,
            lam=lam,
            accepted=reason is Reason.ACCEPTED,
            reason=reason,
            tau_d_before=before.tau_d,
            tau_o_before=before.tau_o,
            J_before=J,
            seconds=time.perf_counter() - began,
            **facts,
        )
        self._log.steps.append(step)


def _at_delays(point: ScaledGain, Z: Matrix, tau_d: float, tau_o: float) -> ScaledGain:
    return replace(point.cost, tau_d=tau_d, tau_o=tau_o).at(Z)


def _after(controller: Controller, J: float | None) -> dict[str, Any]:
    return {"tau_d_after": controller.tau_d, "tau_o_after": controller.tau_o, "J_after": J}
