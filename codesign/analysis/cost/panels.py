"""An integral over all frequencies of a squared gain, by adaptive panels.

Far out, the gain is a smooth function of frequency and of the delays' phases; its series in those
phases is integrated term by term.
"""

import math
from abc import ABC, abstractmethod
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from codesign.analysis.cost.quadrature import gauss_integrals, gauss_nodes
from codesign.analysis.cost.series import MOST_GAIN, Span, expand
from codesign.analysis.response import DenseSolver
from codesign.base import EPS, ComplexArray, Matrix

# All tuned for speed: the error estimates, and not these, decide when to stop.
_PLAIN_POINTS = 20
_SHORT_POINTS = 8
_FILON_POINTS = 12
_TAIL_POINTS = 8  # enough for an rtol down to 1e-9, since the tail is far from every pole
_PLAIN_RADIANS = 12.0  # of the longer delay's phase, over a first panel
_FILON_RADIANS = 200.0  # from here a panel is cheaper by its Fourier series
_SERIES_GAIN = 0.2
_TAIL_GAIN = 0.03
_SMOOTH_GAIN = 0.6
_LONG_RADIANS = 5e3  # beyond this, even a slowly converging series is the cheaper way
_MAX_PANELS = 40_000
LEAST_RTOL = 1e-13  # below this, more panels only gather rounding error


Values = Any  # a float or, for several integrands at once, an array of them


class Integral(NamedTuple):
    value: Values
    error: Values
    magnitude: Values  # the sum of the panels' absolute values, which rounding errors scale with


class _Panel(NamedTuple):
    low: float
    high: float
    value: Values
    error: Values


class Integrand(ABC):
    """It turns with phases of up to `delay` times the frequency, and falls as its inverse square.

    A `slight` one is expected to be far below J, and gets a short rule first. With a `delay` of 0
    it needs no `span`, and may have a column for each of several functions.
    """

    points, most_panels, atol = _PLAIN_POINTS, _MAX_PANELS, 0.0
    patience = 6  # chosen: rounds in which an error that does not halve is taken for rounding

    def __init__(self, solver: DenseSolver, delay: float, rtol: float, *, slight: bool) -> None:
        self.solver, self.delay, self.rtol, self.slight = solver, delay, rtol, slight

    @abstractmethod
    def values(self, s: ComplexArray) -> Matrix:
        """At a batch of points of the axis."""

    def span(self, low: float, high: float, s: ComplexArray, gain: float) -> tuple[Span, Matrix]:
        """The span with the nodes `s`, and what to take from its power there to get `values`."""
        raise NotImplementedError


def integrate(
    integrand: Integrand, edges: Matrix, rest: Values, unresolved: float = 0.0
) -> Integral:
    """Refine until the error is within `rtol` of the integral plus `rest`, or cannot fall.

    The first panels lie between the `edges`, and from the last to infinity. `unresolved` is the
    share of that sum which could hide between the nodes.
    """
    panels = _panels(integrand, list(pairwise([*edges.tolist(), math.inf])), short=integrand.slight)
    history: list[Integral] = []
    while True:
        value, magnitude = sum(p.value for p in panels), sum(abs(p.value) for p in panels)
        error = sum(p.error for p in panels) + unresolved * abs(rest + value)
        allowed = np.maximum(integrand.rtol * abs(rest + value), 100 * EPS * magnitude)
        history.append(Integral(value, error, magnitude))
        done = (error <= allowed) | (error == math.inf)
        if len(history) > integrand.patience:
            done |= error > np.max([h.error for h in history[-integrand.patience - 1 :][:3]], 0) / 2
        if done.all() or len(panels) > integrand.most_panels:
            # An earlier sum with a smaller estimate counts only as far as the last confirms it.
            sums: Matrix = np.array(history)
            sums[:, 1] += np.abs(sums[:, 0] - value)
            return Integral(*np.take_along_axis(sums, sums[:, 1:2].argmin(0, keepdims=True), 0)[0])
        good, poor = _within(panels, np.where(done, math.inf, allowed / 2))
        halves = [half for panel in poor for half in _halves(panel.low, panel.high)]
        panels = good + _panels(integrand, halves, short=False)


def _within(panels: list[_Panel], allowed: Values) -> tuple[list[_Panel], list[_Panel]]:
    """The best panels, as far as their errors add up to what is allowed, and the others."""
    errors = np.array([panel.error for panel in panels]).reshape(len(panels), np.size(allowed))
    order, poor = errors.argsort(axis=0), np.zeros(len(panels), dtype=bool)
    poor[order[~(np.sort(errors, axis=0).cumsum(axis=0) < allowed)]] = True
    return list(compress(panels, ~poor)), list(compress(panels, poor))


def _halves(low: float, high: float) -> list[tuple[float, float]]:
    middle = 2 * low if high == math.inf else (low + high) / 2
    return [(low, middle), (middle, high)]


def _panels(integrand: Integrand, spans: list[tuple[float, float]], *, short: bool) -> list[_Panel]:
    panels = _negligible(integrand, spans) if short else []
    plain, done = list[tuple[float, float]](), {panel.low for panel in panels}
    pending = [span for span in spans if span[0] not in done]
    while pending:
        low, high = pending.pop()
        if not integrand.delay:
            plain.append((low, high))
        elif (radians := (high - low) * integrand.delay) <= _FILON_RADIANS:
            cuts = np.linspace(low, high, 1 + math.ceil(radians / _PLAIN_RADIANS + EPS))
            plain += pairwise(cuts)
        elif len(plain) > _MAX_PANELS:
            panels.append(_Panel(low, high, 0.0, math.inf))
        elif panel := _by_series(integrand, low, high):
            panels.append(panel)
        else:
            pending += _halves(low, high)
    if short and plain:
        good, poor = _within(_by_gauss(integrand, plain, _SHORT_POINTS), integrand.atol / 4)
        panels, plain = panels + good, [(panel.low, panel.high) for panel in poor]
    return panels + _by_gauss(integrand, plain, integrand.points)


def _negligible(integrand: Integrand, spans: list[tuple[float, float]]) -> list[_Panel]:
    """The spans of many turns that are too slight to be worth resolving, with their size as error.

    The nodes meet the turns at any phase, and while the loop gain is low no turn has a sharp peak.
    """
    panels = []
    for low, high in spans:
        if high < math.inf and (high - low) * integrand.delay > _PLAIN_RADIANS:
            s = 1j * gauss_nodes(low, high, _SHORT_POINTS)
            size = 3 * (high - low) * float(np.abs(integrand.values(s)).max())
            if size < integrand.atol and integrand.solver.gain_bound(s).max() <= _SMOOTH_GAIN:
                panels.append(_Panel(low, high, 0.0, size))
    return _within(panels, integrand.atol / 8)[0]


def _by_gauss(integrand: Integrand, spans: list[tuple[float, float]], points: int) -> list[_Panel]:
    if not spans:
        return []
    lows, highs = np.array(spans).T
    values = integrand.solver.each(integrand.values, 1j * gauss_nodes(lows, highs, points).ravel())
    sums, errors = gauss_integrals(lows, highs, values.T.reshape(*values.shape[1:], -1, points))
    return list(map(_Panel, lows, highs, sums.T, errors.T))


def _by_series(integrand: Integrand, low: float, high: float) -> _Panel | None:
    """Integrate by a series in the delays' phases. None if the gain is too large for it."""
    rtol, delay = integrand.rtol, integrand.delay
    points = _TAIL_POINTS if high == math.inf and rtol > 1e-9 else _FILON_POINTS
    s = 1j * gauss_nodes(low, high, points)
    gain = integrand.solver.gain_bound(s).max()
    finite = MOST_GAIN if (high - low) * delay > _LONG_RADIANS else _SERIES_GAIN
    if gain > (_TAIL_GAIN if high == math.inf else finite):
        return None
    span, less = integrand.span(low, high, s, gain)
    allowed = integrand.atol / (4 if high == math.inf else 200)
    series = expand(span, rtol, allowed, insist=low * delay > 10 * _LONG_RADIANS)
    return None if series is None else _Panel(low, high, *span.integral(series, less))
