"""Join the plant, its measurements, their filters and a dynamic controller into one open loop."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from codesign.base import EPS, MAX_STATES, Mask, Matrix, read_only, require_at_most
from codesign.errors import InputError
from codesign.model.modes import Modes, without_rounding
from codesign.model.names import Names
from codesign.model.network import Label, Network
from codesign.model.open_loop import OpenLoop, StateLabel
from codesign.model.plant import Plant
from codesign.model.posing.descriptor import made_explicit
from codesign.model.posing.free_modes import Declared, declared_modes
from codesign.model.posing.hidden import diverging_copies, growing_in_an_outage, hidden_states
from codesign.model.posing.law import Law
from codesign.model.posing.realisation import Realisation, as_states, minimal, realised
from codesign.model.posing.shares import Dynamics, split_by_sender

_UNFILTERED = Realisation.of_gain(np.ones((1, 1)))
# Why a controller has no ideal loop.
_DISCRETE = "a controller with a sample_time is discrete, so it has no loop without samples"
_IMPROPER = (
    "the derivative of a measurement follows u or the white noise at once, so the loop with "
    "constant delays is not strictly proper"
)


class Assembly(NamedTuple):
    """`fixed_gain` holds the further columns of the gain that deliver a dynamic controller.

    An `instant` signal follows u or the white noise w with no dynamics between.
    """

    open_loop: OpenLoop
    fixed_gain: Matrix
    instant: Mask


@dataclass(frozen=True)
class _Signals:
    """x' = `dynamics` v and the signals are `reading` v, where v = [x; u; w; sensor error]."""

    dynamics: Matrix
    reading: Matrix
    labels: tuple[StateLabel, ...]

    def through(
        self, system: Realisation, labels: Sequence[StateLabel], derivative: Matrix | None = None
    ) -> "_Signals":
        """What a system makes of these signals, plus `derivative` times their rate of change."""
        n, added = len(self.dynamics), len(system.A)
        require_at_most("the number of states with filters and controller", n + added, MAX_STATES)

        def widened(rows: Matrix, on_added: Matrix) -> Matrix:
            return np.hstack([rows[:, :n], on_added, rows[:, n:]])

        direct = system.D @ self.reading
        if derivative is not None and derivative.any():
            on_states = derivative @ self.reading[:, :n]
            rates = on_states @ self.dynamics
            direct = direct + without_rounding(rates, np.abs(on_states) @ np.abs(self.dynamics))
            # What follows u or w at once has no derivative at all, and so stays instant.
            direct[:, n : -len(self.reading)] += np.abs(derivative) @ np.abs(
                self.reading[:, n : -len(self.reading)]
            )
        old = widened(self.dynamics, np.zeros((n, added)))
        return _Signals(
            np.vstack([old, widened(system.B @ self.reading, system.A)]),
            widened(direct, system.C),
            (*self.labels, *labels),
        )

    def beside(self, A: Matrix, name: str, inputs: int) -> "_Signals":
        """With further states that no signal shows, and that the first noise stirs."""
        count, n = len(self.reading), len(self.dynamics)
        apart = Realisation(A, np.zeros((len(A), count)), np.zeros((count, len(A))), np.eye(count))
        signals = self.through(apart, [StateLabel(name, None)] * len(A))
        signals.dynamics[n:, n + len(A) + inputs] = 1.0
        return signals


def assemble(
    plant: Plant, network: Network, fields: Mapping[str, Any], notes: list[str]
) -> Assembly:
    """`fields` are the problem's checked keys, and `network` has a node for each column of K."""
    names = Names.of(fields)
    explicit = made_explicit(plant, fields.get("E"), names.states)
    measured, n = explicit.states, explicit.plant.n
    if "C" in fields:
        measured = without_rounding(fields["C"] @ measured, np.abs(fields["C"]) @ np.abs(measured))
    gains = [fields[key].reshape(-1, len(measured)) for key in ("K", "Bk") if key in fields]
    declared = declared_modes(
        explicit.plant,
        fields.get("free_modes", 0),
        fields["Cz"] @ explicit.states[:, :n] if "Cz" in fields else None,
        (np.vstack(gains) @ measured if gains and "free_modes" in fields else measured)[:, :n],
        [names.states[i] for i in explicit.kept],
    )
    blind, declared = declared.made_blind("C", measured[:, :n])
    plant, measured = declared.plant, np.hstack([blind, measured[:, n:]])
    p = len(measured)
    signals = _Signals(
        np.hstack([plant.A, plant.B, plant.Bw, np.zeros((n, p))]),
        np.hstack([measured, np.eye(p)]),
        tuple(_label(names.states[i], network, i) for i in explicit.kept),
    )
    return _with_controller(signals, network, _Finishing(declared, explicit.states, fields), notes)


def _with_controller(
    raw: _Signals, network: Network, finishing: "_Finishing", notes: list[str]
) -> Assembly:
    """Put the filters and the controller's dynamics behind the `raw` measurements."""
    fields, p, signals, bank = finishing.fields, len(raw.reading), raw, _UNFILTERED
    raw_network = replace(network, signal_node=network.signal_node[:p])
    if "filters" in fields:
        bank = minimal(realised([[fraction] for fraction in fields["filters"]]))
        names = Names.of(fields).measurements
        signals = signals.through(*_on_each(bank, raw_network.signal_node, names))
    filtered, lags = signals, np.tile(fields.get("output_delay", np.zeros(p)), len(bank.C))
    own, finishing = _own_dynamics(signals, finishing)
    shares = split_by_sender(own, network, lags, discrete="sample_time" in fields)
    if "sample_time" in fields:
        signals = signals.through(Realisation.of_gain(shares.system.D), [])
    elif shares.senders:
        signals = signals.through(shares.system, shares.labels, shares.derivative)
    whole = replace(network, signal_node=(*network.signal_node, *shares.senders))
    open_loop, instant = finishing.open_loop(signals, whole, np.append(lags, shares.lags), notes)
    no_ideal = _IMPROPER * bool(instant[len(lags) :].any() and own.derivative.any())
    if fields.get("runs_at") != "actuator":
        discrete = "sample_time" in fields
        ahead, read = (_UNFILTERED, network) if discrete else (bank, raw_network)
        said = growing_in_an_outage(ahead, own.system, read, discrete=discrete)
        open_loop = replace(open_loop, cautions=said)
    if "sample_time" in fields:
        no_ideal, bank = _DISCRETE, _UNFILTERED
        front, instant = finishing.open_loop(filtered, network, lags, [])
    elif "discretise" in fields:
        front, instant = finishing.open_loop(raw, raw_network, lags[:p], [])
        instant = np.tile(instant, len(bank.C))
    elif no_ideal:
        raise InputError(
            f"{no_ideal}: filter the derivative, as in s / (0.01 s + 1), keep the noise out of "
            'that state by Bw, or add a period and discretise = "backward"'
        )
    else:
        cautions = diverging_copies(bank, own.system, raw_network.signal_index)
        open_loop = replace(open_loop, cautions=cautions or open_loop.cautions)
        return Assembly(open_loop, shares.gain, instant)
    law = Law(front, fields.get("discretise"), bank, *own, no_ideal)
    instant = np.append(instant, shares.reads @ instant)
    return Assembly(replace(open_loop, law=law), shares.gain, instant)


def _own_dynamics(signals: _Signals, finishing: "_Finishing") -> tuple[Dynamics, "_Finishing"]:
    """No state of the controller is driven by the noise in a free mode's shape."""
    fields, declared = finishing.fields, finishing.declared
    n, none = len(signals.dynamics), np.zeros((declared.plant.m, len(signals.reading)))
    system = Realisation.of_gain(fields.get("K", none))
    if "Ak" in fields:
        (drift, unit), C = _drift(signals.dynamics[:, :n], declared), signals.reading[:, :n]
        shown = without_rounding(C @ drift.basis, np.abs(C) @ np.abs(drift.basis))
        in_signals = declared._replace(modes=Modes(shown, drift.rate), unit=np.abs(C) @ unit)
        Bk, in_signals = in_signals.made_blind("Bk", fields["Bk"])
        system = Realisation(fields["Ak"], Bk, fields["Ck"], system.D)
        finishing = finishing._replace(declared=declared._replace(shares=in_signals.shares))
    guess = fields["Hk"] if fields.get("on_loss") == "predict" else np.zeros(system.B.T.shape)
    return Dynamics(system, fields.get("K_derivative", none), guess), finishing


class _Finishing(NamedTuple):
    """`states` gives the user's state from the explicit plant's [x; u; w]."""

    declared: Declared
    states: Matrix
    fields: Mapping[str, Any]

    def open_loop(
        self, signals: _Signals, network: Network, lags: Matrix, notes: list[str]
    ) -> tuple[OpenLoop, Mask]:
        """Also returns the signals that are instant."""
        plant = self.declared.plant
        n, m, r = plant.n, plant.m, plant.Bw.shape[1]
        drift, unit = _drift(signals.dynamics[:, : len(signals.dynamics)], self.declared)
        faults = hidden_states(self.fields)
        for fault in faults:
            signals = signals.beside(as_states(fault.poles), fault.name, m)
        size = len(signals.dynamics)
        drift = drift._replace(basis=np.pad(drift.basis, ((0, size - len(unit)), (0, 0))))
        unit = np.append(unit, np.ones(size - len(unit)))
        A, B, Bw, error_to_state = np.hsplit(signals.dynamics, np.cumsum([size, m, r]))
        C, instant, error_to_signal = np.hsplit(signals.reading, np.cumsum([size, m + r]))
        own, W = np.r_[:n, size : size + m], np.zeros((size + m, size + m))
        W[np.ix_(own, own)] = plant.W
        readout = np.zeros((len(self.states), size + m))
        readout[:, own] = self.states[:, : n + m]
        declared = self.declared._replace(modes=drift, unit=unit)
        C, declared = declared.made_blind("the filtered signals", C)
        notes += declared.notes
        open_loop = OpenLoop(
            Plant(*(read_only(np.ascontiguousarray(part)) for part in (A, B, Bw, W))),
            network,
            C,
            error_to_state,
            error_to_signal,
            readout,
            signals.labels,
            drift,
            unit,
            declared.tolerance,
            self.fields.get("input_delay", np.zeros(m)),
            lags,
            tuple(fault.sentence for fault in faults),
        )
        return open_loop, np.any(instant, axis=1)


def _label(name: str, network: Network, state: int) -> StateLabel:
    """Without state_node, a state is at the one node that its name holds, as "G1 speed" does."""
    if network.state_node:
        return StateLabel(name, network.state_node[state])
    named = set(re.split(r"[\W_]+", name)).intersection(network.nodes)
    return StateLabel(name, named.pop() if len(named) == 1 else None)


def _on_each(
    bank: Realisation, nodes: Sequence[Label], names: Sequence[str]
) -> tuple[Realisation, list[StateLabel]]:
    """Every measurement through the first filter, then through the second, and so on."""
    labels = [
        StateLabel(f"the filters of {names[j]}", node)
        for _ in bank.A
        for j, node in enumerate(nodes)
    ]
    return bank.on_each(len(nodes)), labels


def _drift(A: Matrix, declared: Declared) -> tuple[Modes, Matrix]:
    """The declared modes as the added states follow them, and those of these that never decay.

    An integrator that no link reads, or the difference of two nodes' copies of one, is no fault.
    """
    (V, rate), n = declared.modes, len(declared.unit)
    if len(A) == n:
        return declared.modes, declared.unit
    from scipy.linalg import schur, solve_sylvester

    added, speed = A[n:, n:], float(np.linalg.norm(A[n:, n:], 1))
    T, Z, k = schur(added, sort=lambda real, _: real >= -np.sqrt(EPS) * speed)
    drive = Z.T @ without_rounding(A[n:, :n] @ V, np.abs(A[n:, :n]) @ np.abs(V))
    follows: Matrix = drive[k:]
    if follows.any():
        follows = solve_sylvester(T[k:, k:], -rate, -drive[k:])
    basis = np.block([[V, np.zeros((n, k))], [Z[:, k:] @ follows, without_rounding(Z[:, :k], 1.0)]])
    lower = np.hstack([drive[:k] + T[:k, k:] @ follows, without_rounding(T[:k, :k], speed)])
    both = np.vstack([np.pad(rate, ((0, 0), (0, k))), lower])
    # An added state's error bar is what it takes from those that drive it.
    lag = np.linalg.inv((2 * speed or 1.0) * np.eye(len(added)) - np.abs(added))
    taken = lag @ np.abs(A[n:, :n]) @ declared.unit
    shape = np.abs(basis[n:]).max(axis=1, initial=0.0)
    return Modes(basis, both), np.append(declared.unit, np.maximum(taken + shape, EPS**4))
