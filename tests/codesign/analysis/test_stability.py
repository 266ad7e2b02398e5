import numpy as np
import pytest
from scipy.special import lambertw

from codesign import Problem, delay_system, margins, rightmost_roots
from codesign.analysis.response import SchurSolver
from codesign.analysis.stability.winding import count_roots_right_of
from tests.oracles import in_units, mixed_problem, scalar_problem


def values(result):
    return [complex(root.real, root.imag) for root in result.roots]


@pytest.mark.parametrize("k", [1.0, 1.5, 40.0, 1e4])
def test_scalar_roots_are_the_branches_of_lambert_w(k):
    result = rightmost_roots(scalar_problem(k=k), count=12)
    assert values(result) == pytest.approx(
        [lambertw(-k, branch) for branch in range(12)], rel=1e-11
    )
    assert lambertw(-k, 12).real < result.complete_right_of < lambertw(-k, 11).real
    assert "24 roots" in result.certificate


@pytest.mark.parametrize("line", [0.5, -1.0, -2.8, -5.0])
def test_argument_principle_needs_no_guesses(line):
    expected = 2 * sum(lambertw(-1.0, branch).real > line for branch in range(100))
    found = count_roots_right_of(SchurSolver(scalar_problem().loop), line, np.zeros(0, complex))
    assert found.number == expected


def test_published_rightmost_root():
    """Example 2.1 of the TDS-CONTROL manual."""
    A0 = [[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]]
    A1 = [[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]]
    result = rightmost_roots(delay_system(A0, A1, 1.0))
    assert result.status == "unstable"
    assert result.abscissa == pytest.approx(0.6176424667764324, rel=1e-12)


def test_double_root():
    root = rightmost_roots(scalar_problem(k=np.exp(-1)), count=1).roots[0]
    assert (root.multiplicity, root.imag) == (2, 0)
    assert root.real == pytest.approx(-1, abs=1e-9)


def test_repeated_roots_of_a_symmetric_network():
    A = -0.1 * np.ones((4, 4))
    result = rightmost_roots(delay_system(A, -np.eye(4), 1.0), count=1)
    assert result.roots[0].multiplicity == 3
    assert values(result) == pytest.approx([lambertw(-1.0)], rel=1e-10)


def test_string_of_identical_followers_keeps_its_root_sharp():
    result = rightmost_roots(delay_system(np.zeros((25, 25)), np.eye(25, k=-1) - np.eye(25), 1.0))
    assert values(result) == pytest.approx([lambertw(-1.0)] * 25, rel=1e-12)


def test_an_undamped_angle_mode_is_marginal_and_its_states_are_named():
    A = [[0, 1, 0, 0], [-1.3, -0.1, 1.3, 0], [0, 0, 0, 1], [0.7, 0, -0.7, -0.1]]
    B, K = [[0, 0], [1, 0], [0, 0], [0, 1]], [[0, 1, 0, 0.1], [0, 0.1, 0, 1]]
    result = rightmost_roots(
        A=A, B=B, K=K, state_node=[0, 0, 1, 1], input_node=[0, 1], tau_d=0.05, tau_o=0.1
    )
    assert (result.status, result.stable, result.roots[0].states) == ("marginal", False, (0, 2))
    assert "x1, x3" in result.message


@pytest.mark.parametrize("A", [[[0, 1], [0, 0]], [[0, 1], [-1, 0]], [[1, -1], [1, -1]]])
def test_open_loops_on_the_axis_are_marginal(A):
    assert rightmost_roots(A=A, B=1, K=0, tau_d=0.1, tau_o=0.2).status == "marginal"


def test_a_loop_exactly_at_its_margin_is_marginal():
    assert rightmost_roots(scalar_problem(h=np.pi / 2)).status == "marginal"


def test_the_message_points_to_the_cause():
    assert "u = -K x" in rightmost_roots(scalar_problem(k=-1.0)).message
    assert "shorten the delays" in rightmost_roots(scalar_problem(h=2.0)).message


def test_scalar_margin_and_its_frequency():
    result = margins(scalar_problem(k=2.0, h=0.5))
    assert (result.scale_low, result.tau_d_low, result.tau_c_high) == (0, 0, np.inf)
    assert result.scale_high == pytest.approx(np.pi / 2, rel=1e-10)
    assert result.tau_d_high == pytest.approx(np.pi / 4, rel=1e-10)
    assert result.scale_high_frequency == pytest.approx(2.0, rel=1e-10)


def test_published_margins():
    """Gu, Kharitonov and Chen (2003), pages 192 and 193. The second is unstable with no delay."""
    long = margins(delay_system([[-2, 0], [0, -0.9]], [[-1, 0], [-1, -1]], 1.0))
    window = margins(delay_system([[0, 1], [-2, 0.1]], [[0, 0], [1, 0]], 1.0))
    assert (long.scale_low, long.scale_high) == pytest.approx((0, 6.17258), abs=1e-5)
    assert (window.scale_low, window.scale_high) == pytest.approx((0.10017, 1.71785), abs=1e-5)


def test_window_with_two_delays():
    problem = delay_system([[0, 1], [-2, 0.1]], [[0, 0], [0.5, 0]], 0.7071, [[0, 0], [0.5, 0]], 1.0)
    result = margins(problem)
    assert 0 < result.scale_low < 1 < result.scale_high
    for factor in (result.scale_low, result.scale_high):
        edge = rightmost_roots(problem, tau_d=0.7071 * factor, tau_o=factor)
        assert edge.abscissa == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tau_d", [0.0, 0.0314, 0.05, 0.1])
def test_every_margin_is_where_stability_ends(seed, tau_d):
    problem = mixed_problem(seed, tau_d=tau_d)
    result, tau_c = margins(in_units(problem, np.logspace(-3, 3, 5))), 0.1 - tau_d
    paths = {
        "scale": lambda value: {"tau_d": value * tau_d, "tau_o": value * 0.1},
        "tau_d": lambda value: {"tau_d": value, "tau_o": value + tau_c},
        "tau_c": lambda value: {"tau_o": tau_d + value},
    }
    for name, delays in paths.items():
        high = getattr(result, f"{name}_high")
        for value in np.linspace(0, min(high, 20) * (1 - 1e-5), 5):
            assert rightmost_roots(problem, count=1, **delays(value)).stable, (name, value)
        if high < np.inf:
            assert not rightmost_roots(problem, count=1, **delays(high * (1 + 1e-5))).stable


def test_a_narrow_window_of_instability_is_not_stepped_over():
    # The resonance's gain peaks at 1.001, so it is unstable only for a sliver of delays.
    A, K = [[0.0, 1.0], [-100.0, -0.1]], [0.0, 0.1001]
    problem = Problem(A=A, B=[0, 1], K=K, state_node=[0, 0], input_node=[0], tau_d=0.1, tau_o=0.1)
    high = margins(problem).tau_d_high
    assert high == pytest.approx(np.pi / 10, rel=0.02)
    assert not rightmost_roots(problem, tau_d=np.pi / 10, tau_o=np.pi / 10).stable


def test_stability_for_any_delay_is_unbounded():
    result = margins(delay_system(-3.0, 1.0, 0.3, -1.0, 1.0))
    assert (result.status, result.scale_high, result.to_dict()["scale_high"]) == (
        "complete",
        np.inf,
        None,
    )


def test_a_search_that_cannot_finish_says_how_far_it_got():
    result = margins(delay_system(-1.0, 0.49, 1 / np.pi, -0.49, 1.0))
    assert (result.status, result.scale_high) == ("search_limit", np.inf)
    assert 100 < result.scale_checked_to < np.inf


def test_an_unstable_loop_has_no_margins():
    result = margins(scalar_problem(h=2.0))
    assert (result.stable, result.status) == (False, "not_stable")
    assert result.to_frame()[["low", "high"]].isna().all(axis=None)


@pytest.mark.parametrize("peak", [0.5, 2.0])
def test_roots_too_many_to_count_are_bracketed_or_shown_unstable(peak):
    # A broad resonance at 1e7 rad/s under a delay of 1 has a million roots near Re s = log(peak).
    A, K = 1e7 * np.array([[0, 1], [-1, -1]]), [0, 1e7 * peak]
    result = rightmost_roots(
        A=A, B=[0, 1], K=K, state_node=[0, 0], input_node=[0], tau_d=1, tau_o=1, count=1
    )
    assert result.stable == (peak < 1)
    assert result.abscissa - 1e-6 <= np.log(peak) <= result.abscissa + result.abscissa_error
    assert "missed" in result.certificate or "could not be counted" in result.certificate


def test_feedback_round_a_very_fast_actuator_is_decided():
    # The loop gain stays at 0.9 for millions of periods of the delay.
    result = rightmost_roots(A=-1e7, B=1, K=9e6, tau_d=1, tau_o=1, count=1)
    assert result.stable
    assert result.abscissa == pytest.approx(np.log(0.9), rel=1e-5)


def followers(n, h, rotated=False):
    """Each follows the one before, so every root is that of s + exp(-sh), n times over."""
    turn = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0] if rotated else np.eye(n)
    return delay_system(np.zeros((n, n)), turn @ (np.eye(n, k=-1) - np.eye(n)) @ turn.T, h)


def test_string_of_identical_followers_keeps_its_margin_sharp():
    result = margins(followers(12, 1.0))
    assert (result.status, result.scale_high) == ("complete", pytest.approx(np.pi / 2, rel=1e-10))


@pytest.mark.parametrize("n", [2, 3, 5, 8])
@pytest.mark.parametrize("h", [0.0, 1.0, 1.55])
def test_a_defective_root_in_mixed_states_has_an_honest_error(n, h):
    result = rightmost_roots(followers(n, h, rotated=True), count=1)
    exact = lambertw(-h).real / h if h else -1.0
    assert abs(result.abscissa - exact) <= result.abscissa_error
    assert result.status == ("stable" if result.abscissa_error < -exact else "undecided")


def test_a_margin_that_rounding_blurs_says_so():
    result = margins(followers(5, 1.0, rotated=True))
    assert (result.status, result.scale_high) == ("imprecise", pytest.approx(np.pi / 2, rel=0.01))
