"""`sweep`: one loop at every combination of some keys' values."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from codesign.base import DEFAULT_TIME_LIMIT, checked_progress, number, whole_number
from codesign.errors import InputError
from codesign.files import PathLike, proper_key
from codesign.model import GAIN, KEYS, Problem, System, as_problem, varied
from codesign.synthesis import DesignResult
from validate.studies.grid import checked_grid
from validate.studies.points import SweepPlan
from validate.studies.rows import checked_measures, require_scenarios
from validate.studies.running import Journal, SweepRun
from validate.studies.sources import is_source, problem_of
from validate.studies.sweep_result import SweepStudy


def sweep(
    system: Problem | System | DesignResult | PathLike | Callable[..., Problem] | None = None,
    /,
    over: Mapping[str, Any] | None = None,
    *,
    measure: str | Iterable[str] = (),
    design: bool = False,
    robust: bool = False,
    draws: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    seed: int | Iterable[int] = 0,
    time_limit: float = DEFAULT_TIME_LIMIT,
    progress: Callable[[str], None] | None = None,
    **fields: Any,
) -> SweepStudy:
    """Judge the loop at each combination of the values in `over`, as in {"tau_o": [0.1, 0.2]}.

    The values may be text, as in "20ms:10ms:100ms". The key `gain` is a factor on the controller.
    `measure` names criteria to add as columns. With `design` each point gets a design of its own,
    which may be `robust`. An unstable or invalid point is a row, and the rest go on.

    A function that returns a problem may stand for it, and gets the keys that are its parameters.
    With `draws`, it is called with that many values of its parameter `seed`, from `seed` up.

    `jobs`, `scheduler` and `out` are as for `batch`: a later call with the same `out` skips the
    points that are done. `time_limit` is for each design or simulation. Ctrl-C gives the table so
    far. Raises InputError if no point is valid.
    """
    if not isinstance(over, Mapping | None):
        raise InputError(
            f"over must map each key to its values, found {type(over).__name__}; pass matrices "
            "by keyword, as in sweep(A=A, B=B, ..., over={'tau_o': [0.1, 0.2]})"
        )
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, found {type(out).__name__}")
    if robust and not design:
        raise InputError("robust says how to design, so it needs design too")
    swept, function = dict(over or {}), _function(system)
    if isinstance(seed, Iterable):
        swept["seed"], seed = seed, 0
    seed = whole_number("seed", seed)
    if draws is not None:
        swept["seed"] = range(seed, seed + whole_number("draws", draws, least=1))
    free = _parameters(function, [*swept, *fields]) if function else ()
    if "seed" in swept and "seed" not in free:
        raise InputError("random draws need a function that takes a seed and returns a problem")
    swept |= {key: fields.pop(key) for key in list(fields) if _is_axis(key, fields[key], free)}
    grid = checked_grid(_properly_named(swept, free), free)
    source = function or _problem(system, fields, needs_gain=not design and "K" not in grid)
    limit = number("time_limit", time_limit, strict=True)
    fixed = _properly_named(fields, free) if function else {}
    measures = checked_measures(measure)
    if isinstance(source, Problem) and "scenarios" not in grid:
        require_scenarios(measures, [source])
    plan = SweepPlan(source, free, fixed, measures, design, robust, seed, limit, out is not None)
    return SweepRun(plan, grid, jobs, scheduler, Journal(out), checked_progress(progress)).result()


def _function(system: object) -> Callable[..., Problem] | None:
    """A python-control system can be called too."""
    return system if callable(system) and not hasattr(system, "dt") else None


def _parameters(function: Callable[..., Problem], keys: Sequence[str]) -> tuple[str, ...]:
    parameters = inspect.signature(function).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return tuple(key for key in keys if key in parameters or (takes_any and key != GAIN))


def _is_axis(key: str, value: object, free: Sequence[str]) -> bool:
    """Several values for a keyword that takes one."""
    single = key in free or key not in KEYS or KEYS[key].kind in ("number", "count")
    return single and isinstance(value, Iterable) and not (key in free and isinstance(value, str))


def _properly_named(values: Mapping[str, Any], free: Sequence[str]) -> dict[str, Any]:
    named = {key if key in free else proper_key(str(key)): each for key, each in values.items()}
    if len(named) < len(values):
        raise InputError(f"one key is given twice among {', '.join(values)}")
    return named


def _problem(system: Any, fields: Any, *, needs_gain: bool) -> Problem:
    if is_source(system):
        problem = varied(problem_of(system), fields)
    else:
        problem = as_problem(system, fields)
    problem = problem if problem.J is None else problem.replace(J=None)  # no row checks it
    if needs_gain and problem.K is None:
        raise InputError("K is missing: give a gain in [controller], or sweep with --design")
    return problem
