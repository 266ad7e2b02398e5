"""The error bars of responses, for `benchmarks.calibration`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm

import simulate
from benchmarks.calibration_loops import digital_loop, general_loop, grid_loop, two_delay_loop
from codesign import Problem
from codesign.base import Matrix

FIGURES = ("peak", "peak_u", "settling_time", "overshoot")
SECONDS = 5.0  # of processor time, for one response
_STEPS, _SAMPLES = 24, 512  # of the method of steps, and within each

# The bar's name, the figure, its bar, the reference, and the reference's own error.
Comparison = tuple[str, float, float, float, float]


def drawn_scenario(problem: Problem, seed: int) -> dict[str, Any]:
    """By turns a release, a step, a pulse and a table."""
    random, (n, channels) = np.random.default_rng([seed, 4]), problem.Bw.shape
    span = float(problem.tau_o or 1.0) * 10 ** random.uniform(-0.5, 1)
    table = np.c_[np.sort(random.uniform(0, span, 5)), random.normal(size=(5, channels))]
    kinds: list[dict[str, Any]] = [
        {"x0": random.normal(size=n)},
        {"reference": random.normal(size=len(problem.names.measurements))},
        {"w": random.normal(size=channels), "until": span},
        {"w": table},
    ]
    return kinds[random.integers(4)] | {"band": random.choice([0.01, 0.02, 0.1])}


def _row(problem: Problem, scenario: dict[str, Any], **options: Any) -> simulate.Response:
    found = simulate.respond(
        problem, scenarios=[scenario], series=False, strict=False, time_limit=SECONDS, **options
    )
    return found.rows[0]


def _compared(problem: Problem, seed: int, **reference: Any) -> Iterator[Comparison]:
    """Every other loop gets a limit of half the input that it asks for."""
    scenario = drawn_scenario(problem, seed)
    row = _row(problem, scenario, seed=seed, runs=1)
    if row.status == "settled" and seed % 2 and row.peak_u:
        problem = problem.replace(u_max=row.peak_u / 2)
        row = _row(problem, scenario, seed=seed, runs=1)
    if row.status != "settled":
        return
    scenario |= {"duration": min(row.duration, 2 * row.settling_time)}
    row = _row(problem, scenario, seed=seed, runs=1)
    tight = _row(problem, scenario, seed=seed, runs=1, **reference)
    for name in FIGURES:
        (value, error), (truth, doubt) = (
            (getattr(each, name), getattr(each, f"{name}_error")) for each in (row, tight)
        )
        if math.isfinite(value + truth + doubt):
            yield f"response: {name}", value, error, truth, doubt
    for pair in zip(
        row.time_at_limit,
        row.time_at_limit_error,
        tight.time_at_limit,
        tight.time_at_limit_error,
        strict=False,
    ):
        yield "response: time_at_limit", *pair


def by_steps(problem: Problem, step: float, x0: Matrix) -> tuple[Matrix, Matrix]:
    """x and u through a release, exactly: x(k step + s) for all k obey one equation in s."""
    n, count = len(x0), _STEPS
    gains = sum(np.kron(np.eye(count, k=-round(d / step)), K) for d, K in problem.loop.terms())
    M = np.kron(np.eye(count), problem.A) - np.kron(np.eye(count), problem.B) @ gains
    whole, part, start = expm(M * step), expm(M * step / _SAMPLES), np.pad(x0, (0, n * count - n))
    for k in range(1, count):
        start[k * n : k * n + n] = (whole @ start)[k * n - n : k * n]
    states = [start]
    for _ in range(_SAMPLES):
        states.append(part @ states[-1])
    return np.array(states), np.array(states) @ np.transpose(gains)


def response_comparisons(seed: int) -> Iterator[tuple[str, Comparison]]:
    for family, problem in (("two delays", two_delay_loop(seed)), ("general", general_loop(seed))):
        yield from ((family, one) for one in _compared(problem, seed, rtol=1e-8))

    digital = digital_loop(seed)

    def linear(_t: float, x: Matrix, u: Matrix, w: Matrix) -> Matrix:
        return digital.A @ x + digital.B @ u + digital.Bw @ w

    yield from (("digital", one) for one in _compared(digital, seed, rtol=1e-6, plant=linear))

    problem, step = grid_loop(seed)
    x0 = np.random.default_rng([seed, 5]).normal(size=problem.plant.n)
    row = _row(problem, {"x0": x0, "duration": _STEPS * step * (1 - 1e-9)})
    for name, values in zip(FIGURES, by_steps(problem, step, x0), strict=False):
        doubt = np.abs(np.diff(values, 2, axis=0)).max() / 8 + 1e-8 * np.abs(values).max()
        figure = getattr(row, name), getattr(row, f"{name}_error")
        yield "on a grid", (f"response: {name}", *figure, np.abs(values).max(), doubt)
