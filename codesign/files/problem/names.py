"""The names of states, inputs and outputs that a model file holds beside its matrices."""

from contextlib import suppress

from codesign.errors import InputError
from codesign.files.conventions import scope_of, usual_name
from codesign.files.matrices import (
    Expected,
    Variables,
    positions,
    split_at_commas,
    split_subscripts,
)
from codesign.model import NAMED_BY

_STORED_AS = {"state_names": "StateName", "input_names": "InputName", "output_names": "OutputName"}


def names_variable(variables: Variables, matrix: str, key: str) -> str | None:
    """The list that is stored beside `matrix`, for the key of names `key`."""
    return usual_name(variables, scope_of(split_subscripts(matrix)[0]), _STORED_AS[key])


def names_beside(variables: Variables, matrix: str, key: str) -> list[str] | None:
    """The names for `key`, if `matrix` is the model's own A, B or C, or a part of that."""
    (role, axis), (whole, subscripts) = NAMED_BY[key], split_subscripts(matrix)
    stored = names_variable(variables, matrix, key)
    if stored is None or usual_name(variables, scope_of(whole), role) != whole:
        return None
    with suppress(InputError):  # names are a convenience, so a damaged list stops nothing
        array, shape = variables[stored].read(Expected()), variables[whole].shape
        names = [str(name).strip() for name in array.flat] if array.dtype.kind == "U" else []
        if not any(names) or not shape or len(shape) != 2 or shape[axis] != len(names):
            return None
        if not subscripts:
            return names
        axes = split_at_commas(subscripts[1:-1]) + [":"] * subscripts.startswith("[")
        if len(axes) > 1:
            return [names[i] for i in positions(axes[axis], len(names), subscripts[0] == "(")]
    return None
