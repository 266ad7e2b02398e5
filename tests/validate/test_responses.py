"""The scenarios' limits, as every verdict reads them."""

import math
from dataclasses import replace

import pandas as pd
import pytest
from scipy.optimize import brentq

import codesign
import simulate
import validate
from codesign import InputError, InputWarning, Problem
from codesign.cases import Basis, CaseTable
from validate import Verdict
from validate.checks import Simulation, limit_checks, requirement_checks
from validate.report.views import view_of


def unit_step(t):
    """y' = 1 - y(t - 1) from t = 1 on, by the method of steps."""
    return sum((-1) ** (j + 1) * (t - j) ** j / math.factorial(j) for j in range(1, int(t) + 1))


TRUTH = {
    "peak": 1.5,
    "peak_u": 1.0,
    "overshoot": 0.5,
    "settling_time": brentq(lambda t: unit_step(t) - 1.02, 12.5, 13.5),
}
LATE = Problem(A=0, B=1, K=1, tau_d=1.0)
PAIR = Problem(
    A=[[0.05, 0], [0, -1]], B=[[1, 1], [0, 1]], K=[[0, 0], [0.8, 0.5]], tau_d=0.1, tau_o=0.2
)
LOSSY = Problem(A=0, B=1, K=1, tau_d=0.4, period=0.25, lan_loss=0.1)


def stepped(problem=LATE, **keys):
    return problem.replace(scenarios=[{"name": "step", "reference": [1], **keys}])


def rows_of(problem, time_limit=60):
    table = CaseTable(problem, witness=Simulation(0.1, 0, time_limit))
    return {row.id: row for row in requirement_checks(table)}


@pytest.mark.parametrize("figure", TRUTH)
@pytest.mark.parametrize(
    ("factor", "verdict"),
    [(1.001, Verdict.PASS), (0.999, Verdict.FAIL), (1.0, Verdict.INCONCLUSIVE)],
)
def test_a_limit_from_both_sides_and_inside_its_error(figure, factor, verdict):
    row = rows_of(stepped(**{f"max_{figure}": factor * TRUTH[figure]}))[figure]
    assert row.verdict is verdict
    assert abs(row.value - TRUTH[figure]) <= row.uncertainty
    assert row.basis is Basis.EXACT


def test_a_figure_that_touches_its_limit_is_refined():
    rough = simulate.respond(stepped()).rows[0].settling_time_error
    for side, verdict in ((1, Verdict.PASS), (-1, Verdict.FAIL)):
        limit = TRUTH["settling_time"] + side * rough / 10
        assert rows_of(stepped(max_settling_time=limit))["settling_time"].verdict is verdict


@pytest.mark.parametrize("figure", TRUTH)
def test_a_response_that_has_not_settled_fails_any_limit(figure):
    row = rows_of(stepped(duration=3.5, **{f"max_{figure}": 0.9 if figure == "overshoot" else 99}))
    assert row[figure].verdict is Verdict.FAIL
    assert "longer duration" in row[figure].advice


def test_a_response_that_diverges_fails():
    rows = simulate.respond(stepped(LATE.replace(K=3), max_peak=1e6)).rows
    (check,) = limit_checks(rows)
    assert (check.verdict, check.value) == (Verdict.FAIL, math.inf)


def test_an_outage_that_is_fatal_fails_although_the_run_never_shows_it():
    scenario = {"x0": [0, 1], "watch": [[0, 1]], "outage": "sdn", "duration": 10, "max_peak": 2}
    problem = PAIR.replace(scenarios=[scenario])
    assert simulate.respond(problem).rows[0].status == "settled"
    row = rows_of(problem)["peak"]
    assert row.verdict is Verdict.FAIL
    assert "unstable without the SDN" in row.advice


def test_an_outage_of_an_unused_link_is_a_note_and_an_unread_reference_no_pass():
    local = PAIR.replace(K=[[1, 0], [0, 0]])
    with pytest.warns(InputWarning, match="changes nothing"):
        rows = rows_of(local.replace(scenarios=[{"x0": [1, 0], "outage": "sdn", "max_peak": 2}]))
    assert rows["peak"].verdict is Verdict.PASS
    row = rows_of(local.replace(scenarios=[{"reference": [0, 1], "max_peak": 2}]))["peak"]
    assert row.verdict is Verdict.INCONCLUSIVE
    assert "does not read" in row.advice


def test_each_scenario_keeps_its_own_limit_at_its_worst_point():
    small, large = {"name": "small", "reference": [1]}, {"name": "a: b", "reference": [10]}
    problem = LATE.replace(
        K=0.5,
        points=[{"name": "strong", "A": 0, "B": 2}],
        scenarios=[small | {"max_peak": 1.4}, large | {"max_peak": 16}, {"x0": [99]}],
    )
    rows = rows_of(problem)
    assert [rows[id].verdict for id in ("peak:small", "peak:a: b")] == ["fail", "pass"]
    assert [rows[id].value for id in ("peak:small", "peak:a: b")] == pytest.approx([1.5, 15])
    assert "'strong'" in rows["peak:small"].advice
    (row,) = validate.sweep(problem, {"gain": [1]}, measure="peak", jobs=1).rows
    assert [row[id] for id in ("peak", "peak:small", "peak:a: b")] == pytest.approx([99, 1.5, 15])


def test_over_random_packets_the_row_says_what_it_covers():
    problem = stepped(LOSSY, duration=15)
    worst = simulate.respond(problem, series=False).rows[0]
    limits = {"max_peak": 1.001 * worst.peak, "max_overshoot": 0.999 * worst.overshoot}
    rows = rows_of(stepped(LOSSY, duration=15, **limits))
    assert (rows["peak"].verdict, rows["overshoot"].verdict) == ("pass", "fail")
    assert all("98.5% of all runs with 95% confidence" in row.advice for row in rows.values())
    assert f"seed {worst.seeds['overshoot']}" in rows["overshoot"].advice
    assert rows["peak"].basis is Basis.SIMULATED
    cut = replace(worst, runs=20, scenario=stepped(LOSSY, **limits).scenarios[0])
    assert [check.verdict for check in limit_checks([cut])] == ["inconclusive", "fail"]


def test_no_time_is_no_verdict():
    assert rows_of(stepped(max_peak=2), time_limit=1e-9)["peak"].verdict is Verdict.INCONCLUSIVE


def test_verify_shows_the_limits_first_and_saves_the_series(tmp_path, blank_figures):
    result = validate.verify(stepped(max_overshoot=0.4, max_peak=2), rtol=1e-2, plain_work=0.05)
    assert result.verdict is Verdict.FAIL
    standing = view_of(result).standing().frame.set_index("margin")
    assert list(standing.verdict[["Overshoot", "Peak"]]) == ["fail", "pass"]
    assert standing.index[0] == "Overshoot"
    validate.write_report(result, tmp_path)
    series = pd.read_csv(tmp_path / "response_step.csv").query("t < 12")
    assert series.iloc[:, 1].to_numpy() == pytest.approx(series.t.map(unit_step), abs=1e-5)


def test_a_baseline_holds_the_figures_and_the_limits(tmp_path):
    file, store = tmp_path / "loop.toml", tmp_path / "baseline.json"
    codesign.save(stepped(max_overshoot=0.6), file)
    stored = {row.quantity: row.obtained for row in validate.update_baseline(store, [file]).rows}
    assert {name: stored[f"{name}:step"] for name in TRUTH} == pytest.approx(TRUTH, rel=1e-4)
    codesign.save(stepped(max_overshoot=0.4, band=0.05), file)
    off = {row.quantity for row in validate.check(store).rows if row.verdict is Verdict.FAIL}
    assert off == {"overshoot", "settling_time:step"}


def test_a_sweep_counts_the_limits():
    """The overshoot is k - 1/2 for a gain k of at least 1."""
    study = validate.sweep(stepped(max_overshoot=0.6), {"gain": [1, 1.2, 2]}, jobs=1)
    assert [row.meets for row in study.rows] == [True, False, False]
    assert [row.overshoot for row in study.rows[:2]] == pytest.approx([0.5, 0.7], rel=1e-4)
    assert [(edge.id, edge.holds_at) for edge in study.edges if edge.id != "stability"] == [
        ("overshoot", 1)
    ]
    with pytest.raises(InputError, match=r"add \[\[scenarios\]\]"):
        validate.sweep(LATE, {"gain": [1]}, measure="peak")


def test_a_scenario_may_have_any_name():
    name = r"error in $\x^$"
    scenarios = [{"name": name, "reference": [1.2345], "max_peak": 2}, {"x0": [1]}]
    study = validate.sweep(LATE.replace(scenarios=scenarios), {"gain": [1, 1.3]}, jobs=1)
    assert "1.85175" in validate.format_table(study, "markdown")
    study.plot().draw_without_rendering()


def test_a_comparison_runs_a_split_controller_without_its_links():
    scenario = {"name": "kick", "w": [1, 0], "until": 1}
    gains = {"K": [[1, 0.5], [0.5, 1]], "Ak": -1, "Bk": [[1, 1]], "Ck": [[0.2], [0.1]]}
    problem = PAIR.replace(**gains, scenarios=[scenario])
    whole, local = validate.compare({"own": problem}, with_="local", measure="peak").rows
    alone = simulate.respond(
        problem, scenarios=[scenario, {**scenario, "name": "out", "outage": "sdn"}]
    )
    assert [whole.peak, local.peak] == pytest.approx([row.peak for row in alone.rows])
    assert whole.peak != pytest.approx(local.peak, rel=1e-2)


def test_run_names_the_best_row_that_meets_the_limits(tmp_path, blank_figures):
    plant = {"A": [[-0.2, 1], [1, -0.4]], "B": 1, "tau_d": 0.05, "tau_o": 0.1, "delays": "fixed"}
    release = {"x0": [1, 1]}
    designed = codesign.design(**plant)
    peaks = [
        simulate.respond(designed.to_problem(row), scenarios=[release]).rows[0].peak_u
        for row in range(len(designed.front))
    ]
    limit = 0.999 * peaks[designed.best]
    meets = [row for row, peak in enumerate(peaks) if peak < limit]
    with pytest.warns(InputWarning, match="does not steer"):
        result = validate.run(**plant, scenarios=[release | {"max_peak_u": limit}], rtol=1e-2)
    assert result.verdict is Verdict.FAIL
    assert result.within_limits == min(meets, key=lambda row: designed.front[row].J)
    assert f"Row {result.within_limits} is the best that meets" in result.summary
    validate.write_report(result, tmp_path)
    assert rows_of(codesign.load(tmp_path / "within_limits.json"))["peak_u"].verdict == "pass"
