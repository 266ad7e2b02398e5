"""What messages and reports call the states, the inputs and the measurements."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

# For each list of names: the matrix, and its axis, whose entries it names.
NAMED_BY = {"state_names": ("A", 0), "input_names": ("B", 1), "output_names": ("C", 0)}


class Names(NamedTuple):
    """No two in a list are alike. What has no name of its own is x1, u1 or y1, and so on.

    Without C, the measurements are the states.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    measurements: tuple[str, ...]

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Names":
        """From a problem's checked keys."""
        states = _distinct(fields.get("state_names") or [""] * len(fields["A"]), "x")
        inputs = _distinct(fields.get("input_names") or [""] * fields["B"].shape[1], "u")
        outputs = fields.get("output_names") or [""] * len(fields.get("C", ()))
        return cls(states, inputs, _distinct(outputs, "y") or states)


def _distinct(given: list[str], letter: str) -> tuple[str, ...]:
    names = [name or f"{letter}{place}" for place, name in enumerate(given, 1)]
    counts = Counter(names)
    return tuple(
        name if counts[name] == 1 else f"{name} ({letter}{place})"
        for place, name in enumerate(names, 1)
    )
