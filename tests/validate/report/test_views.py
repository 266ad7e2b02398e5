"""One view serves the terminal, the page and the folder, and works nothing out."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import validate
from codesign.base import Result
from codesign.figures import intervals
from validate.baseline import BaselineCheck
from validate.baseline.comparison import remark
from validate.report import display
from validate.report.views import View
from validate.verdict import Verdict


@dataclass(frozen=True)
class Weighing(Result):
    verdict: Verdict
    summary: str
    cautions: tuple[str, ...]

    def to_frame(self):
        return pd.DataFrame({"part": ["rotor"], "mass": [12.5], "serial": [4711]})

    def _draw(self):
        return intervals("kilograms", [("rotor", 12.5, 12, 13)])


class WeighingView(View[Weighing]):
    title, call, name = "Weighing", "weigh", "masses"
    caption = "What each part weighs."
    paper = {"masses": ("mass",)}  # noqa: RUF012

    def columns(self):
        return ["part", "mass"]


def test_the_recipe_for_a_new_result(tmp_path, capsys):
    result = Weighing(Verdict.FAIL, "The rotor is too heavy.", ("The scales are old.",))
    display(result)
    printed, page = capsys.readouterr().out, validate.write_report(result, tmp_path).read_text()
    for text in (printed, page):
        assert all(words in text for words in (result.summary, *result.cautions, "12.5"))
        assert ">4711<" not in text
    assert "FAIL: The rotor" in printed
    assert "4711" not in printed
    assert "4711" in (tmp_path / "masses.csv").read_text()
    assert "kilograms" in (tmp_path / "masses.svg").read_text()
    latex = (tmp_path / "masses.tex").read_text()
    assert "rotor" not in latex
    assert latex == validate.format_table(result, "latex")
    assert latex == validate.format_table(tmp_path / "masses.csv", "latex")
    assert validate.read_result(tmp_path / "result.json")["verdict"] == "fail"


def test_check_prints_its_failures_first_and_the_rest_on_request(capsys):
    verdicts = {"kept": Verdict.PASS, "open": Verdict.INCONCLUSIVE, "moved": Verdict.FAIL}
    rows = tuple(remark(case, "J", "", verdict) for case, verdict in verdicts.items())
    for every_row, cases in ((False, ["moved", "open"]), (True, ["moved", "open", "kept"])):
        display(BaselineCheck(Verdict.FAIL, "Two did not pass.", rows), every_row=every_row)
        assert [word for word in capsys.readouterr().out.split() if word in verdicts] == cases


def test_the_terminal_loads_no_library_of_plots_or_solvers():
    # Older releases of scipy.linalg load scipy.sparse themselves.
    code = (
        "import sys, scipy.linalg; before = set(sys.modules); import validate.report.terminal; "
        "print(*set(sys.modules) - before)"
    )
    root = Path(validate.__file__).parents[1]
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True).split()
    assert not {"matplotlib", "scipy.optimize", "scipy.sparse"} & set(loaded)
