"""Designs that plainly exist are found, in any units."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from codesign import Problem, design, h2_cost
from codesign.base import threads
from codesign.cases import CaseTable, criterion
from codesign.examples import random_plant
from codesign.synthesis.direct import Effort
from codesign.synthesis.front import Front

PRICES = {"lan_price": 1, "sdn_price": 1}
PAIR = {
    "B": [[0, 0], [1, 0], [0, 0], [0, 1]],
    "Bw": [[0, 0], [1, 0], [0, 0], [0, 1]],
    "Q": [[1, 0, -1, 0], [0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]],
    "free_modes": 1,
    "state_node": [0, 0, 1, 1],
    "input_node": [0, 1],
}


def best(problem, **options):
    result = design(problem, **options)
    return result.front[result.best]


def swings(x=1.0, u=1.0, y=1.0):
    """Two oscillators, with the states, inputs and measurements times these factors."""
    x, u, y = x * np.ones(4), u * np.ones(2), y * np.ones(4)
    A = np.kron(np.eye(2), [[0, 1], [-2, 0]])
    B = np.array([[0.5, -0.6], [0.1, -0.9], [0.8, 0.2], [0.3, 0.4]])
    return Problem(
        A=A * x[:, None] / x,
        B=B * x[:, None] / u,
        Bw=np.diag(x),
        Q=x**-2,
        R=u**-2,
        C=np.diag(y / x),
        output_node=[0, 0, 1, 1],
        input_node=[0, 1],
        tau_d=0.03,
        tau_o=0.08,
        **PRICES,
    )


def test_the_front_is_the_same_in_units_a_million_apart():
    far = np.array([1e6, 1, 1e-6, 1])
    expected = [row.J for row in design(swings()).front]
    for units in ({"x": far}, {"y": far}, {"x": 1 / far, "u": far[::2], "y": far[::-1]}):
        assert [row.J for row in design(swings(**units)).front] == pytest.approx(expected, rel=1e-4)


def test_a_pi_controller_comes_near_the_best_proportional_one():
    filters = [[[1], [1]], [[1], [1, 0]]]
    found = best(Problem(A=1, B=1, filters=filters, tau_d=0.02, **PRICES))
    least = scipy.optimize.minimize_scalar(
        lambda k: h2_cost(A=1, B=1, K=k, tau_d=0.02).J, bounds=(1.5, 5), method="bounded"
    ).fun
    assert least * (1 - 1e-8) <= found.J <= 1.002 * least


@pytest.mark.parametrize("digital", [{}, {"period": 0.05, "discretise": "tustin"}])
def test_an_integral_gain_that_is_driven_to_nothing_gets_a_caution(digital):
    filters, lag = [[[1], [1]], [[1], [1, 0]]], criterion("integral_lag")
    problem = Problem(A=1, B=1, filters=filters, tau_d=0.02, delays="fixed", **digital)
    for wanted, holds in (({}, False), ({"min_decay_rate": 0.3}, True)):
        table = CaseTable(design(problem, **wanted).to_problem())
        assert table.worst(lag, dict(table.advised)[lag]).holds is holds


def test_the_lag_of_an_integrator_is_the_ratio_of_the_two_roots():
    problem = Problem(A=0, B=1, filters=[[[1], [1]], [[1], [1, 0]]], K=[2.01, 0.02], tau_d=0)
    assert CaseTable(problem).worst(criterion("integral_lag")).quantity.value == pytest.approx(200)


@pytest.mark.parametrize(("nominal", "other"), [(1, 6), (6, 1)])
def test_the_order_of_the_points_does_not_matter(nominal, other):
    found = best(Problem(A=nominal, B=1, tau_d=0.02, points=[{"A": other}], **PRICES))
    known = np.mean([h2_cost(A=a, B=1, K=10, tau_d=0.02).J for a in (1, 6)])
    assert 0.99 * known < found.J_mean <= known


def test_links_that_may_deliver_zeros_each_stay_blind_to_a_free_mode():
    A = [[0, 1, 0, 0], [-1, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -1, -0.1]]
    packets = {"period": 0.1, "sdn_loss": 0.2, "on_loss": "zero"}
    found = best(Problem(A=A, tau_d=0.02, tau_o=0.06, **PAIR, **PRICES, **packets))
    assert found.n_off == 2
    assert not found.K[:, ::2].any()


def test_no_row_is_worse_than_one_with_fewer_links_and_a_lower_bill():
    row, front = best(swings()), Front(swings(), "direct")
    for links, bill, J in [(4, 9.0, 3.0), (3, 8.0, 2.5), (2, 8.0, 2.0), (1, 7.0, 2.8)]:
        front.record(replace(row, n_off=links, S=bill, J_mean=J))
    assert [each.n_off for each in front.designs] == [3, 2, 1]


def test_a_large_search_lists_no_stepping_stone_and_finds_the_same_best(monkeypatch):
    problem = random_plant(5, seed=1).replace(K=None)
    plain, small = design(problem), Effort.for_problem(problem)
    large = replace(small, both_ends=True, stepping_stones=True, fill=0, trials=1)
    monkeypatch.setattr(Effort, "for_problem", lambda _: large)
    result = design(problem)
    found, counts = result.front[result.best], {row.n_off for row in result.front}
    assert pytest.approx(plain.front[plain.best].J, rel=5e-4) == found.J
    assert pytest.approx(h2_cost(result.to_problem()).J, rel=1e-8) == found.J
    assert 20 in counts
    assert len(counts & set(range(found.n_off + 1, 20))) < (19 - found.n_off) / 2


def test_a_second_core_changes_no_row(monkeypatch):
    problem, fronts = swings().replace(min_disk_margin=0.3), []
    large = replace(Effort.for_problem(problem), both_ends=True, stepping_stones=True, trials=0)
    monkeypatch.setattr(Effort, "for_problem", lambda _: large)
    for second in (True, False):
        monkeypatch.setattr(threads, "worth_a_second_core", lambda _, second=second: second)
        result = design(problem)
        fronts.append([row.J for row in (*result.front, result.without_requirements)])
    assert fronts[0] == fronts[1]
