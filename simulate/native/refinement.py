"""Halve the step until stability is decided and the step's bias is small enough."""

import math
from dataclasses import dataclass, field

import numpy as np

from codesign.base import ComplexArray, Matrix, blas_threads_for
from codesign.errors import InputError, OutOfTime
from simulate.common import LEAST_LEVELS, USED_LEVELS, Clock, Rise, extrapolate_costs
from simulate.native.cascade import Cascade
from simulate.native.frequency_scan import (
    FrequencyScan,
    aligned_step,
    natural_step,
    scan_frequencies,
    steadiness,
)
from simulate.native.growth import UNKNOWN_GROWTH, Growth, judge_growth, runaway_growth, stalled
from simulate.native.moments import Moments, stationary_moments
from simulate.native.paths import step_matrices
from simulate.native.scheme import Scheme, build_scheme, state_size

MOST_SCHEME_STATES = 3_600  # derived: about ten matrices of this side must fit in 1 GB
_FIRST_LINE = 100  # chosen: numbers in the delay line of the first, cheap step
_MOST_HALVINGS = 24  # chosen: reached only while all delays are far shorter than the step
_CHEAP_STATES = 200  # chosen: up to this size, one more step is tried than is strictly needed
_WIDE = 32  # chosen: channels of v, from which every halving makes the step far dearer
_DEAR_STATES = 1_000  # chosen: beyond this size, the paths keep to a longer step if it is near
_NEAR = 5e-3  # chosen: the share of J by which that step's own mean may be off
_EARLY_SAFETY = 3.0  # tuned: from three steps alone, 1 bound in 1,300 was 1.6 times too small
_SUM_ROUNDING = 1e-2  # tuned: J's relative rounding error, over that of the slowest rate


@dataclass(frozen=True, eq=False)
class Limit:
    """The state cost, the control cost and their sum as the step vanishes, with error bounds."""

    costs: Matrix
    errors: Matrix

    def within(self, rtol: float) -> bool:
        return bool(self.errors[-1] <= rtol * abs(self.costs[-1]))


def with_total(parts: Matrix) -> Matrix:
    """Append the sum to the state cost and the control cost, along the first axis."""
    return np.concatenate([parts, parts.sum(axis=0, keepdims=True)])


@dataclass(eq=False)
class Refinement:
    """What the steps tried so far have shown.

    `moments` can guide paths, and are the last step's unless that is dear. `rises` holds how the
    scheme's mean cost rises from rest to its own J, at each step that has one.
    """

    growth: Growth = UNKNOWN_GROWTH
    limit: Limit | None = None
    moments: Moments | None = None
    scan: FrequencyScan | None = None
    step: float = math.nan
    timed_out: bool = False
    spectra: list[ComplexArray] = field(default_factory=list)
    verdicts: list[Growth] = field(default_factory=list)
    energies: list[Matrix] = field(default_factory=list)
    rises: dict[float, Rise] = field(default_factory=dict)
    spectrum_seconds: float = 0.0


def refine(cascade: Cascade, rtol: float, clock: Clock) -> Refinement:
    """Stops at `rtol`, at instability, at the time limit, or when the scheme outgrows memory."""
    if (least := cascade.n + 2 * cascade.m) > MOST_SCHEME_STATES:
        raise InputError(
            f"the loop is too large to simulate: its states and twice its inputs number "
            f"{least:,}, above the limit of {MOST_SCHEME_STATES:,}"
        )
    found = Refinement()
    try:
        with blas_threads_for(cascade.n):
            found.scan = scan = scan_frequencies(cascade, clock)
        if runaway := runaway_growth(cascade, scan):
            return Refinement(runaway)
        steps, early = _steps(cascade, scan)
        for level, step in enumerate(steps):
            clock.require()
            clock.report(f"refining the step: {step:.3g}")
            with blas_threads_for(state_size(cascade, step)):
                scheme = build_scheme(cascade, step, clock)
                if scheme is None:
                    found.spectra, found.energies = [], []
                elif _take_level(found, scheme, scan, rtol, clock, hasty=level < early):
                    break
    except OutOfTime:
        found.timed_out = True
    return found


def _steps(cascade: Cascade, scan: FrequencyScan) -> tuple[list[float], int]:
    """The steps, and how many of them come too early to end the search from three alone.

    A wide loop takes two longer steps first. They cost little, and may spare the dearest.
    """
    first = aligned_step(cascade, natural_step(cascade, scan), _FIRST_LINE)
    early = LEAST_LEVELS if cascade.m >= _WIDE else 0
    first = aligned_step(cascade, 4 * first) if early else first
    # Enough of the steps must fit.
    while state_size(cascade, first / 2 ** (USED_LEVELS - 1)) > MOST_SCHEME_STATES:
        first = aligned_step(cascade, 2 * max(first, cascade.span))
    steps = [first / 2**halvings for halvings in range(_MOST_HALVINGS)]
    return [step for step in steps if state_size(cascade, step) <= MOST_SCHEME_STATES], early


def _take_level(
    found: Refinement,
    scheme: Scheme,
    scan: FrequencyScan,
    rtol: float,
    clock: Clock,
    *,
    hasty: bool,
) -> bool:
    """Add one step's results to `found`, and say whether that is enough."""
    cheap = scheme.size <= _CHEAP_STATES
    if not found.growth.stable or (cheap and not found.growth.sharp):
        _update_growth(found, scheme, scan, clock)
    growth = found.growth
    if growth.stable is False:
        return (growth.sharp or not cheap) and not hasty
    decays = growth.stable or np.abs(found.spectra[-1]).max() < 1
    guiding = len(found.energies) + 1 >= LEAST_LEVELS and not _keeps_its_guide(found, scheme)
    moments = stationary_moments(scheme, clock, guiding=guiding) if decays else None
    if moments is None:
        found.energies = []
        return False
    found.energies.append(with_total(moments.energy))
    found.rises[scheme.step] = Rise(moments.rise)
    if not growth.stable or len(found.energies) < LEAST_LEVELS:
        return False
    costs, errors = extrapolate_costs(found.energies, steadiness(scheme.cascade, scheme.step))
    # Near the edge of stability the step's own damping hides most of a mode's cost.
    errors *= 1 + growth.distortion * scheme.step**2
    if len(found.energies) < USED_LEVELS:
        errors *= _EARLY_SAFETY
    rounding = _SUM_ROUNDING * growth.rounding / -growth.rate * abs(costs[-1])
    found.limit = Limit(costs, errors + rounding + scan.unresolved_cost(scheme.step))
    found.step = scheme.step
    found.moments = moments if guiding else found.moments
    if (cheap or hasty) and len(found.energies) < USED_LEVELS:
        return False
    return found.limit.within(rtol) or bool(found.limit.errors[-1] <= 2 * rounding)


def _keeps_its_guide(found: Refinement, scheme: Scheme) -> bool:
    if scheme.size <= _DEAR_STATES or found.moments is None or found.limit is None:
        return False
    J = found.limit.costs[-1]
    return bool(abs(found.moments.energy.sum() - J) <= _NEAR * J)


def _update_growth(found: Refinement, scheme: Scheme, scan: FrequencyScan, clock: Clock) -> None:
    if found.spectra:  # eigvals cannot be interrupted, so it starts only if it should end in time
        clock.require(found.spectrum_seconds * (scheme.size / len(found.spectra[-1])) ** 2.5)
    before = clock.elapsed
    spectrum = np.linalg.eigvals(step_matrices(scheme)[0]).astype(complex)
    found.spectrum_seconds = clock.elapsed - before
    found.spectra = [*found.spectra, spectrum][-USED_LEVELS:]
    found.step = scheme.step
    if len(found.spectra) >= LEAST_LEVELS:
        found.verdicts.append(judge_growth(found.spectra, scheme, scan))
        found.growth = stalled(found.verdicts, scheme.step) or found.verdicts[-1]
