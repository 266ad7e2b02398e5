"""With packets, each verdict is about the sampled loop, and the ideal one only stands beside it."""

import math
import pickle

import pytest

import validate
from codesign import Problem, h2_cost, margins
from codesign.cases import CaseTable, criterion
from validate.checks import Simulation, cautions_about, requirement_checks

# u = -1.6 x, held for a period of 1, gives x+ = -0.6 x: stable up to 1.25 times the gain.
HELD = Problem(A=0, B=1, K=1.6, tau_d=0, period=1.0)
HELD_DISK = 2 * 0.25 / 2.25


def rows(checks):
    return {check.name: check for check in checks}


def test_the_ideal_figures_stand_under_their_own_keys():
    keys = margins(HELD).to_dict()
    assert keys["gain_high"] == pytest.approx(1.25, rel=1e-6)
    assert keys["disk_margin"] == pytest.approx(HELD_DISK, rel=1e-4)
    assert (keys["gain_high_ideal"], keys["stable_ideal"]) == (None, True)
    assert keys["disk_margin_ideal"] == pytest.approx(2, rel=1e-4)
    assert margins(HELD.ideal).disk_margin_ideal is None
    (row,) = validate.stress(HELD).rows
    assert (row.disk_margin, row.disk_margin_ideal) == (
        keys["disk_margin"],
        keys["disk_margin_ideal"],
    )


@pytest.mark.parametrize(
    ("key", "title", "sampled", "met_by_the_ideal_loop"),
    [
        ("min_disk_margin", "disk margin", HELD_DISK, 1.0),
        ("min_decay_rate", "decay rate", -math.log(0.6), 1.0),
        ("min_damping", "damping", -math.log(0.6) / math.hypot(math.log(0.6), math.pi), 0.5),
    ],
)
def test_a_requirement_that_only_the_ideal_loop_meets_fails(
    key, title, sampled, met_by_the_ideal_loop
):
    result = validate.verify(HELD, **{key: met_by_the_ideal_loop})
    running, ideal = rows(result.checks)[title], rows(result.checks)[f"{title} (ideal loop)"]
    assert (result.verdict, running.verdict, ideal.verdict) == ("fail", "fail", "pass")
    assert (running.binding, ideal.binding, ideal.ideal) == (True, False, True)
    assert running.value == pytest.approx(sampled, rel=1e-3)
    assert CaseTable(HELD.replace(**{key: 1.01 * sampled})).first_failure()
    assert CaseTable(HELD.replace(**{key: 0.99 * sampled})).first_failure() is None


def test_a_thin_margin_at_a_further_point_is_a_caution():
    problem = HELD.replace(K=0.5, points=[{"name": "strong", "B": 3.2}])
    cautions = cautions_about(CaseTable(problem), 60).sentences
    assert "At the point 'strong', the loop is unstable in mean square with 25% more" in cautions[0]


def judged(problem):
    table = CaseTable(problem, witness=Simulation(0.1, 0, 60))
    checks = list(requirement_checks(table))
    return checks[0], " ".join(cautions_about(table, -1, checks).sentences)


def test_a_requirement_that_holds_on_a_stand_in_passes_with_a_caution_that_names_it():
    row, cautions = judged(HELD.replace(K=0.5, lan_trace=[0, 0.1, 0.2, 0], min_disk_margin=0.5))
    assert (row.verdict, row.basis) == ("pass", "stand_in")
    assert "stand-in" in row.advice
    assert "on a stand-in, and not on the loop that runs: disk margin" in cautions
    assert "LAN trace" in cautions


def test_a_requirement_that_fails_on_a_stand_in_fails():
    row, _ = judged(HELD.replace(lan_trace=[0, 0.01], min_disk_margin=0.5))
    assert row.verdict == "fail"


def test_a_stand_ins_margin_is_put_to_the_real_packets():
    # Each round of the trace multiplies x by (1 - K)^2 (1 - 21 K), which is -1.38 at 1.35 K.
    # Drawn afresh, the same losses seldom come so many in a row.
    problem = HELD.replace(K=0.1, lan_trace=[0] * 3 + [None] * 20, min_disk_margin=0.3)
    assert margins(problem).disk_margin > 0.3
    row, _ = judged(problem)
    assert row.verdict == "fail"
    assert "in simulation the loop is unstable at 1.35 times its gain" in row.advice


@pytest.mark.parametrize("period", [0.1, None])
def test_limited_inputs_cannot_hold_a_growing_plant_in_any_command(period):
    problem = Problem(A=0.5, B=1, K=2, tau_d=0.05, period=period, u_max=1)
    answers = h2_cost(problem), margins(problem), *validate.stress(problem).rows
    assert [each.stable for each in (*answers, validate.verify(problem))] == [False] * 4
    assert "limited inputs" in answers[0].message
    assert answers[0].J == answers[2].J == math.inf
    assert h2_cost(problem, A=-0.5).stable


@pytest.mark.parametrize("packets", [{}, {"period": 0.01}])
def test_an_outage_that_is_worse_than_no_controller_is_a_caution(packets):
    # The local gain alone takes damping away, and the remote one more than makes up for it.
    def ratio(local):
        problem = Problem(
            A=[[-1, 0], [50, -50]], B=[1, 0], Bw=[1, 0], Q=[1, 0], R=0, K=[[local, 3]],
            state_node=["a", "b"], input_node=["a"], tau_d=0, tau_o=0.01, **packets,
        )  # fmt: skip
        table = CaseTable(problem)
        said = " ".join(cautions_about(table, 60).sentences)
        return table.worst(criterion("outage_cost")).quantity.value, "no controller at all" in said

    assert ratio(-0.5) == (pytest.approx(2, rel=0.01), True)
    assert ratio(0.25) == (pytest.approx(0.8, rel=0.01), False)


def test_a_verification_can_be_pickled_with_its_table():
    result = validate.verify(HELD, progress=lambda _: None)
    copy = pickle.loads(pickle.dumps(result))
    assert [each.quantity.value for each in copy.standing] == [
        each.quantity.value for each in result.standing
    ]


def test_limits_without_packets_are_a_stand_in_that_is_named():
    problem = Problem(A=-0.5, B=1, K=2, tau_d=0.05, u_max=1)
    result = validate.verify(problem, min_disk_margin=0.5)
    assert result.verdict == "pass"
    assert "not on the loop that runs: stability, disk margin" in result.cautions[0]
    for left_out in (h2_cost(problem).left_out, margins(problem).left_out):
        assert "saturation" in left_out
    assert "saturation" in validate.stress(problem).summary
