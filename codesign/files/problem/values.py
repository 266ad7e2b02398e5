"""Turn what is written under each key into plain numbers: units, notations and references."""

import math
import numbers
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codesign.errors import InputError
from codesign.files.delays import read_jitter, read_trace
from codesign.files.matrices import Expected, expected_for, parse_literal
from codesign.files.numerals import (
    HERTZ,
    PERCENT,
    RADIANS_A_SECOND,
    SECONDS,
    Units,
    is_number,
    quantity,
    tidy,
)
from codesign.files.problem.names import names_beside
from codesign.files.reading import clipped, naming
from codesign.files.references import Folder, chosen_name, is_reference
from codesign.files.schema import MATRIX_KEYS
from codesign.model import KEYS, NAMED_BY

UNITS = {"time": SECONDS, "rate": HERTZ, "frequency": RADIANS_A_SECOND, "share": PERCENT}
_FIRST = ("A", "B", "C", "filters")  # their sizes settle how an ambiguous table is laid out


@dataclass
class Values:
    """Reads the keys that are `written` in one problem file."""

    folder: Folder
    written: Mapping[str, Any]
    sizes: dict[str, int] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)

    def read_all(self) -> dict[str, Any]:
        fields = self.fields
        for key in dict.fromkeys((*_FIRST, *self.written)):
            if key in self.written:
                fields[key] = self.read(key, self.written[key], self.written)
                self._learn_size(key, fields[key])
        return self.model_names(self.written, fields) | fields

    def model_names(self, written: Mapping[str, Any], fields: Mapping[str, Any]) -> dict[str, Any]:
        """The names that the model has, for the matrices in `written` that are read as `fields`."""
        found = {}
        for key, (role, axis) in NAMED_BY.items():
            reference = written.get(role)
            if key in written or not isinstance(reference, str) or not is_reference(reference):
                continue
            with naming(role), self.folder.opened(reference) as (variables, name):
                names = names_beside(variables, chosen_name(variables, name, role), key)
            if names and np.shape(fields[role])[axis:][:1] == (len(names),):
                found[key] = names
        return found

    def read(self, key: str, value: Any, beside: Collection[str]) -> Any:
        """`beside` holds the other keys that are given with this one."""
        expected = expected_for(key, **self.sizes)
        kind, units = KEYS[key].kind, UNITS.get(KEYS[key].unit or "")
        with naming(key):
            match kind:
                case "number" | "count":
                    number = self.scalar(value, units, key)
                    whole = kind == "count" and isinstance(number, float) and number.is_integer()
                    return int(number) if whole else number
                case "nodes":
                    return self._nodes(value, expected)
                case "names" if isinstance(value, str) and is_reference(value):
                    return self.folder.read(value, expected)
                case "matrix" | "bound":
                    return self.matrix(value, expected, beside)
                case "each":
                    return self.matrix(value, Expected(key=key), beside, units)
                case "filters":
                    return self._filters(value)
                case "link_delays":
                    return self._columns(value, None, None, units)
                case "jitter":
                    return self._jitter(value)
                case "trace":
                    return self._trace(value)
            return value

    def _learn_size(self, key: str, value: Any) -> None:
        sizes = self.sizes
        shape = np.shape(value) if key in MATRIX_KEYS else ()
        if key == "A":
            sizes["n"] = max(shape, default=1)
            if isinstance(inputs := self.written.get("input_node"), list):
                sizes["m"] = len(inputs)
        elif key in ("B", "C") and "n" in sizes:
            n, side = sizes["n"], -1 if key == "B" else 0
            count = n if not shape else shape[side] if len(shape) > 1 or n == 1 else 1
            sizes |= {"m": count} if key == "B" else {"p": count, "signals": count}
        elif key == "filters" and "n" in sizes and isinstance(value, list) and value:
            sizes["signals"] = sizes.get("p", sizes["n"]) * len(value)

    def scalar(self, value: object, units: Units | None, key: str = "") -> Any:
        if not isinstance(value, str):
            return _entry(value) if type(value) is int else value
        if not is_reference(value):
            return quantity(value, units)
        array = self.folder.read(value, Expected(1, 1, key))
        if array.size != 1:
            raise InputError(f"{value} must hold one number, found {array.size}")
        return array.item()

    def _nodes(self, value: object, expected: Expected) -> object:
        if not isinstance(value, str):
            return value
        if is_reference(value):
            return self.folder.read(value, expected)
        return re.split(r"[\s,;]+", value.strip("[] "))

    def matrix(
        self,
        value: object,
        expected: Expected,
        beside: Collection[str] = (),
        units: Units | None = None,
    ) -> object:
        if isinstance(value, list):
            return _rows(value, units)
        if not isinstance(value, str) or is_number(tidy(value).strip()):
            return _entry(value)
        if units and not is_reference(value) and "[" not in value:
            return _entry(value, units)
        if value.lstrip().startswith("[") and not is_reference(value):
            return parse_literal(tidy(value))
        return self.folder.read(value, expected, beside)

    def _filters(self, value: object) -> object:
        """What is not laid out as pairs is left for `Problem` to refuse."""
        if not isinstance(value, list):
            return value
        return [
            [self.matrix(part, Expected()) for part in pair] if isinstance(pair, list) else pair
            for pair in value
        ]

    def _columns(self, value: object, *units: Units | None) -> object:
        """Rows whose columns take these units; None marks a column of labels."""
        if not isinstance(value, list):
            return value
        return [
            [
                cell if unit is None else self.scalar(cell, unit)
                for cell, unit in zip(row, units, strict=True)
            ]
            if isinstance(row, list) and len(row) == len(units)
            else row
            for row in value
        ]

    def _jitter(self, value: object) -> object:
        if not isinstance(value, str):
            return self._columns(value, SECONDS, PERCENT)
        if is_reference(value):
            return read_jitter(value, self.folder)
        return parse_literal(tidy(value)) if "[" in value else quantity(value, SECONDS)

    def _trace(self, value: object) -> object:
        if isinstance(value, str):
            return read_trace(value, self.folder)
        if not isinstance(value, list):
            return value
        return np.array([math.nan if delay is None else _entry(delay, SECONDS) for delay in value])


def _rows(rows: list[Any], units: Units | None) -> object:
    if not any(isinstance(row, list) for row in rows):
        return np.array([_entry(entry, units) for entry in rows])
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list):
            raise InputError(f"row {number} must be a list, found {clipped(repr(row))}")
        if len(row) != len(rows[0]):
            raise InputError(f"row {number} has {len(row)} entries, but row 1 has {len(rows[0])}")
    return np.array([[x if type(x) is float else _entry(x, units) for x in row] for row in rows])


def _entry(value: object, units: Units | None = None) -> float:
    if isinstance(value, str):
        return quantity(value, units)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{clipped(repr(value))} is not a number")
    try:
        return float(value)
    except OverflowError:
        raise InputError("a number is too large for floating point") from None
