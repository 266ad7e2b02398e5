"""The description of a result, with defaults that show any result as a table and a figure."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, get_args

import pandas as pd

from codesign.base import Result
from codesign.errors import InputError
from codesign.model import Problem
from validate.report.sections import Plot, Section, Table, inputs_section, loop_facts
from validate.verdict import Verdict

R = TypeVar("R", bound=Result)

_VIEWS: dict[type, type["View[Any]"]] = {}


class Marked(NamedTuple):
    """A line that opens with a verdict, or with the word "caution"."""

    mark: str
    text: str


Line = pd.DataFrame | Marked | str


class View(Generic[R]):
    """How a result of the type R is shown. It does no numerics: `validate.evidence` has those.

    A view needs only a `title`, a `call` and a `name`, and overrides what else it wants.
    """

    title: ClassVar[str] = ""  # of the page
    call: ClassVar[str] = ""  # the function that gives the result
    name: ClassVar[str] = "table"  # the stem of the files of its own table and figure
    heading: ClassVar[str] = ""  # over those two, if not the title
    caption: ClassVar[str] = ""  # of the figure, which is left out without one
    paper: ClassVar[Mapping[str, Sequence[str]]] = {}  # the columns that LaTeX keeps, by table
    also_as: ClassVar[Sequence[str]] = ()  # further names of report.html

    def __init_subclass__(cls) -> None:
        for base in vars(cls).get("__orig_bases__", ()):
            _VIEWS.update({kind: cls for kind in get_args(base) if isinstance(kind, type)})

    def __init__(self, result: R, problem: Problem | None = None, every_row: bool = False) -> None:
        """`problem` is for a result that does not hold its own."""
        self.result, self.every_row = result, every_row
        self.problem: Problem | None = getattr(result, "problem", None) or problem
        self.verdict: Verdict | None = getattr(result, "verdict", None)
        self.cautions: Sequence[str] = getattr(result, "cautions", ())

    @property
    def subject(self) -> Problem:
        """The problem, for a page that cannot do without it."""
        if self.problem is None:
            raise InputError("a report of this result needs its problem too: pass problem=...")
        return self.problem

    @property
    def seed(self) -> int | None:
        return getattr(self.result, "seed", None)

    @property
    def summary(self) -> str:
        return self.result.summary

    def frame(self) -> pd.DataFrame:
        """The result's own table, whole."""
        return self.result.to_frame()

    def columns(self) -> Sequence[str] | None:
        """Those of it that people read, or None for all."""
        return None

    def table(self) -> Table:
        return Table(self.name, self.heading or self.title, self.frame(), self.columns())

    def remarks(self) -> Iterable[str]:
        """Sentences that follow the summary."""
        return ()

    def lines(self) -> Iterable[Line]:
        """What the terminal prints."""
        yield self.table().shown
        yield from self.conclusion()

    def conclusion(self) -> Iterable[Line]:
        yield self.summary if self.verdict is None else Marked(self.verdict, self.summary)
        yield from self.remarks()
        yield from (Marked("caution", text) for text in self.cautions)

    def answers(self) -> Mapping[str, str]:
        """To the questions that the page's first screen asks."""
        return {}

    def standing(self) -> Table | None:
        """The evidence for those answers."""
        return None

    def facts(self) -> Mapping[str, object]:
        """The figures at the top of the page."""
        return {} if self.problem is None or self.problem.K is None else loop_facts(self.problem)

    def section(self) -> Section:
        """The result's own figure and table."""
        plots = [Plot(self.name, self.caption, self.result.plot)] if self.caption else []
        return Section(self.heading or self.title, list(self.remarks()), plots, [self.table()])

    def sections(self) -> Iterable[Section]:
        """The body of the page. Each figure and table in it also gets its files."""
        yield self.section()
        if self.problem is not None:
            yield inputs_section(self.problem)

    def designs(self) -> Mapping[str, Problem]:
        """The problems to save beside the report, by the names of their files."""
        return {}


def view_of(result: R, problem: Problem | None = None, every_row: bool = False) -> View[R]:
    kind = next((_VIEWS[kind] for kind in type(result).__mro__ if kind in _VIEWS), View)
    return kind(result, problem, every_row)


def paper_columns(table: str | None) -> Sequence[str] | None:
    """By a table's name, which is all that is known of one that was saved."""
    every = (entry for view in _VIEWS.values() for entry in view.paper.items())
    return next((columns for name, columns in every if name == table), None)
