"""The commands that end in a verdict."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import codesign
import validate
from codesign.errors import InputError
from validate.cli import options as flags
from validate.cli.parsing import number_list
from validate.cli.session import Exit, session
from validate.report import JunitCase, junit_xml


def _write_junit(path: Path | None, suite: str, cases: Iterable[JunitCase]) -> None:
    if path is not None:
        from codesign.files import write_atomically

        write_atomically(path, junit_xml(f"delay-codesign {suite}", cases))


def verify(
    file: flags.File,
    orders: flags.Orders = None,
    rtol: flags.StudyRtol = None,
    time_limit: flags.VerifyTime = None,
    cross_check: flags.CrossCheck = False,
    every_row: flags.EveryRow = False,
    plain_work: flags.PlainWork = 1.0,
    seed: flags.Seed = 0,
    junit: flags.Junit = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Run every check on a controller, and give a verdict.

    PASS means that the loop is stable, that simulation confirms its cost J, and that it meets the
    file's requirements. A CAUTION names a weakness that no requirement covers, and does not change
    the exit code.
    """
    with session(as_json, out, junit, named=[file]) as current:
        current.every_row = every_row
        result = validate.verify(
            codesign.load(file),
            N=number_list("-N", orders, int),
            rtol=rtol,
            seed=seed,
            time_limit=time_limit,
            cross_check=cross_check,
            plain_work=plain_work,
            progress=current.progress,
        )
        cases = (
            JunitCase(str(file), row.name, row.verdict, row.advice)
            for row in result.checks
            if row.binding
        )
        _write_junit(junit, "verify", cases)
        current.finish(result, Exit[result.verdict.name])


def check(
    baseline: Annotated[Path, Argument(help="The results are stored in this JSON file.")],
    files: Annotated[
        list[Path] | None,
        Argument(help="Work on these problem files. The default is every stored case."),
    ] = None,
    update: Annotated[
        bool, Option("--update", help="Store today's results instead of comparing.")
    ] = False,
    remove: Annotated[
        bool, Option("--remove", help="Remove the files' cases from the baseline.")
    ] = False,
    rename: Annotated[
        bool, Option("--rename", help="Give the first file's stored results to the second.")
    ] = False,
    every_row: flags.EveryRow = False,
    seed: flags.Seed = 0,
    junit: flags.Junit = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Compare results with a stored baseline, or store them."""
    with session(as_json, out, junit, named=[baseline, *(files or ())]) as current:
        files, current.every_row = files or [], every_row
        if update + remove + rename > 1:
            raise InputError("give only one of --update, --remove and --rename")
        if rename and len(files) != 2:
            raise InputError(f"--rename takes two paths, the old and the new, found {len(files)}")
        if rename:
            result = validate.rename_in_baseline(baseline, *files)
        elif remove:
            result = validate.remove_from_baseline(baseline, files)
        else:
            action = validate.update_baseline if update else validate.check
            result = action(baseline, files, seed=seed, progress=current.progress)
        cases = (JunitCase(row.case, row.quantity, row.verdict, row.detail) for row in result.rows)
        _write_junit(junit, "check", cases)
        current.finish(result, Exit[result.verdict.name])


def batch(
    files: Annotated[
        list[Path],
        Argument(help="Verify these problem files, or every design in a result.json."),
    ],
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    rtol: flags.StudyRtol = None,
    time_limit: flags.SimulationTime = flags.SIMULATION_SECONDS,
    seed: flags.Seed = 0,
    junit: flags.Junit = None,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Verify many controllers, into one table.

    With --out, each case gets a report, and the same command resumes an interrupted batch.
    """
    with session(as_json, out, junit, named=files) as current:
        if out is not None and (out / "result.json").resolve() in [
            file.resolve() for file in files
        ]:
            raise InputError(
                f"--out {out}: the batch would replace its own input; use a new folder"
            )
        result = validate.batch(
            files,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            rtol=rtol,
            seed=seed,
            time_limit=time_limit,
            progress=current.progress,
        )
        cases = (JunitCase("batch", row.case, row.verdict, row.summary) for row in result.rows)
        _write_junit(junit, "batch", cases)
        current.finish(result, Exit[result.verdict.name])
