"""Operating points: written out, or taken from a list of files or an array of models."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np

from codesign.errors import InputError
from codesign.files.conventions import array_members, page, scope_of, usual_name
from codesign.files.matrices import (
    Expected,
    Variables,
    listing,
    positions,
    split_at_commas,
    split_subscripts,
)
from codesign.files.problem.values import Values
from codesign.files.reading import clipped, naming, note
from codesign.files.references import is_reference, spelt, split_reference
from codesign.files.schema import named_keys
from codesign.model import KEYS, POINT_KEYS

Written = dict[str, Any]

_MATRICES = [key for key in POINT_KEYS if KEYS[key].kind == "matrix"]
_COST = ("Q", "R", "cross_weight", "Cz", "Dz")


def read_points(value: object, values: Values) -> list[Written]:
    """A `model` in a point, or a reference in place of one, stands for the matrices in it."""
    points = []
    entries = value if isinstance(value, list) else [value]
    for number, entry in enumerate(entries, 1):
        with naming(f"point {number}" if len(entries) > 1 else "points"):
            if not isinstance(entry, str | dict):
                raise InputError(f"expected a table or a file name, found {clipped(repr(entry))}")
            own = named_keys({"model": entry} if isinstance(entry, str) else entry, "points")
            models = (
                _models(str(own.pop("model")), values, len(entries) > 1) if "model" in own else [{}]
            )
            for place, model in enumerate(models, 1):
                point = model | {key: item for key, item in own.items() if item is not None}
                if "name" in own and len(models) > 1:
                    point["name"] = f"{own['name']} {place}"
                points.append(_read(point, model.keys() - own.keys(), values))
    return points


def _read(point: Written, from_model: Collection[str], values: Values) -> Written:
    beside = {*point, *values.written}
    # With [measurements] the point may have other states, whose number only its own A tells.
    reader = Values(values.folder, point, dict(values.sizes))
    if "C" in values.written and "A" in point:
        reader.sizes.pop("n", None)
    read = {}
    for key in filter(point.__contains__, POINT_KEYS):
        read[key] = reader.read(key, point[key], beside)
        if key == "A":
            reader.sizes["n"] = max(np.shape(read[key]), default=values.sizes.get("n", 1))
    cost = [key for key in _COST if key in from_model]
    if np.shape(read.get("A", 0)) not in ((), np.shape(values.fields.get("A", 0))):
        read |= reader.model_names({"A": point["A"]}, read) if "state_names" not in point else {}
        if cost:
            note(f"took {', '.join(cost)} too, since the model has other states")
    else:
        for key in cost:
            if not np.array_equal(read.pop(key), values.fields[key]):
                note(f"a model has another {key}, which is not used unless its point names it")
    return {key: read.get(key, point[key]) for key in point if key in read or key == "name"} | read


def _models(reference: str, values: Values, among_others: bool) -> list[Written]:
    """The name of each model that a reference covers, and a reference to each of its matrices."""
    file, pattern = split_reference(reference)[0], _names_in_plant(values)
    with values.folder.opened(reference) as (variables, name):
        models = [
            model
            for label, names in _chosen(variables, name or "", pattern)
            for model in _pages(variables, label, names, name or "")
        ]
        taken = [key for key in POINT_KEYS if key in models[0][1] and key not in _COST]
        prefix = file if among_others or not models[0][0] else ""
        whose = "it" if len(models) == 1 else f"each of {len(models)} models"
        note(f"took {', '.join(taken)} from {whose}; the rest is as in [plant] and [measurements]")
        return [
            {"name": _given_name(variables, label) or f"{prefix}:{label}".strip(":")}
            | {key: f"{file}:{name}".rstrip(":") for key, name in names.items()}
            for label, names in models
        ]


def _names_in_plant(values: Values) -> dict[str, str]:
    """What the plant's own matrices are called within their model, such as B(:,1) for B."""
    references = {
        key: split_reference(text)
        for key in _MATRICES
        if isinstance(text := values.written.get(key), str) and is_reference(text)
    }
    if "A" not in references:
        return {}
    home, scope = references["A"][0], scope_of(references["A"][1] or "")
    return {
        key: (name or key).removeprefix(scope)
        for key, (file, name) in references.items()
        if file == home and scope_of(name or "") == scope
    }


def _chosen(
    variables: Variables, name: str, pattern: dict[str, str]
) -> list[tuple[str, dict[str, str]]]:
    """Each model's label, and the variable for each key."""
    base, subscripts = split_subscripts(name)
    if list(variables) == [""]:
        return [("", {"A": ""})]
    if members := array_members(variables, base) if base else []:
        if subscripts:
            last = split_at_commas(subscripts[1:-1])[-1]
            members = [members[i] for i in positions(last, len(members), subscripts[0] == "(")]
    elif base and not any(other.startswith(f"{name}.") for other in variables):
        A = spelt(variables, base)
        names = _matrices(variables, scope_of(A).rstrip("."), pattern)
        return [(base, names if split_subscripts(names.get("A", ""))[0] == A else {"A": A})]
    elif base:
        members = [name]
    else:
        scopes = [scope.rstrip(".") for scope in dict.fromkeys(map(scope_of, variables))]
        members = [scope for scope in scopes if "A" in _matrices(variables, scope, pattern)]
        members = [""] if "" in members else members
    for label in members or variables:
        if label in variables and variables[label].fault:
            raise InputError(f"{label}: {variables[label].fault}")
    models = [(label, _matrices(variables, label, pattern)) for label in members]
    if not models or not all(names for _, names in models):
        raise InputError(f"no model is found here; the file holds {listing(variables)}")
    return models


def _matrices(variables: Variables, label: str, pattern: dict[str, str]) -> dict[str, str]:
    """Named as in the plant's own model. Failing that, A, B and E by their usual names."""
    scope, names = f"{label}." if label else "", {}
    for key in _MATRICES:
        if key in pattern and scope + pattern[key] in variables:
            names[key] = scope + pattern[key]
        elif key in ("A", "B", "E") and (usual := usual_name(variables, scope, key)):
            names[key] = usual
    return names


def _pages(
    variables: Variables, label: str, names: dict[str, str], asked: str
) -> list[tuple[str, dict[str, str]]]:
    """One model, or one for each page if A is a stack of matrices."""
    wholes = {key: split_subscripts(name)[0] for key, name in names.items()}
    stacks = {key: name for key, name in wholes.items() if len(variables[name].shape or ()) == 3}
    if "A" not in stacks:
        return [(label, names)]
    shape = variables[stacks["A"]].shape or ()
    last = shape[0] == shape[1]
    if len(set(shape)) == 1:
        note("the stack is a cube, so its pages were taken along the last axis, as MATLAB does")
    count, subscripts = shape[-1 if last else 0], split_subscripts(asked)[1]
    axes = split_at_commas(subscripts[1:-1] or ":")
    models = []
    for place in positions(axes[-1 if last else 0], count, not subscripts.startswith("[")):
        pages = {key: page(name, place, last) for key, name in stacks.items()}
        models.append((pages["A"], names | pages))
    return models


def _given_name(variables: Variables, label: str) -> str | None:
    """The `name` field of a model in an array."""
    field = variables.get(f"{label}.name") if re.search(r"[)}]$", label) else None
    if field is None or field.fault or (text := field.read(Expected())).dtype.kind != "U":
        return None
    return "".join(text.ravel().tolist())
