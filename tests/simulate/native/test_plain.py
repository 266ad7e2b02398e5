"""The plain average starts from rest, and owes nothing to the stationary law."""

from dataclasses import replace

import numpy as np
import pytest

import codesign
import simulate
from codesign import Problem
from simulate.native import moments, refinement
from validate.checks import plain_average_check

DELAYED = Problem(A=-1, B=1, K=1, tau_d=0.3, tau_o=0.3)


def with_slow_mode(rate, share):
    """The delayed loop, beside a mode whose variance is `share`."""
    noise = np.diag([1, np.sqrt(2 * rate * share)])
    return Problem(A=np.diag([-1, -rate]), B=[1, 0], Bw=noise, K=[[1, 0]], tau_d=0.3, tau_o=0.3)


def test_a_planted_error_in_the_stationary_law_does_not_reach_the_plain_average(monkeypatch):
    def inflated(*arguments, **options):
        found = moments.stationary_moments(*arguments, **options)
        return found and replace(found, covariance=2 * found.covariance)

    problem = with_slow_mode(0.002, 0.5)
    sound = simulate.estimate_h2(problem, plain_rtol=0.1)
    monkeypatch.setattr(refinement, "stationary_moments", inflated)
    monkeypatch.setattr("simulate.outcome._require_agreement", lambda samples: None)
    assert simulate.estimate_h2(problem).J_plain > 1.2 * sound.J  # paths that start in that law
    assert simulate.estimate_h2(problem, plain_rtol=0.1).J_plain == sound.J_plain
    assert sound.plain_ci_low < codesign.h2_cost(problem).J < sound.plain_ci_high


def test_the_paths_span_three_time_constants_of_a_slow_mode_only_if_it_matters():
    matters, idle = (
        simulate.estimate_h2(with_slow_mode(0.01, share), plain_rtol=0.03) for share in (0.1, 1e-5)
    )
    assert matters.plain_horizon > 3 / 0.01 > 10 * idle.plain_horizon
    assert matters.plain_burn_in > 1 / 0.01


def test_a_mode_too_slow_for_the_work_is_in_the_error_bar_and_in_the_row():
    problem = with_slow_mode(1e-5, 0.5)
    cost = codesign.h2_cost(problem)
    found = simulate.estimate_h2(problem, plain_rtol=0.01, plain_work=0.01)
    assert found.J_plain < cost.J - 0.4
    assert cost.J < found.plain_ci_high < 1.05 * cost.J
    row = plain_average_check(found, cost)
    assert (row.verdict, row.binding) == ("inconclusive", False)
    assert all(words in row.advice for words in ("too slow", "1e+05", "--plain-work"))


def test_the_work_is_fixed_and_more_of_it_narrows_the_average():
    little, again, more = (
        simulate.estimate_h2(DELAYED, plain_rtol=1e-3, plain_work=work)
        for work in (0.002, 0.002, 0.032)
    )
    assert little == again
    assert (paths := more.plain_paths / little.plain_paths) >= 16
    assert little.plain_standard_error / more.plain_standard_error == pytest.approx(paths**0.5, 0.1)


def test_the_interval_from_rest_holds_the_truth_as_often_as_it_says():
    J = codesign.h2_cost(DELAYED).J
    runs = [simulate.estimate_h2(DELAYED, plain_rtol=0.05, seed=seed) for seed in range(60)]
    assert sum(run.plain_ci_low <= J <= run.plain_ci_high for run in runs) >= 53
    assert np.mean([run.J_plain for run in runs]) == pytest.approx(J, rel=0.01)
