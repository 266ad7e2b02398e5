"""From the user's labels to a network, with the defaults for those left out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from codesign.base import Matrix, number
from codesign.errors import InputError
from codesign.model.network import Label, Network, checked_link, node_label

Labels = tuple[Label, ...]


def checked_network(
    given: Mapping[str, Any], n: int, m: int, fields: dict[str, Any], notes: list[str]
) -> Network:
    """`fields` holds the checked C, filters and delays, and gains the network's own keys."""
    C = fields.get("C")
    if C is None and "output_node" in given:
        raise InputError("output_node needs C, which says what is measured: y = C x")
    key, count = ("state_node", n) if C is None else ("output_node", len(C))
    states, senders, inputs = (
        _labels(name, given[name], size) if name in given else None
        for name, size in (("state_node", n), (key, count), ("input_node", m))
    )
    if senders is None and C is not None and states is not None:
        senders = _nodes_of_rows(C, states)
    one_delay = fields.get("tau_d") == fields.get("tau_o")  # or none yet
    if count == m:
        senders = senders or inputs or tuple(range(m))
        inputs = inputs or senders
    elif senders is None and inputs is None and one_delay and "lan_price" not in given:
        senders, inputs = (0,) * count, (0,) * m
    if senders is None or inputs is None:
        raise InputError(
            f"{key if senders is None else 'input_node'} is needed: the plant has {count} "
            f"{'states' if C is None else 'measurements'} and {m} inputs, "
            "so there is no default split into nodes"
        )
    notes += _slips(key, senders, inputs)
    network = Network(
        senders * len(fields.get("filters", [None])),
        inputs,
        given.get("lan_price"),
        given.get("sdn_price"),
        given.get("budget"),
        senders if C is None else states,
    )
    extra = _extra_delays(given.get("extra_delay", ()), network)
    named = {
        "state_node": states,
        key: senders,
        "input_node": inputs,
        "extra_delay": extra or None,
    }
    fields |= {name: value for name, value in named.items() if value is not None}
    return replace(network, extra_delay=extra, fixed_delays=given.get("delays") == "fixed")


def _nodes_of_rows(C: Matrix, states: Labels) -> Labels:
    """A measurement of one node's states is taken at that node."""
    touched = [{states[j] for j in np.flatnonzero(row)} for row in C]
    for row, nodes in enumerate(touched, start=1):
        if len(nodes) != 1:
            raise InputError(
                f"output_node is needed: row {row} of C reads the states of {len(nodes)} nodes"
            )
    return tuple(nodes.pop() for nodes in touched)


def _labels(name: str, value: object, count: int) -> tuple[Label, ...]:
    array = np.array(value, dtype=object)
    if array.size != count or max(array.shape, default=1) != count:
        kind = name.removesuffix("_node")
        found = " x ".join(map(str, array.shape)) or "1"
        raise InputError(f"{name} must have {count} labels, one for each {kind}, found {found}")
    return tuple(node_label(name, label) for label in array.ravel())


def _slips(key: str, senders: Labels, inputs: Labels) -> list[str]:
    """Labels that differ by a slip silently turn local gains into remote ones."""
    spellings: dict[str, list[Label]] = {}
    for label in dict.fromkeys(senders + inputs):
        letters = "".join(c for c in str(label).casefold() if c not in " _")
        spellings.setdefault(str(int(letters)) if letters.isdecimal() else letters, []).append(
            label
        )
    slips = [
        f"the labels {alike[0]!r} and {alike[1]!r} differ only in spelling, yet they name two "
        "nodes, so gains between them count as remote: write them alike if they are one node"
        for alike in spellings.values()
        if len(alike) > 1
    ]
    only_senders, only_inputs = set(senders) - set(inputs), set(inputs) - set(senders)
    if only_senders and only_inputs and not slips:
        kind = "states" if key == "state_node" else "measurements"
        slips.append(
            f"node {min(only_senders, key=str)!r} has {kind} but no inputs, and node "
            f"{min(only_inputs, key=str)!r} has inputs but no {kind}: "
            f"check that {key} and input_node use the same labels"
        )
    return slips


def _extra_delays(value: object, network: Network) -> tuple[tuple[Label, Label, float], ...]:
    wanted = "extra_delay must be a list of [from, to, delay] rows"
    if isinstance(value, Mapping):
        value = [(*link, d) if isinstance(link, tuple) else link for link, d in value.items()]
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f"{wanted}, found {value!r}")
    delays: dict[tuple[Label, Label], float] = {}
    for row in value:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != 3:
            raise InputError(f"{wanted}, found {row!r} in it")
        link = checked_link("extra_delay", row[0], row[1], network)
        name = f"the link from {link[0]!r} to {link[1]!r}"
        if link in delays:
            raise InputError(f"extra_delay gives {name} twice")
        delays[link] = number(f"the extra_delay of {name}", row[2])
    return tuple((*link, delay) for link, delay in delays.items())
