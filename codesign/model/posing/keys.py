"""The checks of a problem's delays and gains."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from codesign.base import Matrix, matrix, number, real_array
from codesign.errors import InputError
from codesign.model.fields import DYNAMIC_KEYS, refuse_unknown
from codesign.model.posing.systems import controller_fields, is_system, named_signals, plant_fields


def plain_keys(system: object, keywords: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """The keys that are set, with each system turned into matrices."""
    refuse_unknown(keywords)
    given = {key: value for key, value in keywords.items() if value is not None}
    if system is not None:
        if not is_system(system):
            raise InputError(
                f"expected a Problem or a state-space object, found a {type(system).__name__}; "
                "pass arrays by keyword (A=..., B=...), and read files with codesign.load"
            )
        given = plant_fields(system, given, notes) | given
        given = named_signals(system, given) | given
    if is_system(given.get("K")):
        if twice := [key for key in (*DYNAMIC_KEYS, "K_derivative") if key in given]:
            raise InputError(f"K is a system with dynamics of its own, so leave out {twice[0]}")
        given |= controller_fields(given["K"], given)
    return given


def checked_delays(given: Mapping[str, Any]) -> dict[str, float]:
    found = {key: given[key] for key in ("tau_d", "tau_o", "tau_c") if key in given}
    if len(found) == 3:
        raise InputError("tau_o is tau_d + tau_c, so give only two of the three")
    if len(found) == 1:
        ((key, delay),) = found.items()
        nodes = [
            given[name] for name in ("state_node", "output_node", "input_node") if name in given
        ]
        if key == "tau_c" or len({str(x) for labels in nodes for x in np.ravel(labels)}) > 1:
            raise InputError(
                f"{'tau_o' if key == 'tau_d' else 'tau_d'} is missing: give both delays"
            )
        return {"tau_d": delay, "tau_o": delay}
    if (tau_c := found.pop("tau_c", None)) is not None:
        if "tau_o" in found:
            found["tau_d"] = number("tau_o - tau_c", found["tau_o"] - tau_c)
        else:
            found["tau_o"] = found["tau_d"] + tau_c
    if found and found["tau_d"] > found["tau_o"]:
        raise InputError(
            f"tau_d ({found['tau_d']:g}) must not exceed tau_o ({found['tau_o']:g}): "
            "tau_o is the whole remote delay, tau_d + tau_c"
        )
    return found


def checked_gains(given: Mapping[str, Any], m: int, signals: int) -> dict[str, Matrix]:
    missing = [key for key in DYNAMIC_KEYS if key not in given]
    if len(missing) == len(DYNAMIC_KEYS):
        if "K" not in given:
            return (
                {"K": matrix("K", 0, m, signals, zero_fits=True)} if "K_derivative" in given else {}
            )
        return {"K": matrix("K", given["K"], m, signals)}
    if missing:
        raise InputError(f"{missing[0]} is missing: a dynamic controller needs Ak, Bk and Ck")
    order = len(np.atleast_2d(real_array("Ak", given["Ak"])))
    shapes = {"Ak": (order, order), "Bk": (order, signals), "Ck": (m, order)}
    gains = {key: matrix(key, given[key], *shape) for key, shape in shapes.items()}
    return gains | {"K": matrix("K", given.get("K", 0.0), m, signals, zero_fits=True)}
