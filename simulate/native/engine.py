"""The native engine: choose the step, the length and the number of the paths, and run them."""

import math

from codesign.base import MAX_PATHS, blas_threads_for
from codesign.errors import InputError, OutOfTime
from simulate.common import (
    BIAS_SHARE,
    SET_UP_SHARE,
    Clock,
    Options,
    mean_of,
    require_step_count,
    whole_steps,
)
from simulate.native.averaging import BATCH, Sampler, Samples
from simulate.native.cascade import Cascade
from simulate.native.findings import Findings, step_terms
from simulate.native.moments import Moments, stationary_moments
from simulate.native.plain import PLAIN_BIAS_SHARE, plain_average
from simulate.native.refinement import MOST_SCHEME_STATES, refine
from simulate.native.scheme import Scheme, build_scheme, state_size

# All are chosen. They set only the plain average's width, as the paths start stationary.
_PATHS = 2 * BATCH  # enough for Student's t on a cost as skewed as one squared normal number
_HORIZON_TIME_CONSTANTS = 20
_BURN_IN_SHARE = 0.25  # of the default horizon
_PRODUCTS_A_PATH = 2e6  # multiplications
_LEAST_DEAR_STEPS, _LEAST_STEPS, _MOST_STEPS = 16, 64, 1_000
_MOST_HAND_SET_STEPS = 1e12


def run_native(cascade: Cascade, options: Options, clock: Clock) -> Findings:
    if options.step is not None:
        _require_fit(cascade, options.step)
    set_up = clock.share(SET_UP_SHARE)
    rtol = min(BIAS_SHARE * options.rtol, PLAIN_BIAS_SHARE * (options.plain_rtol or math.inf))
    found = refine(cascade, rtol, set_up)
    growth, limit, moments, timed_out = found.growth, found.limit, found.moments, found.timed_out
    if not growth.stable or limit is None or moments is None:
        return Findings(growth, options.step or found.step, timed_out)
    obstacle = ""
    if options.step is not None:
        found.moments = moments = None  # frees their memory
        clock.report(f"preparing the step {options.step:.3g}")
        try:
            with blas_threads_for(state_size(cascade, options.step)):
                scheme = build_scheme(cascade, options.step, set_up)
                moments = stationary_moments(scheme, set_up) if scheme else None
        except OutOfTime:
            timed_out = True
        too_long = "the step set by hand is too long; shorten it or leave it out"
        if moments is None:
            return Findings(growth, options.step, timed_out, obstacle=too_long)
        obstacle = too_long if limit.within(options.rtol) else ""

    correction, bias = step_terms(limit, moments.energy, hand_set=options.step is not None)
    allowed = options.rtol * abs(limit.costs[-1]) - bias[-1]
    with blas_threads_for(moments.scheme.size):
        samples, cut_short = _sample(moments, -growth.rate, allowed, options, clock)
    if allowed > 0:
        obstacle = "there are too few paths; raise their number or the horizon"
    step, timed_out = moments.scheme.step, timed_out or cut_short
    plain = plain_average(cascade, found, options, clock) if options.plain_rtol else None
    return Findings(growth, step, timed_out, samples, correction, bias, obstacle, plain)


def _require_fit(cascade: Cascade, step: float) -> None:
    require_step_count("the longest delay", cascade.longest, step, MOST_SCHEME_STATES)
    if (size := state_size(cascade, step)) > MOST_SCHEME_STATES:
        raise InputError(
            f"step ({step:g}) is too short: the state and its history would take {size:,} "
            f"numbers, above the limit of {MOST_SCHEME_STATES:,}"
        )


def _path_length(scheme: Scheme, decay: float, options: Options) -> tuple[int, int]:
    """The steps of the burn-in and of the horizon."""
    products = scheme.update.size + scheme.normals * scheme.size
    wanted = min(_HORIZON_TIME_CONSTANTS / (decay * scheme.step), _PRODUCTS_A_PATH / products)
    two_delays = 2 * (scheme.shift_steps + scheme.lag_steps)
    least = min(max(round(10 * _PRODUCTS_A_PATH / products), _LEAST_DEAR_STEPS), _LEAST_STEPS)
    steps = max(round(min(wanted, _MOST_STEPS)), two_delays, least)
    burn_in = round(_BURN_IN_SHARE * steps)
    if options.burn_in is not None:
        require_step_count("burn_in", options.burn_in, scheme.step, _MOST_HAND_SET_STEPS)
        burn_in = whole_steps(options.burn_in, scheme.step)
    if options.horizon is not None:
        require_step_count("horizon", options.horizon, scheme.step, _MOST_HAND_SET_STEPS)
        steps = max(whole_steps(options.horizon, scheme.step), 1)
    return burn_in, steps


def _sample(
    moments: Moments, decay: float, allowed: float, options: Options, clock: Clock
) -> tuple[Samples, bool]:
    """Add paths until the sampling half-width is `allowed`. Also says whether time ran out."""
    length = _path_length(moments.scheme, decay, options)
    sampler, wanted = Sampler(moments, options.seed), options.paths or _PATHS
    clock.report(f"running {wanted:,} paths of {sum(length):,} steps")
    samples = sampler.batch(min(BATCH, wanted), *length, clock)
    if (samples.burn_in_steps, samples.steps) != length:
        return samples, True
    while True:
        while samples.paths < wanted:
            more = sampler.batch(min(BATCH, wanted - samples.paths), *length, clock)
            if (more.burn_in_steps, more.steps) != length:
                return samples, True
            samples = samples.joined(more)
        narrow = mean_of(samples.reduced).half_width <= allowed
        if narrow or allowed <= 0 or options.paths is not None or wanted == MAX_PATHS:
            return samples, False
        wanted = min(2 * wanted, MAX_PATHS)
        clock.report(f"running {wanted:,} paths of {sum(length):,} steps")
