"""Controllers side by side, and convergence on several plants."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

import codesign
import validate
from codesign import InputError, InputWarning, Problem, h2_cost

A, B = np.array([[0, 1, 0], [-2, -0.1, 0.5], [0.3, 0, -1]]), np.eye(3)[:, 1:]
PLANT = {"A": A, "B": B, "input_node": ["a", "b"], "tau_d": 0.05, "tau_o": 0.2}
K = np.array([[0.2, 1.0, 0.3], [0.1, 0.2, 0.5]])
MINE = Problem(**PLANT, state_node=["a", "a", "b"], K=K, lan_price=1, sdn_price=2, name="mine")
LQR = B.T @ solve_continuous_are(A, B, np.eye(3), np.eye(2))


def test_each_row_is_its_loop_posed_by_hand():
    result = validate.compare(MINE, with_=["lqr", "local", "open-loop", "direct"])
    mine, lqr, local, open_loop, direct = result.rows
    for row, gain, links in ((mine, K, 2), (lqr, LQR, 2), (local, K * [[1, 1, 0], [0, 0, 1]], 0)):
        problem = MINE.replace(K=gain)
        margins = codesign.margins(problem)
        figures = (h2_cost(problem).J, problem.bill, margins.disk_margin, margins.least_damping)
        assert (row.J, row.S, row.disk_margin, row.least_damping) == pytest.approx(
            figures, rel=1e-5
        )
        assert (row.n_off, row.tau_d, row.tau_o) == (links, 0.05, 0.2)
    assert pytest.approx(np.trace(solve_continuous_lyapunov(A, -np.eye(3)))) == open_loop.J
    assert pytest.approx(min(row.J for row in result.designs["direct"].front)) == direct.J
    assert "direct has the least J" in result.summary
    assert not result.cautions
    for figure in (result.plot(), result.modes_figure()):
        assert {"mine", "lqr", "direct"} <= {text.get_text() for text in figure.legends[0].texts}


def test_lqr_reads_every_state_and_local_splits_a_dynamic_controller():
    measured = {"C": np.eye(3)[1:], "output_node": ["a", "b"], "Ak": -np.eye(2), "Bk": 1}
    problem = Problem(**PLANT, **measured, Ck=[[1, 0.4], [0.2, 1]], K=np.ones((2, 2)))
    with pytest.warns(InputWarning, match="each comes over an SDN link"):
        _, lqr, local = validate.compare(problem, with_="lqr,local").rows
    assert pytest.approx(h2_cost(MINE, K=LQR, tau_d=0.2).J) == lqr.J
    assert pytest.approx(h2_cost(problem, K=1, Ck=1).J) == local.J


def test_lqr_is_the_same_through_other_sensors():
    C = np.array([[1, 2, 0], [0, 3, 0], [0, 0, 5.0]])
    one, other = (validate.compare(p, with_="lqr").rows[1] for p in (MINE, MINE.replace(C=C)))
    assert pytest.approx(other.J) == one.J


def test_points_have_rows_and_an_unstable_one_makes_the_controller_unstable():
    wild = MINE.replace(points=[{"name": "wild", "B": -B}])
    result = validate.compare({"mine": wild})
    assert [(row.point, row.stable) for row in result.point_rows] == [("nominal", 1), ("wild", 0)]
    assert (result.rows[0].stable, np.isnan(result.rows[0].disk_margin)) == (False, True)


def test_other_costs_are_compared_with_a_note_and_no_winner():
    result = validate.compare(MINE, MINE.replace(R=2))
    assert [row.name for row in result.rows] == ["mine (1)", "mine (2)"]
    assert "defined differently" in result.cautions[0]
    assert "least J" not in result.summary
    same = MINE.replace(Cz=np.eye(5, 3), Dz=np.eye(5, 2, -3))
    assert not validate.compare(MINE, same).cautions


@pytest.mark.parametrize(
    ("problems", "rivals", "cause"),
    [
        ([MINE], "lqg", "did you mean 'lqr'"),
        ([MINE.replace(K=None)], (), "mine has no controller"),
        ([MINE.replace(K=None)], "local", "give its K"),
        ([], (), "at least one problem"),
    ],
)
def test_bad_input_gets_one_line(problems, rivals, cause):
    with pytest.raises(InputError, match=cause):
        validate.compare(problems, with_=rivals)


def test_the_command_compares(command, tmp_path, blank_figures):
    files = "a.toml", "b.toml"
    codesign.save(MINE.replace(name="first"), files[0])
    codesign.save(MINE.replace(name="second", tau_o=0.3), files[1])
    answer = command("compare", *files, "--with", "lqr", "--json", "--out", "o")
    assert [row["name"] for row in answer.json["rows"]] == ["first", "second", "lqr"]
    assert answer.json["rows"][1]["J"] == pytest.approx(h2_cost(codesign.load(files[1])).J)
    assert (tmp_path / "o/comparison.tex").read_text().count("\\\\") == 4


def test_the_command_converges_on_several_files(command, tmp_path, blank_figures):
    for name, tau in (("quick", 0.1), ("slow", 0.5)):
        codesign.save(Problem(A=-1, B=1, K=1, tau_d=tau, name=name), f"{name}.toml")
    flags = ("-N", "4,8", "--rtol", "1%", "--tolerance", "5%", "--json")
    answer = command("converge", "quick.toml", "slow.toml", *flags, "--out", "o")
    assert (answer.code, [case["name"] for case in answer.json["cases"]]) == (0, ["quick", "slow"])
    assert answer.json["cases"][1]["rows"] == command("converge", "slow.toml", *flags).json["rows"]
    assert (tmp_path / "o/errors.csv").read_text().count("\n") == 3
