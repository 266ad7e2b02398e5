"""Where the eigenvalues of a matrix that depends on one parameter cross the imaginary axis."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from codesign.base import ComplexArray, Mask, Matrix

# Takes parameter values, and gives a row of eigenvalues for each.
Eigenvalues = Callable[[Matrix], ComplexArray]
# Takes a parameter value and a guess, and gives the eigenvalue that is nearest to the guess.
Nearest = Callable[[float, complex], complex]
# Takes boxes as four rows: the least and most parameter, then the least and most imaginary part.
# A crossing in a box matters only if its value is below 1, and the least matters most.
Urgency = Callable[[Matrix], Matrix]

# All chosen.
_MAX_DEPTH = 16  # an excursion narrower than 2^-16 of a grid step is taken as a touch
_MAX_GROWTH = 4
_COPIES = 1e-8  # eigenvalues as close as this, for their size, are one
_SMALL = 60  # rows of a matrix whose eigenvalues take no longer than one alone


class Bracket(NamedTuple):
    """One eigenvalue at the start, middle and end of an interval in which it crosses once."""

    start: float
    end: float
    path: ComplexArray
    sharp: bool  # False if the paths were too ragged to follow

    def solve(self, nearest: Nearest) -> tuple[float, complex]:
        """The parameter at the crossing, and the eigenvalue there."""
        from scipy.optimize import brentq

        first, middle, last = self.path
        known = {0.0: complex(first), 1.0: complex(last)}

        def followed(share: float) -> complex:
            if share not in known:
                bend = 4 * share * (1 - share) * (middle - (first + last) / 2)
                guess = first + share * (last - first) + bend
                known[share] = nearest(self.start + share * (self.end - self.start), guess)
            return known[share]

        share = brentq(lambda share: followed(share).real, 0.0, 1.0, xtol=1e-11)
        return self.start + share * (self.end - self.start), followed(share)


def nearest_eigenvalue(matrix: ComplexArray, guess: complex) -> complex:
    if len(matrix) > _SMALL:
        from scipy.sparse.linalg import ArpackError, eigs

        start = np.exp(1j * np.arange(len(matrix)) ** 1.5)  # in no special direction
        shift = guess * (1 + 1e-10)  # an exact eigenvalue could not be inverted
        try:
            one = eigs(matrix, 1, sigma=shift, v0=start, maxiter=5, return_eigenvectors=False)
            return complex(one[0])
        except ArpackError:
            pass
    values = np.linalg.eigvals(matrix)
    return complex(values[np.argmin(np.abs(values - guess))])


def matched(first: ComplexArray, middle: ComplexArray, last: ComplexArray) -> ComplexArray:
    """Three sets of eigenvalues as rows, so ordered that each column moves least."""
    from scipy.optimize import linear_sum_assignment

    first, last = (
        values[linear_sum_assignment(np.abs(middle[:, None] - values) ** 2)[1]]
        for values in (first, last)
    )
    return np.array([first, middle, last])


class _Step(NamedTuple):
    """The eigenvalues at both ends of an interval, and boxes that hold all its crossings."""

    start: float
    end: float
    ends: tuple[ComplexArray, ComplexArray]
    depth: int
    boxes: Matrix


def brackets(eigenvalues: Eigenvalues, grid: Matrix, urgency: Urgency) -> Iterator[Bracket]:
    """Follow every eigenvalue along the grid, halving each step in which one could hide a crossing.

    The most urgent crossings come first, so that `urgency` can rule out the rest as they are
    solved. One crossing may come twice.
    """
    heap, order, rough = (
        list[tuple[float, int, _Step, ComplexArray | None]](),
        count(),
        Counter[int](),
    )

    def push(step: _Step, middle: ComplexArray | None = None) -> None:
        if (least := float(urgency(step.boxes).min(initial=1.0))) < 1:
            heapq.heappush(heap, (least, next(order), step, middle))

    places = np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid).tolist()
    values = eigenvalues(np.array(places))
    for k in range(0, len(places) - 1, 2):
        step = _Step(places[k], places[k + 2], (values[k], values[k + 2]), 0, np.zeros((4, 0)))
        if (boxes := _paths(step, values[k + 1])[2]).size:
            push(step._replace(boxes=boxes), values[k + 1])
    while heap:
        _, _, step, middle = heapq.heappop(heap)
        centre = (step.start + step.end) / 2
        if not (urgency(step.boxes) < 1).any():
            continue
        middle = eigenvalues(np.array([centre]))[0] if middle is None else middle
        paths, clean, boxes, crowded = _paths(step, middle)
        # Real paths straighten as the steps halve; only rounding noise keeps them multiplying.
        ragged = rough[step.depth] > _MAX_GROWTH * len(grid) + 200
        final, wanted = ragged or step.depth == _MAX_DEPTH, urgency(boxes)
        if not final and (wanted[~clean] < 1).any():
            rough[step.depth + 1] += 2
        else:
            crosses = (paths[0].real > 0) != (paths[2].real > 0)
            for k in np.flatnonzero(crosses)[np.argsort(wanted[crosses])]:
                if urgency(boxes[:, k : k + 1])[0] < 1:
                    if crowded[k] and not final:
                        break
                    yield Bracket(step.start, step.end, paths[:, k], not ragged)
            else:
                continue
        (first, last), depth = step.ends, step.depth + 1
        push(_Step(step.start, centre, (first, middle), depth, boxes[:, boxes[0] <= centre]))
        push(_Step(centre, step.end, (middle, last), depth, boxes[:, boxes[1] >= centre]))


def _paths(step: _Step, middle: ComplexArray) -> tuple[ComplexArray, Mask, Matrix, Mask]:
    """The paths that may reach the axis, a column each, with copies left out.

    Also says which cross it cleanly, in which box each could do so, and which run too close to
    another to be told from it. A path can reach the axis unseen only if it bends by as much as its
    distance from the axis, and by a good share of its way towards it.
    """
    first, _, last = paths = matched(step.ends[0], middle, step.ends[1])
    bend, rise = np.abs(middle - (first + last) / 2), np.abs(last.real - first.real)
    crosses, straight = (first.real > 0) != (last.real > 0), bend <= rise / 8
    near = np.flatnonzero(crosses | ~straight & (bend > np.abs(paths.real).min(axis=0)))
    if not len(near):
        return paths[:, :0], crosses[:0], np.zeros((4, 0)), crosses[:0]
    apart = np.abs(paths[:, near, None] - paths[:, None])
    copies = apart.max(axis=0) <= _COPIES * np.abs(middle[near, None])
    crowded = np.where(copies, np.inf, apart[1]).min(axis=1) < bend[near] / 2
    own = ~(copies & (np.arange(len(middle)) < near[:, None]))[:, near].any(axis=1)
    near, crowded = near[own], crowded[own]
    paths, bend, rise, clean = paths[:, near], bend[near], rise[near], (crosses & straight)[near]
    # A clean path crosses near where its chord does.
    rise = np.where(clean, rise, 1.0)
    share, slack = np.abs(paths[0].real) / rise, np.array([[-2.0], [2.0]]) * bend
    shares = np.where(clean, np.clip(share + slack / rise, 0.0, 1.0), [[0.0], [1.0]])
    heights = np.sort(paths[0].imag + shares * (paths[2] - paths[0]).imag, axis=0) + slack
    return (
        paths,
        clean,
        np.vstack([step.start + shares * (step.end - step.start), heights]),
        crowded,
    )
