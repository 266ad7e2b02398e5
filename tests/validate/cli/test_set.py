"""--set, the schema and completion."""

import json
import tomllib
from pathlib import Path

import pytest
import typer

import codesign
from codesign.files import starter_for_example
from validate.cli.app import app

pytestmark = pytest.mark.usefixtures("blank_figures")


def test_every_command_that_reads_a_problem_takes_it():
    commands = typer.main.get_command(app).commands
    without = {
        name for name, each in commands.items() if "set" not in [p.name for p in each.params]
    }
    assert without == {"init", "schema", "table"}


def test_keys_are_replaced_as_in_a_file(command, loop_file):
    file = loop_file(J=1.0)
    sets = ("Tau-O=150ms", "plant.R=2", "rate=50 Hz", "sdn_loss=5%", "gain=0.5", "budget=none")
    answer = command("evaluate", file, "--json", "--out", "o", *(f"--set={x}" for x in sets))
    problem = codesign.load(file)
    by_hand = problem.replace(tau_o=0.15, R=2, period=0.02, sdn_loss=0.05, K=problem.K / 2)
    assert answer.json["J"] == codesign.h2_cost(by_hand).J
    assert "claimed J was for the loop before" in answer.err
    saved = json.loads(Path("o/result.json").read_text())
    assert saved["provenance"]["set"]["tau_o"] == "150ms"
    assert "J" not in saved["problem"]["controller"]
    assert "budget" not in saved["problem"]["network"]
    assert command("export", "o/result.json", "d.toml", "--set", "survive=sdn").code == 0
    assert codesign.load("d.toml").survive == ("sdn",)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("evaluate {} --set tau0=1", "did you mean 'tau_o'"),
        ("batch {} --set sdn_los=1", "did you mean 'sdn_loss'"),
        ("evaluate {} --set tau_o", "takes KEY=VALUE"),
        ("evaluate {} --set tau_o=2km", "--set: tau_o: '2km' has an unknown unit"),
        ("evaluate {} --set tau_o=1 --set tau-o=2", "tau_o is given twice"),
        ("evaluate {} --set K=[1,2]", "--set: K must be"),
        ("check b.json {} --update --set tau_o=1", "leave out --set"),
    ],
)
def test_a_bad_setting_gets_one_line(words, cause, command, loop_file):
    answer = command(*words.format(loop_file().name).split())
    assert (answer.code, answer.err.count("\n")) == (2, 1)
    assert cause in answer.err


def test_the_schema_takes_the_examples_and_refuses_slips(command):
    jsonschema = pytest.importorskip("jsonschema")
    schema = command("schema").json
    jsonschema.Draft7Validator.check_schema(schema)
    valid = jsonschema.Draft7Validator(schema).is_valid
    for name in codesign.examples.EXAMPLES:
        assert valid(document := tomllib.loads(starter_for_example(name)))
    for slip in ({"min_dampng": 0.1}, {"min_damping": 5}, {"survive": ["lan"]}, {"K": 1}):
        assert not valid(document | {"requirements": slip})


def test_a_shell_completes_a_key(command, monkeypatch):
    monkeypatch.setenv("_ROOT_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "root evaluate p.toml --set tau_")
    monkeypatch.setenv("COMP_CWORD", "4")
    assert command().out.split() == ["tau_d=", "tau_o=", "tau_c="]
