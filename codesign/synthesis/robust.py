"""A problem with the usual requirements on robustness, without any, or simpler in other ways."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from codesign.cases import CaseTable
from codesign.errors import InputError
from codesign.model import Problem
from codesign.synthesis.front import Design


def made_robust(problem: Problem, robust: bool) -> Problem:
    if not isinstance(robust, bool | np.bool_):
        raise InputError(f"robust must be True or False, found {robust!r}")
    return problem.replace(**problem.requirements.robust) if robust else problem


def broken_by(design: Design, problem: Problem) -> tuple[str, ...]:
    """A sentence for each of the problem's requirements that the design is not proved to meet."""
    findings = CaseTable(problem, design.controller).findings()
    return tuple(each.sentence for each in findings if not each.holds and each.sentence)


def without_robustness(problem: Problem) -> Problem:
    dropped: dict[str, Any] = dict.fromkeys(problem.requirements.on_robustness)
    return problem.replace(**dropped) if dropped else problem


def merely_stable(problem: Problem) -> Problem:
    return without_robustness(problem).replace(min_delay_margin=None, min_decay_rate=None)


def simpler_problems(problem: Problem) -> Iterator[tuple[str, Problem, bool]]:
    """Each with a label, and with whether its best J gives the price of the requirements."""
    wanted = problem.requirements
    if wanted.on_robustness:
        yield "without the requirements", without_robustness(problem), True
    elif wanted.min_delay_margin or wanted.min_decay_rate:
        yield "only stable", merely_stable(problem), False
    if problem.packets and problem.has_ideal:
        yield "without packets", problem.ideal, False
    if problem.points:
        yield "at one point", problem.replace(points=None), False
