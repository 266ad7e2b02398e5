"""How often the simulation's intervals hold the true J. Writes reports/calibration.{md,csv}.

Run `python benchmarks/calibration.py` from the project's root. It takes about ten minutes.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import solve_continuous_are

import codesign
import simulate
from codesign import Problem

REPORTS = Path(__file__).resolve().parent.parent / "reports"
SEEDS = 400
DDEINT_SEEDS = 200
RANDOM_LOOPS = range(10_000, 10_600)  # the bound's constants were tuned on the seeds below 400
DELAY_SPREAD = 0.2


def with_lqr_gain(A: np.ndarray, B: np.ndarray, R: float, **fields: object) -> Problem:
    K = B.T @ solve_continuous_are(A, B, np.eye(len(A)), R * np.eye(B.shape[1])) / R
    return Problem(**{"A": A, "B": B, "K": K, "R": R, **fields})


def named_loops() -> dict[str, Problem]:
    random = np.random.default_rng(0)
    A, B = random.standard_normal((2, 5, 5)) / 2
    two_nodes = {"state_node": [0, 1], "input_node": [0, 1]}
    K = [[1.0, 0.3], [0.4, 0.6]]
    return {
        "scalar": Problem(A=-0.2, B=1, Q=2, R=3, K=1, tau_d=0.9, tau_o=0.9),
        "random, 5 states": with_lqr_gain(A - 0.5 * np.eye(5), B, 1.0, tau_d=0.06, tau_o=0.15),
        "oscillator, short tau_c": Problem(
            A=[[0, 1], [-2, -0.1]], B=1, K=K, tau_d=0.3, tau_o=0.301, **two_nodes
        ),
        "stiff, pole at -3e6": Problem(
            A=[[-1, 1], [0, -3e6]], B=np.diag([1, 3e6]), K=[[1, 0], [0.4, 0]],
            tau_d=0.11, tau_o=0.33, **two_nodes,
        ),
        "slow, 1e5 delays": Problem(
            A=[[-1, 1], [0, -3e-5]], B=1, K=[[1, 0.3], [0, 0]], tau_d=0.11, tau_o=0.33, **two_nodes
        ),
    }  # fmt: skip


def awkward_loop(seed: int) -> Problem:
    """A random loop. A fifth are stiff, a fifth resonant, and many have a tiny or zero delay."""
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
    return with_lqr_gain(A, B, R, Bw=Bw, tau_d=share * tau_o, tau_o=tau_o, **nodes)


def coverage(name: str, problem: Problem, seeds: range, engine: str, rtol: float) -> dict:
    """Each seed also moves both delays, or the step's bias would be the same in every run."""
    runs = []
    for seed in seeds:
        local, remote = np.random.default_rng(seed).uniform(1 - DELAY_SPREAD, 1 + DELAY_SPREAD, 2)
        tau_d, tau_c = local * problem.loop.tau_d, remote * problem.loop.tau_c
        moved = problem.replace(tau_d=tau_d, tau_o=tau_d + tau_c)
        J = codesign.h2_cost(moved).J
        found = simulate.estimate_h2(moved, seed=seed, engine=engine, rtol=rtol)
        runs.append(
            {
                "held": found.ci_low <= J <= found.ci_high,
                "plain_held": found.plain_ci_low <= J <= found.plain_ci_high,
                "half_width": (found.ci_high - found.J) / J,
                "plain_half_width": (found.plain_ci_high - found.J_plain) / J,
                "error": abs(found.J / J - 1),
            }
        )
    table = pd.DataFrame(runs)
    return {
        "loop": name,
        "engine": engine,
        "rtol": rtol,
        "seeds": len(seeds),
        **table[["held", "plain_held"]].mean(),
        **table[["half_width", "plain_half_width", "error"]].median(),
    }


def bound_study() -> str:
    """The step's bias bound alone, with no sampling, on loops that are built to be awkward."""
    shares, verdicts, right, wrong = [], 0, 0, 0
    for seed in RANDOM_LOOPS:
        problem = awkward_loop(seed)
        truth = codesign.h2_cost(problem)
        found = simulate.impulse_energy(problem, rtol=1e-3, time_limit=5)
        if not np.isnan(found.J):
            verdicts += 1
            right += np.isfinite(found.J) == truth.stable
            wrong += np.isfinite(found.J) != truth.stable
        if truth.stable and np.isfinite(found.J):
            shares.append(abs(found.J - truth.J) / (found.J_error + truth.J_error))
    return (
        f"Of {len(RANDOM_LOOPS)} random loops, {verdicts} got a J or a verdict of unstable within "
        f"5 s each. Stability agreed with the roots' verdict in {right} and differed in {wrong}. "
        f"The bound held in {sum(share <= 1 for share in shares)} of the {len(shares)} stable "
        f"loops. The error was {np.median(shares):.1%} of the bound in the median and "
        f"{max(shares):.0%} at worst."
    )


def markdown(table: pd.DataFrame, bound: str) -> str:
    columns: dict[str, tuple[str, Callable[..., str]]] = {
        "loop": ("Loop", str),
        "engine": ("Engine", str),
        "rtol": ("rtol", "{:g}".format),
        "seeds": ("Seeds", str),
        "held": ("Held", "{:.1%}".format),
        "plain_held": ("Plain held", "{:.1%}".format),
        "half_width": ("Half-width", "{:.1e}".format),
        "plain_half_width": ("Plain half-width", "{:.1e}".format),
        "error": ("Error", "{:.1e}".format),
    }
    rows = [[title for title, _ in columns.values()], ["---"] * len(columns)]
    rows += [[show(row[key]) for key, (_, show) in columns.items()] for _, row in table.iterrows()]
    body = "\n".join("| " + " | ".join(row) + " |" for row in rows)
    return f"""# Calibration of the simulation

Made by `python benchmarks/calibration.py`. The true J is `codesign.h2_cost`'s frequency integral.

## The 95% intervals

Each seed draws new noise, and moves tau_d and tau_c by up to {DELAY_SPREAD:.0%}. "Held" is the
share of runs whose interval held the true J. Half-widths and the error of the variance-reduced
estimate are medians, relative to J.

{body}

With {SEEDS} seeds a true 95% shows as 95% +- {2 * np.sqrt(0.95 * 0.05 / SEEDS):.1%}. The native
variance-reduced interval is almost wholly a bound on the step's bias, so it should always hold.

## The bound on the step's bias

The loops have 1 to 6 states. Some are stiff, some resonant, and many have a tiny or zero delay.
None was used to tune the bound. Where the count of the roots is undecided, as it is for a few of
the stiffest, a verdict of stable from the simulation counts as a difference.

{bound}
"""


def main() -> None:
    warnings.simplefilter("ignore", codesign.InputWarning)
    bound = bound_study()
    print(bound, flush=True)
    loops = named_loops()
    studies = [(name, SEEDS, "native", 1e-3) for name in loops]
    studies.append(("scalar", DDEINT_SEEDS, "ddeint", 2e-2))
    rows = []
    for place, (name, count, engine, rtol) in enumerate(studies):
        seeds = range(place * SEEDS, place * SEEDS + count)
        rows.append(coverage(name, loops[name], seeds, engine, rtol))
        print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    table.to_csv(REPORTS / "calibration.csv", index=False, float_format="%.4g")
    (REPORTS / "calibration.md").write_text(markdown(table, bound))


if __name__ == "__main__":
    main()
