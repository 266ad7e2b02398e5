"""The time and memory of a sweep, as a whole command.

Run `python -m benchmarks.sweeps`, with other numbers of points if wanted. It writes
reports/sweeps.md.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.linalg import solve_continuous_are

import codesign
from benchmarks.common import machine, megabytes, paper_case, rounded, table, write_report
from benchmarks.packet_speed import ring

GAINS = 25


def row(file: Path, points: int) -> dict[str, object]:
    delays = ",".join(map(str, np.linspace(0.04, 0.2, points // GAINS).round(6)))
    command = [Path(sys.executable).with_name("delay-codesign"), "sweep", file, "--json"]
    command += ["--over", f"tau_o={delays}", "--over", "gain=0.2:0.1:2.6"]
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    rows = json.load(child.stdout)["rows"]
    usage = os.wait4(child.pid, 0)[2]
    return {
        "loop": file.stem,
        "points": len(rows),
        "stable": sum(each["stable"] is True for each in rows),
        "seconds": rounded(time.perf_counter() - start),
        "CPU time (s)": rounded(usage.ru_utime + usage.ru_stime),
        "largest process (MB)": megabytes(usage.ru_maxrss),
    }


def main(sizes: list[int]) -> None:
    problem, identity = paper_case("B-I"), np.eye(10)
    problem = problem.replace(K=solve_continuous_are(problem.A, identity, identity, identity))
    loops = {
        "10 inputs": problem,
        "2 inputs": ring(2, 5, 1).ideal,
        "2 inputs, packets": ring(2, 5, 1),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for place, (name, loop) in enumerate(loops.items()):
            codesign.save(loop, file := Path(folder, f"{name}.toml"))
            rows += [row(file, points) for points in (sizes if place == 1 else sizes[:1])]
    write_report(
        "sweeps.md",
        "# The time and memory of a sweep",
        "`sweep` maps stability and J over `tau_o` and `gain`, for two plants of 10 states under "
        "their LQR gains: a random one with 10 nodes, and two swinging machines with their lags. "
        "The times are those of the whole command, with its workers.",
        table(rows),
        f"Written by `python -m benchmarks.sweeps` on {machine()}.",
    )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1_000, 10_000])
