"""The nodes of the network, the links that a gain needs, and their bill."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from codesign.base import Indices, Mask, Matrix, cached_property
from codesign.errors import InputError

Label = int | str
Link = tuple[Label, Label]  # from the node of the signals, to the node of the inputs

BUDGET_SLACK = 1e-9  # relative; a design on the budget's surface may round to just above it


class LinkCounts(NamedTuple):
    """Non-zero block rows, block columns and off-diagonal blocks of K."""

    n_row: int
    n_col: int
    n_off: int


class Tariff(NamedTuple):
    """The bill S = a / tau_d + b / tau_c of one link pattern."""

    a: float
    b: float

    def lan(self, tau_d: float) -> float:
        return _rent(self.a, tau_d)

    def sdn(self, tau_c: float) -> float:
        return _rent(self.b, tau_c)

    def bill(self, tau_d: float, tau_o: float) -> float:
        return self.lan(tau_d) + self.sdn(tau_o - tau_d)

    @property
    def c_min(self) -> float:
        """The ratio tau_d / tau_o with the least bill for a given tau_o."""
        return math.sqrt(self.a) / (math.sqrt(self.a) + math.sqrt(self.b)) if self.b else 1.0


def _rent(coefficient: float, delay: float) -> float:
    if coefficient == 0:
        return 0.0
    return coefficient / delay if delay > 0 else math.inf


@dataclass(frozen=True)
class Network:
    """The node of each signal and input, the two prices (m_cp, m_cc) and the budget S_b.

    The signals are what the columns of the gain multiply: the states, unless they are measured.
    A link pattern is a p x p mask over `nodes`: entry (i, j) says that the inputs of node i
    use the signals of node j.
    """

    signal_node: tuple[Label, ...]
    input_node: tuple[Label, ...]
    lan_price: float | None = None
    sdn_price: float | None = None
    budget: float | None = None
    state_node: tuple[Label, ...] | None = None
    extra_delay: tuple[tuple[Label, Label, float], ...] = ()
    fixed_delays: bool = False  # design must keep the given ones

    @cached_property
    def nodes(self) -> tuple[Label, ...]:
        return tuple(dict.fromkeys(self.signal_node + self.input_node))

    @cached_property
    def signal_index(self) -> Indices:
        """The place in `nodes` of each signal's node."""
        return self._places(self.signal_node)

    @cached_property
    def input_index(self) -> Indices:
        return self._places(self.input_node)

    def _places(self, labels: tuple[Label, ...]) -> Indices:
        place = {label: index for index, label in enumerate(self.nodes)}
        return np.array([place[label] for label in labels], dtype=np.intp)

    @cached_property
    def local(self) -> Mask:
        """The paper's I_d: the entries of K whose input and signal share a node."""
        return np.equal.outer(self.input_index, self.signal_index)

    @cached_property
    def extra(self) -> Matrix:
        """The extra delay of each link, laid out like a link pattern."""
        extra = np.zeros((len(self.nodes),) * 2)
        if self.extra_delay:
            sources, targets, delays = zip(*self.extra_delay, strict=True)
            extra[self._places(targets), self._places(sources)] = delays
        return extra

    @property
    def priced(self) -> bool:
        return self.lan_price is not None and self.sdn_price is not None

    def links(self, K: Matrix | Mask) -> Mask:
        """The link pattern that a gain, or a mask of its entries, needs."""
        pattern = np.zeros((len(self.nodes),) * 2, dtype=bool)
        inputs, signals = np.nonzero(K)
        pattern[self.input_index[inputs], self.signal_index[signals]] = True
        return pattern

    def entries(self, links: NDArray[Any]) -> NDArray[Any]:
        """A link pattern spread over the entries of K: for a mask, those that it allows."""
        return links[self.input_index[:, None], self.signal_index]

    def counts(self, K: Matrix | Mask) -> LinkCounts:
        return count_links(self.links(K))

    def tariff(self, counts: LinkCounts) -> Tariff:
        if self.lan_price is None or self.sdn_price is None:
            raise InputError("lan_price and sdn_price are needed to work out the bandwidth bill")
        return Tariff(
            2 * self.lan_price * (counts.n_row + counts.n_col), self.sdn_price * counts.n_off
        )

    def bill(self, K: Matrix | Mask, tau_d: float, tau_o: float) -> float:
        """The bandwidth cost S. It is infinite if a link that is used has no delay."""
        return self.tariff(self.counts(K)).bill(tau_d, tau_o)


def count_links(links: Mask) -> LinkCounts:
    return LinkCounts(
        int(links.any(axis=1).sum()),
        int(links.any(axis=0).sum()),
        int(links.sum() - links.diagonal().sum()),
    )


def node_label(name: str, value: object) -> Label:
    """Normalise a label, so that 1, 1.0 and "1" name one node."""
    if isinstance(value, str) and value.strip():
        text = value.strip()
        return int(text) if re.fullmatch(r"-?[0-9]{1,18}", text) else text
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        return int(math.floor(value))  # noqa: RUF046  NumPy's floor stays a NumPy number
    raise InputError(f"{name} must hold names or whole numbers, found {value!r}")


def checked_link(name: str, source: object, target: object, network: Network) -> Link:
    link = node_label(name, source), node_label(name, target)
    if link[0] not in network.signal_node:
        kind = "states" if network.signal_node == network.state_node else "measurements"
        raise InputError(f"{name} has a link from {link[0]!r}, which is no node with {kind}")
    if link[1] not in network.input_node:
        raise InputError(f"{name} has a link to {link[1]!r}, which is no node with inputs")
    return link
