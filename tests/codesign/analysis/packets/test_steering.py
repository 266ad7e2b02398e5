"""The slopes that a descent steers by, against central differences."""

import numpy as np
import pytest

from codesign import Problem
from codesign.analysis import Steering
from codesign.model import Controller, sample_loop
from tests.sampled_loops import DIGITAL, MACHINES, SPRING

LOOPS = {
    "plain": SPRING,
    "random": SPRING | {"sdn_jitter": [[0, 0.6], [0.45, 0.4]], "sdn_loss": 0.2, "lan_loss": 0.1},
    "filtered": SPRING | {"filters": [[[0.5, 4], [1, 4]]], "lan_loss": 0.2, "on_loss": "zero"},
    "aliased": SPRING | {"A": [[0, 1], [-300, -0.8]]},
    "free mode": MACHINES | {"sdn_loss": 0.2},
} | {name: DIGITAL[name] for name in ("two rates", "concentrator", "skip")}


@pytest.fixture(params=LOOPS.values(), ids=LOOPS)
def line(request):
    """A direction in the gain and the delays, and the loop at any distance along it."""
    problem, rng = Problem(**request.param), np.random.default_rng(0)
    (K, tau_d, tau_o), change = problem.controller, rng.normal(size=problem.K.shape)
    if "free_modes" in request.param:
        change[:, 2] = -change[:, 0]
    taps = problem.open_loop.taps(np.ones(K.shape, dtype=bool), per_link=True)

    def at(t):
        controller = Controller(K + t * change, tau_d + 0.3 * t, tau_o + 0.5 * t)
        return Steering(sample_loop(problem.open_loop, controller, problem.packets, taps))

    return np.append(change, [0.3, 0.2]), at


def differences(figure, at, step=1e-5):
    return pytest.approx((figure(at(step)) - figure(at(-step))) / (2 * step), rel=1e-4, abs=1e-5)


def test_the_slopes_of_the_roots(line):
    direction, at = line
    roots, numbers = at(0).roots()
    slowest = np.argsort(-roots.real)[:2]

    def followed(loop):
        moved = loop.roots()[0]
        return moved[np.abs(roots[slowest, None] - moved).argmin(axis=1)]

    assert at(0).root_slopes(numbers[slowest]) @ direction == differences(followed, at)


def test_the_slopes_of_the_disk_and_the_disturbance_gain(line):
    direction, at = line
    loop, omega, ranks = at(0), np.array([0.3, 1.4, 9.0]), np.array([0, 0, 0])
    by_input = np.random.default_rng(1).normal(size=(3, 2))

    def logs(owners):
        return by_input[:, owners]

    assert loop.disk_slopes(omega, logs, ranks) @ direction == differences(
        lambda other: other.disk_gains(omega, logs)[:, 0], at
    )
    assert loop.disturbance_slopes(omega, 5.0, ranks) @ direction == differences(
        lambda other: other.disturbance_gains(omega, 5.0)[:, 0], at
    )
