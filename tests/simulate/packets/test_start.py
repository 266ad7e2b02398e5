"""Where paths over packets start, and what rare bursts do to their average."""

import numpy as np

import codesign
import simulate
from codesign import Problem
from simulate.packets.averaging import Block, _reduced


def test_paths_start_from_rest_and_span_the_slow_mode():
    problem = Problem(A=-0.02, B=1, K=0.03, tau_d=0.1, tau_o=0.1, period=0.5, lan_loss=0.1)
    found = simulate.estimate_h2(problem)
    assert found.burn_in > 1 / 0.05
    assert found.horizon > 3 / 0.05
    assert abs(found.J - codesign.h2_cost(problem).J) < 2 * (found.ci_high - found.J)
    assert "too slow" not in found.message


def test_a_slow_mode_that_plays_no_part_in_J_does_not_hold_the_average_up():
    """Losses that count as zeros turn the free angle into a mode with a rate of about 1e-8."""
    push = [[0, 0], [1, 0], [0, 0], [0, 1]]
    problem = Problem(
        A=[[0, 1, 0, 0], [-1, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.1]],
        B=push,
        Bw=push,
        Q=[[1, 0, -1, 0], [0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]],
        free_modes=1,
        state_node=[0, 0, 1, 1],
        input_node=[0, 1],
        K=[[1e-7, 1.07, -1e-7, -0.14], [5e-8, -0.14, -5e-8, 1.07]],
        tau_d=0.02,
        tau_o=0.08,
        period=0.1,
        sdn_loss=0.2,
        on_loss="zero",
    )
    found = simulate.estimate_h2(problem)
    assert found.converged
    assert abs(found.J - codesign.h2_cost(problem).J) < 2 * (found.ci_high - found.J)


def test_a_mode_too_slow_for_paths_from_rest_is_named():
    problem = Problem(A=-1e-5, B=1, K=1e-5, tau_d=0.1, tau_o=0.1, period=0.5)
    assert "too slow" in simulate.estimate_h2(problem, rtol=0.05, plain_work=0.02).message


def test_rare_bursts_never_make_J_negative():
    """One path in each half has met a burst, and the weight that fits one is wild for the other."""
    cost, luck = 2 + 0.1 * np.random.default_rng(0).standard_normal((2, 128))
    luck -= 2
    cost[:2], luck[:2] = (1e4, 50), (5, 500)
    reduced = _reduced(Block(1, np.array([cost, cost / 2, luck]), np.zeros(1)))
    assert reduced.tolist() == cost.tolist()
