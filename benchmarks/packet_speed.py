"""The time and memory that J over packets takes, exact and simulated.

Run `python -m benchmarks.packet_speed`, with any problem files to add. It writes
reports/packet_speed.md.
"""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_are

import codesign
import simulate
from benchmarks.common import machine, rounded, table, write_report
from codesign.analysis import PacketModel, packet_cost
from codesign.base import blas_threads_for
from codesign.model import SampledLoop
from simulate.common import Clock, Options
from simulate.packets import run_packets

PACKETS = {"rate": 30, "sdn_jitter": [[0, 0.7], [0.01, 0.2], [0.04, 0.1]]}
PACKETS |= {"sdn_loss": 0.05, "lan_loss": 0.01}


def ring(nodes: int, each: int, reach: int, **packets: object) -> codesign.Problem:
    """Swinging machines with chains of lags, under the LQR gain cut to `reach` neighbours."""
    n, random = nodes * each, np.random.default_rng(nodes)
    A, first = -np.diag(np.tile(np.geomspace(0.5, 100, each), nodes)), each * np.arange(nodes)
    A += np.diag(np.tile([1.0] * (each - 1) + [0.0], nodes)[:-1], 1)
    A[first, first], A[first + 1, first + 1] = 0.0, -0.2
    A[first + 1, first] = -random.uniform(25, 40, nodes)
    A[first + 1, np.roll(first, 1)] = A[first + 1, np.roll(first, -1)] = 10.0
    B, node = np.eye(n)[:, first + 2], np.arange(n) // each
    ahead = (node - np.arange(nodes)[:, None] + reach // 2) % nodes
    K = B.T @ solve_continuous_are(A, B, np.eye(n), np.eye(nodes)) * (ahead <= reach)
    fields = {"state_node": node, "input_node": range(nodes), "tau_d": 0.013, "tau_o": 0.023}
    return codesign.Problem(A=A, B=B, K=K, **fields, **PACKETS | packets)


def least_cpu(problem: codesign.Problem, work: Callable[[SampledLoop], object]) -> float:
    """Of three runs, each on a new plant so that nothing is remembered."""
    times = []
    for _ in range(3):
        sampled = problem.sampled()
        sampled = replace(
            sampled, open_loop=replace(sampled.open_loop, plant=replace(sampled.plant))
        )
        start = time.process_time()
        with blas_threads_for(problem.plant.n):
            work(sampled)
        times.append(time.process_time() - start)
    return rounded(min(times), 2)


def exact_row(name: str, problem: codesign.Problem) -> dict[str, object]:
    tracemalloc.start()
    cost = packet_cost(problem.sampled())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    steering = not any(key.endswith(("burst", "trace")) for key in problem.fields())
    return {
        "loop": name,
        "states": problem.plant.n,
        "links": int(problem.links.sum()),
        "J": rounded(cost.J, 8),
        "relative error": rounded(cost.J_error / cost.J, 1),
        "seconds": least_cpu(problem, packet_cost),
        "peak MB": round(peak / 1e6),
        "seconds, J and gradient": least_cpu(
            problem, lambda sampled: PacketModel(sampled, rtol=1e-6).gradient()
        )
        if steering and cost.stable
        else None,
    }


def simulated_row(name: str, problem: codesign.Problem) -> dict[str, object]:
    start = time.process_time()
    found = simulate.estimate_h2(problem, time_limit=600)
    seconds = time.process_time() - start
    return {
        "loop": name,
        "states": problem.plant.n,
        "links": int(problem.links.sum()),
        "status": str(found.status),
        "off the exact J": f"{found.J / packet_cost(problem.sampled()).J - 1:+.2%}",
        "seconds": rounded(seconds, 2),
    }


def memory_row(problem: codesign.Problem, periods: int) -> dict[str, object]:
    options = Options(0.01, 0, burn_in=0.0, horizon=periods / PACKETS["rate"], paths=256)
    tracemalloc.start()
    run_packets(problem, options, Clock(math.inf))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"periods": periods, "peak MB": rounded(peak / 1e6)}


def main() -> None:
    small, large = ring(2, 5, 1), {"larger ring": ring(16, 9, 3)}
    large |= {problem.name: problem for problem in map(codesign.load, sys.argv[1:])}
    exact = {
        "ring": ring(3, 10, 2),
        "ring, uniform jitter": ring(3, 10, 2, sdn_jitter=0.04),
        "ring, SDN bursts": ring(3, 10, 2, sdn_burst=4),
    }
    simulated = {"small ring": small, "ring": exact["ring"]} | large
    packet_cost(ring(3, 3, 2, sdn_burst=2).sampled())  # so that no import is timed
    simulate.estimate_h2(small, rtol=0.3)
    write_report(
        "packet_speed.md",
        "# Time and memory over packets",
        "Made by `python -m benchmarks.packet_speed`, with the problem files of any further rows "
        "as arguments. The rings send 30 packets a second, with three values of jitter and 5% "
        "loss on the SDN, and 1% loss on the LAN. Memory is the peak of NumPy's arrays.",
        "## The exact J",
        "Each time is the least CPU time of three runs on one thread, for stability, J and its "
        "error. The targets are 0.3 s at 30 states, and 20 s and 2 GB at 144.",
        table([exact_row(name, problem) for name, problem in (exact | large).items()]),
        "## The simulated J, to 1%",
        "Each time is the CPU time of one `estimate_h2`, which includes the verdict on stability "
        "and the loop without packets. The targets are 3 s at 10 states, and 60 s at 144.",
        table([simulated_row(name, problem) for name, problem in simulated.items()]),
        "Memory does not grow with the time simulated. This is the small ring, with 256 paths:",
        table([memory_row(small, periods) for periods in (512, 4096)]),
        f"Machine: {machine()}.",
    )


if __name__ == "__main__":
    main()
