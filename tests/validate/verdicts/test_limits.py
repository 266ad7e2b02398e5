"""Each limit from both sides, and from inside its error bar, in `verify`, `check` and the gate."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import codesign
import validate
from codesign.cases import Quantity
from codesign.synthesis.front import Front
from tests.brute_force import balanced_sensitivity, frequencies, peak
from tests.oracles import mixed_problem, scalar_J, scalar_problem
from tests.validate.verdicts.loops import (
    ROWS,
    admitted,
    figures,
    limit,
    only,
    shared,
    stored,
    verified,
)

SIDES = [(1e-4, "pass"), (-1e-4, "fail")]
BLUR = 0.02


@pytest.mark.parametrize(("room", "verdict"), SIDES)
@pytest.mark.parametrize("key", ROWS)
def test_a_limit_is_sharp(key, room, verdict):
    problem = scalar_problem(**{key: limit(key, room)})
    assert verified(problem) == only(verdict, ROWS[key])
    assert admitted(problem) == (verdict == "pass" or key == "max_J")  # J is what design lowers


@pytest.mark.parametrize(("room", "verdict"), SIDES)
@pytest.mark.parametrize("gains", [(0.9, 1.2), (1.2, 0.9)])
def test_the_worst_point_decides_wherever_it_stands(gains, room, verdict):
    points = [{"name": f"gain {b}", "B": b} for b in gains]
    limits = {key: limit(key, room, b=1.2) for key in ROWS}
    result = validate.verify(scalar_problem(points=points, **limits))
    rows = {row.name: row for row in result.checks}
    assert result.verdict == verdict
    for key, name in ROWS.items():
        assert rows[name].verdict == verdict
        assert rows[name].value == pytest.approx(figures(b=1.2)[key], rel=1e-5)
        assert admitted(scalar_problem(points=points, **{key: limits[key]})) == (
            verdict == "pass" or key == "max_J"
        )


@pytest.mark.parametrize(("room", "verdict"), SIDES)
@pytest.mark.parametrize("cross", [-2.0, 2.0])
def test_a_cross_weight_counts_with_its_sign(cross, room, verdict):
    limits = {key: limit(key, room, cross=cross) for key in ("max_hinf_norm", "max_J")}
    problem = scalar_problem(cross_weight=cross, **limits)
    assert verified(problem) == only(verdict, "H-infinity norm", "largest J")
    assert admitted(problem) == (verdict == "pass")


@pytest.mark.parametrize(("room", "verdict"), SIDES)
def test_a_peak_above_the_parabola_through_its_samples_is_not_missed(room, verdict):
    nodes = {"state_node": [1, 1], "input_node": [1], "tau_d": 1.16}
    problem = codesign.Problem(A=[[0, 1], [-1, -0.92]], B=[[0], [1]], K=[[0.1872, 0.26]], **nodes)

    def size(omega):
        return np.abs(balanced_sensitivity(problem.loop, omega))[:, 0, 0]

    problem = problem.replace(min_disk_margin=(1 - room) / peak(size, frequencies(problem.loop)))
    assert admitted(problem) == (verdict == "pass")
    assert verified(problem) == only(verdict, "disk margin")


def blurred_cost(cost):
    return replace(cost, J_error=BLUR * cost.J)


def blurred_roots(spectrum):
    roots = (root._replace(error=BLUR * abs(root.s.real)) for root in spectrum.roots)
    return replace(spectrum, roots=tuple(roots))


def blurred_peaks(peaks):
    return [
        peak._replace(reached=peak.reached * (1 - BLUR), bound=peak.bound * (1 + BLUR))
        for peak in peaks
    ]


def blurred_damping(damping):
    roots = (root._replace(error=BLUR * abs(root.s.real)) for root in damping.roots)
    return damping._replace(roots=tuple(roots))


BLURS = {
    "max_J": ("cost_of", blurred_cost),
    "min_decay_rate": ("find_spectrum", blurred_roots),
    "min_damping": ("least_damped", blurred_damping),
    "min_disk_margin": ("highest", blurred_peaks),
    "max_hinf_norm": ("highest", blurred_peaks),
}


def verdict_of(problem, name):
    result = validate.verify(problem)
    (row,) = (row for row in result.checks if row.name == name)
    assert result.verdict != "pass" or row.verdict == "pass"
    return row.verdict


@pytest.mark.parametrize(
    ("room", "verdict"),
    [(1.2, "pass"), (0.8, "inconclusive"), (-0.8, "inconclusive"), (-1.2, "fail")],
)
@pytest.mark.parametrize("key", BLURS)
def test_a_limit_inside_the_error_bar_is_undecided(alter, key, room, verdict):
    alter(*BLURS[key])
    problem = scalar_problem(**{key: limit(key, room * BLUR)})
    assert verdict_of(problem, ROWS[key]) == verdict
    assert verdict == "pass" or key == "max_J" or not admitted(problem)


@pytest.mark.parametrize(
    ("share", "verdict"), [(0.4, "pass"), (0.6, "inconclusive"), (1.1, "fail")]
)
def test_damping_passes_only_as_far_as_the_roots_were_counted(alter, share, verdict):
    least = figures()["min_damping"]
    alter("least_damped", lambda damping: damping._replace(proved=min(damping.proved, least / 2)))
    problem = scalar_problem(min_damping=share * least)
    assert verified(problem) == only(verdict, "damping")
    assert admitted(problem) == (verdict == "pass")


@pytest.mark.parametrize(("factor", "verdict"), [(1.1, "pass"), (1.3, "inconclusive")])
def test_a_delay_margin_passes_only_as_far_as_the_search_went(alter, factor, verdict):
    def stopped(interval):
        return replace(interval, high=math.inf, checked_to=1.2)

    alter("_common", stopped)
    problem = scalar_problem(min_delay_margin=factor)
    assert verified(problem) == only(verdict, "delay margin")
    assert admitted(problem) == (verdict == "pass")


@pytest.mark.parametrize(("factor", "verdict"), [(1.1, "pass"), (1.55, "inconclusive")])
def test_a_delay_margin_is_undecided_near_a_blurred_crossing(alter, factor, verdict):
    alter("_common", lambda interval: replace(interval, sharp=False))
    assert verified(scalar_problem(min_delay_margin=factor)) == only(verdict, "delay margin")


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("off", "verdict"), [(0.0499, "pass"), (0.0501, "fail")])
def test_a_claim_holds_to_its_tolerance(side, off, verdict):
    problem = scalar_problem(J=scalar_J() * (1 + side * off), J_rtol=0.05)
    assert verified(problem) == only(verdict, "claimed J")


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(
    ("off", "verdict"),
    [(0.029, "pass"), (0.031, "inconclusive"), (0.069, "inconclusive"), (0.071, "fail")],
)
def test_a_claim_inside_the_error_bar_is_undecided(alter, side, off, verdict):
    alter("cost_of", blurred_cost)
    problem = scalar_problem(J=scalar_J() * (1 + side * off), J_rtol=0.05)
    assert verdict_of(problem, "claimed J") == verdict


@pytest.mark.parametrize(("room", "verdict"), [(1e-7, "pass"), (-1e-12, "pass"), (-1e-7, "fail")])
@pytest.mark.parametrize(
    ("key", "value", "row"),
    [
        ("budget", 1900, "budget"),
        ("min_tau_d", -0.04, "least tau_d"),
        ("min_tau_c", -0.06, "least tau_c"),
    ],
)
def test_the_network_keeps_its_limits_up_to_rounding(key, value, row, room, verdict):
    problem = mixed_problem(lan_price=5, sdn_price=4, **{key: abs(value) + room * value})
    assert verified(problem, N=[6, 12, 24]) == only(verdict, row)
    assert admitted(problem) == (verdict == "pass")


@pytest.mark.parametrize(
    ("wanted", "row", "verdict"),
    [
        ({"forbidden_links": [("b", "a")]}, "links", "fail"),
        ({"forbidden_links": [("c", "a")]}, "links", "pass"),
        ({"required_links": [("b", "a")]}, "links", "pass"),
        ({"required_links": [("c", "a")], "K_min": 0, "K_max": [[1, 1, 0]]}, "links", "fail"),
        ({"K_min": [[1, 0.5, 0]], "K_max": [[1, 0.5, 0]]}, "bounds on K", "pass"),
        ({"K_min": 1e-300}, "bounds on K", "fail"),
        ({"K_max": 1 - 1e-15}, "bounds on K", "fail"),
    ],
)
def test_links_and_bounds_are_kept_exactly(wanted, row, verdict):
    problem = shared((1, 0.5, 0), A=0, tau_d=0.1, tau_o=0.2, **wanted)
    assert verified(problem) == only(verdict, row)
    assert admitted(problem) == (verdict == "pass")


def test_a_least_delay_spares_a_network_that_is_not_used():
    problem = shared((1, 0, 0), A=0, tau_d=0.1, tau_o=0.2, min_tau_c=1)
    assert verified(problem) == only("pass")
    assert admitted(problem)


def test_the_gate_refuses_a_cost_that_it_cannot_find(alter):
    alter("cost_of", lambda cost: replace(cost, J=math.nan, J_error=math.inf))
    assert not admitted(scalar_problem())


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        (lambda J: {"value": J + 0.099, "tolerance": 0.1}, "pass"),
        (lambda J: {"value": J - 0.099, "tolerance": 0.1}, "pass"),
        (lambda J: {"value": J + 0.101, "tolerance": 0.1}, "fail"),
        (lambda J: {"value": J - 0.101, "tolerance": 0.1}, "fail"),
        (lambda J: {"value": J * (1 + 4e-7), "tolerance": 0.0}, "pass"),
        (lambda J: {"value": J}, "fail"),
        (lambda J: {"value": "many", "tolerance": 0.1}, "fail"),
    ],
)
def test_a_stored_value_holds_to_both_tolerances(tmp_path, entry, verdict):
    baseline = stored(scalar_problem(), tmp_path)
    document = json.loads(baseline.read_text())
    document["cases"]["loop.toml"]["J"] = entry(scalar_J())
    baseline.write_text(json.dumps(document))
    assert validate.check(baseline).verdict == verdict


def test_an_older_baseline_still_holds_each_later_value_that_it_has(tmp_path):
    baseline = stored(scalar_problem(), tmp_path)
    document = json.loads(baseline.read_text())
    del document["cases"]["loop.toml"]["gain_low"]
    baseline.write_text(json.dumps(document))
    validate.assert_matches_baseline(baseline)
    document["cases"]["loop.toml"]["disk_margin"]["value"] *= 1.01
    baseline.write_text(json.dumps(document))
    with pytest.raises(AssertionError, match="disk_margin"):
        validate.assert_matches_baseline(baseline)


def test_a_simulation_that_did_not_settle_confirms_no_stored_value(alter, tmp_path):
    baseline = stored(scalar_problem(), tmp_path)
    alter("estimate_h2", lambda run: replace(run, converged=False))
    assert validate.check(baseline).verdict == "inconclusive"
    with pytest.raises(codesign.ComputationError):
        validate.update_baseline(baseline)


@pytest.mark.parametrize(
    ("low", "high", "at_most", "at_least"),
    [(1, 1, True, True), (0, 1, True, None), (1, 2, None, True), (math.nan, math.nan, None, None)],
)
def test_a_bound_that_touches_its_limit_keeps_it(low, high, at_most, at_least):
    quantity = Quantity(1.0, 1.0, low, high)
    assert (quantity.holds(1, upper=True), quantity.holds(1, upper=False)) == (at_most, at_least)


def test_a_search_that_is_aimed_at_the_limit_may_settle_it(intercept):
    def counted(real, sweep, band, decay, count, enough):
        damping = real(sweep, band, decay, count, enough)
        return damping if enough < 1 else damping._replace(proved=0.0)

    intercept("least_damped", counted)
    assert verified(scalar_problem(min_damping=limit("min_damping", 0.2))) == only("pass")


@pytest.mark.parametrize(("share", "verdict"), [(1.0, "pass"), (1.02, "fail")])
def test_a_baseline_holds_a_claim_that_stands_alone(tmp_path, share, verdict):
    assert validate.check(stored(scalar_problem(J=share * scalar_J()), tmp_path)).verdict == verdict


@pytest.mark.parametrize(("delays", "h"), [("designed", 0.5), ("fixed", 1.0)])
def test_the_gate_reports_the_loop_that_it_judged(delays, h):
    problem = scalar_problem(points=[{"name": "weak", "B": 0.5}], delays=delays)
    row = Front(problem, "direct").offer(problem.controller._replace(tau_d=0.5, tau_o=0.5))
    costs = scalar_J(h=h), scalar_J(k=0.5, h=h, r=12)
    assert (row.K.item(), row.tau_d, row.put_into(problem).J) == (1, h, pytest.approx(costs[0]))
    assert (row.J_mean, row.J_worst) == pytest.approx((sum(costs) / 2, max(costs)))


def test_a_budget_without_prices_is_undecided():
    assert verified(scalar_problem(budget=1)) == only("inconclusive", "budget")


def test_a_failure_outweighs_a_doubt():
    problem = scalar_problem(budget=1, max_J=limit("max_J", -0.1))
    assert verified(problem) == ("fail", {"budget", "largest J"})


@pytest.mark.parametrize(("room", "verdict"), [(2, "pass"), (0.5, "inconclusive"), (-2, "fail")])
def test_a_baseline_holds_the_file_to_its_own_limits(alter, tmp_path, room, verdict):
    alter(*BLURS["min_decay_rate"])
    baseline = stored(scalar_problem(min_decay_rate=limit("min_decay_rate", room * BLUR)), tmp_path)
    assert validate.check(baseline).verdict == verdict


def test_design_offers_nothing_that_it_could_not_prove(alter):
    problem = scalar_problem(h=0.5, lan_price=1, sdn_price=1, min_disk_margin=0.3)
    assert codesign.design(problem).front
    alter("highest", lambda peaks: [peak._replace(bound=math.inf) for peak in peaks])
    with pytest.raises(codesign.NoDesignError):
        codesign.design(problem)
