"""Design under margins, outages, operating points, packets and measurements."""

import itertools

import numpy as np
import pytest
import scipy.optimize

from codesign import NoDesignError, Problem, design, h2_cost
from codesign.cases import CaseTable, criterion
from tests.oracles import machines, scalar_J
from validate import stress

INTEGRATOR = Problem(A=0, B=1, Q=2, R=0.01, lan_price=1, sdn_price=1, budget=8)  # tau_d = 0.5


def best(result):
    return result.front[result.best]


def integrator_disk_margin(k, h=0.5):
    s = 1j * np.geomspace(1e-3, 1e3, 20001)
    return 1 / np.abs(1 / (1 + k * np.exp(-s * h) / s) - 0.5).max()


def test_a_disk_margin_costs_no_more_than_it_must():
    k = scipy.optimize.brentq(lambda k: integrator_disk_margin(k) - 1.2, 0.1, 2)
    result = design(INTEGRATOR, min_disk_margin=1.2)
    least = scalar_J(k, 0.5, r=0.01)
    assert least <= best(result).J < 1.005 * least
    assert result.price == pytest.approx(best(result).J / best(design(INTEGRATOR)).J - 1)


@pytest.mark.parametrize(
    ("key", "name", "limit"),
    [("min_damping", "least_damping", 0.7), ("max_hinf_norm", "hinf_norm", 0.8)],
)
def test_a_limit_steers_where_filtering_would_find_nothing(key, name, limit):
    plant = Problem(
        A=[[0, 1], [-4, -0.1]], B=[[0], [1]], Bw=[[0], [1]], state_node=[0, 0], input_node=[0]
    ).replace(R=0.5, lan_price=1, sdn_price=1, budget=100, damping_below=10)
    sign = 1 if key.startswith("min") else -1
    result = design(plant, **{key: limit})
    assert sign * getattr(result.without_requirements, name) < sign * limit
    reached = getattr(stress(result.to_problem()).rows[0], name)
    assert 0 <= sign * (reached / limit - 1) < 0.01


def test_two_nodes_against_a_search_over_gains_and_patterns():
    problem = Problem(
        A=[[0.3, 2], [-0.2, 0.3]],
        B=1,
        R=[0.05, 5],
        lan_price=1e-6,
        sdn_price=1e-6,
        budget=1e3,
        min_tau_d=0.2,
        min_tau_c=0.1,
        min_disk_margin=0.95,
        survive=["any_link", "sdn"],
    )
    s = 1j * np.geomspace(0.02, 60, 400)
    opened = np.linalg.inv(s[:, None, None] * np.eye(2) - problem.plant.A)
    late = np.exp(-s[:, None, None] * np.where(np.eye(2), 0.2, 0.3))

    def under(K):
        return problem.replace(K=K, tau_d=0.2, tau_o=0.3)

    def spare(K):
        # With two inputs, mu has a closed form.
        M = np.linalg.inv(np.eye(2) + (K * late) @ opened) - np.eye(2) / 2
        size = (abs(M[:, 0, 0]) ** 2 + abs(M[:, 1, 1]) ** 2) / 2 + abs(M[:, 0, 1] * M[:, 1, 0])
        return 1 / 0.951 - np.sqrt(size + np.sqrt(abs(size**2 - abs(np.linalg.det(M)) ** 2)))

    def searched(used):
        def gain(x):
            return np.diag(x[:2]) + np.fliplr(np.diag(x[2:] * used))

        def cost(x):
            return min(h2_cost(under(gain(x)), model="pade", N=4).J, 1e3)

        def merit(x):
            return cost(x) + 100 * np.sum(np.minimum(spare(gain(x)), 0) ** 2)

        grid = itertools.product((1, 1.5, 2), (0.7, 1, 1.5), (0, 1), (0, -0.2))
        start = min(map(np.array, grid), key=merit)
        limit = {"type": "ineq", "fun": lambda x: spare(gain(x))}
        found = under(gain(scipy.optimize.minimize(cost, start, constraints=limit).x))
        assert CaseTable(found).first_failure() is None
        return h2_cost(found).J

    least = {used: searched(np.array(used)) for used in itertools.product((0, 1), repeat=2)}
    result = design(problem)
    assert result.price > 0.005
    for count in range(3):
        ours = min(row.J for row in result.front if row.n_off <= count)
        assert ours < 1.005 * min(J for used, J in least.items() if sum(used) <= count)


def test_a_design_that_leans_on_its_links_is_steered_off_them():
    problem = Problem(
        A=[[0.2, 3], [0, 0.2]], B=1, R=[30, 0.1], lan_price=1, sdn_price=0.2, budget=200
    )
    wanted = {"survive": ["any_link", "sdn"]}
    assert CaseTable(design(problem).to_problem().replace(**wanted)).first_failure()
    result = design(problem, **wanted)
    assert best(result).n_off > 0
    for row in range(len(result.front)):
        chosen = result.to_problem(row)
        for kept in ([[1, 0], [1, 1]], [[1, 1], [0, 1]], [[1, 0], [0, 1]]):
            assert h2_cost(chosen, K=chosen.K * kept).stable


@pytest.mark.parametrize(
    ("wanted", "binding", "attainable"),
    [
        ({"min_disk_margin": 1.9}, "disk margin", 0.84),
        ({"min_decay_rate": 50}, "decay rate", 1.5),
        ({"min_delay_margin": 50}, "delay margin", 4.0),
    ],
)
def test_an_impossible_limit_is_named_with_a_value_near_the_best(wanted, binding, attainable):
    problem, (key,) = INTEGRATOR.replace(A=0.3), wanted
    assert design(problem, **{key: attainable}).front
    with pytest.raises(NoDesignError, match=binding) as failure:
        design(problem, **wanted)
    assert failure.value.binding == binding
    assert attainable < failure.value.reached < wanted[key]
    assert h2_cost(failure.value.closest).stable


def test_one_gain_has_the_least_mean_cost_over_the_points():
    found = best(design(INTEGRATOR, points=[{"B": 2.5}]))

    def costs(k):
        return [scalar_J(k, 0.5, r=0.01), scalar_J(2.5 * k, 0.5, r=0.01 / 2.5**2)]

    optimum = scipy.optimize.minimize_scalar(lambda k: np.mean(costs(k)), bounds=(0.1, 1.25))
    assert found.J_mean == pytest.approx(optimum.fun, rel=1e-6)
    nominal, other = costs(found.K.item())
    assert (found.J, found.J_worst) == pytest.approx((nominal, max(nominal, other)))


def test_the_descent_is_on_the_exact_cost_over_the_packets():
    lossy = INTEGRATOR.replace(period=0.6, lan_loss=0.2, lan_jitter=[[0, 0.5], [0.3, 0.5]])
    found = best(design(lossy))
    optimum = scipy.optimize.minimize_scalar(
        lambda k: h2_cost(lossy, K=k, tau_d=0.5, tau_o=0.5).J, bounds=(0.1, 0.9)
    )
    assert pytest.approx(optimum.fun, rel=1e-5) == found.J
    assert found.J_ideal == pytest.approx(scalar_J(found.K.item(), 0.5, r=0.01))


def test_output_feedback_finds_its_own_start_and_a_local_optimum():
    problem = Problem(
        A=[[0, 1, 0], [0, 0, 1], [0.5, -3, -2]],
        B=[[0], [0], [1]],
        C=[[1, 0, 0]],
        output_node=[0],
        input_node=[0],
        lan_price=1,
        sdn_price=1,
        budget=40,
    )
    found = best(design(problem))
    optimum = scipy.optimize.minimize_scalar(
        lambda k: h2_cost(problem, K=k, tau_d=0.1, tau_o=0.1).J, bounds=(0.6, 4)
    )
    assert pytest.approx(optimum.fun, rel=1e-5) == found.J


def test_a_free_mode_stays_free_in_every_row():
    problem = machines(K=None, lan_price=1, sdn_price=1)
    result = design(problem)
    for row in result.front:
        assert pytest.approx(0, abs=1e-9) == row.K @ [1, 1, 0, 0]
    assert best(result).J < h2_cost(machines()).J


SERVO = {"A": [[0, 1], [0, -0.5]], "B": [0, 1], "Bw": [0, 1], "Q": [1, 0], "R": 1e-6}


@pytest.mark.parametrize(
    ("key", "name", "limit"),
    [
        ("min_disk_margin", "disk_margin", 0.8),
        ("min_damping", "least_damping", 0.9),
        ("min_delay_margin", "scale_high", 8.0),
        ("min_decay_rate", "decay_rate", 15.0),
    ],
)
def test_a_limit_binds_on_the_sampled_loop(key, name, limit):
    problem = Problem(**SERVO, tau_d=0.005, delays="fixed", period=0.05, damping_below=70)
    plain, steered = design(problem), design(problem, **{key: limit})
    before, after = (
        CaseTable(each.to_problem()).worst(criterion(name)).quantity.value
        for each in (plain, steered)
    )
    assert before < limit <= after < 1.05 * limit


def test_the_h_infinity_norm_binds_on_the_sampled_loop():
    problem = Problem(A=-1, B=1, R=0.3, tau_d=0.05, delays="fixed", period=0.2)
    limit = 0.98 * CaseTable(design(problem).to_problem()).nominal.hinf.bound
    assert 0.99 * limit < best(design(problem, max_hinf_norm=limit)).hinf_norm <= limit


def test_a_disk_margin_under_loss_holds_in_mean_square():
    """x+ = (1 - g k T) x, where g is 1 half of the time, is stable in mean square for k T < 2."""
    packets = {"period": 0.1, "lan_loss": 0.5, "on_loss": "zero"}
    found = best(design(A=0, B=1, R=1e-4, tau_d=0, delays="fixed", min_disk_margin=1, **packets))
    assert 0.98 * 20 < 3 * found.K.item() < 20


def test_an_outage_is_survived_in_mean_square():
    """Alone, the first node needs e^(2aT) / 2 + (e^(aT) - k (e^(aT) - 1) / a)^2 / 2 < 1."""
    plant = {"A": [[1, 0], [0, -1]], "B": [[1, 3], [0, 0.1]], "R": [30, 1]}
    packets = {"period": 0.2, "lan_loss": 0.5, "on_loss": "zero"}
    problem = Problem(**plant, **packets, tau_d=0, tau_o=0, delays="fixed")
    growth = np.exp(0.2)
    least = (growth - np.sqrt(2 - growth**2)) / (growth - 1)
    assert best(design(problem)).K[0, 0] < least / 2
    found = best(design(problem, survive="sdn"))
    assert found.n_off
    assert least < found.K[0, 0] < 1.15 * least
