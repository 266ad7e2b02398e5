"""The closed loop as a python-control system."""

from typing import Any, Unpack

import numpy as np

from codesign.analysis import PadeModel
from codesign.answers.cost import DEFAULT_ORDERS
from codesign.cases import only_of_the_ideal_loop
from codesign.errors import InputError, warn_of_input
from codesign.model import Problem, ProblemFields, System, as_problem, takes_a_problem


@takes_a_problem
def to_control(
    system: Problem | System | None = None,
    /,
    *,
    N: int = DEFAULT_ORDERS["pade"],
    **fields: Unpack[ProblemFields],
) -> Any:
    """The Pade model of order N from w to z, as a continuous-time `control.StateSpace`.

    z is Cz x + Dz u, or [Q^(1/2) x; R^(1/2) u]. The first states are the plant's. If it is stable,
    its H2 norm is the root of the Pade J. It leaves out any packets and limits, with a warning.
    """
    try:
        import control
    except ImportError:
        raise InputError(
            "to_control needs python-control; install it with `pip install control`"
        ) from None
    problem = as_problem(system, fields)
    plant, model = problem.loop.plant, PadeModel(problem.loop, N)
    if said := only_of_the_ideal_loop(problem, "this model"):
        warn_of_input(said)
    states = np.eye(plant.n, len(model.A))
    C = problem.output @ np.vstack([states, -model.C])
    return control.ss(model.A, states.T @ plant.Bw, C, 0, dt=0)
