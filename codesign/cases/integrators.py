"""Integral action that exists only on paper: its mode is far slower than the plant's own."""

import math
from typing import Any

import numpy as np

from codesign.analysis import PadeModel
from codesign.base import EPS, Mask
from codesign.cases.case import Case
from codesign.cases.quantity import Quantity

# Chosen. A usual tuning leaves the integrator's mode 5 to 10 times slower than the others.
SLOWEST_INTEGRAL = 50.0
_ORDER = 3  # of the Pade model; slow modes hardly feel the delays


def _controller_states(case: Case) -> Mask:
    open_loop = case.problem.open_loop
    return np.asarray(~open_loop.readout[:, : open_loop.plant.n].any(axis=0))


def _controller_rates(case: Case) -> tuple[int, float]:
    """How many poles of the filters and the controller are at 0, and the least of the others."""
    own = _controller_states(case)
    A = case.problem.open_loop.plant.A[np.ix_(own, own)]
    rates = np.abs(np.linalg.eigvals(A))
    at_zero = rates <= math.sqrt(EPS) * rates.max(initial=0.0)
    return int(at_zero.sum()), float(rates[~at_zero].min(initial=math.inf))


def integrates(case: Case) -> bool:
    return case.problem.has_ideal and _controller_rates(case)[0] > 0


def integral_lag(case: Case, limit: float, exact: bool) -> Quantity:
    """The slowest rate of the plant's states over that of an integrator, in the closed loop."""
    from scipy.linalg import eig

    slow, usual = math.inf, math.inf
    if integrates(case):
        own, loop = _controller_states(case), case.loop
        found: Any = eig(PadeModel(loop, _ORDER).A, left=True)  # SciPy's stubs omit one
        roots, left, right = found
        order = np.argsort(np.abs(roots))[loop.free.size :]
        rates, shares = np.abs(roots[order]), np.abs(left * right)[: len(own), order]
        mostly_own = shares[own].sum(axis=0) > shares[~own].sum(axis=0)
        slow = rates[mostly_own & (rates < _controller_rates(case)[1] / 2)].min(initial=math.inf)
        usual = rates[~mostly_own].min(initial=math.inf)
    if max(slow, usual) == math.inf:
        return Quantity.about(0.0, 0.0).worded("", "no integrator lags behind")
    ratio = float(usual / max(slow, EPS * usual))
    detail = (
        f"the integral action is next to nothing: its mode decays at the rate {slow:.2g}, which is "
        f"{ratio:.3g} times slower than the plant's slowest"
    )
    return Quantity.about(ratio, 0.0).worded(detail, f"{ratio:.3g} times slower than the plant")
