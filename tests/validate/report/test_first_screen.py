"""What the top of a report and the terminal say of the loop that runs."""

from dataclasses import replace

import numpy as np
import pytest

import codesign
import validate
from codesign.cases import CaseTable
from tests.oracles import mixed_problem
from validate.evidence import Evidence
from validate.report import display
from validate.report.views import view_of

PLAIN = codesign.Problem(A=-0.5, B=1, K=2, tau_d=0.05, tau_o=0.05)
DEPLOY, WEAKEST = "Can I deploy this?", "What is its weakest spot?"
STAND_IN = "What was judged on a stand-in?"


@pytest.fixture(scope="module")
def sampled():
    return validate.verify(PLAIN, period=0.2, min_disk_margin=0.3)


def rows_of(result):
    return view_of(result).standing().frame.set_index("margin")


def test_yes_says_what_was_examined(sampled):
    ideal, running = (view_of(each).answers() for each in (validate.verify(PLAIN), sampled))
    assert ideal[DEPLOY].startswith("Yes,")
    assert "Sampling and loss were not examined" in ideal[DEPLOY]
    assert running[DEPLOY].startswith("Yes,")
    assert "over its packets" in running[DEPLOY]
    assert STAND_IN not in ideal | running
    row = rows_of(sampled).loc["Disk margin"]
    assert row["worst case"].startswith(f"{sampled.margins.disk_margin:.3g} ")
    assert row["wanted"] == "at least 0.3 (required)"


def test_a_stand_in_is_named_beside_the_answer_and_in_each_of_its_rows():
    result = validate.verify(PLAIN, period=0.1, lan_trace=[0.02, 0.03, 0.09, None, 0.04, 0.02])
    answers, judged_on = view_of(result).answers(), rows_of(result)["judged on"]
    assert (result.verdict, result.cautions) == ("pass", ())
    assert "stand-in" in answers[DEPLOY]
    assert "stand-in" in answers[WEAKEST]
    assert all(words in answers[STAND_IN] for words in ("disk margin", "order of the LAN trace"))
    assert judged_on["Disk margin"] == "a stand-in"
    assert judged_on["Cost of the packets"] == "this loop, simulated"


def test_limits_without_packets_make_all_a_stand_ins_and_earn_no_yes():
    with pytest.warns(codesign.InputWarning, match="u_max"):
        result = validate.verify(PLAIN, u_max=1)
    view = view_of(result)
    assert not view.answers()[DEPLOY].startswith("Yes")
    assert all(words in view.answers()[STAND_IN] for words in ("stability, J", "saturation"))
    assert "cost J" not in view.facts()


def test_what_does_not_hold_comes_first_and_is_the_weakest_spot():
    result = validate.verify(PLAIN, min_delay_margin=100)
    answers = view_of(result).answers()
    assert answers[DEPLOY] == "No. It fails the check “delay margin”."
    assert "times the delays" in answers[WEAKEST]
    assert rows_of(result).verdict.tolist()[:2] == ["fail", "pass"]


def test_what_time_left_unexamined_is_a_row_and_no_yes(sampled):
    hurried = replace(sampled, unexamined=("scale_high",), cautions=("Time ran out.",))
    assert rows_of(hurried).loc["Delay margin", "worst case"] == "not examined"
    assert view_of(hurried).answers()[DEPLOY].startswith("Not as it stands")


def test_the_terminal_has_few_ideal_rows_but_all_that_bear_on_the_verdict(sampled, capsys):
    def printed(result, **options):
        display(result, **options)
        lines = capsys.readouterr().out.partition("\n\n")[0].splitlines()[2:]
        return ["(ideal loop)" in line for line in lines]

    own = sum(not check.ideal for check in sampled.checks)
    assert printed(sampled) == [False] * own + [True] * 2
    assert len(printed(sampled, every_row=True)) == len(sampled.checks)
    last = replace(sampled.checks[-1], verdict=validate.Verdict.FAIL)
    for binding, count in ((False, 2), (True, 3)):
        checks = (*sampled.checks[:-1], replace(last, binding=binding))
        assert sum(printed(replace(sampled, checks=checks))) == count


def test_the_map_without_packets_marks_that_loops_own_margins():
    problem = PLAIN.replace(tau_d=0.4, tau_o=0.4)
    sections = view_of(
        codesign.margins(problem, period=0.2), problem.replace(period=0.2)
    ).sections()
    [plot] = (
        plot for section in sections for plot in section.plots if plot.name == "stability_map"
    )
    [marks] = (line for line in plot.draw().axes[0].lines if line.get_label() == "margins")
    end = np.arccos(-0.25) / np.sqrt(4 - 0.25)  # where x' = -x / 2 - 2 x(t - tau) turns unstable
    assert max(marks.get_xdata()) == pytest.approx(end)


def test_a_discrete_controller_has_pages_with_no_ideal_loop(tmp_path, blank_figures):
    digital = {"Ak": 0.5, "Bk": 1, "Ck": 0.1, "sample_time": 0.1, "input_delay": 0.03}
    problem = PLAIN.replace(**digital, runs_at="actuator", on_loss="skip", lan_loss=0.1)
    for work in (validate.verify, codesign.h2_cost):
        page = validate.write_report(work(problem), tmp_path, problem=problem).read_text()
        assert "The discrete controller runs at the actuators" in page
        assert "leaves its state and its output as they are" in page
        assert "longest input delay</dt><dd>0.03<" in page
        assert "without packets" not in page
        assert {path.stem for path in tmp_path.glob("cost_against*")} == {"cost_against_loss"}


def test_tables_use_the_names_of_inputs_and_states(tmp_path, blank_figures, capsys):
    names = {"state_names": ["<angle>", "speed"], "input_names": ["valve_$1"]}
    problem = codesign.Problem(A=[[0, 1], [-1, -1]], B=[0, 1], K=[[1, 2]], tau_d=0.05, **names)
    margins = codesign.margins(problem)
    page = validate.write_report(margins, tmp_path, problem=problem).read_text()
    assert page.count(">valve_$1</td>") == 2
    assert ">&lt;angle&gt;</th>" in page
    assert (tmp_path / "matrix_K.csv").read_text().startswith("row,name,1,2\n")
    display(margins, problem)
    assert "valve_$1" in capsys.readouterr().out


def test_the_disk_margins_curve_has_no_spikes():
    table = CaseTable(mixed_problem())
    margin = table.nominal.disk.margin
    omega, curve = Evidence(table.problem, table=table).disk_curves[None]
    assert curve.min() == pytest.approx(margin, rel=1e-3)
    neighbours = np.interp(omega[1:-1:2], omega[::2], curve[::2])
    slow = omega[1:-1:2] < 10 * omega[0]
    assert curve[1:-1:2][slow] == pytest.approx(neighbours[slow], rel=3e-3)
