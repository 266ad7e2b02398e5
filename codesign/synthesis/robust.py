"""A problem with the usual requirements on robustness, or without any."""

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
