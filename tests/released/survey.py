"""What a program or a user can see of the product, found by using it.

Each release is recorded by its own code, in a folder named after its commit, and the records are
never refreshed from later code. With that release first on PYTHONPATH and this checkout second:

    python -P -m tests.released.survey COMMIT
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import typer
from typer.testing import CliRunner

import codesign
import simulate
import validate
from tests.released.loops import LOOPS
from validate.cli.app import app

HERE = Path(__file__).parent
BUILDERS = ("random_plant", "mass_chain", "vehicle_platoon", "swing_grid")
# Those that the manual lists or the first release had. The others are for the packages alone.
OF_A_PROBLEM = {"J", "K", "bill", "fields", "ideal", "name", "network", "notes", "packets", "plant"}
OF_A_PROBLEM |= {"close", "loop", "points", "replace", "requirements", "tau_d", "tau_o"}
SUFFIXES = ("json", "toml", "npz", "mat")

COMMANDS = (
    "run loop.toml --rtol 1e-3",
    "design loop.toml",
    "budget loop.toml --budgets 400,500 --target-J 3",
    "evaluate loop.toml",
    "margins loop.toml",
    "simulate loop.toml",
    "simulate loop.toml --impulse",
    "converge loop.toml -N 4,8,16 --rtol 1e-3",
    "verify loop.toml --rtol 1e-3",
    "check baseline.json --update loop.toml",
    "batch loop.toml --rtol 1e-3",
    "margins measured.toml",
    "evaluate sampled.toml",
    "margins sampled.toml",
    "stress sampled.toml --jobs 1",
    "simulate sampled.toml",
    "verify sampled.toml --rtol 1e-2",
    "check baseline.json --update sampled.toml",
    "batch sampled.toml --rtol 1e-2",
)

CALLS = {
    "Problem": lambda problem: problem,
    "h2_cost": codesign.h2_cost,
    "h2_gradient": codesign.h2_gradient,
    "rightmost_roots": codesign.rightmost_roots,
    "margins": codesign.margins,
    "design": codesign.design,
    "budget_study": lambda problem: codesign.budget_study(problem, budgets=[500]),
    "estimate_h2": simulate.estimate_h2,
    "impulse_energy": simulate.impulse_energy,
    "sample_path": simulate.sample_path,
    "converge": lambda problem: validate.converge(problem, rtol=1e-3),
    "run": lambda problem: validate.run(problem, rtol=1e-3),
    "verify": lambda problem: validate.verify(problem, rtol=1e-3),
    "check": lambda _: validate.check(HERE / "96cedf5" / "baseline.json"),
    "batch": lambda problem: validate.batch(problem, rtol=1e-3),
    "stress of measured": lambda problem: validate.stress(problem, jobs=1),
    "h2_cost of sampled": codesign.h2_cost,
    "margins of sampled": codesign.margins,
    "estimate_h2 of sampled": simulate.estimate_h2,
    "verify of sampled": lambda problem: validate.verify(problem, rtol=1e-2),
}


def result_of(call):
    return CALLS[call](codesign.Problem(**LOOPS[call.partition(" of ")[2] or "loop"]))


def public(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    """The names that may be given by place, those by keyword, and those that must be given."""
    found = inspect.signature(function).parameters.values()
    named = [p for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "by place": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "by keyword": [p.name for p in named if p.kind != p.POSITIONAL_ONLY],
        "required": [p.name for p in named if p.default is p.empty],
    }


def attributes(result):
    """Those of a result and of its rows, and the columns of its table."""
    names = {name for name in dir(result) if not name.startswith("_")}
    for name in list(names):
        rows = vars(result).get(name)
        if isinstance(rows, tuple) and rows and dataclasses.is_dataclass(rows[0]):
            names |= {f"{name}.{field.name}" for field in dataclasses.fields(rows[0])}
    if "to_frame" in names:
        names |= {f"column {column}" for column in result.to_frame()}
    if isinstance(result, codesign.Problem):
        return sorted(names & OF_A_PROBLEM)
    return sorted(name for name in names if "._" not in name)


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("-"))
        for name, command in commands.items()
    }


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {
        path for key, item in items for path in {prefix + key, *key_paths(item, f"{prefix}{key}.")}
    }


def invoke(line):
    with mock.patch("sys.argv", ["delay-codesign", *line.split()]):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def output(line):
    """Run a command in the current folder, which must be empty."""
    for name, keys in LOOPS.items():
        if f"{name}.toml" in line:
            codesign.save(codesign.Problem(**keys), f"{name}.toml")
    done = invoke(f"{line} --json --out out")
    printed, saved = json.loads(done.stdout), validate.read_result("out/result.json")
    return {
        "exit code": done.exit_code,
        "verdict": printed.get("verdict"),
        "keys": sorted(key_paths(printed)),
        "further saved keys": sorted(key_paths(saved) - key_paths(printed)),
        "files": sorted(path.name for path in Path("out").iterdir()),
    }


def keep_files(line, saved):
    """Copy what the command has just saved in the current folder."""
    command, file = line.split()[:2]
    if command in ("run", "verify", "batch", "stress"):
        shutil.rmtree(saved / command, ignore_errors=True)  # the last of each is kept
        shutil.copytree("out", saved / command, ignore=_all_but_results)
    if command == "run":
        for suffix in SUFFIXES:
            invoke(f"export out/design.json {saved}/design.{suffix}")
    if command == "check":
        validate.update_baseline(saved / file, [shutil.copy(line.split()[-1], saved)])


def record(saved):
    saved.mkdir()
    outputs = {}
    for line in COMMANDS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            outputs[line] = output(line)
            keep_files(line, saved)
    for name in LOOPS.keys() - {"loop"}:
        for suffix in SUFFIXES:
            codesign.save(codesign.Problem(**LOOPS[name]), saved / f"{name}.{suffix}")
    validate.update_baseline(saved / "baseline.json", [saved / "measured.toml"])
    names = [f"{m.__name__}.{name}" for m in (codesign, simulate, validate) for name in m.__all__]
    names += [f"codesign.examples.{name}" for name in BUILDERS]
    surface = {
        "names": {name: description(public(name)) for name in names},
        "results": {call: attributes(result_of(call)) for call in CALLS},
        "flags": flags(),
        "outputs": outputs,
    }
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items())
        + "\n}"
        for part, entries in surface.items()
    )
    (saved / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _all_but_results(_, names):
    return [
        name for name in names if name == "design.json" or not name.endswith((".json", "cases"))
    ]


def description(thing):
    if inspect.isfunction(thing):
        return parameters(thing)
    return {
        "bases": [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"],
        "members": {name: str(value) for name, value in getattr(thing, "__members__", {}).items()},
    }


if __name__ == "__main__":
    record(HERE / sys.argv[1])
