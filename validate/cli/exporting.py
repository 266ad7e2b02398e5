"""The commands that turn a saved result into something for another program."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import codesign
import validate
from codesign.errors import InputError
from validate.cli.options import choice
from validate.cli.session import reader_may_leave, session
from validate.cli.targets import require_not_input
from validate.report import printable


def export(
    file: Annotated[Path, Argument(help="Read this problem file, saved design or result.json.")],
    target: Annotated[Path, Argument(help="Write this .mat, .npz, .json, .toml or .c file.")],
    row: Annotated[
        int | None,
        Option(help="Take this row of a result's front, from 0. The default is the best."),
    ] = None,
) -> None:
    """Save a design for MATLAB or NumPy, as a problem file, or as C."""
    with session() as current:
        from validate.saved import designs_in, is_result

        designs = designs_in(file)
        if row is not None and not 0 <= row < len(designs):
            raise InputError(f"--row must be from 0 to {len(designs) - 1}, found {row}")
        require_not_input(target, current.inputs)
        if is_result(target):
            raise InputError(f"{target}: this is a saved result; choose another name")
        chosen = min(designs, key=lambda design: design.rank) if row is None else designs[row]
        replaces = target.exists()
        codesign.save(chosen.problem, target)
        if replaces:
            print(printable(f"Replaced the earlier {target}."), file=sys.stderr)
        if target.suffix.lower() == ".c":
            from codesign.files import describe_c

            with reader_may_leave():
                print(printable(describe_c(chosen.problem, target)))


def table(
    file: Annotated[Path, Argument(help="Read this table from --out, such as out/front.csv.")],
    style: Annotated[
        str, Option(metavar="NAME", help="Print it as latex, markdown or csv.")
    ] = "latex",
    columns: Annotated[
        str | None, Option(metavar="A,B,C", help="Keep these columns, by their names in the CSV.")
    ] = None,
    digits: Annotated[
        int | None, Option(help="Give each number this many significant digits.")
    ] = None,
    caption: Annotated[
        str | None, Option(help="Add this caption. Maths goes between $ signs.")
    ] = None,
    label: Annotated[str | None, Option(help="Add this label, for \\ref.")] = None,
) -> None:
    """Print a saved table for a paper.

    LaTeX is made to fit an IEEE column or page. With a caption or a label it is a whole float.
    """
    with session():
        text = validate.format_table(
            file, choice(style), columns=columns, digits=digits, caption=caption, label=label
        )
        with reader_may_leave():
            print(text, end="")
