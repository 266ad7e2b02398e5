"""The controllers that a comparison builds on the first problem's plant."""

import warnings
from typing import Any

import numpy as np

from codesign.base import Matrix
from codesign.errors import ComputationError, InputError, InputWarning, warn_of_input
from codesign.model import KEYS, Controller, Problem, varied
from codesign.synthesis import lqr

_SIZED_BY_CONTROLLER = {"signal", "controller state"}


def open_loop(problem: Problem) -> Problem:
    static = _static(problem)
    delays = {} if static.tau_d is not None else {"tau_d": 0.0, "tau_o": 0.0}
    return varied(static, {"K": np.zeros(static.network.local.shape), **delays})


def local(problem: Problem) -> tuple[Problem, Controller | None]:
    """A dynamic controller is split among the nodes, which no K of a problem can state."""
    if problem.K is None:
        raise InputError("local is the first file's controller without its SDN links: give its K")
    rest = problem.controller._replace(K=problem.controller.K * problem.network.local)
    return (problem, rest) if problem.dynamic else (varied(problem, {"K": rest.K}), None)


def delay_free_optimum(problem: Problem) -> Problem:
    """The LQR gain, at the problem's delays. It reads every state, measured or not."""
    if problem.tau_d is None:
        raise InputError("lqr runs at the first file's delays: give tau_d and tau_o")
    static = _static(problem)
    if np.linalg.matrix_rank(static.open_loop.C) < static.open_loop.plant.n:
        static = _on_every_state(static)
    if np.linalg.matrix_rank(static.plant.R, tol=0.0) < static.plant.m:
        raise ComputationError("There is no LQR gain, since some input costs nothing.")
    if (solution := lqr(static.open_loop)) is None:
        raise ComputationError("The Riccati equation of the LQR gain has no stabilising solution.")
    return varied(static, {"K": solution[0] @ _left_inverse(static.open_loop.C)})


def _static(problem: Problem) -> Problem:
    """Without its controller, and all that only a controller with dynamics has."""
    dropped: dict[str, Any] = {
        name: None for name, key in KEYS.items() if _SIZED_BY_CONTROLLER & set(key.shape)
    }
    given = problem.fields()
    dropped |= dict.fromkeys(("filters", "J", "sample_time", "discretise"))
    if "sample_time" in given:  # which may have been the only word of the period
        dropped["period"] = given.get("period", given["sample_time"])
    if given.get("on_loss") == "predict":
        dropped["on_loss"] = "hold"
    return problem.replace(**dropped)


def _on_every_state(problem: Problem) -> Problem:
    changes: dict[str, Any] = {
        name: None
        for name, key in KEYS.items()
        if key.section == "measurements" or "measurement" in key.shape
    }
    nodes, said = problem.network.nodes, "lqr reads every state, though not all are measured"
    state_node = problem.network.state_node or [nodes[0]] * problem.plant.n
    if problem.network.state_node is None and len(nodes) > 1:
        state_node = ["every state"] * problem.plant.n
        changes |= dict.fromkeys(("lan_price", "sdn_price", "budget", "extra_delay"))
        changes |= dict.fromkeys(("forbidden_links", "required_links"))
        said += "; with no state_node, each comes over an SDN link"
    points = [
        {key: value for key, value in own.items() if key not in ("C", "state_node")}
        for own, point in zip(problem.fields().get("points", ()), problem.points, strict=True)
        if point.plant.n == problem.plant.n
    ]
    if len(points) < len(problem.points):
        said += "; it is not judged at the points that have other states"
    scenarios = [{"watch": problem.C} | own for own in problem.fields().get("scenarios", ())]
    changes["scenarios"] = [own for own in scenarios if "reference" not in own]
    if len(changes["scenarios"]) < len(scenarios):
        said += "; it has no measurement to take a reference from, so such scenarios are left out"
    warn_of_input(said)
    changes |= {"state_node": state_node, "input_node": problem.network.input_node}
    changes |= {"points": [own | {"A": own.get("A", problem.A)} for own in points]}
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return problem.replace(**changes)


def _left_inverse(C: Matrix) -> Matrix:
    """Where the states themselves are among the signals, it reads just those."""
    identity = np.eye(C.shape[1])
    is_state = np.all(identity[:, None] == C, axis=2) if len(C) > C.shape[1] else None
    if is_state is not None and is_state.any(axis=1).all():
        return np.asarray(np.eye(len(C))[is_state.argmax(axis=1)])
    return np.asarray(np.linalg.inv(C) if len(C) == C.shape[1] else np.linalg.pinv(C))
