import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import codesign
import validate
from tests.oracles import mixed_problem

SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def stored(command, loop_file):
    assert command("check", "ci/baseline.json", "--update", loop_file()).code == 0
    return Path("ci/baseline.json")


def failures(answer):
    return {row["quantity"] for row in answer.json["rows"] if row["verdict"] == "fail"}


def test_quiet_after_a_move_and_with_another_seed(command, stored):
    assert list(json.loads(stored.read_text())["cases"]) == ["../loop.toml"]
    Path("moved").mkdir()
    for name in ("ci", "loop.toml"):
        shutil.move(name, "moved")
    answer = command("check", "moved/ci/baseline.json", "--seed", 7, "--json")
    assert (answer.code, answer.json["verdict"]) == (0, "pass")


def test_loud_for_two_percent_of_gain(command, stored, loop_file):
    loop_file(K=1.02 * mixed_problem().K)
    answer = command("check", stored, "--json", "--junit", "junit.xml")
    assert answer.code == 1
    assert failures(answer) >= {"J", "abscissa", "J_N10", "scale_high", "K_norm"}
    suite = ElementTree.parse("junit.xml").find("testsuite")
    assert int(suite.get("failures")) == len(failures(answer))
    with pytest.raises(AssertionError, match=r"obtained +expected +difference"):
        validate.assert_matches_baseline(stored)


def test_a_vanished_case_fails(command, stored):
    Path("loop.toml").unlink()
    answer = command("check", stored, "--json")
    assert (answer.code, failures(answer)) == (1, {"case"})


def test_a_case_that_was_never_stored_fails(command, stored, loop_file):
    assert failures(command("check", stored, loop_file("new.toml"), "--json")) == {"case"}


def test_a_missing_baseline_fails(command):
    answer = command("check", "nothing.json", "--json")
    assert (answer.code, failures(answer)) == (1, {"baseline"})


@pytest.mark.parametrize(
    "entry", ["gone", None, {"value": float("nan"), "tolerance": 1}, {"value": 1}]
)
def test_a_missing_or_nan_value_fails(command, stored, entry):
    document = json.loads(stored.read_text())
    document["cases"]["../loop.toml"]["J"] = entry
    if entry == "gone":
        del document["cases"]["../loop.toml"]["J"]
    stored.write_text(json.dumps(document))
    assert failures(command("check", stored, "--json")) == {"J"}


def test_a_loop_that_turned_unstable_loses_its_values(command, stored, loop_file):
    loop_file(tau_d=2.0, tau_o=3.0)
    assert failures(command("check", stored, "--json")) >= {"stable", "J", "J_simulated"}


def test_an_update_keeps_other_cases_and_a_failed_one_changes_nothing(command, stored, loop_file):
    before = stored.read_bytes()
    assert command("check", stored, "--update", loop_file("new.toml"), "absent.toml").code == 2
    assert stored.read_bytes() == before
    assert command("check", stored, "--update", loop_file("new.toml", K=None)).code == 0
    cases = json.loads(stored.read_text())["cases"]
    assert (list(cases), list(cases["../new.toml"])) == (
        ["../loop.toml", "../new.toml"],
        ["J_lqr", "J_designed"],
    )


@pytest.mark.parametrize("text", ["{", '{"format": 2, "kind": "baseline"}', '{"plant": {}}'])
def test_what_is_no_baseline_is_neither_used_nor_overwritten(command, loop_file, text):
    Path("other.json").write_text(text)
    assert command("check", "other.json").code == 2
    assert command("check", "other.json", "--update", loop_file()).code == 2
    assert Path("other.json").read_text() == text


def test_a_baseline_of_format_1_still_holds():
    validate.assert_matches_baseline(SAVED / "baseline_1.json")
    assert len(validate.check(SAVED / "baseline_1.json").rows) == 10


def test_a_result_of_format_1_still_opens(command):
    saved = validate.read_result(SAVED / "result_1.json")
    assert command("export", SAVED / "result_1.json", "best.toml").code == 0
    J = codesign.h2_cost(codesign.load("best.toml")).J
    assert pytest.approx(saved["front"][saved["best"]]["J"], rel=1e-8) == J
