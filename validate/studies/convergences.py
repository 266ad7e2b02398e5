"""`converge` on several problems."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import TYPE_CHECKING, Any, overload

from codesign.base import NOT_IN_JSON, Result, checked_progress
from codesign.errors import InputError
from codesign.files import PathLike
from codesign.model import Problem, System
from validate import convergence
from validate.convergence import Convergence
from validate.studies.sources import Source, is_source, named_problems, problem_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Convergences(Result):
    """`cases` holds the study of each problem, by its name. In JSON it is a list."""

    cases: Mapping[str, Convergence] = field(metadata=NOT_IN_JSON)
    summary: str
    complete: bool
    seed: int

    def to_dict(self) -> dict[str, Any]:
        cases = [{"name": name} | study.to_dict() for name, study in self.cases.items()]
        return {"cases": cases} | super().to_dict()

    def to_frame(self) -> "pd.DataFrame":
        """A row for each problem and N."""
        import pandas as pd

        frames = {name: study.to_frame() for name, study in self.cases.items()}
        return pd.concat(frames, names=["name"]).reset_index("name").reset_index(drop=True)

    def _draw(self) -> "Figure":
        from codesign.figures import errors_against_order

        return errors_against_order(self.to_frame(), next(iter(self.cases.values())).tolerance)


@overload
def converge(
    system: Problem | System | PathLike | None = None, /, **options: Any
) -> Convergence: ...
@overload
def converge(system: list[Source] | Mapping[Any, Source], /, **options: Any) -> Convergences: ...
@overload
def converge(first: Source, second: Source, /, *more: Source, **options: Any) -> Convergences: ...
@wraps(convergence.converge, assigned=("__doc__",))
def converge(*systems: Any, **options: Any) -> Convergence | Convergences:
    if len(systems) == 1 and is_source(systems[0]):
        return convergence.converge(problem_of(systems[0]), **options)
    listed = len(systems) == 1 and isinstance(systems[0], list | tuple | Mapping)
    if not listed and not (systems and all(map(is_source, systems))):
        return convergence.converge(*systems, **options)
    problems, cases = named_problems(systems), dict[str, Convergence]()
    tell = checked_progress(options.pop("progress", None))
    if isinstance(options.get("N"), Iterable) and not isinstance(options["N"], str):
        options["N"] = list(options["N"])  # an iterator would serve only the first
    for name, problem in problems.items():
        try:
            cases[name] = convergence.converge(problem, progress=_told_of(name, tell), **options)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except KeyboardInterrupt:
            if not cases:
                raise
            break
    sentences = [f"{name}: {study.summary}" for name, study in cases.items()]
    sentences += ["The study was interrupted."] * (len(cases) < len(problems))
    return Convergences(
        cases, " ".join(sentences), len(cases) == len(problems), options.get("seed", 0)
    )


converge.__doc__ = f"""{converge.__doc__}
    Several problems or files, or a list or a dictionary of them, give one `Convergences`.
    """


def _told_of(name: str, tell: Callable[[str], None]) -> Callable[[str], None]:
    return lambda state: tell(f"{name}: {state}")
