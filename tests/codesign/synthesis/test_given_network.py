"""Design at fixed delays and within bounds on the gain, and the starts that it never loses to."""

import itertools

import numpy as np
import pytest
import scipy.optimize

from codesign import InputError, NoDesignError, Problem, budget_study, design, h2_cost
from tests.oracles import machines, mixed_problem
from validate import verify

MASSES = Problem(
    A=[[0, 1, 0, 0], [-3, -0.05, 2, 0], [0, 0, 0, 1], [2, 0, -4, -0.05]],
    B=[[0, 0], [1, 0], [0, 0], [0, 1]],
    Q=10,
    state_node=[0, 0, 1, 1],
    input_node=[0, 1],
    tau_d=0.05,
    tau_o=0.25,
    delays="fixed",
)
LOW = np.array([[0, 0.3, -0.2, -0.2], [-0.2, -0.2, -np.inf, 0]])
HIGH = np.array([[0, 0.3, 0.2, 0.2], [0.2, 0.2, np.inf, np.inf]])


def best(result):
    return result.front[result.best]


def least_by_scipy(problem, start, low=-np.inf, high=np.inf):
    def cost(entries):
        return min(h2_cost(problem, K=entries.reshape(start.shape), rtol=1e-10).J, 1e4)

    bounds = scipy.optimize.Bounds(*(np.broadcast_to(b, start.shape).ravel() for b in (low, high)))
    settings = {"eps": 1e-6, "maxiter": 8}
    return scipy.optimize.minimize(cost, start.ravel(), bounds=bounds, options=settings).fun


@pytest.mark.parametrize("tau_o", [0.05, 0.25])
def test_every_row_keeps_the_fixed_delays_without_prices(tau_o):
    result = design(MASSES, tau_o=tau_o)
    assert {(row.tau_d, row.tau_o) for row in result.front} == {(0.05, tau_o)}
    assert {row.n_off for row in result.front} == {0, 1, 2}
    assert result.to_dict()["budget"] is result.to_dict()["front"][0]["S"] is None
    assert 1.0001 * least_by_scipy(result.to_problem(), best(result).K) > best(result).J


def test_one_node_at_a_fixed_delay_has_the_best_scalar_gain():
    found = best(design(A=1, B=1, tau_d=0.3, delays="fixed"))
    costs = [h2_cost(A=1, B=1, K=k, tau_d=0.3).J for k in np.linspace(1.5, 2.5, 41)]
    assert pytest.approx(min(costs), rel=3e-4) == found.J


@pytest.mark.parametrize("budget", [100, 130, 170])
def test_at_fixed_delays_the_budget_buys_the_best_pattern_that_it_covers(budget):
    priced = MASSES.replace(lan_price=1, sdn_price=1.5)
    result, least = design(priced, budget=budget), np.inf
    pairs = [[0, 0], [1, 0], [0, 1], [1, 1]]
    for used in itertools.product([False, True], repeat=4):
        entries = priced.network.entries(np.reshape(used, (2, 2)))
        if 0 < priced.network.bill(entries, 0.05, 0.25) <= budget:
            unused = [pair for pair, kept in zip(pairs, used, strict=True) if not kept]
            least = min(least, best(design(MASSES, forbidden_links=unused)).J)
    assert max(row.S for row in result.front) <= budget
    assert pytest.approx(least, rel=1e-3) == best(result).J


def test_too_small_a_budget_at_fixed_delays_names_the_bill():
    with pytest.raises(NoDesignError) as caught:
        design(A=1, B=1, tau_d=0.1, delays="fixed", lan_price=1, sdn_price=1, budget=10)
    assert caught.value.least_budget == pytest.approx(40)


def test_bounds_are_kept_exactly_and_cost_no_more_than_they_must():
    result = design(MASSES, K_min=LOW, K_max=HIGH)
    assert all(((row.K >= LOW) & (row.K <= HIGH)).all() for row in result.front)
    assert 1.0001 * least_by_scipy(MASSES, best(result).K, LOW, HIGH) > best(result).J


def test_a_bounded_gain_stays_blind_to_a_free_mode():
    problem = machines(K=None, delays="fixed")
    limit = 0.5 * np.abs(best(design(problem)).K).max()
    found = best(design(problem, K_min=-limit, K_max=limit))
    assert np.abs(found.K).max() == limit
    clipped = best(design(problem)).K / 2
    assert h2_cost(problem, K=clipped).J > found.J


@pytest.mark.parametrize(("beyond", "verdict"), [(0, "pass"), (1e-12, "fail")])
def test_verify_checks_the_bounds(beyond, verdict):
    found = verify(A=-1, B=1, K=2 + beyond, tau_d=0.1, K_max=2, rtol=0.05)
    assert [row.verdict for row in found.checks if row.id == "K_bounds"] == [verdict]


def test_the_files_own_gain_is_on_the_front_before_any_search():
    def stop(state):
        if state.best_J < np.inf:
            raise KeyboardInterrupt

    problem = mixed_problem(delays="fixed")
    assert 1.000001 * h2_cost(problem).J > best(design(problem, progress=stop)).J


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delays": None}, 'write delays = "fixed"'),
        ({"tau_d": None, "tau_o": None}, "needs tau_d and tau_o"),
        ({"budget": 10}, "leave out the budget"),
        ({"min_tau_d": 0.1}, "shorter than min_tau_d"),
        ({"K_min": 0.1, "forbidden_links": [[0, 1]]}, "from 0 to 1 is forbidden, but K_min"),
        ({"K_min": 0, "K_max": 0, "required_links": [[0, 1]]}, "is required, but K_min"),
        ({"K_max": 1, "method": "constant-delay"}, 'cannot take K_max or delays = "fixed"'),
    ],
)
def test_contradictions_are_named(change, words):
    with pytest.raises(InputError, match=words):
        design(MASSES, **change)


def test_a_budget_study_at_fixed_delays_needs_prices():
    with pytest.raises(InputError, match="not given"):
        budget_study(MASSES)


WASHOUT = {"filters": [[[1], [1]], [[0.3, 0], [0.3, 1]]], "period": 0.1, "discretise": "tustin"}


@pytest.mark.parametrize(
    "running",
    [
        {"input_delay": 0.1, "output_delay": 0.05},
        WASHOUT | {"input_delay": 0.13, "lan_loss": 0.1},
        WASHOUT | {"runs_at": "actuator", "wait": 0.12, "lan_jitter": [[0, 0.8], [0.2, 0.2]]},
        {"sample_time": 0.1},
    ],
)
def test_the_gain_is_the_best_for_the_loop_as_it_runs(running):
    problem = Problem(A=[[0, 1], [-3, 0]], B=[0, 1], C=[0.2, 1], tau_d=0.05, **running)
    found = best(design(problem, delays="fixed"))
    assert pytest.approx(least_by_scipy(problem, 0.9 * found.K), rel=1e-3) == found.J


def test_a_link_that_is_always_later_than_the_wait_is_not_used():
    late = MASSES.replace(period=0.1, runs_at="actuator", wait=0.1)
    assert {row.n_off for row in design(late).front} == {0}
    with pytest.raises(InputError, match="a given wait"):
        design(late, delays=None, lan_price=1, sdn_price=1)
