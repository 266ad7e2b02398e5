import itertools

import numpy as np
import pytest
import scipy.optimize

import codesign
from codesign import NoDesignError, Problem, design, h2_cost
from codesign.examples import mass_chain, random_plant, swing_grid
from codesign.synthesis.direct.effort import link_levels
from tests.oracles import in_units, mixed_problem, scalar_J


def priced(seed=0, **fields):
    return mixed_problem(seed, **{"K": None, "lan_price": 5, "sdn_price": 4, **fields})


@pytest.fixture(scope="module")
def result():
    return design(priced())


def best(result):
    return result.front[result.best]


def test_every_row_is_stable_within_budget_and_has_its_true_cost(result):
    network = result.problem.network
    for index, row in enumerate(result.front):
        cost = h2_cost(result.to_problem(index))
        assert cost.stable
        assert pytest.approx(cost.J, rel=1e-8) == row.J
        assert result.J_lqr < row.J
        assert network.bill(row.K, row.tau_d, row.tau_o) == row.S <= result.budget * (1 + 1e-9)
        assert network.counts(row.K) == (row.n_row, row.n_col, row.n_off)
        assert row.n_off or row.tau_o == row.tau_d
    assert min(row.J for row in result.front) == best(result).J


def test_front_runs_from_dense_through_every_count_and_drops_lan_links(result):
    assert {row.n_off for row in result.front} == set(range(7))
    assert result.front[0].n_zero == 0
    assert any(0 < row.n_row + row.n_col < 6 for row in result.front)


def test_a_run_repeats_exactly(result):
    assert design(priced()).to_frame().equals(result.to_frame())


def test_the_best_design_is_a_local_optimum_of_the_true_cost(result):
    chosen, problem, rng = best(result), result.to_problem(), np.random.default_rng(0)
    tariff = problem.network.tariff(problem.network.counts(chosen.K))
    for _ in range(10):
        tau_d = chosen.tau_d * (1 + 0.02 * rng.normal())
        tau_c = tariff.b / (result.budget - tariff.a / tau_d)
        K = chosen.K * (1 + 0.02 * rng.normal(size=chosen.K.shape))
        assert h2_cost(problem, K=K, tau_d=tau_d, tau_o=tau_d + tau_c).J > chosen.J


def test_scalar_design_matches_the_closed_form_optimum():
    found = best(design(A=0, B=1, Q=2, R=3, lan_price=1, sdn_price=1, budget=8))
    optimum = scipy.optimize.minimize_scalar(lambda k: scalar_J(k, 0.5), bounds=(0.01, 3))
    assert found.tau_d == pytest.approx(0.5)
    assert pytest.approx(optimum.fun, rel=1e-6) == found.J


def test_three_nodes_against_every_pattern():
    problem = swing_grid(3).replace(K=None)
    links = list(itertools.permutations(problem.network.nodes, 2))
    local = [(node, node) for node in problem.network.nodes]
    least = {}
    for count in range(len(links) + 1):
        for kept in itertools.combinations(links, count):
            dropped = [link for link in links if link not in kept]
            J = best(design(problem, required_links=[*local, *kept], forbidden_links=dropped)).J
            least[count] = min(J, least.get(count, np.inf))
    front = design(problem).front
    for count, J in least.items():
        assert min(row.J for row in front if row.n_off == count) <= 1.005 * J


def test_with_negligible_delays_the_dense_design_is_lqr():
    result = design(mass_chain(4), K=None, budget=1e9)
    assert pytest.approx(result.J_lqr, rel=1e-5) == result.front[0].J


@pytest.mark.parametrize("change", ["units", "time", "cost"])
def test_the_design_does_not_depend_on_units(result, change):
    problem, factor = priced(), 1.0
    plant = problem.plant
    if change == "units":
        problem = in_units(problem, np.logspace(-3, 3, 5))
    elif change == "time":
        problem, factor = priced(A=1e3 * plant.A, B=1e3 * plant.B, tau_d=4e-5, tau_o=1e-4), 1e-3
    else:
        problem, factor = priced(Q=1e6 * plant.Q, R=1e6 * plant.R), 1e6
    assert pytest.approx(factor * best(result).J, rel=1e-4) == best(design(problem)).J


def test_max_links(result):
    limited = design(priced(), max_links=1)
    assert max(row.n_off for row in limited.front) == 1
    assert min(row.J for row in result.front if row.n_off <= 1) >= best(limited).J * (1 - 1e-6)


@pytest.mark.parametrize("most", [0, 12, 20, 24, 90, 2450])
def test_levels_span_the_front(most):
    levels = link_levels(most, 0, 24)
    assert (levels[0], levels[-1]) == (most, 0)
    assert levels == sorted(set(levels), reverse=True)
    assert len(levels) == min(most + 1, 24)


def test_forbidden_and_required_links():
    problem = priced(forbidden_links=[("a", "b"), ("c", "c")], required_links=[("b", "c")])
    place = {label: index for index, label in enumerate(problem.network.nodes)}
    for row in design(problem).front:
        links = problem.network.links(row.K)
        assert not links[place["b"], place["a"]]
        assert not links[place["c"], place["c"]]
        assert links[place["c"], place["b"]]


def test_least_delays_leave_budget_unspent():
    result = design(priced(min_tau_d=0.08, min_tau_c=0.1))
    for row in result.front:
        assert row.n_row == 0 or row.tau_d >= 0.08
        assert row.n_off == 0 or row.tau_o - row.tau_d >= 0.1 - 1e-12
    assert 0.9 * result.budget > best(result).S


def test_every_row_meets_the_required_delay_margin_and_decay_rate(result):
    margin = 1.5 * codesign.margins(result.to_problem()).scale_high
    cautious = design(priced(min_delay_margin=margin))
    for row in range(len(cautious.front)):
        assert codesign.margins(cautious.to_problem(row)).scale_high >= margin
    rate = -1.3 * best(result).abscissa
    assert all(-row.abscissa >= rate for row in design(priced(min_decay_rate=rate)).front)


@pytest.mark.parametrize(
    ("wanted", "k"),
    [({"min_delay_margin": 8}, np.pi / 8), ({"min_decay_rate": 1.5}, 1.5 * np.exp(-0.75))],
)
def test_a_binding_requirement_costs_no_more_than_it_must(wanted, k):
    # The delay is 1/2, and k is the gain at which the requirement just holds.
    found = best(design(A=0, B=1, Q=2, R=3, lan_price=1, sdn_price=1, budget=8, **wanted))
    assert scalar_J(k, 0.5) <= found.J <= 1.002 * scalar_J(k, 0.5)


def test_start_where_lqr_is_unstable_at_the_delays():
    problem = mass_chain(3).replace(R=1e-4, K=None, tau_d=None, tau_o=None)
    assert h2_cost(design(problem).to_problem()).stable


def test_start_where_only_a_sparse_gain_is_affordable():
    # The first state needs a delay below 1/2, and a dense gain's is at least 1.8.
    A = np.diag([2.0, -1.0, -1.0, -1.0]) + 0.05
    result = design(A=A, B=1, lan_price=1, sdn_price=1, budget=16)
    assert best(result).n_row + best(result).n_col <= 3


def test_start_where_only_delay_stabilises():
    # Position feedback alone cannot damp an oscillator, however large the budget.
    result = design(
        A=[[0, 1], [-2, 0.1]],
        B=[0, 1],
        state_node=["position", "speed"],
        input_node=["position"],
        forbidden_links=[("speed", "position")],
        lan_price=1,
        sdn_price=1,
        budget=1e5,
    )
    assert best(result).tau_d > 0.1
    assert 1e-3 * result.budget > best(result).S


def test_too_small_a_budget_names_one_that_works():
    # x' = 2x + u can be stabilised only with a delay below 1/2, which costs 8.
    problem = Problem(A=2, B=1, lan_price=1, sdn_price=1, budget=1)
    with pytest.raises(NoDesignError, match="smallest budget") as caught:
        design(problem)
    assert 8 < caught.value.least_budget < 9.5
    assert design(problem, budget=caught.value.least_budget).front


@pytest.mark.parametrize(
    ("change", "words"),
    [({"B": np.diag([1, 0])}, "not stabilisable"), ({"Q": [1, 0]}, "not detectable")],
)
def test_a_hopeless_plant_is_named_with_its_mode(change, words):
    fields = {"A": np.diag([-1, 0.25]), "B": 1, "lan_price": 1, "sdn_price": 1, "budget": 100}
    with pytest.raises(NoDesignError, match=f"{words}.* s = 0.25.* x2"):
        design(**{**fields, **change})


def test_the_users_own_gain_is_never_lost(result):
    sparse = result.to_problem(4)
    again = design(sparse, max_links=result.front[4].n_off)
    assert best(again).J <= sparse.J * (1 + 1e-9)


def test_ctrl_c_keeps_the_front_so_far():
    seen = []

    def interrupt(state):
        seen.append(state)
        if state.fraction > 0.3:
            raise KeyboardInterrupt

    result = design(random_plant(4), method=["direct", "constant-delay"], progress=interrupt)
    assert (result.status, len(result.runs)) == ("interrupted", 1)
    assert seen[-1].best_J == best(result).J
    assert min(row.n_off for row in result.front) > 0


def test_the_time_limit_keeps_the_front_so_far(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    result = design(priced(), time_limit=4.5, progress=lambda _: now.__setitem__(0, now[0] + 1))
    assert result.status == "time_limit"
    assert {row.n_off for row in result.front} >= {6, 5}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "magic"}, "method must be"),
        ({"R": 0}, "R must be positive definite"),
        ({"lan_price": None}, "lan_price"),
        ({"tau_d": 0}, "budget is missing"),
        ({"max_links": -1}, "max_links"),
        ({"method": "admm-sdp", "options": {"rh": 1}}, "unknown option 'rh'"),
    ],
)
def test_bad_design_input_is_named(options, words):
    with pytest.raises(codesign.InputError, match=words):
        design(priced(), **options)


def test_cost_falls_with_the_budget_towards_the_floor():
    study = codesign.budget_study(swing_grid(2))
    costs = study.to_frame()["J"]
    assert len(costs) == 5
    assert costs.is_monotonic_decreasing
    assert costs.iloc[-1] > study.J_lqr


def test_least_budget_inverts_the_closed_form():
    target = scipy.optimize.minimize_scalar(lambda k: scalar_J(k, 0.5), bounds=(0.01, 3)).fun
    problem = Problem(A=0, B=1, Q=2, R=3, lan_price=1, sdn_price=1, budget=1000)
    study = codesign.budget_study(problem, target_J=target)
    assert 8 <= study.least_budget <= 8.08
    assert target >= h2_cost(study.to_problem()).J
    with pytest.raises(NoDesignError, match="with no delay at all"):
        codesign.budget_study(problem, target_J=2.0)


@pytest.mark.parametrize("a", [-0.1, 1.0])
def test_with_cheap_control_the_delay_alone_sets_the_cost(a):
    fields = {"A": a, "B": 1, "lan_price": 1, "sdn_price": 1, "budget": 100}
    cheap, cheaper = (best(design(R=R, **fields)).J for R in (1e-6, 1e-14))
    assert 0.99 * cheap < cheaper <= cheap * (1 + 1e-5)


@pytest.mark.parametrize("budget", [1e10, 1e14, 1e30])
def test_a_huge_budget_gives_the_lqr_cost(budget):
    result = design(swing_grid(2), budget=budget, tau_d=None, tau_o=None, K=None)
    assert pytest.approx(result.J_lqr, rel=1e-5) == best(result).J
    assert {row.n_off for row in result.front} == {0, 1, 2}


@pytest.mark.parametrize("budget", [1.5, 1.0, 0.6])
def test_a_later_window_of_stability_is_found(budget):
    nodes = {"state_node": ["position", "speed"], "input_node": ["position"]}
    network = {"lan_price": 1, "sdn_price": 1, "forbidden_links": [("speed", "position")]}
    result = design(A=[[0, 1], [-1, 0.02]], B=[0, 1], budget=budget, **nodes, **network)
    assert best(result).tau_d >= 4 / budget


def test_a_slow_stable_mode_beside_a_fast_one_needs_no_input():
    fields = {"A": np.diag([-1e7, -1e-6, 0.5]), "B": np.diag([1, 0, 1])}
    assert design(**fields, lan_price=1, sdn_price=1, budget=200).front


def test_constant_delay_names_the_budget_that_its_delays_need():
    problem = Problem(A=1, B=1, lan_price=1, sdn_price=1, budget=10, tau_d=0.1, tau_o=0.2)
    with pytest.raises(NoDesignError, match="is 40") as caught:
        design(problem, method="constant-delay")
    assert design(problem, method="constant-delay", budget=caught.value.least_budget).front
