"""`verify`, `check`, `batch`, `stress` and the report, for a loop over packets."""

import math
from dataclasses import replace

import pytest

import validate
from codesign import Problem, h2_cost, margins, save
from codesign.cases import SDN_OUT, CaseTable
from validate.checks import (
    Simulation,
    cautions_about,
    packet_simulation_check,
    requirement_checks,
    stability_check,
)
from validate.report.views import view_of

PLAIN = Problem(A=0.5, B=1, K=2, tau_d=0.05, tau_o=0.05, name="plain")
LOSSY = PLAIN.replace(period=0.1, lan_loss=0.1, name="lossy")
TRACED = PLAIN.replace(period=0.1, lan_trace=[0.02, 0.03, 0.09, 0.15, None, 0.04, 0.02, 0.02])


def rows(result):
    return {check.name: check for check in result.checks}


@pytest.fixture(scope="module")
def verified():
    return validate.verify(LOSSY)


def test_verify_confirms_the_exact_J_by_simulation(verified):
    cost = h2_cost(LOSSY)
    assert (verified.verdict, verified.J, verified.J_ideal) == ("pass", cost.J, cost.J_ideal)
    assert rows(verified)["mean-square stability"].value < 0
    assert rows(verified)["simulated J over packets"].value == pytest.approx(cost.J, rel=0.02)
    assert rows(verified)["J_N converges (ideal loop)"].reference == cost.J_ideal
    assert verified.margins.period_high == margins(LOSSY).period_high > 0.1


def test_a_planted_error_in_the_exact_J_fails(verified):
    wrong = replace(verified.packets[0], J=1.05 * verified.J)
    assert packet_simulation_check(wrong, 0.01).verdict == "fail"


def test_the_claim_and_the_limit_apply_to_the_packets(verified):
    between = (verified.J + verified.J_ideal) / 2
    found = rows(validate.verify(LOSSY, J=verified.J_ideal, max_J=between))
    assert (found["claimed J"].verdict, found["largest J"].verdict) == ("fail", "fail")
    assert validate.verify(LOSSY, J=verified.J, max_J=1.001 * verified.J).verdict == "pass"


def test_a_loop_that_only_its_packets_upset_fails():
    result = validate.verify(LOSSY, period=1.5)
    assert (result.verdict, result.stable, result.J) == ("fail", False, math.inf)
    assert rows(result)["stability (ideal loop)"].verdict == "pass"
    assert "unstable in mean square" in result.summary


def test_a_loop_that_only_its_packets_hold_is_judged_over_them():
    # Feedback of the position damps the mode only with the lag that sampling adds.
    fields = {"A": [[0, 1], [-1, 0.05]], "B": [0, 1], "K": [[-0.4, 0]], "tau_d": 0, "tau_o": 0}
    problem = Problem(**fields, state_node=[0, 0], input_node=[0], period=1.0)
    result = validate.verify(problem)
    assert (result.verdict, result.J_ideal) == ("pass", math.inf)
    disk = result.margins.disk_margin
    assert validate.verify(problem, min_disk_margin=0.9 * disk).verdict == "pass"
    assert validate.verify(problem, min_disk_margin=1.1 * disk).verdict == "fail"


def test_each_operating_point_is_judged_over_the_packets():
    problem = LOSSY.replace(lan_loss=0.5, points=[{"name": "strong", "B": 8}])
    table = CaseTable(problem)
    check = stability_check(table)
    assert h2_cost(problem.points[0].ideal).stable
    assert (table.nominal.stable, check.verdict) == (True, "fail")
    assert "'strong'" in check.advice


def test_where_only_simulation_can_answer_the_rows_say_so():
    result = validate.verify(TRACED, max_J=100)
    assert result.verdict == "pass"
    assert result.J == result.packets[0].simulation.J
    assert "Only simulation" in rows(result)["mean-square stability (simulated)"].advice
    assert "largest J (simulated)" in rows(result)
    assert "no proof" in validate.verify(LOSSY, A=-0.5, u_max=1).summary


@pytest.fixture(scope="module")
def fragile():
    """Two nodes. Its ideal loop survives without the SDN, and its sampled loop does not."""
    fields = {"A": [[0, 0], [1, -40]], "B": [1, 0], "K": [[2.2, -20]], "tau_d": 0, "tau_o": 0.01}
    return Problem(**fields, state_node=[0, 1], input_node=[0], period=1.0)


def test_an_outage_must_be_survived_over_the_packets(fragile):
    found = rows(validate.verify(fragile, survive=["sdn"]))
    assert found["SDN out (ideal loop)"].verdict == "pass"
    assert found["outages over packets"].verdict == "fail"


def test_an_outage_is_simulated_where_the_nearest_model_would_pass_it():
    # Without the SDN the loop bears the trace's share of losses, but not all of them in a row.
    fields = {"A": [[0, 0], [1, -40]], "B": [1, 0], "K": [[0.09, 20]], "tau_d": 0, "tau_o": 0.01}
    nodes = {"state_node": [0, 1], "input_node": [0], "survive": ["sdn"]}
    problem = Problem(**fields, **nodes, period=1.0, lan_trace=[0] * 5 + [None] * 45)
    assert CaseTable(problem).nominal.survives(SDN_OUT)
    table = CaseTable(problem, witness=Simulation(0.1, 0, 60))
    checks = [stability_check(table), *requirement_checks(table)]
    assert [(check.name, check.verdict) for check in checks] == [
        ("mean-square stability (simulated)", "pass"),
        ("outages over packets (simulated)", "fail"),
    ]


def test_dear_packets_a_near_limit_and_idle_keys_are_cautions(verified):
    assert not [line for line in verified.cautions if "packets" in line]
    period = 0.9 * margins(PLAIN, period=0.1).period_high
    cautions = " ".join(validate.verify(PLAIN, period=period, sdn_loss=0.1).cautions)
    for words in ("no SDN link", "raise J by a factor", "11% longer period"):
        assert words in cautions


def test_a_trace_whose_least_delay_the_links_leave_out_is_a_caution():
    def cautions(least):
        problem = PLAIN.replace(period=0.1, lan_trace=[least, least + 0.01])
        return " ".join(cautions_about(CaseTable(problem), -1).sentences)

    assert "less than 0.3, but the links' own delay is 0.05" in cautions(0.3)
    assert "No packet" not in cautions(0.1)  # a round trip, of which tau_d is one way


def test_stress_gives_each_case_over_the_packets(fragile):
    result = validate.stress(fragile)
    found = {row.kind: row for row in result.rows}
    assert pytest.approx(h2_cost(fragile).J) == found["nominal"].J
    assert (found["sdn"].stable, found["link"].J) == (False, math.inf)
    assert found["sdn"].J_ideal < math.inf
    assert "leaves out" in validate.stress(TRACED).summary


def test_a_baseline_notices_packets_that_come_or_change(tmp_path):
    file, baseline = tmp_path / "case.toml", tmp_path / "baseline.json"
    for stored, changed in ((PLAIN, LOSSY), (LOSSY, LOSSY.replace(lan_loss=0.11))):
        save(stored, file)
        validate.update_baseline(baseline, [file])
        assert validate.check(baseline, [file]).verdict == "pass"
        save(changed.replace(name=stored.name), file)
        assert validate.check(baseline, [file]).verdict == "fail"


def test_a_batch_row_is_over_the_packets(verified):
    (row,) = validate.batch([LOSSY], jobs=1).rows
    assert pytest.approx(verified.J) == row.J
    assert row.ci_low > verified.J_ideal


def test_without_packets_verify_says_how_slowly_it_could_be_sampled():
    result = validate.verify(PLAIN)
    assert pytest.approx(1.1 * result.J, rel=1e-4) == h2_cost(PLAIN, period=result.slowest_period).J
    assert "would raise J by 10%" in result.summary


def test_the_report_draws_the_limits_and_the_trace():
    sections = view_of(h2_cost(TRACED), TRACED).sections()
    plots = {plot.name: plot for section in sections for plot in section.plots}
    limit = margins(TRACED).period_high
    lines = plots["cost_against_period"].draw().axes[0].lines
    assert any(list(line.get_xdata()) == [limit, limit] for line in lines)
    assert plots["cost_against_loss"].draw().axes[0].lines
    assert plots["trace_lan"].draw().axes[0].lines[0].get_ydata()[6] == 0.15
