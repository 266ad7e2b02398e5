import sys

import pytest

import codesign.synthesis.driver  # noqa: F401
import simulate.estimate  # noqa: F401
import validate.baseline
import validate.verification  # noqa: F401

_RUNS = {}


def _modules():
    packages = ("codesign", "simulate", "validate")
    return [module for name, module in list(sys.modules.items()) if name.startswith(packages)]


def _rebind(name, old, new):
    for module in _modules():
        if vars(module).get(name) is old:
            setattr(module, name, new)


@pytest.fixture
def intercept(monkeypatch):
    """Have `change(real, *arguments)` answer for a function, or for "Class.property".

    It is found by its name, in whichever module it lives.
    """
    replaced = []

    def put(name, change):
        name, _, attribute = name.partition(".")
        real = next(vars(m)[name] for m in _modules() if callable(vars(m).get(name)))
        if attribute:
            getter = getattr(real, attribute).__get__
            monkeypatch.setattr(real, attribute, property(lambda self: change(getter, self)))
        else:
            replaced.append((name, lambda *args, **named: change(real, *args, **named), real))
            _rebind(name, real, replaced[-1][1])

    yield put
    for name, changed, real in reversed(replaced):
        _rebind(name, changed, real)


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
