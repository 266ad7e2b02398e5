"""`verify`: every check on one controller, and a verdict."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

from codesign.analysis import period_for_rise
from codesign.answers import Cost, Margins, margins_of
from codesign.base import (
    DEFAULT_TIME_LIMIT,
    NOT_IN_JSON,
    Result,
    blas_threads_for,
    cached_property,
    checked_progress,
    frame_of,
    meanwhile,
    number,
)
from codesign.cases import STABILITY, CaseTable, Finding
from codesign.errors import ComputationError, InputError, warn_of_input
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from simulate import Engine, Estimate, ImpulseEnergy, Response, estimate_h2, impulse_energy
from validate.checks import (
    PACKET_RTOL,
    Cautions,
    Check,
    OverPackets,
    Simulation,
    cautions_about,
    convergence_check,
    ideal_checks,
    network_checks,
    packet_simulation_check,
    plain_average_check,
    requirement_checks,
    runaway_responses,
    simulation_check,
    stability_check,
)
from validate.convergence import Convergence, study_of
from validate.orders import StudyOptions, checked_study_options
from validate.verdict import Verdict, worst

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The widest 95% intervals that can pass, as shares of J (chosen).
_DEFAULT_AGREEMENT = 1e-3
_LOOSEST_AGREEMENT = 1e-2
_DDEINT_AGREEMENT = 5e-2
_LARGE_NETWORK = 1000  # chosen: n + 2m, from which the default time limit grows as the work does
_MOST_TIME_LIMITS = 30  # chosen: an hour
_RISE = 0.1  # of J, for `slowest_period`


@dataclass(frozen=True)
class Verification(Result):
    """The verdict is the worst of the binding checks'. S is the bill, and NaN without prices.

    `cautions` are what a reviewer would object to. They leave the verdict alone. `unexamined`
    holds the id of each that the time limit came before.

    With packets, `stable`, J and `margins` are the sampled loop's, `packets` has its figures at
    each point, and `abscissa` and `convergence` are the ideal loop's. A discrete controller has no
    ideal loop, and so no `convergence`. Without packets, sampling at `slowest_period` would raise J
    by 10%; that is NaN where it is not cheap to find. `responses` has a row for each scenario, at
    each point where the loop is stable.
    """

    verdict: Verdict
    summary: str
    checks: tuple[Check, ...] = field(repr=False)
    stable: bool
    J: float
    J_error: float
    h2_norm: float
    abscissa: float
    S: float
    seed: int
    margins: Margins = field(repr=False)
    convergence: Convergence | None = field(repr=False)
    problem: Problem = field(repr=False, metadata=NOT_IN_JSON)
    cautions: tuple[str, ...] = ()
    J_ideal: float | None = None
    packets: tuple[OverPackets, ...] = field(default=(), repr=False)
    slowest_period: float = math.nan
    unexamined: tuple[str, ...] = ()
    responses: tuple[Response, ...] = field(default=(), repr=False)
    table: CaseTable | None = field(default=None, repr=False, compare=False, metadata=NOT_IN_JSON)

    @cached_property
    def standing(self) -> tuple[Finding, ...]:
        """Each requirement and caution that was examined, at the point where it is worst."""
        if self.table is None or not self.stable:
            return ()
        limits = [*self.table.required, *self.table.advised]
        worst = (
            self.table.worst(criterion, limit)
            for criterion, limit in limits
            if criterion is not STABILITY and criterion.id not in self.unexamined
        )
        return tuple(filter(None, worst))

    def to_frame(self) -> "pd.DataFrame":
        return frame_of(self.checks)

    def _draw(self) -> "Figure":
        """J_N against N or, if the loop is not stable, its roots.

        A discrete controller has neither, and shows its margins.
        """
        if (study := self.convergence) is None:
            return self.margins.plot()
        return study.plot() if study.stable else study.cost.plot()


@takes_a_problem
def verify(
    system: Problem | System | None = None,
    /,
    *,
    N: Iterable[int] | None = None,
    rtol: float | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    cross_check: bool = False,
    plain_work: float = 1.0,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Verification:
    """Check stability, the bill, the simulated against the true J, J_N, and the requirements.

    The simulation passes only if its 95% interval is within `rtol` of J: 0.1% by default, and
    never more than 1%. The plain average over noisy paths does a fixed amount of work, and
    `plain_work` is a factor on that.
    `cross_check` adds the impulse energy, and the slower ddeint engine.
    Packets add mean-square stability and their own simulation, by default to 1%.
    `time_limit` is in seconds, for each simulation and for the search for cautions. It is 120
    by default, and more for a network of over a thousand states and delay lines.
    """
    problem, report = as_problem(system, fields), checked_progress(progress)
    plant = problem.open_loop.plant
    if time_limit is None:
        size = (plant.n + 2 * plant.m) / _LARGE_NETWORK
        time_limit = DEFAULT_TIME_LIMIT * min(max(size**3, 1.0), _MOST_TIME_LIMITS)
    options = StudyOptions(*checked_study_options(plant, N, rtol, seed), seed, time_limit)
    options = options._replace(plain_work=number("plain_work", plain_work, strict=True))
    number("time_limit", time_limit, strict=True)
    witness = Simulation(
        min(rtol or PACKET_RTOL, PACKET_RTOL),
        seed,
        time_limit,
        report,
        series=True,
        plain_work=plain_work,
    )
    table = CaseTable(problem, witness=witness)
    nominal, ideal = table.nominal, table.nominal.ideal
    if ideal is None and cross_check:
        warn_of_input("the cross-check is of the ideal loop, and a discrete controller has none")
    report("the roots")
    with blas_threads_for(plant.n):
        stability = stability_check(table)
        # A witness reports its progress and answers Ctrl-C, so it stays on this thread.
        simulated = any(case.simulated for case in table.cases.values()) or problem.scenarios
        stable = (case for case in table.cases.values() if problem.scenarios and case.stable)
        responses = tuple(row for case in stable for row in witness.responses(case))

    def robustness() -> tuple[Margins, list[Check], Cautions]:
        room, required, cautions = margins_of(nominal), list[Check](), Cautions()
        if nominal.stable:
            required += requirement_checks(table)
            cautions = cautions_about(table, time_limit, [stability, *required])
        if N is None and ideal and ideal.stable:
            for order in reversed(options.orders):  # the study begins at the other end
                ideal.delay_model.finite_cost("chebyshev", order)
        return room, required, cautions

    with meanwhile(robustness, 0 if simulated else plant.n) as reviewed:
        study = None if ideal is None else study_of(problem, ideal, options, report)
        packets = tuple(
            OverPackets.of(case, witness) for case in table.cases.values() if case.sampled
        )
        report("the margins, the outages and the cautions")
        room, required, cautions = reviewed()
    agreement = [] if study is None else list(_agreement_checks(study, rtol))
    if cross_check and study is not None and study.stable:
        agreement += _cross_checks(problem.ideal, study.cost, seed, time_limit, report)
    checks = [stability, *network_checks(problem)]
    checks += [packet_simulation_check(each, witness.rtol) for each in packets[:1] if each.stable]
    if table.ideal is table:
        checks += [*agreement, *required]
    else:
        checks += [*required, *(ideal_checks(table.ideal, agreement) if table.ideal else ())]
    binding = [check for check in checks if check.binding]
    verdict, J = worst(check.verdict for check in binding), nominal.cost
    slowest = math.nan if packets else period_for_rise(problem, J.value, _RISE)
    result = Verification(
        verdict=verdict,
        summary="",
        checks=tuple(checks),
        stable=bool(nominal.stable),
        J=J.value,
        J_error=J.error,
        h2_norm=math.sqrt(max(J.value, 0.0)),
        abscissa=(ideal or nominal).stability.value,
        S=problem.bill,
        seed=seed,
        margins=room,
        convergence=study,
        problem=problem,
        cautions=(*cautions.sentences, *runaway_responses(responses)),
        J_ideal=study.J_true if packets and study is not None else None,
        packets=packets,
        slowest_period=slowest,
        unexamined=cautions.unexamined,
        responses=responses,
        table=table,
    )
    return replace(result, summary=_packet_summary(result) if packets else _summary(result))


def _agreement_checks(study: Convergence, rtol: float | None) -> Iterator[Check]:
    if study.simulation is not None:
        agreement = _DEFAULT_AGREEMENT if rtol is None else min(rtol, _LOOSEST_AGREEMENT)
        yield simulation_check("simulated J", study.simulation, study.cost, agreement)
        yield plain_average_check(study.simulation, study.cost)
        yield convergence_check(study)


def _cross_checks(
    problem: Problem, cost: Cost, seed: int, time_limit: float, report: Callable[[str], None]
) -> Iterator[Check]:
    def energy(rtol: float, engine: Engine) -> ImpulseEnergy:
        return impulse_energy(problem, rtol=rtol, engine=engine, time_limit=time_limit)

    def noise(rtol: float, engine: Engine) -> Estimate:
        return estimate_h2(problem, rtol=rtol, engine=engine, seed=seed, time_limit=time_limit)

    for name, run, engine, rtol in (
        ("impulse energy", energy, Engine.NATIVE, _DEFAULT_AGREEMENT),
        ("ddeint impulse energy", energy, Engine.DDEINT, _LOOSEST_AGREEMENT),
        ("ddeint simulated J", noise, Engine.DDEINT, _DDEINT_AGREEMENT),
    ):
        report(f"the {name}")
        try:
            yield simulation_check(name, run(rtol, engine), cost, rtol)
        except (InputError, ComputationError) as error:
            advice = f"It could not be run: {error}."
            yield Check(
                name, math.nan, math.nan, cost.J, rtol * cost.J, Verdict.INCONCLUSIVE, advice
            )


def _summary(result: Verification) -> str:
    room, J = result.margins, result.J
    if not math.isfinite(J):
        study = result.convergence
        return (
            study.cost.message if result.stable and study is not None else result.checks[0].advice
        )
    if result.verdict is not Verdict.PASS:
        return f"The loop is stable with J = {J:.6g}, but {_trouble(result)}"
    sentences = [f"The loop is stable, and simulation confirms its cost J = {J:.6g}."]
    if room.scale_checked_to == room.scale_high < math.inf:
        sentences.append(
            f"It stays stable until both delays grow by a factor of {room.scale_high:.4g}."
        )
    if result.slowest_period == math.inf:
        sentences.append(f"No period of sampling would raise J by {_RISE:.0%}.")
    elif result.slowest_period > 0:
        period = result.slowest_period
        sentences.append(f"Sampling with a period of {period:.3g} would raise J by {_RISE:.0%}.")
    if result.problem.points:
        sentences.append(
            "Those are the nominal figures, and it is stable at every operating point."
        )
    return " ".join(sentences)


def _trouble(result: Verification) -> str:
    worst_checks = [row for row in result.checks if row.binding and row.verdict is result.verdict]
    names = ", ".join(check.name for check in worst_checks)
    outcome = "failed" if result.verdict is Verdict.FAIL else "could not be settled"
    subject = "this check" if len(worst_checks) == 1 else "these checks"
    return f"{subject} {outcome}: {names}. {worst_checks[0].advice}"


def _packet_summary(result: Verification) -> str:
    figures, room, without = result.packets[0], result.margins, ""
    if result.J_ideal is not None:
        without = (
            f"J = {result.J_ideal:.6g}" if room.ideal and room.ideal.stable else "it is not stable"
        )
    if not figures.stable:
        sentences = (
            result.checks[0].advice,
            without and f"Without packets {without}.",
            room.of_packets,
        )
        return " ".join(filter(None, sentences))
    cost = f"J = {figures.J:.6g}" if figures.exact else f"a simulated J = {figures.J:.4g}"
    opening = f"Over its packets the loop is stable with {cost}"
    opening += without and f" (without them, {without})"
    if result.verdict is not Verdict.PASS:
        return f"{opening}, but {_trouble(result)}"
    bears = f"bears {_times(room.gain_high)} its gain and {_times(room.scale_high)} its delays"
    if room.left_out:
        bears = f"Its margins are a stand-in's, which {bears}. " * room.stable + room.left_out
    else:
        bears = f"It {bears}. {room.of_packets}" if room.stable else "Its margins were not found."
    if not figures.exact:
        return f"{opening}. {figures.message} {bears}"
    confirmed = figures.simulation is not None and figures.simulation.converged
    witness = "and simulation confirms it" if confirmed else "which simulation cannot confirm"
    return f"{opening}, {witness}. {bears}"


def _times(factor: float) -> str:
    return f"{factor:.4g} times" if factor < math.inf else "any rise of"
