"""What is needed to repeat a result: a hash of the inputs, and the versions that made it."""

import hashlib
import json
import platform
from functools import cache
from importlib import metadata

import numpy as np

from codesign import __version__
from codesign.base import to_json
from codesign.model import KEYS, Problem

_PACKAGES = ("numpy", "scipy", "cvxpy", "scs", "ddeint")


def inputs_hash(problem: Problem) -> str:
    """SHA-256 of the values in a problem, whatever its names and the files that they came from."""
    digest = hashlib.sha256()
    for key, value in problem.fields().items():
        if isinstance(value, np.ndarray):
            digest.update(f"{key}{value.shape}".encode() + (value + 0.0).astype("<f8").tobytes())
        elif KEYS[key].kind not in ("text", "names"):
            if key == "points":
                value = [{k: v for k, v in own.items() if k != "state_names"} for own in value]
            digest.update(json.dumps([key, to_json(value)]).encode())
    return digest.hexdigest()


@cache
def versions() -> dict[str, str]:
    libraries = {name: _version(name) for name in _PACKAGES}
    return {"delay-codesign": __version__, **libraries, "python": platform.python_version()}


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
