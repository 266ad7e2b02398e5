"""The table of features, and seeded draws that combine them.

To add a feature, write one function under `@feature`. They are applied in the order of this
file, and a draw has at most one of each group. Each node is a mass with a position and a speed.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tests.combinations.sketch import Sketch

ALWAYS = ("size", "plant", "sensors", "network")  # the groups of which every draw has one


class Feature(NamedTuple):
    group: str
    apply: object
    needs: frozenset
    excludes: frozenset
    effort: float  # roughly the factor by which it slows a draw


FEATURES = {}


def feature(group, needs=(), excludes=(), effort=1.0):
    def register(apply):
        name = apply.__name__
        FEATURES[name] = Feature(group, apply, frozenset(needs), frozenset(excludes), effort)
        return apply

    return register


@feature("size")
def two_nodes(loop, rng):
    loop.nodes = 2


@feature("size", effort=2)
def three_nodes(loop, rng):
    loop.nodes = 3


def _masses(loop, rng, *, springs, anchors, friction, free):
    m, one = loop.nodes, np.eye(loop.nodes)
    gaps = one - np.roll(one, 1, axis=1)
    stiffness = springs * gaps.T * rng.uniform(0.3, 1.5, m) @ gaps + np.diag(anchors)
    loop.A = np.kron(one, [[0, 1], [0, 0]]) - np.kron(stiffness, [[0, 0], [1, 0]])
    loop.A -= np.kron(np.diag(friction), [[0, 0], [0, 1]])
    loop.B = np.kron(np.diag(rng.uniform(0.7, 1.4, m)), [[0], [1]])
    loop.Bw = np.kron(one + 0.3 * rng.normal(size=(m, m)), [[0], [1]])
    loop.drift = np.tile(np.eye(2, free), (m, 1))
    seen = [np.kron(gaps if free > k else one, np.eye(1, 2, k)) for k in (0, 1)]
    loop.Cz = np.vstack([*seen, np.zeros((m, 2 * m))])
    loop.Dz = np.eye(3 * m, m, -2 * m) * rng.uniform(0.3, 1.2, m)
    # Node 0 hears nobody in half of the draws, so that one link may be all that holds the rest.
    heard = -np.roll(one, -1, axis=1) * rng.uniform(0.3, 1.0, (m, 1))
    heard[0] *= rng.integers(2)
    pull = heard - np.diag(heard.sum(axis=1))
    position = pull + (0 if free else np.diag(rng.uniform(0.2, 1.2, m)))
    speed = (
        2 * pull if free == 2 else np.diag(rng.uniform(0.6, 2, m)) + heard * rng.normal(size=m) / 2
    )
    loop.K = np.kron(position, [1, 0]) + np.kron(speed, [0, 1])
    loop.C = np.eye(2 * m)


@feature("plant")
def stable_plant(loop, rng):
    anchors, friction = rng.uniform(0.5, 3, loop.nodes), rng.uniform(0.05, 0.6, loop.nodes)
    _masses(loop, rng, springs=1, anchors=anchors, friction=friction, free=0)


@feature("plant")
def unstable_plant(loop, rng):
    anchors, friction = rng.uniform(-0.5, 1, loop.nodes), rng.uniform(-0.7, -0.1, loop.nodes)
    _masses(loop, rng, springs=1, anchors=anchors, friction=friction, free=0)


@feature("plant")
def grid(loop, rng):
    friction = rng.uniform(0.1, 0.6, loop.nodes)
    _masses(loop, rng, springs=1, anchors=0 * friction, friction=friction, free=1)


@feature("plant")
def islands(loop, rng):
    friction = rng.uniform(0.3, 1, loop.nodes)
    _masses(loop, rng, springs=0, anchors=0 * friction, friction=friction, free=1)


@feature("plant")
def formation(loop, rng):
    none = np.zeros(loop.nodes)
    _masses(loop, rng, springs=0, anchors=none, friction=none, free=2)


@feature("weights")
def cross_weight(loop, rng):
    loop.Dz[: 2 * loop.nodes] = 0.4 * rng.normal(size=(2 * loop.nodes, loop.nodes))


@feature("weights")
def outputs(loop, rng):
    cross_weight(loop, rng)
    loop.style |= {"outputs"}


@feature("E")
def mass_matrix(loop, rng):
    loop.style |= {"mass"}


@feature("E")
def algebraic_state(loop, rng):
    loop.style |= {"algebraic"}


@feature("sensors")
def whole_state(loop, rng):
    """With free modes, a gap is then the difference of two signals with different delays."""


@feature("sensors")
def local_sensors(loop, rng):
    """Each reads its own node's states, and so needs no `output_node`."""
    loop.C = np.kron(np.eye(loop.nodes), [[1, rng.uniform(0, 0.3)], [0, rng.uniform(0.7, 1.3)]])
    loop.style |= {"measured", "inferred"}


@feature("sensors")
def relative_sensors(loop, rng):
    """Each node measures the gap to the next one, and sends it there."""
    m, one = loop.nodes, np.eye(loop.nodes)
    gaps, free = one - np.roll(one, 1, axis=1), loop.drift.shape[1]
    parts = [gaps if free > k else one + 0.2 * rng.normal(size=(m, m)) for k in (0, 1)]
    loop.C = np.kron(parts[0], [[1, 0], [0, 0]]) + np.kron(parts[1], [[0, 0], [0, 1]])
    for k in range(free):
        np.fill_diagonal(loop.K[:, k::2], 0.0)
    loop.style |= {"measured"}


@feature("filters", effort=1.2)
def low_pass(loop, rng):
    loop.filters = [([1.0], [rng.uniform(0.03, 0.1), 1.0])]


@feature("filters", effort=1.5)
def washout_and_lead(loop, rng):
    slow = rng.uniform(1, 4)
    loop.filters = [([slow, 0.0], [slow, 1.0]), ([0.2, 1.0], [rng.uniform(0.05, 0.15), 1.0])]
    loop.K = np.hstack([0.3 * loop.K, 0.7 * loop.K])


@feature("dynamics", effort=1.5)
def lags(loop, rng):
    """One controller that every node feeds, as much as it feeds the static gain."""
    Ak = np.array([[-2, 1], [-1, -3]]) * rng.uniform(0.7, 1.5)
    Ck = 0.3 * rng.normal(size=(loop.nodes, 2))
    loop.dynamics = Ak, rng.normal(size=(2, loop.nodes)) @ loop.K, Ck


@feature("dynamics")
def integrator(loop, rng):
    """Of the last node's own first measurement."""
    Bk = np.eye(1, loop.K.shape[1], loop.K.shape[1] - 2)
    loop.dynamics = np.zeros((1, 1)), Bk, rng.uniform(0.05, 0.2) * np.eye(loop.nodes)[:, -1:]


@feature("network")
def constant_delays(loop, rng):
    loop.tau_d = rng.choice([0.0, 1.0], p=[0.1, 0.9]) * rng.uniform(0.02, 0.15)
    loop.tau_o = loop.tau_d + rng.uniform(0.02, 0.4)


@feature("network", effort=2)
def packets(loop, rng):
    loop.tau_d = rng.uniform(0.02, 0.08)
    loop.tau_o = loop.tau_d + rng.uniform(0.02, 0.25)
    loop.keys["period"] = rng.uniform(0.12, 0.3)


@feature("distance")
def extra_delays(loop, rng):
    loop.extra_delay = {(0, 1): rng.uniform(0.02, 0.15), (1, 1): rng.uniform(0.01, 0.05)}


@feature("actuators", effort=1.1)
def input_delays(loop, rng):
    loop.keys["input_delay"] = rng.uniform(0.01, 0.2, loop.nodes) * (np.arange(loop.nodes) != 2)


@feature("readings", excludes=["whole_state"], effort=1.3)
def output_delays(loop, rng):
    loop.keys["output_delay"] = rng.choice([0.0, *rng.uniform(0.02, 0.15, 2)], len(loop.C))


@feature("jitter", needs=["packets"], effort=1.3)
def jitter_table(loop, rng):
    late = rng.uniform(0.2, 1.3) * loop.keys["period"]
    loop.keys[rng.choice(["sdn_jitter", "lan_jitter"]).item()] = [[0.0, 0.7], [late, 0.3]]


@feature("jitter", needs=["packets"], effort=3)
def uniform_jitter(loop, rng):
    loop.keys["sdn_jitter"] = rng.uniform(0.1, 0.4) * loop.keys["period"]


@feature("jitter", needs=["packets"], effort=2)
def trace(loop, rng):
    delays = loop.tau_d + rng.choice([0.0, 0.03, np.nan], 40, p=[0.6, 0.35, 0.05])
    loop.keys["lan_trace"] = np.append(loop.tau_d, delays)


@feature("loss", needs=["packets"])
def held_losses(loop, rng):
    loop.keys["sdn_loss"] = rng.uniform(0.05, 0.4)


@feature("loss", needs=["packets"])
def zeroed_losses(loop, rng):
    loop.keys |= {"sdn_loss": rng.uniform(0.05, 0.3), "on_loss": "zero"}


@feature("loss", needs=["packets"], effort=3)
def bursts(loop, rng):
    loop.keys |= {"sdn_loss": rng.uniform(0.05, 0.2), "sdn_burst": rng.uniform(1.5, 3)}


@feature("noise", needs=["packets"])
def sensor_noise(loop, rng):
    """It is refused behind both an output delay and continuous dynamics."""
    loop.keys["sensor_noise"] = rng.uniform(0.01, 0.2)
    if "output_delay" in loop.keys and (loop.filters or loop.dynamics):
        loop.keys["discretise"] = "tustin"


@feature("form", needs=["packets"])
def discretised(loop, rng):
    loop.keys["discretise"] = rng.choice(["tustin", "zoh", "backward"]).item()


@feature("form", needs=["packets"])
def discrete(loop, rng):
    if "discretise" not in loop.keys:
        loop.keys["sample_time"] = period = loop.keys.pop("period")
        if loop.dynamics:
            Ak, Bk, Ck = loop.dynamics
            loop.dynamics = expm(period * Ak), period * Bk, Ck


@feature("place", needs=["packets"])
def at_the_actuator(loop, rng):
    loop.keys["runs_at"] = "actuator"
    if loop.dynamics and "sample_time" not in loop.keys:
        loop.keys.setdefault("discretise", "backward")


@feature("wait", needs=["at_the_actuator"])
def given_wait(loop, rng):
    """Only jitter can make a sample late."""
    loop.keys["wait"] = loop.delay(0, 1) + 0.05 * rng.uniform(1, 2)


@feature("missing", needs=["at_the_actuator"], excludes=["zeroed_losses"])
def skipping(loop, rng):
    loop.keys["on_loss"] = "skip"


@feature("missing", needs=["at_the_actuator", "discrete", "lags"], excludes=["zeroed_losses"])
def predicting(loop, rng):
    if "sample_time" in loop.keys:
        loop.keys |= {"on_loss": "predict", "Hk": 0.2 * rng.normal(size=(loop.K.shape[1], 2))}


@feature("rates", needs=["packets"], effort=1.5)
def two_rates(loop, rng):
    """At the sensors, a discrete controller could not run at both."""
    if "sample_time" in loop.keys:
        loop.keys |= {"sdn_period": 2 * loop.keys["sample_time"], "runs_at": "actuator"}
    else:
        side = rng.choice(["lan", "sdn"], p=[0.8, 0.2])
        loop.keys[f"{side}_period"] = loop.keys["period"] / rng.integers(2, 4).item()


@feature("limits", effort=2)
def saturation(loop, rng):
    loop.keys["u_max"] = rng.uniform(10, 30)


@feature("points", effort=1.4)
def other_plant(loop, rng):
    """Stiffer or softer, with a drive that may be too strong for the delays."""
    A = loop.A.copy()
    A[1::2] *= rng.uniform(0.5, 2)
    loop.points = {"other": {"A": A, "B": loop.B * rng.choice([0.7, 1.5, 6]), "Bw": 2 * loop.Bw}}


@feature("points", excludes=["islands", "formation"], effort=1.4)
def split_plant(loop, rng):
    """The springs are gone, which leaves a grid in islands."""
    A = loop.A.copy()
    A[1::2, ::2] = np.diag(A[1::2, ::2].sum(axis=1).round(12))
    loop.points = {"split": {"A": A}}


@feature("points", excludes=["whole_state"], effort=1.4)
def moved_sensor(loop, rng):
    """Node 0 reads the speed that node 1 reads."""
    loop.points = {"moved": {"C": loop.C[[0, 3, *range(2, len(loop.C))]]}}


@feature("points", effort=1.4)
def other_weights(loop, rng):
    loop.points = {"weighted": {"Cz": loop.Cz * rng.uniform(0.5, 2), "Dz": loop.Dz * 0.5}}


@feature("points", excludes=["whole_state"], effort=1.4)
def other_states(loop, rng):
    """A wind that the noise drives, and that pushes the first mass."""
    A = np.pad(loop.A, (0, 1))
    A[1, -1], A[-1, -1] = 1.0, -rng.uniform(0.5, 3)
    rows = {key: np.pad(getattr(loop, key), ((0, 1), (0, 0))) for key in ("B", "drift")}
    columns = {key: np.pad(getattr(loop, key), ((0, 0), (0, 1))) for key in ("C", "Cz")}
    loop.points = {"windy": {"A": A, "Bw": np.vstack([loop.Bw, loop.Bw[1]]), **rows, **columns}}


@feature("outages", effort=1.3)
def outages(loop, rng):
    loop.keys["survive"] = [["any_link"], ["sdn"], ["any_link", "sdn"]][rng.integers(3)]


@feature("prices")
def fixed_delays(loop, rng):
    loop.keys["delays"] = "fixed"


@feature("bounds")
def gain_bounds(loop, rng):
    """The drawn gain keeps them, and its first row is given."""
    room = rng.choice([0.1, np.inf], loop.K.shape)
    room[0] = 0.0
    loop.keys |= {"K_min": loop.K - room, "K_max": loop.K + room}


@feature("units")
def other_units(loop, rng):
    loop.spread = rng.uniform(2.9, 3)


class Draw(NamedTuple):
    seed: int
    features: tuple

    def __str__(self):
        return "-".join([str(self.seed), *self.features])

    def sketch(self):
        """Each feature has its own random numbers, so that leaving one out keeps the others."""
        loop = Sketch()
        for name, each in FEATURES.items():
            if name in self.features:
                each.apply(loop, np.random.default_rng([self.seed, *name.encode()]))
        return loop


def _with_needs(names):
    more = {need for name in names for need in FEATURES[name].needs} - set(names)
    return _with_needs({*names, *more}) if more else set(names)


def can_meet(names):
    names = _with_needs(names)
    apart = any(FEATURES[name].excludes & names for name in names)
    return not apart and len({FEATURES[name].group for name in names}) == len(names)


def effort(names):
    return math.prod(FEATURES[name].effort for name in names)


def draw(seed, start=(), share=0.5, most=20.0):
    """It has the features in `start`, and one of each other group with the chance `share`.

    Nothing optional is added that would take its effort beyond `most`.
    """
    rng, names = np.random.default_rng(seed), _with_needs(start)
    optional = sorted({each.group for each in FEATURES.values()} - set(ALWAYS))
    for group in (*ALWAYS, *rng.permutation(optional)):
        own = [name for name in FEATURES if FEATURES[name].group == group]
        own = [name for name in own if can_meet([*names, name])]
        quick = [name for name in own if effort(_with_needs([*names, name])) <= most]
        own = quick or own * (group in ALWAYS)
        if own and (group in ALWAYS or rng.random() < share):
            names = _with_needs([*names, own[rng.integers(len(own))]])
    return Draw(seed, tuple(name for name in FEATURES if name in names))


def covering(together, seed=0, most=20.0):
    """Draws in which each set of so many features that can meet does meet."""
    wanted, draws = [each for each in combinations(FEATURES, together) if can_meet(each)], []
    while wanted:
        start = max(wanted, key=effort)
        seeds = range(seed + 30 * len(draws), seed + 30 * (len(draws) + 1))
        tried = [draw(each, start, 0.85, most) for each in seeds]
        rests = [[each for each in wanted if not set(one.features) >= set(each)] for one in tried]
        best, wanted = min(zip(tried, rests, strict=True), key=lambda pair: len(pair[1]))
        draws.append(best)
    return draws
