"""A dynamic controller, split among the nodes that measure."""

from typing import NamedTuple

import numpy as np

from codesign.base import Mask, Matrix
from codesign.model.network import Label, Network
from codesign.model.open_loop import StateLabel
from codesign.model.posing.law import Part, least
from codesign.model.posing.realisation import Realisation, block_diagonal, minimal


class Dynamics(NamedTuple):
    """The controller: its states, its gain on y', and its guess of y from the states."""

    system: Realisation
    derivative: Matrix
    guess: Matrix


class Shares(NamedTuple):
    """What a share adds to an input is one more signal of its node, after the signals of K.

    `system` and `derivative` give the old signals and the new ones. Each new one has its node in
    `senders`, its dead time in `lags` and the old ones that it `reads`, and `gain` adds it to its
    input.
    """

    system: Realisation
    derivative: Matrix
    labels: list[StateLabel]
    senders: list[Label]
    lags: list[float]
    reads: Mask
    gain: Matrix


def split_by_sender(own: Dynamics, network: Network, lags: Matrix, *, discrete: bool) -> Shares:
    """Each node runs the least part that answers to its own signals of one dead time."""
    (A, B, C, D), (inputs, count) = own.system, own.derivative.shape
    parts, labels, senders, delays, targets, reads = [], [], [], [], [], []
    used = np.flatnonzero(B.any(axis=0) | own.derivative.any(axis=0))
    for index, lag in sorted(set(zip(network.signal_index[used], lags[used], strict=True))):
        node, mine = network.nodes[index], (network.signal_index == index) & (lags == lag)
        part = minimal(Realisation(A - discrete * np.eye(len(A)), B * mine, C, D))
        serves = part.C.any(axis=1) | (own.derivative * mine).any(axis=1)
        if own.guess.any():  # a sample may also act through the guess of another
            serves |= [_reads(own, row)[mine].any() for row in range(inputs)]
        served = np.flatnonzero(serves).tolist()
        parts.append(part._replace(C=part.C[served]))
        labels += [StateLabel(f"the controller at node {node}", node)] * len(part.A)
        senders += [node] * len(served)
        delays += [lag] * len(served)
        reads += [mine & np.isin(range(count), used)] * len(served)
        targets += served
    system = Realisation(
        block_diagonal(*(part.A for part in parts)),
        np.vstack([B[:0], *(part.B for part in parts)]),
        np.pad(block_diagonal(*(part.C for part in parts)), ((count, 0), (0, 0))),
        np.eye(count + len(targets), count),
    )
    read = np.reshape(reads, (len(targets), count)).astype(bool)
    derivative = np.pad(own.derivative[targets] * read, ((count, 0), (0, 0)))
    return Shares(system, derivative, labels, senders, delays, read, np.eye(inputs)[:, targets])


def _reads(own: Dynamics, row: int) -> Mask:
    """The signals that the states need, for this input and for every guess that it rests on."""
    A, B, C, D = own.system
    everything = np.arange(B.shape[1])
    part = least(Part(Realisation(A, B, C[[row]], D[[row]]), own.guess, everything))
    return np.isin(everything, part.reads[part.system.B.any(axis=0)])
