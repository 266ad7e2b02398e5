"""A problem with some keys changed, as if its file had been edited."""

import math
from collections.abc import Mapping
from typing import Any

from codesign.base import number
from codesign.errors import InputError
from codesign.model.problem import DELAY_KEYS, Problem

GAIN = "gain"  # no key of a file: a factor on the controller's output
_OUTPUTS = ("K", "Ck", "K_derivative")


def varied(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    """Like `replace`, with the key `gain`, and without a claim of J that the changes make stale.

    Of the delays, those that the problem was stated by stay: a lone tau_d is the only delay,
    and tau_d beside tau_c carries tau_o along.
    """
    keys = {key: value for key, value in changes.items() if key != GAIN}
    keys |= _delays(problem, keys)
    if GAIN in changes:
        if keys.keys() & _OUTPUTS:  # it is a factor on the new ones, in their checked form
            problem, keys = problem.replace(**keys), {"J": keys["J"]} if "J" in keys else {}
        if problem.K is None:
            raise InputError("gain is a factor on the controller, so give K in [controller]")
        factor, given = number(GAIN, changes[GAIN], least=-math.inf), problem.fields()
        keys |= {key: factor * given[key] for key in _OUTPUTS if key in given}
    changed = problem.replace(**keys) if keys else problem
    return changed.replace(J=None) if changed.changed_since_claim else changed


def _delays(problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
    new = {key: changes[key] for key in DELAY_KEYS if changes.get(key) is not None}
    if len(new) == 1 and problem.tau_d is not None:
        (key,), stated = new, problem.stated_delays
        alone = len(problem.network.nodes) == 1 and problem.tau_d == problem.tau_o
        if key != "tau_c" and (alone or stated == (key,)):
            return dict.fromkeys(("tau_d", "tau_o"), new[key])
        other = next(name for name in (*stated, *DELAY_KEYS) if name != key)
        new[other] = vars(problem)[other]
    return dict.fromkeys(DELAY_KEYS) | new if new else {}
