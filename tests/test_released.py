"""Programs written for a release keep working, and all that one saved still opens."""

import inspect
import json
import shutil
from functools import cache
from pathlib import Path

import pytest

import codesign
import simulate
import validate
from codesign.base import to_json
from tests.released import survey

FIRST, SECOND = RELEASES = ("96cedf5", "103675d")
DESIGNS = [f"{FIRST}/design"]
DESIGNS += [f"{SECOND}/{name}" for name in ("design", "measured", "sampled", "replayed")]
SECTIONS = ("plant", "measurements", "network", "controller", "requirements", "packets")

# Both releases ask for much the same, so each is worked out once.
output_of = cache(survey.output)
attributes_of = cache(lambda call: survey.attributes(survey.result_of(call)))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def document(name):
    return json.loads((survey.HERE / name).read_text(encoding="utf-8"))


def each_recorded(part):
    cases = [
        pytest.param(name, then, id=f"{release} {name}")
        for release in RELEASES
        for name, then in document(f"{release}/surface.json")[part].items()
    ]
    return pytest.mark.parametrize(("name", "then"), sorted(cases, key=lambda case: case.values[0]))


def lost(then, now):
    return sorted(set(then) - set(now))


def assert_holds(problem, saved):
    """Every value of a saved problem, to the last bit."""
    assert problem.name == saved["name"]
    stated = {key: value for part in SECTIONS for key, value in saved.get(part, {}).items()}
    now = to_json(problem.fields())
    assert {key: now[key] for key in stated} == stated
    assert now.get("points") == saved.get("points")


def test_the_version_has_one_source():
    assert codesign.__version__ == simulate.__version__ == validate.__version__
    assert survey.invoke("--version").stdout == f"delay-codesign {codesign.__version__}\n"
    problem = codesign.Problem(A=-1, B=1, K=1, tau_d=0.1)
    validate.write_report(codesign.h2_cost(problem), "out", problem=problem)
    versions = validate.read_result("out/result.json")["provenance"]["versions"]
    assert versions["delay-codesign"] == codesign.__version__ != "0.1.0"


@each_recorded("names")
def test_a_public_name_is_used_as_it_was(name, then):
    thing = survey.public(name)
    if "bases" in then:
        now = survey.description(thing)
        assert not lost(then["bases"], now["bases"])
        assert not lost(then["members"].items(), now["members"].items())
        return
    now, signature = survey.parameters(thing), inspect.signature(thing)
    signature.bind_partial(**dict.fromkeys(then["by keyword"]))
    assert now["by place"][: len(then["by place"])] == then["by place"]
    assert not lost(now["required"], then["required"])


@each_recorded("results")
def test_a_result_keeps_its_attributes_and_columns(name, then):
    assert not lost(then, attributes_of(name))


@each_recorded("flags")
def test_a_command_keeps_its_flags(name, then):
    assert not lost(then, survey.flags()[name])


@each_recorded("outputs")
def test_a_command_keeps_its_verdict_keys_and_files(name, then):
    now = output_of(name)
    assert (now["exit code"], now["verdict"]) == (then["exit code"], then["verdict"])
    assert not lost(then["keys"], now["keys"])
    assert not lost(then["further saved keys"], now["further saved keys"] + now["keys"])
    assert not lost(then["files"], now["files"])


@pytest.mark.parametrize("suffix", ["json", "toml"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_saved_design_opens_whole_and_is_saved_again_in_its_format(design, suffix):
    problem = codesign.load(survey.HERE / f"{design}.{suffix}")
    assert_holds(problem, document(f"{design}.json"))
    codesign.save(problem, "again.json")
    assert json.loads(Path("again.json").read_text("utf-8")) == document(f"{design}.json")


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_problem_file_can_refer_to_an_exported_design(design, suffix):
    saved, referring = document(f"{design}.json"), document(f"{design}.json")
    file = Path(shutil.copy(survey.HERE / f"{design}.{suffix}", ".")).name
    tables = [(referring.get(part, {}), "") for part in ("plant", "measurements", "controller")]
    tables += [(x, f"points{{{n}}}.") for n, x in enumerate(referring.get("points", ()), 1)]
    for table, prefix in tables:
        for key in table.keys() - {"name", "filters"}:
            table[key] = f"{file}:{prefix}{key}"
    Path("p.json").write_text(json.dumps(referring))
    assert_holds(codesign.load("p.json"), saved)


@pytest.mark.parametrize(
    "name",
    sorted(str(path.relative_to(survey.HERE)) for path in survey.HERE.glob("*/*/result.json")),
)
def test_a_saved_result_opens_whole(name):
    now = validate.read_result(survey.HERE / name)
    assert {key: now[key] for key in document(name)} == document(name)


@pytest.mark.parametrize("release", RELEASES)
def test_a_saved_result_gives_its_design_back_and_every_row_verifies_as_it_did(release):
    run, verified = f"{release}/run/result.json", f"{release}/verify/result.json"
    shutil.copy(survey.HERE / run, "result.json")
    assert survey.invoke("export result.json best.toml").exit_code == 0
    assert_holds(codesign.load("best.toml"), document(f"{release}/design.json"))
    again = validate.batch(["result.json", survey.HERE / verified], jobs=1, rtol=1e-2)
    costs = [row["J"] for row in (*document(run)["front"], document(verified))]
    assert [row.verdict for row in again.rows] == ["pass", "pass", "fail", "pass"]  # on max_J
    assert [row.J for row in again.rows] == pytest.approx(costs, rel=1e-7)


@pytest.mark.parametrize("release", RELEASES)
def test_a_saved_baseline_holds_in_every_value(release):
    result = validate.check(survey.HERE / release / "baseline.json")
    assert result.verdict == "pass", result.summary
    cases = document(f"{release}/baseline.json")["cases"]
    assert len(result.rows) == sum(map(len, cases.values()))
    # Format 2 stored the ideal loop's margins under the plain names.
    stored = [(case, name.replace("_ideal", "")) for case in cases for name in cases[case]]
    checked = [(row.case, row.quantity.replace("_ideal", "")) for row in result.rows]
    assert sorted(checked) == sorted(stored)


@pytest.mark.parametrize(
    ("release", "file", "rtol"), [(FIRST, "loop.toml", 1e-3), (SECOND, "sampled.toml", 1e-2)]
)
def test_a_saved_batch_is_taken_up_with_the_same_verdict(release, file, rtol):
    [row] = document(f"{release}/batch/result.json")["rows"]
    shutil.copytree(survey.HERE / release / "batch", "out")
    page = Path("out", row["report"])
    page.write_text("The page, which is too large to keep here.")
    now = validate.batch(survey.HERE / release / file, rtol=rtol, out="out").to_dict()
    [again] = now["rows"]
    assert (now["resumed"], again["verdict"]) == (0, row["verdict"])  # by another version
    assert abs(again["J"] - row["J"]) <= row["J_error"] + again["J_error"]
    assert page.exists()
