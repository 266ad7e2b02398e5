"""The plant with all that is fixed round it, ready to be closed by any gain and delays."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codesign.base import Indices, Mask, Matrix, cached_property
from codesign.errors import InputError
from codesign.model.loop import Controller, Loop
from codesign.model.modes import (
    EXACT,
    ROUNDING,
    Modes,
    blinded,
    null_space,
    share_changed,
    without_rounding,
)
from codesign.model.network import Label, Network
from codesign.model.plant import Plant

if TYPE_CHECKING:
    from codesign.model.posing.law import Law


class Taps(NamedTuple):
    """Which tap each entry of a gain belongs to. An entry with none has the place -1.

    `sources` holds a node that sends to each tap, which is the only one if there is a tap for
    each link. Signals with different dead times have taps of their own. `extra` includes `dead`.
    """

    place: Indices
    inputs: Indices
    sources: Indices
    remote: Mask
    extra: Matrix
    dead: Matrix

    def spread(self, K: Matrix) -> Matrix:
        """The gain with a row for each tap."""
        rows = np.zeros((len(self.inputs) + 1, K.shape[1]))
        rows[self.place, np.arange(K.shape[1])] = K
        return rows[:-1]

    def gathered(self, rows: Matrix) -> Matrix:
        """The transpose of `spread`, which carries a gradient back to the gain."""
        padded = np.vstack([rows, np.zeros(rows.shape[1])])
        return padded[self.place, np.arange(rows.shape[1])]


class StateLabel(NamedTuple):
    name: str
    node: Label | None


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """The signals that a gain multiplies are C x, and `network` gives the node of each.

    `plant` includes the states of the filters and of a dynamic controller, which run in
    continuous time at the node that measures. A sensor's error e, with an entry for each
    measurement, adds `error_to_state` e to x' and `error_to_signal` e to the signals.
    The user's own state is `readout` [x; u]. The shape of `drift` is known to `tolerance` times
    `unit`, and a gain that sees it by less is taken as blind to it.

    `faults` are sentences on hidden states that fail the loop whatever the gain. `cautions` are
    sentences on what the verdict rests on. `output_delay` has an entry for each signal. With a
    `law` the controller is digital, and all else describes its ideal loop, if it has one.
    """

    plant: Plant
    network: Network
    C: Matrix
    error_to_state: Matrix
    error_to_signal: Matrix
    readout: Matrix
    labels: tuple[StateLabel, ...]
    drift: Modes
    unit: Matrix
    tolerance: float
    input_delay: Matrix
    output_delay: Matrix
    faults: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    law: "Law | None" = None

    @property
    def has_ideal(self) -> bool:
        return self.law is None or not self.law.no_ideal

    def require_ideal(self) -> None:
        if self.law is not None and self.law.no_ideal:
            raise InputError(self.law.no_ideal)

    @cached_property
    def full_state(self) -> bool:
        """Whether the signals are the states themselves."""
        return np.array_equal(self.C, np.eye(self.plant.n))

    def on_states(self, by_signal: Matrix) -> Matrix:
        return by_signal if self.full_state else by_signal @ self.C

    def on_signals(self, by_state: NDArray[Any]) -> NDArray[Any]:
        """The transpose of `on_states`."""
        return by_state if self.full_state else by_state @ self.C.T

    @cached_property
    def _first_alike(self) -> Indices:
        """For each link, the first node that sends to the same target with the same delay."""
        network = self.network
        kind = np.where(np.eye(len(network.nodes), dtype=bool), -1.0, network.extra)
        first = np.empty(kind.shape, dtype=np.intp)
        for target, row in enumerate(kind):
            _, index, inverse = np.unique(row, return_index=True, return_inverse=True)
            first[target] = index[inverse]
        return first

    def taps(self, entries: Mask, *, per_link: bool = False) -> Taps:
        """Taps for these entries of a gain: one for each input and delay, or input and link."""
        network = self.network
        nodes, targets = len(network.nodes), network.input_index
        senders = network.signal_index if per_link else network.entries(self._first_alike)
        lags, kind = self._lags
        codes = (np.arange(self.plant.m)[:, None] * nodes + senders) * len(lags) + kind
        used = np.zeros(self.plant.m * nodes * len(lags), dtype=bool)
        used[codes[entries]] = True
        inputs, sources, lag = np.unravel_index(
            np.flatnonzero(used), (self.plant.m, nodes, len(lags))
        )
        place = np.where(used, np.cumsum(used) - 1, -1)[codes]
        remote, extra = targets[inputs] != sources, network.extra[targets[inputs], sources]
        dead = self.input_delay[inputs] + lags[lag]
        return Taps(place, inputs, sources, remote, extra + dead, dead)

    @cached_property
    def _lags(self) -> tuple[Matrix, Indices]:
        return np.unique(self.output_delay, return_inverse=True)

    def close(self, controller: Controller, taps: Taps | None = None) -> Loop:
        """The loop under a controller, which is not checked. By default, no tap is idle."""
        self.require_ideal()
        K, tau_d, tau_o = controller
        taps = self.taps(K != 0) if taps is None else taps
        rows, timing = self.on_states(taps.spread(K)), (taps.remote, taps.extra, tau_d, tau_o)
        loop = Loop(self.plant, rows, taps.inputs, *timing, self.drift, taps.dead)
        return self._made_blind(loop) if self.drift.size else loop

    def _made_blind(self, loop: Loop) -> Loop:
        """Remove what the gain sees of the drift only within the error bars of its shape."""
        bars = loop.by_input(np.abs(loop.rows) @ self.unit[:, None])
        view = loop.response_to(self.drift) / np.where(bars > 0, bars, 1.0)
        modes = self._within_noise(view)
        if modes.size <= loop.free.size:
            return loop
        terms = np.abs(loop.rows) @ np.abs(modes.basis)
        sizes, total = terms.sum(axis=1, keepdims=True), loop.by_input(terms)
        seen = without_rounding(loop.response_to(modes), total)
        shares = (seen / np.where(total.any(axis=1), total.sum(axis=1), 1.0)[:, None])[loop.inputs]
        excess = np.einsum("tf,tfg->tg", shares * sizes, modes.earlier(-loop.delays))
        return replace(loop, rows=blinded(loop.rows, modes.basis, excess))

    def _within_noise(self, view: Matrix) -> Modes:
        """The drift that a gain sees only by noise. A controller's own modes hold none."""
        own = view[:, ~(self.readout[:, : self.plant.n] @ self.drift.basis).any(axis=0)]
        real = null_space(own, self.tolerance).shape != null_space(own, ROUNDING).shape
        return self.drift.unseen_by(view, ROUNDING if real else self.tolerance)

    def blind_gain(self, K: Matrix) -> Matrix:
        """The same for a gain over packets, whose links hold their values."""
        if not self.drift.size:
            return K
        bars = np.abs(K) @ np.abs(self.C) @ self.unit[:, None]
        view = K @ self.shown(self.drift) / np.where(bars > 0, bars, 1.0)
        shown = self.shown(self._within_noise(view))
        return blinded(K, shown, without_rounding(K @ shown, np.abs(K) @ np.abs(shown)))

    def shown(self, modes: Modes) -> Matrix:
        """What each signal shows of these modes."""
        return without_rounding(self.C @ modes.basis, np.abs(self.C) @ np.abs(modes.basis))

    def notes_on(self, controller: Controller) -> list[str]:
        """What is taken from this gain as noise."""
        if not self.drift.size:
            return []
        K, unit = controller.K, np.abs(self.C) @ self.unit
        share = share_changed(K * unit, self.blind_gain(K) * unit)
        text = (
            f"the gain sees a free mode by {share:.1g} of its size, which is within the noise in "
            "that mode's shape, so that part is left out; without free_modes it is kept"
        )
        return [text] * (share > EXACT)
