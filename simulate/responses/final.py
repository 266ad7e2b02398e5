"""Where a response ends up, and about how long it takes to get there."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

from codesign.base import EPS, Matrix, cached_property
from codesign.model import null_space
from simulate.stepping import PlantFault, Rig

_SINGULAR = 1e-12  # chosen, of the largest singular value: such a mode never moves
_UNSEEN = 1e-9  # chosen share that is rounding error
_TIME_CONSTANTS, _MOST_USUAL, _TICKS = 4, 1e3, 4_000  # chosen: in the first guess of a duration
_LEAST_DELAYS = 10  # chosen


class Final(NamedTuple):
    """The shown signals at rest, with their errors, and the largest input then asked for."""

    values: Matrix
    errors: Matrix
    peak_u: float = 0.0


class SlowLoop:
    """The loop without its delays and samples: s' = G s + g under the last value of the drive."""

    def __init__(self, rig: Rig) -> None:
        n, m, count = rig.n, rig.m, len(rig.signals)
        system, self._exact = rig.circuit.connect(0).averaged()
        size, v = n + len(system) - m, rig.drive.values[-1]
        # Every matrix here acts on [x; z; 1].
        x, z, one = np.vsplit(np.eye(size + 1), [n, size])
        signals = rig.signals[:, :n] @ x + rig.signals[:, n + m :] @ v[:, None] @ one
        u, z_rates = np.vsplit(system[:, :count] @ signals + system[:, count:] @ z, [m])
        self._rig, self._stacked = rig, np.vstack([x, u, v[:, None] @ one])
        rates = np.vstack([rig.dynamics @ self._stacked, z_rates])
        self._G, (self._unit, _) = matrix_balance(rates[:, :-1], permute=False, separate=True)
        self._g = rates[:, -1] / self._unit

    @cached_property
    def _staying(self) -> Matrix:
        """A basis of the motions that never die out: at rest, or at a constant speed, and so on."""
        G, least = self._G, _SINGULAR * float(np.linalg.norm(self._G, 2))
        found: Matrix = np.zeros((len(G), 0))
        while (more := null_space(G - found @ found.T @ G, least)).size > found.size:
            found = more
        return found

    def durations(self) -> tuple[float, float]:
        """A first guess of how long to run, and the time in which even the slowest mode acts."""
        rig, wiring = self._rig, self._rig.circuit.wiring
        delay = rig.circuit.connect(0).history.longest
        delay += 0.0 if wiring is None else wiring.period * wiring.memory
        roots = np.linalg.eigvals(self._G)
        roots = roots[np.argsort(np.abs(roots))[self._staying.shape[1] :]]
        rates = np.where(np.abs(roots.real) > _UNSEEN * np.abs(roots), roots.real, roots.imag)
        times = 1 / np.abs(rates[rates != 0])
        usual = max(delay, float(np.median(times)) if len(times) else 0.0) or 1.0
        slowest = max(_TIME_CONSTANTS * float(times.max(initial=usual)), _LEAST_DELAYS * delay)
        # Cells grow freely, but ticks are dear, and the slowest mode may play no part.
        first = slowest if wiring is None else min(slowest, _TICKS * wiring.tick)
        first = (
            first
            if rig.limit is None and rig.nonlinear is None
            else min(first, _MOST_USUAL * usual)
        )
        driven = 2 * float(rig.drive.knots[-1])
        return driven + first, driven + slowest

    def final(self, end: float) -> Final | None:
        """None if the loop drifts or ripples, shows a mode that stays, or asks beyond a limit.

        For a nonlinear plant the errors say how far its own rest lies from this one at time `end`.
        """
        rig, G, n, m = self._rig, self._G, self._rig.n, self._rig.m
        left, singular, right = np.linalg.svd(G)
        kept, staying = singular > _SINGULAR * singular[0], self._staying
        inverse = right[kept].T / singular[kept] @ left[:, kept].T
        rest = -inverse @ self._g
        stacked = self._stacked @ np.append(rest * self._unit, 1.0)
        rows = np.vstack([rig.shown, np.eye(m, len(stacked), k=n)])
        sizes = (np.abs(rows) @ np.abs(self._stacked[:, :-1]) * self._unit).sum(axis=1)
        on_rest = rows @ self._stacked[:, :-1] * self._unit
        drifts = np.abs(G @ rest + self._g).max() > _UNSEEN * np.abs(self._g).max()
        seen = (np.abs(on_rest @ staying) > _UNSEEN * sizes[:, None]).any()
        u = stacked[n : n + m]
        if drifts or seen or not self._exact or (rig.limited(u) != u).any():
            return None
        # The usual bound on what rounding in each entry of G does to the solution.
        errors = np.abs(on_rest @ inverse) @ (16 * EPS * np.abs(G) @ np.abs(rest))
        errors += 16 * EPS * sizes * np.abs(rest).max()
        if rig.nonlinear is not None:
            try:
                excess = rig.rates(np.array([end]), stacked[None])[0] - rig.dynamics @ stacked
            except PlantFault:  # the run will meet it, and at the right time, if it matters
                return None
            errors += np.abs(on_rest @ inverse[:, :n]) @ np.abs(excess / self._unit[:n])
        return Final(rig.shown @ stacked, errors[: len(rig.shown)], float(np.abs(u).max()))
