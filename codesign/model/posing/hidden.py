"""States of a controller or a filter that never decay, although no input of the plant shows it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from codesign.base import ComplexArray, Matrix
from codesign.model.modes import pole_text
from codesign.model.posing.realisation import Realisation, hidden_poles, lasting, minimal, realised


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
    if "Ak" in fields and len(poles := hidden_poles(_controller(fields))):
        name = f"{_taking_part(fields['Ak'], poles)} of the controller"
        sentence = (
            f"The state {name} has the pole {_listed(poles)}, which no feedback can move, since "
            "it is cut off from the controller's inputs or outputs: realise the controller "
            "minimally."
        )
        faults.append(Hidden(poles, name, sentence))
    return faults


def diverging_copies(fields: Mapping[str, Any], shares: Matrix) -> list[str]:
    """A caution if the nodes' `shares` hold more poles that do not decay than the whole does."""
    whole = lasting(np.linalg.eigvals(minimal(_controller(fields)).A))
    if len(copies := lasting(np.linalg.eigvals(shares))) <= len(whole):
        return []
    return [
        f"The loop is stable only if the controller runs in one place: its pole {_listed(copies)} "
        "does not decay, and where several nodes each run a copy of it, the copies move apart."
    ]


def _controller(fields: Mapping[str, Any]) -> Realisation:
    return Realisation(fields["Ak"], fields["Bk"], fields["Ck"], fields["K"])


def _listed(poles: ComplexArray) -> str:
    return ", ".join(dict.fromkeys(map(pole_text, poles)))


def _taking_part(A: Matrix, poles: ComplexArray) -> str:
    """The state that moves most under each pole."""
    shapes = (np.linalg.svd(A - pole * np.eye(len(A)))[2][-1] for pole in poles)
    return ", ".join(dict.fromkeys(f"xk{np.argmax(np.abs(shape)) + 1}" for shape in shapes))
