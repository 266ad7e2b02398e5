"""A problem as plain variables, for MATLAB, Octave and NumPy."""

import io
from typing import Any

import numpy as np

from codesign.files.delays import table_order
from codesign.files.schema import TABLE_LISTS, format_of, stated_fields
from codesign.model import KEYS, SCENARIO_KEYS, Problem, SampledLoop

_EXACT_IN_DOUBLE = 2**53  # derived; a larger whole number would be rounded


def npz_bytes(problem: Problem) -> bytes:
    """A point's matrices have the names that they have in MATLAB, such as points{2}.A."""
    variables = plain_variables(problem)
    for name in (*TABLE_LISTS, "programs"):
        for number, own in enumerate(variables.pop(name, ()), 1):
            variables |= {f"{name}{{{number}}}.{key}": value for key, value in own.items()}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **variables)
    return buffer.getvalue()


def plain_variables(problem: Problem) -> dict[str, Any]:
    fields = stated_fields(problem)
    variables = {"format": format_of(fields), "name": problem.name} | _with_labels(fields)
    for key in filter(fields.__contains__, TABLE_LISTS):
        variables[key] = tuple(map(_with_labels, fields[key]))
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
        digital = problem.open_loop.law is not None or fields.get("runs_at") == "actuator"
        if digital and problem.tau_d is not None and (programs := _programs(problem.sampled())):
            variables["programs"] = programs
    return variables


def _programs(sampled: SampledLoop) -> tuple[dict[str, Any], ...]:
    """u(inputs) = -(C xk + D y(samples)), then xk = A xk + B y(samples). They count from 1."""
    nodes = sampled.open_loop.network.nodes
    return tuple(
        dict(zip("ABCDH", program, strict=False))
        | {
            "node": str(nodes[program.node]),
            "samples": program.reads + 1,
            "inputs": program.drives + 1,
            "period": program.every * sampled.packets.period,
            "wait": program.wait,
        }
        for program in sampled.programs
    )


def _with_labels(fields: dict[str, Any]) -> dict[str, Any]:
    worded, keys = ("nodes", "links", "choices", "names"), SCENARIO_KEYS | KEYS
    return {
        key: _labels(value) if key == "notes" or keys[key].kind in worded else value
        for key, value in fields.items()
    }


def _labels(labels: Any) -> Any:
    flat = np.array(labels, dtype=object).ravel()
    numbered = all(isinstance(x, int) and abs(x) <= _EXACT_IN_DOUBLE for x in flat)
    return np.array(labels, dtype=np.int64 if numbered else str)
