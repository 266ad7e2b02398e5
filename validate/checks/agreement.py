"""The checks that independent ways to J agree."""

import math

from codesign.answers import Cost
from simulate import Engine, Estimate, ImpulseEnergy, Status
from validate.checks.row import Check
from validate.convergence import PLAIN_RTOL, Convergence, too_slow_for_paths
from validate.verdict import Verdict

# All chosen.
_FALSE_ALARMS = 1e-4  # the chance that noise alone fails one statistical check
_BIAS_SAFETY = 2.0  # on the step's bias bound, which is itself an estimate
_ROUNDING = 1e-9  # of J: two exact methods differ by less
_EXTRAPOLATION_TOLERANCE = 1e-2
_PLAIN_AGREEMENT = 2e-2  # the widest 95% half-width of the plain average that binds, over J
_MORE_WORK = "Ask for more with --plain-work, and if need be a longer time limit."

DISAGREEMENT = (
    "Two independent methods disagree, so trust neither number. Repeat with another seed; "
    "if they still disagree, report it with the problem file."
)


def _band(standard_error: float, paths: int, step_bias: float) -> float:
    """The half-width that chance exceeds once in 10,000 runs, with the step's bias."""
    from scipy.special import stdtrit

    quantile = float(stdtrit(max(paths - 1, 1), 1 - _FALSE_ALARMS / 2))
    return quantile * standard_error + _BIAS_SAFETY * step_bias


def simulation_band(estimate: Estimate) -> float:
    return _band(estimate.standard_error, estimate.paths, estimate.step_bias)


def plain_average_check(estimate: Estimate, cost: Cost) -> Check:
    """The bare time average against the true J. It binds only once it is narrow enough."""
    value, half_width = estimate.J_plain, (estimate.plain_ci_high - estimate.plain_ci_low) / 2
    band = _band(estimate.plain_standard_error, estimate.plain_paths, estimate.plain_step_bias)
    band += estimate.plain_start_bias + cost.J_error + _ROUNDING * cost.J
    tolerance = _PLAIN_AGREEMENT * max(cost.J, value if math.isfinite(value) else 0.0)
    narrow, verdict = half_width <= tolerance, Verdict.PASS
    width = f"{half_width / cost.J:.1%}" if half_width < cost.J else "no useful width"
    reached = f"From rest, {estimate.plain_paths:,} paths reached {width} at 95%"
    slow = too_slow_for_paths(estimate)
    if not narrow:
        verdict = Verdict.INCONCLUSIVE
        remedy = _MORE_WORK if estimate.converged else estimate.message
        advice = (
            f"{reached}, not {_PLAIN_AGREEMENT:.0%}, so this leaves the verdict alone. "
            + f"{slow} {remedy}".lstrip()
        )
    elif abs(value - cost.J) > band:
        verdict, advice = Verdict.FAIL, DISAGREEMENT
    else:
        advice = f"{reached}. {slow}".rstrip() if slow or half_width > PLAIN_RTOL * cost.J else ""
    figures = value, band, cost.J, tolerance
    return Check("plain average", *figures, verdict, advice, narrow, id="plain_average")


def simulation_check(name: str, result: Estimate | ImpulseEnergy, cost: Cost, rtol: float) -> Check:
    """A time-domain J against the true J. Only an interval as narrow as `rtol` can pass."""
    if isinstance(result, Estimate):
        band, half_width = simulation_band(result), (result.ci_high - result.ci_low) / 2
    else:
        band, half_width = _BIAS_SAFETY * result.J_error, result.J_error
    band += cost.J_error + _ROUNDING * cost.J
    tolerance = rtol * max(cost.J, result.J if math.isfinite(result.J) else 0.0)
    verdict, advice = Verdict.PASS, ""
    if result.status is Status.UNSTABLE:
        verdict, advice = Verdict.FAIL, f"The simulation grows without limit. {DISAGREEMENT}"
    elif abs(result.J - cost.J) > band:
        verdict, advice = Verdict.FAIL, DISAGREEMENT
    elif not half_width <= tolerance:
        remedy = "Lower rtol." if result.converged else result.message
        verdict, advice = Verdict.INCONCLUSIVE, f"The interval is too wide to confirm J. {remedy}"
    elif not cost.J_error <= tolerance:
        verdict, advice = Verdict.INCONCLUSIVE, cost.message
    method = "simulated_J" if isinstance(result, Estimate) else "impulse_energy"
    id = f"ddeint_{method}" if result.engine is Engine.DDEINT else method
    return Check(name, result.J, band, cost.J, tolerance, verdict, advice, id=id)


def convergence_check(study: Convergence) -> Check:
    """The limit of J_N against both the true and the simulated J.

    It never fails: where the paper's model converges too slowly, that says nothing of the design.
    """
    tolerance = _EXTRAPOLATION_TOLERANCE * study.J_true
    limit, error = study.J_extrapolated, study.J_extrapolated_error
    gap = abs(limit - study.J_true)
    if math.isfinite(study.J_simulated):
        gap = max(gap, study.ci_low - limit, limit - study.ci_high)
    settled = gap <= tolerance and study.extrapolation_spread <= tolerance
    return Check(
        "J_N converges",
        limit,
        error,
        study.J_true,
        tolerance,
        Verdict.PASS if settled else Verdict.INCONCLUSIVE,
        "" if settled else "J_N has not settled at these orders: give three or more larger N.",
        id="J_N",
    )
