"""Spread the points of a sweep over the workers, and keep each record as it comes."""

import itertools
import json
import math
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from codesign.base import cached_property
from codesign.cases import STABILITY
from codesign.errors import InputError
from codesign.files import PathLike, naming
from codesign.model import Problem
from validate.studies.grid import rising
from validate.studies.points import Parcel, PointRecord, SweepPlan, Values, decay_rates, do_points
from validate.studies.rows import NOT_DONE, StudyRow, blank_row, cause_of
from validate.studies.sweep_result import SweepStudy
from validate.workers import outcomes

T = TypeVar("T")

# All chosen, so that a parcel of points takes a fraction of a second.
_MOST_IN_PARCEL, _LEAST_PARCELS = 25, 16
_SMALL_PLANT = 40  # states
_WORTH_WORKERS = 200  # quick points; a worker takes a second to start


@dataclass
class SweepRun:
    """The work of one sweep. `worst` holds the rank and the problem of the worst draw so far."""

    plan: SweepPlan
    grid: dict[str, tuple[Any, ...]]
    jobs: int | None
    scheduler: str | None
    journal: "Journal"
    tell: Callable[[str], None]
    records: dict[int, PointRecord] = field(default_factory=dict)
    causes: dict[str, None] = field(default_factory=dict)
    worst: tuple[tuple[tuple[float, ...], int], Problem] | None = None
    resumed: int = 0

    @cached_property
    def points(self) -> list[Values]:
        combinations = itertools.product(*self.grid.values())
        return [dict(zip(self.grid, each, strict=True)) for each in combinations]

    def result(self) -> SweepStudy:
        records, count = self.records, len(self.points)
        with suppress(KeyboardInterrupt):
            self._judge()
            if len(records) == count and sum(len(each) > 1 for each in self.grid.values()) > 1:
                self._place_the_edge()
        if len(records) == count and all(record.invalid for record in records.values()):
            raise InputError(f"no point is valid: {records[0].row['note']}")
        causes = list(self.causes or ["The sweep was interrupted."]) if len(records) < count else []
        causes += ["The same command resumes it."] * (self.plan.resumes and bool(causes))
        every = [records.get(i) or PointRecord(blank_row(NOT_DONE), {}, {}) for i in range(count)]
        worst = None if self.worst is None else (-self.worst[0][1], self.worst[1])
        return SweepStudy.of(self.plan, self.grid, self.points, every, worst, causes, self.resumed)

    def _judge(self) -> None:
        earlier = {place: self.journal.earlier(at) for place, at in enumerate(self.points)}
        with closing(self._spread(do_points, earlier)) as finished:
            for places, (new, worst, problem) in finished:
                for place, record in zip(places, new, strict=True):
                    if (old := earlier[place]) is not None and old.inputs == record.inputs:
                        self.resumed += 1
                    else:
                        self.journal.keep(self.points[place], record)
                    self.records[place] = record
                # Among equals the first is the worst, in whatever order the parcels come.
                rank = (new[worst].badness, -places[worst])
                if problem is not None and (self.worst is None or rank > self.worst[0]):
                    self.worst = rank, problem
                self.tell(f"{len(self.records):,} of {len(self.points):,} points done")

    def _place_the_edge(self) -> None:
        """A map's edge of stability needs the rate of decay, but only at the points beside it."""
        slack = [self.records[i].slack.get(STABILITY.id, math.nan) for i in range(len(self.points))]
        cells = np.reshape(slack, [len(values) for values in self.grid.values()])
        beside = np.zeros(cells.shape, dtype=bool)
        for axis, values in enumerate(self.grid.values()):
            signs, marks = np.moveaxis(np.sign(cells), axis, 0), np.moveaxis(beside, axis, 0)
            for pair in itertools.pairwise(rising(values)):
                marks[list(pair)] |= signs[pair[0]] * signs[pair[1]] < 0
        wanted = {
            place: self.records[place]
            for place in np.flatnonzero(beside & np.isinf(cells)).tolist()
        }
        with closing(self._spread(decay_rates, wanted)) as finished:
            for places, rates in finished:
                for place, rate in zip(places, rates, strict=True):
                    self.records[place].slack[STABILITY.id] = rate
                    self.journal.keep(self.points[place], self.records[place])
                self.tell("the edge of stability")

    def _spread(
        self, work: Callable[[Parcel], T], known: Mapping[int, PointRecord | None]
    ) -> Generator[tuple[list[int], T], None, None]:
        """Do the work on these points in parcels, and give the places of each with its outcome."""
        plan, jobs, places = self.plan, self.jobs, list(known)
        large = isinstance(plan.source, Problem) and plan.source.plant.n > _SMALL_PLANT
        slow, quick_points = plan.design or large, len(places) * (10 if plan.measures else 1)
        if jobs is None and not slow and quick_points < _WORTH_WORKERS:
            jobs = 1
        size = min(_MOST_IN_PARCEL, math.ceil(len(places) / _LEAST_PARCELS))
        size = 1 if slow or not size or (jobs == 1 and self.scheduler is None) else size
        parts = {str(start): places[start : start + size] for start in range(0, len(places), size)}
        parcels = {
            key: Parcel(plan, [(self.points[place], known[place]) for place in part])
            for key, part in parts.items()
        }
        with closing(outcomes(work, parcels, jobs=jobs, scheduler=self.scheduler)) as finished:
            for key, outcome in finished:
                if isinstance(outcome, Exception):
                    self.causes[cause_of(outcome)] = None
                else:
                    yield parts[key], outcome


class Journal:
    """The records so far, one to a line. Each is used again only if its inputs are the same."""

    def __init__(self, out: PathLike | None) -> None:
        self._path = None if out is None else Path(out, "cases", "sweep.jsonl")
        self._records: dict[str, PointRecord] = {}
        if self._path is not None and self._path.is_file():
            with naming(self._path), self._path.open(encoding="utf-8", errors="replace") as lines:
                for line in lines:
                    with suppress(ValueError, TypeError):  # a line that was cut short is done again
                        at, row, *rest = json.loads(line)
                        self._records[at] = PointRecord(StudyRow(row), *rest)

    def earlier(self, at: Values) -> PointRecord | None:
        return self._records.get(repr(sorted(at.items()))) if self._records else None

    def keep(self, at: Values, record: PointRecord) -> None:
        if self._path is not None and record.inputs:
            with naming(self._path):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([repr(sorted(at.items())), *record]))
