"""The matrices of a state-space model object, whichever program saved it."""

from collections.abc import Mapping
from typing import Any

from codesign.errors import InputError

# ssdata alone would hand over a sampled model's matrices as if they were continuous.
OBJECT_ADVICE = (
    "save plain matrices: assert(isct({0})); [A, B, C, D] = ssdata({0}); "
    "save('-v7', 'plant.mat', 'A', 'B', 'C', 'D')"
)
_PARTS = {  # our name for each field of MATLAB's and Octave's objects
    **{name: name.upper() for name in "abcdeABCDE"},
    **dict.fromkeys(("Ts", "tsam"), "Ts"),
    **{name: name for name in ("InputDelay", "OutputDelay")},
    **dict.fromkeys(("StateName", "stname"), "StateName"),
    **dict.fromkeys(("InputName", "InputName_", "inname"), "InputName"),
    **dict.fromkeys(("OutputName", "OutputName_", "outname"), "OutputName"),
}


def conversion(model: str, call: str) -> str:
    """The advice to save `call` of a model, which applies to a whole array of them."""
    whole = model.partition("(")[0]
    return (
        f"convert it and save it again: {whole} = {call.format(whole)}; "
        f"save('-v7', 'plant.mat', '{whole}')"
    )


def model_parts(
    name: str, fields: Mapping[str, Any], *, inner_delays: bool = False, time_unit: str = ""
) -> dict[str, Any]:
    """name.A, name.B, name.Ts and the rest. Raises InputError if those would not say it all."""
    if inner_delays:
        raise InputError(f"the model has internal delays; {conversion(name, 'pade({}, 2)')}")
    if time_unit not in ("", "seconds"):
        advice = conversion(name, "chgTimeUnit({}, 'seconds')")
        raise InputError(f"the model's time is in {time_unit}; {advice}")
    return {
        f"{name}.{_PARTS[field]}": value
        for field, value in fields.items()
        if field in _PARTS and 0 not in (value.shape or ())
    }
