"""Stability, from how the modes of the step grow as the step halves."""

from dataclasses import dataclass

import numpy as np

from codesign.model.values import ComplexArray
from simulate.bandwidth import Bandwidth
from simulate.extrapolation import extrapolate
from simulate.scheme import Scheme

# Tuned on marginal loops in random bases: the rounding error of a rate, over 1 / step and |A|.
_STEP_ROUNDING = 1e-12
_PLANT_ROUNDING = 1e-14
_FAR_LEFT = -0.05  # chosen: a mode that loses this much in each resolved step is surely stable
_SHARP = 1e-3  # chosen: a rate with this relative error needs no more work
_TINY = 1e-300


@dataclass(frozen=True)
class Growth:
    """The rate of the fastest-growing mode. `stable` is None until the error allows a verdict."""

    rate: float
    error: float
    stable: bool | None
    rounding: float = 0.0

    @property
    def sharp(self) -> bool:
        return self.error <= _SHARP * abs(self.rate) + self.rounding


UNKNOWN_GROWTH = Growth(float("nan"), float("inf"), None)


def judge_growth(spectra: list[ComplexArray], scheme: Scheme, bandwidth: Bandwidth) -> Growth:
    """Extrapolate the rates from the eigenvalues of F at the steps ..., 4h, 2h and h.

    Every mode near the axis is followed, not the rightmost alone: the step's own damping can hide
    a growing oscillation behind a slow mode that has long settled.
    """
    step, finest = scheme.step, spectra[-1]
    rates = _log_size(finest) / step
    watched = (rates * step > _FAR_LEFT) & (np.abs(np.angle(finest)) <= bandwidth.critical * step)
    watched[np.argmax(rates)] = True
    modes, levels = finest[watched], [rates[watched]]
    for halvings, coarser in enumerate(reversed(spectra[:-1]), start=1):
        two_steps = np.where(np.abs(modes) < 1e100, modes, 0.0) ** 2
        modes = coarser[np.argmin(np.abs(two_steps[:, None] - coarser), axis=1)]
        levels.insert(0, _log_size(modes) / (step * 2**halvings))
    limits, errors = extrapolate(levels)
    rounding = _STEP_ROUNDING / step + _PLANT_ROUNDING * float(np.linalg.norm(scheme.cascade.A))
    least, most = float((limits - errors).max()), float((limits + errors).max())
    rate = float(limits[np.argmax(limits - errors)])
    resolved = bandwidth.resolves(step)
    stable: bool | None = None
    if least > (-rounding if resolved else rounding + 2 * bandwidth.unresolved_growth(step)):
        stable = False
    elif resolved and most <= -rounding:
        stable = True
    return Growth(rate, max(most - rate, rate - least), stable, rounding)


def _log_size(multipliers: ComplexArray) -> np.typing.NDArray[np.float64]:
    return np.asarray(np.log(np.abs(multipliers) + _TINY))
