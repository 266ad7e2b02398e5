"""The command that runs scenarios, from a file or from flags."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import codesign
import simulate
from codesign.errors import InputError
from validate.cli import options as flags
from validate.cli.parsing import number_list
from validate.cli.session import Exit, session

if TYPE_CHECKING:
    from codesign.model import Problem

_CAUSES = {"reference": "step", "w": "disturbance", "x0": "release"}


def _values(flag: str, about: str) -> Any:
    return Option(flag, metavar="VALUES", help=about)


def _limit(flag: str, about: str) -> Any:
    return Option(flag, metavar="X", help=about)


def respond(
    file: flags.File,
    scenario: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Run only this one of the file's. The flag may be repeated."),
    ] = None,
    reference: Annotated[
        str | None,
        _values(
            "--reference",
            "Step the reference: a number for each measurement, as in 1,0, or NAME=1 for some.",
        ),
    ] = None,
    w: Annotated[
        str | None, _values("--w", "Apply a disturbance, with a number for each column of Bw.")
    ] = None,
    until: Annotated[
        float | None, flags.duration("--until", "End the disturbance then, which makes a pulse.")
    ] = None,
    x0: Annotated[
        str | None,
        _values("--x0", "Start from this state: a number for each, or NAME=0.1 for some."),
    ] = None,
    outage: Annotated[
        str | None, Option(metavar="FROM,TO", help="Take this link out, or with sdn all SDN links.")
    ] = None,
    watch: Annotated[
        str | None, Option(metavar="NAMES", help="Judge only these measurements or states.")
    ] = None,
    duration: Annotated[
        float | None,
        flags.duration("--duration", "Follow it this long. The default is until it has settled."),
    ] = None,
    band: Annotated[
        float | None, flags.share("--band", "Take this band of settling. The default is 2%.")
    ] = None,
    max_peak: Annotated[float | None, _limit("--max-peak", "Limit the watched signals.")] = None,
    max_peak_u: Annotated[
        float | None, _limit("--max-peak-u", "Limit the inputs that are asked for.")
    ] = None,
    max_overshoot: Annotated[
        float | None, flags.share("--max-overshoot", "Limit the overshoot, as in 20%.")
    ] = None,
    max_settling_time: Annotated[
        float | None, flags.duration("--max-settling-time", "Limit the settling time.")
    ] = None,
    rtol: Annotated[
        float | None,
        flags.share("--rtol", "Find each figure to this relative error. The default is 1e-4."),
    ] = None,
    runs: Annotated[
        int | None, Option(help="Take the worst of this many runs over random packets (200).")
    ] = None,
    time_limit: Annotated[
        float, flags.duration("--time-limit", "Stop after this long, and keep what was found.")
    ] = flags.SIMULATION_SECONDS,
    seed: flags.Seed = 0,
    out: flags.Out = None,
    as_json: flags.Json = False,
) -> None:
    """Show the response to a step, a pulse or a release.

    It runs the file's [[scenarios]] at each operating point. --reference, --w and --x0 state a
    scenario in their place, and the other flags change each one that is run. The exit code is 1
    if a limit is broken.
    """
    with session(as_json, out) as current:
        from validate.checks import RUNS
        from validate.responding import JudgedResponses

        problem = codesign.load(file)
        given = {
            "reference": _by_name("--reference", reference, problem.names.measurements),
            "w": number_list("--w", w, float),
            "x0": _by_name("--x0", x0, problem.names.states),
            "until": until,
            "outage": None if outage is None else _link(outage, problem),
            "watch": None if watch is None else _rows(watch, problem),
            "duration": duration,
            "band": band,
            "max_peak": max_peak,
            "max_peak_u": max_peak_u,
            "max_overshoot": max_overshoot,
            "max_settling_time": max_settling_time,
        }
        given = {key: value for key, value in given.items() if value is not None}
        responses = simulate.respond(
            problem,
            scenarios=_scenarios(problem, scenario or (), given),
            rtol=1e-4 if rtol is None else rtol,
            seed=seed,
            runs=RUNS if runs is None else runs,
            time_limit=time_limit,
            progress=current.progress,
        )
        result = JudgedResponses.of(responses, runs or RUNS)
        current.finish(result, Exit[result.verdict.name] if result.verdict else Exit.PASS)


def _scenarios(
    problem: "Problem", names: Sequence[str], given: dict[str, Any]
) -> list[dict[str, Any]]:
    """A named scenario takes every flag as a change."""
    own = {each.name: each.fields() for each in problem.scenarios}
    if names:
        return [own[_known("--scenario", name, list(own))] | given for name in dict.fromkeys(names)]
    causes = _CAUSES | {"w": "pulse"} if "until" in given else _CAUSES
    if name := " and ".join(word for key, word in causes.items() if key in given):
        return [{"name": name, **given}]
    if not own:
        raise InputError(
            "there is no scenario: give --reference, --w or --x0, or add [[scenarios]] to the file"
        )
    return [each | given for each in own.values()]


def _known(flag: str, name: str, names: Sequence[str]) -> str:
    from codesign.files import suggestion

    if name.strip() not in names:
        listed = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
        hint = suggestion(name, names) or (f"; there are {listed}" if names else "")
        raise InputError(f"{flag}: nothing has the name {name.strip()!r}{hint}")
    return name.strip()


def _by_name(flag: str, text: str | None, names: Sequence[str]) -> list[float] | None:
    """Numbers in their order, or NAME=VALUE for those that are not 0."""
    if text is None or "=" not in text:
        return number_list(flag, text, float)
    values: dict[str, float] = {}
    for pair in text.split(","):
        name, _, value = pair.rpartition("=")
        try:
            number = float(value) if name else None
        except ValueError:
            number = None
        if number is None or name.strip() in values:
            raise InputError(f"{flag} takes NAME=NUMBER, with each name once; found {pair!r}")
        values[_known(flag, name, names)] = number
    return [values.get(name, 0.0) for name in names]


def _rows(text: str, problem: "Problem") -> list[Any]:
    import numpy as np

    states = np.eye(problem.plant.n)
    rows = dict(zip(problem.names.states, states, strict=True))
    rows |= zip(problem.names.measurements, states if problem.C is None else problem.C, strict=True)
    return [rows[_known("--watch", name, list(rows))] for name in text.split(",")]


def _link(text: str, problem: "Problem") -> list[Any]:
    """A node's label may be a number."""
    labels = {str(label): label for label in problem.network.nodes}
    return [labels.get(end.strip(), end.strip()) for end in text.split(",")]
