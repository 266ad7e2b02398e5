"""Random loops that are built to be awkward, for the calibration studies."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from codesign import Problem
from codesign.base import Matrix

GRID_STEPS = 6  # in the longest delay of a loop whose delays share a grid
MOST_LOSS = 0.75
Family = Callable[[float], Problem]


def _lqr(A: Matrix, B: Matrix, R: float) -> Matrix:
    return np.asarray(B.T @ solve_continuous_are(A, B, np.eye(len(A)), R * np.eye(B.shape[1])) / R)


def two_delay_loop(seed: int) -> Problem:
    """A fifth are stiff, a fifth resonant, and many have a tiny or zero delay."""
    random = np.random.default_rng(seed)
    n, m = int(random.integers(1, 7)), int(random.integers(1, 4))
    A = random.standard_normal((n, n)) - random.uniform(0, 2) * np.eye(n)
    B, Bw = random.standard_normal((n, m)), random.standard_normal((n, random.integers(1, n + 1)))
    if seed % 5 == 1:
        A[-1] *= 10 ** random.uniform(1, 6)
        speed = np.abs(A[-1]).sum()
        A[-1, -1] = -speed
        B[-1] *= speed ** min(2 * random.random(), 1)
        Bw[-1] *= speed ** random.uniform(0, 0.5)
    if seed % 5 == 2 and n > 2:
        frequency = 10 ** random.uniform(1, 3)
        A[:2, :2] = frequency * np.array([[-(10 ** random.uniform(-3, -1)), 1], [-1, 0]])
    tau_o, tiny = 10 ** random.uniform(-2, 0.5), 10 ** random.uniform(-5, -1)
    share = random.choice([*random.random(3), 0, 1, tiny, 1 - tiny])
    nodes = {"state_node": random.integers(0, 2, n), "input_node": random.integers(0, 2, m)}
    R = 10 ** random.uniform(-1.5, 1)
    return Problem(A=A, B=B, Bw=Bw, R=R, K=_lqr(A, B, R), tau_d=share * tau_o, tau_o=tau_o, **nodes)


def general_loop(seed: int) -> Problem:
    """Up to nine delays, and by turns an output, filters, a controller, an E or a free mode."""
    random = np.random.default_rng([seed, 1])
    kind = seed % 6
    problem = _machines(random) if kind == 5 else two_delay_loop(seed)
    plant, K, n, m = problem.plant, problem.controller.K, problem.plant.n, problem.plant.m
    change: dict[str, Any] = {}
    if kind != 5:
        change = {"state_node": random.integers(0, 3, n), "input_node": random.integers(0, 3, m)}
    speed = 10 ** random.uniform(0.5, 2)
    if kind == 1:
        Cz, Dz = np.hsplit(random.standard_normal((random.integers(1, n + m + 1), n + m)), [n])
        change |= {"Q": None, "R": None, "Cz": Cz, "Dz": Dz}
    elif kind == 2:
        lead = [[random.uniform(0, 2), speed], [1, speed]]
        washout = [[1, 0], [1, random.uniform(0.1, 1)]]
        change |= {"filters": [lead, washout], "K": np.hstack([0.7 * K, 0.3 * K])}
    elif kind == 3:
        Ak = speed * (0.3 * random.standard_normal((m, m)) - np.eye(m))
        change |= {"Ak": Ak, "Bk": speed * K, "Ck": 0.6 * np.eye(m), "K": 0.4 * K}
    elif kind == 4:  # one more state, algebraic and weighted, that follows x and u
        E, row = np.eye(n) + 0.2 * random.standard_normal((n, n)), random.standard_normal(n + m)
        change |= {
            "E": block_diag(E, 0.0),
            "A": np.block([[E @ plant.A, np.zeros((n, 1))], [row[:n], -np.ones(1)]]),
            "B": np.vstack([E @ plant.B, row[n:]]),
            "Bw": np.pad(E @ plant.Bw, ((0, 1), (0, 0))),
            "K": np.pad(K, ((0, 0), (0, 1))),
            "Q": 1.0,
            "state_node": np.append(change["state_node"], 0),
        }
    problem = problem.replace(**change)
    nodes, far = problem.network.nodes, problem.controller.tau_o * 10 ** random.uniform(-2, 0)
    links = [(nodes[sender], nodes[target]) for target, sender in np.argwhere(problem.links)]
    extra = [(*link, far * random.random()) for link in links if random.random() < 0.8]
    return problem.replace(extra_delay=extra)


def _machines(random: np.random.Generator) -> Problem:
    """Three coupled machines, whose common angle the gain is blind to only in sum."""
    ties, feedback = (np.triu(random.uniform(0, size, (3, 3)), 1) for size in (3.0, 0.5))
    stiffness, apart = (np.diag((M + M.T).sum(axis=1)) - M - M.T for M in (ties, feedback))
    push, tau_o = np.eye(6, 3, k=-3), 10 ** random.uniform(-1.5, -0.3)
    return Problem(
        A=np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, -0.1 * np.eye(3)]]),
        B=push,
        Bw=push,
        Q=block_diag(stiffness, np.eye(3)),
        K=np.hstack([apart, np.diag(random.uniform(0.3, 1.5, 3))]),
        free_modes=1,
        state_node=[0, 1, 2, 0, 1, 2],
        input_node=[0, 1, 2],
        tau_d=tau_o * random.choice([0, *random.random(2)]),
        tau_o=tau_o,
    )


def grid_loop(seed: int) -> tuple[Problem, float]:
    """A mild loop with a cross term, and the step of which its delays are whole multiples."""
    random = np.random.default_rng([seed, 2])
    n, m, step = int(random.integers(2, 5)), 2, 10 ** random.uniform(-2, -0.8)
    A = random.standard_normal((n, n)) - random.uniform(0, 2) * np.eye(n)
    B, output = random.standard_normal((n, m)), random.standard_normal((n + m, n + m))
    half = GRID_STEPS // 2
    local, remote = np.sort(random.integers(1, half + 1, 2))
    problem = Problem(
        A=A,
        B=B,
        Cz=output[:, :n],
        Dz=output[:, n:],
        K=_lqr(A, B, 10 ** random.uniform(-1, 1)),
        state_node=np.arange(n) % 2,
        input_node=[0, 1],
        tau_d=local * step,
        tau_o=remote * step,
        extra_delay=[(a, b, step * random.integers(half + 1)) for a in (0, 1) for b in (0, 1)],
    )
    return problem, step


def packet_family(seed: int) -> tuple[Family, float]:
    """Loops that differ in their loss or in their period, and the most that it may be."""
    random = np.random.default_rng(seed)
    n, m, nodes = (int(random.integers(*span)) for span in ((2, 7), (1, 3), (1, 3)))
    A, B = random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, m))
    K = _lqr(A, B, R := 10 ** random.uniform(-1, 1))
    scale = 1 / np.abs(np.linalg.eigvals(A - B @ K)).max()
    period, lan = scale * 10 ** random.uniform(-1.3, -0.3), scale * random.uniform(0, 0.15)
    late = scale * random.uniform(0.02, 0.3)
    jitter = [None, late, [[0, 0.6], [late / 3, 0.3], [late, 0.1]]][random.integers(3)]
    burst = random.uniform(4, 6) if random.random() < 0.25 and jitter is None else None
    problem = Problem(
        A=A,
        B=B,
        R=R,
        K=K,
        state_node=np.arange(n) % nodes,
        input_node=np.arange(m) % nodes,
        tau_d=lan,
        tau_o=lan + scale * random.uniform(0, 0.15),
        period=period,
        lan_jitter=jitter,
        sdn_jitter=jitter,
        on_loss="zero" if random.random() < 0.3 else "hold",
        sensor_noise=0.1 if random.random() < 0.3 else None,
    )
    if random.random() < 0.6:
        return lambda p: problem.replace(lan_loss=p, sdn_loss=p, lan_burst=burst), MOST_LOSS
    lossy = problem.replace(sdn_loss=0.02 * random.integers(2))
    return lambda period: lossy.replace(period=period), 5 * scale


def digital_loop(seed: int) -> Problem:
    """A loop over packets with a discretised lead, at either end and perhaps at two rates."""
    family, most = packet_family(seed)
    random = np.random.default_rng([seed, 6])
    problem = family(most * random.uniform(0.02, 0.1))
    (n, m), period = problem.B.shape, problem.fields()["period"]
    change: dict[str, Any] = {
        "filters": [[[1.5 * period, 1], [period, 1]]],
        "discretise": random.choice(["tustin", "zoh", "backward"]),
        "input_delay": period * random.random(m) * random.integers(2),
        "output_delay": period * random.choice([0, 1, *random.random(2)], n) * random.integers(2),
    }
    if random.random() < 0.4:
        change |= {"lan_period": period / random.integers(2, 4), "sdn_period": period}
    if random.random() < 0.5:
        change |= {"runs_at": "actuator", "on_loss": random.choice(["hold", "zero", "skip"])}
    return problem.replace(**change)
