"""Turn what a run found into intervals, a status and a message."""

import math

import numpy as np

from codesign.errors import ComputationError
from codesign.model import Problem
from simulate.common import Options, mean_of
from simulate.native import Findings, Growth, PlainAverage, Samples
from simulate.results import Engine, Estimate, Status

# Chosen: with this many paths, even the most skewed cost strays so far less than once in 1e9 runs.
_ALARM_PATHS = 512
_ALARM_ERRORS = 12.0


def conclude(
    growth: Growth, J: float, error: float, rtol: float, *, timed_out: bool, obstacle: str = ""
) -> tuple[Status, str]:
    """The status and its message. J is NaN if the run reached none."""
    if growth.stable is False:
        if growth.marginal:
            return Status.UNSTABLE, (
                "The loop is marginally stable: a mode neither grows nor decays beyond rounding "
                "error, so J is infinite; change the gain so that it damps every mode."
            )
        return Status.UNSTABLE, (
            f"The loop is unstable: it grows at a rate of about {growth.rate:.3g} per unit of "
            "time, so J is infinite; change the gain or the delays."
        )
    if math.isnan(J):
        if timed_out:
            return Status.TIME_LIMIT, "Time ran out before a first estimate; raise the time limit."
        if growth.stable:
            cause = obstacle or "no step that fits in memory is short enough; use the analysis"
            return Status.UNDECIDED, f"The loop is stable, but there is no estimate: {cause}."
        return Status.UNDECIDED, (
            "No step that fits in memory decides stability: the loop is on the edge of it, or its "
            "feedback is far faster than its longest delay; use the analysis of its roots."
        )
    reached = f"J is known to {error / abs(J) if J else error:.2g} of its value"
    if timed_out:
        return Status.TIME_LIMIT, f"Time ran out, and {reached}; raise the time limit to finish."
    if error <= rtol * abs(J):
        return Status.CONVERGED, f"{reached}, within the rtol of {rtol:g}."
    cause = obstacle or "memory or rounding error forbids a shorter step; raise rtol"
    return Status.IMPRECISE, f"{reached}, not {rtol:g}: {cause}."


def without_limits(problem: Problem) -> str:
    """What to add to the message of an engine for constant delays, all of which are linear."""
    return " These figures leave out the saturation at u_max." * (problem.u_max is not None)


def summarise(run: Findings, options: Options, engine: Engine) -> Estimate:
    figures = {} if run.samples is None else _figures(run, run.samples)
    if run.growth.stable is False:
        infinite = ("J", "ci_low", "ci_high", "J_plain", "plain_ci_low", "plain_ci_high")
        figures = dict.fromkeys(infinite, math.inf)
    J = figures.get("J", math.nan)
    error = figures.get("ci_high", math.nan) - J
    status, message = conclude(
        run.growth, J, error, options.rtol, timed_out=run.timed_out, obstacle=run.obstacle
    )
    samples = run.samples
    return Estimate(
        **figures,
        converged=status is Status.CONVERGED,
        status=status,
        message=message,
        growth_rate=run.growth.rate,
        growth_rate_error=run.growth.error + run.growth.rounding,
        step=run.step,
        paths=samples.paths if samples else 0,
        plain_paths=(run.plain or samples).paths if samples else 0,
        path_steps=samples.paths * (samples.burn_in_steps + samples.steps) if samples else 0,
        seed=options.seed,
        engine=engine,
    )


def _figures(run: Findings, samples: Samples) -> dict[str, float]:
    _require_agreement(samples)
    correction, bias = np.broadcast_to(run.correction, 3), np.broadcast_to(run.bias, 3)
    state, control, total = (mean_of(cost) for cost in (*samples.split, samples.reduced))
    J, width = total.value + correction[2], total.half_width + bias[2]
    horizon, burn_in = samples.steps * run.step, samples.burn_in_steps * run.step
    plain = run.plain or PlainAverage(
        mean_of(samples.plain), bias[2] + abs(correction[2]), samples.paths, horizon, burn_in
    )
    plain_width = plain.mean.half_width + plain.step_bias + plain.start_bias
    figures = {
        "J": J,
        "ci_low": J - width,
        "ci_high": J + width,
        "standard_error": total.standard_error,
        "step_bias": bias[2],
        "step_correction": correction[2],
        "J_plain": plain.mean.value,
        "plain_ci_low": plain.mean.value - plain_width,
        "plain_ci_high": plain.mean.value + plain_width,
        "plain_standard_error": plain.mean.standard_error,
        "plain_step_bias": plain.step_bias,
        "plain_start_bias": plain.start_bias,
        "plain_burn_in": plain.burn_in,
        "plain_time_constant": plain.time_constant,
        "plain_horizon": plain.horizon,
        "J_state": state.value + correction[0],
        "J_state_error": state.half_width + bias[0],
        "J_control": control.value + correction[1],
        "J_control_error": control.half_width + bias[1],
        "burn_in": burn_in,
        "horizon": horizon,
    }
    return {name: float(value) for name, value in figures.items()}


def _require_agreement(samples: Samples) -> None:
    """The control variate hides a fault in the normal numbers; the plain average shows it."""
    if not np.isfinite(samples.reduced).all():
        raise ComputationError("the simulated cost overflowed; rescale Bw, Q or R")
    gap, error, _ = mean_of(samples.plain - samples.reduced)
    if samples.paths >= _ALARM_PATHS and abs(gap) > _ALARM_ERRORS * error:
        raise ComputationError(
            f"the plain and the variance-reduced average differ by {gap:.3g} with a standard "
            f"error of {error:.1g}, so the paths cannot be trusted"
        )
