"""What a result says and shows, in Python, in the terminal and on the page."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import codesign
import simulate
import validate
from codesign.figures import render
from codesign.files import problem_from_document
from tests.oracles import scalar_problem
from validate.provenance import inputs_hash
from validate.saved import problems_in

PRICED = scalar_problem().replace(lan_price=1, sdn_price=1, budget=40)
UNSTABLE = scalar_problem().replace(K=-1)
RIG = {  # its periods are 4 and 6
    "A": [[0, 1, 0, 0], [-2, -0.1, 1, 0], [0, 0, 0, 1], [1, 0, -2, -0.1]],
    "B": [[0, 0], [1, 0], [0, 0], [0, 1]],
    "state_node": [0, 0, 1, 1],
    "input_node": [0, 1],
    "lan_price": 5,
    "sdn_price": 3,
}


def lead(path):
    return Path(path).read_text().partition("<header>")[2].partition("</header>")[0]


def test_a_result_with_a_verdict_is_false_unless_it_passed(tmp_path):
    assert validate.verify(scalar_problem())
    assert not validate.verify(UNSTABLE)
    assert not validate.verify(scalar_problem(), time_limit=1e-9)
    assert not validate.check(tmp_path / "absent.json")
    assert codesign.h2_cost(UNSTABLE)


def test_delays_in_the_wrong_unit_are_asked_about_first(command, blank_figures):
    codesign.save(codesign.Problem(**RIG, Q=[1, 0.5, 1, 0.5], R=0.1, tau_d=20, tau_o=50), "p.toml")
    for name in ("design", "run"):
        answer = command(name, "p.toml", "--out", name)
        summary = validate.read_result(f"{name}/result.json")["summary"]
        assert answer.code == 0
        for text in (answer.out, summary, lead(f"{name}/report.html").partition("<p>")[2]):
            assert text.startswith("No feedback helps")
            assert "units" in text


@pytest.mark.parametrize("fields", [{"A": -1}, {"A": -1, "Q": 0}, {"A": -1, "R": 1e6}])
def test_no_question_is_asked_where_the_delays_are_not_to_blame(command, fields):
    codesign.save(PRICED.replace(**fields), "p.toml")
    assert "helps" not in command("design", "p.toml", "--json").json["summary"]


def test_converge_shows_the_plain_average_and_says_what_each_J_is(command):
    codesign.save(scalar_problem(), "p.toml")
    printed = command("converge", "p.toml", "--out", "o").out
    plain = validate.read_result("o/result.json")["J_plain"]
    page = Path("o/report.html").read_text()
    assert f"{plain:.7g}" in next(row for row in printed.splitlines() if "plain average" in row)
    assert all(words in page for words in (f"{plain:.7g}", "the empirical one", "own mean"))
    assert "plain average, 95%" in Path("o/convergence.svg").read_text()
    pdf = Path("o/convergence.pdf").read_bytes()
    assert (pdf[:4], b"/Type3" in pdf) == (b"%PDF", False)


@pytest.mark.parametrize(
    ("make", "label"),
    [
        (lambda: codesign.h2_cost(UNSTABLE), "does not decay"),
        (lambda: codesign.rightmost_roots(PRICED), "decays"),
        (lambda: codesign.h2_gradient(PRICED), "derivative of J"),
        (lambda: codesign.margins(PRICED), "tau_d"),
        (lambda: codesign.margins(UNSTABLE), "no value"),
        (lambda: codesign.design(PRICED), "SDN links"),
        (lambda: codesign.design(PRICED).front[0], "entry of K"),
        (lambda: codesign.budget_study(PRICED, budgets=[20, 40]), "budget"),
        (lambda: simulate.estimate_h2(PRICED), "plain average"),
        (lambda: simulate.impulse_energy(PRICED), "control cost"),
        (lambda: simulate.sample_path(PRICED), "state"),
        (lambda: simulate.sample_path(PRICED, period=0.1).packets, "packet delay"),
        (lambda: validate.converge(UNSTABLE), "loop not stable"),
        (lambda: validate.verify(UNSTABLE), "does not decay"),
        (lambda: validate.batch([UNSTABLE.replace(name="rig")], jobs=1), "rig"),
        (lambda: validate.check("absent.json"), "absent.json"),
    ],
)
def test_each_result_has_a_summary_and_draws_on_new_axes_or_the_users(make, label):
    result, mine = make(), Figure()
    assert len(result.summary) > 10
    assert label in render(result.plot, "svg")[0].decode()
    left, right = mine.subplots(1, 2)
    assert result.plot(ax=right) is mine
    assert label in render(lambda: mine, "svg")[0].decode()
    assert not left.has_data()
    assert not mine.legends
    with pytest.raises(codesign.InputError, match="one matplotlib Axes"):
        result.plot(ax=[left, right])


@pytest.mark.parametrize(
    "call",
    [
        lambda result: validate.write_report(None, "o"),
        lambda result: validate.write_report(result, None, problem=PRICED),
        lambda result: validate.write_report("o", result),
        lambda result: validate.write_report(result, "o", problem="p.toml"),
        lambda result: validate.format_table([1, 2], "latex"),
        lambda result: validate.format_table(result, ["latex"]),
        lambda result: validate.format_table(result, "latex", columns=3),
        lambda result: validate.format_table(result, "latex", columns=["K"]),
        lambda result: validate.format_table(result, "latex", digits="3"),
        lambda result: validate.format_table(result, "latex", caption=3),
        lambda result: validate.format_table(result, "latex", label="a}b"),
        lambda result: validate.read_result(None),
        lambda result: validate.run(PRICED, progress=True),
        lambda result: validate.run(PRICED, method=None),
        lambda result: validate.run(PRICED, options=0.5),
    ],
)
def test_a_wrong_argument_is_an_input_error(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(codesign.InputError):
        call(codesign.h2_cost(PRICED))
    assert not list(tmp_path.iterdir())


def test_notes_stand_beside_the_verdict_once(command, blank_figures):
    np.savez("model.npz", A=[[-1.0]], B=[[1.0]])
    Path("p.toml").write_text(command("init", "model.npz").out)
    assert command("run", "p.toml", "--out", "o").code == 0
    with warnings.catch_warnings(action="ignore"):
        problem = codesign.load("p.toml")
        validate.write_report(validate.verify(problem, K=1), "python")
    for folder in ("o", "python"):
        head = lead(f"{folder}/report.html")
        assert head.count("<li>") == len(problem.notes) > 0
        assert "placeholder" in head.lower()
    assert problems_in("o/result.json")[0].notes[0].endswith(problem.notes[0])


def test_the_page_shows_the_gain_the_weights_and_the_defaults(tmp_path, blank_figures):
    gain = [[1.25, 2.5, 0, 0], [0, 0, 1.75, 2.125]]
    problem = codesign.Problem(**RIG, K=gain, Q=[1, 0.375, 1, 0.5], tau_d=0.1, tau_o=0.2)
    page = validate.write_report(codesign.h2_cost(problem), tmp_path, problem=problem).read_text()
    assert all(f">{entry}<" in page for entry in (1.25, 2.125, 0.375))
    assert "took their defaults: Bw, R." in page


def test_an_old_problem_keeps_its_hash_and_each_new_key_changes_it():
    saved = Path(__file__).parents[1] / "saved" / "result_1.json"
    released = validate.read_result(saved)["provenance"]["inputs_sha256"]
    assert inputs_hash(problem_from_document(validate.read_result(saved)["problem"])) == released
    changes = [
        {},
        *({"E": x} for x in (2, 3)),
        *({"C": x} for x in (2, 3)),
        *({"cross_weight": x} for x in (0.1, 0.2)),
        *({"filters": [[[1], [x, 1]]]} for x in (2, 3)),
        *({"extra_delay": [[0, 0, x]], "state_node": [0], "input_node": [0]} for x in (0.1, 0.2)),
        *({"points": [{"name": "a", "A": x}]} for x in (-1, -2)),
        *({"min_disk_margin": x} for x in (0.1, 0.2)),
        *({"period": 0.5, "lan_trace": [0.1, x, 0.2]} for x in (0.3, None)),
    ]
    assert len({inputs_hash(PRICED.replace(**change)) for change in changes}) == len(changes)
