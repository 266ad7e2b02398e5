"""A JSON Schema of the problem file, with which an editor can complete and explain its keys."""

from typing import Any

from codesign.files.documents import FIRST_FORMAT, NEWEST_FORMAT
from codesign.files.schema import SECTIONS
from codesign.model import KEYS, POINT_KEYS, SCENARIO_KEYS, Key

Schema = dict[str, Any]


def _list(items: Schema | None = None, length: int | None = None) -> Schema:
    """Wherever a file takes a list, text may name a file or hold MATLAB's notation."""
    ends = {} if length is None else {"minItems": length, "maxItems": length}
    return {"type": ["array", "string"], **({"items": items} if items else {}), **ends}


_NUMBERS: Schema = {"type": ["number", "string", "array"]}
_LABEL: Schema = {"type": ["string", "integer"]}
_OF_KIND: dict[str, Schema] = {
    "number": {"type": ["number", "string"]},
    "count": {"type": ["integer", "string"]},
    "text": {"type": "string"},
    "names": _list(_LABEL),
    "nodes": {"type": ["array", "string", "integer"], "items": _LABEL},
    "links": _list(_list(_LABEL, 2)),
    "link_delays": _list(_list(length=3)),
    "filters": _list(_list(_NUMBERS, 2)),
    "trace": _list({"type": ["number", "string", "null"]}),
    **dict.fromkeys(("matrix", "each", "jitter", "bound"), _NUMBERS),
}


def problem_schema() -> Schema:
    """It knows each key by its proper spelling only, and leaves shapes and units to `load`."""
    model = {"type": "string", "description": "A file, or a model in one, that has the matrices."}
    point = _table({key: _of_key(KEYS[key]) for key in ("name", *POINT_KEYS)} | {"model": model})
    top = {name: _of_key(key) for name, key in KEYS.items() if not key.section}
    top["points"] |= _list(point | {"type": ["object", "string"]})
    scenario = _table({name: _of_key(key) for name, key in SCENARIO_KEYS.items()})
    scenario["properties"]["outage"]["items"] = _LABEL
    top["scenarios"] |= {"type": "array", "items": scenario}
    top["format"] = {"type": "integer", "minimum": FIRST_FORMAT, "maximum": NEWEST_FORMAT}
    top["notes"] = _list({"type": "string"}) | {"description": "Doubts about the input."}
    sections = {
        section: _table({key: _of_key(KEYS[key]) for key in keys})
        for section, keys in SECTIONS.items()
    }
    sections["plant"]["required"] = ["A", "B"]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A problem file of delay-codesign",
        **_table(top | sections),
        "required": ["plant"],
    }


def _table(properties: dict[str, Schema]) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _of_key(key: Key) -> Schema:
    schema = {"description": key.description} | _OF_KIND.get(key.kind, {})
    if key.kind in ("number", "count"):
        schema["exclusiveMinimum" if key.strict else "minimum"] = key.least
        schema |= {} if key.most is None else {"maximum": key.most}
    if key.choices:
        one = {"enum": list(key.choices)}
        schema |= one if key.kind == "choice" else {"anyOf": [one, {"type": "array", "items": one}]}
    return schema
