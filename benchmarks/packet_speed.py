"""The time and memory that J and the margins over packets take, exact and simulated.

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
from scipy.linalg import expm, solve_continuous_are

import codesign
import simulate
from benchmarks.common import machine, rounded, table, write_report
from codesign.analysis import MomentModel, PacketModel, packet_cost
from codesign.base import blas_threads_for
from codesign.model import SampledLoop
from simulate.common import Clock, Options
from simulate.packets import run_packets

PACKETS = {"rate": 30, "sdn_jitter": [[0, 0.7], [0.01, 0.2], [0.04, 0.1]]}
PACKETS |= {"sdn_loss": 0.05, "lan_loss": 0.01}
DIGITAL = {"filters": [[[1, 100], [1.2, 100]]], "discretise": "tustin"}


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


def observer() -> codesign.Problem:
    """A pendulum under a predicting observer at the actuator, with a fifth of its samples lost."""
    A, B, C, period = np.array([[0.0, 1], [1, 0]]), np.array([[0.0], [1]]), np.eye(1, 2), 0.05
    Ad, Bd = np.hsplit(expm(period * np.pad(np.hstack([A, B]), ((0, 1), (0, 0))))[:2], [2])
    K, L = np.array([[20.0, 7]]), np.array([[0.8], [3]])
    law = {"Ak": Ad - Bd @ K - L @ C, "Bk": L, "Ck": K, "K": 0, "Hk": C, "sample_time": period}
    link = {"runs_at": "actuator", "on_loss": "predict", "lan_loss": 0.2, "tau_d": 0.02}
    return codesign.Problem(A=A, B=B, C=C, **law, **link, sensor_noise=1e-3)


def least_cpu(
    problem: codesign.Problem, work: Callable[[SampledLoop], object], runs: int = 3
) -> float:
    """Each run is on a new problem, so that nothing is remembered."""
    times = []
    for _ in range(runs):
        sampled = codesign.Problem(**problem.fields()).sampled()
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
    steering = not any(key.endswith(("burst", "trace", "Ak")) for key in problem.fields())
    taps = problem.open_loop.taps(problem.controller.K != 0, per_link=True)
    return {
        "loop": name,
        "states": problem.plant.n,
        "links": int(problem.links.sum()),
        "J": rounded(cost.J, 8),
        "relative error": rounded(cost.J_error / cost.J, 1),
        "seconds": least_cpu(problem, packet_cost),
        "peak MB": round(peak / 1e6),
        "seconds, J and gradient": least_cpu(
            problem, lambda sampled: PacketModel(replace(sampled, taps=taps), rtol=1e-6).gradient()
        )
        if steering and cost.stable
        else None,
    }


def margins_row(name: str, problem: codesign.Problem) -> dict[str, object]:
    def outages(sampled: SampledLoop) -> object:
        own = np.eye(len(problem.links), dtype=bool)
        each = [np.outer(own[i], own[j]) for i, j in np.argwhere(problem.links & ~own)]
        return [MomentModel(sampled.without(lost)).stable for lost in [*each, ~own]]

    def disks(sampled: SampledLoop) -> object:
        model = MomentModel(sampled)
        return model.gain_interval(), model.disk(), model.input_disks()

    parts: dict[str, Callable[[SampledLoop], object]] = {
        "gain and disks": disks,
        "three delays": lambda sampled: MomentModel(sampled).delay_margins(),
        "damping": lambda sampled: MomentModel(sampled).least_damped(math.inf, 6),
        "H-infinity": lambda sampled: MomentModel(sampled).hinf(),
        "outages": outages,
    }
    seconds = {part: least_cpu(problem, work, runs=1) for part, work in parts.items()}
    return {
        "loop": name,
        "states": problem.plant.n,
        **seconds,
        "all": rounded(sum(seconds.values()), 2),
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
        "ring, LAN 4 times as fast": ring(3, 10, 2, lan_rate=120),
        "observer at the actuator": observer(),
        "ring behind concentrators": ring(3, 41, 2, runs_at="actuator", **DIGITAL),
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
        "error. The targets are 0.3 s at 30 states, 20 s and 2 GB at 144, 0.01 s for the "
        "observer, and 5 s and 1 GB at 123 states behind concentrators.",
        table([exact_row(name, problem) for name, problem in (exact | large).items()]),
        "## The margins",
        "CPU seconds of one run on one thread. The outages are the stability without each SDN "
        "link, and without all. The targets are 2 s at 10 states, and 55 s at 144.",
        table([margins_row(name, problem) for name, problem in simulated.items()]),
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
