"""The commands that put many loops into one table."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import validate
from validate.cli import options as flags
from validate.cli import watchdog
from validate.cli.session import Exit, session

Measures = Annotated[
    list[str] | None,
    Option(
        "--measure",
        metavar="NAME",
        help="Add this criterion as a column, such as disk_margin, least_damping or hinf_norm. "
        "The flag may be repeated.",
    ),
]


def sweep(
    file: flags.File,
    over: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="Try these values of a key: a list such as 1%,5%, or a range first:step:last "
            "such as 20ms:10ms:100ms. The key gain is a factor on the controller. Repeat the "
            "flag for a map.",
        ),
    ] = None,
    measure: Measures = None,
    design: Annotated[bool, Option("--design", help="Design afresh at each point.")] = False,
    robust: flags.Robust = False,
    jobs: flags.Jobs = None,
    scheduler: flags.Scheduler = None,
    time_limit: Annotated[
        float, flags.duration("--time-limit", "Stop each design or simulation after this long.")
    ] = flags.SIMULATION_SECONDS,
    every_row: Annotated[bool, Option("--all", help="Print every row of a long table.")] = False,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Judge the loop at every combination of some keys' values.

    An unstable or invalid point is a row, so the exit code is 0. With --out, the same command
    resumes an interrupted sweep.
    """
    with session(as_json, out) as current:
        from codesign.files import split_pairs

        current.every_row = every_row
        result = validate.sweep(
            file,
            split_pairs("--over", over or ()),
            measure=measure or (),
            design=design,
            robust=robust,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            seed=seed,
            time_limit=time_limit,
            progress=current.progress,
        )
        current.finish(result, Exit.PASS if result.complete else Exit.INCONCLUSIVE)


def compare(
    files: Annotated[
        list[Path], Argument(help="Compare the controllers of these files.", metavar="FILE...")
    ],
    rivals: Annotated[
        list[str] | None,
        Option(
            "--with",
            metavar="NAME",
            help="Add a controller for the first file's plant: lqr, open-loop, local, or the "
            "design of direct, admm-sdp or constant-delay. The flag may be repeated.",
        ),
    ] = None,
    measure: Measures = None,
    robust: flags.Robust = False,
    time_limit: flags.DesignTime = None,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Set controllers side by side: cost, links, bill, margins and damping.

    An unstable loop is a row, so the exit code is 0.
    """
    with session(as_json, out) as current:
        watchdog.tell(watchdog.News.UNLIMITED)  # the limit is for each design, which stops itself
        result = validate.compare(
            files,
            with_=rivals or (),
            measure=measure or (),
            robust=robust,
            seed=seed,
            time_limit=time_limit,
            progress=current.progress,
        )
        current.finish(result, Exit.PASS if result.complete else Exit.INCONCLUSIVE)
