"""The ways that only large networks take, against those that small loops take."""

import math

import numpy as np
import pytest

import codesign
from codesign.analysis import PreparedLoop, find_spectrum, finite_model, true_cost
from codesign.analysis.cost import cost_of, model_cost_by_sweep, network
from codesign.analysis.margins import DelayMargins, crossings
from codesign.analysis.response import SharedResponses
from codesign.analysis.stability import count_in_box
from codesign.analysis.stability.winding import count_roots_right_of
from codesign.examples import random_plant

NODES = 32


def ring(*, stiffness=None, reach=1, gain=1.0, **fields):
    random, one = np.random.default_rng(0), np.eye(NODES)
    around = np.roll(one, 1, axis=0) + np.roll(one, -1, axis=0)
    springs = np.diag(random.uniform(2.5, 4, NODES)) if stiffness is None else stiffness * one
    A = np.kron(one, [[0, 1], [0, -0.1]]) + np.kron(around - springs, [[0, 0], [1, 0]])
    heard = np.linalg.matrix_power(one + around, reach) / 3**reach
    K = gain * (np.kron(one, [[0.2, 1.0]]) + np.kron(heard, [[0.1, 0.3]]))
    B, nodes = np.kron(one, [[0.0], [1.0]]), range(NODES)
    fields = {"tau_d": 0.05, "tau_o": 0.15, "Bw": B} | fields
    return codesign.Problem(
        A=A, B=B, K=K, state_node=np.repeat(nodes, 2), input_node=nodes, **fields
    )


@pytest.fixture
def always_sweep(monkeypatch):
    monkeypatch.setattr(network, "_MODEL_WORK", math.inf)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"reach": 12, "cross_weight": np.kron(np.eye(NODES), [[0.2], [-0.3]])},
        {"extra_delay": [(1, 0, 0.03), (5, 6, 0.11)], "Bw": np.eye(2 * NODES, 3)},
    ],
    ids=["sparse", "dense with a cross weight", "four delays"],
)
def test_quadrature_alone_gives_the_true_cost(always_sweep, monkeypatch, fields):
    loop = ring(**fields).loop
    prepared = PreparedLoop(loop)
    roots = np.array([root.s for root in find_spectrum(prepared).roots])
    whole = network.integrate_whole(prepared, roots, 1e-8)
    monkeypatch.setattr(PreparedLoop, "network", None)
    reference = true_cost(loop)
    assert roots[0].real == pytest.approx(reference.abscissa, rel=1e-10)
    assert abs(whole.value - reference.J) <= whole.error + reference.J_error < 2e-8 * reference.J


@pytest.mark.parametrize(("tau_d", "line"), [(0.05, -0.62), (0.65, 0.0)])
def test_the_box_counts_what_the_loop_gain_counts_with_good_guesses_or_poor(tau_d, line):
    prepared = PreparedLoop(ring(tau_d=tau_d, tau_o=tau_d + 0.1).loop)
    none = np.zeros(0, dtype=complex)
    expected = count_roots_right_of(prepared.response, line, none).number
    assert 0 < expected < 2 * NODES
    for guesses in (prepared.guesses, prepared.guesses - 0.3, none):
        assert count_in_box(prepared.network, line, guesses, none).number == expected


@pytest.mark.parametrize(("model", "order"), [("pade", 1), ("chebyshev", 4)])
@pytest.mark.parametrize("tau_d", [0.05, 0.8])
def test_a_models_cost_is_the_same_without_the_model(always_sweep, model, order, tau_d):
    loop = ring(tau_d=tau_d, tau_o=tau_d + 0.1).loop
    built = finite_model(loop, model, order)
    assert built.stable == (tau_d < 0.5)
    assert model_cost_by_sweep(loop, PreparedLoop(loop), model, order) == pytest.approx(
        built.J, rel=1e-9
    )


def test_among_many_crossings_the_nearest_bounds_each_delay_margin(monkeypatch):
    monkeypatch.setattr(crossings, "_SMALL", 8)
    loop = ring(stiffness=3.0).loop  # every mode but two is double
    scale, tau_d = DelayMargins(loop).scale(), DelayMargins(loop).tau_d()
    for side, stable in ((1 - 1e-6, True), (1 + 1e-6, False)):
        longer = side * tau_d.high
        for moved in (loop.stretched(side * scale.high), loop.with_delays(longer, longer + 0.1)):
            assert (find_spectrum(PreparedLoop(moved)).abscissa < 0) == stable


def test_the_points_of_a_map_lose_nothing_by_sharing_a_response():
    loop, shared = random_plant(30, 3).loop, SharedResponses()
    for tau_d, tau_c in (
        np.array([(1, 1), (0, 1), (1, 0), (0.5, 0.7), (0, 0.5), (9, 9)]) * loop.tau_d
    ):
        moved = loop.with_delays(tau_d, tau_d + tau_c)
        prepared = PreparedLoop(moved, shared.of)
        found, alone = cost_of(prepared, find_spectrum(prepared), 1e-3), true_cost(moved)
        assert found.abscissa == pytest.approx(alone.abscissa, rel=1e-9)
        assert pytest.approx(alone.J, abs=found.J_error + alone.J_error) == found.J
