"""Dead time acts as delay on the links does, but no margin moves it."""

import numpy as np
import pytest

import codesign
import simulate
import validate
from codesign import Problem, h2_cost, margins
from tests.oracles import machines, scalar_J

TANKS = {
    "A": np.diag([-0.06, -0.07]),
    "B": [[0.77, -0.3], [0.4, -1.35]],
    "K": [[0.3, -0.02], [0.03, -0.08]],
    "tau_d": 0.2,
    "tau_o": 0.6,
}
DEAD = {"input_delay": [1, 3], "output_delay": [0, 0.5]}


def on_the_links(factor=1.0, **fields):
    rows = [(j, i, DEAD["input_delay"][i] + DEAD["output_delay"][j]) for i, j in np.ndindex(2, 2)]
    delays = {"tau_d": 0.2 * factor, "tau_o": 0.6 * factor}
    return Problem(**TANKS | delays | fields, extra_delay=rows)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"filters": [([2, 1], [1, 1])]},
        {"Ak": 0, "Bk": [[0.01, 0.001]], "Ck": [1, 0]},
    ],
    ids=["static", "filters", "integrator"],
)
def test_dead_time_equals_the_same_delay_on_the_links(fields):
    dead, linked = h2_cost(Problem(**TANKS, **DEAD, **fields)), h2_cost(on_the_links(**fields))
    assert dead.stable
    assert (dead.J, dead.abscissa) == pytest.approx((linked.J, linked.abscissa), rel=1e-7)


def test_sensors_at_one_node_may_have_different_dead_times():
    fields = TANKS | {"Ak": 0, "Bk": [[0.01, 0.001]], "Ck": [1, 0], "tau_o": 0.2} | DEAD
    together = Problem(**fields, state_node=[0, 0], input_node=[0, 0])
    assert pytest.approx(h2_cost(Problem(**fields)).J, rel=1e-7) == h2_cost(together).J


def test_one_loop_has_its_closed_form_and_the_margin_of_its_link():
    problem = Problem(A=0, B=1, R=3, K=1, tau_d=0.25, input_delay=0.5, output_delay=0.25)
    assert pytest.approx(scalar_J(q=1)) == h2_cost(problem).J
    assert pytest.approx(scalar_J(q=1), rel=0.01) == simulate.estimate_h2(problem).J
    room = margins(problem)
    assert (room.scale_high, room.tau_d_high) == pytest.approx(
        np.array([4, 1]) * (np.pi / 2 - 0.75)
    )


def test_the_delay_margin_moves_the_links_only():
    edge = margins(Problem(**TANKS, **DEAD)).scale_high
    assert h2_cost(on_the_links(0.9999 * edge)).stable
    assert not h2_cost(on_the_links(1.0001 * edge)).stable


def test_a_free_mode_stays_free_under_dead_time():
    dead = machines(input_delay=0.03)
    assert pytest.approx(h2_cost(machines(tau_d=0.08, tau_o=0.43)).J) == h2_cost(dead).J


@pytest.mark.parametrize("nodes", [{}, {"state_node": [0, 0], "input_node": [1, 1]}])
def test_outages_keep_the_dead_times(nodes):
    problem = Problem(**TANKS, **DEAD, **nodes)
    for row in (row for row in validate.stress(problem).rows if row.kind == "link"):
        source, target = (int(word) for word in row.name.split() if word.isdigit())
        network = problem.network
        out = np.outer(np.equal(network.input_node, target), np.equal(network.signal_node, source))
        assert pytest.approx(h2_cost(problem, K=problem.K * ~out).J, rel=2e-3) == row.J


def test_design_allows_for_dead_time():
    prices = {"lan_price": 1, "sdn_price": 1, "K": None}
    best = codesign.design(Problem(**TANKS | DEAD | prices)).to_problem()
    for nudge in 1e-2 * np.eye(4).reshape(4, 2, 2) * best.K:
        assert min(h2_cost(best, K=best.K + side * nudge).J for side in (1, -1)) >= best.J * (
            1 - 1e-5
        )
