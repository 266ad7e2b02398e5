"""Each margin, and each outage, against roots and responses that are found another way."""

import math
from dataclasses import astuple
from functools import cache, partial

import control
import numpy as np
import pytest

import codesign
import validate
from codesign import Problem
from codesign.cases import Case
from tests import brute_force as brute
from tests.oracles import delay_lyapunov_J, machines, mixed_problem, scalar_problem

each_kind = pytest.mark.parametrize(("kind", "seed"), [(kind, 0) for kind in brute.PLANTS])


@cache
def assessed(kind, seed):
    return Case(brute.awkward_problem(kind, seed))


def factor(d):
    return (1 + d / 2) / (1 - d / 2)


def test_an_integrator_has_its_closed_form_gain_margin():
    found = codesign.margins(scalar_problem(k=1.0, h=0.5))
    assert found.gain_low == 0
    assert found.gain_high <= math.pi <= found.gain_high + found.gain_high_error + 1e-12
    assert found.gain_high_error < 1e-6
    assert found.gain_high_frequency == pytest.approx(math.pi)


def test_an_unstable_pole_needs_some_gain_and_bears_any_without_delay():
    found = codesign.margins(A=1.0, B=1.0, K=4.0, tau_d=0.0)
    assert found.gain_low == pytest.approx(0.25, rel=1e-6)
    assert found.to_dict()["gain_high"] is None


@pytest.mark.parametrize("seed", range(3))
def test_without_delay_each_input_agrees_with_python_control(seed):
    problem = mixed_problem(seed, tau_d=0.0, tau_o=0.0)
    problem = problem.replace(K=problem.K * [[0.5], [1], [2]], A=problem.plant.A + 0.2 * np.eye(5))
    A, B, K = problem.plant.A, problem.plant.B, problem.K
    found = codesign.margins(problem)
    for i, margin in enumerate(found.input_disk_margins):
        others = A - np.delete(B, i, 1) @ np.delete(K, i, 0)
        omega = np.append(0, np.geomspace(1e-2, 1e5, 3000))
        theirs = control.disk_margins(control.ss(others, B[:, [i]], K[[i]], 0), omega)[0]
        assert margin <= theirs == pytest.approx(margin, rel=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_without_delay_all_inputs_agree_with_python_control(seed):
    pytest.importorskip("slycot")
    problem = brute.awkward_problem("unstable", seed).replace(tau_d=0.0, tau_o=0.0)
    problem = problem.replace(R=1.0, A=problem.plant.A + 0.1 * np.eye(problem.plant.n))
    found = codesign.margins(problem)
    omega = np.append(0, np.geomspace(1e-2, 1e2, 400))
    loop = control.ss(problem.plant.A, problem.plant.B, problem.K, 0)
    theirs = control.disk_margins(loop, omega)
    assert theirs[0] == pytest.approx(found.disk_margin, rel=1e-3)
    assert theirs[1:] == pytest.approx((found.disk_margin_db, found.disk_margin_degrees), rel=1e-2)


@each_kind
def test_the_gain_interval_is_stable_just_inside_and_unstable_just_outside(kind, seed):
    loop, gain = assessed(kind, seed).loop, assessed(kind, seed).gain
    for end, outward in ((gain.low, -1e-3), (gain.high, 1e-3)):
        if 0 < end < math.inf:
            assert brute.abscissa(loop, end * (1 - outward)) < 0
            assert brute.abscissa(loop, end * (1 + outward)) > 0
    between = np.geomspace(max(gain.low, 0.01), min(gain.high, 100), 8)[1:-1]
    assert max(brute.abscissa(loop, k) for k in between) < 0


@each_kind
def test_the_disk_of_all_inputs_is_stable_just_inside_and_unstable_just_outside(kind, seed):
    loop, disk = assessed(kind, seed).loop, assessed(kind, seed).disk
    M = brute.balanced_sensitivity(loop, disk.frequency)[0]
    phases = brute.mu(M)[1]
    worst = phases / max(np.linalg.eigvals(M * phases), key=abs)
    assert disk.margin <= abs(worst[0]) == pytest.approx(disk.margin, rel=1e-3)
    assert disk.error < 1e-3 * disk.margin
    assert brute.abscissa(loop, factor(0.99 * worst)) < 0
    assert brute.abscissa(loop, factor(1.01 * worst)) > 0
    everywhere = brute.balanced_sensitivity(loop, brute.frequencies(loop))
    assert np.abs(np.linalg.eigvals(everywhere * phases)).max() <= 1 / disk.margin


def test_the_disk_margin_does_not_depend_on_earlier_questions():
    fresh, asked = (Case(mixed_problem()).model for _ in range(2))
    margin, curve = fresh.disk(), fresh.disk_curve()
    rough = asked.disk(1.01 * margin.margin)
    np.testing.assert_allclose(asked.disk_curve(), curve, rtol=1e-9)
    np.testing.assert_allclose(asked.disk_curve(), curve, rtol=1e-9)
    assert astuple(asked.disk()) == pytest.approx(astuple(margin))
    assert astuple(fresh.disk(1.01 * margin.margin)) == pytest.approx(astuple(rough))


@each_kind
def test_the_disk_of_each_input_is_stable_just_inside_and_unstable_just_outside(kind, seed):
    loop = assessed(kind, seed).loop
    omega = brute.frequencies(loop)
    for i, disk in enumerate(assessed(kind, seed).model.input_disks()):
        top = brute.peak(lambda w, i=i: np.abs(brute.balanced_sensitivity(loop, w)[:, i, i]), omega)
        assert disk.margin <= 1 / top == pytest.approx(disk.margin, rel=1e-4)
        worst = np.eye(loop.plant.m)[i] / brute.balanced_sensitivity(loop, disk.frequency)[0, i, i]
        assert brute.abscissa(loop, factor(0.99 * worst)) < 0
        assert brute.abscissa(loop, factor(1.01 * worst)) > 0


@each_kind
def test_the_hinf_norm_is_bounded_from_above(kind, seed):
    loop, norm = assessed(kind, seed).loop, assessed(kind, seed).hinf
    top = brute.peak(partial(brute.disturbance_gain, loop), brute.frequencies(loop))
    assert top <= norm.bound * (1 + 1e-9)
    assert top == pytest.approx(norm.bound, rel=1e-4)


@each_kind
def test_the_least_damping_is_that_of_a_fine_collocation(kind, seed):
    found = assessed(kind, seed)
    least = brute.least_damping(found.loop, found.band)
    assert found.damping.least == pytest.approx(least, rel=1e-5)
    assert found.damping.error < 1e-6


@each_kind
def test_each_outage_matches_a_fresh_analysis(kind, seed):
    problem = assessed(kind, seed).problem
    for row in validate.stress(problem).rows:
        if row.is_outage:
            rightmost = brute.abscissa(brute.without(problem, row.source, row.target))
            assert row.abscissa == pytest.approx(rightmost, rel=1e-5, abs=1e-7)
            assert row.stable == (rightmost < 0)


def test_the_cost_of_each_outage_is_the_delay_lyapunov_one():
    problem = mixed_problem(tau_d=0.05, tau_o=0.1)
    rows = [row for row in validate.stress(problem).rows if row.kind == "link" and row.stable]
    assert len(rows) > 3
    for row in rows:
        lost = problem.replace(K=brute.without(problem, row.source, row.target).K)
        assert abs(row.J - delay_lyapunov_J(lost, 0.05)) <= row.J_error < 1e-4 * row.J


def test_an_outage_that_shows_the_gain_a_free_mode_is_judged_on_the_whole_plant():
    problem = machines()
    for row in validate.stress(problem).rows:
        if row.is_outage:
            rightmost = brute.abscissa(brute.without(problem, row.source, row.target))
            assert row.abscissa == pytest.approx(rightmost, rel=1e-6)


@pytest.mark.parametrize("omega", [0.731, 17.3, 913.7])
def test_a_planted_narrow_peak_is_found(omega):
    """A mode with 0.001% damping, which the gain barely touches, hides beside an integrator."""
    rate = 1e-5 * omega
    A = [[0, 0, 0], [0, -rate, omega], [0, -omega, -rate]]
    nodes = {"state_node": [0] * 3, "input_node": [0]}
    plain = Problem(A=A, B=[1, 0, 1], Bw=[1, 0, 1], K=[[1, 0, 0]], tau_d=0.1, **nodes)
    s = 1j * omega
    against = -(np.exp(0.1 * s) + 1 / s) * 1.8 * rate  # takes nine tenths of the mode's damping
    problem = plain.replace(K=[[1, -against.imag, against.real]])
    coarse = np.abs(brute.balanced_sensitivity(problem.loop, np.geomspace(1e-3, 1e4, 1000))).max()
    about = omega + rate * np.linspace(-20, 20, 4001)
    top = brute.peak(lambda w: np.abs(brute.balanced_sensitivity(problem.loop, w))[:, 0, 0], about)
    found = Case(problem)
    assert top > 5 * coarse
    assert found.disk.margin <= 1 / top == pytest.approx(found.disk.margin, rel=1e-4)
    gain = brute.peak(partial(brute.disturbance_gain, problem.loop), about)
    assert found.hinf.bound == pytest.approx(gain, rel=1e-4)
    assert found.damping.least == pytest.approx(1e-6, rel=0.01)
