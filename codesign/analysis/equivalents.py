"""Other forms of a loop, with the same roots and the same J, that are easier to work on."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from codesign.base import Indices, Matrix
from codesign.model import Loop, Plant


def coupling(loop: Loop) -> Matrix:
    """How strongly each state drives each other, with or without delay."""
    return np.asarray(
        np.abs(loop.plant.A) + np.abs(loop.plant.B) @ loop.by_input(np.abs(loop.rows))
    )


def balanced(loop: Loop) -> Loop:
    """Well-scaled states, and none of the taps and inputs that the gain leaves idle."""
    loop = loop.with_taps(np.any(loop.rows, axis=1))
    used, inputs = np.unique(loop.inputs, return_inverse=True)
    if len(used) < loop.plant.m:
        plant = loop.plant.restricted(np.arange(loop.plant.n), used)
        loop = replace(loop, plant=plant, inputs=inputs)
    return loop.in_units(lapack.dgebal(coupling(loop), scale=1, permute=0)[3])


def merged(loop: Loop) -> Loop:
    """One tap for each input and delay. tau_d and tau_o both become the shortest delay.

    It does not tell the links' delays from dead times, so no margin in a delay may use it.
    """
    delays, kind = np.unique(loop.delays, return_inverse=True)
    codes, place = np.unique(loop.inputs * len(delays) + kind, return_inverse=True)
    rows = np.zeros((len(codes), loop.plant.n))
    np.add.at(rows, place, loop.rows)
    inputs, kind = np.divmod(codes, max(len(delays), 1))
    shortest = float(delays[0]) if len(delays) else 0.0
    local = np.zeros(len(codes), dtype=bool)
    extra = delays[kind] - shortest
    return Loop(loop.plant, rows, inputs, local, extra, shortest, shortest, loop.drift, 0 * extra)


def without_unread_drift(loop: Loop) -> tuple[Loop, Indices]:
    """Drop the free modes that no single tap sees, by taking the states relative to them.

    Also returns the states that are left, which may be none.
    """
    plant, everything = loop.plant, np.arange(loop.plant.n)
    modes = loop.free.unseen_by_rows(loop.rows)
    if not modes.size:
        return loop, everything
    pivots = modes.pivots
    kept = np.setdiff1d(everything, pivots)
    follow = modes.basis[kept] @ np.linalg.inv(modes.basis[pivots])

    def relative(rows: Matrix) -> Matrix:
        return rows[kept] - follow @ rows[pivots]

    W = plant.restricted(kept, np.arange(plant.m)).W
    rest = Plant(relative(plant.A[:, kept]), relative(plant.B), relative(plant.Bw), W)
    drift = loop.free.mapped(relative(loop.free.basis), loop.free.size - modes.size)
    return replace(loop, plant=rest, rows=loop.rows[:, kept], drift=drift), kept


def without_instant_gain(loop: Loop) -> Loop:
    """Move an undelayed gain into A and W, where it does not widen the band to be sampled.

    One that sees a free mode stays, as the mode must remain one of A.
    """
    plant, instant = loop.plant, loop.delays == 0
    if not instant.any() or loop.free.unseen_by_rows(loop.rows[instant]).size < loop.free.size:
        return loop
    gain, both = loop.with_taps(instant).K, np.eye(len(plant.W))
    both[plant.n :, : plant.n] = -gain
    closed = replace(plant, A=plant.A - plant.B @ gain, W=both.T @ plant.W @ both)
    return merged(balanced(replace(loop.with_taps(~instant), plant=closed, drift=loop.free)))


def narrow_noise(plant: Plant) -> Matrix:
    """A Bw with the same Bw Bw', and no more columns than states."""
    if plant.Bw.shape[1] <= plant.n:
        return plant.Bw
    return np.asarray(np.linalg.qr(plant.Bw.T, mode="r")).T
