"""Stability at each point and in each outage: just kept, just lost, and not proved either way."""

import math
from dataclasses import replace

import numpy as np
import pytest

import codesign
import validate
from tests.oracles import scalar_problem
from tests.validate.verdicts.loops import admitted, lossy, only, shared, stored, verified

SIDES = [(1e-3, "pass"), (-1e-3, "fail")]


def uncounted(spectrum):
    return replace(spectrum, line=math.inf)


def stable_in(problem):
    return {row.name: row.stable for row in validate.stress(problem).rows}


def row_of(problem, name):
    result = validate.verify(problem)
    (row,) = (row for row in result.checks if row.name == name)
    assert result.verdict != "pass" or row.verdict == "pass"
    return row.verdict


@pytest.mark.parametrize(("room", "verdict"), [*SIDES, (0.0, "fail")])
def test_stability_ends_at_the_axis(room, verdict):
    problem = codesign.Problem(A=1 - room, B=1, K=1, tau_d=0.1)
    assert row_of(problem, "stability") == verdict
    assert admitted(problem) == codesign.margins(problem).stable == (verdict == "pass")
    assert stable_in(problem) == {"nominal": verdict == "pass"}


def test_roots_that_were_not_counted_prove_nothing(alter):
    alter("find_spectrum", uncounted)
    problem = scalar_problem()
    assert verified(problem) == only("inconclusive", "stability")
    assert not admitted(problem)
    assert not codesign.margins(problem).stable
    assert not math.isfinite(codesign.h2_cost(problem).J)
    assert stable_in(problem) == {"nominal": None}


@pytest.mark.parametrize(("room", "verdict"), SIDES)
def test_every_point_must_be_stable(tmp_path, room, verdict):
    points = [{"name": "edge", "B": math.pi / 2 - room}, {"name": "calm", "B": 0.5}]
    problem = scalar_problem(points=points)
    assert verified(problem) == only(verdict, "stability at every point")
    assert admitted(problem) == (verdict == "pass")
    assert stable_in(problem) == {"nominal": True, "calm": True, "edge": verdict == "pass"}
    assert validate.check(stored(problem, tmp_path)).verdict == verdict


@pytest.mark.parametrize(("other", "verdict"), [(0.8, "inconclusive"), (2.0, "fail")])
def test_a_point_whose_roots_were_not_counted_is_undecided(alter, other, verdict):
    alter("find_spectrum", lambda found: uncounted(found) if found.abscissa < -0.7 else found)
    problem = scalar_problem(points=[{"name": "fast", "B": 0.5}, {"name": "other", "B": other}])
    assert verified(problem) == only(verdict, "stability at every point")
    assert not admitted(problem)


# With A = 1 the loop is stable while the gains that are left add up to more than 1.
OUTAGES = {
    "sdn": ("SDN out", "all SDN links", lambda room: (1 + room, 0.8, 0.8)),
    "any_link": ("any link out", "from c to a", lambda room: (1.5, room - 0.5, 2.0)),
}


@pytest.mark.parametrize(("room", "verdict"), SIDES)
@pytest.mark.parametrize("kind", OUTAGES)
@pytest.mark.parametrize("at_a_point", [False, True])
def test_an_outage_is_judged_only_if_it_is_named(kind, room, verdict, at_a_point):
    row, case, gains = OUTAGES[kind]
    plant = {"A": 0.5, "points": [{"name": "steep", "A": 1}]} if at_a_point else {"A": 1}
    problem = shared(gains(room), tau_d=0.01, tau_o=0.02, survive=[kind], **plant)
    assert verified(problem) == only(verdict, row)
    assert admitted(problem) == (verdict == "pass")
    assert stable_in(problem)[case] == (verdict == "pass" or at_a_point)
    other = problem.replace(survive=list(OUTAGES.keys() - {kind}))
    assert verified(other) == only("pass")
    assert admitted(other)


def test_the_gate_refuses_a_fatal_link_before_it_has_tried_the_others():
    assert not admitted(shared((1.5, 2.0, -0.6), A=1, survive=["any_link"]))


@pytest.mark.parametrize("kind", OUTAGES)
def test_an_outage_whose_roots_were_not_counted_is_undecided(alter, kind):
    alter("find_spectrum", lambda found: uncounted(found) if found.abscissa > -0.15 else found)
    alter("LinkOutages.stable", lambda stable: np.full(len(stable), math.nan))
    alter("roots_added_without_sdn", lambda count: math.nan)
    row, case, gains = OUTAGES[kind]
    problem = shared(gains(0.1), A=1, tau_d=0.01, tau_o=0.02, survive=[kind])
    assert verified(problem) == only("inconclusive", row)
    assert not admitted(problem)
    assert stable_in(problem)[case] is None


@pytest.mark.parametrize(("room", "verdict"), SIDES)
def test_mean_square_stability_ends_where_the_variance_grows(room, verdict):
    """A lost packet multiplies the variance by exp(0.2), and one that arrives by 0."""
    deadbeat = 0.1 / (1 - math.exp(-0.1))
    problem = lossy(k=deadbeat, loss=math.exp(-0.2) - room).replace(A=0.1)
    assert codesign.h2_cost(problem).stable == admitted(problem) == (verdict == "pass")
    assert stable_in(problem) == {"nominal": verdict == "pass"}


@pytest.mark.parametrize(("room", "verdict"), SIDES)
def test_every_point_must_be_stable_over_the_packets(tmp_path, room, verdict):
    problem = lossy(points=[{"name": "edge", "B": 2 - room}, {"name": "calm", "B": 0.5}])
    assert row_of(problem, "mean-square stability") == verdict
    assert admitted(problem) == (verdict == "pass")
    assert stable_in(problem) == {"nominal": True, "calm": True, "edge": verdict == "pass"}
    assert validate.check(stored(problem, tmp_path)).verdict == verdict


def test_moments_that_settle_nothing_leave_stability_to_the_simulation(alter):
    alter("PacketModel.verdict", lambda verdict: None)
    assert not admitted(lossy())
    assert not codesign.h2_cost(lossy()).stable
    assert row_of(lossy(), "mean-square stability (simulated)") == "pass"


# Sampled each second, x' = u is stable while the gains that are left add up to less than 2.
# Without packets any positive sum is.
SAMPLED_OUTAGES = {
    "sdn": ("all SDN links", lambda room: (2 - room, -0.5, -0.5)),
    "any_link": ("from c to a", lambda room: (1.5, 0.5 - room, -1.0)),
}


@pytest.mark.parametrize(("room", "verdict"), SIDES)
@pytest.mark.parametrize("kind", SAMPLED_OUTAGES)
@pytest.mark.parametrize("at_a_point", [False, True])
def test_an_outage_is_judged_over_the_packets(tmp_path, kind, room, verdict, at_a_point):
    case, gains = SAMPLED_OUTAGES[kind]
    problem = shared(gains(room), A=0, period=1, survive=[kind])
    if at_a_point:
        problem = problem.replace(B=0.9, points=[{"name": "strong", "B": 1}])
    assert row_of(problem, "outages over packets") == verdict
    assert admitted(problem) == (verdict == "pass")
    assert stable_in(problem)[case] == (verdict == "pass" or at_a_point)
    assert validate.check(stored(problem, tmp_path)).verdict == verdict
    assert admitted(problem.replace(survive=list(SAMPLED_OUTAGES.keys() - {kind})))


@pytest.mark.parametrize(
    ("simulated", "verdict"), [(True, "pass"), (False, "fail"), (None, "inconclusive")]
)
@pytest.mark.parametrize("kind", SAMPLED_OUTAGES)
def test_an_outage_that_the_moments_leave_open_is_simulated(intercept, kind, simulated, verdict):
    intercept("PacketModel.verdict", lambda real, model: real(model) or None)
    intercept("stable_over_packets", lambda real, *arguments, **options: simulated)
    problem = shared(SAMPLED_OUTAGES[kind][1](-0.1), A=0, period=1, survive=[kind])
    assert validate.verify(problem).verdict == verdict
    assert not admitted(problem)
