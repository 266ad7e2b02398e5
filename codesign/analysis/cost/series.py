"""The squared gain over a span of high frequencies, as smooth amplitudes times exp(i rate omega).

With U the response of -u, the squared gain is Re Tr(U* (weight U - 2 cross)) plus a term free of
the delays. Where the loop gain is small, U is a short series in the factors exp(-i omega delay).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from codesign.analysis.cost.quadrature import filon_integrals, gauss_integrals, gauss_nodes
from codesign.analysis.response import CostBlocks
from codesign.base import EPS, ComplexArray, Indices, Matrix
from codesign.model import Loop

MOST_GAIN = 0.97  # chosen: beyond this no series is worth summing
_MOST_PHASES = 2500  # at one frequency; with _MOST_TERMS, it bounds the work on one span
_MOST_TERMS = 600
_AT_ONCE = 4000  # tuned: entries of the loop gain at one frequency, over all its phases


class Series(NamedTuple):
    """A row of `amplitudes`, at the span's nodes, for each rate. `truncation` bounds the rest."""

    amplitudes: ComplexArray
    rates: Matrix
    truncation: float


class Span(NamedTuple):
    """`gain` bounds the loop gain at the span's `gauss_nodes`, whatever the delays are.

    `power` takes factors in place of the taps' exp(-s delay), and gives what feedback adds to the
    squared gain over pi at those nodes. `blocks` gives the blocks there.
    """

    loop: Loop
    low: float
    high: float
    gain: float
    power: Callable[[ComplexArray], Matrix]
    blocks: Callable[[], CostBlocks]

    def sizes(self, amplitudes: ComplexArray | Matrix) -> Matrix:
        return gauss_integrals(self.low, self.high, np.abs(amplitudes))[0]

    def integral(self, series: Series, less: Matrix) -> tuple[float, float]:
        """The integral of the series less a smooth function at the nodes, and its error."""
        steady = series.rates == 0
        amplitudes = np.vstack(
            [series.amplitudes[steady].sum(axis=0) - less, series.amplitudes[~steady]]
        )
        rates = np.append(0.0, series.rates[~steady])
        values, errors = filon_integrals(self.low, self.high, amplitudes, rates)
        return float(values.sum().real), float(errors.sum() + series.truncation)


def control(loop: Loop, blocks: CostBlocks, factors: ComplexArray) -> ComplexArray:
    """U at each frequency, when the taps have these factors in place of their delays."""
    column = factors[..., None]
    difference = np.eye(loop.plant.m) + loop.by_input(column * blocks.G)
    return np.asarray(np.linalg.solve(difference, loop.by_input(column * blocks.H)))


def power(blocks: CostBlocks, U: ComplexArray) -> Matrix:
    return inner(U, blocks.weight @ U - 2 * blocks.cross) / np.pi


def inner(left: ComplexArray, right: ComplexArray) -> Matrix:
    """Re Tr(left* right) for each pair of matrices in two stacks."""
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    return np.asarray(np.einsum("...ij,...ij->...", left.view(float), right.view(float)))


def expand(span: Span, rtol: float, allowed: float, *, insist: bool) -> Series | None:
    """A series that leaves out at most `allowed`, or else the longest that can be afforded.

    With many delays that may be a short one, which is given only to those who `insist`.
    """
    delays = np.unique(span.loop.delays[span.loop.delays > 0])
    most = int(_MOST_PHASES ** (1 / len(delays))) // 2
    top = max(math.ceil(math.log(rtol) / math.log(max(span.gain, EPS))) - 2, 2)
    if len(delays) > 2:
        return _by_paths(span, allowed, insist=insist)
    while True:
        series = _by_phases(span, delays, min(top, most))
        if series.truncation <= allowed or top >= most:
            return series
        top += 1 + top // 4


def _by_phases(span: Span, delays: Matrix, top: int) -> Series:
    """The harmonics up to `top`, by a Fourier transform over a grid of the delays' phases."""
    loop, count = span.loop, 2 * top + 1
    grid = np.indices((count,) * len(delays)).reshape(len(delays), -1).T
    factors = np.exp(2j * np.pi / count * grid @ (delays[:, None] == loop.delays))
    values = [
        span.power(part[:, None])
        for part in np.split(
            factors, 1 if len(grid) * loop.plant.m**2 < _AT_ONCE else len(grid) // count
        )
    ]
    shaped = np.reshape(values, (*(count,) * len(delays), -1))
    amplitudes = np.fft.fftn(shaped, axes=range(len(delays))).reshape(len(grid), -1) / len(grid)
    harmonics = (grid + top) % count - top
    ring, sizes = np.abs(harmonics).max(axis=1), span.sizes(amplitudes)
    last, before = sizes[ring == top].sum(), sizes[ring == top - 1].sum()
    decay = min(max(span.gain, last / before if before else 1.0), MOST_GAIN)
    return Series(amplitudes, -harmonics @ delays, float(last * decay / (1 - decay)))


def _by_paths(span: Span, allowed: float, *, insist: bool) -> Series | None:
    """Follow the noise through one tap, then round the loop and through another, and so on.

    Each term of U has one input, one total delay, and a row of values at each node.
    """
    loop, blocks = span.loop, span.blocks()
    s = 1j * gauss_nodes(span.low, span.high, len(blocks.G))[:, None]
    exact = power(blocks, control(loop, blocks, np.exp(-s * loop.delays)))
    terms = [(loop.inputs, loop.delays, blocks.H)]
    while True:
        inputs, lags = (np.concatenate([term[k] for term in terms]) for k in (0, 1))
        values = np.concatenate([term[2] for term in terms], axis=1)
        adder = np.equal.outer(np.arange(loop.plant.m), inputs)
        rest = exact - power(blocks, (adder * np.exp(-s * lags)[:, None]) @ values)
        # The nodes meet the rest at any phase, so that its peaks are about twice their mean.
        truncation = 2 * float(span.sizes(rest[None])[0])
        last_inputs, last_lags, last_values = terms[-1]
        totals, kind = _distinct(np.add.outer(loop.delays, last_lags))
        codes, place = np.unique(loop.inputs[:, None] * len(totals) + kind, return_inverse=True)
        if truncation <= allowed or len(inputs) + len(codes) > _MOST_TERMS:
            break
        spread = np.zeros((len(s), len(codes), len(last_lags)), dtype=complex)
        spread[:, place.reshape(kind.shape), np.arange(len(last_lags))] = blocks.G[..., last_inputs]
        terms.append((codes // len(totals), totals[codes % len(totals)], -spread @ last_values))
    if truncation > allowed and not insist:
        return None
    left, right = np.triu_indices(len(inputs))
    rates, kind = _distinct(np.concatenate([lags[left] - lags[right], lags]))
    amplitudes = np.zeros((len(rates), len(s)), dtype=complex)
    for node, rows in enumerate(values):
        pairs = (rows.conj() @ rows.T)[left, right] * blocks.weight[node][
            inputs[left], inputs[right]
        ]
        alone = -2 * np.sum(rows.conj() * blocks.cross[node][inputs], axis=1)
        np.add.at(
            amplitudes[:, node], kind, np.append(pairs * (1 + (left != right)), alone) / np.pi
        )
    sizes = span.sizes(amplitudes)
    slight = sizes < allowed / (10 * len(sizes))
    return Series(amplitudes[~slight], rates[~slight], truncation + float(sizes[slight].sum()))


def _distinct(values: Matrix) -> tuple[Matrix, Indices]:
    """Like np.unique with its inverse, for values that are equal up to rounding."""
    grain = 8 * EPS * float(np.abs(values).max()) or 1.0
    steps, kind = np.unique(np.round(values / grain), return_inverse=True)
    return steps * grain, kind.reshape(values.shape)
