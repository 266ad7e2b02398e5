"""A .mat or .npz that `save` wrote. Its names are keys, so nothing is guessed."""

from typing import Any

import numpy as np

from codesign.files.documents import check_format
from codesign.files.matrices import Expected, Variables
from codesign.files.schema import SECTIONS, TABLE_LISTS
from codesign.model import KEYS, SCENARIO_KEYS


def is_export(variables: Variables) -> bool:
    return {"format", "name", "A", "B", "input_node"} <= set(variables)


def exported_values(variables: Variables, file: str) -> dict[str, Any]:
    """References into the file, but for words and filters, which a problem file holds inline."""
    check_format(variables["format"].read(Expected()).item())
    values: dict[str, Any] = {}
    for key in (key for keys in SECTIONS.values() for key in keys if key in variables):
        kind = KEYS[key].kind
        values[key] = f"{file}:{key}" + " in s" * (kind in ("trace", "jitter"))
        if kind in ("links", "filters", "choices", "choice"):
            array = variables[key].read(Expected())
            words = array.ravel().tolist()
            values[key] = {"choices": words, "choice": words[0]}.get(kind, array.tolist())
        elif kind == "link_delays":
            nodes = variables["nodes"].read(Expected()).ravel().tolist()
            delays = variables[key].read(Expected())
            values[key] = [
                [nodes[i], nodes[j], delays[i, j].item()] for i, j in np.argwhere(delays)
            ]
    if "notes" in variables:
        values["notes"] = [text.rstrip() for text in variables["notes"].read(Expected()).flat]
    lists: dict[str, dict[str, dict[str, Any]]] = {}
    for name in variables:
        label, _, key = name.partition(".")
        if (listed := label.partition("{")[0]) in TABLE_LISTS and key in SCENARIO_KEYS | KEYS:
            own = lists.setdefault(listed, {}).setdefault(label, {})
            own[key] = f"{file}:{name}"
            if key in ("name", "outage"):
                words = variables[name].read(Expected()).ravel().tolist()
                own[key] = "".join(words) if key == "name" else words
    return values | {key: list(tables.values()) for key, tables in lists.items()}
