"""Put another answer in place of one of the product's own, in whichever module it lives."""

import sys
from contextlib import contextmanager
from unittest.mock import patch

import codesign.synthesis.driver  # noqa: F401
import simulate.estimate  # noqa: F401
import validate.baseline
import validate.verification  # noqa: F401


def _modules():
    packages = ("codesign", "simulate", "validate")
    return [module for name, module in list(sys.modules.items()) if name.startswith(packages)]


def _rebind(name, old, new):
    for module in _modules():
        if vars(module).get(name) is old:
            setattr(module, name, new)


@contextmanager
def intercepted(name, change):
    """Have `change(real, *arguments)` answer for a function, or for "Class.property"."""
    name, _, attribute = name.partition(".")
    real = next(vars(module)[name] for module in _modules() if callable(vars(module).get(name)))
    if attribute:
        getter = getattr(real, attribute).__get__
        with patch.object(real, attribute, property(lambda self: change(getter, self))):
            yield
        return

    def changed(*arguments, **named):
        return change(real, *arguments, **named)

    _rebind(name, real, changed)
    try:
        yield
    finally:
        _rebind(name, changed, real)
