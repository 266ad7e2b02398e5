"""Example problems, each with prices, a budget and a gain that is stable at its delays.

All physical constants, prices and delays are chosen; the delays are long enough to cost J dearly.
"""

import math
from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from codesign.base import MAX_STATES, Matrix, whole_number
from codesign.errors import InputError
from codesign.model import Label, Plant, Problem, ProblemFields

_LAN_PRICE, _SDN_PRICE = 53.0, 38.0  # those of the paper's case B-I
_DECIMALS = 6  # of printed matrices, so that they are short and the same on every machine


def random_plant(n: int = 5, m: int | None = None, seed: int = 0) -> Problem:
    """A random unstable plant like the paper's, with one node an input.

    B = Bw = Q = R = I if m = n. Otherwise B = Bw is random too, and each node owns a run of states.
    """
    n = whole_number("n", n, least=1, most=MAX_STATES)
    m = n if m is None else whole_number("m", m, least=1, most=n)
    generator = np.random.default_rng(whole_number("seed", seed))
    # The eigenvalues fill a disc of radius about 2, whatever n is. The shift leaves few of
    # them unstable, since a few inputs cannot hold hundreds of unstable modes.
    A = 2 * generator.standard_normal((n, n)) / math.sqrt(n)
    A += ((1.0 if m == n else 0.05) - np.linalg.eigvals(A).real.max()) * np.eye(n)
    B = np.eye(n) if m == n else generator.standard_normal((n, m)) / math.sqrt(n)
    A, B = _rounded(A), _rounded(B)
    plant = _plant(A, B)
    K = _lqr(plant)
    # |B| |K| bounds the loop's crossover frequency, so this bounds the phase that is lost.
    tau_o = float(f"{0.7 / (np.linalg.norm(plant.B, 2) * np.linalg.norm(K, 2)):.2g}")
    nodes = [1 + state * m // n for state in range(n)]
    return _problem("random", plant, K, nodes, range(1, m + 1), round(0.4 * tau_o, 12), tau_o)


def mass_chain(masses: int = 5) -> Problem:
    """Unit masses joined by unit springs between two walls (Lin, Fardad and Jovanovic).

    The states are the positions, then the velocities. Each mass is a node with its own force.
    """
    masses = whole_number("masses", masses, least=1, most=MAX_STATES // 2)
    one, zero = np.eye(masses), np.zeros((masses, masses))
    stiffness = 2 * one - np.eye(masses, k=1) - np.eye(masses, k=-1)
    B = np.vstack([zero, one])
    plant = _plant(np.block([[zero, one], [-stiffness, zero]]), B, R=10.0)
    nodes = list(range(1, masses + 1))
    return _problem("chain", plant, _lqr(plant), nodes * 2, nodes, 0.4, 1.0)


def vehicle_platoon(vehicles: int = 5) -> Problem:
    """Vehicles in a line, each a node with its own throttle, pushed about by gusts.

    The states are the leader's speed error, then each follower's gap error and speed error.
    """
    vehicles = whole_number("vehicles", vehicles, least=1, most=MAX_STATES // 2)
    n = 2 * vehicles - 1
    speeds, gaps = np.arange(0, n, 2), np.arange(1, n, 2)
    A, B = np.zeros((n, n)), np.eye(n)[:, speeds]
    A[speeds, speeds] = -1.0  # drag
    A[gaps, gaps - 1], A[gaps, gaps + 1] = 1.0, -1.0
    plant = _plant(A, B, Q=np.where(np.arange(n) % 2, 10.0, 1.0))
    cars = [f"car{number}" for number in range(1, vehicles + 1)]
    nodes = [cars[(state + 1) // 2] for state in range(n)]
    return _problem("platoon", plant, _lqr(plant), nodes, cars, 0.15, 0.4)


def swing_grid(machines: int = 4) -> Problem:
    """Generators in two areas joined by a weak line, under the linearised swing equations.

    M angle'' + D angle' + L angle = u + w, where L is the Laplacian of the lines. The states are
    each machine's angle and speed, and each machine is a node.
    """
    machines = whole_number("machines", machines, least=2, most=MAX_STATES // 2)
    inertia, damping = np.linspace(1.0, 1.5, machines), 0.2
    lines = np.full(machines - 1, 8.0)
    lines[machines // 2 - 1] = 2.0
    incidence = np.diff(np.eye(machines), axis=0)
    laplacian = incidence.T @ (lines[:, None] * incidence)
    A, B = np.zeros((2 * machines, 2 * machines)), np.zeros((2 * machines, machines))
    A[::2, 1::2] = np.eye(machines)
    A[1::2, ::2] = -laplacian / inertia[:, None]
    A[1::2, 1::2] = np.diag(-damping / inertia)
    B[1::2] = np.diag(1 / inertia)
    Q = np.eye(2 * machines)
    Q[::2, ::2] += laplacian  # the energy in the lines
    A, B = _rounded(A), _rounded(B)
    plant = _plant(A, B, Q)
    names = [f"gen{number}" for number in range(1, machines + 1)]
    nodes = [name for name in names for _ in range(2)]
    return _problem("grid", plant, _lqr(plant), nodes, names, 0.2, 0.5)


def grid_with_stabilisers() -> Problem:
    """Four generators in two areas, with power system stabilisers on their measured speeds.

    Each has an angle, a speed, the voltage E behind its transient reactance, and the output of a
    fast exciter, whose reference is the input. The lines have no losses, and each load is a
    conductance. Power flows from the first area to the second, and the exciters take the damping
    from the mode between them. Each speed passes a washout, and a washout with a lead.
    """
    inertia = 2 * np.array([6.5, 6.5, 6.2, 6.2]) / (2 * math.pi * 60)
    lines = np.array([[0, 80, 8, 8], [80, 0, 12, 12], [8, 12, 0, 80], [8, 12, 80, 0]]) / 100
    angles, load = np.array([0.75, 0.55, 0.15, 0.0]), 0.6
    apart, one, zero = np.subtract.outer(angles, angles), np.eye(4), np.zeros((4, 4))
    along, across = lines * np.cos(apart), lines * np.sin(apart)
    # The changes in each machine's power and direct-axis current with the angles and with E.
    power = np.diag(along.sum(axis=1)) - along, np.diag(across.sum(axis=1) + 2 * load) + across
    current = np.diag(across.sum(axis=1)) - across, np.diag(lines.sum(axis=1) + load) - along
    field_time, reaction, transient, exciter_time, exciter_gain = 8.0, 1.5, 0.3, 0.05, 100.0
    rows = [
        np.hstack([zero, one, zero, zero]),
        np.hstack([-power[0], -0.004 * one, -power[1], zero]) / inertia[:, None],
        np.hstack([-reaction * current[0], zero, -one - reaction * current[1], one]) / field_time,
        np.hstack([transient * current[0], zero, transient * current[1] - one, -one / exciter_gain])
        * (exciter_gain / exciter_time),
    ]
    speeds, names = np.eye(4, 16, k=4), [f"gen{number}" for number in range(1, 5)]
    return _priced(
        A=_rounded(np.vstack(rows)),
        B=np.eye(16, 4, k=-12) * exciter_gain / exciter_time,
        Bw=_rounded(speeds.T * 0.01 / inertia),
        Cz=np.vstack([speeds - speeds.mean(axis=0), 0 * speeds]),
        Dz=np.vstack([zero, 20 * one]),
        free_modes=1,
        C=speeds,
        output_node=names,
        input_node=names,
        filters=[([10, 0], [10, 1]), ([10, 0, 0], [0.5, 10.05, 1])],
        K=np.hstack([np.diag([-0.012, -0.012, -0.006, -0.006]), np.diag([-0.004] * 4)]),
        tau_d=0.02,
        tau_o=0.06,
        name="stabilisers",
    )


def radio_platoon(vehicles: int = 4) -> Problem:
    """The platoon, where each vehicle hears its neighbours ten times a second by a lossy radio."""
    platoon = vehicle_platoon(vehicles)
    network = platoon.network
    near = np.abs(np.subtract.outer(network.input_index, network.signal_index)) <= 1
    return platoon.replace(
        K=np.where(near, platoon.controller.K, 0.0),
        period=0.1,
        sdn_jitter=[[0.0, 0.8], [0.05, 0.15], [0.15, 0.05]],
        sdn_loss=0.2,
        name="radio",
    )


def cooperative_cruise(vehicles: int = 3) -> Problem:
    """Ploeg's platoon: a fast local loop, an actuator delay of 0.2 s, and radio at 10 Hz.

    After Ploeg, Scheepers, van Nunen, van de Wouw and Nijmeijer, "Design and experimental
    evaluation of cooperative adaptive cruise control", ITSC 2011. A follower's desired
    acceleration q obeys h q' = -q + kp e + kd e' + the q of the car ahead, which comes by radio.
    e is the gap less h times the speed. The engine follows q after a dead time and a lag, and the
    leader's q is coloured noise. The radio sends q before that dead time, so q is a state, and
    each follower has two inputs: what drives its q, and its throttle.
    """
    vehicles = whole_number("vehicles", vehicles, least=2, most=MAX_STATES // 4)
    lag, headway, kp, kd = 0.1, 0.7, 0.2, 0.7
    cars = [f"car{number}" for number in range(1, vehicles + 1)]

    def named(*words: str, of_all: int) -> list[str]:
        return [
            f"{car} {word}" for car in cars for word in words[: of_all if car == cars[0] else None]
        ]

    states = named("desired", "acceleration", "error", "closing", of_all=2)
    inputs = named("throttle", "command", of_all=1)
    outputs = named("desired", "error", "error rate", of_all=1)
    x, u, y = (
        dict(zip(each, np.eye(len(each)), strict=True)) for each in (states, inputs, outputs)
    )
    rates, pushes = dict.fromkeys(states, 0 * x[states[0]]), dict.fromkeys(states, 0 * u[inputs[0]])
    reads, gains = {name: x.get(name) for name in outputs}, {}
    for ahead, car in zip([None, *cars], cars, strict=False):
        rates[f"{car} desired"] = -x[f"{car} desired"] / headway
        rates[f"{car} acceleration"] = -x[f"{car} acceleration"] / lag
        pushes[f"{car} acceleration"] = u[f"{car} throttle"] / lag
        gains[f"{car} throttle"] = -y[f"{car} desired"]
        if ahead is not None:
            error_rate = -x[f"{car} closing"] - headway * x[f"{car} acceleration"]
            rates[f"{car} error"] = reads[f"{car} error rate"] = error_rate
            rates[f"{car} closing"] = x[f"{car} acceleration"] - x[f"{ahead} acceleration"]
            pushes[f"{car} desired"] = u[f"{car} command"] / headway
            feedback = kp * y[f"{car} error"] + kd * y[f"{car} error rate"]
            gains[f"{car} command"] = -feedback - y[f"{ahead} desired"]
    return _priced(
        A=_rounded(np.array(list(rates.values()))),
        B=_rounded(np.array(list(pushes.values()))),
        Bw=x[states[0]],
        Q=[float(name.endswith("error")) for name in states],
        R=0.01,
        input_delay=[0.2 * name.endswith("throttle") for name in inputs],
        C=_rounded(np.array(list(reads.values()))),
        state_names=states,
        input_names=inputs,
        output_names=outputs,
        input_node=[name.split()[0] for name in inputs],
        output_node=[name.split()[0] for name in outputs],
        K=_rounded(np.array([gains[name] for name in inputs])),
        tau_d=0.01,
        tau_o=0.1,
        lan_period=0.02,
        sdn_period=0.1,
        sdn_loss=0.1,
        name="cruise",
    )


def digital_pid() -> Problem:
    """A motor's position under a PID that runs at 50 Hz, at the far end of a lossy link.

    u = -(20 + 10 / s + 6 s) y, with s = (1 - 1 / z) / period. The states are the sum of the earlier
    samples, and the last one.
    """
    kp, ki, kd, period = 20.0, 10.0, 6.0, 0.02
    return _priced(
        A=[[0.0, 1.0], [0.0, -0.5]],
        B=[0, 1],
        Bw=[0, 1],
        Q=[100, 0],
        R=0.01,
        C=[[1, 0]],
        state_names=["position", "speed"],
        output_node=["motor"],
        input_node=["motor"],
        Ak=[[1, 0], [0, 0]],
        Bk=[1, 1],
        Ck=[[ki * period, -kd / period]],
        K=kp + ki * period + kd / period,
        sample_time=period,
        runs_at="actuator",
        tau_d=0.01,
        tau_o=0.02,
        lan_loss=0.05,
        sensor_noise=1e-6,
        name="pid",
    )


EXAMPLES: dict[str, Callable[[], Problem]] = {
    "random": random_plant,
    "chain": mass_chain,
    "platoon": vehicle_platoon,
    "grid": swing_grid,
    "stabilisers": grid_with_stabilisers,
    "radio": radio_platoon,
    "cruise": cooperative_cruise,
    "pid": digital_pid,
}


def example(name: str) -> Problem:
    """A ready problem with a stable gain: one of the names in `EXAMPLES`."""
    build = EXAMPLES.get(str(name).strip().lower())
    if build is None:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(EXAMPLES)}")
    return build()


def _plant(A: Matrix, B: Matrix, Q: ArrayLike = 1.0, R: float = 1.0) -> Plant:
    """The noise enters with the inputs."""
    return Problem(A=A, B=B, Bw=B, Q=Q, R=R, tau_d=0.0).plant


def _lqr(plant: Plant) -> Matrix:
    """From the Hamiltonian's stable subspace: SciPy's QZ solver is too slow at 1000 states."""
    from scipy.linalg import schur

    A, n = plant.A, plant.n
    steering = np.linalg.solve(plant.R, plant.B.T)
    _, basis, _ = schur(np.block([[A, -plant.B @ steering], [-plant.Q, -A.T]]), sort="lhp")
    riccati = np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T)
    return _rounded(steering @ riccati)


def _rounded(matrix: Matrix) -> NDArray[np.float64]:
    return np.asarray(np.round(matrix, _DECIMALS) + 0.0, dtype=np.float64)  # no -0.0


def _problem(
    name: str,
    plant: Plant,
    K: Matrix,
    state_node: Sequence[Label],
    input_node: Sequence[Label],
    tau_d: float,
    tau_o: float,
) -> Problem:
    return _priced(
        A=plant.A,
        B=plant.B,
        Bw=plant.Bw,
        Q=plant.Q,
        R=plant.R,
        state_node=state_node,
        input_node=input_node,
        K=K,
        tau_d=tau_d,
        tau_o=tau_o,
        name=name,
    )


def _priced(**fields: Unpack[ProblemFields]) -> Problem:
    """The budget is the bill of a dense gain at the problem's delays, rounded up."""
    problem = Problem(**fields).replace(lan_price=_LAN_PRICE, sdn_price=_SDN_PRICE)
    K, tau_d, tau_o = problem.controller
    return problem.replace(budget=math.ceil(problem.network.bill(np.ones_like(K), tau_d, tau_o)))
