"""The command `respond`, on an integrator whose step response behind its delay is known."""

import json
from pathlib import Path

import pytest

import codesign

SCENARIOS = [
    {"name": "step", "reference": [1, 0], "max_overshoot": 0.6},
    {"name": "../Step", "x0": [0, 3], "max_peak": 2},
]


@pytest.fixture
def file(tmp_path):
    def write(**fields):
        plant = {"A": [[0, 0], [0, -1]], "B": 1, "state_names": ["level", "flow"]}
        loop = {
            "K": [[1, 0], [0.1, 0.1]],
            "tau_d": 1,
            "tau_o": 1,
            "state_node": [1, 2],
            "input_node": [1, 2],
        }
        codesign.save(codesign.Problem(**plant | loop | fields), tmp_path / "loop.toml")
        return "loop.toml"

    return write


@pytest.mark.parametrize(
    ("words", "name", "peak"),
    [
        (["--reference", "2,0"], "step", 3.0),
        (["--reference", "level=-2", "--watch", "level"], "step", 3.0),
        (["--w", "0.4,0", "--until", "500ms"], "pulse", 0.2),
        (["--x0", "flow=-7"], "release", 7.0),
        (["--x0", "level=1", "--watch", "flow", "--outage", "1,2"], "release", 0.0),
        (["--scenario", "step", "--reference", "4,0"], "step", 6.0),
    ],
)
def test_flags_state_a_scenario(command, file, words, name, peak):
    answer = command("respond", file(scenarios=SCENARIOS), "--json", *words)
    (row,) = answer.json["rows"]
    assert (answer.code, row["name"], row["peak"]) == (0, name, pytest.approx(peak, rel=1e-4))


@pytest.mark.parametrize(("limit", "code"), [("51%", 0), ("49%", 1), ("50%", 3)])
def test_the_exit_code_is_that_of_the_limits(command, file, limit, code):
    assert command("respond", file(), "--reference", "1,0", "--max-overshoot", limit).code == code


def test_a_response_that_diverges_is_a_row(command, file):
    answer = command("respond", file(), "--x0", "1,0", "--set", "gain=3", "--json")
    assert (answer.code, answer.json["verdict"]) == (0, None)
    assert answer.json["rows"][0]["status"] == "diverged"


def test_each_response_has_its_own_files(command, file, blank_figures):
    assert command("respond", file(scenarios=SCENARIOS), "--out", "out").code == 1
    saved = json.loads(Path("out/result.json").read_text())
    assert [check["verdict"] for check in saved["checks"]] == ["pass", "fail"]
    assert {"response_step.csv", "response_step-2.csv", "response_step.svg"} <= set(saved["files"])
    assert Path("out/response_step.csv").read_text().startswith("t,level,flow,")
    assert "tabular" in command("table", "out/responses.csv").out


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ([], "no scenario"),
        (["--reference", "1"], "a number for each measurement (2)"),
        (["--reference", "levle=1"], "'level'"),
        (["--x0", "level=high"], "NAME=NUMBER"),
        (["--x0", "1,0", "--until", "1"], "give w"),
        (["--x0", "1,0", "--outage", "2,1"], "does not use"),
        (["--x0", "1,0", "--runs", "0"], "runs"),
        (["--x0", "nan,0"], "x0"),
        (["--scenario", "step"], "nothing has the name"),
    ],
)
def test_bad_input_gets_one_line(command, file, words, says):
    answer = command("respond", file(), *words)
    assert (answer.code, answer.err.count("\n")) == (2, 1)
    assert says in answer.err
