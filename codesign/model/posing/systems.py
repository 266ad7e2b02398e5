"""python-control and SciPy systems as plants, filters and controllers."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from codesign.base import Mask, Matrix, number, real_array
from codesign.errors import Caveat, InputError
from codesign.model.modes import pole_text
from codesign.model.names import NAMED_BY
from codesign.model.posing.realisation import (
    Fraction,
    Realisation,
    checked_fraction,
    hidden_poles,
    realised,
)


def is_system(value: object) -> bool:
    kinds = (("A", "B"), ("num", "den"), ("zeros", "poles", "to_tf"))
    return not isinstance(value, np.ndarray) and any(
        all(hasattr(value, name) for name in kind) for kind in kinds
    )


def plant_fields(system: Any, given: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    """The keys that a system supplies as the plant, beside those that are `given`."""
    _require_continuous("the system", system)
    has_states = hasattr(system, "A")
    if has_states and not hasattr(system, "C"):
        return {"A": system.A, "B": system.B}
    A, B, C, D = _realisation("the system", system)
    if not len(A):
        raise InputError("the system has no states, so it cannot be the plant")
    fields: dict[str, Any] = {"A": A, "B": B}
    if "C" not in given and (not has_states or _feeds_back_outputs(given, *C.shape)):
        if D.any():
            raise InputError(
                "the system's D is not zero, so its output follows u at once, and feeding that "
                "back after a delay gives a neutral equation. Add the sensor's or actuator's lag"
            )
        fields["C"] = C
    elif not {"C", "Cz"} & set(given) and (D.any() or not np.array_equal(C, np.eye(len(A)))):
        notes.append(
            "the system's C and D are not used: pass Cz=sys.C and Dz=sys.D if its output is the "
            "cost, or C=sys.C if it is what is measured"
        )
    if "Cz" in given and D.any():
        notes += _feedthrough_left_out(B, C, D, given)
    if not has_states:  # the states are our own choice, so no default may rest on them
        if len(cancelled := hidden_poles(Realisation(A, B, C, D))):
            notes.append(
                f"a zero of the plant cancels its pole {pole_text(cancelled[0])}, which does not "
                "decay and so keeps its state: if no part of the plant has that pole, divide the "
                "common factor out"
            )
        if "Bw" not in given:
            fields["Bw"] = B
            notes.append("the plant is a transfer function, so the noise enters at its inputs")
        if not {"Q", "Cz"} & set(given):
            fields["Q"] = C.T @ C
            notes.append("the plant is a transfer function, so the cost is y'y + u'Ru")
    return fields


def named_signals(system: Any, fields: Mapping[str, Any]) -> dict[str, list[str]]:
    """The labels of a python-control system, for the states, inputs and outputs in `fields`."""
    named = {}
    for key, (role, axis) in NAMED_BY.items():
        labels = getattr(system, key.replace("names", "labels"), None) or []
        labels = ["" if re.fullmatch(r"(.*_)?[xuy]\[\d+\]", label) else label for label in labels]
        if role not in fields or not any(labels):
            continue
        if not hasattr(system, role):  # a transfer function
            places = (
                list(range(len(labels)))
                if np.shape(fields[role])[axis:][:1] == (len(labels),)
                else []
            )
        else:
            places = _places(real_array(role, fields[role]), getattr(system, role), axis)
        if any(labels[place] for place in places):
            named[key] = [labels[place] for place in places]
    return named


def _places(part: Matrix, whole: Matrix, axis: int) -> list[int]:
    """Which rows (axis 0) or columns of `whole` make up `part`; none, unless each is certain."""
    if np.array_equal(part, whole):
        return list(range(whole.shape[axis]))
    lines, among = (np.atleast_2d(np.transpose(each) if axis else each) for each in (part, whole))
    found = [[i for i, other in enumerate(among) if np.array_equal(line, other)] for line in lines]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _feedthrough_left_out(B: Matrix, C: Matrix, D: Matrix, given: Mapping[str, Any]) -> list[str]:
    """Where Cz is made of the system's outputs, and B and Bw of its inputs, D relates them too."""

    def given_as(key: str, rows: Matrix) -> Mask:
        """Which of the rows the key holds; for B and Bw, as its columns."""
        part = np.atleast_2d(real_array(key, given[key])) if key in given else rows[:0]
        part = part.T if key != "Cz" and len(part) == len(B) else part
        return np.array([any(np.array_equal(row, other) for other in part) for row in rows])

    direct = D[given_as("Cz", C)]
    counted = np.count_nonzero(real_array("Dz", given["Dz"])) if "Dz" in given else 0
    if np.count_nonzero(direct) <= counted:
        return []
    if "B" in given and direct[:, given_as("Bw", B.T)].any():
        return [
            Caveat(
                "the system's D11, its D from the noise to Cz, is not zero: it takes white noise "
                "straight to z, which makes the system's own J infinite; the J that is reported "
                "leaves that term out"
            )
        ]
    return [
        Caveat(
            "the cost leaves out entries of the system's D: pass those of the inputs as Dz; "
            "one of the noise, a D11, makes the system's own J infinite"
        )
    ]


def _feeds_back_outputs(given: Mapping[str, Any], outputs: int, states: int) -> bool:
    K = given.get("K")
    if {"output_node", "filters", "Ak", "K_derivative"} & set(given) or is_system(K):
        return True
    shape = () if K is None else np.atleast_2d(real_array("K", K)).shape
    return outputs != states and shape[1:] == (outputs,)


def controller_fields(system: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a controller that was given as the system K, with u = -K y."""
    step, fields = getattr(system, "dt", None), dict[str, Any]()
    if hasattr(system, "A"):
        A, B, C, D = _realisation("K", system)
    else:
        fractions = _fractions("K", system, excess=1)
        slopes = np.array([[_slope(*fraction) for fraction in row] for row in fractions])
        if slopes.any() and step:
            raise InputError("K is discrete and improper, so it would need samples yet to come")
        if slopes.any():
            fields["K_derivative"] = slopes
            fractions = [[_less_slope(*fraction) for fraction in row] for row in fractions]
        A, B, C, D = realised(fractions, discrete=bool(step))
    fields |= {"Ak": A, "Bk": B, "Ck": C, "K": D} if len(A) else {"K": D}
    stated = given.get("sample_time")
    if step is True and stated is None:
        raise InputError("K is discrete, but its dt is not set: give sample_time")
    if step and step is not True:
        if stated is not None and not np.isclose(number("sample_time", stated), step, atol=0):
            raise InputError(f"K has dt = {step:g}, so leave out sample_time = {stated}")
        fields["sample_time"] = float(step)
    if not step and stated is not None and len(fields) > 1:
        raise InputError(
            "K is continuous, and sample_time is for a discrete controller: give the period and "
            'discretise = "tustin" in its place'
        )
    return fields


def _slope(top: Matrix, bottom: Matrix) -> float:
    """The multiple of s in a fraction."""
    return float(top[0] / bottom[0]) if len(top) > len(bottom) else 0.0


def _less_slope(top: Matrix, bottom: Matrix) -> Fraction:
    slope = _slope(top, bottom)
    return (top - slope * np.append(bottom, 0.0))[1:] if slope else top, bottom


def checked_filters(value: Any) -> tuple[Fraction, ...]:
    wanted = (
        "filters must be a list of [numerator, denominator] pairs, such as [[[10, 0], [10, 1]]]"
    )
    if is_system(value):
        value = [value]
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"{wanted}, found {value!r}")
    filters = []
    for place, item in enumerate(value, start=1):
        name = f"filter {place}"
        if is_system(item):
            filters.append(_single_fraction(name, item))
        elif isinstance(item, list | tuple | np.ndarray) and len(item) == 2:
            if np.isscalar(item[0]) and np.isscalar(item[1]):
                raise InputError(f"{wanted}; one filter needs a pair of brackets of its own")
            filters.append(checked_fraction(name, item[0], item[1]))
        else:
            raise InputError(f"{wanted}, found {item!r} in it")
    return tuple(filters)


def _single_fraction(name: str, system: Any) -> Fraction:
    _require_continuous(name, system)
    A, B, C, D = _realisation(name, system)
    if D.shape != (1, 1):
        raise InputError(f"{name} must have one input and one output, found {D.shape[::-1]}")
    if not hasattr(system, "A"):
        return _fractions(name, system)[0][0]
    if not len(A):
        return D[0], np.ones(1)
    bottom, closed = np.poly(A).real, np.poly(A - B @ C).real
    top = closed + (D[0, 0] - 1) * bottom
    return checked_fraction(name, top * (np.abs(top) > 1e-13 * np.abs(closed)), bottom)


def _realisation(name: str, system: Any) -> Realisation:
    if not hasattr(system, "A"):
        return realised(_fractions(name, system))
    A, B, C = (
        np.atleast_2d(real_array(key, part)) if np.size(part) else np.asarray(part, dtype=float)
        for key, part in zip("ABC", (system.A, system.B, system.C), strict=True)
    )
    D = getattr(system, "D", np.zeros((len(C), B.shape[-1])))
    return Realisation(A, B, C, np.atleast_2d(real_array("D", D)))


def _fractions(name: str, system: Any, excess: int = 0) -> list[list[Fraction]]:
    if hasattr(system, "num_list") or isinstance(getattr(system, "num", None), list):
        pairs = [zip(*row, strict=True) for row in zip(system.num, system.den, strict=True)]
        return [[checked_fraction(name, *pair, excess=excess) for pair in row] for row in pairs]
    system = system if hasattr(system, "num") else system.to_tf()
    tops = np.atleast_2d(system.num)
    return [[checked_fraction(name, top, system.den, excess=excess)] for top in tops]


def _require_continuous(name: str, system: object) -> None:
    if not (step := getattr(system, "dt", None)):
        return
    if name.startswith("filter"):
        raise InputError(
            f"{name} is discrete-time (dt = {step}): multiply it into a discrete K, or give its "
            "continuous form with discretise"
        )
    raise InputError(
        f"{name} is discrete-time (dt = {step}), and a plant must be continuous. Its d poles at "
        "z = 0 are dead time: multiply them out by z**d, and give input_delay = d * dt. Take the "
        "rest in state space, with n states and m inputs, and keep its C; for a zero-order hold, "
        "[A, B] is the first n rows of "
        "scipy.linalg.logm(np.block([[sys.A, sys.B], [np.eye(m, n + m, n)]])) / sys.dt"
    )
