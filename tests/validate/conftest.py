import json
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

import codesign
from tests.oracles import mixed_problem
from validate.cli.app import app


class Answer(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Run the command in an empty folder. An uncaught exception fails the test."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        return Answer(result.exit_code, result.stdout, result.stderr)

    return call


@pytest.fixture
def loop_file(tmp_path):
    """Write a priced loop whose bill is 1900, with any fields changed."""

    def write(name="loop.toml", **fields):
        given = {"lan_price": 5, "sdn_price": 4, "budget": 2000, **fields}
        codesign.save(mixed_problem(**given), tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of what goes where. Drawing is most of a report's time."""
    monkeypatch.setattr(
        "validate.report.page.render", lambda _, *forms: [form.encode() for form in forms]
    )
