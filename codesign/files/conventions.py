"""What variables are usually called, and signs that a model says more than was taken from it."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np

from codesign.errors import InputError
from codesign.files.matrices import (
    Array,
    Expected,
    Variables,
    positions,
    split_at_commas,
    split_subscripts,
)
from codesign.files.reading import caveat

# In order of preference. In robust control, 1 is the disturbance or the cost, and 2 the control
# or the measurement. As is ANDES's state matrix.
_ALIASES = {
    "A": ("a", "As"),
    "B": ("Bu", "B_u", "B2", "b"),
    "Bw": ("B_w", "bw", "BW", "B1"),
    "Q": ("q",),
    "R": ("r",),
    "E": ("e",),
    "Cz": ("C_z", "C1"),
    "Dz": ("D_z", "Dzu", "D12"),
    "C": ("Cy", "C_y", "C2", "c"),
    "D": ("Dyu", "D22", "d"),
    "D11": ("Dzw",),
    "D21": ("Dyw",),
    "StateName": ("stateVars", "x_name", "state_names"),
    "InputName": ("inputVars", "input_names"),
    "OutputName": ("outputVars", "output_names"),
}
# Without one of these, B1 is as likely to be the first of several input matrices, and so on.
_PARTNERS = {
    "B1": ("B2", "C1", "D12"),
    "C1": ("B1", "Bw", "D11", "D12"),
    "C2": ("B2", "C1"),
    "e": ("a",),
}
_LEFT_OUT = {  # for each key, the terms that the loop has no place for
    "Cz": {
        "D11": "it takes white noise straight to z, which makes the model's own J infinite; "
        "the J that is reported leaves that term out"
    },
    "C": {
        "D21": "it adds noise to the measurements, which the loop leaves out; "
        "sensor_noise in [packets] adds noise to each sample",
        "D": "it takes u straight to the measurements, which the loop leaves out",
    },
}


def scope_of(name: str) -> str:
    """ "sys." for "sys.A", and nothing for "A"."""
    return name[: name.rfind(".") + 1]


def usual_name(variables: Variables, scope: str, key: str) -> str | None:
    """The variable in a scope whose name says that it is the field `key`."""
    listed = {name.removeprefix(scope) for name in variables if name.startswith(scope)}
    for alias in (key, *_ALIASES.get(key, ())):
        if alias in listed and listed.intersection(_PARTNERS.get(alias, (alias,))):
            return scope + alias
    return None


def array_members(variables: Variables, name: str) -> list[str]:
    """name(1), name(2) and so on, if `name` is an array of models, structs or cells."""
    member = re.compile(rf"{re.escape(name)}[({{]\d+[)}}]")
    return list(dict.fromkeys(found[0] for other in variables if (found := member.match(other))))


def page(name: str, place: int, last: bool) -> str:
    """One matrix of a stack, whose pages lie along its last axis or its first."""
    return f"{name}(:,:,{place + 1})" if last else f"{name}[{place}]"


def note_left_out(
    variables: Variables, name: str, key: str, beside: Collection[str], file: str
) -> None:
    """Warn of what is stored beside the variable for `key`, and changes the answer."""
    scope = scope_of(name)
    whole = split_subscripts(name)[0]
    plain = key in _LEFT_OUT and whole == usual_name(variables, scope, "C")
    rows = _picked(variables, name, 0)
    inputs, noises = (_columns(variables, scope, beside, each) for each in ("B", "Bw"))
    for term, effect in _LEFT_OUT.get(key, {}).items():
        other = usual_name(variables, scope, term)
        if part := _part_not_zero(variables, other, rows, inputs if term == "D" else None):
            caveat(f"the model's {part} is not zero: {effect}")
    if plain and noises is not None:
        effect = _LEFT_OUT[key]["D11" if key == "Cz" else "D21"]
        if part := _part_not_zero(variables, usual_name(variables, scope, "D"), rows, noises):
            caveat(f"the model's {part} is not zero: {effect}")
    if key == "Cz" and "Dz" not in beside:
        other = usual_name(variables, scope, "D" if plain else "Dz")
        if part := _part_not_zero(variables, other, rows, inputs):
            caveat(f'the cost leaves out {part}; to count it, add Dz = "{file}:{part}" to [plant]')
    if key == "Dz" and (inputs is None or inputs != _picked(variables, name, 1)):
        _note_other_columns(variables, name)
    if key == "A" and "E" not in beside:
        _note_mass_matrix(variables, name, file)


def _picked(variables: Variables, name: str, axis: int) -> list[int] | None:
    """The rows (axis 0) or columns that a name's subscripts pick from a matrix, if not all."""
    whole, subscripts = split_subscripts(name)
    axes, matrix = [*split_at_commas(subscripts[1:-1]), ":"], numbers_in(variables, whole)
    if not subscripts or matrix is None or matrix.ndim != 2 or axes[axis] == ":":
        return None
    with suppress(InputError):
        return positions(axes[axis], matrix.shape[axis], subscripts[0] == "(")
    return None


def _columns(
    variables: Variables, scope: str, beside: Collection[str], key: str
) -> list[int] | None:
    """The columns of the model's B that the problem takes as this key, if it picks some."""
    written, B = (
        beside.get(key) if isinstance(beside, Mapping) else None,
        usual_name(variables, scope, "B"),
    )
    taken = (
        B and isinstance(written, str) and re.search(rf":\s*({re.escape(B)}\s*[(\[].*)", written)
    )
    return _picked(variables, taken[1].strip(), 1) if taken else None


def _part_not_zero(
    variables: Variables, name: str | None, rows: list[int] | None, columns: list[int] | None
) -> str | None:
    """The name of that part of a variable, unless the part is zero."""
    if name is None or (whole := numbers_in(variables, name)) is None or not whole.any():
        return None
    if rows is None and columns is None:
        return name
    texts = [
        " ".join(str(place + 1) for place in each) if each else ":" for each in (rows, columns)
    ]
    part = f"{name}({','.join(f'[{text}]' if ' ' in text else text for text in texts)})"
    value = numbers_in(variables, part)
    return name if value is None else part if value.any() else None


def _note_other_columns(variables: Variables, name: str) -> None:
    """Where Dz is some columns of a D, the others often belong to the noise."""
    whole, subscripts = split_subscripts(name)
    if len(axes := split_at_commas(subscripts[1:-1])) < 2:
        return
    rows = whole + subscripts[0] + ",".join([axes[0], ":", *axes[2:]]) + subscripts[-1]
    taken, there = numbers_in(variables, name), numbers_in(variables, rows)
    if (
        taken is not None
        and there is not None
        and np.count_nonzero(there) > np.count_nonzero(taken)
    ):
        caveat(
            f"other columns of {whole or 'the matrix'} are not zero: if they belong to the noise, "
            "the model's own J is infinite, and the J that is reported leaves them out"
        )


def _note_mass_matrix(variables: Variables, name: str, file: str) -> None:
    whole, subscripts = split_subscripts(name)
    for other in (scope_of(name) + key for key in "Ee"):
        E, line = numbers_in(variables, other + subscripts), f'E = "{file}:{other}{subscripts}"'
        if E is None and other in list(variables) and other[-1] == "E" and variables[other].fault:
            caveat(f"the file also holds {other}, which cannot be read and is not used")
        if E is None or E.shape != variables[name].read(Expected(key="A")).shape:
            continue
        if not np.array_equal(E, np.eye(*E.shape or [1])):
            if variables[whole].of_model:
                raise InputError(f"the model has the form E x' = A x + B u; add {line} beside A")
            caveat(
                f"the file also holds a square {other}, which is not used: "
                f"if the model is E x' = A x + B u, add {line} beside A"
            )


def numbers_in(variables: Variables, name: str) -> Array | None:
    """Only a listed variable, since a workbook also answers to the name of any cell."""
    if split_subscripts(name)[0] in list(variables):
        with suppress(InputError):
            array = variables[name].read(Expected())
            return array if array.dtype.kind in "iuf" else None
    return None
