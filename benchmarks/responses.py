"""The time and memory that a response takes, alone and beside ddeint and python-control.

Run `python -m benchmarks.responses`. It writes reports/responses.md.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import control
import numpy as np
from ddeint import ddeint
from scipy.linalg import solve_continuous_are

import simulate
from benchmarks.common import machine, rounded, table, write_report
from benchmarks.packet_speed import DIGITAL, ring
from codesign import Problem
from codesign.base import Matrix, blas_threads_for

RTOL, BAND = 1e-4, 0.02
MOST_SECONDS = 1.5  # after which ddeint's step is halved no further
ORDERS = (2, 3, 4, 6, 8, 12)  # of Pade's approximation

Solver = Callable[[Matrix], tuple[Matrix, Matrix]]  # x and u at the times given


def cpu(work: Callable[[], object], rounds: int = 3) -> tuple[float, object]:
    """The least time, and the answer. Slow work is done once."""
    times: list[float] = []
    while len(times) < rounds and sum(times) < 2:
        start = time.process_time()
        answer = work()
        times.append(time.process_time() - start)
    return min(times), answer


def respond(problem: Problem, **options: object) -> simulate.Response:
    return simulate.respond(problem, time_limit=3600, **options).rows[0]


def pulsed(problem: Problem, size: float = 1.0) -> Problem:
    w = size * np.eye(problem.Bw.shape[1])[1]
    return problem.replace(scenarios=[{"w": w, "until": 0.1, "duration": 15, "band": 0.05}])


def target_rows() -> Iterator[dict[str, object]]:
    steady = dict.fromkeys(("sdn_jitter", "sdn_loss", "lan_loss"))
    limited = pulsed(ring(4, 10, 3, **steady | DIGITAL, u_max=0.02), 20.0)
    for name, problem, target in (
        ("40 states, digital at 30 Hz, inputs at their limits", limited, 1.0),
        ("10 states, jitter and loss at 30 Hz", pulsed(ring(2, 5, 1)), 3.0),
    ):
        seconds, row = cpu(partial(respond, problem))
        at_limit = rounded(max(row.time_at_limit, default=0.0))
        yield {"loop": name, "runs": row.runs, "time at a limit": at_limit} | {
            "converged": row.converged,
            "CPU time (s)": rounded(seconds, 2),
            "target (s)": target,
        }


def memory_rows() -> Iterator[dict[str, object]]:
    for runs in (200, 600):
        tracemalloc.start()
        respond(pulsed(ring(2, 5, 1)), runs=runs)
        yield {
            "runs": runs,
            "peak memory (MB)": rounded(tracemalloc.get_traced_memory()[1] / 2**20),
        }
        tracemalloc.stop()


def masses(count: int) -> Problem:
    """A chain of springs under its LQR gain, whose first mass is pushed by a constant force."""
    one = np.eye(count)
    stiffness = 3 * one - np.eye(count, k=1) - np.eye(count, k=-1)
    A, B = np.block([[0 * one, one], [-stiffness, -0.1 * one]]), np.vstack([0 * one, one])
    K = B.T @ solve_continuous_are(A, B, np.eye(2 * count), one)
    nodes = {"state_node": [*range(count)] * 2, "input_node": range(count)}
    scenarios = [{"w": one[0], "duration": 20, "band": BAND}]
    return Problem(A=A, B=B, Bw=B, K=K, **nodes, tau_d=0.1, tau_o=0.25, scenarios=scenarios)


def delayed_gains(problem: Problem) -> list[tuple[Matrix, float]]:
    local = problem.network.local
    parts = (problem.K * local, problem.tau_d), (problem.K * ~local, problem.tau_o)
    return [(K, delay) for K, delay in parts if K.any()]


def by_ddeint(problem: Problem, t: Matrix) -> tuple[Matrix, Matrix]:
    gains, force = delayed_gains(problem), problem.Bw @ problem.scenarios[0].w

    def rate(x: Callable[[float], Matrix], now: float) -> Matrix:
        return problem.A @ x(now) - problem.B @ sum(K @ x(now - d) for K, d in gains) + force

    x = np.array(ddeint(rate, lambda _: np.zeros(problem.plant.n), t))
    late = (np.array([np.interp(t - d, t, each) for each in K @ x.T]) for K, d in gains)
    return x, sum(late).T


def by_control(problem: Problem, order: int, t: Matrix) -> tuple[Matrix, Matrix]:
    """Each delay acts on the inputs, which are fewer than the states."""
    n, m = problem.plant.n, problem.plant.m
    lags = (
        control.append(*[control.ss(control.tf(*control.pade(delay, order)))] * m) * K
        for K, delay in delayed_gains(problem)
    )
    law = control.parallel(*lags)
    loop = control.feedback(control.ss(problem.A, np.eye(n), np.eye(n), 0), problem.B * law)
    seen = np.vstack([np.eye(n, loop.nstates), np.hstack([law.D, law.C])])
    force = loop.B @ problem.Bw @ problem.scenarios[0].w
    y = control.step_response(control.ss(loop.A, force[:, None], seen, 0), t).outputs[:, 0].T
    return y[:, :n], y[:, n:]


def error_of(x: Matrix, u: Matrix, t: Matrix, truth: simulate.Response) -> float:
    """The largest relative error of the three figures. A peer is given the final value."""
    distance = np.abs(x - truth.final).max(axis=1)
    last = min(np.flatnonzero(distance > BAND * distance.max())[-1], len(t) - 2)
    settling = np.interp(-BAND * distance.max(), -distance[last : last + 2], t[last : last + 2])
    found = np.abs(x).max(), np.abs(u).max(), settling
    return float(np.abs(np.divide(found, figures(truth)) - 1).max())


def figures(row: simulate.Response) -> tuple[float, float, float]:
    return row.peak, row.peak_u, row.settling_time


class Attempt(NamedTuple):
    steps: int
    error: float
    seconds: float


def halvings(solve: Solver, truth: simulate.Response, most: float) -> list[Attempt]:
    """Until the error reaches RTOL, or a run takes `most` seconds."""
    tried = []
    for steps in (100 << halved for halved in range(8)):
        t = np.linspace(0, truth.duration, steps + 1)
        seconds, (x, u) = cpu(partial(solve, t), rounds=1)
        tried.append(Attempt(steps, error_of(x, u, t, truth), seconds))
        if tried[-1].error <= RTOL or seconds > most:
            break
    return tried


def peer_rows(problem: Problem) -> Iterator[dict[str, object]]:
    truth = respond(problem, rtol=1e-9, series=False)
    ours, own = cpu(partial(respond, problem, rtol=RTOL, series=False))

    def row(name: str, error: float, seconds: float) -> dict[str, object]:
        times = {"CPU time (ms)": rounded(1e3 * seconds), "over ours": rounded(seconds / ours, 2)}
        return {"states": problem.plant.n, "by": name, "error": error, **times}

    yield row("respond", np.abs(np.divide(figures(own), figures(truth)) - 1).max(), ours)
    tried: list[Attempt] = []
    for order in ORDERS:
        tried += halvings(partial(by_control, problem, order), truth, 0.1)
        if tried[-1].error <= RTOL:
            break
    steps, error, _ = tried[-1]
    t = np.linspace(0, truth.duration, steps + 1)
    name = f"python-control, Pade order {order}, {steps} steps"
    yield row(name, error, cpu(partial(by_control, problem, order, t))[0])
    yield row("python-control, with the runs before", error, sum(each.seconds for each in tried))
    *_, before, last = halvings(partial(by_ddeint, problem), truth, MOST_SECONDS)
    yield row(f"ddeint, {last.steps // 2} steps", before.error, before.seconds)
    yield row(f"ddeint, {last.steps} steps", last.error, last.seconds)


def main() -> None:
    with blas_threads_for(0):
        targets, memory = list(target_rows()), list(memory_rows())
        peers = [row for count in (1, 5, 20) for row in peer_rows(masses(count))]
    write_report(
        "responses.md",
        "# The time and memory of a response",
        "Each loop is a ring of swinging machines with chains of lags, which takes a pulse and is "
        "followed for 15 s. The time is that of `simulate.respond` with its series, on one core.",
        table(targets),
        "## Memory against the runs",
        "For the second loop, as Python traces it:",
        table(memory),
        "## Beside ddeint and python-control",
        "A constant force pushes a chain of masses under two constant delays, for 20 s. The error "
        "is the largest of those in `peak`, `peak_u` and `settling_time`, relative to `respond` at "
        f"an rtol of 1e-9. `respond` is asked for {RTOL:g}, and its time includes refinement and "
        "error bounds. For python-control, the step is halved and Pade's order raised until "
        "that accuracy is reached. One row has the last run alone, which a user could not choose "
        "without a reference, and the next has all of them. ddeint's step is halved until a run "
        f"takes {MOST_SECONDS:g} s. Its error falls no faster than the step, so it stays "
        "far from that accuracy.",
        table(peers),
        f"Written by `python -m benchmarks.responses` on {machine('control', 'ddeint')}.",
    )


if __name__ == "__main__":
    main()
