"""Whole commands on large networks. Writes reports/networks.md.

With `--against COMMIT` it prints each row beside a run of that commit instead.
"""

import argparse
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import codesign
from benchmarks import plants
from benchmarks.common import machine, megabytes, rounded, table, write_report
from codesign.examples import random_plant

ROOT = Path(__file__).resolve().parents[1]
_MOST_SECONDS = 3600  # for a run of today's code

# A small process between, since a child's peak memory starts from its parent's.
_TIMER = """
import json, os, resource, signal, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[2:], stdout=subprocess.PIPE, start_new_session=True, text=True)
try:
    output = child.communicate(timeout=float(sys.argv[1]))[0]
except subprocess.TimeoutExpired:
    output = None
finally:
    if child.poll() is None:
        os.killpg(child.pid, signal.SIGKILL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(json.dumps([time.perf_counter() - start, peak, output]))
"""
_COMMAND = "from validate.cli.app import main; main()"
_ROBUSTNESS = """
import json, sys, codesign, validate
problem = codesign.load(sys.argv[1])
codesign.margins(problem)
rows = validate.stress(problem).rows
J = next(row.J for row in rows if row.kind == "nominal")
print(json.dumps({"J": J, "links": sum(row.kind == "link" for row in rows)}))
"""
_EVALUATION = """
import json, sys, time, timeit, codesign
problem, start = codesign.load(sys.argv[1]), time.perf_counter()
J = codesign.h2_cost(problem).J
rounds = min(max(int(3 / (time.perf_counter() - start)), 1), 200)
times = timeit.repeat(lambda: codesign.h2_cost(problem), number=1, repeat=rounds)
print(json.dumps({"J": J, "least": min(times)}))
"""


class Job(NamedTuple):
    """The targets are `seconds` and `megabytes`."""

    work: str
    nodes: int = 0  # of a ring; 0 is the grid
    seconds: float | None = None
    megabytes: int = 2000


JOBS = {
    "design-grid": Job("design"),
    "robust-grid": Job("design with a disk margin of 0.5", seconds=600),
    "report-grid": Job("verify --out"),
    "stress-grid": Job("margins and stress", seconds=20, megabytes=1000),
    "verify-20": Job("verify", 20),
    "verify-50": Job("verify", 50),
    "verify-100": Job("verify", 100),
    "verify-200": Job("verify", 200, seconds=60),
    "verify-500": Job("verify", 500, seconds=600),
    "design-20": Job("design", 20),
    "design-50": Job("design", 50),
    "design-100": Job("design", 100, seconds=120),
    "chebyshev-160": Job("evaluate --model chebyshev -N 12, 160 states and 8 inputs"),
    "cost-10": Job("true J, random plant of 10 states"),
    "cost-100": Job("true J, random plant of 100 states"),
    "cost-grid": Job("true J"),
    "cost-links": Job("true J, a delay a link", seconds=10, megabytes=1000),
}


class Timing(NamedTuple):
    """`answer` is the JSON that the run printed, and None if it was stopped."""

    seconds: float
    megabytes: int
    answer: dict[str, Any] | None

    @property
    def J(self) -> float:
        if self.answer is None:
            return math.nan
        if "front" in self.answer:
            return self.answer["front"][self.answer["best"]]["J"]
        return self.answer.get("J") or math.nan


class Bench:
    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options, self.design = folder, options, options.design
        if options.against:
            archive = subprocess.check_output(["git", "archive", options.against], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder / "other", filter="data")

    def saved(self, problem: codesign.Problem) -> str:
        path = tempfile.mkdtemp(dir=self.folder) + "/problem.json"
        codesign.save(problem, path)
        return path

    def run(self, arguments: list[str], code: Path, most: float) -> Timing:
        timer = [sys.executable, "-c", _TIMER, str(most), sys.executable, "-c", *arguments]
        done = subprocess.run(
            timer,
            cwd=tempfile.mkdtemp(dir=self.folder),
            env=os.environ | {"PYTHONPATH": str(code)},
            capture_output=True,
            text=True,
            check=True,
        )
        seconds, peak, output = json.loads(done.stdout)
        if output == "":
            raise RuntimeError(f"a run of the code in {code} printed no result:\n{done.stderr}")
        answer = None if output is None else json.loads(output)
        return Timing((answer or {}).get("least", seconds), megabytes(peak), answer)

    def grid(self) -> codesign.Problem:
        return codesign.load(self.options.grid or self.saved(codesign.Problem(**plants.grid())))

    def designed_grid(self) -> codesign.Problem:
        self.design = self.design or self.saved(codesign.design(self.grid()).to_problem())
        return codesign.load(self.design)

    def arguments(self, name: str) -> list[str]:
        job, (kind, subject) = JOBS[name], name.split("-")
        if job.nodes:
            problem = codesign.Problem(**plants.ring(job.nodes, with_gain=kind == "verify"))
        elif subject.isdigit():
            problem = random_plant(int(subject), 8 if kind == "chebyshev" else 10)
        elif kind == "robust":
            problem = self.grid().replace(min_disk_margin=0.5)
        else:
            problem = self.grid() if kind == "design" else self.designed_grid()
        path = self.saved(_with_link_delays(problem) if subject == "links" else problem)
        return {
            "design": [_COMMAND, "design", path, "--json"],
            "robust": [_COMMAND, "design", path, "--json"],
            "chebyshev": [_COMMAND, "evaluate", path, "--json", "--model", "chebyshev", "-N", "12"],
            "verify": [_COMMAND, "verify", path, "--json"],
            "report": [_COMMAND, "verify", path, "--json", "--out", "report"],
            "stress": [_ROBUSTNESS, path],
            "cost": [_EVALUATION, path],
        }[kind]

    def measure(self, name: str) -> tuple[Timing, Timing | None]:
        arguments, cap = self.arguments(name), self.options.cap
        today = self.run(arguments, ROOT, _MOST_SECONDS)
        before = self.run(arguments, self.folder / "other", cap) if self.options.against else None
        print(_row(name, today, before), file=sys.stderr, flush=True)
        return today, before


def _with_link_delays(problem: codesign.Problem) -> codesign.Problem:
    """Each link in use gets an extra delay of its own, of up to a tenth of tau_o."""
    network, random = problem.network, np.random.default_rng(0)
    used, most = np.argwhere(network.links(problem.controller.K)), problem.controller.tau_o / 10
    extra = [(network.nodes[j], network.nodes[i], random.uniform(0, most)) for i, j in used]
    return problem.replace(extra_delay=extra, J=None)


def _row(name: str, today: Timing, before: Timing | None) -> dict[str, object]:
    job, answer = JOBS[name], today.answer or {}
    met = bool(answer) and today.megabytes < job.megabytes
    met = met and today.seconds < (job.seconds or math.inf)
    subject = f", ring of {job.nodes}" if job.nodes else "" if name[-1].isdigit() else ", grid"
    links = f", {answer['links']} links" if name == "stress-grid" and answer else ""
    targets = [f"{job.seconds:g} s"] if job.seconds else []
    row = {
        "work": job.work + subject + links,
        "seconds": f"{today.seconds:.3g}",
        "peak MB": today.megabytes,
        "J": f"{today.J:.7g}",
        "verdict": answer.get("verdict", ""),
        "target": ", ".join([*targets, f"{job.megabytes / 1000:g} GB"]),
        "met": met and answer.get("verdict", "pass").lower() == "pass",
    }
    if before is None:
        return row
    over = "over " if before.answer is None else ""
    return row | {
        "other (s)": f"{over}{before.seconds:.3g}",
        "times as fast": f"{over}{before.seconds / today.seconds:.3g}",
        "other's J": f"{before.J:.7g}",
    }


def _growth(timings: dict[str, tuple[Timing, Timing | None]]) -> Iterator[dict[str, object]]:
    rings = [name for name in timings if JOBS[name].nodes]
    for first, second in pairwise(rings):
        if JOBS[first].work == JOBS[second].work:
            few, many = JOBS[first].nodes, JOBS[second].nodes
            slower = timings[second][0].seconds / timings[first][0].seconds
            power = rounded(math.log(slower) / math.log(many / few), 2)
            yield {"work": JOBS[first].work, "nodes": f"{few} to {many}", "power": power}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(JOBS)}, or their first word")
    parser.add_argument("--grid", type=Path, help="a problem file, in place of the built grid")
    parser.add_argument("--design", type=Path, help="that grid's design, which is otherwise made")
    parser.add_argument("--against", metavar="COMMIT", help="run that commit too, and compare")
    parser.add_argument("--cap", type=float, default=300, help="seconds for a run of that commit")
    options = parser.parse_args()
    if unknown := set(options.rows) - {*JOBS, *(name.split("-")[0] for name in JOBS)}:
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    names = [name for name in JOBS if {name, name.split("-")[0]} & {*(options.rows or JOBS)}]
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options)
        timings = {name: bench.measure(name) for name in names}
    grid = f"that of `{options.grid.name}`" if options.grid else "a power system of 144 states"
    growth = list(_growth(timings))
    paragraphs = [
        "# Speed on large networks",
        f"Written by `python -m benchmarks.networks`. The grid is {grid}, and the rings have two "
        "states and one input a node; `benchmarks/plants.py` builds them. Each row is one run of "
        "the command in a new process. Rows for the true J give the least time of several calls in "
        "Python. Peak memory is that of the largest process. The J of `design` is its best, and "
        "the other rows on the grid take that design.",
        table([_row(name, *pair) for name, pair in timings.items()]),
        *(["Time grows as this power of the number of nodes:", table(growth)] if growth else []),
        f"Machine: {machine()}.",
    ]
    if options.rows or options.against:  # a part of the table must not replace the whole
        print("\n\n".join(paragraphs))
    else:
        write_report("networks.md", *paragraphs)


if __name__ == "__main__":
    main()
