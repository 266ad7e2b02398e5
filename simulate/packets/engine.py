"""Decide stability, average the cost, and say how far the result can be trusted."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from scipy.linalg import eig

from codesign.base import DEFAULT_TIME_LIMIT, EPS, ComplexArray, blas_threads_for
from codesign.errors import InputError, OutOfTime
from codesign.model import Controller, Problem, SampledLoop
from simulate.common import Clock, Options
from simulate.packets.averaging import Average, Escaped, average
from simulate.packets.growth import MeanSquareGrowth, burst_growth, mean_square_growth
from simulate.packets.guide import make_guide
from simulate.packets.paths import Model
from simulate.packets.tick import ACCURACY, tabulate
from simulate.packets.wiring import Wiring, wire
from simulate.results import Engine, PacketEstimate, Status

_MOST_VALUES = 2e8  # chosen: numbers held for all the paths together
_OFTEN = 1e-3  # chosen share of the time at a limit
_BEYOND = 1.25  # chosen power of the square: if that moment decays, the mean square does with room
_ROUGH = 0.5  # chosen rtol, where only stability is asked for
_UNKNOWN = MeanSquareGrowth(math.nan, math.nan, None)
_TOO_SLOW = (
    " A mode is too slow for paths from rest, so its share of J leans on a computed start; "
    "more plain work (--plain-work) may do without."
)
_INFINITE = dict.fromkeys(("J", "ci_low", "ci_high"), math.inf)
_PLAIN = ("J_plain", "plain_ci_low", "plain_ci_high")


def stable_over_packets(
    problem: Problem,
    controller: Controller | SampledLoop | None = None,
    *,
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> bool | None:
    """Whether paths show the loop to be stable in mean square, or None if they cannot tell.

    `controller` stands in for the problem's own. So may a whole sampled loop, as for an outage.
    """
    found = run_packets(problem, Options(_ROUGH, seed), Clock(time_limit), controller)
    return found.stable if found.status is not Status.TIME_LIMIT else None


def run_packets(
    problem: Problem,
    options: Options,
    clock: Clock,
    controller: Controller | SampledLoop | None = None,
) -> PacketEstimate:
    wiring = wire(
        controller if isinstance(controller, SampledLoop) else problem.sampled(controller)
    )
    taps = len(wiring.law.inputs)
    each = 3 * wiring.depth * taps + 40 * (wiring.plant.n + wiring.plant.m) + 4 * wiring.size
    if (options.paths or 128) * each > _MOST_VALUES:
        raise InputError(
            f"{options.paths or 128:,} paths, each with up to {wiring.depth * taps:,} "
            "values in flight, do not fit in memory: use fewer paths, or a longer period"
        )
    run = _Run(wiring, options, clock)
    with blas_threads_for(wiring.plant.n):
        try:
            status, message = run.conclude()
        except OutOfTime:
            status = Status.TIME_LIMIT
            message = "Time ran out before a first estimate; raise the time limit."
        except Escaped:
            status, run.found = Status.UNSTABLE, None
            message = "The loop is unstable: a path grew without bound, so J is infinite."
    return run.result(status, message, problem.names.inputs)


class _Run:
    def __init__(self, wiring: Wiring, options: Options, clock: Clock) -> None:
        self.wiring, self.options, self.clock = wiring, options, clock
        self.random = np.random.default_rng(options.seed)
        self.square = self.fourth = _UNKNOWN
        self.found: Average | None = None
        self.clear = True  # of the edge of stability, if the mean square was seen to decay

    def conclude(self) -> tuple[Status, str]:
        wiring, clock, random = self.wiring, self.clock, self.random
        clock.report("tabulating the plant over one period")
        table = tabulate(wiring, clock)
        model = Model(wiring, table, make_guide(wiring, table, random, clock))
        clock.report("following the growth of the mean square")
        self.square = mean_square_growth(model, random, clock)
        if wiring.drawn and not self.square.grows:
            clock.report("following the growth of the fourth moment")
            self.fourth = burst_growth(model, 2, random, clock)
            if self.fourth.rate > 0:
                self._weigh_bursts(model)
        if wiring.packets.u_max is not None:
            return self._behind_limits(model)
        if self.square.grows is not False:
            return self._not_stable()
        self._average(model, reliable=not self._heavy)
        return self._precision()

    def _weigh_bursts(self, model: Model) -> None:
        """Bursts that barely grow can hide behind a slow mode, but not in a higher moment."""
        higher = burst_growth(model, _BEYOND, self.random, self.clock)
        self.clear = higher.grows is False
        if not self.clear and (second := burst_growth(model, 1, self.random, self.clock)).grows:
            self.square = second
        else:  # Jensen's inequality bounds the mean square by the higher moment
            room = higher.rate / _BEYOND - self.square.rate
            self.square = self.square._replace(error=max(self.square.error, room))

    @property
    def _heavy(self) -> bool:
        """Whether the cost has no variance. Limits that are often reached cut the bursts short."""
        cut_short = self.found is not None and self.found.limited.max() > _OFTEN
        return (self.fourth.rate > self.fourth.error / 2 or not self.clear) and not cut_short

    def _average(self, model: Model, *, reliable: bool) -> None:
        rates = (self.square.rate + self.square.error / 2, model.guide.rate)
        decay = min((-rate for rate in rates if rate < 0), default=0.01)
        self.found = average(model, decay, self.options, self.random, self.clock, reliable=reliable)

    def _not_stable(self) -> tuple[Status, str]:
        rate = self.square.rate / 2 / self.wiring.period
        if self.square.grows is None:
            return Status.UNDECIDED, (
                "The loop is too near the edge of mean-square stability for paths to tell on which "
                "side it lies, so there is no estimate; use the exact analysis."
            )
        if not rate:
            return Status.UNSTABLE, (
                "The loop is marginally stable: a mode neither grows nor decays, so J is infinite; "
                "change the gain so that it damps every mode."
            )
        hidden = ", even if single paths look bounded" if self.wiring.drawn else ""
        return Status.UNSTABLE, (
            f"The loop is unstable in mean square{hidden}: its root mean square grows at a rate "
            f"of about {rate:.3g} per unit of time, so J is infinite; change the gain, or send "
            "packets more often or more reliably."
        )

    def _behind_limits(self, model: Model) -> tuple[Status, str]:
        runaway = _runaway_rate(self.wiring)
        if self.square.grows is None and not runaway:
            return self._not_stable()
        sound = not runaway and not self.square.grows
        self._average(model, reliable=sound)
        if sound:
            return self._precision()
        cause = (
            f"The plant has a mode that grows at a rate of {runaway:.3g}, and limited inputs "
            "cannot bring it back once the noise has driven it far enough, so in the long run J "
            "is infinite."
            if runaway
            else "The loop is unstable in mean square: small motions grow until the inputs reach "
            "their limits, so it is given no J."
        )
        if self.found is None:
            return Status.UNSTABLE, cause
        span = (self.found.burn_in + self.found.horizon) * self.wiring.period
        return Status.UNSTABLE, (
            f"{cause} Over {self.found.paths} paths of length {span:.3g}, the plain average was "
            f"{self.found.plain.value:.4g}."
        )

    def _precision(self) -> tuple[Status, str]:
        found, rtol = self.found, self.options.rtol
        if found is None:
            raise OutOfTime
        reached = f"J is known to {100 * found.share:.2g}%"
        if self._heavy or (found.lopsided and not self.clock.expired and not self.options.horizon):
            cause = (
                "the fourth moment of the state grows, so the cost has no finite variance"
                if self._heavy
                else "a few paths carry most of the spread"
            )
            edge = "" if self.clear else " The paths cannot even tell that J is finite."
            return Status.HEAVY_TAILS, (
                f"The cost has heavy tails: {cause}. Rare bursts make up much of J, so the "
                "interval is unreliable and the estimate is more likely low than high; use the "
                f"exact J where there is one.{edge}"
            )
        if found.share <= rtol and not (found.drifting or found.lopsided or found.thin):
            slow = _TOO_SLOW * (not found.start.rest and self.options.burn_in is None)
            return Status.CONVERGED, f"{reached}, within the rtol of {100 * rtol:g}%.{slow}"
        if found.drifting:
            reached = "the average is still drifting, so its interval does not hold"
        elif found.thin:
            reached = (
                "the paths have met too few of the links' rare events for their interval to hold"
            )
        elif found.lopsided:
            reached = "a few paths carry the average, so its interval is unreliable"
        if self.clock.expired:
            return Status.TIME_LIMIT, f"Time ran out, and {reached}; raise the time limit."
        return Status.IMPRECISE, (
            f"The paths were too short for an rtol of {100 * rtol:g}%: {reached}; lengthen the "
            "horizon and the burn-in, or leave them to be chosen."
        )

    def result(self, status: Status, message: str, inputs: Sequence[str]) -> PacketEstimate:
        period, found = self.wiring.period, self.found
        figures = {} if found is None else _figures(found, period)
        stable = None if self.square.grows is None else not self.square.grows
        if status is Status.UNSTABLE:
            figures = dict.fromkeys(_PLAIN, math.inf) | figures | _INFINITE
            stable = False
        elif not self.clear or (found and found.drifting and self.wiring.packets.u_max is not None):
            stable = None
        if self.wiring.packets.u_max is not None and found is not None:
            figures["saturated"] = tuple(found.limited.tolist())
            worst = int(found.limited.argmax())
            which = "The input is at its limit"
            if len(found.limited) > 1:
                which = f"The input {inputs[worst]} is at its limit most often, for"
            message += f" {which} {found.limited[worst]:.2%} of the time."
            if stable is not False:
                message += (
                    " Under saturation a verdict from paths is no proof: a larger disturbance "
                    "than any that was drawn may still upset the loop."
                )
        return PacketEstimate(
            **figures,
            converged=status is Status.CONVERGED,
            status=status,
            message=message,
            stable=stable,
            growth_rate=self.square.rate / 2 / period,
            growth_rate_error=self.square.error / 2 / period,
            fourth_moment_rate=self.fourth.rate / 4 / period,
            step=period,
            seed=self.options.seed,
            engine=Engine.NATIVE,
        )


def _runaway_rate(wiring: Wiring) -> float:
    """The fastest growth, beyond rounding error, of a mode of the plant that noise reaches."""
    A, Bw = wiring.plant.A, wiring.plant.Bw
    if wiring.free.size:
        centred = np.eye(len(A)) - wiring.free.basis @ wiring.position
        A, Bw = centred @ A @ centred, centred @ Bw
    values, left, right = cast(tuple[ComplexArray, ...], eig(A, left=True))
    alignment = np.maximum(np.abs(np.sum(left.conj() * right, axis=0)), EPS**0.75)
    grows = values.real > 100 * EPS * np.linalg.norm(A) / alignment
    reached = np.linalg.norm(left.conj().T @ Bw, axis=1) > 1e-10 * np.linalg.norm(Bw)
    return float(values.real[grows & reached].max(initial=0.0))


def _figures(found: Average, period: float) -> dict[str, Any]:
    bias = found.bias + ACCURACY * abs(found.J.value)
    J, plain = found.J, found.plain
    return {
        "J": J.value,
        "ci_low": max(J.value - J.half_width - bias, min(J.value, 0.0)),
        "ci_high": J.value + J.half_width + bias,
        "standard_error": J.standard_error,
        "step_bias": bias,
        "step_correction": 0.0,
        "J_plain": plain.value,
        "plain_ci_low": max(plain.value - plain.half_width - bias, min(plain.value, 0.0)),
        "plain_ci_high": plain.value + plain.half_width + bias,
        "plain_standard_error": plain.standard_error,
        "plain_step_bias": bias,
        "plain_burn_in": found.burn_in * period,
        "plain_time_constant": found.start.time_constant * period,
        "plain_horizon": found.horizon * period,
        "plain_paths": found.paths,
        "J_state": found.state.value,
        "J_state_error": found.state.half_width + bias,
        "J_control": found.control.value,
        "J_control_error": found.control.half_width + bias,
        "burn_in": found.burn_in * period,
        "horizon": found.horizon * period,
        "paths": found.paths,
        "path_steps": found.paths * (found.burn_in + found.horizon),
    }
