"""From an unstable point to a stable one, by minimising an ever less discounted cost."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from codesign.model import Loop, Plant
from codesign.synthesis.direct.descent import descend
from codesign.synthesis.direct.objective import Point
from codesign.synthesis.direct.terms import EveryModel
from codesign.synthesis.units import state_units

# All tuned.
_STEPS_A_ROUND = 12
_CHEAPER, _CHEAPEST = 0.25, 1e-4  # factors on R: in each round, and in all
_PATIENCE = 4  # rounds that must together lower the abscissa by a tenth


def stabilise(point: Point, *, rounds: int, tick: Callable[[], None]) -> Point:
    """Push the rightmost root of the point's model left of the axis.

    On success the point returned has a finite value under the first point's objective.
    Otherwise it is the last one reached, and keeps its discount.
    """
    objective = replace(point.objective, discount=0.0)
    plain = point if point.objective.discount == 0 else replace(point, objective=objective)
    if plain.value < math.inf:
        return plain
    speeds = np.sort(np.abs(np.linalg.eigvals(objective.open_loop.plant.A)))
    rate = float(speeds[objective.open_loop.drift.size]) or 1 / (point.controller.tau_o or 1)
    gap, history = max(plain.abscissa, 1e-3 * rate), [plain.abscissa]
    plants = [_watchful(plain.candidate.loop(place)) for place in plain.candidate.places]
    watchful = replace(objective, terms=(EveryModel(objective.terms),))
    for done in range(rounds):
        # Dear inputs would hold the rightmost root just left of each discount.
        price = max(_CHEAPER**done, _CHEAPEST)
        cheaper = watchful.on_plants([_with_cheaper_inputs(plant, price) for plant in plants])
        discounted = replace(cheaper, discount=max(history[-1], 0.0) + gap / 2)
        trial = replace(point, objective=discounted)
        if trial.value == math.inf:
            gap *= 4
            continue
        point = descend(trial, tolerance=1e-3, steps=_STEPS_A_ROUND, tick=tick).point
        if point.abscissa < 0 and (plain := replace(point, objective=objective)).value < math.inf:
            return plain
        gap = min(discounted.discount - point.abscissa, 2 * gap) * 0.7
        history.append(point.abscissa)
        if done >= 2 and np.ptp(history[-4:]) < 1e-6 * gap:  # no gain on these links moves it
            break
        # The first round may lose ground, as a discounted cost asks for less gain.
        if len(history) > 1 + _PATIENCE and history[-1] > 0.9 * history[-1 - _PATIENCE]:
            break
    return replace(point, objective=replace(objective, discount=point.objective.discount))


def _with_cheaper_inputs(plant: Plant, price: float) -> Plant:
    factors = np.append(np.ones(plant.n), np.full(plant.m, math.sqrt(price)))
    return replace(plant, W=plant.W * factors * factors[:, None])


def _watchful(loop: Loop) -> Plant:
    """The plant with some noise and weight on every state, so that no mode hides from the cost."""
    plant, unit = loop.plant, state_units(loop.plant)
    noise = float(np.linalg.norm(plant.Bw / unit[:, None])) or 1.0
    weight = float(plant.Q.diagonal() @ unit**2) or 1.0
    relative = loop.drift.relative / unit[:, None]
    return plant.with_more(
        noise=np.diag(unit) * noise * 0.1 / math.sqrt(plant.n),
        weight=relative.T @ relative * weight * 0.01 / plant.n,
    )
