"""The recent past of some signals, as a polynomial on each cell of time."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from codesign.base import EPS, Matrix

DEGREE = 7  # chosen
# A cell's start, and then Radau's points, as shares of the cell.
NODES = np.append(0.0, (np.sort(legendre.legroots([0] * (DEGREE - 1) + [-1, 1])) + 1) / 2)
NODES[-1] = 1.0
TO_POWERS = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True))
_LONG_AGO = 1e300
_FIRST_CELLS = 64


def slack(time: float, delay: float) -> float:
    """Two times this close are one, which a sum of delays has rounded."""
    return 64 * EPS * (abs(time) + delay)


def powers_of(place: Matrix) -> Matrix:
    """1, place, place^2, ... along a new last axis."""
    return np.vander(place.ravel(), DEGREE + 1, increasing=True).reshape(*place.shape, DEGREE + 1)


class History:
    """Signal i is read `delays[i]` late, and is 0 before the first cell.

    The newest cell is on trial: it can be filled again or moved until it is kept. Cells that no
    delay can reach are dropped, so memory does not grow with time.
    """

    def __init__(self, delays: Matrix) -> None:
        self.delays, self.longest = delays, float(delays.max(initial=0.0))
        self._signals, self._trial = np.arange(len(delays)), 1
        self._cells = np.zeros((3, _FIRST_CELLS))  # the start, the width and the pace of each
        self._cells[:, 0] = -_LONG_AGO, _LONG_AGO, _LONG_AGO
        self._cells[:, 1] = _LONG_AGO
        self._powers = np.zeros((_FIRST_CELLS, len(delays), DEGREE + 1))

    def try_cell(self, start: float, end: float) -> None:
        self._cells[:2, self._trial] = start, end - start

    def fill(self, values: Matrix) -> None:
        """With a row for each of NODES."""
        self._powers[self._trial] = values.T @ TO_POWERS.T

    def keep(self, pace: float = _LONG_AGO) -> None:
        """`pace` is the longest cell that would have resolved the signals here."""
        self._cells[2, self._trial] = pace
        self._trial = count = self._trial + 1
        if count == len(self._powers):
            starts = self._cells[0]
            first = max(int(np.searchsorted(starts, starts[-1] - self.longest)) - 2, 0)
            self._trial = count = count - first
            self._cells = np.pad(self._cells[:, first:], ((0, 0), (0, count + _FIRST_CELLS)))
            self._powers = np.pad(self._powers[first:], ((0, count + _FIRST_CELLS), (0, 0), (0, 0)))
        self._cells[:, count] = _LONG_AGO

    def reader(self, times: Matrix, sides: Matrix | float = 1.0) -> Callable[[], Matrix]:
        """The delayed signals, a row for each time, as the trial cell is filled when it is called.

        At a jump, a side of 1 takes the value after it, and -1 the value before.
        """
        earlier = times[:, None] - self.delays
        nudged = earlier + sides * slack(times[-1], self.longest)
        cell = np.searchsorted(self._cells[0, : self._trial + 1], nudged, side="right") - 1
        basis = powers_of(2 * (earlier - self._cells[0, cell]) / self._cells[1, cell] - 1)
        return lambda: np.einsum("tsp,tsp->ts", self._powers[cell, self._signals], basis)

    def longest_step(self, now: float, wanted: float, growth: float) -> float:
        """A step that passes over no detail: at most `growth` times the pace of what it reads."""
        starts, widths, paces = self._cells[:, : self._trial]
        first = int(np.searchsorted(starts, now - self.longest)) - 1
        fine = first + np.flatnonzero(growth * paces[first:] < wanted)
        if not len(fine):
            return wanted
        ahead = starts[fine] + np.unique(self.delays)[:, None] - now
        unread = ahead + widths[fine] > slack(now, self.longest)
        return float(np.maximum(ahead, growth * paces[fine])[unread].min(initial=wanted))
