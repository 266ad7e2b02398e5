"""What the plant must satisfy before any design, and the delay-free optimum that none can beat."""

import math
from dataclasses import replace

import numpy as np
import scipy.linalg

from codesign.analysis import without_unread_drift
from codesign.base import EPS, Indices, Matrix
from codesign.errors import InputError, NoDesignError
from codesign.model import Controller, OpenLoop, Plant, Problem, count_links
from codesign.synthesis.front import fixed_delays
from codesign.synthesis.units import input_units, state_units

_RANK_TOLERANCE = 1e-12  # chosen: a few thousand roundings


def check_solvable(problem: Problem) -> None:
    """Raise InputError for what no method takes, and NoDesignError for a mode out of reach."""
    if problem.dynamic:
        raise InputError(
            "a dynamic controller can be verified but not designed: leave out Ak, Bk and Ck, and "
            "give the gain dynamics to use with filters in [measurements]"
        )
    _check_demands(problem)
    for each in (problem, *problem.points):
        each.require_not_instant()
        try:
            _check_plant(each)
        except NoDesignError as error:
            if each is problem:
                raise
            raise NoDesignError(f"At the point {each.name!r}: {error}") from None


def _check_demands(problem: Problem) -> None:
    """Refuse requirements that contradict each other, or the fixed delays."""
    network, wanted = problem.network, problem.requirements
    low, high = wanted.gain_bounds(network.local.shape)
    for clash, words in (
        (network.links((low > 0) | (high < 0)) & ~wanted.allowed(network), "forbidden, but "),
        (wanted.required(network) & ~network.links((low < 0) | (high > 0)), "required, but "),
    ):
        for target, source in np.argwhere(clash):
            raise InputError(
                f"the link from {network.nodes[source]!r} to {network.nodes[target]!r} is {words}"
                "K_min and K_max say otherwise"
            )
    delays, counts = fixed_delays(problem), count_links(wanted.allowed(network))
    if not delays and problem.packets and problem.packets.wait is not None:
        raise InputError(
            'a given wait hides the delays from the design: leave it out, or write delays = "fixed"'
        )
    if delays and not wanted.delays_hold(counts, *delays):
        raise InputError(
            "the fixed delays are shorter than min_tau_d or min_tau_c allow: leave those keys out"
        )


def _check_plant(problem: Problem) -> None:
    open_loop, by_output = problem.open_loop, "Cz" in problem.fields()
    plant, states = _without_drift(open_loop)
    names = [open_loop.labels[state].name for state in states]
    inputs = input_units(plant)
    if np.linalg.eigvalsh(plant.R * inputs * inputs[:, None])[0] <= _RANK_TOLERANCE:
        weight = "Dz must have full column rank" if by_output else "R must be positive definite"
        raise InputError(f"{weight} to design, or some input would cost nothing")
    if not plant.Bw.any():
        raise InputError(
            "Bw is zero, so every stable design has J = 0: there is nothing to minimise"
        )
    unit = _balanced_units(plant)
    A = plant.in_units(unit).A
    if mode := _hidden_mode(A.T, (plant.B / unit[:, None]).T, names):
        raise NoDesignError(
            f"The plant is not stabilisable: no input reaches its mode {mode}. "
            "Add an actuator, or remove the mode from the model."
        )
    if mode := _hidden_mode(A, plant.Q * unit, names):
        free = ", or declare a mode at the origin that may drift with free_modes in [plant]"
        raise NoDesignError(
            f"The plant is not detectable: {'Cz' if by_output else 'Q'} gives no weight to its "
            f"mode {mode}. Add weight on those states{free}."
        )
    # A signal that shows a free mode is of use only beside others, so this test is generous.
    if not open_loop.full_state and (mode := _hidden_mode(A, open_loop.C[:, states] * unit, names)):
        raise NoDesignError(f"No measurement shows the plant's mode {mode}. Add a sensor.")


def _balanced_units(plant: Plant) -> Matrix:
    """Balancing alone cannot compare states that do not drive each other."""
    unit = state_units(plant)
    _, (factors, _) = scipy.linalg.matrix_balance(
        plant.in_units(unit).A, permute=False, separate=True
    )
    return np.asarray(unit * factors)


def _without_drift(open_loop: OpenLoop) -> tuple[Plant, Indices]:
    """The plant in the states relative to its free modes, and which states those are."""
    no_gain = Controller(np.zeros(open_loop.network.local.shape), 0.0, 0.0)
    idle = replace(open_loop, law=None).close(no_gain)
    loop, states = without_unread_drift(idle)
    return loop.plant, states


def _hidden_mode(A: Matrix, C: Matrix, labels: list[str]) -> str | None:
    """The Popov-Belevitch-Hautus test: describe a mode that does not decay and that C misses."""
    size = float(np.linalg.norm(A, 1)) or 1.0
    C = C[C.any(axis=1)]
    C = C / np.linalg.norm(C, axis=1, keepdims=True)
    values, vectors = np.linalg.eig(A)
    for value, vector in zip(values, vectors.T, strict=True):
        if value.real < -100 * EPS * size or value.imag < 0:
            continue
        repeated = np.count_nonzero(np.abs(values - value) < 1e-6 * size) > 1
        if not repeated and np.linalg.norm(C @ vector) > 1e-6:
            continue
        pencil = np.vstack([(A - value * np.eye(len(A))) / size, C])
        _, singular, right = np.linalg.svd(pencil, full_matrices=False)
        if singular[-1] < _RANK_TOLERANCE:
            share = np.abs(right[-1])
            names = ", ".join(labels[i] for i in np.flatnonzero(share > 0.3 * share.max()))
            swing = f" +/- {value.imag:.6g}i" if value.imag else ""
            root = f"s = {value.real + 0.0:.6g}{swing}"
            return f"{root}, which lies in the states {names} (counting from 1)"
    return None


def lqr(open_loop: OpenLoop, caution: float = 1.0) -> tuple[Matrix, float] | None:
    """The delay-free optimal gain on the states, and its cost; None on failure.

    `caution` is a factor on R.
    """
    plant, states = _without_drift(open_loop)
    unit, inputs = _balanced_units(plant), input_units(plant)
    plant = plant.in_units(unit)
    B, cross, R = (
        plant.B * inputs,
        plant.cross * inputs,
        caution * plant.R * np.outer(inputs, inputs),
    )
    try:
        P = scipy.linalg.solve_continuous_are(
            plant.A, B, plant.Q, R, s=cross if cross.any() else None
        )
    except (np.linalg.LinAlgError, ValueError):
        return None
    gain = np.linalg.solve(R, B.T @ P + cross.T) * np.outer(inputs, 1 / unit)
    return gain @ open_loop.drift.relative[states], float(np.trace(plant.Bw.T @ P @ plant.Bw))


def lqr_cost(problem: Problem) -> float:
    """The floor under every J of [plant], or NaN if it could not be found."""
    solution = lqr(problem.open_loop)
    return math.nan if solution is None else solution[1]
