"""Loops whose every figure is known without the product, and the ways to ask for a verdict."""

import math
from functools import cache

import numpy as np
from scipy.special import lambertw

import codesign
import validate
from codesign import Problem
from codesign.synthesis.front import Front
from tests.brute_force import peak
from tests.oracles import scalar_J

UPPER_LIMITS = ("max_J", "max_hinf_norm")
ROWS = {
    "max_J": "largest J",
    "min_decay_rate": "decay rate",
    "min_damping": "damping",
    "min_disk_margin": "disk margin",
    "max_hinf_norm": "H-infinity norm",
    "min_delay_margin": "delay margin",
}


@cache
def figures(b=1.0, cross=0.0):
    """Of x' = b u + w with u = -x(t - 1) and the cost 2 x^2 + 2 cross x u + 3 u^2."""

    def gain(omega):
        u = -np.exp(-1j * np.atleast_1d(omega))
        return np.sqrt(5 + 2 * cross * u.real) / np.abs(1j * omega - b * u)

    def balanced_sensitivity(omega):
        s = 1j * np.atleast_1d(omega)
        return np.abs(s / (s + b * np.exp(-s)) - 0.5)

    root, omega = complex(lambertw(-b)), np.geomspace(1e-3, 100, 4000)
    return {
        "max_J": scalar_J(k=b, r=3 / b**2) - cross / b,
        "min_decay_rate": -root.real,
        "min_damping": -root.real / abs(root),
        "min_disk_margin": 1 / peak(balanced_sensitivity, omega),
        "max_hinf_norm": peak(gain, omega),
        "min_delay_margin": math.pi / 2 / b,
    }


def limit(key, room, **loop):
    """A limit that the loop keeps by this share, or breaks if the share is negative."""
    return figures(**loop)[key] * (1 + room if key in UPPER_LIMITS else 1 - room)


def lossy(k=1.0, loss=0.1, **fields):
    """x' = u + w, with a sample each second that counts as 0 if it is lost. Stable for k < 2."""
    return Problem(A=0, B=1, K=k, tau_d=0, period=1, lan_loss=loss, on_loss="zero", **fields)


def lossy_J(b=1.0, loss=0.1):
    variance = 1 / (1 - loss - (1 - loss) * (1 - b) ** 2)
    return variance * (loss + (1 - loss) * (2 - b + b**2 / 3)) + 1 / 2


def shared(gains, A, **fields):
    """One state, driven at the node a and measured at a, b and c. The gains add up."""
    nodes = {"output_node": list("abc"), "input_node": ["a"], "tau_d": 0, "tau_o": 0}
    return Problem(A=A, B=1, C=[[1], [1], [1]], K=[list(gains)], **nodes | fields)


def verified(problem, **options):
    """The verdict, and the binding rows that do not pass."""
    result = validate.verify(problem, **options)
    rows = [row for row in result.checks if row.binding and row.verdict != "pass"]
    assert all(row.advice for row in rows)
    return result.verdict, {row.name for row in rows}


def only(verdict, *names):
    """What `verified` gives if just these rows have that verdict."""
    return verdict, set() if verdict == "pass" else set(names)


def admitted(problem):
    """Whether the gate of `design` lets the problem's own controller on to the front."""
    free = {} if problem.network.priced else {"lan_price": 0, "sdn_price": 0}
    front = Front(problem.replace(**free), "direct")
    front.offer(problem.controller)
    return bool(front.designs)


def stored(problem, folder):
    """The path of a baseline that holds the problem."""
    codesign.save(problem, folder / "loop.toml")
    validate.update_baseline(folder / "baseline.json", [folder / "loop.toml"])
    return folder / "baseline.json"
