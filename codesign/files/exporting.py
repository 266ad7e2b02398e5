"""A problem as plain variables, for MATLAB, Octave and NumPy."""

import io
from typing import Any

import numpy as np

from codesign.files.delays import table_order
from codesign.files.schema import format_of, stated_fields
from codesign.model import KEYS, Problem

_EXACT_IN_DOUBLE = 2**53  # derived; a larger whole number would be rounded


def npz_bytes(problem: Problem) -> bytes:
    """A point's matrices have the names that they have in MATLAB, such as points{2}.A."""
    variables = plain_variables(problem)
    for number, point in enumerate(variables.pop("points", ()), 1):
        variables |= {f"points{{{number}}}.{key}": value for key, value in point.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **variables)
    return buffer.getvalue()


def plain_variables(problem: Problem) -> dict[str, Any]:
    fields = stated_fields(problem)
    variables = {"format": format_of(fields), "name": problem.name} | _with_labels(fields)
    if "points" in fields:
        variables["points"] = tuple(map(_with_labels, fields["points"]))
    if "filters" in fields:  # leading zeros make all the polynomials one length
        size = max(len(part) for pair in fields["filters"] for part in pair)
        variables["filters"] = np.array(
            [[np.pad(part, (size - len(part), 0)) for part in pair] for pair in fields["filters"]]
        )
    if "extra_delay" in fields:
        nodes = table_order(problem.network)
        places = [problem.network.nodes.index(node) for node in nodes]
        variables["nodes"] = _labels(nodes)
        variables["extra_delay"] = problem.network.extra.T[np.ix_(places, places)]
    if problem.K is not None:
        local = problem.network.local[:, : problem.K.shape[1]]
        variables |= {"Kd": np.where(local, problem.K, 0.0), "Ko": np.where(local, 0.0, problem.K)}
    return variables


def _with_labels(fields: dict[str, Any]) -> dict[str, Any]:
    worded = ("nodes", "links", "choices", "names")
    return {
        key: _labels(value) if key == "notes" or KEYS[key].kind in worded else value
        for key, value in fields.items()
    }


def _labels(labels: Any) -> Any:
    flat = np.array(labels, dtype=object).ravel()
    numbered = all(isinstance(x, int) and abs(x) <= _EXACT_IN_DOUBLE for x in flat)
    return np.array(labels, dtype=np.int64 if numbered else str)
