"""The time and memory of every margin and outage of a grid, and what the cautions add to `verify`.

Problem files on the command line are measured too, and are printed instead of being written.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

import numpy as np
import scipy.linalg

import codesign
import validate
from benchmarks.common import machine, peak_megabytes, rounded, side_by_side, table, write_report
from codesign import Problem
from codesign.answers import margins_of
from codesign.cases import CaseTable
from codesign.examples import mass_chain, random_plant
from validate.checks import cautions_about

MACHINES, STATES, LINKS = 16, 9, 50
T = TypeVar("T")


def grid() -> Problem:
    """Each machine has an angle, a speed, two shaft modes, and three lags behind its input."""
    rng, n = np.random.default_rng(0), MACHINES * STATES
    places = rng.uniform(size=(MACHINES, 2))
    lines = 12 * np.exp(-5 * np.linalg.norm(places[:, None] - places, axis=2))
    A, B = np.zeros((n, n)), np.zeros((n, MACHINES))
    A[1::STATES, ::STATES] = lines - np.diag(lines.sum(axis=1) + 0.5)
    for index in range(MACHINES):
        own = A[index * STATES :, index * STATES :][:STATES, :STATES]
        own[0, 1], own[1, 1], own[1, 6] = 1.0, -0.1, 1.0
        for first, omega in zip((2, 4), rng.uniform((15, 30), (25, 45)), strict=True):
            own[first : first + 2, first : first + 2] = [[0, omega], [-omega, -0.06 * omega]]
            own[first + 1, 6], own[1, first] = 1.0, 0.3
        rates = rng.uniform((2, 10, 40), (4, 20, 60))
        own[6:, 6:] = np.diag(rates[:2], k=1) - np.diag(rates)
        B[index * STATES + 8, index] = rates[2]
    swing = np.diag(np.arange(n) % STATES < 2) * 1.0
    K = B.T @ scipy.linalg.solve_continuous_are(A, B, swing, np.eye(MACHINES))
    sizes = np.linalg.norm(K.reshape(MACHINES, MACHINES, STATES), axis=2)
    kept = sizes >= np.sort(sizes, axis=None)[-LINKS - MACHINES]
    # A dropped link's gain on an angle moves to the machine's own, or the angles would drift apart.
    K[:, ::STATES] += np.diag((K[:, ::STATES] * ~kept).sum(axis=1))
    return Problem(
        A=A,
        B=B,
        Bw=np.eye(n)[:, 1::STATES],
        K=K * kept.repeat(STATES, axis=1),
        state_node=np.arange(n) // STATES,
        input_node=range(MACHINES),
        tau_d=0.02,
        tau_o=0.05,
        name="grid",
    )


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return work(), rounded(time.perf_counter() - start)


def whole_analysis(file: str | None) -> dict[str, object]:
    problem = grid() if file is None else codesign.load(file)
    margins, for_margins = _timed(lambda: codesign.margins(problem))
    if not margins.stable:
        raise SystemExit(f"{problem.name} is not stable, so it has no margins to time.")
    stress, for_stress = _timed(lambda: validate.stress(problem, jobs=1))
    links = [row for row in stress.rows if row.kind == "link"]
    return {
        "loop": problem.name,
        "states": problem.plant.n,
        "SDN links": len(links),
        "fatal links": sum(not row.stable for row in links),
        "disk margin": rounded(margins.disk_margin),
        "margins (s)": for_margins,
        "stress (s)": for_stress,
        "CPU in all (s)": rounded(time.process_time()),
        "peak memory (MB)": peak_megabytes(),
    }


def cautions(problem: Problem) -> dict[str, object]:
    def examine() -> list[str]:
        table = CaseTable(problem)
        margins_of(table.nominal)
        return list(cautions_about(table, 120.0).sentences)

    everything, delays_alone = side_by_side(
        examine, lambda: CaseTable(problem).nominal.model.delay_margins()
    )
    return {
        "loop": problem.name,
        "states": problem.plant.n,
        "SDN links": len(CaseTable(problem).nominal.link_outages),
        "cautions": len(examine()),
        "added (s)": rounded(everything - delays_alone, 2),
    }


def main() -> None:
    files, context = sys.argv[1:], multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as fresh:
        large = table(list(fresh.map(whole_analysis, files or [None])))
    if files:
        print(large)
        return
    dense = random_plant(10)
    late = dense.replace(tau_o=2.2 * dense.controller.tau_o, name="random, near its limit")
    write_report(
        "robustness.md",
        "# Margins, outages and cautions",
        f"Written by `python -m benchmarks.robustness`, on {machine()}.",
        "## Every margin and every outage",
        f"A generated grid of {MACHINES} machines, under the {LINKS} strongest SDN links of an "
        "LQR gain. One fresh process runs `codesign.margins`, then `validate.stress` with one job. "
        "The CPU time and the memory include Python's start. The target is 20 s and 1 GB in all.",
        large,
        "## What the cautions add to `verify`",
        "The time of the gain and disk margins, the damping and every outage, beyond that of "
        "stability and the delay margins. It is the least of five runs. The target is 1 s.",
        table([cautions(problem) for problem in (mass_chain(5), dense, late)]),
    )


if __name__ == "__main__":
    main()
