"""Many delays, a cross term and free modes, against answers that use none of our numerics."""

import numpy as np
import pytest

import codesign
from codesign import Problem, h2_cost, margins, rightmost_roots
from codesign.analysis import DelayModel
from codesign.analysis.margins import DisturbanceGain
from codesign.analysis.models import ChebyshevModel, PadeModel
from tests.oracles import delay_lyapunov_J, machines, mixed_problem


def many_delays(seed, step=0.02):
    rng = np.random.default_rng(seed)
    extra = [(a, b, step * int(rng.integers(4))) for a in "abc" for b in "abc"]
    cross = 0.02 * rng.normal(size=(5, 3))
    problem = mixed_problem(seed, step * (seed % 2), 2 * step, extra_delay=extra)
    return problem.replace(Q=problem.plant.Q + 0.1 * np.eye(5), cross_weight=cross)


@pytest.mark.parametrize("seed", range(6))
def test_cost_with_a_delay_for_each_link(seed):
    problem = many_delays(seed)
    cost, exact = h2_cost(problem), delay_lyapunov_J(problem, 0.02)
    assert cost.status == "converged"
    assert abs(cost.J - exact) <= cost.J_error + 1e-11 * exact
    for build in (PadeModel, ChebyshevModel):
        *coarse, fine = (abs(build(problem.loop, N).J / exact - 1) for N in (2, 3, 4, 48))
        assert fine < max(coarse) / 8  # one order alone may be right by luck


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize(("build", "model"), [(ChebyshevModel, "chebyshev"), (PadeModel, "pade")])
@pytest.mark.parametrize("free", [False, True])
def test_gradients_match_finite_differences(build, model, free):
    extra = [(a, b, 0.007 * k) for k, (a, b) in enumerate(["ab", "ba", "cc", "ca", "bc"], start=1)]
    problem = machines() if free else many_delays(1).replace(extra_delay=extra)
    direction = np.random.default_rng(0).normal(size=problem.K.shape)
    if free:
        direction[:, 1] = -direction[:, 0]

    def J(**change):
        return build(problem.replace(**change).loop, 5).J

    gradient, tau_d, tau_o = (
        codesign.h2_gradient(problem, model=model, N=5),
        *problem.controller[1:],
    )
    expected = [
        slope(lambda h: J(K=problem.K + h * direction)),
        slope(lambda h: J(tau_d=tau_d + h, tau_o=tau_o + h)),
        slope(lambda h: J(tau_o=tau_o + h)),
    ]
    found = [np.vdot(gradient.by_K, direction), gradient.by_tau_d, gradient.by_tau_c]
    assert found == pytest.approx(expected, rel=1e-5)


def assert_edge(problem_at, value):
    assert h2_cost(problem_at(0.999 * value)).stable
    assert not h2_cost(problem_at(1.001 * value)).stable


@pytest.mark.parametrize("seed", [0, 1])
def test_margins_with_a_delay_for_each_link(seed):
    problem = many_delays(seed, step=0.013)
    room, extra = margins(problem), problem.network.extra_delay

    def scaled(factor):
        longer = [(a, b, factor * delay) for a, b, delay in extra]
        tau_d, tau_o = factor * problem.tau_d, factor * problem.tau_o
        return problem.replace(tau_d=tau_d, tau_o=tau_o, extra_delay=longer)

    assert_edge(scaled, room.scale_high)
    assert_edge(lambda tau_d: problem.replace(tau_d=tau_d, tau_c=room.tau_c), room.tau_d_high)


def test_free_mode_with_relative_angles_is_the_limit_of_a_grounded_grid():
    def grounded(spring):
        A = machines().plant.A - spring * np.eye(4, k=-2)
        return delay_lyapunov_J(machines(A=A, free_modes=None), 0.05)

    cost = h2_cost(machines())
    assert cost.abscissa < -0.4
    assert pytest.approx(2 * grounded(1e-4) - grounded(2e-4), rel=1e-6) == cost.J


@pytest.mark.parametrize("noise", [-1e-5, -2e-9, 0.0, 2e-9, 1e-5])
@pytest.mark.parametrize("K", [np.eye(2, 4, k=2), machines().K], ids=["speeds", "angles"])
def test_the_sign_of_the_noise_in_a_free_mode_does_not_matter(noise, K):
    A = machines().plant.A.copy()
    A[2, 0] += noise
    cost, clean = h2_cost(machines(A=A, K=K)), h2_cost(machines(K=K))
    assert cost.status == "converged"
    assert pytest.approx(clean.J, rel=1e-4) == cost.J
    assert cost.abscissa == pytest.approx(clean.abscissa, rel=1e-4)
    undeclared = h2_cost(machines(A=A, K=K, free_modes=None)).message
    assert "x1, x2" in undeclared
    assert "`free_modes = 1`" in undeclared


def test_a_gain_that_sees_the_mode_is_judged_on_the_whole_plant():
    K = [[0.3, 0, 1, 0], [0, 0, 0, 1]]
    declared, whole = h2_cost(machines(K=K)), h2_cost(machines(K=K, free_modes=None))
    assert (declared.J, declared.abscissa) == pytest.approx((whole.J, whole.abscissa))
    assert not h2_cost(machines(K=-np.array(K) * [1, 1, -1, -1])).stable


def test_a_real_root_that_joins_the_free_mode_ends_the_margin():
    """The common speed decays at 1.1 - 0.5 tau_c, to first order."""
    problem = machines(K=[[-0.5, 0.5, 1, 0], [0.5, -0.5, 0, 1]])
    room = margins(problem)
    assert (room.tau_c_high, room.tau_c_high_frequency) == pytest.approx((2.2, 0.0))
    assert_edge(lambda tau_c: problem.replace(tau_c=tau_c), room.tau_c_high)


def formation(**fields):
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    gap = np.array([[1, -1], [-1, 1]])
    given = {"A": A, "Q": np.kron(np.eye(2), gap), "K": np.kron([1, 2], gap) / 2, "free_modes": 2}
    return machines(**given | fields)


def test_a_formation_may_drift_in_position_and_speed():
    gap = Problem(A=[[0, 1], [0, 0]], B=[0, 1], Bw=[0, 2**0.5], R=0.5, K=[[1, 2]], tau_d=0.2)
    cost = h2_cost(formation(tau_d=0.2, tau_o=0.2))
    assert (cost.J, cost.abscissa) == pytest.approx((h2_cost(gap).J, h2_cost(gap).abscissa))
    assert not h2_cost(formation(tau_d=0.2, tau_o=0.2, free_modes=1)).stable
    # An older position of the neighbour acts as a drag, so that only the position stays free.
    assert rightmost_roots(formation(tau_d=0.2, tau_o=0.21)).abscissa == pytest.approx(-0.005, 0.05)


def test_the_drift_of_a_formation_adds_nothing_to_its_hinf_norm():
    gap = Problem(A=[[0, 1], [0, 0]], B=[0, 1], Bw=[0, 2**0.5], R=0.5, K=[[1, 2]], tau_d=0.2)
    problem, omega = formation(tau_d=0.2, tau_o=0.2), np.array([0.0, 1e-14, 1e-7, 1e-3, 1.0])
    gains = [DisturbanceGain(DelayModel(each.loop).axis) for each in (problem, gap)]
    drifting, relative = (gain.heights(omega, np.zeros(1)) for gain in gains)
    assert drifting == pytest.approx(relative, rel=1e-9)


def test_a_string_behind_a_free_leader_keeps_its_roots_sharp():
    count = 8
    follow = np.eye(count) - np.eye(count, k=-1)
    follow[0] = 0
    problem = Problem(
        A=np.kron([[0, 1], [0, -1]], np.eye(count)),
        B=np.eye(2 * count, count, k=-count),
        Q=np.kron([[1, 0], [0, 0]], follow.T @ follow),
        K=np.kron([0.2, 0], follow),
        state_node=[*range(count)] * 2,
        input_node=range(count),
        free_modes=1,
        tau_d=0.1,
        tau_o=0.3,
    )
    one = Problem(A=[[0, 1], [0, -1]], B=[0, 1], K=[[0.2, 0]], tau_d=0.1)
    assert h2_cost(problem).abscissa == pytest.approx(h2_cost(one).abscissa, rel=1e-9)
    assert margins(problem).scale_high == pytest.approx(margins(one).scale_high)


def test_too_long_a_delay_is_not_blamed_on_the_sign():
    problem = Problem(A=[[0, 1], [-1, -0.1]], B=[0, 1], K=[[0, 0.3]], tau_d=3)
    room = margins(problem)
    assert "sign of K is right: shorten the delays to below 0.5531" in room.message
    assert 3 * np.ravel(room.stable_windows) == pytest.approx([0, 1.65944, 5.03443, 7.11657], 1e-5)
