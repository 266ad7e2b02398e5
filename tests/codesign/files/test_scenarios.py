"""Scenarios are read, checked and saved."""

import json

import numpy as np
import pytest

import codesign
from codesign import InputError, InputWarning, Problem
from codesign.base import to_json
from codesign.files import starter_for_model

TWO_NODES = {"A": -np.eye(2), "B": 1, "K": np.ones((2, 2)), "tau_d": 0.1, "tau_o": 0.2}
TWO_NODES |= {"state_node": ["north", "south"], "input_node": ["north", "south"]}
FILE = """
[plant]
A = [[-1, 0], [0, -2]]
B = 1
[network]
state_node = ["north", "south"]
input_node = ["north", "south"]
[[scenarios]]
name = "gust"
w = "gust.csv"
until = "500 ms"
outage = ["north", "south"]
watch = [1, -1]
band = "5%"
Max-Peak = 2
[[scenarios]]
reference = [1, 0]
w = [["0 ms", 0, 0], ["250 ms", 1, 2]]
outage = "SDN"
max_overshoot = "10%"
"""


@pytest.fixture
def problem(tmp_path):
    times = np.arange(60) / 10
    np.savetxt(tmp_path / "gust.csv", np.c_[times, times, -times], delimiter=",", header="t,a,b")
    (tmp_path / "p.toml").write_text(FILE)
    return codesign.load(tmp_path / "p.toml")


def test_a_file_gives_units_tables_and_limits(problem):
    gust, step = problem.scenarios
    assert (gust.w.shape, gust.until, gust.band, gust.limits) == ((60, 3), 0.5, 0.05, {"peak": 2})
    assert gust.lost_links(problem.network).tolist() == [[False, False], [True, False]]
    assert (step.name, step.outage, step.limits) == ("scenario 2", "sdn", {"overshoot": 0.1})
    assert step.w.tolist() == [[0, 0, 0], [0.25, 1, 2]]


def test_a_record_may_be_longer_than_a_matrix(tmp_path):
    np.save(tmp_path / "gust.npy", np.arange(18_000.0).reshape(-1, 3))
    (tmp_path / "p.toml").write_text(FILE.replace("gust.csv", "gust.npy"))
    assert len(codesign.load(tmp_path / "p.toml").scenarios[0].w) == 6000


@pytest.mark.parametrize("suffix", [".json", ".toml", ".mat", ".npz"])
def test_they_are_saved_in_format_3_and_read_back(problem, tmp_path, suffix, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codesign.save(problem, path := tmp_path / f"saved{suffix}")
    if suffix == ".json":
        assert json.loads(path.read_text())["format"] == 3
    elif suffix != ".toml":
        text, path = starter_for_model(path.name), tmp_path / "started.toml"
        path.write_text(text)
    again = codesign.load(path).fields()["scenarios"]
    assert to_json(again) == to_json(problem.fields()["scenarios"])


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"x0": [1, 2, 3]}, r"x0 must have a number for each state \(2\), found 3"),
        ({"w": 1}, r"w must have a number for each column of Bw \(2\), found 1"),
        ({"reference": [1]}, "reference must have a number for each measurement"),
        ({"w": [[0, 1, 1], [1, 1, 1], [1, 2, 2]]}, "must rise, but row 3 has 1 after 1"),
        ({"w": [[0, 1], [1, 1]]}, "a column of times"),
        ({"w": [[-1, 1, 1], [1, 1, 1]]}, "at rest before"),
        ({"w": [[0, 1, 1], [1, np.nan, 1]]}, "not finite in row 2"),
        ({"x0": [1, 0], "until": 1}, "give w"),
        ({"x0": [1, 0], "max_overshoot": 0.1}, "give a reference"),
        ({"x0": [1, 0], "band": 2}, "for 2% write 0.02"),
        ({"x0": [1, 0], "outage": ["north", "west"]}, "'west', which is no node"),
        ({"x0": [1, 0], "outage": "lan"}, "one link as"),
        ({"x0": [1, 0], "max_peek": 1}, "did you mean 'max_peak'"),
    ],
)
def test_a_bad_scenario_gets_one_line(scenario, words):
    with pytest.raises(InputError, match=f"^scenario 'scenario 1': .*{words}"):
        Problem(**TWO_NODES, scenarios=[scenario])


def test_a_limit_needs_no_packets_and_the_rest_say_that_they_leave_it_out():
    with pytest.warns(InputWarning, match="J and the margins leave it out"):
        problem = Problem(**TWO_NODES, u_max=2)
    assert (problem.packets, problem.u_max.tolist()) == (None, [2, 2])
