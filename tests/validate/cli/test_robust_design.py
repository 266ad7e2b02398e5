"""Design under requirements, as the user sees it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import codesign
import validate
from codesign.examples import EXAMPLES
from validate.saved import problems_in

pytestmark = pytest.mark.usefixtures("blank_figures")

# With inputs this cheap, the least J leaves a disk margin of 0.43.
SCALAR = {"A": 2.5, "B": 1.0, "R": 1e-3, "tau_d": 0.1, "lan_price": 5, "sdn_price": 1}
PAIR = {"A": [[0.5, 2], [-2, 0.1]], "B": 1, "tau_d": 0.05, "tau_o": 0.1, "lan_price": 5}


def write(base=SCALAR, **fields):
    codesign.save(codesign.Problem(**{"sdn_price": 0.1, "budget": 200, **base, **fields}), "p.toml")
    return "p.toml"


def disk_margin(a, row):
    """Of x' = a x - k x(t - tau), on a grid of frequencies."""
    s = 1j * np.linspace(0, 200, 200_001)
    L = row["K"][0][0] * np.exp(-s * row["tau_d"]) / (s - a)
    return 1 / np.abs(1 / (1 + L) - 0.5).max()


def test_the_robust_design_stands_beside_the_cheapest_and_carries_its_requirements(command):
    answer = command("run", write(), "--robust", "--out", "out")
    saved = json.loads(Path("out/result.json").read_text())
    best, plain = saved["front"][saved["best"]], saved["without_requirements"]
    assert (answer.code, saved["verdict"]) == (0, "pass")
    assert disk_margin(2.5, plain) < 0.5 <= disk_margin(2.5, best)
    for row in (best, plain):
        assert row["disk_margin"] == pytest.approx(disk_margin(2.5, row), rel=1e-4)
    assert plain["J"] == pytest.approx(command("design", "p.toml", "--json").json["front"][0]["J"])
    assert saved["price"] == pytest.approx(best["J"] / plain["J"] - 1)
    for text in (answer.out, Path("out/report.html").read_text()):
        assert f"raise J by {100 * saved['price']:.3g}%" in text
        assert f"The disk margin is {plain['disk_margin']:.3g}" in text
    assert list(pd.read_csv("out/price.csv").requirements) == ["without", "with"]
    assert Path("out/front_disk_margin.pdf").exists()
    assert "disk margin" in Path("out/front.tex").read_text()
    design = codesign.load("out/design.json")
    assert design.requirements.survive == ("any_link", "sdn")
    codesign.save(design.replace(K=plain["K"], J=None), "cheap.json")
    assert command("verify", "cheap.json", "-N", "4,8,16").code == 1


def test_robust_never_weakens_the_file():
    problem = codesign.Problem(**SCALAR, budget=400, min_disk_margin=0.7, survive="sdn")
    result = codesign.design(problem, robust=True)
    wanted = result.to_problem().requirements
    assert (wanted.min_disk_margin, wanted.survive) == (0.7, ("any_link", "sdn"))
    assert result.front[result.best].disk_margin >= 0.7
    assert [line.get_label() for line in result.plot().axes[0].lines].count("no requirements") == 1
    with pytest.raises(codesign.InputError, match="robust must be True or False"):
        codesign.design(problem, robust=0.3)


@pytest.mark.parametrize("line", ["design", "run", "budget --budgets 200"])
def test_an_impossible_requirement_is_named_with_the_design_that_came_closest(command, line):
    assert command("design", write(), "--out", "out").code == 0
    name, *flags = line.split()
    answer = command(name, write(min_disk_margin=1.9), *flags, "--out", "out", "--json")
    found = answer.json
    assert (answer.code, found["verdict"], found["binding"]) == (1, "fail", "disk margin")
    assert (found["front"], found["best"]) == ([], None)
    assert found["reached"] == pytest.approx(disk_margin(2.5, found["closest"]), rel=1e-4)
    assert "'disk margin', which must be at least 1.9" in answer.err
    assert not Path("out/design.json").exists()
    assert Path("out/earlier/1/design.json").exists()
    assert codesign.load("out/rejected.json").K.tolist() == found["closest"]["K"]
    refused = command("export", "out/result.json", "best.mat")
    assert (refused.code, "rejected.json" in refused.err) == (2, True)


@pytest.mark.filterwarnings("ignore:node .* has states but no inputs")
def test_a_plant_that_needs_its_link_cannot_be_robust(command):
    nodes = {"state_node": ["sensor"], "input_node": ["motor"], "tau_o": 0.2}
    answer = command("design", write(A=0.2, **nodes), "--robust", "--json")
    assert (answer.code, answer.json["binding"]) == (1, "SDN out")
    assert answer.json["closest"]["n_off"] == 1


def test_the_closest_design_is_printed_and_fails_its_verification(command):
    answer = command("design", write(min_disk_margin=1.9), "--out", "out")
    assert f"{codesign.load('out/rejected.json').K.item():.7g}" in answer.out
    assert command("verify", "out/rejected.json", "-N", "4,8,16").code == 1


def test_a_budget_study_names_what_binds_and_gives_the_price(command):
    answer = command("budget", write(), "--robust", "--budgets", "120,200", "--out", "out")
    poor, rich = json.loads(Path("out/result.json").read_text())["rows"]
    assert (answer.code, poor["design"], poor["binding"]) == (0, None, "disk margin")
    assert rich["J_without_requirements"] < rich["J"]
    assert "disk margin" in answer.out
    assert command("export", "out/result.json", "best.json").code == 0
    assert codesign.load("best.json").K.tolist() == rich["design"]["K"]


def test_export_takes_the_least_mean_cost_over_the_points(command):
    answer = command(
        "design", write(PAIR, budget=800, points=[{"A": 3.0 * np.eye(2)}]), "--out", "o"
    )
    saved = json.loads(Path("o/result.json").read_text())
    best = saved["front"][saved["best"]]
    assert f"mean J is {best['J_mean']:.6g}, and its worst is {best['J_worst']:.6g}" in answer.out
    assert "J_mean" in answer.out
    next(row for row in saved["front"] if row is not best)["J"] = best["J"] / 2
    Path("o/result.json").write_text(json.dumps(saved))
    assert command("export", "o/result.json", "best.json").code == 0
    assert codesign.load("best.json").K.tolist() == best["K"]


def test_a_design_on_the_nearest_packets_says_so_and_claims_no_cost(command):
    Path("trace.csv").write_text("delay_ms\n" + "10\n10\n10\n30\n30\n10\n20\n20\n" * 20)
    text = Path(write(A=1.0, R=1.0, period=0.05)).read_text()
    Path("p.toml").write_text(text + 'lan_trace = "trace.csv:delay_ms"\n')
    answer = command("design", "p.toml", "--out", "out")
    assert "nearest model with independent packets" in answer.out
    assert [problem.J for problem in problems_in("out/result.json")] == [None]
    design = codesign.load("out/design.json")
    assert design.J is None
    assert design.packets.lan.trace is not None


@pytest.mark.parametrize("method", ["constant-delay", "admm-sdp"])
def test_the_methods_of_the_paper_only_filter_and_say_so(method):
    problem = codesign.Problem(**PAIR, sdn_price=0.1)
    asked = {"method": method, "options": {"lambda_steps": 2, "reweightings": 1}}
    result = codesign.design(problem, robust=True, **asked)
    assert "It only filters" in " ".join(result.runs[0].notes)
    assert all(row.disk_margin >= 0.5 for row in result.front)
    with pytest.raises(codesign.NoDesignError, match="only filters") as caught:
        codesign.design(problem, min_disk_margin=1.95, **asked)
    assert caught.value.binding == "disk margin"
    assert codesign.margins(caught.value.closest).disk_margin == pytest.approx(caught.value.reached)


@pytest.mark.parametrize("search", [codesign.design, codesign.budget_study, validate.run])
def test_ctrl_c_in_the_search_without_the_requirements_keeps_what_meets_them(search):
    def press_ctrl_c(state):
        if "without the requirements" in str(state) and "polishing" in str(state):
            raise KeyboardInterrupt

    result = search(codesign.Problem(**PAIR, sdn_price=0.1), robust=True, progress=press_ctrl_c)
    result = getattr(result, "design", result)
    assert result.status == "interrupted"
    if search is codesign.budget_study:
        kept = result.rows[0].design.put_into(result.problem)
    else:
        kept = result.to_problem()
        assert "interrupted" in result.summary
    assert codesign.margins(kept).disk_margin >= 0.5


def test_init_names_every_example_and_offers_the_robust_lines(command):
    for answer in (command("init", "--help"), command("init"), command("init", "--example", "x")):
        assert all(name in answer.out + answer.err for name in EXAMPLES)
    np.savez("model.npz", A=PAIR["A"], B=np.eye(2))
    text = command("init", "model.npz").out
    for key in ("min_disk_margin", "survive"):
        text = text.replace(f"\n# {key} = ", f"\n{key} = ")
    Path("p.toml").write_text(text)
    with pytest.warns(codesign.InputWarning, match="placeholders"):
        wanted = codesign.load("p.toml").requirements
    assert (wanted.min_disk_margin, wanted.survive) == (0.5, ("any_link", "sdn"))
