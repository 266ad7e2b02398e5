"""How often each printed error bar holds the truth. Writes reports/calibration.{md,csv}.

Run `python -m benchmarks.calibration` from the project's root. It takes about seven minutes.
"""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import codesign
import simulate
import validate
from benchmarks.calibration_loops import (
    digital_loop,
    general_loop,
    grid_loop,
    packet_family,
    two_delay_loop,
)
from benchmarks.calibration_responses import response_comparisons
from benchmarks.common import REPORTS
from codesign import Problem
from codesign.analysis import packet_cost
from codesign.answers import Cost
from codesign.cases import Case
from codesign.model import Loop
from simulate.common import Clock, Options
from simulate.packets import run_packets
from tests import brute_force
from tests.oracles import delay_lyapunov_J, in_units
from validate.convergence import too_slow_for_paths

SEEDS = range(10_000, 10_120)  # the bounds' constants were tuned on the seeds below 1,000
DDEINT_SEEDS, RESPONSE_SEEDS = SEEDS[:6], SEEDS[:24]
SECONDS = 1.5  # of processor time, for one simulation
STARVED = 1e-3  # of the plain average's usual work
ORDERS = (5, 10, 20, 40)
VERDICT = "stability, from the simulation"


class Trial(NamedTuple):
    """One figure's distance from its reference, its bar, and the reference's own error."""

    bar: str
    distance: float
    error: float
    doubt: float
    size: float


def trial(bar: str, value: float, error: float, truth: float, doubt: float = 0.0) -> Trial:
    return Trial(bar, abs(value - truth), error, doubt, abs(truth))


def simulation_trials(problem: Problem, cost: Cost, seed: int) -> Iterator[Trial]:
    truth = (cost.J, cost.J_error)
    if not cost.stable:
        found = simulate.estimate_h2(problem, time_limit=SECONDS)
    else:
        study = validate.converge(problem, N=ORDERS, rtol=1e-3, seed=seed, time_limit=SECONDS)
        assert study.simulation is not None
        found, limit = study.simulation, study.J_extrapolated
        yield trial("J_extrapolated_error", limit, study.J_extrapolated_error, *truth)
        yield trial("extrapolation_spread", limit, study.extrapolation_spread, *truth)
    if not math.isnan(found.J) and cost.status != "undecided":
        yield Trial(VERDICT, float(math.isfinite(found.J) != cost.stable), math.nan, 0.0, 1.0)
    if not (cost.stable and math.isfinite(found.J)):
        return
    yield trial("simulated J, 95%", found.J, found.ci_high - found.J, *truth)
    width = found.plain_ci_high - found.J_plain
    yield trial("plain average from rest, 95%", found.J_plain, width, *truth)
    yield from starved_trials(problem, cost, seed)
    rate = (found.growth_rate, found.growth_rate_error)
    yield trial("growth_rate_error", *rate, cost.abscissa, cost.abscissa_error)
    if not problem.loop.plant.cross.any():
        state = codesign.h2_cost(problem, R=0)
        yield trial("J_state_error", found.J_state, found.J_state_error, state.J, state.J_error)
        rest = (cost.J - state.J, cost.J_error + state.J_error)
        yield trial("J_control_error", found.J_control, found.J_control_error, *rest)
    energy = simulate.impulse_energy(problem, time_limit=SECONDS)
    yield trial("impulse energy", energy.J, energy.J_error, *truth)


def starved_trials(problem: Problem, cost: Cost, seed: int) -> Iterator[Trial]:
    """With so little work, the modes of many loops are too slow for the paths."""
    found = simulate.estimate_h2(
        problem, plain_rtol=0.01, plain_work=STARVED, seed=seed, time_limit=SECONDS
    )
    bar = "starved plain average" + ", a mode too slow" * bool(too_slow_for_paths(found))
    width = found.plain_ci_high - found.J_plain
    yield trial(f"{bar}, 95%", found.J_plain, width, cost.J, cost.J_error)


def ddeint_trials(problem: Problem, cost: Cost, seed: int) -> Iterator[Trial]:
    truth, limit = (cost.J, cost.J_error), 3 * SECONDS
    try:
        energy = simulate.impulse_energy(problem, engine="ddeint", rtol=0.01, time_limit=limit)
        yield trial("ddeint impulse energy", energy.J, energy.J_error, *truth)
        found = simulate.estimate_h2(
            problem, engine="ddeint", rtol=0.05, seed=seed, time_limit=limit
        )
    except codesign.InputError:  # the engine refuses loops whose time scales are far apart
        return
    yield trial("ddeint simulated J, 95%", found.J, found.ci_high - found.J, *truth)
    width = found.plain_ci_high - found.J_plain
    yield trial("ddeint plain average, 95%", found.J_plain, width, *truth)


def analysis_trials(problem: Problem, cost: Cost) -> Iterator[Trial]:
    if cost.roots and cost.roots[0].multiplicity == 1:
        root = sharpened(problem.loop, complex(cost.roots[0].real, cost.roots[0].imag))
        distance = float(abs(cost.abscissa - root.real))
        yield Trial("abscissa_error", distance, cost.abscissa_error, 0.0, abs(cost.abscissa))
    if cost.stable:
        tight = codesign.h2_cost(in_other_time(problem), rtol=1e-12)
        for name, found in (("", cost), (" at rtol 1e-4", codesign.h2_cost(problem, rtol=1e-4))):
            yield trial(f"true J{name}", found.J, found.J_error, tight.J, tight.J_error)


def in_other_time(problem: Problem, pace: float = 1.37) -> Problem:
    """The same J from another integral: every frequency, panel and rounding error moves."""
    given = problem.fields()
    change = {key: given[key] * pace for key in ("A", "B", "Ak", "Bk") if key in given}
    change |= {key: given[key] / pace for key in ("tau_d", "tau_o")}
    change["Bw"] = given["Bw"] * math.sqrt(pace)
    change["extra_delay"] = [(a, b, delay / pace) for a, b, delay in given.get("extra_delay", ())]
    change["filters"] = [
        [part / pace ** np.arange(len(part))[::-1] for part in fraction]
        for fraction in given.get("filters", ())
    ]
    return problem.replace(**change)


def sharpened(loop: Loop, root: complex) -> np.clongdouble:
    """A simple root by Newton's method, with the residual in extended precision."""
    wide, n, s = np.clongdouble, loop.plant.n, np.clongdouble(root)
    pushes = loop.plant.B.astype(wide)[:, loop.inputs]

    def matrices() -> tuple[np.ndarray, np.ndarray]:
        late = np.exp(-s * loop.delays)[:, None] * loop.rows
        slope = np.eye(n) - pushes @ (loop.delays[:, None] * late)
        return s * np.eye(n) - loop.plant.A + pushes @ late, slope

    anchor = np.linalg.svd(matrices()[0].astype(complex))[2][-1]
    shape = anchor.conj().astype(wide)
    for _ in range(6):
        value, slope = matrices()
        jacobian = np.block([[value, (slope @ shape)[:, None]], [anchor, np.zeros(1)]])
        residual = np.append(value @ shape, anchor @ shape - 1)
        change = np.linalg.solve(jacobian.astype(complex), residual.astype(complex))
        shape, s = shape - change[:-1], s - change[-1]
    return s


def one_sided(bar: str, value: float, error: float, truth: float, doubt: float) -> Trial:
    """The truth should lie between the value and the value plus the error, which has a sign."""
    found = trial(bar, value + error / 2, abs(error) / 2, truth, doubt * abs(truth))
    return found._replace(size=found.size / 2)


def crossing_gain(loop: Loop, factor: float, frequency: float) -> float:
    """The factor on the gain that puts the root near this frequency on the axis, by a secant."""
    factors = factor * np.array([1 - 1e-6, 1 + 1e-6])
    low, high = (sharpened(replace(loop, rows=k * loop.rows), 1j * frequency).real for k in factors)
    return float(factors[0] + np.ptp(factors) * low / (low - high))


def margin_trials(problem: Problem, *, repeated: bool) -> Iterator[Trial]:
    """`repeated` roots defeat Newton's method, so they leave only the peaks with a reference."""
    found, loop = Case(problem), problem.loop
    omega, gain = np.append(0, brute_force.frequencies(loop)), found.gain
    for end, error, frequency in (
        (gain.low, -gain.low_error, gain.low_frequency),
        (gain.high, gain.high_error, gain.high_frequency),
    ):
        if 0 < end < math.inf and not repeated:
            truth = crossing_gain(loop, end, frequency)
            yield one_sided("gain margin", end, error, truth, 1e-11)
    if not repeated:
        roots, damping = brute_force.roots(loop, points=40), found.damping
        if len(roots := roots[(roots.imag > 1e-6) & (roots.imag <= damping.band)]):
            root = sharpened(loop, max(roots, key=lambda root: root.real / abs(root)))
            yield trial(
                "least damping", damping.least, damping.error, float(-root.real / abs(root))
            )
    peak = brute_force.peak(
        lambda w: abs(brute_force.balanced_sensitivity(loop, w)[:, 0, 0]), omega
    )
    first = found.model.input_disks()[0]
    yield one_sided("disk margin, one input", first.margin, first.error, 1 / max(peak, 0.5), 1e-9)
    if loop.plant.m == 2:
        peak = brute_force.peak(partial(mu_of_two, loop), omega)
        disk = found.disk
        yield one_sided(
            "disk margin, two inputs", disk.margin, disk.error, 1 / max(peak, 0.5), 1e-9
        )
    reached, bound, _ = found.hinf
    peak = brute_force.peak(partial(brute_force.disturbance_gain, loop), omega)
    yield one_sided("H-infinity norm", bound, reached - bound, peak, 1e-9)


def mu_of_two(loop: Loop, omega: np.ndarray) -> np.ndarray:
    """For two inputs, the best scaling gives the entries off the diagonal one size."""
    M = brute_force.balanced_sensitivity(loop, omega)
    scale = np.sqrt(np.abs(M[:, 1, 0] / M[:, 0, 1]))
    M[:, 0, 1] *= scale
    M[:, 1, 0] /= scale
    return np.linalg.norm(M, 2, axis=(1, 2))


def packet_trials(seed: int) -> Iterator[Trial]:
    family, most = packet_family(seed)
    random = np.random.default_rng([seed, 3])
    problem = family(most * random.uniform(0.02, 0.3))
    found = packet_cost(problem.sampled(), 1e-4)
    if found.stable:
        units = 10 ** random.uniform(-2, 2, problem.plant.n)
        noise = problem.packets.sensor_noise * units**2
        tight = packet_cost(in_units(problem, units).replace(sensor_noise=noise).sampled(), 1e-7)
        yield trial("exact J over packets", found.J, found.J_error, tight.J, tight.J_error)


def digital_trials(seed: int) -> Iterator[Trial]:
    problem = digital_loop(seed)
    exact = packet_cost(problem.sampled(), 1e-4)
    if exact.stable and not exact.left_out:
        options = Options(0.03, seed)
        if (found := run_packets(problem, options, Clock(SECONDS))).converged:
            width = found.ci_high - found.J
            yield trial("simulated J over packets, 95%", found.J, width, exact.J, exact.J_error)


def all_trials(seed: int) -> Iterator[tuple[str, Trial]]:
    for family, problem in (("two delays", two_delay_loop(seed)), ("general", general_loop(seed))):
        cost = codesign.h2_cost(problem)
        found = [*simulation_trials(problem, cost, seed), *analysis_trials(problem, cost)]
        if cost.stable and seed in DDEINT_SEEDS:
            found += ddeint_trials(problem, cost, seed)
        yield from ((family, one) for one in found)
    if seed in RESPONSE_SEEDS:
        yield from ((family, trial(*one)) for family, one in response_comparisons(seed))
    yield from (("digital", one) for one in digital_trials(seed))
    for number in (2 * seed, 2 * seed + 1):  # these are cheap
        problem, step = grid_loop(number)
        if (cost := codesign.h2_cost(problem)).stable:
            exact = delay_lyapunov_J(problem, step)
            yield "on a grid", trial("true J", cost.J, cost.J_error, exact)
        kind = list(brute_force.PLANTS)[number % len(brute_force.PLANTS)]
        problem = brute_force.awkward_problem(kind, number)
        yield from (
            ("margins", one) for one in margin_trials(problem, repeated=kind == "identical")
        )
        yield from (("packets", one) for one in packet_trials(number))


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each bar and family. A run that reached no figure printed no bar."""
    bars = trials[trials.bar != VERDICT].dropna()
    bars = bars.assign(
        share=(bars.distance - bars.doubt).clip(lower=0) / bars.error,
        width=bars.error / bars["size"],
    ).fillna({"share": 0.0})
    rows = bars.groupby(["bar", "family"]).agg(
        loops=("share", "size"),
        held=("share", lambda shares: (shares <= 1).mean()),
        worst=("share", "max"),
        width=("width", "median"),
    )
    return rows.reset_index()


def markdown(rows: pd.DataFrame, verdicts: pd.Series) -> str:
    body = "\n".join(
        f"| {r.bar} | {r.family} | {r.loops} | {r.held:.1%} | {r.worst:.2g} | {r.width:.1e} |"
        for r in rows.itertuples()
    )
    return f"""# Calibration of the error bars

Made by `python -m benchmarks.calibration`, on random loops of six families. None of
them was used to tune a bound. [The packet simulator](packet_calibration.md) has a study of its own.

| Family | Loops |
| --- | --- |
| two delays | {len(SEEDS)} loops of 1 to 6 states. A fifth are stiff, a fifth resonant, and many have a tiny or zero delay |
| general | As many again, with up to nine delays, and by turns an output with a cross term, filters, a dynamic controller or an algebraic state; or three machines with a free angle |
| on a grid | {2 * len(SEEDS)} loops of 2 to 4 states, with a cross term and up to four delays that are multiples of one step |
| margins | {2 * len(SEEDS)} stable loops, whose plants are by turns unstable, barely damped, chains of integrators, identical subsystems, and badly scaled |
| packets | {2 * len(SEEDS)} loops of 2 to 6 states, with uniform or tabled jitter, loss, bursts and sensor noise |
| digital | {len(SEEDS)} such loops behind a discretised lead, which at random runs at either end, at two rates, and under dead times |

## Does each bar hold the truth?

"Held" is the share of the loops whose figure was within its bar of the reference, once the
reference's own error is allowed for. "Worst" is the largest distance over the bar, and "Width" is
the median bar over the figure. A loop counts wherever it got a figure, converged or not, but for
the simulated J over packets, which counts where it converged.

| Bar | Family | Loops | Held | Worst | Width |
| --- | --- | ---: | ---: | ---: | ---: |
{body}

- The plain averages and the simulated J over packets are statistical. With 90 loops a true 95% shows
  as 95% +- 5%.
- A loop that uses up the study's time has no plain average. Each loop also gets a starved one, with
  {STARVED:.1%} of the usual work, which tests the bound on what short paths miss.
- Responses are of the first {len(RESPONSE_SEEDS)} loops of a family, if they settle. Each gets a release, a step, a pulse
  or a table at random, and every other one a limit of half the input that it asks for.
- The simulated J's interval is almost wholly a bound on the step's bias. It should always hold,
  like the other bounds.
- `extrapolation_spread` is what the rows of J_N alone suggest, at N = {ORDERS}. It is too
  small to be an error bar. `J_extrapolated_error` widens it to hold the true J, and so holds by
  construction.

The simulation and the roots both gave a verdict on stability for {len(verdicts)} loops, and
differed on {verdicts.sum():.0f}.

## The references

| Figure | Reference |
| --- | --- |
| Simulated figures, and the limit of J_N | The true J and the abscissa. Each simulation had {SECONDS:g} s of processor time; ddeint had three times that, on the first {len(DDEINT_SEEDS)} loops of a family less those that it refuses |
| True J, on a grid | The exact solution of the delay Lyapunov equation, an independent method |
| True J, elsewhere | The same integral at an rtol of 1e-12, in another unit of time. This tests the quadrature and its rounding, not the formula |
| Abscissa | Newton's method on the rightmost root, with the residual in extended precision |
| Gain margin, least damping | The same, on the root that crosses the axis, and on the least damped root of a collocation model |
| Disk margins, H-infinity norm | The highest peak on a dense grid of frequencies, polished. These bars and the gain margin's hold only if the figure is also on the safe side |
| Responses, on a grid | The method of steps, which is exact for a release, and an independent method |
| Responses, digital | The same run by collocation at an rtol of 1e-6, against the tables of a tick. Only the controller's code is shared |
| Responses, elsewhere | The same march at an rtol of 1e-8. This tests the bar, not the equations |
| Simulated J over packets | The exact J |
| Exact J over packets | The same method at an rtol of 1e-7, against 1e-4, with the states in other units. This tests the solver and the extrapolation to uniform jitter, not the formula |
"""  # noqa: E501


@mock.patch("time.monotonic", time.process_time)  # so that a busy machine gives the same study
def main() -> None:
    warnings.simplefilter("ignore", codesign.InputWarning)
    found = []
    for seed in SEEDS:
        print(f"loop {seed - SEEDS[0] + 1} of {len(SEEDS)}", end="\r", flush=True)
        for family, one in all_trials(seed):
            found.append({"family": family, **one._asdict()})
            if one.distance > np.nan_to_num(one.error) + one.doubt and "spread" not in one.bar:
                print(f"seed {seed}, {family}: {one}", flush=True)
    trials = pd.DataFrame(found)
    rows = summary(trials)
    rows.to_csv(REPORTS / "calibration.csv", index=False, float_format="%.4g")
    verdicts = trials.distance[trials.bar == VERDICT]
    (REPORTS / "calibration.md").write_text(markdown(rows, verdicts))


if __name__ == "__main__":
    main()
