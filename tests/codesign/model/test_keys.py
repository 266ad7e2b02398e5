"""The table of keys, and the recipe for adding one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import codesign
import validate
from codesign import InputError, InputWarning, Problem
from codesign.files import starter_for_model
from codesign.model import KEYS, varied
from validate.provenance import inputs_hash

NEW_ROWS = """
    max_heat: Annotated[Number, Key("requirements", "number", 3, "a test", unit="share", most=1.0)]
    warm_up: Annotated[Array, Key("plant", "each", 3, "a test", unit="time", shape=("input", None))]
# fmt: on
"""
PROBLEM = """
[plant]
A = -1
B = [[1, 2]]
warm-up = ["9 ms", 1]
[requirements]
max_heat = "5%"
"""
USE = """
import codesign
import validate
problem = codesign.load("p.toml")
assert problem.requirements.max_heat == 0.05
assert problem.replace(max_heat=None).requirements.max_heat is None
codesign.save(problem, "saved.json")
codesign.save(problem.replace(max_heat=None, warm_up=None), "plain.json")
problem.replace(max_heat=2)
"""


def test_one_row_makes_a_key(tmp_path):
    shutil.copytree(Path(codesign.__file__).parent, tmp_path / "codesign")
    table = tmp_path / "codesign/model/fields.py"
    table.write_text(table.read_text().replace("# fmt: on\n", NEW_ROWS))
    (tmp_path / "p.toml").write_text(PROBLEM)
    run = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, capture_output=True, text=True)
    assert "max_heat must be at most 1, found 2" in run.stderr
    saved = json.loads((tmp_path / "saved.json").read_text())
    assert (saved["format"], saved["plant"]["warm_up"]) == (3, [0.009, 1])
    assert saved["requirements"] == {"max_heat": 0.05}
    assert json.loads((tmp_path / "plain.json").read_text())["format"] == 1


def test_every_key_is_an_attribute_and_is_in_the_help():
    problem = Problem(A=-1, B=2, K=1, tau_d=0.25, tau_c=0.5, rate=4, Cz=3)
    assert (problem.A, problem.tau_o, problem.tau_c, problem.rate) == (-1, 0.75, 0.5, 4)
    assert (problem.Q, problem.J_rtol, problem.on_loss, problem.max_J) == (None, 0.01, "hold", None)
    assert all(hasattr(problem, key) and f"  {key} " in Problem.__doc__ for key in KEYS)


@pytest.mark.parametrize("chances", [[1, 3], [25, 75], [0.249, 0.747], [24.9, 74.7]])
def test_counts_and_rounded_chances_are_scaled_with_a_note(chances):
    with pytest.warns(InputWarning, match="scaled to 1"):
        problem = Problem(A=-1, B=1, period=1, lan_jitter=np.c_[[0.1, 0.2], chances])
    assert problem.lan_jitter[:, 1] == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("table", [[[0.9, 3], [0.1, 30]], [[0, 0.5], [2, 0.4]], [[0, 0], [2, 0]]])
def test_other_chances_are_refused(table):
    with pytest.raises(InputError, match="must add up to 1"):
        Problem(A=-1, B=1, period=1, lan_jitter=table)


def test_names_follow_the_parts_of_a_python_control_system():
    labels = {"states": ["angle", "speed"], "inputs": ["wind", "pitch"], "outputs": ["a", "b"]}
    system = pytest.importorskip("control").ss(
        [[0, 1], [-2, -1]], np.eye(2), np.eye(2), 0, **labels
    )
    problem = Problem(system, B=system.B[:, 1:], C=system.C[1:], K=1, tau_d=0.1)
    assert problem.names == (("angle", "speed"), ("pitch",), ("b",))
    assert set(codesign.margins(problem).modes[0].states) == {"angle", "speed"}
    assert problem.replace(B=np.eye(2), K=None).names.inputs == ("u1", "u2")


def test_names_follow_the_parts_of_a_model_file_and_change_no_hash(tmp_path):
    names = {"state_names": ["same", "same", ""], "input_names": ["a", "b", "c"]}
    np.savez(tmp_path / "m.npz", A=-np.eye(3), B=np.eye(3), F=np.eye(3), **names)
    for B, inputs in (("B(:,[3 1])", ("c", "a")), ("B[:, 1]", ("b",)), ("F[:, 1]", ("u1",))):
        (tmp_path / "p.toml").write_text(f'[plant]\nA = "m.npz:A"\nB = "m.npz:{B}"')
        problem = codesign.load(tmp_path / "p.toml")
        assert problem.names[:2] == (("same (x1)", "same (x2)", "x3"), inputs)
    assert inputs_hash(problem) == inputs_hash(problem.replace(state_names=None))


@pytest.mark.parametrize(
    ("stated", "change", "delays"),
    [
        ({"tau_d": 1}, {"tau_d": 2}, (2, 2)),
        ({"tau_d": 1}, {"tau_o": 2}, (1, 2)),
        ({"tau_d": 1, "tau_o": 4}, {"tau_d": 2}, (2, 4)),
        ({"tau_d": 1, "tau_o": 4}, {"tau_c": 2}, (1, 3)),
        ({"tau_d": 1, "tau_c": 4}, {"tau_d": 2}, (2, 6)),
        ({"tau_o": 5, "tau_c": 4}, {"tau_o": 6}, (2, 6)),
        ({"tau_d": 1, "tau_c": 4}, {"tau_o": 2}, (1, 2)),
    ],
)
def test_a_change_of_one_delay_keeps_the_other_that_was_stated(stated, change, delays):
    changed = varied(Problem(A=-np.eye(2), B=1, **stated).replace(max_J=1), change)
    assert (changed.tau_d, changed.tau_o) == delays


def test_only_a_change_of_the_loop_makes_a_claim_stale():
    problem = Problem(A=-1, B=1, K=1, tau_d=0.1, J=2)
    assert varied(problem, {"max_J": 3, "A": -1, "gain": 1, "state_names": ["x"]}).J == 2
    assert varied(problem, {"gain": 2}).J is None
    assert varied(problem, {"gain": 2, "J": 5}).J == 5
    assert problem.replace(K=2).replace(name="a", R=2).changed_since_claim == ("K", "R")
    assert problem.replace(K=2).replace(J=3).changed_since_claim == ()


@pytest.mark.parametrize("name", ["p.json", "p.toml", "p.npz", "p.mat"])
def test_bounds_on_the_gain_are_saved_whole(name, tmp_path):
    K_min = [[-np.inf, 0.1], [1 / 3, -2]]
    problem = Problem(A=-np.eye(2), B=1, K_min=K_min, K_max=5, delays="Fixed")
    codesign.save(problem, file := tmp_path / name)
    if file.suffix in (".npz", ".mat"):
        text = starter_for_model(file, relative_to=tmp_path)
        (file := tmp_path / "again.toml").write_text(text)
    again = codesign.load(file)
    assert again.requirements == problem.requirements
    assert again.network.fixed_delays
    assert np.array_equal(again.requirements.gain_bounds((2, 2)), [K_min, np.full((2, 2), 5)])


@pytest.mark.parametrize(
    ("bounds", "cause"),
    [
        ({"K_min": np.inf}, "finite, or -inf"),
        ({"K_max": [[np.nan, 1], [1, 1]]}, "finite, or inf"),
        ({"K_max": [1, 2]}, "K_max must be 2 x 2"),
        ({"K_min": [[0, 2], [0, 0]], "K_max": 1}, "above K_max in row 1, column 2"),
    ],
)
def test_bad_bounds_are_refused(bounds, cause):
    with pytest.raises(InputError, match=cause):
        Problem(A=-np.eye(2), B=1, **bounds)


def test_verify_names_the_change_that_made_a_claim_stale():
    problem = Problem(A=-1, B=1, K=1, tau_d=0.1, tau_o=0.1)
    claimed = problem.replace(J=codesign.h2_cost(problem).J)
    result = validate.verify(claimed.replace(K=2), N=[4])
    assert not result
    assert "J was claimed before K changed" in result.summary
