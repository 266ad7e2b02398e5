"""Where a family of sampled loops first stops being stable in mean square.

Stability can come back after it is lost, so no bisection is safe until the loss is bracketed. The
walk follows every slow root of the mean loop, and the slack of the second moments. It takes a
step only if each of those keeps clear of its limit by more than it bends, or crosses it straight.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from codesign.analysis.packets.bursts import BurstModel
from codesign.analysis.packets.law import TooLargeError
from codesign.analysis.packets.moments import PacketModel
from codesign.base import ComplexArray, Matrix, cached_property

# All chosen.
_SLOW = 0.4  # a multiplier smaller than this at both ends of a step is no threat within it
_FINEST = 1 / 64  # of the first step: below it, a bend is a kink or a meeting of two roots
_OVERHEAD = 120**3  # of a probe, in the units of a model's size cubed
_RANDOM_WORK = 6  # times that of the mean loop's roots


class Probe:
    """One loop of the family."""

    def __init__(self, model: PacketModel | BurstModel) -> None:
        self.random = bool(len(model.map.chances))
        self._model: PacketModel | BurstModel | None = model
        A = model.mean_matrix
        self.work = (max(len(A), len(model.map.chances) // 2) ** 3 + _OVERHEAD) * (
            _RANDOM_WORK if self.random else 1
        )
        finite = np.isfinite(A).all()
        self.roots: ComplexArray = (np.linalg.eigvals(A) if finite else np.full(1, 1e9)) + 0j
        self.gap = 1 - float(np.abs(self.roots).max())

    @cached_property
    def slack(self) -> float:
        """Positive if the loop is stable, and 0 at the limit. NaN if rounding hides the answer."""
        model, self._model = self._model, None  # its powers take much memory
        assert model is not None
        return model.slack if self.gap > 0 else -math.inf


Family = Callable[[float], Probe]


class Edge(NamedTuple):
    """All is stable from the start up to `inside`. `outside` is not, or NaN if none was found."""

    inside: float
    outside: float


def walk(
    family: Family,
    start: float,
    end: float,
    longest_step: Callable[[float], float],
    tolerance: Callable[[float], float],
    work: float,
    stops: Sequence[float] = (),
) -> Edge:
    """From a stable start towards `end`, until the `work` is spent or the loops are too large.

    No step passes over one of the `stops`.
    """
    direction, step = math.copysign(1.0, end - start), longest_step(start) / 8
    finest, places, probes = _FINEST * step, [start], [family(start)]
    outside = math.nan
    while places[-1] != end and work > 0:
        here = places[-1]
        step = min(step, longest_step(here))
        trial = end if abs(end - here) <= 1.2 * step else here + direction * step
        passed = [stop for stop in stops if (stop - here) * (trial - stop) > 0]
        trial = min([trial, *passed], key=lambda place: abs(place - here))
        try:
            probe = family(trial)
        except TooLargeError:
            break
        work, step, bend = work - probe.work, abs(trial - here), 0.0
        if len(places) > 1:
            ratio = step / abs(here - places[-2])
            bend = _root_bend([*probes[-2:], probe], ratio)
            if (bend <= 1 or step <= finest) and probe.slack > 0:
                slacks = np.array([[each.slack] for each in (*probes[-2:], probe)])
                bend = max(bend, _bend(slacks, ratio))
        if bend <= 1 or step <= finest:
            if not probe.slack > 0:
                return narrowed(family, here, trial, tolerance(trial))
            places, probes = [here, trial], [probes[-1], probe]
        elif probe.gap <= 0:
            end = outside = trial
        step = max(step * float(np.clip(0.8 / math.sqrt(bend + 1e-9), 0.3, 2.0)), finest / 2)
    return Edge(places[-1], outside)


def _bend(gaps: Matrix, ratio: float) -> float:
    """The most that a gap strays from its straight line, over what it safely may."""
    first, second, third = gaps
    stray = np.abs(third - second - ratio * (second - first))
    allowed = np.maximum(np.minimum(second, third), np.abs(third - second)) / 2
    return float((stray / np.maximum(allowed, 1e-13)).max(initial=0.0))


def _root_bend(probes: Sequence[Probe], ratio: float) -> float:
    """Over the paths through each slow root of the last two probes.

    Roots come and go with the packets in flight, so each is paired with its nearest, and not one
    to one. In a crowd that may be the wrong one, which is then as near to the circle.
    """

    def nearest(index: int, guesses: ComplexArray) -> ComplexArray:
        roots = np.append(probes[index].roots, 0.0)
        return np.asarray(roots[np.abs(guesses[:, None] - roots).argmin(axis=1)])

    middles, ends = (probe.roots[np.abs(probe.roots) > _SLOW] for probe in probes[1:])
    second = np.append(middles, nearest(1, ends))
    first = nearest(0, second)
    expected = (second + ratio * (second - first))[: len(middles)]
    return _bend(1 - np.abs([first, second, np.append(nearest(2, expected), ends)]), ratio)


def narrowed(family: Family, inside: float, outside: float, tolerance: float) -> Edge:
    """The one crossing between a stable loop and one that is not."""
    from scipy.optimize import brentq

    def crossing(room: Callable[[Probe], float], far: float) -> list[float]:
        tried = []

        def signed(place: float) -> float:
            tried.append(place)
            return room(family(place))

        with suppress(RuntimeError):
            brentq(signed, inside, far, xtol=tolerance / 2)
        return sorted(tried, key=lambda place: abs(place - inside))

    def linear(probe: Probe) -> float:
        """Near a root of the mean loop that nears the circle, the slack itself is a hyperbola."""
        slack = min(probe.slack, 0.999)
        return slack / (1 - slack) if slack > -math.inf else -1.0

    tried = [inside, outside]
    if family(outside).gap <= 0 < family(inside).gap:
        tried = crossing(lambda probe: probe.gap or -1e-300, outside)
        outside = next(place for place in tried if family(place).gap <= 0)
    if family(inside).random:
        tried = crossing(linear, outside)
    else:  # a root within rounding of the circle does not count as stable
        tried += [outside - math.copysign(tolerance * 4**k, outside - inside) for k in range(1, 3)]
        tried = [place for place in tried if (place - inside) * (outside - inside) >= 0]
        tried.sort(key=lambda place: abs(place - inside))
    first = next(k for k, place in enumerate(tried) if not family(place).slack > 0)
    unstable = (place for place in tried[first:] if family(place).slack < 0)
    return Edge(tried[first - 1], next(unstable, math.nan))
