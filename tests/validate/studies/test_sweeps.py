"""Sweeps, held to single evaluations, to closed forms, and to the edges that `margins` gives."""

import json
import math

import numpy as np
import pytest
from scipy.stats import binomtest

import codesign
import validate
from codesign import InputError, Problem
from tests.oracles import mixed_problem

# x' = -x(t - tau) + w is stable below tau = pi / 2, with E[x^2] = cos(tau) / (2 - 2 sin(tau)).
INTEGRATOR = Problem(A=0, B=1, K=1, R=0, tau_d=0.1)


def variance(tau, gain=1.0):
    turn = gain * tau
    return math.cos(turn) / (2 - 2 * math.sin(turn)) / gain if turn < math.pi / 2 else math.inf


def integrator(seed, delay=1.0):
    return INTEGRATOR.replace(
        K=np.random.default_rng(seed).uniform(0.5, 2), tau_d=delay, tau_o=delay
    )


def test_a_map_is_the_closed_form_whatever_was_claimed():
    result = validate.sweep(INTEGRATOR.replace(J=9), {"tau_d": "0:0.4:2", "gain": [2, 0.5]})
    expected = [variance(tau / 10, gain) for tau in range(0, 21, 4) for gain in (2, 0.5)]
    assert [row.J for row in result.rows] == pytest.approx(expected, rel=1e-7)
    assert [row.stable for row in result.rows] == [math.inf > J for J in expected]
    assert all(row.meets == row.stable for row in result.rows)


@pytest.mark.parametrize("packets", [{}, {"period": 0.05, "sdn_loss": 0.1}])
def test_rows_are_single_evaluations_and_edges_those_of_the_margins(packets):
    problem = mixed_problem(**packets)
    margins = codesign.margins(problem)
    gains = margins.gain_high * np.array([1.001, 0.999, 0.7])
    result = validate.sweep(problem, gain=[1, *gains], measure="min_disk_margin, least_damping")
    for row in result.rows:
        assert pytest.approx(codesign.h2_cost(problem, K=row.gain * problem.K).J, rel=1e-6) == row.J
    assert result.rows[0].disk_margin == pytest.approx(margins.disk_margin)
    assert result.rows[0].least_damping == pytest.approx(margins.least_damping)
    assert math.isnan(result.rows[1].disk_margin)
    assert [(e.id, e.holds_at, e.fails_at) for e in result.edges] == [("stability", *gains[1::-1])]


def test_a_requirement_has_its_edge_and_is_judged_at_every_point():
    problem = INTEGRATOR.replace(max_J=variance(0.9, 1.5), points=[{"name": "hot", "B": 1.5}])
    result = validate.sweep(problem, {"tau_d": "0.8,1,1.2"})
    assert [(row.stable, row.meets) for row in result.rows] == [(1, 1), (1, 0), (0, 0)]
    assert result.rows[1].J_worst == pytest.approx(variance(1, 1.5))
    assert "hot" in result.rows[2].note
    assert [(e.id, e.fails_at) for e in result.edges] == [("stability", 1.2), ("J", 1)]


def test_the_drawn_edge_is_the_true_one():
    result = validate.sweep(INTEGRATOR, {"tau_d": "1:0.2:2", "gain": "0.8:0.2:1.6"})
    tau, gain = result.plot().axes[0].collections[-1].get_paths()[0].vertices.T
    assert tau == pytest.approx(math.pi / 2 / gain, abs=0.2 / 10)  # a tenth of a step


def test_a_matrix_takes_multiples_of_the_identity():
    frame = validate.sweep(INTEGRATOR, {"K": [1, 2]}).to_frame()
    assert frame.K.tolist() == [1, 2]
    assert frame.J.tolist() == pytest.approx([variance(0.1), variance(0.1, 2)])


def test_an_invalid_point_is_a_row():
    result = validate.sweep(mixed_problem(), tau_o=[0.0, 0.2])
    assert [row.stable for row in result.rows] == [None, True]
    assert "must not exceed tau_o" in result.rows[0].note
    assert result.complete


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("tau_d", "0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("tau_d", "[30 ms : -10 ms : 5 ms, 1, 1]", [0.03, 0.02, 0.01, 1]),
        ("tau_d", "10:10:30ms", [0.01, 0.02, 0.03]),
        ("tau_d", "0.01,20ms", [0.01, 0.02]),
        ("min_damping", "0,5%", [0, 0.05]),
        ("R", "1:3", [1, 2, 3]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*every value was taken")
def test_values_are_read_as_in_a_file(key, text, values):
    assert [row[key] for row in validate.sweep(INTEGRATOR, {key: text}).rows] == values


@pytest.mark.parametrize(
    ("over", "options", "cause"),
    [
        ({"tau_0": "1,2"}, {}, "did you mean 'tau_o'"),
        ({"tau_d": "2:1:1"}, {}, "is empty"),
        ({"tau_d": "0:0:1"}, {}, "is empty"),
        ({"tau_d": []}, {}, "no values"),
        ({"tau_d": "0:1e-300:1"}, {}, "at most 1,000,000"),
        ({"tau_d": range(1001), "gain": range(1000)}, {}, "1,001,000 points"),
        ({"tau_d": "1,nan"}, {}, "finite number"),
        ({"survive": "1"}, {}, "cannot be swept"),
        ({"sdn_loss": "0,0.1"}, {}, "no point is valid: sdn_loss needs the period"),
        ({"gain": "1"}, {"measure": "disc_margin"}, "did you mean 'disk_margin'"),
        ({"gain": "1"}, {"draws": 3}, "need a function"),
        ({"J": "1,2"}, {}, "a column of the results"),
        ({}, {}, "say what to sweep over"),
    ],
)
def test_bad_input_gets_one_line(over, options, cause):
    with pytest.raises(InputError, match=cause):
        validate.sweep(INTEGRATOR, over, **options)


def test_draws_give_a_share_with_its_interval_and_the_worst(tmp_path, blank_figures):
    result = validate.sweep(integrator, {"delay": [0.5, 1.0]}, draws=20)
    gains = [integrator(seed).K.item() for seed in range(20)]
    for share, delay in zip(result.shares, (0.5, 1.0), strict=True):
        test = binomtest(sum(gain * delay < math.pi / 2 for gain in gains), 20)
        assert (share.share, share.low, share.high) == pytest.approx(
            (test.statistic, *test.proportion_ci())
        )
    validate.write_report(result, tmp_path)
    worst = codesign.load(tmp_path / "worst.json")
    assert (worst.K, worst.tau_d) == (max(gains), 1.0)


def test_a_draw_that_fails_to_build_widens_the_interval():
    result = validate.sweep(lambda seed: integrator(seed, 0.1 / seed), draws=10)
    assert "ZeroDivisionError" in result.rows[0].note
    assert (result.shares[0].share, result.shares[0].high) == (0.9, 1.0)


def test_ctrl_c_keeps_the_rows_and_only_unchanged_points_are_resumed(tmp_path):
    def interrupt(line):
        if line.startswith("2 of"):
            raise KeyboardInterrupt

    over = {"tau_d": [0.2, 2.0, 0.4]}
    first = validate.sweep(INTEGRATOR, over, out=tmp_path, progress=interrupt)
    assert (first.complete, [row.stable for row in first.rows]) == (False, [True, False, None])
    with (tmp_path / "cases/sweep.jsonl").open("a") as journal:
        journal.write('\n["cut short", {"sta')
    second = validate.sweep(INTEGRATOR, over, out=tmp_path)
    assert second.resumed == 2
    assert second.to_dict()["rows"] == validate.sweep(INTEGRATOR, over).to_dict()["rows"]
    assert validate.sweep(INTEGRATOR, over, out=tmp_path, Q=2).resumed == 0
    assert validate.sweep(INTEGRATOR, over, out=tmp_path, measure="gain_high").resumed == 0


def test_workers_give_the_same_rows():
    def loop(seed):
        return Problem(A=0, B=1, K=1 + seed / 4, tau_d=1)

    here, there = (validate.sweep(loop, draws=5, jobs=jobs) for jobs in (1, 2))
    assert here.to_dict() == there.to_dict()


def test_each_point_gets_its_own_design():
    problem = Problem(A=1, B=1, tau_d=0.1, delays="fixed")
    result = validate.sweep(problem, {"tau_d": [0.1, 0.4]}, design=True, jobs=1)
    for row in result.rows:
        alone = codesign.design(problem, tau_d=row.tau_d, tau_o=row.tau_d)
        assert pytest.approx(alone.front[alone.best].J) == row.J
        assert row.tau_d_found == row.tau_d


def test_saturation_is_simulated_and_a_stand_in_is_named():
    problem = Problem(A=-1, B=1, K=2, R=0.01, tau_d=0.05, period=0.1)
    result = validate.sweep(problem, {"u_max": [0.01, 100]}, measure="gain_high")
    assert pytest.approx(0.5, rel=0.05) == result.rows[0].J  # as with no control
    assert pytest.approx(codesign.h2_cost(problem).J, rel=0.05) == result.rows[1].J
    assert "leaves out u_max" in result.cautions[0]


@pytest.mark.parametrize(
    "over",
    [
        {"delay": [2], "gain": [3]},
        {"delay": [0.1, 1, 50], "seed": [0, 1]},
        {"seed": [0, 1]},
        {"on_loss": "hold,zero", "period": [0.1, 0.2], "gain": [1, 9]},
    ],
)
def test_every_shape_of_sweep_has_a_figure(over):
    result = validate.sweep(lambda seed=0, delay=1.0: integrator(seed, delay), over)
    figure = result.plot()
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlabel()


def test_the_command(command, loop_file, tmp_path, blank_figures):
    words = ("sweep", loop_file(), "--over", "tau_o=100ms,2", "--over", "gain=1:2", "--set", "R=2")
    answer = command(*words, "--measure", "disk_margin", "--json", "--out", "o")
    first = answer.json["rows"][0]
    assert (answer.code, first["tau_o"], first["gain"], first["stable"]) == (0, 0.1, 1, True)
    assert first["J"] == pytest.approx(codesign.h2_cost(mixed_problem(), tau_o=0.1, R=2).J)
    assert json.loads((tmp_path / "o/result.json").read_text())["provenance"]["set"] == {"R": "2"}
    for name in ("report.html", "sweep.csv", "sweep.md", "sweep.tex", "sweep_disk_margin.pdf"):
        assert (tmp_path / "o" / name).is_file()
    assert "4 were kept" in command(*words, "--measure", "disk_margin", "--out", "o").out
