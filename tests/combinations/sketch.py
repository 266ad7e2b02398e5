"""A drawn loop as physics, and the keywords by which a user would state it."""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy.linalg import block_diag

from codesign import Problem


@dataclass
class Sketch:
    """x' = A x + B u + Bw w, z = Cz x + Dz u and y = C x. Input i is at node i.

    The columns of `drift` are the declared free modes. `style` holds the ways of writing the
    same loop down, `keys` the keywords that need no translation, and `points` what each replaces.
    """

    nodes: int = 2
    A: np.ndarray = None
    B: np.ndarray = None
    Bw: np.ndarray = None
    Cz: np.ndarray = None
    Dz: np.ndarray = None
    C: np.ndarray = None
    K: np.ndarray = None
    drift: np.ndarray = None
    filters: list = field(default_factory=list)
    dynamics: tuple = ()
    tau_d: float = 0.0
    tau_o: float = 0.0
    extra_delay: dict = field(default_factory=dict)
    style: frozenset = frozenset()
    keys: dict = field(default_factory=dict)
    points: dict = field(default_factory=dict)
    lost: tuple = ()  # links on which an actuator's controller waits in vain
    spread: float = 0.0  # each state, input and measurement has a unit of 10^-spread to 10^spread

    @property
    def output_node(self):
        return np.arange(len(self.C)) // 2

    @property
    def signal_node(self):
        return np.tile(self.output_node, len(self.filters) or 1)

    @property
    def sampled(self):
        return bool({"period", "sample_time"} & self.keys.keys())

    @property
    def links(self):
        """Each pair of a source and a target between which something is sent."""
        used = self.K != 0
        if self.dynamics:
            Ak, Bk, Ck = self.dynamics
            used |= (Ck != 0) @ ((Ak != 0) | np.eye(len(Ak), dtype=bool)) @ (Bk != 0)
        pairs = product(range(self.nodes), repeat=2)
        return [(j, i) for j, i in pairs if used[i, self.signal_node == j].any()]

    def delay(self, source, target):
        own = self.tau_d if source == target else self.tau_o
        return own + self.extra_delay.get((source, target), 0.0)

    def with_keys(self, **keys):
        """None removes a key."""
        return replace(self, keys={k: v for k, v in (self.keys | keys).items() if v is not None})

    def at(self, point):
        return replace(self, **self.points[point], points={}, style=self.style - {"inferred"})

    def without(self, links):
        """Each node gets its own copy of the controller, so that one link can be cut alone."""
        if self.keys.get("runs_at") == "actuator":
            return replace(self, lost=tuple(links), points={})
        kept = np.ones((self.nodes, self.nodes))
        for source, target in links:
            kept[target, source] = 0.0
        cut = replace(self, K=self.K * kept[:, self.signal_node], points={})
        if self.dynamics:
            Ak, Bk, Ck = self.dynamics
            copies = [(Bk * (self.signal_node == j), Ck * kept[:, [j]]) for j in range(self.nodes)]
            Bks, Cks = zip(*((b, c) for b, c in copies if b.any() and c.any()), strict=True)
            cut.dynamics = block_diag(*[Ak] * len(Bks)), np.vstack(Bks), np.hstack(Cks)
        return cut

    def with_gain(self, factor):
        dynamics = self.dynamics and (*self.dynamics[:2], factor * self.dynamics[2])
        return replace(self, K=factor * self.K, dynamics=dynamics)

    def slowed(self, factor):
        periods = [key for key in self.keys if key.endswith("period")]
        return self.with_keys(**{key: factor * self.keys[key] for key in periods})

    def stretched(self, factor):
        extra = {link: factor * delay for link, delay in self.extra_delay.items()}
        return replace(
            self, tau_d=factor * self.tau_d, tau_o=factor * self.tau_o, extra_delay=extra
        )

    def problem(self, **changes):
        def units(kind, count):
            rng = np.random.default_rng([kind, int(1e6 * self.spread)])
            return 10 ** rng.uniform(-self.spread, self.spread, count)

        fields = self._fields(units)
        points = [
            {"name": name}
            | {
                key: value
                for key, value in replace(self, **point)._fields(units).items()
                if key != "scenarios" and not _same(value, fields.get(key))
            }
            for name, point in self.points.items()
        ]
        return Problem(**fields | {"points": points or None} | changes)

    def _fields(self, units):
        n, m, p = len(self.A), self.nodes, len(self.C)
        algebraic, whole = "algebraic" in self.style, np.eye(n)
        A, B, Bw, E = self.A, self.B, self.Bw, None
        if algebraic:  # one more state, twice the first speed, through which half of that acts
            whole = np.eye(n, n + 1)
            whole[1, [1, n]] = 0.5, 0.25
            A = np.vstack([A @ whole, 2 * np.eye(1, n + 1, 1) - np.eye(1, n + 1, n)])
            B, Bw = (np.pad(part, ((0, 1), (0, 0))) for part in (B, Bw))
            E = np.diag([1.0] * n + [0.0])
        elif "mass" in self.style:
            E = np.eye(n) + 0.2 * np.cos(np.arange(n * n)).reshape(n, n)
            A, B, Bw = E @ A, E @ B, E @ Bw
        x, u = units(0, len(A)), units(1, m)
        fields = {"A": x[:, None] * A / x, "B": x[:, None] * B / u, "Bw": x[:, None] * Bw}
        fields |= {} if E is None else {"E": x[:, None] * E / x}
        Cz, Dz = self.Cz @ whole / x, self.Dz / u
        if "outputs" in self.style:
            fields |= {"Cz": Cz, "Dz": Dz}
        else:
            fields |= {"Q": Cz.T @ Cz, "R": Dz.T @ Dz}
            fields |= {"cross_weight": Cz.T @ Dz} if (Cz.T @ Dz).any() else {}
        state_node = [*(np.arange(n) // 2 % m).tolist(), *[0] * algebraic]
        if "measured" in self.style:
            y = units(2, p)
            fields["C"] = y[:, None] * self.C @ whole / x
            if "inferred" in self.style:
                fields["state_node"] = state_node
            else:
                fields["output_node"] = self.output_node.tolist()
        else:
            y, fields["state_node"] = x, state_node
        read = np.kron(np.eye(len(self.filters) or 1), np.eye(p, len(y)) / y)

        def gain(K):
            padded = np.pad(K.reshape(m, -1, p), ((0, 0), (0, 0), (0, len(y) - p)))
            return u[:, None] * (padded / y).reshape(m, -1)

        fields |= {"K": gain(self.K), "input_node": list(range(m))}
        if self.dynamics:
            (Ak, Bk, Ck), own = self.dynamics, units(3, len(self.dynamics[0]))[:, None]
            fields |= {"Ak": own * Ak / own.T, "Bk": own * Bk @ read, "Ck": u[:, None] * Ck / own.T}
        fields |= {"tau_d": self.tau_d, "tau_o": self.tau_o, "filters": self.filters or None}
        fields["extra_delay"] = [[*link, delay] for link, delay in self.extra_delay.items()] or None
        fields["free_modes"] = self.drift.shape[1] or None
        scales = {"sensor_noise": y**2 * (np.arange(len(y)) < p), "u_max": u}
        fields |= {k: v * scales[k] if k in scales else v for k, v in self.keys.items()}
        fields |= {key: gain(self.keys[key]) for key in self.keys.keys() & {"K_min", "K_max"}}
        if "scenarios" in fields:
            fields["scenarios"] = [each | {"watch": Cz} for each in fields["scenarios"]]
        if "Hk" in fields:
            fields["Hk"] = np.linalg.pinv(read) @ fields["Hk"] / own.T
        return {key: value for key, value in fields.items() if value is not None}


def _same(one, other):
    return one is other or (
        np.array_equal(one, other) if isinstance(one, np.ndarray) else one == other
    )
