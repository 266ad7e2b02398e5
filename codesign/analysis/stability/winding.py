"""The number of characteristic roots right of a vertical line, by the argument principle.

The loop's free modes are left out of the count.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from codesign.analysis.response import (
    DenseSolver,
    SchurSolver,
    envelope,
    gain_horizon,
    graded_edges,
    log_determinants,
    runs,
)
from codesign.analysis.stability.phase import (
    determinant_phase,
    follow_phase,
    half_turns,
    small_gain_phase,
)
from codesign.base import ComplexArray, Mask, Matrix

# Between samples spaced at half their distance to a pole, a gain cannot double (chosen).
_SPACING = 0.5
_QUIET_GAIN = 0.5
# Ten times closer, it rises by far less than 3%, even at a pole of high multiplicity.
_FINE_SPACING = 0.05
_SUBDUED_GAIN = 0.97
_PIECES = 3  # tuned: samples are cheap here, so fewer rounds of them are quicker
# Chosen. Beyond these the count is left open.
_MAX_SAMPLES = 400_000
_BOX_SAMPLES = 5_000
_BOX_RADIANS = 300.0  # of the longest delay's phase, up the box


class RootCount(NamedTuple):
    """`number` is None if the phase could not be followed. `hints` lie near roots by the line."""

    number: int | None
    hints: ComplexArray


def count_roots_right_of(solver: SchurSolver, line: float, near: ComplexArray) -> RootCount:
    """Follow the phase of h(s) = det(I + L(s)) up the line Re s = `line`, L the loop gain.

    The zeros of h are the roots and its poles are A's eigenvalues, so the count is that of the
    eigenvalues right of the line, less the phase gained over pi. Where the gain is below 1 for
    any delay, the eigenvalues of I + L cannot circle 0, and the phase is known without sampling
    the delays' oscillation. `near` holds guesses of the roots, which only save work.
    """
    loop, poles = solver.loop, solver.poles

    def quiet_steps(s: ComplexArray, samples: ComplexArray) -> tuple[Mask, bool]:
        """Also says whether the others hold too many turns of the delays to be followed."""
        width, peak = np.diff(s.imag), np.maximum(samples[2, :-1].real, samples[2, 1:].real)
        quiet, subdued = peak <= _QUIET_GAIN, peak <= _SUBDUED_GAIN
        # Worth the test only where following the phase instead would take more samples.
        long = np.flatnonzero(subdued & ~quiet & (width * loop.longest >= 1))
        quiet[long] = width[long] <= _FINE_SPACING * np.abs(s[long, None] - poles).min(axis=1)
        return quiet, _PIECES * loop.longest * width[~subdued].sum() > _MAX_SAMPLES

    top = np.exp2(np.ceil(np.log2(gain_horizon(loop, line, _QUIET_GAIN) + abs(line))))
    omega = graded_edges(np.array([0.0, top]), poles - line, _SPACING)
    try:
        steps, s, samples, hints = follow_phase(
            lambda s, _: solver.each(partial(_sample, solver), s).T,
            line + 1j * graded_edges(omega, near - line, 2 * _SPACING),
            loop.longest,
            _MAX_SAMPLES,
            pieces=_PIECES,
            excused=lambda s, samples: np.logical_or(*quiet_steps(s, samples)),
        )
    except np.linalg.LinAlgError:  # the line passes through a root, as far as rounding can tell
        return RootCount(None, near[:0])
    hints = np.append(_peak_hints(s, samples[2].real, loop.longest), hints)
    quiet = quiet_steps(s, samples)[0]
    if np.isnan(gained := steps[~quiet].sum()):
        return RootCount(None, hints)
    borders = s[runs(np.append(quiet, True)).ravel()[:-1]]  # the last run goes on to infinity
    phases = small_gain_phase(loop.by_input(solver.factors(borders) * solver.gains(borders)))
    if (turns := half_turns(gained + phases[1::2].sum() - phases[::2].sum())) is None:
        return RootCount(None, hints)
    free = np.count_nonzero(loop.free.eigenvalues.real > line)
    return RootCount(int(np.count_nonzero(poles.real > line) - free) - turns, hints)


def _sample(solver: SchurSolver, s: ComplexArray) -> ComplexArray:
    """Three columns: log h, its derivative, and a bound on the loop gain."""
    loop, factors, (gains, slopes) = solver.loop, solver.factors(s), solver.gains_and_slopes(s)
    taps = factors * gains
    difference = np.eye(loop.plant.m) + loop.by_input(taps)
    slope = loop.by_input(factors * slopes - loop.delays[:, None] * taps)
    rate = np.trace(np.linalg.solve(difference, slope), axis1=1, axis2=2)
    bound = envelope(loop.by_input(np.abs(taps)))
    return np.column_stack([log_determinants(difference), rate, bound])


def _peak_hints(s: ComplexArray, gain: Matrix, delay: float) -> ComplexArray:
    """Under a long delay, roots lie close together at Re s = log(gain) / delay: the peak's lead."""
    if gain.max() <= 1:
        return s[:0]
    return np.asarray(s[gain.argmax()] + (np.log(gain.max()) + 0.5j * np.pi * np.arange(4)) / delay)


def count_in_box(
    solver: DenseSolver, line: float, guesses: ComplexArray, near: ComplexArray, most: float = 1.0
) -> RootCount:
    """The same count round a box, for a loop with no free modes. `guesses` are a model's roots.

    It takes one factorisation a sample and no loop gain, so it suits a loop with many inputs. But
    it must follow the delays' turning up to the top of the box, which is far in a stiff plant.
    Right of the line, the solver's factors are at most `most` times those of the delays on it.
    """
    loop = solver.loop
    top = 1.5 * gain_horizon(loop, line, 1 / most) + abs(line)  # no root is as large
    if top * loop.longest > _BOX_RADIANS:
        return RootCount(None, near[:0])
    known = guesses[np.argsort(np.abs(guesses))]
    known = known[: max(loop.plant.n, np.count_nonzero(np.abs(known) < top))]
    corners = [top, top + 1j * top, line + 1j * top, line]
    phase = determinant_phase(solver, corners, near, known, _BOX_SAMPLES)
    return RootCount(half_turns(phase.steps.sum()), phase.hints)
