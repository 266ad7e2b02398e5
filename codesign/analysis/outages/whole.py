"""Whether a stable loop stays so with the whole SDN out, without finding any of its roots."""

import math

import numpy as np

from codesign.analysis.frequency import Line
from codesign.analysis.response import solver_for
from codesign.analysis.stability import determinant_phase, half_turns, small_gain_phase


def roots_added_without_sdn(line: Line) -> float:
    """The roots that the loss of every remote tap adds right of the line, or NaN.

    The phase of the ratio of the two determinants is followed while the loop gain can reach 1.
    Beyond that neither I + L has an eigenvalue that can circle 0, so the rest of it is known.
    """
    sweep, top = line.sweep, np.array([line.quiet_above])
    local, s = solver_for(sweep.loop.with_taps(~sweep.loop.remote)), line.at(top)
    near = np.concatenate([sweep.guesses, sweep.fast_poles, line.near])
    phase = determinant_phase(
        local, [line.real, s[0]], near, s[:0], sweep.affordable(), sweep.solver
    )
    opened = line.opened(top, sweep.loop.plant.B)
    without, whole = (
        small_gain_phase(each.gain(s) @ opened * sweep.circular)[0]
        for each in (local, sweep.solver)
    )
    turns = half_turns(without - whole - phase.steps.sum())
    return math.nan if turns is None else turns
