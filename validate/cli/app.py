"""The command's entry point. Nothing numerical is imported until a command runs."""

import io
import sys
from typing import Annotated

import typer

from codesign import __version__
from validate.cli import analysing, designing, exporting, verifying
from validate.cli.command import Command

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"delay-codesign {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Design, simulate and verify sparse feedback over a network with delays.

    \b
    To begin:
      delay-codesign init --example grid > grid.toml
      delay-codesign run grid.toml --out results

    `delay-codesign COMMAND --help` explains each command. The exit code is 0 if the work is done or
    has passed, 1 if it failed, 2 for bad input, and 3 if the result is inconclusive.
    """


for _command in (
    designing.init,
    designing.schema,
    designing.run,
    designing.design,
    designing.budget,
    analysing.evaluate,
    analysing.margins,
    analysing.stress,
    analysing.simulate,
    analysing.converge,
    verifying.verify,
    verifying.check,
    verifying.batch,
    exporting.export,
    exporting.table,
):
    app.command(cls=Command)(_command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file is UTF-8 wherever it is sent; the rest makes do with the terminal's script.
        encoding = "utf-8" if sys.argv[1:2] in (["init"], ["table"]) else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    app(prog_name="delay-codesign", obj=main)
