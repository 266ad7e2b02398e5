"""Join the plant, its measurements, their filters and a dynamic controller into one open loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from codesign.base import EPS, MAX_STATES, Mask, Matrix, read_only, require_at_most
from codesign.model.modes import Modes, without_rounding
from codesign.model.names import Names
from codesign.model.network import Label, Network
from codesign.model.open_loop import OpenLoop, StateLabel
from codesign.model.plant import Plant
from codesign.model.posing.descriptor import made_explicit
from codesign.model.posing.free_modes import Declared, declared_modes
from codesign.model.posing.hidden import diverging_copies, hidden_states
from codesign.model.posing.realisation import Realisation, as_states, minimal, realised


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

    def through(self, system: Realisation, labels: Sequence[StateLabel]) -> "_Signals":
        """The signals that come out of a system which is fed with these."""
        n, added = len(self.dynamics), len(system.A)
        require_at_most("the number of states with filters and controller", n + added, MAX_STATES)

        def widened(rows: Matrix, on_added: Matrix) -> Matrix:
            return np.hstack([rows[:, :n], on_added, rows[:, n:]])

        old = widened(self.dynamics, np.zeros((n, added)))
        return _Signals(
            np.vstack([old, widened(system.B @ self.reading, system.A)]),
            widened(system.D @ self.reading, system.C),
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
    m, r, p = plant.m, plant.Bw.shape[1], len(measured)
    nodes = network.state_node
    signals = _Signals(
        np.hstack([plant.A, plant.B, plant.Bw, np.zeros((n, p))]),
        np.hstack([measured, np.eye(p)]),
        tuple(StateLabel(names.states[i], nodes[i] if nodes else None) for i in explicit.kept),
    )
    if "filters" in fields:
        signals = signals.through(
            *_filter_bank(fields["filters"], network.signal_node[:p], names.measurements)
        )
    fixed_gain: Matrix = np.zeros((m, 0))
    cautions = []
    if "Ak" in fields:
        system, labels, senders, fixed_gain = _shares(fields, network)
        signals, cautions = signals.through(system, labels), diverging_copies(fields, system.A)
        network = replace(network, signal_node=(*network.signal_node, *senders))
    drift, unit = _drift(signals.dynamics[:, : len(signals.dynamics)], declared)
    faults = hidden_states(fields)
    for fault in faults:
        signals = signals.beside(as_states(fault.poles), fault.name, m)
    size = len(signals.dynamics)
    drift = drift._replace(basis=np.pad(drift.basis, ((0, size - len(unit)), (0, 0))))
    unit = np.append(unit, np.ones(size - len(unit)))
    A, B, Bw, error_to_state = np.hsplit(signals.dynamics, np.cumsum([size, m, r]))
    C, instant, error_to_signal = np.hsplit(signals.reading, np.cumsum([size, m + r]))
    own, W = np.r_[:n, size : size + m], np.zeros((size + m, size + m))
    W[np.ix_(own, own)] = plant.W
    readout = np.zeros((len(explicit.states), size + m))
    readout[:, own] = explicit.states[:, : n + m]
    C, declared = declared._replace(modes=drift, unit=unit).made_blind("the filtered signals", C)
    notes += declared.notes
    whole = Plant(*(read_only(np.ascontiguousarray(part)) for part in (A, B, Bw, W)))
    open_loop = OpenLoop(
        whole,
        network,
        C,
        error_to_state,
        error_to_signal,
        readout,
        signals.labels,
        drift,
        unit,
        declared.tolerance,
        tuple(fault.sentence for fault in faults),
        tuple(cautions),
    )
    return Assembly(open_loop, fixed_gain, np.any(instant, axis=1))


def _filter_bank(
    filters: Sequence[tuple[Matrix, Matrix]], nodes: Sequence[Label], names: Sequence[str]
) -> tuple[Realisation, list[StateLabel]]:
    """Every measurement through the first filter, then through the second, and so on."""
    bank = minimal(realised([[fraction] for fraction in filters]))
    labels = [
        StateLabel(f"the filters of {names[j]}", node)
        for _ in bank.A
        for j, node in enumerate(nodes)
    ]
    return Realisation(*(np.kron(part, np.eye(len(nodes))) for part in bank)), labels


def _shares(
    fields: Mapping[str, Any], network: Network
) -> tuple[Realisation, list[StateLabel], list[Label], Matrix]:
    """Each node runs the least part of the controller that answers to its own signals.

    What that part adds to an input is one more signal of the node, after the signals of K. Also
    returns the nodes of those new signals, and the gain that adds each to its input.
    """
    from scipy.linalg import block_diag

    Ak, Bk, Ck = fields["Ak"], fields["Bk"], fields["Ck"]
    count, parts, labels, senders, targets = Bk.shape[1], [], [], [], []
    for index, node in enumerate(network.nodes):
        own = Bk * (network.signal_index == index)
        part = minimal(Realisation(Ak, own, Ck, np.zeros((len(Ck), count))))
        served = np.flatnonzero(part.C.any(axis=1)).tolist()
        parts.append(part._replace(C=part.C[served]))
        labels += [StateLabel(f"the controller at node {node}", node)] * len(part.A)
        senders += [node] * len(served)
        targets += served
    system = Realisation(
        block_diag(*(part.A for part in parts)),
        np.vstack([part.B for part in parts]),
        np.pad(block_diag(*(part.C for part in parts)), ((count, 0), (0, 0))),
        np.eye(count + len(targets), count),
    )
    return system, labels, senders, np.eye(len(Ck))[:, targets]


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
