"""What the user demands of a controller, beyond stability and the budget."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from codesign.base import Mask, Matrix, matrix
from codesign.errors import InputError
from codesign.model.fields import KEYS, keys_where
from codesign.model.network import Link, LinkCounts, Network, checked_link

OUTAGES = KEYS["survive"].choices
ROBUST_DISK_MARGIN = 0.5  # 4.4 dB or 28 degrees, at all inputs at once
ROBUSTNESS_KEYS = keys_where(robustness=True)
REQUIREMENT_KEYS = keys_where(section="requirements")

Bound = float | tuple[tuple[float, ...], ...]

if TYPE_CHECKING:

    @dataclass(frozen=True)
    class _Keys:
        """Only what is more than an optional number needs a line here."""

        forbidden_links: tuple[Link, ...] = ()
        required_links: tuple[Link, ...] = ()
        survive: tuple[str, ...] = ()
        min_tau_d: float = 0.0
        min_tau_c: float = 0.0
        J_rtol: float = 0.0
        K_min: Bound | None = None
        K_max: Bound | None = None

        def __getattr__(self, key: str) -> float | None: ...

else:
    _Keys = make_dataclass(
        "_Keys",
        [(key, Any, field(default=KEYS[key].default)) for key in REQUIREMENT_KEYS],
        frozen=True,
    )


@dataclass(frozen=True)
class Requirements(_Keys):
    """Demands that `design` meets and `verify` checks, at every operating point.

    Each key of the section [requirements] is an attribute.
    """

    @property
    def on_robustness(self) -> list[str]:
        """Those of the keys on margins, damping and outages that are in force."""
        return [key for key in ROBUSTNESS_KEYS if getattr(self, key)]

    @property
    def robust(self) -> dict[str, Any]:
        """The keys that `--robust` stands for. A larger margin of one's own stays."""
        margin = max(self.min_disk_margin or 0.0, ROBUST_DISK_MARGIN)
        return {"min_disk_margin": margin, "survive": list(OUTAGES)}

    def gain_bounds(self, shape: tuple[int, ...]) -> tuple[Matrix, Matrix]:
        """The least and the most of each entry of K, which are infinite where none is given."""
        low = -np.inf if self.K_min is None else self.K_min
        high = np.inf if self.K_max is None else self.K_max
        return np.full(shape, low, dtype=float), np.full(shape, high, dtype=float)

    def allowed(self, network: Network) -> Mask:
        """The densest link pattern that a gain may have."""
        dense = network.links(np.ones_like(network.local))
        return dense & ~_pattern(network, self.forbidden_links)

    def required(self, network: Network) -> Mask:
        return _pattern(network, self.required_links)

    def delays_hold(self, counts: LinkCounts, tau_d: float, tau_o: float) -> bool:
        """Whether each kind of link in use has its least delay, up to rounding."""
        rounding = 1e-12 * tau_o
        return (counts.n_row == 0 or tau_d >= self.min_tau_d - rounding) and (
            counts.n_off == 0 or tau_o - tau_d >= self.min_tau_c - rounding
        )


def _pattern(network: Network, links: tuple[Link, ...]) -> Mask:
    pattern = np.zeros((len(network.nodes),) * 2, dtype=bool)
    for source, target in links:
        pattern[network.nodes.index(target), network.nodes.index(source)] = True
    return pattern


def checked_requirements(given: Mapping[str, Any], network: Network) -> Requirements:
    """`given` holds its numbers in checked form, and its links as they were written."""
    forbidden, required = (
        _links(name, given.get(name, ()), network) for name in ("forbidden_links", "required_links")
    )
    if both := [link for link in required if link in forbidden]:
        raise InputError(f"the link {list(both[0])} is in both forbidden_links and required_links")
    stated = {key: given[key] for key in REQUIREMENT_KEYS if key in given}
    stated |= {"forbidden_links": forbidden, "required_links": required}
    shape = len(network.input_node), len(network.signal_node)
    for key, unbounded in (("K_min", -np.inf), ("K_max", np.inf)):
        if key in stated:
            stated[key] = _bound(key, stated[key], shape, unbounded)
    requirements = Requirements(**stated)
    if "K_min" in stated and len(
        crossed := np.argwhere(np.greater(*requirements.gain_bounds(shape)))
    ):
        row, column = crossed[0] + 1
        raise InputError(f"K_min is above K_max in row {row}, column {column}")
    return requirements


def _bound(name: str, value: Any, shape: tuple[int, int], unbounded: float) -> Bound:
    """One number holds for every entry. A matrix is kept as tuples, which compare as a whole."""
    try:
        entries = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or a matrix shaped like K") from None
    if not np.all(np.isfinite(entries) | (entries == unbounded)):
        raise InputError(f"each entry of {name} must be finite, or {unbounded} for no bound")
    if entries.size == 1:
        return float(entries.item())
    matrix(name, np.zeros_like(entries), *shape)  # for its message about the shape
    return tuple(map(tuple, entries.reshape(shape).tolist()))


def _links(name: str, value: object, network: Network) -> tuple[Link, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise InputError(f"{name} must be a list of [from, to] pairs, found {value!r}")
    links = []
    for pair in value:
        if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
            raise InputError(f"{name} must be a list of [from, to] pairs, found {pair!r} in it")
        links.append(checked_link(name, pair[0], pair[1], network))
    return tuple(dict.fromkeys(links))
