"""The gains among which a design may choose: blind to the free modes, which signals may show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from codesign.base import EPS, Mask, Matrix
from codesign.model import OpenLoop, Packets, Problem
from codesign.synthesis.regularisation import above_zero
from codesign.synthesis.units import Units

# Chosen: the variance of a free mode over that of a signal, where it stands for infinity.
_FIRM = 1e5
_ROUNDING = 1e-10  # chosen share


def for_design(problem: Problem) -> OpenLoop:
    """The open loop, whose drift is cut down to the modes that every design leaves free.

    A filter's integrator is there to be used. And of a formation whose absolute positions are fed
    back after two delays, only the position can stay free.
    """
    open_loop, declared = problem.open_loop, problem.fields().get("free_modes", 0)
    modes = open_loop.drift.unseen_by(np.eye(open_loop.drift.size)[declared:])
    if modes.rate.any() and modes.unseen_by_rows(open_loop.C).size < modes.size:
        modes = modes.unseen_by(modes.rate / np.linalg.norm(modes.rate))
    return replace(open_loop, drift=modes)


@dataclass(frozen=True, eq=False)
class Gains:
    """Those with K `seen` = 0, where a column of `seen` is what the signals show of a free mode.

    `seen` and all distances are in the signals' own `units`.
    """

    units: Units
    seen: Matrix

    @classmethod
    def of(cls, open_loops: Sequence[OpenLoop], packets: Packets | None) -> "Gains":
        """Operating points that share a mode up to the noise in its shape give one condition."""
        units, network = Units.of(open_loops[0]), open_loops[0].network
        showing = [
            each for each in open_loops if each.drift.unseen_by_rows(each.C).size < each.drift.size
        ]
        if not showing:
            return cls(units, np.zeros((len(units.signals), 0)))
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
        return cls(units, np.hstack(conditions))

    def _less_reaction(self, rows: Matrix, free: Mask) -> Matrix:
        """Each row less the multiple of the conditions that its free entries hold."""
        inverses = np.linalg.pinv(free[:, :, None] * self.seen, rcond=_ROUNDING)
        rest = rows - np.einsum("ifp,...ip->...if", inverses, rows * free) @ self.seen.T
        return np.where(np.abs(rest) > 1e3 * EPS * np.abs(rows), rest, 0.0)

    def nearest(self, K: Matrix, free: Mask) -> Matrix:
        """The nearest of them on the free entries."""
        if self.seen.size:
            K = self._less_reaction(K * self.units.signals, free) / self.units.signals
        return np.where(free, K, 0.0)

    def reduced(self, gradient: Matrix, free: Mask) -> Matrix:
        """A gradient in all entries, given that the free ones make up for what a change shows."""
        if not self.seen.size:
            return gradient
        return self._less_reaction(gradient / self.units.signals, free) * self.units.signals

    def as_variance(self, variances: Matrix) -> tuple[Matrix, Matrix]:
        """The spread of each signal, and a covariance that makes any regression on them blind.

        `variances` are relative to one state, so a signal that shows a mode may have none.
        """
        unit, shown = self.units.signals, np.sum(self.seen**2, axis=1)
        variances = above_zero(variances / unit**2)
        typical = (variances @ shown / (shown @ shown)) if shown.any() else 0.0
        seen = unit[:, None] * self.seen
        return unit * np.sqrt(variances + typical * shown), _FIRM * typical * seen @ seen.T
