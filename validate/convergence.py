"""The paper's J_N, and the Pade J, against the simulated and the true J as the order rises."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import TYPE_CHECKING, Unpack

import numpy as np

from codesign.analysis import extrapolated
from codesign.answers import Cost, ideal_cost
from codesign.base import (
    DEFAULT_TIME_LIMIT,
    MAX_ORDER,
    NOT_IN_JSON,
    Deadline,
    Result,
    checked_progress,
    frame_of,
    number,
)
from codesign.base import tolerance as checked_tolerance
from codesign.cases import Case
from codesign.errors import OutOfTime
from codesign.model import Plant, Problem, ProblemFields, System, as_problem, takes_a_problem
from simulate import Estimate, estimate_h2
from validate.orders import (
    DEFAULT_N,
    QUICK_MODEL,
    TOLERANCE,
    StudyOptions,
    checked_study_options,
    model_size,
    pade_orders,
    quick_orders,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# All chosen.
PLAIN_RTOL = 0.01  # the 95% half-width of the plain average, over J, at the usual work
_MOST_NARROWING = 100  # of that half-width, by more work
_TIME_CONSTANTS = 3  # that its paths should span
_FIT_ROWS = 4
_COVER = 1.1  # on a known distance, so that a bar still holds when it is printed to two digits


class RowStatus(StrEnum):
    OK = "ok"
    MODEL_UNSTABLE = "model_unstable"  # while the true loop is stable
    FALSELY_STABLE = "falsely_stable"  # while the true loop is not
    UNSTABLE = "unstable"  # like the true loop


@dataclass(frozen=True)
class ConvergenceRow:
    """One order of a model. The two errors are relative. J is infinite unless the status is ok."""

    N: int
    J: float
    error: float
    error_to_simulated: float
    status: RowStatus


@dataclass(frozen=True)
class Convergence(Result):
    """`rows` hold the paper's J_N, and `pade_rows` the Pade J. What could not be found is NaN.

    `J_true` is the frequency integral of the delayed loop. `J_simulated` is the mean of a
    time-stepping scheme, which no seed changes. `J_plain` is the bare time average over noisy
    paths from rest, run to a 95% half-width of 1% if a fixed amount of work allows.

    `order` is p in |J_N - J_true| ~ (N - 1)^-p, fitted to the last rows. `J_extrapolated` is
    Richardson's limit of the last two J_N, and `extrapolation_spread` its distance from other such
    limits. The rows can agree on a wrong limit, so `J_extrapolated_error` is the spread widened to
    hold the true J. `N_for_tolerance` is the least N whose error is within `tolerance`; if
    `N_is_predicted`, it comes from the fit and that model was not built. `N_skipped` lists the
    orders that time did not allow.
    """

    stable: bool
    rows: tuple[ConvergenceRow, ...]
    pade_rows: tuple[ConvergenceRow, ...] = field(repr=False)
    J_true: float
    J_true_error: float
    J_simulated: float
    ci_low: float
    ci_high: float
    J_plain: float
    plain_ci_low: float
    plain_ci_high: float
    order: float
    J_extrapolated: float
    J_extrapolated_error: float
    extrapolation_spread: float = field(repr=False)
    tolerance: float
    N_for_tolerance: int | None
    N_is_predicted: bool
    N_skipped: tuple[int, ...]
    message: str
    simulation: Estimate | None = field(repr=False)
    cost: Cost = field(repr=False, metadata=NOT_IN_JSON)
    problem: Problem = field(repr=False, metadata=NOT_IN_JSON)

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.rows)

    def _draw(self) -> "Figure":
        """J_N against N, with the true J and the bands of both estimates."""
        from codesign.figures import cost_against_order

        plain = (self.J_plain, self.plain_ci_low, self.plain_ci_high)
        return cost_against_order(self.to_frame(), self.J_true, (self.ci_low, self.ci_high), plain)


@takes_a_problem
def converge(
    system: Problem | System | None = None,
    /,
    *,
    N: Iterable[int] | None = None,
    tolerance: float = TOLERANCE,
    rtol: float | None = None,
    seed: int = 0,
    plain_work: float = 1.0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Convergence:
    """Compare J_N at each of `N` with the true J, the simulated J and the plain average.

    `rtol` and `seed` go to the simulation; `rtol` defaults to 1e-4 for up to 30 states, and to
    1e-3 beyond. The orders get what the simulation leaves of `time_limit`, in seconds, but a few
    quick ones are always built. An unstable loop is not simulated, and all its rows are marked.
    `plain_work` is a factor on the work that the plain average may take; 4 halves its width.
    Every figure is of `problem.ideal`, which has no packets.
    """
    problem, tolerance = as_problem(system, fields), checked_tolerance("tolerance", tolerance)
    orders, rtol = checked_study_options(problem.loop.plant, N, rtol, seed)
    options = StudyOptions(orders, rtol, seed, time_limit, tolerance, plain_work)
    return study_of(problem, Case(problem.ideal), options, checked_progress(progress))


def study_of(
    problem: Problem, ideal: Case, options: StudyOptions, report: Callable[[str], None]
) -> Convergence:
    """`converge`, from the problem's ideal case, which others may share."""
    loop, (orders, rtol, seed, time_limit, tolerance, plain_work) = ideal.loop, options
    plain_work = number("plain_work", plain_work, strict=True)
    deadline = Deadline(number("time_limit", time_limit, strict=True))
    report("the true J")
    cost, simulation = ideal_cost(ideal), None
    if cost.stable:
        simulation = estimate_h2(
            problem.ideal,
            rtol=rtol,
            plain_rtol=PLAIN_RTOL / math.sqrt(min(max(plain_work, 1.0), _MOST_NARROWING**2)),
            plain_work=plain_work,
            seed=seed,
            time_limit=time_limit,
            progress=report,
        )
    simulated = simulation.J if simulation else math.nan
    models = _Models(ideal, cost, simulated, deadline, report)
    pade_rows = tuple(models.build("pade", order) for order in pade_orders(loop.plant))
    rows: list[ConvergenceRow] = []
    quick = quick_orders(DEFAULT_N, lambda order: model_size(loop.plant, order))
    with suppress(OutOfTime):
        for place, order in enumerate(orders, start=1):
            timed = place > len(DEFAULT_N) or order > max(quick, default=0)
            rows.append(models.row(order, f", {place} of {len(orders)}", timed=timed))
    skipped = tuple(orders[len(rows) :])
    usable = [row for row in rows if row.status is RowStatus.OK]
    fitted = _fitted_order(usable, noise=10 * cost.J_error / cost.J if cost.J else 0.0)
    limit, spread = _richardson(usable, fitted)
    least_N, predicted = (
        _least_N(models.row, rows, fitted, tolerance, loop.plant) if usable else (None, False)
    )
    message = _message(cost, usable, fitted, tolerance, least_N, predicted) if rows else ""
    if skipped:
        message += (
            f" Time ran out before N = {skipped[0]}, with {len(rows)} of {len(orders)} orders "
            "done; raise the time limit or list fewer."
        )
    if simulation and simulation.converged and (slow := too_slow_for_paths(simulation)):
        message += f" {slow}"
    if problem.packets is not None:
        message += " These figures are of the ideal loop, with constant delays and no packets."
    return Convergence(
        stable=cost.stable,
        rows=tuple(rows),
        pade_rows=pade_rows,
        J_true=cost.J,
        J_true_error=cost.J_error,
        J_simulated=simulated,
        ci_low=simulation.ci_low if simulation else math.nan,
        ci_high=simulation.ci_high if simulation else math.nan,
        J_plain=simulation.J_plain if simulation else math.nan,
        plain_ci_low=simulation.plain_ci_low if simulation else math.nan,
        plain_ci_high=simulation.plain_ci_high if simulation else math.nan,
        order=fitted,
        J_extrapolated=limit,
        J_extrapolated_error=max(spread, _COVER * abs(limit - cost.J) + cost.J_error),
        extrapolation_spread=spread,
        tolerance=tolerance,
        N_for_tolerance=least_N,
        N_is_predicted=predicted,
        N_skipped=skipped,
        message=message.strip(),
        simulation=simulation,
        cost=cost,
        problem=problem,
    )


def too_slow_for_paths(estimate: Estimate) -> str:
    """A sentence if the plain average missed a mode that matters to J, and otherwise nothing."""
    if not _TIME_CONSTANTS * estimate.plain_time_constant > estimate.plain_horizon > 0:
        return ""
    return (
        f"A mode that matters to J, with a time constant of up to "
        f"{estimate.plain_time_constant:.3g}, is too slow for the plain average's paths of length "
        f"{estimate.plain_horizon:.3g}. "
        f"They may miss {estimate.plain_start_bias / estimate.J:.1%} of J, which is in its error."
    )


@dataclass
class _Models:
    """Builds the rows, each once, while time allows."""

    ideal: Case
    cost: Cost
    simulated: float
    deadline: Deadline
    report: Callable[[str], None]
    built: dict[int, ConvergenceRow] = field(default_factory=dict)
    seconds_a_cube: float = 0.0  # of the last model's size

    def row(self, N: int, place: str = "", *, timed: bool = True) -> ConvergenceRow:
        """J_N. A solve cannot be interrupted, so one that would end late raises OutOfTime."""
        if N not in self.built:
            start, cube = self.deadline.elapsed, model_size(self.ideal.loop.plant, N) ** 3
            if timed and self.seconds_a_cube * cube >= self.deadline.left:
                raise OutOfTime
            self.built[N] = self.build("chebyshev", N, place)
            # A small model's time is all overhead, and says nothing of a large one's.
            self.seconds_a_cube = (self.deadline.elapsed - start) / max(
                cube, (QUICK_MODEL / 4) ** 3
            )
        return self.built[N]

    def build(self, model: str, order: int, place: str = "") -> ConvergenceRow:
        self.report(f"the {model} model of order {order}{place}")
        J, cost = self.ideal.delay_model.finite_cost(model, order), self.cost
        if cost.stable and math.inf > J:
            errors = (_relative(J, cost.J), _relative(J, self.simulated))
            return ConvergenceRow(order, J, *errors, RowStatus.OK)
        status = RowStatus.FALSELY_STABLE if math.inf > J else RowStatus.UNSTABLE
        marked = ConvergenceRow(order, math.inf, math.nan, math.nan, status)
        return replace(marked, status=RowStatus.MODEL_UNSTABLE) if cost.stable else marked


def _relative(value: float, reference: float) -> float:
    if not math.isfinite(reference):
        return math.nan
    return (value - reference) / abs(reference) if reference else value


def _fitted_order(rows: list[ConvergenceRow], noise: float) -> float:
    clear = [row for row in rows if abs(row.error) > max(noise, 1e-13)][-_FIT_ROWS:]
    if len(clear) < 2:
        return math.nan
    degrees, errors = [row.N - 1 for row in clear], [abs(row.error) for row in clear]
    return -float(np.polyfit(np.log(degrees), np.log(errors), 1)[0])


def _richardson(rows: list[ConvergenceRow], order: float) -> tuple[float, float]:
    """The limit from the last two rows, and its spread.

    That is its distance to the limit from the rows before, or to the limit at first order,
    which a small control cost would make the true one at still larger N.
    """
    if len(rows) < 2:
        return math.nan, math.nan

    def limit(coarse: ConvergenceRow, fine: ConvergenceRow, power: int) -> float:
        return extrapolated([1.0, ((coarse.N - 1) / (fine.N - 1)) ** power], [coarse.J, fine.J])

    power = max(round(order), 1) if math.isfinite(order) else 1
    last = limit(rows[-2], rows[-1], power)
    before = limit(rows[-3], rows[-2], power) if len(rows) > 2 else rows[-1].J
    return last, max(abs(last - before), abs(last - limit(rows[-2], rows[-1], 1)))


def _least_N(
    row: Callable[[int], ConvergenceRow],
    rows: list[ConvergenceRow],
    order: float,
    tolerance: float,
    plant: Plant,
) -> tuple[int | None, bool]:
    """Search between the last row that misses the tolerance and the next, guided by the fit."""
    low = max((r.N for r in rows if not abs(r.error) <= tolerance), default=1)
    high = min((r.N for r in rows if low < r.N), default=None)
    while high is None or high > low + 1:
        if low > 1 and order > 0.3 and math.isfinite(row(low).error):
            guess = math.ceil(1 + (low - 1) * (abs(row(low).error) / tolerance) ** (1 / order))
        elif high is None:
            return None, False
        else:
            guess = (low + high) // 2
        guess = max(min(guess, high - 1) if high else guess, low + 1)
        if high is None and (model_size(plant, guess) > QUICK_MODEL or guess > MAX_ORDER):
            return guess, True
        try:
            low, high = (low, guess) if abs(row(guess).error) <= tolerance else (guess, high)
        except OutOfTime:
            return guess, True
    return high, False


def _message(
    cost: Cost,
    rows: list[ConvergenceRow],
    order: float,
    tolerance: float,
    least_N: int | None,
    predicted: bool,
) -> str:
    if not cost.stable:
        return cost.message
    if not rows:
        return "The loop is stable, but its model is unstable at every N that was tried: raise N."
    last = rows[-1]
    side = "below" if last.error < 0 else "above"
    message = f"At N = {last.N}, J_N is {100 * abs(last.error):.2g}% {side} the true J."
    if math.isfinite(order):
        message += f" The fitted order of its error is {order:.2f}."
    if least_N is not None:
        about = "about " if predicted else ""
        message += f" An error of {100 * tolerance:g}% takes N = {about}{least_N}."
    return message
