"""A loop taken apart into groups of states that drive each other only one way.

The roots of the whole are those of its parts. Working on the parts keeps a string of identical
subsystems from making one root of high multiplicity, which rounding would scatter.
"""

from dataclasses import replace

import numpy as np

from codesign.analysis.equivalents import coupling
from codesign.base import Indices, Mask
from codesign.model import Loop


def parts(loop: Loop) -> list[tuple[Indices, Loop]]:
    """Each group of states that all reach each other, with the loop of those states alone."""
    reach = ((coupling(loop) > 0) | np.eye(loop.plant.n, dtype=bool)).astype(np.float32)
    while not reach.all() and not np.array_equal(further := np.sign(reach @ reach), reach):
        reach = further
    if reach.all():
        return [(np.arange(loop.plant.n), loop)]
    leader = np.argmax(reach * reach.T, axis=1)
    leaders, depth = np.unique(leader), reach.sum(axis=1)
    rank = depth * len(reach) + leader  # a group comes after all that drive it
    return [
        (np.flatnonzero(leader == state), _part(loop, leader == state, rank < rank[state]))
        for state in leaders
    ]


def _part(loop: Loop, states: Mask, earlier: Mask) -> Loop:
    """A free mode belongs to the first part that it moves, and so is counted once."""
    plant = loop.plant.restricted(states, np.arange(loop.plant.m))
    starting = loop.free.unseen_by_rows(np.eye(loop.plant.n)[earlier])
    later = starting.unseen_by_rows(np.eye(loop.plant.n)[states])
    drift = starting.mapped(starting.basis[states], starting.size - later.size)
    alone = replace(loop, plant=plant, rows=loop.rows[:, states], drift=drift)
    return alone.with_taps(np.any(plant.B, axis=0)[loop.inputs] & np.any(alone.rows, axis=1))
