"""The gains among which a design may choose: within their bounds, and blind to the free modes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from codesign.base import EPS, Mask, Matrix, cached_property
from codesign.model import OpenLoop, Packets, Problem
from codesign.synthesis.regularisation import above_zero
from codesign.synthesis.units import Scales

# Chosen: the variance of a free mode over that of a signal, where it stands for infinity.
_FIRM = 1e5
_ROUNDING = 1e-10  # chosen share


def for_design(problem: Problem) -> OpenLoop:
    """The open loop, whose drift is cut down to the modes that every design leaves free.

    A filter's integrator is there to be used. And of a formation whose absolute positions are fed
    back after two delays, only the position can stay free.
    """
    return _cut_down(problem.open_loop, problem.fields().get("free_modes", 0))


def _cut_down(open_loop: OpenLoop, declared: int) -> OpenLoop:
    modes = open_loop.drift.unseen_by(np.eye(open_loop.drift.size)[declared:])
    if modes.rate.any() and modes.unseen_by_rows(open_loop.C).size < modes.size:
        modes = modes.unseen_by(modes.rate / np.linalg.norm(modes.rate))
    law = open_loop.law and replace(open_loop.law, front=_cut_down(open_loop.law.front, declared))
    return replace(open_loop, drift=modes, law=law)


@dataclass(frozen=True, eq=False)
class Gains:
    """Those from `low` to `high` with K `seen` = 0.

    A column of `seen` is what the signals show of a free mode. It and all distances are in the
    signals' own `units`.
    """

    units: Scales
    low: Matrix
    high: Matrix
    seen: Matrix

    @classmethod
    def of(
        cls, problem: Problem, open_loops: Sequence[OpenLoop], packets: Packets | None
    ) -> "Gains":
        """Operating points that share a mode up to the noise in its shape give one condition."""
        units, network = Scales.of(open_loops[0]), open_loops[0].network
        low, high = problem.requirements.gain_bounds(network.local.shape)
        showing = [
            each for each in open_loops if each.drift.unseen_by_rows(each.C).size < each.drift.size
        ]
        if not showing:
            return cls(units, low, high, np.zeros((len(units.signals), 0)))
        seen = np.hstack([each.C @ each.drift.basis for each in showing]) / units.signals[:, None]
        seen *= np.abs(seen) > _ROUNDING * np.abs(seen).max(axis=0)
        # Where zeros may stand in for one packet, another cannot cancel what that one saw.
        apart = packets and not packets.hold and (packets.lan.loss or packets.sdn.loss)
        groups = network.signal_index if apart else np.zeros_like(network.signal_index)
        conditions, tolerance = [], min(each.tolerance for each in showing) / 10
        for group in np.unique(groups):
            part = seen * (groups == group)[:, None]
            _, singular, right = np.linalg.svd(part, full_matrices=False)
            conditions.append(part @ right[singular > singular[0] * tolerance].T)
        return cls(units, low, high, np.hstack(conditions))

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def _inverses(self, moving: Mask) -> Matrix:
        return np.linalg.pinv(moving[:, :, None] * self.seen, rcond=_ROUNDING)

    def blinded(self, K: Matrix, moving: Mask) -> Matrix:
        """After the least change of the moving entries that makes it blind."""
        if not self.seen.size:
            return K
        unit = self.units.signals
        change = np.einsum("...if,ifp->...ip", K * unit @ self.seen, self._inverses(moving))
        return _difference(K, moving * change / unit)

    def reduced(self, gradient: Matrix, moving: Mask) -> Matrix:
        """A gradient in all entries, given that the moving ones make up for what a change shows."""
        if not self.seen.size:
            return gradient
        unit = self.units.signals
        forces = np.einsum("ifp,...ip->...if", self._inverses(moving), moving * gradient / unit)
        return _difference(gradient, forces @ self.seen.T * unit)

    def nearest(self, K: Matrix, free: Mask) -> Matrix:
        """A near one on the free entries. It keeps the bounds exactly, if need be by seeing."""
        K, moving = np.where(free, K, 0.0), free
        while True:
            wanted = self.blinded(K, moving)
            K = np.where(free, np.clip(wanted, self.low, self.high), 0.0)
            if not (stopped := moving & (wanted != K) & np.isfinite(K)).any():
                return K
            moving = moving & ~stopped

    def pressed(self, K: Matrix, direction: Matrix) -> Mask:
        """The entries that a bound keeps from moving in this direction."""
        return ((self.low >= K) & (direction <= 0)) | ((self.high <= K) & (direction >= 0))

    def reach(self, K: Matrix, direction: Matrix) -> float:
        """The multiple of the direction at which an entry first meets a bound."""
        at = direction != 0
        room = np.where(direction > 0, self.high, self.low) - K
        return float(np.min(room[at] / direction[at], initial=np.inf))

    def as_variance(self, variances: Matrix) -> tuple[Matrix, Matrix]:
        """The spread of each signal, and a covariance that makes any regression on them blind.

        `variances` are relative to one state, so a signal that shows a mode may have none.
        """
        unit, shown = self.units.signals, np.sum(self.seen**2, axis=1)
        variances = above_zero(variances / unit**2)
        typical = (variances @ shown / (shown @ shown)) if shown.any() else 0.0
        seen = unit[:, None] * self.seen
        return unit * np.sqrt(variances + typical * shown), _FIRM * typical * seen @ seen.T


def _difference(whole: Matrix, part: Matrix) -> Matrix:
    """Exactly 0 where they cancel, since a gain that is only rounding would count as a link."""
    rest = whole - part
    return np.where(np.abs(rest) > 1e3 * EPS * np.abs(whole), rest, 0.0)
