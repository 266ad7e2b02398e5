"""Stability, the abscissa and J of the loop under each outage of SDN links."""

import math

import numpy as np

from codesign.analysis.cost import TrueCost
from codesign.analysis.frequency import Line
from codesign.analysis.outages.costs import cost_changes, cost_work
from codesign.analysis.outages.links import OutageLinks
from codesign.analysis.outages.roots import RootSearch, count_right_of
from codesign.analysis.outages.whole import roots_added_without_sdn
from codesign.analysis.stability import find_spectrum
from codesign.base import ComplexArray, Indices, Matrix, cached_property
from codesign.model import Controller, Loop, Problem

# Chosen. The counts run this share of the decay rate to each side of the axis.
_BESIDE_AXIS = 1e-4
_ROOTS_FOLLOWED = 4  # of the whole loop; an outage rarely moves them all behind the next


class LinkOutages:
    """The outages of a stable loop, in the order of the link pattern's rows.

    NaN marks what the low-rank methods cannot settle, and needs a fresh analysis.
    """

    def __init__(self, problem: Problem, controller: Controller, axis: Line) -> None:
        self._problem, self._controller, self._axis = problem, controller, axis
        self._links = OutageLinks(problem.open_loop, controller, axis.sweep)
        self._free = axis.sweep.loop.free.eigenvalues
        self._unstable: dict[int, RootSearch] = {}

    @staticmethod
    def fit(problem: Problem, controller: Controller) -> bool:
        """Whether all that each link carries has one delay, which dead times may undo."""
        network = problem.network
        taps = problem.open_loop.taps((controller.K != 0) & ~network.local, per_link=True)
        links = np.array([network.input_index[taps.inputs], taps.sources, taps.dead]).T
        return len(np.unique(links, axis=0)) == len(np.unique(links[:, :2], axis=0))

    @cached_property
    def _beside_axis(self) -> tuple[Line, Line]:
        """A root between these two lines is too near the axis to be judged by a count."""
        gap, sweep = self._axis.clearance, self._axis.sweep
        left, right = (
            Line(sweep, side * _BESIDE_AXIS * gap, gap / 2, self._free) for side in (-1, 1)
        )
        return left, right

    @cached_property
    def stable(self) -> Matrix:
        """1 for each link whose outage is stable, and 0 for each whose outage is not."""
        everything, (left, right) = np.arange(len(self._links)), self._beside_axis
        if not len(everything):
            return np.zeros(0)
        stable = np.where(self._count(everything, left)[0] == 0, 1.0, math.nan)
        if len(rest := np.flatnonzero(np.isnan(stable))):
            for index, count, hints in zip(rest, *self._count(rest, right), strict=True):
                if count > 0:
                    stable[index] = 0.0
                    self._unstable[int(index)] = RootSearch(right.real, int(count), hints)
        return stable

    def stable_without_sdn(self, local: Loop) -> float:
        """The same for the outage of them all, which leaves the loop `local`."""
        for line, answer in zip(self._beside_axis, (1.0, 0.0), strict=True):
            count = roots_added_without_sdn(line) + self._freed(local, line.real)
            if count == 0 if answer else count > 0:
                return answer
        return math.nan

    def _freed(self, outage: Loop, real: float) -> int:
        """An outage may show the gain a free mode, which then counts as a root, or hide one."""
        now = np.count_nonzero(outage.free.eigenvalues.real > real)
        return int(np.count_nonzero(self._free.real > real) - now)

    def _count(self, chosen: Indices, line: Line) -> tuple[Matrix, ComplexArray]:
        """The roots that each outage adds right of the line, and guesses of them."""
        try:
            added, hints = count_right_of(self._links.only(chosen), line)
        except np.linalg.LinAlgError:  # the line passes through a root
            return np.full(len(chosen), math.nan), np.zeros((len(chosen), 0), dtype=complex)
        if line.sweep.loop.drift.size:
            added += [self._freed(self._loop(index), line.real) for index in chosen]
        return added, hints

    def _loop(self, index: int) -> Loop:
        network, links = self._problem.network, self._links
        out = np.outer(
            network.input_index == links.targets[index],
            network.signal_index == links.sources[index],
        )
        return self._problem.close(self._controller._replace(K=self._controller.K * ~out))

    @property
    def cost_work(self) -> float:
        return cost_work(self._links)

    def costs(self, whole: TrueCost, rtol: float) -> tuple[Matrix, Matrix]:
        """J and its error, which are infinite for an outage that is unstable."""
        J, error = (np.where(self.stable == 0, math.inf, math.nan) for _ in range(2))
        if len(kept := np.flatnonzero(self.stable == 1)) and math.isfinite(whole.J):
            change, error[kept] = cost_changes(self._links.only(kept), self._axis, whole.J, rtol)
            J[kept] = np.where(
                error[kept] <= 10 * rtol * (whole.J + change), whole.J + change, math.nan
            )
        return J, error + whole.J_error

    def root_searches(self) -> list[RootSearch | None]:
        """For each outage, all that is needed to find its rightmost root and prove it so."""
        if not len(self._links):
            return []
        waiting, searches = np.flatnonzero(self.stable == 1), dict(self._unstable)
        spectrum = find_spectrum(self._axis.sweep.prepared, _ROOTS_FOLLOWED)
        roots = np.array([root.s for root in spectrum.roots])
        clearance, near = _BESIDE_AXIS * self._axis.clearance, np.append(roots, self._free)
        # Newton's method must reach every root right of the line, so a near one is tried first.
        for ahead in dict.fromkeys([len(spectrum.first(1).roots), len(roots)]):
            if not (len(waiting) and spectrum.complete):
                break
            leading = spectrum.first(ahead)
            real = leading.line if leading.line > -math.inf else 2 * roots[-1].real
            added, hints = self._count(waiting, Line(self._axis.sweep, real, clearance, near))
            counts = added + sum(root.with_mirror for root in leading.roots)
            for index, count, more in zip(waiting.tolist(), counts, hints, strict=True):
                if count > 0:
                    searches[index] = RootSearch(real, int(count), np.append(roots, more))
            waiting = waiting[~(counts > 0)]
        return [searches.get(index) for index in range(len(self._links))]
