import math
import re
import shutil
import subprocess

import pandas as pd
import pytest

import codesign
import validate
from tests.oracles import scalar_problem
from validate.report.tables.latex_cells import latex_measurement

NAMES = ["Zürich Δτ ω₁", "北京 Москва", "Łódź ą ß 😀", "[a]*_b & 50% \\ {", "cases/" + "long_" * 40]


@pytest.fixture(scope="module")
def front():
    problem = scalar_problem().replace(lan_price=5300, sdn_price=3800, budget=2.4e5)
    return codesign.design(problem, method=["direct", "constant-delay"])


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [
        (21.8134567, 1e-9, "21.8135"),
        (21.8, 0.0, "21.8000"),
        (21.8134567, 0.0231, r"21.813 \pm 0.024"),
        (21.8134567, 0.00012, r"21.8135 \pm 0.0002"),
        (4213.0, 1170.0, r"4200 \pm 1200"),
        (-1.23456e9, 3e6, r"(-1.2346 \pm 0.0030) \times 10^{9}"),
        (9.9999999, math.nan, "10.0000"),
        (0.0, 0.0, "0"),
        (math.inf, math.inf, r"\infty"),
    ],
)
def test_a_value_shows_only_the_digits_that_its_error_leaves(value, error, written):
    assert latex_measurement(value, error, 6) == f"${written}$"


def test_columns_digits_caption_and_label_are_chosen_alike_in_python_and_the_command(
    front, command, blank_figures
):
    wanted = {"columns": "n_off,tau_d,J", "digits": 3, "caption": "5% of $J_N$", "label": "tab:a"}
    text = validate.format_table(front, "latex", **wanted)
    assert r"$n_\mathrm{off}$ & $\tau_d$ & $J$ \\" in text
    assert "\\caption{5\\% of $J_N$}\n\\label{tab:a}" in text
    assert f"& ${front.front[0].J:#.3g}$ \\\\" in text
    validate.write_report(front, "o")
    flags = [word for key, value in wanted.items() for word in (f"--{key}", value)]
    assert command("table", "o/front.csv", *flags).out == text
    assert command("table", "o/front.csv").out == validate.format_table(front, "latex")


@pytest.mark.parametrize("style", ["csv", "markdown", "latex"])
def test_an_index_is_kept_unless_it_only_counts(style):
    flat = pd.DataFrame({"rig": ["north", "south"], "N": [4, 8], "J": [1.5, 2.5]})
    whole = validate.format_table(flat, style)
    for frame in (flat.set_index("rig"), flat.set_index(["rig", "N"]), flat.set_axis([7, 3])):
        assert validate.format_table(frame, style) == whole
    assert validate.format_table(flat.set_index("rig", drop=False), style) == whole
    assert "north" in validate.format_table(flat[["J"]].set_axis(list(flat.rig)), style)
    assert "J max" in validate.format_table(flat.groupby("N").agg({"J": ["max"]}), style).replace(
        "$", ""
    )


def test_a_saved_label_that_looks_like_a_number_stays_a_label(tmp_path):
    frame = pd.DataFrame({"rig": ["007", "12"], "case": ["1.10", "2"], "J": [1 / 3, math.nan]})
    frame = frame.assign(N=[4, 8], stable=[True, False], note=["=1", None])
    (tmp_path / "t.csv").write_text(text := validate.format_table(frame, "csv"))
    assert validate.format_table(tmp_path / "t.csv", "csv") == text
    markdown = validate.format_table(tmp_path / "t.csv", "markdown")
    assert "| 007 | 1.10 | 0.3333333 | 4 | yes | =1 |" in markdown


@pytest.mark.parametrize("style", ["markdown", "latex"])
def test_maths_in_a_heading_is_kept_and_a_price_is_not_maths(style):
    maths = ["$N=5$", r"$\tau_d$ in s", "$N = 10$"]
    others = ["in ($) or ($)", "$5-$10", r"$\bad{$", "$5%$", r"$\input{x}$"]
    text = validate.format_table(pd.DataFrame([range(8)], columns=maths + others), style)
    assert all(heading in text for heading in maths)
    assert text.count(r"\$") == 2 * len(others)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_tables_compile_and_fit_an_ieee_paper(front, tmp_path):
    if subprocess.run(["kpsewhich", "IEEEtran.cls"], capture_output=True).returncode:
        pytest.skip("IEEEtran is not installed")
    names = pd.DataFrame({"case": NAMES, "J": [-1 / 3e9] * len(NAMES)})
    long = pd.DataFrame({"N": range(150), "J": 1 / 3})
    wide = pd.DataFrame([[-math.pi * 1e-7] * 30], columns=[f"k{i}" for i in range(30)])
    floats = [validate.format_table(each, "latex", caption="Δ") for each in (front, names, long)]
    assert not any("table*" in text for text in floats)
    floats.append(validate.format_table(wide, "latex", caption="Wide"))
    floats.append(validate.format_table(front, "latex", columns=front.to_frame(), label="all"))
    (tmp_path / "paper.tex").write_text(
        "\\documentclass[conference]{IEEEtran}\\usepackage{booktabs}\\begin{document}Text.\n\n"
        f"\\noindent{validate.format_table(front, 'latex')}\n{''.join(floats)}\\end{{document}}",
        encoding="ascii",
    )
    words = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert not re.findall("Overfull.*|Float too large.*", done.stdout)
    assert (floats[2].count("$0.3333333$"), floats[3].count("times")) == (
        150,
        29 + floats[3].count("toprule"),
    )
