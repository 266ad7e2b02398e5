"""Does `design` match a gain that is hidden from it? Writes reports/planted_gains.md.

python -m benchmarks.planted_gains [--count 300] [--first 0] [--jobs 1]
"""

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

import codesign
from benchmarks.common import REPORTS, machine, rounded, table, write_report
from codesign import Problem
from codesign.cases import CaseTable, criterion
from codesign.synthesis.front import Front

FULL_COUNT = 300
MATCH = 1e-3  # the share of J by which a design may exceed the planted gain's
_MUTATIONS = 40  # of the random search that improves a planted gain
_BAND = 10.0  # in which damping is required
_CHANCES = {
    "fixed delays": 0.5,
    "measurements": 0.5,
    "filters": 0.2,
    "free mode": 0.15,
    "points": 0.25,
    "link delays": 0.15,
    "packets": 0.2,
    "dead time": 0.15,
    "digital filters": 0.1,
    "at the actuator": 0.1,
    "two rates": 0.1,
    "units": 0.2,
    "forbidden links": 0.2,
    "bounds": 0.25,
    "disk margin": 0.3,
    "damping": 0.2,
    "H-infinity norm": 0.15,
    "delay margin": 0.15,
    "decay rate": 0.15,
    "outages": 0.25,
}


class Planted(NamedTuple):
    problem: Problem  # with the gain, which meets its requirements
    features: list[str]


def mean_cost(problem: Problem) -> float:
    return float(np.mean([codesign.h2_cost(p, rtol=1e-5).J for p in (problem, *problem.points)]))


def _loop(random: np.random.Generator, features: set[str]) -> Problem:
    """A plant built round a random gain, which would make it stable if there were no delay."""
    nodes = int(random.integers(1, 4))
    n = nodes + int(random.integers(1, 4))
    owner = np.sort(np.r_[:nodes, random.integers(nodes, size=n - nodes)])
    fields = {"input_node": range(nodes), "state_node": owner, "R": 10 ** random.uniform(-2, 0.5)}
    C, senders = np.eye(n), owner
    if "measurements" in features:
        senders = owner[np.sort(random.permutation(n)[: random.integers(1, n)])]
        C = random.normal(size=(len(senders), n))
    links = np.eye(nodes, dtype=bool) | (random.random((nodes, nodes)) < 0.6)
    B, K = random.normal(size=(n, nodes)), random.normal(size=(nodes, len(C))) * links[:, senders]
    swing = random.normal(size=(n, n))
    closed = (swing - swing.T) * random.uniform(0.3, 1.5) + 0.3 * random.normal(size=(n, n))
    closed -= (np.linalg.eigvals(closed).real.max() + random.uniform(0.2, 1)) * np.eye(n)
    A = closed + B @ K @ C
    if "free mode" in features:  # one more state, which integrates and which nothing reads
        A = np.block([[A, np.zeros((n, 1))], [random.normal(size=(1, n)), 0]])
        B, C = np.pad(B, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1)))
        C, senders = np.vstack([C, np.eye(n + 1)[n]]), np.append(senders, 0)
        K = np.pad(K, ((0, 0), (0, 1)))
        fields |= {"free_modes": 1, "Q": [1.0] * n + [0.0]}
    if C.shape != A.shape or {"filters", "digital filters", "free mode"} & features:
        fields |= {"C": C, "output_node": senders, "state_node": None}
    if {"filters", "digital filters"} & features:
        fields["filters"] = [[[1], [1]], [[1], [random.uniform(0.2, 2), 1]]]
        K = np.hstack([K, 0.1 * K * random.normal(size=K.shape)])
    tau_d = 10 ** random.uniform(-2, -0.9)
    fields |= {"tau_d": tau_d, "tau_o": tau_d * random.uniform(1.5, 4)}
    if "points" in features:
        fields["points"] = [{"A": A * (1 + 0.15 * random.normal(size=A.shape)), "B": 0.85 * B}]
    if "link delays" in features:
        fields["extra_delay"] = [[int(senders[0]), nodes - 1, random.uniform(0.01, 0.06)]]
    if "dead time" in features:
        fields["input_delay"] = random.uniform(0, 0.08, size=nodes)
    if {"packets", "digital filters", "at the actuator", "two rates"} & features:
        fields |= _packets(random)
    if "digital filters" in features:
        fields["discretise"] = random.choice(["tustin", "zoh", "backward"])
    if "at the actuator" in features:
        fields["runs_at"] = "actuator"
    if "two rates" in features:
        fields["lan_period"] = fields["period"] / 2
    return Problem(A=A, B=B, K=K, **fields)


def _packets(random: np.random.Generator) -> dict:
    period = random.uniform(0.03, 0.2)
    options = {
        "sdn_loss": random.uniform(0.02, 0.25),
        "lan_loss": random.uniform(0.01, 0.1),
        "sdn_jitter": [[0, 0.7], [period / 2, 0.3]],
        "on_loss": "zero",
        "sensor_noise": 0.01,
    }
    return {"period": period} | {key: v for key, v in options.items() if random.random() < 0.35}


def _improved(problem: Problem, random: np.random.Generator) -> Problem:
    """By a random search that shares nothing with the design's own."""
    J, stride = mean_cost(problem), 0.3
    for _ in range(_MUTATIONS if math.isfinite(J) else 0):
        K = problem.K
        size = (K != 0) * (np.abs(K) + 0.3 * np.abs(K).mean())
        trial = problem.replace(K=K + stride * size * random.normal(size=K.shape))
        if (cost := mean_cost(trial)) < J:
            problem, J, stride = trial, cost, 1.5 * stride
        else:
            stride *= 0.9
    return problem


def _demands(problem: Problem, random: np.random.Generator, features: set[str]) -> dict:
    """Requirements that the gain meets with 2% to 10% to spare."""
    table, room = CaseTable(problem.replace(damping_below=_BAND)), random.uniform(1.02, 1.1)

    def worst(name: str) -> float:
        return table.worst(criterion(name)).quantity.value

    K, network = problem.K, problem.network
    spare = np.abs(K) * random.choice([0, 0.05, 0.5, np.inf], size=(2, *K.shape))
    spare = np.nan_to_num(spare, nan=np.inf, posinf=np.inf)
    idle = np.argwhere(problem.requirements.allowed(network) & ~problem.links)
    outages = [["any_link"], ["sdn"], ["any_link", "sdn"]][random.integers(3)]
    offers = {
        "disk margin": lambda: {"min_disk_margin": worst("disk_margin") / room},
        "damping": lambda: {"min_damping": worst("least_damping") / room, "damping_below": _BAND},
        "H-infinity norm": lambda: {"max_hinf_norm": worst("hinf_norm") * room},
        "delay margin": lambda: {"min_delay_margin": max(min(worst("scale_high"), 5) / room, 1)},
        "decay rate": lambda: {"min_decay_rate": worst("decay_rate") / room},
        "outages": lambda: {"survive": outages},
        "bounds": lambda: {"K_min": K - spare[0], "K_max": K + spare[1]},
        "forbidden links": lambda: {
            "forbidden_links": [[network.nodes[j], network.nodes[i]] for i, j in idle]
        },
    }
    demands = {key: v for name in offers if name in features for key, v in offers[name]().items()}
    if "fixed delays" in features:
        demands["delays"] = "fixed"
        if random.random() < 0.7:
            return demands
    prices = {"lan_price": 1.0, "sdn_price": 10 ** random.uniform(-0.5, 1)}
    return demands | prices | {"budget": problem.replace(**prices).bill}


def _in_units(problem: Problem, random: np.random.Generator) -> Problem:
    """With each state in a unit of its own, up to a million apart."""
    plant, given = problem.plant, problem.fields()
    x = 10 ** random.uniform(-3, 3, size=(plant.n, 1))
    points = [{"A": x * p.plant.A / x.T, "B": x * p.plant.B} for p in problem.points]
    return problem.replace(
        A=x * plant.A / x.T,
        B=x * plant.B,
        Bw=x * plant.Bw,
        Q=plant.Q / x / x.T,
        C=given.get("C", np.eye(plant.n)) / x.T,
        output_node=given.get("output_node", given["state_node"]),
        points=points or None,
    )


def planted(seed: int) -> Planted:
    """Loops are drawn until one meets every demand, by the gate that a design must pass."""
    random = np.random.default_rng(seed)
    features = [name for name, chance in _CHANCES.items() if random.random() < chance]
    while True:
        problem = _loop(random, set(features))
        if not problem.K.any() or not math.isfinite(mean_cost(problem)):
            continue
        if random.random() < 0.7:
            problem = _improved(problem, random)
        try:
            problem = problem.replace(**_demands(problem, random, set(features)))
        except codesign.InputError:  # a margin that could not be settled is NaN
            continue
        problem = _in_units(problem, random) if "units" in features else problem
        if Front(problem, "planted").offer(problem.controller):
            return Planted(problem, features)


def trial(seed: int) -> dict[str, object]:
    with warnings.catch_warnings(action="ignore"):
        problem, features = planted(seed)
        began = time.process_time()
        try:
            result = codesign.design(problem.replace(K=None))
            J = result.front[result.best].J_mean
        except codesign.NoDesignError:
            J = math.inf
        seconds, ratio = time.process_time() - began, J / mean_cost(problem)
    print(f"{seed}: {ratio:.4f} in {seconds:.1f} s; {', '.join(features)}", flush=True)
    return {"seed": seed, "ratio": ratio, "seconds": seconds, "features": features}


def _tally(name: str, trials: pd.DataFrame) -> dict[str, object]:
    return {
        "feature": name,
        "problems": len(trials),
        "matched or beaten": int((trials.ratio <= 1 + MATCH).sum()),
        "median J / planted J": rounded(trials.ratio.median()),
        "median seconds": rounded(trials.seconds.median(), 2),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=FULL_COUNT)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        trials = pd.DataFrame(pool.map(trial, seeds))
    by_feature = trials.explode("features").groupby("features", sort=True)
    tallies = table([_tally("all", trials), *(_tally(*group) for group in by_feature)])
    if arguments.count < FULL_COUNT:
        print(f"{tallies}\nToo few problems to replace {REPORTS / 'planted_gains.md'}")
        return
    missed = trials[trials.ratio > 1 + MATCH].assign(features=lambda t: t.features.map(", ".join))
    write_report(
        "planted_gains.md",
        "# The direct method against planted gains",
        f"Written by `python -m benchmarks.planted_gains`, with the seeds {seeds[0]} to "
        f"{seeds[-1]}, on {machine()}.",
        "Each plant has 2 to 7 states at 1 to 3 nodes, and is built round a random gain. Seven "
        f"gains in ten are then improved by {_MUTATIONS} steps of a random search. The margins, "
        "bounds and budget that are required are those of that gain, the margins with 2% to 10% "
        "to spare. `design` gets the problem without the gain, and matches it if its mean J is at "
        f"most {MATCH:.1%} higher. A planted gain is no optimum, so this tests that the search "
        "does not fail, and not that it finds the best design.",
        tallies,
        *([table(missed.drop(columns="seconds"))] if len(missed) else []),
    )


if __name__ == "__main__":
    main()
