"""A sketch's loop over packets, solved without the product.

Every value in a buffer or on its way is a state. One period is then a list of events, each a
linear map that is drawn for itself, with the plant's flow between them.
"""

import math
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_lyapunov
from scipy.signal import cont2discrete
from scipy.sparse.linalg import LinearOperator, gmres

from tests.combinations.wiring import STEP, System, beside_free_modes, widened, wiring

_ROOM = 400  # states
_TIE = 1e-9
_METHODS = {"tustin": "bilinear", "zoh": "zoh", "backward": "backward_diff"}


def can_be_solved(loop):
    """Not bursts, traces or uniform jitter, nor skipped samples of a formation on the move.

    Those would stay in this model's buffers as a motion that never decays, although u is 0.
    """
    keys = loop.keys
    gaps = {"lan_loss", "sdn_loss", "sdn_jitter", "lan_period", "sdn_period"} & keys.keys()
    if keys.get("on_loss") == "skip" and gaps and loop.drift.shape[1] > 1:
        return False
    return not (
        {"sdn_burst", "lan_trace"} & keys.keys() or isinstance(keys.get("sdn_jitter"), float)
    )


class _Timetable:
    """An event gives each of its outcomes a chance, and a list of (states, their new rows)."""

    def __init__(self, loop):
        self.loop, self.keys, self.lost = loop, loop.keys, loop.lost
        self.wired, self.size, self.events = wiring(loop, digital=True), 0, []
        usual = self.keys.get("period", self.keys.get("sample_time"))
        self.periods = [self.keys.get(f"{side}_period", usual) for side in ("lan", "sdn")]
        self.tick, self.period = min(self.periods), max(self.periods)
        self.on_loss, self.u = self.keys.get("on_loss", "hold"), np.zeros((loop.nodes, _ROOM))
        self.dead = np.broadcast_to(self.keys.get("input_delay", 0.0), loop.nodes)
        x, front = self.states(len(self.wired.front.A)), self.wired.front
        self.noise = self.states(len(loop.C) * ("sensor_noise" in self.keys))
        self.every(self.tick, 0.0, [(1.0, [(self.noise, 0 * self.noise)])], draws_noise=True)
        y = front.C @ x
        for late in set(self.wired.output_delay) - {0.0}:
            own = self.wired.output_delay == late
            y[own] = self.line(y[own], self.tick, -late, late)[-1]
        self.y = y + front.D[:, front.D.shape[1] - len(self.noise) :] @ self.noise
        for target in range(loop.nodes):
            sources = [j for j, i in loop.links if i == target]
            if self.keys.get("runs_at") != "actuator":
                for source in sources:
                    self.at_the_sensor(source, target)
            elif sources:
                self.at_the_actuator(sources, target)

    def states(self, count):
        self.size += count
        return np.eye(count, _ROOM, self.size - count)

    def every(self, period, start, outcomes, draws_noise=False):
        """Events at the same time happen in the order in which they were added."""
        for k in range(round(self.period / period)):
            time = round((start + k * period + _TIE) % self.period - _TIE, 11)
            self.events.append((time, outcomes, draws_noise))

    def line(self, value, period, start, longest):
        """The values that were sent so far, the newest first."""
        slots = [self.states(len(value)) for _ in range(int(longest / period + _TIE) + 1)]
        self.every(period, start, [(1.0, list(zip(slots, [value, *slots], strict=False)))])
        return slots

    def channel(self, source, target):
        """The link's period, and the delay and chance of each arrival."""
        side = "lan" if source == target else "sdn"
        kept = 0.0 if (source, target) in self.lost else 1 - self.keys.get(f"{side}_loss", 0.0)
        table, delay = (
            self.keys.get(f"{side}_jitter", [[0.0, 1.0]]),
            self.loop.delay(source, target),
        )
        return self.periods[side == "sdn"], [(delay + more, kept * p) for more, p in table]

    def law(self, sources, target, period):
        law = self.wired.law.part(np.isin(self.wired.nodes, sources), [target])
        if "discretise" in self.keys and len(law.A):
            return System(*cont2discrete(law, period, _METHODS[self.keys["discretise"]])[:4])
        return law

    def at_the_sensor(self, source, target):
        if (source, target) in self.lost:
            return
        period, arrivals = self.channel(source, target)
        law, held, dead = self.law([source], target, period), self.states(1), self.dead[target]
        xk, longest = self.states(len(law.A)), arrivals[-1][0] + dead
        values = self.line(law.C @ xk + law.D @ self.y, period, 0.0, longest)
        if_lost = self.line(0 * held, period, 0.0, longest) if self.on_loss == "zero" else []
        self.every(period, 0.0, [(1.0, [(xk, law.A @ xk + law.B @ self.y)])])
        self.u[target] -= held[0]
        waiting = 1.0
        for delay, chance in arrivals:
            # It overwrites the older packets too, so that neither they nor it can act again.
            age = int((delay + dead) / period + _TIE)
            came = [(slot, values[age]) for slot in (held, *values[age:], *if_lost[age:])]
            stayed = [(held, if_lost[age])] if if_lost and delay == arrivals[-1][0] else []
            self.every(
                period, delay + dead, [(chance / waiting, came), (1 - chance / waiting, stayed)]
            )
            waiting -= chance

    def at_the_actuator(self, sources, target):
        channels = {source: self.channel(source, target) for source in sources}
        wait = self.keys.get("wait", max(arrivals[-1][0] for _, arrivals in channels.values()))
        chances = {
            j: sum(p for t, p in each[1] if t <= wait + _TIE) for j, each in channels.items()
        }
        if self.on_loss == "skip" and not all(chances.values()):
            return
        law = self.wired.law if "Hk" in self.keys else self.law(sources, target, self.tick)
        law = law._replace(C=law.C[[target]], D=law.D[[target]]) if "Hk" in self.keys else law
        xk, out, y = self.states(len(law.A)), self.states(1), np.zeros_like(self.y)
        for source, (period, _) in channels.items():
            own, chance = self.wired.nodes == source, chances[source]
            sent = self.line(self.y[own], self.tick, 0.0, wait)[-1]
            y[own] = sent
            if self.on_loss == "skip":
                continue
            y[own] = used = self.states(own.sum())
            guess = self.keys["Hk"][own] @ xk if self.on_loss == "predict" else 0 * used
            if self.on_loss != "hold" or not chance:
                self.every(self.tick, wait, [(1.0, [(used, guess)])])
            self.every(period, wait, [(chance, [(used, sent)]), (1 - chance, [])])
        step = [(out, law.C @ xk + law.D @ y), (xk, law.A @ xk + law.B @ y)]
        period, chance = self.tick, 1.0
        if self.on_loss == "skip":
            period, chance = max(each[0] for each in channels.values()), math.prod(chances.values())
        self.every(period, wait, [(chance, step), (1 - chance, [])])
        held, late = self.states(1), self.line(out, self.tick, wait, self.dead[target])[-1]
        self.every(self.tick, wait + self.dead[target], [(1.0, [(held, late)])])
        self.u[target] -= held[0]


class Sampled:
    def __init__(self, loop):
        table = _Timetable(loop)
        size, self.period, (B, Bw, G) = table.size, table.period, table.wired.inputs(loop)
        noise, self._u = table.noise[:, :size], table.u[:, :size]
        self._B, self._Bw, G = (widened(part.T, size).T for part in (B, Bw, G[:, : len(noise)]))
        self._A = np.pad(table.wired.front.A, (0, size - len(B))) + G @ noise
        self._watched = widened(loop.Cz, size)
        self._output = widened(loop.Cz, size) + loop.Dz @ self._u
        self._events, events = [], sorted(table.events, key=lambda event: event[0])
        ends = [*(time for time, _, _ in events[1:]), self.period]
        for (time, outcomes, draws_noise), end in zip(events, ends, strict=True):
            maps = [(p, _as_map(changes, size)) for p, changes in outcomes if p > 1e-12]
            added = noise.T @ noise * loop.keys.get("sensor_noise", 0.0) * draws_noise
            self._events.append((maps, added, end - time))
        self.random = any(len(maps) > 1 for maps, _, _ in self._events)
        self._rest, self._integrals = np.eye(size), cache(self._integrals)
        self._rest = beside_free_modes(
            loop, self.mean(), lambda rate: expm(rate * self.period), self._is_certain
        )
        self.multipliers = np.linalg.eigvals(self.mean())

    def _flows(self, factors=1.0):
        rate = self._A + self._B * factors @ self._u
        return [expm(rate * length) if length else None for _, _, length in self._events]

    @cached_property
    def _own_flows(self):
        return self._flows()

    def mean(self, factors=None):
        """The map of the mean over a period, with each input times its (complex) factor."""
        state, flows = self._rest, self._own_flows if factors is None else self._flows(factors)
        for (maps, _, _), flow in zip(self._events, flows, strict=True):
            state = sum(p * M for p, M in maps) @ state
            state = state if flow is None else flow @ state
        return self._rest.T @ state

    def mean_radius(self, factors):
        return np.abs(np.linalg.eigvals(self.mean(factors))).max()

    @cached_property
    def _draws(self):
        """The random events, each with all that is certain up to the next one."""
        draws = [[(1.0, np.eye(len(self._A)))]]
        for (maps, _, _), flow in zip(self._events, self._own_flows, strict=True):
            maps = maps if flow is None else [(p, flow @ M) for p, M in maps]
            draws.append(maps if len(maps) > 1 else [(p, maps[0][1] @ M) for p, M in draws.pop()])
        return draws

    def _carried(self, X):
        X = self._rest @ X @ self._rest.T
        for maps in self._draws:
            X = sum(p * M @ X @ M.T for p, M in maps)
        return self._rest.T @ X @ self._rest

    def _is_certain(self, modes):
        moved = self.mean() @ modes
        return np.abs(self._carried(modes @ modes.T) - moved @ moved.T).max() < 1e-9

    def _steady(self, source):
        """X = carried(X) + source, with the mean's part of it solved for directly."""
        mean, shape = self.mean(), source.shape

        def residual(x):
            X = x.reshape(shape)
            return x - solve_discrete_lyapunov(mean, self._carried(X) - mean @ X @ mean.T).ravel()

        calm = solve_discrete_lyapunov(mean, source)
        if not self.random:
            return calm
        operator = LinearOperator((source.size,) * 2, residual, dtype=float)
        return gmres(operator, calm.ravel(), rtol=1e-9, restart=100, maxiter=1)[0].reshape(shape)

    def _stable_within(self, radius):
        if np.abs(self.multipliers).max() >= radius:
            return False
        return bool(np.linalg.eigvalsh(self._steady(np.eye(len(self.multipliers))))[0] > 0)

    @property
    def decays(self):
        return self._stable_within(1.0)

    @cached_property
    def stable(self):
        """In mean square, and clear of the multipliers that rounding splits at 1."""
        return self._stable_within(1 - 1e-7)

    def _with_noise(self, X):
        """The moments a period later, and the cost on the way, by Gauss's rule on each flow."""
        X, total = self._rest @ X @ self._rest.T, 0.0
        for (maps, added, length), flow in zip(self._events, self._own_flows, strict=True):
            X = sum(p * M @ X @ M.T for p, M in maps) + added
            if flow is not None:
                weight, spread, constant = self._integrals(length)
                total += np.vdot(weight, X) + constant
                X = flow @ X @ flow.T + spread
        return self._rest.T @ X @ self._rest, total

    def _integrals(self, length):
        weight = spread = constant = 0.0
        rate = self._A + self._B @ self._u
        for place, share in zip(*np.polynomial.legendre.leggauss(5), strict=True):
            time, share = length * (place + 1) / 2, length * share / 2
            flow = expm(rate * time)
            z, x = self._output @ flow, flow @ self._Bw
            weight, spread = weight + share * z.T @ z, spread + share * x @ x.T
            constant += share * (length - time) * np.sum((z @ self._Bw) ** 2)
        return weight, spread, constant

    @property
    def J(self):
        if not self.stable:
            return math.inf
        source = self._with_noise(np.zeros((len(self.multipliers),) * 2))[0]
        return self._with_noise(self._steady(source))[1] / self.period

    def disturbance_gain(self, omega):
        """The mean loop's, with w and z taken at the middle of short steps."""
        rate, n = self._A + self._B @ self._u, len(self.multipliers)
        state, outputs = self._rest, []
        for maps, _, length in self._events:
            state = sum(p * M for p, M in maps) @ state
            count = math.ceil(length / STEP)
            half = expm(rate * length / count / 2) if count else None
            for _ in range(count):
                root, state = math.sqrt(length / count), half @ state
                outputs.append(root * self._output @ np.hstack([state, root * self._Bw / 2]))
                state = half @ np.hstack([state, root * self._Bw])
        A, B = np.hsplit(self._rest.T @ state, [n])
        C, D = np.hsplit(np.vstack([widened(rows, state.shape[1]) for rows in outputs]), [n])
        z = np.exp(1j * self.period * np.asarray(omega))[:, None, None]
        return np.linalg.norm(C @ np.linalg.solve(z * np.eye(n) - A, B[None]) + D, 2, axis=(1, 2))

    def step_peaks(self, w, duration):
        """The largest size of Cz x, and of u, under a constant w and over whole periods."""
        rate = np.pad(np.c_[self._A + self._B @ self._u, self._Bw @ w], ((0, 1), (0, 0)))
        steps = []
        for ((_, M),), _, length in self._events:
            count = math.ceil(length / STEP)
            steps += [block_diag(M, 1.0), *[expm(rate * length / (count or 1))] * count]
        path = [np.eye(len(rate))[-1]]
        for step in steps * round(duration / self.period):
            path.append(step @ path[-1])
        return [np.abs(np.array(path)[:, :-1] @ rows.T).max() for rows in (self._watched, self._u)]


def _as_map(changes, size):
    M = np.eye(size)
    for states, rows in changes:
        M[states.nonzero()[1]] = rows[:, :size]
    return M
