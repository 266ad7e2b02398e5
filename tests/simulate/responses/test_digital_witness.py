"""Every digital loop, against code that is written out sample by sample."""

import numpy as np
import pytest
from scipy.linalg import expm

import codesign
import simulate
from codesign import Problem
from tests.oracles import machines

GRID = 0.005  # divides every time below
PLANT = {"A": [[0, 1, 0], [-2, -0.2, 1], [0, 0, -3]], "B": [0, 0, 3], "Bw": [0, 1, 0]}
LAW = {"Ak": 0.5, "Bk": [[0.1, 0.2]], "Ck": 1, "K": [[-0.9, 0.8]], "sample_time": 0.05}
NODE = Problem(
    **PLANT,
    **LAW,
    C=[[1, 0, 0], [0, 1, 0]],
    output_node=["mast", "base"],
    input_node=["base"],
    input_delay=0.07,
    output_delay=[0.015, 0.1],
    runs_at="actuator",
    wait=0.065,
    tau_d=0.01,
    tau_o=0.04,
    sdn_period=0.1,
    sdn_jitter=[[0, 0.5], [0.02, 0.3], [0.04, 0.2]],
    sdn_loss=0.1,
    lan_loss=0.3,
    lan_burst=3,
    u_max=0.6,
)
SCENARIO = {"x0": [1, 0, 0], "reference": [0.3, 0], "w": [2], "until": 0.425, "duration": 4}
GUESS = np.array([0.7, -0.2])


def written_out(on_loss, log, reference):
    """x and the input asked for on the grid, with the packets of this log."""
    move = expm(GRID * np.pad(np.c_[NODE.A, NODE.B, NODE.Bw], ((0, 2), (0, 0))))[:3]
    x, asked, state, used = [np.array([1.0, 0, 0])], np.zeros(1000), 0.0, np.zeros(2)
    in_time = {
        (round(sent / GRID), ("mast to base", "base to base").index(log.names[link]))
        for sent, arrived, link in zip(log.sent, log.arrived, log.link, strict=True)
        if arrived - sent <= 0.065
    }
    for k in range(800):
        if k % 10 == 0:
            y = [x[k - lag][j] if k >= lag else 0.0 for j, lag in enumerate((3, 20))] - reference
            there = np.array([(k, j) in in_time for j in range(2)])
            if on_loss != "skip" or there.all():
                other = {"hold": used, "predict": GUESS * state}.get(on_loss, 0.0)
                used = np.where(there, y, other)
                asked[k + 13 + 14 :] = -(state + np.dot([-0.9, 0.8], used))
                state = 0.5 * state + np.dot([0.1, 0.2], used)
        x.append(move @ [*x[k], np.clip(asked[k], -0.6, 0.6), 2.0 * (k < 85)])
    return np.array(x), asked[:801]


@pytest.mark.parametrize("on_loss", ["hold", "zero", "skip", "predict"])
def test_a_node_at_the_actuator_is_the_same_code_in_every_simulation(on_loss):
    guess = {"Hk": GUESS[:, None]} if on_loss == "predict" else {}
    problem = NODE.replace(on_loss=on_loss, scenarios=[SCENARIO], **guess)
    path = simulate.sample_path(
        problem, x0=[1, 0, 0], w=lambda t: 2.0 * (t < 0.425), step=GRID, duration=4, seed=5
    )
    x, asked = written_out(on_loss, path.packets, np.zeros(2))
    assert path.x == pytest.approx(x, abs=1e-7)
    assert path.u[:, 0] == pytest.approx(np.clip(asked, -0.6, 0.6), abs=1e-7)

    x, asked = written_out(on_loss, path.packets, np.array([0.3, 0]))
    row = simulate.respond(problem, seed=5, runs=1).rows[0]
    assert row.peak == pytest.approx(np.abs(x[:, :2]).max(), rel=1e-4)
    assert row.peak_u == pytest.approx(np.abs(asked).max(), rel=1e-6)
    assert row.time_at_limit[0] == pytest.approx(GRID * np.sum(np.abs(asked[:-1]) > 0.6), abs=1e-6)

    def linear(t, x, u, w):
        return problem.A @ x + problem.B @ u + problem.Bw @ w

    marched = simulate.respond(problem, seed=5, runs=1, plant=linear).rows[0]
    assert (marched.peak, marched.peak_u) == pytest.approx((row.peak, row.peak_u), rel=1e-5)
    assert marched.departure < 1e-6

    x, asked = written_out(on_loss, path.packets, np.zeros(2))
    running = simulate.controller(problem, seed=5)
    given = [running.step(7 + k * GRID, state[:2])[0] for k, state in enumerate(x)]
    assert given == pytest.approx(np.clip(asked, -0.6, 0.6), abs=1e-7)


def test_two_rates_have_the_cost_that_jitterbug_publishes():
    """The ball and beam of Cervin and Lincoln's Jitterbug manual, whose J is 1.9910."""
    problem = Problem(
        A=[[0, 0, 0], [0, 0, 1], [-9, 0, 0]],
        B=[4.4, 0, 0],
        Bw=[4.4, 0, 0],
        Q=[1, 1, 0],
        R=0,
        C=[[0, 1, 0], [1, 0, 0]],
        output_node=["camera", "motor"],
        input_node=["motor"],
        Ak=[[1.3678794411714423, -0.36787944117144233], [1, 0]],
        Bk=[[1, 0], [0, 0]],
        Ck=[[3.1881426239350397, -3.193237207566407]],
        K=[[-5.865699319738956, 4]],
        sample_time=0.1,
        tau_d=0,
        tau_o=0,
        lan_period=0.05,
    )
    found = simulate.estimate_h2(problem)
    assert found.converged
    assert abs(found.J - 1.9910) < found.ci_high - found.ci_low
    assert simulate.stable_over_packets(problem, problem.sampled().amplified(4)) is False


@pytest.mark.parametrize(("early", "late"), [(0, 0.13), (0.13, 0.25), (0.25, 0)])
def test_under_noise_a_dead_time_before_the_sampler_costs_what_it_does_after(early, late):
    """Both only age the sample, so J is that of the same delay on the link."""
    common = {"A": 0.3, "B": 1, "K": 1.5, "period": 0.125, "lan_loss": 0.1, "sensor_noise": 0.2}
    found = simulate.estimate_h2(**common, tau_d=0.02, output_delay=early, input_delay=late)
    J = codesign.h2_cost(**common, tau_d=0.02 + early + late).J
    assert abs(found.J - J) < found.ci_high - found.ci_low < 0.021 * J


def test_several_dead_times_beside_a_free_mode_have_the_exact_J():
    problem = machines(period=0.1, sdn_loss=0.1, runs_at="actuator")
    problem, lags = problem.replace(K=0.3 * problem.K), [0.13, 0.02, 0.2, 0.13]
    found = simulate.estimate_h2(problem, output_delay=lags, rtol=0.02)
    assert found.converged
    assert abs(found.J - codesign.h2_cost(problem, output_delay=lags).J) < 0.04 * found.J
