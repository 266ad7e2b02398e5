"""States of a controller or a filter that never decay, although no input of the plant shows it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from codesign.base import ComplexArray, Indices, Matrix
from codesign.model.modes import pole_text
from codesign.model.posing.realisation import (
    Realisation,
    block_diagonal,
    hidden_poles,
    lasting,
    minimal,
    realised,
)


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
