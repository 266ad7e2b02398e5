"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from validate.cli.parsing import quantity


def share(flag: str, about: str) -> Any:
    """A flag that takes 0.01 or 1%."""
    return Option(flag, metavar="X", parser=lambda text: quantity(text, time=False), help=about)


def choice(word: object) -> Any:
    """A word for an argument of a Literal type. The library checks it, and words the error."""
    return word


def duration(flag: str, about: str) -> Any:
    """A flag that takes 0.005 or 5ms."""
    return Option(
        flag, metavar="SECONDS", parser=lambda text: quantity(text, time=True), help=about
    )


File = Annotated[
    Path, Argument(help="Read this problem file (TOML or JSON) or saved design.", metavar="FILE")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="Write report.html, tables, figures and result.json here."),
]
Seed = Annotated[int, Option(help="Start the random numbers from this seed.")]
PlainWork = Annotated[
    float,
    Option(
        metavar="FACTOR",
        help="Give the plain average this many times its usual work, which is up to about 10 s. "
        "4 halves its width.",
    ),
]
Junit = Annotated[
    Path | None, Option(metavar="FILE", help="Also write the verdicts here, as JUnit XML for CI.")
]
Methods = Annotated[
    list[str] | None,
    Option(
        "--method",
        metavar="NAME",
        help="Design by direct (the default), admm-sdp or constant-delay. Repeat the flag to "
        "compare several.",
    ),
]
MaxLinks = Annotated[
    int | None,
    Option(metavar="COUNT", help="Keep the designs with at most this many links between nodes."),
]
Robust = Annotated[
    bool,
    Option(
        "--robust",
        help="Also require a disk margin of 0.5, and stability with any one link between nodes "
        "(an SDN link) out and with all of them out.",
    ),
]
Settings = Annotated[
    list[str] | None,
    Option(
        "--option",
        metavar="NAME=VALUE",
        help="Change a setting of admm-sdp or constant-delay. The flag may be repeated.",
    ),
]
Solver = Annotated[
    str | None, Option(metavar="NAME", help="Give admm-sdp this cvxpy solver in place of SCS.")
]
VerifyTime = Annotated[
    float | None,
    duration(
        "--time-limit",
        "Allow each simulation this long. The default is 120 s, and more for hundreds of nodes.",
    ),
]
DesignTime = Annotated[
    float | None,
    duration("--time-limit", "Stop designing after this long, and keep what was found."),
]
SimulationTime = Annotated[float, duration("--time-limit", "Stop each simulation after this long.")]
AnalysisTime = Annotated[
    float | None, duration("--time-limit", "Give up after this long, with exit code 3.")
]
EveryRow = Annotated[bool, Option("--all", help="Print every row, and not only the main ones.")]
Orders = Annotated[
    str | None,
    Option(
        "-N",
        metavar="4,8,16",
        help="Work out J_N with these numbers of Chebyshev points. The range 5:5:40 stands for "
        "5, 10, ..., 40.",
    ),
]
StudyRtol = Annotated[
    float | None,
    share(
        "--rtol",
        "Simulate until the 95% interval is within this share of J, such as 0.001 or 0.1%. "
        "The default is 1e-4 for up to 30 states, and 1e-3 beyond.",
    ),
]
CrossCheck = Annotated[
    bool,
    Option("--cross-check", help="Also check J by the impulse energy and the slow ddeint engine."),
]

SIMULATION_SECONDS = 120.0  # simulate's own default, which is too slow to import for --help
Jobs = Annotated[
    int | None, Option(help="Use this many local processes. The default is one for each core.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address instead.")
]
