"""The matrices in a MAT-file, under the names that MATLAB would use: A, sys.A, runs{2}.

SciPy reads v4 to v7. mat-io, which is slower to import, reads v7.3 and objects such as `ss`.
"""

import importlib
import io
import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from codesign.errors import InputError
from codesign.files.matrices.mat_lengths import with_true_lengths
from codesign.files.matrices.model_objects import OBJECT_ADVICE, model_parts
from codesign.files.matrices.variables import Array, Shape, check_shape, check_size
from codesign.files.reading import describe

_MOST_ELEMENTS = 100  # chosen; larger cell and struct arrays hold logs, not models
_SUBSYSTEM = slice(116, 124)  # of the header; blank unless the file holds objects


class Unusable(NamedTuple):
    fault: str
    shape: Shape | None = None


class Item(NamedTuple):
    name: str
    value: "Array | scipy.sparse.coo_array[Any, Any] | Unusable"
    of_model: bool = False


Items = Iterator[Item]


def import_parser(path: Path) -> None:
    if _needs_matio(path):
        importlib.import_module("matio")


def read_items(path: Path) -> Items:
    """One variable that cannot be decoded does not spoil the rest."""
    parsers = [_with_matio, _with_scipy] if _needs_matio(path) else [_with_scipy, _with_matio]
    shapes = _shapes(path)
    values: dict[str, Any] = {
        n: fault for n, shape in shapes.items() if (fault := _bad_shape(shape))
    }
    wanted = [name for name in shapes if name not in values]
    try:
        values |= parsers[0](path, list(wanted) if shapes else None)
    except Exception as error:
        for name, parse in itertools.product(wanted, parsers):
            with suppress(Exception):
                values[name] = values[name] if name in values else parse(path, [name])[name]
        if not values.keys() & set(wanted):
            raise
        cause = f"it cannot be decoded, or {describe(error)}; if it is a model, {OBJECT_ADVICE}"
        values |= {
            name: Unusable(cause.replace("{0}", name)) for name in wanted if name not in values
        }
    for name in shapes | values:
        if name in values and not name.startswith("__"):
            yield from _items(name, values[name])


def _needs_matio(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(128)
    is_v4 = b"\0" in header[:4]
    return not is_v4 and (b"\2" in header[124:126] or bool(header[_SUBSYSTEM].strip(b"\0 ")))


def _shapes(path: Path) -> dict[str, Shape]:
    if _needs_matio(path):
        import matio

        return {name: shape for name, (shape, _) in matio.whosmat(path).items()}
    try:
        return {
            name: shape for name, shape, _ in scipy.io.whosmat(_for_scipy(path), appendmat=False)
        }
    except TypeError:  # SciPy cannot list a file that holds an object
        return {}


def _for_scipy(path: Path) -> Any:
    """A name or an open file. SciPy takes both, but its type stubs only the first."""
    with path.open("rb") as file:
        if b"Octave" not in (header := file.read(128)):
            return str(path)
        return io.BytesIO(with_true_lengths(header + file.read()))


def _with_scipy(path: Path, names: list[str] | None) -> dict[str, Any]:
    return dict(scipy.io.loadmat(_for_scipy(path), appendmat=False, variable_names=names))


def _with_matio(path: Path, names: list[str] | None) -> dict[str, Any]:
    import matio

    return dict(matio.load_from_mat(path, variable_names=names))


def _bad_shape(shape: Shape, *, sparse: bool = False) -> Unusable | None:
    try:
        (check_shape if sparse else check_size)(shape)
    except InputError as error:
        return Unusable(str(error), shape)
    return None


def _items(name: str, value: Any) -> Items:
    if isinstance(value, Unusable):
        yield Item(name, value)
    elif getattr(value, "classname", None) == "ss":
        yield from _state_space(name, value)
    elif hasattr(value, "classname") or isinstance(value, scipy.io.matlab.MatlabOpaque):
        kind = getattr(value, "classname", "opaque")
        advice = OBJECT_ADVICE.format(name)
        yield Item(name, Unusable(f"a {kind} object is not read; if it is a model, {advice}"))
    elif not (isinstance(value, np.ndarray) or hasattr(value, "tocoo")):
        yield Item(name, Unusable("this is not a matrix; save it as a plain array"))
    elif fault := _bad_shape(value.shape, sparse=not isinstance(value, np.ndarray)):
        yield Item(name, fault)
    elif not isinstance(value, np.ndarray):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        yield Item(name, scipy.sparse.coo_array(value))
    elif value.dtype.kind in "biufc":
        yield Item(name, value)
    elif value.dtype.kind in "UT":
        yield Item(name, np.array(value.tolist(), dtype=str))
    else:
        yield from _container(name, np.asarray(value))


def _container(name: str, value: Array) -> Items:
    """A struct or a cell array. A cell array of single names or numbers holds node labels."""
    elements = value.ravel(order="F")
    if not value.dtype.names and value.size and all(map(_is_label, elements)):
        labels = [str(element.item()).removesuffix(".0") for element in elements]
        yield Item(name, np.array(labels).reshape(value.shape, order="F"))
    elif not 0 < value.size <= _MOST_ELEMENTS:
        yield Item(name, Unusable("this is a cell or struct array, not a matrix", value.shape))
    else:
        for number, element in enumerate(elements, 1):
            if not value.dtype.names:
                yield from _items(f"{name}{{{number}}}", element)
            for field in value.dtype.names or ():
                scope = name if value.size == 1 else f"{name}({number})"
                yield from _items(f"{scope}.{field}", element[field])


def _is_label(element: object) -> bool:
    return isinstance(element, np.ndarray) and element.size == 1 and element.dtype.kind in "UTiuf"


def _state_space(name: str, model: Any) -> Items:
    """The matrices of an `ss` object, or of each model in an array of them."""
    members = _members(model)
    for number, (fields, inner_delays) in enumerate(members, 1):
        member = name if len(members) == 1 else f"{name}({number})"
        try:
            parts = model_parts(
                member,
                fields,
                inner_delays=inner_delays,
                time_unit="".join(map(str, np.ravel(fields.get("TimeUnit_", ())))),
            )
        except InputError as error:
            yield Item(member, Unusable(str(error)))
            continue
        for part, value in parts.items():
            items = (item for item in _items(part, value) if item.name == part)
            yield from (item._replace(of_model=True) for item in items)
    if not members:
        yield Item(
            name, Unusable(f"this kind of ss object is not read; {OBJECT_ADVICE.format(name)}")
        )


def _members(model: Any) -> list[tuple[dict[str, Any], bool]]:
    """Each model's fields and whether it has internal delays; nothing for an unknown layout."""
    members = []
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        if not hasattr(model, "properties"):  # Octave's class, and MATLAB's before 2006
            parts = (model, model["lti"].item())
            fields = {key: part[key].item() for part in parts for key in part.dtype.names}
            inner = (fields[key] for key in ("ioDelay", "ioDelayMatrix") if key in fields)
            members.append((fields, any(map(np.any, inner))))
        else:
            data = model.properties["Data_"]
            for one in data.ravel(order="F") if isinstance(data, np.ndarray) else [data]:
                delays = one.properties["Delay"][0, 0]
                fields = model.properties | one.properties
                fields |= {f"{side}Delay": delays[side] for side in ("Input", "Output")}
                members.append((fields, np.size(delays["Internal"]) > 0))
        periods = [float(np.ravel(one.get("Ts", one.get("tsam", ())))[0]) for one, _ in members]
        if all({"a", "b"} <= one.keys() for one, _ in members) and np.isfinite(periods).all():
            return members
    return []
