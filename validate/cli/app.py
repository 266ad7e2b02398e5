"""The command's entry point. Nothing numerical is imported until a command runs."""

import io
import os
import sys
from typing import Annotated, Any

import typer

from codesign import __version__
from codesign.errors import InputError
from validate.cli import analysing, designing, exporting, responding, studying, verifying
from validate.cli.command import Command
from validate.cli.session import Exit, reader_may_leave

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"delay-codesign {__version__}", flush=True)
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
    responding.respond,
    analysing.converge,
    studying.sweep,
    studying.compare,
    verifying.verify,
    verifying.check,
    verifying.batch,
    exporting.export,
    exporting.table,
):
    app.command(cls=Command)(_command)


class _Remarks(io.FileIO):
    """Standard error as a file or a pipe. A note that cannot be written changes no exit code."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError:
            return len(data)


def _secure_streams() -> None:
    """A closed stream's number would go to the next file that is opened, so it is taken here."""
    if sys.stdout is None:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 1)  # writing fails, as it should
        sys.stdout = os.fdopen(1, "w", closefd=False)
    if sys.stderr is None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    if sys.stderr is sys.__stderr__ and not os.isatty(2):
        sys.stderr = io.TextIOWrapper(
            io.BufferedWriter(_Remarks(2, "w", closefd=False)),
            getattr(sys.stderr, "encoding", None),
            errors="backslashreplace",
            line_buffering=True,
        )


def main() -> None:
    _secure_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file is UTF-8 wherever it is sent; the rest makes do with the terminal's script.
        encoding = "utf-8" if sys.argv[1:2] in (["init"], ["table"]) else None
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with reader_may_leave():  # for the help and the version; a command sees to its own output
            app(prog_name="delay-codesign", obj=main)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Exit.BAD_INPUT)
