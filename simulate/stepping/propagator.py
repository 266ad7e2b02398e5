"""exp(M t) y for many columns y at once, each with a time of its own."""

import math

import numpy as np
from scipy.linalg import expm

from codesign.base import Matrix

_TERMS = 9  # derived: while |M| t <= 1/8, the rest of the series is below 1e-15


class Propagator:
    """For times up to `longest`. It takes the binary digits of each time, so M may be stiff."""

    def __init__(self, M: Matrix, longest: float) -> None:
        digits = math.ceil(math.log2(max(4 * float(np.linalg.norm(M, 1)) * longest, 1.0)))
        self._M, self.sliver = M, math.ldexp(longest, -min(digits, 60))
        self._powers = [expm(M * math.ldexp(self.sliver, digit)) for digit in range(digits + 1)]

    def advance(self, columns: Matrix, times: Matrix) -> Matrix:
        counts = np.rint(times / self.sliver).astype(np.int64)
        rest, moved = times - counts * self.sliver, columns
        for order in range(_TERMS, 0, -1):
            moved = columns + self._M @ moved * (rest / order)
        for digit, power in enumerate(self._powers):
            if (chosen := (counts >> digit) & 1 == 1).any():
                moved = np.where(chosen, power @ moved, moved)
        return moved
