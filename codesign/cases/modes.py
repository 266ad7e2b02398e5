"""A root as an engineer names it: its frequency in Hz, its damping, and who takes part."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from codesign.analysis import Root, damping_ratio
from codesign.cases.wording import hertz
from codesign.model import Label

# Chosen: those are named whose participation is at least this share of the largest.
_LEAST_SHARE = 0.3
_MOST_NAMED = 4


@dataclass(frozen=True)
class Mode:
    """The root real + i imag. `states` and `nodes` take most part in it, the foremost first.

    `share_at_no_node` is the part that is taken by those of `states` that have no known node,
    where other states have one.
    """

    frequency_hz: float
    damping: float
    real: float
    imag: float
    error: float
    multiplicity: int
    states: tuple[str, ...]
    nodes: tuple[Label, ...]
    share_at_no_node: float = 0.0

    @classmethod
    def of(cls, root: Root, labels: Sequence[tuple[str, Label | None]]) -> "Mode":
        states: Counter[str] = Counter()
        nodes: Counter[Label | None] = Counter()
        for place in np.flatnonzero(root.participation).tolist():
            name, node = labels[place]
            states[name] += root.participation[place]
            nodes[node] += root.participation[place]
        named = _foremost(states)
        apart = sum(states[name] for name, node in set(labels) if node is None and name in named)
        apart *= any(node is not None for _, node in labels)
        s = complex(root.s)
        return cls(
            s.imag / (2 * math.pi),
            damping_ratio(s),
            s.real,
            s.imag,
            root.error,
            root.multiplicity,
            named,
            tuple(node for node in _foremost(nodes) if node is not None),
            float(apart / (states.total() or 1.0)),
        )

    @property
    def description(self) -> str:
        nodes, states = ", ".join(map(str, self.nodes)), ", ".join(self.states)
        among = f"at node{'s' * (len(self.nodes) > 1)} {nodes}, in " if nodes else "in "
        damping = f"{100 * self.damping:.3g}% damping"
        where = f"mostly {among}{states}"
        if self.share_at_no_node and not self.nodes:
            where = f"{100 * self.share_at_no_node:.0f}% of it is in {states}, at no known node"
        return f"the {hertz(self.imag)} mode has {damping} ({where})"


def _foremost(shares: Counter[Any]) -> tuple[Any, ...]:
    top = shares.most_common(_MOST_NAMED)
    return tuple(name for name, share in top if share >= _LEAST_SHARE * top[0][1])
