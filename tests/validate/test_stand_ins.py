"""No figure of another loop than the one that runs is given without saying so."""

import json
import warnings

import pytest

import codesign
import simulate
import validate
from codesign import InputWarning, Problem
from codesign.analysis.packets import limits
from codesign.analysis.packets.law import law
from codesign.cases import CaseTable
from validate.checks import cautions_about, requirement_checks
from validate.evidence import Evidence

LINK = Problem(A=-1, B=1, K=0.5, tau_d=0.05, period=0.1)
BURSTY = LINK.replace(lan_loss=0.1, lan_burst=2)
# A third state, which changes nothing that the controller sees, and a weaker input.
LARGER = {"name": "larger", "A": [[-1, 0, 0], [0, -2, 0], [0, 0, -3]], "B": [0.5, 0, 0]}
LARGER |= {"C": [[1, 0, 0]]}


def limited(**keys):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return Problem(**{"A": -0.5, "B": 1, "K": 2, "tau_d": 0.05, "u_max": 1} | keys)


def test_a_stand_in_at_a_further_point_is_named_although_the_worst_point_is_exact(monkeypatch):
    monkeypatch.setattr(limits, "SWEEP_UNKNOWNS", 20)
    table = CaseTable(BURSTY.replace(C=1, points=[LARGER], min_disk_margin=0.5))
    nominal, larger = table.cases.values()
    assert (nominal.model.margins_left_out, larger.model.margins_left_out) == ((), ("lan_burst",))
    assert nominal.disk.margin < larger.disk.margin
    (row,) = requirement_checks(table)
    assert (row.verdict, row.basis, row.value) == ("pass", "stand_in", nominal.disk.margin)
    assert "LAN bursts" in cautions_about(table, -1, [row]).sentences[0]
    assert "LAN bursts" in Evidence(table.problem).stand_in


def test_margins_that_leave_out_bursts_say_so_beside_an_exact_J(monkeypatch):
    monkeypatch.setattr(limits, "SWEEP_UNKNOWNS", 0)
    assert codesign.h2_cost(BURSTY).left_out == ""
    assert "margins are a stand-in's" in validate.stress(BURSTY).summary
    found = codesign.design(BURSTY, delays="fixed", min_disk_margin=0.5)
    assert found.front[found.best].J_is_exact
    assert "margins are a stand-in's" in found.summary


def test_the_functions_of_the_ideal_loop_say_that_they_leave_out_the_packets():
    held = Problem(A=0, B=1, K=3, tau_d=0, period=1.0)  # x+ = -2 x
    assert "leaves out the packets" in codesign.rightmost_roots(held).message
    assert "leaves out" not in codesign.rightmost_roots(held.ideal).message
    for function in (codesign.h2_gradient, codesign.to_control):
        with pytest.warns(InputWarning, match="leaves out the packets"):
            function(held)


def test_a_finite_J_of_a_loop_that_runs_away_says_that_it_leaves_out_the_limit():
    problem = limited(A=0.5)
    assert "u_max" in codesign.h2_cost(problem, model="pade").left_out
    for function in (simulate.estimate_h2, simulate.impulse_energy, codesign.rightmost_roots):
        assert "u_max" in function(problem).message


def test_a_baseline_names_the_stand_in_on_which_a_requirement_holds(tmp_path):
    file, baseline = tmp_path / "loop.json", tmp_path / "baseline.json"
    codesign.save(limited(min_disk_margin=0.5), file)
    assert json.loads(file.read_text())["format"] == 3  # format 2 has u_max only with a period
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        results = validate.update_baseline(baseline, [file]), validate.check(baseline)
    assert all(result and "saturation" in result.summary for result in results)


def test_a_loop_that_is_too_large_has_no_modes(monkeypatch):
    monkeypatch.setattr(law, "MAX_SIZE", 0)
    assert Evidence(LINK).modes == {}
    (row,) = validate.stress(LINK.replace(A=0.5, u_max=1)).rows
    assert (row.stable, row.modes) == (False, ())


def test_a_response_that_grows_is_a_caution_even_with_no_limit():
    # Noise does not reach the mode, but an input of 1 cannot bring it back from beyond 2.
    growing = {"A": [[0.5, 0], [0, -1]], "B": [1, 0], "Bw": [0, 1], "K": [[2, 0]]}
    problem = limited(**growing, scenarios=[{"name": "far", "x0": [3, 0]}])
    result = validate.verify(problem)
    assert result.stable
    assert result.cautions[-1].startswith("In 'far' the response")


def test_controllers_under_other_dead_times_are_compared_with_a_note():
    late = LINK.ideal.replace(input_delay=0.1)
    assert "The plant of late" in validate.compare({"now": LINK.ideal, "late": late}).cautions[0]


@pytest.mark.parametrize(
    ("unstable", "stable"),
    [
        ({"Ak": 0.4}, {"Ak": 0}),
        ({"Ak": 1.02, "sample_time": 0.05}, {"Ak": 1}),
        ({"Ak": 0.4, "period": 0.05, "discretise": "tustin"}, {"runs_at": "actuator"}),
        ({"Ak": 0.4}, {"Bk": [[1, 0]]}),
    ],
)
def test_a_share_that_grows_while_its_link_is_out_is_a_caution(unstable, stable):
    keys = {"A": [[-1, 0], [3, -1]], "B": [[1, 0], [0, 1]], "K": [[1, 0], [0, 1]]}
    problem = Problem(**keys, Bk=[[0, 1]], Ck=[[1], [0]], tau_d=0.02, tau_o=0.06, **unstable)
    (caution,) = problem.open_loop.cautions
    assert "node 1 runs of the controller for node 0" in caution
    assert not problem.replace(**stable).open_loop.cautions


def test_a_hidden_pole_of_a_discrete_controller_is_blamed_and_not_the_link():
    problem = LINK.replace(sample_time=0.1, Ak=[[0.5, 0], [0, 1.2]], Bk=[[1], [1]], Ck=[[0.1, 0]])
    for said in (codesign.h2_cost(problem).message, validate.verify(problem).summary):
        assert "xk2 of the controller has the pole 1.2" in said
        assert "faster" not in said
