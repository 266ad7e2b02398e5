import re
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

import codesign
from codesign.examples import EXAMPLES, mass_chain, random_plant, swing_grid, vehicle_platoon
from codesign.files.saving import problem_document
from codesign.files.starter import starter_for_example

FOLDER = Path(__file__).parents[2] / "examples"
DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?|-?\d+e-\d+")


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_is_ready_to_verify(name):
    problem = codesign.example(name)
    assert problem.bill <= problem.network.budget
    cost = codesign.h2_cost(problem)
    assert cost.stable
    assert np.isfinite(cost.J)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_that_says_its_gain_is_lqr_has_that_gain(name):
    """No LQR gain acts on measured speeds alone, or on neighbours alone."""
    problem = codesign.example(name)
    says_lqr = "K is its LQR gain" in " ".join(starter_for_example(name).replace("#", "").split())
    assert says_lqr == (name not in ("stabilisers", "radio", "cruise", "pid"))
    if not says_lqr:
        assert problem.dynamic or not problem.links.all()
        return
    A, B, Bw, Q, R = (problem.fields()[key] for key in ("A", "B", "Bw", "Q", "R"))
    P = scipy.linalg.solve_continuous_are(A, B, Q, R)
    assert 5 <= problem.plant.n <= 12
    np.testing.assert_allclose(problem.K, np.linalg.solve(R, B.T @ P), atol=1e-6)
    assert 1.3 * np.trace(Bw.T @ P @ Bw) < codesign.h2_cost(problem).J  # the delays matter


@pytest.mark.parametrize(
    "build",
    [
        lambda: random_plant(1),
        lambda: random_plant(8, 3, seed=1),
        lambda: random_plant(40, 4, seed=2),
        lambda: mass_chain(1),
        lambda: mass_chain(9),
        lambda: vehicle_platoon(8),
        lambda: swing_grid(7),
    ],
)
def test_other_sizes_are_stable_too(build):
    assert codesign.h2_cost(build()).stable


def test_each_car_of_the_cruise_has_the_published_string_gain():
    """From one desired acceleration to the next, it is (G K + D) / (H (1 + G K))."""
    loop, s = codesign.example("cruise").ideal.loop, 0.8j
    gain = sum(K * np.exp(-s * delay) for delay, K in loop.terms())
    x = np.linalg.solve(s * np.eye(10) - loop.plant.A + loop.plant.B @ gain, loop.plant.Bw)
    local, radio = np.exp(-0.01 * s), np.exp(-0.1 * s)
    GK = np.exp(-0.2 * s) * local / (s**2 * (0.1 * s + 1)) * (0.2 + 0.7 * s) * local
    assert x[6] / x[2] == pytest.approx((GK + radio) / ((0.7 * s + 1) * (1 + GK)), rel=1e-5)


def test_the_chain_is_the_published_one():
    plant = mass_chain(2).plant
    assert plant.A.tolist() == [[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [1, -2, 0, 0]]
    assert plant.B.tolist() == plant.Bw.tolist() == [[0, 0], [0, 0], [1, 0], [0, 1]]
    assert plant.R.tolist() == [[10, 0], [0, 10]]


def test_the_stabilisers_damp_a_mode_that_grows_without_them():
    problem = codesign.example("stabilisers")
    assert np.linalg.eigvals(problem.plant.A).real.max() > 1e-3
    assert codesign.h2_cost(problem).abscissa < 0


def test_the_radio_costs_more_than_its_ideal_links():
    cost = codesign.h2_cost(codesign.example("radio"))
    assert 1.05 * cost.J_ideal < cost.J


def test_the_cheapest_grid_design_needs_the_sdn_as_the_demo_says():
    best = codesign.design(codesign.example("grid")).to_problem()
    local_only = np.where(best.network.local, best.K, 0.0)
    assert codesign.h2_cost(best, K=local_only).abscissa > 0.01


def test_the_seed_decides_the_random_plant():
    first, again, other = (random_plant(6, 2, seed).plant.A for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_unknown_example_lists_the_known_ones():
    with pytest.raises(codesign.InputError, match=r"random, chain, .*, stabilisers, radio"):
        codesign.example("pendulum")


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_starter_loads_as_the_example(name, tmp_path):
    (tmp_path / "p.toml").write_text(starter_for_example(name))
    loaded = codesign.load(tmp_path / "p.toml")
    assert problem_document(loaded) == problem_document(codesign.example(name))


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_shipped_file_is_up_to_date(name):
    """To renew one: delay-codesign init --example NAME > examples/NAME.toml"""
    shipped, printed = (FOLDER / f"{name}.toml").read_text(), starter_for_example(name)
    assert DECIMAL.sub("#", shipped) == DECIMAL.sub("#", printed)
    numbers = (np.array(DECIMAL.findall(text), dtype=float) for text in (shipped, printed))
    np.testing.assert_allclose(*numbers, rtol=0, atol=1e-5)
