"""The inner loop, polishing and the constant-delay method."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

import codesign
from codesign.analysis.cost.integral import true_cost
from codesign.analysis.models.chebyshev import ChebyshevModel
from codesign.base import Deadline
from codesign.errors import InputError, NoDesignError, OutOfTime
from codesign.model.loop import Controller
from codesign.model.problem import Problem
from codesign.synthesis.front import Front
from codesign.synthesis.paper.admm import AdmmState, f_min, inner_loop, l1_weights
from codesign.synthesis.paper.fixed_delays import constant_delay
from codesign.synthesis.paper.k_min import KMinHessian, delayed_covariance, polish
from codesign.synthesis.paper.log import InnerStatus, MethodLog
from codesign.synthesis.paper.options import PaperOptions
from codesign.synthesis.paper.scaled_cost import scaled_point
from codesign.synthesis.paper.scope import check_paper_method, filter_note
from codesign.synthesis.paper.sdp.lifted import lift

EXACT = PaperOptions(regularisation=0)
SHORT = PaperOptions(lambda_steps=4, reweightings=2)
TWO_STATES = {"A": -np.eye(2), "B": 1.0, "lan_price": 1, "sdn_price": 1, "budget": 500}


def awkward(tau_d=0.04, tau_o=0.1, **fields):
    """B != Bw, m != n, a full R and interleaved nodes, with the LQR gain as the start."""
    rng = np.random.default_rng(0)
    problem = Problem(
        A=rng.normal(size=(5, 5)) - np.eye(5) / 2,
        B=rng.normal(size=(5, 3)),
        Bw=rng.normal(size=(5, 4)),
        R=np.eye(3) + 0.3,
        state_node=[0, 1, 2, 0, 1],
        input_node=[2, 0, 1],
        lan_price=5,
        sdn_price=3,
    ).replace(**fields)
    plant = problem.plant
    K = np.linalg.solve(
        plant.R, plant.B.T @ solve_continuous_are(plant.A, plant.B, plant.Q, plant.R)
    )
    network = problem.network
    return problem, Controller(
        K * network.entries(problem.requirements.allowed(network)), tau_d, tau_o
    )


def run(problem, start, options=SHORT):
    front, log = Front(problem, "constant-delay"), MethodLog()
    constant_delay(front, start, options, log)
    return front.designs, log


def go_on():
    pass


@pytest.mark.parametrize("N", [2, 5, 12])
def test_delayed_covariance_is_that_of_the_literal_model(N):
    problem, start = awkward()
    literal = lift(problem.close(start), N)
    taps = np.hstack([literal.N_d, literal.N_o])
    found = delayed_covariance(ChebyshevModel(problem.close(start), N))
    np.testing.assert_allclose(found, taps.T @ literal.model().L @ taps, atol=1e-9)


def test_direction_solves_the_papers_equation_for_K_bar():
    problem, start = awkward()
    point, rho, local = scaled_point(problem, start, 6, EXACT), 3.0, problem.network.local
    U, free, units = 0.8 * point.Z, np.ones_like(local), point.cost.units
    gradient = point.gradient + rho * (point.Z - U)
    Z = point.Z + KMinHessian(point, free, 0).direction(gradient[free], rho).reshape(free.shape)
    star, K = lift(problem.close(start), 6), Z * units.K
    frozen = star.model()
    GL = (
        star.R @ (K * local @ star.N_d.T + K * ~local @ star.N_o.T) - star.B.T @ frozen.P
    ) @ frozen.L
    by_K = 2 * np.where(local, GL @ star.N_d, GL @ star.N_o)
    np.testing.assert_allclose(by_K * units.K / units.J + rho * (Z - U), 0, atol=1e-8)


def test_f_min_is_the_soft_threshold():
    found = f_min(np.array([[3.0, -3.0, 0.5, -1.0]]), np.array([[1.0, 2.0, 1.0, 1.0]]))
    np.testing.assert_array_equal(found, [[2.0, -1.0, 0.0, 0.0]])


@pytest.mark.parametrize("memory", [0, 30])
def test_polishing_without_delay_finds_the_lqr_gain(memory):
    problem, lqr = awkward(0.0, 0.0)
    point = scaled_point(problem, lqr._replace(K=2 * lqr.K), 8, EXACT)
    found = polish(point, point.Z != 0, PaperOptions(curvature_memory=memory), go_on)
    np.testing.assert_allclose(found.controller.K, lqr.K, atol=5e-3)


@pytest.mark.parametrize(
    "settings", [{}, {"adapt_rho": False, "rho": 2.0, "curvature_memory": 0}], ids=["own", "paper"]
)
def test_inner_loop_meets_the_optimality_conditions(settings):
    problem, start = awkward()
    options = PaperOptions(admm_rtol=1e-4, admm_atol=1e-5, admm_iterations=500, **settings)
    point, lam = scaled_point(problem, start, 6, options), 0.05
    free = point.Z != 0
    W = l1_weights(point.Z, ~free, options.epsilon)
    state = AdmmState(point, np.zeros(free.shape), options.rho)
    state, record = inner_loop(state, lam, W, free, options, go_on)
    F, gradient = state.point.Z, state.point.gradient
    assert record.status is InnerStatus.CONVERGED
    assert 0 < record.n_zero == np.sum(F == 0) < F.size
    np.testing.assert_allclose(gradient[F != 0], -(lam * W * np.sign(F))[F != 0], atol=2e-3)
    assert (np.abs(gradient) <= lam * W + 2e-3).all()
    np.testing.assert_allclose(state.Theta, -gradient, atol=2e-3)


def test_front_runs_from_dense_to_sparse_at_the_given_delays():
    problem, start = awkward()
    designs, log = run(problem, start)
    assert designs[0].n_zero == 0
    assert designs[0].J < true_cost(problem.close(start)).J
    assert designs[-1].n_zero > start.K.size / 2
    for row in designs:
        assert (row.tau_d, row.tau_o) == (0.04, 0.1 if row.n_off else 0.04)
    assert not log.steps
    assert not any("SDP" in note for note in log.notes())


def test_front_does_not_depend_on_units():
    problem, start = awkward()
    plant, second, cost = problem.plant, 1e3, 1e6
    x, u = np.array([1e2, 1, 1e-2, 10, 1]), np.array([1e-2, 1, 30])
    other = problem.replace(
        A=second * plant.A * x / x[:, None],
        B=second * plant.B * u / x[:, None],
        Bw=math.sqrt(second) * plant.Bw / x[:, None],
        Q=cost * plant.Q * np.outer(x, x),
        R=cost * plant.R * np.outer(u, u),
    )
    moved = Controller(start.K * x / u[:, None], start.tau_d / second, start.tau_o / second)
    first, scaled = run(problem, start)[0], run(other, moved)[0]
    assert [row.n_zero for row in scaled] == [row.n_zero for row in first]
    np.testing.assert_allclose([row.J / cost for row in scaled], [row.J for row in first], 1e-4)


def test_a_start_over_budget_drops_links_until_it_fits():
    problem, start = awkward()
    budget = 0.9 * problem.network.bill(*start)
    gentle = PaperOptions(lambda_max=1e-3, lambda_steps=2)  # the path must be extended
    designs, log = run(problem.replace(budget=budget), start, gentle)
    assert designs
    assert all(budget >= row.S for row in designs)
    assert max(solve.lam for solve in log.inner) > 1e-3


def test_forbidden_links_stay_zero_and_required_links_stay():
    free_designs, _ = run(*awkward())
    problem, _ = awkward()
    lost = np.argwhere(~problem.network.links(free_designs[-1].K))
    (target, source), (other_target, other_source) = lost[0], lost[-1]
    problem, start = awkward(
        required_links=[[source, target]], forbidden_links=[[other_source, other_target]]
    )
    designs, log = run(problem, start)
    assert designs[-1].n_zero > start.K.size / 3
    assert not log.remarks
    for row in designs:
        links = problem.network.links(row.K)
        assert links[target, source]
        assert not links[other_target, other_source]


def test_zero_delays_and_a_sparse_start():
    problem, lqr = awkward(0.0, 0.0)
    K = np.where(np.abs(lqr.K) < np.quantile(np.abs(lqr.K), 0.3), 0.0, lqr.K)
    designs, _ = run(problem, lqr._replace(K=K))
    assert min(row.J for row in designs) == pytest.approx(true_cost(problem.close(lqr)).J, 1e-4)


def test_an_unstable_mode_that_the_noise_misses_keeps_its_gain():
    problem = Problem(A=np.diag([-1.0, 1.0]), B=1.0, Bw=[1.0, 0.0], lan_price=1, sdn_price=1)
    designs, log = run(problem, Controller(np.diag([0.4, 2.5]), 0.02, 0.05))
    assert all(row.K[1, 1] > 1 and row.abscissa < -0.1 for row in designs)
    assert all(solve.status is not InnerStatus.UNSTABLE for solve in log.inner)


def test_a_model_that_is_too_coarse_is_refined():
    problem = Problem(A=0.2, B=1.0, R=1e-3, lan_price=1, sdn_price=1)
    start = Controller(np.array([[0.6]]), 1.0, 1.0)
    coarse, log = run(problem, start, PaperOptions(N=2, lambda_steps=1))
    fine, _ = run(problem, start, PaperOptions(N=24, lambda_steps=1))
    assert log.inner[-1].N > 2
    assert pytest.approx(fine[0].J, rel=0.01) == coarse[0].J


def test_a_cost_of_zero_needs_no_gain():
    result = codesign.design(**TWO_STATES, Q=0.0, method="constant-delay")
    assert [(row.n_zero, row.J) for row in result.front] == [(4, 0)]
    assert not result.runs[0].inner


@pytest.mark.parametrize("method", ["admm-sdp", "constant-delay"])
@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"C": [[1, 0]], "output_node": [0], "input_node": [0, 1]}, "measurements"),
        ({"filters": [[[1], [1, 1]]]}, "filters"),
        ({"cross_weight": 0.1}, "a cross term"),
        ({"Cz": np.eye(2), "Dz": np.eye(2)}, "a cross term"),
        ({"extra_delay": [[0, 1, 0.01]]}, "extra delays"),
        ({"A": np.diag([0.0, -1]), "Q": [0, 1], "free_modes": 1}, "free modes"),
        ({"Ak": [[-1]], "Bk": [[1, 0]], "Ck": [[1], [0]]}, "a dynamic controller"),
        ({"E": np.diag([1.0, 0]), "Bw": [[1], [0]]}, "algebraic states"),
        ({"filters": [[[1], [1, 1]]], "extra_delay": [[0, 1, 0.01]]}, "filters or extra delays;"),
    ],
)
def test_what_does_not_fit_the_papers_loop_is_refused_before_any_work(method, fields, named):
    steps = []
    with pytest.raises(InputError, match=f"^{method} .* cannot take {named}.* the method direct$"):
        codesign.design(**TWO_STATES | fields, method=["direct", method], progress=steps.append)
    assert not steps


def test_new_keys_that_leave_the_papers_loop_change_nothing():
    problem, start = awkward()
    plant, E = problem.plant, np.eye(5) + np.diag([0.5, 1, 2, 3], 1)
    output = np.linalg.cholesky(plant.W).T
    other = problem.replace(
        E=E,
        A=E @ plant.A,
        B=E @ plant.B,
        Bw=E @ plant.Bw,
        Q=None,
        R=None,
        Cz=output[:, :5],
        Dz=output[:, 5:],
    )
    check_paper_method("constant-delay", other, SHORT)
    first, second = run(problem, start)[0], run(other, start)[0]
    np.testing.assert_allclose([row.J for row in second], [row.J for row in first], 1e-6)


def test_the_notes_name_what_only_filters_the_front():
    problem, start = awkward()
    free, _ = run(problem, start)
    rate = float(np.median([-row.abscissa for row in free]))
    designs, log = run(problem.replace(min_decay_rate=rate), start)
    assert 0 < len(designs) < len(free)
    assert all(row.abscissa <= -rate for row in designs)
    assert log.remarks[0].startswith("This method does not steer by min_decay_rate. It only filt")
    wanted = {"min_disk_margin": 0.5, "min_damping": 0.05, "max_hinf_norm": 9, "survive": "sdn"}
    problem = problem.replace(**wanted, points=[{"A": -np.eye(5)}], period=0.05, min_tau_d=0.01)
    assert f"by {', '.join(wanted)}, the operating points or the packets." in filter_note(problem)


def test_a_front_that_the_filter_empties_says_why():
    problem, start = awkward(min_decay_rate=100)
    with pytest.raises(NoDesignError, match=r"filtered out.*not steer by min_decay_rate.*direct"):
        run(problem, start, PaperOptions(lambda_steps=1, reweightings=1, lead_in=False))


def test_the_time_limit_keeps_the_start():
    problem, start = awkward()
    front = Front(problem, "constant-delay", deadline=Deadline(0))
    with pytest.raises(OutOfTime):
        constant_delay(front, start, SHORT, MethodLog())
    assert len(front.designs) == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("N", 1),
        ("N", 2.5),
        ("rho", 0),
        ("rho", math.nan),
        ("zeta_1", 1.0),
        ("lambda_first", 2.0),
        ("regularisation", -1),
        ("bound", "tight"),
        ("shortcut", "yes"),
        ("solver", 3),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(InputError, match=name):
        PaperOptions(**{name: value})


def test_every_option_is_documented_and_checked():
    for option in dataclasses.fields(PaperOptions):
        assert option.name in PaperOptions.__doc__
        with pytest.raises(InputError, match=option.name):
            PaperOptions(**{option.name: None})
