"""The commands that make designs and problem files."""

import json
from typing import Annotated

from typer import Argument, Option

import codesign
import validate
from codesign.errors import InputError
from validate.cli import options as flags
from validate.cli import watchdog
from validate.cli.command import example_names
from validate.cli.parsing import number_list, settings
from validate.cli.session import Exit, reader_may_leave, session

_EXIT_OF_STATUS = {"complete": Exit.PASS, "no_design": Exit.FAIL}


def run(
    file: flags.File,
    method: flags.Methods = None,
    max_links: flags.MaxLinks = None,
    robust: flags.Robust = False,
    option: flags.Settings = None,
    solver: flags.Solver = None,
    time_limit: flags.DesignTime = None,
    orders: flags.Orders = None,
    rtol: flags.StudyRtol = None,
    cross_check: flags.CrossCheck = False,
    every_row: flags.EveryRow = False,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Design a controller, and verify it.

    This is `design`, followed by `verify` on the design with the least cost J.
    """
    with session(as_json, out, design=True) as current:
        from validate.pipeline import VERIFYING

        def progress(state: object) -> None:
            if state == VERIFYING:
                watchdog.tell(watchdog.News.UNLIMITED)
            current.progress(state)

        current.every_row = every_row
        current.problem = codesign.load(file)
        result = validate.run(
            current.problem,
            method=flags.choice(method or "direct"),
            max_links=max_links,
            robust=robust,
            time_limit=time_limit,
            options=settings(option, solver),
            N=number_list("-N", orders, int),
            rtol=rtol,
            seed=seed,
            cross_check=cross_check,
            progress=progress,
        )
        current.finish(result, Exit[result.verdict.name])


def design(
    file: flags.File,
    method: flags.Methods = None,
    max_links: flags.MaxLinks = None,
    robust: flags.Robust = False,
    option: flags.Settings = None,
    solver: flags.Solver = None,
    time_limit: flags.DesignTime = None,
    every_row: flags.EveryRow = False,
    seed: Annotated[int, Option(hidden=True)] = 0,  # no method is random, but scripts pass it
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Design sparse gains and their delays within the budget.

    It prints the front, which is the best design found for each number of links between nodes.
    --out also saves the best of all as design.json. Ctrl-C keeps the front found so far.
    """
    with session(as_json, out, design=True) as current:
        current.every_row = every_row
        current.problem = codesign.load(file)
        result = codesign.design(
            current.problem,
            method=flags.choice(method or "direct"),
            max_links=max_links,
            robust=robust,
            time_limit=time_limit,
            options=settings(option, solver),
            progress=current.progress,
        )
        current.finish(result, _EXIT_OF_STATUS.get(result.status, Exit.INCONCLUSIVE))


def budget(
    file: flags.File,
    target_J: Annotated[
        float | None, Option("--target-J", help="Find the least budget that meets this J.")
    ] = None,
    budgets: Annotated[
        str | None,
        Option(
            metavar="A,B,C", help="Try these budgets. The default is 1/4 to 4 times the file's."
        ),
    ] = None,
    robust: flags.Robust = False,
    time_limit: flags.DesignTime = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Show J against the budget, or the least budget for a J."""
    with session(as_json, out, design=target_J is not None) as current:
        current.problem = codesign.load(file)
        result = codesign.budget_study(
            current.problem,
            budgets=number_list("--budgets", budgets, float),
            target_J=target_J,
            robust=robust,
            time_limit=time_limit,
            progress=current.progress,
        )
        current.finish(result, _EXIT_OF_STATUS.get(result.status, Exit.INCONCLUSIVE))


def init(
    model: Annotated[
        str | None,
        Argument(help="Take the plant from this file, such as model.mat or model.mat:sys."),
    ] = None,
    example: Annotated[
        str | None, Option(metavar="NAME", help="Print this example: {examples}.")
    ] = None,
) -> None:
    """Print a commented problem file for a model or an example.

    Save it with `> problem.toml`, and replace each value that is marked PLACEHOLDER.
    """
    with session(), reader_may_leave():
        from codesign.files import starter_for_example, starter_for_model

        if model is not None and example is None:
            print(starter_for_model(model), end="")
        elif example is not None and model is None:
            print(starter_for_example(example), end="")
        else:
            raise InputError(f"give either a model file, or --example with {example_names()}")


def schema() -> None:
    """Print a JSON Schema of the problem file, for an editor.

    Save it as schema.json, and begin a TOML file with the line `#:schema schema.json`.
    """
    with session(), reader_may_leave():
        from codesign.files import problem_schema

        print(json.dumps(problem_schema(), indent=2))
