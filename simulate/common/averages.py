"""Averages over independent paths, with their errors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from codesign.base import Matrix


class Mean(NamedTuple):
    value: float
    standard_error: float
    half_width: float  # at 95%


def mean_of(values: Matrix) -> Mean:
    """From independent paths."""
    error = float(values.std(ddof=1)) / math.sqrt(len(values))
    return Mean(float(values.mean()), error, error * float(stdtrit(len(values) - 1, 0.975)))


def skewness(values: Matrix) -> float:
    """Of the mean of independent values. It nears 1 if one of them carries it."""
    centred = values - values.mean()
    size = float(np.linalg.norm(centred))
    return float(np.sum((centred / size) ** 3)) if size else 0.0


def skewed_mean(values: Matrix) -> Mean:
    """Student's interval, widened by the first term of Edgeworth's series for its longer side."""
    mean = mean_of(values)
    extra = abs(skewness(values)) * (2 * 1.96**2 + 1) / 6 * mean.standard_error
    return mean._replace(half_width=mean.half_width + extra)


class Rise(NamedTuple):
    """The mean cost 1, 2, 4, ... steps after rest, until it has reached J. It never falls."""

    costs: Matrix

    @property
    def J(self) -> float:
        return float(self.costs[-1])

    def steps_to_settle(self, share: float) -> int:
        """After which at most this share of J is missing."""
        return 1 << int(np.argmax(np.abs(self.J - self.costs) <= share * abs(self.J)))

    def missing(self, first: float, last: float) -> float:
        """A bound on what a mean over the steps after `first`, and up to `last`, falls short by."""
        edges = np.clip(np.append(0.0, np.exp2(np.arange(len(self.costs)))), first, last)
        gaps = np.abs(self.J - np.append(0.0, self.costs[:-1]))
        return float(gaps @ np.diff(edges)) / max(last - first, 1)
