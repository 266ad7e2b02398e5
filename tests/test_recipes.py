"""The recipes of docs/architecture.md, each followed in a copy of the source and then used.

The recipe for a view is tried in tests/validate/report/test_views.py.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# The file, the text that the addition goes before, and the addition.
ADDITIONS = [
    (
        "codesign/model/fields.py",
        "    max_hinf_norm: Annotated[",
        '    max_gain_norm: Annotated[Number, Key("requirements", "number", 3, "the size of K")]\n',
    ),
    (
        "codesign/cases/measures.py",
        "def cost(",
        """def gain_norm(case: Case, limit: float, exact: bool) -> Quantity:
    norm = math.hypot(*case.controller.K.ravel())
    return Quantity.about(norm, 0.0).worded(f"the gain has the norm {norm:g}", f"{norm:g}")
""",
    ),
    (
        "codesign/cases/criteria.py",
        '    Criterion("gain_low"',
        """    Criterion(
        "gain_norm", "size of the gain", measures.gain_norm, upper=True, key="max_gain_norm",
        remedy="Raise R.", caution=Caution(lambda _: 1.5, "Try a gentler gain."),
    ),
""",
    ),
    (
        "validate/checks/network.py",
        "    if network.budget is not None and network.priced:",
        '    yield bound("inputs", "few inputs", Quantity.about(1, 0), 9, "", upper=True)\n',
    ),
    (
        "codesign/files/matrices/text/formats.py",
        '    if suffix in (".mtx"',
        """    if text.startswith("scalar "):
        import numpy as np
        from codesign.files.matrices.variables import held

        return {"": held(np.array([[float(text[7:])]]))}
""",
    ),
    ("codesign/synthesis/driver.py", '"constant-delay"]', '"guess", '),
    (
        "codesign/synthesis/methods.py",
        '        elif front.method == "constant-delay":\n            constant_delay(',
        """        elif front.method == "guess":
            for gain in (0.1, 1.2, 1.7):
                front.offer(Controller(np.array([[gain]]), 0.1, 0.1))
""",
    ),
]

USE = """
import json, pathlib, codesign, validate
pathlib.Path("a.txt").write_text("scalar 0.5")
pathlib.Path("p.toml").write_text(
    '[plant]\\nA = "a.txt"\\nB = 1\\n[network]\\nlan_price = 1\\nsdn_price = 1\\nbudget = 100\\n'
    '[controller]\\nK = 2\\ntau_d = 0.1\\n'
)
problem = codesign.load("p.toml")
limited = problem.replace(max_gain_norm=1.5)
codesign.save(limited, "limited.json")
advised = validate.verify(problem)
required = validate.verify(codesign.load("limited.json"))
validate.write_report(advised, "advised")
designs = [codesign.design(each, method="guess") for each in (problem, limited)]
print(json.dumps({
    "source": codesign.__file__,
    "A": problem.plant.A.item(),
    "format": json.loads(pathlib.Path("limited.json").read_text())["format"],
    "advised": advised.to_dict(),
    "required": required.to_dict(),
    "page": pathlib.Path("advised/report.html").read_text("utf-8"),
    "designed": [design.to_problem().K.item() for design in designs],
}))
"""


@pytest.fixture(scope="module")
def used(tmp_path_factory):
    copy = tmp_path_factory.mktemp("recipes")
    for package in ("codesign", "simulate", "validate"):
        shutil.copytree(ROOT / package, copy / package)
    for file, before, addition in ADDITIONS:
        text = (copy / file).read_text("utf-8")
        assert text.count(before) == 1, file
        (copy / file).write_text(text.replace(before, addition + before), "utf-8")
    done = subprocess.run(
        [sys.executable, "-c", USE],
        cwd=copy,
        env=os.environ | {"PYTHONPATH": str(copy)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    answers = json.loads(done.stdout)
    assert Path(answers["source"]).resolve().is_relative_to(copy.resolve())
    return answers


def rows(result):
    return {check["name"]: check for check in result["checks"]}


def test_a_key_is_saved_and_read_again(used):
    assert used["format"] == 3
    assert rows(used["required"])["size of the gain"]["reference"] == 1.5


def test_a_requirement_decides_the_verdict_and_gates_the_design(used):
    assert used["required"]["verdict"] == "fail"
    assert "The gain has the norm 2. Raise R." in used["required"]["summary"]
    assert used["designed"] == [1.7, 1.2]


def test_a_caution_reaches_the_result_and_the_page(used):
    caution = "The gain has the norm 2. Try a gentler gain."
    assert (used["advised"]["verdict"], used["advised"]["cautions"]) == ("pass", [caution])
    assert caution in used["page"]
    assert "Size of the gain" in used["page"]
    assert caution not in used["required"]["cautions"]


def test_a_check_is_a_row(used):
    assert rows(used["advised"])["few inputs"]["verdict"] == "pass"
    assert "few inputs" in used["page"]


def test_a_reader_serves_a_problem_file(used):
    assert used["A"] == 0.5
