"""What a run on the ideal loop hands back, whichever engine stepped its paths."""

import math
from dataclasses import dataclass

import numpy as np

from codesign.base import Matrix
from simulate.common import Mean
from simulate.native.averaging import Samples
from simulate.native.growth import Growth
from simulate.native.refinement import Limit, with_total


@dataclass(frozen=True)
class PlainAverage:
    """The bare mean of `paths` time averages over `horizon`, each after a `burn_in`.

    The two biases bound what the step and the start leave. No mode that matters to J is slower
    than `time_constant`.
    """

    mean: Mean
    step_bias: float
    paths: int
    horizon: float
    burn_in: float
    start_bias: float = 0.0
    time_constant: float = math.nan


@dataclass(frozen=True, eq=False)
class Findings:
    """What an engine found. `correction` and `bias` hold the state cost, control cost and sum."""

    growth: Growth
    step: float
    timed_out: bool
    samples: Samples | None = None
    correction: Matrix | float = 0.0
    bias: Matrix | float = 0.0
    obstacle: str = ""
    plain: PlainAverage | None = None  # from paths of its own, in place of that of `samples`


def step_terms(limit: Limit, energy: Matrix, *, hand_set: bool) -> tuple[Matrix, Matrix]:
    """The correction and the bias bound for paths whose own mean is `energy`.

    A step set by hand gives the J of that very step, so there the correction counts as bias.
    """
    gap = limit.costs - with_total(energy)
    return (0 * gap, limit.errors + np.abs(gap)) if hand_set else (gap, limit.errors)
