"""The limit of a quantity as the step halves, with a bound on its error."""

from collections.abc import Sequence

import numpy as np

from codesign.model.values import Matrix

LEAST_LEVELS = 3
USED_LEVELS = 4


def extrapolate(levels: Sequence[Matrix]) -> tuple[Matrix, Matrix]:
    """Richardson's second-order limit from values at steps ..., 4h, 2h, h, and its error bound.

    The bound does not assume the order. Its first term is twice the error that would be left if
    the order were only one, as it is while a delay or a time constant is shorter than the step.
    Two limits can agree by luck, as the term after h^2 wobbles with a delay's place in the step,
    so the second term takes the pair before, at the same first-order rate. With only three
    levels the whole correction stands in for it.
    """
    values = np.array(levels[-USED_LEVELS:])
    limits = values[1:] + np.diff(values, axis=0) / 3
    changes = np.abs(np.diff(limits, axis=0))
    guard = changes[-2] / 2 if len(changes) > 1 else np.abs(values[-1] - values[-2])
    return limits[-1], np.maximum(2 * changes[-1], guard)
