"""The scheme's second moments, by summing its noise-free responses over 1, 2, 4, ... steps."""

from dataclasses import dataclass

import numpy as np

from codesign.base import Matrix
from simulate.common import Clock
from simulate.native.paths import step_matrices
from simulate.native.scheme import Scheme

_DIED_OUT = 1e-10  # chosen: what is left of the sums is of the order of its square
_OVERGROWN = 1e60  # chosen: above any transient, and its fourth power is finite
_MOST_DOUBLINGS = 52  # derived: a slower decay is less than rounding error in one step
_FLUSHED = 1e-100  # chosen: keeps products clear of the slow subnormal numbers


@dataclass(frozen=True, eq=False)
class Moments:
    """For s+ = F s + G e. A leading axis of two holds the state cost, then the control cost.

    `cost_to_go` is P = C + F'PF for each cost s'Cs, and `covariance` is L = GG' + FLF'.
    `energy` is Tr(CL) = Tr(G'PG): the energy of the responses to impulses spread evenly over a
    step, and so the scheme's own J. `rise` is the mean cost 1, 2, 4, ... steps after rest.
    """

    scheme: Scheme
    cost_to_go: Matrix
    covariance: Matrix
    energy: Matrix
    rise: Matrix


def control_weight(scheme: Scheme) -> tuple[list[int], Matrix]:
    """The rows of the state that the control cost needs, and their weight in it."""
    n, control = scheme.cascade.n, scheme.cascade.control
    rows = list(range(scheme.size)[scheme.sample()])
    return ([*range(n), *rows], control) if control[:n].any() else (rows, control[n:, n:].copy())


def stationary_moments(scheme: Scheme, clock: Clock, *, guiding: bool = True) -> Moments | None:
    """None if the responses do not die out. Raises OutOfTime.

    Most of the work goes to `cost_to_go`, which is left empty unless it is for `guiding` paths.
    """
    power, G = step_matrices(scheme)
    n = scheme.cascade.n
    rows, weight = control_weight(scheme)
    cost_to_go, control = np.zeros((2 * guiding, scheme.size, scheme.size)), np.ix_(rows, rows)
    if guiding:
        cost_to_go[0, :n, :n], cost_to_go[1][control] = scheme.cascade.Q, weight
    covariance, costs = G @ G.T, []
    for _ in range(_MOST_DOUBLINGS):
        costs.append(
            [np.sum(scheme.cascade.Q * covariance[:n, :n]), np.sum(weight * covariance[control])]
        )
        largest = max(power.max(), -power.min())
        if largest < _DIED_OUT:
            return Moments(scheme, cost_to_go, covariance, np.array(costs[-1]), np.sum(costs, 1))
        if largest > _OVERGROWN:
            break
        for P in cost_to_go:
            clock.require()
            P += power.T @ P @ power
        clock.require()
        covariance += power @ covariance @ power.T
        power = power @ power
        power[(power < _FLUSHED) & (power > -_FLUSHED)] = 0.0
    return None
