"""A damper that is designed on a linearisation, and then tried in the nonlinear grid.

The grid is Kundur's two areas as TOPS (MIT licence) models them, with other controls. Run
`python -m benchmarks.nonlinear_grid`. It writes reports/nonlinear_grid.md and its figure.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse import diags
from tops.dynamic import PowerSystemModel
from tops.ps_models import k2a

import codesign
import simulate
from benchmarks.common import REPORTS, machine, rounded, table, write_report
from codesign.base import Matrix
from codesign.figures import BLUE, GREY, ORANGE

STEP, DURATION, BAND = 0.01, 16.0, 0.05  # every sample and every arrival falls on a step
DAMPED = [0, 2]  # the machines G1 and G3, one in each area
LOADS = [6, 8]  # the buses B7 and B9
SWINGS = (0.2, 2.0)  # Hz, of the electromechanical modes
# Chosen. With TOPS's quick governors and slow exciters, the swing has 21% and needs no damper.
GOVERNORS = {"T_1": 0.5, "T_2": 2.1, "T_3": 7.0}
EXCITERS = {"K": 200, "T_a": 1.0, "T_b": 1.0, "T_e": 0.05, "E_min": -6, "E_max": 6}
FIT_FROM, FIT_EVERY, FIT_RTOL = 3.0, 10, 1e-3


class Fault(NamedTuple):
    """An admittance to earth at a bus, per unit. One that is `small` is a pulse of Bw."""

    name: str
    bus: int
    admittance: complex
    until: float
    small: bool = False


FAULTS = [
    Fault("9 MW more load at B7 for 100 ms", 6, 0.01, 0.1, small=True),
    Fault("a short circuit at B8 for 40 ms", 7, -1e3j, 0.04),
    Fault("a short circuit at B8 for 100 ms", 7, -1e3j, 0.1),
    Fault("a short circuit at B7 for 100 ms", 6, -1e3j, 0.1),
]


class Grid:
    """In deviations from the load flow. u adds to the exciters' references."""

    def __init__(self) -> None:
        model = k2a.load()
        del model["pss"]
        for (heading, *rows), changes in (
            (model["gov"]["TGOV1"], GOVERNORS),
            (model["avr"]["SEXS"], EXCITERS),
        ):
            for row in rows:
                row[:] = (dict(zip(heading, row, strict=True)) | changes).values()
        self._system = PowerSystemModel(model)
        self._system.init_dyn_sim()
        self._machines = self._system.gen["GEN"]
        self.n = self._system.n_states
        self.speeds = np.eye(self.n)[self._machines.state_idx_global["speed"]]
        self.swing = np.array([[0.5, 0.5, -0.5, -0.5]]) @ self.speeds

    def earth(self, bus: int, admittance: complex) -> None:
        shunts = admittance * (np.arange(self._system.n_bus) == bus)
        self._system.y_bus_red_mod = diags(shunts + 0j, format="csr")

    def rate(self, x: Matrix, u: Matrix) -> Matrix:
        self._machines.set_input("v_pss", u, DAMPED)
        return self._system.ode_fun(0.0, self._system.x0 + x)

    def linearised(self) -> dict[str, Matrix]:
        x, u = np.zeros(self.n), np.zeros(len(DAMPED))

        def loaded(bus: int, conductance: float) -> Matrix:
            self.earth(bus, conductance)
            return self.rate(x, u)

        self.earth(0, 0.0)
        return {
            "A": np.transpose([slope(lambda h, e=e: self.rate(h * e, u)) for e in np.eye(self.n)]),
            "B": np.transpose([slope(lambda h, e=e: self.rate(x, h * e)) for e in np.eye(len(u))]),
            "Bw": np.transpose([slope(lambda h, bus=bus: loaded(bus, h)) for bus in LOADS]),
        }


def slope(function: Callable[[float], Matrix], h: float = 1e-5) -> Matrix:
    return (function(h) - function(-h)) / (2 * h)


def damper(grid: Grid) -> codesign.Problem:
    """Both speeds go to both exciters, through a washout and through a lead, at 25 Hz."""
    differences = grid.speeds - grid.speeds.mean(axis=0)
    problem = codesign.Problem(
        **grid.linearised(),
        Q=1e4 * differences.T @ differences,
        R=0.3,
        free_modes=1,
        C=grid.speeds[DAMPED],
        output_node=["G1", "G3"],
        input_node=["G1", "G3"],
        filters=[[[10, 0], [10, 1]], [[10, 0, 0], [0.5, 10.05, 1]]],
        discretise="tustin",
        period=0.04,
        tau_d=0.02,
        tau_o=0.1,
        delays="fixed",
        damping_below=2 * math.pi * SWINGS[1],
        min_disk_margin=0.5,
        min_damping=0.1,
    )
    return codesign.design(problem).to_problem().replace(u_max=0.05, J=None)


def faulted(grid: Grid, problem: codesign.Problem, fault: Fault) -> Matrix:
    """The nonlinear grid's state at each step, by the classical Runge-Kutta method."""
    running, x = simulate.controller(problem), np.zeros(grid.n)
    states = [x]
    for k in range(round(DURATION / STEP)):
        if k in (0, round(fault.until / STEP)):
            grid.earth(fault.bus, fault.admittance * (k == 0))
        u = running.step(k * STEP, problem.C @ x)
        first = grid.rate(x, u)
        second = grid.rate(x + STEP / 2 * first, u)
        third = grid.rate(x + STEP / 2 * second, u)
        x = x + STEP / 6 * (first + 2 * second + 2 * third + grid.rate(x + STEP * third, u))
        states.append(x)
    return np.array(states)


def settling_time(swing: Matrix) -> float:
    level = BAND * np.abs(swing).max()
    last = np.flatnonzero(np.abs(swing) > level)[-1]
    if last > len(swing) - 1 / (SWINGS[0] * STEP) / 2:  # it may be between two swings
        return math.inf
    before, after = np.abs(swing[last : last + 2])
    return STEP * (last + (before - level) / (before - after))


def strongest_mode(swing: Matrix) -> complex:
    """The electromechanical root with the most energy in the tail, by the matrix pencil."""
    tail = swing[round(FIT_FROM / STEP) :: FIT_EVERY]
    hankel = np.lib.stride_tricks.sliding_window_view(tail, len(tail) // 3)
    _, sizes, rows = np.linalg.svd(hankel, full_matrices=False)
    basis = rows[sizes > FIT_RTOL * sizes[0]].T
    z = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]) + 0j
    powers = z ** np.arange(len(tail))[:, None]
    energy = np.linalg.norm(powers * np.linalg.lstsq(powers, tail)[0], axis=0)
    s = np.log(z) / (STEP * FIT_EVERY)
    hertz = s.imag / (2 * math.pi)
    return complex(s[np.argmax(energy * (hertz > SWINGS[0]) * (hertz < SWINGS[1]))])


def damping(s: complex) -> str:
    return f"{-s.real / abs(s):.1%} at {s.imag / (2 * math.pi):.3f} Hz"


def main() -> None:
    grid, start = Grid(), time.process_time()
    problem = damper(grid)
    designing, margins = time.process_time() - start, codesign.margins(problem)
    roots = [complex(mode.real, mode.imag) for mode in margins.modes]
    alone = np.linalg.eigvals(problem.A)
    alone = min(alone[alone.imag > 2 * math.pi * SWINGS[0]], key=lambda s: -s.real / abs(s))
    figure, rows = Figure(figsize=(9, 5.4), layout="constrained"), []
    for fault, axes in zip(FAULTS, figure.subplots(2, 2, sharex=True).flat, strict=True):
        states, begins = faulted(grid, problem, fault), 0.0 if fault.small else fault.until
        swing, scenario = states @ grid.swing[0], {"x0": states[round(begins / STEP)]}
        if fault.small:
            scenario = {"w": fault.admittance * np.equal(LOADS, fault.bus), "until": fault.until}
        scenario |= {"watch": grid.swing, "band": BAND, "duration": DURATION - begins}
        (linear,) = simulate.respond(problem, scenarios=[scenario]).rows
        seen = strongest_mode(swing)
        rows.append(
            {
                "fault": fault.name,
                "damping, predicted": damping(min(roots, key=lambda s: abs(s - seen))),
                "damping, seen": damping(seen),
                "settles (s), predicted": rounded(begins + linear.settling_time),
                "settles (s), seen": rounded(settling_time(swing)),
                "peak, predicted": rounded(linear.peak),
                "peak, seen": rounded(np.abs(swing).max()),
                "at the limit (s), predicted": rounded(max(linear.time_at_limit), 2),
            }
        )
        series = linear.series
        axes.plot(begins + series.t, series.open_loop, GREY, lw=0.6, label="linear, no damper")
        axes.plot(STEP * np.arange(len(swing)), swing, BLUE, label="nonlinear grid")
        axes.plot(begins + series.t, series.watched, ORANGE, ls="--", lw=1, label="predicted")
        axes.set_title(fault.name, fontsize="medium")
    axes.legend(fontsize="small")
    figure.supxlabel("time (s)")
    figure.supylabel("speed of area 1 less that of area 2 (per unit)")
    figure.savefig(REPORTS / "nonlinear_grid.png", dpi=80)
    write_report(
        "nonlinear_grid.md",
        "# A designed damper in a nonlinear grid",
        f"Kundur's two areas, as TOPS models them, have {grid.n} states without their stabilisers. "
        "Here they get the slow governors of steam turbines, and fast exciters. "
        f"Their least damped mode then has {damping(alone)}. `design` finds a damper for the "
        f"linearisation in {designing:.0f} CPU seconds, with a disk margin of "
        f"{margins.disk_margin:.3g}. It samples the speeds of G1 and G3 at 25 Hz, and reaches "
        "their exciters after 20 ms, or 100 ms from the other area, within 0.05 per unit. "
        "`simulate.controller` runs it in the nonlinear model.",
        table(rows),
        "![The swing between the areas after each fault](nonlinear_grid.png)",
        "The signal is the difference between the areas' mean speeds, and it settles to 5% of its "
        f"peak. The damping that is seen is that of its strongest mode from {FIT_FROM:g} s on, by "
        "the matrix pencil. The predicted one is that of the nearest mode of `margins`.",
        "The other predictions are those of `respond` on the linear plant, with the limits. A "
        "short circuit is far from linear, so its prediction starts from the nonlinear state at "
        "clearing, with the damper at rest. It also lacks the ceilings of the exciters and the "
        "governors. Its peak comes near clearing, and so is largely given. A settling time jumps "
        "by half a swing, or about 0.9 s, where one more swing leaves the band.",
        f"Written by `python -m benchmarks.nonlinear_grid` on {machine('tops')}.",
    )


if __name__ == "__main__":
    main()
