from pathlib import Path
from xml.etree import ElementTree

import pytest

import codesign
import validate
from codesign.examples import swing_grid
from tests.oracles import scalar_problem
from validate.workers import WorkerError


def cases(count):
    return [scalar_problem(h=0.2 + 0.2 * index, name=f"case {index}") for index in range(count)]


def test_one_bad_case_is_a_row_and_the_workers_make_no_difference(command, loop_file):
    Path("bad.toml").write_text("[plant")
    files = [
        loop_file(),
        "bad.toml",
        loop_file("no_gain.toml", K=None),
        loop_file("b.toml", budget=9),
    ]
    serial, parallel = (command("batch", *files, "--json", "--jobs", jobs) for jobs in (1, 2))
    assert (serial.code, serial.json) == (1, parallel.json)
    rows = serial.json["rows"]
    assert [(row["verdict"], row["error"]) for row in rows] == [
        ("pass", False),
        ("fail", True),
        ("fail", True),
        ("fail", False),
    ]
    assert "K is missing" in rows[2]["summary"]


def test_a_dictionary_names_its_cases_and_a_file_shows_its_own_name(command, blank_figures):
    codesign.save(scalar_problem(name="north rig", max_J=1e-3), file := Path("a.toml"))
    result = validate.batch({"slow": scalar_problem(), 7: file, "gone": "gone.toml"}, jobs=1)
    assert [(row.case, row.name, row.verdict) for row in result.rows] == [
        ("slow", "slow", "pass"),
        ("7", "north rig", "fail"),
        ("gone", "", "fail"),
    ]
    page, printed = validate.write_report(result, "o").read_text(), command("batch", file).out
    for text in (page, printed):
        assert all(words in text for words in ("north rig", "delay margin", "disk margin"))
        assert "scale_high" not in text
    assert f">{result.rows[0].summary}" in page
    assert "scale_high" in Path("o/batch.csv").read_text()


def test_a_whole_front_from_its_saved_result(command):
    codesign.save(swing_grid(2), "grid.toml")
    front = command("design", "grid.toml", "--out", "designed", "--json").json["front"]
    answer = command("batch", "designed/result.json", "--json", "--jobs", 1, "--rtol", 1e-3)
    assert (answer.code, answer.json["verdict"]) == (0, "pass")
    assert [row["J"] for row in answer.json["rows"]] == pytest.approx([row["J"] for row in front])


def test_an_interrupted_batch_resumes_and_redoes_what_changed(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    first = validate.batch(cases(2), jobs=1, out=tmp_path, progress=interrupt)
    assert [row.verdict for row in first.rows] == ["pass", "inconclusive"]
    assert "interrupted" in first.summary
    second = validate.batch(cases(2), jobs=1, out=tmp_path)
    assert (second.verdict, second.resumed) == ("pass", 1)
    assert repr(second.rows[0]) == repr(first.rows[0])
    third = validate.batch([cases(2)[1], cases(1)[0].replace(K=-1)], jobs=1, out=tmp_path)
    assert (third.resumed, third.rows[1].verdict) == (1, "fail")
    index = validate.write_report(third, tmp_path).read_text()
    assert all(f'href="{row.report}"' in index for row in third.rows)
    assert all((tmp_path / row.report).is_file() for row in third.rows)


@pytest.mark.parametrize("fault", [WorkerError("The cluster is gone."), MemoryError()])
def test_a_fault_of_the_machines_is_inconclusive_said_once_and_resumed(
    command, loop_file, monkeypatch, fault
):
    def first_only(work, tasks, **_):
        for place, (key, task) in enumerate(tasks.items()):
            yield key, fault if place else work(task)

    files = [loop_file(f"{h}.toml", tau_o=h, budget=None) for h in (0.2, 0.21, 0.22)]
    words = ("batch", *files, "--jobs", 1, "--rtol", 1e-3, "--out", "o", "--junit", "j.xml")
    with monkeypatch.context() as patch:
        patch.setattr("validate.batches.outcomes", first_only)
        answer = command(*words)
    assert answer.code == 3
    assert "1 pass, 2 inconclusive" in answer.out
    errors = [error.text for error in ElementTree.parse("j.xml").iter("error")]
    assert len(errors) == 2
    if isinstance(fault, WorkerError):
        assert (errors[0], answer.out.count(str(fault))) == (str(fault), 1)
        assert command(*words, "--json").json["resumed"] == 1
