"""The problems of a study, each with a name of its own."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from codesign.errors import InputError
from codesign.files import PathLike
from codesign.model import Problem
from codesign.synthesis import DesignResult
from validate.saved import designs_in

Source = Problem | DesignResult | PathLike
Sources = Source | Iterable[Source] | Mapping[Any, Source]


def is_source(value: object) -> bool:
    return isinstance(value, Problem | DesignResult | str | os.PathLike)


def problem_of(source: Source) -> Problem:
    """Of a front, it is the best design."""
    if not is_source(source):
        raise InputError(
            f"expected a problem, a path or a design result, found {type(source).__name__}"
        )
    if isinstance(source, Problem):
        return source
    if isinstance(source, DesignResult):
        return source.to_problem()
    return min(designs_in(source), key=lambda design: design.rank).problem


def named_problems(sources: Iterable[Sources], taken: Iterable[str] = ()) -> dict[str, Problem]:
    """By a dictionary's keys, or by their own names. Namesakes add their path or their place."""
    pairs: list[tuple[Any, Any]] = []
    for group in sources:
        if isinstance(group, Mapping):
            pairs += group.items()
        else:
            several: Any = (
                group if isinstance(group, Iterable) and not is_source(group) else [group]
            )
            pairs += [(None, source) for source in several]
    if not pairs:
        raise InputError("a study needs at least one problem")
    problems = [problem_of(source) for _, source in pairs]
    names = [
        problem.name if key is None else str(key)
        for (key, _), problem in zip(pairs, problems, strict=True)
    ]
    counts, named = Counter([*names, *taken]), dict[str, Problem]()
    for place, (name, (_, source), problem) in enumerate(zip(names, pairs, problems, strict=True)):
        if counts[name] > 1:
            path = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
            name += f" ({path if path and f'{name} ({path})' not in named else place + 1})"
        named[name] = problem
    return named
