"""The table of keys, and the recipe for adding one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import codesign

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
