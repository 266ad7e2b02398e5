"""The public face of the cost analysis: `h2_cost` and `h2_gradient`."""

import math
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Literal, Unpack

import numpy as np

from codesign.analysis import (
    DEFAULT_RTOL,
    ChebyshevModel,
    PadeModel,
    TrueCost,
    finite_model,
    true_cost,
)
from codesign.answers.roots import CharacteristicRoot, describe_spectrum
from codesign.base import Matrix, Result, blas_threads_for, read_only, tolerance
from codesign.cases import (
    ONLY_SIMULATION,
    RUNAWAY,
    Case,
    idle_channels,
    leaves_out,
    only_of_the_ideal_loop,
    sentence,
)
from codesign.errors import InputError, warn_of_input
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FiniteModelName = Literal["chebyshev", "pade"]
ModelName = Literal["true"] | FiniteModelName
DEFAULT_ORDERS = {"chebyshev": 10, "pade": 8}


class CostStatus(StrEnum):
    CONVERGED = "converged"
    TOLERANCE_NOT_MET = "tolerance_not_met"
    MODEL = "model"  # the J of a finite model, as was asked for
    MODEL_UNSTABLE = "model_unstable"
    NEAREST_MODEL = "nearest_model"  # stable without what only simulation can answer for
    MARGINAL = "marginal"
    UNSTABLE = "unstable"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Cost(Result):
    """J = E[z'z], the square of `h2_norm`. Both are infinite unless the loop is stable.

    `stable`, `abscissa` and `roots` describe the true loop, whichever model gave J, and `J_error`
    estimates the distance from J to the true J. With packets, `stable` means in mean square and J
    is the sampled loop's, while `J_ideal`, `abscissa` and `roots` are those of constant delays.
    A discrete controller has no such loop: no roots are listed, and `abscissa` is the growth rate
    of the root mean square. If `left_out` is not empty, it says what the `model` lacks.
    """

    stable: bool
    abscissa: float
    abscissa_error: float
    J: float
    h2_norm: float
    J_error: float
    model: str
    order: int | None
    status: CostStatus
    message: str
    roots: tuple[CharacteristicRoot, ...] = field(repr=False)
    certificate: str = field(repr=False)
    J_ideal: float | None = None
    left_out: str = ""

    def _draw(self) -> "Figure":
        """The rightmost roots in the complex plane."""
        from codesign.figures import roots_in_the_plane

        return roots_in_the_plane(self.roots, self.stable)


def ideal_cost(case: Case) -> Cost:
    """What `h2_cost` gives without packets."""
    with blas_threads_for(case.size):
        return _cost(case.problem.ideal, case.delay_model.true_cost(), None, "true", None)


def _checked_order(model: str, order: int | None) -> int:
    if model not in DEFAULT_ORDERS:
        raise InputError(f"model must be 'true', 'chebyshev' or 'pade', found {model!r}")
    return DEFAULT_ORDERS[model] if order is None else order


@takes_a_problem
def h2_cost(
    system: Problem | System | None = None,
    /,
    *,
    model: ModelName = "true",
    N: int | None = None,
    rtol: float = DEFAULT_RTOL,
    **fields: Unpack[ProblemFields],
) -> Cost:
    """Decide whether the true delayed loop is stable and, if so, give its cost J.

    `model` is "true" (to the relative tolerance `rtol`), "chebyshev" (the paper's J_N on `N`
    points) or "pade" (a cascade of order `N`). An unstable loop is an answer, not an error.
    The two finite models are of the ideal loop, and leave out any packets.
    """
    problem, rtol = as_problem(system, fields), tolerance("rtol", rtol)
    if model == "true" and N is not None:
        raise InputError("N is the order of the chebyshev or pade model; the true J has none")
    order = None if model == "true" else _checked_order(model, N)
    case = Case(problem)
    finite = None if order is None else finite_model(case.loop, model, order)
    with blas_threads_for(case.size):
        if case.ideal is None:
            return _running_cost(case, None, rtol)
        ideal = _cost(problem, case.delay_model.true_cost(rtol), finite, model, order, rtol)
        if finite is None and (case.sampled or case.limited):
            return _running_cost(case, ideal, rtol)
    if not (left_out := sentence(only_of_the_ideal_loop(problem, f"the {model} model"))):
        return ideal
    return replace(ideal, J_ideal=ideal.J, left_out=left_out, message=f"{left_out} {ideal.message}")


def stability_in_words(case: Case) -> str:
    """What analysis says of a loop over packets, or behind limits."""
    if case.runaway:
        return f"The loop is not stable, so J is infinite: {RUNAWAY.format(case.runaway)}."
    if not case.sampled:
        return f"{leaves_out(case.model.left_out)} These are that model's figures."
    finding = {
        True: "is stable in mean square",
        False: "is not stable in mean square, so J is infinite",
        None: "could be shown neither stable nor unstable in mean square",
    }[case.model.stable]
    if stand_in := leaves_out(case.model.left_out):
        return f"{ONLY_SIMULATION} {stand_in} That model {finding}."
    advice = " Only simulation can answer for these packets." * (case.model.stable is None)
    faults = () if case.ideal else case.problem.open_loop.faults  # else the ideal loop tells them
    return " ".join([f"Over its packets the loop {finding}.{advice}", *faults])


def _running_cost(case: Case, ideal: Cost | None, rtol: float) -> Cost:
    cost, left_out = case.cost_to(rtol), "" if case.runaway else leaves_out(case.model.left_out)
    idle = idle_channels(case.sampled_loop) if case.sampled else []
    message = " ".join([stability_in_words(case), *idle])
    J, error = cost.value, cost.error
    if not case.stable:
        status = CostStatus.UNDECIDED if case.stable is None else CostStatus.UNSTABLE
        left_out = left_out or message * (case.stable is None)
    elif left_out:
        status, error = CostStatus.NEAREST_MODEL, math.inf
    elif error <= rtol * abs(J):
        status = CostStatus.CONVERGED
    else:
        status = CostStatus.TOLERANCE_NOT_MET
        message += f" J could only be found to within {error:.1e}, not to the tolerance asked."
    if ideal is None:
        abscissa, abscissa_error = case.stability.value, case.stability.error
    else:
        abscissa, abscissa_error = ideal.abscissa, ideal.abscissa_error
        without = "constant delays and no packets" if case.sampled else "no limits"
        message += f" With {without}: {ideal.message}"
    return Cost(
        stable=bool(case.stable),
        abscissa=abscissa,
        abscissa_error=abscissa_error,
        J=J,
        h2_norm=math.sqrt(max(J, 0.0)),
        J_error=error,
        model="nearest" if left_out else "true",
        order=None,
        status=status,
        message=message,
        roots=() if ideal is None else ideal.roots,
        certificate="" if ideal is None else ideal.certificate,
        J_ideal=None if ideal is None else ideal.J,
        left_out=left_out,
    )


def _cost(
    problem: Problem,
    truth: TrueCost,
    finite: ChebyshevModel | PadeModel | None,
    model: str,
    order: int | None,
    rtol: float = DEFAULT_RTOL,
) -> Cost:
    roots = describe_spectrum(problem, truth.spectrum)
    J, error, message = truth.J, truth.J_error, roots.message
    if not truth.stable:
        status = CostStatus(roots.status.value)
    elif finite is None:
        status = CostStatus.CONVERGED if error <= rtol * abs(J) else CostStatus.TOLERANCE_NOT_MET
        if math.isnan(J):
            message += " But J is too sensitive to rounding for any digit of it to be found."
        elif status is CostStatus.TOLERANCE_NOT_MET:
            message += f" J could only be found to within {error:.1e}, not to the tolerance asked."
    elif finite.stable:
        status, J = CostStatus.MODEL, finite.refined_cost()[0]
        error += abs(J - truth.J) if error < math.inf else 0.0
    else:
        status, J, error = CostStatus.MODEL_UNSTABLE, math.inf, math.inf
        message += f" But its {model} model of order {order} is not, and has no J: raise N."
    return Cost(
        stable=truth.stable,
        abscissa=truth.abscissa,
        abscissa_error=roots.abscissa_error,
        J=J,
        h2_norm=math.sqrt(max(J, 0.0)),
        J_error=error,
        model=model,
        order=order,
        status=status,
        message=message,
        roots=roots.roots,
        certificate=roots.certificate,
    )


@dataclass(frozen=True, eq=False)
class Gradient(Result):
    """A finite model's J, its distance from the true J, and its derivatives.

    `by_tau_d` holds tau_c and `by_tau_c` holds tau_d. `by_tau_o` and `by_c` are the paper's
    pair: each holds the other, with c = tau_d / tau_o. One that the model lacks at a delay of 0
    is NaN. With free modes, `by_K` holds for the changes that leave them unseen.
    """

    J: float
    J_error: float
    by_K: Matrix
    by_tau_d: float
    by_tau_c: float
    by_tau_o: float
    by_c: float

    def _draw(self) -> "Figure":
        """The derivative of J in each entry of K."""
        from codesign.figures import entries

        return entries("derivative of J", self.by_K)


@takes_a_problem
def h2_gradient(
    system: Problem | System | None = None,
    /,
    *,
    model: FiniteModelName = "pade",
    N: int | None = None,
    **fields: Unpack[ProblemFields],
) -> Gradient:
    """The derivatives of the "chebyshev" (Theorem 1) or "pade" model's J in K and the delays.

    They are the ideal loop's, with no packets. Raises InputError unless both the true loop and the
    model are stable.
    """
    problem = as_problem(system, fields)
    if model not in DEFAULT_ORDERS:
        raise InputError(f"model must be 'chebyshev' or 'pade' for a gradient, found {model!r}")
    order, controller, open_loop = _checked_order(model, N), problem.controller, problem.open_loop
    taps = open_loop.taps(np.ones(controller.K.shape, dtype=bool))
    loop = open_loop.close(controller, taps)
    finite = finite_model(loop, model, order)
    cost = _cost(problem, true_cost(problem.loop), finite, model, order)
    if cost.status is not CostStatus.MODEL:
        raise InputError(f"J has no gradient here. {cost.message}")
    if said := only_of_the_ideal_loop(problem, "this gradient"):
        warn_of_input(said)
    by_rows, by_tau_d, by_tau_c = finite.gradient()
    assert problem.K is not None  # the columns after K's own deliver a dynamic controller
    by_K = taps.gathered(open_loop.on_signals(by_rows))[:, : problem.K.shape[1]]
    c = loop.tau_d / loop.tau_o if loop.tau_o else math.nan
    by_tau_o, by_c = c * by_tau_d + (1 - c) * by_tau_c, loop.tau_o * (by_tau_d - by_tau_c)
    return Gradient(cost.J, cost.J_error, read_only(by_K), by_tau_d, by_tau_c, by_tau_o, by_c)
