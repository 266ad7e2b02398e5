"""Follow a reference such as "plants/model.mat:sys.A" to its matrix."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path, PureWindowsPath

from codesign.base import real_array
from codesign.errors import InputError
from codesign.files.conventions import array_members, note_left_out, scope_of, usual_name
from codesign.files.matrices import (
    SUFFIXES,
    Array,
    Expected,
    Variables,
    check_shape,
    listing,
    open_variables,
    split_subscripts,
)
from codesign.files.reading import clipped, folded, naming, note, suggestion
from codesign.files.schema import MATRIX_KEYS
from codesign.files.timing import check_timing
from codesign.model import keys_where

_REFERENCE = re.compile(
    rf"(.*?(?:{'|'.join(map(re.escape, SUFFIXES))}))"
    r"\s*(?::([^/\\]*(?:/[mun]?s)?)|([(\[][^/\\]*[)\]])|in \w+)?",
    re.IGNORECASE | re.DOTALL,
)
# In double quotes, the \t of "data\tank.csv" has become a tab by the time it gets here.
_SLASHES = str.maketrans(
    {"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\x1b": "/e"}
)


def is_reference(text: str) -> bool:
    return _REFERENCE.fullmatch(text.strip()) is not None


def split_reference(text: str) -> tuple[str, str | None]:
    """The file, and the variable after its colon. A drive's colon belongs to the file."""
    text = text.strip(" ")
    if match := _REFERENCE.fullmatch(text):
        return match[1] if match[2] is not None or match[3] else text, (
            match[2] or match[3] or ""
        ).strip() or None
    match = re.fullmatch(r"(..+):([\w.]+)", text)
    return (match[1], match[2]) if match else (text, None)


class Folder:
    """The files beside a problem file. Each is opened once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._opened: dict[Path, Variables] = {}

    def read(self, reference: str, expected: Expected, beside: Collection[str] = ()) -> Array:
        """`beside` holds the keys that the problem gives, so that no note asks for them."""
        with self.opened(reference) as (variables, name):
            name = chosen_name(variables, name, expected.key)
            array = read_variable(variables, name, expected)
            check_timing(variables, name, expected.key, beside, self.shown(reference))
            note_left_out(variables, name, expected.key, beside, self.shown(reference))
            return array

    @contextmanager
    def opened(self, reference: str) -> Iterator[tuple[Variables, str | None]]:
        """The file's variables and the name after its colon. Errors and notes name the file."""
        file, name = split_reference(reference)
        if not file:
            raise InputError("expected numbers or a file name, found empty text")
        with naming(self.shown(reference)):
            path = self.locate(file)
            if path not in self._opened:
                self._opened[path] = open_variables(path)
            yield self._opened[path], name

    def shown(self, reference: str) -> str:
        return clipped(split_reference(reference)[0].translate(_SLASHES), 200)

    def locate(self, file: str) -> Path:
        """Find a file whose path may have been written on Windows."""
        portable = Path(os.path.expanduser(file.translate(_SLASHES)))  # noqa: PTH111, never raises
        for path in (self._path / file, self._path / portable):
            if os.path.lexists(path):
                return path
        if PureWindowsPath(file).drive and not portable.is_absolute():
            raise InputError(
                "there is no such drive here; give the path relative to the problem file"
            )
        path = self._path
        for part in portable.parts:
            path = _child(path, part)
        note(f"read {path}, whose name differs in letter case or in how an accent is coded")
        return path


def _child(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    names = sorted(entry.name for entry in folder.iterdir()) if folder.is_dir() else []
    alike = [other for other in names if folded(other) == folded(name)]
    if len(alike) != 1:
        raise InputError(f"there is no such file in {folder.absolute()}{suggestion(name, names)}")
    return folder / alike[0]


def chosen_name(variables: Variables, name: str | None, key: str) -> str:
    """The variable that is named or, without a name, the one that is meant for `key`."""
    whole, subscripts = split_subscripts(name or "")
    return spelt(variables, name) if name and whole else _implied(variables, key) + subscripts


def read_variable(variables: Variables, name: str, expected: Expected) -> Array:
    with naming(name) if name else nullcontext():
        array = variables[name].read(expected)
        check_shape(array.shape)
        array = _fitted(array, expected)
        if array.dtype.kind == "U" and not expected.labels:
            raise InputError("this is text or a cell array, not a matrix of numbers")
        if not expected.labels:  # here, so that a NaN or a complex entry names its file
            bound = expected.key in keys_where(kind="bound")
            real_array(expected.key or "the matrix", array.clip(-1, 1) if bound else array)
    return array


def spelt(variables: Variables, name: str) -> str:
    """The variable that a name means. Raises InputError, listing the choices, if there is none."""
    if name in variables:
        return name
    if (short := re.sub(r"\(:,:,(\d+)\)\.", r"(\1).", name)) in variables:  # MATLAB's model arrays
        return short
    whole, subscripts = split_subscripts(name)
    if subscripts and whole and not array_members(variables, whole):
        return spelt(variables, whole) + subscripts
    if members := array_members(variables, re.split(r"[.({]", name)[0]):
        stem, _, part = name.partition(".")
        if stem not in members:
            raise InputError(
                f"this is an array of {len(members)}; pick one, as in {members[0]}.{part or 'A'}"
            )
    alike = [other for other in variables if other.casefold() == name.casefold()]
    if len(alike) == 1:
        note(f"took {alike[0]} for {name}")
        return alike[0]
    if list(variables) == [""]:
        raise InputError(f"the file holds one matrix, without a name; leave out ':{name}'")
    parent = name.rpartition(".")[0]
    if parent in variables and variables[parent].fault:
        return parent  # reading it says why its fields cannot be had
    inside = {key: item for key, item in variables.items() if key.startswith(f"{name}.")}
    if inside:
        raise InputError(f"{name} is not a matrix; name one of {listing(inside)}")
    nested = [other for other in variables if other.endswith(f".{name}")]
    hint = f"; did you mean {nested[0]!r}?" if nested else suggestion(name, variables)
    raise InputError(f"there is no variable {clipped(name)!r} among {listing(variables)}{hint}")


def _implied(variables: Variables, key: str) -> str:
    if list(variables) == [""]:
        return ""
    if not variables:
        raise InputError("the file holds no variables")
    if key in variables:
        return key
    scopes = dict.fromkeys(map(scope_of, variables))
    namesakes = [name for scope in scopes if (name := usual_name(variables, scope, key))]
    if len(namesakes) != 1 and len(variables) != 1:
        raise InputError(f"name a variable after a colon; the file holds {listing(variables)}")
    name = (namesakes or list(variables))[0]
    if name in MATRIX_KEYS:
        raise InputError(f"the file holds {name} and no {key}; add :{name} to use that")
    if not re.fullmatch(r"Sheet ?1?|arr_0", name):  # names that nobody chose
        note(f"took {name} as {key}")
    return name


def _fitted(array: Array, expected: Expected) -> Array:
    """Most formats cannot tell a number from a 1 x 1 matrix, and some not a row from a column."""
    if array.ndim != 2 or expected.fits(array.shape):
        return array
    if array.size == 1 and expected.weight:
        note("took the single number as a multiple of the identity")
        return array.reshape(())
    if 1 in array.shape and expected.fits(array.shape[::-1]):
        note("took the row as a column" if len(array) == 1 else "took the column as a row")
        return array.T
    return array
