"""Responses against closed forms, other integrators, and invariances."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import brentq

import simulate
from codesign import InputError, InputWarning, Problem
from tests.oracles import machines

FIGURES = ("peak", "peak_u", "settling_time", "overshoot")
SERVO = {"A": [[0, 1], [0, -0.5]], "B": [0, 1], "Bw": [0, 1], "C": [[1, 0]]}
PID = Problem(
    **SERVO, Ak=[[-100, 0], [1, 0]], Bk=[[1], [0]], Ck=[[-99960, 4000]], K=1040, tau_d=0.02
)
SPRING = Problem(A=[[0, 1], [-1, -0.1]], B=[0, 1], Bw=[0, 1], K=[[0.2, 1]], tau_d=0.3)
STEP = {"reference": [1], "duration": 8}
LOSSY = Problem(A=-0.2, B=1, K=1.5, tau_d=0.2, period=0.2, lan_loss=0.2, lan_jitter=0.3)


def response(problem, scenario, **options):
    return simulate.respond(problem, scenarios=[scenario], **options).rows[0]


def assert_holds(row, **truth):
    assert row.converged
    for figure, value in truth.items():
        error = getattr(row, f"{figure}_error")
        assert abs(getattr(row, figure) - value) <= error + 1e-14 <= 1e-4 * max(value, 0.1), figure


def test_a_release_follows_the_method_of_steps():
    """x' = -x(t - 1) after rest: x is the sum of (k - t)^k / k! over the whole k up to t."""

    def x(t):
        return sum((k - t) ** k / math.factorial(k) for k in range(int(t) + 1))

    row = response(Problem(A=0, B=1, K=1, tau_d=1), {"x0": [1]})
    settled = brentq(lambda t: abs(x(t)) - 0.02, 12.7, 13.2, xtol=1e-13)
    assert_holds(row, peak=1, peak_u=1, settling_time=settled)
    assert row.series.watched[::50, 0] == pytest.approx(list(map(x, row.series.t[::50])), abs=1e-5)
    assert row.series.open_loop == pytest.approx(1)
    assert math.isnan(row.overshoot)


@pytest.mark.parametrize("damping", [0.1, 0.6])
@pytest.mark.parametrize("rtol", [1e-4, 1e-8])
def test_a_step_without_delay_has_the_textbook_overshoot(damping, rtol):
    problem = Problem(**SERVO | {"A": [[0, 1], [0, -2 * damping]]}, K=1, tau_d=0)
    overshoot = math.exp(-math.pi * damping / math.sqrt(1 - damping**2))
    row = response(problem, {"reference": [-3]}, rtol=rtol)
    assert_holds(row, overshoot=overshoot, peak=3 + 3 * overshoot, peak_u=3)
    assert row.peak_error <= rtol * row.peak


def test_a_pid_keeps_its_kick_and_the_overshoot_that_pade_gives():
    control = pytest.importorskip("control")
    s = control.tf("s")
    open_loop = (40 + 40 / s + 10 * s / (0.01 * s + 1)) / (s * (s + 0.5))
    closed = control.feedback(open_loop * control.tf(*control.pade(0.02, 8)))
    y = np.array(control.step_response(closed, np.linspace(0, 1, 2001)).outputs)
    row = response(PID, STEP)
    assert (row.overshoot, row.peak_u) == pytest.approx((y.max() - 1, 1040), rel=1e-4)
    path = simulate.sample_path(PID, x0=[-1, 0])
    assert np.interp(np.linspace(0, 1, 51), path.t, path.x[:, 0])[5:] + 1 == pytest.approx(
        y[::40][5:], abs=2e-3
    )
    assert path.error < 1e-4
    with pytest.warns(InputWarning, match="give x0"):
        simulate.sample_path(PID, history=[-1, 0], duration=1)


def test_ddeint_agrees_on_a_pulse():
    row = response(SPRING, {"w": [2], "until": 1, "duration": 6})
    path = simulate.sample_path(
        SPRING, w=lambda t: 2.0 * (t < 1), duration=6, step=0.01, engine="ddeint"
    )
    seen = np.abs(path.x).max(), np.abs(path.u).max()
    assert (row.peak, row.peak_u) == pytest.approx(seen, rel=1e-3)
    assert np.interp(path.t, row.series.t, row.series.watched[:, 0]) == pytest.approx(
        path.x[:, 0], abs=1e-3
    )


def test_a_limit_without_packets_agrees_with_the_midpoint_rule():
    with pytest.warns(InputWarning, match="u_max"):
        row = response(SPRING.replace(u_max=0.4), {"w": [2], "until": 1, "duration": 6})
    x, asked, step = np.zeros((3001, 2)), np.zeros(3151), 0.002
    for k in range(3000):
        push = SPRING.B[:, 0] * (np.clip(asked[k : k + 2].mean(), -0.4, 0.4) + 2 * (k < 500))
        x[k + 1] = x[k] + step * (SPRING.A @ (x[k] + step / 2 * (SPRING.A @ x[k] + push)) + push)
        asked[k + 151] = -SPRING.K[0] @ x[k + 1]
    asked = np.abs(asked[:3001])
    assert (row.peak, row.peak_u) == pytest.approx((np.abs(x).max(), asked.max()), rel=1e-5)
    assert row.time_at_limit[0] == pytest.approx(step * np.sum(asked > 0.4), abs=3 * step)
    assert np.abs(row.series.u).max() == 0.4


@pytest.mark.parametrize("packets", [{}, {"period": 0.3}])
def test_a_spike_far_shorter_than_any_step_is_found(packets):
    """Two fast lags on u, whose difference peaks at a quarter of each jump in it."""
    problem = Problem(
        A=np.diag([-1, -2e6, -1e6]), B=[1, 2e6, 1e6], K=[[1, 0, 0]], tau_d=0.237, **packets
    )
    assert_holds(response(problem, {"x0": [1, 0, 0], "watch": [0, 1, -1]}), peak_u=1)
    row = response(problem, {"x0": [1, 0, 0], "watch": [0, 1, -1], "duration": 1})
    assert row.peak == pytest.approx(0.25, rel=1e-4)


@pytest.mark.parametrize("packets", [{}, {"period": 0.07}])
def test_a_table_is_straight_between_its_rows(packets):
    problem = Problem(A=0, B=1, K=0, tau_d=0.1, **packets)
    row = response(problem, {"w": [[1, 2], [2, 4], [5, -2]], "until": 6, "duration": 9})
    assert_holds(row, peak=7, settling_time=6 - 0.04)  # the area up to t = 4, and 4 in all
    assert row.final == pytest.approx([4])


def test_dead_time_delays_the_sensor_but_not_the_reference():
    common = {**SERVO, "K": 0.3, "filters": [[[1, 1], [0.2, 1]]], "scenarios": [{"reference": [1]}]}
    for packets in ({}, {"period": 0.1}):
        early = simulate.respond(**common, **packets, tau_d=0.05, output_delay=0.3).rows[0]
        late = simulate.respond(**common, **packets, tau_d=0.05, input_delay=0.3).rows[0]
        assert early.overshoot == pytest.approx(late.overshoot, rel=1e-4)
        assert early.settling_time == pytest.approx(late.settling_time - 0.3, rel=1e-4)


def test_an_algebraic_state_follows_u_and_w_at_once():
    """0 = x1 + u + w - x2."""
    plant = {"E": np.diag([1, 0]), "A": [[-1, 0], [1, -1]], "B": [1, 1], "Bw": [0, 1], "Q": [1, 0]}
    for packets in ({}, {"period": 0.4}):
        problem = Problem(**plant, K=[[-0.5, 0]], tau_d=0.25, **packets)
        row = response(problem, {"x0": [1, 0], "w": [3], "until": 2})
        assert not packets or row.peak == pytest.approx(3.5 + math.exp(-0.25))
        assert row.series.watched[0] == pytest.approx([1, 4])


@pytest.mark.parametrize("packets", [{}, {"period": 0.1}])
def test_a_final_value_is_found_beyond_the_duration_if_the_loop_drifts(packets):
    problem = machines(**packets)
    n, channels = problem.Bw.shape
    push = {"w": np.eye(channels)[0], "watch": np.eye(n)[-1]}
    long = response(problem, push | {"duration": 80})
    short = response(problem, push | {"duration": 1.2 * long.settling_time})
    assert long.final[0] > 0.01
    assert_holds(short, settling_time=long.settling_time)
    angle = response(problem, push | {"watch": np.eye(n)[0], "duration": 30})
    assert angle.settling_time == math.inf


def test_what_does_not_settle_is_a_row():
    unstable = Problem(A=0, B=1, K=2, tau_d=1)
    for packets in ({}, {"period": 0.25}):
        brief = response(unstable.replace(**packets), {"x0": [1], "duration": 30})
        assert (brief.status, brief.settling_time) == ("growing", math.inf)
        for duration in (None, 5000):
            row = response(unstable.replace(**packets), {"x0": [1], "duration": duration})
            assert (row.status, row.peak, row.peak_u) == ("diverged", math.inf, math.inf)
    early = response(PID, STEP | {"duration": 0.3})
    assert (early.status, early.to_dict()["settling_time"]) == ("unsettled", None)
    assert response(PID, STEP, time_limit=1e-9).status == "time_limit"


def test_a_slow_rise_beside_fast_modes_is_not_taken_for_a_divergence():
    """Two slow lags in a row, after a release of the first: t exp(-t / 1e5) / 1e5."""
    A = np.diag([-1e-5, -1e-5, -1e3, -1e3, -1e3]) + np.diag([1e-5, 0, 0, 0], k=-1)
    problem = Problem(A=A, B=np.eye(5)[2], K=[np.eye(5)[2]], tau_d=0.01)
    row = response(problem, {"x0": np.eye(5)[0], "watch": np.eye(5)[1]})
    assert_holds(row, peak=1 / math.e)


def test_a_watched_state_in_tiny_units_is_held_to_rtol():
    units = np.array([1e6, 1e-6])
    problem = Problem(A=np.diag([-1, -50]), B=units, Bw=units, K=[[1e-6, 0]], tau_d=0.13)
    pulse = {"w": [1], "until": 0.3, "watch": [0, 1]}
    row = response(problem, pulse)
    plain = response(problem.replace(B=[1, 1], Bw=[1, 1], K=[[1, 0]]), pulse, rtol=1e-8)
    assert_holds(row, peak=1e-6 * plain.peak, settling_time=plain.settling_time)


def test_a_limit_that_binds_for_ever_moves_the_final_value():
    problem = Problem(A=-1, B=1, K=9, tau_d=0, period=0.01, u_max=0.5)
    row = response(problem, {"reference": [1], "duration": 20})
    assert_holds(row, settling_time=-math.log(0.02 + 0.98 * math.exp(-20)), peak_u=9, overshoot=0)
    assert (row.final[0], row.time_at_limit[0]) == pytest.approx((0.5, 20))


def test_an_outage_and_a_point_are_the_loop_posed_by_hand():
    nodes = {"state_node": ["a", "b"], "input_node": ["a", "b"], "tau_d": 0.1, "tau_o": 0.3}
    A, K, pulse = np.array([[-1, 2], [-2, -1]]), np.array([[1, 0.5], [-0.7, 1]]), {"x0": [1, 1]}
    for packets in ({}, {"period": 0.1}):
        problem = Problem(A=A, B=1, K=K, **nodes, **packets, points=[{"name": "p", "A": 0.5 * A}])
        rows = simulate.respond(problem, scenarios=[pulse | {"outage": ["a", "b"]}]).rows
        by_hand = response(Problem(A=0.5 * A, B=1, K=np.triu(K), **nodes, **packets), pulse)
        assert [row.point for row in rows] == [None, "p"]
        assert_holds(rows[1], settling_time=by_hand.settling_time, peak_u=by_hand.peak_u)
    with pytest.raises(InputError, match="does not use the link from 'a' to 'b'"):
        response(problem.replace(K=np.triu(K)), pulse | {"outage": ["a", "b"]})
    with pytest.raises(InputError, match=r"steps .*2, which the controller does not read"):
        response(problem.replace(K=[[1, 0], [1, 0]]), {"reference": [0, 1]})
    with pytest.raises(InputError, match="nothing happens"):
        response(problem, {"x0": [0, 0]})


def test_random_packets_give_the_worst_run_and_its_seed(monkeypatch):
    monkeypatch.setattr("simulate.responses.runs._AT_ONCE", 16)
    step = {"reference": [1], "duration": 12}
    row = response(LOSSY, step, runs=20, seed=3)
    singles = [response(LOSSY, step, runs=1, seed=3 + run, series=False) for run in range(20)]
    for figure in FIGURES:
        values = [getattr(single, figure) for single in singles]
        assert getattr(row, figure) == pytest.approx(max(values), rel=1e-5)
        assert values[row.seeds[figure] - 3] == pytest.approx(max(values), rel=1e-5)
    assert row.coverage**20 == pytest.approx(0.05)
    series = row.series
    assert series.high.max() == pytest.approx(row.peak, rel=1e-4) == series.watched.max()
    assert (series.high - series.low).max() > 0.2
    assert list(series.to_frame())[:3] == ["t", "x1", "u1"]
    assert "all runs" in row.plot().axes[0].get_legend_handles_labels()[1]


def test_memory_does_not_grow_with_the_runs(monkeypatch):
    monkeypatch.setattr("simulate.responses.runs._AT_ONCE", 4)

    def most(runs):
        tracemalloc.start()
        response(LOSSY, {"x0": [1], "duration": 3}, runs=runs, series=False)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert most(30) < 1.2 * most(10)
