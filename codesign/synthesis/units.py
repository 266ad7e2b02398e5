"""Typical sizes of the states, signals and gains, so that no heuristic depends on their units."""

from typing import NamedTuple

import numpy as np

from codesign.base import Matrix
from codesign.model import OpenLoop, Plant

_AT_REST = 1e-5  # derived: rounding scatters a triple root at 0 by the cube root of 1e-16


class Scales(NamedTuple):
    """A state or an input of its typical size costs about 1. All follow a change of units."""

    states: Matrix
    inputs: Matrix
    signals: Matrix

    @classmethod
    def of(cls, open_loop: OpenLoop) -> "Scales":
        states = state_units(open_loop.plant)
        signals = np.linalg.norm(open_loop.C * states, axis=1)
        return cls(states, input_units(open_loop.plant), np.where(signals > 0, signals, 1.0))

    @property
    def gains(self) -> Matrix:
        return np.outer(self.inputs, 1 / self.signals)


def input_units(plant: Plant) -> Matrix:
    return _worth_one(plant.R.diagonal())


def state_units(plant: Plant) -> Matrix:
    """How far the noise and the inputs move each state, at a typical rate of the plant.

    A state that neither reaches is measured by its weight.
    """
    roots, weights = np.linalg.eigvals(plant.A), np.abs(plant.Q.diagonal())
    rates = np.abs(roots)
    rates = rates[rates > _AT_REST * np.abs(np.linalg.eigvals(np.abs(plant.A))).max()]
    s = max(roots.real.max(), 0.0) + (1 + 1j) * (np.median(rates) if len(rates) else 1.0)
    variances = np.zeros(plant.n)
    for drive in (plant.Bw, plant.B * input_units(plant)):
        moved = np.sum(np.abs(np.linalg.solve(s * np.eye(plant.n) - plant.A, drive)) ** 2, axis=1)
        variances += moved / (weights @ moved or 1.0)
    return np.where(variances > 0, np.sqrt(variances), _worth_one(weights))


def _worth_one(weights: Matrix) -> Matrix:
    return np.asarray(1 / np.sqrt(np.where(weights > 0, weights, 1.0)))
