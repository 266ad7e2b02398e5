"""Requirements at every point, cautions, `stress`, and what `check` and the report make of them."""

import json
import math
from functools import cache

import numpy as np
import pytest

import codesign
import validate
from codesign import Problem
from codesign.cases import CaseTable
from tests import brute_force as brute
from tests.oracles import machines, mixed_problem, scalar_problem
from validate.baseline.measures import FIRST_QUANTITIES
from validate.checks import cautions_about

SOFT = {"name": "soft", "A": [[0, 1], [-2, 0.6]]}
TOPPLED = {"name": "toppled", "A": [[0, 1], [2, 0]]}


def oscillator(**fields):
    given = {"A": [[0, 1], [-2, -0.1]], "B": [0, 1], "K": [[0, 1]], "tau_d": 0.05, "tau_o": 0.05}
    return Problem(**{**given, "state_node": [0, 0], "input_node": [0], **fields})


def fragile(**fields):
    """Only b can hold a's unstable state, over the link from a to b. The other link is idle."""
    given = {"A": [[0.5, 1], [0, -1]], "B": [[0, 0], [0.01, 1]], "K": [[0, 0.1], [1.2, 1]]}
    nodes = {"state_node": ["a", "b"], "input_node": ["a", "b"]}
    return Problem(**{**given, **nodes, "tau_d": 0.02, "tau_o": 0.05, **fields})


def cautions(problem, time_limit=60):
    return list(cautions_about(CaseTable(problem), time_limit).sentences)


def rows(problem):
    return {check.name: check for check in validate.verify(problem).checks}


@cache
def verified_fragile():
    return validate.verify(fragile())


def test_a_sound_design_gets_no_caution():
    assert cautions(machines()) == cautions(oscillator()) == []


def test_a_fragile_design_passes_with_cautions_that_name_the_cause_and_the_remedy():
    result = verified_fragile()
    gain, disk, sdn, link = result.cautions
    assert result.verdict == "pass"
    assert result.to_dict()["cautions"] == list(result.cautions)
    assert f"unstable with {100 * (1 - result.margins.gain_low):.2g}% less gain" in gain
    assert "min_disk_margin = 0.5" in gain
    assert "min_disk_margin = 0.5" in disk
    assert "unstable if the link from a to b fails" in link
    assert 'survive = ["sdn"]' in sdn
    assert all("--robust" in caution for caution in result.cautions)


def test_a_stated_requirement_takes_the_place_of_its_caution():
    assert cautions(fragile(min_disk_margin=0.01, survive=["any_link", "sdn"])) == []


def test_a_caution_names_the_point_and_the_mode():
    [caution] = cautions(oscillator(points=[{"name": "dead", "B": [0, 0]}]))
    assert caution.startswith("At the point 'dead', the 0.225 Hz mode has 3.54% damping")


def test_a_loop_near_its_delay_margin_gets_a_caution():
    assert any("unstable at 1.122 times the delays" in c for c in cautions(scalar_problem(h=1.4)))


def test_what_the_time_limit_leaves_unexamined_is_a_caution():
    [caution] = cautions(machines(), time_limit=-1)
    assert caution.startswith("The time limit left these unexamined")
    assert all(name in caution for name in ("disk margin", "any link out", "damping"))


def test_packets_near_their_limits_get_a_caution():
    # x+ = (1 - period) x is stable up to a period of 2.
    def about(**fields):
        return " ".join(cautions(scalar_problem(h=0.0, **fields)))

    assert "11% longer period" in about(period=1.8)
    assert "longer period" not in about(period=1.0)
    limit = codesign.margins(scalar_problem(h=0.0, period=1.0)).loss_high
    assert f"lose {100 * limit:.3g}%" in about(period=1.0, lan_loss=0.95 * limit)


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("min_disk_margin", "disk margin"),
        ("min_damping", "damping"),
        ("max_hinf_norm", "H-infinity norm"),
        ("max_J", "largest J"),
        ("min_decay_rate", "decay rate"),
        ("min_delay_margin", "delay margin"),
    ],
)
def test_a_requirement_is_judged_at_its_worst_point(key, name):
    def finding(problem):
        return next(each for each in CaseTable(problem).findings() if each.criterion.title == name)

    nominal, soft = (
        finding(oscillator(A=A, **{key: 1})).quantity.value
        for A in (oscillator().plant.A, SOFT["A"])
    )
    between, lenient = (nominal + soft) / 2, soft * (1.01 if key.startswith("max") else 0.99)
    assert finding(oscillator(**{key: between})).holds
    assert finding(oscillator(points=[SOFT], **{key: lenient})).holds
    row = rows(oscillator(points=[SOFT], **{key: between}))[name]
    assert (row.verdict, row.value) == ("fail", pytest.approx(soft))
    assert row.advice.startswith("At the point 'soft', ")


def test_survive_names_the_link_and_the_point():
    calm = fragile(A=[[-1, 1], [0, -1]], survive=["any_link", "sdn"])
    assert validate.verify(calm).verdict == "pass"
    found = rows(calm.replace(points=[{"name": "hot", "A": fragile().plant.A}]))
    assert found["stability at every point"].verdict == "pass"
    assert (found["any link out"].verdict, found["SDN out"].verdict) == ("fail", "fail")
    assert "'hot', the loop is unstable if the link from a to b" in found["any link out"].advice


def test_an_unstable_point_fails_verify_and_is_the_first_row_of_stress(command):
    codesign.save(oscillator(points=[SOFT, TOPPLED]), "p.toml")
    verified, stressed = (
        command("verify", "p.toml", "--json"),
        command("stress", "p.toml", "--json"),
    )
    assert (verified.code, stressed.code) == (1, 0)
    assert "'toppled'" in verified.json["summary"]
    first, *_ = found = stressed.json["rows"]
    assert [row["name"] for row in found] == ["toppled", "soft", "nominal"]
    assert (first["kind"], first["stable"], first["J"]) == ("point", False, None)
    assert first["abscissa"] == pytest.approx(brute.abscissa(oscillator(A=TOPPLED["A"]).loop))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"min_damping": 5}, "for 5% write 0.05"),
        ({"min_disk_margin": 6}, "not in dB"),
        ({"survive": ["link"]}, "any_link"),
        ({"points": [{"name": "heavy", "A": [[1]]}]}, "point 'heavy': A must be 2 x 2"),
    ],
)
def test_bad_input_is_named(fields, words):
    with pytest.raises(codesign.InputError, match=words):
        oscillator(**fields)


LOOPS = {
    "filters": {"C": np.eye(2, 4, k=2), "output_node": [1, 2], "filters": [([5, 0], [5, 1])]}
    | {"K": [[1, -0.2], [-0.3, 1]]},
    "controller": {"C": np.eye(2, 4, k=2), "output_node": [1, 2], "K": [[1, 0], [0, 1]]}
    | {"Ak": [[-3]], "Bk": [[1, -1]], "Ck": [[0.5], [-0.5]]},
    "extra delays": {"extra_delay": [[1, 2, 0.3], [2, 2, 0.02]], "K": np.eye(2, 4, k=2) + 0.1},
    "descriptor": {"E": np.diag([1, 1, 2, 0.5]), "K": [[0, 0, 1, -0.2], [0, 0, 0.3, 1]]},
}


@pytest.mark.parametrize("kind", LOOPS)
def test_stress_takes_every_kind_of_loop(kind):
    problem = machines(**LOOPS[kind])
    result = validate.stress(problem)
    assert sorted(row.kind for row in result.rows) == ["link", "link", "nominal", "sdn"]
    for row in result.rows:
        loop = brute.without(problem, row.source, row.target) if row.is_outage else problem.loop
        assert row.abscissa == pytest.approx(brute.abscissa(loop, free=loop.free.size), rel=1e-6)
        if not row.is_outage:
            M = brute.balanced_sensitivity(loop, codesign.margins(problem).disk_margin_frequency)
            assert row.disk_margin == pytest.approx(1 / brute.mu(M[0])[0], rel=1e-3)


def test_stress_gives_the_same_table_on_two_workers():
    problem = mixed_problem()
    assert validate.stress(problem, jobs=2).to_dict() == validate.stress(problem, jobs=1).to_dict()


def test_check_notices_a_change_at_a_point_and_takes_an_older_baseline(tmp_path):
    file, baseline = tmp_path / "p.toml", tmp_path / "baseline.json"
    codesign.save(oscillator(points=[SOFT]), file)
    validate.update_baseline(baseline, [file])
    codesign.save(oscillator(points=[SOFT | {"A": [[0, 1], [-2, 0.7]]}]), file)
    failed = {row.quantity for row in validate.check(baseline).rows if row.verdict == "fail"}
    assert {"disk_margin at soft", "least_damping at soft", "hinf_norm at soft"} <= failed
    assert all(name.endswith(" at soft") for name in failed)
    stored = json.loads(baseline.read_text())
    for values in stored["cases"].values():
        for name in set(values) - FIRST_QUANTITIES:
            del values[name]
    baseline.write_text(json.dumps(stored))
    assert validate.check(baseline).verdict == "pass"


def first_screen(result, folder):
    page = validate.write_report(result, folder).read_text()
    return page.partition("<header>")[2].partition("</header>")[0]


@pytest.mark.usefixtures("blank_figures")
def test_the_first_screen_of_a_fragile_design_says_no(tmp_path):
    screen = first_screen(verified_fragile(), tmp_path)
    assert "Not as it stands" in screen
    assert "less gain. The loop is unstable if the link from a to b fails.</p>" in screen
    assert screen.count('<td class="caution">') == len(verified_fragile().cautions)


@pytest.mark.usefixtures("blank_figures")
def test_the_first_screen_shows_the_worst_point_and_not_the_nominal_one(tmp_path):
    soft = SOFT | {"A": [[0, 1], [-2, 0.3]]}
    screen = first_screen(validate.verify(oscillator(points=[soft])), tmp_path)
    worst = codesign.margins(oscillator(A=soft["A"])).disk_margin
    assert "Yes, as far as the model holds" in screen
    assert f"At the point &#39;soft&#39;, the disk margin is {worst:.3g}" in screen
    assert not math.isclose(worst, codesign.margins(oscillator()).disk_margin, rel_tol=0.05)


@pytest.mark.parametrize(
    ("kind", "case"), [("sdn", "Without the SDN"), ("any_link", "Without the link from 1 to 0")]
)
def test_an_outage_that_is_barely_survived_is_a_caution(kind, case):
    def cautions(own):
        """Alone, node 0 has the root 1 - own."""
        K, A = [[own, 2], [0.01, 1]], [[1, 0], [1, -1]]
        problem = Problem(A=A, B=1, K=K, tau_d=0.01, tau_o=0.02, survive=kind)
        return [line for line in cautions_about(CaseTable(problem), 60)[0] if "barely" in line]

    (caution,) = cautions(1.03)
    assert caution.startswith(f"{case}, the loop is unstable with 2.9% less gain.")
    assert not cautions(1.1)


def test_a_dynamic_controller_is_not_sent_to_design():
    problem = oscillator(K=[[0, 0.01]], Ak=-1, Bk=[[0, 1]], Ck=0.01, min_disk_margin=1.99)
    result = validate.verify(problem)
    for advice in (result.summary, *result.cautions):
        assert "Retune" in advice
        assert "Design again" not in advice
