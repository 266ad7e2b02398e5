"""The user's own plant in `respond`, and our controller in the user's own simulator."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simulate
from codesign import InputError, InputWarning, Problem

UPRIGHT = Problem(
    A=[[0, 1], [1, 0]],
    B=[0, 1],
    Bw=[0, 1],
    C=[[1, 0]],
    filters=[[[1, 1], [0.1, 1]]],
    K=3,
    tau_d=0.05,
    scenarios=[{"x0": [1.2, 0], "duration": 6}],
)


def pendulum(t, x, u, w):
    return [x[1], math.sin(x[0]) + u[0] + w[0]]


@pytest.mark.parametrize("packets", [{}, {"period": 0.04, "lan_loss": 0.1, "u_max": 20}])
def test_a_loop_closed_by_hand_round_the_controller_is_the_response(packets):
    problem = UPRIGHT.replace(**packets)
    row = simulate.respond(problem, plant=pendulum, runs=1, seed=2).rows[0]
    running, x, step, angles = simulate.controller(problem, seed=2), np.array([1.2, 0]), 1e-3, []
    for k in range(3000):
        u = running.step(k * step, x[:1])
        angles.append(x[0])
        half = x + step / 2 * np.array(pendulum(0, x, u, [0]))
        x = x + step * np.array(pendulum(0, half, u, [0]))
    seen = np.interp(step * np.arange(3000), row.series.t, row.series.watched[:, 0])
    assert angles == pytest.approx(seen, abs=2e-4 if packets else 1e-2)
    gap = np.abs(row.series.watched - row.series.linear).max() / row.linear.peak
    assert 0.01 < row.departure == pytest.approx(gap, rel=1e-2)


def test_a_stiff_plant_agrees_with_scipy():
    def stiff(t, x, u, w):
        return np.array([-x[0] + x[1] + u[0], -1e7 * (x[1] + x[1] ** 3 - x[0] / 2) + w[0]])

    problem = Problem(A=[[-1, 1], [5e6, -1e7]], B=[1, 0], Bw=[0, 1], K=[[1, 0]], tau_d=0)
    row = simulate.respond(problem, plant=stiff, scenarios=[{"x0": [9, -3], "duration": 5}]).rows[0]
    settled = solve_ivp(
        lambda t, x: stiff(t, x, [-x[0]], [0]),
        (0, 5),
        [9, -3],
        method="Radau",
        events=lambda t, x: x[0] - 0.18,
        rtol=1e-9,
        atol=1e-11,
    ).t_events[0][0]
    assert abs(row.settling_time - settled) <= row.settling_time_error < 1e-4 * settled


def test_a_python_control_system_is_taken_about_its_operating_point():
    control = pytest.importorskip("control")
    hanging = control.nlsys(lambda t, x, u, _: [x[1], u[0] - np.sin(x[0])], states=2, inputs=1)
    found = simulate.respond(UPRIGHT, plant=hanging, operating_point=([np.pi, 0], [0]))
    same = simulate.respond(UPRIGHT, plant=pendulum)
    assert found.rows[0].settling_time == pytest.approx(same.rows[0].settling_time, rel=1e-4)
    assert found.notes == ()
    with pytest.warns(InputWarning, match=r"A\[2, 1\] is -1 in the plant, and 1 in the problem"):
        simulate.respond(UPRIGHT, plant=hanging)


def test_a_plant_that_rests_elsewhere_settles_to_its_own_end():
    problem = Problem(A=-1, B=1, K=1, tau_d=0, scenarios=[{"w": [3], "duration": 9}])
    row = simulate.respond(problem, plant=lambda t, x, u, w: -x - x**3 + u + w).rows[0]
    assert (row.status, row.final[0], row.linear.final[0]) == ("settled", pytest.approx(1), 1.5)


def test_a_plant_may_disturb_itself():
    problem = Problem(A=-1, B=1, K=1, tau_d=0, scenarios=[{"duration": 20}])
    row = simulate.respond(problem, plant=lambda t, x, u, w: -x + u + (7 < t < 7.1)).rows[0]
    assert abs(row.peak - (1 - math.exp(-0.2)) / 2) <= row.peak_error < 1e-5


def test_an_escape_in_finite_time_diverges():
    problem = Problem(A=-1, B=1, K=1, tau_d=0.1, scenarios=[{"x0": [5], "duration": 9}])
    row = simulate.respond(problem, plant=lambda t, x, u, w: -x + x**2 + u).rows[0]
    assert (row.status, row.peak) == ("diverged", math.inf)
    assert row.duration < 0.4


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: [0, math.nan], "nan for the rate of x2 at t = 2.5"),
        (lambda: 1 / 0, "failed at t = 2.5, with ZeroDivisionError"),
        (lambda: [0, 0, 0], "must give 2 derivatives, found 3"),
    ],
)
def test_a_fault_of_the_plant_names_the_time(fault, words):
    with pytest.raises(InputError, match=words):
        simulate.respond(UPRIGHT, plant=lambda t, *rest: fault() if t > 2.5 else pendulum(t, *rest))


def test_the_controller_refuses_to_go_back_or_to_take_the_wrong_signals():
    running = simulate.controller(UPRIGHT, period=0.25)
    running.step(1.0, [0.1])
    assert running.next_event == pytest.approx(1.05)
    for t, y, words in ((0.5, [0], "cannot go back"), (2, [0, 0], "each"), (2, [np.nan], "t = 2")):
        with pytest.raises(InputError, match=words):
            running.step(t, y)
