"""States of a controller or a filter that never decay, although no input of the plant shows it."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from codesign.base import EPS, ComplexArray, Indices, Matrix
from codesign.model.modes import pole_text
from codesign.model.network import Network
from codesign.model.posing.realisation import (
    Realisation,
    block_diagonal,
    hidden_poles,
    lasting,
    minimal,
    realised,
)

_SCATTER = 10 * EPS**0.5  # derived: rounding splits a double integrator's pole by about the root


class Hidden(NamedTuple):
    """Poles that must count as roots of the loop, with a name for their states."""

    poles: ComplexArray
    name: str
    sentence: str


def hidden_states(fields: Mapping[str, Any]) -> list[Hidden]:
    """Those of the controller as it was given, and the poles that cancel within a filter."""
    faults = []
    for number, fraction in enumerate(fields.get("filters", ()), start=1):
        if len(poles := hidden_poles(realised([[fraction]]))):
            sentence = (
                f"A zero of filter {number} cancels its pole {_listed(poles)}, whose state does "
                "not decay: divide the common factor out."
            )
            faults.append(Hidden(poles, f"the cancelled pole of filter {number}", sentence))
    step = fields.get("sample_time")
    if "Ak" in fields and len(poles := hidden_poles(_controller(fields), discrete=bool(step))):
        name = f"{_taking_part(fields['Ak'], poles)} of the controller"
        sentence = (
            f"The state {name} has the pole {_listed(poles)}, which no feedback can move, since "
            "it is cut off from the controller's inputs or outputs: realise the controller "
            "minimally."
        )
        rates = np.log(np.maximum(np.abs(poles), 1.0)) / step + 0j if step else poles
        faults.append(Hidden(rates, name, sentence))
    return faults


def diverging_copies(bank: Realisation, own: Realisation, senders: Indices) -> tuple[str, ...]:
    """A caution if the sending nodes' shares hold more lasting poles than the whole does.

    The whole is the filters `bank` on each measurement, and then `own`, all in continuous time.
    """
    if not any(len(lasting(np.linalg.eigvals(each.A))) for each in (bank, own) if len(each.A)):
        return ()
    whole = bank.on_each(len(senders)).then(own)
    shares = [minimal(whole._replace(B=whole.B * (senders == node))).A for node in set(senders)]
    copies = lasting(np.linalg.eigvals(block_diagonal(*shares)))
    if len(copies) <= len(lasting(np.linalg.eigvals(minimal(whole).A))):
        return ()
    return (
        f"The loop is stable only if the controller runs in one place: its pole {_listed(copies)} "
        "does not decay, and where several nodes each run a copy of it, the copies move apart.",
    )


def growing_in_an_outage(
    bank: Realisation, own: Realisation, network: Network, *, discrete: bool
) -> tuple[str, ...]:
    """A caution if a share that a sender runs for an SDN link is held only by feedback over it.

    An outage is judged without that share, which the plant no longer sees. `bank` is on each
    signal of `network`, ahead of `own`.
    """

    def growing(system: Realisation) -> ComplexArray:
        poles = np.linalg.eigvals(system.A) + 0j
        rates = np.abs(poles) - 1 if discrete else poles.real
        return np.asarray(poles[rates > _SCATTER * np.abs(system.A).max(initial=0.0)])

    if not any(len(growing(each)) for each in (bank, own) if len(each.A)):
        return ()
    senders, targets, nodes = network.signal_index, network.input_index, network.nodes
    A, B, C, D = bank.on_each(len(senders)).then(own)
    shift = discrete * np.eye(len(A))
    for source, target in product(np.unique(senders), np.unique(targets)):
        ends = B * (senders == source), C * (targets == target)[:, None]
        share = minimal(Realisation(A - shift, *ends, D))
        poles = growing(share._replace(A=share.A + discrete * np.eye(len(share.A))))
        if source != target and len(poles):
            return (
                f"What node {nodes[source]!r} runs of the controller for node {nodes[target]!r} "
                f"has the unstable pole {_listed(poles)}. If that link fails, its state may grow "
                "without limit, which no figure of an outage shows: reset it when that happens.",
            )
    return ()


def _controller(fields: Mapping[str, Any]) -> Realisation:
    """A state that only a guess of a missing sample reads is not hidden."""
    guess = [fields["Hk"]] if fields.get("on_loss") == "predict" else []
    return Realisation(fields["Ak"], fields["Bk"], np.vstack([fields["Ck"], *guess]), fields["K"])


def _listed(poles: ComplexArray) -> str:
    return ", ".join(dict.fromkeys(map(pole_text, poles)))


def _taking_part(A: Matrix, poles: ComplexArray) -> str:
    """The state that moves most under each pole."""
    shapes = (np.linalg.svd(A - pole * np.eye(len(A)))[2][-1] for pole in poles)
    return ", ".join(dict.fromkeys(f"xk{np.argmax(np.abs(shape)) + 1}" for shape in shapes))
