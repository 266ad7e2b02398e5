"""The [[scenarios]] of a problem file."""

from typing import Any

from codesign.errors import InputError
from codesign.files.matrices import Expected
from codesign.files.problem.values import UNITS, Values
from codesign.files.reading import clipped, naming, suggestion
from codesign.files.references import chosen_name, is_reference
from codesign.files.schema import plain
from codesign.model import SCENARIO_KEYS

_SPELT = {plain(key): key for key in SCENARIO_KEYS}


def read_scenarios(value: object, values: Values) -> list[dict[str, Any]]:
    scenarios = []
    for number, table in enumerate(value if isinstance(value, list) else [value], 1):
        if not isinstance(table, dict):
            raise InputError(f"scenario {number} must be a table, found {clipped(repr(table))}")
        own: dict[str, Any] = {}
        with naming(f"scenario {table['name']!r}" if "name" in table else f"scenario {number}"):
            for written, item in table.items():
                if (key := _SPELT.get(plain(written))) is None:
                    hint = suggestion(written, SCENARIO_KEYS)
                    hint = hint or f"; the keys are {', '.join(SCENARIO_KEYS)}"
                    raise InputError(f"unknown key {clipped(written)!r}{hint}")
                if key in own:
                    raise InputError(f"{key} is given twice, the second time as {written!r}")
                with naming(key):
                    own[key] = None if item is None else _read(key, item, values)
        scenarios.append(own)
    return scenarios


def _read(key: str, value: Any, values: Values) -> Any:
    row = SCENARIO_KEYS[key]
    if row.kind == "number":
        return values.scalar(value, UNITS.get(row.unit or ""), key)
    if key == "w" and isinstance(value, str) and is_reference(value):
        # A record may be longer than any side of a matrix.
        with values.folder.opened(value) as (variables, name):
            return variables[chosen_name(variables, name, key)].read(Expected(key=key))
    if key == "w" and isinstance(value, list) and all(isinstance(x, list) and x for x in value):
        value = [[values.scalar(time, UNITS["time"]), *rest] for time, *rest in value]
    if row.kind == "matrix":
        columns = values.sizes.get("n") if key == "watch" else None
        return values.matrix(value, Expected(None, columns, key))
    return value
