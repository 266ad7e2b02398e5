import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import codesign
from codesign.base.limits import DEFAULT_TIME_LIMIT
from tests.oracles import mixed_problem
from validate.cli.options import SIMULATION_SECONDS

KEYS = {
    "evaluate": "stable abscissa J h2_norm J_error",
    "margins": "scale_low scale_high",
    "simulate": "J ci_low ci_high J_plain converged",
    "simulate --impulse": "J J_error converged",
    "converge -N 4,8,16": "rows J_simulated J_true order",
    "verify": "verdict checks",
    "design": "front best",
    "budget --budgets 2000,4000": "rows least_budget",
}


@pytest.mark.parametrize("line", KEYS)
@pytest.mark.usefixtures("blank_figures")
def test_each_command_prints_a_table_and_saves_its_keys(command, loop_file, line):
    name, *options = line.split()
    answer = command(name, loop_file(), *options, "--out", "out")
    assert answer.code == 0
    assert len(answer.out.splitlines()) > 3
    saved = json.loads(Path("out/result.json").read_text())
    assert set(KEYS[line].split()) | {"format", "provenance", "problem"} <= set(saved)
    assert Path("out/report.html").stat().st_size > 1000
    assert all(not pd.read_csv(table).empty for table in Path("out").glob("*.csv"))


@pytest.mark.usefixtures("blank_figures")
def test_from_an_example_to_a_verified_design_that_every_command_reads(command):
    Path("grid.toml").write_text(command("init", "--example", "grid").out)
    methods = ("--method", "direct", "--method", "constant-delay")
    answer = command("run", "grid.toml", *methods, "--max-links", 3, "--out", "out", "--json")
    assert (answer.code, answer.json["verdict"]) == (0, "pass")
    front, wanted = answer.json["front"], "method K tau_d tau_o J S n_row n_col n_off n_zero"
    assert {row["method"] for row in front} == {"direct", "constant-delay"}
    assert all(set(wanted.split()) <= set(row) and row["n_off"] <= 3 for row in front)
    best = front[answer.json["best"]]
    assert command("evaluate", "out/design.json", "--json").json["J"] == best["J"]
    table = pd.read_csv("out/front.csv", dtype=str)
    assert list(map(float, table["J"])) == [row["J"] for row in front]
    assert command("export", "out/design.json", "best.mat").code == 0
    assert np.array_equal(scipy.io.loadmat("best.mat")["K"], best["K"])


@pytest.mark.parametrize(
    ("name", "code"),
    [("evaluate", 0), ("margins", 1), ("simulate", 1), ("converge", 1), ("verify", 1)],
)
def test_an_unstable_loop_never_gets_a_J(command, loop_file, name, code):
    answer = command(name, loop_file(tau_d=2.0, tau_o=3.0), "--json")
    assert answer.code == code
    assert answer.json.get("J") is None


def test_no_design_exits_with_1_and_a_budget(command):
    codesign.save(codesign.Problem(A=2, B=1, lan_price=1, sdn_price=1, budget=1), "tight.toml")
    answer = command("design", "tight.toml", "--json")
    assert (answer.code, answer.json["front"]) == (1, [])
    assert f"{answer.json['least_budget']:g}" in answer.err


def test_a_simulation_out_of_time_exits_with_3(command, loop_file):
    answer = command("simulate", loop_file(), "--time-limit", 1e-9, "--json")
    assert (answer.code, answer.json["converged"]) == (3, False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[plant]\nA = [[1, 2]]\nB = 1", "A must be square"),
        ("[plant]\nA = nan\nB = 1", "A has NaN"),
        ("[plant]\nA = 1\nB = 1\n[controller]\ntau_d = 2\ntau_o = 1", "tau_d"),
        ("[plant]\nA = 1\nB = 1\n[network]\nbudgit = 1", "budget"),
        ('[plant]\nA = "absent.npy"\nB = 1', "absent.npy"),
        ('[plant]\nA = "case.toml"\nB = 1', "case.toml"),
        ("format = 99", "format 99 is newer"),
        ("\x00\x01[[", "case.toml"),
    ],
)
def test_a_bad_file_gets_one_line_and_exit_2(command, text, words):
    Path("case.toml").write_text(text)
    answer = command("evaluate", "case.toml", "--json")
    assert (answer.code, len(answer.err.splitlines())) == (2, 1)
    assert "case.toml" in answer.err
    assert words in answer.json["error"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("evaluate loop.toml --model chebyshev -N 1000000", "above the limit"),
        ("converge loop.toml -N 4,x", "-N takes whole numbers"),
        ("simulate loop.toml --paths 1000000000", "above the limit"),
        ("simulate loop.toml --engine euler", "engine"),
        ("run loop.toml --rtol 0", "rtol"),
        ("design loop.toml --method admm-sdp --option rho", "NAME=VALUE"),
        ("design loop.toml --method admm-sdp --solver NONE", "NONE"),
        ("design loop.toml --out loop.toml/out", "not a folder"),
        ("batch loop.toml --jobs 0", "jobs"),
        ("export loop.toml out.mat --row 3", "--row"),
        ("init", "--example"),
    ],
)
def test_a_bad_flag_gets_one_line_and_exit_2(command, loop_file, line, words):
    loop_file()
    answer = command(*line.split())
    assert (answer.code, answer.out, len(answer.err.splitlines())) == (2, "", 1)
    assert words in answer.err


@pytest.mark.filterwarnings("ignore::codesign.InputWarning")
def test_notes_go_to_standard_error_once(command, loop_file):
    answer = command("evaluate", loop_file(Q=[1, 1, 1, 1, -5e-4]), "--json")
    assert answer.err.count("negative eigenvalue") == len(answer.json["notes"]) == 1


def test_the_commands_time_limit_is_the_simulators():
    assert SIMULATION_SECONDS == DEFAULT_TIME_LIMIT


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import codesign, simulate, validate, validate.cli.app", "numpy"),
        ("import codesign; codesign.design(codesign.example('random'))", "cvxpy pandas matplotlib"),
        (
            "import simulate; simulate.estimate_h2(A=0, B=1, K=1, tau_d=1, tau_o=1)",
            "codesign.analysis",
        ),
    ],
)
def test_only_what_is_used_is_loaded(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())


def test_the_closed_loop_exports_to_python_control():
    control = pytest.importorskip("control")
    system = codesign.to_control(mixed_problem(), N=6)
    assert (system.ninputs, system.noutputs, system.dt) == (2, 8, 0)
    J = codesign.h2_cost(mixed_problem(), model="pade", N=6).J
    assert control.norm(system, 2) ** 2 == pytest.approx(J, rel=1e-9)


def test_a_search_stopped_before_any_design_is_inconclusive(command, loop_file):
    answer = command("design", loop_file(), "--time-limit", 1e-9, "--json")
    assert (answer.code, answer.json["verdict"]) == (3, "inconclusive")


def test_ctrl_c_during_the_report_keeps_the_design(command, loop_file, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command("simulate", loop_file(), "--impulse", "--out", "out")
    monkeypatch.setattr("validate.report.page.render", interrupt)
    answer = command("design", loop_file(), "--out", "out", "--json")
    assert answer.code == 3
    assert not Path("out/report.html").exists()
    assert answer.json["front"][answer.json["best"]]["J"] == codesign.load("out/design.json").J
    assert command("batch", "out/result.json", "--out", "out").code == 2


def test_a_narrow_encoding_and_a_closed_pipe_change_no_verdict(loop_file):
    words = [Path(sys.executable).with_name("delay-codesign"), "batch", loop_file("北京.toml")]
    narrow = subprocess.run(
        words, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (narrow.returncode, b"PASS" in narrow.stdout) == (0, True)
    with subprocess.Popen(words, stdout=subprocess.PIPE) as closed:
        closed.stdout.close()
    assert closed.returncode == 0
