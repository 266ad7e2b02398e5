"""J from the loop stepped in time under white noise."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Unpack

from codesign.base import (
    DEFAULT_TIME_LIMIT,
    MAX_PATHS,
    checked_progress,
    number,
    optional_number,
    tolerance,
    whole_number,
)
from codesign.errors import ComputationError, InputError
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from simulate.common import Clock, Options, checked_engine
from simulate.ddeint import run_ddeint
from simulate.native import cost_cascade, run_native
from simulate.outcome import summarise, without_limits
from simulate.packets import run_packets
from simulate.results import Engine, EngineName, Estimate, PacketEstimate

# All are chosen.
_RTOL, _PACKET_RTOL = 1e-3, 1e-2  # by default; with packets, random draws alone narrow the interval
_IDEAL_SHARE = 0.2  # of the time limit


@takes_a_problem
def estimate_h2(
    system: Problem | System | None = None,
    /,
    *,
    rtol: float | None = None,
    engine: EngineName = "native",
    seed: int = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    step: float | None = None,
    burn_in: float | None = None,
    horizon: float | None = None,
    paths: int | None = None,
    plain_rtol: float | None = None,
    plain_work: float = 1.0,
    progress: Callable[[str], None] | None = None,
    **fields: Unpack[ProblemFields],
) -> Estimate:
    """Find J, the squared H2 norm, by stepping the true delayed loop in time under white noise.

    Runs until the 95% interval, step bias included, has a half-width of at most `rtol` times J,
    or for `time_limit` seconds. `step`, `burn_in` and `horizon` are times, in the plant's unit;
    they and `paths` are chosen unless given. `engine` is "native" or, for small loops, "ddeint".
    `progress` is called with a short line at each phase. The same seed gives the same result
    unless time ran out.

    `J` is the mean of the time-stepping scheme: the paths confirm it, and hardly move it. The
    figure that random draws make is `J_plain`. With `plain_rtol`, the native engine runs further
    paths from rest, until the half-width of `J_plain` is that share of J or a fixed amount of work
    is done. That takes up to about 10 s, and `plain_work` is a factor on it.

    With packets the result is a PacketEstimate, whose `J` comes from drawn packets and noise.
    `rtol` is then 1% by default, and 0.1% otherwise.

    An unstable loop is a result, with J = inf. Raises InputError for a bad option or a loop that
    the engine cannot take, and ComputationError if an integration fails.
    """
    clock = Clock(number("time_limit", time_limit, strict=True), checked_progress(progress))
    problem = as_problem(system, fields)
    chosen = checked_engine(engine, problem.packets)
    usual = _RTOL if problem.packets is None else _PACKET_RTOL
    options = Options(
        tolerance("rtol", usual if rtol is None else rtol),
        whole_number("seed", seed),
        optional_number("step", step, strict=True),
        optional_number("burn_in", burn_in),
        optional_number("horizon", horizon, strict=True),
        None if paths is None else whole_number("paths", paths, least=2, most=MAX_PATHS),
        None if plain_rtol is None else tolerance("plain_rtol", plain_rtol),
        number("plain_work", plain_work, strict=True),
    )
    if plain_rtol and (chosen is not Engine.NATIVE or step or burn_in or horizon or paths):
        raise InputError(
            "plain_rtol chooses its own paths on the native engine, so it cannot go with "
            "engine, step, burn_in, horizon or paths"
        )
    if problem.packets is not None:
        if step is not None:
            raise InputError(
                "a loop with packets is stepped exactly from one arrival to the next, so it takes "
                "no step; leave it out"
            )
        return _with_packets(problem, options, clock)
    cascade = cost_cascade(problem.loop)
    run = run_native if chosen is Engine.NATIVE else run_ddeint
    estimate = summarise(run(cascade, options, clock), options, chosen)
    return replace(estimate, message=estimate.message + without_limits(problem))


def _with_packets(problem: Problem, options: Options, clock: Clock) -> PacketEstimate:
    clock.report("simulating the loop without packets")
    own, brief = (
        Options(max(options.rtol / 3, _RTOL), options.seed),
        Clock(_IDEAL_SHARE * clock.limit),
    )
    J = error = math.nan
    with suppress(InputError, ComputationError):  # the other engine's limits are not this one's
        ideal = summarise(run_native(cost_cascade(problem.loop), own, brief), own, Engine.NATIVE)
        J, error = ideal.J, ideal.ci_high - ideal.J
    return replace(run_packets(problem, options, clock), J_ideal=J, J_ideal_error=error)
