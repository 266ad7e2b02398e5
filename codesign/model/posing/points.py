"""The keys of the problem at a further operating point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from codesign.base import matrix, real_array
from codesign.errors import InputError
from codesign.model.fields import KEYS, POINT_KEYS, keys_where, refuse_unknown
from codesign.model.posing.systems import is_system, named_signals, plant_fields

_WEIGHTS, _OUTPUT = {"Q", "R", "cross_weight"}, {"Cz", "Dz"}
_SIZED_BY_STATES = [key for key in POINT_KEYS if "state" in KEYS[key].shape]


def own_keys(point: Any, index: int, measured: bool, notes: list[str]) -> dict[str, Any]:
    """The point's name, and what it replaces."""
    if is_system(point):
        system, point = point, plant_fields(point, {"output_node": ()} if measured else {}, notes)
        point["state_names"] = named_signals(system, point).get("state_names")
    if not isinstance(point, Mapping):
        raise InputError(f"point {index} must be a table or a system, found {type(point).__name__}")
    own = {key: value for key, value in point.items() if value is not None}
    return {"name": str(own.pop("name", f"point {index}"))} | own


def keys_at_point(
    own: Mapping[str, Any], nominal: Mapping[str, Any], defaults: tuple[str, ...], notes: list[str]
) -> dict[str, Any]:
    """The point's own keys, and the nominal ones that still hold there.

    The sensors and actuators stay at their nodes, even where those came by default.
    """
    refuse_unknown(own, ("name", *POINT_KEYS))
    if len(own) == 1:
        raise InputError(f"it changes nothing: give any of {', '.join(POINT_KEYS)}")
    if "C" not in nominal and (extra := own.keys() & {"C", "state_node"}):
        raise InputError(f"it has a {min(extra)}, but the problem has no measurements")
    dropped = {"J", "points", *defaults} - set(keys_where(kind="nodes"))
    shared = {key: value for key, value in nominal.items() if key not in dropped}
    if "Cz" in own:
        dropped |= _WEIGHTS | ({"Dz"} if not np.any(nominal.get("Dz", 0)) else set())
        if "Cz" not in nominal and "Dz" not in own:
            notes.append(
                "its Cz stands in place of Q and R, and with no Dz the inputs cost nothing"
            )
    elif "Cz" in nominal and own.keys() & _WEIGHTS:
        if not {"Q", "R"} <= own.keys():
            raise InputError("the cost is stated by Cz and Dz, so replace those, or both Q and R")
        dropped |= _OUTPUT
    shared = {key: value for key, value in shared.items() if key not in dropped}
    n, m = nominal["B"].shape
    A = real_array("A", own.get("A", nominal["A"]))
    if A.ndim == 2 and len(A) == A.shape[1] != n:
        if "C" not in nominal:
            raise InputError(
                f"A must be {n} x {n}, found {len(A)} x {len(A)}; "
                "a point may have other states only if [measurements] says what K multiplies"
            )
        n = len(A)
        shared = _for_other_states(shared, own, n, notes)
    shapes = {"A": (n, n), "B": (n, m), "C": (len(nominal.get("C", ())), n)}
    fitted = {key: matrix(key, own[key], *shape) for key, shape in shapes.items() if key in own}
    return shared | dict(own) | fitted


def _for_other_states(
    shared: dict[str, Any], own: Mapping[str, Any], n: int, notes: list[str]
) -> dict[str, Any]:
    """Of what is sized by the states, only a multiple of the identity carries over."""
    kept = {key: value for key, value in shared.items() if key not in _SIZED_BY_STATES}
    for key in _SIZED_BY_STATES:
        if key in own or key not in shared or KEYS[key].kind != "matrix":
            continue
        value = shared[key]
        if key in ("Bw", "Q", "E") and np.array_equal(value, value[0, 0] * np.eye(len(value))):
            kept[key] = value[0, 0]
            if value[0, 0] != 1:
                notes.append(f"{key} is {value[0, 0]:g} times the identity on its {n} states too")
        elif key != "cross_weight" or value.any():
            raise InputError(f"it has {n} states in place of {len(shared['A'])}, so give its {key}")
    return kept
