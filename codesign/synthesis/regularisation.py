"""A cost that sees every mode, for designing on. No reported J includes it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codesign.analysis import ChebyshevModel, PadeModel
from codesign.base import Matrix
from codesign.model import Loop, Plant
from codesign.synthesis.units import state_units

_LEAST_SHARE = 1e-14  # chosen, of the largest: the noise may miss a state, or the cost ignore it

_Model = PadeModel | ChebyshevModel


def above_zero(variances: Matrix) -> Matrix:
    return np.maximum(variances, _LEAST_SHARE * variances.max() or 1.0)


def state_spreads(model: _Model) -> Matrix:
    """The standard deviation of each state of the plant in a stable model, kept above zero."""
    unit = state_units(model.loop.plant)
    return unit * np.sqrt(above_zero(model.L.diagonal()[: len(unit)] / unit**2))


def regularised(loop: Loop, model_of: Callable[[Loop], _Model], share: float) -> Plant:
    """The plant with a little noise and a little weight added on every state.

    J is blind to a mode that the noise misses or the cost ignores, so a descent can push such a
    mode onto the axis. Each addition raises the J of the stable loop's model by `share`, and
    makes J grow there. The free modes stay unseen.
    """
    plant, model = loop.plant, model_of(loop)
    each = share * model.J / plant.n
    if not each > 0:
        return plant
    unit = state_units(plant)
    harm = model.P.diagonal()[: plant.n] * unit**2
    noise = np.divide(each, harm, out=np.zeros(plant.n), where=harm > _LEAST_SHARE * harm.max())
    noisy = plant.with_more(noise=np.diag(unit * np.sqrt(noise)))
    relative = loop.drift.relative / state_spreads(model_of(replace(loop, plant=noisy)))[:, None]
    return noisy.with_more(weight=each * relative.T @ relative)
