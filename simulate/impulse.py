"""J as the energy of the impulse responses: a check in the time domain, free of noise."""

import math
from typing import Unpack

from codesign.base import DEFAULT_TIME_LIMIT, number, tolerance
from codesign.errors import InputError
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem
from simulate.common import Clock, checked_engine
from simulate.ddeint import OBSTACLE, refine_pulses
from simulate.native import cost_cascade, refine
from simulate.outcome import conclude, without_limits
from simulate.results import Engine, EngineName, ImpulseEnergy, Status


@takes_a_problem
def impulse_energy(
    system: Problem | System | None = None,
    /,
    *,
    rtol: float = 1e-4,
    engine: EngineName = "native",
    time_limit: float = DEFAULT_TIME_LIMIT,
    **fields: Unpack[ProblemFields],
) -> ImpulseEnergy:
    """Integrate the cost over the responses to an impulse in each column of Bw.

    The step halves until the error bound is at most `rtol` times J, or for `time_limit` seconds.
    An unstable loop is a result, with J = inf. Raises as `estimate_h2` does, and refuses a
    problem with packets; pass `problem.ideal` for the loop without them.
    """
    clock = Clock(number("time_limit", time_limit, strict=True))
    chosen, rtol = checked_engine(engine), tolerance("rtol", rtol)
    problem = as_problem(system, fields)
    if problem.packets is not None:
        raise InputError(
            "impulse responses give the J of a loop with constant delays only, and this one has "
            "packets: simulate it under noise, or leave out [packets]"
        )
    cascade = cost_cascade(problem.loop)
    native = chosen is Engine.NATIVE
    found = refine(cascade, rtol, clock) if native else refine_pulses(cascade, rtol, clock)
    J_state = J_control = J = error = math.nan
    if found.growth.stable is False:
        J = math.inf
    elif found.limit is not None:
        J_state, J_control, J = found.limit.costs.tolist()
        error = float(found.limit.errors[-1])
    status, message = conclude(
        found.growth, J, error, rtol, timed_out=found.timed_out, obstacle="" if native else OBSTACLE
    )
    message += without_limits(problem)
    return ImpulseEnergy(
        J=J,
        J_error=error,
        J_state=J_state,
        J_control=J_control,
        converged=status is Status.CONVERGED,
        status=status,
        message=message,
        growth_rate=found.growth.rate,
        step=found.step,
        engine=chosen,
    )
