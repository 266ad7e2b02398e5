from contextlib import ExitStack

import pytest

from tests.intercepts import intercepted

_RUNS = {}


@pytest.fixture
def intercept():
    with ExitStack() as stack:
        yield lambda name, change: stack.enter_context(intercepted(name, change))


@pytest.fixture
def alter(intercept):
    """Pass each answer of a function or a property through `change`."""
    return lambda name, change: intercept(name, lambda real, *a, **named: change(real(*a, **named)))


@pytest.fixture(autouse=True)
def _simulate_each_loop_once(intercept):
    """Most of these tests move a limit, and leave the loop alone."""

    def remembered(real, problem, *, progress=None, time_limit=None, **options):
        plant = problem.plant
        key = repr((plant.A, plant.B, plant.W, problem.controller, problem.packets, options))
        if key not in _RUNS:
            _RUNS[key] = real(problem, **options)
        return _RUNS[key]

    def limits(real, sampled):
        """No verdict rests on `period_high` or `loss_high`, and they are dear."""
        if "limits" not in _RUNS:
            _RUNS["limits"] = real(sampled)
        return _RUNS["limits"]

    intercept("estimate_h2", remembered)
    intercept("packet_limits", limits)
